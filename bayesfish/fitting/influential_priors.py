"""Default priors that move the answer.

Each default prior is made wider, alone, as in power-scaling (Kallioinen et al. 2024). Reweighting the fit's
draws shows cheaply which could matter. It cannot reach where the fit has none, so a refit measures the move.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from bayesfish.common.errors import InputError
from bayesfish.engine.density import Density
from bayesfish.engine.samplers.reparameterise import Sample
from bayesfish.fitting.headlines import Change, changes, headlines, in_words, median_and_sd
from bayesfish.fitting.inputs import with_default_priors
from bayesfish.fitting.posterior import Evaluator
from bayesfish.fitting.quick_refit import quick_refit
from bayesfish.fitting.result import Fit
from bayesfish.priors.parse import Distribution

_WIDER = 2.0
_SHIFT, _RELATIVE = 0.5, 0.12  # a move must be this many SDs, and this share of the value
_IN_TAIL = 2.0  # a move counts this much more where the data contradict the prior
_SUSPECT = 0.8  # the share of such a move that reweighting must show, since it understates
_MOST_REFITS = 2


def influential_priors(fit: Fit, posterior: Sample, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    """Each parameter whose default prior moves the answer, with a warning that says how far."""
    defaults = with_default_priors(fit.model, fit.table)
    advice = {parameter.name: parameter.advice for parameter in defaults.values()}
    answer, alternatives = headlines(fit), _wider_defaults(fit, defaults)
    weight = {name: _IN_TAIL if _in_tail(fit, wider) else 1.0 for name, wider in alternatives.items()}
    suspicion = {name: weight[name] * _reweighted(fit, answer, wider) for name, wider in alternatives.items()}
    suspects = sorted((name for name in suspicion if suspicion[name] > _SUSPECT), key=lambda n: -suspicion[n])
    for name in suspects[:_MOST_REFITS]:
        density = Density(fit.model.graph(fit.table, fit.priors | alternatives[name]))
        try:
            run = quick_refit(fit, density, rng, posterior)
        except InputError:
            continue
        draws = Evaluator(fit.model, density).draws(run.points, run.reparam)
        effects = changes(answer, headlines(fit, draws))
        if moved := [change for change in effects if weight[name] * _size(change) > 1]:
            effect = in_words(moved, bool(run.failures))
            moves = f"The default prior on {name} moves the answer: with one twice as wide, {effect}."
            usual = f"Give {name} a prior of your own, from what is known of this or similar populations."
            yield name, f"{moves} {advice[name] or usual}"


def widened(prior: Distribution) -> Distribution:
    """`prior` with about twice the SD on the log or logit scale, or its own if it may be negative."""
    first, *rest = prior.arguments
    if prior.kind in ("LogNormal", "Normal"):
        return replace(prior, arguments=(first, rest[0] * _WIDER))
    if prior.kind == "HalfNormal":
        return replace(prior, arguments=(first * _WIDER,))
    if prior.kind in ("Beta", "Gamma", "InverseGamma"):
        shape = min(first, rest[0]) if prior.kind == "Beta" else first
        power = min(1, max(_WIDER**-2, 1 / shape))  # below a shape of 1, a prior piles up at its limit
        return replace(prior, arguments=(first * power, rest[0] * power))
    return prior


def _wider_defaults(fit: Fit, defaults: Collection[str]) -> dict[str, dict[str, Distribution]]:
    """By parameter and element: the elements of a vector are widened together."""
    wider: dict[str, dict[str, Distribution]] = {}
    for element, prior in fit.priors.items():
        if isinstance(prior, Distribution) and element in defaults and widened(prior) != prior:
            wider.setdefault(element.partition("[")[0], {})[element] = widened(prior)
    return wider


def _in_tail(fit: Fit, elements: Iterable[str]) -> bool:
    """Whether most of the estimates lie outside their priors' central 95%."""
    ranges = {element: fit.priors[element].quantile([0.025, 0.975]) for element in elements}
    inside = [low < np.median(fit.element(element)) < high for element, (low, high) in ranges.items()]
    return bool(np.mean(inside) < 0.5)


def _reweighted(fit: Fit, answer: dict[str, np.ndarray], wider: dict[str, Distribution]) -> float:
    """The size of the greatest move in the answer under the `wider` priors, by importance sampling."""
    log_weights = np.zeros(fit.draws.sizes["draw"])
    for element, prior in wider.items():
        values, default = fit.element(element), fit.priors[element]
        assert isinstance(default, Distribution)
        log_weights += _log_density(prior, values) - _log_density(default, values)
    weights, sizes = np.exp(log_weights - log_weights.max()), [0.0]
    weights = np.minimum(weights, weights.mean() * np.sqrt(weights.size))  # so that no one draw decides
    for name, values in answer.items():
        defined = np.isfinite(values)
        median, sd = median_and_sd(values)
        after = np.quantile(values[defined], 0.5, weights=weights[defined] + 1e-300, method="inverted_cdf")
        sizes.append(_size(Change(name, median, float(after), sd, sd)))
    return max(sizes)


def _log_density(prior: Distribution, values: np.ndarray) -> np.ndarray:
    """Up to a constant."""
    first, *rest = prior.arguments
    with np.errstate(all="ignore"):
        match prior.kind:
            case "LogNormal":
                terms = -0.5 * (np.log(values / first) / rest[0]) ** 2 - np.log(values)
            case "Normal":
                terms = -0.5 * ((values - first) / rest[0]) ** 2
            case "HalfNormal":
                terms = -0.5 * (values / first) ** 2
            case "Beta":
                terms = (first - 1) * np.log(values) + (rest[0] - 1) * np.log1p(-values)
            case "Gamma":
                terms = (first - 1) * np.log(values) - rest[0] * values
            case _:
                terms = -(first + 1) * np.log(values) - rest[0] / values
    return np.nan_to_num(terms, posinf=0, neginf=0)


def _size(change: Change) -> float:
    """Above 1 where a move is large both against the uncertainty and in itself."""
    return min(change.shift / _SHIFT, change.relative / _RELATIVE)
