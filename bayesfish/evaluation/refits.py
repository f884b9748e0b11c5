"""A fit made again without some of its observations."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesfish.common.errors import InputError
from bayesfish.engine.density import Density
from bayesfish.engine.samplers import schedule
from bayesfish.engine.samplers.reparameterise import Reparameterisation, Sample
from bayesfish.fitting.arrays import pooled
from bayesfish.fitting.posterior import Evaluator, sample_of
from bayesfish.fitting.result import Fit
from bayesfish.model.base import Model
from bayesfish.model.parameters import Parameter, Priors, choose_priors
from bayesfish.priors.parse import Distribution, Fixed, is_pooled
from bayesfish.results.notes import Note
from bayesfish.tables.table import Table

LEAST_YEARS = 5  # of observations that a peel must keep


def unrounded(fit: Fit, name: str) -> np.ndarray:
    """A parameter's draws, with a whole number at the middle of the stretch that was sampled for it."""
    return fit.element(name) + 0.5 * (name in fit.settings.get("whole", ()))


def posterior_sample(fit: Fit, density: Density) -> Sample:
    """A fit's draws as a sample of `density`."""
    return sample_of(fit.draws, density, fit.settings.get("whole", ()))


def stored_log_likelihood(fit: Fit) -> np.ndarray:
    """(units, draws)."""
    return pooled(fit._whole.groups["log_likelihood"])["observations"].to_numpy()


@dataclass(frozen=True)
class Start:
    """Draws from which another density of the same `layout` can be sampled."""

    sample: Sample
    layout: object


def _layout(density: Density) -> object:
    return list(density.names), [latent.variable.name for latent in density.latent], density.size


@dataclass(frozen=True)
class Peel:
    """A fit to the data up to `year`. Its states run on through the later years' known removals."""

    year: int
    evaluator: Evaluator
    points: np.ndarray
    reparam: Reparameterisation
    failures: tuple[Note, ...] = ()
    peaks: int = 1

    def start(self) -> Start | None:
        """For a later peel, if this one converged on a single peak."""
        density = self.evaluator.density
        if self.failures or self.peaks > 1 or density.imputed or not density.size:
            return None
        return Start(density.sample_at(self.points, self.reparam), _layout(density))

    @cached_property
    def draws(self) -> xr.Dataset:
        return self.evaluator.draws(self.points, self.reparam)

    def log_likelihood(self, year: int) -> np.ndarray:
        """Of one year's observations, under each draw."""
        terms = self.evaluator.log_likelihood(self.points, self.reparam, future=True)
        return np.asarray(terms[list(self.evaluator.unit_labels).index(year)])


def given_priors(model: Model, priors: Priors, parameters: Sequence[Parameter]) -> Priors:
    """Those of a fit's `priors` that the user gave, or that pool it, for the `parameters` of a refit."""
    names = {name for parameter in parameters for name in parameter.elements}
    # Not `was_given`, which a family may widen to priors that it made from an option and the whole table.
    given = {name for name in names if {name, name.partition("[")[0]} & model.priors.keys()}
    return {
        name: prior for name, prior in priors.items() if name in given or (name in names and is_pooled(prior))
    }


class Refits:
    """Refits of one fit. Each has half its draws, and one try fewer.

    Those `for_medians` have a quarter of its draws, which is enough for a median but not for a tail.
    """

    def __init__(self, fit: Fit, seed: int, for_medians: bool = False) -> None:
        self.fit, self.seed, self.for_medians = fit, seed, for_medians

    @cached_property
    def evaluator(self) -> Evaluator:
        return self._evaluator(self.fit.table, self.fit.priors)

    @cached_property
    def posterior(self) -> Sample:
        return posterior_sample(self.fit, self.evaluator.density)

    def without(self, unit: int) -> tuple[np.ndarray, bool]:
        """The log likelihood of `unit` under draws made without it, and whether those draws converged."""
        fit, evaluator = self.fit, self.evaluator
        position = list(evaluator.unit_labels).index(unit)
        if fit.model.left_out_log_likelihood(fit.table, fit.draws.isel(draw=[0])) is None:
            held_out = evaluator.holding_out(np.array([unit]))
            evaluator = evaluator.imputing(held_out)
            warm = None if evaluator.density.imputed else self.posterior
            run = self._sample(evaluator.density, unit, held_out=held_out, warm=warm, rough=True)
            return evaluator.log_likelihood(run.points, run.reparam)[position], not run.failures
        # Its neighbours' terms use the observation too, so it must leave the table itself.
        refit = self._evaluator(self._blanked(fit.model.units_left_out(fit.table)[1] == unit), fit.priors)
        run = self._sample(refit.density, unit, warm=posterior_sample(fit, refit.density), rough=True)
        terms = fit.model.left_out_log_likelihood(fit.table, refit.draws(run.points, run.reparam))
        return evaluator.summed_by_unit(np.asarray(terms))[position], not run.failures

    def peel(
        self, year: int, constrained: bool = False, earlier: Start | None = None, late: Sequence[str] = ()
    ) -> Peel:
        """The fit as made at the end of `year`: no later observation reaches it, even as a start.

        If `constrained`, it is also told that the later removals were there to be taken. The `start` of an
        `earlier` peel spares it the pilot run, which is most of its time. `late` columns end a year sooner.
        """
        model = self.fit.model.as_of(year)
        graph = model.graph(self.fit.table, self._priors_until(model, year), last_known=year)
        evaluator = Evaluator(model, Density(graph))
        later = evaluator.unit_labels[evaluator.unit_labels > year]
        held_out = evaluator.holding_out(later, np.inf if constrained else year)
        for role, seen in graph.observed.items():
            held_out.observations[role][seen.cells["column"].isin(late) & (evaluator.units[role] == year)] = (
                True
            )
        evaluator = evaluator.imputing(held_out)
        if not evaluator.density.size:
            return Peel(year, evaluator, np.zeros((1, 0)), evaluator.density.plain)
        warm = earlier.sample if earlier and earlier.layout == _layout(evaluator.density) else None
        run = self._sample(evaluator.density, year, held_out=held_out, warm=warm)
        if warm is not None and run.failures:
            run = self._sample(evaluator.density, year, held_out=held_out)
        return Peel(year, evaluator, run.points, run.reparam, run.failures, run.peaks)

    def _priors_until(self, model: Model, year: int) -> Priors:
        """Default priors scaled to the years kept. One for something seen only later bears on nothing."""
        table = self.fit.table
        earlier = table.take(model.units_left_out(table)[1] <= year)
        with suppress(InputError):  # as when an option names a later year
            earlier = model.tidy(earlier)
        rebuilt: Priors = {}
        with suppress(InputError):
            rebuilt = self._chosen(model.parameters(earlier))
        if not rebuilt or any(isinstance(rebuilt.get(name), Fixed) for name in self.fit.free):
            # Only the later removals give the stock a scale, and a peel is told of those.
            rebuilt = self._chosen(model.parameters(self._blanked(model.units_left_out(table)[1] > year)))
        return {
            name: rebuilt[name]
            if isinstance(rebuilt.get(name), Distribution)
            else self.fit.priors.get(name, prior)
            for name, prior in self._chosen(model.parameters(table)).items()
        }

    def _blanked(self, rows: np.ndarray) -> Table:
        """The table without the observations in `rows`."""
        table, observed = self.fit.table, self.evaluator.density.graph.observed
        columns = {column for seen in observed.values() for column in seen.cells["column"]}
        return table.with_columns({column: np.where(rows, np.nan, table[column]) for column in columns})

    def _chosen(self, parameters: Sequence[Parameter]) -> Priors:
        return choose_priors(parameters, given_priors(self.fit.model, self.fit.priors, parameters))

    def _evaluator(self, table: Table, priors: Priors) -> Evaluator:
        return Evaluator(self.fit.model, Density(self.fit.model.graph(table, priors)))

    def _sample(self, density: Density, unit: int, **how: object) -> schedule.Run:
        chains = self.fit.settings["chains"]
        draws = max(self.fit.settings["draws"] // 2, 2000 // chains)
        if self.for_medians:
            draws, how = draws // 2, how | {"rough": True}
        rng = np.random.default_rng([self.seed, abs(int(unit))])
        peaks = self.fit.settings.get("peaks", 1)
        return schedule.sample(density, rng, draws, chains, most_tries=3, warm_peaks=peaks, **how)  # type: ignore[arg-type]
