"""Draws summarised as a mean, a median and an interval."""

from numbers import Real

import numpy as np

from bayesfish.common.errors import InputError


def check_interval(interval: float) -> None:
    if not isinstance(interval, Real) or not 0 < interval < 1:
        raise InputError(f"the interval is {interval!r}; give a share between 0 and 1, such as 0.95")


def spread(draws: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """Mean, median, lower and upper over the last axis, and the share that is `defined` (not NaN)."""
    ordered = np.sort(np.asarray(draws, dtype=float), axis=-1)  # NaN goes last
    count = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    found = {}
    with np.errstate(all="ignore"):
        found["mean"] = np.nansum(ordered / count, axis=-1) + np.where(count[..., 0], 0, np.nan)
        for name, level in {"median": 0.5, "lower": (1 - interval) / 2, "upper": (1 + interval) / 2}.items():
            place = level * np.maximum(count - 1, 0)
            below, above = (
                np.take_along_axis(ordered, edge(place).astype(int), -1) for edge in (np.floor, np.ceil)
            )
            between = below * (1 - place % 1) + above * (place % 1)
            found[name] = np.where(below == above, below, between)[..., 0]
    certain = found["lower"] == found["upper"]
    certain &= ordered[..., 0] == ordered[..., -1]
    found["mean"] = np.where(certain, found["median"], found["mean"])  # free of rounding
    return found | {"defined": count[..., 0] / ordered.shape[-1]}
