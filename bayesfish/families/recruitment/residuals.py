"""Lognormal error whose residuals follow a stationary AR(1) process, across any gaps in the years.

Residuals have the SD `sigma`, and two that are k years apart have the correlation `rho`^k.
"""

from typing import Any

import numpy as np

from bayesfish.dynamics.maths import Value, log, sqrt

_LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)


def following(residual: Value, gap: Value, sigma: Value, rho: Value) -> tuple[Value, Value]:
    """The mean and SD of the residual `gap` years after `residual`."""
    carried = rho**gap
    return carried * residual, sigma * sqrt(1 - carried * carried)


def distribution(years: np.ndarray) -> dict[str, Any]:
    """The density and simulator of recruits in `years`, whose arguments are (log median, sigma, rho)."""
    gaps = np.diff(years)

    def logp(recruits: Value, mu: Value, sigma: Value, rho: Value) -> Value:
        """Each term is a year given those before it, so that they sum to the joint density."""
        import pytensor.tensor as pt

        residuals, sigma, rho = log(recruits) - mu, sigma.ravel()[:1], rho.ravel()[:1]
        mean, sd = following(residuals[:-1], gaps, sigma, rho)
        return _log_density(recruits, residuals, pt.concatenate([[0.0], mean]), pt.concatenate([sigma, sd]))

    def random(mu: Value, sigma: Value, rho: Value, rng: np.random.Generator, size: Any) -> np.ndarray:
        mu, sigma, rho, noise = np.broadcast_arrays(mu, sigma, rho, rng.standard_normal(size or np.shape(mu)))
        residuals = sigma * noise
        for i, gap in enumerate(gaps, start=1):
            mean, sd = following(residuals[..., i - 1], gap, sigma[..., i], rho[..., i])
            residuals[..., i] = mean + sd * noise[..., i]
        return np.exp(mu + residuals)

    return {"logp": logp, "random": random}


def given_the_rest(
    years: np.ndarray, recruits: np.ndarray, residuals: np.ndarray, sigma: np.ndarray, rho: np.ndarray
) -> np.ndarray:
    """The log density of each year's recruits given every other year, (years, draws).

    This is what leaving one year out means here. The terms of `logp` would not do: taking one away still
    leaves that year in the fit, as the predictor of the next.
    """
    link = rho ** np.diff(years)[:, None]
    edge = np.zeros((1, residuals.shape[1]))
    before, after = np.vstack([edge, link]), np.vstack([link, edge])
    earlier, later = np.vstack([edge, residuals[:-1]]), np.vstack([residuals[1:], edge])
    across = 1 - (before * after) ** 2
    mean = (before * (1 - after**2) * earlier + after * (1 - before**2) * later) / across
    sd = sigma * np.sqrt((1 - before**2) * (1 - after**2) / across)
    return np.asarray(_log_density(recruits[:, None], residuals, mean, sd))


def _log_density(recruits: Value, residuals: Value, mean: Value, sd: Value) -> Value:
    return -0.5 * ((residuals - mean) / sd) ** 2 - log(sd) - log(recruits) - _LOG_ROOT_TAU
