"""The family's own analyses: apparent mortality against density, and where the stock would settle."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import stats

from bayesfish.common.errors import InputError
from bayesfish.common.wording import chance, estimate, listing
from bayesfish.families.ages.population import AgePopulation
from bayesfish.families.ages.stock import Stock
from bayesfish.families.analysis import Analysis
from bayesfish.families.draws import as_one_case
from bayesfish.tables.table import Table

if TYPE_CHECKING:
    from bayesfish.families.ages.model import Ages

SPURIOUS = (
    "Sampling error alone produces a slope: an index that is high by chance raises both the density and the "
    "mortality that is worked out from it. Judge density dependence by the ranking, not by these regressions."
)
_SETTLING = 600  # years


@dataclass(frozen=True)
class Regression:
    """Apparent Z from one age to the next on the index at that age, by ordinary least squares."""

    index: np.ndarray
    mortality: np.ndarray
    intercept: float
    slope: float
    se: float
    p_value: float


def regressions(stock: Stock) -> dict[int, Regression]:
    """By age, leaving out the step into a die-off and the step into a plus group."""
    survey, found = stock.survey, {}
    ordinary = ~np.isin(stock.years[1:], list(stock.model.resets))
    for i, age in enumerate(stock.ages[: -1 - stock.cycle.plus_group]):
        known = ordinary & ~np.isnan(survey.mortality[:, i])
        x, y = survey.index[:-1, i][known], survey.mortality[known, i]
        if len(x) > 2 and np.ptp(x) > 0:
            line = stats.linregress(x, y)
            # A mortality that never varies has no slope, where SciPy has no answer.
            se, p_value = (line.stderr, line.pvalue) if np.ptp(y) else (0.0, 1.0)
            found[age] = Regression(x, y, line.intercept, line.slope, se, p_value)
    return found


def mortality(model: "Ages", table: Table, draws: xr.Dataset) -> Analysis:
    """Regressions of each age's apparent mortality on its index, from the survey alone."""
    found = regressions(Stock.of(model, table)) if len(table) else {}
    if not found:
        raise InputError("these regressions need three or more cohorts that were caught in consecutive years")
    columns = {
        "mean_Z": [each.mortality.mean() for each in found.values()],
        **{name: [getattr(each, name) for each in found.values()] for name in ("slope", "se", "p_value")},
    }
    rising = [age for age, each in found.items() if each.slope > 0 and each.p_value < 0.05]
    where = f"at age {listing(rising)}" if rising else "at no age"
    values = xr.Dataset({name: ("age", column) for name, column in columns.items()}, {"age": list(found)})
    return Analysis(
        values, findings=[f"Apparent mortality rises with the index (p < 0.05) {where}.", SPURIOUS]
    )


def equilibrium(model: "Ages", table: Table, draws: xr.Dataset) -> Analysis:
    """The long run in median years with no die-off: the yearly growth factor, and where the stock settles."""
    if obstacle := model.forecast_obstacle():
        raise InputError(f"this hypothesis has no equilibrium, since {obstacle}")
    stock = Stock.of(model, table)
    population = AgePopulation.at_end(stock, as_one_case(draws), {})
    totals, year = [], population.year(None)
    with np.errstate(invalid="ignore", over="ignore"):
        for _ in range(_SETTLING):
            population.step(year)
            totals.append(np.logaddexp.reduce(np.broadcast_arrays(*population.state["fish"]))[0])
        last = np.array(totals[-61:])
        settled = np.ptp(last, axis=0) < 1e-3
        levels = population.quantities()
        if stock.cycle.eggs:
            levels["eggs"] = np.exp(population.state["parents"][0])
        values = {"lambda": np.exp((last[-1] - last[0]) / 60), "settles": settled}
    values |= {name: np.where(settled, level[0], np.nan) for name, level in levels.items()}
    said = []
    if settled.any():
        said.append(f"In median years the stock settles at {estimate(values['abundance'])} over all ages.")
        if not settled.all():
            said[-1] += f" The chance that it settles at all is {chance(float(settled.mean()))}."
    if settled.mean() < 0.5:
        factor = estimate(values["lambda"])
        said.append(f"In the long run the stock is multiplied each year by {factor}, without settling.")
    return Analysis(xr.Dataset({name: ("draw", value) for name, value in values.items()}), findings=said)
