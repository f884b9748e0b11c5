"""Native code that runs any program, and its gradient by the reverse sweep, at four points at a time.

Numba compiles it once per machine. It calls nothing but the C library, so its object code loads without
Numba. A point's result is the same in any lane, and beside any other points.
"""

from typing import Any

import numba
from numba import types

from bayesfish.engine.autodiff.functions import DIV, arithmetic, other
from bayesfish.engine.autodiff.lanes import (
    Lanes,
    every,
    gather,
    lanes_at,
    native,
    pointer_of,
    reals,
    repeat,
    rows_from,
    scatter,
    where,
)
from bayesfish.engine.autodiff.sums import SUM

_slots = pointer_of(types.CPointer(types.uint32))


@native
def _forward(work: Any, first: int, steps: int, program: Any) -> None:
    """Fill in each step's value, and after all the values each step's two derivatives."""
    codes, constants, slots, scales = program
    for step in range(steps):
        op, i, j = codes[3 * step], codes[3 * step + 1], codes[3 * step + 2]
        if op == SUM:
            value = repeat(constants[4 * step])
            while i + 3 < j:  # four at a time, so that fewer additions wait for one another
                some = work[slots[i]] * scales[i] + work[slots[i + 1]] * scales[i + 1]
                value += some + work[slots[i + 2]] * scales[i + 2] + work[slots[i + 3]] * scales[i + 3]
                i += 4
            for k in range(i, j):
                value += work[slots[k]] * scales[k]
        else:
            a, c = constants[4 * step], constants[4 * step + 2]
            x, y = work[i] * a + constants[4 * step + 1], work[j] * c + constants[4 * step + 3]
            value, by_x, by_y = arithmetic(op, x, y) if op <= DIV else other(op, x, y)
            work[first + steps + 2 * step], work[first + steps + 2 * step + 1] = by_x * a, by_y * c
        work[first + step] = value


@native
def _reverse(work: Any, first: int, steps: int, program: Any) -> None:
    """Pass the derivative with respect to each slot on to the slots that it was made from."""
    codes, _, slots, scales = program
    for step in range(steps - 1, -1, -1):
        weight, i, j = work[first + step], codes[3 * step + 1], codes[3 * step + 2]
        if codes[3 * step] == SUM:
            for k in range(i, j):
                work[slots[k]] += weight * scales[k]
            continue
        idle = weight == 0  # a branch that was not taken may hold NaN
        work[i] += weight * where(idle, 0, work[first + steps + 2 * step])
        if j:
            work[j] += weight * where(idle, 0, work[first + steps + 2 * step + 1])


@native
def _along(row: Any, work: Any, mapped: int) -> Lanes:
    """The derivative along a row of the matrix."""
    odd, even = row[mapped - 1] * work[mapped] if mapped & 1 else repeat(0), repeat(0)
    for i in range(0, mapped - 1, 2):
        odd, even = odd + row[i] * work[1 + i], even + row[i + 1] * work[2 + i]
    return odd + even


def _run(size: int, point: Any, gradient: Any, result: Any, job: Any) -> int:
    """nutpie's callback, extended to many points and outputs. `native.Function` describes `job`."""
    points, wants_gradient, work, mixed, mapped = job[0], job[1], lanes_at(job[2]), job[3], job[4]
    first, steps, outputs = 1 + job[5], job[6], job[7]
    program = _slots(job[8]), reals(job[9]), _slots(job[10]), reals(job[11])
    output_slots, output_constants = _slots(job[12]), reals(job[13])
    offset, matrix, status = reals(job[14]), job[15], 0
    for n in range(0, points, 4):
        rows, results = rows_from(n, points, size), rows_from(n, points, outputs)
        work[0] = repeat(0)
        for i in range(mapped):
            work[1 + i] = repeat(offset[i])
        for j in range(mixed):
            x, row = gather(point, rows, j), reals(matrix + 8 * j * mapped)
            for i in range(mapped):
                work[1 + i] += row[i] * x
        for j in range(mixed, size):
            work[1 + mapped + j - mixed] = gather(point, rows, j)
        _forward(work, first, steps, program)
        for i in range(outputs):
            value = work[output_slots[i]] * output_constants[2 * i] + output_constants[2 * i + 1]
            scatter(result, results, i, value)
        if not wants_gradient:
            continue
        for i in range(first + steps):  # the values are spent, so their slots now gather the derivatives
            work[i] = repeat(0)
        work[output_slots[0]] = repeat(output_constants[0])
        _reverse(work, first, steps, program)
        check = gather(result, results, 0)
        for j in range(size):
            row = reals(matrix + 8 * j * mapped)
            slope = _along(row, work, mapped) if j < mixed else work[1 + mapped + j - mixed]
            scatter(gradient, rows, j, slope)
            check += slope
        if not every(check - check == 0):
            status = 3  # not finite: nutpie counts a divergence
    return status


def _copy(size: int, expanded: int, point: Any, result: Any, job: Any) -> int:
    """nutpie's callback for what to store of a draw."""
    for i in range(size):
        result[i] = point[i]
    return 0


def compiled() -> list[Any]:
    """The two C functions, freshly compiled."""
    whole, job, array = types.int64, types.CPointer(types.int64), types.CPointer(types.float64)
    return [
        numba.cfunc(whole(whole, array, array, array, job), error_model="numpy", _nrt=False)(_run),
        numba.cfunc(whole(whole, whole, array, array, job), error_model="numpy", _nrt=False)(_copy),
    ]
