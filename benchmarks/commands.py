"""How soon a light command answers, and what a second worker gains."""

import logging
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfish as bf
from benchmarks.harness import COMMAND, Result, process, seconds

STOCKS = 48  # enough that the wait for the last fit is a small part of the whole


def simulated_stocks() -> pd.DataFrame:
    """Thirty years of each of several Schaefer stocks, fished down and left to recover."""
    rng, rows = np.random.default_rng(1), []
    for stock in range(STOCKS):
        biomass = 1000.0
        for year, rate in enumerate([0.3] * 15 + [0.08] * 15, 1990):
            rows.append((f"stock {stock}", year, rate * biomass, 0.01 * biomass * rng.lognormal(0, 0.15)))
            biomass *= (1 + 0.4 * (1 - biomass / 1000) - rate) * rng.lognormal(0, 0.05)
    return pd.DataFrame(rows, columns=["stock", "year", "catch", "cpue"])


def start_up(stocks: pd.DataFrame) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        stocks[:30].to_csv(path := Path(folder, "stock.csv"), index=False)
        commands = {
            "pandas": [sys.executable, "-c", "import pandas"],
            "`--help`": [*COMMAND, "--help"],
            "`read` of a small file": [*COMMAND, "read", "biomass", path],
        }
        rounds = [{name: process(command)[0] for name, command in commands.items()} for _ in range(9)]
    least = pd.DataFrame(rounds).min()
    for name, time in least.drop("pandas").items():
        detail = f"{time:.2f} s against {least['pandas']:.2f} s"
        yield Result(f"{name}, over `import pandas`", time / least["pandas"], at_most=1.5, detail=detail)


def fitting_time(stocks: pd.DataFrame, where: object, fits: list) -> float:
    """Seconds for all the stocks, once the workers have started and made a first fit."""
    fit = partial(bf.fit, bf.Biomass(), by="stock")
    with bf.workers(where):
        fit(stocks[:120])
        return seconds(lambda: fits.append(fit(stocks)), repeats=1)


def speed_up(stocks: pd.DataFrame) -> Iterator[Result]:
    from distributed import Client, LocalCluster

    fits: list = []
    times = {"local": [fitting_time(stocks, count, fits) for count in (1, 2)], "Dask": []}
    for count in (1, 2):
        with (
            LocalCluster(
                n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
            ) as cluster,
            Client(cluster) as client,
        ):
            times["Dask"].append(fitting_time(stocks, client, fits))
    first, *others = (each.summary() for each in fits)
    if not all(first.equals(other) for other in others):
        raise AssertionError("the numbers depend on the workers")
    for name, (one, two) in times.items():
        detail = f"{STOCKS} simulated stocks in {two:.1f} s against {one:.1f} s, with the same numbers"
        yield Result(f"Two workers against one, {name}", one / two, at_least=1.7, detail=detail)


def measure() -> list[Result]:
    logging.getLogger("bayesfish").setLevel(logging.ERROR)
    stocks = simulated_stocks()
    return [*start_up(stocks), *speed_up(stocks)]
