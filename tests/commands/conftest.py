import io
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from bayesfish.cli import main


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def table(self):
        return pd.read_csv(io.StringIO(self.out), float_precision="round_trip")


@pytest.fixture(scope="session")
def cli():
    """Runs a command in this process."""

    def run(*words):
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            status = main([str(word) for word in words])
        return Ran(status, out.getvalue(), err.getvalue())

    return run


def simulated_stock(seed, capacity=1000.0):
    """Twenty years of a Schaefer stock with r = 0.4, fished down and left to recover."""
    rng, biomass, rows = np.random.default_rng(seed), capacity, []
    for year, rate in enumerate([0.3] * 10 + [0.05] * 10, 2000):
        rows.append((year, round(rate * biomass, 1), round(0.01 * biomass * rng.lognormal(0, 0.1), 3)))
        biomass += 0.4 * biomass * (1 - biomass / capacity) - rows[-1][1]
    return pd.DataFrame(rows, columns=["year", "catch", "cpue"])


@pytest.fixture(scope="session")
def stock(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "stock.csv"
    simulated_stock(1).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def stocks(stock):
    """Two sound stocks, and one whose negative catch is refused."""
    parts = {"north": simulated_stock(1), "south": simulated_stock(2, 500), "bad": simulated_stock(3)}
    parts["bad"].loc[4, "catch"] = -5
    pd.concat(parts, names=["stock"]).reset_index("stock").to_csv(stock.with_name("stocks.csv"), index=False)
    return stock.with_name("stocks.csv")
