"""A stunted population projected for 4,000 draws by 13 removal rates by 60 years, against bare NumPy."""

import sys

import numpy as np

import bayesfish as bf
from benchmarks.harness import Result, process, seconds

YEARS, RATES = 60, np.arange(1, 14) / 20
PRIORS = {"Dmax": "LogNormal(lower=35, upper=58)", "equilibrium_increment": "LogNormal(lower=13, upper=16.7)"}
PRIORS |= {"survival": "Beta(lower=0.58, upper=0.77)", "G": "LogNormal(lower=0.05, upper=0.13)", "L0": 65}
PRIORS |= {"beta": 0.009, "a": 2.54e-8, "b": 3, "fecundity_a": 0.0013, "fecundity_b": "Normal(3.41, 0.23)"}
STATES = ("length", "biomass", "abundance", "increment", "length_ratio", "biomass_ratio")
PLAN = {"selectivity": {"L50": 90, "L95": 120}, "last_year": 6, "grid": {"rate": RATES}}


def perch() -> bf.Fit:
    return bf.fit(bf.Leslie(last_age=7, gonad_age=0, female_share=1, removals="additive", priors=PRIORS))


def ours(fit: bf.Fit) -> dict[str, np.ndarray]:
    """Every path, with the harvest and collapses besides, which the peer leaves out."""
    paths = bf.forecast(fit, years=YEARS, scenarios={"adults": PLAN}).paths("adults")
    return {name: paths[name].transpose("time", ..., "draw").to_numpy() for name in STATES}


def bare(p: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    numbers, length = (
        np.repeat(p[name][:, None], len(RATES), axis=1) for name in ("abundance_end", "length_end")
    )
    last, cost = length, np.cbrt(1 + p["G"])
    found = {name: np.empty((YEARS + 1, *length.shape[1:])) for name in STATES}
    for year in range(YEARS + 1):
        biomass = (numbers[1:] * length[1:] ** p["b"]).sum(axis=0) * p["a"]
        increment = p["Dmax"] / (1 + p["beta"] * biomass)
        now = (length[-1], biomass, numbers[1:].sum(axis=0), increment)
        for name, value in zip(STATES, now, strict=False):
            found[name][year] = value
        survival = p["survival"]
        if year < 7:
            selected = 1 / (1 + np.exp(np.log(19) * (90 - length[1:-1]) / 30))
            survival = np.maximum(survival - RATES[:, None] * selected, 0)
        older, longer = np.empty_like(numbers), np.empty_like(length)
        older[0] = (numbers[2:] * last[1:-1] ** p["fecundity_b"]).sum(axis=0) * p["fecundity_a"]
        older[1], older[2:] = numbers[0] * p["s0"], numbers[1:-1] * survival
        longer[0], longer[1:] = p["L0"], (length[:-1] + increment) / cost
        numbers, last, length = older, length, longer
    for name in ("length", "biomass"):
        np.divide(found[name], found[name][0], out=found[f"{name}_ratio"])
    return found


def measure() -> list[Result]:
    _, peak = process([sys.executable, "-m", "benchmarks.removals"])
    fit = perch()
    p = {str(name): each.to_numpy() for name, each in fit.draws.items()}
    found = ours(fit)
    for name, expected in bare(p).items():
        np.testing.assert_allclose(found.pop(name), expected, rtol=1e-6)
    mine, peer = seconds(lambda: ours(fit)), seconds(lambda: bare(p))
    return [
        Result(
            "A stunted stock for 4,000 draws, 13 removal rates and 60 years, over bare NumPy",
            mine / peer,
            at_most=2,
            detail=f"{mine:.2f} s against {peer:.2f} s",
        ),
        Result("Peak GiB of a process that draws, projects and keeps them", peak, at_most=1),
    ]


if __name__ == "__main__":
    ours(perch())
