"""Real stocks under the CMSY++ authors' priors, beside their answers: `python -m benchmarks.cmsy [EVERY]`."""

import logging
from functools import partial

import numpy as np
import pandas as pd

import bayesfish as bf
from bayesfish.common.parallel import run_all
from benchmarks.stocks import cmsy_table, stocks_asked_for

LEAST_DRAWS = 50  # that must remain, in effect, after weighting


def _fit(stock: pd.DataFrame, theirs: pd.Series) -> bf.Fit:
    """With their years, their ranges for r and the first depletion, and their creep in catchability."""
    stock = stock[stock["yr"].between(theirs["start.yr"], theirs["end.yr"])]
    years = stock["yr"] - stock["yr"][stock["bt"].notna()].min()
    creep = (1 + np.nan_to_num(theirs["e.creep"]) / 100) ** years
    priors = {
        name: f"LogNormal(lower={theirs[low]}, upper={theirs[high]})"
        for name, low, high in (("r", "r.low", "r.hi"), ("depletion", "stb.low", "stb.hi"))
        if 0 < theirs[low] < theirs[high]
    }
    model = bf.Biomass(priors=priors, resilience=None if "r" in priors else theirs["Resilience"])
    return bf.fit(model, stock[["yr", "ct"]].assign(bt=stock["bt"] / creep), missing="index=0")


def _answers(stock: pd.DataFrame, theirs: pd.Series) -> dict[str, object]:
    """Median MSY (1000 t) and final B/K: as fitted, and weighted by the authors' prior for the final B/K."""
    try:
        fit = _fit(stock, theirs)
    except bf.InputError:
        return {"status": "refused"}
    draws = {"MSY": np.ravel(fit.element("MSY")) / 1000, "final": np.ravel(fit.element("last_B_Bmsy")) / 2}
    low, high = theirs["endbio.low"], theirs["endbio.hi"]
    if high > 1.5:  # two stocks have a biomass there, not a share of K
        low, high = -10, 10
    weights = np.exp(-0.5 * ((draws["final"] - (low + high) / 2) / ((high - low) / 4)) ** 2) + 1e-300
    weights /= weights.sum()
    found = {"status": fit.status, "index_years": stock["bt"].count(), "range": f"{low:g} to {high:g}"}
    for name, values in draws.items():
        weighted = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
        found[name] = np.median(values)
        found[f"{name}_weighted"] = weighted if 1 / (weights @ weights) >= LEAST_DRAWS else np.nan
        found[f"{name}_low"], found[f"{name}_high"] = np.quantile(values, [0.025, 0.975])
    return found | {"outside": not low <= found["final"] <= high}


def beside_cmsy(catches: pd.DataFrame) -> None:
    settings, results = (
        cmsy_table(name).drop_duplicates("Stock").set_index("Stock") for name in ("Train_ID", "Out_Train_ID")
    )
    theirs = results.combine_first(settings)
    tasks = {name: partial(_answers, stock, theirs.loc[name]) for name, stock in catches.groupby("Stock")}
    ours = pd.DataFrame.from_dict(dict(run_all(tasks, "Fitting")), orient="index").sort_index()
    print(ours["status"].value_counts().to_dict())
    both = ours[ours["status"] == "ok"].join(results[["MSY_BSM", "rel_B_BSM", "start.yr.new"]])
    both = both.dropna(subset="MSY_BSM").infer_objects()
    for name, column in (("MSY", "MSY_BSM"), ("final", "rel_B_BSM")):
        inside = both[column].between(both[f"{name}_low"], both[f"{name}_high"]).mean()
        print(f"Their {name} is inside our 95% interval for {inside:.0%} of {len(both)} stocks.")
    for suffix in ("", "_weighted"):
        ratio, gap = both[f"MSY{suffix}"] / both["MSY_BSM"], both[f"final{suffix}"] - both["rel_B_BSM"]
        both[f"far{suffix}"] = (np.log(ratio).abs() > np.log(2)) | (gap.abs() > 0.3)
        differences = pd.DataFrame({f"MSY{suffix} over theirs": ratio, f"final{suffix} less theirs": gap})
        print(differences.describe(percentiles=[0.1, 0.25, 0.5, 0.75, 0.9]).round(2))
    print("Far: by a factor of 2 in MSY, or 0.3 in final B/K. Outside: ours, of their prior for final B/K.")
    print(
        pd.crosstab(both["far"], both["outside"]),
        f"Far after weighting: {both['far_weighted'].sum()}",
        sep="\n",
    )
    print(both[both["far"] | both["far_weighted"]].drop(columns="status").to_string(float_format="%.3g"))


if __name__ == "__main__":
    logging.getLogger("bayesfish").setLevel(logging.ERROR)
    beside_cmsy(stocks_asked_for(__doc__))
