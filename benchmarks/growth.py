"""Growth on the 7,434 Forsmark perch and on ten times as many: the whole command, saving its fit."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.harness import COMMAND, Result, process, shared


def measure() -> list[Result]:
    perch = pd.read_csv(shared("data/ages/forsmark_perch_vbge_dat.csv"), usecols=["age", "length"])
    many = pd.concat([perch] * 10)
    many["length"] += np.random.default_rng(1).uniform(-0.5, 0.5, len(many))  # or the copies would be merged
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "perch.csv"), Path(folder, "perch.nc")
        for fish in (perch[::100], perch[::100], perch, many):  # the first run warms the caches
            fish.to_csv(data, index=False)
            # CPU time: the smaller run is little more than start-up, and wall time is too noisy to subtract.
            before = sum(os.times()[2:4])
            _, peak = process([*COMMAND, "fit", "growth", data, "--out", out])
            runs.append((sum(os.times()[2:4]) - before, peak))
        with xr.open_datatree(out) as saved:
            chains, draws, terms = saved["log_likelihood"]["observations"].shape
    _, (start, _), (once, small), (tenfold, large) = runs
    return [
        Result(
            "Growth: CPU time per fish for 74,340 perch over that for 7,434, less start-up",
            (tenfold - start) / (once - start) / 10,
            at_most=1.5,
            detail=f"{tenfold:.1f} s and {once:.1f} s; 75 fish take {start:.1f} s",
        ),
        Result(
            "Growth: peak GiB for 74,340 perch",
            large,
            at_most=2,
            detail=f"with {terms:,} likelihood terms by {chains * draws:,} draws; {small:.2f} GiB for 7,434",
        ),
    ]
