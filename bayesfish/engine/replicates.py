"""Observations drawn afresh from a model's likelihood."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfish.engine.density import Density, split
from bayesfish.engine.samplers.reparameterise import Reparameterisation

if TYPE_CHECKING:
    from bayesfish.model.graph import Observed

# The random functions of these can draw for all points at once. A user's own may not.
_BROADCASTING = ("pytensor.", "pymc.distributions.continuous", "pymc.distributions.discrete")


class Replicator:
    """Draws the observations of one role, at any points of one density."""

    def __init__(self, density: Density, observed: "Observed") -> None:
        from bayesfish.engine.autodiff.trace import Unsupported

        self.density, self.observed, self._node = density, observed, observed.variable.owner
        self._arguments: list[Any] | None = None
        if hasattr(self._node.op, "rng_fn"):  # a NumPy function of its arguments, which is the quick way
            with suppress(Unsupported):
                arguments = self._node.op.dist_params(self._node)
                self._terms = [density.terms(argument) for argument in arguments]
                self._program = density.program(term for array in self._terms for term in array.flat)
                self._arguments = arguments

    def __call__(
        self, points: np.ndarray, reparam: Reparameterisation, rng: np.random.Generator, each: int
    ) -> np.ndarray:
        """`each` data sets at every point: (cells, points times each). NaN where none can be drawn."""
        layout = self.observed.layout
        drawn = np.full((layout.size, len(points) * each), np.nan)
        with suppress(NotImplementedError), np.errstate(all="ignore"):  # a CustomDist with no `random`
            draw = self._by_pytensor if self._arguments is None else self._by_numpy
            drawn[layout] = draw(points, reparam, rng, each)
        return drawn

    def _by_numpy(
        self, points: np.ndarray, reparam: Reparameterisation, rng: np.random.Generator, each: int
    ) -> np.ndarray:
        op, shape = self._node.op, self.observed.layout.shape
        size = shape[: len(shape) - op.ndim_supp]
        values = split(self.density.function(self._program, reparam)(points).T, self._terms)
        arrays = [
            np.moveaxis(array, -1, 0).astype(argument.dtype)
            for array, argument in zip(values, self._arguments or (), strict=True)
        ]
        drawn = np.full((len(points), each, *shape), np.nan)
        broadcasts = self.observed.broadcasts or op.rng_fn.__module__.startswith(_BROADCASTING)
        if broadcasts and not op.ndim_supp and not any(op.ndims_params):
            spread = (np.expand_dims(a, tuple(range(1, len(size) + 3 - a.ndim))) for a in arrays)
            with suppress(ValueError):  # a draw from the priors can be too absurd to simulate
                return np.moveaxis(op.rng_fn(rng, *spread, drawn.shape).reshape(-1, *shape), 0, -1)
        for n in range(len(points)):
            with suppress(ValueError):
                drawn[n] = [op.rng_fn(rng, *(array[n, ...] for array in arrays), size) for _ in range(each)]
        return np.moveaxis(drawn.reshape(-1, *shape), 0, -1)

    def _by_pytensor(
        self, points: np.ndarray, reparam: Reparameterisation, rng: np.random.Generator, each: int
    ) -> np.ndarray:
        from bayesfish.engine.pytensor_backend import at_draws

        variables = self.density.variables(points, reparam)
        values = {variable: np.repeat(draws, each, axis=-1) for variable, draws in variables.items()}
        values |= self.density.graph.observed_values(len(points) * each)
        del values[self.observed.variable]
        return at_draws([self.observed.variable], values, rng, len(points) * each)[0]
