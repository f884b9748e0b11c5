"""The model's equations, against closed forms and sums that are written out here."""

import numpy as np
import pytest
from fixtures.fished_stock import MATURITY, TIMING, WEIGHT, M, simulated
from scipy import optimize, stats

import bayesfish as bf
from bayesfish.evaluation.simulate import Simulator
from bayesfish.families.catch_at_age.history import History
from bayesfish.families.catch_at_age.process import walk
from bayesfish.families.catch_at_age.residuals import one_step_ahead, process_errors
from bayesfish.fitting.fit import dry_run
from bayesfish.fitting.inputs import prepare
from bayesfish.model.draws import arrays

TABLES, _ = simulated(years=10)
AGES = list("12345")
NARROW = {
    "sigma_prior": 0.3,
    "sigma_F": 0.1,
    "sigma_recruitment": 0.3,
    "sigma_catch": 0.1,
    "sigma_index": 0.2,
}


def drawn(model, tables=TABLES, size=1):
    """A simulator, points from the priors, and their draws."""
    simulator = Simulator(model, *prepare(model, tables))
    points = simulator.from_priors(size, np.random.default_rng(1))
    return simulator, points, simulator.evaluator.draws(points, simulator.reparam)


@pytest.mark.parametrize("correlation", ["ar1", "common", "independent"])
def test_the_steps_of_F_have_their_covariance(correlation):
    sigmas, gaps = np.array([0.3, 0.1, 0.2, 0.4]), np.abs(np.subtract.outer(range(4), range(4)))
    root = np.array(
        walk(np.zeros((4, 4)), sigmas, 0.6, correlation, lambda k, mean, sd: mean + sd * np.eye(4)[k])
    )
    expected = {"ar1": 0.6**gaps, "common": 0.6 ** np.sign(gaps), "independent": np.eye(4)}[correlation]
    np.testing.assert_allclose(root @ root.T, np.outer(sigmas, sigmas) * expected, atol=1e-12)


def test_two_fleets_with_a_composition_have_the_likelihood_that_is_written_out():
    catch, rng = TABLES["catch"], np.random.default_rng(2)
    aged = catch.assign(
        **dict(zip(AGES, rng.multinomial(60, [0.1, 0.4, 0.3, 0.17, 0.03], 10).T, strict=True))
    )
    eggs, landed = (catch[["year"]].assign(value=rng.lognormal(6, 0.2, 10)) for _ in range(2))
    tables = {"catch_trawl": catch, "catch_nets": aged, "total_catch_nets": landed, "survey_egg": eggs}
    tables |= {"survey_spring": TABLES["survey"], "biology": TABLES["biology"]}
    priors = NARROW | {
        "age50": 2,
        "width": 1,
        "dome_span": 2,
        "dome_width": 1.5,
        "theta": 2,
        "M": "Beta(8, 20)",
    }
    options = {"selectivity": {"nets": "domed"}, "composition": {"nets": "dirichlet-multinomial"}}
    simulator, points, draws = drawn(bf.CatchAtAge(**options, spawning_time=0.5, priors=priors), tables)
    p, ages = {name: values[..., 0] for name, values in arrays(draws).items()}, np.arange(1, 6)
    N, trawl = p["abundance_at_age"], np.exp(p["log_F"][:, [0, 1, 2, 3, 3]])
    nets = np.exp(p["log_F"][:, 4:]) / (1 + 19.0 ** (2 - ages)) / (1 + 19.0 ** ((ages - 4) / 1.5))
    Z = trawl + nets + p["M"]
    dead, SSB = N * (1 - np.exp(-Z)) / Z, N * np.exp(-Z / 2) @ (WEIGHT * MATURITY)
    shares = dead * nets / (dead * nets).sum(axis=1, keepdims=True)
    terms = [
        stats.lognorm.logpdf(catch[AGES], 0.1, scale=dead * trawl),
        stats.lognorm.logpdf(landed["value"], 0.1, scale=dead * nets @ WEIGHT),
        stats.dirichlet_multinomial.logpmf(aged[AGES].to_numpy(), 120 * shares, 60),
        stats.lognorm.logpdf(eggs["value"], 0.2, scale=p["q"][0] * SSB),
        stats.lognorm.logpdf(TABLES["survey"][AGES], 0.2, scale=p["q"][1:] * N * np.exp(-TIMING * Z)),
    ]
    ours = simulator.evaluator.log_likelihood(points, simulator.reparam).sum()
    assert ours == pytest.approx(sum(map(np.sum, terms)))
    np.testing.assert_allclose(p["SSB"], SSB)


@pytest.mark.parametrize("youngest", [0, 2])
def test_recruits_follow_their_parents_and_survival_follows_density(youngest):
    tables = {
        name: frame.rename(columns={age: str(int(age) - 1 + youngest) for age in AGES})
        for name, frame in TABLES.items()
    }
    tables["biology"] = TABLES["biology"].assign(age=np.arange(5) + youngest)
    priors = NARROW | {"alpha": 4, "beta": 2e-4, "a3": 0.1, "b3": 1e-4, "sigma_process": 0.1}
    model = bf.CatchAtAge(recruitment="ricker", age3="compensatory", age3_window=2, priors=priors)
    simulator, _, draws = drawn(model, tables)
    p, place = {name: values[..., 0] for name, values in arrays(draws).items()}, 3 - youngest
    N, parents = p["abundance_at_age"], p["SSB"][np.maximum(np.arange(1, 10) - youngest, 0)]
    np.testing.assert_allclose(
        N[1:, 0], 4 * parents * np.exp(-2e-4 * parents + 0.3 * p["recruitment_deviation"])
    )
    Z = p["F_at_age"] + M
    Z[2:, place] += 0.1 - M + 1e-4 * (N[1:-1, place] + N[:-2, place])
    left = (N * np.exp(-Z))[2:-1]
    older = np.column_stack([left[:, :3], left[:, 3:].sum(axis=1)])
    np.testing.assert_allclose(N[3:, 1:], older * np.exp(0.1 * p["survival_deviation"][2:]))
    errors, sigmas = process_errors(History.of(model.setup(simulator.evaluator.table), arrays(draws)))
    np.testing.assert_allclose(errors[:, :4, 0] / sigmas[:4], p["F_deviation"], atol=1e-9)


@pytest.fixture(scope="module")
def steady():
    """A few stocks from the priors, with a Beverton-Holt curve and hardly any noise."""
    priors = NARROW | {"alpha": 12, "beta": 0.0024, "sigma_recruitment": 1e-9}
    model = bf.CatchAtAge(recruitment="beverton-holt", process_error=False, spawning_time=0.3, priors=priors)
    return dry_run(model, *prepare(model, TABLES))


def test_reference_points_agree_with_a_cohort_followed_for_200_years(steady):
    p = {name: values[..., 0] for name, values in arrays(steady.draws).items()}
    age = np.minimum(np.arange(200), 4)

    def per_recruit(Fbar):
        Z = (F := Fbar * (p["F_at_age"][-1] / p["last_Fbar"])[age]) + M
        alive = np.exp(Z - np.cumsum(Z)) * WEIGHT[age]
        return alive * np.exp(-0.3 * Z) @ MATURITY[age], alive @ (F / Z * (1 - np.exp(-Z)))

    def lasting(Fbar):
        spawners, caught = per_recruit(Fbar)
        return (12 * spawners - 1) / 0.0024 / spawners * caught

    def slope(F):
        return (per_recruit(F + 1e-7)[1] - per_recruit(F)[1]) / 1e-7

    best = optimize.minimize_scalar(lambda F: -lasting(F), bounds=(0, 2))
    assert per_recruit(p["F40"])[0] / per_recruit(0)[0] == pytest.approx(0.4, 1e-4)
    assert [slope(p["F01"]) / slope(0), slope(p["Fmax"]) / slope(0)] == pytest.approx([0.1, 0], abs=1e-4)
    assert [p["Fmsy"], p["MSY"]] == pytest.approx([best.x, -best.fun], 1e-3)


def test_a_forecast_at_Fmsy_settles_at_MSY_and_a_catch_is_met(steady):
    future = bf.forecast(steady, years=80, scenarios={"msy": {"F": "Fmsy"}, "fixed": {"catch": 300}}, draws=4)
    at_msy, fixed = future.paths("msy"), future.paths("fixed")
    np.testing.assert_allclose(at_msy["harvest"][-2], steady.draws["MSY"], 1e-4)
    np.testing.assert_allclose(at_msy["SSB"][-1], steady.draws["Bmsy"], 1e-4)
    F = (steady.draws["F_at_age"][-1] / steady.draws["last_Fbar"]).to_numpy() * fixed["Fbar"][0].to_numpy()
    N = np.array([fixed[f"abundance[{age}]"][0] for age in AGES])
    np.testing.assert_allclose(WEIGHT @ (N * F / (F + M) * (1 - np.exp(-F - M))), 300, 1e-6)


def test_a_forecast_from_a_year_with_only_a_survey_starts_at_its_fitted_SSB():
    weights = TABLES["catch"].assign(**dict(zip(AGES, np.outer(WEIGHT, np.linspace(1, 2, 10)), strict=True)))
    biology = TABLES["biology"].drop(columns="weight")
    tables = TABLES | {"catch": TABLES["catch"][:-1], "stock_weight": weights, "biology": biology}
    model = bf.CatchAtAge(priors=NARROW)
    fit = dry_run(model, *prepare(model, tables))
    paths = bf.forecast(fit, years=1, scenarios={"none": {"F": 0}}, draws=4).paths()
    np.testing.assert_allclose(paths["SSB"].sel(time=2024), fit.draws["last_SSB"])
    N = np.array([paths[f"abundance[{age}]"][1] for age in AGES])
    np.testing.assert_allclose(paths["SSB"][1], weights[AGES][-5:].mean().to_numpy() * MATURITY @ N)


@pytest.mark.parametrize("composition", ["none", "multinomial", "dirichlet-multinomial"])
def test_one_step_ahead_residuals_are_standard_normal_under_the_true_model(composition):
    priors = NARROW | {"sigma_process": 0.1, "rho_F": 0.7, "q": "LogNormal(median=0.01, sigma=1)"}
    priors |= {"theta": 0.5} if composition.startswith("dirichlet") else {}
    model = bf.CatchAtAge(composition=composition, sample_size=500, priors=priors)
    simulator, points, draws = drawn(model, size=10)
    residuals = []
    for n, table in enumerate(simulator.tables(points, np.random.default_rng(2))):
        assert all(fleet.seen.all() for fleet in model.setup(table).fleets)  # so each q keeps its age
        residuals += [*one_step_ahead(model.setup(table), arrays(draws.isel(draw=[n])))["residual"]]
    error = 3.3 / np.sqrt(len(residuals))
    assert len(residuals) > 800 and stats.kstest(residuals, "norm").pvalue > 0.001
    assert abs(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) < error
