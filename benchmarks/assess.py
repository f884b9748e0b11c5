"""`assess` on 30 years of catch and CPUE, beside a plain PyMC script that makes one fit."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import COMMAND, Result, process, script_seconds, shared


def measure() -> Iterator[Result]:
    lobster = pd.read_csv(shared("data/biomass/pol_lobster.csv")).tail(30)
    with tempfile.TemporaryDirectory() as folder:
        lobster.to_csv(data := Path(folder, "lobster.csv"), index=False)
        # Each has a folder of its own, so that nothing is reused but compiled code.
        runs = [process([*COMMAND, "assess", data, "--out", Path(folder, name)]) for name in "ab"]
    own, peer = min(wall for wall, _ in runs), script_seconds()
    yield Result("assess, 30 years / PyMC script", own / peer, 3, detail=f"{own:.1f} s, {peer:.1f} s")
    yield Result("assess, 30 years: GiB of its largest process", max(peak for _, peak in runs), 1)
