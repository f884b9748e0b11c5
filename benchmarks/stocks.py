"""Hundreds of real stocks unattended: `python -m benchmarks.stocks [EVERY]` fits every EVERY-th of them.

It takes many minutes, so it is not among those that run together. With `--their-priors` it fits each stock
under the CMSY++ authors' priors instead, and compares the answers with theirs.
"""

import argparse
import io
import logging
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import bayesfish as bf
from bayesfish.common.parallel import run_all
from benchmarks.harness import COMMAND, Result, process, shared


def _table(name: str) -> pd.DataFrame:
    return pd.read_csv(shared(f"data/biomass/cmsy_{name}_9e.csv"), encoding="latin-1")


def unattended(catches: pd.DataFrame) -> None:
    script = [sys.executable, shared("baselines/albacore_pymc.py"), shared("data/biomass/pol_albacore.csv")]
    peer = min(process(script)[0] for _ in range(2))
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as printed:
        catches.to_csv(Path(folder, "stocks.csv"), index=False)
        command = [
            *COMMAND,
            "fit",
            "biomass",
            f"{folder}/stocks.csv",
            "--by",
            "Stock",
            "--missing",
            "index=0",
        ]
        start, peak = time.perf_counter(), 0
        child = psutil.Popen([*command, "--format", "csv"], stdout=printed, stderr=subprocess.DEVNULL)
        while child.poll() is None:
            peak = max(peak, *map(_memory, [child, *child.children(recursive=True)]))
            time.sleep(1)
        wall = time.perf_counter() - start
        printed.seek(0)
        status = pd.read_csv(io.StringIO(printed.read())).groupby("group")["status"].first()
    fitted = status[status != "refused"]
    print(
        Result(
            "share of stocks that are ok",
            (fitted == "ok").mean(),
            at_least=0.95,
            detail=str(status.value_counts().to_dict()),
        )
    )
    print(
        Result(
            "mean time a stock / PyMC script",
            wall / len(fitted) / peer,
            0.5,
            detail=f"{wall / len(fitted):.1f} s, {peer:.1f} s",
        )
    )
    print(Result("peak GiB of any one process", peak / 2**30, 1.5))
    print("Not ok:", ", ".join(status.index[status != "ok"]))


def _memory(each: psutil.Process) -> int:
    try:
        return each.memory_info().rss
    except psutil.NoSuchProcess:
        return 0


def _with_their_priors(stock: pd.DataFrame, theirs: pd.Series) -> dict[str, object]:
    """Their years, their ranges for r and the first depletion, and their yearly creep in catchability."""
    stock = stock[stock["yr"].between(theirs["StartYear"], theirs["EndYear"])]
    creep = (1 + np.nan_to_num(theirs["e.creep"]) / 100) ** (
        stock["yr"] - stock["yr"][stock["bt"].notna()].min()
    )
    priors = {
        name: f"LogNormal(lower={theirs[low]}, upper={theirs[high]})"
        for name, low, high in (("r", "r.low", "r.hi"), ("depletion", "stb.low", "stb.hi"))
        if 0 < theirs[low] < theirs[high]
    }
    model = bf.Biomass(priors=priors, resilience=None if "r" in priors else theirs["Resilience"])
    try:
        fit = bf.fit(model, stock[["yr", "ct"]].assign(bt=stock["bt"] / creep), missing="index=0")
    except bf.InputError:
        return {"status": "refused"}
    last = fit.element("last_B_Bmsy") / 2
    found = {
        "MSY": np.median(fit.element("MSY")) / 1000,
        "depletion": np.median(last),
        "index_years": stock["bt"].count(),
    }
    return found | {
        "status": fit.status,
        "outside_their_range": not theirs["endb.low"] <= np.median(last) <= theirs["endb.hi"]
        and theirs["endb.hi"] > 0,
    }


def beside_cmsy(catches: pd.DataFrame) -> None:
    settings, results = (
        _table(name).drop_duplicates("Stock").set_index("Stock") for name in ("Train_ID", "Out_Train_ID")
    )
    tasks = {
        name: partial(_with_their_priors, stock, settings.loc[name])
        for name, stock in catches.groupby("Stock")
    }
    ours = pd.DataFrame.from_dict(dict(run_all(tasks, "Fitting")), orient="index").query("status == 'ok'")
    ours["MSY_ratio"] = ours["MSY"].astype(float) / results["MSY_BSM"]
    ours["depletion_gap"] = ours["depletion"].astype(float) - results["rel_B_BSM"]
    print(f"{len(ours)} of {len(tasks)} stocks are ok.")
    print(ours[["MSY_ratio", "depletion_gap"]].quantile([0.1, 0.25, 0.5, 0.75, 0.9]).round(2))
    far = (np.log(ours["MSY_ratio"]).abs() > np.log(2)) | (ours["depletion_gap"].abs() > 0.3)
    print(
        f"{far.sum()} differ by a factor of 2 in MSY or by 0.3 in final B/K:", ours[far].to_string(), sep="\n"
    )
    print(
        "Share outside the authors' prior range for final B/K:",
        ours.groupby(far)["outside_their_range"].mean(),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("every", type=int, nargs="?", default=1)
    parser.add_argument("--their-priors", action="store_true")
    asked = parser.parse_args()
    logging.getLogger("bayesfish").setLevel(logging.ERROR)
    catches = _table("Train_Catch")
    (beside_cmsy if asked.their_priors else unattended)(
        catches[catches["Stock"].isin(catches["Stock"].unique()[:: asked.every])]
    )
