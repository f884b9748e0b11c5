"""Long lives, slow growth and yield with two peaks, against numerical integration."""

import numpy as np
import pytest
from pytest import approx

import bayesfish as bf

LIFE = {"Linf": 500, "K": 0.25, "a": 1e-5, "b": 3, "M": 0.3, "F": 1, "L50": 300, "L95": 360}


def integrated(p, least, slot=(0, 0), last_age=400, per_year=200):
    """Yield and the spawning potential ratio of one recruit of age 1."""
    age = 1 + (np.arange((last_age - 1) * per_year) + 0.5) / per_year
    length = p["Linf"] * -np.expm1(-p["K"] * age)
    kept = (length >= least) & ~((length >= slot[0]) & (length < slot[1]))
    fishing = p["F"] * np.where(kept, 1, p.get("release_mortality", 0)) / per_year
    fished = np.cumsum(fishing) - fishing / 2
    weight = np.exp(-p["M"] * (age - 1)) * p["a"] * length**3
    spawning = (weight / (1 + 19.0 ** -((length - 300) / 60)))[::per_year]
    spr = spawning @ np.exp(-(fished - fishing / 2)[::per_year]) / spawning.sum()
    return (fishing * kept * weight * np.exp(-fished)).sum(), spr


@pytest.mark.parametrize(
    ("M", "K", "F", "least"),
    [(0.8, 0.1, 1, 250), (0.5, 0.1, 1, 300), (0.8, 0.1, 1, 340), (0.05, 0.5, 1, 0), (0.05, 0.3, 0.001, 300)],
)
def test_the_default_life_and_steps_lose_nothing(M, K, F, least):
    p = LIFE | {"M": M, "K": K, "F": F}
    fit = bf.fit(bf.PerRecruit(min_length=least, priors=p))
    assert (fit.element("yield").item(), fit.element("spr").item()) == approx(integrated(p, least), rel=0.01)
    assert not fit.cautions


def test_draws_of_low_natural_mortality_live_out_their_lives():
    fit = bf.fit(bf.PerRecruit(priors=LIFE | {"M": "LogNormal(median=0.3, sigma=0.4)", "F": 0.2}), draws=100)
    lowest = fit.element("M").argmin()
    _, spr = integrated(LIFE | {"M": fit.element("M")[lowest], "F": 0.2}, 0)
    assert fit.element("spr")[lowest] == approx(spr, rel=0.01)


def test_a_life_that_must_be_cut_off_is_warned_of():
    fit = bf.fit(bf.PerRecruit(steps=1, priors=LIFE | {"M": "Uniform(0, 0.2)"}), draws=100)
    assert any("cut off at age 200" in each for each in fit.cautions)


def test_fmax_is_the_higher_of_two_peaks():
    p = LIFE | {"K": 0.365, "M": 0.36, "release_mortality": 0.3}
    rates = np.arange(0.1, 4, 0.02)
    yields = np.array([integrated(p | {"F": F}, 165.5, (263.7, 451.8), 30, 1000)[0] for F in rates])
    assert (np.diff(np.sign(np.diff(yields))) < 0).sum() == 2
    fit = bf.fit(bf.PerRecruit(min_length=165.5, protected=[263.7, 451.8], last_age=30, steps=48, priors=p))
    assert fit.element("Fmax").item() == approx(rates[yields.argmax()], rel=0.03)


def test_a_spawning_ratio_that_no_fishing_reaches_is_explained():
    points = bf.analyse(bf.fit(bf.PerRecruit(priors=LIFE)), "reference-points", limits=[480])
    assert points.draws["F_spr"].isnull().all()
    assert any("There is no F_spr" in each for each in points.findings)


def test_a_weight_of_recruits_that_have_no_length_is_refused():
    with pytest.raises(bf.InputError, match="raise first_age"):
        bf.fit(bf.PerRecruit(first_age=0, recruit_weight=1000, priors=LIFE))


def test_a_change_from_next_to_no_yield_stays_on_the_scale():
    """Where M is high, few fish reach today's limit, so a lower one multiplies the yield many times."""
    life = {name: value for name, value in LIFE.items() if name not in ("L50", "L95")}
    model = bf.PerRecruit(min_length=400, priors=life | {"M": "LogNormal(median=0.3, sigma=0.8)"})
    fit = bf.fit(model, draws=100)
    (chart,) = bf.analyse(fit, "limits").charts
    changes = chart.panels[-2]
    assert chart.title == "Yield against the size limit" and "too wide to draw" in changes.title
    assert [mark.label for mark in changes.marks[:3]] == ["Yield", "", "Stock"]
    assert np.isnan(changes.marks[0].draws[0]).all() and not np.isnan(changes.marks[0].draws[-1]).any()
    assert "goal" not in model.charts(fit.table, fit.draws, fit.replicates)[0].caption
    assert fit.findings()[0].endswith("from age 1 for life.")
