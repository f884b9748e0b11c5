"""The kernel's four lanes: its own elementary functions, and the chains that share it."""

import threading

import numpy as np
import pytest
from scipy import special, stats

import bayesfish as bf
from bayesfish.engine import diagnostics
from bayesfish.engine.autodiff import sums
from bayesfish.engine.autodiff.native import Function
from bayesfish.engine.autodiff.tape import Op, Tape
from bayesfish.engine.samplers.mode_search import Fenced, other_maxima
from bayesfish.engine.samplers.nuts import Effort
from bayesfish.engine.samplers.walnuts import run_chains

EPSILON = np.finfo(float).eps
SIZES = [0, 5e-324, 1e-310, 1e-200, 1e-17, 0.5, 1, 2, 3, 709.7, 709.8, 745, 746, 1e200, 1.7e308, np.inf]
SPECIAL = np.array([*SIZES, *np.negative(SIZES), np.nan])
EXACT = {
    Op.EXP: (np.exp, np.exp),
    Op.EXPM1: (np.expm1, np.exp),
    Op.LOG: (np.log, np.reciprocal),
    Op.LOG1P: (np.log1p, lambda x: 1 / (1 + x)),
    Op.SQRT: (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    Op.SIGMOID: (lambda x: sigmoid(x), lambda x: sigmoid(x) * sigmoid(-x)),
    Op.SOFTPLUS: (lambda x: np.logaddexp(0, x), lambda x: sigmoid(x)),
}


def sigmoid(x):
    """SciPy's gives zero in place of the smallest numbers."""
    return np.where(x < -40, np.exp(x), special.expit(x))


def function_of(output, size):
    tape = Tape()
    x = [tape.input() for _ in range(size)]
    return Function(tape.program(x, [output(tape, x)]), size, np.zeros(0), np.zeros((0, 0)))


def applied(op, *operands):
    function = function_of(lambda tape, x: tape.record(op, *x), len(operands))
    return function.with_gradient(np.column_stack(operands))


def spread():
    """Numbers of every size and either sign, with more near 0 and 1 and where e^x is finite."""
    rng = np.random.default_rng(1)
    small = np.exp(rng.uniform(-40, 1, 5000))
    sizes = [np.exp(rng.uniform(-744, 709, 5000)), rng.uniform(0, 750, 5000), rng.uniform(0, 3, 5000)]
    sizes = np.concatenate([*sizes, small, 1 + small, 1 - small])
    return np.concatenate([sizes, -sizes])


def assert_within(units, found, exact):
    """So many `units` in the last place; and exactly, where the answer is not finite."""
    finite = np.isfinite(exact)
    np.testing.assert_array_equal(found[~finite], exact[~finite])
    assert np.max(np.abs(found[finite] - exact[finite]) / np.spacing(np.abs(exact[finite])) / units) <= 1


@pytest.mark.parametrize("op", EXACT, ids=lambda op: op.name)
def test_a_function_and_its_slope_are_right_to_the_last_few_bits(op):
    x = np.concatenate([spread(), SPECIAL])
    values, slopes = applied(op, x)
    with np.errstate(all="ignore"):
        value, slope = (exact(x + 0.0) for exact in EXACT[op])  # the kernel adds 0 too, so -0 is 0
    assert_within(4, values, value)
    assert_within(8, slopes[:, 0], slope)


def test_a_power_is_right_to_what_the_rounding_of_its_logarithm_allows():
    rng = np.random.default_rng(1)
    x, y = np.exp(rng.uniform(-20, 20, 5000)), rng.uniform(-8, 8, 5000)
    values, slopes = applied(Op.POW, x, y)
    units = 4 + 4 * np.minimum(np.abs(y * np.log(x)), 50)
    assert_within(units, values, x**y)
    assert_within(units + 4, slopes[:, 0], y * x**y / x)
    assert_within(units + 4, slopes[:, 1], x**y * np.log(x))


def test_powers_of_zero_negative_and_infinite_numbers_are_numpys():
    x, y = (grid.ravel() + 0.0 for grid in np.meshgrid(SPECIAL, SPECIAL))
    with np.errstate(all="ignore"):
        assert_within(204, applied(Op.POW, x, y)[0], x**y)


def test_log_gamma_and_digamma_are_scipys():
    x = np.abs(spread())
    x = x[(x > 1e-300) & (x < 1e300)]
    values, slopes = applied(Op.GAMMALN, x)
    # Each passes through zero as a difference of terms of about 30, whose last bits set the error there.
    np.testing.assert_allclose(values, special.gammaln(x), rtol=8 * EPSILON, atol=120 * EPSILON)
    np.testing.assert_allclose(slopes[:, 0], special.digamma(x), rtol=8 * EPSILON, atol=120 * EPSILON)
    assert (applied(Op.GAMMALN, np.array([0, -1, -np.inf]))[0] == np.inf).all()


@pytest.mark.parametrize("op", list(Op)[1:], ids=lambda op: op.name)
def test_a_points_result_is_the_same_in_any_lane_and_beside_any_others(op):
    rng = np.random.default_rng(1)
    points = rng.choice(np.concatenate([SPECIAL, rng.normal(2, 6, 60)]), (120, 2))
    function = function_of(lambda tape, x: tape.record(op, *x), 2)
    alone = np.vstack([np.column_stack(function.with_gradient(point)) for point in points])
    for count in (0, 2, 3, 4, 5, 7, 64, 120):
        rows = rng.permutation(120)[:count]
        np.testing.assert_array_equal(np.column_stack(function.with_gradient(points[rows])), alone[rows])


def test_a_branch_that_one_lane_does_not_take_puts_no_nan_in_its_slope():
    function = function_of(
        lambda tape, x: tape.record(Op.GATE, tape.record(Op.SQRT, x[0]), tape.record(Op.LESS, 0.0, x[0])), 1
    )
    values, slopes = function.with_gradient(np.array([[4.0], [-1], [0], [1]]))
    assert values.tolist() == [2, 0, 0, 1] and slopes[:, 0].tolist() == [0.25, 0, 0, 0.5]


def normal_chains(count, effort):
    function = function_of(lambda tape, x: -(x[0] * x[0] + (x[1] - 3) * (x[1] - 3) / 4) / 2, 2)
    return run_chains(function, np.ones((count, 2)), np.ones(2), effort, np.random.default_rng(1), "")


@pytest.mark.parametrize("count", [1, 2, 3, 5, 64])
def test_any_number_of_chains_draws_from_the_density(count):
    trace = normal_chains(count, Effort(60, 12_800 // count, halvings=4))
    z = np.moveaxis((trace["point"] - [0, 3]) / [1, 2], 2, 0)
    assert z.shape == (2, count, 12_800 // count) and len(np.unique(z[0].sum(axis=1))) == count
    np.testing.assert_allclose(trace["logp"], -(z**2).sum(axis=0) / 2, atol=1e-12)
    for values, mean, variance in ((z, 0, 1), (z**2, 1, 2)):
        errors = np.sqrt(variance / diagnostics.mixing(values)[0])
        assert (errors < 0.04).all() and (np.abs(values.mean(axis=(1, 2)) - mean) < 4 * errors).all()


def test_before_tuning_a_chain_is_the_same_beside_any_others_and_on_any_cores():
    effort = Effort(0, 50, halvings=4)
    with bf.workers(2):
        nine = normal_chains(9, effort)["point"]
    with bf.workers(1):
        for count in (1, 3, 5):
            assert np.array_equal(normal_chains(count, effort)["point"], nine[:count])


def test_the_kernels_arrays_are_made_before_the_chains_threads_could_race_to_make_them(monkeypatch):
    makers, summed = [], sums.summed
    monkeypatch.setattr(
        sums, "summed", lambda *given: makers.append(threading.current_thread()) or summed(*given)
    )
    normal_chains(8, Effort(0, 2))
    assert makers == [threading.current_thread()]


@pytest.mark.parametrize(
    "change",
    [
        np.round,
        lambda z: (z > 1) * 1.0,
        lambda z: np.maximum(z, 0) * np.sign(z),
        lambda z: np.exp(30 * z),
        lambda z: 1 + np.round(z) + EPSILON * np.round(100 * z),
    ],
    ids=["counts", "events", "signed zeros", "many magnitudes", "nearly tied"],
)
def test_mixing_ranks_draws_as_scipy_does(change):
    draws = change(np.random.default_rng(1).standard_normal((3, 4, 500)))
    split = np.concatenate(np.split(draws, 2, axis=2), axis=1)

    def scores(values):
        ranks = stats.rankdata(values.reshape(3, -1), axis=1).reshape(values.shape)
        return special.ndtri((ranks - 3 / 8) / (2000 + 1 / 4))

    bulk, tail = scores(split), scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    ess, r_hat = diagnostics.mixing(draws)
    np.testing.assert_allclose(ess, diagnostics._effective_size(bulk), rtol=1e-10)
    np.testing.assert_allclose(r_hat, np.fmax(diagnostics._r_hat(bulk), diagnostics._r_hat(tail)), rtol=1e-10)


def test_the_peak_search_finds_no_peak_down_the_funnel_of_an_errors_sd():
    """Made-up data: 40 standard normal states, each seen with an error whose log SD is normal about -1."""
    rng, n = np.random.default_rng(1), 40
    seen, grid = rng.normal(0, np.sqrt(1.25), n), np.linspace(-12, 3, 3001)
    variances = 1 + np.exp(2 * grid)
    weights = special.softmax(-((grid + 1) ** 2 + n * np.log(variances) + seen @ seen / variances) / 2)
    assert np.count_nonzero(np.diff(np.sign(np.diff(np.log(weights))))) == 1  # the true posterior's one peak
    mean = float(weights @ grid)
    sd = float(np.sqrt(weights @ (grid - mean) ** 2))

    def density(tape, x):
        log_sd = x[0] * sd + mean
        errors = tape.total((state - y) * (state - y) for state, y in zip(x[1:], seen.tolist(), strict=True))
        squares = tape.total(state * state for state in x[1:]) + errors * tape.exp(log_sd * -2)
        return -((log_sd + 1) * (log_sd + 1) + squares) / 2 - log_sd * n

    log_sd = rng.choice(grid, (4, 1), p=weights)
    share = 1 / (1 + np.exp(2 * log_sd))
    draws = np.hstack([(log_sd - mean) / sd, seen * share + np.sqrt(1 - share) * rng.standard_normal((4, n))])
    function, starts = function_of(density, 1 + n), rng.standard_normal((48, 1 + n)) * [3, *[1] * n]
    assert len(other_maxima(function, draws, starts, 24))
    assert not len(other_maxima(Fenced.about(function, draws, np.eye(1, 1 + n)), draws, starts, 24))
