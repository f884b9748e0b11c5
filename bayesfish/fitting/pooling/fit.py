"""All the groups sampled together, and then parted into an ordinary `Fit` for each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfish.common import limits
from bayesfish.common.console import log
from bayesfish.common.shelf import Shelf
from bayesfish.engine.density import Density
from bayesfish.engine.diagnostics import LEAST_ESS
from bayesfish.engine.samplers.nuts import STATISTICS
from bayesfish.fitting.mcmc import little_informed, mostly_priors
from bayesfish.fitting.options import Sampling, assembled
from bayesfish.fitting.outliers import suspicion
from bayesfish.fitting.pooling.cautions import outlying_groups, with_outlying_rows
from bayesfish.fitting.pooling.group_likelihood import GroupLikelihood, group_density
from bayesfish.fitting.pooling.result import PooledFits
from bayesfish.fitting.pooling.structure import Hierarchy, Values
from bayesfish.fitting.posterior import Evaluator, in_chains
from bayesfish.fitting.result import Fit
from bayesfish.model.parameters import Priors
from bayesfish.parallel.executor import steady_rounding
from bayesfish.priors.parse import OTHER_GROUPS, PosteriorPrior
from bayesfish.results.notes import Kind, of_kind

_PRIOR_DRAWS = 1000  # of the hyperparameters, from which a group's prior is made


@steady_rounding()
def fit_together(
    hierarchy: Hierarchy,
    options: Sampling,
    refused: Mapping[str, str],
    settings: Mapping[str, Mapping[str, Any]] | None = None,
) -> PooledFits:
    """Fit a checked hierarchy. Any further `settings` for the fits to record are by group."""
    from bayesfish.fitting.pooling.joint import Joint

    rng, groups = np.random.default_rng(options.seed), list(hierarchy.tables)
    # A user's family is held to PyMC's own density on one group, since on all of them that would be slow.
    if obstacle := group_density(hierarchy, groups[0], checked=False).obstacle:
        log.info(f"This model is compiled by PyTensor, which is slower, because of {obstacle}.")
    joint = Joint(hierarchy, groups, checked=not obstacle)
    cells = joint.density.size * options.draws * options.chains
    limits.within(cells, limits.CELLS, "values", "ask for fewer draws, or pool fewer groups at a time")
    run = joint.sample(options, rng)
    values, latent = joint.parameters(run), joint.latent(run)
    del joint
    statistics = {
        "lp" if name == "logp" else name: (("chain", "draw"), run.trace[name]) for name in STATISTICS
    }
    record = {
        "tries": run.tries,
        "peaks": run.peaks,
        "sampler": "WALNUTS",
        "steps": run.effort.draws * options.chains,
        "divergences": run.divergences,
    }
    fits, shelf, suspect = {}, Shelf(), {}
    enough = options.draws * options.chains >= LEAST_ESS
    for group in groups:
        density = group_density(hierarchy, group, checked=not obstacle)
        points = density.plain.points(density.sample_of(values[group], latent.pop(group)))
        fit = _group_fit(hierarchy, group, density, points, values[None], statistics, options, rng, record)
        vague = [name for name in little_informed(density, fit.draws) if name in hierarchy.own(group)]
        fit = fit._replace(
            settings={**fit.settings, "uninformed": vague, **(settings or {}).get(group, {})},
            failures=run.failures + of_kind(fit.table.notes, Kind.FAILURE),
            cautions=(*run.cautions, *mostly_priors(vague), *hierarchy.model.cautions(fit.table, fit.draws)),
        )
        if enough:
            suspect[group] = suspicion(fit, Evaluator(hierarchy.model, density))
        fits[group] = fit._on(shelf)
    for group, caution in outlying_groups(hierarchy, values[None], {g: values[g] for g in groups}):
        fits[group] = fits[group]._replace(cautions=(caution, *fits[group].cautions))
    fits |= dict(with_outlying_rows(fits, suspect))
    draws = {name: rows.reshape(options.chains, -1) for name, rows in values[None].items()}
    return PooledFits(hierarchy.by, fits, refused, hierarchy=hierarchy, hyperparameters=draws)


def _group_fit(
    hierarchy: Hierarchy,
    group: str,
    density: Density,
    points: np.ndarray,
    hyper: Values,
    statistics: Mapping[str, Any],
    options: Sampling,
    rng: np.random.Generator,
    record: Mapping[str, Any],
) -> Fit:
    evaluator, table = Evaluator(hierarchy.model, density), hierarchy.tables[group]
    draws = evaluator.draws(points, density.plain)
    parts = {"posterior": in_chains(draws, options.chains)}
    parts["sample_stats"] = xr.Dataset(
        statistics, {dim: parts["posterior"][dim] for dim in ("chain", "draw")}
    )
    share = len(table) / sum(map(len, hierarchy.tables.values()))
    by_chain = points.reshape(options.chains, -1, density.size)
    parts |= evaluator.data_groups(draws, by_chain, density.plain, rng, share)
    likelihood = GroupLikelihood(hierarchy, group, density, points)
    priors = hierarchy.alone[group] | _from_the_others(likelihood, hyper, len(points), rng)
    return assembled(
        hierarchy.model,
        table,
        priors,
        "nuts",
        options,
        parts,
        **record,
        whole=density.graph.whole,
        deviations=density.deviations,
        alone=[part.tolist() for part in likelihood.alone()],
    )


def _from_the_others(
    likelihood: GroupLikelihood, hyper: Values, size: int, rng: np.random.Generator
) -> Priors:
    """What the other groups say of this one. As the priors of a refit, it keeps the pooling.

    The group's own data are taken out of the hyperparameters by truncated importance sampling (Ionides 2008).
    """
    hierarchy, group, rows = (
        likelihood.hierarchy,
        likelihood.group,
        np.arange(0, size, -(-size // _PRIOR_DRAWS)),
    )
    terms = likelihood({name: draws[rows] for name, draws in hyper.items()}, 8, rng, rows)
    terms = np.where(np.isfinite(terms), terms, np.inf)
    weights = np.exp(terms.min() - terms)
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(rows)))
    picked = rng.choice(rows, 20 * _PRIOR_DRAWS, p=weights / weights.sum())
    drawn = hierarchy.drawn(
        {name: draws[picked] for name, draws in hyper.items()}, hierarchy.covariates.loc[[group]], rng
    )
    prior = PosteriorPrior(OTHER_GROUPS)
    return {
        each.name: replace(prior, draws=drawn[each.name][:_PRIOR_DRAWS].copy(), support=each.bounds[group])
        for each in likelihood.pooled
    }
