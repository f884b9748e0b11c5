"""The change of variables that makes a posterior easy to sample, and how it is learnt from earlier draws.

The unconstrained parameters are `centre + z @ root`, which gives z unit covariance.

A latent state is x = m + s d, with expected value m, process SD s and a standard normal deviation d. Sampling
d (non-centred) suits weak data, and sampling x (centred) strong data (Papaspiliopoulos, Roberts and Skold
2007, Statistical Science 22:59-73). To get the best of both, let the later data act on x as a normal with
mean t (the target) and precision P. Its product with the process, N(m, s^2), makes d normal with precision
c^2 = 1 + s^2 P and mean s P (t - m) / c^2. The sampler moves in d standardised by those:

    u = c d - w (t - m),   d = (u + w (t - m)) / c,   where w = s P / c.                          (1)

P = 0 gives u = d, and a large P gives u = sqrt(P) (x - t). As m and s depend only on parameters and earlier
states, the Jacobian is triangular, and adds -log c to the log density for each state.

t and log P are linear in z. They are fitted so that u is closest to standard normal over the earlier draws:

    minimise the mean of u^2 / 2 - log c.                                                         (2)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# The values of s^2 P that are tried: from non-centred to centred.
_CENTRINGS = 4.0 ** np.arange(-2, 7)
_NON_CENTRED = -200.0  # log P
_MOST_DRAWS = 1500


@dataclass(frozen=True, eq=False)
class Sample:
    """Draws of the unconstrained parameters, and of the parts of each latent state; each (draws, ...)."""

    free: np.ndarray
    expected: np.ndarray
    sigma: np.ndarray
    deviation: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "Sample":
        return Sample(*(part[rows] for part in vars(self).values()))

    def __len__(self) -> int:
        return len(self.free)

    @property
    def states(self) -> np.ndarray:
        return self.expected + self.sigma * self.deviation

    @property
    def parameters(self) -> "Sample":
        """Without the states."""
        return Sample(self.free, *[self.free[:, :0]] * 3)

    @classmethod
    def joined(cls, samples: Sequence["Sample"]) -> "Sample":
        """The samples end to end."""
        return cls(*map(np.concatenate, zip(*(vars(sample).values() for sample in samples), strict=True)))


@dataclass(frozen=True)
class Reparameterisation:
    """What the sampler's coordinates mean. A poor one slows sampling, but cannot change the posterior.

    The unconstrained parameters, then each state's t, then each state's log P, are `offset + z @ slopes`.
    """

    offset: np.ndarray
    slopes: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return self.offset[: len(self.slopes)]

    @property
    def root(self) -> np.ndarray:
        """A square root of the parameters' covariance."""
        return self.slopes[:, : len(self.slopes)]

    @classmethod
    def plain(cls, parameters: int, states: int) -> "Reparameterisation":
        """Coordinates that are the unconstrained parameters and the deviations themselves."""
        return cls.scaled(np.zeros(parameters), np.ones(parameters), states)

    @classmethod
    def scaled(cls, centre: np.ndarray, spread: np.ndarray, states: int) -> "Reparameterisation":
        return cls(centre, np.diag(spread)).non_centred(states)

    @classmethod
    def learnt(cls, sample: Sample, least_centring: float = 0) -> "Reparameterisation":
        """That under which `sample` is closest to independent standard normals.

        `least_centring` is a floor on s^2 P: 1 keeps every state at least half centred.
        """
        sample = sample[:: -(-len(sample) // _MOST_DRAWS)]
        centre = sample.free.mean(axis=0)
        centred = sample.free - centre
        covariance = centred.T @ centred / len(sample)
        jitter = 1e-6 * np.diag(covariance) + 1e-20 * (1e-20 + centre**2)
        root = np.linalg.cholesky(covariance + np.diag(jitter)).T
        predictors = np.column_stack([np.ones(len(sample)), np.linalg.solve(root.T, centred.T).T])
        lines = np.hstack(
            [np.vstack([centre, root]), *_PartialCentring(sample, predictors).lines(least_centring)]
        )
        return cls(lines[0], np.ascontiguousarray(lines[1:]))

    def non_centred(self, states: int) -> "Reparameterisation":
        """With the same parameters, and states whose coordinates are their deviations."""
        offset = np.concatenate([self.centre, np.zeros(states), np.full(states, _NON_CENTRED)])
        return Reparameterisation(offset, np.pad(self.root, ((0, 0), (0, 2 * states))))

    def steady(self) -> "Reparameterisation":
        """With precisions that are the same everywhere, as their lines hold only near the draws."""
        slopes = self.slopes.copy()
        slopes[:, (len(slopes) + len(self.offset)) // 2 :] = 0
        return Reparameterisation(self.offset, slopes)

    def points(self, sample: Sample) -> np.ndarray:
        """The coordinates of `sample`."""
        z = np.linalg.solve(self.root.T, (sample.free - self.centre).T).T
        target, log_precision = np.hsplit((self.offset + z @ self.slopes)[:, len(self.slopes) :], 2)
        spread, weight = _blend(sample.sigma, log_precision)
        return np.hstack([z, sample.deviation * spread - weight * (target - sample.expected)])


def _blend(sigma: np.ndarray, log_precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """c and w of equation (1)."""
    gain = sigma * np.exp(log_precision)
    spread = np.sqrt(1 + gain * sigma)
    return spread, gain / spread


class _PartialCentring:
    """Fits each state's target and log precision as lines in the predictors, by criterion (2)."""

    def __init__(self, sample: Sample, predictors: np.ndarray) -> None:
        self.sample, self.predictors = sample, predictors
        self.level = sample.expected.mean(axis=0)
        self.products = (predictors[:, :, None] * predictors[:, None, :]).reshape(len(predictors), -1)

    def lines(self, least_centring: float) -> tuple[np.ndarray, np.ndarray]:
        """The two lines' coefficients, each (predictors, states)."""
        draws, width = self.predictors.shape
        target, precision = np.zeros((2, width, len(self.level)))
        if not self.level.size:
            return target, precision
        precision[0] = _NON_CENTRED
        best = self._fit(precision)[1]
        own = -np.log(np.maximum(np.median(self.sample.sigma**2, axis=0), 1e-200))

        def keep_if_better(trial: np.ndarray) -> None:
            line, loss = self._fit(trial)
            loss += 2 * width / draws  # a line fitted to correlated draws flatters itself
            better = loss < best
            best[better] = loss[better]
            target[:, better], precision[:, better] = line[:, better], trial[:, better]

        for centring in _CENTRINGS:
            keep_if_better(np.vstack([own + np.log(centring), precision[1:]]))
        for _ in range(4):
            keep_if_better(self._scored(target, precision))
        if least_centring:
            # Falling as sigma rises, so that the hold is neither lost at one end nor stifling at the other.
            slopes = -np.linalg.lstsq(self.predictors, np.log(self.sample.sigma + 1e-100))[0][1:]
            least = np.vstack([own + np.log(least_centring), slopes])
            weak = precision[0] < least[0]
            precision[:, weak], target[:, weak] = least[:, weak], self._fit(least)[0][:, weak]
        target[0] += self.level
        return target, precision

    def _fit(self, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best target for a precision, by weighted least squares, and the loss that is left."""
        spread, weight = _blend(self.sample.sigma, self.predictors @ precision)
        response = self.sample.deviation * spread + weight * (self.sample.expected - self.level)
        target = self._solve(weight**2, weight * response, 0)
        residual = response - weight * (self.predictors @ target)
        return target, (residual**2 / 2 - np.log(spread)).mean(axis=0)

    def _scored(self, target: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """A step of Fisher scoring in the precision, keeping only the slopes that stand out from noise.

        With k = 1 - 1 / c^2 (`share`) and h = w (t - m) / c^2 (`shift`), a draw's score for log P is
        k (1 - u^2) / 2 + u h, and its variance for a standard normal u is k^2 / 2 + h^2.
        """
        spread, weight = _blend(self.sample.sigma, self.predictors @ precision)
        shift = weight * (self.predictors @ target + self.level - self.sample.expected)
        coordinate, share, shift = self.sample.deviation * spread - shift, 1 - spread**-2, shift / spread**2
        information = share**2 / 2 + shift**2
        step = self._solve(information, share * (1 - coordinate**2) / 2 + coordinate * shift, 4)
        trial = precision + np.clip(step, -1, 1)
        trial[1:] *= np.abs(trial[1:]) * np.sqrt(information.sum(axis=0)) > 4
        return trial

    def _solve(self, weights: np.ndarray, responses: np.ndarray, ridge: float) -> np.ndarray:
        width = self.predictors.shape[1]
        normal = (weights.T @ self.products).reshape(-1, width, width)
        normal += np.eye(width) * (1e-6 * normal[:, :1, :1] + ridge + 1e-200)
        return np.linalg.solve(normal, (responses.T @ self.predictors)[..., None])[..., 0].T
