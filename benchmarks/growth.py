"""Growth on the 7,434 Forsmark perch and on ten times as many."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesfish as bf
from benchmarks.harness import COMMAND, Result, process, shared


def _cpu_seconds(fish: pd.DataFrame) -> float:
    start = time.process_time()
    bf.fit(bf.Growth(), fish)
    return time.process_time() - start


def measure() -> list[Result]:
    perch = pd.read_csv(shared("data/ages/forsmark_perch_vbge_dat.csv"), usecols=["age", "length"])
    many = pd.concat([perch] * 10)
    many["length"] += np.random.default_rng(1).uniform(-0.5, 0.5, len(many))  # or the copies would be merged
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "perch.csv"), Path(folder, "perch.nc")
        many.to_csv(data, index=False)
        _, peak = process([*COMMAND, "fit", "growth", data, "--out", out])
        with xr.open_datatree(out) as saved:
            chains, draws, terms = saved["log_likelihood"]["observations"].shape
    # Timed in this process, after the imports: start-up is most of the smaller command, and would hide it.
    _, once, tenfold = map(_cpu_seconds, (perch[::100], perch, many))
    return [
        Result(
            "Growth: CPU time per fish for 74,340 perch over that for 7,434",
            tenfold / once / 10,
            at_most=1.5,
            detail=f"{tenfold:.1f} s and {once:.1f} s",
        ),
        Result(
            "Growth: peak GiB of the whole command for 74,340 perch",
            peak,
            at_most=2,
            detail=f"saving {terms:,} likelihood terms by {chains * draws:,} draws",
        ),
    ]
