"""A study's answers as tables, a report and a few sentences."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import pandas as pd

from bayesfish.common.console import log
from bayesfish.common.wording import listing
from bayesfish.evaluation.ranking import support
from bayesfish.families.analysis import Results
from bayesfish.inference.fit import Fit, Fits
from bayesfish.report.contents import AVERAGE, PUBLISHED, Answers, Contents, Fitted, Ranking
from bayesfish.report.page import write as write_page
from bayesfish.report.plots import is_simulated
from bayesfish.study.answering import FEW, Answering
from bayesfish.study.fingerprints import Unit
from bayesfish.study.folder import Folder
from bayesfish.study.groups import is_sound, label, members, refusals, stacked
from bayesfish.study.memory import Memory
from bayesfish.study.plan import Study
from bayesfish.tables.sheets import SIMULATED

_HEADINGS = {  # of the tables that every study writes, even with no rows
    "compare": "hypothesis elpd_loo se elpd_diff diff_se elpd_waic elpd_lfo aicc k weight weight_aicc "
    "method warning",
    "checks": "hypothesis check value threshold verdict advice",
    "forecast": "hypothesis scenario time quantity mean median lower upper",
    "risk": "hypothesis scenario risk time probability",
}


@dataclass(frozen=True)
class Outcome:
    """What a study gave. `tables` are by their files' stems, and `status` is that of the least sound fit."""

    report: Path
    status: Literal["ok", "unreliable"]
    findings: Sequence[str]
    fits: Mapping[str, Fit | Fits] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)


class _Tables:
    """Writes tables by hypothesis, marking the rows that rest on simulated data or on an unreliable fit."""

    def __init__(self, folder: Folder, answering: Answering) -> None:
        self.folder, self.answering = folder, answering
        self.written: dict[str, pd.DataFrame] = {}

    def write(self, name: str, parts: Mapping[Unit, pd.DataFrame], kind: str = "") -> str:
        marked = {unit: self._marked(pd.DataFrame(part), unit) for unit, part in parts.items() if len(part)}
        if not marked and (kind or name not in _HEADINGS):
            return ""
        frame = (
            stacked(marked, "hypothesis", "group")
            if marked
            else pd.DataFrame(columns=_HEADINGS[name].split())
        )
        return self.write_whole(name, frame, kind)

    def write_whole(self, name: str, frame: pd.DataFrame, kind: str = "") -> str:
        self.written[self.folder.table(name, kind).stem] = frame
        return self.folder.write(frame, name, kind)

    def _marked(self, frame: pd.DataFrame, unit: Unit) -> pd.DataFrame:
        fits = self.answering.fits
        behind = [fits[unit]] if unit in fits else self.answering.rivals.get(("", unit[1]), {}).values()
        if unit in fits and "status" not in frame and any(fit.failures for fit in fits.values()):
            frame = frame.assign(status=fits[unit].status)
        return self.with_origin(frame, any(map(is_simulated, behind)))

    def with_origin(self, frame: pd.DataFrame, simulated: bool) -> pd.DataFrame:
        if any(map(is_simulated, self.answering.fits.values())):
            return frame.assign(data="simulated" if simulated else None)
        return frame


def conclude(study: Study, fits: Mapping[str, Fit | Fits], folder: Folder, interval: float) -> Outcome:
    """Ask the study's questions of `fits`, and write each table as soon as it is known, then the report."""
    memory = Memory(folder.private)
    answering = Answering(study, fits, memory, interval)
    tables = _Tables(folder, answering)
    files = {"summary": tables.write("summary", _summaries(fits, interval))}
    answering.rank()
    rankings = _rankings(answering, tables)
    checks = answering.check()
    files["checks"] = tables.write("checks", checks)
    futures = answering.forecast(study.forecasting) if study.forecasting else {}
    files["forecast"] = tables.write(
        "forecast", {u: f.summary(interval, grids=False) for u, f in futures.items()}
    )
    files["risk"] = tables.write("risk", {unit: future.risk() for unit, future in futures.items()})
    files["decisions"] = tables.write(
        "decisions", {unit: future.decisions() for unit, future in futures.items()}
    )

    def answers(name: str, title: str, kind: str, results: Mapping[Unit, Results]) -> list[Answers]:
        return (
            [Answers(name, _labelled(results), title, tables.write(name, results, kind))] if results else []
        )

    searches, analyses = [], []
    for name, search in study.searches.items():
        searches += answers(name, search.title, "search", answering.search(name, search))
    for name, analysis in study.analyses.items():
        analyses += answers(name, analysis.title, "analysis", answering.analyse(name, analysis))
    fitted = {
        name: Fitted(fit, study.jobs[name].section.description, any(map(is_simulated, members(fit).values())))
        for name, fit in fits.items()
    }
    leading = study.hypotheses or fitted
    contents = Contents(
        title=study.top.title or study.path.stem,
        hypotheses={name: fitted[name] for name in leading},
        description=study.top.description,
        source=study.top.source,
        notes=study.top.notes,
        earlier={name: each for name, each in fitted.items() if name not in leading},
        rankings=rankings,
        checks=_labelled(checks),
        forecasts=_labelled(futures),
        searches=searches,
        analyses=analyses,
        references=[
            replace(each, file=tables.write_whole(name, each.table, "reference"))
            for name, each in study.references.items()
        ],
        omissions=answering.omissions,
        interval=interval,
        files={name: file for name, file in files.items() if file},
    )
    log.info("Writing the report.")
    folder.tidy(write_page(contents, folder.report, figures=folder.figures))
    memory.forget_the_rest()
    findings = list(_findings(contents, answering))
    _tell(contents, fits, findings)
    log.info(f"The report is {folder.report}.")
    return Outcome(
        folder.report,
        "ok" if all(map(is_sound, fits.values())) else "unreliable",
        findings,
        fits,
        tables.written,
    )


def _labelled[Result](results: Mapping[Unit, Result]) -> dict[str, Result]:
    return {label(*unit): result for unit, result in results.items()}


def _summaries(fits: Mapping[str, Fit | Fits], interval: float) -> dict[Unit, pd.DataFrame]:
    parts: dict[Unit, pd.DataFrame] = {}
    for name, found in fits.items():
        for group, fit in members(found).items():
            summary = fit.summary(None, interval)
            parts[name, group] = summary if group is None else summary.assign(status=fit.status)
        for group, why in refusals(found).items():
            parts[name, group] = pd.DataFrame({"status": ["refused"], "warning": why})
    return parts


def _rankings(answering: Answering, tables: _Tables) -> list[Ranking]:
    rankings = []
    if not any(name == "" for name, _ in answering.rankings):
        tables.write("compare", {})
    for name in dict.fromkeys(name for name, _ in answering.rankings):
        groups = {group: results for (each, group), results in answering.rankings.items() if each == name}
        rivals = {group: answering.rivals[name, group] for group in groups}
        simulated = any(is_simulated(fit) for each in rivals.values() for fit in each.values())
        suffix, kind = (f"-{name}", "ranking") if name else ("", "")
        ranked = stacked(groups, "group")
        file = tables.write_whole(f"compare{suffix}", tables.with_origin(ranked, simulated), kind)
        if all(len(each) < 2 for each in rivals.values()):
            continue
        backing = stacked({group: support(groups[group], rivals[group]) for group in groups}, "group")
        if len(backing):
            tables.write_whole(f"support{suffix}", tables.with_origin(backing, simulated), kind)
        said = [
            line if group is None else f"{group}: {line}"
            for group, r in groups.items()
            for line in r.findings
        ]
        results = groups[None] if None in groups else Results.of(ranked, said)
        rankings.append(Ranking(results, backing if len(backing) else None, name, file))
    return rankings


def _findings(contents: Contents, answering: Answering) -> Iterator[str]:
    """The leading answer to each question, with the published one beside it. The report has the rest."""
    best = [name for unit in answering.rivals if unit[1] is None for name in answering.order(unit)[:1]]
    several = len(answering.fits) > 1

    def leading(names: Sequence[str]) -> list[str]:
        first = next((name for name in (AVERAGE, *best) if name in names), None)
        return [first, *[PUBLISHED] * (PUBLISHED in names)] if first else list(names[:FEW])

    def told(name: str, sentences: Sequence[str]) -> list[str]:
        return [f"{name}: {sentence}" if several else sentence for sentence in sentences]

    fits = _labelled({unit: fit for unit, fit in answering.fits.items() if unit[0] in contents.hypotheses})
    for name in leading(list(fits)):
        yield from told(name, fits[name].findings())
    for ranking in contents.rankings:
        yield from ranking.results.findings[: 3 * FEW]
    for name in leading(list(contents.checks))[:1]:
        yield from told(name, contents.checks[name].findings)
    for name in leading(list(contents.forecasts))[:1]:
        yield from told(name, contents.forecasts[name].findings()[:FEW])
    shown = [(answers, list(answers.results)[: FEW + 2]) for answers in contents.searches]
    shown += [(answers, leading(list(answers.results))) for answers in contents.analyses]
    for answers, names in shown:
        lines = [line for name in names for line in told(name, answers.results[name].findings[:FEW])]
        yield from [f"{answers.title or answers.name}:", *(f"  {line}" for line in lines)] if lines else ()


def _tell(contents: Contents, fits: Mapping[str, Fit | Fits], findings: Sequence[str]) -> None:
    for sentence in (*findings, *contents.notes):
        log.info(sentence)
    warned: dict[str, list[str]] = {}
    for name, found in fits.items():
        for group, fit in members(found).items():
            for warning in (*fit.warnings, *[SIMULATED] * is_simulated(fit)):
                warned.setdefault(warning, []).append(label(name, group))
        for group, why in refusals(found).items():
            warned.setdefault(f"refused: {why}", []).append(label(name, group))
    for warning in (*(f"{listing(names)}: {text}" for text, names in warned.items()), *contents.omissions):
        log.warning(warning)
