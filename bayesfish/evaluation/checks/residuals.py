"""Patterns in what a fit leaves unexplained: its residuals, and its process deviations.

A fit bends towards its data, so its residuals are smaller and less correlated than pure error, and the
textbook p-values raise too few alarms. Let e be the standardised errors under the true parameters, with
covariance S, and y the data. The residuals are r = E[e | y], and by the law of total covariance

    S = Cov(r) + E[Cov(e | y)].

In a linear normal model Cov(e | y) does not depend on y, and r is normal. So if the model is right,

    r ~ Normal(0, S - Cov(e | y)),

where Cov(e | y) is the covariance of the residuals over posterior draws. For regression under a flat prior
this is the familiar I - H, with H the hat matrix; for other models it is an approximation. Each statistic
is compared with its values on draws from this null distribution.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfish.engine.samplers.reparameterise import Reparameterisation
from bayesfish.evaluation.checks.predictive import observations, quantile_of, stacked
from bayesfish.evaluation.checks.verdicts import Evidence, skipped, tested
from bayesfish.evaluation.refits import Refits
from bayesfish.fitting.result import Fit
from bayesfish.model.drift import WAVE
from bayesfish.results.charts import Band, Bars, Chart, Panel, Points, Reference

_MOST_OBSERVATIONS = 400  # an even spread of a larger sample is tested
_LEAST_PAIRS = 6
_DRAWS, _REPLICATES, _NULLS = 200, 60, 4000


@dataclass(frozen=True)
class _Residuals:
    """Standardised residuals, with many sets of what they would be if the model were right.

    `follows` marks each that comes next after the one before it in the same series.
    """

    values: np.ndarray
    nulls: np.ndarray
    follows: np.ndarray

    @classmethod
    def of(
        cls, draws: np.ndarray, error: np.ndarray, follows: np.ndarray, rng: np.random.Generator
    ) -> "_Residuals":
        variances, axes = np.linalg.eigh(error - np.cov(draws) if draws.shape[1] > 1 else error)
        # Monte Carlo error can make a variance slightly negative.
        nulls = rng.standard_normal((_NULLS, len(draws))) @ (axes * np.sqrt(np.maximum(variances, 0))).T
        return cls(draws.mean(axis=1), nulls, follows)

    def p_value(self, statistic: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
        """The probability of a statistic this high, counting half of the ties."""
        seen, nulls = statistic(self.values, self.follows), statistic(self.nulls, self.follows)
        return float(((nulls > seen).sum() + (nulls == seen).sum() / 2 + 0.5) / (len(nulls) + 1))


def _same_signs(residuals: np.ndarray, follows: np.ndarray) -> np.ndarray:
    return np.asarray(((residuals[..., 1:] * residuals[..., :-1] > 0) & follows[1:]).sum(axis=-1))


def _autocorrelation(residuals: np.ndarray, follows: np.ndarray, lag: int = 1) -> np.ndarray:
    products = (residuals[..., lag:] * residuals[..., :-lag] * follows[lag:]).sum(axis=-1)
    return np.asarray(products / np.maximum((residuals**2).sum(axis=-1), 1e-300))


def _largest_drift(residuals: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """The largest sum over any stretch, against the residuals' own size."""
    drift = np.ptp(np.cumsum(np.insert(residuals, 0, 0, axis=-1), axis=-1), axis=-1)
    return np.asarray(drift / np.sqrt(np.maximum((residuals**2).sum(axis=-1), 1e-300)))


def patterns(fit: Fit, refits: Refits, rng: np.random.Generator) -> Evidence:
    """The runs test and autocorrelation: through time within each series, or else along the fitted values."""
    seen, in_time = observations(fit), refits.evaluator.unit == "year"
    seen["along"] = seen["unit"] if in_time else stacked(fit).mean(axis=1)
    if not in_time:
        seen = seen.sample(frac=1, random_state=rng)  # the order of a file is no pattern
    seen = seen.sort_values(["series", "along"], kind="stable")
    seen = seen[: 4 * _MOST_OBSERVATIONS] if in_time else seen[:: -(-len(seen) // _MOST_OBSERVATIONS)]
    follows = (seen["series"] == seen["series"].shift()).to_numpy()
    if follows.sum() < _LEAST_PAIRS:
        why = "There are too few observations to show a pattern."
        return [skipped("runs", why), skipped("autocorrelation", why)]
    residuals = _Residuals.of(*_quantile_residuals(fit, refits, seen, rng), follows, rng)
    seen["residual"] = residuals.values
    where = "through time" if in_time else "along the fitted values"
    cause = (
        "The model may be missing a change, as in catchability or productivity; if so, it is too sure."
        if in_time
        else "The model misses a pattern in these data; try another curve or hypothesis."
    )
    strength = f"(correlation {_autocorrelation(residuals.values, follows):.2f})"
    return [
        tested(
            "runs",
            residuals.p_value(_same_signs),
            f"Residuals change sign {where} as often as chance would have it.",
            f"Residuals stay on one side for long stretches {where}. {cause}",
        ),
        tested(
            "autocorrelation",
            residuals.p_value(_autocorrelation),
            f"Neighbouring residuals are no more alike {strength} than by chance.",
            f"Neighbouring residuals are alike {strength}. {cause}",
        ),
        *_residual_charts(seen, residuals, "Year" if in_time else "Fitted value"),
    ]


def _quantile_residuals(
    fit: Fit, refits: Refits, seen: pd.DataFrame, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores of the observations under each of some draws, and the covariance of pure error."""
    evaluator, density = refits.evaluator, refits.evaluator.density
    reparam = Reparameterisation.plain(len(density.names), density.states)
    draws = min(_DRAWS, max(20, 500_000 // len(stacked(fit))))
    points = np.empty((draws, 0))
    if density.size:
        points = reparam.points(refits.posterior[rng.integers(len(refits.posterior), size=draws)])
    ties, values = rng.random(len(seen)), seen["value"].to_numpy()
    scores, errors = [], []
    for point in points:
        replicates = stacked(fit, evaluator.replicates(point[None], reparam, rng, _REPLICATES))[seen.index]
        scores.append(ndtri(quantile_of(values, replicates, ties)))
        shuffled = rng.permuted(np.indices(replicates.shape)[1], axis=1)  # so that ties fall at random
        order = np.take_along_axis(shuffled, np.take_along_axis(replicates, shuffled, 1).argsort(), 1)
        errors.append(np.empty(replicates.shape))
        np.put_along_axis(errors[-1], order, ndtri((np.arange(_REPLICATES) + 0.5) / _REPLICATES), 1)
    return np.transpose(scores), np.corrcoef(np.hstack(errors))


def _residual_charts(seen: pd.DataFrame, residuals: _Residuals, along: str) -> Iterator[Chart]:
    panels = []
    for name, part in list(seen.groupby("series", sort=False))[:9]:
        x, y = part["along"].to_numpy(), part["residual"].to_numpy()
        mark = Bars(x, y) if along == "Year" else Points(x, y)
        panels.append(Panel(along, "Residual (SDs)", [mark, Reference(y=0)], str(name)))
    caption = "Long stretches on one side of zero are what the runs test finds."
    yield Chart("residuals", "Residuals", caption, panels)
    series = pd.factorize(seen["series"])[0]
    lags = np.arange(1, min(seen["series"].value_counts().max() // 3, 5) + 1)
    if len(lags) < 2:  # the verdict has already given the first
        return

    def by_lag(values: np.ndarray) -> np.ndarray:
        return np.array([_autocorrelation(values, series == np.roll(series, lag), lag) for lag in lags])

    nulls = Band(lags, by_lag(residuals.nulls[:500]), "by chance")
    panel = Panel("Lag", "Correlation", (nulls, Points(lags, by_lag(residuals.values), "residuals")))
    caption = "A point above the band means that residuals this far apart are more alike than by chance."
    yield Chart("autocorrelation", "Autocorrelation of residuals", caption, [panel])


def process_deviations(fit: Fit, rng: np.random.Generator) -> Evidence:
    """Whether the deviations push one way for years together, which is how latent states hide a fault."""
    evidence: Evidence = []
    for name in fit.settings.get("deviations", ()):
        variable = fit.draws[name]
        longest = max(variable.dims[:-1], key=lambda dim: variable.sizes[dim])
        others = [dim for dim in variable.dims[:-1] if dim != longest]
        draws = variable.sum(others).to_numpy() / np.sqrt(np.prod([variable.sizes[dim] for dim in others]))
        if len(draws) <= _LEAST_PAIRS or longest.endswith(WAVE):  # which do not run through time
            continue
        residuals = _Residuals.of(draws, np.eye(len(draws)), np.arange(len(draws)) > 0, rng)
        good = "Good and bad years alternate as chance would have it."
        bad = (
            "The stock does better or worse than the model expects for years together, which forecasts may "
            "miss. Look for a shift in productivity or catchability, or for unreported removals."
        )
        evidence.append(tested("process_drift", residuals.p_value(_largest_drift), good, bad, name))
        panel = Panel("Year", "Deviation (SDs)", [Band(variable[longest].to_numpy(), draws), Reference(y=0)])
        caption = "How much better or worse than expected the stock did in each year."
        evidence.append(Chart(f"process_{name}", "Process deviations", caption, [panel]))
    return evidence
