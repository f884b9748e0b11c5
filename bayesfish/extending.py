"""The parts that a family defined outside the package is built from."""

from bayesfish.dynamics.population import Population
from bayesfish.families.analysis import Analysis
from bayesfish.families.charts import Band, Chart, Line, Panel, Points
from bayesfish.families.parameters import Parameter
from bayesfish.families.priors import beta, lognormal, normal
from bayesfish.tables.roles import Role

__all__ = [
    "Analysis",
    "Band",
    "Chart",
    "Line",
    "Panel",
    "Parameter",
    "Points",
    "Population",
    "Role",
    "beta",
    "lognormal",
    "normal",
]
