"""Treating one fit and a set of fits by group alike. The group of an ungrouped fit is None."""

import logging
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd

from bayesfish.common.console import log
from bayesfish.common.errors import InputError
from bayesfish.common.parallel import run_all
from bayesfish.inference.fit import Fit, Fits

type Group = str | None


def members(fit: Fit | Fits) -> dict[Group, Fit]:
    return {None: fit} if isinstance(fit, Fit) else dict(fit.items())


def refusals(fit: Fit | Fits) -> Mapping[str, str]:
    return {} if isinstance(fit, Fit) else fit.refused


def is_sound(fit: Fit | Fits) -> bool:
    """Whether every group was fitted, and reliably."""
    return fit.status == "ok" and not refusals(fit)


def by_group(fits: Mapping[str, Fit | Fits]) -> dict[Group, dict[str, Fit]]:
    """For each group, its fit under each name that has one."""
    groups: dict[Group, dict[str, Fit]] = {}
    for name, found in fits.items():
        for group, fit in members(found).items():
            groups.setdefault(group, {})[name] = fit
    if None in groups and len(groups) > 1:
        raise InputError("some of these fits are by group and some are not; fit them all the same way")
    return groups


def attempt_all[Key: Hashable, Result](
    tasks: Mapping[Key, Callable[[], Result]], label: str
) -> tuple[dict[Key, Result], dict[Key, str]]:
    """The results of the tasks that succeed, and the reasons of those refused, in the tasks' order."""
    done = dict(run_all({key: partial(attempt, task) for key, task in tasks.items()}, label))
    results, refused = {}, {}
    for key in tasks:
        if isinstance(outcome := done[key], InputError):
            refused[key] = str(outcome)
        else:
            results[key] = outcome
    return results, refused


def attempt[Result](task: Callable[[], Result]) -> Result | InputError:
    try:
        return task()
    except InputError as error:
        return error


@contextmanager
def hushed(level: int = logging.WARNING) -> Iterator[None]:
    """Print no note below `level` inside the block."""
    before = log.level
    log.setLevel(max(level, before))
    try:
        yield
    finally:
        log.setLevel(before)


def weights_in(ranking: pd.DataFrame) -> pd.Series:
    """The weights that hypotheses are averaged by: `weight`, or for maximum likelihood `weight_aicc`."""
    return ranking.set_index("hypothesis")["weight" if ranking["weight"].notna().any() else "weight_aicc"]


def label(name: str, group: Group) -> str:
    return name if group is None else f"{name}/{group}"


def stacked(tables: Mapping[Any, pd.DataFrame], *labels: str) -> pd.DataFrame:
    """The tables end to end, led by a column for each part of their keys that is not always None."""
    keys = [key if isinstance(key, tuple) else (key,) for key in tables]
    parts = [pd.DataFrame(table) for table in tables.values()]
    frame = pd.concat(parts, ignore_index=True)[_merged([list(part) for part in parts])]
    for place, name in reversed(list(enumerate(labels))):
        if any(key[place] is not None for key in keys):
            column = pd.Series([key[place] for key in keys]).repeat([len(part) for part in parts]).to_numpy()
            frame = frame.rename(columns={name: f"{name}_"})
            frame.insert(0, name, column)
    return frame


def _merged(orders: list[list[str]]) -> list[str]:
    """All the columns, each new one after the one that it follows in its own table."""
    merged: list[str] = []
    for order in orders:
        for place, name in enumerate(order):
            if name not in merged:
                merged.insert(merged.index(order[place - 1]) + 1 if place else 0, name)
    return merged
