from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import bayesfish as bf
from bayesfish.families.parameters import Parameter
from bayesfish.families.priors import lognormal, normal
from bayesfish.tables.roles import Role


class Walk(bf.Model):
    """A linear normal state-space model, for which the Kalman filter is exact."""

    family: ClassVar[str] = "walk"

    def roles(self):
        return Role("time", "year", kind="time"), Role("level", "what is seen", kind="number")

    def parameters(self, table):
        return [
            Parameter("drift", normal(0, 1), "yearly change", lower=-np.inf),
            Parameter("sigma_process", lognormal(0.3, 0.5), "process SD", may_be_lower=True),
            Parameter("sigma", lognormal(0.3, 0.5), "observation SD"),
        ]

    def generate(self, graph, table):
        import pymc as pm

        def step(level, deviation):
            return [0.8 * level + graph["drift"] + graph["sigma_process"] * deviation]

        (levels,) = graph.recur(step, [0.0], graph.deviations("deviation", time=table["time"]))
        seen = table.observations("level")["row"].to_numpy()
        graph.observe("level", pm.Normal, mu=levels[seen], sigma=graph["sigma"])


@pytest.fixture(scope="session")
def walk():
    return Walk


@pytest.fixture(scope="session")
def levels():
    """Simulated."""
    rng, level, seen = np.random.default_rng(3), 0, []
    for _ in range(25):
        level = 0.8 * level + 0.2 + 0.4 * rng.normal()
        seen.append(level + 0.15 * rng.normal())
    return pd.DataFrame({"time": np.arange(2000, 2025), "level": seen})


@pytest.fixture(scope="session")
def kalman():
    def filtered(values, drift, sigma_process, sigma):
        """Each observation's log density given the earlier ones; NaN is unobserved."""
        mean, variance, terms = 0 * drift, 0, []
        for value in values:
            mean, variance = 0.8 * mean + drift, 0.64 * variance + sigma_process**2
            total, gap = variance + sigma**2, value - mean
            terms.append(
                0 * gap.real if np.isnan(value) else -0.5 * (np.log(2 * np.pi * total) + gap**2 / total)
            )
            if not np.isnan(value):
                mean, variance = mean + variance / total * gap, variance * sigma**2 / total
        return np.nan_to_num(terms)

    return filtered
