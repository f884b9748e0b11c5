"""The report: one HTML file that needs no scripts and no network."""

import os
from collections.abc import Iterable, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayesfish.common.console import printable
from bayesfish.common.errors import InputError, unknown
from bayesfish.common.writing import check_writable, write_bytes
from bayesfish.families.analysis import Results
from bayesfish.inference.fit import Fit, Fits
from bayesfish.management.forecasts import Forecast
from bayesfish.management.groups import GroupedForecast
from bayesfish.management.sources import check_seed, opened
from bayesfish.report import evidence, health, opening, plans, questions, record
from bayesfish.report.blocks import Section
from bayesfish.report.contents import AVERAGE, PUBLISHED, Contents, Fitted, Ranking
from bayesfish.report.pictures import Gallery
from bayesfish.report.standing import Standing

type Place = str | os.PathLike[str]
type Source = Fit | Fits | Place


def report(
    fits: Source | Mapping[str, Source] | Iterable[Place],
    out: Place,
    *,
    title: str | None = None,
    forecast: Forecast | Mapping[str, Forecast] | None = None,
    checks: Results | Mapping[str, Results] | None = None,
    simulated: bool = False,
    seed: int = 1,
) -> Path:
    """Write the page `out` on a fit, a mapping of names to fits, or saved fits, and give its path.

    Fits to the same observations are ranked, with no refits, so nothing is sampled. `forecast` and `checks`
    are what those verbs returned, by the fit's name if there are several. `simulated` labels the data so.
    """
    check_seed(seed)
    check_writable(out)
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report is a web page, so {Path(out).name} must end in .html")
    named = _named(fits)
    rankings, omissions = _rankings(named, seed)
    first = next(iter(named.values()))
    family = next(
        (each.model.family for each in (first.values() if isinstance(first, Fits) else [first])), ""
    )
    contents = Contents(
        title or f"Results of the {family} model{'s' * (len(named) > 1)}",
        {name: Fitted(fit, simulated=simulated) for name, fit in named.items()},
        rankings=rankings,
        checks=_by_fit(checks, named, "check", Results),
        forecasts=_by_fit(forecast, named, "forecast", Forecast | GroupedForecast),
        omissions=omissions,
    )
    write(contents, out)
    return Path(out)


def write(contents: Contents, path: Place, figures: Place | None = None) -> list[Path]:
    """Write the page whole or not at all, and its figures in the folder `figures`; give their files."""
    check_writable(path)
    standing = Standing(contents)
    forecasts = plans.gather(standing)
    sections = [
        Section("answer", "The answer", opening.answer(standing, forecasts)),
        Section("fit", "The fit", evidence.fits(standing)),
        Section("ranking", "Ranking", evidence.rankings(standing)),
        Section("forecasts", "Forecasts", plans.section(standing, forecasts)),
        Section("searches", "Searches", questions.searches(standing)),
        Section("analyses", "Analyses", questions.analyses(standing)),
        Section("published", "Published tables", record.references(standing)),
        Section("checks", "Checks", health.checks(standing)),
        Section("model", "Equations and priors", record.models(standing)),
        Section("data", "Data", record.data(standing)),
        Section("versions", "Versions and seed", record.provenance(standing)),
    ]
    gallery = Gallery(None if figures is None else Path(figures))
    templates = Environment(
        loader=PackageLoader("bayesfish.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    text = templates.get_template("page.html").render(
        title=contents.title,
        preface=opening.preface(standing),
        sections=[section for section in sections if section.blocks],
        kind_of=lambda block: type(block).__name__,
        tiles=gallery.tiles,
    )
    write_bytes(path, printable(text.replace("\r", "")).encode(errors="replace"))
    return gallery.files


def _named(fits: Any) -> dict[str, Fit | Fits]:
    if isinstance(fits, Fit | Fits | str | os.PathLike) or not isinstance(fits, Iterable):
        fits = [fits]
    if not isinstance(fits, Mapping):
        given = list(fits)
        names = [
            Path(each).stem if isinstance(each, str | os.PathLike) else f"fit {place}" if given[1:] else "fit"
            for place, each in enumerate(given, 1)
        ]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"two files are called {twice}, and a file names its hypothesis; rename one")
        fits = dict(zip(names, given, strict=True))
    if not fits:
        raise InputError("there is no fit to report on; give at least one")
    return {str(name): opened(fit) for name, fit in fits.items()}


def _by_fit(given: Any, named: Mapping[str, Fit | Fits], verb: str, kind: Any) -> dict[str, Any]:
    """What `verb` returned, under the name of the fit that it is of."""
    if given is None:
        return {}
    if isinstance(given, kind):
        if len(named) == 1:
            return dict.fromkeys(named, given)
        if verb == "check":
            raise InputError("say whose checks these are, as in checks={NAME: bayesfish.check(fit)}")
        owners = [name for name, fit in named.items() if _is_forecast_of(given, fit)]
        return {owners[0] if len(owners) == 1 else AVERAGE: given}
    if not isinstance(given, Mapping) or not all(isinstance(each, kind) for each in given.values()):
        raise InputError(f"a {type(given).__name__} is not a {verb}; give what bayesfish.{verb} returns")
    for name in given:
        if name not in named:
            raise InputError(f"{verb}: {unknown('fit', name, named)}")
    return dict(given)


def _is_forecast_of(forecast: Forecast | GroupedForecast, fit: Fit | Fits) -> bool:
    if isinstance(forecast, GroupedForecast):
        return isinstance(fit, Fits) and all(
            g in fit and _is_forecast_of(forecast[g], fit[g]) for g in forecast
        )
    return isinstance(fit, Fit) and all(each.draws.equals(fit.draws) for each in forecast.fits.values())


def _rankings(named: Mapping[str, Fit | Fits], seed: int) -> tuple[list[Ranking], list[str]]:
    """A ranking for each set of fits that can be compared, and why any cannot."""
    rivals: dict[str, dict[str, Fit]] = {}
    for name, found in named.items():
        for group, fit in found.items() if isinstance(found, Fits) else [("", found)]:
            if name != PUBLISHED and len(fit.table):
                rivals.setdefault(group, {})[name] = fit
    rivals = {group: fits for group, fits in rivals.items() if len(fits) > 1}
    if not rivals:
        return [], []
    from bayesfish.evaluation.ranking import compare, incomparable, support

    rankings, omissions = [], []
    for group, fits in rivals.items():
        sets: list[dict[str, Fit]] = []
        for name, fit in fits.items():
            alike = next((each for each in sets if not incomparable(next(iter(each.values())), fit)), None)
            if alike is None:
                sets.append({name: fit})
            else:
                alike[name] = fit
        for a, b in combinations([next(iter(each)) for each in sets[:3]], 2):
            omissions.append(f"{a} and {b} are not ranked together: {incomparable(fits[a], fits[b])}")
        for number, together in enumerate(each for each in sets if len(each) > 1):
            try:
                results = compare(together, refits=0, seed=seed)
            except InputError as error:
                omissions.append(f"No ranking could be made: {error}")
            else:
                name = " ".join(filter(None, [group, f"set {number + 1}" * bool(number)]))
                rankings.append(Ranking(results, support(results, together), name))
    return rankings, list(dict.fromkeys(omissions))
