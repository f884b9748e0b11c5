"""Sampling that looks after itself: a pilot, a checked run, and stronger runs while the checks fail.

The checks are R-hat and effective sample size (Vehtari et al. 2021, Bayesian Analysis 16:667-718), and the
share of divergences. Each retry learns its reparameterisation from the failed run, and has two remedies:

- For divergences, the next entry of `pilot.CARE`. It gives up after the last.
- For slow mixing, a longer run, thinned to the draws asked for. Effective size grows in proportion to length,
  so the thinning is multiplied by (size wanted) / (least size found). That is held from 2 to 4, since a poor
  run's size is itself rough; or from 1 to 2 after divergences, whose cure should also help the mixing.

The constants are practical choices. They bear on the time taken and on whether a run passes, and never on
the distribution that is sampled.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesfish.common.formatting import format_number, listing
from bayesfish.engine.density import Density
from bayesfish.engine.diagnostics import LEAST_ESS, MOST_DIVERGENT, MOST_R_HAT, mixing
from bayesfish.engine.log_density import HeldOut
from bayesfish.engine.samplers.modes import Peaks
from bayesfish.engine.samplers.nuts import STATISTICS, Effort, Trace
from bayesfish.engine.samplers.pilot import CARE, Route
from bayesfish.engine.samplers.reparameterise import Reparameterisation, Sample
from bayesfish.engine.sparse.route import piloted, route_for
from bayesfish.results.notes import Kind, Note, as_notes

_MOST_THINNING = 12  # every step of a run is in memory until it is thinned
_MOST_GRADIENTS = 300  # for each draw kept, so that a hopeless fit gives up in reasonable time
_AMPLE_ESS = 1500  # at which chance alone seldom lifts any of many R-hats over the limit
_ROUGH = 100, 1.05  # effective size and R-hat; a median is then known to an eighth of an SD


@dataclass(frozen=True)
class Run:
    """The kept draws of one try, their reparameterisation, and how the sampler fared."""

    trace: Trace
    reparam: Reparameterisation
    effort: Effort
    divergences: int
    tries: int
    failures: tuple[Note, ...] = ()
    cautions: tuple[Note, ...] = ()
    peaks: int = 1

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
    held_out: HeldOut | None = None,
    warm: Sample | None = None,
    most_tries: int = 4,
    warm_peaks: int = 1,
    rough: bool = False,
) -> Run:
    """Draw from the posterior without the `held_out` observations.

    `warm` draws, of a like posterior that has `warm_peaks`, take the pilot's place. A `rough` run gives
    a median or a score but no intervals, and so may pass with fewer independent draws.
    """
    total = density.log_posterior(held_out)
    route = (
        route_for(density, total, warm, rng) if warm_peaks == 1 else Route(density, density.program([total]))
    )
    if warm is None:
        route, (earlier, care, _) = piloted(route, total, rng)
    else:
        earlier, care = route.peaks_near(warm, rng) if warm_peaks > 1 else [warm], 0
    thin = 1
    for tries in range(1, most_tries + 1):
        depth = min(7 + tries, 10)  # orbits of up to 256 steps at first, doubling to Stan's usual 1,024
        effort = Effort(tune=60, draws=draws * thin, depth=depth, halvings=10)
        task = "Sampling" if tries == 1 else f"Sampling again, more carefully (try {tries})"
        runs = [route.chains_from(peak, care, effort, chains, rng, task) for peak in earlier]
        thinned = [
            ({name: rows[:, thin - 1 :: thin] for name, rows in trace.items()}, reparam)
            for trace, reparam in runs
        ]
        kept, reparam, peaks = _combined(route, thinned, rng) if len(runs) > 1 else (*thinned[0], None)
        divergences = max(int(trace["diverging"].sum()) for trace, _ in runs)
        run = Run(
            kept, reparam, effort, divergences, tries, cautions=peaks.cautions(density) if peaks else ()
        )
        quantities = watched(run) if watched else _parameters(density, run)
        failures, ess = _failures(run, quantities, peaks.failures() if peaks else [], rough)
        if not failures or draws * chains < LEAST_ESS:
            break
        divergent = divergences / (chains * effort.draws)
        care += divergent > MOST_DIVERGENT
        if care == len(CARE) or tries == most_tries:
            break
        earlier = peaks.samples if peaks else route.peaks_among(route.by_chain(kept, reparam), rng)
        wanted = round(min(_AMPLE_ESS, draws * chains / 2) / ess)
        longer = np.clip(wanted, 1, 2) if divergent > MOST_DIVERGENT else np.clip(wanted, 2, 4)
        affordable = max(1, int(_MOST_GRADIENTS / sum(trace["n_steps"].mean() for trace, _ in runs)))
        thin = min(thin * int(longer), _MOST_THINNING, affordable)
    return replace(run, failures=as_notes(failures, Kind.FAILURE), peaks=len(runs))


def _combined(
    route: Route,
    runs: list[tuple[Trace, Reparameterisation]],
    rng: np.random.Generator,
) -> tuple[Trace, Reparameterisation, Peaks]:
    """One trace from a run on each peak, in which the peaks have their right proportions."""
    density, program = route.density, route.program
    peaks = Peaks.among(density, program, [chain for run in runs for chain in route.by_chain(*run)], rng)
    chains, draws = runs[0][0]["logp"].shape
    rows = peaks.mixed(chains, draws, rng)
    trace = {name: np.concatenate([run[name].ravel() for run, _ in runs])[rows] for name in STATISTICS}
    reparam = density.plain  # as each run's own suits its peak alone
    points = reparam.points(peaks.draws[rows.ravel()])
    logp = density.function(program, reparam)(points).reshape(chains, draws)
    trace |= {"energy": trace["energy"] + trace["logp"] - logp, "logp": logp}
    return trace | {"point": points.reshape(chains, draws, -1)}, reparam, peaks


def _parameters(density: Density, run: Run) -> dict[str, np.ndarray]:
    shape = run.trace["logp"].shape
    free = density.sample_at(run.points, run.reparam).free.T.reshape(len(density.names), *shape)
    return dict(zip(density.names, free, strict=True)) or {"the states": run.trace["logp"]}


def _failures(
    run: Run, watched: Mapping[str, np.ndarray], known: list[str], rough: bool = False
) -> tuple[list[str], float]:
    """What is wrong with a run, starting with the `known` faults; and its least effective size."""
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

    least_ess, most_r_hat = _ROUGH if rough else (LEAST_ESS, MOST_R_HAT)
    failures = list(known)
    if (np.ptp(run.trace["logp"], axis=1) == 0).any():
        failures.append("A chain never moved, so it has not explored the possible values.")
    if (r_hat > most_r_hat).any():
        failures.append(
            f"The chains disagree about {named(r_hat > most_r_hat)} (R-hat up to {np.nanmax(r_hat):.3f}; "
            f"it should be at most {most_r_hat}), so another run could give other answers."
        )
    if (ess < least_ess).any():
        least = format_number(np.nanmin(ess), 2)
        failures.append(
            f"The draws of {named(ess < least_ess)} are worth as few as {least} independent "
            f"ones ({least_ess} are needed), so their intervals are rough."
        )
    if run.divergences > MOST_DIVERGENT * chains * run.effort.draws:
        failures.append(
            f"The sampler lost its way in {run.divergences / (chains * run.effort.draws):.1%} of its steps "
            "(divergences), so some plausible values may be missing from the intervals."
        )
    if failures:
        failures.append(
            "Stronger settings did not cure this. The data may fit two different stories, or say too little "
            "for this model: fix or narrow the prior of a weakly known parameter, or try a simpler "
            "hypothesis."
        )
    return failures, float(np.nanmin(ess, initial=chains * draws))
