"""The commands `read`, `fit`, `summary`, `simulate` and `cache`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import bayesfish as bf
from bayesfish.cli import flags, saved, values
from bayesfish.cli.app import SOUND, command
from bayesfish.cli.display import say, show
from bayesfish.common.console import log
from bayesfish.common.errors import InputError
from bayesfish.families import FAMILIES, OWN_FAMILIES
from bayesfish.families import family as family_named

if TYPE_CHECKING:
    from bayesfish.families.model import Model


@command()
def read(
    family: flags.Family,
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Text tables or spreadsheets.")],
    column: flags.Columns = None,
    options: flags.Settings = None,
    prior: flags.Priors = None,
    missing: flags.Missing = None,
    by: flags.By = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    unit: flags.Units = None,
    simulated: flags.Simulated = False,
    form: flags.Format = "table",
) -> int:
    """Show a table as it was understood, without fitting."""
    reading = values.reading(column, missing, sheet, encoding, decimal, dates, unit, simulated)
    show(bf.read(_model(family, options, prior), files, by=by, **reading), form, exact=True)
    return SOUND


@command(many_fits=True)
def fit(
    family: flags.Family,
    files: flags.Files = None,
    column: flags.Columns = None,
    options: flags.Settings = None,
    prior: flags.Priors = None,
    missing: flags.Missing = None,
    by: flags.By = None,
    method: Annotated[
        Literal["nuts", "ml"], typer.Option(help="Sample, or maximise the likelihood.")
    ] = "nuts",
    out: Annotated[str | None, flags.flag("--out", "FIT.nc", "Save the fit here.")] = None,
    draws: Annotated[int, flags.flag("--draws", "N", "Draws a chain.")] = 1000,
    chains: Annotated[int, flags.flag("--chains", "N", "Independent chains.")] = 4,
    seed: flags.Seed = 1,
    var: flags.Variables = None,
    interval: flags.Interval = 0.95,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    unit: flags.Units = None,
    simulated: flags.Simulated = False,
    form: flags.Format = "table",
) -> int:
    """Fit a model, and print its summary.

    Without a file, the priors are carried forward. `bayesfish new FAMILY` lists a family's columns,
    options and parameters.
    """
    model = _model(family, options, prior)
    reading = values.reading(column, missing, sheet, encoding, decimal, dates, unit, simulated)
    saved.check_output(out, files or [])
    found = bf.fit(
        model, files or None, by=by, method=method, draws=draws, chains=chains, seed=seed, **reading
    )
    if out:
        found.save(out)
        log.info(f"Saved to {out}.")
    if by is None:
        say(found.findings())
    show(found.summary(var or None, interval), form)
    return saved.status({"": found})


@command()
def summary(
    fit: flags.SavedFit,
    var: flags.Variables = None,
    interval: flags.Interval = 0.95,
    form: flags.Format = "table",
) -> int:
    """Print the estimates in a saved fit."""
    fits = saved.load([fit])
    (found,) = fits.values()
    show(found.summary(var or None, interval), form)
    return saved.status(fits)


@command()
def simulate(
    source: Annotated[str, typer.Argument(metavar="FIT.nc|FAMILY", help="A saved fit, or a family.")],
    design: Annotated[
        list[str] | None, typer.Argument(metavar="[DESIGN...]", help="A table of what is observed, and when.")
    ] = None,
    replicates: Annotated[
        int, typer.Option("--replicates", "--draws", metavar="N", help="Data sets, each from its own draw.")
    ] = 1,
    column: flags.Columns = None,
    options: flags.Settings = None,
    prior: flags.Priors = None,
    missing: flags.Missing = None,
    seed: flags.Seed = 1,
    chains: flags.UsedChains = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    form: flags.Format = "table",
) -> int:
    """Print new data drawn from a saved fit, or from a family's priors, on its own table or a design."""
    from bayesfish.study.groups import stacked

    reading = values.reading(column, missing, sheet, encoding, decimal, dates, None, False)
    draw = partial(bf.simulate, data=design or None, replicates=replicates, seed=seed, **reading)
    if not design and (column or missing or sheet or encoding or decimal or dates):
        raise InputError("there is no design to read; give its file, or leave out the options for reading")
    if source in FAMILIES or source in OWN_FAMILIES:
        if chains:
            raise InputError("--chains chooses among a saved fit's chains; leave it out for a family")
        show(draw(_model(source, options, prior)), form, exact=True)
        return SOUND
    if options or prior:
        raise InputError("a saved fit has its own options and priors; to set others, name a family instead")
    fits = saved.load([source])
    tables = saved.each_group(fits, lambda one: draw(saved.thinned(saved.only(one), chains)))
    show(stacked(tables, "group"), form, exact=True)
    return saved.status(fits, tables)


@command()
def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Remove it; it is rebuilt when needed.")] = False,
    form: flags.Format = "table",
) -> int:
    """Show where compiled code is kept, or clear it."""
    import pandas as pd

    from bayesfish.inference import cache as kept

    if clear:
        kept.clear()
    sizes = [path.stat().st_size for path in kept.entries()]
    show(pd.DataFrame({"folder": [str(kept.folder())], "files": len(sizes), "bytes": sum(sizes)}), form)
    return SOUND


def _model(family: str, options: list[str] | None, priors: list[str] | None) -> "Model":
    chosen = values.settings(options, "--set")
    if "priors" in chosen:
        raise InputError("--set is for options; give each prior as --prior NAME=SPEC")
    specs = {}
    for name, text in values.pairs(priors, "--prior"):
        if name in specs:
            raise InputError(f"--prior: {name} is given twice; keep only one")
        specs[name] = text if text.startswith("from:") else values.value(text)
    return family_named(family)(**chosen, priors=specs)
