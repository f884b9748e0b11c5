"""A forecast's tables, paths, findings and figures."""

import logging
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfish.common import limits
from bayesfish.common.errors import InputError, Problems, unknown
from bayesfish.common.options import tails
from bayesfish.fitting.groups import Groups, joined, stacked
from bayesfish.fitting.sources import stamp
from bayesfish.forecasting import findings, plots, trade_offs
from bayesfish.forecasting.ensemble import Ensemble
from bayesfish.forecasting.estimates import most_paths
from bayesfish.forecasting.evaluator import Series, Value
from bayesfish.forecasting.performance import COLUMNS, Measures, Span
from bayesfish.forecasting.risks import Risk, statements
from bayesfish.forecasting.rules.scenario import Scenario
from bayesfish.forecasting.runner import Runner, alike, at_the_end, updates
from bayesfish.forecasting.storage import save
from bayesfish.parallel.attempts import attempt, hushed
from bayesfish.results.charts import Chart
from bayesfish.results.intervals import summarise
from bayesfish.results.notes import Kind, Note, of_kind, warning
from bayesfish.results.table import Results, as_html, as_text

_STATISTICS = ("mean", "median", "lower", "upper")
_LARGE = 100  # cases in a grid

type Outcomes = dict[Runner, tuple[dict[str, Value], dict[str, np.ndarray]]]


class Forecast:
    """The future under each scenario. Paths are worked out when asked for, always with the same numbers.

    `warning` is empty unless a fit behind it is unreliable.

    Notes
    -----
    N years give N + 1 year starts and N harvests. Besides the family's own quantities there are `harvest`,
    `harvest[NAME]` for each named rule, `fired[NAME]` for the times that a conditional rule has been
    applied, and `collapsed`. A path that is fished out stays in every summary, at zero.

    Future surveys are `index`, or `index[NAME]` by series, age or stage, and `biomass_estimate`. Where the
    data stated their errors, each future year takes one of the last ten at random.

    In a risk, spans include both ends and may be open, as in `biomass[:2030]`; `abundance[3][2030]` is one
    class in one year. `risk1`, `risk2` and `risk3` go around a whole yearly statement. Where one probability
    is needed from a yearly statement, the last year's is used. Under pulse timing, `mean` of biomass is the
    average in continuous time, and all else looks only at year starts. A comparison with an undefined value
    is false, with a warning.

    In `performance`, the starting stock is never scored for risk, and `risk3` runs high with few paths.
    `aav` is the sum of abs(C(y) - C(y-1)) over the sum of C(y), on the median path, which survives a
    closure. A year is `closed` if its harvest is under 1% of MSY, or nothing where there is no MSY.
    `mc_error` is by batch means. Of several fits, only the quantities that all have are reported.

    Examples
    --------
    >>> fit = bf.fit(bf.Biomass(growth="exponential", priors={"r": 0.3, "B0": 150}))
    >>> bf.forecast(fit, years=10, scenarios={"nets": bf.Harvest(rate=0.3)}).decisions()
    """

    def __init__(
        self,
        ensemble: Ensemble,
        scenarios: Mapping[str, Scenario],
        risks: list[Risk],
        grid_draws: int | None,
        limit: Risk | None = None,
        spans: Sequence[Span] = (),
    ) -> None:
        self._measures, self._scores = Measures.of(ensemble, limit, spans), dict[Runner, pd.DataFrame]()
        self._again = partial(
            Forecast, scenarios=scenarios, risks=[], grid_draws=grid_draws, limit=limit, spans=spans
        )
        self._ensemble, self._risks = ensemble, risks
        self.scenarios, self.warning = dict(scenarios), ensemble.warning
        self.fits, self.start, self.years = ensemble.fits, ensemble.start, ensemble.years
        self.weights = {name: ensemble.weights[name] for name in self.fits}
        self._rules = {rule.name: None for one in scenarios.values() for rule in one.rules if rule.name}
        self._runners, problems = list[Runner](), Problems()
        if ensemble.draws is None and any(map(updates, scenarios.values())):  # all share the same paths
            ensemble.draws = most_paths(len(ensemble.population.classes))
        for together in alike(scenarios):
            with problems.at():
                self._runners.append(runner := Runner(ensemble, together, self._rules, grid_draws))
                runner.needs(risks)
                ensemble.notes += runner.notes
        problems.refuse_if_any()
        self._measures.check(self._runners[0])
        self._runner_of = {name: runner for runner in self._runners for name in runner.names}
        self._summaries: dict[tuple[Runner, float], pd.DataFrame] = {}
        ensemble.announce()

    def summary(self, interval: float = 0.95, *, grids: bool = True) -> pd.DataFrame:
        """Each quantity by scenario and year, with a column for each key of a grid unless `grids` is false.

        The stock is that at the start of the year, and `harvest` is what was then taken during it. The mean
        of `collapsed` is the probability that the stock has by then fallen to 1% of its start.
        """
        tails(interval)
        chosen = [runner for runner in self._runners if grids or not self.scenarios[runner.names[0]].grid]
        for runner in chosen:
            if (runner, interval) not in self._summaries:
                self._summaries[runner, interval] = _summary(runner, interval)
        parts = [self._summaries[runner, interval] for runner in chosen]
        return self._table(parts, ["scenario", "time", "quantity", *_STATISTICS])

    def risk(self, *risks: str) -> pd.DataFrame:
        """The probability of each statement, by default the forecast's own, in each scenario and grid case.

        One about a yearly quantity has a row for each `time`; one about the whole forecast has a blank time.
        """
        given = statements(text for risk in risks for text in (risk if isinstance(risk, list) else [risk]))
        if not given:
            return self._risk_table(self._outcomes if self._risks else {})
        return self._risk_table({one: one.outcomes(one.cases, given, False) for one in self._runners})

    def decisions(self) -> pd.DataFrame:
        """A row for each scenario or grid case: the probability of each risk, and what it leads to.

        Harvests and stocks are medians over the paths, and `mean_` is the average over the years of a path.
        `final_lower` and `final_upper` bound 95% of final stocks; `collapsed` is a probability, and
        `fired[NAME]` the mean number of times that a rule with a trigger is applied.
        """
        return self._decisions.copy()

    def performance(self, *, hypotheses: bool = True, large_grids: bool = True) -> Results:
        """ICES risks, yield, its variation, time in the Kobe green and closures, with Monte Carlo errors.

        There is a row for each scenario or grid case, span of years and measure; `bf.plot` draws their
        trade-offs. Of several fits, each follows their `average` unless `hypotheses` is false. Without
        `large_grids`, those of over 100 cases are left out.
        """
        chosen = [runner for runner in self._runners if large_grids or runner.scenario.size <= _LARGE]
        for runner in chosen:
            if runner not in self._scores:
                self._scores[runner] = self._measures.table(runner)
        keys = dict.fromkeys(key for runner in chosen for key in self.scenarios[runner.names[0]].grid)
        table = self._table([self._scores[runner] for runner in chosen], ["scenario", *keys, *COLUMNS])
        charts = trade_offs.charts(table, self.scenarios, self._ensemble.unit("harvest"))
        notes = [*of_kind(self._ensemble.notes, Kind.FAILURE, Kind.WARNING), *self._measures.notes()]
        if trade_offs.is_skewed(table.iloc[:0] if table.empty else trade_offs.by_span(table)[-1]):
            notes.append(warning("A few paths with very large stocks own the mean yield; read its median."))
        if hypotheses and self._singly:
            tables = {"average": table}
            for name, own in self._singly.items():
                if isinstance(own, InputError):
                    notes.append(warning(f"{name} cannot be scored by itself: {own}"))
                else:
                    label = f"{name} alone" if name == "average" else name
                    tables[label] = own.performance(large_grids=large_grids)
                    notes += [Note(n.kind, f"{name}: {n}") for n in tables[label].findings if n not in notes]
            table = stacked(tables, "hypothesis")
        results = Results.of(table, list(dict.fromkeys(notes)), charts)
        results.attrs["stamp"] = stamp(list(self.fits.values()))
        return results

    @cached_property
    def _singly(self) -> dict[str, "Forecast | InputError"]:
        """Each hypothesis on paths of its own, since its share of the average's may be few or none."""
        with hushed(logging.ERROR):
            makers = self._ensemble.singly().items()
            return {name: attempt(lambda: self._again(make())) for name, make in makers}  # noqa: B023

    @cached_property
    def _outcomes(self) -> Outcomes:
        """One pass over the cases, for the tables of both risks and decisions."""
        return {runner: runner.outcomes(runner.cases, self._risks) for runner in self._runners}

    def _work_out(self, interval: float) -> None:
        """All that a study's tables need, from one projection of each case."""
        outcomes = {}
        for runner in self._runners:
            scored, plain = runner.scenario.size <= _LARGE, not self.scenarios[runner.names[0]].grid
            series = runner.needs(self._risks) | (self._measures.needs(runner) if scored else set())
            with (
                runner.keeping(series.union(runner.quantities if plain else ())) if scored else nullcontext()
            ):
                outcomes[runner] = runner.outcomes(runner.cases, self._risks)
                if scored:
                    self._scores[runner] = self._measures.table(runner)
                if plain:
                    self._summaries[runner, interval] = _summary(runner, interval)
        self._outcomes = outcomes

    def _risk_table(self, outcomes: Outcomes) -> pd.DataFrame:
        parts = []
        for runner, (probabilities, _) in outcomes.items():
            for text, value in probabilities.items():
                shares = value.values.T if isinstance(value, Series) else value[:, None]
                case, year = (index.ravel() for index in np.indices(shares.shape))
                times = value.first + year if isinstance(value, Series) else [None] * len(year)
                own = {"risk": text, "time": pd.array(times, "Int64"), "probability": shares.ravel()}
                parts.append(pd.DataFrame(runner.labels(case) | own))
        return self._table(parts, ["scenario", "risk", "time", "probability"])

    @cached_property
    def _decisions(self) -> pd.DataFrame:
        parts, headings = [], dict[str, str]()
        for runner, (probabilities, columns) in self._outcomes.items():
            last = dict(at_the_end(*pair) for pair in probabilities.items())
            headings |= zip(last, probabilities, strict=True)
            cases = np.arange(runner.scenario.size * len(runner.names))
            parts.append(pd.DataFrame(runner.labels(cases) | last | columns))
        keys = dict.fromkeys(key for scenario in self.scenarios.values() for key in scenario.grid)
        decisions = self._table(parts, ["scenario", *keys])
        decisions.attrs.update(risks=headings, stock=self._ensemble.main)
        return decisions

    def _table(self, parts: Sequence[pd.DataFrame], first: Sequence[str]) -> pd.DataFrame:
        frame = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=first)
        if len(self._runners) < len(self.scenarios):  # those that ran together return to the order given
            place = {name: number for number, name in enumerate(self.scenarios)}
            frame = frame.iloc[np.argsort(frame["scenario"].map(place), kind="stable")].reset_index(drop=True)
        if (columns := [*first, *(name for name in frame if name not in first)]) != list(frame):
            frame = frame[columns]
        return frame.assign(warning=self.warning) if self.warning else frame

    def _alone(self, name: str) -> Runner:
        if len((runner := self._runner_of[name]).names) == 1:
            return runner
        return Runner(self._ensemble, {name: self.scenarios[name]}, self._rules)

    def paths(self, scenario: str | None = None) -> xr.Dataset:
        """Every quantity of `scenario` by time and draw, after a dimension for each key of its grid.

        Nothing is harvested at the last time, so harvests are blank there.
        """
        if scenario is None and len(self.scenarios) == 1:
            scenario = next(iter(self.scenarios))
        if scenario not in self.scenarios:
            raise InputError(unknown("scenario", scenario, self.scenarios))
        runner = self._alone(scenario)
        grid, names = runner.scenario.grid, runner.quantities
        shape = (runner.scenario.size, self.years + 1, runner.count)
        cure = "use the summary, or forecast fewer cases or draws"
        limits.within(math.prod(shape) * len(names), limits.CELLS, "numbers in the paths", cure)
        paths = {name: np.full(shape, np.nan) for name in names}
        for numbers, runs in runner.chunks(runner.cases, names):
            for name in names:
                values = runner.series(name, runs, len(numbers))
                paths[name][numbers, : len(values)] = values.swapaxes(0, 1)
        coords: dict[str, Any] = {key: list(values) for key, values in grid.items()}
        coords["time"] = self.start + np.arange(self.years + 1)
        if len(self.fits) > 1:
            counts = [draws.count for draws in runner.draws.values()]
            coords["hypothesis"] = "draw", np.repeat(list(runner.draws), counts)
        sizes = [*map(len, grid.values()), *shape[1:]]
        variables = {name: ([*grid, "time", "draw"], values.reshape(sizes)) for name, values in paths.items()}
        return xr.Dataset(variables, coords, {"warning": self.warning} if self.warning else {})

    def findings(self, *, brief: bool = False) -> list[Note]:
        """What each scenario leads to, in plain sentences, then the warnings and what was assumed."""
        rows = dict(list(self.decisions().groupby("scenario")))
        results = [
            findings.finding(name, scenario, self._runner_of[name], rows[name], brief)
            for name, scenario in self.scenarios.items()
        ]
        notes = self._ensemble.notes
        failures, warnings = of_kind(notes, Kind.FAILURE), of_kind(notes, Kind.WARNING)
        return list(dict.fromkeys([*failures, *results, *warnings, *notes]))

    def charts(self) -> list[Chart]:
        """Fans of the stock and the harvest by scenario, and the risks through time and over each grid."""
        runners = {name: self._runner_of[name] for name in self.scenarios}
        return plots.charts(self._ensemble, runners, self._risks, self.risk(), self._decisions)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write netCDF: the paths of the scenarios that have no grid, and a group for each table."""
        save({"": self._contents()}, path)

    def _contents(self) -> dict[str, Any]:
        plain = {name: self.paths(name) for name, scenario in self.scenarios.items() if not scenario.grid}
        tables = {"summary": self.summary(), "risk": self.risk(), "decisions": self.decisions()}
        about = {"timeline": self._ensemble.timeline, "seed": self._ensemble.seed, "warning": self.warning}
        scenarios = "\n".join(f"{name}: {scenario}" for name, scenario in self.scenarios.items())
        return {"paths": plain, "tables": tables, "about": about | {"scenarios": scenarios}}

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        table = self.decisions().drop(columns="warning", errors="ignore")
        return [*self.findings(), self._ensemble.timeline], table

    def __repr__(self) -> str:
        return as_text(*self._shown())

    def _repr_html_(self) -> str:
        return as_html(*self._shown())


def _summary(runner: Runner, interval: float) -> pd.DataFrame:
    ensemble, quantities, parts = runner.ensemble, runner.quantities, []
    rows = runner.scenario.size * len(runner.names) * len(quantities) * (ensemble.years + 1)
    limits.within(rows, 5 * limits.ROWS, "rows of summary", "use the decision table, or a smaller grid")
    for numbers, runs in runner.chunks(runner.cases, quantities):
        for order, quantity in enumerate(quantities):
            statistics = summarise(runner.series(quantity, runs, len(numbers)), interval)
            year, case = np.indices(statistics["mean"].shape)
            place = {"case": numbers[case], "order": np.full_like(year, order), "time": ensemble.start + year}
            parts.append(place | {key: statistics[key] for key in _STATISTICS})
    frame = pd.DataFrame({key: np.concatenate([part[key].ravel() for part in parts]) for key in parts[0]})
    frame = frame.sort_values(["case", "order", "time"], ignore_index=True)
    frame["quantity"] = np.array(quantities, dtype=object)[frame.pop("order")]
    labels = runner.labels(frame.pop("case").to_numpy())
    return frame.assign(**labels)


class GroupedForecast(Mapping[str, Forecast]):
    """A Forecast for each group, whose tables are also given together."""

    def __init__(self, groups: Groups[Forecast]) -> None:
        self._groups = groups
        self.warning = " ".join(f"{group}: {own.warning}" for group, own in self.items() if own.warning)

    def __getitem__(self, group: str) -> Forecast:
        return self._groups.results[group]

    def __iter__(self) -> Iterator[str]:
        return iter(self._groups.results)

    def __len__(self) -> int:
        return len(self._groups.results)

    def summary(self, interval: float = 0.95, *, grids: bool = True) -> pd.DataFrame:
        return self._groups.table(lambda own: own.summary(interval, grids=grids))

    def risk(self, *risks: str) -> pd.DataFrame:
        return self._groups.table(lambda own: own.risk(*risks))

    def decisions(self) -> pd.DataFrame:
        return self._groups.table(Forecast.decisions)

    def performance(self, *, hypotheses: bool = True, large_grids: bool = True) -> Results:
        own = {
            group: self[group].performance(hypotheses=hypotheses, large_grids=large_grids) for group in self
        }
        results: Results = joined(Groups(own, self._groups.refused, self._groups.fits), status=True)
        return results

    def findings(self, *, brief: bool = False) -> list[Note]:
        return self._groups.findings(lambda own: own.findings(brief=brief))

    def charts(self) -> list[Chart]:
        return self._groups.charts(Forecast.charts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write netCDF, with each group's forecast in a group of the file."""
        save({group: own._contents() for group, own in self.items()}, path)

    def __repr__(self) -> str:
        return as_text((), self.decisions())

    def _repr_html_(self) -> str:
        return as_html((), self.decisions())
