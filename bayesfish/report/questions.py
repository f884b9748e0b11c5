"""Searches and analyses on the page."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayesfish.families.analysis import Results
from bayesfish.report import grids
from bayesfish.report.blocks import Block, Bullets, Fold, Grid, Text
from bayesfish.report.contents import Answers
from bayesfish.report.evidence import illustrated
from bayesfish.report.standing import Standing

_STATISTICS = ["mean", "median", "lower", "upper", "defined"]
_NOTE = "Medians, with 95% intervals in brackets; a percentage alone is a chance."


def title(answers: Answers) -> str:
    return answers.title or grids.words(answers.name.replace("-", " "))


def section(standing: Standing, questions: Sequence[Answers]) -> list[Block]:
    """For each question the leading answer in full, and those of the other hypotheses folded."""
    blocks: list[Block] = []
    for answers in questions:
        keys = standing.ordered(answers.results)
        if not keys:
            continue
        drawn = [*keys[:2], *filter(standing.is_published, keys)][:4]
        parts = {key: _answer(standing, answers, key, key in drawn) for key in keys}
        blocks.append(Text(title(answers), "heading"))
        if len(standing.fitted) > 1:
            blocks.append(Text(f"From {standing.label(keys[0])}.", "aside"))
        blocks += parts[keys[0]]
        if side_by_side := _side_by_side(standing, {key: answers.results[key] for key in keys}, answers.file):
            blocks.append(side_by_side)
        folds: list[Block] = [Fold(f"From {standing.label(key)}", parts[key]) for key in keys[1:]]
        blocks += [Fold(f"From {len(folds)} more", folds)] if len(folds) > 8 else folds
    return blocks


def _answer(standing: Standing, answers: Answers, key: str, figures: bool) -> list[Block]:
    results = answers.results[key]
    blocks: list[Block] = [Bullets(results.findings)]
    if figures:
        blocks += illustrated(standing, key, results.charts, answers.name)
    frame = pd.DataFrame(results).drop(columns="warning", errors="ignore")
    if not _is_summary(frame):
        writers = {str(name): grids.rounded(4) for name in frame} | {"probability": grids.probability}
        return [
            *blocks,
            grids.in_words(grids.grid(grids.without_blanks(frame), file=answers.file, writers=writers)),
        ]
    tables = [_table(part, _is_fixed(standing, key), answers.file) for part in _by_dimensions(frame)]
    return [*blocks, Fold(f"The numbers: {standing.label(key)}", tables)]


def _is_summary(frame: pd.DataFrame) -> bool:
    return {"quantity", "median"} <= set(frame)


def _is_fixed(standing: Standing, key: str) -> bool:
    return all(fit.draws.sizes["draw"] == 1 for fit in standing.fits(key))


def _dimensions(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if name not in ("quantity", "warning", *_STATISTICS)]


def _by_dimensions(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """The quantities in sets that run over the same dimensions, each with only those columns."""
    sets: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for _, own in frame.groupby("quantity", sort=False):
        unused = [name for name in _dimensions(own) if own[name].isna().all()]
        sets.setdefault(tuple(unused), []).append(own.drop(columns=unused))
    return sorted((pd.concat(parts) for parts in sets.values()), key=lambda part: part.shape[1])


def _table(frame: pd.DataFrame, fixed: bool, file: str) -> Grid:
    dimensions, note = _dimensions(frame), "" if fixed else _NOTE
    if not dimensions:
        listed = pd.DataFrame(
            {"Quantity": frame["quantity"].map(grids.words), "Value": grids.estimates(frame, fixed)}
        )
        return grids.grid(listed, note=note, file=file)
    cases = frame[dimensions].drop_duplicates()
    wide = cases[grids.coarse(cases, 40)]
    cut = len(wide) < len(cases)
    if cut:
        note = f"{note} {len(wide)} of {len(cases):,} cases are shown.".strip()
    shown = frame.merge(wide, on=dimensions).drop_duplicates([*dimensions, "quantity"])
    for quantity, own in shown.groupby("quantity", sort=False):
        cells = own[dimensions].assign(**{f"{quantity} ": grids.estimates(own, fixed)})
        wide = wide.merge(cells, on=dimensions, how="left")
    return grids.in_words(grids.grid(wide, note=note, file=file, cut=cut, rows=60))


def _side_by_side(standing: Standing, results: Mapping[str, Results], file: str) -> Grid | None:
    """The quantities that are single numbers, for every hypothesis."""
    columns = {}
    for key, found in results.items():
        if _is_summary(found):
            frame = pd.DataFrame(found)
            single = frame[frame[_dimensions(frame)].isna().all(axis=1)].drop_duplicates("quantity")
            cells = grids.estimates(single, _is_fixed(standing, key))
            columns[standing.label(key)] = dict(zip(single["quantity"].map(grids.words), cells, strict=True))
    frame = pd.DataFrame(columns)
    if frame.empty or len(columns) < 2:
        return None
    frame, by = (frame.T, "Hypothesis") if len(columns) > max(len(frame), 5) else (frame, "Quantity")
    frame.insert(0, by, frame.index, allow_duplicates=True)
    return grids.grid(frame, "By hypothesis", note=_NOTE, file=file)
