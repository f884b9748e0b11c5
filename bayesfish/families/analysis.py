"""What a family's own analyses return."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayesfish.families.charts import Chart


@dataclass(frozen=True)
class Analysis:
    """Labelled results, with the figures and sentences that go with them.

    A variable in `values` that has the dimension `draw` is summarised over it. A boolean one is an event,
    so its mean is a probability. NaN marks a draw for which the quantity does not exist.
    """

    values: xr.Dataset
    charts: Sequence[Chart] = ()
    findings: Sequence[str] = ()


class Results(pd.DataFrame):
    """A DataFrame that also carries the sentences and figures that explain it."""

    _metadata = ["findings", "charts"]  # noqa: RUF012
    findings: Sequence[str] = ()
    charts: Sequence[Chart] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame, findings: Sequence[str] = (), charts: Sequence[Chart] = ()) -> "Results":
        results = cls(frame)
        results.findings, results.charts = findings, charts
        return results
