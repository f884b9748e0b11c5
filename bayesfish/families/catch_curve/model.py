"""The `catch-curve` family: total mortality from the decline of catch with age."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesfish.dynamics.maths import Value, exp, log, sqrt
from bayesfish.families.catch_curve import results
from bayesfish.families.catch_curve.data import (
    Choices,
    ages_used,
    all_counts,
    as_sampled,
    design_effects,
    oldest_fish,
    tidy,
)
from bayesfish.families.catch_curve.layout import ROLES, catch_at_age
from bayesfish.model import ageing
from bayesfish.model.age_keys import KEY_LENGTH, LengthClass, UseKey, key_variance
from bayesfish.model.age_ranges import AgeRange
from bayesfish.model.comparison import Comparison
from bayesfish.model.observations import CountError, student_t_option
from bayesfish.model.parameters import Parameter
from bayesfish.model.quantities import Quantity
from bayesfish.model.regression import Regression, Setup, Values
from bayesfish.priors.parse import lognormal
from bayesfish.results.charts import Chart, Mark, Points
from bayesfish.results.intervals import estimate
from bayesfish.results.notes import Note, finding
from bayesfish.tables.read import Reading, Sheet
from bayesfish.tables.roles import Role
from bayesfish.tables.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from bayesfish.model.graph import Graph


class CatchCurve(Regression):
    """Total mortality Z, per year, from counts or catch rates at age, or from one row per fish.

    Fish that have a length but no age are counted through an age-length key.

    Notes
    -----
    The expected catch is `level` exp(-Z (age - first age)), over at least three ages. The negative
    binomial's `sigma` is the CV of year-class strength. The count models keep zeros, and the regression
    refuses them. Under `pool`, counts are summed by age, and rates are each a point. In `read`, counts
    outside `ages` move to the column `unused`.

    With a row for each fish, the count models keep the empty ages past the oldest, since without them Z is
    about 15% too low from 30 fish. To stop at the oldest fish, end `ages` there.

    Examples
    --------
    >>> catch = pd.DataFrame({"age": [1, 2, 3, 4, 5, 6], "count": [8, 45, 70, 33, 14, 6]})
    >>> summary = bf.fit(bf.CatchCurve(ages="3-6"), catch).summary()
    """

    family: ClassVar[str] = "catch-curve"
    title: ClassVar[str] = "Catch curve"

    ages: AgeRange | None = Field(
        None, description="the fully recruited ages, as in 2-6 or 2+; by default from the peak catch on"
    )
    error: Literal["negative-binomial", "poisson", "lognormal"] | None = Field(
        None, description="negative-binomial for counts and lognormal (the regression) for rates; or poisson"
    )
    pool: bool = Field(False, description="fit one curve to several years or samples together")
    student_t: bool = student_t_option()
    age_length_key: UseKey = True
    length_class: LengthClass = None
    ageing_error: ageing.AgeingError = True

    def roles(self) -> Sequence[Role]:
        return (*ROLES, KEY_LENGTH, ageing.SECOND_AGE)

    def assemble(self, sheets: Sequence[Sheet], reading: Reading) -> Table:
        return catch_at_age(sheets, reading, self.pool, self)

    def _choices(self) -> Choices:
        return Choices(self.ages, self.error, self.pool, self.student_t, self.ageing_error)

    def tidy(self, table: Table) -> Table:
        return tidy(self._choices(), table)

    def _setup(self, table: Table) -> Setup:
        def curve(age: Value, p: Values) -> Value:
            return p["level"] * exp(-p["Z"] * (age - ages_used(table)[0]))

        Z = lognormal(3 / np.ptp(ages_used(as_sampled(table))), 1) if len(table) else None
        parameters = [Parameter("Z", Z, "total mortality", "per year")]
        if len(table):
            level = lognormal(np.nanmax(table["count"]), 2)
            parameters.append(Parameter("level", level, "expected catch at the first age used"))
        equation, error = "level exp(-Z (age - first age used))", self._choices().error_for(table)
        return Setup(table, "age", "count", curve, equation, parameters, error, self.student_t)

    def _sigma(self, setup: Setup) -> Parameter:
        spread, logged = "scale of the scatter" if self.student_t else "SD", setup.error == "lognormal"
        meaning = f"{spread} of log catch about the curve" if logged else "CV of year-class strength"
        return Parameter("sigma", lognormal(0.3, 0.6), meaning, may_be_lower=not logged)

    def comparable(self, table: Table) -> Sequence[str]:
        return ["Z", "sigma", "nu"]

    def generate(self, graph: "Graph", table: Table) -> None:
        setup = self._setup(table)
        used = ~np.isnan(table["count"])
        mean, effect = self._as_read(setup, graph.parameters), design_effects(table)[used]
        if setup.error == "lognormal":
            count, scatter = table["count"][used], setup.error_of(graph.parameters)
            if "design_effect" in table:  # alike at all ages, so that it remains the usual regression
                of_key = np.log1p(key_variance(count, effect) / np.maximum(count, effect) ** 2)
                scatter = replace(scatter, sigma=sqrt(scatter.sigma**2 + of_key.mean()))
            scatter.observe(graph, "count", log(mean))
            return
        error = CountError(None if graph.is_zero("sigma") else graph["sigma"])
        if "design_effect" in table:
            error.observe_expanded(graph, "count", mean, effect)
        else:
            error.observe(graph, "count", mean)

    def _as_read(self, setup: Setup, p: Values) -> Value:
        """The expected catch at the ages used. Younger fish, which the curve lacks, are misread as found."""
        table, used = setup.table, ages_used(setup.table)
        if not (error := ageing.error_in(self.ageing_error, table)):
            return setup.curve(used, p)
        ages = np.arange(table["age"][0] // 1, 1.5 * table["age"][-1] + 3)
        matrix, young = ageing.misreading(error, ages)[:, (used - ages[0]).astype(int)], ages < used[0] // 1
        found = pd.Series(all_counts(table)).groupby(table["age"] // 1).mean().reindex(ages, fill_value=0.0)
        on_curve = setup.curve(ages[~young, None] + used[0] % 1, p) * matrix[~young]
        return found.to_numpy()[young] @ matrix[young] + on_curve.sum(axis=0)

    def equations(self, table: Table) -> Sequence[str]:
        keyed = ["The age-length key multiplies each count's sampling variance by its design effect."]
        return [*super().equations(table), *keyed * ("design_effect" in table)]

    def comparison(self, table: Table) -> Comparison:
        if not len(table):
            return Comparison()
        # The added zeros are one observation: that no fish was older.
        return Comparison(folds=("age", np.minimum(table["age"], as_sampled(table)["age"][-1] + 1)))

    def derive(self, table: Table, draws: "xr.Dataset") -> Mapping[str, "xr.DataArray"]:
        survival = exp(-draws["Z"])
        return {"survival": survival, "annual_mortality": 1 - survival}

    def quantities(self, table: Table) -> Sequence[Quantity]:
        unit = "as in the data" if self._choices().error_for(table) == "lognormal" else "fish"
        return [
            Quantity("age", "Age", "years"),
            Quantity("count", "Catch", table.unit("count") or unit),
            Quantity("Z", headline=True),
            Quantity("survival", "Annual survival rate"),
            Quantity("annual_mortality", "Annual mortality rate"),
        ]

    def findings(self, table: Table, draws: "xr.Dataset") -> Sequence[Note]:
        ages = " over ages {:g} to {:g}".format(*ages_used(as_sampled(table))[[0, -1]]) if len(table) else ""
        Z, survival = estimate(draws["Z"], "a year"), estimate(draws["survival"])
        return [finding(f"Total mortality (Z){ages} is {Z}, so annual survival is {survival}.", "Z")]

    def cautions(self, table: Table, draws: "xr.Dataset") -> Sequence[Note]:
        return results.cautions(self._setup(table), draws, self.ages) if len(table) else []

    def _sample_marks(self, setup: Setup) -> list[Mark]:
        table = setup.table
        seen = {label: ~np.isnan(table[label]) for label in ("count", "unused") if label in table}
        return [
            Points(table["age"][rows], table[label][rows], "used" if label == "count" else "not used")
            for label, rows in seen.items()
        ]

    def charts(self, table: Table, draws: "xr.Dataset", replicates: "xr.Dataset") -> Sequence[Chart]:
        oldest = oldest_fish(table)
        empty = "" if oldest is None else f" It also fits the absence of fish older than {oldest:g}."
        table = as_sampled(table)
        charts = super().charts(table, draws, replicates)
        logged = bool(len(table) and all_counts(table).all())  # a log axis would hide a zero
        return [
            replace(chart, caption=chart.caption + empty, panels=[replace(chart.panels[0], log_y=logged)])
            for chart in charts
        ]
