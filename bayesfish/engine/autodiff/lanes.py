"""Four numbers as one, for Numba: the same quantity at four points, each in a lane of a vector register.

A processor adds or multiplies all four in the time of one. The usual operators work on them, and mix them
with plain numbers. A comparison gives a mask for `where`, which takes the place of `if`.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

type Lanes = Any

_inlined = partial(
    numba.njit,
    error_model="numpy",
    forceinline=True,
    _nrt=False,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)
native = _inlined(fastmath=False)
in_any_order = _inlined(fastmath={"contract", "reassoc"})


class _Vector(types.Type):
    def __init__(self, element: ir.Type) -> None:
        super().__init__(f"four of {element}")
        self.layout = ir.VectorType(element, 4)


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.layout))
_LANES, _MASK, _BITS = _Vector(ir.DoubleType()), _Vector(ir.IntType(1)), ir.VectorType(ir.IntType(64), 4)


def pointer_of(kind: Any) -> Any:
    """A native function that takes an address as a pointer, or as a record, of this `kind`."""

    @intrinsic
    def pointer(context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(kind))

        return kind(address), generate

    return pointer


reals, wholes = pointer_of(types.CPointer(types.float64)), pointer_of(types.CPointer(types.int64))
lanes_at = pointer_of(types.CPointer(_LANES))  # the address must be a multiple of 32


def _joined(builder: Any, numbers: Any) -> Any:
    lanes = _LANES.layout(None)
    for lane, number in enumerate(numbers):
        lanes = builder.insert_element(lanes, number, ir.IntType(32)(lane))
    return lanes


def _lowered(build: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's form of `build`, which is given a plain number as four of it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value
            if isinstance(kind, _Vector)
            else _joined(builder, [context.cast(builder, value, kind, types.float64)] * 4)
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return build(builder, *vectors)

    return generate


def _define(function: Any, result: _Vector, build: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda x, y: result if _Vector in (type(x), type(y)) else None)
    for kinds in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        lower_builtin(function, *kinds)(_lowered(build))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in getattr(operator, _name), getattr(operator, f"i{_name}"):
        # With this flag a b + c may be one instruction.
        _define(_function, _LANES, partial(getattr(ir.IRBuilder, _instruction), flags=["contract"]))
_define(operator.lt, _MASK, lambda builder, x, y: builder.fcmp_ordered("<", x, y))
_define(operator.le, _MASK, lambda builder, x, y: builder.fcmp_ordered("<=", x, y))
_define(operator.eq, _MASK, lambda builder, x, y: builder.fcmp_ordered("==", x, y))
_define(operator.ne, _MASK, lambda builder, x, y: builder.fcmp_unordered("!=", x, y))
_define(operator.and_, _MASK, ir.IRBuilder.and_)
_define(operator.or_, _MASK, ir.IRBuilder.or_)


def _unary(result: Any, build: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, x: (result(x), _lowered(build)))


def _llvm(name: str, builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(x.type, [x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v4f64"), [x])


def _two_to(builder: Any, k: Any) -> Any:
    biased = builder.fadd(k, _LANES.layout([2.0**52 + 1023] * 4))  # whose last bits are then k + 1023
    return builder.bitcast(builder.shl(builder.bitcast(biased, _BITS), _BITS([52] * 4)), k.type)


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _BITS), _BITS([52] * 4))
    whole = builder.trunc(biased, ir.VectorType(ir.IntType(32), 4))
    return builder.fsub(builder.sitofp(whole, x.type), _LANES.layout([1023.0] * 4))


def _every(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("==", builder.bitcast(mask, ir.IntType(4)), ir.IntType(4)(15))


repeat = _unary(_LANES, lambda builder, x: x)
minus = _unary(_LANES, ir.IRBuilder.fneg)
absolute, sqrt = _unary(_LANES, partial(_llvm, "fabs")), _unary(_LANES, partial(_llvm, "sqrt"))
two_to = _unary(_LANES, _two_to)  # of a whole number from -1022 to 1023
exponent = _unary(_LANES, _exponent)  # log2 of a positive number, rounded down
every = _unary(types.boolean, _every)


@intrinsic
def where(context: Any, mask: Any, x: Any, y: Any) -> Any:
    return _LANES(mask, x, y), _lowered(ir.IRBuilder.select)


@intrinsic
def lane(context: Any, lanes: Any, number: Any) -> Any:
    return types.float64(lanes, types.int64), lambda _, builder, __, given: builder.extract_element(*given)


@intrinsic
def with_lane(context: Any, lanes: Any, value: Any, number: Any) -> Any:
    kind = _LANES(lanes, types.float64, types.int64)
    return kind, lambda _, builder, __, given: builder.insert_element(*given)


@native
def rows_from(first: int, count: int, width: int) -> tuple[int, int, int, int]:
    """Where four rows begin in an array of `count` rows. Its last row stands in for any beyond."""
    last = (count - 1) * width
    a, b, c, d = first * width, (first + 1) * width, (first + 2) * width, (first + 3) * width
    return a, (b if b < last else last), (c if c < last else last), (d if d < last else last)


@native
def gather(array: Any, rows: tuple[int, int, int, int], column: int) -> Lanes:
    lanes = with_lane(repeat(array[rows[0] + column]), array[rows[1] + column], 1)
    return with_lane(with_lane(lanes, array[rows[2] + column], 2), array[rows[3] + column], 3)


@native
def scatter(array: Any, rows: tuple[int, int, int, int], column: int, lanes: Lanes) -> None:
    array[rows[0] + column], array[rows[1] + column] = lane(lanes, 0), lane(lanes, 1)
    array[rows[2] + column], array[rows[3] + column] = lane(lanes, 2), lane(lanes, 3)


@intrinsic
def call(context: Any, function: Any, size: Any, point: Any, gradient: Any, result: Any, job: Any) -> Any:
    """Call a kernel. Every argument but `size` is an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 5)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(*[types.int64] * 6), generate
