"""Runs scenarios on an ensemble, a few cases at a time, with common random numbers for all of them."""

import math
import re
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from bayesfish.common import limits
from bayesfish.common.console import progress
from bayesfish.common.errors import InputError, placed
from bayesfish.common.formatting import listing
from bayesfish.dynamics.population import Population
from bayesfish.forecasting.draws import PathDraws
from bayesfish.forecasting.ensemble import Ensemble, year
from bayesfish.forecasting.estimates import most_paths
from bayesfish.forecasting.evaluator import RiskEvaluator, Series, Value
from bayesfish.forecasting.loop import Trajectory, project, stacked
from bayesfish.forecasting.risks import Risk, ices_risk
from bayesfish.forecasting.rules import overrides
from bayesfish.forecasting.rules.harvest import MEASURES, TIMING, YEARLY
from bayesfish.forecasting.rules.scenario import Cases, Scenario
from bayesfish.forecasting.rules.schedule import Schedule, is_random, remarks
from bayesfish.forecasting.surveys import TOTAL
from bayesfish.priors.parse import Distribution
from bayesfish.results.intervals import summarise
from bayesfish.results.notes import Kind, Note, warning

REPLICATES = 4_000
"""Paths of a model with everything fixed, when its future is random."""

_CHUNK = 64_000  # numbers in a state array: a few such arrays then stay in the processor's cache
_KEPT = 10_000_000  # numbers
_ONE_PATH = (
    "There is one path, so a future survey is shown without its error; to see that, ask for more draws."
)


class Runner:
    """One scenario with the cases of its grid, or several that are `alike` and are a case each.

    `rules` are all the named rules that a risk may speak of; `grid_draws` is the most paths of a large grid.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        scenarios: Mapping[str, Scenario],
        rules: Collection[str],
        grid_draws: int | None = None,
    ) -> None:
        self.ensemble, self.names, self.rules = ensemble, list(scenarios), rules
        self.name = listing(self.names, 3)
        self.scenario, self.cases = _merged(list(scenarios.values()))
        with placed(f"scenario {self.name}"):
            self.scenario.check()
            for parameters in ensemble.parameters.values():
                overrides.check(self.scenario, parameters)
            self._kept: dict[object, Trajectory] = {}
            self._shared: set[str] | None = None
            natural = self._try()
            if updates(self.scenario):
                natural = min(natural, most_paths(len(ensemble.population.classes)))
            most = grid_draws if grid_draws and self.scenario.size > 100 else limits.DRAWS
            self.count = min(ensemble.draws or natural, most)
            numbers = self.count * ensemble.years * len(self.quantities)
            limits.within(numbers, limits.CELLS, "numbers in one case's paths", "ask for fewer draws")
            self._prepare(ensemble.share_out(self.count))

    def _prepare(self, counts: Mapping[str, int]) -> None:
        """Lay out each hypothesis's draws, first-year stock and schedules on so many paths."""
        ensemble, scenario = self.ensemble, self.scenario
        self.draws: dict[str, PathDraws] = {}
        self.populations, self._schedules = {}, defaultdict[str, list[Schedule]](list)
        for name, count in counts.items():
            with ensemble.placed(name):
                draws, population = (self._as_set if scenario.set else ensemble.laid_out)(name, count)
                self.draws[name], self.populations[name] = draws, population
                for number, rule in enumerate(scenario.rules, 1):
                    with placed(f"rule {rule.name or number}" if len(scenario.rules) > 1 else ""):
                        stream = partial(ensemble.stream, name, number)
                        schedule = Schedule(rule, population, ensemble.years, draws.count, stream)
                        schedule.check_timing(scenario.swept(number - 1, scenario.cases()))
                    self._schedules[name].append(schedule)

    def _as_set(self, name: str, count: int) -> tuple[PathDraws, Population]:
        """One hypothesis's draws and first stock, with the parameters that the scenario sets."""
        ensemble, draws = self.ensemble, PathDraws(self.ensemble.fits[name], count)
        for element, setting in overrides.read(self.scenario.set, ensemble.parameters[name]).items():
            levels = ensemble.stream(name, 0, zlib.crc32(element.encode())).random((1, count))
            overrides.apply(draws, ensemble.parameters[name], element, setting, levels)
        return draws, ensemble.begun(name, draws.copy())

    def _try(self) -> int:
        """Run two paths and two cases, so that a mistake shows early. Gives the default number of paths."""
        ensemble, scenario = self.ensemble, self.scenario
        ends = {
            key: np.array([values[0]] * 2 if scenario.field(key) in TIMING else [min(values), max(values)])
            for key, values in scenario.grid.items()
        }
        self._prepare(dict.fromkeys(ensemble.fits, 2))
        self._trials, years = {}, 1 if _begins_as_it_goes_on(scenario) else ensemble.years
        for name, draws in self.draws.items():
            with ensemble.placed(name):
                self._trials[name] = draws, self._project(name, ends, None, years).padded(ensemble.years)
        sizes = [fit.draws.sizes["draw"] for fit in ensemble.fits.values()]
        if len(sizes) > 1:
            return max(*sizes, REPLICATES)
        settings = overrides.read(scenario.set, ensemble.parameters[name]).values()
        drawn = any(isinstance(setting, Distribution) for setting in settings)
        random = self._trials[name][1].is_random or (years == 1 and ensemble.is_random)
        random = random or drawn or any(map(is_random, scenario.rules))
        return REPLICATES if sizes[0] == 1 and random else sizes[0]

    def _project(self, name: str, cases: Cases, keep: Collection[str] | None, years: int = 0) -> Trajectory:
        """One hypothesis's projection of `cases`, which share their timing."""
        ensemble, scenario, draws = self.ensemble, self.scenario, self.draws[name].copy()
        for key in (key for key in scenario.grid if scenario.field(key) == "set"):
            parameter, places = overrides.elements(key.removeprefix("set."), ensemble.parameters[name])
            draws.change(parameter.name, places, cases[key][:, None])
        rules = [schedule.rule(scenario.swept(n, cases)) for n, schedule in enumerate(self._schedules[name])]
        counted = any(rule.survey_cv is not None for rule in scenario.rules)
        setting = ensemble.setting(name, draws, max(map(len, cases.values()), default=1), counted)
        stock, rng = ensemble.stock(name, draws), ensemble.stream(name)
        trajectory = project(stock, rules, years or ensemble.years, rng, keep, setting)
        for unused in sorted(draws.changed.keys() - draws.read) if keep is None else ():
            raise InputError(
                f"set {unused}: the forecast does not use it, so nothing would change; set another "
                "parameter, or give `start` for the first year's stock"
            )
        return trajectory

    def _run(self, name: str, cases: Cases, keep: Collection[str]) -> Trajectory:
        """`_project`, but kept for the next table if `keeping`, or if a particle filter took long over it."""
        shared = self._shared is not None and self._shared.issuperset(keep)
        if not (shared or updates(self.scenario)):
            return self._project(name, cases, keep)
        key = (name, *((key, *values.tolist()) for key, values in cases.items()))
        if (trajectory := self._kept.get(key)) is None:
            trajectory = self._project(name, cases, None if updates(self.scenario) else self._shared)
            held = len(self._kept) * self.count * self.ensemble.years * len(trajectory.series)
            if shared or held < _KEPT:
                self._kept[key] = trajectory
        return trajectory

    @contextmanager
    def keeping(self, series: Collection[str]) -> Iterator[None]:
        """Within this block, one projection serves every table that needs only these `series`."""
        numbers = self.scenario.size * len(self.names) * self.count * self.ensemble.years * len(series)
        self._shared = set(series) if numbers < 2 * _KEPT else None
        try:
            yield
        finally:
            self._shared = None
            if not updates(self.scenario):
                self._kept.clear()

    @property
    def notes(self) -> list[Note]:
        """What was assumed about the rules, and which of them can have no effect."""
        scenario, where = self.scenario, f"In scenario {self.name}"
        assumed, idle = remarks(scenario.rules, self.ensemble.population, self.ensemble.years)
        if self.count == 1 and self.ensemble.surveys:
            assumed.append(_ONE_PATH)
        for key in scenario.grid:
            if (count := len(scenario.owners(key))) > 1:
                assumed += [f"{where}, {key} takes the same value in all {count} rules that it belongs to."]
            if scenario.field(key) in TIMING:
                idle = []
        return [Note(Kind.REMARK, text) for text in assumed] + [warning(f"{where}, {why}.") for why in idle]

    @property
    def quantities(self) -> list[str]:
        """What is reported. Only a rule that waits on something has a count of the times that it fired."""
        named = [rule for rule in self.scenario.rules if rule.name]
        waiting = [rule for rule in named if {"when_above", "after", "chance"} & set(rule.given)]
        own = [f"harvest[{rule.name}]" for rule in named] + [f"fired[{rule.name}]" for rule in waiting]
        shared = self.ensemble.quantities
        population, nothing = self.ensemble.population, np.zeros((1, 1))
        rates = [
            *population.exploitation(nothing),
            *population.fishing_status(nothing),
            *self.ensemble.surveys,
        ]
        rates = [name for name in rates if name in shared]
        if not self.ensemble.surveys and all(
            len(run.series.get(TOTAL, ())) > run.years for _, run in self._trials.values()
        ):
            rates.append(TOTAL)
        stock = [name for name in shared if name not in ("harvest", "collapsed", *rates)]
        return list(dict.fromkeys([*stock, "harvest", *own, "collapsed", *rates]))

    def labels(self, numbers: np.ndarray) -> dict[str, np.ndarray | str]:
        """The columns that say which scenario and grid values these cases are."""
        if len(self.names) > 1:
            return {"scenario": np.array(self.names, dtype=object)[numbers]}
        return {"scenario": self.names[0], **{key: values[numbers] for key, values in self.cases.items()}}

    def needs(self, risks: Sequence[Risk]) -> set[str]:
        """The series that `risks` speak of. Whatever they name that is not there is refused."""
        used: set[str] = set()
        for name, (draws, path) in self._trials.items():
            with self.ensemble.placed(name):
                for risk in risks:
                    judged = RiskEvaluator(risk, draws, path, self.rules)
                    used |= judged.used
                    if risk.ices:
                        judged.scored()
        if self.count == 1 and not used.isdisjoint(self.ensemble.surveys):
            self.ensemble.warn(_ONE_PATH)
        return used

    def chunks(self, cases: Cases, keep: Collection[str]) -> Iterator[tuple[np.ndarray, list[Trajectory]]]:
        """The numbers of a few cases at a time, with each hypothesis's projection of them."""
        size = max(map(len, cases.values()), default=1)
        timings = [values for key, values in cases.items() if self.scenario.field(key) in TIMING]
        kinds = np.unique(timings, axis=1, return_inverse=True)[1].ravel() if timings else np.zeros(size)
        width = self.count * len(self.ensemble.population.classes)
        step = max(1, min(_CHUNK, 50 * _CHUNK // self.ensemble.years) // width)
        step, done = 1 if updates(self.scenario) else step, 0
        with progress(f"Forecasting {self.name}", size) as show, placed(f"scenario {self.name}"):
            for kind in np.unique(kinds):
                same_timing = np.flatnonzero(kinds == kind)
                for numbers in np.array_split(same_timing, math.ceil(len(same_timing) / step)):
                    some = {key: values[numbers] for key, values in cases.items()}
                    yield numbers, [self._run(name, some, keep) for name in self.draws]
                    show(done := done + len(numbers))

    def pooled(self, parts: Sequence[np.ndarray], cases: int) -> np.ndarray:
        """Each hypothesis's array side by side, (..., cases, paths)."""
        wide = [
            np.broadcast_to(part, (*part.shape[:-2], cases, draws.count))
            for part, draws in zip(parts, self.draws.values(), strict=True)
        ]
        return wide[0] if len(wide) == 1 else np.concatenate(wide, axis=-1)

    def series(self, name: str, runs: Sequence[Trajectory], cases: int) -> np.ndarray:
        """One quantity, (times, cases, paths)."""
        return self.pooled([stacked(run.series[name]) for run in runs], cases)

    def outcomes(
        self, cases: Cases, risks: Sequence[Risk], statistics: bool = True
    ) -> tuple[dict[str, Value], dict[str, np.ndarray]]:
        """By case: the probability of each statement, yearly if it is, and the performance statistics."""
        order, firsts = [], dict[str, int | None]()
        probabilities, columns = (defaultdict[str, list[np.ndarray]](list) for _ in range(2))
        for numbers, runs in self.chunks(cases, self.needs(risks)):
            order.append(numbers)
            for risk in risks:
                firsts[risk.text], shares = self._probability(risk, runs, len(numbers))
                probabilities[risk.text].append(shares)
            for key, values in self._statistics(runs, len(numbers)).items() if statistics else ():
                columns[key].append(values)
        back, by_risk = np.argsort(np.concatenate(order)), dict[str, Value]()
        for text, first in firsts.items():
            shares = np.concatenate(probabilities[text], axis=1)[:, back]
            by_risk[text] = shares[0] if first is None else Series(first, shares)
        return by_risk, {key: np.concatenate(parts)[back] for key, parts in columns.items()}

    def _probability(self, risk: Risk, runs: list[Trajectory], cases: int) -> tuple[int | None, np.ndarray]:
        """The first year of a yearly statement, and the share of paths on which it holds: (times, cases)."""
        first, events = self.events(risk, runs, cases, bool(risk.ices))
        if risk.ices:
            return None, ices_risk(risk.ices, events).mean(axis=-1)[None]
        return first, np.count_nonzero(events, axis=-1) / self.count

    def events(
        self, risk: Risk, runs: Sequence[Trajectory], cases: int, scored: bool = False
    ) -> tuple[int | None, np.ndarray]:
        """A statement's first year, if it is yearly, and where it holds: (times, cases, paths)."""
        pairs = zip(self.draws.values(), runs, strict=True)
        judged = [RiskEvaluator(risk, draws, run, self.rules) for draws, run in pairs]
        gap = f"Part of {risk.text!r} is undefined on some paths, where a comparison with it counts as false."
        if any(part.undefined for part in judged):
            self.ensemble.warn(gap)
        found = [part.scored() if scored else part.value for part in judged]
        values = [value.values if isinstance(value, Series) else value[None] for value in found]
        events = self.pooled([part.reshape(len(part), *(part.shape[1:] or (1, 1))) for part in values], cases)
        return found[0].first if isinstance(found[0], Series) else None, events

    def _statistics(self, runs: Sequence[Trajectory], cases: int) -> dict[str, np.ndarray]:
        """Amounts are medians over the paths, since a few runaway paths would own a mean."""
        paths = {key: self.pooled([run.outcome[key] for run in runs], cases) for key in runs[0].outcome}
        main, final = self.ensemble.main, summarise(paths.pop("final"), 0.95)
        amounts = {"next_harvest": "next_harvest", "mean_harvest": "mean_harvest", f"mean_{main}": "mean"}
        columns = {column: summarise(paths.pop(key), 0.95)["median"] for column, key in amounts.items()}
        columns |= {
            f"final_{main}": final["median"],
            "final_lower": final["lower"],
            "final_upper": final["upper"],
        }
        return columns | {key: counts.mean(axis=-1) for key, counts in paths.items()}


def updates(scenario: Scenario) -> bool:
    """Whether any of its rules acts on a posterior that is updated."""
    return any(rule.estimate == "posterior" for rule in scenario.rules)


def _begins_as_it_goes_on(scenario: Scenario) -> bool:
    """Whether its first year uses all that it says, so that a trial of that year finds any mistake."""
    swept = {scenario.field(key) for key in scenario.grid}
    return not (scenario.set or swept & {"set", "first_year"}) and not any(
        key == "first_year" or isinstance(value, tuple) or callable(value)
        for rule in scenario.rules
        for key, value in rule.given.items()
        if key in (*YEARLY, *TIMING)
    )


def at_the_end(text: str, probability: Value) -> tuple[str, np.ndarray]:
    """A statement and its one probability in each case. A yearly one is judged in its last year."""
    if isinstance(probability, Series):
        return f"{text} in {year(probability.last)}", probability.values[-1]
    return text, probability


def alike(scenarios: Mapping[str, Scenario]) -> list[dict[str, Scenario]]:
    """The scenarios in sets that differ only in their amounts, and so can be run together."""
    sets = defaultdict[object, dict[str, Scenario]](dict)
    for name, scenario in scenarios.items():
        amounts = _amounts(scenario)
        ambiguous = any(re.fullmatch(r"rule\d+", rule.name or "") for rule in scenario.rules)
        form = [
            {key: None if f"rule{number}.{key}" in amounts else value for key, value in rule.given.items()}
            for number, rule in enumerate(scenario.rules, 1)
        ]
        alone = scenario.grid or not amounts or ambiguous or updates(scenario)
        sets[name if alone else (repr(form), repr(scenario.set))][name] = scenario
    return list(sets.values())


def _merged(scenarios: Sequence[Scenario]) -> tuple[Scenario, Cases]:
    first = scenarios[0]
    if len(scenarios) == 1:
        return first, first.cases()
    amounts = list(map(_amounts, scenarios))
    cases = {key: np.array([own[key] for own in amounts]) for key in amounts[0]}
    return Scenario(first.rules, first.set, {key: [values.max()] for key, values in cases.items()}), cases


def _amounts(scenario: Scenario) -> dict[str, float]:
    """Each amount or trigger that is a plain number, by its key in a grid."""
    return {
        f"rule{number}.{key}": value
        for number, rule in enumerate(scenario.rules, 1)
        for key, value in rule.given.items()
        if key in (*MEASURES, "when_above", "multiplier") and isinstance(value, float)
    }
