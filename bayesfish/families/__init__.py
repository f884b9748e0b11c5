"""The model families: each turns a table and its dynamics into a `pm.Model`."""

from importlib import import_module
from typing import TYPE_CHECKING

from bayesfish.common.errors import InputError, unknown

if TYPE_CHECKING:
    from bayesfish.families.model import Model

# Named, not imported, so that a command loads only the family that it uses.
FAMILIES = {
    "biomass": "biomass.model:Biomass",
    "recruitment": "recruitment.model:Recruitment",
    "stages": "stages.model:Stages",
    "ages": "ages.model:Ages",
    "mark-recapture": "abundance.mark_recapture:MarkRecapture",
    "removal": "abundance.removal:Removal",
    "growth": "life_history.growth:Growth",
    "weight": "life_history.allometry:Weight",
    "fecundity": "life_history.allometry:Fecundity",
    "maturity": "life_history.maturity:Maturity",
    "catch-curve": "life_history.catch_curve:CatchCurve",
    "per-recruit": "per_recruit.model:PerRecruit",
    "leslie": "leslie.model:Leslie",
}

OWN_FAMILIES: dict[str, type["Model"]] = {}
"""Families defined outside the package, which enter themselves."""


def family(name: str) -> type["Model"]:
    """The model class of the family `name`."""
    if name in OWN_FAMILIES:
        return OWN_FAMILIES[name]
    if name not in FAMILIES:
        raise InputError(unknown("family", name, [*FAMILIES, *OWN_FAMILIES]))
    module, _, model = FAMILIES[name].partition(":")
    found: type[Model] = getattr(import_module(f"{__name__}.{module}"), model)
    return found
