"""The change of variables that makes a posterior easy to sample, and how it is learnt from earlier draws."""

from dataclasses import astuple, dataclass

import numpy as np

# A state's precision is tried at these multiples of its process precision: from non-centred to centred.
_PULLS = np.concatenate([[0.0], 3.0 ** np.arange(-3, 8)])
_MOST_DRAWS = 1500


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Guide:
    """What the sampler's coordinates mean. A poor guide slows sampling, but cannot change the posterior.

    The unconstrained parameters are `centre + z @ root`. Each latent state is drawn from the product of two
    normals: the process's own, and one that stands for the later data, with mean `target + z @ slopes` and
    the given `precision`. So a state is non-centred where process error is small or nothing is observed,
    centred where the data pin it, and a blend between, draw by draw.
    """

    centre: np.ndarray
    root: np.ndarray
    target: np.ndarray
    slopes: np.ndarray
    precision: np.ndarray

    @classmethod
    def plain(cls, parameters: int, states: int) -> "Guide":
        """Coordinates that are the unconstrained parameters and the deviations themselves."""
        return cls.scaled(np.zeros(parameters), np.ones(parameters), states)

    @classmethod
    def scaled(cls, centre: np.ndarray, spread: np.ndarray, states: int) -> "Guide":
        return cls(
            centre, np.diag(spread), np.zeros(states), np.zeros((len(centre), states)), np.zeros(states)
        )

    @classmethod
    def learnt(cls, sample: Sample) -> "Guide":
        """The guide under which `sample` is closest to independent standard normals."""
        sample = sample[:: -(-len(sample) // _MOST_DRAWS)]
        centre = sample.free.mean(axis=0)
        centred = sample.free - centre
        covariance = centred.T @ centred / len(sample)
        jitter = 1e-6 * np.diag(covariance) + 1e-20 * (1e-20 + centre**2)
        root = np.linalg.cholesky(covariance + np.diag(jitter)).T
        predictors = np.column_stack([np.ones(len(sample)), np.linalg.solve(root.T, centred.T).T])
        precision, line = _steering(sample, predictors)
        return cls(centre, root, line[:, 0], line[:, 1:].T, precision)

    def inputs(self) -> tuple[np.ndarray, np.ndarray]:
        """The offset and matrix of a `Function`."""
        offset = np.concatenate([self.centre, self.target, np.zeros_like(self.target), self.precision])
        return offset, np.ascontiguousarray(np.hstack([self.root, self.slopes]))

    def points(self, sample: Sample) -> np.ndarray:
        """The coordinates of `sample`."""
        z = np.linalg.solve(self.root.T, (sample.free - self.centre).T).T
        pull = sample.sigma * self.precision
        spread = np.sqrt(1 + pull * sample.sigma)
        gap = self.target + z @ self.slopes - sample.expected
        return np.hstack([z, sample.deviation * spread - pull * gap / spread])


def _steering(sample: Sample, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the likeliest precision and the target's line, by weighted least squares."""
    draws, width = predictors.shape
    _, expected, sigma, deviation = astuple(sample)
    level = expected.mean(axis=0)
    products = (predictors[:, :, None] * predictors[:, None, :]).reshape(draws, -1)
    variance = np.maximum(np.median(sigma**2, axis=0), 1e-200)
    best = np.full(len(level), np.inf)
    precision, line = np.zeros(len(level)), np.zeros((len(level), width))
    for multiple in _PULLS if len(level) else ():
        trial = multiple / variance
        spread = np.sqrt(1 + trial * sigma**2)
        weight = trial * sigma / spread
        response = deviation * spread + weight * (expected - level)
        normal = ((weight**2).T @ products).reshape(-1, width, width)
        normal += np.eye(width) * (1e-6 * normal[:, :1, :1] + 1e-200)
        fitted = np.linalg.solve(normal, ((weight * response).T @ predictors)[..., None])[..., 0]
        residual = response - weight * (predictors @ fitted.T)
        # A line fitted to correlated draws flatters itself, so it must earn its terms.
        loss = (residual**2 / 2 - np.log(spread)).mean(axis=0) + (multiple > 0) * 2 * width / draws
        better = loss < best
        best[better], precision[better], line[better] = loss[better], trial[better], fitted[better]
    line[:, 0] += level
    return precision, line
