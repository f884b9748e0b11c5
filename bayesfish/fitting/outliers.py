"""Rows that lie far from the rest and move the answer.

Any row of a short table moves the answer, so that alone is no alarm. Suspects are picked from the fit's own
residuals and pointwise likelihood. Importance sampling fails for just such rows, so the model is refitted
without them; a row is an outlier only if that refit finds it all but impossible.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayesfish.common.errors import InputError
from bayesfish.common.formatting import format_number
from bayesfish.engine.density import Density
from bayesfish.engine.log_density import HeldOut
from bayesfish.engine.samplers.reparameterise import Sample
from bayesfish.engine.samplers.schedule import Run
from bayesfish.engine.sparse.centred import is_large
from bayesfish.fitting.headlines import ONE_SD, Change, changes, headlines, in_words, median_and_sd
from bayesfish.fitting.posterior import Evaluator, sample_of
from bayesfish.fitting.quick_refit import quick_refit
from bayesfish.fitting.result import Fit
from bayesfish.tables.table import Table

SHIFT = 0.5  # the SDs by which outliers must move the answer
_RELATIVE = 0.005  # and the share of its value, since a huge sample's SDs are too small to matter
_WIDENING = 1.5  # or else the factor by which they must widen its interval
_FALSE_ALARM = 0.001  # the probability that a table with normal errors has an outlier
_LEAST_OBSERVATIONS = 6
_MOST_SHARE = 0.2  # of the observations; beyond it the model is at fault, and not a few rows
_MOST_REFITS = 5
_GROSS = 3.0  # times the limit: so far out that it swells its error SD, and a first-order screen misleads
_SCREENING_DRAWS = 1000
_LESSER = 0.2  # an outlier under this share of the worst one's distance is not blamed with it
_MOST_WATCHED = 2000  # observations, besides the suspects, whose replicates a refit keeps
_MOST_CELLS = 1_000_000  # of replicates worked on at once


@dataclass(frozen=True)
class Influence:
    """How many SDs the outliers move the answer, and the warning, if that is enough for one."""

    shift: float = 0.0
    warning: str = ""


def influential_rows(
    fit: Fit,
    evaluator: Evaluator,
    rng: np.random.Generator,
    posterior: Sample | None = None,
    estimate: Callable[[Table], Fit] | None = None,
) -> Influence:
    """Find the outliers and their effect. A fit with no `posterior` gives a way to `estimate` it again."""
    cells = _cells(fit, evaluator)
    if len(cells) < _LEAST_OBSERVATIONS:
        return Influence()
    answer = headlines(fit)
    suspects, distance = _suspects(fit, cells, answer)
    if suspects.any() and is_large(evaluator.density):  # whose refits are dear
        rows = slice(None, None, -(-fit.draws.sizes["draw"] // _SCREENING_DRAWS))
        some = sample_of(fit.draws.isel(draw=rows), evaluator.density)
        is_gross = distance[suspects].max() > _GROSS * _limit(len(cells))
        terms = _terms(evaluator.density, cells[suspects], some)
        if not is_gross and not any(_may_move(values, values[rows], terms) for values in answer.values()):
            return Influence()
        if posterior is None and np.isfinite(terms).all() and np.isfinite(some.free).all():
            posterior = some
    try:
        # The first refit may unmask further outliers. Later ones only clear suspects, so the search ends.
        for refits in count():
            if not suspects.any() or refits == _MOST_REFITS:
                return Influence()
            held_out = suspects
            refit, run = _without(fit, evaluator, cells, held_out, posterior, rng)
            distance = _distances(evaluator, run, cells, held_out, rng) * (held_out if refits else 1)
            suspects = _worst(distance, distance > _limit(len(cells)))
            if (suspects == held_out).all():
                break
        rest = _rest(fit, _blanked(evaluator.table, cells[held_out]))
        if estimate and rest:
            again = estimate(rest)
            effects, rough = _changed_estimates(fit, again), bool(again.failures)
        else:
            effects = changes(answer, headlines(fit, refit.draws(run.points, run.reparam)))
            rough = bool(run.failures)
    except InputError:  # the other rows cannot be fitted alone
        return Influence()
    moved = [change for change in effects if change.shift > SHIFT and change.relative > _RELATIVE]
    blurred = [change for change in effects if change.sd_before > _WIDENING * change.sd_after > 0]
    shift = max((change.shift for change in effects), default=0.0)
    if moved:
        effect = in_words(moved, rough)
    elif blurred:
        narrower = 1 - blurred[0].sd_after / blurred[0].sd_before
        effect = f"the interval of {blurred[0].name} is {narrower:.0%} narrower"
    else:
        return Influence(shift)
    if rest is None or fit.model.forecast_obstacle():
        effect += " (a correction may do more, since the model also uses such values as known numbers)"
    worst_first = cells[held_out].iloc[np.argsort(-distance[held_out])]
    return Influence(shift, _warning(fit, evaluator.table, worst_first, effect))


def suspicion(fit: Fit, evaluator: Evaluator) -> float:
    """How far out the worst row is that `influential_rows` would refit without; 0 if there is none."""
    cells = _cells(fit, evaluator)
    if len(cells) < _LEAST_OBSERVATIONS:
        return 0.0
    suspects, distance = _suspects(fit, cells, headlines(fit))
    return float(distance[suspects].max(initial=0))


def _cells(fit: Fit, evaluator: Evaluator) -> pd.DataFrame:
    """Every observation that is one number, with its role, unit and place within that role."""
    parts = [
        seen.cells.assign(
            role=role,
            unit=evaluator.units[role],
            position=range(len(seen.cells)),
            count=seen.measure != "density",
        )
        for role, seen in evaluator.density.graph.observed.items()
        if role in fit.replicates and fit.replicates[role].shape[:-1] == (len(seen.cells),)
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _limit(observations: int) -> float:
    return float(-ndtri(_FALSE_ALARM / observations / 2))


def _residuals(cells: pd.DataFrame, replicates: np.ndarray) -> np.ndarray:
    """Normal scores of one role's values: by rank among the replicates, and in SDs beyond them all."""
    values, size = cells["value"].to_numpy(float), replicates.shape[1]
    below, above = (replicates <= values[:, None]).sum(axis=1), (replicates >= values[:, None]).sum(axis=1)
    tail = np.minimum(below, above)
    bands = np.quantile(np.nan_to_num(replicates[:, :: max(1, size // 500)]), [0.025, *ONE_SD, 0.975], axis=1)
    least_sd = 1e-300
    if cells["count"].iloc[0]:
        values, bands, least_sd = np.sqrt(np.abs(values)), np.sqrt(np.abs(bands)), 0.1
    elif min(values.min(), bands.min()) > 0 and _skew(np.log(bands)) < _skew(bands):
        values, bands = np.log(values), np.log(bands)
    sd = np.maximum((bands[4] - bands[0]) / 3.92, (bands[3] - bands[1]) / 2)
    distance = (values - bands[2]) / np.maximum(sd, least_sd)
    by_rank = np.sign(distance) * -ndtri(np.clip(tail, 1, size / 2) / size)
    return np.asarray(np.where(tail > 0, by_rank, distance))


def _skew(bands: np.ndarray) -> float:
    return float(abs(np.mean((bands[4] + bands[0] - 2 * bands[2]) / (bands[4] - bands[0] + 1e-300))))


def _spread(residuals: np.ndarray) -> float:
    """An SD that outliers do not inflate."""
    return float(1.483 * np.median(np.abs(residuals - np.median(residuals))))


def _worst(distance: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Those that are `beyond`, but only the most distant if they are too many to be exceptions."""
    kept = np.zeros(len(distance), bool)
    kept[np.argsort(-distance * beyond)[: int(max(1, _MOST_SHARE * len(distance)))]] = True
    return np.asarray(kept & beyond & (distance >= _LESSER * distance[beyond].max(initial=0)))


def _suspects(fit: Fit, cells: pd.DataFrame, answer: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The observations that are worth a refit, and how far each observation is from the rest."""
    residuals, distance = np.zeros((2, len(cells)))
    for role, own in cells.groupby("role"):
        residuals[own.index] = _residuals(own, fit.replicates[role].to_numpy())
    # Outliers inflate the fitted error, and so hide each other; but they then shrink the other residuals.
    for _, own in cells.groupby(["role", "series"]):
        scores = residuals[own.index]
        if own["count"].iloc[0] or len(own) < _LEAST_OBSERVATIONS:
            distance[own.index] = np.abs(scores) * 1.4  # a rank among replicates cannot reach the limit
        else:
            distance[own.index] = np.abs(scores - np.median(scores)) / max(_spread(scores), 1e-3)
    beyond = (distance > _limit(len(cells))) & (np.abs(residuals) > 1.5)
    if "log_likelihood" not in fit._groups:
        return _worst(distance, beyond), distance
    stored = fit._groups["log_likelihood"]["observations"]
    terms, labels = stored.to_numpy().reshape(-1, stored.shape[-1]), stored[str(stored.dims[-1])].to_numpy()
    # A row far out along a curve bends it, and keeps a small residual; but its likelihood varies widely.
    variances = terms[:: -(-terms.size // _MOST_CELLS)].var(axis=0)
    for label in labels[variances > max(1.0, 20 * np.median(variances))]:
        own = np.flatnonzero(cells["unit"] == label)
        if own.size and not beyond[own].any():
            worst = own[np.argmax(distance[own])]
            beyond[worst], distance[worst] = True, max(distance[worst], _limit(len(cells)))
    suspects = _worst(distance, beyond)
    if len(cells) < 200 or (residuals[suspects] ** 2).sum() > 0.2 * len(cells):
        return suspects, distance
    # A large sample always has outliers.
    theirs = terms[:, np.isin(labels, cells["unit"][suspects])].sum(axis=1, dtype=float)
    for values in answer.values():
        if _may_move(values, values.reshape(stored.sizes["chain"], -1)[:, stored["draw"]].ravel(), theirs):
            return suspects, distance
    return np.zeros_like(suspects), distance


def _may_move(values: np.ndarray, paired: np.ndarray, terms: np.ndarray) -> bool:
    """To first order, leaving out `terms` moves a mean by their covariance with its `paired` draws."""
    median, sd = median_and_sd(values)
    move = abs(np.cov(np.where(np.isfinite(paired), paired, median), terms)[0, 1])
    return not move <= max(SHIFT * sd, _RELATIVE * abs(median)) / 2


def _terms(density: Density, cells: pd.DataFrame, sample: Sample) -> np.ndarray:
    """The log likelihood of these cells together, at each draw."""
    terms = [density.pointwise[role][n] for role, n in zip(cells["role"], cells["position"], strict=True)]
    function = density.function(density.program([density.tape.total(terms)]), density.plain)
    return function(np.hstack([sample.free, sample.deviation]))[:, 0]


def _without(
    fit: Fit,
    evaluator: Evaluator,
    cells: pd.DataFrame,
    held_out: np.ndarray,
    posterior: Sample | None,
    rng: np.random.Generator,
) -> tuple[Evaluator, Run]:
    if fit.model.left_out_log_likelihood(fit.table, fit.draws.isel(draw=[0])) is not None:
        # Their neighbours' terms use these observations too, so they must leave the table itself.
        density = Density(fit.model.graph(_blanked(evaluator.table, cells[held_out]), fit.priors))
        if density.size == evaluator.density.size:
            return Evaluator(fit.model, density), quick_refit(fit, density, rng, posterior)
    masks = {str(role): held_out[own.index] for role, own in cells.groupby("role")}
    return evaluator, quick_refit(fit, evaluator.density, rng, posterior, HeldOut(masks))


def _blanked(table: Table, cells: pd.DataFrame) -> Table:
    rows = np.arange(len(table))
    return table.with_columns(
        {
            str(column): np.where(np.isin(rows, own["row"]), np.nan, table[str(column)])
            for column, own in cells.groupby("column")
        }
    )


def _rest(fit: Fit, blanked: Table) -> Table | None:
    """The table as the family takes it, unless it needs every value, as it does the catches of a removal."""
    try:
        return fit.model.tidy(blanked)
    except InputError:
        return None


def _distances(
    evaluator: Evaluator, run: Run, cells: pd.DataFrame, held_out: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """How far observations lie, in SDs, from what a refit without the `held_out` ones predicts."""
    watched = cells[held_out | (cells.index % -(-len(cells) // _MOST_WATCHED) == 0)]
    points = run.points[:: max(1, len(run.points) // (1000 if len(cells) <= _MOST_WATCHED else 250))]
    roles = {str(role): own for role, own in watched.groupby("role")}
    replicates: dict[str, list[np.ndarray]] = {role: [] for role in roles}
    units = np.searchsorted(evaluator.unit_labels, watched["unit"])
    log_probability = np.full(len(watched), -np.inf)
    for some in np.array_split(points, -(-len(points) * len(cells) // _MOST_CELLS)):
        drawn = evaluator.replicates(some, run.reparam, rng)
        for role, own in roles.items():
            replicates[role].append(drawn[role][own["position"]])
        if watched["count"].any():
            terms = evaluator.log_likelihood(some, run.reparam)[units] - np.log(len(points))
            log_probability = np.logaddexp(log_probability, np.logaddexp.reduce(terms, axis=1))
    distance = np.zeros(len(cells))
    for role, own in roles.items():
        residuals = _residuals(own, np.hstack(replicates[role]))
        # Where every row scatters more than the model allows, none of them is an exception.
        distance[own.index] = np.abs(residuals) / max(1.0, _spread(residuals))
    # A count is no rarer than its own probability, however small the SD of its replicates.
    counts = watched["count"].to_numpy()
    rarest = -ndtri(np.exp(np.minimum(log_probability[counts], 0)) / 2)
    distance[watched.index[counts]] = np.minimum(distance[watched.index[counts]], rarest)
    return distance


def _changed_estimates(fit: Fit, again: Fit) -> list[Change]:
    """As `changes`, with the maximum-likelihood estimates in place of medians."""

    def estimates(result: Fit) -> dict[str, np.ndarray]:
        values: xr.Dataset = result._groups["estimate"].sel(statistic=["value"])
        return headlines(result, values.rename(statistic="draw"))

    before, after = estimates(fit), estimates(again)
    spreads = changes(headlines(fit), headlines(again))
    return [
        Change(c.name, float(before[c.name][0]), float(after[c.name][0]), c.sd_before, c.sd_after)
        for c in spreads
        if c.name in before and c.name in after
    ]


def _warning(fit: Fit, table: Table, outliers: pd.DataFrame, effect: str) -> str:
    places = [_place(table, str(cell["column"]), int(cell["row"])) for _, cell in outliers[:5].iterrows()]
    where = "; ".join(places) + (f"; and {len(outliers) - 5:,} more" if len(outliers) > 5 else "")
    if len(outliers) == 1:
        lead = f"One row lies far from the rest and moves the answer: {where}. Without it, {effect}. Check it"
    else:
        lead = (
            f"{len(outliers):,} values lie far from the rest and move the answer: {where}. "
            f"Without them, {effect}. Check them"
        )
    if dict(fit.model).get("student_t") is False and not outliers["count"].all():
        return f"{lead} for mistakes. To keep true outliers but give them less weight, set student_t=true."
    return f"{lead} for mistakes."


def _place(table: Table, column: str, row: int) -> str:
    """The cell, with its row's other numbers if they are few, since the mistake may be in one of those."""
    numbers = table.frame.select_dtypes("number").drop(columns="time", errors="ignore").iloc[row].dropna()
    shown = numbers if len(numbers) <= 3 else numbers[numbers.index == column]
    values = ", ".join(f"{name} {format_number(value, 6)}" for name, value in shown.items())
    return f"{table.place(column, row)} [{values}]" if values else table.place(column, row)
