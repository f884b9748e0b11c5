"""An age-structured fit in words."""

import numpy as np
import xarray as xr

from bayesfish.common.wording import estimate, listing
from bayesfish.dynamics.ages import Switch
from bayesfish.families.ages.parameters import parameters
from bayesfish.families.ages.stock import Stock
from bayesfish.families.ages.switches import named


def findings(stock: Stock, draws: xr.Dataset) -> list[str]:
    said = []
    if "Z" in draws:
        usual = " at the usual density" * bool(stock.cycle.groups)
        said.append(
            f"Total mortality Z from age {stock.z_ages[0]} to {stock.z_ages[-1]} averages "
            f"{estimate(draws['Z'], 'a year')}{usual}, a survival of {estimate(np.exp(-draws['Z']))}."
        )
    for switch in stock.cycle.switches:
        if switch.form == "compensatory" and switch.ages:
            slope = draws[f"b{switch.label}"]
            if stock.years.size:
                extra = estimate(slope * stock.usual(switch), "a year")
                said.append(f"At {named(switch.ages)}, the usual density adds a mortality of {extra}.")
        elif switch.form == "compensatory":
            factor = estimate(np.exp(-draws["b0"] * np.log10(2)))
            said.append(f"Twice as many eggs multiply their survival by {factor}.")
    for year in stock.die_offs:
        killed = estimate(100 * draws["die_off"].sel(die_off_year=year))
        said.append(f"The percentage of fish killed by the die-off before the {year} count is {killed}.")
    if stock.years.size:
        last = estimate(draws["abundance"].isel(time=-1))
        said.append(f"The index over all ages in {stock.years[-1]}, free of sampling error, is {last}.")
        if stock.young and not stock.apparent:
            said[-1] = (
                f"Abundance over all ages in {stock.years[-1]}, as if all were fully caught, is {last}."
            )
    return said


def cautions(stock: Stock, draws: xr.Dataset) -> list[str]:
    said = []
    if stock.apparent:
        said.append(
            f"Survival from {named(stock.apparent)} is only apparent, and may exceed 1: it includes the "
            f"rise in catchability up to age {stock.fully_caught}. Abundance there is as the survey sees it."
        )
        if "catchability" in draws:
            said[-1] += " The catchability shown assumes that young fish die at the rate Z of older ones."
    if "survival" in draws and stock.years.size:
        high = draws["survival"].median("draw") > 0.9
        rising = [int(age) for age in high["from_age"][high] if _rises(stock, int(age))]
        if rising:
            said.append(
                f"A cohort's index usually rises after age {listing(rising)}, which no survival can explain. "
                "Check fully_caught, and whether the oldest age is a plus group."
            )
    return said


def _rises(stock: Stock, age: int) -> bool:
    falls = stock.survey.mortality[:, age - stock.ages[0]]
    into_plus = stock.cycle.plus_group and age == stock.ages[-2]
    return bool(age >= stock.fully_caught and not into_plus and np.nansum(falls) < 0)


def equations(stock: Stock) -> list[str]:
    cycle, model, r = stock.cycle, stock.model, stock.ages[0]
    names = {each.name for each in parameters(stock)}
    lines = ["N(a+1, t+1) = S(a, t) N(a, t), where S is survival[a] unless a switch sets it"]
    if cycle.plus_group:
        lines.append(f"Age {stock.ages[-1]} also keeps its own survivors, at the rate of the age below it.")
    yearly = "[t]" * (model.age0 == "annual")
    if cycle.eggs:
        lines.append("E(t) = 0.5 sum over ages of fecundity(a) N(a, t)")
        survival = "S0" if cycle.first_year else f"s0{yearly}"
        lines.append(f"N({r}, t) = {survival} E(t - {cycle.delay})")
    else:
        lines.append(f"N({r}, t) = recruitment{yearly}")
    lines += [_equation(switch) for switch in cycle.switches]
    if stock.die_offs:
        lines.append(f"In {listing(stock.die_offs)}, every age is multiplied by 1 - die_off.")
    lines += [f"In {year}, N is set to {listing(state, 20)}." for year, state in stock.given_states.items()]
    for name, what in (("sigma_recruitment", "Recruits"), ("sigma_process", "The survivors of each age")):
        if name in names and not model.fixes(name, 0):
            lines.append(f"{what} are multiplied each year by exp(Normal(0, {name})).")
    if stock.years.size:
        index = "catchability(a) N(a, t)" if "catchability" in names else "N(a, t)"
        form = f"Normal({index}" if model.error == "normal" else f"LogNormal(median {index}"
        censored = f", recorded as 0 below {stock.detection_limit:g}" if stock.detection_limit else ""
        lines.append(f"index(a, t) ~ {form}, sigma_index){censored}")
    return lines


def _equation(switch: Switch) -> str:
    n, source = switch.label, "observed" if switch.observed else "modelled"
    density = f"the {source} fish of {named(switch.ages)}" if switch.ages else f"the {source} eggs"
    if switch.window:
        density += f", summed over the {switch.window} years before"
    if switch.form == "growth":
        own = "L + A / (B + D) - k1 L" if switch.ages else "A / (B + log10 D)"
        return f"Next length = {own}, with D {density}; later L + c - k2 L; fecundity = maturity a L^b"
    rate = f"S({named(switch.ages)})" if switch.ages else "S0"
    if switch.form == "compensatory":
        return f"{rate} = exp(-a{n} - b{n} {'D' if switch.ages else 'log10 D'}), with D {density}"
    return f"{rate} = p{n} exp(-D / g{n} - m{n} D / (h{n}² + D²)), with D {density}"
