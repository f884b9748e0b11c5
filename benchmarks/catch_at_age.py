"""North Sea cod and herring beside the plain PyMC script of the albacore, and cod's retrospective bias."""

import logging
from collections.abc import Iterator

import numpy as np

import bayesfish as bf
from bayesfish.engine.density import Density
from bayesfish.engine.sparse.route import route_for
from bayesfish.engine.sparse.whitened import Whitened
from bayesfish.fitting.inputs import prepare
from bayesfish.tables.read import Reading
from benchmarks.harness import COMMAND, Result, process, script_seconds, seconds, shared

HERRING = ["F_correlation=common", "spawning_time=0.67", "fbar_ages=2-6", "index_timing.HERAS=0.55"]
HERRING += ["index_timing.IBTS_Q1=0.125", "index_timing.IBTS0=0.125"]
SAM_RHO = {"recruitment": -0.075, "SSB": -0.014, "Fbar": 0.109}


def measure() -> Iterator[Result]:
    logging.getLogger("bayesfish").setLevel(logging.ERROR)
    folder = shared("data/ages/nscod_lowestoft")
    cod = [*COMMAND, "fit", "catch-at-age", folder, "--set=sam_config=model.cfg"]
    files = [path for path in sorted(folder.parent.glob("nsherring_*.csv")) if "_sam_" not in path.name]
    herring = [*COMMAND, "fit", "catch-at-age", *files, *(f"--set={option}" for option in HERRING)]
    peer = script_seconds()
    process([*cod, "--method=ml"])  # which warms our own cache
    # A command fails, and so stops the benchmark, unless its fit is ok.
    for work, command, most in (
        ("cod by maximum likelihood", [*cod, "--method=ml"], 1),
        ("cod's posterior", cod, 6),
        ("herring's posterior", herring, 12),
    ):
        wall, peak = process(command)
        yield Result(f"{work} / PyMC script", wall / peer, most, detail=f"{wall:.1f} s, {peer:.1f} s")
        yield Result(f"{work}, peak GiB", peak, 2)

    short, long = (_gradient_seconds(folder, first) for first in (1990, 1964))
    yield Result("cod's gradient, 52 years / 26", long / short, 2.2, detail=f"{long * 1e6:.0f} µs")

    checks = bf.check(bf.fit(bf.CatchAtAge(sam_config="model.cfg"), folder), peels=5)
    for name, rho in checks[checks["check"] == "mohn_rho"].set_index("of")["value"].items():
        detail = f"{rho:.3f} from posterior medians, {SAM_RHO[str(name)]} from SAM"
        yield Result(
            f"Mohn's rho of cod's {name}, gap from SAM's", abs(rho - SAM_RHO[str(name)]), 0.03, detail=detail
        )


def _gradient_seconds(folder: object, first: int) -> float:
    """Of one of the sampler's gradients, with its Cholesky factor."""
    model = bf.CatchAtAge(sam_config="model.cfg")
    density = Density(model.graph(*prepare(model, folder, Reading(where=f"year>={first}"))))  # type: ignore[arg-type]
    route = route_for(density, density.log_posterior(), None, rng := np.random.default_rng(1))
    function, points = Whitened(route._squares, route.rough), rng.standard_normal((200, density.size))
    return seconds(lambda: function.with_gradient(points), 10) / len(points)
