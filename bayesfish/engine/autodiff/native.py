"""Programs as functions that Python and nutpie can call."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from bayesfish.engine import cache as disk
from bayesfish.engine.autodiff import internals
from bayesfish.engine.autodiff.tape import Program

RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 4)
LANES = 4
"""The points that a kernel takes in the time of one."""


@cache
def kernel() -> tuple[list[int], object]:
    """The addresses of the kernel's functions, and their owner."""
    sampler = ["../samplers/walnuts_step", "../samplers/walnuts_chain"]
    return loaded(["kernel", "functions", "lanes", "tape", "sums", *sampler], _compiled)


def loaded(files: list[str], compiled: Callable[[], list[Any]]) -> tuple[list[int], object]:
    """As `kernel`, for C functions from these source `files`. Compiles only if the cache cannot serve."""
    try:
        sources = [
            (Path(__file__).parent / f"{name}.py").read_text("utf-8") for name in [*files, "internals"]
        ]
        key = "\n".join([*sources, version("numba"), version("llvmlite"), internals.processor()])
        blob = disk.read(key)
        if blob is None:
            blob = internals.object_code(compiled())
            disk.write(key, blob)
        return internals.load_object_code(blob)
    except (*internals.MOVED, RuntimeError):
        functions = compiled()
        return [function.address for function in functions], functions


def _compiled() -> list[Any]:
    from bayesfish.engine.autodiff import kernel
    from bayesfish.engine.samplers import walnuts_step

    return [*kernel.compiled(), walnuts_step.compiled()]


class Job:
    """What a kernel reads: the number of points, whether it gives gradients, its memory, and the `rest`.

    The `memory` is a number of lanes to work in, so one job serves one thread.
    """

    def __init__(self, points: int, gradient: bool, memory: int, rest: Sequence["int | Job"] = ()) -> None:
        self._memory, self._rest = np.empty((memory + 1, LANES)), rest
        numbers = [each.address if isinstance(each, Job) else each for each in rest]
        self._fields = np.array([points, gradient, (self._memory.ctypes.data + 31) & -32, *numbers], np.int64)
        self.address: int = self._fields.ctypes.data


@dataclass(frozen=True)
class Function:
    """A program as a function of a point with `size` coordinates.

    The program's first inputs are `offset` plus the point's first coordinates times `matrix`; its other
    inputs are the point's other coordinates.
    """

    program: Program
    size: int
    offset: np.ndarray
    matrix: np.ndarray
    parallel: ClassVar[bool] = True
    """Whether several chains can run it at once."""

    def __post_init__(self) -> None:
        mixed, mapped = self.matrix.shape
        for name in ("offset", "matrix"):  # the kernel trusts their layout and sizes, as C would
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=np.float64))
        assert mixed <= self.size and len(self.offset) == mapped == self.program.inputs - self.size + mixed

    @property
    def address(self) -> int:
        """Of the C function that evaluates it, given `job`."""
        return kernel()[0][0]

    def job(self, points: int = 1, gradient: bool = True) -> Job:
        """Valid while this function lives."""
        inputs, steps = self._description[2:4]
        return Job(points, gradient, 1 + inputs + 3 * steps, self._description)

    @cached_property
    def _description(self) -> list[int]:
        p = self.program
        sizes = [*self.matrix.shape, p.inputs, len(p.summed.codes), len(p.output_slots)]
        arrays = *p.summed, p.output_constants, self.offset, self.matrix
        return sizes + [array.ctypes.data for array in arrays]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The outputs at each of `points`: (points, outputs)."""
        return self._run(points, gradient=False)[0]

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first output at each of `points`, and its gradient."""
        values, gradients = self._run(points, gradient=True)
        return values[:, 0], gradients

    def _run(self, points: np.ndarray, gradient: bool) -> tuple[np.ndarray, np.ndarray]:
        points = np.ascontiguousarray(np.atleast_2d(points), dtype=np.float64)
        assert points.shape[1] == self.size
        values = np.empty((len(points), len(self.program.output_slots)))
        gradients = np.empty_like(points if gradient else points[:0])
        job = self.job(len(points), gradient)
        RUN(self.address)(
            self.size, *(array.ctypes.data for array in (points, gradients, values)), job.address
        )
        return values, gradients
