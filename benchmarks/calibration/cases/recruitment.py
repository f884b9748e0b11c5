"""A Ricker curve with AR(1) residuals, over 25 years with a gap."""

import numpy as np
import pandas as pd

import bayesfish as bf
from benchmarks.calibration.case import Case

_YEARS = [*range(1990, 2002), *range(2005, 2018)]
_STOCK = np.random.default_rng(0).permutation(np.linspace(100, 2500, len(_YEARS)))

CASES = {
    "recruitment": Case(
        bf.Recruitment(
            autocorrelation=True,
            priors={
                "alpha": "LogNormal(median=5, sigma=0.4)",
                "beta": "LogNormal(median=0.001, sigma=0.4)",
                "sigma": "LogNormal(median=0.5, sigma=0.3)",
                "rho": "Normal(mu=0.3, sigma=0.25)",
            },
        ),
        pd.DataFrame({"year": _YEARS, "stock": _STOCK, "recruits": 1000.0}),
        scenario={"rate": 0.4},
    )
}
