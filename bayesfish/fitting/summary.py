"""A fit as a table."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfish.common.errors import InputError, unknown
from bayesfish.common.options import tails
from bayesfish.engine.diagnostics import mixing
from bayesfish.results.intervals import quantiles

UNRELIABLE = "unreliable fit"


def element_names(variable: xr.DataArray) -> list[str]:
    """`r`, or `q[trawl]`, ... for each number in a variable, in the order of its values."""
    dims = [dim for dim in variable.dims if dim not in ("draw", "statistic")]
    labels = [
        [f"{x:.10g}" if isinstance(x, float) else str(x) for x in variable[dim].to_numpy()] for dim in dims
    ]
    return [f"{variable.name}[{','.join(key)}]" for key in product(*labels)] if dims else [str(variable.name)]


def elements(draws: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Each number in `draws` by name, with its values along the last dimension."""
    for variable in draws.values():
        yield from zip(
            element_names(variable), variable.to_numpy().reshape(-1, variable.shape[-1]), strict=True
        )


def element(draws: xr.Dataset, name: str) -> np.ndarray:
    variable = name.partition("[")[0]
    by_name = dict(elements(draws[[variable]])) if variable in draws else {}
    if name not in by_name:
        raise InputError(unknown("quantity", name, by_name or draws))
    return by_name[name]


def selected(
    draws: xr.Dataset,
    var: str | Sequence[str] | None,
    deviations: Collection[str],
    series_dims: Collection[str],
) -> dict[str, np.ndarray]:
    """The draws of each number in `var`; by default, of all but the `deviations` and the series."""
    if not var:
        var = [str(n) for n in draws if n not in deviations and set(series_dims).isdisjoint(draws[n].dims)]
    rows: dict[str, np.ndarray] = {}
    for name in [var] if isinstance(var, str) else var:
        rows |= dict(elements(draws[[name]])) if name in draws else {name: element(draws, name)}
    return rows


def summarise(
    rows: Mapping[str, np.ndarray],
    interval: float,
    groups: Mapping[str, xr.Dataset],
    settings: Mapping[str, Any],
    unreliable: bool,
) -> pd.DataFrame:
    """The statistics of `rows`, which are pooled draws of the fit that has these `groups` and `settings`."""
    probabilities, sizes = (0.5, *tails(interval)), groups["posterior"].sizes
    by_chain = np.array(list(rows.values()), dtype=float).reshape(len(rows), sizes["chain"], sizes["draw"])
    frame = pd.DataFrame({"name": list(rows)})
    statistics = [_statistics(values.ravel(), probabilities) for values in by_chain]
    frame[["mean", "sd", "median", "lower", "upper"]] = np.reshape(statistics, (-1, 5))
    frame["ess_bulk"], frame["r_hat"] = mixing(by_chain) if "sample_stats" in groups else (np.nan, np.nan)
    if "estimate" in groups:  # by maximum likelihood
        estimates = dict(elements(groups["estimate"]))
        frame[["mean", "sd"]] = np.array([estimates[name] for name in rows]).reshape(-1, 2)
        frame["median"] = frame["mean"]
        frame.loc[frame["name"].isin(settings.get("unbounded", ())), ["sd", "lower", "upper"]] = np.nan

    def warning(name: str, undefined: float) -> str:
        applies = {
            UNRELIABLE: unreliable,
            "mostly the prior": name in settings.get("uninformed", ()),
            "at its limit": name in settings.get("at_limit", ()),
            f"undefined in {max(undefined, 0.001):.1%} of draws": undefined > 0,
        }
        return "; ".join(text for text in applies if applies[text])

    frame["warning"] = list(map(warning, rows, np.isnan(by_chain).mean(axis=(1, 2))))
    return frame


def _statistics(values: np.ndarray, probabilities: Sequence[float]) -> list[float]:
    values = values[~np.isnan(values)]
    if not values.size:
        return [np.nan] * 5
    if values.min() == values.max():
        return [values[0], 0.0, *[values[0]] * 3]
    with np.errstate(all="ignore"):
        return [values.mean(), values.std(ddof=1), *quantiles(values, probabilities)]
