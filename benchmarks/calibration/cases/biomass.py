"""A state-space Schaefer stock fished down and let recover, with gaps in its index."""

import numpy as np
import pandas as pd

import bayesfish as bf
from benchmarks.calibration.case import Case

_HARVEST = [30, 50, 70, 90, 110, 120, 120, 110, 90, 70, 50, 30, 20, 20, 30, 40]
_INDEX = np.where(np.isin(np.arange(len(_HARVEST)), [0, 1, 8]), np.nan, 1.0)

CASES = {
    "biomass": Case(
        bf.Biomass(
            priors={
                "r": "LogNormal(median=0.35, sigma=0.3)",
                "K": "LogNormal(median=1200, sigma=0.25)",
                "depletion": "LogNormal(median=0.9, sigma=0.1)",
                "q": "LogNormal(median=0.01, sigma=0.5)",
                "sigma_process": "LogNormal(median=0.07, sigma=0.4)",
                "sigma_index": "LogNormal(median=0.15, sigma=0.4)",
            }
        ),
        pd.DataFrame({"year": 2000 + np.arange(len(_HARVEST)), "harvest": _HARVEST, "index": _INDEX}),
        scenario={"rate": 0.1},
        checked=True,
    )
}
