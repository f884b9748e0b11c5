"""Print the simulated removal series: python data/opeongo-bass/simulate.py > simulated_removals.csv"""

import sys

import pandas as pd

import bayesfish as bf

# Lake Opeongo's rates, but with the high alpha that the authors suspect of Little Moose Lake.
CYCLE = {"alpha": 20, "beta": 0.000225, "survival": [0.74, 0.74, 0.61, 0.54], "transition": [0.056, 0.3725]}
ERRORS = {"sigma_recruitment": 0.15, "sigma_process": 0, "sigma_index": 0.2}
ADULTS_REMOVED = [0] * 6 + [3000] * 4 + [4000] * 4 + [4500] * 10 + [0] * 6
STAGES = ["Y", "J2", "J3", "A"]


def series(seed: int = 1) -> pd.DataFrame:
    """Thirty yearly counts of every stage, starting from the unharvested equilibrium."""
    unharvested = bf.fit(bf.Stages(priors=CYCLE))
    initial = [unharvested.element(f"equilibrium[{stage}]").item() for stage in STAGES]
    design = pd.DataFrame({"time": range(1, 31), **dict.fromkeys(STAGES, 1), "harvest_A": ADULTS_REMOVED})
    counts = bf.simulate(bf.Stages(priors=CYCLE | ERRORS | {"N0": initial}), design, seed=seed)
    return counts.round().astype(int).assign(origin="simulated")


if __name__ == "__main__":
    series().to_csv(sys.stdout, index=False, lineterminator="\n")
