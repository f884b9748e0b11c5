"""Short chains and a wide search, which find the posterior's peaks before it is sampled in earnest."""

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bayesfish.common.errors import InputError
from bayesfish.engine.autodiff.tape import Program
from bayesfish.engine.density import Density
from bayesfish.engine.samplers import nuts, walnuts
from bayesfish.engine.samplers.mode_search import Fenced, other_maxima
from bayesfish.engine.samplers.modes import Peaks, apart, by_place
from bayesfish.engine.samplers.nuts import Effort, Trace
from bayesfish.engine.samplers.reparameterise import Reparameterisation, Sample
from bayesfish.model.parameters import draw_from

CARE = (0.0, 0.25, 1.0)
"""The remedies for divergences: the least centring of the states, lest a bad year run into a collapse."""

_FINDING = Effort(tune=80, draws=40)
_MAPPING = Effort(
    tune=60, draws=100, halvings=6
)  # so few that a wall that would be dear shows itself cheaply
_MOST_MAPPINGS, _FEW_STEPS, _MANY_STEPS = 5, 20, 40
_CLIMBS = 48
_WARM_CLIMBS = 8
_MOST_SEARCHED = 1000  # coordinates, beyond which short climbs find nothing, and weighing a hill is dear
# By the draws that it was learnt from, and the care: every refit for LOO starts from the same draws.
_LEARNT: "WeakKeyDictionary[Sample, dict[int, tuple[Reparameterisation, np.ndarray]]]" = WeakKeyDictionary()


class Pilot(NamedTuple):
    """Rough draws of each peak, heaviest first; the `CARE` that they need; and steps a draw."""

    peaks: list[Sample]
    care: int
    steps: float


@dataclass(frozen=True)
class Route:
    """How a posterior is explored, with the log density `program`. A sparse one has its own route."""

    density: Density
    program: Program

    def pilot(self, rng: np.random.Generator) -> Pilot:
        """From the priors alone."""
        density = self.density
        drawn = draw_from(density.graph.priors, 256, rng)
        supports = dict(zip(density.names, density.supports, strict=True))
        free = np.array([support.unconstrain(drawn[name]) for name, support in supports.items()])
        low, centre, high = np.quantile(free.reshape(-1, 256), [0.16, 0.5, 0.84], axis=1)
        spread = np.maximum((high - low) / 2, 1e-12 * np.abs(centre))
        reparam = Reparameterisation.scaled(centre, spread, density.states)
        points = np.zeros((256, density.size))
        # Drawn in towards the medians, since with many parameters every full draw has some that are absurd.
        points[:, : len(free)] = (free.reshape(-1, 256).T - centre) / spread * rng.random((256, 1))
        function = density.function(self.program, reparam)
        values, gradients = function.with_gradient(points)
        usable = np.flatnonzero(np.isfinite(values) & np.isfinite(gradients).all(axis=1))
        if not usable.size:
            raise InputError(
                "these data are impossible under every value that the priors allow; check the fixed values, "
                "and that the priors are in the data's units"
            )
        starts = points[np.resize(usable[np.argsort(-values[usable])], 4)]
        trace = nuts.run_chains(function, starts, _FINDING, rng, "Finding the posterior")
        chains, strays, care, steps = self._mapped(*self._highest(trace, reparam), rng)
        if len(places := by_place(chains)) > 1:
            # One change of variables suits none of them, and a poorly explored peak weighs too little.
            mapped, _, cares, each = zip(*(self._mapped(place, [], rng) for place in places), strict=True)
            chains, care, steps = [chain for own in mapped for chain in own], max(cares), max(each)
        if density.size > _MOST_SEARCHED:
            return Pilot(self.peaks_among(chains, rng), care, steps)
        (rng,) = rng.spawn(1)  # so that a search that finds nothing changes no draw
        wide = _dispersed(len(free), density.states, rng)
        dispersed = Sample.joined([density.sample_at(wide, reparam), *strays])
        steady = Reparameterisation.learnt(Sample.joined(chains)).steady()
        known = steady.points(Sample.joined([chain[-1:] for chain in chains]))
        return Pilot(
            *self._explored(steady, self._maxima(steady, known, dispersed), chains, care, rng), steps
        )

    def peaks_near(self, warm: Sample, rng: np.random.Generator) -> list[Sample]:
        """As `pilot`, given the draws of a like posterior. Climbs start from those farthest apart."""
        steady = Reparameterisation.learnt(warm[:: -(-len(warm) // 400)]).steady()
        points = np.hstack([steady.points(warm)[:, : len(self.density.names)], warm.deviation])
        maxima = self._maxima(steady, np.empty((0, self.density.size)), warm[farthest(points, _WARM_CLIMBS)])
        return [warm] if len(maxima) < 2 else self._explored(steady, maxima, [], 0, rng)[0]

    def peaks_among(self, chains: list[Sample], rng: np.random.Generator) -> list[Sample]:
        """The draws of each peak that has weight."""
        return Peaks.among(self.density, self.program, chains, rng).samples

    def chains_from(
        self, earlier: Sample, care: int, effort: Effort, chains: int, rng: np.random.Generator, task: str
    ) -> tuple[Trace, Reparameterisation]:
        """Chains under a reparameterisation learnt from `earlier` draws, which is returned too."""
        if care not in (known := _LEARNT.setdefault(earlier, {})):
            reparam = Reparameterisation.learnt(earlier, CARE[care])
            known[care] = reparam, np.clip(reparam.points(earlier).std(axis=0), 0.1, 3)
        reparam, scales = known[care]
        function = self.density.function(self.program, reparam)
        starts = reparam.points(chain_starts(earlier, chains))
        return walnuts.run_chains(function, starts, scales, effort, rng, task), reparam

    def by_chain(self, trace: Trace, reparam: Reparameterisation) -> list[Sample]:
        return [self.density.sample_at(points, reparam) for points in trace["point"]]

    def _highest(self, trace: Trace, reparam: Reparameterisation) -> tuple[list[Sample], list[Sample]]:
        """The chains that are near the highest, and the ends of those left behind."""
        level, chains = np.median(trace["logp"], axis=1), self.by_chain(trace, reparam)
        high = level > level.max() - 10 - 3 * np.sqrt(self.density.size)
        return [chains[n] for n in np.flatnonzero(high)], [chains[n][-1:] for n in np.flatnonzero(~high)]

    def _mapped(
        self, chains: list[Sample], strays: list[Sample], rng: np.random.Generator
    ) -> tuple[list[Sample], list[Sample], int, float]:
        """Better `chains`, the `strays` with any more left behind, the care needed, and the steps a draw.

        Each run learns from the last, until a draw takes few steps, or not many and hardly fewer than before.
        """
        care, steps = 0, np.inf
        for _ in range(_MOST_MAPPINGS):
            trace, reparam = self.chains_from(Sample.joined(chains), care, _MAPPING, 4, rng, "Mapping it")
            (chains, behind), before, steps = self._highest(trace, reparam), steps, trace["n_steps"].mean()
            strays = strays + behind
            if trace["diverging"].mean() > (0.03 if care else 0.015):
                care += 1
                if care == len(CARE) - 1:
                    break
            elif steps < _FEW_STEPS or before * 0.8 < steps < _MANY_STEPS:
                break
        return chains, strays, care, steps

    def _maxima(self, reparam: Reparameterisation, known: np.ndarray, starts: Sample) -> np.ndarray:
        density = self.density
        function = density.function(self.program, reparam)
        with np.errstate(all="ignore"):
            points = reparam.points(starts)
            # In every other start, latent states move to their expected values, if that is likelier.
            centred = np.where(np.arange(density.size) < len(density.names), points, 0)
            better = ~(function(points)[:, 0] >= function(centred)[:, 0]) & (np.arange(len(points)) % 2 == 1)
        points[better] = centred[better]
        axes = np.pad((reparam.root / np.linalg.norm(reparam.root, axis=0)).T, ((0, 0), (0, density.states)))
        fenced = Fenced.about(function, known if len(known) else points, axes) if density.states else function
        # The margin is wide, since Laplace's method is rough, and rougher with many latent states.
        return other_maxima(fenced, known, points, 15 + 2 * np.sqrt(density.states))

    def _explored(
        self,
        reparam: Reparameterisation,
        maxima: np.ndarray,
        chains: list[Sample],
        care: int,
        rng: np.random.Generator,
    ) -> tuple[list[Sample], int]:
        """The peaks among `chains` and those of the `maxima` where a chain stays apart from them."""
        function, most_care = self.density.function(self.program, reparam), care
        for maximum in maxima:
            effort = replace(_FINDING, draws=80)
            trace = nuts.run_chains(function, maximum[None], effort, rng, "Trying another peak")
            (visit,) = self.by_chain(trace, reparam)
            if all(apart(visit, chain) for chain in chains):
                more, _, needed, _ = self._mapped([visit], [], rng)
                chains, most_care = chains + more, max(most_care, needed)
        peaks = self.peaks_among(chains, rng)
        return peaks, most_care if len(peaks) > 1 else care


def farthest(points: np.ndarray, count: int) -> np.ndarray:
    """Rows chosen in turn, from the first, each being the farthest from those before it."""
    rows, distances = [0], np.full(len(points), np.inf)
    while len(rows) < count:
        distances = np.minimum(distances, ((points - points[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(distances.argmax()))
    return np.array(rows)


def chain_starts(earlier: Sample, chains: int) -> Sample:
    """Spread over the earlier chains, so that any disagreement between them is carried on, and seen."""
    return earlier[np.linspace(len(earlier) - 1, 0, chains, endpoint=False).astype(int)]


def _dispersed(parameters: int, states: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube out to five of the priors' SDs, to reach a peak in a prior's tail.

    The more parameters there are, the more its rows are drawn in. Every other row has random deviations.
    """
    strata = rng.permuted(np.tile(np.arange(_CLIMBS)[:, None], parameters), axis=0)
    reach = 5 * rng.uniform(0.15, 1, (_CLIMBS, 1)) ** (1 - 1 / max(parameters, 1))
    deviations = np.zeros((_CLIMBS, states))
    deviations[::2] = rng.standard_normal(deviations[::2].shape)
    return np.hstack([reach * (2 * (strata + rng.random(strata.shape)) / _CLIMBS - 1), deviations])
