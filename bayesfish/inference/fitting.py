"""The `fit` verb."""

import platform
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from bayesfish.common import limits
from bayesfish.common.console import log
from bayesfish.common.errors import InputError
from bayesfish.common.options import Options
from bayesfish.common.parallel import run_all
from bayesfish.common.wording import listing
from bayesfish.families.model import Model
from bayesfish.families.parameters import Priors, draw_from
from bayesfish.families.priors import Fixed
from bayesfish.inference import inputs, sampling
from bayesfish.inference.density import Density
from bayesfish.inference.fit import Fit, Fits, Method
from bayesfish.inference.guide import Guide
from bayesfish.inference.likelihood import Maximum, NoMaximum, likelihood_density, maximise
from bayesfish.inference.nuts import STATISTICS
from bayesfish.inference.posterior import Evaluator, in_chains, labelled
from bayesfish.inference.summary import element, elements
from bayesfish.tables.sheets import Data, Reading
from bayesfish.tables.table import Table


class Sampling(Options):
    method: Literal["nuts", "ml"] = "nuts"
    draws: int = Field(1000, ge=4)
    chains: int = Field(4, ge=1, le=limits.CHAINS)
    seed: int = Field(1, ge=0, lt=2**63)


def fit(
    model: Model,
    data: Data | Table | None = None,
    *,
    by: str | None = None,
    method: Literal["nuts", "ml"] = "nuts",
    draws: int = 1000,
    chains: int = 4,
    seed: int = 1,
    earlier: Mapping[str, Fit] | None = None,
    **reading: Any,
) -> Any:
    """Fit `model` to `data` (paths or DataFrames), giving a `Fit`, or `Fits` for the groups of the column `by`.

    `draws` are kept from each of `chains`. With no data, the priors are carried forward. `earlier` names
    fits for `from:NAME` priors. `reading` says how to read the data: `columns`, `missing`, `sheet`, ...
    A fit that fails the sampler's checks is returned all the same, with `status` "unreliable".
    """
    inputs.check_model(model)
    options = Sampling(method=method, draws=draws, chains=chains, seed=seed)
    limits.within(options.draws * options.chains, limits.DRAWS, "draws", "ask for fewer draws or chains")
    if by is not None:
        if isinstance(data, Table):
            raise InputError("a table that has been read has no groups; give the file or DataFrame")
        return _fit_groups(model, data, by, Reading(**reading), options, earlier or {})
    table, priors = inputs.prepare(model, data, Reading(**reading), earlier or {})
    for note in table.notes:
        log.info(note)
    log.info(_prior_note(model, priors, options.method))
    result = fit_prepared(model, table, priors, options)
    for warning in result.warnings:
        log.warning(warning)
    return result


def _prior_note(model: Model, priors: Priors, method: str) -> str:
    said: dict[tuple[str, str], list[str]] = {}
    for name, prior in priors.items():
        given = name in model.priors or name.partition("[")[0] in model.priors
        text = f"= {prior.value:.6g}" if isinstance(prior, Fixed) else f"~ {prior}"
        if (given or prior != Fixed(0.0)) and (isinstance(prior, Fixed) or method != "ml"):
            said.setdefault((name.partition("[")[0], text + " (default)" * (not given)), []).append(name)
    lines = [f"  {listing(names, 3)} {text}" for (_, text), names in said.items()]
    heading = "Maximum likelihood: priors serve only as starting points." if method == "ml" else "Priors:"
    return "\n".join([heading, *lines[:24], *["  ..."] * (len(lines) > 24)])


def _fit_groups(
    model: Model, data: Data | None, by: str, reading: Reading, options: Sampling, earlier: Mapping[str, Fit]
) -> Fits:
    tables, refused = inputs.read_groups(model, data, by, reading)
    tasks = {}
    for group, table in tables.items():
        try:
            tasks[group] = partial(
                _fit_or_reason, model, *inputs.prepare(model, table, None, earlier, group), options
            )
        except InputError as error:
            refused[group] = str(error)
    inputs.refuse_if_none_left(tasks, refused)
    inputs.log_notes(tables)
    results = dict(run_all(tasks, f"Fitting each {by}"))
    refused |= {group: result for group in tasks if isinstance(result := results[group], str)}
    fits = {group: result for group in tasks if isinstance(result := results[group], Fit)}
    inputs.refuse_if_none_left(fits, refused)
    for group, why in refused.items():
        log.warning(f"{group} is refused: {why}")
    for group, result in fits.items():
        for warning in result.warnings if len(fits) <= 8 else result.failures[:1]:
            log.warning(f"{group}: {warning}")
    return Fits(by, fits, refused)


def _fit_or_reason(model: Model, table: Table, priors: Priors, options: Sampling) -> Fit | str:
    try:
        return fit_prepared(model, table, priors, options)
    except InputError as error:
        return str(error)


def fit_prepared(model: Model, table: Table, priors: Priors, options: Sampling) -> Fit:
    """Fit a checked table under chosen priors, in silence."""
    rng = np.random.default_rng(options.seed)
    density = _density(model, table, priors)
    if density is None or not density.size:
        if options.method == "ml" and not all(isinstance(prior, Fixed) for prior in priors.values()):
            raise InputError("maximum likelihood needs observations; give data, or leave the method out")
        result = _from_priors(model, table, priors, density, options, rng)
    else:
        limits.within(
            density.size * options.draws * options.chains, limits.CELLS, "values", "ask for fewer draws"
        )
        result = (_by_nuts if options.method == "nuts" else _by_likelihood)(model, density, options, rng)
    inherited = tuple(note for note in table.notes if note.startswith(inputs.UNSOUND_SOURCE))
    cautions = (*result.cautions, *model.cautions(table, result.draws))
    return replace(result, failures=result.failures + inherited, cautions=cautions)


def rehearse(model: Model, table: Table, priors: Priors) -> Fit:
    """A stand-in fit with a few draws from the priors, on which names and options can be tried unsampled."""
    options = Sampling(draws=4, chains=1)
    return _from_priors(
        model, table, priors, _density(model, table, priors), options, np.random.default_rng(1)
    )


def _density(model: Model, table: Table, priors: Priors) -> Density | None:
    if not len(table) or type(model).generate is Model.generate:
        return None
    graph = model.graph(table, priors)
    return Density(graph) if graph.observed else None


def _from_priors(
    model: Model,
    table: Table,
    priors: Priors,
    density: Density | None,
    options: Sampling,
    rng: np.random.Generator,
) -> Fit:
    uncertain = density.size if density else not all(isinstance(prior, Fixed) for prior in priors.values())
    chains, size = (options.chains, options.chains * options.draws) if uncertain else (1, 1)
    values, groups = draw_from(priors, size, rng), {}
    if density is None:
        draws = labelled(model, table, priors, size, values)
    else:
        evaluator, guide = Evaluator(model, density), Guide.plain(len(density.names), density.states)
        points = density.points_of(values, np.zeros((size, density.states)))
        draws = evaluator.draws(points, guide)
        if not uncertain:
            groups = evaluator.data_groups(draws, points[None], guide, rng)
    result = _assembled(
        model, table, priors, "priors", options, {"posterior": in_chains(draws, chains)} | groups
    )
    if density and not uncertain and not density.chance_of_facts(points, guide)[0] > 0.5:
        caution = "The fixed values contradict the data: the recorded removals could not have been taken."
        return replace(result, cautions=(caution,))
    return result


def _by_nuts(model: Model, density: Density, options: Sampling, rng: np.random.Generator) -> Fit:
    evaluator, graph = Evaluator(model, density), density.graph
    draws = xr.Dataset()

    def watched(run: sampling.Run) -> dict[str, np.ndarray]:
        nonlocal draws
        draws = evaluator.draws(run.points, run.guide)
        return {name: values.reshape(options.chains, -1) for name, values in elements(draws)}

    run = sampling.sample(density, rng, options.draws, options.chains, watched)
    statistics = {
        "lp" if name == "logp" else name: (("chain", "draw"), run.trace[name]) for name in STATISTICS
    }
    groups = {"posterior": in_chains(draws, options.chains)}
    groups["sample_stats"] = xr.Dataset(
        statistics, {dim: groups["posterior"][dim] for dim in ("chain", "draw")}
    )
    groups |= evaluator.data_groups(draws, run.trace["point"], run.guide, rng)
    uninformed = _uninformed(density, draws)
    result = _assembled(
        model,
        graph.table,
        graph.priors,
        "nuts",
        options,
        groups,
        tries=run.tries,
        target_accept=run.effort.target_accept,
        steps=run.effort.draws * options.chains,
        divergences=run.divergences,
        uninformed=uninformed,
        whole=graph.whole,
        deviations=density.deviations,
    )
    cautions = (f"The data say little about {listing(uninformed)}: the answer there is mostly the prior's.",)
    return replace(result, failures=run.failures, cautions=cautions * bool(uninformed))


def _uninformed(density: Density, draws: xr.Dataset) -> list[str]:
    """The parameters whose posterior is nearly as wide as their prior, and in much the same place."""
    names, quantiles = [], [0.16, 0.5, 0.84]
    for name, support in zip(density.names, density.supports, strict=True):
        before = support.unconstrain(density.graph.priors[name].quantile(quantiles))
        after = support.unconstrain(np.quantile(element(draws, name), quantiles))
        if np.ptp(after) > 0.85 * np.ptp(before) and abs(after[1] - before[1]) < 0.25 * np.ptp(before):
            names.append(name)
    return names


def _by_likelihood(model: Model, density: Density, options: Sampling, rng: np.random.Generator) -> Fit:
    table, priors = density.graph.table, density.graph.priors
    rough, _ = sampling.pilot(density, density.program([density.log_posterior()]), rng)
    free = likelihood_density(model, table, priors)
    values = {
        name: each.constrain(column)
        for name, each, column in zip(density.names, density.supports, rough.free.T, strict=True)
    }
    rough = replace(rough, free=free.points_of(values, rough.free[:, :0]))
    try:
        best = maximise(free, rough)
    except NoMaximum:
        raise InputError(
            "the likelihood has no maximum that can be found; use the default method, nuts"
        ) from None
    axes, flat = best.spread()
    evaluator, guide, p = Evaluator(model, free), best.guide, len(free.names)
    centre = best.point(best.z)
    root = np.hstack([np.zeros((free.states, p)), best.marginal.root.T])
    shifts = np.array([(best.point(best.z + 0.01 * axis) - centre) / 0.01 for axis in axes]).reshape(
        -1, free.size
    )
    root = np.vstack([shifts, root])
    # Standard errors of everything by the delta method, and draws from the same normal approximation.
    near = evaluator.draws(centre + 1e-3 * np.vstack([0 * centre, root, -root]), guide)
    up, down = (near.isel(draw=slice(1 + n * len(root), 1 + (n + 1) * len(root))) for n in (0, 1))
    errors = (((up - down) / 2e-3) ** 2).sum("draw", skipna=False) ** 0.5
    estimate = xr.concat([near.isel(draw=0), errors], "statistic").assign_coords(statistic=["value", "se"])
    points = centre + rng.standard_normal((options.chains * options.draws, len(root))) @ root
    draws = evaluator.draws(points, guide)
    groups = {"posterior": in_chains(draws, options.chains), "estimate": estimate.transpose(..., "statistic")}
    groups |= evaluator.data_groups(draws, points.reshape(options.chains, options.draws, -1), guide, rng)
    groups.pop("log_likelihood")  # the draws are no posterior, so LOO would mean nothing
    result = _assembled(
        model,
        table,
        priors,
        "ml",
        options,
        groups,
        log_likelihood=float(best.log_likelihood),
        converged=best.converged,
        deviations=free.deviations,
    )
    at_limit, ridge = _unsettled(model, free, best, flat)
    failures = []
    if not best.converged:
        failures.append(
            "The likelihood was still rising when the search stopped; use the default method, nuts."
        )
    if ridge:
        failures.append(
            f"The likelihood has no peak in {listing(ridge)}: the data alone do not settle it, and the intervals "
            "here are too narrow. Fix it, or give it a prior and use the default method, nuts."
        )
    caution = f"The likelihood is highest with {listing(at_limit)} at a limit, so it is held there."
    return replace(result, failures=tuple(failures), cautions=(caution,) * bool(at_limit))


def _unsettled(
    model: Model, density: Density, best: Maximum, flat: np.ndarray
) -> tuple[list[str], list[str]]:
    """The parameters along the `flat` axes: those that rest on a possible limit, and the others."""
    shares = np.abs(flat @ best.guide.root) / np.linalg.norm(best.guide.root, axis=0)
    loose = (shares > 0.5 * shares.max(axis=1, keepdims=True, initial=0)).any(axis=0)
    parameters = {name: each for each in model.parameters(density.graph.table) for name in each.elements}
    at_limit: list[str] = []
    ridge: list[str] = []
    for n in np.flatnonzero(loose):
        parameter, moved = parameters[density.names[n]], best.free[n] - best.guide.centre[n]
        possible = parameter.may_be_lower if moved < 0 else np.isfinite(parameter.upper)
        (at_limit if possible and abs(moved) > 2 else ridge).append(density.names[n])
    return at_limit, ridge


def _assembled(
    model: Model,
    table: Table,
    priors: Priors,
    method: Method,
    options: Sampling,
    groups: Mapping[str, xr.Dataset],
    **record: Any,
) -> Fit:
    settings = {"draws": options.draws, "chains": options.chains, **record, "versions": versions()}
    table = replace(table, locate=None)
    return Fit(model, table, priors, xr.DataTree.from_dict(groups), method, options.seed, settings=settings)


@cache
def versions() -> dict[str, str]:
    """Of the software that a fit's numbers depend on."""
    names = ("bayesfish", "pymc", "pytensor", "nutpie", "numba", "numpy")
    return {"python": platform.python_version()} | {name: version(name) for name in names}
