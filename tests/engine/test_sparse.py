"""Models with many latent states, against the Kalman filter and a normal hierarchical model. Simulated."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, special, stats

import bayesfish as bf
from bayesfish.engine.density import Density
from bayesfish.engine.samplers import schedule
from bayesfish.engine.sparse.centred import Centred
from bayesfish.engine.sparse.cholesky import Factor
from bayesfish.engine.sparse.marginal import Marginal
from bayesfish.engine.sparse.pattern import Pattern, narrowest_order
from bayesfish.engine.sparse.route import SparseRoute, route_for
from bayesfish.engine.sparse.squares import Squares
from bayesfish.engine.sparse.whitened import Whitened
from bayesfish.extending import Parameter, Role, lognormal, normal

SIZES = np.array([2] * 116 + [200] * 4)
LAKE = np.repeat(np.arange(len(SIZES)), SIZES)


class Lakes(bf.Model):
    family: ClassVar[str] = "lakes"

    def roles(self):
        return (Role("y", "what is seen", kind="number"),)

    def parameters(self, table):
        return [
            Parameter("mu", normal(0, 1), "mean", lower=-np.inf),
            Parameter("tau", lognormal(0.05, 1.5), "SD among lakes"),
        ]

    def generate(self, graph, table):
        import pymc as pm

        means = graph["mu"] + graph["tau"] * graph.deviations("z", lake=range(len(SIZES)))
        graph.observe("y", pm.Normal, mu=means[LAKE], sigma=1.0)


class Counts(Lakes):
    """A walk that is given directly, with a flat start, and seen through counts."""

    family: ClassVar[str] = "counts"

    def generate(self, graph, table):
        import pymc as pm

        x = pm.Flat("x", shape=len(table["y"]))
        pm.Potential("steps", pm.logp(pm.Normal.dist(0, graph["tau"]), x[1:] - x[:-1]))
        graph.observe("y", pm.Poisson, mu=np.exp(graph["mu"] + x) + 1)


@pytest.fixture(scope="module")
def years():
    rng, level, seen = np.random.default_rng(3), 0, []
    for _ in range(150):
        level = 0.8 * level + 0.2 + 0.4 * rng.normal()
        seen.append(level + 0.3 * rng.normal() if rng.random() < 0.8 else np.nan)
    return pd.DataFrame({"time": np.arange(1870, 2020), "level": seen})


@pytest.fixture(scope="module")
def likeliest(walk, years):
    return bf.fit(walk(), years, method="ml", draws=100)


@pytest.fixture(scope="module")
def density(likeliest):
    return Density(likeliest.model.graph(likeliest.table, likeliest.priors))


def near(density, free):
    points = np.random.default_rng(0).normal(0, 0.1, (50, density.size))
    points[:, : len(free)] += free
    return density.sample_at(points, density.plain)


def test_the_factor_is_lapacks_in_any_order():
    rng = np.random.default_rng(0)
    shuffled = rng.permutation(40)
    root = np.tril(np.triu(rng.normal(size=(40, 40)), -2)) + 4 * np.eye(40)
    matrix = (root @ root.T)[shuffled][:, shuffled]
    order = narrowest_order(np.array(np.nonzero(matrix)))
    matrix = matrix[order][:, order]
    pattern, inverse = Pattern(*np.nonzero(matrix)), np.linalg.inv(matrix)
    factor = Factor(pattern, pattern.from_products(pattern.nudges @ matrix))
    assert len(pattern.nudges) == 5 and pattern.work <= 2 * 40
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert factor.solve(np.eye(40)) == pytest.approx(inverse)
    assert factor.root().T @ factor.root() == pytest.approx(inverse)
    selected = factor.selected_inverse()[pattern.places(pattern.rows, pattern.columns)]
    assert selected == pytest.approx(inverse[pattern.rows, pattern.columns])
    assert not Factor(pattern, pattern.from_products(pattern.nudges @ (matrix - 16 * np.eye(40)))).is_positive


def test_the_likelihood_and_its_gradient_are_the_kalman_filters(density, years, kalman):
    centred = Centred(density, density.log_likelihood(), near(density, [0.2, -1, -1]))
    marginal = Marginal(centred.joint(np.zeros(3), np.eye(3)), centred.pattern)

    def exact(z):
        return kalman(years["level"], z[0], *np.exp(z[1:])).sum()

    assert len(centred.pattern.nudges) == 3
    for z in np.random.default_rng(1).normal([0.2, -1, -1.5], 0.4, (3, 3)):
        value, gradient = marginal(z)
        assert value == pytest.approx(exact(z), abs=1e-6)
        assert gradient == pytest.approx(optimize.approx_fprime(z, exact), abs=1e-3)


def test_the_maximum_is_the_kalman_filters(likeliest, years, kalman):
    best = optimize.minimize(lambda z: -kalman(years["level"], z[0], *np.exp(z[1:])).sum(), [0, -1, -1])
    assert likeliest.status == "ok"
    assert likeliest.settings["log_likelihood"] == pytest.approx(-best.fun, abs=1e-5)


def test_a_linear_models_states_are_exactly_white_whatever_its_sds(density, years, kalman):
    rough = near(density, [0.2, -1, -1])
    squares = Squares(Centred(density, density.log_likelihood(), rough), rough.free[0])
    whitened = Whitened(squares, rough)
    for point in np.random.default_rng(2).normal(0, 1, (3, density.size)) * np.r_[3, 20, 20, np.ones(150)]:
        free = whitened.plain(point)[0, :3]
        exact = kalman(years["level"], free[0], *np.exp(free[1:])).sum() + stats.norm.logpdf(point[3:]).sum()
        assert whitened.with_gradient(point)[0] == pytest.approx(exact, abs=1e-4)


def test_with_counts_the_gradients_are_those_of_the_values():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"y": rng.poisson(np.exp(2 + np.cumsum(rng.normal(0, 0.1, 110))) + 1)})
    fit = bf.fit(Counts(priors={"mu": "Normal(2, 0.1)"}), data, draws=100)
    density = Density(fit.model.graph(fit.table, fit.priors))
    route = route_for(density, density.log_posterior(), None, rng)
    assert isinstance(route, SparseRoute)
    whitened = Whitened(Squares(route.centred, route.rough.free[0]), route.rough)
    marginal = Marginal(route.centred.joint(route.rough.free[0], np.eye(2)), route.centred.pattern)
    for function, point in (whitened.with_gradient, rng.normal(size=112)), (marginal, np.array([0.1, 0.2])):
        steps = 1e-3 * np.eye(len(point))
        slopes = [np.ravel(function(point + step)[0] - function(point - step)[0])[0] / 2e-3 for step in steps]
        assert np.ravel(function(point)[1]) == pytest.approx(slopes, abs=2e-3)


def test_groups_of_2_and_200_with_no_spread_among_them_have_quadratures_posterior():
    y = np.random.default_rng(5).normal(0.3, 1, len(LAKE))
    fit = bf.fit(Lakes(), pd.DataFrame({"y": y}))
    mu, log_tau = np.meshgrid(np.linspace(0, 0.6, 121), np.linspace(-11, 1, 121))
    means, variance = np.bincount(LAKE, y) / SIZES, np.exp(2 * log_tau)[..., None] + 1 / SIZES
    prior = stats.norm.logpdf(mu) + stats.norm.logpdf(log_tau, np.log(0.05), 1.5)
    weights = special.softmax(prior + stats.norm.logpdf(means, mu[..., None], np.sqrt(variance)).sum(axis=2))
    last = np.exp(log_tau) * (means[-1] - mu) / variance[..., -1]  # the mean of the last lake's deviation
    assert fit.status == "ok" and fit.settings["tries"] == 1
    assert fit.draws["z"][-1].mean() == pytest.approx((weights * last).sum(), abs=0.07)
    for draws, values in (fit.draws["mu"], mu), (np.log(fit.draws["tau"]), log_tau):
        mean = (weights * values).sum()
        sd = np.sqrt((weights * (values - mean) ** 2).sum())
        assert draws.mean() == pytest.approx(mean, abs=0.1 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.08)


def test_a_refit_starts_from_warm_draws(density, likeliest):
    run = schedule.sample(density, np.random.default_rng(0), 500, 2, warm=near(density, [0.2, -1, -1]))
    assert not run.failures and run.reparam is density.plain
    assert run.points[:, 0].mean() == pytest.approx(float(likeliest.draws["drift"].mean()), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sigma", "sigma_process"])
def test_a_maximum_with_an_sd_at_zero_is_found_and_said(walk, years, kalman, name):
    noise = np.random.default_rng(6).normal(0, 0.3, 151)
    if name == "sigma":  # smoother than the model allows
        level = signal.lfilter([1], [1, -0.8], 0.2 + noise[1:] + 0.3 * noise[:-1])
    else:
        level = 1 - 0.8 ** np.arange(1, 151) + noise[1:] - 0.5 * noise[:-1]
    fit = bf.fit(walk(), years.assign(level=level), method="ml", draws=100)

    def cost(z):
        return -kalman(level, z[0], **{"sigma": np.exp(z[1]), "sigma_process": np.exp(z[1]), name: 0}).sum()

    assert fit.settings["converged"] and fit.settings["at_limit"] == [name]
    assert fit.settings["log_likelihood"] == pytest.approx(-optimize.minimize(cost, [0, -1]).fun, abs=5e-3)
