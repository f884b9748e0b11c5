"""Sampling a sparse model in coordinates that are nearly independent standard normals.

The unconstrained parameters are `centre + z @ root`. Given them, the states are nearly normal, with the
precision H = L L' and the slope g that `squares` gives at reference states x0. The sampler moves in z and u:

    x = x0 + L'^-1 (L^-1 g + u),   which adds -log det L to the log density.

That is the whitening of Monnahan et al. (2026, arXiv 2603.02437), except that L and g follow the parameters,
as in Kleppe (2019, Journal of Computational and Graphical Statistics 28:493-507). So there is no funnel where
an SD nears zero. Any such change of variables is exact; a poor one costs only time.
"""

from typing import ClassVar

import numpy as np

from bayesfish.engine.autodiff.native import RUN, Function, Job
from bayesfish.engine.samplers.reparameterise import Reparameterisation, Sample
from bayesfish.engine.sparse.cholesky import sparse_kernel
from bayesfish.engine.sparse.squares import Squares

_MOST_AVERAGED, _LEAST_AVERAGED = 60, 12  # draws; fewer where each Hessian takes many gradients


class Whitened:
    """A centred density as a function of z and u, for the samplers, referred to `earlier` draws."""

    parallel: ClassVar[bool] = True

    def __init__(self, squares: Squares, earlier: Sample) -> None:
        self.centred = centred = squares.centred
        self.reparam = Reparameterisation.learnt(earlier.parameters)
        centre, root, tape = self.reparam.centre, self.reparam.root, centred.tape
        count = max(min(_MOST_AVERAGED, 600 // len(centred.pattern.nudges)), _LEAST_AVERAGED)
        some = earlier[:: -(-len(earlier) // count)]
        self.size, reference = centred.density.size, centred.states_of(some).mean(axis=0)
        matrix, weights = squares.expansion(some)
        slopes = [tape.input() for _ in weights]
        pull = tape.total([slope * weight for slope, weight in zip(slopes, weights, strict=True)])
        self._stages = [
            Function(tape.program(centred.free, weights), len(centre), centre, root),
            centred.joint(centre, root),
            Function(tape.program(centred.free + slopes, [pull]), len(centre) + len(slopes), centre, root),
        ]
        indices = [np.array(index, np.int64) for index in (matrix.indptr, matrix.indices)]
        self._arrays = [centred.pattern.layout, *indices, np.array(matrix.data), np.array(reference)]
        self._description = [len(reference), len(weights), centred.pattern.length]
        self._description += [array.ctypes.data for array in self._arrays]

    @property
    def address(self) -> int:
        """Of the C function that evaluates it, given `job`."""
        return sparse_kernel()[0][1]

    def job(self, points: int = 1, gradient: bool = True) -> Job:
        """Valid while this function lives."""
        n, width, stored = self._description[:3]
        rest: list[int | Job] = [*self._description]
        for number, stage in enumerate(self._stages):
            rest += [stage.address, stage.job(gradient=number > 0)]
        return Job(points, gradient, 2 * stored + 6 * n + 3 * (self.size + width) + 1, rest)

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density at each of `points`, and its gradient."""
        values, gradients = self._run(points, gradient=True)
        return values[:, 0], gradients

    def plain(self, points: np.ndarray) -> np.ndarray:
        """The unconstrained parameters and the deviations, at each of `points`."""
        z, states = np.hsplit(self._run(points, gradient=False)[0], [len(self.centred.free)])
        free = self.reparam.centre + z @ self.reparam.root
        return np.hstack([free, self.centred.deviations(free, states)])

    def _run(self, points: np.ndarray, gradient: bool) -> tuple[np.ndarray, np.ndarray]:
        points = np.ascontiguousarray(np.atleast_2d(points), np.float64)
        assert points.shape[1] == self.size
        values, gradients = np.empty((len(points), 1 if gradient else self.size)), np.empty_like(points)
        job = self.job(len(points), gradient)
        RUN(self.address)(
            self.size, *(array.ctypes.data for array in (points, gradients, values)), job.address
        )
        return values, gradients
