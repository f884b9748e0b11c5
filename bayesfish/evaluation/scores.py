"""Every score of one hypothesis."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from bayesfish.common.errors import InputError
from bayesfish.common.formatting import listing
from bayesfish.engine.diagnostics import mixing
from bayesfish.engine.laplace import NoMaximum, likelihood_density, maximise
from bayesfish.evaluation import criteria
from bayesfish.evaluation.refits import LEAST_YEARS, Refits, posterior_sample, stored_log_likelihood
from bayesfish.fitting import inputs
from bayesfish.fitting.fit import fit_prepared
from bayesfish.fitting.options import Sampling
from bayesfish.fitting.result import Fit
from bayesfish.priors.parse import Fixed


@dataclass
class Scores:
    """`loo` and `future` are pointwise. What is undefined stays None or NaN, and `warnings` say why."""

    k: int
    n: int
    loo: np.ndarray | None = None
    future: np.ndarray | None = None
    waic: float = np.nan
    effective_parameters: float = np.nan
    pareto_k: float = np.nan
    aicc: float = np.nan
    own: dict[str, float] = field(default_factory=dict)
    reliable: bool = True
    tied: bool = False
    behind: bool = False
    spared: int = 0  # refits that were not made for either of those reasons
    refits: int = 0
    methods: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Undefined(InputError):
    """Why a score cannot be had."""


def score(fit: Fit, refits: int, future: int, seed: int, tied: bool = False, behind: bool = False) -> Scores:
    """Score `fit`, refitting it at most `refits` times for LOO, and once for each of `future` years.

    If it is `tied` with its rivals, or far `behind` them, its LOO is left as importance sampling gives it.
    """
    k = fit.settings.get("estimated", len(fit.free))
    scores = Scores(k, sum(seen.size for seen in fit._groups["observed_data"].data_vars.values()))
    scores.tied, scores.behind = tied, behind
    if fit.failures:
        scores.reliable = False
        scores.warnings.append("unreliable fit: its sampling failed the checks")
    refitter = Refits(fit, seed)
    steps = (
        lambda: _leave_one_out(fit, scores, refitter, refits),
        lambda: _leave_future_out(fit, scores, refitter, future),
        lambda: _aicc(fit, scores, refitter),
        lambda: _own_criterion(fit, scores, seed),
    )
    for step in steps:
        try:
            step()
        except InputError as error:  # also when a saved fit needs its user's curve
            scores.warnings.append(str(error))
    _drop_undefined(scores)
    return scores


def without_refits(fit: Fit) -> Scores:
    """Only LOO, by importance sampling alone."""
    scores = Scores(0, 0, tied=True)
    with suppress(InputError):
        _leave_one_out(fit, scores, Refits(fit, 0), 0)
    return scores


def loo_alone(fit: Fit, refits: int, seed: int) -> Scores:
    """Only LOO, with at most so many `refits`."""
    scores = Scores(0, 0)
    _leave_one_out(fit, scores, Refits(fit, seed), refits)
    _drop_undefined(scores)
    return scores


def persistence(fit: Fit) -> frozenset[str]:
    """The autocorrelations and drifts by which a year of `fit` learns from its neighbours."""
    if not len(fit.table) or fit.model.units_left_out(fit.table)[0] != "year":
        return frozenset()
    live = (name for name, prior in fit.priors.items() if not (isinstance(prior, Fixed) and not prior.value))
    return frozenset(name for name in live if re.match(r"rho(_|\[|$)|sigma_drift", name))


def _drop_undefined(scores: Scores) -> None:
    """One undefined score would silently spoil the weights of every hypothesis."""
    for kind, name in (("loo", "LOO"), ("future", "leave-future-out score")):
        if (pointwise := getattr(scores, kind)) is not None and not (pointwise < np.inf).all():
            setattr(scores, kind, None)
            scores.reliable = False
            scores.warnings.append(f"no {name}: the likelihood is undefined for some observations")
    if scores.loo is not None and not np.isfinite(scores.waic):
        scores.warnings.append("WAIC is undefined: some draws find an observation impossible")


def _leave_one_out(fit: Fit, scores: Scores, refitter: Refits, budget: int) -> None:
    if fit.method == "ml":
        raise _Undefined("no LOO or WAIC: they need a posterior, and this fit is by maximum likelihood")
    if "log_likelihood" not in fit._groups:
        raise _Undefined("no LOO or WAIC: the observations are one vector, which cannot be taken apart")
    if fit.model.forecast_obstacle():
        raise _Undefined("no LOO or WAIC: observed values drive this model, so a left-out year would leak in")
    terms, stored = stored_log_likelihood(fit), fit._groups["log_likelihood"]["observations"]
    unit = str(stored.dims[-1])
    labels = stored[unit].to_numpy()
    (effective,), _ = mixing(terms.sum(axis=0).reshape(1, stored.sizes["chain"], -1))
    loo, shapes = criteria.psis_loo(terms, min(1, np.nan_to_num(effective / terms.shape[1], nan=1)))
    high = [int(n) for n in np.argsort(-shapes) if shapes[n] > criteria.highest_pareto_k(terms.shape[1])]
    scores.loo, scores.waic, scores.pareto_k = loo, criteria.waic(terms), float(shapes.max())
    # Where many years fail, as when each pins a state of its own, those that just pass are biased too.
    near = [int(n) for n in np.argsort(-shapes) if shapes[n] > criteria.FINITE_VARIANCE and n not in high]
    wanted = high + near * (len(high) >= len(labels) / 4)
    if scores.tied or scores.behind:
        scores.spared, wanted, high = len(high), [], []
    doubtful, refitted = high[budget:], []
    try:
        for n in wanted[:budget]:
            without, converged = refitter.without(labels[n])
            if converged or n in high:
                loo[n] = criteria.bridged_score(without.astype(float), terms[n].astype(float))
                refitted.append(n)
                doubtful += [] if converged else [n]
    except InputError as error:
        scores.warnings.append(str(error))
        doubtful = sorted({*doubtful, *high} - {*refitted})
    scores.refits = len(refitted)
    scores.effective_parameters = float(sum(criteria.log_mean_exp(row) for row in terms) - loo.sum())
    exact = f", {len(refitted)} of {len(labels)} by exact refit" if refitted else ""
    why = "a tie" if scores.tied else "far behind"
    rough = f", approximate for {scores.spared} of {len(labels)} ({why}, so not refitted)"
    scores.methods.append(f"PSIS-LOO by {unit}{rough if scores.spared else exact}")
    if doubtful:
        scores.reliable = False
        cure = (
            f"over the budget of {budget} refits; raise `refits`" if high[budget:] else "no refit converged"
        )
        units = f"{unit} {listing(sorted(labels[doubtful]))}"
        scores.warnings.append(f"LOO is unreliable: Pareto k is high for {units} ({cure})")


def _leave_future_out(fit: Fit, scores: Scores, refitter: Refits, future: int) -> None:
    if not future or (fit.method != "ml" and "log_likelihood" not in fit._groups):
        return
    if fit.method == "ml" or fit.model.units_left_out(fit.table)[0] != "year":
        raise _Undefined("no leave-future-out score: it needs a posterior fitted to a time series")
    years = fit._groups["log_likelihood"]["year"].to_numpy()
    first = max(len(years) - future, LEAST_YEARS)
    if first >= len(years):
        raise _Undefined(f"no leave-future-out score: it needs more than {LEAST_YEARS} years")
    if fit.method == "priors":
        scores.future = stored_log_likelihood(fit)[first:, 0]
        return
    peels, start = {}, None
    for year in years[first:]:
        peels[year] = refitter.peel(int(year) - 1, earlier=start)
        start = peels[year].start()
    scores.future = np.array([criteria.log_mean_exp(peels[year].log_likelihood(year)) for year in peels])
    scores.methods.append(f"leave-future-out on the last {len(peels)} years")
    if poor := listing(year for year, peel in peels.items() if peel.failures):
        scores.warnings.append(f"the leave-future-out score is rough: the refit before {poor} mixed poorly")


def _aicc(fit: Fit, scores: Scores, refitter: Refits) -> None:
    if fit._pooled:
        raise _Undefined("no AICc: a group's own likelihood knows nothing of the pooling")
    if scores.n <= scores.k + 1:
        scores.warnings.append(
            f"AICc is undefined: it needs n > k + 1, and there are {scores.n} observations for {scores.k} "
            "parameters, error terms included"
        )
        return
    unbounded = fit.settings.get("spike", False)
    if fit.method == "ml":
        highest, converged = fit.settings["log_likelihood"], fit.settings["converged"]
    elif fit.method == "priors":
        highest, converged = float(stored_log_likelihood(fit).sum()), True
    else:
        built = refitter.evaluator.density if scores.refits else None
        density = likelihood_density(fit.model, fit.table, fit.priors, built)
        try:
            best = maximise(density, posterior_sample(fit, density))
        except NoMaximum:
            raise _Undefined("AICc is undefined: no maximum of the likelihood was found") from None
        highest, converged, unbounded = best.log_likelihood, best.converged, best.spike
    if unbounded:
        raise _Undefined(
            "AICc is undefined: the likelihood rises without end, as when an error can shrink to nothing"
        )
    if not np.isfinite(highest):
        raise _Undefined("AICc is undefined: the likelihood is zero or undefined at its highest")
    scores.aicc = criteria.aicc(highest, scores.k, scores.n)
    scores.methods.append("AICc by Laplace" if fit.settings.get("deviations") else "AICc")
    if not converged:
        scores.warnings.append("AICc may be too high: the likelihood has no clear maximum")


def _own_criterion(fit: Fit, scores: Scores, seed: int) -> None:
    criterion = fit.model.own_criterion(fit.table)
    if criterion is None:
        return
    scores.own[criterion.name] = np.nan
    sampling = Sampling(method="ml", draws=4, chains=1, seed=seed)
    best = fit_prepared(criterion.model, *inputs.prepare(criterion.model, fit.table, None, {}), sampling)
    estimate = best.draws.isel(draw=0)
    if best.method == "ml":
        estimate = best._groups["estimate"].sel(statistic="value", drop=True)
    scores.own[criterion.name] = criterion.score(best.table, estimate, len(best.free))
    if np.isnan(scores.own[criterion.name]):
        scores.warnings.append(f"{criterion.name} is undefined: too many parameters for its n")
