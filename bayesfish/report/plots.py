"""The `plot` verb: the figures of a fit, a forecast, or a table of results."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from matplotlib.figure import Figure

from bayesfish.common.errors import InputError, unknown
from bayesfish.families.analysis import Results
from bayesfish.families.charts import Chart
from bayesfish.inference.fit import Fit, Fits
from bayesfish.management.forecasts import Forecast
from bayesfish.management.groups import GroupedForecast
from bayesfish.management.sources import opened
from bayesfish.report.drawing import draw
from bayesfish.report.posteriors import prior_charts, trace_charts
from bayesfish.tables.sheets import SIMULATED

_SUMMARY = 9  # panels
_MOST_GROUPS = 24


def plot(
    thing: Fit | Fits | Forecast | GroupedForecast | Results | str | os.PathLike[str], name: str | None = None
) -> Figure:
    """The figure `name` of a fit (or its file), a forecast, a ranking, a check or an analysis.

    With no name it is a summary of the main ones. A wrong name is refused with the list of those there are.
    """
    fits: list[Fit] = []
    if isinstance(thing, Results):
        charts = list(thing.charts)
    elif isinstance(thing, Forecast | GroupedForecast):
        charts, fits = _of_forecast(thing)
    elif isinstance(thing, Fit | Fits | str | os.PathLike):
        fit = opened(thing)
        fits = members(fit)
        charts = family_charts(fit)
        if name is not None or not charts:
            charts += common_charts(fit)
    else:
        raise InputError(
            f"a {type(thing).__name__} has no figures; give a fit, or what forecast, compare, check, "
            "search or analyse returned, before any selection of its rows"
        )
    if not charts:
        raise InputError("there is nothing to draw here; the numbers are the whole result")
    named = {chart.name: chart for chart in charts}
    if name is not None and name not in named:
        raise InputError(unknown("figure", name, named))
    return draw(_summary(charts) if name is None else named[name], stamp(fits))


def _of_forecast(forecast: Forecast | GroupedForecast) -> tuple[list[Chart], list[Fit]]:
    parts = forecast.values() if isinstance(forecast, GroupedForecast) else [forecast]
    return forecast.charts(), [fit for part in parts for fit in part.fits.values()]


def members(fit: Fit | Fits) -> list[Fit]:
    return list(fit.values()) if isinstance(fit, Fits) else [fit]


def is_simulated(fit: Fit) -> bool:
    return any(SIMULATED in note for note in fit.table.notes)


def stamp(fits: Sequence[Fit], simulated: bool = False) -> str:
    """The warning over a figure that rests on `fits`."""
    failed = [bool(fit.failures) for fit in fits]
    warnings = {
        "simulated data": simulated or any(map(is_simulated, fits)),
        "unreliable fit": any(failed) and all(failed),
        "some fits unreliable": any(failed) and not all(failed),
    }
    return ", ".join(words for words, due in warnings.items() if due)


def family_charts(fit: Fit | Fits) -> list[Chart]:
    """The family's own charts; for groups, each has panels for every group."""
    if isinstance(fit, Fits):
        return _joined(fit, {group: family_charts(fit[group]) for group in list(fit)[:_MOST_GROUPS]})
    return [chart for chart in fit.model.charts(fit.table, fit.draws, fit.replicates) if chart.panels]


def common_charts(fit: Fit | Fits) -> list[Chart]:
    """Prior against posterior, and traces."""
    if isinstance(fit, Fits):
        return _joined(fit, {group: common_charts(fit[group]) for group in list(fit)[:_MOST_GROUPS]})
    return prior_charts(fit) + trace_charts(fit)


def _joined(fits: Fits, by_group: Mapping[str, Sequence[Chart]]) -> list[Chart]:
    joined: dict[str, Chart] = {}
    cut = f" (the first {len(by_group)} of {len(fits)} groups)" if len(by_group) < len(fits) else ""
    for group, charts in by_group.items():
        which = f"{fits.by} {group}" + (" (unreliable)" if fits[group].failures else "")
        for chart in charts:
            panels = [
                replace(each, title=f"{which}: {each.title}".removesuffix(": ")) for each in chart.panels
            ]
            so_far = joined.get(chart.name) or replace(chart, title=chart.title + cut, panels=[])
            joined[chart.name] = replace(so_far, panels=[*so_far.panels, *panels])
    return list(joined.values())


def _summary(charts: Sequence[Chart]) -> Chart:
    """The first chart whole, and as many more as fit beside it."""
    first, panels = charts[0], []
    chosen = [first]
    for chart in charts[1:]:
        if chart.small == first.small and sum(len(each.panels) for each in (*chosen, chart)) <= _SUMMARY:
            chosen.append(chart)
    if len(chosen) == 1:
        return first
    for chart in chosen:
        panels += [
            replace(each, title=f"{chart.title}: {each.title}".removesuffix(": ")) for each in chart.panels
        ]
    return Chart("summary", "Summary", "", panels, first.small)
