"""Maximum likelihood, with no prior in it. Latent states are integrated out by Laplace's method."""

from dataclasses import dataclass

import numpy as np

from bayesfish.families.model import Model
from bayesfish.families.parameters import Priors
from bayesfish.inference.density import Density
from bayesfish.inference.guide import Guide, Sample
from bayesfish.tables.table import Table

_STEP = 1e-3  # of finite differences, in coordinates whose posterior SD is about 1
_FLAT = 1e-4  # curvature in those coordinates below which there is no peak to speak of
_LEVEL, _STEEP = 1e-2, 100.0  # slopes in them that mark a search's end as a summit, and as a spike


class NoMaximum(ArithmeticError):
    """The likelihood is not finite at any starting point."""


def likelihood_density(model: Model, table: Table, priors: Priors) -> Density:
    """The density with each parameter free over all its possible values, whatever its prior allows."""
    supports = {name: each.support for each in model.parameters(table) for name in each.elements}
    return Density(model.graph(table, priors, whole=False), supports)


class Marginal:
    """The log likelihood of the parameters alone, in a guide's coordinates."""

    def __init__(self, density: Density, guide: Guide) -> None:
        self.joint = density.function(density.program([density.log_likelihood()]), guide)
        self.parameters = len(density.names)
        self.states = np.zeros(density.states)
        """Where the states were last likeliest, which is where the next search starts."""
        self.root = np.eye(density.states)
        """A square root of their covariance there."""

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient."""
        if not self.states.size:
            (value,), (gradient,) = self.joint.with_gradient(z)
            return value, gradient
        with np.errstate(all="ignore"):
            found = self._likeliest_states(z)
        if found is None:
            return -np.inf, np.zeros_like(z)
        point, value, gradient, cross, curvatures, axes = found
        p = self.parameters
        self.states, self.root = point[p:], axes / np.sqrt(curvatures)
        # The slope of -log(det H)/2 is half the third derivative summed along the columns of that root.
        steps = np.hstack([np.zeros((len(curvatures), p)), 10 * _STEP * self.root.T])
        slopes = self.joint.with_gradient(np.vstack([point + steps, point - steps]))[1]
        volume = (slopes - gradient).sum(axis=0) / (2 * (10 * _STEP) ** 2)
        value += (len(curvatures) * np.log(2 * np.pi) - np.log(curvatures).sum()) / 2
        return float(value), gradient[:p] + volume[:p] + cross.T @ (self.root @ (self.root.T @ volume[p:]))

    def _likeliest_states(self, z: np.ndarray) -> tuple[np.ndarray, ...] | None:
        """Newton's method: the point, its value and gradient, the cross derivatives and the curvature."""
        p = self.parameters
        starts = np.array([[*z, *self.states], [*z, *np.zeros_like(self.states)]])
        point = starts[np.argmax(np.nan_to_num(self.joint(starts)[:, 0], nan=-np.inf))]
        nudges = _STEP / 10 * np.eye(len(point))[p:]
        lengths = 0.5 ** np.arange(20)[:, None]
        for _ in range(40):
            values, slopes = self.joint.with_gradient(np.vstack([point, point + nudges, point - nudges]))
            if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
                return None
            second = np.subtract(*np.split(slopes[1:], 2)) / (2 * _STEP / 10)
            curvatures, axes = np.linalg.eigh(-(second[:, p:] + second[:, p:].T) / 2)
            step = axes @ (axes.T @ slopes[0, p:] / np.maximum(np.abs(curvatures), 1e-8))
            if step @ slopes[0, p:] < 1e-10:
                return (
                    (point, values[0], slopes[0], second[:, :p], curvatures, axes)
                    if curvatures[0] > 0
                    else None
                )
            trials = point + lengths * np.concatenate([np.zeros(p), step])
            point = trials[np.argmax(np.nan_to_num(self.joint(trials)[:, 0], nan=-np.inf))]
            for _ in range(8):  # further steps on the same curvature cost one gradient each
                (value,), (slope,) = self.joint.with_gradient(point)
                trial = point + np.concatenate(
                    [np.zeros(p), axes @ (axes.T @ slope[p:] / np.abs(curvatures))]
                )
                if not self.joint(trial)[0, 0] > value:
                    break
                point = trial
        return None


@dataclass(frozen=True)
class Maximum:
    """The highest likelihood found. `converged` is false where it was still rising.

    `spike` says that it was rising steeply, as where an error shrinks to nothing about an exact match.
    """

    log_likelihood: float
    z: np.ndarray
    converged: bool
    spike: bool
    marginal: Marginal
    guide: Guide

    @property
    def free(self) -> np.ndarray:
        """The unconstrained parameters."""
        return np.asarray(self.guide.centre + self.z @ self.guide.root)

    def point(self, z: np.ndarray) -> np.ndarray:
        """The parameters `z`, with the states that are likeliest for them."""
        self.marginal(z)
        return np.concatenate([z, self.marginal.states])

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal approximation's axes, one standard error long; and the axes that have no peak."""
        nudges = _STEP * 10 * np.eye(len(self.z))
        second = np.array([self.marginal(self.z + d)[1] - self.marginal(self.z - d)[1] for d in nudges])
        curvatures, axes = np.linalg.eigh(-(second + second.T) / (4 * _STEP * 10))
        peaked = curvatures > _FLAT
        return (axes[:, peaked] / np.sqrt(curvatures[peaked])).T, axes[:, ~peaked].T


def maximise(density: Density, rough: Sample) -> Maximum:
    """Climb from the middle of `rough` draws and from the likeliest of them, and keep the highest summit."""
    from scipy.optimize import minimize

    guide = Guide.learnt(rough)
    marginal, p = Marginal(density, guide), len(density.names)
    points = guide.points(rough)
    likeliest = np.argsort(-np.nan_to_num(marginal.joint(points)[:, 0], nan=-np.inf))

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = marginal(z)
        return (-value, -gradient) if np.isfinite(value) and np.isfinite(gradient).all() else (1e30, 0 * z)

    summits = []
    for start in [np.zeros(p), *points[likeliest[: 1 if density.states else 4], :p]]:
        marginal.states = np.zeros(density.states)
        if not p:
            summits.append((cost(start)[0], 0.0, start, marginal.states))
            break
        with np.errstate(all="ignore"):
            end = minimize(
                cost, start, jac=True, method="BFGS", options={"gtol": 1e-5, "maxiter": 100 + 10 * p}
            )
        value, gradient = cost(end.x)
        summits.append((value, float(np.abs(gradient).max()), end.x, marginal.states))
    summits = [summit for summit in summits if summit[0] < 1e30]
    if not summits:
        raise NoMaximum
    value, slope, z, marginal.states = min(
        summits, key=lambda summit: (summit[1] > _STEEP, summit[0] - 1e-4 * (summit[1] < _LEVEL))
    )
    return Maximum(-value, z, slope < _LEVEL, slope > _STEEP, marginal, guide)
