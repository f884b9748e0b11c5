"""What is worked out from each draw: mortality, the slope of each switch, and the state after the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfish.dynamics.ages import Switch, Year
from bayesfish.families.ages import packing
from bayesfish.families.ages.parameters import parameters, rates
from bayesfish.families.ages.population import AgePopulation
from bayesfish.families.ages.stock import Stock


def arrays(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """`draws` as a population takes them, ending in one case by the draws."""
    return {str(name): each.to_numpy()[..., None, :] for name, each in draws.items()}


def rates_of(stock: Stock, draws: xr.Dataset) -> dict[str, Any]:
    return rates(stock, {each.name: draws[each.name].to_numpy() for each in parameters(stock)})


def at_usual_density(stock: Stock, switch: Switch, p: dict[str, Any]) -> np.ndarray:
    """Log survival under a switch."""
    usual = stock.usual(switch)
    return switch.log_survival(usual if switch.ages else np.log(usual), p)


def log_survival(stock: Stock, p: dict[str, Any]) -> dict[int, np.ndarray]:
    """By age, at the usual density where that matters. With no data there is no usual density."""
    found = dict(p["log_survival"])
    for group in stock.cycle.groups if stock.years.size else ():
        found |= dict.fromkeys(group.ages, at_usual_density(stock, group, p))
    return found


def derive(stock: Stock, draws: xr.Dataset) -> dict[str, xr.DataArray]:
    p, own = rates_of(stock, draws), {each.name for each in parameters(stock)}
    values = {name: value for name, value in p.items() if name not in own and name != "log_survival"}
    survival = log_survival(stock, p)
    if len(stock.z_ages) > 1 and all(age in survival for age in stock.z_ages[:-1]):
        values["Z"] = -np.mean([survival[age] for age in stock.z_ages[:-1]], axis=0)
    if stock.cycle.eggs and not stock.cycle.groups:
        values["eggs_per_recruit"] = _eggs_per_recruit(stock, survival)
        values["replacement_s0"] = 1 / values["eggs_per_recruit"]
    found = {name: xr.DataArray(value, dims="draw") for name, value in values.items()}
    if stock.apparent and "Z" in values:
        rises = np.array([survival[age] + values["Z"] for age in stock.apparent])
        implied = np.exp(-np.cumsum(rises[::-1], axis=0)[::-1])
        found["catchability"] = xr.DataArray(implied, {"young_age": list(stock.young)}, ("young_age", "draw"))
    if stock.years.size:
        found["abundance"] = draws["abundance_at_age"].sum("age")
        found["recruits"] = draws["abundance_at_age"].isel(age=0, drop=True)
    if not stock.model.forecast_obstacle():
        found["next_state"] = _next_state(stock, draws)
    return found


def _eggs_per_recruit(stock: Stock, survival: dict[int, np.ndarray]) -> np.ndarray:
    steps = np.array([survival[age] for age in stock.ages[:-1]])
    alive = np.exp(np.concatenate([np.zeros_like(steps[:1]), np.cumsum(steps, axis=0)]))
    if stock.cycle.plus_group:
        with np.errstate(divide="ignore"):
            alive[-1] = alive[-1] / -np.expm1(steps[-1])
    return np.asarray(np.array(stock.cycle.eggs) @ alive)


def _next_state(stock: Stock, draws: xr.Dataset) -> xr.DataArray:
    """The median state at which forecasts start, so that no scenario reaches back into the last survey."""
    values = arrays(draws)
    if stock.years.size:
        population = AgePopulation(stock, values, packing.unpack(stock, values["last_state"]))
        population.step(replace(population.year(None), restarted=stock.years[-1] in stock.model.resets))
        state = population.state
    else:
        state = stock.cycle.begin(list(np.log(values["N0"])), Year(0.0, ()))
    packed = np.stack(np.broadcast_arrays(*packing.parts(stock, state)))[:, 0]
    return xr.DataArray(packed, {"state_part": range(len(packed))}, ("state_part", "draw"))
