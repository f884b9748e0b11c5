"""The `run` verb."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bayesfish.advising.wording import sentences
from bayesfish.common import limits
from bayesfish.common.console import log
from bayesfish.common.files import file_stem, user_path
from bayesfish.common.options import tails
from bayesfish.parallel.executor import expecting
from bayesfish.results.notes import Kind, as_notes, of_kind
from bayesfish.study import load
from bayesfish.study.dry_run import DryRun, may_have_misspelt_risk
from bayesfish.study.fits import Fitting
from bayesfish.study.folder import Folder
from bayesfish.study.mistakes import Mistakes
from bayesfish.study.validate import validate

if TYPE_CHECKING:
    from bayesfish.study.outputs import Outcome

TABLES = ("summary", "compare", "checks", "forecast", "risk", "decisions", "support")
_IN_FULL = 3  # of the warnings, which come gravest first; the others lose their cures, which the report has
_LEAST_WORKERS = 4  # if there are the cores: even one fit has checks, forecasts and figures to share out
_FOR_WORKERS = "bayesfish.fitting.fit", "bayesfish.model.graph", "bayesfish.engine.autodiff.trace"


def run(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    draws: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    interval: float = 0.95,
) -> "Outcome":
    """Fit, compare, check and forecast a study, and write its tables and report.

    All its mistakes are refused at once, before any sampling.

    Parameters
    ----------
    study : path or str
        A TOML file, or the name of a bundled study.
    out : path, optional
        The folder, by default ``results/STUDY``. What an earlier run left there is reused if it still holds.
    draws, chains, seed : int, optional
        They override the study's ``[sampling]``.
    interval : float
        The probability in each credible interval.

    Returns
    -------
    Outcome
        The `advice`, `fits`, `tables`, `findings`, `warnings`, `status`, and the path of the `report`.

    Notes
    -----
    A study may be in UTF-8, UTF-16 or Windows-1252. An inherited prior applies to the hypotheses that have
    its parameter, and a hypothesis's own setting displaces an inherited one that conflicts with it.
    ``from:`` may name a hypothesis too. A question that only some hypotheses can answer is left out for the
    others. Listing `average` among a question's hypotheses takes in all of the main ranking. A large grid
    uses 500 draws a case unless `draws` is given.

    A separate ranking is written to `compare-NAME.csv` and `support-NAME.csv`; the support is the weights
    summed by process. `forecast.csv` leaves out grids. A `data` column marks rows that rest on simulated
    data, and a `status` column appears if any fit is unreliable. Rankings and checks are kept for reuse in
    `.bayesfish/`. Tables and figures that a run no longer makes are removed, unless they were edited.

    Between fits with the same `by`, each group draws on its own; ``from:NAME:GROUP:PARAMETER`` names one. A
    hypothesis with `by` and no data is made for each group of the fits that it draws on. If ``[advice]``
    names no search or analysis, the study's `notes` are among the first page's warnings.

    Examples
    --------
    >>> from pathlib import Path
    >>> text = 'family = "biomass"\\npriors = { r = 0.4, K = 1000, depletion = 1 }'
    >>> _ = Path("fixed.toml").write_text(text)
    >>> bf.run("fixed.toml").status
    'ok'
    """
    outcome = perform(study, out, {"draws": draws, "chains": chains, "seed": seed}, interval)
    tell(outcome)
    return outcome


def tell(outcome: "Outcome", advice: bool = True) -> None:
    """Print what the advice must be read with, where the rest is, and last the `advice`."""
    failures = of_kind(as_notes(outcome.warnings, Kind.WARNING), Kind.FAILURE, Kind.SIMULATED)
    own = [
        note for note in of_kind(outcome.advice.warnings, Kind.FAILURE, Kind.WARNING) if note not in failures
    ]
    for warning in dict.fromkeys(failures):
        log.warning(warning)
    for place, warning in enumerate(own):
        log.warning(warning if place < _IN_FULL else sentences(warning)[0])
    log.info(f"The report has the rest, and any caveats: {outcome.report}")
    for sentence in ("", *outcome.findings) if advice else ():
        log.info(sentence)


def perform(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None,
    overrides: Mapping[str, int | None],
    interval: float,
) -> "Outcome":
    """All of `run` but the telling. `overrides` are of `[sampling]`."""
    tails(interval)
    path = load.find(study)
    mistakes = Mistakes(path.name)
    valid = validate(path, {name: value for name, value in overrides.items() if value is not None}, mistakes)
    with mistakes.at("sampling"):
        total = valid.sampling.draws * valid.sampling.chains
        limits.within(total, limits.DRAWS, "draws", "ask for fewer draws or chains")
    if mistakes.count and may_have_misspelt_risk(valid):
        DryRun(valid, {}, mistakes).run()
    mistakes.refuse_if_any()

    folder = Folder(Path("results", file_stem(path.stem)) if out is None else user_path(out), valid.inputs)
    asked = {"search": valid.searches, "analysis": valid.analyses, "reference": valid.references}
    # This refuses any that cannot be written. A user's own table called performance keeps that name.
    for kind, names in {"": TABLES, **asked, "measures": ["performance"], "skill": ["hindcast"]}.items():
        for name in names:
            folder.table(name, kind)
    fitting = Fitting(valid, folder)
    fits = sum(len(job.tables) for job in valid.jobs.values())
    with expecting(max(fits, _LEAST_WORKERS) if len(fitting.done) < fits else 0, _FOR_WORKERS):
        DryRun(valid, fitting.done, mistakes).run()
        mistakes.refuse_if_any()
    fitting.announce()
    finished = fitting.finish()

    from bayesfish.study.outputs import conclude  # brings in matplotlib, which a refusal does without

    return conclude(valid, finished, folder, interval)
