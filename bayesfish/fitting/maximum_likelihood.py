"""A `Fit` by maximum likelihood."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesfish.common.errors import InputError
from bayesfish.common.formatting import format_number, listing
from bayesfish.engine.density import Density
from bayesfish.engine.laplace import Maximum, NoMaximum, highest, likelihood_density, maximise
from bayesfish.engine.profiles import HigherPeak, Profile, profile_of, signed_roots
from bayesfish.engine.samplers.pilot import farthest
from bayesfish.engine.sparse.route import SparseRoute, route_for
from bayesfish.fitting.options import Sampling, assembled
from bayesfish.fitting.posterior import Evaluator, in_chains
from bayesfish.fitting.result import Fit
from bayesfish.fitting.summary import element
from bayesfish.fitting.unbounded import with_infinities
from bayesfish.model.base import Model

_LEAST_DRAWS = 100  # with fewer, only the estimate can be wanted, and only what is at a limit is profiled
_NEAR = 3.0  # standard errors from a limit, within which a parameter is profiled
_RIVAL = 1.92  # fall in log likelihood at the ends of a 95% interval


def by_likelihood(model: Model, density: Density, options: Sampling, rng: np.random.Generator) -> Fit:
    """Find the maximum of the likelihood, with standard errors, and draws that give its intervals.

    The draws are from the normal approximation, except that a parameter near a limit follows its profile
    likelihood, and the others are then normal about their best values given it.
    """
    table, priors, size = density.graph.table, density.graph.priors, options.chains * options.draws
    free = likelihood_density(model, table, priors, density)
    maxima = _local_maxima(density, free, rng)
    thorough = size >= _LEAST_DRAWS and not maxima[0].centred  # a large model's profiles are too dear
    best, profiles = _profiled(free, maxima, _NEAR if thorough else 1 / _NEAR)
    limited = [profile for profile in profiles if profile.at_limit]
    axes, flat = (replace(best, held=[profile.number for profile in limited]) if limited else best).spread
    evaluator, reparam, (centre, root) = Evaluator(model, free), best.reparam, best.normal(axes)
    # Standard errors of everything by the delta method.
    near = evaluator.draws(best.points(centre + 1e-3 * np.vstack([0 * centre, root, -root])), reparam)
    up, down = (near.isel(draw=slice(1 + n * len(root), 1 + (n + 1) * len(root))) for n in (0, 1))
    errors = (((up - down) / 2e-3) ** 2).sum("draw", skipna=False) ** 0.5
    unidentified = {profile.number for profile in profiles if profile.unsettled} | set(_along(best, flat))
    unidentified -= {profile.number for profile in profiles if not profile.unsettled}
    profiled = bool(profiles) and not unidentified and size >= _LEAST_DRAWS
    if profiled:
        points = _profile_draws(best, axes, profiles, size, rng)
    else:
        points = centre + rng.standard_normal((size, len(root))) @ root
    points = _possible(free, best, best.points(points), rng)
    draws = evaluator.draws(points, reparam)
    if limited and profiled:  # the delta method would take what is at a limit to be known
        errors = draws.std("draw")
    derive = partial(model.derive, table)
    draws = with_infinities(draws, derive, profiles, free.names)
    value = with_infinities(near.isel(draw=[0]), derive, profiles, free.names).isel(draw=0)
    if (jacobian := model.comparison(table).log_jacobian) is not None:
        nll = -float(best.log_likelihood) - jacobian
        value["nll"], errors["nll"], draws["nll"] = nll, 0.0, ("draw", np.full(size, nll))
    errors = errors.where(abs(value.astype(float)) != np.inf)
    estimate = xr.concat([value, errors], "statistic").assign_coords(statistic=["value", "se"])
    groups = {"posterior": in_chains(draws, options.chains), "estimate": estimate.transpose(..., "statistic")}
    groups |= evaluator.data_groups(draws, points.reshape(options.chains, options.draws, -1), reparam, rng)
    groups.pop("log_likelihood")  # the draws are no posterior, so LOO would mean nothing
    unbounded = [free.names[n] for n in sorted(unidentified)]
    record: dict[str, Any] = {"deviations": free.deviations, "unbounded": unbounded}
    record |= {"log_likelihood": float(best.log_likelihood), "converged": best.converged, "spike": best.spike}
    record["at_limit"] = [free.names[profile.number] for profile in limited]
    failures = []
    if not best.converged:
        failures.append(
            "The likelihood was still rising when the search stopped; use the default method, nuts."
        )
    if unbounded:
        failures.append(
            f"The likelihood has no peak in {listing(unbounded)} that is clear enough to give an interval: "
            "the data alone do not settle it, and the other intervals here may be too narrow. Fix it, or "
            "give it a prior and use the default method, nuts."
        )
    result = assembled(model, table, priors, "ml", options, groups, **record)
    return result._replace(failures=failures, cautions=_cautions(free, best, profiles, maxima, draws))


def _possible(density: Density, best: Maximum, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`points`, with others in place of any under which the recorded removals could not have been taken."""
    possible = density.constraint_probability(points, best.reparam) > 0.5
    if 0.5 < possible.mean() < 1:
        points[~possible] = rng.choice(points[possible], (~possible).sum())
    return points


def _local_maxima(density: Density, free: Density, rng: np.random.Generator) -> list[Maximum]:
    """The maximum of the likelihood near each peak of the posterior."""
    maxima, total = [], density.log_posterior()
    route = route_for(density, total, None, rng)
    for rough in [route.rough] if isinstance(route, SparseRoute) else route.pilot(rng)[0]:
        columns = zip(density.names, density.supports, rough.free.T, strict=True)
        values = {name: support.constrain(column) for name, support, column in columns}
        with suppress(NoMaximum):
            maxima.append(maximise(free, replace(rough, free=free.points_of(values, rough.free[:, :0]))))
    if not maxima:
        raise InputError("the likelihood has no maximum that can be found; use the default method, nuts")
    return maxima


def _profiled(density: Density, maxima: list[Maximum], near: float) -> tuple[Maximum, list[Profile]]:
    """The maximum, and the profile of each parameter within `near` standard errors of a limit.

    A profile that rises above the maximum leads to another maximum, which is added to `maxima`.
    """
    best = highest(maxima)
    bounds = np.array([np.isfinite([ends.lower, ends.upper]).sum() for ends in density.supports])
    for _ in range(4):
        if not best.converged:
            break
        axes, flat = best.spread
        errors = np.linalg.norm(axes @ best.reparam.root, axis=0)
        errors[_along(best, flat)] = np.inf
        # The distance to the nearer limit, in unconstrained units as they are at the estimate.
        room = np.select([bounds == 1, bounds == 2], [1, 1 + np.exp(-np.abs(best.free))], np.inf)
        try:
            return best, [
                profile_of(best, int(n), density.supports[n]) for n in np.flatnonzero(room < near * errors)
            ]
        except HigherPeak as higher:
            best = replace(higher.args[0], held=()).climbed()
            maxima.append(best)
    return replace(best, slope=max(best.slope, 1.0)), []  # still rising


def _along(best: Maximum, axes: np.ndarray) -> list[int]:
    """The parameters that move most along these axes."""
    shares = np.abs(axes @ best.reparam.root) / np.linalg.norm(best.reparam.root, axis=0)
    return np.flatnonzero((shares > 0.5 * shares.max(axis=1, keepdims=True, initial=0)).any(axis=0)).tolist()


def _profile_draws(
    best: Maximum, axes: np.ndarray, profiles: Sequence[Profile], size: int, rng: np.random.Generator
) -> np.ndarray:
    """Points whose profiled parameters have their profiles' intervals.

    The likelihood is maximised anew at a few of those parameters' draws. The rest of each point is from the
    normal approximation at the nearest of them, which may be up to three times as wide as that with `axes`.
    """
    numbers, p = [profile.number for profile in profiles], len(best.z)
    roots = signed_roots(profiles, size, rng)
    held = np.column_stack(list(map(Profile.free_at, profiles, roots.T)))
    count = 3 if best.centred else 12 if len(best.states) else 50
    fits: dict[int, Maximum] = {}
    for row in dict.fromkeys([*farthest(roots, count), *range(count)]):
        if not any(np.array_equal(roots[row], roots[other]) for other in fits):
            most = profiles[np.abs(roots[row]).argmax()]
            start = most.fits[np.abs(most.roots - roots[row, profiles.index(most)]).argmin()]
            fits[row] = start.holding(numbers, held[row])
    # Values that are each possible may not be so together, as when two errors are both drawn as zero.
    most_fall = (np.sqrt(len(profiles)) + 3) ** 2 / 2
    rows = np.array(
        [row for row, fit in fits.items() if best.log_likelihood - fit.log_likelihood < most_fall]
    )
    if not rows.size:
        raise InputError("the likelihood gives no intervals that can be found; use the default method, nuts")
    nearest = rows[((roots[:, None] - roots[rows]) ** 2).sum(axis=2).argmin(axis=1)]
    points = np.empty((size, p + len(best.states)))
    widest = 3 * np.linalg.norm(axes @ best.reparam.root, axis=0)
    widest[numbers] = np.inf
    for row in rows:
        fit, members = fits[row], nearest == row
        # Far out, another parameter may reach its own limit, where its standard error has no bound.
        own = fit.spread[0]
        centre, root = fit.normal(
            own / (np.abs(own @ best.reparam.root) / widest).max(1, keepdims=True, initial=1)
        )
        change = np.zeros((members.sum(), p))
        change[:, numbers] = held[members] - held[row]
        points[members] = centre + rng.standard_normal((len(change), len(root))) @ root
        points[members, :p] += np.linalg.solve(best.reparam.root.T, change.T).T
    return points


def _cautions(
    density: Density, best: Maximum, profiles: Sequence[Profile], maxima: list[Maximum], draws: xr.Dataset
) -> Iterator[str]:
    limited = [profile for profile in profiles if profile.at_limit]
    if limited:
        places = listing(
            f"{density.names[profile.number]} = {format_number(profile.limit or 0, 7)}" for profile in limited
        )
        yield (
            f"The likelihood is highest at a limit ({places}). Intervals there are from the profile "
            "likelihood, and standard errors are rough. The default method, nuts, is safer near a limit."
        )
    others = [*maxima, *(fit for profile in profiles for fit in profile.beyond)]
    rivals = [other.free for other in others if best.log_likelihood - other.log_likelihood < _RIVAL]
    names = []
    for number, (name, support) in enumerate(zip(density.names, density.supports, strict=True)):
        low, high = np.quantile(element(draws, name), [0.025, 0.975])
        if any(
            abs(support.constrain(rival[number]) - (low + high) / 2) > 0.7 * (high - low) for rival in rivals
        ):
            names.append(name)
    if names and len(rivals) > 1:
        yield (
            f"The likelihood has another peak that is nearly as high, with other values of {listing(names)}. "
            "The intervals here leave it out; the default method, nuts, gives each peak its weight."
        )
