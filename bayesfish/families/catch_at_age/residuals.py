"""One-step-ahead residuals (Thygesen et al. 2017): each observation against its prediction from those before.

Ordinary residuals share the errors of the fitted states, so they are correlated. These are independent and
standard normal if the model is right. The model is linearised about its fitted states x, at the parameters'
estimates. With e the process errors and m the observations' means, A = de/dx and G = dm/dx,

    y ~ Normal(m - G A^-1 e, G A^-1 Var(e) (G A^-1)' + Var(y | x)).

Put in order of year, fleet and age, the Cholesky factor of that covariance standardises them one by one.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfish.dynamics.maths import Value
from bayesfish.families.catch_at_age.history import History, next_F, sigmas_of_N
from bayesfish.families.catch_at_age.process import Year
from bayesfish.families.catch_at_age.setup import Setup

_STEP = 1e-6
_VAGUE = 10.0  # SD of the first year's states
_LEAST_FISH = 10  # that a composition must have left, for the next age to have a residual
_AT_ONCE = 200  # states moved, which bounds the memory


def process_errors(history: History) -> tuple[np.ndarray, np.ndarray]:
    """Each state less its expected value, (years after the first, states, draws); and each state's SD."""
    setup, p, states = history.setup, history.p, [*history.walks, *history.fish]
    errors, sigmas = np.zeros((len(states), *states[0][1:].shape)), np.zeros(len(states))

    def settle(k: int, expected: Value, sigma: Value) -> Value:
        errors[k], sigmas[k] = states[k][1:] - expected, np.mean(sigma)
        return states[k][1:]

    walks = len(next_F(setup, [walk[:-1] for walk in history.walks], p, settle))
    now, coming = (Year(*([x[years] for x in field] for field in history.year)) for years in np.s_[:-1, 1:])
    state = {name: [x[:-1] for x in parts] for name, parts in history.state.items()}
    setup.process.step(
        state, now, coming, p, sigmas_of_N(setup, p), lambda a, *normal: settle(walks + a, *normal)
    )
    return errors.swapaxes(0, 1), sigmas


def one_step_ahead(setup: Setup, draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The `residual` of each observation by `fleet`, `year` and `age`, which a total lacks."""
    from scipy.linalg import block_diag, solve_triangular

    p = {name: np.median(values, axis=-1, keepdims=True) for name, values in draws.items() if values.ndim < 3}
    fitted = np.concatenate([draws["log_F"], np.log(draws["abundance_at_age"])], axis=1).mean(axis=-1)
    walks = draws["log_F"].shape[1]

    def history(moves: np.ndarray) -> History:
        states = list((fitted[..., None] + moves.reshape(*fitted.shape, -1)).swapaxes(0, 1))
        return History(setup, p, states[:walks], states[walks:])

    def errors_and_means(moves: np.ndarray) -> np.ndarray:
        moved = history(moves)
        errors = process_errors(moved)[0].reshape(-1, moves.shape[1])
        return np.vstack([moves[: fitted.shape[1]], errors, *(part.means for part in _observations(moved))])

    size = fitted.size
    at_fit, centre = errors_and_means(still := np.zeros((size, 1))), history(still)
    slopes = np.hstack(
        [errors_and_means(_STEP * np.eye(size, _AT_ONCE, -k)) for k in range(0, size, _AT_ONCE)]
    )
    A, G = np.split((slopes[:, :size] - at_fit) / _STEP, [size])
    effects, (e, m) = np.linalg.solve(A.T, G.T).T, np.split(at_fit[:, 0], [size])
    sigmas, parts = process_errors(centre)[1], list(_observations(centre))
    root = effects * np.concatenate([np.full(len(sigmas), _VAGUE), np.tile(sigmas, len(fitted) - 1)])
    covariance = root @ root.T + block_diag(*(block for part in parts for block in part.errors))
    cells = pd.concat([part.cells for part in parts], ignore_index=True)
    order = np.lexsort([cells["age"].fillna(-1), cells["series"], cells["year"]])
    factor = np.linalg.cholesky(covariance[np.ix_(order, order)])
    misses, cells = (cells["value"].to_numpy() - m + effects @ e)[order], cells.iloc[order]
    frame = {
        "fleet": [setup.fleets[row].name for row in cells["series"]],
        "year": setup.years[cells["year"]],
        "age": setup.ages[0] + cells["age"].to_numpy(float),
        "residual": solve_triangular(factor, misses, lower=True),
    }
    # While the vague prior still rules a prediction, as in the first year, its residual means nothing.
    known = np.diag(factor) < _VAGUE / 3
    return pd.DataFrame(frame)[known & (cells["year"] > 0).to_numpy()].reset_index(drop=True)


class _Normal(NamedTuple):
    """Observations on a scale where they are normal, with their means and the blocks of their covariance."""

    cells: pd.DataFrame
    means: np.ndarray
    errors: Iterable[np.ndarray]


def _observations(history: History) -> Iterator[_Normal]:
    """Logarithms; or for a composition, each age's share p of the n fish that are at least so old.

    These are binomial in turn (Trijoulet et al. 2023), so asin(sqrt(p)) is nearly normal with the variance
    1 / 4n. A Dirichlet with the concentration c among those ages multiplies that by (n + c) / (1 + c).
    """
    setup = history.setup
    for role, cells in setup.lognormal.items():
        means, sigmas = history.lognormal(role)
        ages = np.nan if role.startswith("total") else cells["age"]
        yield _Normal(cells.assign(value=np.log(cells["value"]), age=ages), means, sigmas[:, :1, None] ** 2)
    for fleet in setup.compositions.values():
        row, cells, n = setup.fleets.index(fleet), setup.cells(fleet), setup.sample_sizes(fleet)
        years, sums = cells["year"].unique(), cells.groupby("year")["value"].transform("sum")
        numbers = np.exp(list(history.expected(row).values())).swapaxes(0, 1)[years]
        last = cells["age"] == cells["age"].max()
        if not fleet.total:
            variances = np.full((len(years), 1, 1), setup.sigma(history.p, row) ** 2)
            yield _Normal(
                cells.assign(value=np.log(sums), age=np.nan)[last], np.log(numbers.sum(axis=1)), variances
            )
        found = (cells["value"] / sums).to_numpy().reshape(numbers.shape[:2])
        left, older = (np.cumsum(x[:, ::-1], axis=1)[:, ::-1] for x in (found, numbers))
        fish = n[:, None] * left
        kept, inflation = (fish >= _LEAST_FISH) & ~last.to_numpy().reshape(fish.shape), np.ones(fish.shape)
        if (theta := setup.value(history.p, row, 0, "theta")) is not None:
            concentration = theta * n[:, None] * older[..., 0] / older[:, :1, 0]
            inflation = (fish + concentration) / (1 + concentration)
        seen, expected = (np.arcsin(np.sqrt(x[kept] / y[kept])) for x, y in ((found, left), (numbers, older)))
        variances = inflation[kept] / (4 * fish[kept])
        yield _Normal(cells[kept.ravel()].assign(value=seen), expected, variances[:, None, None])
