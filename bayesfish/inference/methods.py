"""The three ways from a model to a `Fit`: its priors, NUTS, and maximum likelihood."""

import platform
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from bayesfish.common import limits
from bayesfish.common.errors import InputError
from bayesfish.common.options import Options
from bayesfish.common.wording import figure, listing
from bayesfish.families.model import Model
from bayesfish.families.parameters import Priors, draw_from
from bayesfish.families.priors import Fixed
from bayesfish.inference import sampling
from bayesfish.inference.density import Density
from bayesfish.inference.fit import Fit, Method
from bayesfish.inference.guide import Guide
from bayesfish.inference.likelihood import Maximum, NoMaximum, likelihood_density, maximise
from bayesfish.inference.nuts import STATISTICS
from bayesfish.inference.posterior import Evaluator, in_chains, labelled
from bayesfish.inference.summary import element, elements
from bayesfish.tables.table import Table


class Sampling(Options):
    method: Literal["nuts", "ml"] = "nuts"
    draws: int = Field(default=1000, ge=4)
    chains: int = Field(default=4, ge=1, le=limits.CHAINS)
    seed: int = Field(default=1, ge=0, lt=2**63)


def from_priors(
    model: Model,
    table: Table,
    priors: Priors,
    density: Density | None,
    options: Sampling,
    rng: np.random.Generator,
) -> Fit:
    """Draw from the priors, or work out the one answer of a model with everything fixed."""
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


def by_nuts(model: Model, density: Density, options: Sampling, rng: np.random.Generator) -> Fit:
    """Sample the posterior, and judge the draws."""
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
        sampler="WALNUTS" if run.effort.halvings else "NUTS",
        steps=run.effort.draws * options.chains,
        divergences=run.divergences,
        uninformed=uninformed,
        estimated=len(density.in_likelihood()),
        whole=graph.whole,
        deviations=density.deviations,
    )
    little = f"The data say little about {listing(uninformed)}: the answer there is mostly the prior's."
    cautions = (*[little] * bool(uninformed), *_pressing(model, density, draws))
    return replace(result, failures=run.failures, cautions=cautions)


def _pressing(model: Model, density: Density, draws: xr.Dataset) -> Iterator[str]:
    """A caution for each posterior that piles up where its prior is cut off, short of any natural limit."""
    parameters = {name: each for each in model.parameters(density.graph.table) for name in each.elements}
    for name, support in zip(density.names, density.supports, strict=True):
        prior, values = density.graph.priors[name], element(draws, name)
        ends = (support.lower, parameters[name].lower, 0.1), (support.upper, parameters[name].upper, 0.9)
        for end, natural, quantile in ends:
            if np.isfinite(end) and end != natural and not parameters[name].whole:
                nearest, middle = np.quantile(np.abs(values - end), [0.05, 0.5])
                if middle < abs(prior.quantile(quantile) - end) and nearest < 0.15 * middle:
                    yield (
                        f"The estimate of {name} presses against its prior's limit of {figure(end)}, so the "
                        "data favour values beyond it. Widen that prior, and see whether the answer changes."
                    )


def _uninformed(density: Density, draws: xr.Dataset) -> list[str]:
    """The parameters whose posterior is nearly as wide as their prior, and in much the same place."""
    names, quantiles = [], [0.16, 0.5, 0.84]
    for name, support in zip(density.names, density.supports, strict=True):
        before = support.unconstrain(density.graph.priors[name].quantile(quantiles))
        after = support.unconstrain(np.quantile(element(draws, name), quantiles))
        if np.ptp(after) > 0.85 * np.ptp(before) and abs(after[1] - before[1]) < 0.25 * np.ptp(before):
            names.append(name)
    return names


def by_likelihood(model: Model, density: Density, options: Sampling, rng: np.random.Generator) -> Fit:
    """Find the maximum of the likelihood, with standard errors and draws from its normal approximation."""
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
        spike=best.spike,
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
            f"The likelihood has no peak in {listing(ridge)}: the data alone do "
            "not settle it, and the intervals "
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
