"""The `catch-curve` family: total mortality from the decline of catch with age."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesfish.common import limits
from bayesfish.common.wording import estimate, listing
from bayesfish.dynamics.maths import Value, exp
from bayesfish.families import tidying
from bayesfish.families.age_ranges import AgeRange, age_text, within
from bayesfish.families.charts import Chart, Mark, Points
from bayesfish.families.life_history.columns import AGE
from bayesfish.families.life_history.regression import Regression, Values
from bayesfish.families.parameters import Parameter
from bayesfish.families.priors import lognormal
from bayesfish.tables.roles import Role
from bayesfish.tables.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from bayesfish.families.graph import Graph

COUNT = Role(
    "count",
    "fish caught at that age, or their catch rate; without it a row is one fish",
    ("catch", "n", "number", "counts", "freq", "frequency", "caught", "catch_n", "cpue", "rate", "index"),
    required=False,
)
YEAR = Role("time", "year of the sample", ("year", "yr", "catch_year"), "time", required=False)

_FEWEST_AGES = 3


class CatchCurve(Regression):
    """Total mortality Z, per year, from counts or catch rates at age, or from one row per aged fish."""

    family: ClassVar[str] = "catch-curve"
    response: ClassVar[str] = "count"
    title: ClassVar[str] = "Catch curve"

    ages: AgeRange | None = Field(
        None, description="the fully caught ages, as in 2-6 or 2+; by default from the peak of the catch on"
    )
    error: Literal["negative-binomial", "poisson", "lognormal"] | None = Field(
        None, description="negative-binomial for counts and lognormal (the regression) for rates; or poisson"
    )
    pool: bool = Field(False, description="fit one curve to several years or samples together")

    def roles(self) -> Sequence[Role]:
        return (AGE, COUNT, YEAR)

    def predictor(self, table: Table) -> str:
        return "age"

    def scatter(self, table: Table) -> str:
        return self.error or ("lognormal" if len(table) and _has_fractions(table) else "negative-binomial")

    def tidy(self, table: Table) -> Table:
        if not len(table):
            return table
        if "unused" in table:
            table = tidying.without(table.with_columns({"count": _all_counts(table)}), ["unused"])
        if np.isnan(table["age"]).all() or ("count" in table and np.isnan(table["count"]).all()):
            table.refuse("no row has both an age and a count, so there is nothing to fit")
        table = self._one_sample(table.set_aside(np.isnan(table["age"]), "age is missing"))
        table = table.take(np.argsort(table["age"], kind="stable"))
        age, count = table["age"], table["count"]
        ages = self.ages or (float(table.frame.groupby("age")["count"].mean().idxmax()), None)
        used = within(age, ages)
        self._check_range(table, used, ages)
        chosen = (
            "" if self.ages else ", from the peak of the catch on; choose others with --set ages=FIRST-LAST"
        )
        table = table.noting(f"Ages used: {age[used][0]:g} to {age[used][-1]:g}{chosen}.")
        if self.error is None and _has_fractions(table):
            table = table.noting(
                "The values are not whole numbers, so they are read as rates and fitted by the regression "
                "catch curve (lognormal error)."
            )
        if used.all():
            return table
        return table.with_columns(
            {"count": np.where(used, count, np.nan), "unused": np.where(used, np.nan, count)}
        )

    def _one_sample(self, table: Table) -> Table:
        """A count for each age, or with pooled rates a row for each of them."""
        years = np.unique(np.floor(table.frame["time"].dropna())) if "time" in table else np.empty(0)
        repeated = table.frame["age"].duplicated().any()
        if "count" not in table and not repeated:
            table.refuse("there is no column of counts; head it `count`, or name it with --column count=NAME")
        if repeated and not self.pool and (len(years) > 1 or "count" in table):
            several = f"the years {listing(years)}" if len(years) > 1 else "several counts for one age"
            table.refuse(
                f"the table holds {several}. Pool them into one curve with --set pool=true, or fit each "
                f"separately with --by {'year' if len(years) > 1 else 'COLUMN'}"
            )
        table = tidying.without(table, ["time"])
        if "count" not in table:
            return _tallied(table)
        if repeated and not _has_fractions(table):
            table.refuse_rows(
                np.isnan(table["count"]) & within(table["age"], self.ages or (0, None)),
                "count",
                "a blank would bias this age's pooled total; write 0 if none were caught, or narrow `ages`",
            )
            totals = table.frame.groupby("age", as_index=False)["count"].sum()
            return replace(table, frame=totals, locate=None).noting("Pooled: the counts are summed by age.")
        table = table.set_aside(np.isnan(table["count"]), "count is missing")
        if table.frame["age"].duplicated().any():
            return table.noting("Pooled: each rate is one point about a single curve.")
        return table

    def _check_range(self, table: Table, used: np.ndarray, ages: tuple[float, float | None]) -> None:
        count, held = table["count"], np.unique(table["age"][used])
        if len(held) < _FEWEST_AGES:
            which = (
                f"the range {age_text(ages)}" if self.ages else f"the range from the peak, {age_text(ages)},"
            )
            table.refuse(
                f"{which} holds {len(held)} age(s), too short to fit: a catch curve needs at least "
                f"{_FEWEST_AGES}. Give a wider range with --set ages=FIRST-LAST"
            )
        if not count[used].any():
            table.refuse(
                f"no fish were caught at ages {age_text(ages)}; check the counts, or choose other ages"
            )
        if self.scatter(table) == "lognormal":
            table.refuse_rows(
                used & (count == 0),
                "count",
                "a zero has no logarithm, so the regression catch curve cannot use it. End the range before "
                "it with --set ages=FIRST-LAST, or give whole counts of fish, whose model keeps zeros",
            )
        else:
            table.refuse_rows(
                used & (count % 1 > 0),
                "count",
                f"{self.error} error is for whole counts of fish, and this is a fraction. For rates use "
                "the regression catch curve, --set error=lognormal",
            )

    def expected(self, table: Table, x: Value, p: Values) -> Value:
        return p["level"] * exp(-p["Z"] * (x - _ages_used(table)[0]))

    def curve_parameters(self, table: Table) -> list[Parameter]:
        if not len(table):
            return [Parameter("Z", None, "total mortality", "per year")]
        return [
            Parameter("Z", lognormal(3 / np.ptp(_ages_used(table)), 1), "total mortality", "per year"),
            Parameter(
                "level", lognormal(np.nanmax(table["count"]), 2), "expected catch at the first age used"
            ),
        ]

    def parameters(self, table: Table) -> Sequence[Parameter]:
        curve, scatter = self.curve_parameters(table), self.scatter(table)
        if not len(table) or scatter == "poisson":
            return curve
        meaning = "SD of log catch about the curve" if scatter == "lognormal" else "CV of year-class strength"
        return [*curve, Parameter("sigma", lognormal(0.3, 0.6), meaning, may_be_lower=scatter != "lognormal")]

    def generate(self, graph: "Graph", table: Table) -> None:
        import pymc as pm

        if self.scatter(table) == "lognormal":
            super().generate(graph, table)
            return
        mean = self.expected(table, _ages_used(table), graph.parameters)
        if graph.is_zero("sigma"):
            graph.observe("count", pm.Poisson, mu=mean)
        else:
            graph.observe("count", pm.NegativeBinomial, mu=mean, alpha=graph["sigma"] ** -2)

    def units_left_out(self, table: Table) -> tuple[str, np.ndarray]:
        return "age", table["age"]

    def derive(self, table: Table, draws: "xr.Dataset") -> Mapping[str, "xr.DataArray"]:
        survival = exp(-draws["Z"])
        return {"survival": survival, "annual_mortality": 1 - survival}

    def equations(self, table: Table) -> Sequence[str]:
        about = {
            "lognormal": "LogNormal(median curve, sigma)",
            "poisson": "Poisson(curve)",
            "negative-binomial": "NegativeBinomial(mean curve, variance curve + (sigma curve)²)",
        }
        return ["curve = level exp(-Z (age - first age used))", f"count ~ {about[self.scatter(table)]}"]

    def findings(self, table: Table, draws: "xr.Dataset") -> Sequence[str]:
        ages = " over ages {:g} to {:g}".format(*_ages_used(table)[[0, -1]]) if len(table) else ""
        return [
            f"Total mortality (Z){ages} is {estimate(draws['Z'], 'a year')}, so the share that survives a "
            f"year is {estimate(draws['survival'])}."
        ]

    def cautions(self, table: Table, draws: "xr.Dataset") -> Sequence[str]:
        if not len(table):
            return []
        age, count, said = _ages_used(table), table.observations("count")["value"].to_numpy(), []
        if count @ (age - age.mean()) >= 0:
            said.append(
                "The catch does not fall with age, so Z rests on its prior. "
                "Start `ages` where the fish are fully caught."
            )
        if self.scatter(table) == "poisson":
            mean = np.median(self.curve_draws(table, draws, age), axis=1)
            if (ratio := np.sum((count - mean) ** 2 / mean) / (len(age) - 2)) > 3:
                said.append(
                    f"The counts vary {ratio:.1f} times as much as Poisson error allows, so the interval "
                    "of Z is too narrow. Use error=negative-binomial."
                )
        return said

    def labels(self, table: Table) -> Mapping[str, str]:
        unit = table.unit("count") or ("as in the data" if self.scatter(table) == "lognormal" else "fish")
        return {
            "age": "Age (years)",
            "count": f"Catch ({unit})",
            "survival": "Share that survives a year",
            "annual_mortality": "Share that dies in a year",
        }

    def sample_marks(self, table: Table) -> list[Mark]:
        seen = {label: ~np.isnan(table[label]) for label in ("count", "unused") if label in table}
        return [
            Points(table["age"][rows], table[label][rows], "used" if label == "count" else "not used")
            for label, rows in seen.items()
        ]

    def charts(self, table: Table, draws: "xr.Dataset", replicates: "xr.Dataset") -> Sequence[Chart]:
        charts = super().charts(table, draws, replicates)
        logged = bool(len(table) and _all_counts(table).all())  # a log axis would hide a zero
        return [replace(chart, panels=[replace(chart.panels[0], log_y=logged)]) for chart in charts]


def _all_counts(table: Table) -> np.ndarray:
    return np.fmax(table["count"], table["unused"]) if "unused" in table else table["count"]


def _has_fractions(table: Table) -> bool:
    return bool((_all_counts(table) % 1 > 0).any())


def _ages_used(table: Table) -> np.ndarray:
    return table["age"][~np.isnan(table["count"])]


def _tallied(table: Table) -> Table:
    whole = np.floor(table["age"])
    limits.within(np.ptp(whole), limits.YEARS, f"ages in {table.source}", "look for a mistyped age")
    counts = np.bincount((whole - whole.min()).astype(int)).astype(float)
    frame = pd.DataFrame({"age": whole.min() + np.arange(len(counts)), "count": counts})
    note = (
        f"There is no column of counts, so each of the {len(table):,} rows is one fish, tallied by whole age."
    )
    return replace(table, frame=frame, locate=None).noting(note)
