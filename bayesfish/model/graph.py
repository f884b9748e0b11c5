"""The PyMC model that a family writes its equations into. Importing this imports PyMC."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from bayesfish.common.errors import InputError
from bayesfish.dynamics.maths import Value
from bayesfish.model.parameters import Parameter, Priors, is_one_variable, variable_name
from bayesfish.priors.distributions import KINDS
from bayesfish.priors.from_fit import ChainedPriors
from bayesfish.priors.parse import Distribution, Fixed, PosteriorPrior, Prior
from bayesfish.tables.table import Table


@dataclass(frozen=True)
class Observed:
    """The observations of one role: their random variable, and `Table.observations` for them.

    `layout` has the variable's shape, and gives the position in `cells` of each of its elements.
    """

    variable: Value
    cells: pd.DataFrame
    measure: str
    layout: np.ndarray
    broadcasts: bool = False
    """Whether its own `random` function can draw for many points at once, as this package's all can."""

    @property
    def vectors(self) -> np.ndarray:
        """The positions of the cells that share each term of the likelihood: (terms, cells in each)."""
        support = self.layout.shape[self.layout.ndim - _support_axes(self.variable) :]
        return self.layout.reshape(-1, math.prod(support))

    def is_split_by(self, labels: np.ndarray) -> bool:
        """Whether the cells of any one vector differ in their `labels`."""
        grouped = np.asarray(labels)[self.vectors]
        return bool((grouped != grouped[:, :1]).any())

    def by_cell(self, terms: Sequence[Any]) -> list[Any]:
        """The likelihood's terms, each with the first cell of its vector. The other cells have 0."""
        first = self.vectors[:, 0]
        if len(terms) != len(first):
            raise InputError(
                f"the likelihood of {self.variable.name.removeprefix('observed_')} has {len(terms)} terms "
                f"for {len(first)} observations; give each argument one value, or one for each observation"
            )
        by_cell = np.full(len(self.cells), 0.0, dtype=object)
        by_cell[first] = terms
        return list(by_cell)


class _Model(pm.Model):
    """A `pm.Model` that refuses the names of the posterior's own axes."""

    def add_coord(self, name: str, *arguments: Any, **keywords: Any) -> None:
        _check_name(name, "dimension")
        super().add_coord(name, *arguments, **keywords)

    def add_named_variable(self, var: Value, dims: Any = None) -> None:
        _check_name(var.name, "variable")
        super().add_named_variable(var, dims)


def _check_name(name: str, kind: str) -> None:
    if name in ("chain", "draw"):
        raise InputError(
            f"the {kind} `{name}` has the name of an axis of the posterior; give it another name"
        )


class Graph:
    """A `pm.Model` under construction, with the parameters in it and a record of what is observed.

    `graph["r"]` or `graph.parameters` gives a parameter. Anything else is ordinary PyMC and PyTensor.
    The elements in `given` are variables of a larger graph, which will `include` this one.
    """

    def __init__(
        self,
        table: Table,
        parameters: Sequence[Parameter],
        priors: Priors,
        whole: bool = True,
        given: Mapping[str, Value] | None = None,
    ) -> None:
        self.table, self.priors, self._given = table, priors, given or {}
        self.model = _Model(model=None)
        self.last_known = math.inf
        """In a refit to the earlier years alone, the last of them."""
        self.from_user = False
        """Whether the user wrote any of its equations."""
        self.observed: dict[str, Observed] = {}
        self.constraint_years: dict[str, np.ndarray] = {}
        self.beliefs: list[Value] = []
        self.elements: dict[str, list[str]] = {}
        """The parameter elements held by each free random variable that is not a deviation."""
        self._chained = ChainedPriors(priors)
        with self.model:
            self.parameters = {parameter.name: self._parameter(parameter) for parameter in parameters}
        integers = [p for p in parameters if whole and p.whole and p.name in {*self.elements, *self._given}]
        self.whole = [parameter.name for parameter in integers]
        self.parameters |= {p.name: _as_integer(self[p.name], p.lower) for p in integers}

    def __getitem__(self, name: str) -> Value:
        return self.parameters[name]

    def is_zero(self, name: str) -> bool:
        """Whether a scalar parameter is absent or fixed at zero."""
        return self.priors.get(name, Fixed(0.0)) == Fixed(0.0)

    def deviations(self, name: str, **dims: Iterable[Any]) -> Value:
        """Standard normal process deviations, with a keyword for each dimension and its labels.

        Write each state as `expected + sigma * deviation`, in that form and on a scale where the state is
        roughly normal. The sampler then finds its own blend of centred and non-centred coordinates.
        """
        return pm.Normal(name, dims=self._dims(dims))

    def report(self, name: str, value: Value, **dims: Iterable[Any]) -> Value:
        """Keep `value` in the posterior, with a keyword for each dimension and its labels."""
        return pm.Deterministic(name, pt.as_tensor(value), dims=self._dims(dims) or None)

    def observe(
        self,
        role: str,
        distribution: Any,
        *,
        cells: pd.DataFrame | None = None,
        measure: str = "",
        **named: Any,
    ) -> None:
        """Give the likelihood of `table.observations(role)`, or of the part of them in `cells`.

        `distribution` is a PyMC class, or `pm.CustomDist` with `logp` and `random`, on the data's own
        scale; `named` are its arguments, a `pm.CustomDist`'s being a tuple named `arguments`. Likelihoods
        are comparable only if they have the same `measure`: by default "density" or "count".

        A multivariate distribution observes a vector: each row of the role's columns, if it has as many
        elements as there are columns, and otherwise each run of that many values.
        """
        cells = self.table.observations(role) if cells is None else cells
        if len(cells):
            arguments = named.pop("arguments", ())
            layout = _layout(role, cells, _vector_length(distribution, arguments, named))
            axes = [f"{role}_observation"] if layout.ndim == 1 else [f"{role}_vector", f"{role}_element"]
            dims = self._dims({axis: range(n) for axis, n in zip(axes, layout.shape, strict=True)})
            values = cells["value"].to_numpy()[layout]
            variable = distribution(f"observed_{role}", *arguments, **named, observed=values, dims=dims)
            measure = measure or ("density" if variable.dtype.startswith("float") else "count")
            ours = str(getattr(named.get("random"), "__module__", "")).startswith("bayesfish.")
            self.observed[role] = Observed(variable, cells, measure, layout, ours)

    def unscored(self) -> list[str]:
        """The names of the variables that were given data without `observe` or `require`."""
        known = {*self.constraint_years, *(seen.variable.name for seen in self.observed.values())}
        return [variable.name for variable in self.model.observed_RVs if variable.name not in known]

    def observed_values(self, draws: int | None = None) -> dict[Value, np.ndarray]:
        """The data of each observed variable; repeated along a last axis, if `draws` is given."""
        values = {}
        for variable in self.model.observed_RVs:
            data = self.model.rvs_to_values[variable]
            array = np.asarray(data.data if isinstance(data, Constant) else data.eval(mode="FAST_COMPILE"))
            values[variable] = array if draws is None else np.repeat(array[..., None], draws, axis=-1)
        return values

    def require(self, name: str, misfit: Value, years: Sequence[int] | np.ndarray | None = None) -> None:
        """Add a constraint, such as that a recorded catch was there to be taken.

        `misfit` is 0 where it holds, and grows smoothly in standard deviations where it does not.
        `years` dates each misfit, so that a fit to the earlier years alone can ignore the later ones.
        """
        if years is None:
            misfit, years = pt.sqrt(pt.sum(misfit**2) + 1e-30), np.array([-np.inf])
        self.constraint_years[name] = np.asarray(years)
        pm.Normal(name, mu=misfit, observed=np.zeros(len(years)))

    def believe(self, name: str, log_density: Value) -> None:
        """Add a prior on a derived quantity: its log density, less the highest that this can be.

        It counts with the priors, so no likelihood holds it, and data are simulated in keeping with it.
        """
        self.beliefs.append(pm.Potential(name, log_density))

    def include(self, part: "Graph", label: str) -> None:
        """Take over the density of `part`, with `[label]` after each of its names. It is spent by this."""

        def labelled(name: str) -> str:
            return variable_name(f"{name}[{label}]")

        own = part.model
        for dim, length in own.dim_lengths.items():
            self.model.add_coord(labelled(dim), range(int(length.get_value())))
        for variable in own.basic_RVs:
            dims = [dim and labelled(dim) for dim in own.named_vars_to_dims.get(variable.name, ())]
            how = {"default_transform": own.rvs_to_transforms[variable]}
            if variable in own.observed_RVs:
                how = {"observed": own.rvs_to_values[variable]}
            self.model.register_rv(variable, labelled(variable.name), dims=tuple(dims) or None, **how)
        for potential in own.potentials:
            pm.Potential(labelled(potential.name), potential, model=self.model)
        for name, elements in part.elements.items():
            self.elements[labelled(name)] = list(map(labelled, elements))
            self.priors |= {labelled(element): _apart(part.priors[element], label) for element in elements}
        self.observed |= {labelled(role): seen for role, seen in part.observed.items()}
        self.constraint_years |= {labelled(name): years for name, years in part.constraint_years.items()}
        self.beliefs += part.beliefs

    @staticmethod
    def recur(step: Callable[..., Sequence[Value]], start: Sequence[Value], *sequences: Value) -> list[Value]:
        """Run `state = step(*state, *inputs)` along `sequences`, and give each part's value after every step.

        Unlike in a bare `scan`, the step may use parameters from outside it.
        """
        start = [pt.as_tensor(part).astype("float64") for part in start]
        inputs = [pt.as_tensor(variable) for variable in sequences]
        slots = [variable[0].type() for variable in inputs] + [part.type() for part in start]
        after = step(*slots[len(inputs) :], *slots[: len(inputs)])
        after = [
            before.type.filter_variable(pt.as_tensor(part).astype("float64"))
            for before, part in zip(start, after, strict=True)
        ]
        # A random variable that a scan captures for itself is drawn afresh at every step.
        inside, used, nodes = set(slots), list(after), []
        for node in toposort(after):
            if not inside.isdisjoint(node.inputs):
                inside.update(node.outputs)
                used += node.inputs
                nodes.append(node)
        outside = [
            variable
            for variable in dict.fromkeys(used)
            if variable not in inside and not isinstance(variable, Constant)
        ]

        def rebuilt(*arguments: Value) -> list[Value]:
            new = dict(zip(slots + outside, arguments, strict=True))
            for node in nodes:
                copy = node.clone_with_new_inputs(
                    [new.get(variable, variable) for variable in node.inputs], strict=False
                )
                new.update(zip(node.outputs, copy.outputs, strict=True))
            return [new.get(variable, variable) for variable in after]

        history = pytensor.scan(
            rebuilt,
            sequences=inputs,
            outputs_info=start,
            non_sequences=[variable.copy() for variable in outside],  # so that none is another's ancestor
            strict=True,
            return_updates=False,
        )
        return history if isinstance(history, list) else [history]

    def _dims(self, dims: dict[str, Iterable[Any]]) -> tuple[str, ...]:
        self.model.add_coords({name: list(labels) for name, labels in dims.items()})
        return tuple(dims)

    def _parameter(self, parameter: Parameter) -> Value:
        _check_name(parameter.name, "parameter")
        elements = parameter.elements
        priors = [self.priors[element] for element in elements]
        if not parameter.dim:
            return self._element(parameter.name)
        dims = self._dims({parameter.dim: parameter.labels})
        alike = [prior for prior in priors if isinstance(prior, Distribution)]
        if is_one_variable(priors) and self._given.keys().isdisjoint(elements):
            self.elements[parameter.name] = elements
            return _random_variable(parameter.name, alike[0], np.array([p.arguments for p in alike]).T, dims)
        if all(isinstance(prior, Fixed) for prior in priors):
            return pt.as_tensor(np.array([prior.quantile(0.5) for prior in priors]))
        return pm.Deterministic(parameter.name, pt.stack([self._element(e) for e in elements]), dims=dims)

    def _element(self, element: str) -> Value:
        prior = self.priors[element]
        if element in self._given:
            return self._given[element]
        if isinstance(prior, Fixed):
            return pt.as_tensor(np.float64(prior.value))
        name = variable_name(element)
        self.elements[name] = [element]
        if isinstance(prior, PosteriorPrior):
            return self._chained.variable(name, prior)
        return _random_variable(name, prior, np.array(prior.arguments), None)


def _apart(prior: Prior, label: str) -> Prior:
    """`prior`, whose draws are no longer in step with other groups' from the same earlier fit."""
    return replace(prior, source=f"{prior.source}:{label}") if isinstance(prior, PosteriorPrior) else prior


def _as_integer(value: Value, lower: float) -> Value:
    """What the equations see of an integer n, which is sampled as the stretch from n to n + 1.

    They see `value` - 1/2, so that the stretch's probability is nearly that of n. At the `lower` bound that
    would be impossible, as with fewer fish than were caught, so the first stretch stays at the bound and then
    climbs steeply to the middle of the second. The climb costs the first stretch some probability and gives
    the second some: under 0.015 against enumeration of removals, where the bound often holds nearly all.
    A whole value, as in a fit's stored draws, stands for itself.
    """
    seen = value - 0.5
    if math.isfinite(lower):
        above = value - math.floor(lower)
        climb = (pt.minimum(above, 1) ** 8 + 1 - pt.clip(3 - 2 * above, 0, 1) ** 4) / 2
        seen = pt.where(above < 1.5, math.floor(lower) + climb, seen)
    return pt.where(pt.eq(value, pt.floor(value)), value, seen)


def _support_axes(variable: Value) -> int:
    return int(getattr(variable.owner.op, "ndim_supp", None) or 0)


def _vector_length(distribution: Any, arguments: Sequence[Value], named: dict[str, Any]) -> int | None:
    """Of one draw of a multivariate distribution, if its arguments settle that."""
    try:
        unnamed = distribution.dist(*arguments, **named)
    except (AttributeError, TypeError, ValueError):  # as for a time series, whose length is the data's
        return None
    if _support_axes(unnamed) != 1:
        return None
    return unnamed.type.shape[-1] or int(unnamed.shape[-1].eval(mode="FAST_COMPILE"))


def _layout(role: str, cells: pd.DataFrame, length: int | None) -> np.ndarray:
    positions = np.arange(len(cells))
    if length in (None, len(cells)):
        return positions
    if length == cells["series"].nunique():
        if (cells.groupby("row").size() != length).any():
            raise InputError(
                f"each row of {role} is one vector of {length} values, but some rows have blanks; fill them "
                "in, or leave the whole row blank"
            )
        return np.lexsort([cells["series"], cells["row"]]).reshape(-1, length)
    if len(cells) % length:
        raise InputError(
            f"{role} has {len(cells)} values, which do not make whole vectors of {length}; check for blanks"
        )
    return positions.reshape(-1, length)


def _random_variable(name: str, prior: Distribution, arguments: np.ndarray, dims: Any) -> Value:
    kind, named = KINDS[prior.kind].in_pymc(*arguments)
    if prior.support == prior.whole_support:
        return getattr(pm, kind)(name, **named, dims=dims)
    lower, upper = (end if np.isfinite(end) else None for end in (prior.support.lower, prior.support.upper))
    return pm.Truncated(name, getattr(pm, kind).dist(**named), lower=lower, upper=upper, dims=dims)
