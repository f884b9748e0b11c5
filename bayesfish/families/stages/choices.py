"""The options that the analyses of a stage model share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesfish.common.errors import InputError
from bayesfish.common.options import grid

if TYPE_CHECKING:
    from bayesfish.families.stages.model import Stages

Strategies = list[str] | dict[str, str | list[str] | dict[str, float]] | None
"""Stages or groups, joined by `+`; or a table of strategies, each with its stages or their weights."""

Responses = list[str] | None

RATES = grid("0:0.99:0.01")

_OF_THE_CYCLE = ("survival", "transition", "transition_max", "delta", "mu")


def vital_rates(model: "Stages", draws: xr.Dataset) -> dict[str, np.ndarray]:
    """The draws of the parameters that the equilibrium depends on."""
    names = dict.fromkeys((*_OF_THE_CYCLE, *model.cycle.curve.parameters))
    return {name: draws[name].to_numpy() for name in names if name in draws}


def strategies_of(model: "Stages", given: Strategies) -> dict[str, np.ndarray]:
    """Each strategy's selection. By default: all stages, then each group, and each stage that is in none."""
    if given is None:
        grouped = {stage for stages in model.named_groups.values() for stage in stages}
        single = [stage for stage in model.stages if stage not in grouped and len(model.stages) > 1]
        given = ["all", *model.named_groups, *single]
    named = given if isinstance(given, Mapping) else {name: name for name in given}
    chosen = {k: model.selection("+".join(v) if isinstance(v, list) else v) for k, v in named.items()}
    if not chosen or not all(each.any() for each in chosen.values()):
        raise InputError("strategies: each must harvest something; name at least one stage")
    return chosen


def responses_of(model: "Stages", given: Responses) -> dict[str, np.ndarray]:
    """The stages summed in each response. By default: the total, each stage, and each group of several."""
    if given is None:
        given = ["total", *model.stages, *(k for k, stages in model.named_groups.items() if len(stages) > 1)]
    if not given:
        raise InputError("responses: name at least one, such as total")
    return {name: model.selection(name) for name in given}


def rates_of(given: Sequence[float]) -> np.ndarray:
    if wrong := [rate for rate in given if not 0 <= rate <= 1]:
        raise InputError(f"rates: {wrong[0]:g} is not a share of the fish; give values from 0 to 1")
    return np.unique(given)


def fish(strategy: str) -> str:
    """The fish that a strategy takes, for a sentence."""
    plurals = {"all": "every stage", "yearling": "yearlings", "juvenile": "juveniles", "adult": "adults"}
    return plurals.get(strategy, str(strategy))


def percent(rates: np.ndarray | xr.DataArray) -> np.ndarray:
    return 100 * np.asarray(rates)
