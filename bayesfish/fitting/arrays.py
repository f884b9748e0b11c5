"""A fit's numbers, apart from its description, so that they can wait on disk."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfish.fitting.interop import without_aliases

type Groups = dict[str, xr.Dataset]


class Arrays:
    """ArviZ's groups. They become a tree only when it is asked for, since a tree is slow to make and free."""

    def __init__(self, source: Mapping[str, xr.Dataset] | xr.DataTree) -> None:
        self.source = source
        self._done: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Arrays, (self.source,)

    @property
    def has_cycles(self) -> bool:
        """For a `Shelf`: whether only the garbage collector can free it."""
        return isinstance(self.source, xr.DataTree)

    @property
    def groups(self) -> Groups:
        """As they are saved, by name."""
        groups = self.source.children if isinstance(self.source, xr.DataTree) else self.source
        return {name: without_aliases(group) for name, group in groups.items()}

    @property
    def tree(self) -> xr.DataTree:
        if not isinstance(self.source, xr.DataTree):
            self.source = xr.DataTree.from_dict(self.source)
        return self.source

    def amend(self, task: str, changed: Callable[[Groups], Groups]) -> None:
        """Put in the groups that `changed` gives, unless this `task` has been done."""
        if task in self._done:
            return
        for name, group in changed(self.groups).items():
            if isinstance(self.source, xr.DataTree):
                self.source[name].dataset = group
            else:
                self.source = {**self.source, name: group}
        self._done.add(task)

    @cached_property
    def draws(self) -> xr.Dataset:
        return pooled(self.groups["posterior"])

    @cached_property
    def replicates(self) -> xr.Dataset:
        if "posterior_predictive" not in self.groups:
            return xr.Dataset()
        predicted = pooled(self.groups["posterior_predictive"])
        return predicted.rename({name: str(name).removeprefix("observed_") for name in predicted})


def pooled(chains: xr.Dataset) -> xr.Dataset:
    """`chains` with (chain, draw) run together as one last dimension, `draw`."""
    variables = {}
    for name, variable in chains.items():
        values = np.moveaxis(variable.to_numpy().reshape(-1, *variable.shape[2:]), 0, -1)
        # A copy makes arithmetic along the draws quicker, but is not worth the memory of a large array.
        variables[name] = (*variable.dims[2:], "draw"), values if values.size > 300_000 else values.copy()
    return xr.Dataset(variables, chains.drop_vars(["chain", "draw"], errors="ignore").coords)
