"""Reasons to doubt a catch curve."""

from typing import TYPE_CHECKING

import numpy as np

from bayesfish.common import limits
from bayesfish.common.formatting import listing
from bayesfish.families.catch_curve.data import ages_used, as_sampled, design_effects, oldest_fish
from bayesfish.model.regression import Setup, last_term
from bayesfish.results.notes import Note, warning
from bayesfish.tables.table import Table

if TYPE_CHECKING:
    import xarray as xr


def falls(table: Table) -> bool:
    """Whether the catch that was sampled declines over the ages used."""
    table = as_sampled(table)
    age = ages_used(table)
    return bool(table.observations("count")["value"].to_numpy() @ (age - age.mean()) < 0)


def cautions(setup: Setup, draws: "xr.Dataset", ages: tuple[float, float | None] | None) -> list[Note]:
    """Reasons to doubt Z, for a fit to the range `ages`."""
    doubts = [] if setup.error == "lognormal" else _doubts_about_empty_ages(setup, draws, ages)
    table = as_sampled(setup.table)
    age, count = ages_used(table), table.observations("count")["value"].to_numpy()
    if not falls(table):
        doubts.append(
            "The catch does not fall with age, so Z rests on its prior. "
            "Start `ages` where the fish are fully recruited."
        )
    if not ages:
        doubts += _steepening(age, count)
    if setup.error == "poisson":
        mean = np.median(setup.curve_draws(draws, age), axis=1)
        # Unless the variance is floored, one very old fish would raise the alarm alone.
        effect = design_effects(table)[~np.isnan(table["count"])]
        if (ratio := np.sum((count - mean) ** 2 / np.maximum(mean, effect) / effect) / (len(age) - 2)) > 3:
            doubts.append(
                f"The counts vary {ratio:.1f} times as much as Poisson error allows, so the interval "
                "of Z is too narrow. Use error=negative-binomial."
            )
    elif not doubts and np.ptp(Z := draws["Z"].to_numpy()) > 0:
        plain = _poisson_slope(ages_used(setup.table), np.average(age, weights=count))
        if not 0.025 < np.mean(plain > Z) < 0.975:
            doubts.append(
                f"Giving every fish the same weight, as Chapman and Robson do, puts Z at {plain:.2f}, which "
                "is outside the 95% interval here. So Z depends on the method or the prior by more than its "
                "interval shows. Look at the curve, and try other ages with --set ages=FIRST-LAST."
            )
    return [warning(text, "Z") for text in doubts]


def _steepening(age: np.ndarray, count: np.ndarray) -> list[str]:
    """Whether log catch bends down, by a t test at 2.5%, to twice its slope. It ends at any age with none."""
    from scipy.special import stdtr

    held = np.cumprod(count > 0).astype(bool)
    age, logs = age[held], np.log(count[held])
    if len(np.unique(age)) < 6:
        return []
    bend, freedom = last_term(age, logs, 2)
    young, old = age <= np.median(age), age >= np.median(age)
    early, late = (-np.polyfit(age[half], logs[half], 1)[0] for half in (young, old))
    if stdtr(freedom, bend) > 0.025 or late < 2 * early:
        return []
    return [
        f"The catch curve is not straight: its slope gives a Z of {early:.2f} up to age {age[young][-1]:g}, "
        f"and {late:.2f} from age {age[old][0]:g}. So Z depends on the ages and the method by more than its "
        "interval shows. The young may not be fully recruited; choose ages with --set ages=FIRST-LAST."
    ]


def _doubts_about_empty_ages(
    setup: Setup, draws: "xr.Dataset", ages: tuple[float, float | None] | None
) -> list[str]:
    """Whether zeros were added that the curve cannot explain, or a table of counts lacks its own."""
    table = setup.table
    age, oldest = ages_used(table), as_sampled(table)["age"][-1]
    if oldest_fish(table) is not None:
        missed = np.median(setup.curve_draws(draws, age[age > oldest]).sum(axis=0))
        if missed < 5 * design_effects(table)[-1]:
            return []
        return [
            f"The sample stops short at age {oldest:g}: the curve expects {missed:,.0f} older fish, and "
            "their absence raises Z. If that age is a plus group, or older fish were not caught or not "
            "aged, end the range with --set ages=FIRST-LAST."
        ]
    Z, count = draws["Z"].to_numpy(), table.observations("count")["value"].to_numpy()
    last = ages[1] if ages and ages[1] is not None else np.inf
    if np.median(setup.curve_draws(draws, age[-1:] + 1)) > 3:  # cut short, and not for lack of fish
        last = age[-1]
    steps = np.arange(min(limits.YEARS, last - age[0] + 1, np.ptp(age) + 10 / np.median(Z)))
    absent = np.setdiff1d(age[0] + steps, table["age"])
    if not absent.size or (age % 1 != age[0] % 1).any() or np.ptp(Z) == 0:
        return []
    mean_age = np.average(age, weights=count)
    shift = _poisson_slope(np.union1d(age, absent), mean_age) - _poisson_slope(age, mean_age)
    if abs(shift) < Z.std() / 2:
        return []
    return [
        f"The table has no row for the ages {listing(absent, 4)}, so they are taken as not sampled. If "
        "none were caught at those ages, add rows with a count of 0, which would move Z by about "
        f"{shift:+.2g}."
    ]


def _poisson_slope(age: np.ndarray, mean_age: float) -> float:
    """The Z at which a curve over `age` has this mean age, which is its Poisson estimate."""
    Z = np.geomspace(1e-3, 10, 2000)
    survivorship = np.exp(-np.outer(Z, age - age[0]))
    return float(np.interp(-mean_age, -(survivorship @ age) / survivorship.sum(axis=1), Z))
