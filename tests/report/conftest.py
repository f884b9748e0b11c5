import numpy as np
import pandas as pd
import pytest

import bayesfish as bf

PRIORS = {"r": "LogNormal(median=0.4, sigma=0.3)", "depletion": 1, "sigma_process": 0}


@pytest.fixture(scope="session")
def survey():
    """Twenty simulated years of a Schaefer stock with r = 0.4 and K = 1000, fished down and then rested."""
    harvest = np.r_[np.full(10, 140.0), np.full(10, 40.0)]
    biomass = [1000.0]
    for taken in harvest[:-1]:
        biomass.append(biomass[-1] * (1 + 0.4 * (1 - biomass[-1] / 1000)) - taken)
    index = 0.01 * np.array(biomass) * np.random.default_rng(1).lognormal(0, 0.1, 20)
    return pd.DataFrame({"year": np.arange(2001, 2021), "catch (t)": harvest, "cpue": index})


@pytest.fixture(scope="session")
def schaefer(survey):
    return bf.fit(bf.Biomass(priors=PRIORS), survey)


@pytest.fixture(scope="session")
def fox(survey):
    return bf.fit(bf.Biomass(growth="fox", priors=PRIORS), survey)


@pytest.fixture(scope="session")
def published(survey):
    return bf.fit(bf.Biomass(priors=PRIORS | {"r": 0.4, "K": 1000, "q": 0.01, "sigma_index": 0.1}), survey)
