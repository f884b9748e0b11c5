"""The moments at which the biomass model has a state."""

from dataclasses import dataclass

import numpy as np

from bayesfish.dynamics.maths import Value
from bayesfish.tables.table import Table


@dataclass(frozen=True)
class Timeline:
    """Each year's start up to the one after the data and, under pulses, each harvest and observation.

    `harvest[i]` is taken at `times[i]`, just after the state is seen.
    """

    times: np.ndarray
    harvest: np.ndarray

    @classmethod
    def of(cls, table: Table, pulse: bool, observed_at: np.ndarray) -> "Timeline":
        dates = table["time"]
        times = np.arange(np.floor(dates.min()), np.floor(dates.max()) + 2)
        if pulse:
            times = np.unique(np.concatenate([times, dates, observed_at]))
        steps = np.searchsorted(times, dates, side="right") - 1
        return cls(times, np.bincount(steps, np.nan_to_num(table["harvest"]), len(times) - 1))

    @property
    def year_starts(self) -> np.ndarray:
        """The positions of the whole years."""
        return np.flatnonzero(self.times % 1 == 0)

    @property
    def years(self) -> np.ndarray:
        """The years that have data."""
        return self.times[self.year_starts[:-1]].astype(int)

    def by_year(self, steps: Value) -> Value:
        """The sum of a value for each step, over each year."""
        return (np.floor(self.times[:-1]) == self.years[:, None]).astype(float) @ steps

    def at(self, states: Value, times: np.ndarray) -> Value:
        """The `states` at `times`, on a straight line where a time falls between two of them."""
        before = np.searchsorted(self.times, times, side="right") - 1
        share = (times - self.times[before]) / np.diff(self.times)[before]
        return states[before] * (1 - share) + states[before + 1] * share
