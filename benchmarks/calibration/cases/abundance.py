"""Small samples, where a whole number of fish is hardest on a continuous sampler."""

import pandas as pd

import bayesfish as bf
from benchmarks.calibration.case import Case

CASES = {
    "mark-recapture": Case(
        bf.MarkRecapture(
            likelihood="hypergeometric", priors={"N": "LogNormal(median=120, sigma=0.5, min=50)"}
        ),
        pd.DataFrame({"marked": [20, 30], "caught": [15, 20], "recaptured": [0, 0]}),
    ),
    "removal": Case(
        bf.Removal(priors={"N": "Uniform(lower=20, upper=2000)", "p": "Beta(alpha=4, beta=4)"}),
        pd.DataFrame({"catch": [1, 0, 0], "effort": [1, 2, 1]}),
    ),
}
