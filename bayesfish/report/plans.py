"""Forecasts on the page: the table of plans that opens it, and the section that backs that up."""

from dataclasses import replace

import pandas as pd

from bayesfish.common.wording import chance, figure, listing
from bayesfish.management.forecasts import Forecast
from bayesfish.report import grids
from bayesfish.report.blocks import Block, Bullets, Fold, Grid, Text
from bayesfish.report.contents import AVERAGE
from bayesfish.report.evidence import illustrated
from bayesfish.report.standing import Standing

_MOST_PLANS = 6
_MOST_GOALS = 3
_MOST_GROUPS = 4


class Plans:
    """One forecast's decision table, taken apart. `goals` are its columns of chances."""

    def __init__(self, standing: Standing, key: str, forecast: Forecast) -> None:
        self.key, self.forecast, self.label = key, forecast, standing.label(key)
        self.decisions = forecast.decisions()
        swept = {name for scenario in forecast.scenarios.values() for name in scenario.grid}
        columns = list(self.decisions)
        self.goals = [name for name in columns[1 : columns.index("next_harvest")] if name not in swept]
        self.stock = columns[columns.index("final_lower") - 1].removeprefix("final_")
        plain = [name for name, scenario in forecast.scenarios.items() if not scenario.grid]
        self.plain = self.decisions[self.decisions["scenario"].isin(plain)].set_index("scenario")
        fits = standing.fits(key)
        self.fixed = standing.is_fixed(key)
        labels = fits[0].model.labels(fits[0].table)
        self.stock_label = labels.get(self.stock, grids.words(self.stock))
        unit = fits[0].table.unit("harvest", "biomass")
        self.unit = f" ({unit})" if unit else ""
        self.blend = f" of {listing(forecast.fits)}" if len(forecast.fits) > 1 or key == AVERAGE else ""

    def matches(self, other: "Plans") -> bool:
        return self.plain.index.equals(other.plain.index) and self.stock == other.stock

    def chances(self, rows: pd.DataFrame, column: str) -> list[str]:
        """Yes or no where the forecast has a single path, and otherwise a chance."""
        single = self.fixed & (rows["final_lower"] == rows["final_upper"])
        return [grids.probability(value, sure) for value, sure in zip(rows[column], single, strict=True)]

    def finals(self, rows: pd.DataFrame) -> list[str]:
        names = {f"final_{self.stock}": "median", "final_lower": "lower", "final_upper": "upper"}
        return grids.estimates(rows[list(names)].rename(columns=names))

    @property
    def final_heading(self) -> str:
        return f"{self.stock_label} in {self.when(self.forecast.years)}"

    def when(self, years: int) -> str:
        year = self.forecast.start + years
        return str(year) if self.forecast.start > 1000 else f"year {year}" if years else "the first year"

    def table(self, rows: pd.DataFrame, first: pd.DataFrame) -> pd.DataFrame:
        """The decision table of `rows`, after the columns `first`."""
        digits = 4 if self.fixed else 3

        def amounts(name: str) -> list[str]:
            return [figure(value, digits) for value in rows[name]]

        columns = {goal: self.chances(rows, goal) for goal in self.goals}
        if rows["mean_harvest"].any() or rows["next_harvest"].any():
            columns[f"Harvest in {self.when(0)}{self.unit}"] = amounts("next_harvest")
            columns[f"Average harvest{self.unit}"] = amounts("mean_harvest")
        columns[f"{self.stock_label}, average"] = amounts(f"mean_{self.stock}")
        columns[self.final_heading] = self.finals(rows)
        if rows["collapsed"].any():
            columns["Collapse"] = self.chances(rows, "collapsed")
        for name in rows.filter(regex=r"^fired\["):
            if rows[name].any():
                times = [figure(value, 2) if value > 0 else "" for value in rows[name]]
                columns[f"Uses of {name.removeprefix('fired[')[:-1]}"] = times
        return pd.concat([first.reset_index(drop=True), pd.DataFrame(columns)], axis=1)


def gather(standing: Standing) -> dict[str, Plans]:
    """Every forecast, the most telling first, with those of groups taken singly."""
    found: dict[str, Forecast] = {}
    for key, forecast in standing.contents.forecasts.items():
        found |= (
            {key: forecast}
            if isinstance(forecast, Forecast)
            else {f"{key}/{g}": f for g, f in forecast.items()}
        )
    return {key: Plans(standing, key, found[key]) for key in standing.ordered(found)}


def answer(standing: Standing, plans: dict[str, Plans]) -> list[Block]:
    """Each plan's chance of meeting each goal, with the published answer beside it."""
    leading = standing.leading(plans)
    ours = [key for key in leading if not standing.is_published(key)] or leading
    published = {standing.split(key)[1]: plans[key] for key in leading if key not in ours}
    blocks: list[Block] = []
    for key in ours[:_MOST_GROUPS]:
        own = plans[key]
        if own.plain.empty:
            blocks += [Text(f"From {own.label}:"), Bullets(own.forecast.findings())]
        else:
            rivals = [plans[each] for each in standing.rivals(key, plans)]
            blocks += _folded(_side_by_side(standing, own, rivals, published.get(standing.split(key)[1])))
    if len(ours) > _MOST_GROUPS:
        blocks.append(Text(f"The other {len(ours) - _MOST_GROUPS} groups are under Forecasts.", "aside"))
    return blocks


def _side_by_side(standing: Standing, own: Plans, rivals: list[Plans], published: Plans | None) -> Grid:
    rows, goals, scenarios = own.plain, own.goals[:_MOST_GOALS], own.forecast.scenarios
    rivals = [each for each in rivals if each.matches(own)]
    published = published if published and published.matches(own) else None
    columns = {"Plan": [f"{name}: {scenarios[name].description or scenarios[name]}" for name in rows.index]}
    for goal in goals:
        beside = {}
        if len(chances := [each.plain[goal] for each in rivals if goal in each.goals]) > 1:
            beside["By hypothesis"] = [grids.between(each, chance) for each in zip(*chances, strict=True)]
        if published and goal in published.goals:
            beside["Published"] = published.chances(published.plain, goal)
        heading, cells = goal if own.fixed else f"Chance that {goal}", own.chances(rows, goal)
        if len(goals) == 1:
            columns |= {heading: cells} | beside
        else:  # a column for each would be too wide
            notes = [[f"\n{name.lower()}: {cell}" for cell in others] for name, others in beside.items()]
            columns[heading] = ["".join(parts) for parts in zip(cells, *notes, strict=True)]
    if not goals:
        columns[own.final_heading] = own.finals(rows)
        if published:
            columns["Published"] = published.finals(published.plain)
    if len(goals) < 2 and rows["next_harvest"].any():
        columns[f"Harvest in {own.when(0)}{own.unit}"] = [figure(each) for each in rows["next_harvest"]]
    if len(columns) < 4 and (rows["collapsed"] >= 0.05).any():
        columns["Chance of collapse"] = own.chances(rows, "collapsed")
    notes_below = [
        standing.titled(f"A forecast of {own.forecast.years} years", own.key) + own.blend + ".",
        "Amounts are medians." * (not own.fixed),
        f"By hypothesis: the lowest and highest under {listing(each.label for each in rivals)}."
        * (len(rivals) > 1 and bool(goals)),
        "Published: the same plan at the paper's values." * bool(published),
    ]
    return grids.grid(pd.DataFrame(columns), note=" ".join(filter(None, notes_below)), rows=100)


def _folded(table: Grid) -> list[Block]:
    table = replace(table, stacked=True)
    if len(table.rows) <= _MOST_PLANS + 2:
        return [table]
    rest = replace(table, rows=table.rows[_MOST_PLANS:])
    return [replace(table, rows=table.rows[:_MOST_PLANS]), Fold(f"{len(rest.rows)} more plans", [rest])]


def section(standing: Standing, plans: dict[str, Plans]) -> list[Block]:
    """The leading forecast in full, and the others folded."""
    if not plans:
        return []
    leading = standing.leading(plans)
    drawn = [key for key in plans if key in leading[:_MOST_GROUPS] or standing.is_published(key)][
        : 2 * _MOST_GROUPS
    ]
    first, *others = plans.values()
    blocks = _forecast(standing, first, figures=True)
    if others:
        blocks.insert(0, Text(first.label, "heading"))
        blocks.append(Text("The other forecasts", "heading"))
        if across := _across(list(plans.values())):
            blocks.append(across)
    folds: list[Block] = [Fold(each.label, _forecast(standing, each, each.key in drawn)) for each in others]
    return blocks + ([Fold(f"All {len(folds)}", folds)] if len(folds) > 8 else folds)


def _across(plans: list[Plans]) -> Grid | None:
    """How far the answer depends on the hypothesis."""
    first = plans[0]
    if first.plain.empty:
        return None
    goal = first.goals[0] if first.goals else ""
    alike = [each for each in plans if each.matches(first)]
    cells = {
        each.label: each.chances(each.plain, goal) if goal else each.finals(each.plain)
        for each in alike
        if not goal or goal in each.goals
    }
    frame = pd.DataFrame(cells, first.plain.index)
    frame, by = (frame.T, "Forecast") if len(cells) > max(len(frame), 6) else (frame, "Plan")
    frame.insert(0, by, frame.index, allow_duplicates=True)
    return grids.grid(
        frame, f"{f'Chance that {goal}' if goal else first.final_heading}, by hypothesis", rows=50
    )


def _forecast(standing: Standing, plans: Plans, figures: bool) -> list[Block]:
    forecast, file = plans.forecast, standing.contents.files.get("decisions", "")
    blocks: list[Block] = [Text(forecast.warning, "warning")] if forecast.warning else []
    findings, scenarios = (
        [line for line in forecast.findings() if line != forecast.warning],
        forecast.scenarios,
    )
    note = (
        "Percentages are chances, amounts are medians over the paths, and brackets hold 95% of the paths. "
        "A stock is counted at the start of the year; collapse is a fall to 1% of its start."
    )
    if not plans.plain.empty:
        table = plans.table(plans.plain, pd.DataFrame({"Plan": plans.plain.index}))
        blocks.append(
            grids.grid(table, standing.titled("Decision table", plans.key), note=note, file=file, rows=50)
        )
    plain = tuple(f"{name} (" for name in plans.plain.index)  # these only put the table into words
    blocks.append(Bullets([line for line in findings if not line.startswith(plain)]))
    if figures:
        charts = forecast.charts()
        harvests = [chart for chart in charts if chart.name.startswith("forecast-harvest")]
        blocks += illustrated(
            standing, plans.key, [each for each in charts if not each.name.startswith("forecast-harvest")]
        )
        drawn = [] if standing.is_published(plans.key) else illustrated(standing, plans.key, harvests)
        blocks.append(Fold("The harvest in each year", [*_targets(standing, plans), *drawn]))
    rules = [(name, each.description, str(each)) for name, each in scenarios.items()]
    if figures:
        listed = grids.without_blanks(pd.DataFrame(rules, columns=["Plan", "In words", "Rules"]))
        blocks.append(Fold("The rules of each plan", [grids.grid(listed, rows=200)]))
    for name, scenario in scenarios.items():
        if scenario.grid:
            cases = plans.decisions[plans.decisions["scenario"] == name]
            rows = cases[grids.coarse(cases[list(scenario.grid)], 50)]
            cut = f"{len(rows)} of {len(cases):,} cases are shown." if len(rows) < len(cases) else ""
            table = grids.grid(
                plans.table(rows, rows[list(scenario.grid)]), note=cut, file=file, cut=bool(cut), rows=50
            )
            blocks.append(Fold(standing.titled(f"Decision table of {name}", plans.key), [table]))
    return blocks


def _targets(standing: Standing, plans: Plans) -> list[Block]:
    """The median harvest of each plan in its first years, rule by rule where it has several."""
    if plans.plain.empty:
        return []
    summary = plans.forecast.summary(standing.contents.interval, grids=False)
    summary = summary[
        summary["quantity"].str.match(r"harvest(\[|$)") & (summary["time"] < plans.forecast.start + 10)
    ]
    rows = []
    for name, plan in summary.groupby("scenario", sort=False):
        taken = {key: own for key, own in plan.groupby("quantity", sort=False) if own["median"].any()}
        for key, own in list(taken.items())[: None if len(taken) > 2 else 1]:
            amounts = {
                str(year): figure(each, 4 if plans.fixed else 3)
                for year, each in zip(own["time"], own["median"], strict=True)
            }
            rows.append({"Plan": f"{name}{str(key).removeprefix('harvest')}"} | amounts)
    caption = standing.titled(f"Median harvest{plans.unit} in the first years", plans.key)
    file = standing.contents.files.get("forecast", "")
    return [grids.grid(pd.DataFrame(rows), caption, file=file, cut=True, rows=60)] if rows else []
