"""Fit, compare and forecast fish population models, with honest uncertainty."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesfish.families import FAMILIES

if TYPE_CHECKING:  # what `_HOMES` gives, for editors and type checkers
    from bayesfish.common.errors import InputError as InputError
    from bayesfish.common.parallel import workers as workers
    from bayesfish.dynamics.curve import Curve as Curve
    from bayesfish.evaluation.checks import check as check
    from bayesfish.evaluation.ranking import compare as compare
    from bayesfish.evaluation.simulation import simulate as simulate
    from bayesfish.families.abundance.mark_recapture import MarkRecapture as MarkRecapture
    from bayesfish.families.abundance.removal import Removal as Removal
    from bayesfish.families.ages.model import Ages as Ages
    from bayesfish.families.biomass.model import Biomass as Biomass
    from bayesfish.families.leslie.model import Leslie as Leslie
    from bayesfish.families.life_history.allometry import Fecundity as Fecundity
    from bayesfish.families.life_history.allometry import Weight as Weight
    from bayesfish.families.life_history.catch_curve import CatchCurve as CatchCurve
    from bayesfish.families.life_history.growth import Growth as Growth
    from bayesfish.families.life_history.maturity import Maturity as Maturity
    from bayesfish.families.model import Model as Model
    from bayesfish.families.per_recruit.model import PerRecruit as PerRecruit
    from bayesfish.families.recruitment.model import Recruitment as Recruitment
    from bayesfish.families.stages.model import Stages as Stages
    from bayesfish.inference.fit import Fit as Fit
    from bayesfish.inference.fit import Fits as Fits
    from bayesfish.inference.fitting import fit as fit
    from bayesfish.inference.inputs import read as read
    from bayesfish.inference.storage import load as load
    from bayesfish.inference.summary import summary as summary
    from bayesfish.management.analyses import analyse as analyse
    from bayesfish.management.forecasts import Forecast as Forecast
    from bayesfish.management.scenarios import Harvest as Harvest
    from bayesfish.management.scenarios import Scenario as Scenario
    from bayesfish.report.gathering import report as report
    from bayesfish.report.plots import plot as plot
    from bayesfish.study.averaging import forecast as forecast
    from bayesfish.study.averaging import search as search
    from bayesfish.study.running import run as run
    from bayesfish.study.template import new as new

__version__ = "0.1.0"

# Loaded on first use, so that `--help` and `read` do not wait for what they do not need.
_HOMES = {
    "fit": "inference.fitting",
    "read": "inference.inputs",
    "load": "inference.storage",
    "summary": "inference.summary",
    "Fit": "inference.fit",
    "Fits": "inference.fit",
    "compare": "evaluation.ranking",
    "check": "evaluation.checks",
    "simulate": "evaluation.simulation",
    "forecast": "study.averaging",
    "Forecast": "management.forecasts",
    "search": "study.averaging",
    "analyse": "management.analyses",
    "Harvest": "management.scenarios",
    "Scenario": "management.scenarios",
    "plot": "report.plots",
    "report": "report.gathering",
    "run": "study.running",
    "new": "study.template",
    "workers": "common.parallel",
    "InputError": "common.errors",
    "Curve": "dynamics.curve",
    "Model": "families.model",
} | {home.partition(":")[2]: f"families.{home.partition(':')[0]}" for home in FAMILIES.values()}

__all__ = sorted(_HOMES)

# `report` is both a verb and a folder. Importing the folder now stops it from later hiding the verb.
import_module(f"{__name__}.report")
del globals()["report"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesfish' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
