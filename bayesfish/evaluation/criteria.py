"""Scores and weights, as plain numerics."""

import numpy as np
from numpy.typing import ArrayLike

FINITE_VARIANCE = 0.5  # the Pareto k up to which importance weights have one


def aicc(log_likelihood: float, k: int, n: int) -> float:
    """AICc of a maximum log likelihood with k parameters and n observations; NaN unless n exceeds k + 1."""
    return -2 * log_likelihood + 2 * k + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.nan


def akaike_weights(values: ArrayLike) -> np.ndarray:
    """Weights that sum to 1 from AICc values; NaN stays NaN."""
    values = np.asarray(values, dtype=float)
    if np.isnan(values).all():
        return values
    weights = np.exp((np.nanmin(values) - values) / 2)
    return np.asarray(weights / np.nansum(weights))


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Along the last axis, without overflow."""
    return np.asarray(np.logaddexp.reduce(values, axis=-1) - np.log(values.shape[-1]))


def standard_error(pointwise: np.ndarray) -> float:
    """Of a sum of pointwise scores."""
    return float(np.sqrt(len(pointwise) * np.var(pointwise, ddof=1))) if len(pointwise) > 1 else np.nan


def waic(log_likelihood: np.ndarray) -> float:
    """elpd by WAIC, from (units, draws)."""
    rows = (row.astype(float) for row in log_likelihood)
    return float(sum(log_mean_exp(row) - row.var() for row in rows))


def psis_loo(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's leave-one-out score and Pareto k. `efficiency` is the effective share of the draws.

    Where k is undefined, as when one draw has all the weight, it is infinite, so that it passes no limit.
    """
    from arviz_stats.base import array_stats

    scores, shapes = np.zeros((2, len(log_likelihood)))
    first: dict[bytes, int] = {}
    for unit, row in enumerate(log_likelihood):
        row = row.astype(float)
        twin = first.setdefault(row[:16].tobytes(), unit)
        if twin < unit and np.array_equal(row, log_likelihood[twin]):  # as for fish with the same history
            scores[unit], shapes[unit] = scores[twin], shapes[twin]
            continue
        if not np.isfinite(row).all():  # impossible under a draw, or undefined there
            scores[unit], shapes[unit] = row.min(), np.inf
            continue
        if np.ptp(row) < 1e-9:
            scores[unit] = row[0]
            continue
        try:
            with np.errstate(all="ignore"):
                weights, shapes[unit] = array_stats.psislw(row, efficiency)
        except ValueError:  # too few distinct values to fit a tail to
            weights, shapes[unit] = -row, 0 if np.ptp(row) < 3 else np.inf
        if not np.isfinite(shapes[unit]) or np.isnan(weights).any():
            weights, shapes[unit] = -row, np.inf
        scores[unit] = np.logaddexp.reduce(weights + row) - np.logaddexp.reduce(weights)
    return scores, shapes


def highest_pareto_k(draws: int) -> float:
    """Above this, importance sampling is not to be trusted."""
    return min(0.7, 1 - 1 / np.log10(max(draws, 20)))


def bridged_score(without: np.ndarray, within: np.ndarray) -> float:
    """log p(a unit | the rest), from its log likelihood under draws made without it and with it.

    It is the ratio of the two posteriors' normalising constants, so bridge sampling (Meng and Wong 1996)
    finds it far more precisely than either set of draws alone.
    """
    score = float(log_mean_exp(without))
    odds = np.log(len(within) / len(without))
    for _ in range(200):
        above = log_mean_exp(without - np.logaddexp(odds + without, score))
        score, before = float(above - log_mean_exp(-np.logaddexp(odds + within, score))), score
        if abs(score - before) < 1e-8:
            break
    return score


def stacking_weights(scores: np.ndarray) -> np.ndarray:
    """The mixture of hypotheses that predicts left-out units best, from (hypotheses, units) scores.

    The weights w of K hypotheses maximise sum_i log sum_k w_k exp(score_ki) + sum_k log(w_k) / K: stacking
    (Yao et al. 2018) with a Dirichlet(1 + 1/K) prior. Without the prior, a short series hands all the weight
    to a hypothesis that leads by a hair, and an averaged forecast hides the doubt.
    """
    densities = np.exp(scores - scores.max(axis=0))
    weights = np.full(len(scores), 1 / len(scores))
    for _ in range(20_000):  # expectation-maximisation, which climbs at every step
        counts = weights * (densities / (weights @ densities)).sum(axis=1) + 1 / len(scores)
        weights, before = counts / counts.sum(), weights
        if np.abs(weights - before).max() < 1e-10:
            break
    return weights
