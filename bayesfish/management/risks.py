"""Statements about a forecast, such as `mean(biomass) <= 100`. They are read as trees, never run as code."""

import ast
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from bayesfish.common import limits, syntax
from bayesfish.common.errors import InputError, unknown
from bayesfish.dynamics.projection import Trajectory

_EXAMPLE = "biomass < 0.4 * Bmsy, or mean(biomass) <= 100"
_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: lambda a, b: a < _nudged(b, -1),
    ast.LtE: lambda a, b: a <= _nudged(b, 1),
    ast.Gt: lambda a, b: a > _nudged(b, 1),
    ast.GtE: lambda a, b: a >= _nudged(b, -1),
    ast.Eq: lambda a, b: (a >= _nudged(b, -1)) & (a <= _nudged(b, 1)),
    ast.NotEq: lambda a, b: (a < _nudged(b, -1)) | (a > _nudged(b, 1)),
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
_OVER_TIME: dict[str, Callable[..., Any]] = {
    "mean": np.mean,
    "min": np.min,
    "max": np.max,
    "sum": np.sum,
    "final": lambda values, axis: values[-1],
    "first": lambda values, axis: values[0],
    "ever": np.any,
    "always": np.all,
}
_WINDOW = re.compile(r"(\d*)\s*:\s*(\d*)")


def _nudged(value: np.ndarray, way: int) -> np.ndarray:
    # Rounding must not decide whether a stock that is held at a level is below it.
    return value * (1 + way * 1e-12 * np.sign(value))


@dataclass(frozen=True)
class Series:
    """Values for the years from `first` on, (years, cases or 1, draws or 1)."""

    first: int
    values: np.ndarray

    @property
    def last(self) -> int:
        return self.first + len(self.values) - 1

    def during(self, first: int, last: int) -> np.ndarray:
        return self.values[first - self.first : last - self.first + 1]


type Value = Series | np.ndarray


class Expression:
    """Arithmetic on a forecast's quantities and a fit's numbers."""

    def __init__(self, text: str, example: str = _EXAMPLE) -> None:
        if not isinstance(text, str):
            raise InputError(f"{str(text)[:60]!r} is not a statement; write it as in {example}")
        limits.within(len(text), limits.TEXT, "characters", f"write it as in {example}")
        self.text, self.example = text.strip(), example
        # A label such as 6+ and a quantity called lambda are not Python.
        quoted = re.sub(r"\[([^\[\]]*)\]", lambda label: f"[{label[1].strip(' \'"')!r}]", self.text)
        try:
            self.tree = syntax.parse(re.sub(r"\blambda\b(?!')", "_lambda", quoted), example)
        except InputError as error:
            raise InputError(str(error).replace(repr(quoted), repr(self.text))) from None
        self.is_event = self._check(self.tree)

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"in {self.text!r}, {problem}")

    def _check(self, node: ast.expr) -> bool:
        """Whether `node` is true or false, as against a number."""
        match node:
            case ast.Constant():
                syntax.number(node)
                return False
            case ast.Name() | ast.Subscript() if _reference(node):
                return _reference(node)[0] == "collapsed"
            case ast.UnaryOp(ast.Not(), operand):
                return self._events([operand], "not")
            case ast.BoolOp(_, operands):
                return self._events(operands, "and/or")
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATIONS:
                self._check(operand)
                return False
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATIONS:
                return all([self._check(left), self._check(right), False])
            case ast.Compare(left, signs, others) if all(type(sign) in _OPERATIONS for sign in signs):
                return any([*map(self._check, [left, *others]), True])
            case ast.Call(ast.Name(name), _, _) if name not in _OVER_TIME:
                self.refuse(unknown("function", name, _OVER_TIME))
            case ast.Call(ast.Name("ever" | "always" as name), [operand], []):
                return self._events([operand], name)
            case ast.Call(ast.Name(name), [operand], []):
                return self._check(operand) and name in ("first", "final")
            case ast.Call(ast.Name("min" | "max"), [left, right], []):
                return all([self._check(left), self._check(right), False])
        return self.refuse(f"{ast.unparse(node)[:60]!r} cannot be used; write it as in {self.example}")

    def _events(self, operands: list[ast.expr], word: str) -> bool:
        if not all([self._check(operand) for operand in operands]):  # noqa: C419
            self.refuse(f"`{word}` needs comparisons, such as biomass < 100")
        return True


class Risk(Expression):
    """A statement that is true or false of each path, or of each year of each path."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        if not self.is_event:
            self.refuse(f"nothing is compared, so there is no probability; write it as in {_EXAMPLE}")

    def levels(self, quantity: str) -> list[float]:
        """The plain numbers with which `quantity`, or its mean, extremes or final value, is compared."""
        found = []
        for node in ast.walk(self.tree):
            match node:
                case ast.Compare(ast.Call(ast.Name(function), [side]), _, [ast.Constant() as level]):
                    found += [syntax.number(level)] * (function != "sum" and _reference(side) == [quantity])
                case ast.Compare(side, _, [ast.Constant() as level]) if _reference(side) == [quantity]:
                    found.append(syntax.number(level))
        return found


def statements(risks: str | Iterable[str] | None) -> list[Risk]:
    """Each different statement, parsed."""
    texts = [risks] if isinstance(risks, str) or not isinstance(risks, Iterable | None) else risks or ()
    return list({risk.text: risk for risk in map(Risk, texts)}.values())


def _reference(node: ast.expr) -> list[str]:
    """The name and the labels of `abundance[3][2030]`; nothing if `node` is not of that form."""
    match node:
        case ast.Name(name):
            return ["lambda" if name == "_lambda" else name]
        case ast.Subscript(inner, ast.Constant(str() as label)) if _reference(inner):
            return [*_reference(inner), label]
    return []


class Evaluation:
    """Works out an expression. `fitted(name)` gives a number of the fit, or None, and `known` lists those.

    It notes the series that it `used`, and whether anything compared was `undefined`.
    """

    def __init__(
        self,
        expression: Expression,
        fitted: Callable[[str], np.ndarray | None],
        known: Callable[[], Iterable[str]],
        path: Trajectory | None = None,
        zeros: Mapping[str, int] | None = None,
    ) -> None:
        self.expression, self.fitted, self.known, self.path = expression, fitted, known, path
        blank = {name: [np.zeros((1, 1))] * size for name, size in (zeros or {}).items()}
        self.series = blank | (path.series if path else {})
        self.integrated = path.integrals[path.years] if path else {}
        self.used: set[str] = set()
        self.undefined = False
        with np.errstate(all="ignore"):
            self.value = self._of(expression.tree)

    def _of(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant():
                return np.asarray(syntax.number(node))
            case ast.UnaryOp(ast.Not() as sign, operand):
                return self._apply(_OPERATIONS[type(sign)], self._of(operand))
            case ast.UnaryOp(sign, operand):
                return self._apply(_OPERATIONS[type(sign)], self._number(operand))
            case ast.BinOp(left, sign, right):
                return self._apply(_OPERATIONS[type(sign)], self._number(left), self._number(right))
            case ast.BoolOp(sign, operands):
                return self._joined(_OPERATIONS[type(sign)], map(self._of, operands))
            case ast.Compare(left, signs, others):
                sides = [self._number(side) for side in (left, *others)]
                self.undefined |= any(np.isnan(s.values if isinstance(s, Series) else s).any() for s in sides)
                pairs = zip(signs, sides, sides[1:], strict=False)
                return self._joined(
                    np.logical_and, (self._apply(_OPERATIONS[type(s)], a, b) for s, a, b in pairs)
                )
            case ast.Call(ast.Name(name), [left, right]):
                either = np.minimum if name == "min" else np.maximum
                return self._apply(either, self._number(left), self._number(right))
            case ast.Call(ast.Name(name), [operand]):
                return self._over_time(name, operand)
        return self._look_up(_reference(node))

    def _number(self, node: ast.expr) -> Value:
        return self._apply(lambda values: np.asarray(values, dtype=float), self._of(node))

    def _joined(self, operation: Callable[..., Any], values: Iterable[Value]) -> Value:
        return reduce(lambda a, b: self._apply(operation, a, b), values)

    def _apply(self, operation: Callable[..., Any], *values: Value) -> Value:
        series = [value for value in values if isinstance(value, Series)]
        if not series:
            return np.asarray(operation(*values))
        first, last = max(each.first for each in series), min(each.last for each in series)
        if first > last:
            self.expression.refuse(
                "the spans of years have none in common; put each in mean(), min() or max()"
            )
        return Series(
            first, operation(*(v.during(first, last) if isinstance(v, Series) else v for v in values))
        )

    def _over_time(self, function: str, operand: ast.expr) -> np.ndarray:
        if function == "mean" and (found := self._time_average(operand)) and len(found[1]) == 1:
            return found[0]
        series = self._of(operand)
        if not isinstance(series, Series):
            self.expression.refuse(f"{function}() needs something that changes by year, such as biomass")
        return np.asarray(_OVER_TIME[function](series.values, axis=0))

    def _time_average(self, node: ast.expr) -> tuple[np.ndarray, set[tuple[int, int]]] | None:
        """The average in continuous time, with its spans, if `node` is linear in what has an integral."""
        if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow):
            left, right = self._time_average(node.left), self._time_average(node.right)
            if not left or not right:
                return None
            curved = isinstance(node.op, ast.Div) or (isinstance(node.op, ast.Mult) and left[1])
            if curved and right[1]:
                return None
            return _OPERATIONS[type(node.op)](left[0], right[0]), left[1] | right[1]
        if isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not):
            inner = self._time_average(node.operand)
            return inner and (_OPERATIONS[type(node.op)](inner[0]), inner[1])
        if self.path and (parts := _reference(node)):
            name, labels = _split(parts, self.integrated)
            if name and all(map(_WINDOW.fullmatch, labels)) and len(labels) < 2:
                start, years = self.path.start, self.path.years
                first, last = (
                    self._window(labels[0], start, start + years) if labels else (start, start + years)
                )
                since, until = first - start, min(last + 1 - start, years)  # the last year counts in full
                if since < until:
                    self.used |= {"integrals"} if labels else set()
                    before = self.path.integrals[since][name] if since else 0
                    return (self.path.integrals[until][name] - before) / (until - since), {(since, until)}
        value = self._of(node)
        return None if isinstance(value, Series) else (value.astype(float), set())

    def _look_up(self, parts: list[str]) -> Value:
        name, labels = _split(parts, self.series)
        whole = parts[0] + "".join(f"[{label}]" for label in parts[1:])
        if not name or self.path is None:
            if (found := self.fitted(whole)) is None:
                self.expression.refuse(unknown("quantity", whole, [*self.series, *self.known()]))
            return found
        self.used.add(name)
        yearly, start = self.series[name], self.path.start
        end = start + len(yearly) - 1
        if len(labels) == 1 and labels[0].isdecimal() and start <= int(labels[0]) <= end:
            return yearly[int(labels[0]) - start]
        if labels and (len(labels) > 1 or not _WINDOW.fullmatch(labels[0])):
            if (past := self.fitted(whole)) is None:
                kinds = [each for each in self.series if each.startswith(f"{name}[")]
                others = f", or one of {', '.join(kinds[:12])}" if kinds else ""
                self.expression.refuse(f"there is no {whole}; give a year from {start} to {end}{others}")
            return past
        first, last = self._window(labels[0], start, end) if labels else (start, end)
        return Series(first, np.stack(np.broadcast_arrays(*yearly[first - start : last - start + 1])))

    def _window(self, label: str, start: int, end: int) -> tuple[int, int]:
        since, until = (part.strip() for part in label.split(":"))
        first, last = int(since or start), int(until or end)
        if not start <= first <= last <= end:
            self.expression.refuse(f"the years {label} are not in the forecast; choose from {start} to {end}")
        return first, last


def _split(parts: list[str], names: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The longest of `names` that `parts` begin with, and the labels that are left."""
    if len(parts) > 1 and (labelled := f"{parts[0]}[{parts[1]}]") in names:
        return labelled, parts[2:]
    return (parts[0], parts[1:]) if parts[0] in names else ("", [])
