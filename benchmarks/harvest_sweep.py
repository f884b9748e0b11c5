"""The stage model's harvest sweep, 10,000 draws by 100 rates by 4 strategies, against bare NumPy."""

import sys

import numpy as np

import bayesfish as bf
from benchmarks.harness import Result, process, seconds

RATES = np.arange(100)[:, None] / 100
STRATEGIES = ((1, 1, 1), (1, 0, 0), (0, 1, 0), (0, 0, 1))


def uncertain_bass() -> "bf.Fit":
    """The paper's Beta priors, with an alpha wide enough for some draws to collapse and some to cycle."""
    priors = {
        "alpha": "LogNormal(lower=2, upper=50)",
        "beta": 0.000225,
        "survival": [f"Beta(mean={mean}, sd=0.07)" for mean in (0.74, 0.74, 0.61, 0.54)],
        "transition": ["Beta(mean=0.056, sd=0.05)", "Beta(mean=0.3725, sd=0.07)"],
    }
    return bf.fit(bf.Stages(priors=priors), draws=2_500, chains=4)


def bare(p: dict[str, np.ndarray], stability: bool) -> tuple[np.ndarray, np.ndarray]:
    """The closed form of these four stages and no others, with Jury's test on its quartic."""
    (sy, s2, s3, sa), (m1, m2) = p["survival"], p["transition"]
    totals = np.empty((len(STRATEGIES), len(RATES), len(sy)))
    cycling = np.zeros(totals.shape, dtype=bool)
    for i, strategy in enumerate(STRATEGIES):
        ky, kj, ka = (1 - RATES if taken else 1.0 for taken in strategy)
        j2, stay_young, stay_adult = ky * sy, kj * (s3 * (1 - m2)), ka * sa
        j3 = j2 * kj * (s2 * (1 - m1)) / (1 - stay_young)
        a = kj * (j2 * (s2 * m1) + j3 * (s3 * m2)) / (1 - stay_adult)
        log_r0 = np.log(np.maximum(p["alpha"] * ka * a, 1))
        totals[i] = log_r0 / p["beta"] / (ka * a) * (1 + j2 + j3 + a)
        if stability:
            loop = (1 - log_r0) / a * j2 * kj * s2
            c1, c2 = -stay_young - stay_adult, stay_young * stay_adult
            c3, c4 = -loop * m1, loop * (m1 * stay_young - (1 - m1) * kj * s3 * m2)
            b0, b1, b2, b3 = 1 - c4 * c4, c1 - c4 * c3, c2 - c4 * c2, c3 - c4 * c1
            stable = (np.abs(c4) < 1) & (1 - c1 + c2 - c3 + c4 > 0) & (np.abs(b3) < b0)
            cycling[i] = (log_r0 > 0) & ~(stable & (b0 * b0 - b3 * b3 > np.abs(b0 * b2 - b3 * b1)))
    return totals, cycling


def measure() -> list[Result]:
    fit = uncertain_bass()
    p = {str(name): each.to_numpy() for name, each in fit.draws.items()}

    def sweep():  # the draws, before `analyse` summarises them
        return fit.model.analyses()["harvest"](fit.model, fit.table, fit.draws).values

    found, (totals, cycling) = sweep(), bare(p, True)
    np.testing.assert_allclose(found["abundance"][0], totals, rtol=1e-6, atol=1e-6)
    np.testing.assert_array_equal(found["cycling"], cycling)
    ours, peer, least = (seconds(each, 5) for each in (sweep, lambda: bare(p, True), lambda: bare(p, False)))
    _, peak = process([sys.executable, "-m", "benchmarks.harvest_sweep"])
    return [
        Result(
            "Harvest sweep of 10,000 draws, 100 rates and 4 strategies, over bare NumPy",
            ours / peer,
            at_most=2,
            detail=f"{ours:.2f} s against {peer:.2f} s; {least:.2f} s if NumPy skips the test for cycles",
        ),
        Result("Peak GiB of a process that draws, sweeps and summarises them", peak, at_most=1),
    ]


if __name__ == "__main__":
    bf.analyse(uncertain_bass(), "harvest")
