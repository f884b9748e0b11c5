"""A log density in the latent states themselves, in place of their deviations.

With x = expected + sigma * deviation, a state depends on every earlier deviation, but on few earlier states.
So the tape is copied with each x as an input, and each deviation worked out as (x - expected) / sigma.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from bayesfish.engine.autodiff.native import Function
from bayesfish.engine.autodiff.tape import Op, Program, Scalar, Tape, Term, operand
from bayesfish.engine.density import Density
from bayesfish.engine.samplers.reparameterise import Sample
from bayesfish.engine.sparse.pattern import Pattern, dependence, links, narrowest_order

LEAST_STATES = 100  # with fewer, a dense method is quick, and can afford to look for other peaks
_MOST_COLOURS = 0.5  # for each state


def is_large(density: Density) -> bool:
    """Whether a model is worth trying as a sparse one from the start."""
    return density.states >= LEAST_STATES and _is_plain(density)


def _is_plain(density: Density) -> bool:
    """Constraints make walls, which need the pilot."""
    return density.size > density.states > 1 and not (density.obstacle or density.is_constrained)


class Centred:
    """The log density `total` of a `Density`, as a function of the parameters and the states.

    Each state is measured from its mean among the `rough` draws, in units of its sigma there. They are in the
    order of `pattern`, which is not the density's.
    """

    def __init__(self, density: Density, total: Scalar, rough: Sample) -> None:
        self.density, self.tape = density, Tape()
        self._origin = rough.states.mean(axis=0)
        self._unit = np.maximum(np.median(np.abs(rough.sigma), axis=0), 1e-100)
        self.free = [self.tape.input() for _ in density.names]
        states = [self.tape.input() for _ in range(density.states)]
        self.total, *self._deviations = self._copied(total, states)
        self.total += float(np.log(self._unit).sum())
        pairs = links(self.tape, states)
        self._order = narrowest_order(pairs)
        self.states = [states[number] for number in self._order]
        self.pattern = Pattern(*np.argsort(self._order)[pairs])

    @classmethod
    def if_sparse(cls, density: Density, total: Scalar, rough: Sample) -> "Centred | None":
        centred = cls.if_possible(density, total, rough) if is_large(density) else None
        return centred if centred and len(centred.pattern.nudges) <= _MOST_COLOURS * density.states else None

    @classmethod
    def if_possible(cls, density: Density, total: Scalar, rough: Sample) -> "Centred | None":
        if not _is_plain(density) or not np.isfinite(rough.states).all():
            return None
        # `whitened` undoes only the funnels of parameters. Partial centring also undoes those of states, as
        # where each group drifts with its own SD.
        masks = dependence(density.tape, [state.coordinate for state in density.state_terms])
        if any(masks[operand(state.sigma)[0]] for state in density.state_terms):
            return None
        return cls(density, total, rough)

    def function(self, outputs: Iterable[Scalar], centre: np.ndarray, root: np.ndarray) -> Function:
        """Of z and the states, where the unconstrained parameters are `centre + z @ root`."""
        program = self.tape.program(self.free + self.states, outputs)
        return Function(program, self.density.size, centre, root)

    def joint(self, centre: np.ndarray, root: np.ndarray) -> Function:
        """The log density, as `function` would give it."""
        return Function(self._joint, self.density.size, centre, root)

    def states_of(self, sample: Sample) -> np.ndarray:
        return np.asarray(((sample.states - self._origin) / self._unit)[:, self._order])

    def deviations(self, free: np.ndarray, states: np.ndarray) -> np.ndarray:
        """At draws of the unconstrained parameters and the states; in the density's order."""
        return self._to_deviations(np.hstack([free, states]))

    @cached_property
    def _joint(self) -> Program:
        return self.tape.program(self.free + self.states, [self.total])

    @cached_property
    def _to_deviations(self) -> Function:
        return self.function(self._deviations, np.zeros(len(self.free)), np.eye(len(self.free)))

    def _copied(self, total: Scalar, inputs: list[Term]) -> list[Scalar]:
        """`total` and the deviations, on this tape."""
        density, steps = self.density, self.density.tape.steps
        new: dict[int, Scalar] = {0: 0.0}
        new |= {old.step: term for old, term in zip(density.free_terms, self.free, strict=True)}

        def copy(value: Scalar) -> Scalar:
            wanted, scale, offset = operand(value)
            stack = [wanted]
            while stack:
                if stack[-1] in new:
                    stack.pop()
                    continue
                op, i, a, b, j, c, d = steps[stack[-1]]
                if i in new and j in new:
                    new[stack.pop()] = self.tape.record(op, new[i] * a + b, new[j] * c + d)
                else:
                    stack += (j, i)
            return new[wanted] * scale + offset

        deviations = []
        for state, term, origin, unit in zip(
            density.state_terms, inputs, self._origin.tolist(), self._unit.tolist(), strict=True
        ):
            x, expected, sigma = origin + unit * term, copy(state.expected), copy(state.sigma)
            deviations.append((x - expected) / sigma)
            step, scale, offset = operand(state.expected + state.sigma * state.deviation)
            new[step], new[state.deviation.step] = (x - offset) / scale, deviations[-1]
            # The deviation's divisor has its log taken from the density, and so becomes the Jacobian.
            size = self.tape.record(Op.MAX, sigma, -sigma) if isinstance(sigma, Term) else abs(sigma)
            new[steps[state.deviation.step][4]] = size
        return [copy(total), *deviations]
