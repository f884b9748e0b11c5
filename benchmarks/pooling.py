"""Hierarchical fits beside the plain PyMC script. All but the 19 Alaskan lakes are simulated."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import COMMAND, Result, process, script_seconds, shared

GROWTH, RICKER = "growth --by=lake --set=error=lognormal", "recruitment --by=stock_name"


def lakes(count: int, fish: int = 50) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    Linf, K, t0 = (
        rng.lognormal(6.4, 0.2, count),
        rng.lognormal(-1.8, 0.3, count),
        rng.normal(-0.8, 0.4, count),
    )
    age = rng.integers(1, 21, (fish, count))
    length = Linf * -np.expm1(-K * (age - t0)) * rng.lognormal(0, 0.09, age.shape)
    return pd.DataFrame(
        {"lake": np.tile(np.arange(count), fish), "age": age.ravel(), "length_mm": length.ravel()}
    )


def stocks(count: int = 50, years: int = 40) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    capacity = rng.lognormal(10, 1, count)
    spawners = capacity * rng.lognormal(-0.3, 0.6, (years, count))
    recruits = spawners * np.exp(
        rng.normal(1.4, 0.3, count) - spawners / capacity + rng.normal(0, 0.6, spawners.shape)
    )
    places = {
        "stock_name": np.tile(np.arange(count), years),
        "year": np.repeat(np.arange(1980, 1980 + years), count),
    }
    return pd.DataFrame(places | {"spawners": spawners.ravel(), "recruits": recruits.ravel()})


def measure() -> Iterator[Result]:
    alaska = shared("data/life_history/alaska_lake_trout_length_at_age.csv")
    peer = script_seconds()
    with tempfile.TemporaryDirectory() as folder:

        def saved(frame: pd.DataFrame, name: str) -> Path:
            frame.to_csv(path := Path(folder, name), index=False)
            return path

        def ours(path: Path, arguments: str) -> tuple[float, float]:
            family, *options = arguments.split()
            return process([*COMMAND, "fit", family, path, "--hierarchical", *options])

        broods, times = saved(stocks(), "stocks.csv"), []
        for name, path, arguments, most in (
            ("19 lakes' growth", alaska, GROWTH, 2),
            ("200 simulated lakes by 50 fish", saved(lakes(200), "lakes.csv"), GROWTH, 10),
            (
                "50 simulated stocks by 40 years of Ricker",
                broods,
                f"{RICKER} --set=autocorrelation=false",
                10,
            ),
            ("the same with the default drift and autocorrelation", broods, RICKER, 10),
        ):
            wall, peak = ours(path, arguments)
            yield Result(
                f"Pooling: {name} / PyMC script", wall / peer, most, detail=f"{wall:.0f} s, {peer:.1f} s"
            )
            yield Result(f"Pooling: {name}, peak GiB", peak, 2)
            times.append(wall)
        few, _ = ours(saved(lakes(20), "few.csv"), GROWTH)
    yield Result("Pooling: 200 lakes / 20", times[1] / few, 15, detail=f"{times[1]:.0f} s, {few:.0f} s")
