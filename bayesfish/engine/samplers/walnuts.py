"""Chains of WALNUTS, which copes with funnels, and with the wall where a stock would collapse."""

import ctypes
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayesfish.common.console import progress
from bayesfish.common.waiting import when_done
from bayesfish.engine.autodiff.native import LANES, Function, kernel
from bayesfish.engine.samplers.nuts import STATISTICS, Effort, Trace
from bayesfish.engine.samplers.walnuts_chain import CHAIN
from bayesfish.parallel.executor import cores

_ADVANCE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 7)
_SECONDS = 0.05  # between looks at the progress, and at Ctrl-C


def run_chains(
    function: Function,
    starts: np.ndarray,
    scales: np.ndarray,
    effort: Effort,
    rng: np.random.Generator,
    task: str,
) -> Trace:
    """A chain from each of `starts`, with steps in proportion to `scales`. The cores change no draw."""
    count, n, length = len(starts), function.size, effort.tune + effort.draws
    points, statistics = np.empty((count, length, n)), np.empty((count, length, len(STATISTICS)))
    chains, stop = np.zeros(count, CHAIN), threading.Event()
    settings = {"n": n, "depth": effort.depth, "most_halvings": effort.halvings, "tune": effort.tune}
    for name, value in (settings | {"size": 0.8 * n**-0.25}).items():  # suits normals
        chains[name] = value
    scales, seeds = np.array(scales, np.float64), rng.integers(2**62, size=count)
    # Before any thread starts: two that made the kernel's code or arrays at once would free each other's.
    heights, slopes = function.with_gradient(starts)
    kernel()

    def run(own: slice, going: Callable[[], bool]) -> None:
        together, uniforms = chains[own], _randomised(seeds[own], points[own], effort.depth)
        orbits = np.empty((len(together), 2 << effort.depth, 3 * n + 2))
        states = orbits[:, 1 << effort.depth]
        states[:, :n] = starts[own]
        states[:, 3 * n], states[:, 2 * n : 3 * n] = heights[own], slopes[own]
        arrays = {"orbit": orbits, "points": points[own], "uniforms": uniforms, "statistics": statistics[own]}
        for name, rows in (arrays | {"scales": [scales]}).items():
            together[name] = [row.ctypes.data for row in rows]
        _go_on(together, effort.tune, function, going)
        # The chains' mean is steadier than each one's own size, and they then finish at about the same time.
        sizes = together["size"]
        together["size"] = np.clip(np.exp(np.log(sizes).mean()), sizes / 3, sizes * 3)
        _go_on(together, length, function, going)

    with (
        progress(task, count * length) as show,
        ThreadPoolExecutor(cores() if function.parallel else 1) as pool,
    ):

        def going() -> bool:
            show(int(chains["draw"].sum()))
            return not stop.is_set()

        try:
            for future in [pool.submit(run, slice(at, at + LANES), going) for at in range(0, count, LANES)]:
                when_done([future]).pop().result()
        finally:
            stop.set()  # so that Ctrl-C ends every chain
    trace = dict(zip(STATISTICS, np.moveaxis(statistics[:, effort.tune :], 2, 0), strict=True))
    return trace | {
        "point": points[:, effort.tune :],
        "diverging": trace["diverging"] > 0,
        "n_steps": trace["n_steps"].astype(np.uint64),
    }


def _randomised(seeds: Sequence[int] | np.ndarray, momenta: np.ndarray, depth: int) -> np.ndarray:
    """Fill in each chain's `momenta`, and give its uniform numbers."""
    uniforms = np.empty((*momenta.shape[:2], 3 * depth + 1))
    for rng, normal, uniform in zip(map(np.random.default_rng, seeds), momenta, uniforms, strict=True):
        rng.standard_normal(out=normal)
        rng.random(out=uniform)
    return uniforms


def _go_on(chains: np.ndarray, draws: int, function: Function, going: Callable[[], bool]) -> None:
    """Until each chain has made so many `draws`."""
    chains["length"] = draws
    job, memory, rounds = function.job(), np.empty(len(chains) * (2 * function.size + 1)), 1
    fixed = chains.ctypes.data, len(chains), function.address, job.address, memory.ctypes.data
    while going():
        began = time.perf_counter()
        if not _ADVANCE(kernel()[0][2])(*fixed, rounds):
            return
        rounds *= 1 + (time.perf_counter() - began < _SECONDS)
