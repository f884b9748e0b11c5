"""A `pm.Model`'s log density on a tape, in the coordinates that the sampler moves in."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfish.families.priors import Fixed, Support
from bayesfish.inference.guide import Guide, Sample
from bayesfish.inference.machine import Function
from bayesfish.inference.scalars import Deviation, settled
from bayesfish.inference.tape import Op, Program, Scalar, Tape, Term

if TYPE_CHECKING:
    from bayesfish.families.graph import Graph


@dataclass(frozen=True)
class Hidden:
    """What a refit does not see: a mask over each role's observations, and any facts `after` a year."""

    observations: Mapping[str, np.ndarray] = field(default_factory=dict)
    after: float = math.inf


@dataclass(frozen=True)
class _State:
    """A latent state, `expected + sigma * deviation`, and the inputs that steer it."""

    coordinate: Term
    target: Term
    log_precision: Term
    expected: Scalar
    sigma: Scalar
    deviation: Term


class Density:
    """The terms of a model's log density, from which any part can be made a `Function`.

    A point has a coordinate for each free parameter (`names`) and then one for each latent state. A `Guide`
    says what those coordinates mean. `supports` replaces the priors' ranges, for maximum likelihood.
    """

    def __init__(self, graph: "Graph", supports: Mapping[str, Support] | None = None) -> None:
        import pymc as pm

        from bayesfish.inference.unrolling import Unroller

        self.graph, self.tape = graph, Tape()
        self._unroller, self._known = Unroller(self.tape), dict[Any, Any]()
        priors = {name: prior for name, prior in graph.priors.items() if not isinstance(prior, Fixed)}
        self.names = list(priors)
        self.supports = [(supports or {}).get(name, prior.support) for name, prior in priors.items()]
        self._free = [self.tape.input() for _ in self.names]
        self._states: list[_State] = []
        self._prior: list[Scalar] = []
        self._jacobian: list[Scalar] = []
        self._process: list[Scalar] = []
        self._facts: list[tuple[float, Scalar]] = []
        values = dict(zip(self.names, map(self._constrained, self._free, self.supports), strict=True))

        def log_density(variable: Any, value: np.ndarray) -> list[Scalar]:
            slot = variable.type()
            self._known[slot] = value
            return list(self.terms(pm.logp(variable, slot, warn_rvs=False)).flat)

        model = graph.model
        latent = [each for each in model.free_RVs if each.name not in graph.elements]
        self.deviations = [each.name for each in latent]
        for variable in model.free_RVs:
            if variable in latent:
                shape = [len(model.coords[dim]) for dim in model.named_vars_to_dims[variable.name]]
                terms: list[Any] = [Deviation(self._chooser()) for _ in range(math.prod(shape))]
            else:
                terms = [values[name] for name in graph.elements[variable.name]]
                shape = [len(terms)] * variable.ndim
            self._known[variable] = np.array(terms, dtype=object).reshape(shape)
        for variable in model.free_RVs:
            if variable not in latent:
                self._prior += log_density(variable, self._known[variable])
        roles = {observed.variable: role for role, observed in graph.observed.items()}
        self.pointwise: dict[str, list[Scalar]] = {}
        """The log likelihood of each observation, by role."""
        for variable in model.observed_RVs:
            (data,) = self._unroller.evaluate([model.rvs_to_values[variable]], self._known)
            if variable in roles:
                self.pointwise[roles[variable]] = log_density(variable, data)
            else:  # a known fact, which costs nothing while it holds
                costs = [term + 0.5 * math.log(2 * math.pi) for term in log_density(variable, data)]
                self._facts += zip(
                    graph.fact_years.get(variable.name, repeat(-math.inf)), costs, strict=False
                )
        self._process += [term for variable in model.potentials for term in self.terms(variable).flat]
        self.reported = {each.name: self.terms(each) for each in model.deterministics + latent}
        """The deterministic variables and the deviations, as arrays of terms."""

    @property
    def size(self) -> int:
        return len(self._free) + len(self._states)

    @property
    def states(self) -> int:
        return len(self._states)

    def terms(self, variable: Any) -> np.ndarray:
        """A variable of the model's graph, as an array of terms."""
        (value,) = self._unroller.evaluate([variable], self._known)
        return np.asarray(np.frompyfunc(settled, 1, 1)(value), dtype=object)

    def program(self, outputs: Iterable[Scalar]) -> Program:
        steering = [
            getattr(state, part)
            for part in ("target", "log_precision", "coordinate")
            for state in self._states
        ]
        return self.tape.program(self._free + steering, outputs)

    def function(self, program: Program, guide: Guide) -> Function:
        return Function(program, self.size, guide.offset, guide.slopes)

    def log_likelihood(self, hidden: Hidden | None = None) -> Scalar:
        """The joint log density of the latent states and of what is not `hidden`."""
        hidden = hidden or Hidden()
        seen = [
            term
            for role, terms in self.pointwise.items()
            for term, left_out in zip(terms, hidden.observations.get(role, repeat(False)), strict=False)
            if not left_out
        ]
        facts = [term for year, term in self._facts if year <= hidden.after]
        return self.tape.total(seen + facts + self._process)

    def in_likelihood(self) -> list[str]:
        """The free parameters that the likelihood depends on; others serve only forecasts or analyses."""
        program = self.program([self.log_likelihood()])
        used = {*program.codes[:, 1:].flat, *program.output_slots}
        return [name for slot, name in enumerate(self.names, 1) if slot in used]

    def log_prior(self) -> Scalar:
        """Of the unconstrained parameters."""
        return self.tape.total(self._prior + self._jacobian)

    def log_posterior(self, hidden: Hidden | None = None) -> Scalar:
        return self.tape.total([self.log_likelihood(hidden), self.log_prior()])

    def sample_at(self, points: np.ndarray, guide: Guide) -> Sample:
        """What `points` mean, whatever the guide."""
        values = self.function(self._meaning, guide)(points)
        return Sample(*np.split(values, len(self._free) + self.states * np.arange(3), axis=1))

    def points_of(self, values: Mapping[str, np.ndarray], deviations: np.ndarray) -> np.ndarray:
        """The points, under the plain guide, of draws of the parameters by name and of (draws, states)."""
        free = [
            support.unconstrain(values[name]) for name, support in zip(self.names, self.supports, strict=True)
        ]
        return np.column_stack([*free, deviations])

    def sample_of(self, values: Mapping[str, np.ndarray], deviations: Mapping[str, np.ndarray]) -> Sample:
        """The sample with these draws of the parameters, and of the deviations (..., draws), by name."""
        by_step = {
            term.step: draws
            for name in self.deviations
            for term, draws in zip(
                self.reported[name].flat,
                deviations[name].reshape(-1, deviations[name].shape[-1]),
                strict=True,
            )
        }
        size = len(next(iter((dict(values) | by_step).values())))
        latent = np.array([by_step[state.deviation.step] for state in self._states]).reshape(-1, size).T
        return self.sample_at(self.points_of(values, latent), Guide.plain(len(self.names), self.states))

    def chance_of_facts(self, points: np.ndarray, guide: Guide) -> np.ndarray:
        """1 at the points where all that the model requires holds, and falling to 0 where it does not."""
        cost = self.tape.total(term for _, term in self._facts)
        return np.exp(self.function(self.program([cost]), guide)(points)[:, 0])

    @cached_property
    def _meaning(self) -> Program:
        parts = [
            getattr(state, part) for part in ("expected", "sigma", "deviation") for state in self._states
        ]
        return self.program(self._free + parts)

    def _constrained(self, free: Term, support: Support) -> Scalar:
        lower, upper = support.lower, support.upper
        if math.isfinite(lower) and math.isfinite(upper):
            ends = self.tape.record(Op.SOFTPLUS, free) + self.tape.record(Op.SOFTPLUS, -free)
            self._jacobian.append(math.log(upper - lower) - ends)
            return lower + (upper - lower) * self.tape.record(Op.SIGMOID, free)
        if math.isinf(lower) and math.isinf(upper):
            return free
        sign, end = (1.0, lower) if math.isfinite(lower) else (-1.0, upper)
        self._jacobian.append(sign * free)
        return end + sign * self.tape.record(Op.EXP, sign * free)

    def _chooser(self) -> Callable[[Scalar, Scalar], Scalar]:
        """Gives one deviation its value at first use: see `Guide`."""
        chosen: list[Scalar] = []

        def choose(expected: Scalar, sigma: Scalar) -> Scalar:
            if not chosen:
                coordinate, target, log_precision = (self.tape.input() for _ in range(3))
                pull = sigma * self.tape.exp(log_precision)
                spread = self.tape.record(Op.SQRT, 1.0 + pull * sigma)
                deviation = self.tape.record(Op.DIV, coordinate + pull * (target - expected) / spread, spread)
                self._states.append(_State(coordinate, target, log_precision, expected, sigma, deviation))
                self._process += [
                    -0.5 * (deviation * deviation + math.log(2 * math.pi)),
                    -self.tape.log(spread),
                ]
                chosen.append(deviation)
            return chosen[0]

        return choose
