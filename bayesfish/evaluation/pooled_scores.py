"""Scores over all the groups at once, by which complete, partial and no pooling are ranked."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import pandas as pd

from bayesfish.common.errors import InputError
from bayesfish.common.formatting import listing
from bayesfish.engine.density import Density
from bayesfish.engine.log_density import HeldOut
from bayesfish.engine.samplers import schedule
from bayesfish.engine.samplers.reparameterise import Sample
from bayesfish.evaluation import criteria
from bayesfish.evaluation.refits import Refits, posterior_sample, stored_log_likelihood
from bayesfish.evaluation.scores import Scores, loo_alone
from bayesfish.fitting.options import Sampling
from bayesfish.fitting.pooling.group_likelihood import GroupLikelihood, group_density
from bayesfish.fitting.pooling.result import PooledFits
from bayesfish.fitting.result import Fit, Fits, members

type Places = Mapping[str, np.ndarray]
"""For each group, the positions of its rows or years among those of a fit's log likelihood."""

type Exact = Callable[[int], tuple[float, bool]]
"""The score of a group, by its number, from a refit; and whether that converged."""

_SAMPLES = 32  # of a group's effects, at each draw of the hyperparameters


def pooling_of(fit: Fit | Fits) -> str:
    if isinstance(fit, PooledFits):
        return "partial" if fit.hierarchy.varying or fit.hierarchy.options.group_covariates else "complete"
    return "complete" if isinstance(fit, Fit) else "none"


def places_in(fit: Fit | Fits, groups: Mapping[str, Fit], by: str) -> Places:
    """Where `fit` has the observations of these `groups`. Ungrouped rows are known by their values."""
    if isinstance(fit, Fits):
        return {group: np.arange(len(_labels(fit[group]))) for group in groups}
    tables = [fit.table, *(own.table for own in groups.values())]
    columns = [name for name in fit.table.frame if all(name in table.frame for table in tables)]

    def contents(one: Fit) -> pd.Series:
        rows = pd.util.hash_pandas_object(one.table.frame[columns], index=False)
        return rows.groupby(one.model.units_left_out(one.table)[1]).sum().loc[_labels(one)]

    def distinct(units: pd.Series) -> pd.MultiIndex:
        """Rows with the same values have the same score, so any pairing of them serves."""
        return pd.MultiIndex.from_arrays([units.to_numpy(), units.groupby(units.to_numpy()).cumcount()])

    parts = [contents(own) for own in groups.values()]
    found = distinct(contents(fit)).get_indexer(distinct(pd.concat(parts)))
    if (found < 0).any():
        raise InputError(
            f"it is not by {by}, and its observations are not those of the groups. For complete pooling of "
            f'the same data, fit with --by "{by}" --hierarchical --prior sd_groups=0'
        )
    return dict(zip(groups, np.split(found, np.cumsum([len(part) for part in parts])[:-1]), strict=True))


def _labels(fit: Fit) -> np.ndarray:
    if fit.method == "ml" or "log_likelihood" not in fit._groups:
        raise InputError(
            "fits are ranked over all their groups by their posteriors, and it has none to score"
        )
    terms = fit._groups["log_likelihood"]["observations"]
    return terms[terms.dims[-1]].to_numpy()


def by_observation(fit: Fit | Fits, places: Places, refits: int, seed: int) -> Scores:
    """Leaving out one row or year at a time. The groups share the budget of `refits`."""
    scores, parts = _blank(fit), dict[str | None, Scores]()
    for group in [None] if isinstance(fit, Fit) else places:
        own = parts[group] = loo_alone(members(fit)[group], refits - scores.refits, seed)
        if own.loo is None:
            raise InputError("; ".join(own.warnings))
        scores.refits += own.refits
    pointwise = (np.asarray(parts[None if isinstance(fit, Fit) else g].loo)[at] for g, at in places.items())
    scores.loo = np.concatenate(list(pointwise))
    scores.n, scores.pareto_k = len(scores.loo), max(own.pareto_k for own in parts.values())
    scores.effective_parameters = sum(own.effective_parameters for own in parts.values())
    scores.methods.append("PSIS-LOO" + (f", {scores.refits} by exact refit" if scores.refits else ""))
    if doubtful := listing(group or "the data" for group, own in parts.items() if not own.reliable):
        scores.reliable = False
        scores.warnings.append(f"LOO is unreliable: Pareto k is high in {doubtful}; raise `refits`")
    return scores


def by_whole_group(fit: Fit | Fits, places: Places, refits: int, seed: int) -> Scores:
    """Leaving out one group at a time, with a refit for each of the worst `refits` that need one."""
    scores, groups, rng = _blank(fit), list(places), np.random.default_rng(seed)
    scores.n = len(groups)
    if isinstance(fit, Fits) and not isinstance(fit, PooledFits):
        every = (Refits(fit[group], seed) for group in groups)
        scores.loo = np.array([_log_evidence(own.evaluator.density, own.posterior, rng) for own in every])
        scores.methods.append("each group predicted by its priors alone")
        scores.warnings.append("default priors are scaled to the group's own data, which flatters this score")
        return scores
    terms, exact = _complete(fit, places, rng) if isinstance(fit, Fit) else _partial(fit, groups, rng)
    if isinstance(fit, PooledFits):
        apart = (name for group in groups for name in fit.hierarchy.own(group))
        if scaled := listing(dict.fromkeys(n for n in apart if not fit.hierarchy.model.was_given(n))):
            text = f"the default priors of {scaled}, not pooled, may be scaled to the group's own data"
            scores.warnings.append(f"{text}, which flatters this score")
    scores.loo, shapes = criteria.psis_loo(terms, 1.0)
    high = [int(n) for n in np.argsort(-shapes) if shapes[n] > criteria.highest_pareto_k(terms.shape[1])]
    # Without pooling a refit is cheap, so it is made wherever the weights may have no finite variance.
    limit = criteria.FINITE_VARIANCE if isinstance(fit, Fit) else np.inf
    wanted = [int(n) for n in np.argsort(-shapes) if n in high or shapes[n] > limit]
    doubtful, scores.pareto_k, scores.refits = high[refits:], float(shapes.max()), len(wanted[:refits])
    for n in wanted[:refits]:
        scores.loo[n], converged = exact(n)
        doubtful += [] if converged else [n]
    scores.effective_parameters = float(criteria.log_mean_exp(terms).sum() - scores.loo.sum())
    refitted = f", {scores.refits} of {len(groups)} by exact refit" if scores.refits else ""
    scores.methods.append(f"PSIS-LOO by group, with its effects integrated out{refitted}")
    if doubtful:
        cure = (
            f"over the budget of {refits} refits; raise `refits`" if high[refits:] else "no refit converged"
        )
        scores.reliable = False
        scores.warnings.append(f"LOO is unreliable for {listing(groups[n] for n in doubtful)} ({cure})")
    return scores


def _blank(fit: Fit | Fits) -> Scores:
    failed = fit.status != "ok"
    return Scores(
        0, 0, reliable=not failed, warnings=["unreliable fit: its sampling failed the checks"] * failed
    )


def _complete(fit: Fit, places: Places, rng: np.random.Generator) -> tuple[np.ndarray, Exact]:
    """Each group's log likelihood (groups, draws) in a fit that knows no groups, and its exact score."""
    if fit.settings.get("deviations") or fit.model.comparison(fit.table).serial_errors:
        raise InputError("it is not by group, and its errors link the groups, so none can be left out")
    terms, rows, refits = stored_log_likelihood(fit), list(places.values()), Refits(fit, 0)
    whole = cache(lambda: _log_evidence(refits.evaluator.density, refits.posterior, rng))

    def exact(n: int) -> tuple[float, bool]:
        density, held_out = refits.evaluator.density, refits.evaluator.holding_out(_labels(fit)[rows[n]])
        run = schedule.sample(density, rng, 500, 4, held_out=held_out, warm=refits.posterior)
        return whole() - _log_evidence(
            density, density.sample_at(run.points, run.reparam), rng, held_out
        ), not run.failures

    return np.array([terms[own].sum(axis=0, dtype=float) for own in rows]), exact


def _partial(fits: PooledFits, groups: list[str], rng: np.random.Generator) -> tuple[np.ndarray, Exact]:
    """Each group's log likelihood given the hyperparameters (groups, draws), and its exact score."""
    from bayesfish.fitting.pooling.joint import Joint

    hierarchy, values = fits.hierarchy, {name: draws.ravel() for name, draws in fits.hyperparameters.items()}
    rows = np.arange(len(next(iter(values.values()))))
    settings = fits[groups[0]].settings
    sampling = Sampling(
        draws=max(settings["draws"] // 2, 2000 // settings["chains"]), chains=settings["chains"]
    )

    def likelihood(group: str) -> GroupLikelihood:
        density = group_density(hierarchy, group)
        return GroupLikelihood(
            hierarchy, group, density, density.plain.points(posterior_sample(fits[group], density))
        )

    def refit(without: str | None) -> tuple[Joint, schedule.Run]:
        joint = Joint(hierarchy, [group for group in fits if group != without])
        return joint, joint.sample(sampling, rng)

    def evidence(joint: Joint, run: schedule.Run) -> float:
        return _log_evidence(joint.density, joint.density.sample_at(run.points, run.reparam), rng)

    terms = np.array([likelihood(group)(values, _SAMPLES, rng, rows) for group in groups])
    whole = cache(lambda: evidence(*refit(None)))

    def exact(n: int) -> tuple[float, bool]:
        joint, run = refit(groups[n])
        if not hierarchy.varying:  # the posteriors with and without a large group may then never meet
            return whole() - evidence(joint, run), not run.failures
        without = likelihood(groups[n])(joint.parameters(run)[None], _SAMPLES, rng)
        return criteria.bridged_score(without, terms[n]), not run.failures

    return terms, exact


def _log_evidence(
    density: Density, posterior: Sample, rng: np.random.Generator, held_out: HeldOut | None = None
) -> float:
    """The log marginal likelihood, by a bridge to the normal that is fitted to half of the draws."""
    points = density.plain.points(posterior)
    fitted, points = np.array_split(points, 2)
    centre, root = fitted.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(fitted.T)))
    function = density.function(density.program([density.log_posterior(held_out)]), density.plain)
    volume = np.log(np.diag(root)).sum() + len(centre) * np.log(2 * np.pi) / 2
    scores = rng.standard_normal((4 * len(points), len(centre))), np.linalg.solve(root, (points - centre).T).T
    ratios = (function(centre + z @ root.T)[:, 0] + (z**2).sum(axis=1) / 2 + volume for z in scores)
    return criteria.bridged_score(*(np.where(np.isnan(ratio), -np.inf, ratio) for ratio in ratios))
