"""What a run gives: its tables, its report, and the few sentences that it ends with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bayesfish.advising.record import Advice
from bayesfish.common.console import log
from bayesfish.common.formatting import listing
from bayesfish.fitting.checkpoints import Checkpoints
from bayesfish.fitting.groups import is_sound, label, warnings_of
from bayesfish.fitting.result import Fit, Fits, members
from bayesfish.fitting.sources import is_simulated
from bayesfish.reporting import workbook
from bayesfish.reporting.advised import advised
from bayesfish.reporting.contents import Answers, Contents, Fitted
from bayesfish.reporting.page import write as write_page
from bayesfish.results.notes import SIMULATED, Kind, Note, warning
from bayesfish.results.table import Results
from bayesfish.study.folder import Folder
from bayesfish.study.jobs import FitKey
from bayesfish.study.queries import Queries
from bayesfish.study.schema import Projection
from bayesfish.study.tables import Tables, summaries
from bayesfish.study.validate import Study


@dataclass(frozen=True)
class Outcome:
    """What a study gave. `tables` are by their files' stems, and `status` is the worst of the fits'.

    `findings` are the few lines of the `advice`.
    """

    report: Path
    status: Literal["ok", "unreliable"]
    findings: Sequence[str]
    warnings: Sequence[str]
    fits: Mapping[str, Fit | Fits] = field(repr=False)
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    advice: Advice = field(default=Advice(""), repr=False)


def conclude(study: Study, fits: Mapping[str, Fit | Fits], folder: Folder, interval: float) -> Outcome:
    """Ask the study's questions of `fits`, and write each table as soon as it is known, then the report."""
    checkpoints = Checkpoints(folder.private)
    queries = Queries(study, fits, checkpoints, interval)
    tables = Tables(folder, queries)
    files = {"summary": tables.write("summary", summaries(fits, interval))}
    queries.rank()
    rankings = tables.write_rankings()
    checks, hindcasts = queries.check()
    files["checks"] = tables.write("checks", checks)
    tables.write("hindcast", hindcasts, "skill")
    queries.answer()
    futures = queries.forecasts
    by_year = {key: future.summary(interval, grids=False) for key, future in futures.items()}
    files["forecast"] = tables.write("forecast", by_year)
    files["risk"] = tables.write("risk", {key: future.risk() for key, future in futures.items()})
    files["decisions"] = tables.write("decisions", {key: futures[key].decisions() for key in futures})
    scores = {key: own.performance(hypotheses=False, large_grids=False) for key, own in futures.items()}
    files["performance"] = tables.write("performance", scores, "measures")

    def answers(
        name: str, title: str, kind: str, results: Mapping[FitKey, Results], terms: Mapping[str, Any]
    ) -> list[Answers]:
        file = tables.write(name, results, kind)
        return [Answers(name, _labelled(results), title, file, terms)] if results else []

    searches, analyses = [], []
    for name, search in study.searches.items():
        terms = search.terms | {"draws": search.draws}
        searches += answers(name, search.title, "search", queries.searches[name], terms)
    for name, analysis in study.analyses.items():
        analyses += answers(
            name, analysis.title, "analysis", queries.analyses[name], analysis.model_extra or {}
        )
    fitted = {}
    for name, fit in fits.items():
        job, made_up = study.jobs[name], any(map(is_simulated, members(fit).values()))
        fitted[name] = Fitted(fit, job.section.description, made_up, job.tables)
    # The notes of a study that `assess` or `new` wrote say what it assumed.
    assumed = study.top.notes if study.goal and not (study.goal.search or study.goal.analysis) else []
    leading = study.hypotheses or fitted
    contents = Contents(
        title=study.top.title or study.path.stem,
        hypotheses={name: fitted[name] for name in leading},
        description=study.top.description,
        source=study.top.source,
        notes=[] if assumed else study.top.notes,
        assumptions=assumed,
        earlier={name: fitted[name] for name in fitted if name not in leading},
        rankings=rankings,
        checks=_labelled(checks),
        hindcasts=_labelled(hindcasts),
        forecasts=_labelled(futures),
        searches=searches,
        analyses=analyses,
        references=[
            replace(paper, file=tables.write_whole(name, paper.table, "reference"))
            for name, paper in study.references.items()
        ],
        omissions=queries.omissions,
        interval=interval,
        files={name: file for name, file in files.items() if file},
    )
    log.info("Working out the advice.")
    starts = {name: job.start for name, job in study.jobs.items()}
    unforecast = study.jobs.keys() - {job.name for job in study.subjects(Projection())}
    advice = advised(contents, study.goal, starts, unforecast, study.sampling.seed)
    if len(advice.options):
        tables.write_whole(
            "advice", advice.options.assign(**{"Warning": advice.alarm} if advice.alarm else {}), "options"
        )
    contents = replace(contents, advice=advice)
    log.info("Writing the report.")
    folder.tidy(write_page(contents, folder.report, figures=folder.figures))
    checkpoints.forget_the_rest()
    workbook.write(folder.workbook, contents, tables.written["summary"], tables.written["checks"])
    simulated = listing(name for name in fitted if fitted[name].simulated)
    origin = [Note(Kind.SIMULATED, f"{simulated}: {SIMULATED}")] if simulated else []
    return Outcome(
        folder.report,
        "ok" if all(map(is_sound, fits.values())) else "unreliable",
        advice.lines,
        [*warnings_of(fits), *origin, *contents.omissions, *map(warning, assumed)],
        fits,
        tables.written,
        advice,
    )


def _labelled[Result](results: Mapping[FitKey, Result]) -> dict[str, Result]:
    return {label(*key): result for key, result in results.items()}
