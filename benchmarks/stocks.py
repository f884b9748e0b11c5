"""Hundreds of real stocks unattended: `python -m benchmarks.stocks [EVERY]` fits every EVERY-th of them.

It takes many minutes, so it is not among those that run together.
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.harness import COMMAND, Result, script_seconds, shared


def cmsy_table(name: str) -> pd.DataFrame:
    return pd.read_csv(shared(f"data/biomass/cmsy_{name}_9e.csv"), encoding="latin-1")


def stocks_asked_for(description: str | None) -> pd.DataFrame:
    """The catches and indices of the stocks that the command line chooses."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("every", type=int, nargs="?", default=1)
    catches = cmsy_table("Train_Catch")
    return catches[catches["Stock"].isin(catches["Stock"].unique()[:: parser.parse_args().every])]


def _gib(each: psutil.Process) -> float:
    try:
        return each.memory_info().rss / 2**30
    except psutil.NoSuchProcess:
        return 0


def unattended(catches: pd.DataFrame) -> None:
    peer = script_seconds()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as printed:
        catches.to_csv(path := Path(folder, "stocks.csv"), index=False)
        options = ["--by", "Stock", "--missing", "index=0", "--format", "csv"]
        start, memory = time.perf_counter(), []
        child = psutil.Popen([*COMMAND, "fit", "biomass", path, *options], stdout=printed)
        while child.poll() is None:
            memory.append((_gib(child), max(map(_gib, child.children(recursive=True)), default=0)))
            time.sleep(1)
        wall = time.perf_counter() - start
        printed.seek(0)
        status = pd.read_csv(printed).groupby("group")["status"].first()
    counts = ", ".join(f"{count} {name}" for name, count in status.value_counts().items())
    fitted = status[status != "refused"]
    each = wall / len(fitted)
    print(
        Result("Share of the stocks with an index that are ok", (fitted == "ok").mean(), None, 0.99, counts)
    )
    print(Result("Mean time a stock / PyMC script", each / peer, 0.4, detail=f"{each:.1f} s, {peer:.1f} s"))
    for name, held in pd.DataFrame(memory, columns=["the main process", "a worker"]).items():
        thirds = ", ".join(f"{peak:.2f}" for peak in held.groupby(held.index * 3 // len(held)).max())
        print(Result(f"Peak GiB of {name}", held.max(), 1.5, detail=f"by thirds of the run: {thirds}"))
    print("Not ok:", ", ".join(fitted.index[fitted != "ok"]))


if __name__ == "__main__":
    unattended(stocks_asked_for(__doc__))
