"""Searches and analyses on the page."""

from collections.abc import Mapping

import pandas as pd

from bayesfish.common.wording import figure
from bayesfish.families.analysis import Results
from bayesfish.report import grids
from bayesfish.report.blocks import Block, Bullets, Fold, Grid, Text
from bayesfish.report.contents import Answers
from bayesfish.report.evidence import illustrated
from bayesfish.report.standing import Standing

_STATISTICS = ["mean", "median", "lower", "upper", "defined"]
_NOTE = "Medians, with {:g}% intervals in brackets; a percentage alone is a chance."


def title(answers: Answers) -> str:
    return answers.title or grids.words(answers.name.replace("-", " "))


def searches(standing: Standing) -> list[Block]:
    """For each search the leading answer with its figure, and one table of every hypothesis's."""
    blocks: list[Block] = []
    for answers in standing.contents.searches:
        keys = standing.ordered(answers.results)
        if not keys:
            continue
        leading = answers.results[keys[0]]
        frame = pd.concat([_found(standing, key, answers.results[key]) for key in keys], ignore_index=True)
        if len(standing.fitted) == 1:
            frame = frame.drop(columns="Hypothesis")
        blocks += [Text(title(answers), "heading"), *_whose(standing, keys[0]), Bullets(leading.findings)]
        blocks += illustrated(standing, keys[0], leading.charts, answers.name)
        blocks.append(grids.in_words(grids.grid(frame, file=answers.file, note=_NOTE.format(95))))
    return blocks


def _found(standing: Standing, key: str, results: Results) -> pd.DataFrame:
    frame = pd.DataFrame(results).dropna(subset="bound").reset_index(drop=True)
    harvest = {"next_harvest": "median", "next_lower": "lower", "next_upper": "upper"}
    said = ["vary", "value", "bound", "risk", "target", "probability", "warning", *harvest]
    cases = frame.drop(columns=said + ["scenario"] * (frame["scenario"].nunique() == 1), errors="ignore")
    bounds = {
        "least": "at least {}",
        "greatest": "at most {}",
        "any": "any value",
        "none": "no value will do",
    }
    fit, fixed = standing.fits(key)[0], standing.is_fixed(key)
    unit = fit.table.unit("harvest", "biomass")
    sure = fixed & (frame["next_lower"] == frame["next_upper"])
    columns = {
        f"Needed {frame['vary'][0]}": [
            bounds[row.bound].format(figure(row.value, 4)) for row in frame.itertuples()
        ],
        "Goal met": list(map(grids.probability, frame["probability"], sure)),
        "First year's harvest" + f" ({unit})" * bool(unit): grids.estimates(
            frame[list(harvest)].rename(columns=harvest)
        ),
    }
    return pd.concat(
        [pd.Series(standing.label(key), frame.index, name="Hypothesis"), cases, pd.DataFrame(columns)], axis=1
    )


def _whose(standing: Standing, key: str) -> list[Block]:
    told = len(standing.fitted) > 1 or standing.stamp(key)
    return [Text(f"From {standing.label(key)}.", "aside")] if told else []


def analyses(standing: Standing) -> list[Block]:
    """For each analysis the leading answer in full, and those of the other hypotheses folded."""
    blocks: list[Block] = []
    for answers in standing.contents.analyses:
        keys = standing.ordered(answers.results)
        if not keys:
            continue
        drawn = [*keys[:2], *filter(standing.is_published, keys)][:4]
        parts = {key: _answer(standing, answers, key, key in drawn) for key in keys}
        blocks += [Text(title(answers), "heading"), *_whose(standing, keys[0]), *parts[keys[0]]]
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
    tables = [_table(standing, key, part, answers.file) for part in _by_dimensions(frame)]
    if sum(len(table.rows) for table in tables) <= 10:
        return [*blocks, *tables]
    return [*blocks, Fold(standing.titled("The numbers", key), tables)]


def _dimensions(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if name not in ("quantity", "warning", *_STATISTICS)]


def _by_dimensions(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """The quantities in sets that run over the same dimensions, each with only those columns."""
    sets: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for _, own in frame.groupby("quantity", sort=False):
        unused = [name for name in _dimensions(own) if own[name].isna().all()]
        sets.setdefault(tuple(unused), []).append(own.drop(columns=unused))
    return sorted((pd.concat(parts) for parts in sets.values()), key=lambda part: part.shape[1])


def _table(standing: Standing, key: str, frame: pd.DataFrame, file: str) -> Grid:
    fixed = standing.is_fixed(key)
    dimensions, note = _dimensions(frame), "" if fixed else _NOTE.format(100 * standing.contents.interval)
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
        frame = pd.DataFrame(found)
        single = frame[frame[_dimensions(frame)].isna().all(axis=1)].drop_duplicates("quantity")
        cells = grids.estimates(single, standing.is_fixed(key))
        columns[standing.label(key)] = dict(zip(single["quantity"].map(grids.words), cells, strict=True))
    frame = pd.DataFrame(columns)
    if frame.empty or len(columns) < 2:
        return None
    frame, by = (frame.T, "Hypothesis") if len(columns) > max(len(frame), 5) else (frame, "Quantity")
    frame.insert(0, by, frame.index, allow_duplicates=True)
    return grids.grid(frame, "By hypothesis", note=_NOTE.format(100 * standing.contents.interval), file=file)
