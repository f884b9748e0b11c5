"""Faults that users of other tools have met, where no family's own tests hold the cure. Data are made up."""

import numpy as np
import pandas as pd
import pytest

import bayesfish as bf
from bayesfish.cli import main

KNOWN = {"r": 0.1, "B0": 2000, "q": 0.01, "sigma_index": 0.1}


def test_heavy_catches_before_the_survey_are_used_and_the_status_is_put_down_to_the_priors(tmp_path, capsys):
    years = np.arange(1970, 1992)
    index = np.where(years < 1980, np.nan, np.resize([1.02, 0.97, 1.0, 1.05, 0.96], len(years)))
    data = pd.DataFrame({"year": years, "catch": np.where(years < 1980, 500, 20), "index": index})
    data.to_csv(lake := tmp_path / "lake.csv", index=False)
    saved = tmp_path / "fit.nc"
    main(["fit", "biomass", str(lake), "--set", "process_error=false", "--draws", "100", "--out", str(saved)])
    said, fit = capsys.readouterr().err, bf.load(saved)
    assert "depletion ~" in said and "rests partly on the priors" in " ".join(said.split())
    r, K, before = fit.element("r"), fit.element("K"), fit.element("biomass[1970]")
    np.testing.assert_allclose(fit.element("biomass[1971]"), before + r * before * (1 - before / K) - 500)


def test_a_closed_year_in_the_record_removes_exactly_nothing():
    data = pd.DataFrame({"year": [2020, 2021, 2022], "catch": [100, 0, 50], "cpue": [20, 21, 23]})
    fit = bf.fit(bf.Biomass(growth="exponential", priors=KNOWN), data)
    assert fit.element("biomass[2022]") == pytest.approx(2100 * 1.1)
    assert fit.element("F[2021]") == 0
    assert np.isfinite(fit.summary(["biomass", "F"])["median"]).all()


def test_the_timeline_of_a_forecast_is_printed(capsys):
    rows = {"year": [2020, 2021, 2022, 2022.5], "catch": [100, 200, 300, None], "cpue": [20, 20, None, 18]}
    fit = bf.fit(bf.Biomass(growth="exponential", priors=KNOWN), pd.DataFrame(rows))
    capsys.readouterr()
    bf.forecast(fit, years=2, scenarios={"closed": {"rate": 0}})
    said = capsys.readouterr().err
    assert "at the start of 2023, to the start of 2025" in said and "the last harvest is in 2024" in said


def test_a_name_that_the_model_lacks_is_refused_with_the_nearest():
    data = pd.DataFrame({"year": [2020, 2021, 2022], "catch": [100, 0, 50], "cpue": [20, 21, 23]})
    with pytest.raises(bf.InputError, match=r"'sigma_indx'.*Did you mean 'sigma_index'"):
        bf.fit(bf.Biomass(priors={"sigma_indx": 0.1}), data)
    with pytest.raises(bf.InputError, match=r"'K'"):
        bf.fit(bf.Biomass(growth="exponential", priors={"K": 1000}), data)
    with pytest.raises(bf.InputError, match=r"'indx'.*Did you mean 'index'"):
        bf.fit(bf.Biomass(), data, columns={"indx": "cpue"})


def test_an_undefined_aicc_says_how_n_and_k_were_counted():
    pairs = pd.DataFrame({"stock": [100, 300, 600, 900], "recruits": [350, 800, 700, 650]})
    row = bf.compare({"ricker": bf.fit(bf.Recruitment(), pairs, method="ml")}).iloc[0]
    assert np.isnan([row.aicc, row.weight_aicc]).all()
    assert "4 observations for 3 parameters, error terms included" in row.warning
