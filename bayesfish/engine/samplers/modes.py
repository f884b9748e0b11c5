"""Chains that have settled in different places: which are separate peaks, and the probability of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesfish.common.formatting import format_number, listing
from bayesfish.engine.autodiff.tape import Program
from bayesfish.engine.density import Density
from bayesfish.engine.diagnostics import LEAST_ESS, mixing
from bayesfish.engine.samplers.reparameterise import Reparameterisation, Sample
from bayesfish.results.notes import Note, warning

NEGLIGIBLE = 0.001  # of the posterior's probability
_MOST_PEAKS = 6  # where there are more, the search has probably not found them all
_CONFUSED = 0.05  # share of draws taken for the other chain's, above which two chains are on one peak


class _Normal:
    """A normal fitted to rows. Only the first `joint` columns are correlated, if the rows suffice."""

    def __init__(self, rows: np.ndarray, joint: int) -> None:
        self.mean, self.joint = rows.mean(axis=0), joint if len(rows) >= 5 * joint else 0
        self.sd = np.maximum(rows.std(axis=0), 1e-12 * (1e-12 + np.abs(self.mean)))
        scaled = ((rows - self.mean) / self.sd)[:, : self.joint]
        self.root = np.linalg.cholesky(scaled.T @ scaled / len(rows) + 1e-6 * np.eye(self.joint))
        self.log_width = float(np.log(self.sd).sum() + np.log(np.diag(self.root)).sum())

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """But for a constant that depends only on the number of columns."""
        scaled = (rows - self.mean) / self.sd
        scaled[:, : self.joint] = scaled[:, : self.joint] @ np.linalg.inv(self.root).T
        return np.asarray(-np.vecdot(scaled, scaled) / 2 - self.log_width)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        scaled = rng.standard_normal((size, len(self.mean)))
        scaled[:, : self.joint] = scaled[:, : self.joint] @ self.root.T
        return np.asarray(self.mean + self.sd * scaled)


def _rows(sample: Sample) -> np.ndarray:
    return np.hstack([sample.free, sample.deviation])


def _outline(sample: Sample) -> _Normal:
    return _Normal(_rows(sample), sample.free.shape[1])


def _nearest(outlines: Sequence[_Normal], sample: Sample) -> np.ndarray:
    """The number of the outline that each draw belongs to. This divides the whole space among the peaks."""
    return np.asarray(np.argmax([outline.log_density(_rows(sample)) for outline in outlines], axis=0))


def apart(one: Sample, other: Sample) -> bool:
    """Whether the earlier draws of two chains suffice to tell nearly all their later draws apart."""
    outlines = [_outline(chain[: len(chain) // 2]) for chain in (one, other)]
    return all(
        (_nearest(outlines, chain[len(chain) // 2 :]) != number).mean() < _CONFUSED
        for number, chain in enumerate((one, other))
    )


def by_place(chains: Sequence[Sample]) -> list[list[Sample]]:
    """The chains in each separate place. The tightest come first, as a wide one may have seen two."""
    places: list[list[Sample]] = []
    for chain in sorted(chains, key=lambda chain: _outline(chain).log_width):
        if own := next((place for place in places if not apart(chain, place[0])), None):
            own.append(chain)
        else:
            places.append([chain])
    return places


def _outlines(chains: Sequence[Sample]) -> list[_Normal]:
    """One for each separate place."""
    if min(map(len, chains)) < 20:  # too short to tell
        return []
    outlines = [_outline(place[0]) for place in by_place(chains)]
    if len(outlines) == 1:
        return outlines
    draws = Sample.joined(chains)
    places = _nearest(outlines, draws)
    return [_outline(draws[places == n]) for n in range(len(outlines)) if (places == n).sum() >= 20]


@dataclass(frozen=True)
class Peaks:
    """The peaks that are not negligible, heaviest first.

    `places` has the peak of each draw of the chains, end to end, or -1 if that was negligible. `errors` are
    the standard errors of the logs of the peaks' masses.
    """

    draws: Sample
    places: np.ndarray
    weights: np.ndarray
    errors: np.ndarray

    @classmethod
    def among(
        cls, density: Density, program: Program, chains: Sequence[Sample], rng: np.random.Generator
    ) -> "Peaks":
        draws, outlines = Sample.joined(chains), _outlines(chains)
        if len(outlines) < 2:
            return cls(draws, np.zeros(len(draws), int), np.ones(1), np.zeros(1))
        places = _nearest(outlines, draws)
        masses, errors, most = np.transpose(
            [_log_mass(density, program, draws[places == n], outlines, n, rng) for n in range(len(outlines))]
        )
        kept = [n for n in np.argsort(-masses) if most[n] >= masses.max() + np.log(NEGLIGIBLE)]
        numbers = np.full(len(outlines), -1)
        numbers[kept] = range(len(kept))
        weights = np.exp(masses[kept] - np.logaddexp.reduce(masses[kept]))
        return cls(draws, numbers[places], weights, errors[kept])

    @property
    def samples(self) -> list[Sample]:
        return [self.draws[self.places == n] for n in range(len(self.weights))]

    def mixed(self, chains: int, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of `draws` for (chains, draws), each peak having its weight's share at random positions.

        The rows are (runs, chains, draws), and a chain takes only from its namesake in each run, in order,
        so that disagreement between the chains and their autocorrelation can still be seen.
        """
        rows = np.arange(len(self.draws)).reshape(-1, chains, draws)
        chosen = np.empty((chains, draws), int)
        for chain in range(chains):
            turns = np.searchsorted(
                np.cumsum(self.weights)[:-1], (rng.permutation(draws) + rng.random()) / draws
            )
            for peak in range(len(self.weights)):
                own = rows[:, chain][self.places[rows[:, chain]] == peak]
                own = own if own.size else np.flatnonzero(self.places == peak)
                spaced = np.linspace(0, len(own), (turns == peak).sum(), endpoint=False).astype(int)
                chosen[chain, turns == peak] = own[spaced]
        return chosen

    def failures(self) -> list[str]:
        """Each weight must be known as well as if it were counted among the fewest draws that are trusted."""
        weights = self.weights
        if (weights > NEGLIGIBLE).sum() > _MOST_PEAKS:
            return [
                f"The posterior has at least {len(weights)} separate peaks, and others may have been missed."
            ]
        variances = (np.diag(weights) - np.outer(weights, weights)) ** 2 @ self.errors**2
        if (variances > weights * (1 - weights) / LEAST_ESS + 1e-12).any() or self.errors.max() >= 1:
            return ["The chains settled on separate peaks, and the probability of each could not be found."]
        return []

    def cautions(self, density: Density) -> tuple[Note, ...]:
        """That there are several peaks, if there are, and where."""
        peaks = [peak for peak in zip(self.weights, self.samples, strict=True) if peak[0] > NEGLIGIBLE]
        if len(peaks) < 2:
            return ()
        middles = np.array([np.median(sample.free, axis=0) for _, sample in peaks])
        gaps = np.ptp(middles, axis=0) / np.mean([sample.free.std(axis=0) for _, sample in peaks], axis=0)
        differing = [n for n in np.argsort(-gaps)[:3] if gaps[n] > max(1, gaps.max() / 3)]
        places = [
            ", ".join(
                f"{density.names[n]} near {format_number(float(density.supports[n].constrain(middle[n])))}"
                for n in differing
            )
            for middle in middles
        ]
        shares = [
            f"{format_number(100 * weight, 2)}%" + (f" with {place}" if place else "")
            for (weight, _), place in zip(peaks, places, strict=True)
        ]
        text = (
            f"The posterior has {len(peaks)} separate peaks, which differ in "
            f"{listing([density.names[n] for n in differing] or density.deviations or density.names)}. "
            f"Their probabilities are {'; '.join(shares)}. The draws hold each in that proportion, so a mean "
            "or an interval may span values that fit neither. If you can rule one out, say so in a prior."
        )
        return (warning(text, "peaks"),)


def _log_mass(
    density: Density,
    program: Program,
    sample: Sample,
    outlines: Sequence[_Normal],
    number: int,
    rng: np.random.Generator,
) -> tuple[float, float, float]:
    """The log of the density's integral over one peak's part of the space, its error, and an upper bound.

    By bridge sampling (Meng and Wong 1996) between the later draws and a normal q fitted to the earlier ones:
    with l = log(p / q), the log mass m makes the mean of logistic(l - m) under q equal to that of
    logistic(m - l) under p. The error is Fruhwirth-Schnatter's (2004). Where the two hardly overlap it means
    little, but the mean of l under p is never below m.
    """
    if len(sample) < 20:
        return -np.inf, np.inf, -np.inf
    early, late = sample[: len(sample) // 2], sample[len(sample) // 2 :]
    reparam = Reparameterisation.learnt(early)
    function, normal = density.function(program, reparam), _Normal(reparam.points(early), density.size)
    own, proposed = reparam.points(late), normal.draw(max(len(late), 1000), rng)
    with np.errstate(all="ignore"):
        volume = np.linalg.slogdet(reparam.root)[1]
        at_own, at_proposed = (
            np.nan_to_num(function(z)[:, 0] + volume - normal.log_density(z), nan=-1e300, neginf=-1e300)
            for z in (own, proposed)
        )
        at_proposed[_nearest(outlines, density.sample_at(proposed, reparam)) != number] = -1e300

    def bridged(mass: float) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(-np.logaddexp(0, mass - at_proposed)), np.exp(-np.logaddexp(0, at_own - mass))

    low, high = np.median(at_own) - 1000, np.median(at_own) + 50
    for _ in range(30):
        mass = (low + high) / 2
        under_q, under_p = bridged(mass)
        low, high = (mass, high) if under_q.mean() > under_p.mean() else (low, mass)
    if min(under_q.sum(), under_p.sum()) < 2:
        return mass, 1.0, max(mass, at_own.mean())
    effective = np.fmin(mixing(under_p[None, None])[0][0], len(late))
    error = np.sqrt((under_q.var() / len(under_q) + under_p.var() / effective) / under_p.mean() ** 2)
    return mass, error, mass + 4 * error
