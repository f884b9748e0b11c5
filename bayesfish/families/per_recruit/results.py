"""The stock under today's limit and fishing rate, in numbers and in words."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bayesfish.common.formatting import format_number, format_probability
from bayesfish.dynamics.per_recruit import HIGHEST_F, balance_limit, conditional
from bayesfish.families.per_recruit.data import Setup
from bayesfish.families.per_recruit.parameters import parameters
from bayesfish.families.per_recruit.process import Stock
from bayesfish.results.intervals import estimate
from bayesfish.results.notes import Note, finding, warning

if TYPE_CHECKING:
    import xarray as xr


USUAL_SPR = 0.4

_MEANINGS = {
    "Fmax": "the instantaneous F of greatest yield",
    "F0.1": "the instantaneous F past which more fishing adds little",
    "F_spr": "the instantaneous F that leaves that spawning potential ratio",
}
_ABSENT = {
    "Fmax": f"yield has no peak at any F up to {HIGHEST_F:g}",
    "F0.1": f"no fish is legal, or yield's slope is over a tenth of its first even at F = {HIGHEST_F:g}",
    "F_spr": f"enough fish spawn before they are caught, even at F = {HIGHEST_F:g}",
}


def derive(setup: Setup, draws: "xr.Dataset") -> dict[str, "xr.DataArray"]:
    """Every way of writing the mortality, what the stock gives, and its reference points."""
    import xarray as xr

    stock = Stock(setup, draws)
    fishery, total = stock.fishery(), stock.fished_M + stock.F
    derived = {name: values[0] for name, values in stock.outcomes(fishery).items()}
    rates = {name: values[0] for name, values in fishery.reference_rates(USUAL_SPR).items()}
    derived |= {"F0.1": rates["F0.1"], "Fmax": rates["Fmax"]}
    derived |= {"F40": rates["F_spr"]} if stock.spawning else {}
    derived["balance_limit"] = balance_limit(stock.cohort, stock.limit, stock.F)
    derived |= {"F": stock.F, "m": conditional(stock.F), "Z": total, "A": conditional(total)}
    derived |= {"M": stock.fished_M, "n": conditional(stock.fished_M)}
    return {
        name: xr.DataArray(values, dims="draw") for name, values in derived.items() if name not in stock.p
    }


def rate_in_words(name: str, draws: ArrayLike) -> str:
    """A reference rate with its credible interval, and why it is absent where it is."""
    absent, meaning = float(np.isnan(draws).mean()), _MEANINGS[name]
    if absent == 1:
        return f"There is no {name} ({meaning}): {_ABSENT[name]}."
    if absent:
        return (
            f"In {format_probability(absent)} of draws there is no {name} ({meaning}), as {_ABSENT[name]}; "
            f"in the others it is {estimate(draws)}."
        )
    return f"{name} ({meaning}) is {estimate(draws)}."


def findings(setup: Setup, draws: "xr.Dataset") -> list[Note]:
    stock = Stock(setup, draws)
    limit = f"a minimum of {stock.in_length(setup.min_length)}" if setup.min_length else "no minimum length"
    unit, scale = ("", " in relative units") if setup.weight_unit == "relative" else (setup.weight_unit, "")
    # An age that nobody gave is only where the sum stops, and can be far past any real fish's.
    end = "for life" if setup.age_range[1] is None else f"to {stock.ages[-1]}"
    lines = [
        f"With {limit} and an instantaneous F of {estimate(stock.F)}, yield{scale} is "
        f"{estimate(draws['yield'], unit)} {stock.basis}, followed from age {stock.ages[0]} {end}."
    ]
    if stock.spawning:
        lines.append(
            "Spawning, as a share of an unfished stock's (the spawning potential ratio), is "
            f"{estimate(draws['spr'])}."
        )
    else:
        lines.append("No maturity or fecundity was given, so eggs and spawning potential are not worked out.")
    lines.append(" ".join(rate_in_words(name, draws[name]) for name in ("Fmax", "F0.1")))
    if (share := float(draws["balance_limit"].notnull().mean())) == 0:
        lines.append("Production exceeds yield at every limit, so there is none at which they are equal.")
    else:
        some = "" if share == 1 else f", in the {format_probability(share)} of draws that have such a limit"
        lines.append(
            "Production equals yield at a limit of "
            f"{estimate(draws['balance_limit'], setup.length_unit)}{some}."
        )
    return list(map(finding, lines))


def cautions(setup: Setup, draws: "xr.Dataset") -> list[Note]:
    stock = Stock(setup, draws)
    lines = stock.check_reached([setup.min_length], "min_length")
    recruit = float(np.median(stock.cohort.length[0]))
    if 0 < setup.min_length < recruit and stock.ages[0] > 0 and "length" not in setup.table:
        lines.append(
            f"min_length is below the length of the recruits, {format_number(recruit)} at age "
            f"{stock.ages[0]}, so the catch of younger fish is left out, and Fmax and F0.1 are too high. "
            "Start them younger, as with --set first_age=0."
        )
    if ("Z" in stock.p or "A" in stock.p) and (none := float((stock.F == 0).mean())) >= 0.01:
        lines.append(
            f"In {format_probability(none)} of draws M is all of total mortality, so F is taken as 0."
        )
    if stock.cut_off > 0.05:
        lines.append(
            f"Life is cut off at age {stock.ages[-1]}, beyond which an unfished cohort has up to "
            f"{stock.cut_off:.0%} of its weight or spawning. Give last_age, or rule out so low an M."
        )
    if np.any(stock.limit.release_mortality) and "catchable_length" not in stock.p:
        lines.append(
            f"Fish of every length from age {stock.ages[0]} are taken to be caught and released. If the gear "
            "misses small fish, this overstates release mortality: give catchable_length."
        )
    return list(map(warning, lines))


def equations(setup: Setup) -> list[str]:
    names = {parameter.name for parameter in parameters(setup)}
    lines = [f"length = {setup.growth}(age; Linf, K, t0)"] if "Linf" in names else []
    lines += ["weight = a length^b"] if "a" in names else []
    lines += [
        "In a step of h years: G = ln(weight after / weight before) / h, and k = (G - M - f) h",
        "f is F for fish that may be kept, and F release_mortality for those that are released",
        "B(next step) = B exp(k); average stock weight = "
        + ("B (exp(k) - 1) / k" if setup.average == "exact" else "(B + B(next step)) / 2"),
        "yield = sum of F h times the average legal weight; production = sum of G h times the average weight",
    ]
    if spawning := setup.spawning:
        output = "eggs per female" if spawning == "eggs" else "weight"
        lines.append(
            f"{spawning} = sum over whole ages of number, female_share, share mature and {output} multiplied"
        )
    return lines
