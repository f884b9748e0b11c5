"""Chains of nutpie's NUTS on a compiled function. It tunes every scale, so it can start from far away."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfish.common.console import progress
from bayesfish.engine.autodiff import internals
from bayesfish.engine.autodiff.native import Function, kernel
from bayesfish.parallel.executor import cores

STATISTICS = ("diverging", "energy", "logp", "n_steps", "step_size")

type Trace = dict[str, np.ndarray]
"""The `point` and the `STATISTICS` of each draw, with the chain first."""


@dataclass(frozen=True)
class Effort:
    """How hard one run works."""

    tune: int
    draws: int
    depth: int = 6
    halvings: int = 0
    """How often a step may be halved along the way, which `walnuts` can do and nutpie cannot."""

    def settings(self) -> dict[str, Any]:
        return {"num_tune": self.tune, "num_draws": self.draws, "maxdepth": self.depth}


def run_chains(
    function: Function, starts: np.ndarray, effort: Effort, rng: np.random.Generator, task: str
) -> Trace:
    """A chain from each of `starts`. Each has its own seed, so the number of cores changes no draw."""
    seeds = [int(seed) for seed in rng.integers(2**62, size=len(starts))]
    with progress(task, len(starts) * (effort.tune + effort.draws)) as show:
        try:
            chains = _native(function, starts, seeds, effort, show)
        except internals.MOVED:
            chains = [_through_python(function, start, seeds[n], effort) for n, start in enumerate(starts)]
    return {name: np.stack([chain[name][-effort.draws :] for chain in chains]) for name in chains[0]}


def _starter(start: np.ndarray) -> Callable[[int], np.ndarray]:
    # nutpie asks again if it dislikes a point, as when a slope is exactly zero.
    return lambda seed: start + 1e-6 * np.random.default_rng(seed).standard_normal(start.shape)


def _native(
    function: Function, starts: np.ndarray, seeds: Sequence[int], effort: Effort, show: Callable[[int], None]
) -> list[Trace]:
    done = [0] * len(starts)

    def begin(number: int) -> internals.Chain:
        def watch(chains: list[Any]) -> None:
            done[number] = chains[0].finished_draws
            show(sum(done))

        start = _starter(starts[number])
        return internals.Chain(
            [function.address, kernel()[0][1]],
            function.job(),
            function.size,
            start,
            seeds[number],
            effort.settings(),
            watch,
        )

    at_once = cores() if function.parallel else 1
    running: list[internals.Chain] = []
    results: list[Trace] = []
    try:
        while len(results) < len(starts):
            running += [begin(n) for n in range(len(running), min(len(starts), len(results) + at_once))]
            results.append(running[len(results)].result(STATISTICS))
    finally:
        for chain in running:
            chain.stop()
    return results


def _through_python(function: Function, start: np.ndarray, seed: int, effort: Effort) -> Trace:
    """The same chain by nutpie's public interface, several times slower."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function.with_gradient(point)
        return float(value[0]), gradient[0]

    model = from_pyfunc(
        function.size,
        lambda: density,
        lambda *_: lambda point: {"point": point.copy()},
        [np.dtype(float)],
        [(function.size,)],
        ["point"],
        make_initial_point_fn=_starter(start),
    )
    trace = nutpie.sample(model, chains=1, seed=seed, progress_bar=False, **effort.settings())
    statistics = {name: trace["sample_stats"][name].to_numpy()[0] for name in STATISTICS}
    return {"point": trace["posterior"]["point"].to_numpy()[0]} | statistics
