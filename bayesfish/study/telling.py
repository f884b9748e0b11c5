"""The few sentences that a run ends with. The report has the rest."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bayesfish.common.console import log
from bayesfish.common.wording import listing
from bayesfish.inference.fit import Fit, Fits, members
from bayesfish.report.contents import AVERAGE, Contents
from bayesfish.report.plots import is_simulated
from bayesfish.study.answering import FEW, Answering
from bayesfish.study.groups import label, warn_of
from bayesfish.tables.sheets import SIMULATED

_MOST_QUESTIONS = 3
_FURTHER_CLAUSES = re.compile(r"; [^()]*(?:\([^()]*\)[^()]*)*$")  # from the first ; outside brackets


def findings(contents: Contents, answering: Answering) -> Iterator[str]:
    """The leading answer to each question, under a heading that says whose it is."""
    best = [name for unit in answering.rivals if unit[1] is None for name in answering.order(unit)[:1]]

    def section(title: str, sentences: Mapping[str, Sequence[str]]) -> list[str]:
        names = [name for name in (AVERAGE, *best, *sentences) if name in sentences]
        lines = sentences[names[0]] if names else ()
        whose = f" ({names[0]})" if lines and len(answering.fits) > 1 else ""
        return [f"{title}{whose}:", *(f"  {line}" for line in lines)] if lines else []

    fits = {label(*unit): fit for unit, fit in answering.fits.items() if unit[0] in contents.hypotheses}
    first = next(iter(best or fits), None)
    yield from section("The stock", {first: fits[first].findings()} if first in fits else {})
    for ranking in contents.rankings:
        yield f"The ranking {ranking.name}".strip() + ":"
        yield from (f"  {line}" for line in ranking.results.findings[:2])
    yield from section("The checks", {name: each.findings for name, each in contents.checks.items()})
    plans = {
        name: [_FURTHER_CLAUSES.sub(".", line) for line in future.findings()[:FEW]]
        for name, future in contents.forecasts.items()
    }
    yield from section("The plans", plans)
    for answers in [*contents.searches, *contents.analyses][:_MOST_QUESTIONS]:
        most = FEW if any(answers is each for each in contents.searches) else 1
        sentences = {name: each.findings[:most] for name, each in answers.results.items()}
        yield from section(answers.title or answers.name, sentences)


def tell(contents: Contents, fits: Mapping[str, Fit | Fits], sentences: Sequence[str], report: Path) -> None:
    for sentence in ("", *sentences, ""):
        log.info(sentence)
    warn_of(fits)
    if simulated := [name for name, each in fits.items() if any(map(is_simulated, members(each).values()))]:
        log.warning(f"{listing(simulated)}: {SIMULATED}")
    for omission in contents.omissions:
        log.warning(omission)
    log.info(f"The report has the rest{', and the caveats' * bool(contents.notes)}: {report}\n")
