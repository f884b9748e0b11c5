"""Which question a report's advice answers, which fits it rests on, and which warnings bear on it."""

import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pandas as pd

from bayesfish.advising import cautions, usual
from bayesfish.advising.basis import LEAST_WEIGHT, Basis, Goal
from bayesfish.advising.findings import analysis_advice, fit_advice, scenario_advice
from bayesfish.advising.length_limits import has_goal, limit_advice, without_limit
from bayesfish.advising.record import Advice
from bayesfish.advising.searched import Asked, search_advice
from bayesfish.common.errors import InputError
from bayesfish.common.formatting import format_probability, listing
from bayesfish.common.shelf import Shelf
from bayesfish.evaluation.compare import weights_in
from bayesfish.fitting.groups import Group, label, refusals
from bayesfish.fitting.result import Fit, members
from bayesfish.fitting.sources import stamp
from bayesfish.forecasting.forecast import Forecast
from bayesfish.parallel.attempts import attempt, hushed
from bayesfish.priors.parse import PosteriorPrior
from bayesfish.reporting.contents import PUBLISHED, Answers, Contents, Ranking
from bayesfish.reporting.ordering import ReportOrder
from bayesfish.reporting.sections import analyses
from bayesfish.reporting.sections.checks import hindcast_cautions
from bayesfish.results.notes import Kind, Note, as_notes, of_kind, remark, warning

type Starts = Mapping[str, Mapping[str, Any]]


def advised(
    contents: Contents,
    goal: Goal | None = None,
    starts: Starts | None = None,
    unforecast: Collection[str] = (),
    seed: int = 1,
) -> Advice:
    """The advice for `goal`. With none it is the first search's answer, or else the usual advice.

    `starts` are the states that hypotheses' forecasts start from, and those `unforecast` are not to have one.
    """
    order = ReportOrder(contents)
    whole = order.fitted[order.leader].fit
    stocks, shelf = {}, Shelf()
    for group in members(whole):
        with hushed(logging.ERROR):
            stock = stocks[group] = _Stock(order, group, goal, starts or {}, unforecast, seed)
        if group is not None and (chart := stock.advice.chart):  # which holds every path of a forecast
            stock.advice = replace(stock.advice, chart=replace(chart, panels=shelf.put(chart.panels)))
    shared = [warning(f"{line.rstrip('.')}.") for line in (*contents.assumptions, *contents.omissions)]
    shared += [
        Note(Kind.FAILURE, f"No fit could be made for {group}: {why.rstrip('.')}.")
        for group, why in refusals(whole).items()
    ]
    used = {name for stock in stocks.values() for name in stock.used}
    if idle := listing((name for name in order.fitted if order.unreliable(name) and name not in used), 4):
        shared.append(warning(f"An unreliable fit has no part in this advice: {idle}."))
    if isinstance(whole, Fit):
        return stocks[None].finished(shared)
    by_group = usual.of_groups({str(group): stock.finished([]) for group, stock in stocks.items()}, whole.by)
    warnings: dict[str, list[str]] = {"": [*shared]}
    for group, stock in stocks.items():
        for name, own in stock.warnings.items():
            whose = label(name, group) if name and len(stock.used) > 1 else f"{whole.by} {group}"
            warnings.setdefault(whose, []).extend(own)
    keys = [label(name, group) for group, stock in stocks.items() for name in stock.used]
    merged = cautions.merged(warnings, keys, [f"{whole.by} {group}" for group in stocks])
    return _alarmed(replace(by_group, warnings=merged), order, keys)


def _alarmed(advice: Advice, order: ReportOrder, keys: list[str]) -> Advice:
    """`advice` marked, if any of the fits under `keys` is unreliable or of simulated data."""
    simulated, unreliable = any(map(order.simulated, keys)), [*filter(order.unreliable, keys)]
    if len(order.fitted) == 1:  # its groups need only their own names
        unreliable = [order.split(key)[1] or key for key in unreliable]
    alarm = cautions.alarm(simulated, unreliable, alone=len(order.fitted) == 1 and keys == [order.leader])
    return replace(
        advice, alarm=alarm, stamp=stamp([fit for key in keys for fit in order.fits(key)], simulated)
    )


class _Stock:
    """The advice of one group. `used` are the fits that bear on it, and `warnings` are by their names."""

    def __init__(
        self,
        order: ReportOrder,
        group: Group,
        goal: Goal | None,
        starts: Starts,
        unforecast: Collection[str],
        seed: int,
    ) -> None:
        self.order, self.contents, self.group, self.starts, self.seed = (
            order,
            order.contents,
            group,
            starts,
            seed,
        )
        self.fits = {
            name: members(own.fit)[group] for name, own in order.fitted.items() if group in members(own.fit)
        }
        self.unforecast, self.notes = unforecast, list[str]()
        self.basis = self._usual_basis()
        advice = attempt(partial(self._advice, goal))
        if isinstance(advice, InputError):
            self.notes.append(
                Note(Kind.FAILURE, f"No advice could be worked out: {str(advice).rstrip('.')}.")
            )
            self.basis = self._usual_basis()
            found = fit_advice(self.basis)
            sentence = (
                "There is no advice, for the reason given in the warnings. These are only the estimates."
            )
            advice = replace(found, sentence=sentence, reasons=[found.sentence, *found.reasons])
        self.advice = advice
        weights = self._weights(self.basis.weighted[0])
        self.used = [*self.basis.weighted, *(name for name in weights if weights[name] >= LEAST_WEIGHT)]
        for name in self.used:  # which grows, to take in the sources of sources
            priors = self.fits[name].priors.values()
            sources = {prior.source for prior in priors if isinstance(prior, PosteriorPrior)}
            self.used += [other for other in self.fits if other in sources and other not in self.used]
        self.used = list(dict.fromkeys(self.used))
        self.warnings = {"": [*self.notes, *advice.warnings, *self._doubts()]}
        self.warnings |= {name: [*self._warnings(name)] for name in self.used}

    def finished(self, shared: list[Note]) -> Advice:
        rivals = [name for name in self.used if name in self.contents.hypotheses]
        warnings = cautions.merged(self.warnings | {"": [*self.warnings[""], *shared]}, rivals)
        caveats = " The study's own caveats are under Background." * bool(self.contents.notes)
        source = self.advice.basis or self._source()
        advice = replace(self.advice, warnings=warnings, basis=f"{source}{caveats}".strip())
        return _alarmed(advice, self.order, [label(name, self.group) for name in self.used])

    def _ranking(self, name: str) -> tuple[Ranking | None, pd.DataFrame]:
        """The ranking that `name` is in, with this group's rows of it."""
        for ranking in sorted(self.contents.rankings, key=lambda ranking: bool(ranking.name)):
            rows = pd.DataFrame(ranking.results)
            if "group" in rows:
                rows = rows[rows["group"] == self.group]
            elif "pooling" in rows or self.group not in (None, ranking.name.partition(" set ")[0]):
                continue
            if name in set(rows["hypothesis"]):
                return ranking, rows
        return None, pd.DataFrame()

    def _weights(self, name: str) -> dict[str, float]:
        rows = self._ranking(name)[1]
        return (
            {str(rival): weight for rival, weight in weights_in(rows).dropna().items()} if len(rows) else {}
        )

    def _basis(self, weights: Mapping[str, float]) -> Basis:
        fits = {name: self.fits[name] for name in weights}
        read = self.order.fitted[next(iter(fits))].tables.get(self.group)
        return Basis(fits, weights, self.starts, self.seed, read)

    def _usual_basis(self, without: Collection[str] = ()) -> Basis:
        """The leader and its rivals by weight, less those named if that leaves most of the weight."""
        leader = self.order.leader
        weights = self._weights(leader)
        able = {name: weight for name, weight in weights.items() if name not in without}
        if sum(able.values()) < 0.5:
            return self._basis(weights if sum(weights.values()) else {leader: 1.0})
        if lost := listing(name for name in weights if name not in able and weights[name] >= LEAST_WEIGHT):
            share = format_probability(1 - sum(able.values()))
            self.notes.append(
                f"The advice leaves out {lost}, with {share} of the weight, which is not forecast."
            )
        return self._basis(able)

    def _rest_on(self, name: str, weights: Mapping[str, float] | None) -> None:
        """Take the basis of a result under `name`, which for an average was worked out with `weights`."""
        if name in self.fits:
            self.basis = self._basis({name: 1.0})
        elif weights and weights.keys() <= self.fits.keys():
            self.basis = self._basis(weights)

    def _own[Result](self, results: Mapping[str, Result]) -> dict[str, Result]:
        """This group's, by hypothesis, the leading one first."""
        split = {key: self.order.split(key) for key in self.order.ordered(results)}
        return {name: results[key] for key, (name, group) in split.items() if group == (self.group or "")}

    def _advice(self, goal: Goal | None) -> Advice:
        contents, family = self.contents, self.basis.leader.model.family
        if goal is None and contents.searches:
            return self._search(contents.searches[0])
        if goal and (name := goal.search or goal.analysis):
            for answers in contents.searches if goal.search else contents.analyses:
                if answers.name == name:
                    return (self._search if goal.search else self._analysis)(answers)
            raise InputError(f"{name} has no answer")
        if goal and not goal.risk and goal.target is None:
            given = [key for key, value in asdict(goal).items() if value]
            if unused := listing(f"`{key}`" for key in given if key not in usual.USED.get(family, ())):
                self.notes.append(f"This advice makes no use of {unused}.")
        elif goal:
            return usual.advise(self._forecast_basis(), goal)
        if family == "per-recruit" and (withheld := without_limit(self.basis, self.fits)):
            return withheld
        limits = [one for one in contents.analyses if any(map(has_goal, self._own(one.results).values()))]
        if family == "per-recruit" and limits:
            return self._analysis(limits[0])
        if goal is None and family not in usual.ADVISED_AMOUNT:
            if futures := self._forecasts():
                name = next(iter(futures))
                self._rest_on(name, futures[name].weights)
                return scenario_advice(self.basis, futures.pop(name), futures.get(PUBLISHED))
            if contents.analyses:
                return self._analysis(contents.analyses[0])
        return usual.advise(
            self._forecast_basis() if family in ("biomass", "ages", "catch-at-age") else self.basis,
            goal or Goal(),
        )

    def _forecast_basis(self) -> Basis:
        self.basis = self._usual_basis(self.unforecast)
        return self.basis

    def _forecasts(self) -> dict[str, Forecast]:
        """Those that have a scenario with no grid."""
        futures: dict[str, Forecast] = {}
        for key, given in self.contents.forecasts.items():
            groups = {None: given} if isinstance(given, Forecast) else given
            futures |= {label(key, group): own for group, own in groups.items()}
        plain = {key: own for key, own in futures.items() if not all(s.grid for s in own.scenarios.values())}
        return self._own(plain)

    def _leading(self, answers: Answers) -> tuple[Any, dict[str, Any]]:
        """The answer that leads, on which the advice now rests, and the others."""
        if not (results := self._own(answers.results)):
            raise InputError(f"{answers.name} has no answer")
        name = next(iter(results))
        self._rest_on(name, results[name].attrs.get("weights"))
        return results.pop(name), results

    def _search(self, answers: Answers) -> Advice:
        answer, others = self._leading(answers)
        weights = self._weights(self.basis.weighted[0])
        rivals = {name: own for name, own in others.items() if weights.get(name, 0) >= LEAST_WEIGHT}
        scenarios = next((future.scenarios for future in self._forecasts().values()), {})
        asked = Asked(answers.terms, "", answer, rivals, others.get(PUBLISHED), scenarios)
        return search_advice(self.basis, asked)

    def _analysis(self, answers: Answers) -> Advice:
        results, others = self._leading(answers)
        if not has_goal(results):
            advice = analysis_advice(self.basis, results, analyses.title(answers), others.get(PUBLISHED))
            if future := self._forecasts().get(self.basis.weighted[0]):
                plans = scenario_advice(self.basis, future, None)
                advice = replace(
                    advice, options=plans.options, options_note=plans.options_note, certain=plans.certain
                )
                advice = replace(advice, warnings=[*advice.warnings, *plans.warnings])
            return advice
        real = {
            name: own for name, own in others.items() if not self.order.simulated(label(name, self.group))
        }
        return limit_advice(self.basis, results, real, answers.terms.get("vary", "min_length"))

    def _source(self) -> str:
        basis = self.basis
        if len(basis.weighted) > 1:
            return f"The hypotheses are averaged, with these weights: {basis.shares()}."
        if len(self.contents.hypotheses) == 1:
            return ""
        (name,) = basis.weighted
        description = " ".join(self.order.fitted[name].description.split())
        return f"This rests on the hypothesis “{name}”. {description}".strip()

    def _doubts(self) -> Iterator[str]:
        """About the basis as a whole."""
        leader = self.basis.weighted[0]
        ranking, _ = self._ranking(leader)
        own = "" if ranking is None or "group" not in ranking.results else f"{self.group}: "
        notes = as_notes(getattr(ranking and ranking.results, "findings", ()), Kind.FINDING)
        for note in of_kind(notes, Kind.FAILURE, Kind.WARNING):
            if note.startswith(own):
                yield warning(note.removeprefix(own))
        fit = self.fits[leader]
        carried = any(isinstance(prior, PosteriorPrior) for prior in fit.priors.values())
        if fit.method == "priors" and not carried and not self.basis.certain:
            yield "No data are fitted here: the intervals and probabilities follow from the priors alone."
        if fit.method != "priors" and all(self._checks(name) is None for name in self.basis.weighted):
            yield remark("The model has not been checked against its data here; the check command does that.")

    def _checks(self, name: str) -> pd.DataFrame | None:
        checks = self.contents.checks.get(label(name, self.group), self.contents.checks.get(name))
        return checks[checks["group"] == self.group] if checks is not None and "group" in checks else checks

    def _warnings(self, name: str) -> Iterator[str]:
        checks, labels = self._checks(name), self.order.labels(label(name, self.group))
        for note in (*self.fits[name].warnings, *(() if checks is None else cautions.of_checks(checks))):
            yield cautions.in_words(note, labels)
        if (hindcast := self.contents.hindcasts.get(label(name, self.group))) is not None:
            yield from hindcast_cautions(hindcast)
