"""The report: one HTML file that needs no scripts and no network."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayesfish.common.console import printable
from bayesfish.common.writing import check_writable, write_bytes
from bayesfish.report import estimates, forecasts, grids, health, opening, plans, questions, rankings, record
from bayesfish.report.blocks import Section
from bayesfish.report.contents import Contents
from bayesfish.report.pictures import Gallery
from bayesfish.report.standing import Standing


def write(contents: Contents, path: Path, figures: Path | None = None) -> list[Path]:
    """Write the page whole or not at all, and its figures in the folder `figures`; give their files."""
    check_writable(path)
    standing = Standing(contents)
    futures = plans.gather(standing)
    sections = [
        Section("answer", "The answer", opening.answer(standing, futures)),
        Section("fit", "The fit", estimates.section(standing)),
        Section("ranking", "Ranking", rankings.section(standing)),
        Section("forecasts", "Forecasts", forecasts.section(standing, futures)),
        Section("searches", "Searches", questions.searches(standing, futures)),
        Section("analyses", "Analyses", questions.analyses(standing)),
        Section("published", "Published tables", record.references(standing)),
        Section("checks", "Checks", health.section(standing)),
        Section("model", "Equations and priors", record.models(standing)),
        Section("data", "Data", record.data(standing)),
        Section("versions", "Versions and seed", record.provenance(standing)),
    ]
    gallery = Gallery(figures)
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
        narrowed=grids.narrowed,
    )
    write_bytes(path, printable(text.replace("\r", "")).encode(errors="replace"))
    return gallery.files
