"""The Cholesky factor of a sparse matrix, and what it gives."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from bayesfish.engine.autodiff.native import Job, loaded
from bayesfish.engine.sparse.pattern import Pattern

_ALGEBRA = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)
_FACTOR, _SOLVE, _UNWHITEN, _INVERT = range(4)  # as in `kernel`, which imports Numba


@cache
def sparse_kernel() -> tuple[list[int], object]:
    """The addresses of the functions in `kernel`, and their owner."""

    def compiled() -> list[Any]:
        from bayesfish.engine.sparse import kernel

        return kernel.compiled()

    return loaded(["../sparse/kernel", "functions", "lanes"], compiled)


class Factor:
    """L, where L L' is a `matrix` that is stored as `pattern` says."""

    def __init__(self, pattern: Pattern, matrix: np.ndarray) -> None:
        self.pattern, self._stored = pattern, np.array(matrix, np.float64)
        self._run(_FACTOR, np.empty(0))
        self._inverse_diagonal = self._stored[pattern.diagonal]

    @property
    def is_positive(self) -> bool:
        """Whether the matrix is positive definite. If not, nothing else here has meaning."""
        return bool(((self._inverse_diagonal > 0) & (self._inverse_diagonal < np.inf)).all())

    @property
    def shortfall(self) -> np.ndarray:
        """What, added to the matrix's diagonal, makes it positive definite."""
        with np.errstate(all="ignore"):
            return np.where(self._inverse_diagonal < 0, 2 / self._inverse_diagonal**2, 0)

    @property
    def log_determinant(self) -> float:
        """Of the matrix."""
        return float(-2 * np.log(self._inverse_diagonal).sum())

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """The matrix's inverse times a vector, or times each row."""
        return self._run(_SOLVE, vectors)

    def root(self) -> np.ndarray:
        """R, where R'R is the matrix's inverse."""
        return self._run(_UNWHITEN, np.eye(self.pattern.size))

    def selected_inverse(self) -> np.ndarray:
        """The stored entries of the matrix's inverse, which are the slopes of its log determinant."""
        slopes = np.zeros_like(self._stored)
        slopes[self.pattern.diagonal] = self._inverse_diagonal
        slopes = self._run(_INVERT, slopes)
        slopes[self.pattern.diagonal] *= 2
        return slopes

    def _run(self, task: int, vectors: np.ndarray) -> np.ndarray:
        vectors, size = np.array(vectors, np.float64, order="C"), self.pattern.size
        stored, layout = len(self._stored), self.pattern.layout.ctypes.data
        job = Job(vectors.size // size, False, 2 * (stored + size), [size, stored, layout])
        _ALGEBRA(sparse_kernel()[0][0])(task, self._stored.ctypes.data, vectors.ctypes.data, job.address)
        return vectors
