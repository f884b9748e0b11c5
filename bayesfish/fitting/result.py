"""A fitted model, and a set of them by group."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

import bayesfish
from bayesfish.common.errors import InputError
from bayesfish.common.shelf import Shelf
from bayesfish.fitting import netcdf
from bayesfish.fitting.arrays import Arrays, Groups, pooled
from bayesfish.fitting.encoding import described, encode, note_records
from bayesfish.fitting.interop import with_aliases
from bayesfish.fitting.summary import element, selected, summarise
from bayesfish.fitting.thinning import restored, thinned
from bayesfish.model.base import Model
from bayesfish.model.parameters import Priors
from bayesfish.priors.parse import Fixed, is_pooled
from bayesfish.results.notes import Kind, Note, as_notes
from bayesfish.results.table import as_html, as_text
from bayesfish.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Method = Literal["nuts", "ml", "priors"]


class _NoSuchQuantity(InputError, KeyError):
    """Caught as either, and worded without the quotes that a KeyError adds."""

    def __str__(self) -> str:
        return str(self.args[0])


class _WithAliases:
    """`Fit.idata`, which gains what PyMC and ArviZ look for when it is first asked for."""

    def __set__(self, fit: "Fit", idata: Any) -> None:
        vars(fit)["_arrays"] = Arrays(idata) if isinstance(idata, Mapping) else idata

    def __get__(self, fit: "Fit | None", owner: type) -> xr.DataTree:
        if fit is None:
            raise AttributeError("idata")  # which tells `dataclass` that there is no default

        def aliased(groups: Groups) -> Groups:
            draws = pooled(groups["posterior"])  # not `fit.draws`, which would keep them from any edit
            return with_aliases(groups, fit.model, fit.table, fit.priors, draws, fit.seed)

        fit._whole.amend("aliases", aliased)
        return fit._arrays.tree


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model with its data and its draws.

    `idata` is what ArviZ takes. `method` is `priors` when there was nothing to estimate from, and then a
    model with everything fixed has a single draw. `failures` say why the draws are not to be trusted;
    `cautions` are reasons to doubt converged draws. `settings` records the sampler's work and the versions.
    `fit["MSY"]` gives a quantity's draws, and `list(fit)` their names.

    Notes
    -----
    In `idata`, the variable `observations` is what LOO leaves out: a year's total, or a row. `observed_ROLE`
    has each observation. With over 500 observations fewer predictions are kept, so give ArviZ's `loo_pit`
    and `loo_metrics` ``idata.sel(draw=idata["posterior_predictive"]["draw"])``. Call `loo_metrics` without
    `var_name`, on a fit to one kind of observation. With autocorrelated recruitment, ask for
    ``az.loo_pit(idata, var_names="observations")``. If your own family observes one vector across years, or
    overrides `left_out_log_likelihood`, `az.loo` works but those two do not.

    Examples
    --------
    >>> site = bf.fit(bf.Removal(), pd.DataFrame({"catch": [77, 50, 37]}))
    >>> site.free, bool(site.element("N").min() >= 164)
    (['N', 'p'], True)
    """

    model: Model
    table: Table
    priors: Priors
    if TYPE_CHECKING:
        idata: xr.DataTree
    else:
        idata: xr.DataTree = _WithAliases()
    method: Method
    seed: int
    failures: tuple[Note, ...] = ()
    cautions: tuple[Note, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "failures", as_notes(self.failures, Kind.FAILURE))
        object.__setattr__(self, "cautions", as_notes(self.cautions, Kind.WARNING))

    @property
    def status(self) -> Literal["ok", "unreliable"]:
        """It is unreliable if there are any `failures`."""
        return "unreliable" if self.failures else "ok"

    @property
    def warnings(self) -> tuple[Note, ...]:
        """Whatever could change the answer: the failures, the table's warnings and the cautions."""
        return self.failures + self.table.warnings + self.cautions

    @property
    def _pooled(self) -> list[str]:
        """In a group of a hierarchical fit, the elements whose priors are what the other groups say."""
        return [name for name, prior in self.priors.items() if is_pooled(prior)]

    @property
    def free(self) -> list[str]:
        """The parameter elements that are not fixed."""
        return [name for name, prior in self.priors.items() if not isinstance(prior, Fixed)]

    @property
    def draws(self) -> xr.Dataset:
        """The posterior with the chains end to end along one last dimension, `draw`."""
        return self._arrays.draws

    @property
    def replicates(self) -> xr.Dataset:
        """Posterior predictive data by role, each (observation, draw), in `Table.observations` order."""
        return self._whole.replicates

    def element(self, name: str) -> np.ndarray:
        """The draws of one number, named as in a summary: `r`, `q[trawl]`, `biomass[1989]`."""
        return element(self.draws, name)

    def __getitem__(self, name: str) -> xr.DataArray:
        """The draws of a quantity, such as `MSY` or `biomass`, or of one element, as in `biomass[1989]`."""
        if not isinstance(name, str):
            raise TypeError(
                f'a fit is indexed by name, as in fit["{next(iter(self), "r")}"], not by {name!r}'
            )
        if name in self.draws.data_vars:
            return self.draws[name].copy()
        try:
            return xr.DataArray(self.element(name).copy(), dims="draw", name=name)
        except InputError as error:
            raise _NoSuchQuantity(str(error)) from None

    def __contains__(self, name: object) -> bool:
        try:
            return isinstance(name, str) and (name in self.draws.data_vars or self[name] is not None)
        except KeyError:
            return False

    def __iter__(self) -> Iterator[str]:
        """The names of the parameters and derived quantities."""
        return (str(name) for name in self.draws if name not in self.settings.get("deviations", ()))

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

    def plot(self, name: str | None = None) -> "Figure":
        """A summary figure, or the one called `name`, as from `bayesfish.plot`."""
        return bayesfish.plot(self, name)

    def summary(self, var: str | Sequence[str] | None = None, interval: float = 0.95) -> pd.DataFrame:
        """Parameters and derived quantities, or only those in `var`, which is how series are had."""
        rows = selected(self.draws, var, self.settings.get("deviations", ()), self.model.series_dims())
        return summarise(rows, interval, self._groups, self.settings, bool(self.failures))

    def findings(self) -> Sequence[Note]:
        """The answer, in plain sentences."""
        if self.settings.get("pooled_only"):
            return []
        return list(as_notes(self.model.findings(self.table, self.draws), Kind.FINDING))

    def build(self) -> Any:
        """The plain `pm.Model` that was fitted."""
        return self.model.graph(self.table, self.priors).model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as netCDF. A failed write leaves any earlier file whole."""
        netcdf.write(path, self._encoded())

    def _encoded(self) -> netcdf.Nodes:
        outcome: dict[str, Any] = {"method": self.method, "seed": self.seed, "status": self.status}
        outcome |= {"failures": note_records(self.failures), "cautions": note_records(self.cautions)}
        groups = self._groups | thinned(self._groups, self.table)
        return encode(self.model, self.table, self.priors, groups, **outcome, settings=dict(self.settings))

    # Within the package these stand in for `idata`, whose further names cost time and memory.

    @property
    def _arrays(self) -> Arrays:
        arrays: Arrays = vars(self)["_arrays"]
        return arrays

    @property
    def _groups(self) -> Groups:
        """ArviZ's groups by name. A large sample that was loaded has few draws of its observations here."""
        return self._arrays.groups

    @property
    def _whole(self) -> Arrays:
        """With all the draws of the log likelihood and the predictions."""
        self._arrays.amend(
            "restoring", partial(restored, model=self.model, table=self.table, priors=self.priors)
        )
        return self._arrays

    def _replace(self, **changes: Any) -> "Fit":
        changes.setdefault("idata", self._arrays.source)
        return replace(self, **changes)

    def _on(self, shelf: Shelf) -> "Fit":
        """This fit, with its numbers in memory only while `shelf` has room for them."""
        size = sum(group.nbytes for group in self._groups.values())
        return self._replace(idata=shelf.put(Arrays(self._arrays.source), size))

    def __repr__(self) -> str:
        return as_text(self._lines(), self.summary())

    def _repr_html_(self) -> str:
        return as_html(self._lines(), self.summary())

    def _lines(self) -> list[str]:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [f"{self.model.family} fit ({self.method}, {self.status})", *warnings, *self.findings()]


@dataclass(frozen=True, eq=False)
class Fits(Mapping[str, Fit]):
    """One fit for each group of the column `by`. Groups in `refused` have the reason instead.

    Examples
    --------
    >>> passes = pd.DataFrame({"site": list("aaabbb"), "catch": [77, 50, 37, 45, 18, 8]})
    >>> list(bf.fit(bf.Removal(), passes, by="site"))
    ['a', 'b']
    """

    by: str
    fits: Mapping[str, Fit]
    refused: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, group: str) -> Fit:
        return self.fits[group]

    def __contains__(self, group: object) -> bool:
        return group in self.fits

    def __iter__(self) -> Iterator[str]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def status(self) -> Literal["ok", "unreliable"]:
        """It is unreliable if any group's fit is."""
        return "ok" if all(fit.status == "ok" for fit in self.values()) else "unreliable"

    def summary(self, var: str | Sequence[str] | None = None, interval: float = 0.95) -> pd.DataFrame:
        """Every group's summary, with `group` first and a `status` of ok, unreliable or refused."""
        frames = {group: fit.summary(var, interval) for group, fit in self.items()}
        return with_status(frames, {group: fit.status for group, fit in self.items()}, self.refused)

    def plot(self, name: str | None = None) -> "Figure":
        """The groups side by side, as from `bayesfish.plot`."""
        return bayesfish.plot(self, name)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the groups to one netCDF file."""
        netcdf.write(path, self._root(), (fit._encoded() for fit in self.values()))

    def _root(self, **about: Any) -> netcdf.Nodes:
        return described(by=self.by, groups=list(self), refused=dict(self.refused), **about)

    def _source(self, group: str | None, named: bool) -> Fit | None:
        """What `from:` means for the `group` that it `named`, or else for the one that is being fitted."""
        return None if group is None else self.get(group)

    def _lines(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return as_text(self._lines(), self.summary())

    def _repr_html_(self) -> str:
        return as_html(self._lines(), self.summary())


def members(fit: Fit | Fits) -> Mapping[Any, Fit]:
    """The fits by group, an ungrouped fit's group being None."""
    return {None: fit} if isinstance(fit, Fit) else fit


def with_status(
    frames: Mapping[str, pd.DataFrame], statuses: Mapping[str, str], refused: Mapping[str, str]
) -> pd.DataFrame:
    """The groups' tables as one, with `group` first, a `status`, and a row for each refused group."""
    parts = [frame.assign(group=group, status=statuses[group]) for group, frame in frames.items()]
    for group, why in refused.items():
        parts.append(pd.DataFrame({"group": [group], "status": "refused", "warning": why}))
    frame = pd.concat(parts, ignore_index=True)
    return frame[["group", *frame.columns.drop("group")]]
