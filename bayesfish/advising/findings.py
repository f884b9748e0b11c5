"""Where there is no amount to advise: what a fit, an analysis or a forecast finds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfish.advising.basis import Basis, Goal
from bayesfish.advising.outlook import Outlook
from bayesfish.advising.record import PROBABILITY, Advice
from bayesfish.advising.wording import change, likely, sentences, when
from bayesfish.common.formatting import format_interval, format_number, format_probability, listing
from bayesfish.fitting.headlines import headlines
from bayesfish.forecasting.forecast import Forecast
from bayesfish.forecasting.goals import Goals
from bayesfish.model.naming import bracketed, capital, words
from bayesfish.results.charts import Chart, Panel, Reference
from bayesfish.results.intervals import estimate, quantiles
from bayesfish.results.notes import ASSUMED, Kind, as_notes, of_kind
from bayesfish.results.table import Results

_MOST_LINES, _MOST_ROWS, _MOST_GOALS = 4, 8, 2
_YEARS, _RECENT = 5, 3


def fit_advice(basis: Basis) -> Advice:
    """The leading findings of any family, or else its estimates."""
    fit, (leader, *rivals) = basis.leader, basis.weighted
    found = [*map(str, fit.findings())] or ["The model's estimates are in the table."]
    sentence, *rest = [*sentences(found[0]), *found[1:]]
    reasons = [f"Under {name}: {line}" for name in rivals[:3] for line in basis.fits[name].findings()[:1]]
    meanings = {
        one.name: one.meaning if one.meaning.endswith(")") else bracketed(one.meaning, one.unit)
        for one in fit.model.parameters(fit.table)
    }
    rows = []
    for name, draws in list(headlines(fit).items())[:_MOST_ROWS]:
        meaning = {**basis.labels, **meanings}.get(name) or name
        rows.append(
            (capital(meaning), format_interval(*quantiles(draws[~np.isnan(draws)], [0.025, 0.5, 0.975])))
        )
    return Advice(
        sentence,
        goal=" ".join(note for note in fit.table.notes if note.subject == ASSUMED),
        reasons=[f"The estimates are those of the leading hypothesis, {leader}.", *reasons]
        if reasons
        else [],
        status=rest[:_MOST_LINES],
        options=pd.DataFrame(
            rows, columns=["Quantity", "Value" if basis.certain else "Median (95% interval)"]
        ),
        basis=f"The hypotheses are not averaged. Their weights are {basis.shares()}." if rivals else "",
        chart=_first(fit.model.charts(fit.table, fit.draws, fit.replicates)),
    )


def analysis_advice(basis: Basis, results: Results, title: str, published: Results | None) -> Advice:
    if not (found := of_kind(as_notes(results.findings, Kind.FINDING), Kind.FINDING)):
        return fit_advice(basis)
    theirs = (
        of_kind(as_notes(published.findings, Kind.FINDING), Kind.FINDING) if published is not None else ()
    )
    sentence, *rest = sentences(found[0])
    return Advice(
        sentence,
        goal=f"The question: {title.rstrip('.')}{'' if title.endswith('?') else '.'}",
        reasons=[*rest, *found[1:_MOST_LINES], *(f"At the published values: {line}" for line in theirs[:1])],
        status=[line for line in basis.leader.findings()[:2] if line not in found],
        warnings=of_kind(as_notes(results.findings, Kind.FINDING), Kind.WARNING),
        chart=_first(results.charts, found) or fit_advice(basis).chart,
    )


def _first(charts: Sequence[Chart], findings: Sequence[str] = ()) -> Chart | None:
    """Two panels of the first chart, led by those whose titles the `findings` name."""
    chart = next((chart for chart in charts if chart.panels), None)
    if chart is None:
        return None
    named = [panel for line in findings for panel in chart.panels if panel.title and panel.title in line]
    panels = list({id(panel): panel for panel in (*named, *chart.panels)}.values())
    return replace(chart, name="advice", panels=panels[:2], small=False)


def survey_advice(basis: Basis, goal: Goal) -> Advice:
    """For an index at age: mortality, the strength of the latest year classes, and a forecast."""
    outlook = Outlook(basis, goal.years or _YEARS)
    future = outlook.forecast({"unchanged": {"rate": 0}})
    outlook.heed(future)
    paths, unit = future.paths(), outlook.unit_of("abundance")
    last, coming = basis.pooled("abundance")[-1], paths["abundance"].to_numpy()
    against = change(float(np.median(coming[0])), float(np.median(last)), outlook.start - 1, unit)
    rows = [
        (str(year), *quantiles(own, [0.5, 0.025, 0.975]), 100 * np.mean(own < np.median(last)))
        for year, own in zip(paths["time"].to_numpy(), coming, strict=True)
    ]
    headings = ["Year", bracketed("Index over all ages", unit), "Lower 95% limit", "Upper 95% limit"]
    headings.append(f"{PROBABILITY} below {format_number(np.median(last))}, as in {outlook.start - 1} (%)")
    chart = outlook.chart(paths, "With mortality as it has been.")
    if recruits := outlook.past("recruits"):
        usual = Reference(y=float(np.median(basis.pooled("recruits"))), label="median")
        chart = replace(
            chart, panels=[*chart.panels, Panel("Year", basis.labels["recruits"], [*recruits, usual])]
        )
    return Advice(
        f"If mortality stays as it has been, the index over all ages in {outlook.start} will be "
        f"{estimate(coming[0], unit)}, {against}.",
        reasons=["The model has no catches, so it cannot tell fishing from natural deaths, or set a quota."],
        status=[*_mortality(basis), *_year_classes(basis)] or _status(basis),
        options=pd.DataFrame(rows[:_MOST_ROWS], columns=headings),
        year=outlook.start,
        warnings=outlook.warnings,
        chart=chart,
        certain=not np.ptp(coming, axis=1).any(),
    )


def _status(basis: Basis) -> list[str]:
    """The leader's first findings, and for an index at age the latest year classes."""
    return [*map(str, basis.leader.findings()[:2]), *_year_classes(basis)]


def _mortality(basis: Basis) -> list[str]:
    if not basis.has("Z"):
        return []
    usual = basis.pooled("Z")
    lines = [
        f"Total mortality (Z) of the fully recruited ages has averaged {estimate(usual, 'a year')}, so "
        f"{np.median(np.exp(-usual)):.0%} survive each year."
    ]
    if basis.has("Z_by_year") and len(recent := basis.pooled("Z_by_year")[:-1][-_RECENT:]):
        side = likely(float(np.mean(recent.mean(axis=0) < usual)), "higher", "lower")
        side = "much the same" if side.startswith("either") else side
        lines[0] += f" Over the last {len(recent)} years it was {side}: {estimate(recent.mean(axis=0))}."
    return lines


def _year_classes(basis: Basis) -> list[str]:
    draws = basis.leader.draws
    if basis.leader.model.family != "ages" or not basis.has("recruits"):
        return []
    recruits, classes = basis.pooled("recruits"), draws["time"].to_numpy().astype(int) - int(draws["age"][0])
    strengths = recruits / np.median(recruits, axis=0)
    medians = np.median(strengths, axis=1)
    before = listing(
        f"{format_number(medians[n], 2)} in {classes[n]}" for n in range(len(classes))[-_RECENT:-1]
    )
    return [
        f"The year class of {classes[-1]} is {estimate(strengths[-1])} times as strong as the median one"
        f"{before and f', after {before}'}.",
        f"The strongest was that of {classes[medians.argmax()]}, at {format_number(medians.max(), 2)} times.",
    ]


def scenario_advice(basis: Basis, future: Forecast, published: Forecast | None) -> Advice:
    """Each scenario's probability of each statement. One may be a danger, so no scenario is called best."""
    outlook, decisions = Outlook(basis, future.years), future.decisions()
    outlook.heed(future)
    names = [name for name, own in future.scenarios.items() if not own.grid][:_MOST_ROWS]
    rows, paths = decisions.set_index("scenario").loc[names], future.paths(names[0])
    statements: Mapping[str, str] = dict(list(decisions.attrs["risks"].items())[:_MOST_GOALS])
    wording = Goals(statements.values(), basis.labels, set(map(str, paths)))
    events = {column: wording.clause(column) for column in statements}
    plans = {name: future.scenarios[name].description.rstrip(".") or name for name in names}
    final = f"{outlook.main.replace('_', ' ')} in {when(outlook.end)}"
    columns: dict[str, Any] = {"Scenario": [capital(plan) for plan in plans.values()]}
    if rows["next_harvest"].any():
        columns |= outlook.catch_columns(list(rows["next_harvest"]), "Harvest")
    columns[bracketed(words(final), outlook.unit_of(outlook.main))] = list(rows[f"final_{outlook.main}"])
    columns |= {f"{PROBABILITY} that {event} (%)": list(100 * rows[key]) for key, event in events.items()}
    certain = not np.ptp(paths[outlook.main].to_numpy(), axis=1).any()

    def compared(subject: str, values: pd.Series, write: Any) -> str:
        shown = values.map(write)
        if shown.nunique() == 1:
            under = "every scenario" if len(shown) > 1 else f"“{plans[names[0]]}”"
            return f"{subject} is {shown.iloc[0]} under {under}."
        ends = (f"{shown[name]} under “{plans[name]}”" for name in (values.idxmin(), values.idxmax()))
        return f"{subject} runs from {' to '.join(ends)}."

    lines = [
        compared(f"The probability that {event}", rows[key], format_probability)
        for key, event in events.items()
        if not certain
    ]
    lines.append(
        compared(f"The {'' if certain else 'median '}{final}", rows[f"final_{outlook.main}"], format_number)
    )
    if published is not None and list(published.scenarios) == list(future.scenarios):
        theirs = published.decisions().set_index("scenario").loc[names]
        for key in (key for key in list(events)[:1] if key in theirs):
            columns[f"{PROBABILITY} of the first, at the published values (%)"] = list(100 * theirs[key])
    levels = [level for risk in wording.risks for level in risk.levels(outlook.main)]
    return Advice(
        lines[0],
        reasons=lines[1:],
        status=_status(basis),
        options=pd.DataFrame(columns),
        options_note="Amounts are medians." * (not certain),
        warnings=outlook.warnings,
        chart=outlook.chart(paths, f"Under “{plans[names[0]]}”.", levels=list(dict.fromkeys(levels))),
        certain=certain,
    )
