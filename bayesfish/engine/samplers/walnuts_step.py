"""NUTS with steps that shorten where they must (WALNUTS: Bou-Rabee et al. 2025), for several chains at once.

Each step along the orbit is split into 1, 2, 4, ... leapfrog steps, until the energy holds steady across it.
If the way back would be split differently the orbit ends there, which keeps the sampler exact.
This is native code like `kernel`, and is compiled and kept with it.

The kernel gives four gradients in the time of one. So each chain goes only as far as its next gradient, and
keeps its place in a `CHAIN`. The chains share nothing else, and need not be at the same draw.

Without Numba's runtime there are no arrays, so a state is the address of its row in the orbit's array of
8-byte floats. `reals(address)` indexes by element:

    element   0       n          2n         3n            3n + 1
    holds     point   momentum   gradient   log density   energy

Rows are in order of time, so the lower address is the earlier state. An orbit starts at row 2^depth and can
grow by 2^depth - 1 rows either way, which leaves row 0 spare for retracing steps.
"""

import math
from typing import Any

import numba
from numba import types

from bayesfish.engine.autodiff.lanes import call, in_any_order, native, pointer_of, reals, wholes
from bayesfish.engine.samplers.walnuts_chain import CHAIN

_TOLERANCE = 1.0  # of the energy, across one step
_STEADINESS = 0.78  # the mean of exp(-energy error) over whole steps, to which the step size is tuned
_AGAIN, _STEADY, _STOPPED = range(3)
_BYTES = CHAIN.itemsize

_chain_at = pointer_of(numba.from_dtype(CHAIN))


@native
def _uniform(chain: Any, number: int) -> float:
    """A draw has three random numbers for each doubling, and a last one for the step."""
    return reals(chain.uniforms)[chain.draw * (3 * chain.depth + 1) + number]


@native
def _middle(chain: Any) -> int:
    return int(chain.orbit + (8 * (3 * chain.n + 2) << chain.depth))


@native
def _begin_draw(chain: Any) -> None:
    n, state, momentum = chain.n, reals(_middle(chain)), reals(chain.points + 8 * chain.n * chain.draw)
    energy = -state[3 * n]
    for i in range(n):
        state[n + i] = momentum[i]
        energy += momentum[i] * momentum[i] / 2
    chain.energy = state[3 * n + 1] = energy
    chain.first = chain.last = chain.chosen = _middle(chain)
    chain.step, chain.weight = chain.size * (0.8 + 0.4 * _uniform(chain, 3 * chain.depth)), 1.0
    chain.doubling = chain.gradients = chain.steps = chain.steadiness = chain.diverged = 0
    _begin_doubling(chain)


@native
def _begin_doubling(chain: Any) -> None:
    row, forward = 8 * (3 * chain.n + 2), _uniform(chain, 3 * chain.doubling) < 0.5
    chain.stride, chain.edge = (row, chain.last) if forward else (-row, chain.first)
    chain.made = 1


@native
def _begin_step(chain: Any) -> None:
    """Towards the orbit's newest state, or back from it if the step is being retraced."""
    newest, step = chain.edge + chain.stride * chain.made, chain.step if chain.stride > 0 else -chain.step
    before, chain.moving = (newest, chain.orbit) if chain.retraced else (newest - chain.stride, newest)
    chain.parts = 1 << (chain.halvings - chain.retraced)
    chain.part = (-step if chain.retraced else step) / chain.parts
    _copy(before, chain.moving, 3 * chain.n + 2)
    chain.low = chain.high = reals(before)[3 * chain.n + 1]


@native
def _copy(source: int, target: int, count: int) -> None:
    for i in range(count):
        reals(target)[i] = reals(source)[i]


@native
def _leap(chain: Any, point: Any) -> None:
    """The first half of a leapfrog step, which gives the `point` whose gradient the second half needs."""
    n, state, scales, part = chain.n, reals(chain.moving), reals(chain.scales), chain.part
    for i in range(n):
        state[n + i] += part / 2 * scales[i] * state[2 * n + i]
    for i in range(n):
        point[i] = state[i] = state[i] + part * scales[i] * state[n + i]


@in_any_order
def _land(chain: Any, gradient: Any, height: float) -> bool:
    """The second half. Tells whether the step is over, as it is at once if the energy has ranged too far."""
    n, state, scales, part, energy = chain.n, reals(chain.moving), reals(chain.scales), chain.part, -height
    for i in range(n):
        state[2 * n + i] = gradient[i]
    for i in range(n):
        state[n + i] += part / 2 * scales[i] * gradient[i]
        energy += state[n + i] * state[n + i] / 2
    state[3 * n], state[3 * n + 1] = height, energy
    chain.low = energy if energy < chain.low else chain.low
    chain.high = chain.high if energy < chain.high else energy
    chain.gradients += 1
    chain.parts -= 1
    return not (chain.parts and chain.high - chain.low <= _TOLERANCE)


@native
def _judged(chain: Any) -> int:
    """A step must be steady, in as few parts as will do, and on the way back in no fewer."""
    error = chain.high - chain.low
    if not chain.halvings:
        chain.steps += 1
        chain.steadiness += math.exp(-error) if error >= 0 else 0.0
    if chain.retraced and error <= _TOLERANCE:
        return _STOPPED
    if chain.retraced or error <= _TOLERANCE:
        chain.retraced += 1
        return _AGAIN if chain.retraced <= chain.halvings else _STEADY
    chain.halvings += 1
    if chain.halvings <= chain.most_halvings:
        return _AGAIN
    # Where the density ends at a wall there is nothing beyond to miss, so that is no divergence.
    chain.diverged = 0 if reals(chain.moving)[3 * chain.n] == -math.inf else 1
    return _STOPPED


@in_any_order
def _turned(chain: Any, one: int, other: int) -> bool:
    n, scales = chain.n, reals(chain.scales)
    first, last = reals(one if one < other else other), reals(other if one < other else one)
    along_first = along_last = 0.0
    for i in range(n):
        span = (last[i] - first[i]) / scales[i]
        along_first, along_last = along_first + span * first[n + i], along_last + span * last[n + i]
    return along_first < 0 or along_last < 0


@native
def _grows(chain: Any) -> bool:
    """Take in the newest state, and tell whether the orbit goes on, having nowhere turned back."""
    newest, span = chain.edge + chain.stride * chain.made, 2
    while not chain.made & (span - 1):
        if _turned(chain, newest, newest - chain.stride * (span - 1)):
            return False
        span *= 2
    if chain.made < 1 << chain.doubling:
        chain.made += 1
        return True
    _choose(chain)
    chain.first, chain.last = (chain.first, newest) if chain.stride > 0 else (newest, chain.last)
    chain.doubling += 1
    if chain.doubling == chain.depth or _turned(chain, chain.first, chain.last):
        return False
    _begin_doubling(chain)
    return True


@native
def _choose(chain: Any) -> None:
    """Draw a state by its weight. The newer half of the orbit is favoured, to move further."""
    added, energy = 0.0, 3 * chain.n + 1
    for made in range(1, chain.made + 1):
        added += math.exp(chain.energy - reals(chain.edge + chain.stride * made)[energy])
    if _uniform(chain, 3 * chain.doubling + 1) * chain.weight < added:
        left = _uniform(chain, 3 * chain.doubling + 2) * added
        for made in range(1, chain.made + 1):
            chain.chosen = chain.edge + chain.stride * made
            left -= math.exp(chain.energy - reals(chain.chosen)[energy])
            if left < 0:
                break
    chain.weight += added


@native
def _end_draw(chain: Any) -> None:
    n, state, statistics = chain.n, reals(chain.chosen), reals(chain.statistics + 8 * 5 * chain.draw)
    _copy(chain.chosen, chain.points + 8 * n * chain.draw, n)
    _copy(chain.chosen, _middle(chain), 3 * n + 2)
    statistics[0], statistics[1], statistics[2] = chain.diverged, state[3 * n + 1], state[3 * n]
    statistics[3], statistics[4] = chain.gradients, chain.size
    if chain.draw < chain.tune:
        chain.size *= math.exp(6 / (chain.draw + 6) * (chain.steadiness / chain.steps - _STEADINESS))
    chain.draw += 1
    chain.moving = 0


def _advance(chains: int, count: int, kernel: int, job: int, memory: int, rounds: int) -> int:
    """Give each of `count` chains so many `rounds` of a gradient. Tells how many have not finished.

    `memory` has room for their points, their gradients and their log densities.
    """
    n, going = _chain_at(chains).n, 0
    gradients, heights = memory + 8 * n * count, memory + 16 * n * count
    for _ in range(rounds):
        going = 0
        for number in range(count):
            chain = _chain_at(chains + _BYTES * number)
            if chain.draw < chain.length:
                if not chain.moving:
                    _begin_draw(chain)
                if not chain.parts:
                    _begin_step(chain)
                _leap(chain, reals(memory + 8 * n * going))
                going += 1
        if not going:
            break
        wholes(job)[0], row = going, 0
        call(kernel, n, memory, gradients, heights, job)
        for number in range(count):
            chain = _chain_at(chains + _BYTES * number)
            if chain.draw < chain.length:
                if _land(chain, reals(gradients + 8 * n * row), reals(heights)[row]):
                    outcome, chain.parts = _judged(chain), 0
                    if outcome != _AGAIN:
                        chain.halvings = chain.retraced = 0
                        if outcome == _STOPPED or not _grows(chain):
                            _end_draw(chain)
                row += 1
    return going


def compiled() -> Any:
    """The C function, freshly compiled."""
    return numba.cfunc(types.int64(*[types.int64] * 6), error_model="numpy", _nrt=False)(_advance)
