"""A length limit, from the table of limits of the per-recruit family."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfish.advising.basis import Basis
from bayesfish.advising.findings import fit_advice
from bayesfish.advising.record import CHANGE, PROBABILITY, Advice
from bayesfish.advising.wording import amount
from bayesfish.common.formatting import format_probability, listing
from bayesfish.families.catch_curve.results import falls
from bayesfish.fitting.result import Fit
from bayesfish.model.naming import bracketed, split_label
from bayesfish.priors.parse import PosteriorPrior
from bayesfish.results.notes import Kind, as_notes, of_kind
from bayesfish.results.table import Results

_ROWS = 8
_FIRST = {"growth": 0, "catch-curve": 1, "maturity": 2}
_VAGUE = 5  # the ratio of the ends of Z's 95% interval beyond which it says little
_LOOSE = 1.25  # that of an extrapolated Linf; a large sample can settle one


def has_goal(results: Results) -> bool:
    return isinstance(results.draws, xr.Dataset) and {"goal_met", "yield_change"} <= set(results.draws)


def without_limit(basis: Basis, fits: Mapping[str, Fit]) -> Advice | None:
    """The estimates alone, if those of `fits` that the per-recruit model draws on cannot support a limit."""
    drawn_on = [prior.source for prior in basis.leader.priors.values() if isinstance(prior, PosteriorPrior)]
    sources = {name: fits[name] for name in drawn_on if name in fits and len(fits[name].table)}
    if not (faults := [fault for fit in sources.values() if (fault := _fault(fit))]):
        return None
    # The Z of a catch that does not fall is no estimate.
    shown = {
        name: fit for name, fit in sources.items() if fit.model.family != "catch-curve" or falls(fit.table)
    }
    ordered = sorted((shown or sources).items(), key=lambda named: _FIRST.get(named[1].model.family, 3))
    found = [fit_advice(Basis({name: fit}, {name: 1.0})) for name, fit in ordered]
    causes, cures = zip(*faults, strict=True)
    return replace(
        found[0],
        sentence=f"No length limit is advised, because {', and '.join(causes)}.",
        reasons=[*cures, "Any yields further on rest on these estimates, so do not act on them."],
        status=[own.sentence for own in found[:3]],
        options=pd.concat([own.options for own in found], ignore_index=True)[:_ROWS],
        certain=basis.certain,
    )


def _fault(fit: Fit) -> tuple[str, str] | None:
    """Why no limit can rest on this fit, and what would mend that. The user's own prior is trusted."""
    model = fit.model
    if model.family == "growth" and not model.was_given("Linf"):
        doubts = as_notes(model.cautions(fit.table, fit.draws), Kind.WARNING)
        lower, upper = np.quantile(fit.element("Linf"), [0.025, 0.975])
        if any(note.subject == "Linf" for note in doubts) and upper > _LOOSE * lower:
            cure = "Sample older fish, or give a prior on Linf from a similar stock."
            return "the fish sampled are too young to show the size that they grow to", cure
    if model.family == "catch-curve" and not model.was_given("Z"):
        cure = "Give the fully caught ages of a random sample (the option ages), or a prior on Z."
        if not falls(fit.table):
            return "the catch does not fall with age, which leaves mortality unknown", cure
        lower, upper = np.quantile(fit.element("Z"), [0.025, 0.975])
        if upper > _VAGUE * lower:
            return f"total mortality could be anywhere from {lower:.2g} to {upper:.2g} a year", cure
    return None


def limit_advice(basis: Basis, results: Results, others: Mapping[str, Results], vary: str) -> Advice:
    """`results` are those of the analysis `limits`, and `others` the same under other hypotheses."""
    values, fit = results.draws, basis.leader
    unit, today = split_label(basis.labels.get("limit", ""))[1], getattr(fit.model, vary, None)
    limits, odds = values["limit"].to_numpy(), values["goal_met"].mean("draw").to_numpy()
    best, noun = int(odds.argmax()), f"{'minimum' if vary == 'min_length' else 'maximum'} length"
    limit, likely = amount(limits[best], unit, 4), bool(odds.max() >= 0.5)
    if not likely:
        sentence = f"No {noun} is likely to meet the goal"
        chance = format_probability(odds.max())
        sentence += f"; the best, {limit}, has a probability of {chance}." if odds.any() else "."
    elif not today:
        sentence = f"Set a {noun} of {limit}; there is none today."
    elif limits[best] == today:
        sentence = f"Keep the {noun} at {limit}."
    else:
        way = "Raise" if limits[best] > today else "Lower"
        sentence = f"{way} the {noun} from {amount(today, unit, 4)} to {limit}."
    goal, *reasons = map(str, of_kind(as_notes(results.findings, Kind.FINDING), Kind.FINDING))
    if theirs := [_best(name, own.draws, unit) for name, own in others.items() if has_goal(own)]:
        reasons.append(f"Under the other hypotheses the best limit is {listing(theirs, 4)}.")

    ranked = np.argsort(
        np.abs(np.arange(len(limits)) - (best if odds.any() else len(limits) // 2)), stable=True
    )
    rows = sorted({*np.flatnonzero(limits == today).tolist(), *ranked[:_ROWS].tolist()})
    names = [
        "The advice" if likely and row == best else "Today's" * bool(limits[row] == today) for row in rows
    ]
    columns = {"Option": names, bracketed(noun.capitalize(), unit): limits[rows]}
    for name in map(str, values):
        if name.endswith("_change"):
            what = name.removesuffix("_change").replace("_", " ")
            columns[f"{CHANGE} in {what} (%)"] = 100 * values[name].median("draw").to_numpy()[rows]
    if "spr" in values:
        columns["Spawning potential ratio"] = values["spr"].median("draw").to_numpy()[rows]
    columns[f"{PROBABILITY} of meeting the goal (%)"] = 100 * odds[rows]
    chart = next(iter(results.charts), None)
    return Advice(
        sentence,
        goal=goal,
        reasons=reasons,
        status=fit.findings()[:2],
        options=pd.DataFrame(columns),
        options_note="Changes are from today's limit, once the stock has settled, at today's fishing rate.",
        advised=rows.index(best) if likely else None,
        amount=float(limits[best]) if likely else None,
        unit=unit,
        chart=chart and replace(chart, name="advice", caption="", panels=chart.panels[-2:]),
        certain=basis.certain,
    )


def _best(name: str, values: xr.Dataset, unit: str) -> str:
    odds = values["goal_met"].mean("draw").to_numpy()
    if not odds.any():
        return f"none for {name}"
    chance = f" (probability {format_probability(odds.max())})" if values.sizes["draw"] > 1 else ""
    return f"{amount(values['limit'].to_numpy()[odds.argmax()], unit, 4)} for {name}{chance}"
