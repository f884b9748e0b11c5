"""Maximum likelihood, with no prior in it. Latent states are integrated out by Laplace's method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfish.engine.density import Density
from bayesfish.engine.samplers.reparameterise import Reparameterisation, Sample
from bayesfish.engine.sparse.centred import Centred
from bayesfish.engine.sparse.marginal import Marginal
from bayesfish.engine.sparse.pattern import Pattern
from bayesfish.model.base import Model
from bayesfish.model.parameters import Priors
from bayesfish.tables.table import Table

_STEP = 1e-3  # of finite differences, in coordinates whose posterior SD is about 1
_FLAT = 1e-4  # curvature in those coordinates below which there is no peak to speak of
_LEVEL, _STEEP = (
    1e-2,
    100.0,
)  # slopes in them that mark a search's end as a maximum, and as an unbounded likelihood


class NoMaximum(ArithmeticError):
    """The likelihood is not finite at any starting point."""


def likelihood_density(model: Model, table: Table, priors: Priors, built: Density | None = None) -> Density:
    """The density with each parameter free over all its possible values, whatever its prior allows.

    What can be is taken from the posterior's density, if that has been `built`.
    """
    supports = {name: p.support for p in model.parameters(table) for name in p.elements}
    if built is None or built.graph.whole:
        return Density(model.graph(table, priors, whole=False), supports)
    alike = [supports.get(name) for name in built.names] == built.supports
    return built if alike else Density(built.graph, supports)


@dataclass(frozen=True)
class Maximum:
    """The highest likelihood mode, with any parameters `held`. `slope` is the steepest that was left."""

    log_likelihood: float
    z: np.ndarray
    states: np.ndarray
    slope: float
    marginal: Marginal
    reparam: Reparameterisation
    centred: Centred | None = None
    """What `states` mean in a sparse model. In any other, they are coordinates of `reparam`."""
    held: Sequence[int] = ()

    @property
    def converged(self) -> bool:
        return self.slope < _LEVEL

    @property
    def spike(self) -> bool:
        """Whether it was rising steeply, as where an error shrinks to nothing about an exact match."""
        return self.slope > _STEEP

    @property
    def free(self) -> np.ndarray:
        """The unconstrained parameters."""
        return np.asarray(self.reparam.centre + self.z @ self.reparam.root)

    @property
    def stuck(self) -> np.ndarray:
        """Which of the parameters that are not held have run far from the rough draws, as to a limit."""
        far = np.abs(self.free - self.reparam.centre) > 3 * np.maximum(
            1, np.linalg.norm(self.reparam.root, axis=0)
        )
        far[list(self.held)] = False
        return np.asarray(far)

    @property
    def directions(self) -> np.ndarray:
        """Orthonormal rows, along which no held parameter moves."""
        if not self.held:
            return np.eye(len(self.z))
        return np.linalg.qr(self.reparam.root[:, list(self.held)], "complete")[0].T[len(self.held) :]

    def normal(self, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of z and the states, and a root of their covariance if z's has the root `axes`."""
        self.marginal.states = self.states
        return self.marginal.normal(self.z, axes)

    def points(self, rows: np.ndarray) -> np.ndarray:
        """Rows of z and the states, as points under `reparam`."""
        if self.centred is None:
            return rows
        z, states = np.hsplit(rows, [len(self.z)])
        return np.hstack([z, self.centred.deviations(self.reparam.centre + z @ self.reparam.root, states)])

    @cached_property
    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal approximation's axes, one standard error long; and the axes that have no peak."""
        self.marginal.states, directions = self.states, self.directions
        second = [
            self.marginal(self.z + d)[1] - self.marginal(self.z - d)[1] for d in _STEP * 10 * directions
        ]
        among = np.reshape(second, directions.shape) @ directions.T
        curvatures, axes = np.linalg.eigh(-(among + among.T) / (4 * _STEP * 10))
        peaked = curvatures > _FLAT
        return (axes[:, peaked] / np.sqrt(curvatures[peaked])).T @ directions, axes[:, ~peaked].T @ directions

    def holding(self, numbers: Sequence[int], values: np.ndarray) -> "Maximum":
        """The maximum near this one, with these unconstrained parameters held at `values`."""
        numbers, root = list(numbers), self.reparam.root
        change = np.zeros(len(self.z))
        change[numbers] = values - self.free[numbers]
        # The others start where they are, or move with the held ones as they do among the rough draws.
        shifts = np.linalg.solve(root.T, change), np.linalg.lstsq(root[:, numbers].T, change[numbers])[0]

        def height(z: np.ndarray) -> float:
            self.marginal.states = self.states
            return float(np.nan_to_num(self.marginal(z)[0], nan=-np.inf))

        start = replace(self, z=max((self.z + shift for shift in shifts), key=height), held=numbers)
        best = start.climbed(3e-3)
        # At its limit a parameter has no slope on the unconstrained scale, so a climb could never free it.
        if not best.stuck.any():
            return best
        away = best.free - self.reparam.centre
        back = np.linalg.solve(root.T, best.stuck * (away - 1.5 * np.sign(away)))
        freed = replace(best, z=best.z - back).climbed(3e-3)
        return freed if freed.log_likelihood > best.log_likelihood + 1e-3 and not freed.spike else best

    def climbed(self, tolerance: float = 1e-5) -> "Maximum":
        """The maximum that BFGS reaches from here."""
        from scipy.optimize import minimize

        marginal, directions = self.marginal, self.directions

        def cost(step: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = marginal(self.z + step @ directions)
            finite = np.isfinite(value) and np.isfinite(gradient).all()
            return (-value, -directions @ gradient) if finite else (1e30, 0 * step)

        marginal.states, step = self.states, np.zeros(len(directions))
        if step.size:
            options = {"gtol": tolerance, "maxiter": 100 + 10 * len(step)}
            with np.errstate(all="ignore"):
                step = minimize(cost, step, jac=True, method="BFGS", options=options).x
        value, gradient = cost(step)
        return replace(
            self,
            log_likelihood=-value if value < 1e30 else -np.inf,
            z=self.z + step @ directions,
            states=marginal.states,
            slope=float(np.abs(gradient).max(initial=0)),
        )


def maximise(density: Density, rough: Sample) -> Maximum:
    """Climb from the middle of `rough` draws and from the likeliest of them, and keep the highest maximum."""
    total, p = density.log_likelihood(), len(density.names)
    if centred := Centred.if_sparse(density, total, rough):
        reparam = Reparameterisation.learnt(rough.parameters).non_centred(density.states)
        marginal = Marginal(centred.joint(reparam.centre, reparam.root), centred.pattern)
        starts = [np.zeros(p)]
    else:
        reparam = Reparameterisation.learnt(rough)
        marginal = Marginal(density.function(density.program([total]), reparam), Pattern.full(density.states))
        points = reparam.points(rough)
        likeliest = np.argsort(-np.nan_to_num(marginal.joint(points)[:, 0], nan=-np.inf))
        starts = [np.zeros(p), *points[likeliest[: 1 if density.states else 4], :p]]

    def maximum(z: np.ndarray) -> Maximum:
        start = Maximum(-np.inf, z, np.zeros(density.states), np.inf, marginal, reparam, centred)
        return start.climbed(1e-3 if centred else 1e-5)

    best = highest([maximum(z) for z in starts])
    if not best.stuck.any():
        return best
    # Where one error is at zero, there is often a second peak with the other at zero.
    away = reparam.root[:, best.stuck] @ np.sign(best.free - reparam.centre)[best.stuck]
    return highest([best, maximum(-3 * away / np.linalg.norm(away))])


def highest(maxima: Sequence[Maximum]) -> Maximum:
    """The best of these, an unbounded likelihood being the last resort."""
    if not (finite := [maximum for maximum in maxima if np.isfinite(maximum.log_likelihood)]):
        raise NoMaximum
    return max(
        finite, key=lambda maximum: (not maximum.spike, maximum.log_likelihood + 1e-4 * maximum.converged)
    )
