"""The slower way to run a model, for one that the tape cannot record: PyTensor evaluates its expressions.

The tape still holds the change of variables, which takes a point x to the random variables' values v(x).
PyTensor takes those to the expressions g(v), and the tape adds them up: f(x, g). A log density is linear in
g, with weights w, so its gradient is that of f(x, g) + u . v(x) in x, where u = d(w . g)/dv.
Importing this imports PyMC.
"""

import ctypes
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pymc.pytensorf import constant_fold, rewrite_pregrad
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import toposort

from bayesfish.common.errors import InputError
from bayesfish.engine.autodiff.native import RUN, Function, Job
from bayesfish.engine.autodiff.scalars import all_settled
from bayesfish.engine.autodiff.tape import Program, Scalar, Tape, Term
from bayesfish.engine.autodiff.trace import is_random

_INTERPRETED = "FAST_COMPILE"  # PyTensor's Python mode, which needs no compiler and starts at once
_NUMERICAL = (ValueError, ArithmeticError, AssertionError, np.linalg.LinAlgError)


@pytensor.config.change_flags(cxx="")  # or a loop's inside would wait for the C compiler
def at_draws(
    outputs: Sequence[Any],
    values: Mapping[Any, np.ndarray],
    rng: np.random.Generator | None = None,
    size: int = 1,
) -> list[np.ndarray]:
    """Expressions at each draw (the last axis) of the variables in `values`; others are drawn with `rng`.

    A draw at which they cannot be worked out gives NaN.
    """
    inputs = {variable: variable.type() for variable in values}
    function = compile_function(
        list(inputs.values()),
        _replaced(outputs, inputs),
        random_seed=int(rng.integers(2**62)) if rng else 0,
        mode=_INTERPRETED,
        on_unused_input="ignore",
    )
    arrays = [np.asarray(array).astype(variable.dtype) for variable, array in values.items()]
    size = arrays[0].shape[-1] if arrays else size
    results, failure = dict[int, list[np.ndarray]](), None
    with np.errstate(all="ignore"):
        for draw in range(size):
            try:
                results[draw] = function(*(array[..., draw] for array in arrays))
            except _NUMERICAL as error:
                failure = error
    if not results:
        raise InputError(f"the model cannot be evaluated: {str(failure).splitlines()[0]}")
    blank = [np.full(np.shape(array), np.nan) for array in next(iter(results.values()))]
    rows = [results.get(draw, blank) for draw in range(size)]
    return [np.stack(column, axis=-1).astype(float) for column in zip(*rows, strict=True)]


def log_density_of(variable: Any, value: Any, known: Sequence[Any]) -> Any:
    """PyMC's log density of `variable` at `value`, as an expression in the `known` random variables."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "RandomVariables")  # which the lines below see to
        expression = pm.logp(variable, value, warn_rvs=False)
    if not _draws_in(expression, known):
        return expression
    # PyMC copies a graph from which it must infer a density, and a copy of a variable is another variable.
    slots = {parent: parent.type() for parent in known if parent is not variable}
    expression = pm.logp(_replaced([variable], slots)[0], value, warn_rvs=False)
    if _draws_in(expression):  # often only for their shapes, which this works out
        expression = pt.as_tensor(constant_fold([expression], raise_not_constant=False)[0])
    return _replaced([expression], {slot: parent for parent, slot in slots.items()})[0]


def _draws_in(graph: Any, known: Sequence[Any] = ()) -> list[Any]:
    return [node for node in toposort([graph], blockers=known) if is_random(node)]


def _replaced(outputs: Sequence[Any], replacements: Mapping[Any, Any]) -> list[Any]:
    rest = [output for output in outputs if output not in replacements]
    done = iter(graph_replace(rest, dict(replacements), strict=False) if rest and replacements else rest)
    return [replacements[output] if output in replacements else next(done) for output in outputs]


@dataclass(frozen=True)
class _Expression:
    """A PyTensor expression, and the tape's inputs that stand for its elements."""

    graph: Any
    terms: np.ndarray
    is_density: bool


class PyTensorBackend:
    """Stands in for an `Unroller`. `typical` values of the variables tell the expressions' shapes."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self._inputs: dict[Any, np.ndarray] = {}
        self._typical: dict[Any, np.ndarray] = {}
        self._definitions: dict[Any, Any] = {}
        self._expressions: dict[Any, _Expression] = {}
        self._interpreted: dict[tuple[Any, ...], Any] = {}
        self.lock = threading.Lock()
        """PyTensor's functions keep their working in place, so chains take turns."""

    def bind(self, variable: Any, terms: np.ndarray, typical: np.ndarray) -> None:
        """Give `variable` the value `terms`."""
        slot = self._definitions[variable] = variable.type()
        self._inputs[slot] = all_settled(terms)
        self._typical[slot] = np.asarray(typical)[..., None]

    def define(self, variable: Any, expression: Any) -> None:
        """Give `variable` the value of an expression in those already known."""
        (self._definitions[variable],) = _replaced([expression], self._definitions)

    def terms(self, variable: Any, is_density: bool = False) -> np.ndarray:
        """An expression, as an array of terms."""
        if variable not in self._expressions:
            (graph,) = _replaced([variable], self._definitions)
            if graph in self._inputs:
                return self._inputs[graph]
            if _draws_in(graph):
                graph = pt.as_tensor(constant_fold([graph], raise_not_constant=False)[0])
            if stray := _draws_in(graph):
                raise InputError(
                    f"the model uses a draw from {stray[0].op} that is not one of its "
                    "variables; give it a name, as in pm.Normal('name', ...), outside any loop"
                )
            shape = at_draws([graph], self._typical)[0].shape[:-1]
            terms = np.array([self.tape.input() for _ in np.ndindex(shape)], dtype=object).reshape(shape)
            self._expressions[variable] = _Expression(graph.astype("float64"), terms, is_density)
        return self._expressions[variable].terms

    def log_density(self, expression: Any) -> tuple[np.ndarray, Scalar]:
        """Its terms, which hold PyMC's checks on its arguments already."""
        return self.terms(expression, is_density=True), 0.0

    def program(self, inputs: Sequence[Term], outputs: Iterable[Scalar]) -> "Program | CompiledProgram":
        outputs = list(outputs)
        every = [term for expression in self._expressions.values() for term in expression.terms.flat]
        used = set(self.tape.program([*every, *inputs], outputs).used_inputs())
        steps = {term.step for number, term in enumerate(every) if number in used}
        needed = [
            expression
            for expression in self._expressions.values()
            if any(term.step in steps for term in expression.terms.flat)
        ]
        if not needed:
            return self.tape.program(inputs, outputs)
        if all(expression.is_density for expression in needed):
            needed, run = self._densities, self._compiled
        else:
            run = self._interpreter(needed)
        values = [term for terms in self._inputs.values() for term in terms.flat]
        stand_ins = [term for expression in needed for term in expression.terms.flat]
        slopes = [self.tape.input() for _ in values]
        chained = outputs[0] + self.tape.total(slope * v for slope, v in zip(slopes, values, strict=True))
        return CompiledProgram(
            self.tape.program(inputs, values),
            run,
            self.tape.program([*inputs, *stand_ins], outputs),
            self.tape.program([*inputs, *stand_ins, *slopes], [chained]),
            self.lock,
        )

    @cached_property
    def _densities(self) -> list[_Expression]:
        return [expression for expression in self._expressions.values() if expression.is_density]

    @cached_property
    def _compiled(self) -> Any:
        """Every log density term and the gradient of their weighted sum, compiled once for all refits."""
        values, weights = pt.vector("values"), pt.vector("weights")
        terms = self._joined(self._densities, values)
        total = rewrite_pregrad(pt.switch(pt.neq(weights, 0), weights * terms, 0).sum())
        slopes = pytensor.grad(total, values, disconnected_inputs="ignore")
        return compile_function([values, weights], [terms, slopes], mode="NUMBA", trust_input=True)

    @pytensor.config.change_flags(cxx="")
    def _interpreter(self, expressions: Sequence[_Expression]) -> Any:
        key = tuple(expression.graph for expression in expressions)
        if key not in self._interpreted:
            values, weights = pt.vector("values"), pt.vector("weights")
            self._interpreted[key] = compile_function(
                [values, weights],
                [self._joined(expressions, values), values],
                mode=_INTERPRETED,
                on_unused_input="ignore",
            )
        return self._interpreted[key]

    def _joined(self, expressions: Sequence[_Expression], values: Any) -> Any:
        """The expressions end to end, in terms of the inputs end to end."""
        ends = np.cumsum([0, *(terms.size for terms in self._inputs.values())]).tolist()
        parts = {
            slot: pt.specify_shape(values[start:end].reshape(terms.shape), terms.shape).astype(slot.dtype)
            for (slot, terms), start, end in zip(self._inputs.items(), ends, ends[1:], strict=False)
        }
        graphs = _replaced([expression.graph for expression in expressions], parts)
        return pt.concatenate([graph.ravel() for graph in graphs])


@dataclass(frozen=True)
class CompiledProgram:
    """The three stages of the module's equations, and the `chained` sum whose gradient is the whole one's."""

    values: Program
    expressions: Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]
    outputs: Program
    chained: Program
    lock: threading.Lock

    def function(self, size: int, offset: np.ndarray, matrix: np.ndarray) -> "CompiledFunction":
        return CompiledFunction(self, size, offset, matrix)

    def used_inputs(self) -> list[int]:
        return sorted({*self.values.used_inputs(), *self.outputs.used_inputs()})


class CompiledFunction:
    """A `CompiledProgram` with the interface of a `Function`."""

    parallel = False  # chains that share Python only get in each other's way

    def __init__(self, program: CompiledProgram, size: int, offset: np.ndarray, matrix: np.ndarray) -> None:
        self.program, self.size = program, size
        self._values, self._outputs, self._chained = (
            Function(stage, size + stage.inputs - program.values.inputs, offset, matrix)
            for stage in (program.values, program.outputs, program.chained)
        )
        self._weights = self._outputs.with_gradient(np.zeros(self._outputs.size))[1][0, size:]
        self._callback = RUN(self._called)

    @property
    def address(self) -> int:
        return int(ctypes.cast(self._callback, ctypes.c_void_p).value or 0)

    def job(self) -> Job:
        return Job(1, True, 0)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._outputs(self._extended(points)[:, : self._outputs.size])

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        extended = self._extended(points)
        values = self._outputs(extended[:, : self._outputs.size])[:, 0]
        return values, self._chained.with_gradient(extended)[1][:, : self.size]

    def _extended(self, points: np.ndarray) -> np.ndarray:
        """Each point x, followed by its g and its u."""
        points = np.atleast_2d(points)
        extended = np.full((len(points), self._chained.size), np.nan)
        extended[:, : self.size] = points
        with self.program.lock, np.errstate(all="ignore"):
            for row, values in zip(extended, self._values(points), strict=True):
                try:
                    row[self.size :] = np.concatenate(self.program.expressions(values, self._weights))
                except _NUMERICAL:  # as when a matrix is singular: the point is impossible
                    continue
        return extended

    def _called(self, size: int, point: int, gradient: int, result: int, job: int) -> int:
        """The kernel's C interface, by which the samplers call."""
        count = ctypes.c_int64.from_address(job).value
        points = np.frombuffer(ctypes.string_at(point, 8 * size * count)).reshape(count, size)
        values, slopes = self.with_gradient(points)
        ctypes.memmove(gradient, slopes.tobytes(), 8 * size * count)
        ctypes.memmove(result, values.tobytes(), 8 * count)
        return 0 if np.isfinite(values).all() and np.isfinite(slopes).all() else 3
