"""Fit, compare and forecast fish population models, with honest uncertainty."""

from importlib import import_module
from typing import Any

from bayesfish.families import FAMILIES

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
    "forecast": "management.forecasts",
    "Forecast": "management.forecasts",
    "search": "management.searches",
    "analyse": "management.analyses",
    "Harvest": "management.scenarios",
    "Scenario": "management.scenarios",
    "plot": "report.plots",
    "report": "report.page",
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
