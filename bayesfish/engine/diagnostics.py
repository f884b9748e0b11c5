"""Rank-normalised R-hat and effective sample size (Vehtari et al. 2021), for many variables at once.

ArviZ has both, and the tests hold these to it; importing it would double the time of a small fit.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.002  # share of the sampler's steps


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bulk effective size and R-hat of `draws` (variables, chains, draws); NaN if constant or not finite."""
    ess, r_hat = np.full((2, len(draws)), np.nan)
    half = draws.shape[2] // 2
    with np.errstate(all="ignore"):
        low, high = draws.min(axis=(1, 2)), draws.max(axis=(1, 2))
        usable = (
            np.flatnonzero((high - low > 1e-12 * np.abs(high)) & (low > -np.inf))
            if half >= 2
            else np.empty(0, int)
        )
        for rows in np.array_split(usable, len(usable) // 16 + 1) if len(usable) else ():
            split = np.concatenate([draws[rows, :, :half], draws[rows, :, -half:]], axis=1)
            bulk, tail = _normal_scores(split)
            ess[rows], r_hat[rows] = _effective_size(bulk), np.fmax(_r_hat(bulk), _r_hat(tail))
    return ess, r_hat


@cache
def _scores(size: int) -> np.ndarray:
    """The normal score of each rank and half rank."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((rank / 2 + 1 - 3 / 8) / (size + 1 / 4)) for rank in range(2 * size - 1)])


def _normal_scores(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the ranks of each variable's draws, and of their distances from its median."""
    flat = draws.reshape(len(draws), -1).astype(float, copy=False)
    size, (bulk, tail) = flat.shape[1], np.empty((2, *flat.shape))
    for row, values in enumerate(flat):
        order, ordered = _sorted(values)
        bulk[row][order] = _in_order(ordered)
        distances = np.abs(ordered - (ordered[(size - 1) // 2] + ordered[size // 2]) / 2)
        nearest = distances.argsort(kind="stable")  # which is quick, as they fall and then rise
        tail[row][order[nearest]] = _in_order(distances[nearest])
    return bulk.reshape(draws.shape), tail.reshape(draws.shape)


def _sorted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`argsort`, and the values in that order. For speed, each is sorted with its place in its last bits."""
    last_bits = (1 << len(values).bit_length()) - 1
    keys = (values.view(np.int64) & ~last_bits) | np.arange(len(values))
    keys.view(np.float64).sort()
    order = keys & last_bits
    ordered = values[order]
    if (ordered[1:] < ordered[:-1]).any():  # some differ in no other bits
        order = values.argsort()
        ordered = values[order]
    return order, ordered


def _in_order(ordered: np.ndarray) -> np.ndarray:
    """The normal scores of sorted values. Ties share the mean of their ranks."""
    scores = _scores(len(ordered))
    own, tied = scores[::2].copy(), (ordered[1:] == ordered[:-1]).nonzero()[0]
    if tied.size:
        new = np.concatenate([[True], tied[1:] > tied[:-1] + 1, [True]])
        first, last = tied[new[:-1]], tied[new[1:]] + 1
        own[tied] = own[tied + 1] = scores[first + last].repeat(last - first)
    return own


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and that of the whole."""
    length = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    within, whole = _variances(draws)
    return np.asarray(np.sqrt(whole / within))


def _effective_size(draws: np.ndarray) -> np.ndarray:
    _, chains, length = draws.shape
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, :length] / length
    within, whole = _variances(draws)
    correlation = 1 - (within[:, None] - covariance) / whole[:, None]
    correlation[:, 0] = 1
    # Geyer's rule: sum the correlations in pairs while they stay positive, never letting them rise.
    pairs = correlation[:, : length // 2 * 2].reshape(len(draws), -1, 2).sum(axis=2)
    kept = np.maximum(np.minimum.accumulate(pairs, axis=1), 0)
    end = np.minimum(2 * (kept > 0).sum(axis=1), length - 1)
    time = 2 * kept.sum(axis=1) - 1 + np.maximum(correlation[np.arange(len(draws)), end], 0)
    return np.asarray(chains * length / np.maximum(time, 1 / np.log10(chains * length)))
