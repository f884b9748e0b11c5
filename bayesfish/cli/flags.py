"""The arguments and flags that several commands take."""

from typing import Annotated, Any, Literal

import typer

from bayesfish.families import FAMILIES


def flag(name: str, metavar: str, meaning: str, **settings: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=meaning, **settings)


def _share(value: float) -> float:
    if not 0 < value < 1:
        raise typer.BadParameter(f"{value:g} is not between 0 and 1; write 90% as 0.9")
    return value


Family = Annotated[str, typer.Argument(metavar="FAMILY", help=f"One of: {', '.join(FAMILIES)}.")]
Files = Annotated[list[str] | None, typer.Argument(metavar="[FILE]...", help="Text tables or spreadsheets.")]
SavedFit = Annotated[str, typer.Argument(metavar="FIT.nc", help="A saved fit.")]
SavedFits = Annotated[
    list[str], typer.Argument(metavar="FIT.nc...", help="Saved fits, named by their stems.")
]

Format = Annotated[
    Literal["table", "csv", "json"],
    typer.Option("--format", case_sensitive=False, help="CSV and JSON are at full precision."),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only results, warnings and errors.")]
Workers = Annotated[int | None, flag("--workers", "N", "Cores to use. By default, all.", min=1)]
Scheduler = Annotated[str | None, flag("--scheduler", "ADDRESS", "Send the fits to this Dask cluster.")]

Interval = Annotated[float, flag("--interval", "SHARE", "Width of equal-tailed intervals.", callback=_share)]
Seed = Annotated[int, flag("--seed", "N", "The same seed gives the same numbers.", min=0, max=2**63 - 1)]
RefitDraws = Annotated[
    int | None, flag("--draws", "N", "Draws a chain in refits. By default, as saved.", min=1)
]
RefitChains = Annotated[int | None, flag("--chains", "N", "Chains in refits. By default, as saved.", min=1)]
UsedDraws = Annotated[int | None, flag("--draws", "N", "Posterior draws to use. By default, all.", min=1)]
UsedChains = Annotated[int | None, flag("--chains", "N", "Use only the first N saved chains.", min=1)]
Variables = Annotated[list[str] | None, flag("--var", "NAME", "Only this quantity or series. Repeatable.")]

Settings = Annotated[list[str] | None, flag("--set", "OPTION=VALUE", "An option. Repeatable.")]
Priors = Annotated[
    list[str] | None,
    flag("--prior", "NAME=SPEC", "0.3, 'LogNormal(lower=0.2, upper=0.8)' or from:FIT.nc. Repeatable."),
]

Columns = Annotated[list[str] | None, flag("--column", "ROLE=NAME", "The column(s) of a role. Repeatable.")]
Missing = Annotated[
    list[str] | None,
    flag("--missing", "CODE", "A code for no value: -1, or index=0 for one role. Repeatable."),
]
By = Annotated[str | None, flag("--by", "COLUMN", "Treat each group of this column by itself.")]
Sheet = Annotated[str | None, flag("--sheet", "NAME", "The sheet of a workbook, by name or number.")]
Encoding = Annotated[str | None, flag("--encoding", "NAME", "The text's encoding, such as cp1252.")]
Decimal = Annotated[str | None, flag("--decimal", "MARK", "The decimal mark: a point or a comma.")]
Dates = Annotated[str | None, flag("--dates", "ORDER", "day-first or month-first.")]
Units = Annotated[list[str] | None, flag("--unit", "ROLE=UNIT", "A unit for labels. Repeatable.")]
Simulated = Annotated[bool, typer.Option("--simulated", help="Mark the data as simulated.")]

Years = Annotated[int, flag("--years", "N", "How many years to look ahead.")]
Start = Annotated[
    list[str] | None, flag("--start", "NAME=VALUE", "Start from this state instead. Repeatable.")
]
Weights = Annotated[
    list[str] | None, flag("--weight", "FIT=WEIGHT", "Average by these weights, not by those of compare.")
]
