"""One axis of a panel: what is put on it, and from that its limits and ticks."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from bayesfish.plotting.text import fitted

_YEARS = re.compile(r"[^(]*(?<!a )(?<!per )(?<!each )\b(years?|cohort)\b", re.IGNORECASE)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_REACH = 2.5  # how far a tail may stretch an axis, as a multiple of what the rest needs


def are_names(values: ArrayLike) -> bool:
    array = np.atleast_1d(np.asarray(values))
    return array.dtype.kind in "USO" and any(isinstance(value, str | bytes) for value in array.flat)


def tick(value: float, full_below: float = 1e7) -> str:
    """A tick's number in full, or with a power of ten where that would be long."""
    if value == 0 or 1e-4 <= abs(value) < full_below:
        return f"{value:,.9g}".replace("-", "\N{MINUS SIGN}")
    mantissa, _, power = f"{value:.5e}".partition("e")
    factor = "" if float(mantissa) == 1 else f"{tick(float(mantissa))}\N{MULTIPLICATION SIGN}"
    return f"{factor}10{str(int(power)).translate(_RAISED)}"


@dataclass
class Scale:
    """Values that are placed must be seen. Tails are shown as far as they leave room for those."""

    label: str
    log: bool = False
    limits: tuple[float, float] | None = None
    measures: bool = False
    """Whether this is the axis of what is measured, which starts at zero where that costs little."""
    shared: tuple[float, float] | None = None
    names: dict[str, int] = field(default_factory=dict)
    _core: list[np.ndarray] = field(default_factory=list)
    _tails: list[np.ndarray] = field(default_factory=list)

    def positions(self, values: ArrayLike) -> np.ndarray:
        """Where `values` fall: a name takes the next free place, and what is not finite is NaN."""
        array = np.atleast_1d(np.asarray(values))
        if are_names(array) or (self.names and not self.measures):
            words = (f"{value:g}" if isinstance(value, float) else str(value) for value in array)
            return np.array([self.names.setdefault(word, len(self.names)) for word in words], dtype=float)
        array = array.astype(float)
        return np.where(np.isfinite(array), array, np.nan)

    def place(self, values: ArrayLike) -> np.ndarray:
        return self.show(self.positions(values))

    def show(self, positions: ArrayLike) -> np.ndarray:
        self._core.append(np.ravel(np.asarray(positions, dtype=float)))
        return np.asarray(positions)

    def tail(self, values: ArrayLike) -> np.ndarray:
        self._tails.append(np.ravel(np.asarray(values, dtype=float)))
        return np.clip(np.asarray(values, dtype=float), -1e300, 1e300)

    @property
    def in_years(self) -> bool:
        core = self._seen(self._core)
        dated = core.size > 0 and core.min() > 1000 and core.max() < 3500
        return bool(_YEARS.match(self.label)) and (dated or not self.measures)

    def span(self) -> tuple[float, float]:
        if given := self.limits or self.shared:
            return given
        if self.names:
            return -0.5, len(self.names) - 0.5
        core, tails = self._seen(self._core), self._seen(self._tails)
        if not core.size:
            return (1, 10) if self.log else (0, 1)
        if self.log:
            core, tails = np.log10(core), np.log10(tails)
        low, high = float(core.min()), float(core.max())
        reach = _REACH * max(high - low, 1 if self.log else abs(low), 1 if self.log else abs(high)) or np.inf
        low = max(tails.min(initial=low), low - reach)
        high = min(tails.max(initial=high), high + reach)
        if self.log:
            low = max(low, high - 12) if core.min() < high - 12 and np.median(core) > high - 12 else low
            margin = 0.04 * (high - low) or 0.5
            return 10 ** (low - margin), 10 ** min(high + margin, 300)
        if self.in_years:
            margin = 1 if high - low < 1 else 0.03 * (high - low)
            return low - margin, high + margin
        if self.measures and 0 <= low <= 0.4 * high and high > 0:
            return -0.015 * high, 1.05 * high
        margin = 0.04 * (high - low) if high - low > 1e-6 * abs(high) else 0.1 * abs(high) or 1
        return low - margin, high + margin

    def runs_off(self) -> bool:
        """Whether a tail goes past the limits."""
        (low, high), tails = self.span(), self._seen(self._tails)
        return not self.limits and bool(((tails < low) | (tails > high)).any())

    def set_ticks(self, axis: Axis, inches: float, room: float = 2.0) -> list[str]:
        """Set the ticks of `axis`, which is `inches` long, and give their labels. Names get `room` inches."""
        (low, high), across = self.span(), isinstance(axis, XAxis)
        if self.names:
            spacing = inches / len(self.names)
            step = math.ceil((0.25 if across else 0.16) / spacing)
            labels = [fitted(name, room, 2 if spacing > 0.32 else 1) for name in list(self.names)[::step]]
            axis.set_ticks(range(0, len(self.names), step), labels)
            return labels

        full_below = 1e9 if max(-low, high) < 1e9 else 1e4  # so that one axis does not mix the two ways

        def write(value: float, position: object = None) -> str:
            value = 0.0 if not self.log and abs(value) < 1e-9 * (high - low) else float(value)
            return f"{value:.0f}" if self.in_years and not self.log else tick(value, full_below)

        locator: LogLocator | MaxNLocator
        for most in range(6, 1, -1):
            if self.log and high / low > 8:
                multiples = (1, 2, 5) if high / low < 100 and most > 3 else (1,)
                locator = LogLocator(subs=multiples, numticks=most + 1)
            else:
                core = self._seen(self._core)
                integer = self.in_years or (not self.measures and high - low > 2 and not (core % 1).any())
                locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer, min_n_ticks=2)
            labels = [write(at) for at in locator.tick_values(low, high) if low <= at <= high]
            if not across or len(labels) * (0.085 * max(map(len, labels), default=0) + 0.15) <= inches:
                break
        axis.set_major_locator(locator)
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(write)
        return labels

    def _seen(self, parts: list[np.ndarray]) -> np.ndarray:
        values = np.concatenate([[], *parts])
        return values[(np.abs(values) < 1e300) & ((values > 0) | (not self.log))]


def share(scales: Sequence[Scale]) -> None:
    """Give scales of one quantity the same limits, to compare them by eye, unless that flattens one."""
    alike: dict[tuple[str, bool], list[Scale]] = {}
    for scale in scales:
        if not scale.limits and not scale.names:
            alike.setdefault((scale.label, scale.log), []).append(scale)
    for (_, log), group in alike.items():
        spans = np.array([scale.span() for scale in group])
        lengths = np.log(spans) if log else spans
        if np.ptp(lengths) <= 6 * np.ptp(lengths, axis=1).min():
            for scale in group:
                scale.shared = float(spans.min()), float(spans.max())
