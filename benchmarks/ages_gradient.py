"""The gradient of an age-structured model, against the same `pm.Model` as PyTensor compiles its scan."""

import tomllib
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayesfish as bf
from bayesfish.inference.density import Density
from bayesfish.inference.guide import Guide
from bayesfish.inference.inputs import prepare
from bayesfish.tables.sheets import Reading
from benchmarks.harness import ROOT, Result, seconds

CALLS = 200


def density(years: int) -> Density:
    """Compensation at ages 2-4 with a die-off, on the simulated perch survey repeated to `years`."""
    study = tomllib.loads((ROOT / "models/saginaw-perch.toml").read_text())
    model = bf.Ages(**study["options"], age2_4="compensatory", die_offs=[1991], priors=study["priors"])
    index = np.resize(pd.read_csv(ROOT / "data/saginaw-perch/simulated_survey.csv")["cpue"], (years, 8))
    data = pd.DataFrame(index, pd.Index(1971 + np.arange(years), name="year"), range(1, 9)).reset_index()
    return Density(model.graph(*prepare(model, data, Reading())))


def ours(model: Density) -> tuple[np.ndarray, np.ndarray, float]:
    """A point near the priors' medians, the gradient there, and the seconds that it takes."""
    medians = {name: model.graph.priors[name].quantile([0.5]) for name in model.names}
    point = model.points_of(medians, np.random.default_rng(1).normal(size=(1, model.states)))
    guide = Guide.plain(len(model.names), model.states)
    function, points = model.function(model.program([model.log_posterior()]), guide), point.repeat(CALLS, 0)
    taken = seconds(lambda: function.with_gradient(points), 30) / CALLS
    return point[0], function.with_gradient(point)[1][0], taken


def by_scan(model: Density, point: np.ndarray) -> tuple[np.ndarray, float]:
    """The same gradient from PyTensor's Numba backend, less the cost of calling a function from Python."""
    import pytensor
    import pytensor.tensor as pt

    graph = model.graph
    places = {name: [model.names.index(each) for each in held] for name, held in graph.elements.items()}
    places[model.deviations[0]] = list(range(len(model.names), model.size))
    order = np.concatenate([places[each.name] for each in graph.model.free_RVs])
    peer = graph.model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")._pytensor_function
    slot = pt.vector()
    idle = pytensor.function([slot], [slot[0] * 2, slot * 2], mode="NUMBA")
    peer.trust_input = idle.trust_input = True
    arranged, gradient = point[order], np.empty_like(point)
    gradient[order] = peer(arranged)[1]

    def each_call(function: Callable[[np.ndarray], object]) -> float:
        return seconds(lambda: [function(arranged) for _ in range(CALLS // 10)], 100) / (CALLS // 10)

    return gradient, each_call(peer) - each_call(idle)


def measure() -> list[Result]:
    model = density(31)
    point, gradient, taken = ours(model)
    expected, scanned = by_scan(model, point)
    longer = {years: ours(density(years))[2] for years in (62, 124, 248)}
    return [
        Result(
            "ages: speed of the gradient over a plain scan's, 31 years by 8 ages",
            scanned / taken,
            at_least=4,
            detail=f"{taken * 1e6:.1f} µs against {scanned * 1e6:.0f} µs",
        ),
        Result(
            "ages: greatest relative difference between those gradients",
            float(np.max(np.abs(gradient / expected - 1))),
            at_most=1e-8,
        ),
        Result(
            "ages: time per gradient and year, at 248 years over 31",
            longer[248] / taken / 8,
            at_most=1.5,
            detail=", ".join(
                f"{years} years {each * 1e6:.1f} µs" for years, each in ({31: taken} | longer).items()
            ),
        ),
    ]
