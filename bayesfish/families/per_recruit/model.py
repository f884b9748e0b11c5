"""The `per-recruit` family: yield and eggs from a life history, under a size limit."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from bayesfish.common import limits
from bayesfish.common.errors import InputError
from bayesfish.common.values import Grid
from bayesfish.families.per_recruit import data, results
from bayesfish.families.per_recruit.parameters import parameters, quantities
from bayesfish.model.base import Model
from bayesfish.model.life_curves import GrowthCurve
from bayesfish.model.setups import on_setup
from bayesfish.tables.roles import Role
from bayesfish.tables.table import Table

if TYPE_CHECKING:
    import xarray as xr

    from bayesfish.results.charts import Chart
    from bayesfish.results.table import Analysis


def _whole(age: object) -> object:
    if isinstance(age, float) and age % 1 > 0:
        raise InputError(
            f"ages are whole years; use {age // 1:g}, and let min_length say when fishing starts"
        )
    return age


type Age = Annotated[int, Field(ge=0, le=limits.AGE), BeforeValidator(_whole)]


class PerRecruit(Model):
    """Ricker's equilibrium yield and egg deposition, from a table by age or from life-history curves.

    Nothing is estimated: values, priors and earlier fits are carried through to yield and eggs. Lengths and
    weights are in the user's units, ages in years, and rates per year.

    Notes
    -----
    In a step of h years, a year class's weight B changes by growth G, natural mortality M and fishing f::

        G = ln(weight after / weight before) / h        k = (G - M - f) h        B(next) = B exp(k)
        f = F if fish may be kept, F release_mortality if they are released, 0 below catchable_length
        average B = B (exp(k) - 1) / k, or (B + B(next)) / 2 if arithmetic, which overstates yield
        yield = the sum of F h average B over kept fish        production = the sum of G h average B
        eggs = the sum of number x female_share x share mature x eggs per female, at each year's start

    Tabled lengths and weights are those at the start of the year. A limit that falls inside a step is
    interpolated linearly; ``steps=12`` lets a table's fish become legal within the year. Fish of `last_age`
    spawn, but are not fished. By default that age is at most 200.

    `M` or `n` may be a list, with one for each age but the last, and `M_scale` multiplies M at every age.
    Given `Z` or `A`, F is Z less the mean M of the ages above today's limit. Draws in which that is negative
    get an F of 0, with a warning.

    Further results are `spawning_stock` (in place of `eggs`, without fecundity); `production`,
    `natural_losses`, `release_losses` and `survivors`, all weights; `mean_age` of the catch, and `abrosov`,
    which is that less `maturity_age`; and `balance_limit`, at which production equals yield. A credible
    interval is over the draws in which its quantity exists.

    The analyses take these options:

    - `limits`: `limits`, `goal`, `vary` (`min_length` or `max_length`), and the rest of the proposed rule as
      `min_length`, `max_length` and `protected`. It adds `yield_change`, `stock_change` and `eggs_change`,
      as shares of today's, and `goal_met`. A goal is comparisons with numbers, joined by `and`.
    - `yield`: the same without `goal`, and `F`.
    - `reference-points`: `limits` and `spr`. It gives `F0.1`, `Fmax` and `F_spr`.
    - `shortcut`: `limits`; and `weight`, `mature`, `eggs` and `stock_weight`, each a list by limit.

    Examples
    --------
    >>> life = {"Linf": 600, "K": 0.2, "a": 1e-5, "b": 3, "M": 0.2, "F": 0.3}
    >>> fit = bf.fit(bf.PerRecruit(min_length=300, priors=life))
    >>> advice = bf.analyse(fit, "limits", limits=[300, 350, 400])
    >>> fit.element("Z").tolist()
    [0.5]
    """

    family: ClassVar[str] = "per-recruit"

    min_length: Annotated[float, Field(ge=0)] = Field(0.0, description="today's minimum size limit")
    max_length: PositiveFloat | None = Field(None, description="today's greatest length that may be kept")
    protected: Grid | None = Field(None, description="the two ends of today's protected slot")
    growth: GrowthCurve = Field("von-bertalanffy", description="the curve that Linf, K and t0 belong to")
    first_age: Age | None = Field(None, description="age at recruitment; the table's first, or 1")
    last_age: Age | None = Field(
        None, description="end of life; the table's last age, or when an unfished cohort is all but gone"
    )
    recruits: PositiveFloat | None = Field(None, description="number of recruits that results are for; 1")
    recruit_weight: PositiveFloat | None = Field(
        None, description="their total weight, in place of their number"
    )
    female_share: Annotated[float, Field(gt=0, le=1)] = Field(
        0.5, description="share of fish that are female"
    )
    average: Literal["exact", "arithmetic"] = Field(
        "exact", description="average stock weight in a step: exact, or the arithmetic mean of its ends"
    )
    steps: Annotated[int, Field(ge=1, le=52)] | None = Field(
        None, description="steps in a year; 1 with tabled lengths or the arithmetic average, else 4 to 12"
    )
    length_unit: str = Field("", description="unit of length, for labels")
    weight_unit: str = Field("", description="unit of weight, for labels")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.recruits and self.recruit_weight:
            raise InputError("recruits and recruit_weight both say how many fish enter; keep only one")
        data.check_slot(self.min_length, self.max_length, self.protected)
        return self

    def roles(self) -> Sequence[Role]:
        return data.ROLES

    def tidy(self, table: Table) -> Table:
        if not len(table):
            return table
        table = data.checked(table)
        for option, age in (("first_age", self.first_age), ("last_age", self.last_age)):
            if age is not None and age not in table["age"]:
                table.refuse(f"{option} is {age}, which has no row; choose one of the table's ages")
        if "length" in table and self.growth != "von-bertalanffy":
            table.refuse("the table gives the lengths, so the option growth has nothing to do; leave it out")
        first, last = self.setup(table).age_range
        outside = (table["age"] < first) | (table["age"] > last)
        return table.set_aside(outside, "outside first_age to last_age")

    def setup(self, table: Table) -> data.Setup:
        """These options, resolved against a checked table."""
        options = dict(self)
        options["length_unit"] = self.length_unit or table.unit("length")
        options["weight_unit"] = self.weight_unit or table.unit("weight")
        return data.Setup(table, **options)

    def analyses(self) -> Mapping[str, Callable[..., "Analysis"]]:
        from bayesfish.families.per_recruit import analyses

        return {
            "limits": on_setup(analyses.size_limits),
            "yield": on_setup(analyses.surface),
            "reference-points": on_setup(analyses.reference_points),
            "shortcut": on_setup(analyses.shortcut),
        }

    def charts(self, table: Table, draws: "xr.Dataset", replicates: "xr.Dataset") -> Sequence["Chart"]:
        # With no measure of spawning, the usual goal would be met by changing nothing.
        analyses, goal = self.analyses(), None if self.setup(table).spawning else ""
        usual = analyses["limits"](self, table, draws, goal=goal), analyses["yield"](self, table, draws)
        return [chart for analysis in usual for chart in analysis.charts]

    parameters = on_setup(parameters)
    quantities = on_setup(quantities)
    derive = on_setup(results.derive)
    findings = on_setup(results.findings)
    cautions = on_setup(results.cautions)
    equations = on_setup(results.equations)
