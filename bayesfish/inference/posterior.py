"""From the sampler's points to labelled draws, pointwise likelihoods and predicted data."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfish.families.model import Model
from bayesfish.families.parameters import Priors
from bayesfish.inference.density import Density, Hidden
from bayesfish.inference.guide import Guide
from bayesfish.inference.tape import Program
from bayesfish.tables.table import Table

# For very large samples, fewer draws are kept of what has a value for every observation.
_MOST_LIKELIHOOD_CELLS = 30_000_000
_MOST_PREDICTED_CELLS = 2_000_000


def labelled(
    model: Model,
    table: Table,
    priors: Priors,
    size: int,
    values: Mapping[str, np.ndarray],
    **reported: xr.DataArray,
) -> xr.Dataset:
    """The parameters (`values` by element, else fixed), `reported` variables and derived quantities."""
    variables = {}
    for parameter in model.parameters(table):
        rows = [
            values[name] if name in values else priors[name].quantile(np.zeros(size))
            for name in parameter.elements
        ]
        variables[parameter.name] = (
            xr.DataArray(
                np.reshape(rows, (-1, size)), {parameter.dim: list(parameter.labels)}, (parameter.dim, "draw")
            )
            if parameter.dim
            else xr.DataArray(rows[0], dims="draw")
        )
    draws = xr.Dataset(reported | variables)[
        [*variables, *(name for name in reported if name not in variables)]
    ]
    with np.errstate(all="ignore"):
        derived = model.derive(table, draws)
    for name, variable in derived.items():
        each = variable if "draw" in variable.dims else variable.expand_dims(draw=size)
        draws[name] = each.transpose(..., "draw").astype(float)
    return draws.drop_vars("draw", errors="ignore")


def in_chains(draws: xr.Dataset, chains: int, every: int = 1) -> xr.Dataset:
    """Pooled draws with ArviZ's leading dimensions (chain, draw)."""
    variables = {}
    for name, variable in draws.items():
        values = np.moveaxis(variable.to_numpy(), -1, 0)
        variables[name] = (
            ("chain", "draw", *variable.dims[:-1]),
            values.reshape(chains, len(values) // chains, *values.shape[1:]),
        )
    numbers = {"chain": np.arange(chains), "draw": every * np.arange(draws.sizes["draw"] // chains)}
    return xr.Dataset(variables, draws.coords).assign_coords(numbers)


class Evaluator:
    """Works out everything that a fit keeps, at any points of one density."""

    def __init__(self, model: Model, density: Density) -> None:
        self.model, self.density, self.table = model, density, density.graph.table
        self.unit, of_row = model.units_left_out(self.table)
        self.units = {role: of_row[seen.cells["row"]] for role, seen in density.graph.observed.items()}
        """The unit of cross-validation that each observation belongs to, by role."""
        self._arguments: dict[str, Program] = {}
        self.unit_labels = np.unique(np.concatenate([np.empty(0, of_row.dtype), *self.units.values()]))

    def hiding(self, units: np.ndarray, after: float = np.inf) -> Hidden:
        """Hide the observations of `units`, and the facts `after` a year."""
        return Hidden({role: np.isin(own, units) for role, own in self.units.items()}, after)

    def draws(self, points: np.ndarray, guide: Guide) -> xr.Dataset:
        density, graph = self.density, self.density.graph
        free = density.sample_at(points, guide).free.T
        values = {
            name: support.constrain(row)
            for name, support, row in zip(density.names, density.supports, free, strict=True)
        }
        values |= {name: np.floor(values[name]) for name in graph.whole}
        arrays = _split(density.function(self._reported, guide)(points).T, list(density.reported.values()))
        reported = {}
        for name, array in zip(density.reported, arrays, strict=True):
            dims = graph.model.named_vars_to_dims.get(name, ())
            coords = {dim: list(graph.model.coords[dim]) for dim in dims}
            reported[name] = xr.DataArray(array, coords, (*dims, "draw"))
        return labelled(self.model, self.table, graph.priors, len(points), values, **reported)

    def log_likelihood(self, points: np.ndarray, guide: Guide) -> np.ndarray:
        """Of each unit's observations: (units, points)."""
        function = self.density.function(self._by_unit, guide)
        large = len(points) * len(self.unit_labels) > 2_000_000
        result = np.empty((len(points), len(self.unit_labels)), np.float32 if large else np.float64)
        for start in range(0, len(points), 50):
            result[start : start + 50] = function(points[start : start + 50])
        return result.T

    def summed_by_unit(self, terms: np.ndarray) -> np.ndarray:
        """A value for each observation, summed within each unit."""
        total = np.zeros((len(self.unit_labels), terms.shape[1]))
        np.add.at(total, np.searchsorted(self.unit_labels, np.concatenate(list(self.units.values()))), terms)
        return total

    def replicates(
        self, points: np.ndarray, guide: Guide, rng: np.random.Generator, each: int = 1
    ) -> dict[str, np.ndarray]:
        """`each` data sets drawn afresh at every point, by role: (observations, points times each)."""
        drawn = {}
        for role, seen in self.density.graph.observed.items():
            node, size = seen.variable.owner, (len(seen.cells),)
            variables = node.op.dist_params(node)
            terms = [self.density.terms(variable) for variable in variables]
            if role not in self._arguments:
                self._arguments[role] = self.density.program(term for array in terms for term in array.flat)
            arguments = _split(self.density.function(self._arguments[role], guide)(points).T, terms)
            arguments = [
                array.astype(variable.dtype) for array, variable in zip(arguments, variables, strict=True)
            ]
            drawn[role] = np.full((*size, len(points) * each), np.nan)
            with np.errstate(all="ignore"):
                for n in range(len(points)):
                    given = [array[..., n] for array in arguments]
                    with suppress(ValueError):  # a draw from the priors can be too absurd to simulate
                        for column in range(n * each, (n + 1) * each):
                            drawn[role][:, column] = node.op.rng_fn(rng, *given, size)
        return drawn

    def data_groups(
        self, draws: xr.Dataset, points: np.ndarray, guide: Guide, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """ArviZ's groups for the observations, from `points` (chains, draws, coordinates)."""
        observed = self.density.graph.observed
        if not observed:
            return {}
        chains, cells = len(points), sum(len(seen.cells) for seen in observed.values())

        def thinned(width: int, most: int) -> tuple[int, np.ndarray]:
            every = -(-width * chains * points.shape[1] // most)
            return every, np.concatenate(points[:, ::every])

        given_others = self.model.left_out_log_likelihood(self.table, draws)
        every, some = (
            thinned(len(self.unit_labels), _MOST_LIKELIHOOD_CELLS) if given_others is None else (1, points)
        )
        terms = (
            self.log_likelihood(some, guide) if given_others is None else self.summed_by_unit(given_others)
        )
        likelihood = xr.Dataset({"observations": ((self.unit, "draw"), terms)}, {self.unit: self.unit_labels})
        groups = {"log_likelihood": in_chains(likelihood, chains, every), "observed_data": xr.Dataset()}
        every, some = thinned(cells, _MOST_PREDICTED_CELLS)
        predicted = xr.Dataset()
        for role, replicates in self.replicates(some, guide, rng).items():
            dim, seen = f"{role}_observation", observed[role]
            predicted[f"observed_{role}"] = (dim, "draw"), replicates
            places: dict[str, Any] = {
                "row": seen.cells["row"],
                "series": seen.cells["series"],
                "unit": self.units[role],
            }
            groups["observed_data"][f"observed_{role}"] = xr.DataArray(
                seen.cells["value"].to_numpy(float),
                {f"{role}_{name}": (dim, np.asarray(values)) for name, values in places.items()},
                dim,
                attrs={"measure": seen.measure},
            )
        return groups | {"posterior_predictive": in_chains(predicted, chains, every)}

    @cached_property
    def _reported(self) -> Program:
        return self.density.program(term for array in self.density.reported.values() for term in array.flat)

    @cached_property
    def _by_unit(self) -> Program:
        terms: dict[Any, list[Any]] = {label: [] for label in self.unit_labels}
        for role, units in self.units.items():
            for unit, term in zip(units, self.density.pointwise[role], strict=True):
                terms[unit].append(term)
        return self.density.program(
            each[0] if len(each) == 1 else self.density.tape.total(each) for each in terms.values()
        )


def _split(rows: np.ndarray, like: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Rows of draws cut back into arrays with the shapes of `like`, draws last."""
    parts = np.split(rows, np.cumsum([array.size for array in like])[:-1]) if like else []
    return [part.reshape(*array.shape, rows.shape[1]) for part, array in zip(parts, like, strict=True)]
