"""Checks of the priors: whether they allow the data, and how much of the answer is theirs."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from bayesfish.common.errors import InputError
from bayesfish.common.wording import listing
from bayesfish.evaluation.refits import Refits, unrounded
from bayesfish.evaluation.residuals import LEVEL, observations, quantile_of, stacked
from bayesfish.evaluation.simulation import Simulator
from bayesfish.evaluation.verdicts import Findings, Verdict, judged, skipped
from bayesfish.families.charts import Chart, Panel, Points, Reference
from bayesfish.families.priors import Prior
from bayesfish.inference.fit import Fit
from bayesfish.inference.guide import Guide

_SENSITIVE = 0.05  # Kallioinen et al. 2024
_UNLEARNT = 0.8
_CONFLICT = 0.01


def prior_predictive(fit: Fit, rng: np.random.Generator) -> Findings:
    """Whether data drawn from the priors alone are at the level of the real data."""
    seen, simulator = observations(fit), Simulator(fit.model, fit.table, fit.priors)
    try:
        points = simulator.from_priors(min(1000, max(100, 2_000_000 // len(seen))), rng)
    except InputError:
        advice = (
            "Under the priors the stock almost never survives the recorded "
            "removals. Check their size and units."
        )
        return [Verdict("prior_predictive", 0, LEVEL, "fail", advice)]
    replicates = stacked(fit, simulator.evaluator.replicates(points, simulator.guide, rng))
    replicates = replicates[:, ~np.isnan(replicates).any(axis=0)]
    roles = list(dict.fromkeys(seen["role"]))
    real = np.array([seen["value"][seen["role"] == role].mean() for role in roles])
    drawn = np.array([replicates[(seen["role"] == role).to_numpy()].mean(axis=0) for role in roles])
    places = quantile_of(real, drawn, np.full(len(roles), 0.5))
    p = float(1 - np.abs(2 * places - 1).max() ** len(roles))
    worst = int(np.argmax(np.abs(places - 0.5)))
    verdict = judged(
        "prior_predictive",
        p,
        LEVEL,
        p >= LEVEL,
        "The priors alone could well have given data at this level.",
        "The priors alone nearly always give "
        f"{'lower' if places[worst] > 0.5 else 'higher'} values of {roles[worst]} "
        "than were seen. Check that they are in the data's units.",
    )
    low, middle, high = np.quantile(drawn, [0.025, 0.5, 0.975], axis=1, method="nearest")
    marks = Points(roles, middle, "from the priors", low, high), Points(roles, real, "observed")
    panel = Panel("", "Mean (the data's units)", marks, log_y=bool((low > 0).all()))
    caption = "The observed mean should lie within the 95% range of data drawn from the priors alone."
    return [verdict, Chart("prior_predictive", "Prior predictive check", caption, [panel])]


def prior_influence(fit: Fit, again: Refits) -> Findings:
    """Prior-to-posterior ratios, sensitivity and conflict. A vector is judged by its worst element."""
    names = ("prior_posterior_ratio", "prior_sensitivity", "prior_conflict")
    if fit.method != "nuts" or not fit.free:
        return [skipped(name, "No prior bears on this fit.") for name in names]
    sensitivity = _sensitivity(fit, again)
    both = {name: ratios(fit.priors[name], unrounded(fit, name)) for name in fit.free}
    shifts = {name: abs(_shift(fit.priors[name], unrounded(fit, name))) for name in fit.free}
    found: Findings = []
    for name in _worst({name: variance for name, (_, variance) in both.items()}):
        mean, variance = both[name]
        said = f"({f'PPMR {mean:.2f}, ' * bool(np.isfinite(mean))}PPVR {variance:.2f})"
        learnt = variance < _UNLEARNT or shifts[name] > 1.5
        good, bad = (
            f"The data add to the prior {said}.",
            f"The data add little {said}: this is mostly the prior's answer.",
        )
        found.append(_mild(judged(names[0], variance, _UNLEARNT, learnt, good, bad, name)))
    for name in _worst(sensitivity):
        good = "A firmer or looser set of priors would hardly move it."
        bad = (
            "A firmer or looser set of priors would move it. Make sure that you "
            "can defend them, or try others."
        )
        found.append(
            _mild(
                judged(
                    names[1], sensitivity[name], _SENSITIVE, sensitivity[name] < _SENSITIVE, good, bad, name
                )
            )
        )
    chances = {name: float(1 - (1 - 2 * ndtr(-shift)) ** len(shifts)) for name, shift in shifts.items()}
    fighting = [name for name, p in chances.items() if p < _CONFLICT]
    bad = (
        f"The data pull {listing(fighting)} away from the prior, so the answer is "
        "a compromise. Check that prior."
    )
    found.append(
        judged(names[2], min(chances.values()), _CONFLICT, not fighting, "No prior fights the data.", bad)
    )
    shown = sorted(_worst(sensitivity), key=lambda name: -sensitivity[name])
    marks = Points(shown, [sensitivity[name] for name in shown]), Reference(y=_SENSITIVE)
    caption = "Beyond the line, making the priors a little firmer or looser moves the posterior."
    panel = Panel("Parameter", "Sensitivity (distance)", marks)
    return [*found, Chart("prior_sensitivity", "Sensitivity to the priors", caption, [panel])]


def _mild(verdict: Verdict) -> Verdict:
    """Leaning on a prior is worth knowing, but is no fault of the model."""
    return replace(verdict, verdict="warn") if verdict.verdict == "fail" else verdict


def _worst(values: dict[str, float]) -> list[str]:
    by_parameter: dict[str, list[str]] = {}
    for name in values:
        by_parameter.setdefault(name.partition("[")[0], []).append(name)
    return [max(names, key=lambda name: values[name]) for names in by_parameter.values()]


def ratios(prior: Prior, draws: np.ndarray) -> tuple[float, float]:
    """JABBA's PPMR and PPVR: the posterior's mean over the prior's, and its squared CV over the prior's.

    A CV means nothing for a parameter that can be negative, so there PPVR is a ratio of variances.
    """
    # Even steps in the normal score reach the far tail, where a wide lognormal keeps its variance.
    scores = np.linspace(-8, 8, 3201)
    values, weights = prior.quantile(ndtr(scores)), np.exp(-(scores**2) / 2)
    weights, values = weights[np.isfinite(values)], values[np.isfinite(values)]
    mean = np.average(values, weights=weights)
    variances = float(draws.var() / np.average((values - mean) ** 2, weights=weights))
    if values.min() < 0:
        return np.nan, variances
    return float(draws.mean() / mean), float(variances * (mean / draws.mean()) ** 2)


def _shift(prior: Prior, draws: np.ndarray) -> float:
    """How far the data moved the prior, in SDs of the moves that the prior itself expects."""
    scores = np.linspace(-8, 8, 3201)
    scores = np.interp(draws, prior.quantile(ndtr(scores)), scores)
    return float(scores.mean() / np.sqrt(max(1 - scores.var(), 0.1)))


def _sensitivity(fit: Fit, again: Refits) -> dict[str, float]:
    """How far each posterior moves when all the priors are raised to a power near 1."""
    from arviz_stats.base import array_stats

    density = again.evaluator.density
    guide = Guide.plain(len(density.names), density.states)
    log_prior = density.function(density.program([density.log_prior()]), guide)(
        guide.points(again.posterior)
    ).T
    powers = 0.99, 1.01
    lower, upper = (np.exp((power - 1) * (log_prior - log_prior.mean())) for power in powers)
    return {
        name: float(
            array_stats.power_scale_sense(
                fit.element(name)[None], lower / lower.sum(), upper / upper.sum(), *powers
            )
        )
        for name in fit.free
    }
