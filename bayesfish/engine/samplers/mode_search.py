"""A cheap search for the peaks of a density: many climbs at once, from widely spread starts."""

from dataclasses import dataclass

import numpy as np

from bayesfish.engine.autodiff.native import Function

_STEPS = 100  # gradients for each climb
_MEMORY = 5
_DIP = 1.0  # in log density, that parts two hills
_MOST_HILLS = 16
_RUNAWAY, _FENCE, _FIRMNESS = 4.0, 1.5, 25.0  # in the posterior's SDs, and the fence's curvature


@dataclass(frozen=True)
class Fenced:
    """`function` with a cost for going past a fence in any of some `directions`, which are rows.

    With latent states, the joint density can rise without end as an error's SD shrinks and the states come to
    match the data. There is no probability down there, but every climb would end there, on a hill of its own.
    """

    function: Function
    directions: np.ndarray

    @classmethod
    def about(cls, function: Function, draws: np.ndarray, axes: np.ndarray) -> "Function | Fenced":
        """Fenced along those `axes`, each one SD of a parameter, by which posterior `draws` climb away."""
        with np.errstate(all="ignore"):
            reached = np.median(_climb(function, draws)[0] @ axes.T, axis=0)
        away = np.abs(reached) > _RUNAWAY
        return cls(function, np.sign(reached[away, None]) * axes[away]) if away.any() else function

    @property
    def size(self) -> int:
        return self.function.size

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.function(points) - _FIRMNESS / 2 * (self._past(points) ** 2).sum(axis=1, keepdims=True)

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (values, gradients), past = self.function.with_gradient(points), self._past(points)
        return values - _FIRMNESS / 2 * (past**2).sum(axis=1), gradients - _FIRMNESS * past @ self.directions

    def _past(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(points @ self.directions.T - _FENCE, 0))


def other_maxima(
    function: Function | Fenced, known: np.ndarray, starts: np.ndarray, margin: float
) -> np.ndarray:
    """The tops of the hills that `starts` lead to, apart from those that the `known` points lead to.

    A hill is left out if Laplace's method puts its log mass more than `margin` below the greatest.
    """
    with np.errstate(all="ignore"):
        ends, heights = _climb(function, np.vstack([known, starts]))
        order = np.lexsort([-heights, np.arange(len(ends)) >= len(known)])
        left, tops = order[np.isfinite(heights[order])], list[int]()
        while left.size and len(tops) < _MOST_HILLS:
            top, left = left[0], left[1:]
            tops.append(top)
            # Two points are on one hill if the way between them never dips below both.
            way = ends[top] + np.linspace(0, 1, 10)[1:-1, None, None] * (ends[left] - ends[top])
            lowest = function(way.reshape(-1, function.size))[:, 0].reshape(way.shape[:2]).min(axis=0)
            left = left[~(lowest > np.minimum(heights[left], heights[top]) - _DIP)]
        new = np.array(tops, int) >= len(known)
        if len(tops) < 2 or not new.any():
            return np.asarray(ends[tops][new])
        masses = np.array([heights[top] + _log_width(function, ends[top]) for top in tops])
    return np.asarray(ends[tops][new & (masses > masses.max() - margin)])


def _log_width(function: Function | Fenced, point: np.ndarray) -> float:
    """Half the log determinant of the inverse curvature; 0 against a wall, where there is none."""
    slopes = function.with_gradient(np.vstack([point, point + 1e-5 * np.eye(len(point))]))[1]
    second = (slopes[1:] - slopes[0]) / 1e-5
    if not np.isfinite(second).all():
        return 0.0
    return float(-np.log(np.maximum(np.abs(np.linalg.eigvalsh(second + second.T)) / 2, 1e-12)).sum() / 2)


def _climb(function: Function | Fenced, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where limited-memory BFGS leads from each start, and the height there (Nocedal 1980).

    SciPy's climbs one at a time, and its overhead on each step is many times the cost of a gradient.
    """
    ends = starts.copy()
    heights, slopes = function.with_gradient(ends)
    heights[~(np.isfinite(heights) & np.isfinite(slopes).all(axis=1))] = -np.inf
    going = np.flatnonzero(np.isfinite(heights))
    slopes = slopes[going]
    moves, turns = np.zeros((2, _MEMORY, *slopes.shape))
    scale, length = 1 / np.maximum(np.linalg.norm(slopes, axis=1), 1), np.ones(len(going))
    for _ in range(_STEPS):
        if not going.size:
            break
        step = length[:, None] * _direction(slopes, moves, turns, scale)
        values, gradients = function.with_gradient(ends[going] + step)
        gain, turn = values - heights[going], slopes - gradients
        better = (gain > 0) & np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        curvature = np.vecdot(step, turn)
        curved = better & (curvature > 0)
        for history, latest in ((moves, step), (turns, turn)):  # scaled so that each pair's product is 1
            history[:-1, curved] = history[1:, curved]
            history[-1, curved] = latest[curved] / np.sqrt(curvature[curved, None])
        scale = np.where(curved, curvature / np.vecdot(turn, turn), scale)
        length = np.where(curved, np.minimum(4 * length, 1), np.where(better, 3 * length, length / 4))
        rose = going[better]
        ends[rose] += step[better]
        heights[rose], slopes[better] = values[better], gradients[better]
        on = ~(curved & (gain < 1e-3) & (np.vecdot(slopes, slopes) < 0.1)) & (length > 1e-8)
        if not on.all():
            going, slopes, scale, length = going[on], slopes[on], scale[on], length[on]
            moves, turns = moves[:, on], turns[:, on]
    return ends, heights


def _direction(slopes: np.ndarray, moves: np.ndarray, turns: np.ndarray, scale: np.ndarray) -> np.ndarray:
    direction, shares = slopes.copy(), []
    for move, turn in zip(moves[::-1], turns[::-1], strict=True):
        shares.append(np.vecdot(move, direction)[:, None])
        direction -= shares[-1] * turn
    direction *= scale[:, None]
    for move, turn, share in zip(moves, turns, shares[::-1], strict=True):
        direction += (share - np.vecdot(turn, direction)[:, None]) * move
    return direction
