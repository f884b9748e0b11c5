"""The pilot and the chains of a sparse model. Laplace's method finds its peak, so there is no wide search."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesfish.engine.autodiff.tape import Scalar
from bayesfish.engine.density import Density
from bayesfish.engine.samplers import walnuts
from bayesfish.engine.samplers.nuts import Effort, Trace
from bayesfish.engine.samplers.pilot import Pilot, Route, chain_starts
from bayesfish.engine.samplers.reparameterise import Reparameterisation, Sample
from bayesfish.engine.sparse.centred import Centred, is_large
from bayesfish.engine.sparse.marginal import Marginal, slopes_along
from bayesfish.engine.sparse.squares import Squares
from bayesfish.engine.sparse.whitened import Whitened

_ROUGH_DRAWS = 400
_SLOW, _DEARER = 30, 2.5  # steps a draw at which whitening is worth a try, and how much more its steps cost
_MOST_COLOURS = 100


@dataclass(frozen=True)
class SparseRoute(Route):
    """With the density in its `centred` form, and `rough` draws of it."""

    centred: Centred
    rough: Sample

    def pilot(self, rng: np.random.Generator) -> Pilot:
        chains, _, care, steps = self._mapped([self.rough], [], rng)
        return Pilot([Sample.joined(chains)], care, steps)

    def peaks_among(self, chains: list[Sample], rng: np.random.Generator) -> list[Sample]:
        return [Sample.joined(chains)]

    def chains_from(
        self, earlier: Sample, care: int, effort: Effort, chains: int, rng: np.random.Generator, task: str
    ) -> tuple[Trace, Reparameterisation]:
        """Chains in coordinates learnt from `earlier` draws. Their points are given as plain ones."""
        function: Any = Whitened(self._squares, earlier)
        z = function.reparam.points(chain_starts(earlier, chains).parameters)
        starts = np.hstack([z, rng.standard_normal((chains, self.density.states))])
        usual = function.with_gradient(0 * starts[0])[0] - 10 - 2 * function.size
        for _ in range(20):
            if not (low := ~(function.with_gradient(starts)[0] > usual)).any():
                break
            starts[low] *= 0.7
        trace = walnuts.run_chains(function, starts, np.ones(function.size), effort, rng, task)
        for points in trace["point"]:
            points[:] = function.plain(points)
        return trace, self.density.plain

    @cached_property
    def _squares(self) -> Squares:
        return Squares(self.centred, self.rough.free.mean(axis=0))


def route_for(density: Density, total: Scalar, warm: Sample | None, rng: np.random.Generator) -> Route:
    """The sparse route if the log posterior `total` is sparse, and has `warm` draws or a peak to be found."""
    program = density.program([total])
    if is_large(density):
        start = _at_medians(density) if warm is None else warm
        if (centred := Centred.if_sparse(density, total, start)) is not None:
            rough = _about_peak(centred, start.free[0], rng) if warm is None else warm
            if rough is not None:
                return SparseRoute(density, program, centred, rough)
    return Route(density, program)


def piloted(route: Route, total: Scalar, rng: np.random.Generator) -> tuple[Route, Pilot]:
    """`route` and its pilot. Where that has one peak but is slow, the sparse route is tried as well."""
    found = route.pilot(rng)
    if isinstance(route, SparseRoute) or len(found.peaks) > 1 or found.steps < _SLOW:
        return route, found
    centred = Centred.if_possible(route.density, total, found.peaks[0])
    if centred is None or len(centred.pattern.nudges) > _MOST_COLOURS:
        return route, found
    rival = SparseRoute(route.density, route.program, centred, found.peaks[0])
    again = rival.pilot(rng)
    return (rival, again) if _DEARER * again.steps < found.steps and not again.care else (route, found)


def _at_medians(density: Density) -> Sample:
    """The parameters at their priors' medians, and each state at its expected value."""
    medians = {name: density.graph.priors[name].quantile([0.5]) for name in density.names}
    return density.sample_at(density.points_of(medians, np.zeros((1, density.states))), density.plain)


def _about_peak(centred: Centred, start: np.ndarray, rng: np.random.Generator) -> Sample | None:
    """Normal draws of the parameters about their marginal peak, each with the likeliest states there."""
    from scipy.optimize import minimize

    density, p = centred.density, len(start)
    marginal = Marginal(centred.joint(start, np.eye(p)), centred.pattern)
    if not np.isfinite(marginal(np.zeros(p))[0]):
        return None
    point = np.concatenate([np.zeros(p), marginal.states])
    scale = np.abs(np.diag(slopes_along(marginal.joint, point, np.eye(p, density.size)))) ** -0.5

    def cost(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = marginal(scale * step)
        return (-value, -scale * gradient) if np.isfinite(value + gradient.sum()) else (1e30, 0 * step)

    with np.errstate(all="ignore"):
        found = minimize(cost, np.zeros(p), jac=True, method="BFGS", options={"gtol": 0.03})
    if cost(found.x)[0] >= 1e30:
        return None
    steps = rng.multivariate_normal(found.x, found.hess_inv, _ROUGH_DRAWS, check_valid="ignore")
    free = start + scale * steps
    deviations = centred.deviations(free, np.tile(marginal.states, (_ROUGH_DRAWS, 1)))
    return density.sample_at(np.hstack([free, deviations]), density.plain)
