"""Sampling, the Laplace likelihood and every score, against the Kalman filter with quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayesfish as bf
from bayesfish.engine.autodiff import internals
from bayesfish.engine.density import Density
from bayesfish.engine.samplers.reparameterise import Reparameterisation, Sample
from bayesfish.engine.sparse.marginal import Marginal
from bayesfish.engine.sparse.pattern import Pattern

SHARP = {"sigma_process": 0.4, "sigma": 0.07}
DRIFTS = np.linspace(-1, 1.5, 2001)


@pytest.fixture(scope="module")
def fit(walk, levels):
    return bf.fit(walk(), levels)


def test_the_posterior_is_quadratures(walk, levels, kalman):
    fit, steps = bf.fit(walk(), levels, draws=4000), np.linspace(-5, 5, 61)
    grid = np.meshgrid(0.2 + 0.1 * steps, 0.3 * np.exp(0.5 * steps), 0.3 * np.exp(0.5 * steps))
    prior = stats.norm.logpdf([grid[0], np.log(grid[1] / 0.3) / 0.5, np.log(grid[2] / 0.3) / 0.5]).sum(axis=0)
    weights = special.softmax(kalman(levels["level"], *grid).sum(axis=0) + prior)
    assert fit.status == "ok"
    for row, values in zip(fit.summary().itertuples(), grid, strict=True):
        mean = (weights * values).sum()
        sd = np.sqrt((weights * (values - mean) ** 2).sum())
        assert row.mean == pytest.approx(mean, abs=4 * sd / np.sqrt(row.ess_bulk))
        assert row.sd == pytest.approx(sd, rel=0.08)


def test_the_laplace_likelihood_and_its_gradient_are_the_kalman_filters(fit, levels, kalman):
    density = Density(fit.model.graph(fit.table, fit.priors))
    marginal = Marginal(
        density.function(density.program([density.log_likelihood()]), density.plain), Pattern.full(25)
    )

    def exact(z):
        return kalman(levels["level"], z[0], *np.exp(z[1:])).sum()

    for z in np.random.default_rng(1).normal([0.2, -1, -1.5], 0.4, (3, 3)):
        value, gradient = marginal(z)
        assert value == pytest.approx(exact(z), abs=1e-6)
        assert gradient == pytest.approx(optimize.approx_fprime(z, exact), abs=1e-3)


def test_aicc_is_from_the_marginal_maximum_whatever_the_prior(walk, levels, kalman):
    def cost(z):
        return -kalman(levels["level"], z[0], np.exp(z[1]), 0.15).sum()

    best = optimize.minimize(cost, [0, -1])
    fits = {
        "near": bf.fit(walk(priors={"sigma": 0.15}), levels, draws=75),
        "bounded away": bf.fit(walk(priors={"sigma": 0.15, "drift": "Uniform(0.6, 1)"}), levels, draws=75),
        "ml": bf.fit(walk(priors={"sigma": 0.15}), levels, method="ml"),
    }
    ranking = bf.compare(fits, refits=0)
    assert list(ranking["aicc"]) == pytest.approx([2 * best.fun + 4 + 12 / 22] * 3, abs=1e-4)
    assert fits["ml"].summary()["mean"][0] == pytest.approx(best.x[0], abs=1e-4)


@pytest.mark.slow
def test_loo_and_leave_future_out_are_exact_where_importance_sampling_fails(walk, levels, kalman):
    levels = levels[:20]
    fit, values = bf.fit(walk(priors=SHARP), levels), levels["level"].to_numpy()

    def evidence(kept):
        terms = kalman(np.where(kept, values, np.nan), DRIFTS, **SHARP)
        return special.logsumexp(terms.sum(axis=0) + stats.norm.logpdf(DRIFTS))

    years, whole = np.arange(20), evidence(True)
    row = bf.compare({"walk": fit}).iloc[0]
    assert row.elpd_loo == pytest.approx(sum(whole - evidence(years != year) for year in years), abs=0.5)
    assert row.elpd_lfo == pytest.approx(whole - evidence(years < 15), abs=0.5)
    assert "by exact refit" in row.method and not row.warning

    rushed = bf.compare({"walk": fit}, refits=0)
    assert "Pareto k is high for year 200" in rushed.warning[0] and "raise `refits`" in rushed.warning[0]
    assert "unreliable" in rushed.findings[-1]


def test_any_reparameterisation_is_an_exact_change_of_variables(fit):
    density, rng = Density(fit.model.graph(fit.table, fit.priors)), np.random.default_rng(2)
    plain, program = Reparameterisation.plain(3, 25), density.program([density.log_posterior()])
    reparam = Reparameterisation.learnt(
        Sample(*(rng.uniform(0.2, 1, (200, width)) for width in (3, 25, 25, 25))), 1
    )
    point = rng.normal(size=(1, 28))

    def as_plain(points):
        return plain.points(density.sample_at(points, reparam))

    jacobian = (as_plain(point + 1e-6 * np.eye(28)) - as_plain(point - 1e-6 * np.eye(28))) / 2e-6
    volume = np.linalg.slogdet(jacobian)[1] - np.linalg.slogdet(reparam.root)[1]
    expected = density.function(program, plain)(as_plain(point)) + volume
    assert density.function(program, reparam)(point) == pytest.approx(expected, abs=1e-5)
    assert reparam.points(density.sample_at(point, reparam)) == pytest.approx(point)


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(walk, levels):
    def draws(cores, seed):
        with bf.workers(cores):
            return bf.fit(walk(), levels[:8], draws=25, seed=seed).draws

    alone = draws(1, 1)
    assert draws(2, 1).identical(alone) and not draws(1, 2).equals(alone)


def test_if_nutpies_internals_move_its_public_interface_gives_the_same_draws(walk, levels, monkeypatch):
    def quick():
        return bf.fit(walk(priors=SHARP), levels[:6], draws=50, chains=1).draws

    native = quick()
    monkeypatch.setattr(internals, "_nutpie", lambda: None)
    assert quick().identical(native)


def test_a_parameter_outside_the_likelihood_is_not_counted(walk, levels):
    class Padded(walk):
        def parameters(self, table):
            drift, *errors = super().parameters(table)
            return [drift, replace(drift, name="spare"), *errors]

    assert bf.compare({"padded": bf.fit(Padded(), levels, draws=50)}, refits=0)["k"][0] == 3
