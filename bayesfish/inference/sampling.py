"""Sampling that looks after itself: a pilot, a checked run, and stronger runs while the checks fail."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesfish.common.errors import InputError
from bayesfish.common.wording import figure, listing
from bayesfish.families.parameters import draw_from
from bayesfish.inference import walnuts
from bayesfish.inference.density import Density, Hidden
from bayesfish.inference.diagnostics import LEAST_ESS, MOST_DIVERGENT, MOST_R_HAT, mixing
from bayesfish.inference.guide import Guide, Sample
from bayesfish.inference.nuts import Effort, Trace, run_chains
from bayesfish.inference.tape import Program

_FINDING = Effort(tune=80, draws=40)
_MAPPING = Effort(tune=60, draws=100)
# The remedies for divergences, in turn: how often a step may be halved where the posterior is sharp, and how
# firmly states are held near their usual path, so that one bad year cannot run on into a collapse.
_CARE = ((0, 0.0), (10, 0.0), (10, 0.25), (10, 1.0))
_MOST_THINNING = 12
_MOST_GRADIENTS = 300  # for each draw kept, so that a hopeless fit gives up in reasonable time
_AMPLE_ESS = 1500  # at which chance alone seldom lifts any of many R-hats over the limit


@dataclass(frozen=True)
class Run:
    """The kept draws of one try, the guide that gives them meaning, and how the sampler fared."""

    trace: Trace
    guide: Guide
    effort: Effort
    divergences: int
    tries: int
    failures: tuple[str, ...] = ()

    @property
    def points(self) -> np.ndarray:
        """(draws of all chains, coordinates)."""
        return self.trace["point"].reshape(-1, self.trace["point"].shape[-1])


type Watched = Callable[[Run], Mapping[str, np.ndarray]]
"""Gives the quantities that must have mixed, by name, each (chains, draws)."""


def sample(
    density: Density,
    rng: np.random.Generator,
    draws: int = 1000,
    chains: int = 4,
    watched: Watched | None = None,
    hidden: Hidden | None = None,
    warm: Sample | None = None,
    most_tries: int = 4,
) -> Run:
    """Draw from the posterior without the `hidden` observations. `warm` draws take the pilot's place."""
    program = density.program([density.log_posterior(hidden)])
    earlier, care = pilot(density, program, rng) if warm is None else (warm, 0)
    thin = 1
    for tries in range(1, most_tries + 1):
        halvings, pull = _CARE[care]
        effort = Effort(
            60 if halvings else 100 + 100 * tries, draws * thin, 0.85, min(7 + tries, 10), halvings
        )
        task = "Sampling" if tries == 1 else f"Sampling again, more carefully (try {tries})"
        trace, guide = _chains(density, program, earlier, pull, effort, chains, rng, task)
        kept = {name: values[:, thin - 1 :: thin] for name, values in trace.items()}
        run = Run(kept, guide, effort, int(trace["diverging"].sum()), tries)
        failures, ess = _failures(run, watched(run) if watched else _parameters(density, run))
        if not failures or draws * chains < LEAST_ESS:
            break
        divergent = float(trace["diverging"].mean())
        care += divergent > MOST_DIVERGENT
        if care == len(_CARE):
            break
        earlier = _unstuck(density, kept, guide)
        wanted = round(min(_AMPLE_ESS, draws * chains / 2) / ess)
        longer = np.clip(wanted, 1, 2) if divergent > MOST_DIVERGENT else np.clip(wanted, 2, 4)
        affordable = max(1, int(_MOST_GRADIENTS / trace["n_steps"].mean()))
        thin = min(thin * int(longer), _MOST_THINNING, affordable)
    return replace(run, failures=tuple(failures))


def pilot(density: Density, program: Program, rng: np.random.Generator) -> tuple[Sample, int]:
    """Rough draws from short chains started at the likeliest prior draws, and the care they call for."""
    drawn = draw_from(density.graph.priors, 256, rng)
    free = np.array(
        [each.unconstrain(drawn[name]) for name, each in zip(density.names, density.supports, strict=True)]
    )
    low, centre, high = np.quantile(free.reshape(-1, 256), [0.16, 0.5, 0.84], axis=1)
    guide = Guide.scaled(centre, np.maximum((high - low) / 2, 1e-12 * np.abs(centre)), density.states)
    points = np.zeros((256, density.size))
    # Drawn in towards the medians, since with many parameters every full draw has some that are absurd.
    points[:, : len(free)] = (free.reshape(-1, 256).T - centre) / np.diag(guide.root) * rng.random((256, 1))
    function = density.function(program, guide)
    values, gradients = function.with_gradient(points)
    usable = np.flatnonzero(np.isfinite(values) & np.isfinite(gradients).all(axis=1))
    if not usable.size:
        raise InputError(
            "these data are impossible under every value that the priors allow; check the fixed values, "
            "and that the priors are in the data's units"
        )
    starts = points[np.resize(usable[np.argsort(-values[usable])], 4)]
    rough = _unstuck(density, run_chains(function, starts, _FINDING, rng, "Finding the posterior"), guide)
    for care, (halvings, pull) in enumerate(_CARE[:-1]):
        # With fewer halvings than in earnest, a wall that would be dear shows itself cheaply.
        effort = replace(_MAPPING, halvings=min(halvings, 6))
        trace, guide = _chains(density, program, rough, pull, effort, 4, rng, "Mapping it")
        rough = _unstuck(density, trace, guide)
        if trace["diverging"].mean() < (0.015 if care else 0.008):
            return rough, care
    return rough, care + int(trace["diverging"].mean() > 0.03)


def _chains(
    density: Density,
    program: Program,
    earlier: Sample,
    pull: float,
    effort: Effort,
    chains: int,
    rng: np.random.Generator,
    task: str,
) -> tuple[Trace, Guide]:
    """Chains under a guide learnt from `earlier` draws, and that guide."""
    guide = Guide.learnt(earlier, pull)
    function, starts = density.function(program, guide), _starts(earlier, guide, chains)
    if not effort.halvings:
        return run_chains(function, starts, effort, rng, task), guide
    scales = np.clip(guide.points(earlier).std(axis=0), 0.1, 3)
    return walnuts.run_chains(function, starts, scales, effort, rng, task), guide


def _starts(earlier: Sample, guide: Guide, chains: int) -> np.ndarray:
    """Spread over the earlier chains, so that any disagreement between them is carried on, and seen."""
    return guide.points(earlier[np.linspace(len(earlier) - 1, 0, chains, endpoint=False).astype(int)])


def _unstuck(density: Density, trace: Trace, guide: Guide) -> Sample:
    """The draws of the chains that are not lost in a region of negligible probability."""
    level = np.median(trace["logp"], axis=1)
    found = level > level.max() - 10 - 3 * np.sqrt(density.size)
    return density.sample_at(trace["point"][found].reshape(-1, density.size), guide)


def _parameters(density: Density, run: Run) -> dict[str, np.ndarray]:
    shape = run.trace["logp"].shape
    free = density.sample_at(run.points, run.guide).free.T.reshape(len(density.names), *shape)
    return dict(zip(density.names, free, strict=True)) or {"the states": run.trace["logp"]}


def _failures(run: Run, watched: Mapping[str, np.ndarray]) -> tuple[list[str], float]:
    """What is wrong with a run, in a biologist's words; and its least effective size."""
    chains, draws = run.trace["logp"].shape
    if chains * draws < LEAST_ESS:
        return [
            f"Only {chains * draws} draws were asked for, too few to trust an interval: at least {LEAST_ESS} "
            "independent ones are needed. Ask for more draws."
        ], chains * draws
    names = np.array(list(watched))
    ess, r_hat = mixing(np.stack(list(watched.values())))

    def named(poor: np.ndarray) -> str:
        return listing(dict.fromkeys(name.partition("[")[0] for name in names[poor]), 5)

    failures = []
    if (np.ptp(run.trace["logp"], axis=1) == 0).any():
        failures.append("A chain never moved, so it has not explored the possible values.")
    if (r_hat > MOST_R_HAT).any():
        failures.append(
            f"The chains disagree about {named(r_hat > MOST_R_HAT)} (R-hat up to "
            f"{np.nanmax(r_hat):.3f}; it should "
            f"be at most {MOST_R_HAT}), so another run could give other answers."
        )
    if (ess < LEAST_ESS).any():
        failures.append(
            f"The draws of {named(ess < LEAST_ESS)} are worth as few as "
            f"{figure(np.nanmin(ess), 2)} independent "
            f"ones ({LEAST_ESS} are needed), so their intervals are rough."
        )
    if run.divergences > MOST_DIVERGENT * chains * run.effort.draws:
        failures.append(
            f"The sampler lost its way in {run.divergences / (chains * run.effort.draws):.1%} of its steps "
            "(divergences), so some plausible values may be missing from the intervals."
        )
    if failures:
        failures.append(
            "Stronger settings did not cure this. The data may fit two different "
            "stories, or say too little for "
            "this model: fix or narrow the prior of a weakly known parameter, or try a simpler hypothesis."
        )
    return failures, float(np.nanmin(ess, initial=chains * draws))
