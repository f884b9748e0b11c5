"""Yield and eggs against the size limit and the fishing rate."""

import numpy as np
import xarray as xr

from bayesfish.families.per_recruit import goals
from bayesfish.families.per_recruit.process import Stock
from bayesfish.results.charts import Band, Chart, Line, Mark, Panel, Reference, Surface
from bayesfish.results.intervals import summarise

_WIDEST = 3  # the top of a 95% interval that is drawn, as a multiple of the median amount or of today's


def by_limit(stock: Stock, values: xr.Dataset, vary: str, goal: str) -> list[Chart]:
    x, label, today = values["limit"].to_numpy(), _limit_label(stock, vary), getattr(stock.limit, vary)
    if len(x) < 2:
        return []
    marker = [Reference(x=today, label="Today's limit")] if today else []
    panels = [
        Panel(label, title, [Band(x, values[name].to_numpy()), *marker])
        for name, title in _labels(stock).items()
    ]
    changes = [mark for name in ("yield", stock.spawning or "stock") for mark in _change(values, name)]
    title = "Dashed: the interval is too wide to draw" * any(isinstance(mark, Line) for mark in changes)
    panels.append(Panel(label, "Change from today (%)", [*changes, Reference(y=0), *marker], title))
    if goal and values.sizes["draw"] > 1:
        met = Line(x, values["goal_met"].mean("draw").to_numpy())
        panels.append(Panel(label, "Probability of meeting the goal", [met, *marker], y_limits=(0, 1.02)))
    caption = f"The stock at equilibrium, {stock.basis}, at today's fishing rate."
    caption += " Spawning is summed over the age structure." * bool(stock.spawning)
    if goal:
        caption += f" The goal is: {goals.in_words(goal)}."
    return [Chart("size-limits", f"{_subject(stock)} against the size limit", caption, panels)]


def _change(values: xr.Dataset, name: str) -> list[Mark]:
    """A band of percentages. Where today's amount may be next to nothing, only the median can be drawn."""
    x, percent = values["limit"].to_numpy(), 100 * values[f"{name}_change"].to_numpy()
    label, summary = name.replace("_", " ").capitalize(), summarise(percent)
    wide = 100 + summary["upper"] > _WIDEST * (100 + np.maximum(summary["median"], 0))
    if not wide.any():
        return [Band(x, percent, label)]
    joined = np.convolve(wide, [1, 1, 1])[1:-1] > 0
    return [
        Band(x, np.where(wide[:, None], np.nan, percent), label),
        Line(x, np.where(joined, summary["median"], np.nan), dashed=True),
    ]


def by_limit_and_rate(stock: Stock, values: xr.Dataset, vary: str) -> list[Chart]:
    lengths, rates = values["limit"].to_numpy(), values["F"].to_numpy()
    if len(rates) < 2:
        return []
    x_label = "Instantaneous fishing mortality F (per year)"
    today = Reference(x=float(np.median(stock.F)), label="Today's F")
    shown = np.unique(np.linspace(0, len(lengths) - 1, 3).round().astype(int))
    panels = []
    for name, label in _labels(stock).items():
        amounts = values[name].to_numpy()
        bands = [Band(rates, amounts[row], f"Limit {stock.in_length(lengths[row])}") for row in shown]
        panels.append(Panel(x_label, label, [*bands, today]))
        if len(lengths) > 1:
            # A few hundred draws settle a median as far as a colour can show it.
            median = np.median(amounts[..., :: max(1, amounts.shape[-1] // 400)], axis=-1)
            panels.append(
                Panel(x_label, _limit_label(stock, vary), [Surface(rates, lengths, median, label), today])
            )
    caption = f"The stock at equilibrium, {stock.basis}. Colours show the median."
    return [Chart("yield", f"{_subject(stock)} against the fishing rate and the size limit", caption, panels)]


def _subject(stock: Stock) -> str:
    return "Yield and spawning" if stock.spawning else "Yield"


def _labels(stock: Stock) -> dict[str, str]:
    unit = f" ({stock.setup.weight_unit})" if stock.setup.weight_unit else ""
    labels = {"yield": f"Yield{unit}", "eggs": "Eggs", "spawning_stock": f"Spawning stock{unit}"}
    return {name: labels[name] for name in ("yield", stock.spawning) if name}


def _limit_label(stock: Stock, vary: str) -> str:
    end = "Minimum" if vary == "min_length" else "Maximum"
    return f"{end} length ({stock.setup.length_unit})" if stock.setup.length_unit else f"{end} length"
