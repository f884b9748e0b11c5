"""Two ways from a model to a `Fit`: its priors, and NUTS."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from bayesfish.common.formatting import format_number, listing
from bayesfish.engine.density import Density
from bayesfish.engine.diagnostics import LEAST_ESS
from bayesfish.engine.samplers import schedule
from bayesfish.engine.samplers.nuts import STATISTICS
from bayesfish.engine.samplers.reparameterise import Sample
from bayesfish.fitting.influential_priors import influential_priors
from bayesfish.fitting.inputs import by_element
from bayesfish.fitting.options import Sampling, assembled
from bayesfish.fitting.outliers import influential_rows
from bayesfish.fitting.posterior import Evaluator, in_chains, labelled
from bayesfish.fitting.result import Fit
from bayesfish.fitting.summary import element, elements
from bayesfish.model.base import Model
from bayesfish.model.parameters import Priors, draw_from
from bayesfish.priors.parse import Fixed
from bayesfish.results.notes import Note, warning
from bayesfish.tables.table import Table

_WARM_DRAWS = 1000  # from which a refit starts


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
        evaluator, reparam = Evaluator(model, density), density.plain
        points = density.points_of(values, np.zeros((size, density.states)))
        draws = evaluator.draws(points, reparam)
        if not uncertain:
            groups = evaluator.data_groups(draws, points[None], reparam, rng)
    result = assembled(
        model, table, priors, "priors", options, {"posterior": in_chains(draws, chains)} | groups
    )
    if density and not uncertain and not density.constraint_probability(points, reparam)[0] > 0.5:
        caution = "The fixed values contradict the data: the recorded removals could not have been taken."
        return result._replace(cautions=(caution,))
    return result


def by_nuts(model: Model, density: Density, options: Sampling, rng: np.random.Generator) -> Fit:
    """Sample the posterior, and judge the draws."""
    evaluator, graph = Evaluator(model, density), density.graph
    draws = xr.Dataset()

    def watched(run: schedule.Run) -> dict[str, np.ndarray]:
        nonlocal draws
        draws = evaluator.draws(run.points, run.reparam)
        return {name: values.reshape(options.chains, -1) for name, values in elements(draws)}

    run = schedule.sample(density, rng, options.draws, options.chains, watched)
    statistics = {
        "lp" if name == "logp" else name: (("chain", "draw"), run.trace[name]) for name in STATISTICS
    }
    groups = {"posterior": in_chains(draws, options.chains)}
    groups["sample_stats"] = xr.Dataset(
        statistics, {dim: groups["posterior"][dim] for dim in ("chain", "draw")}
    )
    groups |= evaluator.data_groups(draws, run.trace["point"], run.reparam, rng)
    groups["log_prior"] = evaluator.log_prior(run.trace["point"], run.reparam)
    uninformed = little_informed(density, draws)
    result = assembled(
        model,
        graph.table,
        graph.priors,
        "nuts",
        options,
        groups,
        tries=run.tries,
        peaks=run.peaks,
        sampler="WALNUTS",
        steps=run.effort.draws * options.chains,
        divergences=run.divergences,
        uninformed=uninformed,
        estimated=len(density.in_likelihood()),
        whole=graph.whole,
        deviations=density.deviations,
    )
    cautions = (*run.cautions, *mostly_priors(uninformed), *_against_limits(model, density, draws))
    result = result._replace(failures=run.failures, cautions=cautions)
    every = -(-len(run.points) // _WARM_DRAWS)
    return with_influences(result, evaluator, density.sample_at(run.points[::every], run.reparam))


def with_influences(
    fit: Fit,
    evaluator: Evaluator,
    posterior: Sample | None = None,
    estimate: Callable[[Table], Fit] | None = None,
) -> Fit:
    """`fit` with a warning of the outliers, and of each default prior, that move its answer."""
    if fit.draws.sizes["draw"] < LEAST_ESS:
        return fit
    rng = np.random.default_rng([fit.seed, 1])  # apart from the numbers that the fit's own draws used
    rows = influential_rows(fit, evaluator, rng, posterior, estimate)
    record: dict[str, Any] = {"influential_rows": asdict(rows)}
    # Outliers make the data look vague, so until they are dealt with a prior's weight says little.
    if posterior is not None and not fit.failures and not rows.warning:
        record["influential_priors"] = dict(influential_priors(fit, posterior, rng))
    by_subject = {"outliers": rows.warning} if rows.warning else record.get("influential_priors", {})
    warnings = [warning(text, subject) for subject, text in by_subject.items()]
    return fit._replace(cautions=(*warnings, *fit.cautions), settings={**fit.settings, **record})


def mostly_priors(names: list[str]) -> Iterator[Note]:
    if names:
        yield warning(f"The data say little about {listing(names)}: the answer there is mostly the prior's.")


def _against_limits(model: Model, density: Density, draws: xr.Dataset) -> Iterator[Note]:
    """A caution for each posterior that piles up where its prior is cut off, short of any natural limit."""
    parameters = by_element(model, density.graph.table)
    for name, support in zip(density.names, density.supports, strict=True):
        prior, values = density.graph.priors[name], element(draws, name)
        ends = (support.lower, parameters[name].lower, 0.1), (support.upper, parameters[name].upper, 0.9)
        for end, natural, quantile in ends:
            if np.isfinite(end) and end != natural and not parameters[name].whole:
                nearest, middle = np.quantile(np.abs(values - end), [0.05, 0.5])
                if middle < abs(prior.quantile(quantile) - end) and nearest < 0.15 * middle:
                    cure = "" if model.was_given(name) else parameters[name].advice
                    cure = cure or "Widen that prior, and see whether the answer changes."
                    yield warning(
                        f"The estimate of {name} presses against its prior's limit of {format_number(end)}, "
                        f"so the data favour values beyond it. {cure}",
                        name,
                    )


def little_informed(density: Density, draws: xr.Dataset) -> list[str]:
    """The parameters whose posterior is nearly as wide as their prior, and in much the same place."""
    names, quantiles = [], [0.16, 0.5, 0.84]
    for name, support in zip(density.names, density.supports, strict=True):
        before = support.unconstrain(density.graph.priors[name].quantile(quantiles))
        after = support.unconstrain(np.quantile(element(draws, name), quantiles))
        if np.ptp(after) > 0.85 * np.ptp(before) and abs(after[1] - before[1]) < 0.25 * np.ptp(before):
            names.append(name)
    return [name for name in names if name != "nu"]  # data without outliers never say much about it
