"""A forecast of 4,000 draws by 50 years by 961 rules, against a bare NumPy loop over the same draws."""

import sys

import numpy as np

import bayesfish as bf
from benchmarks.harness import Result, process, seconds

YEARS = 50
RATES = np.arange(31) / 100
PRIORS = {"r": "LogNormal(median=0.286, sigma=0.17)", "B0": "LogNormal(median=172, sigma=0.19)"}
GRID = {
    "rules": [{"name": "spring", "at": 0.2}, {"name": "fall", "at": 0.8}],
    "grid": {"spring.rate": RATES, "fall.rate": RATES},
}


def carp() -> bf.Fit:
    return bf.fit(bf.Biomass(growth="exponential", timing="pulse", priors=PRIORS))


def ours(fit: bf.Fit) -> np.ndarray:
    """The whole decision table, of which the peer works out one column."""
    future = bf.forecast(fit, years=YEARS, scenarios={"routine": GRID}, risks=["mean(biomass) <= 100"])
    return future.decisions()["mean(biomass) <= 100"].to_numpy()


def bare(r: np.ndarray, first: np.ndarray) -> np.ndarray:
    spring, fall = (rates.reshape(-1, 1) for rates in np.meshgrid(RATES, RATES, indexing="ij"))
    stretches = [
        (np.exp(r * h), np.expm1(r * h) / r, left)
        for h, left in [(0.2, 1 - spring), (0.6, 1 - fall), (0.2, None)]
    ]
    biomass = np.tile(first, (len(spring), 1))
    area = np.zeros_like(biomass)
    for _ in range(YEARS):
        for growth, weight, left in stretches:
            area += biomass * weight
            biomass *= growth
            if left is not None:
                biomass *= left
    return (area / YEARS <= 100).mean(axis=1)


def measure() -> list[Result]:
    fit = carp()
    r, first = fit.element("r"), fit.element("B0")
    np.testing.assert_allclose(ours(fit), bare(r, first), atol=1 / r.size)
    own, peer = seconds(lambda: ours(fit), 2), seconds(lambda: bare(r, first), 2)
    _, memory = process([sys.executable, "-c", "from benchmarks.forecast import carp, ours; ours(carp())"])
    work = f"Forecast of {r.size:,} draws by {YEARS} years by {RATES.size**2} rules"
    return [
        Result(
            f"{work}, time over a bare NumPy loop's",
            own / peer,
            at_most=2,
            detail=f"{own:.2f} s against {peer:.2f} s",
        ),
        Result(f"{work}, peak GiB of the process", memory, at_most=1),
    ]
