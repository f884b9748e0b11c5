"""All that a study asks of its finished fits. What cannot be done for one of them is noted and left."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from bayesfish.analyses import analyse
from bayesfish.common.console import log
from bayesfish.common.errors import InputError
from bayesfish.common.formatting import format_probability, listing
from bayesfish.common.shelf import Shelf
from bayesfish.evaluation.checks.check import check
from bayesfish.evaluation.compare import compare, differ_in_pooling, weights_in
from bayesfish.evaluation.hindcasts.hindcast import for_report
from bayesfish.fitting.checkpoints import Checkpoints, Task, fingerprint
from bayesfish.fitting.groups import Group, label
from bayesfish.fitting.result import Fit, Fits, members
from bayesfish.forecasting.forecast import Forecast, forecast
from bayesfish.forecasting.search import search
from bayesfish.parallel.attempts import attempt, attempt_all, hushed
from bayesfish.reporting.contents import AVERAGE
from bayesfish.results.table import Results
from bayesfish.study.dry_run import UNFISHED
from bayesfish.study.jobs import FitKey
from bayesfish.study.schema import Forecasting, Projection, Question
from bayesfish.study.validate import Study

FEW = 4  # of more ranked hypotheses than this, only so many of the best are taken further unless named
GRID_DRAWS = 500  # paths for each case of a large grid
_DOING = {"forecast": "Forecasting", "search": "Searching", "analysis": "Analysing"}


@dataclass(frozen=True)
class Subject:
    """What is run forward: one fit, or several by weight."""

    fit: Fit | Mapping[str, Fit]
    start: Mapping[str, Any]
    weights: Mapping[str, float] | None = None


class Queries:
    """Results are keyed by hypothesis (or ranking) and group. `rank` comes first: the rest use its order."""

    def __init__(
        self, study: Study, fits: Mapping[str, Fit | Fits], store: Checkpoints, interval: float
    ) -> None:
        self.study, self.store, self.interval, self.seed = study, store, interval, study.sampling.seed
        self.fits = {(name, group): fit for name in fits for group, fit in members(fits[name]).items()}
        self.wholes, self.over_groups = fits, dict[str, Results]()
        self.rankings: dict[FitKey, Results] = {}
        self.rivals: dict[FitKey, dict[str, Fit]] = {}
        for (name, group), fit in self.fits.items():
            if (ranking := study.jobs[name].ranking) is not None:
                self.rivals.setdefault((ranking, group), {})[name] = fit
        self.forecasts: dict[FitKey, Forecast] = {}
        self.searches = {name: dict[FitKey, Results]() for name in study.searches}
        self.analyses = {name: dict[FitKey, Results]() for name in study.analyses}
        self._omitted: dict[tuple[str, str], list[str]] = {}
        self._doing = ""
        self._shelf = Shelf() if any(group is not None for _, group in self.fits) else None

    @property
    def omissions(self) -> list[str]:
        """What was asked for but not done, and why."""
        return [
            f"{what}{' for ' if any(names) else ''}{listing(filter(None, names))}: {why}"
            for (what, why), names in self._omitted.items()
        ]

    def _omit(self, what: str, key: FitKey, why: object) -> None:
        names = self._omitted.setdefault((what, " ".join(str(why).splitlines())), [])
        names.append(label(*key).removeprefix("/"))

    def rank(self) -> None:
        tasks = {}
        for key, rivals in self.rivals.items():
            options = self.study.sampling.model_dump(include={"refits", "future", "seed"})
            if len(rivals) == 1:  # it is first whatever its score
                options["refits"] = 0
            sources = {name: fit.settings["fingerprint"] for name, fit in rivals.items()}
            tasks[key] = Task(fingerprint("compare", sources, options), partial(compare, rivals, **options))
        doing = "Ranking" if any(len(rivals) > 1 for rivals in self.rivals.values()) else "Checking"
        outcomes: dict[FitKey, Results | InputError] = {}
        for batch in _batches(tasks, {key: len(rivals) for key, rivals in self.rivals.items()}):
            outcomes |= self._recall_or_run(batch, doing)
        for key in tasks:
            if isinstance(outcome := outcomes[key], Results):
                self.rankings[key] = outcome
            elif len(self.rivals[key]) > 1:
                cure = 'In a study, set a hypothesis apart with rank = false or ranking = "NAME".'
                self._omit("No ranking", key, f"{str(outcome).rstrip('.')}. {cure}")
        self._rank_over_groups()

    def _rank_over_groups(self) -> None:
        """A further ranking of hypotheses that differ in their pooling. Each group keeps its own weights."""
        options = self.study.sampling.model_dump(include={"refits", "seed", "leave_out"})
        tasks: dict[FitKey, Task[Results]] = {}
        for ranking in dict.fromkeys(name for name, _ in self.rivals):
            rivals = {
                name: fit for name, fit in self.wholes.items() if self.study.jobs[name].ranking == ranking
            }
            if len(rivals) > 1 and (options["leave_out"] or differ_in_pooling(rivals.values())):
                sources = [
                    (key, fit.settings["fingerprint"]) for key, fit in self.fits.items() if key[0] in rivals
                ]
                tasks[ranking, None] = Task(
                    fingerprint("compare", sources, options), partial(compare, rivals, **options)
                )
        for key, outcome in self._recall_or_run(tasks, "Ranking").items():
            if isinstance(outcome, Results):
                self.over_groups[key[0]] = outcome
            else:
                self._omit("No ranking over all the groups", key, outcome)

    def order(self, key: FitKey) -> list[str]:
        """The hypotheses of a ranking, best first, or as the study lists them if they could not be ranked."""
        return list(self.rankings[key]["hypothesis"] if key in self.rankings else self.rivals[key])

    def _place(self, name: str, group: Group) -> int:
        ranking = self.study.jobs[name].ranking
        if ranking is None or (ranking, group) not in self.rankings:
            return 0
        return self.order((ranking, group)).index(name)

    @property
    def _best(self) -> list[FitKey]:
        """The first of each ranking, and any other that has over twice its weight in the advice."""
        best = []
        for key in self.rivals:
            best.append((first := self.order(key)[0], key[1]))
            weights = weights_in(self.rankings[key]).dropna() if key in self.rankings else pd.Series()
            if weights.max() > 2 * weights.get(first, 0):
                best.append((str(weights.idxmax()), key[1]))
        return best

    def check(self) -> tuple[dict[FitKey, Results], dict[FitKey, Results]]:
        """The checks, and the hindcasts. What needs a refit is done only for the best of each ranking."""
        best, peels, tasks = self._best, self.study.sampling.peels, dict[tuple[str, FitKey], Task[Results]]()
        wanted = [key for key in self.fits if self.study.jobs[key[0]].section.check]
        for key in sorted(wanted, key=lambda key: key not in best):  # the long ones first
            fit, years = self.fits[key], peels * (key in best)
            if len(fit.table):
                mark = fingerprint("check", fit.settings["fingerprint"], years, self.seed)
                tasks["check", key] = Task(mark, partial(check, fit, peels=years, seed=self.seed))
            if years:
                mark = fingerprint("hindcast", fit.settings["fingerprint"], years, self.interval, self.seed)
                tasks["hindcast", key] = Task(mark, partial(for_report, fit, years, self.interval, self.seed))
        outcomes = self._recall_or_run(tasks, "Checking")
        for (kind, key), outcome in outcomes.items():
            if kind == "check" and isinstance(outcome, InputError):
                self._omit("No checks", key, outcome)

        def done(kind: str, keys: list[FitKey]) -> dict[FitKey, Results]:
            return {key: rows for key in keys if isinstance(rows := outcomes.get((kind, key)), Results)}

        return done("check", wanted), done("hindcast", best)

    def _chosen(self, question: Question) -> list[FitKey]:
        names = [job.name for job in self.study.subjects(question)]
        keys = [key for name in names for key in self.fits if key[0] == name]
        if question.hypotheses:
            return [key for key in keys if key[0] in question.hypotheses]
        ahead: dict[tuple[str | None, Group], list[FitKey]] = {}
        for key in sorted(keys, key=lambda key: self._place(*key)):
            ahead.setdefault((self.study.jobs[key[0]].ranking, key[1]), []).append(key)
        behind = {key for ranking in ahead if ranking in self.rankings for key in ahead[ranking][FEW:]}
        return [key for key in keys if key not in behind]

    def _subjects(self, question: Projection) -> Iterator[tuple[FitKey, Subject]]:
        jobs = self.study.jobs
        able = [job.name for job in self.study.subjects(question)]
        if AVERAGE in (question.hypotheses or ()):
            able = [job.name for job in self.study.subjects(Projection())]
        for (ranking, group), table in self.rankings.items():
            scored = weights_in(table).dropna()
            weights = {name: weight for name, weight in scored.items() if name in able}
            if ranking or len(weights) < 2:
                continue
            lost = {name: weight for name, weight in scored.items() if name not in able and weight >= 0.005}
            if sum(weights.values()) < 0.5:
                why = f"most of the weight is on {listing(lost)}, which is left out"
                self._omit("No average", ("", group), why)
                continue
            if lost:
                share = format_probability(sum(lost.values()))
                why = f"it leaves out {listing(lost)}, with {share} of the weight"
                self._omit("An incomplete average", ("", group), why)
            fits = {name: self.fits[name, group] for name in weights}
            yield (AVERAGE, group), Subject(fits, {name: jobs[name].start for name in fits}, weights)
        for key in self._chosen(question):
            yield key, Subject(self.fits[key], jobs[key[0]].start)

    def answer(self) -> None:
        """Fill in the `forecasts`, `searches` and `analyses`. They go together, so that no worker waits."""
        study, batch = self.study, dict[tuple[str, str, FitKey], Callable[[], Any]]()
        fits = {}  # how many each task needs
        if asked := study.forecasting:
            options = asked.model_dump(include={"years", "draws"})
            options["grid_draws"] = asked.draws or GRID_DRAWS
            for key, subject in self._subjects(asked):
                run = partial(forecast, **vars(subject), **options, seed=self.seed)
                batch["forecast", "", key] = partial(_project, run, asked, self.interval, warn=not batch)
                fits["forecast", "", key] = len(subject.weights or ())
        for name, sought in study.searches.items():
            options = sought.terms | {"draws": sought.draws, "seed": self.seed}
            for key, subject in self._subjects(sought):
                batch["search", name, key] = partial(_silently, search, **vars(subject), **options)
                fits["search", name, key] = len(subject.weights or ())
        for name, named in study.analyses.items():
            options = (named.model_extra or {}) | {"interval": self.interval, "seed": self.seed}
            for key in self._chosen(named):
                batch["analysis", name, key] = partial(
                    _silently, analyse, self.fits[key], named.analysis, **options
                )
        for kind in dict.fromkeys(kind for kind, _, _ in batch):
            self._announce(_DOING[kind])
        results: dict[tuple[str, str, FitKey], Any] = {}
        for some in _batches(batch, fits):
            done, refused = attempt_all(some, "Answering", self._kept)
            results |= done | {task: InputError(why) for task, why in refused.items()}
        for kind, name, key in batch:
            if isinstance(result := results[kind, name, key], InputError):
                self._omit(f"No {kind} {name}".strip(), key, result)
            elif kind == "forecast":
                self.forecasts[key], omitted = result
                for what, why in omitted:
                    self._omit(what, key, why)
            else:
                (self.searches if kind == "search" else self.analyses)[name][key] = result

    def _kept(self, outcome: Any) -> Any:
        """In a study of groups, the draws behind each answer are in memory only while there is room."""
        if self._shelf and isinstance(outcome, tuple):  # a forecast, and what it left out
            return self._shelf.put(outcome[0]), outcome[1]
        if self._shelf and isinstance(outcome, Results):
            outcome.charts = [
                replace(chart, panels=self._shelf.put(chart.panels)) for chart in outcome.charts
            ]
            outcome.draws = None if outcome.draws is None else self._shelf.put(outcome.draws)
        return outcome

    def _announce(self, doing: str) -> None:
        if doing != self._doing:
            log.info(f"{doing}.")
        self._doing = doing

    def _recall_or_run[Key](
        self, tasks: Mapping[Key, Task[Results]], doing: str
    ) -> dict[Key, Results | InputError]:
        made = self.store.run(tasks, doing, lambda left: self._announce(doing) if left else None)
        outcomes = {key: self._kept(outcome) for key, outcome in made}
        return {key: outcomes[key] for key in tasks}


def _batches[Key, Work](tasks: Mapping[Key, Work], fits: Mapping[Key, int]) -> Iterator[dict[Key, Work]]:
    """A task that needs many `fits` goes alone, and so stays in this process: a worker would hold all."""
    yield from ({key: work} for key, work in tasks.items() if fits.get(key, 0) > FEW)
    yield {key: work for key, work in tasks.items() if fits.get(key, 0) <= FEW}


def _silently(verb: Callable[..., Results], /, *arguments: Any, **options: Any) -> Results:
    with hushed():
        return verb(*arguments, **options)


def _project(
    run: Callable[..., Any], asked: Forecasting, interval: float, warn: bool
) -> tuple[Forecast, list[tuple[str, str]]]:
    """The forecast of those scenarios and risks that the subject has the parts for, and why not the others.

    Exponential growth, for one, has no Bmsy.
    """
    scenarios, risks, omitted = asked.scenarios, asked.risks, []
    scoring = asked.model_dump(include={"limit", "during"}, exclude_none=True)

    def can(what: str, **terms: Any) -> bool:
        if isinstance(outcome := attempt(partial(run, **terms)), InputError):
            omitted.append((what, str(outcome)))
        return not isinstance(outcome, InputError)

    def made() -> Any:
        with hushed(logging.WARNING if warn else logging.ERROR):
            return run(scenarios=scenarios, risks=risks, **scoring)

    if isinstance(future := attempt(made), InputError):
        with hushed(logging.ERROR):
            run(scenarios=UNFISHED)
            scenarios = {
                k: rules for k, rules in scenarios.items() if can("No forecast", scenarios={k: rules})
            }
            if not scenarios:
                raise InputError(omitted[0][1])
            risks = [risk for risk in risks if can("No risk", scenarios=scenarios, risks=[risk])]
            scoring = {
                key: value
                for key, value in scoring.items()
                if can(f"Performance is scored without `{key}`", scenarios=scenarios, **{key: value})
            }
        future = made()
    future._work_out(interval)
    return future, omitted
