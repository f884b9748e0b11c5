"""Yield and eggs for 4,000 draws by 30 size limits by 50 fishing rates, against bare NumPy."""

import sys

import numpy as np

import bayesfish as bf
from benchmarks.harness import Result, process, seconds

LIMITS, RATES = np.arange(200, 350, 5.0), np.arange(50) * 0.04
FIRST, LAST, STEPS = 1, 10, 12
PRIORS = {"Linf": "Normal(420, 15)", "K": "LogNormal(median=0.3, sigma=0.1)", "t0": -0.3, "a": 1e-5, "b": 3.1}
PRIORS |= {"L50": "Normal(250, 10)", "L95": 320, "fecundity_a": 0.002, "fecundity_b": 3.2}
PRIORS |= {"M": "LogNormal(median=0.3, sigma=0.25)", "F": 0.6}


def perch() -> bf.Fit:
    return bf.fit(bf.PerRecruit(first_age=FIRST, last_age=LAST, steps=STEPS, priors=PRIORS))


def ours(fit: bf.Fit) -> dict[str, np.ndarray]:
    """The draws, before `analyse` summarises them."""
    found = fit.model.analyses()["yield"](fit.model, fit.table, fit.draws, limits=LIMITS, F=RATES).values
    return {name: each.to_numpy() for name, each in found.items()}


def bare(p: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A minimum limit and nothing else: totals for each step of entry, interpolated at the limits."""
    age = FIRST + np.arange((LAST - FIRST) * STEPS + 1)[:, None] / STEPS
    length = p["Linf"] * -np.expm1(-p["K"] * (age - p["t0"]))
    number = np.exp(-p["M"] * (age - FIRST))
    biomass = number * p["a"] * length ** p["b"]
    mature = 1 / (1 + 19 ** ((p["L50"] - length) / (p["L95"] - p["L50"])))
    eggs = (age % 1 == 0) * 0.5 * number * mature * p["fecundity_a"] * length ** p["fecundity_b"]
    change, draws = np.diff(np.log(biomass), axis=0), np.arange(length.shape[1])
    step = np.clip((length < LIMITS[:, None, None]).sum(axis=1) - 1, 0, len(age) - 2)
    low, high = length[step, draws], length[step + 1, draws]
    part = np.clip((LIMITS[:, None] - low) / (high - low), 0, 1)

    def at_limits(by_entry: np.ndarray) -> np.ndarray:
        return by_entry[step, draws] * (1 - part) + by_entry[step + 1, draws] * part

    def before(each: np.ndarray) -> np.ndarray:
        return at_limits(np.vstack([0 * each[0], np.cumsum(each, axis=0)]))

    young, early = before(biomass[:-1] * np.expm1(change) / change / STEPS), before(eggs[:-1])
    found = {
        name: np.empty((len(LIMITS), len(RATES), len(draws))) for name in ("yield", "stock_weight", "eggs")
    }
    for column, F in enumerate(RATES):
        k, left = change - F / STEPS, np.exp(-F / STEPS)
        stock, spawn = np.vstack([biomass[:-1] * np.expm1(k) / k / STEPS, 0 * k[0]]), eggs.copy()
        for row in range(len(age) - 2, -1, -1):
            stock[row] += left * stock[row + 1]
            spawn[row] += left * spawn[row + 1]
        legal = at_limits(stock)
        found["yield"][:, column], found["stock_weight"][:, column] = F * legal, young + legal
        found["eggs"][:, column] = early + at_limits(spawn)
    return found | {"spr": found["eggs"] / eggs.sum(axis=0)}


def measure() -> list[Result]:
    _, peak = process([sys.executable, "-m", "benchmarks.size_limits"])
    fit = perch()
    p = {name: fit.element(name) for name in PRIORS}
    found, expected = ours(fit), bare(p)
    for name in expected:
        np.testing.assert_allclose(found.pop(name), expected[name], rtol=1e-8, atol=1e-9)
    mine, peer = seconds(lambda: ours(fit)), seconds(lambda: bare(p))
    return [
        Result(
            "Yield and eggs for 4,000 draws, 30 limits and 50 fishing rates, over bare NumPy",
            mine / peer,
            at_most=2,
            detail=f"{mine:.2f} s against {peer:.2f} s",
        ),
        Result("Peak GiB of a process that draws, works out and summarises them", peak, at_most=1),
    ]


if __name__ == "__main__":
    bf.analyse(perch(), "yield", limits=LIMITS, F=RATES)
