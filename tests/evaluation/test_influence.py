"""What a fit notices by itself: outliers and default priors that move its answer."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesfish as bf
from bayesfish.evaluation import criteria
from bayesfish.evaluation.scores import score
from bayesfish.extending import Parameter, Role, normal
from bayesfish.fitting.influential_priors import _log_density, widened
from bayesfish.priors.parse import parse_prior


def numbers_after(words, warning):
    """The two numbers in `WORDS is A, not B`."""
    after, _, before = warning.partition(f"{words} is ")[2].replace(";", ".").partition(", not ")
    return [float(text.split(" ")[0].rstrip(".").replace(",", "")) for text in (after, before)]


def rows_warning(fit):
    return fit.settings["influential_rows"]["warning"]


def fish(size, seed=1):
    rng = np.random.default_rng(seed)
    length = rng.uniform(80, 300, size).round()
    return pd.DataFrame({"length": length, "weight": 1e-5 * length**3.1 * rng.lognormal(0, 0.1, size)})


def slope(data):
    return np.polyfit(np.log(data["length"]), np.log(data["weight"]), 1)[0]


class Mean(bf.Model):
    family: ClassVar[str] = "mean-of-readings"

    def roles(self):
        return (Role("reading", "a reading"),)

    def parameters(self, table):
        return [Parameter("mean", normal(0, 1), "mean reading", lower=-np.inf)]

    def generate(self, graph, table):
        graph.observe("reading", pm.Normal, mu=graph["mean"], sigma=2.0)


@pytest.mark.parametrize("method", ["nuts", pytest.param("ml", marks=pytest.mark.slow)])
def test_a_mistyped_row_is_named_with_its_effect(method, tmp_path):
    data = fish(300)
    data.loc[40, "length"] /= 10
    data.to_csv(tmp_path / "fish.csv", index=False)
    fit = bf.fit(bf.Weight(), tmp_path / "fish.csv", method=method, draws=400)
    assert "One row" in rows_warning(fit) and "fish.csv, row 42," in rows_warning(fit)
    assert numbers_after("b", rows_warning(fit)) == pytest.approx(
        [slope(data.drop(40)), slope(data)], abs=0.015
    )
    fit.save(tmp_path / "fit.nc")
    assert rows_warning(fit) in bf.load(tmp_path / "fit.nc").warnings
    findings = " ".join(bf.check(tmp_path / "fit.nc").findings)
    assert "row 42" in findings and "No model check fails" not in findings


def test_outliers_that_hide_each_other_are_all_named():
    data = fish(40).sort_values("length", ignore_index=True)
    data.loc[[1, 2, 4, 5], "weight"] *= 10
    warning = rows_warning(bf.fit(bf.Weight(), data, draws=400))
    assert warning.startswith("4 values") and all(f"row {row}," in warning for row in (1, 2, 4, 5))
    assert numbers_after("b", warning)[0] == pytest.approx(slope(data.drop([1, 2, 4, 5])), abs=0.02)


def test_a_row_that_bends_the_line_to_itself_is_found():
    data = fish(15)
    data.loc[3, "length"] *= 1000
    assert "row 3," in rows_warning(bf.fit(bf.Weight(), data, draws=400))


@pytest.mark.parametrize("size", [6, 30, pytest.param(1000, marks=pytest.mark.slow)])
def test_clean_samples_raise_no_alarm(size):
    assert not bf.fit(bf.Weight(), fish(size), draws=400).cautions


@pytest.mark.slow
def test_a_mistyped_last_index_is_named_by_its_year(survey):
    data = survey(years=20)
    clean = bf.fit(bf.Biomass(), data, draws=500)
    # A wider prior on depletion moves this stock's status by 0.49 SD, where 0.5 is warned of.
    assert not rows_warning(clean) and set(clean.settings["influential_priors"]) <= {"depletion"}
    data.loc[19, "cpue"] *= 5
    assert "(2009)" in rows_warning(bf.fit(bf.Biomass(), data, draws=500))


@pytest.mark.slow
def test_an_outlier_leaves_its_autocorrelated_neighbours_too():
    rng = np.random.default_rng(2)
    stock, errors = rng.uniform(200, 2000, 35), np.zeros(35)
    for year in range(1, 35):
        errors[year] = 0.7 * errors[year - 1] + rng.normal(0, 0.2)
    recruits = 5 * stock * np.exp(errors - stock / 1000)
    data = pd.DataFrame({"year": np.arange(1980, 2015), "stock": stock, "recruits": recruits})
    worst, model = int(stock.argmax()), bf.Recruitment(autocorrelation=True)
    blank = bf.fit(model, data.assign(recruits=data["recruits"].mask(data.index == worst)), draws=400)
    data.loc[worst, "recruits"] /= 100
    warning = rows_warning(bf.fit(model, data, draws=400))
    assert warning.startswith("One row") and f"({1980 + worst})" in warning
    assert numbers_after("Smsy", warning)[0] == pytest.approx(float(blank.draws["Smsy"].median()), rel=0.02)


@pytest.mark.slow
def test_the_real_perch_of_five_millimetres(shared):
    warning = rows_warning(bf.fit(bf.Weight(), shared("cases/field/32-one-typo/perch.csv"), draws=400))
    assert "[length 5, weight 8]" in warning
    assert numbers_after("b", warning) == pytest.approx([3.159, 2.75], abs=0.01)


def test_a_default_prior_in_an_own_family_is_measured_as_the_closed_form_has_it():
    data = pd.DataFrame({"reading": [5.0, 7.0, 6.5, 5.5]})  # worth one reading of 6 with an SD of 1
    fit = bf.fit(Mean(), data)
    warning = fit.settings["influential_priors"]["mean"]
    assert warning in fit.warnings
    assert numbers_after("mean", warning) == pytest.approx([6 * 4 / 5, 6 / 2], abs=0.15)
    assert warning.partition(". ")[0] in " ".join(bf.check(fit).findings)
    assert not bf.fit(Mean(priors={"mean": "Normal(0, 1)"}), data).settings["influential_priors"]
    assert not bf.fit(Mean(), data / 20).settings["influential_priors"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_long_lived_stock_is_told_to_give_its_resilience(seed):
    catch = 0.85 * np.r_[np.linspace(1500, 6000, 8), [6000] * 7, np.linspace(5000, 1800, 10), [1500] * 10]
    biomass = [1e5]
    for taken in catch[:-1]:
        biomass.append(biomass[-1] * (1.05 - 0.05 * biomass[-1] / 1e5) - taken)
    index = 1e-3 * np.array(biomass) * np.random.default_rng(seed).lognormal(0, 0.2, 35)
    data = pd.DataFrame({"year": 1985 + np.arange(35), "catch": catch, "index": index})
    warning = bf.fit(bf.Biomass(), data, draws=500).settings["influential_priors"]["r"]
    moved = {name: truth for name, truth in {"MSY": 1250, "last_F_Fmsy": 1.68}.items() if name in warning}
    assert "resilience" in warning and moved
    for name, truth in moved.items():
        wider, default = numbers_after(name, warning)
        assert min(truth, default) < wider < max(truth, default)


@pytest.mark.slow
def test_few_recaptures_of_many_marks_lean_on_the_prior():
    def priors(marked, caught, recaptured):
        data = pd.DataFrame({"marked": [marked], "caught": [caught], "recaptured": [recaptured]})
        return list(bf.fit(bf.MarkRecapture(), data).settings["influential_priors"])

    assert priors(20_000, 6000, 4) == ["N"] and priors(100_000, 60_000, 200) == []


@pytest.mark.parametrize(
    "text",
    [
        "LogNormal(2, 0.5)",
        "Normal(1, 2)",
        "HalfNormal(2)",
        "Beta(8, 20)",
        "Gamma(9, 2)",
        "InverseGamma(9, 2)",
    ],
)
def test_a_widened_prior_is_wider_and_has_the_density_of_its_quantiles(text):
    prior, shares = parse_prior(text), np.linspace(0.1, 0.9, 801)
    values = widened(prior).quantile(shares)
    assert 1.7 < np.ptp(values) / np.ptp(prior.quantile(shares)) < 3.2
    by_quantiles = -np.log(np.gradient(values, shares))
    assert np.ptp((_log_density(widened(prior), values) - by_quantiles)[1:-1]) < 1e-3


def test_an_undefined_pareto_k_is_high():
    terms = np.random.default_rng(1).normal(-1, 0.1, (4, 2000))
    terms[1, 0], terms[2, 0], terms[3, 0] = -5000, -np.inf, np.nan
    scores, shapes = criteria.psis_loo(terms, 1.0)
    assert list(shapes > 0.7) == [False, True, True, True]
    assert scores[1] == pytest.approx(-5000 + np.log(2000))


@pytest.mark.filterwarnings("ignore:invalid value")
def test_an_undefined_likelihood_gives_no_score():
    fit = bf.fit(Mean(), pd.DataFrame({"reading": [0.5, 1.5, 0.2, 1.0]}))
    idata = fit.idata.copy(deep=True)
    idata["log_likelihood"]["observations"].data[0, 0, 0] = np.nan
    scores = score(replace(fit, idata=idata), refits=0, future=0, seed=1)
    assert scores.loo is None and not scores.reliable
