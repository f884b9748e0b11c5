"""The gradient of large vectorised models, beside PyTensor's Numba code for the same `pm.Model`.

Ours is timed as the sampler calls it, with a point for each of four chains, and is given for each point.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bayesfish as bf
from bayesfish.engine.density import Density
from bayesfish.extending import Parameter, Role, normal
from bayesfish.fitting.inputs import prepare
from benchmarks.harness import Result, seconds

ROWS = 20_000  # of simulated data
COVARIATES = np.random.default_rng(1).normal(size=(ROWS, 10))


class Counts(bf.Model):
    family: ClassVar[str] = "poisson-regression"

    def roles(self) -> tuple[Role]:
        return (Role("count", "count", kind="count"),)

    def parameters(self, table: Any) -> list[Parameter]:
        return [Parameter("slope", normal(0, 1), "slope", lower=-np.inf, dim="x", labels=range(10))]

    def generate(self, graph: Any, table: Any) -> None:
        graph.observe("count", pm.Poisson, mu=pt.exp(COVARIATES @ graph["slope"]))


def measure() -> Iterator[Result]:
    rng = np.random.default_rng(2)
    age = rng.uniform(1, 15, ROWS)
    fish = pd.DataFrame({"age": age, "length": -500 * np.expm1(-0.2 * age) * rng.lognormal(0, 0.05, ROWS)})
    yield _against_numba("growth of 20,000 fish of distinct ages", bf.Growth(), fish)
    yield _against_numba(
        "Poisson regression, 20,000 by 10", Counts(), pd.DataFrame({"count": rng.poisson(1, ROWS)})
    )


def _against_numba(name: str, model: bf.Model, data: pd.DataFrame) -> Result:
    graph = model.graph(*prepare(model, data))
    density, plain = Density(graph), graph.model
    ours = density.function(density.program([density.log_posterior()]), density.plain)
    medians = {name: graph.priors[name].quantile(np.full(20, 0.45)) for name in density.names}
    points = density.points_of(medians, np.zeros((20, 0)))

    logp, start = pm.pytensorf.rewrite_pregrad(plain.logp()), plain.initial_point()
    theirs = pytensor.function(plain.value_vars, [logp, *pt.grad(logp, plain.value_vars)], mode="NUMBA")
    values = [np.asarray(start[variable.name]) for variable in plain.value_vars]
    theirs.trust_input = True
    works = (lambda: ours.with_gradient(points)), (lambda: [theirs(*values) for _ in points])
    own, peer = np.min([[seconds(work, 1) for work in works] for _ in range(20)], axis=0) / len(points)
    return Result(
        f"gradient / Numba's: {name}", own / peer, 1.5, detail=f"{own * 1e6:.0f} µs, {peer * 1e6:.0f} µs"
    )
