"""The commands `forecast`, `search` and `analyse`."""

import logging
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesfish as bf
from bayesfish.cli import flags, saved, values
from bayesfish.cli.app import SOUND, UNRELIABLE, command
from bayesfish.cli.display import say, show
from bayesfish.common.console import log
from bayesfish.common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesfish.inference.fit import Fit

_SCENARIO = "'NAME:KEY=VALUE,...'"


@command(many_fits=True)
def forecast(
    fits: flags.SavedFits,
    years: flags.Years,
    scenario: Annotated[
        list[str],
        flags.flag("--scenario", _SCENARIO, "As in 'spring:rate=0.25,at=0.2'. Repeat a name to add a rule."),
    ],
    risk: Annotated[
        list[str] | None, flags.flag("--risk", "EXPR", "As in 'biomass < 0.4 * Bmsy'. Repeatable.")
    ] = None,
    out: Annotated[str | None, flags.flag("--out", "FILE.nc", "Save the paths and tables here.")] = None,
    decisions: Annotated[bool, typer.Option("--decisions", help="Print the decision table instead.")] = False,
    start: flags.Start = None,
    weight: flags.Weights = None,
    interval: flags.Interval = 0.95,
    seed: flags.Seed = 1,
    draws: flags.UsedDraws = None,
    chains: flags.UsedChains = None,
    form: flags.Format = "table",
) -> int:
    """Run fits forward under harvest scenarios.

    Several fits are averaged by the weights of `compare`.
    """
    from bayesfish.management.risks import statements
    from bayesfish.management.scenarios import parse

    terms = {"years": years, "scenarios": parse(scenario), "risks": [each.text for each in statements(risk)]}
    terms |= {"start": values.settings(start, "--start") or None, "draws": draws, "seed": seed}
    saved.check_output(out, fits)
    found = saved.load(fits)
    future, groups = _asked(found, weight, chains, seed, lambda fit, **by: bf.forecast(fit, **terms | by))
    if groups:
        from bayesfish.management.groups import GroupedForecast

        future = GroupedForecast(future, groups)
    if out:
        future.save(out)
        log.info(f"Saved to {out}.")
    table = future.decisions() if decisions else future.summary(interval)
    if not groups:
        say(line for line in future.findings() if line != future.warning)
    if decisions or not risk:
        show(table, form)
    elif form == "table":
        show(table, form)
        print()
        show(future.risk(), form)
    else:
        show(_with_risks(table, future.risk()), form)
    return UNRELIABLE if groups and groups.refused else saved.status(found)


@command(many_fits=True)
def search(
    fits: flags.SavedFits,
    years: flags.Years,
    vary: Annotated[str, flags.flag("--vary", "KEY", "What to adjust, such as rate or catch.")],
    risk: Annotated[str, flags.flag("--risk", "EXPR", "The statement, as in 'mean(biomass) <= 100'.")],
    probability: Annotated[float, flags.flag("--probability", "P", "The probability that it must have.")],
    scenario: Annotated[
        list[str] | None, flags.flag("--scenario", _SCENARIO, "As in 'spring:at=0.2'.")
    ] = None,
    between: Annotated[str | None, flags.flag("--between", "LOW:HIGH", "Search only this range.")] = None,
    start: flags.Start = None,
    weight: flags.Weights = None,
    seed: flags.Seed = 1,
    draws: flags.UsedDraws = None,
    chains: flags.UsedChains = None,
    form: flags.Format = "table",
) -> int:
    """Find the least, or most, harvest that meets a goal.

    Several fits are averaged by the weights of `compare`.
    """
    terms: dict[str, Any] = {
        "years": years,
        "scenario": scenario or None,
        "vary": vary,
        "risk": risk,
        "probability": probability,
    }
    terms |= {"between": between, "draws": draws, "seed": seed}
    terms["start"] = values.settings(start, "--start") or None
    found = saved.load(fits)
    results, groups = _asked(found, weight, chains, seed, lambda fit, **by: bf.search(fit, **terms | by))
    for group, each in results.items() if groups else [(None, results)]:
        say(each.findings, group)
    show(groups.table(results) if groups else results, form)
    return UNRELIABLE if groups and groups.refused else saved.status(found)


@command()
def analyse(
    fit: flags.SavedFit,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="By default, the family's usual one.")
    ] = None,
    options: flags.Settings = None,
    interval: flags.Interval = 0.95,
    seed: flags.Seed = 1,
    draws: flags.UsedDraws = None,
    chains: flags.UsedChains = None,
    form: flags.Format = "table",
) -> int:
    """Run one of a family's own analyses.

    These are such things as equilibria, elasticities and size limits. `bayesfish new FAMILY` lists them.
    """
    chosen = values.settings(options, "--set")
    for taken in chosen.keys() & {"fit", "name", "interval", "seed"}:
        raise InputError(
            f"--set {taken}: this is not an option of an analysis; see `bayesfish analyse --help`"
        )
    found = saved.load([fit])
    results = bf.analyse(
        saved.thinned(saved.only(found), chains, draws), name, interval=interval, seed=seed, **chosen
    )
    say(results.findings)
    show(results, form)
    whole = "group" not in results or "status" not in results or not (results["status"] == "refused").any()
    return SOUND if whole and saved.status(found) == SOUND else UNRELIABLE


def _asked(
    fits: saved.Named, given: list[str] | None, chains: int | None, seed: int, ask: Callable[..., Any]
) -> tuple[Any, Any]:
    """What `ask` gives for the fits averaged; for grouped fits, a result by group and the `Groups`."""
    from bayesfish.inference.fit import Fits
    from bayesfish.management.groups import Groups
    from bayesfish.study.groups import attempt, by_group, hushed, refusals

    stated = values.settings(given, "--weight", dotted=False)
    if stated and len(fits) == 1:
        raise InputError("--weight is for averaging several fits; leave it out")

    def averaged(rivals: dict[str, "Fit"]) -> Any:
        used = {name: saved.thinned(fit, chains) for name, fit in rivals.items()}
        if len(fits) == 1:
            return ask(saved.only(used))
        if len(rivals) < len(fits):
            raise InputError(f"only {' and '.join(rivals)} has this group, so there is nothing to average")
        if not stated:
            with hushed(logging.ERROR):
                ask(used, weights=dict.fromkeys(used, 1), draws=2)  # a mistake shows before the long ranking
        return ask(used, weights=stated or _weights(rivals, seed))

    grouped = by_group(fits)
    if None in grouped:
        return averaged(grouped[None]), None
    with hushed():
        outcomes = {str(group): attempt(partial(averaged, rivals)) for group, rivals in grouped.items()}
    refused = {group: str(error) for group, error in outcomes.items() if isinstance(error, InputError)}
    results = {group: result for group, result in outcomes.items() if group not in refused}
    if not results:
        raise InputError(next(iter(refused.values())))
    for group, why in refused.items():
        log.warning(f"{group} is left out: {why}")
    if len(fits) > 1:
        log.info(
            f"In each group the fits are averaged by {'the weights given' if stated else 'their ranking'}."
        )
    first: Any = next(iter(fits.values()))
    weakest = {group: max(grouped[group].values(), key=lambda fit: len(fit.failures)) for group in results}
    lost = {group: why for each in fits.values() for group, why in refusals(each).items()}
    return results, Groups(Fits(first.by, weakest), lost | refused)


def _weights(fits: dict[str, "Fit"], seed: int) -> dict[str, float]:
    from bayesfish.study.groups import weights_in

    cure = "forecast each fit alone, or give each a --weight NAME=WEIGHT"
    try:
        ranking = bf.compare(fits, future=0, seed=seed)  # the future's scores have no part in the weights
    except InputError as error:
        raise InputError(f"{error}\nthe fits have no weights to be averaged by; {cure}") from None
    weights = weights_in(ranking)
    for name, why in ranking.loc[weights.isna().to_numpy(), ["hypothesis", "warning"]].to_numpy():
        raise InputError(f"{name} has no weight in the ranking ({why}); {cure}")
    log.info(f"The fits are averaged by the column `{weights.name}` of `bayesfish compare`.")
    return dict(weights.items())


def _with_risks(summary: "pd.DataFrame", risks: "pd.DataFrame") -> "pd.DataFrame":
    """One table, in which a risk is a quantity whose mean is its probability."""
    import pandas as pd

    rows = risks[risks["probability"].notna()].rename(columns={"risk": "quantity"})
    return pd.concat(
        [summary.astype({"time": "Int64"}), rows.assign(mean=rows["probability"])], ignore_index=True
    )
