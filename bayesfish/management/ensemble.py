"""The draws of one or several fits, pooled by weight, and swept over the cases of a scenario."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from bayesfish.common import limits
from bayesfish.common.console import log, progress
from bayesfish.common.errors import InputError, unknown
from bayesfish.common.wording import chance, listing
from bayesfish.dynamics.projection import Trajectory
from bayesfish.families.priors import Distribution
from bayesfish.inference.fit import Fit, Fits
from bayesfish.management import settings
from bayesfish.management.paths import Paths
from bayesfish.management.plans import is_random, remarks
from bayesfish.management.risks import Risk, Series
from bayesfish.management.rules import TIMING
from bayesfish.management.scenarios import Cases, Scenario
from bayesfish.management.sources import check_seed, doubt, opened

REPLICATES = 4_000
"""Paths of a model with everything fixed, when its future is random."""

_CHUNK = 40_000  # numbers in a state array: a few such arrays then stay in the processor's cache

type Weights = Mapping[str, float] | Sequence[float] | None


@dataclass(frozen=True)
class Chances:
    """The probability of a statement in each case, (cases, times). `times` is None for a whole horizon."""

    times: np.ndarray | None
    values: np.ndarray


def check_count(value: object, name: str, most: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
        raise InputError(f"{name} is {value!r}; give a whole number of at least 1")
    limits.within(int(value), most, name, "ask for fewer")


@contextmanager
def placed(place: str) -> Iterator[None]:
    """Put `place`, if there is one, before any refusal in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


class Ensemble:
    """Fits with their weights and starting states, to be run for `years`."""

    def __init__(
        self,
        fit: Any,
        years: int,
        weights: Weights,
        start: Mapping[str, Any] | None,
        draws: int | None,
        seed: int,
    ) -> None:
        check_count(years, "years", limits.YEARS)
        check_seed(seed)
        if draws is not None:
            check_count(draws, "draws", limits.DRAWS)
        self.years, self.draws, self.seed = int(years), draws, int(seed)
        self.fits = _fits(fit)
        self.weights = _weights(weights, list(self.fits))
        self.starts = _starts(start, list(self.fits))
        self.fits = {name: fit for name, fit in self.fits.items() if self.weights[name]}
        self.warning = doubt(self.fits)
        self.notes: list[str] = []
        self.warnings = [self.warning] if self.warning else []
        self._check_alike(equal=weights is None)
        for name, each in self.fits.items():
            if obstacle := each.model.forecast_obstacle():
                raise InputError(f"{name or 'this model'} cannot be forecast: {obstacle}")
        unfished = self.trial(Scenario())
        if len({(path.start, path.main) for _, path in unfished}) > 1:
            starts = listing(
                f"{name} in {path.start}" for name, (_, path) in zip(self.fits, unfished, strict=True)
            )
            raise InputError(f"the forecasts start {starts}; average only fits to the same data")
        self.population, first = unfished[0][0].unfished, unfished[0][1]
        self.start, self.main = first.start, first.main
        shared = [name for name in first.series if all(name in path.series for _, path in unfished)]
        if lacking := sorted({name for _, path in unfished for name in path.series} - set(shared)):
            self.notes.append(f"Not every hypothesis has {listing(lacking)}, so the average leaves it out.")
        self.quantities = shared

    def _check_alike(self, equal: bool) -> None:
        first, *others = self.fits.values()
        if not others:
            return
        if any(other.model.family != first.model.family for other in others):
            raise InputError("the fits are of different families, so they cannot be averaged; forecast each")
        if not all(other.table.frame.equals(first.table.frame) for other in others):
            self.warnings.append(
                "The averaged fits have different data; check that they are of one stock, in one unit."
            )
        shares = listing((f"{name} {chance(self.weights[name])}" for name in self.fits), 12)
        how = "equal weights, since none were given" if equal else "these weights"
        self.notes.append(f"The hypotheses are averaged with {how}: {shares}.")

    @property
    def timeline(self) -> str:
        first, end = self.start, self.start + self.years
        origin = "the start that was given" if any(self.starts.values()) else "each draw's last state"
        return (
            f"The forecast runs from {origin}, at the start of year {first}, to the start of {end}. The stock is "
            f"counted at the start of each year, before that year's harvest; harvests are those of {first} to {end - 1}."
        )

    def announce(self) -> None:
        for note in dict.fromkeys([self.timeline, *self.notes]):
            log.info(note)
        for warning in dict.fromkeys(self.warnings):
            log.warning(warning)

    def place(self, name: str) -> str:
        return f"hypothesis {name}" if len(self.fits) > 1 else ""

    def paths(self, scenario: Scenario, counts: Mapping[str, int]) -> dict[str, Paths]:
        found = {}
        for number, (name, fit) in enumerate(self.fits.items()):
            with placed(self.place(name)):
                if counts[name]:
                    seed = (self.seed, number)
                    found[name] = Paths(fit, self.starts[name], scenario, self.years, counts[name], seed)
        return found

    def trial(self, scenario: Scenario) -> list[tuple[Paths, Trajectory]]:
        """Each fit run on two draws and the first case, so that a mistake shows before any long work."""
        first = {key: values[:1] for key, values in scenario.cases().items()}
        runs = []
        for name, paths in self.paths(scenario, dict.fromkeys(self.fits, 2)).items():
            with placed(self.place(name)):
                runs.append((paths, paths.run(first, None)))
        return runs

    def share_out(self, total: int) -> dict[str, int]:
        """`total` paths among the fits, as near to their weights as whole numbers allow."""
        edges = np.rint(np.cumsum([0, *(self.weights[name] for name in self.fits)]) * total)
        return dict(zip(self.fits, map(int, np.diff(edges)), strict=True))


class Sweep:
    """One scenario of an ensemble. `rules` are all the named rules that a risk may speak of."""

    def __init__(
        self,
        ensemble: Ensemble,
        name: str,
        scenario: Scenario,
        rules: Collection[str],
        most: int | None = None,
    ) -> None:
        self.ensemble, self.name, self.scenario, self.rules = ensemble, name, scenario, rules
        with placed(f"scenario {name}"):
            scenario.check()
            for fit in ensemble.fits.values():
                settings.check(scenario, fit.model.parameters(fit.table))
            self._trials = ensemble.trial(scenario)
            self.count = min(ensemble.draws or self._natural_count(), most or limits.DRAWS)
            limits.within(
                self.count * ensemble.years, limits.CELLS, "years times draws", "ask for fewer draws"
            )
            self.members = ensemble.paths(scenario, ensemble.share_out(self.count))
        assumed, idle = remarks(scenario.rules, ensemble.population, ensemble.years)
        ensemble.notes += assumed
        ensemble.warnings += [f"In scenario {name}, {each}." for each in idle if not self._timing_is_swept]
        self._undefined: set[str] = set()

    @property
    def _timing_is_swept(self) -> bool:
        return any(self.scenario.field(key) in TIMING for key in self.scenario.grid)

    @property
    def quantities(self) -> list[str]:
        """What is reported. Only a rule that waits on something has a count of the times that it fired."""
        named = [rule for rule in self.scenario.rules if rule.name]
        waiting = [rule for rule in named if {"when_above", "after", "chance"} & set(rule.given)]
        own = [f"harvest[{rule.name}]" for rule in named] + [f"fired[{rule.name}]" for rule in waiting]
        stock = [name for name in self.ensemble.quantities if name not in ("harvest", "collapsed")]
        return list(dict.fromkeys([*stock, "harvest", *own, "collapsed"]))

    def _natural_count(self) -> int:
        sizes = [fit.draws.sizes["draw"] for fit in self.ensemble.fits.values()]
        if len(sizes) > 1:
            return max(*sizes, REPLICATES)
        paths = self._trials[0][0]
        drawn = any(
            isinstance(each, Distribution)
            for each in settings.read(self.scenario.set, paths.parameters).values()
        )
        random = paths.is_noisy or drawn or any(map(is_random, self.scenario.rules))
        return REPLICATES if sizes[0] == 1 and random else sizes[0]

    def needs(self, risks: Sequence[Risk]) -> set[str]:
        """The series that `risks` speak of. Whatever they name that is not there is refused."""
        used: set[str] = set()
        for name, (paths, path) in zip(self.ensemble.fits, self._trials, strict=True):
            with placed(self.ensemble.place(name)):
                used = used.union(*(paths.evaluate(risk, path, self.rules).used for risk in risks))
        return used

    def chunks(
        self, cases: Cases, keep: Collection[str] | None
    ) -> Iterator[tuple[np.ndarray, list[Trajectory]]]:
        """The numbers of a few cases at a time, with each fit's projection of them."""
        size = max(map(len, cases.values()), default=1)
        timings = [values for key, values in cases.items() if self.scenario.field(key) in TIMING]
        kinds = np.unique(timings, axis=1, return_inverse=True)[1].ravel() if timings else np.zeros(size)
        width = self.count * len(self.ensemble.population.classes)
        step = max(
            1, min(_CHUNK // width, 2_000_000 // (width * self.ensemble.years) if keep != set() else size)
        )
        done = 0
        with progress(f"Forecasting {self.name}", size) as show, placed(f"scenario {self.name}"):
            for kind in np.unique(kinds):
                alike = np.flatnonzero(kinds == kind)
                for numbers in np.array_split(alike, math.ceil(len(alike) / step)):
                    some = {key: values[numbers] for key, values in cases.items()}
                    yield numbers, [paths.run(some, keep) for paths in self.members.values()]
                    show(done := done + len(numbers))

    def pooled(self, parts: Sequence[np.ndarray], cases: int) -> np.ndarray:
        """Each fit's array side by side, (..., cases, paths)."""
        wide = [
            np.broadcast_to(part, (*part.shape[:-2], cases, paths.count))
            for part, paths in zip(parts, self.members.values(), strict=True)
        ]
        return wide[0] if len(wide) == 1 else np.concatenate(wide, axis=-1)

    def series(self, name: str, runs: Sequence[Trajectory], cases: int) -> np.ndarray:
        """One quantity, (times, cases, paths)."""
        return self.pooled([np.stack(np.broadcast_arrays(*run.series[name])) for run in runs], cases)

    def chances(self, risk: Risk, runs: Sequence[Trajectory], cases: int) -> Chances:
        found = [
            paths.evaluate(risk, run, self.rules)
            for paths, run in zip(self.members.values(), runs, strict=True)
        ]
        if any(each.undefined for each in found) and risk.text not in self._undefined:
            self._undefined.add(risk.text)
            log.warning(
                f"In scenario {self.name}, part of {risk.text!r} is undefined on some paths; a comparison with "
                "it counts there as false."
            )
        values = [each.value.values if isinstance(each.value, Series) else each.value[None] for each in found]
        events = self.pooled([each.reshape(len(each), *(each.shape[1:] or (1, 1))) for each in values], cases)
        shares = np.count_nonzero(events, axis=-1).T / self.count
        first = found[0].value
        return Chances(np.arange(first.first, first.last + 1) if isinstance(first, Series) else None, shares)


def _fits(given: Any) -> dict[str, Fit]:
    if isinstance(given, list | tuple):
        given = {f"fit {number}": each for number, each in enumerate(given, 1)}
    named = given if isinstance(given, Mapping) else {"": given}
    if not named:
        raise InputError("there is no fit to forecast; give at least one")
    fits = {}
    for name, each in named.items():
        if isinstance(fit := opened(each), Fits):
            raise InputError(
                f"{name} has a fit for each {fit.by}, which cannot be averaged; forecast it alone"
            )
        fits[str(name)] = fit
    return fits


def _weights(given: Weights, names: list[str]) -> dict[str, float]:
    if given is None:
        return dict.fromkeys(names, 1 / len(names))
    if hasattr(given, "items"):
        weights = {str(name): weight for name, weight in given.items()}
    elif np.ndim(given) == 1 and len(given) == len(names):
        weights = dict(zip(names, given, strict=True))
    else:
        raise InputError(f"give one weight for each of the {len(names)} fit(s), as a list or by name")
    for name in weights.keys() - set(names):
        raise InputError(f"weights: {unknown('hypothesis', name, filter(None, names))}")
    for name in names:
        if not isinstance(weights.get(name), Real) or not 0 <= weights[name] < math.inf:
            raise InputError(
                f"the weight of {name} is {weights.get(name, 'missing')}; give a number of at least 0"
            )
    if not (total := sum(weights.values())):
        raise InputError("every weight is 0; give some hypothesis a weight")
    return {name: weights[name] / total for name in names}


def _starts(given: Mapping[str, Any] | None, names: list[str]) -> dict[str, Mapping[str, Any]]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"cannot read start = {str(given)[:60]!r}; write it as in {{biomass = 142.1}}")
    if given and all(name in names and isinstance(each, Mapping | None) for name, each in given.items()):
        return {name: given.get(name) or {} for name in names}
    return dict.fromkeys(names, given or {})
