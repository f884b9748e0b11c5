"""The tape's operations on lanes, each with its derivatives in x and y.

The C library takes one number at a time, so the common functions are summed here from their series, to within
a few units in the last place (Cody and Waite 1980, Software Manual for the Elementary Functions).
"""

import math

from bayesfish.engine.autodiff.lanes import (
    Lanes,
    absolute,
    every,
    exponent,
    lane,
    minus,
    native,
    repeat,
    sqrt,
    two_to,
    where,
    with_lane,
)
from bayesfish.engine.autodiff.tape import Op

ADD, MUL, DIV, EXP, LOG, SQRT, MAX, POW, LOG1P, EXPM1 = range(Op.ADD, Op.SIGMOID)  # plain integers, for Numba
SIGMOID, SOFTPLUS, ERFC, ERFCX, GAMMALN, FLOOR, LESS, EQUAL = range(Op.SIGMOID, Op.GATE)

_LN2, _REST_OF_LN2 = 0.6931471803691238, 1.9082149292705877e-10  # the first ends in zero bits
_ROUNDER = 1.5 * 2**52  # adding and subtracting it leaves the nearest whole number
_FAR = 2.0**100  # by which the smallest and largest numbers are brought within the range of `two_to`


@native
def exp_and_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    """With x = k log 2 + r, and |r| under 0.35, e^x is 2^k times Taylor's series in r."""
    x = where(x < -746, -746, where(710 < x, 710, x))  # noqa: SIM300
    k = (x * (1 / _LN2) + _ROUNDER) - _ROUNDER
    r = (x - k * _LN2) - k * _REST_OF_LN2
    r2 = r * r
    r4 = r2 * r2
    # In groups, so that few multiplications wait for one another.
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    series = r + r2 * (low + r4 * (middle + r4 * high))
    scale = two_to(k + where(x < 0, 100, -100))
    power = (scale + scale * series) * where(x < 0, 1 / _FAR, _FAR)
    return power, where(k == 0, series, power - 1)


@native
def log(x: Lanes) -> Lanes:
    """With x = 2^k m, and m within sqrt(2) of 1, log m is 2 (s + s^3 / 3 + ...), where s = (m-1) / (m+1)."""
    near = x * where(x < 1, _FAR, 1 / _FAR)
    k = exponent(near * math.sqrt(2))
    m = near * two_to(minus(k))
    k += where(x < 1, -100, 100)
    s = (m - 1) / (m + 1)
    t = s * s
    t2 = t * t
    t4 = t2 * t2
    low = (2 / 3 + t * (2 / 5)) + t2 * (2 / 7 + t * (2 / 9))
    middle = (2 / 11 + t * (2 / 13)) + t2 * (2 / 15 + t * (2 / 17))
    rest = k * _REST_OF_LN2 + s * t * (low + t4 * (middle + t4 * (2 / 19 + t * (2 / 21))))
    odd = where(x == 0, -math.inf, where(x < 0, math.nan, x))
    return where((0 < x) & (x < math.inf), (rest + 2 * s) + k * _LN2, odd)  # noqa: SIM300


@native
def _log1p(x: Lanes) -> Lanes:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return log(rounded) + where(lost == lost, lost, 0)


@native
def _gammaln(given: Lanes) -> tuple[Lanes, Lanes]:
    """Log gamma and digamma, by Stirling's series."""
    positive = 0 < given  # noqa: SIM300
    x, product, slope = where(positive, given, 12), repeat(1), repeat(0)
    while not every(12 <= x):  # noqa: SIM300
        low = x < 12
        product, slope, x = product * where(low, x, 1), slope - where(low, 1 / x, 0), x + where(low, 1, 0)
    inverse, ln = 1 / x, log(x)
    w = inverse * inverse
    series = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * (1 / 1188))))) * inverse
    value = (x - 0.5) * ln - x + 0.9189385332046727 + series - log(product)
    slope += ln - 0.5 * inverse - w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132)))))
    return where(positive, value, math.inf), where(positive, slope, 0)


@native
def _of_one(op: int, x: float, y: float) -> tuple[float, float, float]:
    if op == POW:
        value = math.pow(x, y)
        if x == 0:
            return value, y * math.pow(x, y - 1), 0.0
        return value, y * value / x, value * math.log(abs(x))
    if op == ERFC:
        return math.erfc(x), -1.1283791670955126 * math.exp(-x * x), 0.0
    if op == ERFCX:
        if x < 25:
            value = math.exp(x * x) * math.erfc(x)
            return value, 2 * x * value - 1.1283791670955126, 0.0
        w = 0.5 / (x * x)
        tail = w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w * (1 - 9 * w))))
        return 0.5641895835477563 / x * (1 - tail), -1.1283791670955126 * tail, 0.0
    return (float(math.floor(x)) if abs(x) < 1e15 else x), 0.0, 0.0


@native
def _lane_by_lane(op: int, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    value, by_x, by_y, one = x, x, x, (0.0, 0.0, 0.0)
    for n in range(4):
        if not n or lane(x, n) != lane(x, n - 1) or lane(y, n) != lane(y, n - 1):
            one = _of_one(op, lane(x, n), lane(y, n))
        value = with_lane(value, one[0], n)
        by_x, by_y = with_lane(by_x, one[1], n), with_lane(by_y, one[2], n)
    return value, by_x, by_y


@native
def _power(x: Lanes, y: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    ln = log(x)
    value, usual = exp_and_expm1(y * ln)[0], absolute(y * ln) < 50
    by_x, by_y = y * value / x, value * ln
    if every(usual):
        return value, by_x, by_y
    others = _lane_by_lane(POW, x, y)
    return where(usual, value, others[0]), where(usual, by_x, others[1]), where(usual, by_y, others[2])


@native
def arithmetic(op: int, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """One of the commonest operations, which are those up to `DIV`."""
    if op == MUL:
        return x * y, y, x
    if op == ADD:
        return x + y, repeat(1), repeat(1)
    inverse = 1 / y
    return x * inverse, inverse, minus(x) * inverse * inverse


@native
def other(op: int, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Any of the rest."""
    zero = repeat(0)
    if op == EXP or op == EXPM1:  # noqa: SIM109
        power, less_one = exp_and_expm1(x)
        return (power if op == EXP else less_one), power, zero
    if op == LOG:
        return log(x), 1 / x, zero
    if op == SQRT:
        value = sqrt(x)
        return value, 0.5 / value, zero
    if op == MAX:
        first = (y <= x) | (x != x)
        return where(first, x, y), where(first, 1, 0), where(first, 0, 1)
    if op == POW:
        return _power(x, y)
    if op == LOG1P:
        return _log1p(x), 1 / (1 + x), zero
    if op == SIGMOID or op == SOFTPLUS:  # noqa: SIM109
        small = exp_and_expm1(minus(absolute(x)))[0]
        large = 1 / (1 + small)
        sigmoid = where(x <= 0, small * large, large)
        if op == SIGMOID:
            return sigmoid, small * large * large, zero
        return where(x <= 0, 0, x) + _log1p(small), sigmoid, zero
    if op == GAMMALN:
        value, slope = _gammaln(x)
        return value, slope, zero
    if op <= FLOOR:
        return _lane_by_lane(op, x, y)
    if op == LESS:
        return where(x < y, 1, 0), zero, zero
    if op == EQUAL:
        return where(x == y, 1, 0), zero, zero
    return where(y != 0, x, 0), where(y != 0, 1, 0), zero
