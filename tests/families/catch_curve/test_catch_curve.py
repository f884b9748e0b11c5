import numpy as np
import pandas as pd
import pytest
from fixtures.samples import FEW, covers, maximum, notes_of, slow
from hypothesis import given
from hypothesis import strategies as st

import bayesfish as bf
from bayesfish.fitting.migration import upgraded

TWO_YEARS = pd.DataFrame(
    {
        "year": [2020] * 6 + [2021] * 6,
        "age": [1, 2, 3, 4, 5, 6] * 2,
        "count": [8, 45, 70, 33, 0, 6, 12, 50, 61, 25, 14, 4],
    }
)


def aged(Z, n, seed=1):
    return pd.DataFrame({"age": np.random.default_rng(seed).geometric(-np.expm1(-Z), n) + 2})


def chapman_robson(fish):
    mean = fish["age"].mean() - 3
    return np.log((1 + mean - 1 / len(fish)) / mean)


@pytest.mark.slow
def test_years_are_pooled_or_separated_when_asked_and_a_zero_is_kept():
    pooled = bf.read(bf.CatchCurve(pool=True), TWO_YEARS)
    assert pooled["count"].dropna().tolist() == [131, 58, 14, 10]
    fit = bf.fit(bf.CatchCurve(ages="3-6"), TWO_YEARS, by="year")["2020"]
    assert "Ages used: 3 to 6" in notes_of(fit)
    assert fit.idata["observed_data"]["observed_count"].values.tolist() == [70, 33, 0, 6]
    assert fit.status == "ok"
    assert 0 < fit.element("survival").min() < fit.element("survival").max() < 1


def test_a_poisson_catch_curve_matches_the_mean_age():
    count = np.array([70, 33, 0, 6])
    fit = bf.fit(
        bf.CatchCurve(error="poisson"), pd.DataFrame({"age": [3, 4, 5, 6], "count": count}), method="ml"
    )
    shares = maximum(fit, "survival")[0] ** np.arange(4)
    assert np.average(range(4), weights=shares) == pytest.approx(
        np.average(range(4), weights=count), rel=1e-4
    )
    assert "too narrow" in notes_of(fit)


@pytest.mark.parametrize("scale", [1e-6, *slow(1, 12345.6)])
def test_catch_rates_give_the_same_z_at_any_scale(scale):
    rates = pd.DataFrame({"age": [3, 4, 5, 6], "cpue": scale * np.array([0.12, 0.06, 0.03, 0.015])})
    fit = bf.fit(bf.CatchCurve(), rates)
    assert fit.status == "ok"
    assert np.median(fit.element("Z")) == pytest.approx(np.log(2), abs=0.015)
    for error in ("poisson", "negative-binomial"):
        with pytest.raises(bf.InputError, match="regression catch curve"):
            bf.fit(bf.CatchCurve(error=error), rates)


def test_aged_fish_are_tallied_with_their_zeros():
    model = bf.CatchCurve()
    table = model.read(pd.DataFrame({"age": [1, 2, 2, 2, 3, 3, 5]}))
    assert table["count"][1:].tolist() == [3, 2, 0, 1] + [0] * 8
    pd.testing.assert_frame_equal(model.read(table).frame, table.frame)
    assert model.read(table).notes == table.notes


@given(
    st.integers(0, 50),
    st.integers(0, 50),
    st.sampled_from(["{}-{}", "{}:{}", "{} to {}", "{},{}", "[{}, {}]"]),
)
def test_a_range_of_ages_survives_being_written_and_read(first, span, form):
    model = bf.CatchCurve(ages=form.format(first, first + span))
    assert model.ages == (first, first + span)
    assert bf.CatchCurve(**model.model_dump()).ages == model.ages


@given(st.text("0123456789-+:,. to[]x", max_size=8))
def test_any_text_is_a_range_of_ages_or_is_refused(text):
    try:
        first, last = bf.CatchCurve(ages=text).ages
    except bf.InputError as error:
        assert "ages" in str(error)
    else:
        assert 0 <= first <= (np.inf if last is None else last)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (bf.CatchCurve(), TWO_YEARS, "2020 and 2021.*pool=true.*--by year"),
        (bf.CatchCurve(ages=4), TWO_YEARS[:6], "holds 1 age.*too short"),
        (bf.CatchCurve(error="lognormal"), TWO_YEARS[:6], "a zero has no logarithm"),
        (bf.CatchCurve(), TWO_YEARS[:6].rename(columns={"count": "haul"}), "--column count="),
        (bf.CatchCurve(pool=True), TWO_YEARS.replace({"count": {0: np.nan}}), "a blank would bias"),
    ],
)
def test_refusals(model, data, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit(model, data)


@pytest.mark.slow
@pytest.mark.parametrize("Z", [0.1, 0.3, 0.6])
def test_small_samples_agree_with_chapman_robson(Z):
    samples = [aged(Z, 30, seed) for seed in range(3)]
    ratios = [
        np.median(bf.fit(bf.CatchCurve(ages="3+"), s).element("Z")) / chapman_robson(s) for s in samples
    ]
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)  # 0.86 to 0.89 without the empty ages


def test_the_poisson_estimate_is_that_of_geometric_ages():
    fish = aged(0.3, 30)
    fit = bf.fit(bf.CatchCurve(ages="3+", error="poisson"), fish, method="ml")
    ours = float(fit.idata["estimate"]["Z"].sel(statistic="value"))
    assert ours == pytest.approx(np.log1p(1 / (fish["age"].mean() - 3)), rel=1e-3)


def test_empty_ages_go_only_as_far_as_the_range():
    fish = pd.DataFrame({"age": [3, 3, 3, 3, 4, 4, 5, 7], "year": [2020, 2021] * 4})

    def counts(data=fish, **options):
        return bf.read(bf.CatchCurve(pool=True, **options), data)["count"].dropna().tolist()

    assert counts(ages="3-5") == [4, 2, 1]
    assert counts(ages="3-7") == [4, 2, 1, 0, 1]
    assert counts(ages="3-9") == [4, 2, 1, 0, 1, 0, 0]
    assert counts() == counts(ages="3+") == counts(ages="3-900") == [4, 2, 1, 0, 1] + [0] * 8
    assert counts(fish[:-1], error="lognormal") == [4, 2, 1]
    by_year = bf.read(bf.CatchCurve(ages="3-9"), fish, by="year")
    assert by_year.groupby("group")["age"].max().tolist() == [9, 9]


def test_the_empty_ages_are_left_out_together_and_do_not_set_the_prior(tmp_path):
    fish = aged(0.3, 60)
    bf.fit(bf.CatchCurve(ages="3+"), fish).save(tmp_path / "fit.nc")
    fit = bf.load(tmp_path / "fit.nc")
    assert fit.priors["Z"].quantile(0.5) == pytest.approx(3 / np.ptp(fish["age"]))
    assert fit.idata["log_likelihood"]["age"].max() == fish["age"].max() + 1
    assert f"over ages 3 to {fish['age'].max()} " in fit.findings()[0]
    ranking = bf.compare({"nb": fit, "poisson": bf.fit(bf.CatchCurve(ages="3+", error="poisson"), fish)})
    assert ranking["elpd_loo"].notna().all()
    assert not ranking["warning"].str.contains("unreliable").any()


def test_a_tally_without_its_empty_ages_is_warned_of():
    fish = aged(0.3, 40)
    tally = fish.value_counts().reset_index()
    assert "add rows with a count of 0" in " ".join(bf.fit(bf.CatchCurve(ages="3+"), tally, **FEW).warnings)
    for clean in (
        bf.read(bf.CatchCurve(ages="3+"), fish),
        pd.DataFrame({"age": [3, 4, 5], "n": [99, 60, 35]}),
    ):
        assert "add rows" not in " ".join(bf.fit(bf.CatchCurve(ages="3+"), clean, **FEW).warnings)


def test_a_plus_group_is_warned_of():
    fit = bf.fit(bf.CatchCurve(), aged(0.3, 500).clip(upper=10), **FEW)
    assert "stops short at age 10" in " ".join(fit.warnings)


@pytest.mark.slow
def test_forsmark_catch_rates_pooled(shared):
    path = shared("data/ages/forsmark_perch_catch_curve_dat.csv")
    fits = bf.fit(bf.CatchCurve(pool=True, ages="3+"), path, by="area", columns={"count": "cpue_numbers"})
    covers(fits["BT"], Z=0.731)
    covers(fits["FM"], Z=0.621)


@pytest.mark.slow
def test_brook_trout_catch_curve(shared):
    path = shared("data/life_history/BrookTroutTH.csv")
    fit = bf.fit(bf.CatchCurve(), path)
    assert any(note.startswith("Ages used: 2 to 6") for note in fit.table.notes)
    covers(fit, Z=0.660, survival=0.495)
    regression = bf.fit(bf.CatchCurve(error="lognormal"), path, method="ml").idata["estimate"]["Z"]
    # Least squares divides the residual variance by n - 2, and maximum likelihood by n.
    assert regression.values * [1, np.sqrt(5 / 3)] == pytest.approx([0.660, 0.137], abs=1e-3)


def test_a_fit_of_format_1_still_knows_its_oldest_fish():
    table = bf.CatchCurve(ages="3-9").read(pd.DataFrame({"age": [3, 3, 3, 4, 4, 5, 7]}))
    saved = "No fish is older than 7, so the ages up to 9 are kept with a count of 0."
    (note,) = upgraded(
        {"family": "catch-curve", "table": {"notes": [saved]}, "failures": [], "cautions": []}, 1
    )["table"]["notes"]
    assert note["subject"] == table.notes[-1].subject == "oldest_age[7]"


def test_an_interval_that_leaves_out_chapman_and_robsons_estimate_is_warned_of():
    def warned(counts):
        fit = bf.fit(bf.CatchCurve(), pd.DataFrame({"age": np.repeat(np.arange(4, 4 + len(counts)), counts)}))
        return [note for note in fit.warnings if "Chapman and Robson" in note]

    level_then_gone = np.array([80, 40, 70, 50, 55, 3])  # made up
    Z = np.log1p(1 / np.average(np.arange(6), weights=level_then_gone))
    assert f"puts Z at {Z:.2f}," in warned(level_then_gone)[0]
    assert not warned([120, 66, 45, 22, 15, 7, 5, 2, 1])
