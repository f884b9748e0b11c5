"""Native code for a sparse Cholesky factor L, and for a density in the coordinates that it whitens.

It is compiled and kept as `autodiff.kernel` is, and likewise takes four points at a time. Arrays are passed
as their addresses. A matrix is stored as `Pattern` says, and a factor's diagonal holds 1 / L[i, i].
"""

from typing import Any

import numba
from numba import types

from bayesfish.engine.autodiff.functions import log
from bayesfish.engine.autodiff.lanes import (
    Lanes,
    absolute,
    call,
    gather,
    lane,
    lanes_at,
    minus,
    native,
    reals,
    repeat,
    rows_from,
    scatter,
    sqrt,
    wholes,
)

FACTOR, SOLVE, UNWHITEN, INVERT = range(4)

type Layout = tuple[int, Any, Any, Any, Any, Any]
"""The number of rows, `Pattern.layout`, and room for two columns."""


@native
def _layout(n: int, address: int, memory: int) -> Layout:
    rows, firsts, lasts = wholes(address), wholes(address + 8 * n), wholes(address + 16 * n)
    return n, rows, firsts, lasts, lanes_at(memory), lanes_at(memory + 32 * n)


@native
def _dot(x: Any, at_x: int, y: Any, at_y: int, count: int) -> Lanes:
    odd, even = x[at_x + count - 1] * y[at_y + count - 1] if count & 1 else repeat(0), repeat(0)
    for k in range(0, count - 1, 2):  # two sums, so that each addition need not wait for the last
        odd, even = odd + x[at_x + k] * y[at_y + k], even + x[at_x + k + 1] * y[at_y + k + 1]
    return odd + even


@native
def _factor(layout: Layout, matrix: Any) -> None:
    """In place. A negative pivot gives a negative L[j, j], which is still a change of variables."""
    n, rows, firsts, lasts, _, _ = layout
    for j in range(n):
        own = rows[j] + firsts[j]
        pivot = matrix[rows[j] + j] - _dot(matrix, own, matrix, own, j - firsts[j])
        inverse = matrix[rows[j] + j] = sqrt(absolute(pivot)) / pivot
        for i in range(j + 1, lasts[j] + 1):
            shared = _dot(matrix, rows[i] + firsts[i], matrix, rows[j] + firsts[i], j - firsts[i])
            matrix[rows[i] + j] = (matrix[rows[i] + j] - shared) * inverse


@native
def _unfactor(layout: Layout, factor: Any, slopes: Any) -> None:
    """Turn slopes in L's entries into slopes in the matrix's (Smith 1995, J. Comput. Graph. Stat. 4:134)."""
    n, rows, _, lasts, column, product = layout
    for j in range(n - 1, -1, -1):
        for i in range(j + 1, lasts[j] + 1):
            row, own = rows[i], factor[rows[i] + j]
            column[i], along = own, 2 * slopes[row + i] * own
            for k in range(j + 1, i):
                later = slopes[row + k]
                product[k] += later * own
                along += later * column[k]
            product[i] = along
        inverse, by_pivot = factor[rows[j] + j], slopes[rows[j] + j]
        for i in range(j + 1, lasts[j] + 1):
            slope = slopes[rows[i] + j] = (slopes[rows[i] + j] - product[i]) * inverse
            by_pivot -= slope * column[i]
        slopes[rows[j] + j] = by_pivot * absolute(inverse) * 0.5


@native
def _forward(layout: Layout, factor: Any, vector: Any) -> None:
    """Multiply by the inverse of L."""
    n, rows, firsts, _, _, _ = layout
    for i in range(n):
        known = _dot(factor, rows[i] + firsts[i], vector, firsts[i], i - firsts[i])
        vector[i] = (vector[i] - known) * factor[rows[i] + i]


@native
def _backward(layout: Layout, factor: Any, vector: Any) -> None:
    """Multiply by the inverse of L's transpose."""
    n, rows, firsts, _, _, _ = layout
    for i in range(n - 1, -1, -1):
        row = rows[i]
        own = vector[i] = vector[i] * factor[row + i]
        for k in range(i - 1, firsts[i] - 1, -1):
            vector[k] -= factor[row + k] * own


def _algebra(task: int, given: Any, vectors: Any, job: Any) -> int:
    """For `cholesky.Factor`, whose one matrix is put in every lane."""
    count, memory, n, stored = job[0], job[2], job[3], job[4]
    layout, matrix = _layout(n, job[5], memory), lanes_at(memory + 64 * n)
    second = lanes_at(memory + 32 * (2 * n + stored))
    for k in range(stored):
        matrix[k] = repeat(given[k])
    if task == FACTOR:
        _factor(layout, matrix)
        for k in range(stored):
            given[k] = lane(matrix[k], 0)
    elif task == INVERT:
        for k in range(stored):
            second[k] = repeat(vectors[k])
        _unfactor(layout, matrix, second)
        for k in range(stored):
            vectors[k] = lane(second[k], 0)
    else:
        for first in range(0, count, 4):
            rows = rows_from(first, count, n)
            for i in range(n):
                second[i] = gather(vectors, rows, i)
            if task == SOLVE:
                _forward(layout, matrix, second)
            _backward(layout, matrix, second)
            for i in range(n):
                scatter(vectors, rows, i, second[i])
    return 0


@native
def _stage(job: Any, number: int, count: int, size: int, points: int, gradients: int, results: int) -> None:
    """Run one of the three programs on `count` points."""
    wholes(job[12 + 2 * number])[0] = count
    call(job[11 + 2 * number], size, points, gradients, results, job[12 + 2 * number])


@native
def _four(count: int, size: int, point: int, gradient: int, result: int, job: Any) -> None:
    wants_gradient, memory, n, width, stored = job[1], job[2], job[3], job[4], job[5]
    layout, starts, places, amounts = (
        _layout(n, job[6], memory),
        wholes(job[7]),
        wholes(job[8]),
        reals(job[9]),
    )
    reference, p, rows, firsts = reals(job[10]), size - n, layout[1], layout[2]
    # The matrix is followed by the vector g, and so are the slopes in them.
    at_factor = memory + 64 * n
    at_slopes = at_factor + 32 * (stored + n)
    at_move = at_slopes + 32 * (stored + n)
    factor, shift = lanes_at(at_factor), lanes_at(at_factor + 32 * stored)
    slopes, by_shift = lanes_at(at_slopes), lanes_at(at_slopes + 32 * stored)
    move, by_u = lanes_at(at_move), lanes_at(at_move + 32 * n)
    # What goes to and from the programs is in rows, one for each point.
    at_centred = at_move + 64 * n
    at_weights = at_centred + 32 * size
    at_pulls = at_weights + 32 * (p + width)
    centred, weights = reals(at_centred if wants_gradient else result), reals(at_weights)
    whole, of_z, single = rows_from(0, count, size), rows_from(0, count, p), rows_from(0, count, 1)
    of_weights, of_pulls = rows_from(0, count, width), rows_from(0, count, p + width)

    for j in range(p):
        scatter(reals(at_pulls), of_z, j, gather(reals(point), whole, j))
        scatter(centred, whole, j, gather(reals(point), whole, j))
    _stage(job, 0, count, p, at_pulls, 0, at_weights)
    for k in range(stored + n):
        factor[k] = repeat(0)
    for m in range(width):
        weight = gather(weights, of_weights, m)
        for k in range(starts[m], starts[m + 1]):
            factor[places[k]] += amounts[k] * weight
    _factor(layout, factor)
    _forward(layout, factor, shift)
    for i in range(n):
        move[i] = shift[i] + gather(reals(point), whole, p + i)
    _backward(layout, factor, move)
    for i in range(n):
        scatter(centred, whole, p + i, move[i] + reference[i])
    if not wants_gradient:
        return

    _stage(job, 1, count, size, at_centred, gradient, result)
    for i in range(n):
        by_u[i] = gather(reals(gradient), whole, p + i)
    _forward(layout, factor, by_u)
    for i in range(n):
        by_shift[i] = by_u[i]
        scatter(reals(gradient), whole, p + i, by_u[i])
    _backward(layout, factor, by_shift)
    height = gather(reals(result), single, 0)
    for i in range(n):
        row, moved, shifted = rows[i], minus(move[i]), by_shift[i]
        for j in range(firsts[i], i + 1):
            slopes[row + j] = moved * by_u[j] - shifted * shift[j]
        slopes[row + i] -= factor[row + i]
        height += log(absolute(factor[row + i]))
    scatter(reals(result), single, 0, height)
    _unfactor(layout, factor, slopes)
    for j in range(p):
        scatter(weights, of_pulls, j, gather(reals(point), whole, j))
    for m in range(width):  # the weights are spent, so their places now gather the slopes in them
        slope = repeat(0)
        for k in range(starts[m], starts[m + 1]):
            slope += amounts[k] * slopes[places[k]]
        scatter(weights, of_pulls, p + m, slope)
    _stage(job, 2, count, p + width, at_weights, at_pulls, at_pulls + 32 * (p + width))
    for j in range(p):
        slope = gather(reals(gradient), whole, j) + gather(reals(at_pulls), of_pulls, j)
        scatter(reals(gradient), whole, j, slope)


def _whitened(size: int, point: int, gradient: int, result: int, job: Any) -> int:
    """As `autodiff.kernel`, for `whitened.Whitened`, which has the equations and describes `job`.

    Without a gradient, the result is z and the states.
    """
    points, outputs = job[0], 1 if job[1] else size
    for first in range(0, points, 4):
        count, past = points - first if points - first < 4 else 4, 8 * first * size
        _four(count, size, point + past, gradient + past, result + 8 * first * outputs, job)
    return 0


def compiled() -> list[Any]:
    """The two C functions, freshly compiled."""
    whole, job, array = types.int64, types.CPointer(types.int64), types.CPointer(types.float64)
    return [
        numba.cfunc(whole(whole, array, array, job), error_model="numpy", _nrt=False)(_algebra),
        numba.cfunc(whole(*[whole] * 4, job), error_model="numpy", _nrt=False)(_whitened),
    ]
