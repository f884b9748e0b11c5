import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def survey():
    def simulated(years=30, seed=1, catchability=1.0, reported=1.0, sigma=0.08):
        """A Schaefer stock (r 0.4, K 1000) fished down and let recover, with faulty records if asked."""
        rng, biomass, rows = np.random.default_rng(seed), 1000.0, []
        for year in range(years):
            harvest = (0.28 if year % 20 < 10 else 0.08) * biomass
            rows.append((1990 + year, harvest, 0.01 * biomass * rng.lognormal(0, sigma)))
            biomass += 0.4 * biomass * (1 - biomass / 1000) - harvest
        data = pd.DataFrame(rows, columns=["year", "catch", "cpue"])
        return data.assign(catch=data["catch"] * reported, cpue=data["cpue"] * catchability)

    return simulated
