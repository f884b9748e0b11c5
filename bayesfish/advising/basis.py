"""What advice is worked out from: the fits of one stock with their weights, and the goal."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesfish.common.errors import InputError
from bayesfish.common.formatting import format_probability, listing
from bayesfish.fitting.result import Fit
from bayesfish.tables.table import Table

LEAST_WEIGHT = 0.005  # a hypothesis with less has no part in the advice
_POOL = 4_000


@dataclass(frozen=True)
class Goal:
    """The keys of a study's `[advice]`. With none, the goal is the family's usual one."""

    target: float | str | None = None
    risk: str = ""
    probability: float | None = None
    years: int | None = None
    year: int | None = None
    search: str = ""
    analysis: str = ""


def read_target(target: float | str) -> tuple[float, bool]:
    """Its number, and whether that is a share of today's stock."""
    text = str(target).strip()
    try:
        level = float(text.removesuffix("%"))
    except ValueError:
        level = math.nan
    if not 0 < level < math.inf:
        raise InputError(f'cannot read the target {text[:60]!r}; give an amount above 0, or a share, "50%"')
    return (level / 100, True) if text.endswith("%") else (level, False)


@dataclass(frozen=True)
class Basis:
    """`fits` are averaged by `weights`, the leading one first. `starts` replace their last states.

    `read` is their data as just read, which a saved fit does not keep whole.
    """

    fits: Mapping[str, Fit]
    weights: Mapping[str, float]
    starts: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    seed: int = 1
    read: Table | None = None

    @property
    def leader(self) -> Fit:
        return self.fits[max(self.fits, key=self.weights.__getitem__)]

    @property
    def weighted(self) -> list[str]:
        """The hypotheses that have weight, the heaviest first."""
        names = sorted(self.fits, key=lambda name: -self.weights[name])
        return [name for name in names if self.share(name) >= LEAST_WEIGHT]

    @property
    def certain(self) -> bool:
        return all(fit.draws.sizes["draw"] == 1 for fit in self.fits.values())

    @property
    def labels(self) -> Mapping[str, str]:
        return self.leader.model.labels(self.leader.table)

    @property
    def subject(self) -> dict[str, Any]:
        """As `forecast` and `search` take it."""
        weights = {name: self.weights[name] for name in self.fits}
        starts = {name: self.starts.get(name, {}) for name in self.fits}
        return {"fit": dict(self.fits), "weights": weights, "start": starts, "seed": self.seed}

    def shares(self) -> str:
        """The hypotheses that have weight, each with its share, in words."""
        return listing((f"{name} ({format_probability(self.share(name))})" for name in self.weighted), 6)

    def share(self, name: str) -> float:
        return self.weights[name] / sum(self.weights[other] for other in self.fits)

    def only(self, *names: str) -> "Basis":
        weights = {name: self.weights[name] if len(names) > 1 else 1.0 for name in names}
        return replace(self, fits={name: self.fits[name] for name in names}, weights=weights)

    def has(self, quantity: str) -> bool:
        return all(quantity in self.fits[name].draws for name in self.weighted)

    def pooled(self, of: str | Callable[[Fit], ArrayLike]) -> np.ndarray:
        """A quantity's draws, along the last axis, with each hypothesis's in proportion to its weight."""
        parts = []
        for name in (names := self.weighted):
            fit = self.fits[name]
            draws = np.asarray(fit.draws[of] if isinstance(of, str) else of(fit))
            count = round(_POOL * self.share(name)) if len(names) > 1 else draws.shape[-1]
            parts.append(draws[..., np.arange(count) * draws.shape[-1] // count])
        return np.concatenate(parts, axis=-1)
