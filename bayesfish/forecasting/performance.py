"""Performance measures of harvest rules, each with its Monte Carlo error.

The definitions are those of ICES (risks 1 to 3) and of FLR's mse (closures); docs/forecasts.md gives them.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayesfish.common.errors import InputError, placed
from bayesfish.common.formatting import listing
from bayesfish.forecasting.ensemble import Ensemble
from bayesfish.forecasting.evaluator import Series
from bayesfish.forecasting.loop import Trajectory
from bayesfish.forecasting.risks import ICES, Risk, ices_risk
from bayesfish.forecasting.runner import Runner
from bayesfish.results.notes import Kind, Note

LIMIT = "B_Bmsy < 0.3"  # ICES's Blim for production models
COLUMNS = ("first_year", "last_year", "measure", "value", "mc_error", "limit")
SHARES = (*ICES, "kobe_green", "closed")

type Span = tuple[int, int]
type Estimate = tuple[np.ndarray, np.ndarray]
"""A value for each case, and its Monte Carlo standard error."""


def read_limit(limit: Any) -> Risk | None:
    """The statement that the stock is past its limit, if one is given."""
    with placed("limit"):
        risk = None if limit is None else Risk(limit)
        if risk and risk.ices:
            risk.refuse(f"{risk.ices} is not needed; give just the comparison, as in biomass < 0.2 * K")
    return risk


def read_spans(during: Any) -> list[Span]:
    """Spans of years from `FIRST:LAST`, a pair of years, or a list of either."""
    if during is None:
        return []
    listed = list(during) if isinstance(during, list | tuple) else [during]
    spans = []
    for span in [listed] if len(listed) == 2 and all(isinstance(n, Integral) for n in listed) else listed:
        text = ":".join(map(str, span)) if isinstance(span, list | tuple) else str(span)
        ends = re.fullmatch(r"\s*(\d{1,9})\s*:\s*(\d{1,9})\s*", text)
        if not ends or int(ends[1]) > int(ends[2]):
            raise InputError(
                f"cannot read during = {text[:60]!r}; give a first and a last year, as in 2030:2040"
            )
        spans.append((int(ends[1]), int(ends[2])))
    return list(dict.fromkeys(spans))


@dataclass(frozen=True)
class Measures:
    """What can be scored of an ensemble: the `statements` behind its shares, and the `spans` of years."""

    statements: Mapping[str, Risk]
    spans: Sequence[Span]
    has_msy: bool
    limit_is_default: bool

    @classmethod
    def of(cls, ensemble: Ensemble, limit: Risk | None, spans: Sequence[Span]) -> "Measures":
        start, end, known = ensemble.start, ensemble.start + ensemble.years, ensemble.quantities
        for first, last in spans:
            if not (start <= first < end and start < last <= end):
                raise InputError(
                    f"during: {first}:{last} must lie within {start}:{end}, and hold both a harvest (the "
                    f"last is in {end - 1}) and a stock that follows one (the first is in {start + 1})"
                )
        has_msy = all("MSY" in fit.draws and fit.draws["MSY"].ndim == 1 for fit in ensemble.fits.values())
        statements = {"limit": limit} if limit else {}
        if "B_Bmsy" in known:
            statements.setdefault("limit", Risk(LIMIT))
            for fishing in [name for name in ("F_Fmsy", "U_Umsy") if name in known][:1]:
                statements["kobe_green"] = Risk(f"B_Bmsy >= 1 and {fishing} <= 1")
        statements["closed"] = Risk("harvest <= 0 or harvest < 0.01 * MSY" if has_msy else "harvest <= 0")
        return cls(statements, spans or [(start, end)], has_msy, limit is None)

    def check(self, runner: Runner) -> None:
        """Refuse a limit that cannot be scored."""
        if not self.limit_is_default:
            with placed("limit"):
                runner.needs([Risk(f"risk1({self.statements['limit'].text})")])

    def needs(self, runner: Runner) -> set[str]:
        """The series that are scored."""
        return {"harvest", *runner.needs([*self.statements.values()])}

    def table(self, runner: Runner) -> pd.DataFrame:
        """A row for each case, span and measure. Only a few cases' paths are held at once."""
        parts = []
        for numbers, runs in runner.chunks(runner.cases, self.needs(runner)):
            for (first, last), measure, (value, error) in self._scores(runner, runs, len(numbers)):
                limit = self.statements["limit"].text if measure in ICES else None
                labels = np.array(measure, dtype=object), np.array(limit, dtype=object)
                parts.append(np.broadcast_arrays(numbers, first, last, labels[0], value, error, labels[1]))
        columns = zip(("case", *COLUMNS), zip(*parts, strict=True), strict=True)
        frame = pd.DataFrame({name: np.concatenate(values) for name, values in columns})
        frame = frame.sort_values("case", kind="stable", ignore_index=True)
        return frame.assign(**runner.labels(frame.pop("case").to_numpy()))

    def _scores(
        self, runner: Runner, runs: Sequence[Trajectory], cases: int
    ) -> Iterator[tuple[Span, str, Estimate]]:
        paths, events = _Paths(runner), {}
        for name, statement in self.statements.items():
            first, held = runner.events(statement, runs, cases, scored=True)
            assert first is not None
            events[name] = Series(first, held)
        harvest = Series(runner.ensemble.start, runner.series("harvest", runs, cases))
        for span in self.spans:
            if "limit" in events:
                years, past = _within(events["limit"], span)
                yield from ((years, name, paths.mean(ices_risk(name, past))) for name in ICES)
            years, catches = _within(harvest, span)
            average = catches.mean(axis=0)
            yield years, "yield", paths.mean(average)
            yield years, "median_yield", paths.median(average)
            if self.has_msy:
                msy = runner.pooled([draws.fitted("MSY") for draws in runner.draws.values()], cases)
                if (msy > 0).all():
                    yield years, "yield_MSY", paths.mean(average / msy)
            if len(catches) > 1:
                with np.errstate(divide="ignore", invalid="ignore"):
                    variation = np.abs(np.diff(catches, axis=0)).sum(axis=0) / catches[1:].sum(axis=0)
                yield years, "aav", paths.median(variation)
            for name in (name for name in events if name != "limit"):
                years, held = _within(events[name], span)
                yield years, name, paths.mean(held.mean(axis=0))

    def notes(self) -> list[Note]:
        """What the measures mean here."""
        if limit := self.statements.get("limit"):
            origin = " (by default: ICES's Blim for production models)" if self.limit_is_default else ""
            ways = listing(f"{how} ({name})" for name, how in ICES.items())
            lines = [f"The risks are the probabilities that {limit.text}{origin} {ways}."]
        else:
            lines = ["No risks are scored, since this model has no usual limit; state one with `limit`."]
        lines.append(
            "Yield is the mean yearly harvest. Its average annual variation (aav) is the sum of the changes "
            "from year to year over the sum of the harvests, on the median path."
        )
        if green := self.statements.get("kobe_green"):
            lines.append(f"The Kobe green is the share of years in which {green.text}.")
        nothing = "less than 1% of MSY" if self.has_msy else "nothing"
        lines.append(f"A year is closed if {nothing} is taken, whether by rule or for want of fish.")
        return [Note(Kind.REMARK, line) for line in lines]


def _within(series: Series, span: Span) -> tuple[Span, np.ndarray]:
    first, last = max(span[0], series.first), min(span[1], series.last)
    if first > last:
        raise InputError(f"the limit's own years are not within {span[0]}:{span[1]}; leave them out of it")
    return (first, last), series.during(first, last)


class _Paths:
    """Statistics over a runner's paths, of values that are (cases, paths).

    Neighbouring paths come from neighbouring draws of a chain, so errors are by batch means, with about
    sqrt(n) batches (Flegal, Haran and Jones 2008). Each hypothesis has its own, as its share is fixed.
    """

    def __init__(self, runner: Runner) -> None:
        self.counts = [draws.count for draws in runner.draws.values()]
        # A lone path is exact if nothing is random; if just one was asked for, its error is unknown.
        self.alone = math.nan if runner.count == 1 and runner.ensemble.draws else 0.0

    def mean(self, values: np.ndarray) -> Estimate:
        variance = np.full(len(values), self.alone)
        for own in np.split(values.astype(float), np.cumsum(self.counts)[:-1], axis=-1):
            if (count := own.shape[-1]) > 1:
                size = math.isqrt(count)
                batches = (own - own[:, :1])[:, : count // size * size].reshape(len(own), -1, size)
                variance += count * size * batches.mean(axis=-1).var(axis=-1, ddof=1)
        return values.mean(axis=-1), np.sqrt(variance) / values.shape[-1]

    def median(self, values: np.ndarray) -> Estimate:
        """Of those that are defined. The error of the share below it is read back through the quantiles."""
        ordered, defined = np.sort(values, axis=-1), ~np.isnan(values)
        last = np.maximum(defined.sum(axis=-1) - 1, 0)

        def quantile(level: Any) -> np.ndarray:
            place = np.clip(level, 0, 1) * last
            ends = np.stack([np.floor(place), np.ceil(place)], axis=-1).astype(int)
            return np.asarray(np.take_along_axis(ordered, ends, -1).mean(axis=-1))

        median = quantile(0.5)
        shift = (
            self.mean(np.where(defined, values <= median[:, None], 0.5))[1] * values.shape[-1] / (last + 1)
        )
        with np.errstate(invalid="ignore"):
            spread = quantile(0.5 + 2 * np.nan_to_num(shift)) - quantile(0.5 - 2 * np.nan_to_num(shift))
        return median, spread / 4 + self.alone
