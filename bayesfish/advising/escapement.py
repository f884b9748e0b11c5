"""An escapement goal, from the optimal yield profile of the Alaska Department of Fish and Game.

The profile is the probability, at each number of spawners S, that the expected yield R(S) - S is at least 90%
of MSY (Fleischman and others 2013). The goal is the range over which that probability is high enough.
"""

import math
import re
from functools import partial

import numpy as np
import pandas as pd

from bayesfish.advising.basis import Basis, Goal
from bayesfish.advising.findings import fit_advice
from bayesfish.advising.record import PROBABILITY, Advice
from bayesfish.advising.wording import amount, likely
from bayesfish.common.errors import InputError
from bayesfish.common.formatting import format_number, format_probability, listing, rounded_towards
from bayesfish.families.recruitment.model import Recruitment
from bayesfish.families.recruitment.parameters import CORRECTED
from bayesfish.families.recruitment.reference_points import mean_over_median, stock_per_recruit
from bayesfish.fitting.result import Fit
from bayesfish.model.draws import arrays
from bayesfish.model.naming import bracketed
from bayesfish.results.charts import Chart, Line, Mark, Panel, Points, Reference
from bayesfish.results.intervals import estimate
from bayesfish.results.notes import Kind, Note, of_kind, warning

_OF_MSY, _SURE = 0.9, 0.8
_RECENT = 5  # years


def escapement_advice(basis: Basis, goal: Goal) -> Advice:
    able = [name for name in basis.weighted if "Smsy" in basis.fits[name].draws]
    warnings: list[Note] = []
    if lacking := listing(name for name in basis.weighted if name not in able):
        share = sum(map(basis.share, able))
        if share < 0.5:
            raise InputError(f"most of the weight is on {lacking}, under which no escapement is the best")
        text = f"The goal leaves out {lacking}, with {format_probability(1 - share)} of the weight"
        warnings.append(warning(f"{text}, under which no escapement is the best."))
    basis = basis.only(*able)
    suffix = CORRECTED if basis.has(f"Smsy{CORRECTED}") else ""
    smsy, table = basis.pooled(f"Smsy{suffix}"), basis.leader.table
    usable, warnings = np.isfinite(smsy) & (smsy > 0), [*warnings, *(unlike := _unlike_units(basis))]
    if why := _why_no_goal(basis, smsy, bool(unlike)):
        return _no_goal(basis, why, warnings)
    unit, stocks = table.unit("stock"), float(np.median(smsy[usable])) * np.geomspace(0.05, 20, 1201)
    profiles = {name: _profile(basis.fits[name], suffix, stocks) for name in able}
    profile = np.sum([basis.share(name) * profiles[name] for name in able], axis=0)
    peak, sure = float(profile.max()), goal.probability or _SURE
    if peak < sure + 0.02 * (goal.probability is None):  # just under its peak, the range is a mere point
        wanted, sure = sure, max(math.floor(10 * (peak - 0.05)) / 10, round(peak / 2, 2))
        text = f"No range of escapements gives {_OF_MSY:.0%} of MSY with a probability of {wanted:.0%}"
        warnings.append(warning(f"{text}, since the curve is too uncertain, so {sure:.0%} is used."))
    low, high = _range(stocks, profile >= sure)
    best = float(f"{stocks[profile >= peak - 1e-9].mean():.3g}")

    counted = _counts(basis)
    options = {"The best within the goal": best, "The goal's lower end": low, "The goal's upper end": high}
    sentence = "If recruits are counted in the spawners' unit, the" if unlike else "The"
    sentence += (
        f" escapement goal is {format_number(low)} to {amount(high, unit or 'spawners' * (not unlike))}"
    )
    status, year = [], None
    if len(counted):
        year, recent = int(counted["time"].iloc[-1]), counted["stock"][-_RECENT:]
        last = recent.iloc[-1]
        side = "below" if last < low else "above" if last > high else "within"
        latest = basis.read or not of_kind(table.notes, Kind.SET_ASIDE)  # otherwise there may be later counts
        sentence += f" from {year + 1}; the" if latest else "; the last that was fitted, the"
        sentence += f" {amount(last, unit)} of {year}{'' if latest else ','} was {side} that range"
        options |= {f"As in {year}": float(last), f"Mean of the last {len(recent)} counts": recent.mean()}
        status.append(
            f"Of the last {len(recent)} escapements, {(recent < low).sum() or 'none'} fell below the goal "
            f"and {(recent > high).sum() or 'none'} rose above it."
        )
        year = year + 1 if latest else None
    if len(table) and not (least := np.nanmin(table["stock"])) <= best <= (most := np.nanmax(table["stock"])):
        side = (
            f"below the least ({amount(least, unit)})"
            if best < least
            else f"above the most ({amount(most, unit)})"
        )
        text = f"The best escapement, {amount(best, unit)}, is {side} whose recruits have been seen"
        warnings.append(warning(f"{text}, so the goal rests on the shape of the curve and not on data."))
    msy = estimate(basis.pooled(f"MSY{suffix}")[usable], unit)
    best_stock = estimate(smsy[usable], unit)
    status.append(f"The maximum sustainable yield (MSY) is {msy}, at an escapement of {best_stock}.")
    kind = "the mean-corrected curve, which gives the average yield over good and bad years"
    reasons = [f"Reference points are those of {kind if suffix else 'the median curve'}."]
    if "stock_per_recruit" not in basis.leader.draws and not unlike:
        reasons[0] += " Recruits are taken to be adults, counted in the spawners' unit."
    safe, safety = _safe(stocks, profiles, sure, unit)
    odds = "" if basis.certain else f", with a probability of at least {100 * sure:.4g}%"
    return Advice(
        f"{sentence}.",
        goal=f"The goal is the range that yields at least {_OF_MSY:.0%} of MSY{odds}.",
        reasons=reasons,
        status=[*status, *(_impairment(basis) if unlike else _productivity(basis, unit))],
        options=_options(basis, suffix, options, unit),
        options_note="Yield is the return less the spawners, at its median.",
        advised=0,
        amount=best,
        unit=unit,
        year=year,
        safe=safety,
        safe_amount=best if len(able) == 1 else safe,
        warnings=warnings,
        chart=_chart(counted, stocks, profile, (low, high), sure, bracketed("Spawning stock", unit)),
        certain=basis.certain,
    )


def _yields(fit: Fit, suffix: str, stocks: np.ndarray) -> np.ndarray:
    """(stocks, draws), with any covariates and drift at their averages."""
    assert isinstance(fit.model, Recruitment)
    setup, p = fit.model.setup(fit.table), arrays(fit.draws)
    per_recruit = stock_per_recruit(p) * (mean_over_median(setup, fit.draws) if suffix else 1)
    return np.asarray(per_recruit * setup.curve.recruits(stocks[:, None], p) - stocks[:, None])


def _profile(fit: Fit, suffix: str, stocks: np.ndarray, of_msy: float = _OF_MSY) -> np.ndarray:
    enough = of_msy * fit.draws[f"MSY{suffix}"].to_numpy()
    parts = np.array_split(stocks, math.ceil(len(stocks) / 100))
    return np.concatenate([(_yields(fit, suffix, part) >= enough).mean(axis=1) for part in parts])


def _range(stocks: np.ndarray, met: np.ndarray) -> tuple[float, float]:
    low, high = rounded_towards(stocks[met][0], 1), rounded_towards(stocks[met][-1], -1)
    return min(low, high), max(low, high)


def _safe(
    stocks: np.ndarray, profiles: dict[str, np.ndarray], sure: float, unit: str
) -> tuple[float | None, str]:
    if len(profiles) < 2:
        return None, ""
    worst = np.min(list(profiles.values()), axis=0)
    if worst.max() < sure:
        each = listing(f"{amount(stocks[own.argmax()], unit)} under {name}" for name, own in profiles.items())
        return None, f"No escapement meets the goal under every hypothesis with weight; the best is {each}."
    low, high = _range(stocks, worst >= sure)
    text = f"Under every hypothesis with weight, the goal is met from {format_number(low)}"
    return float(f"{stocks[worst.argmax()]:.3g}"), f"{text} to {amount(high, unit)}."


def _counts(basis: Basis) -> pd.DataFrame:
    """The spawners by year, with those whose recruits are still to come."""
    table = basis.read or basis.leader.table
    if "time" not in table:
        return pd.DataFrame()
    return pd.concat([table.frame, *table.aside]).dropna(subset=["time", "stock"]).sort_values("time")


def _unlike_units(basis: Basis) -> list[Note]:
    """A yield is recruits less spawners. That needs one unit, which goes without saying only for salmon."""
    table = basis.read or basis.leader.table
    stock, recruits = table.unit("stock"), table.unit("recruits")
    heading = table.headings.get("stock", "spawners")
    salmon = re.search("spawner|escape", heading, re.IGNORECASE) and "biomass" not in heading.lower()
    if "stock_per_recruit" in basis.leader.draws or (stock == recruits and (stock or salmon)):
        return []
    text = (
        "The data do not say that spawners and recruits are in one unit, and a goal means nothing otherwise."
    )
    cure = (
        "Give stock_per_recruit, the spawning stock that one recruit becomes if unfished. For adult "
        "salmon that is --prior stock_per_recruit=1."
    )
    return [warning(f"{text} {cure}")]


def _why_no_goal(basis: Basis, smsy: np.ndarray, unlike: bool) -> str:
    table = basis.leader.table
    if unlike and (stock := table.unit("stock")) and (recruits := table.unit("recruits")):
        return f"spawners are in {stock} and recruits in {recruits}"
    if (np.isfinite(smsy) & (smsy > 0)).mean() > 0.5:
        return ""
    if np.mean(smsy == 0) < np.mean(~np.isfinite(smsy)):
        return "the yield rises without limit as spawners do"
    odds = "" if basis.certain else f" (probability {format_probability(float(np.mean(smsy == 0)))})"
    either = "either recruits are not in the spawners' unit, or " * unlike
    return f"{either}the stock cannot replace itself even unfished{odds}"


def _no_goal(basis: Basis, why: str, warnings: list[Note]) -> Advice:
    return Advice(
        f"No escapement goal can be set: {why}.",
        status=_impairment(basis),
        warnings=warnings,
        chart=fit_advice(basis).chart,
    )


def _impairment(basis: Basis) -> list[str]:
    """The stock that halves recruitment (Myers and others 1994), which needs no common unit."""
    table, counted = basis.leader.table, _counts(basis)
    if not len(table):
        return []
    stocks, unit = np.nanmax(table["stock"]) * np.geomspace(1e-4, 1e3, 801), table.unit("stock")

    def halving(fit: Fit) -> np.ndarray:
        assert isinstance(fit.model, Recruitment)
        recruits = fit.model.setup(fit.table).curve.recruits(stocks[:, None], arrays(fit.draws))
        return np.asarray(stocks[np.argmax(recruits >= recruits.max(axis=0) / 2, axis=0)])

    limit = basis.pooled(halving)
    lines = [f"Recruitment falls to half its greatest at a spawning stock of {estimate(limit, unit)}."]
    if len(counted):
        year, last = counted[["time", "stock"]].iloc[-1]
        side = likely(float(np.mean(last < limit)), "above", "below")
        lines.append(f"The {amount(last, unit)} of {year:.0f} was {side} that.")
    return lines


def _productivity(basis: Basis, unit: str) -> list[str]:
    """What the latest years imply, on the median curve."""
    if basis.has("last_Umsy"):
        now, usual = (np.nanmedian(basis.pooled(f"{when}Umsy")) for when in ("last_", ""))
        stock, average = (np.nanmedian(basis.pooled(f"{when}Smsy")) for when in ("last_", ""))
        if not now:
            return ["At its latest productivity the stock probably cannot replace itself, so has no surplus."]
        return [
            f"At its latest productivity the stock can bear a harvest of {now:.0%} of the run, against "
            f"{usual:.0%} on average, and does best with an escapement of {amount(stock, unit)}, against "
            f"{amount(average, unit)} (median curve)."
        ]
    if not basis.has("residual") or "time" not in basis.leader.table:
        return []
    factor = np.exp(basis.pooled(lambda fit: fit.draws["residual"][-_RECENT:].mean("time")))
    way = "less" if np.median(factor) < 1 else "more"
    text = f"The last {min(_RECENT, basis.leader.draws.sizes['time'])} broods returned"
    return [
        f"{text} {estimate(factor)} times what the curve expects; if that lasts, the yield will be {way}."
    ]


def _options(basis: Basis, suffix: str, options: dict[str, float], unit: str) -> pd.DataFrame:
    stocks = np.array(list(options.values()))
    yields = np.median(basis.pooled(partial(_yields, suffix=suffix, stocks=stocks)), axis=1)
    columns = {"Option": list(options), bracketed("Spawners", unit): stocks, bracketed("Yield", unit): yields}
    for share in (_OF_MSY, 0.8, 0.7):
        parts = (basis.share(name) * _profile(fit, suffix, stocks, share) for name, fit in basis.fits.items())
        columns[f"{PROBABILITY} of {share:.0%} of MSY or more (%)"] = 100 * sum(parts)
    return pd.DataFrame(columns)


def _chart(
    counted: pd.DataFrame,
    stocks: np.ndarray,
    profile: np.ndarray,
    ends: tuple[float, float],
    sure: float,
    label: str,
) -> Chart:
    shown = stocks <= 2.5 * ends[1]
    marks: list[Mark] = [Line(stocks[shown], profile[shown]), Reference(y=sure)]
    marks += [Reference(x=end, label="goal") for end in ends]
    panels = [Panel(label, f"Probability of {_OF_MSY:.0%} of MSY", marks, y_limits=(0, 1))]
    if len(counted):
        marks = [Line(counted["time"], counted["stock"]), Points(counted["time"], counted["stock"])]
        panels.insert(0, Panel("Year", label, [*marks, *(Reference(y=end, label="goal") for end in ends)]))
    caption = "The goal is the range over which the probability is above the horizontal line."
    return Chart("advice", "Escapement and the optimal yield profile", caption, panels)
