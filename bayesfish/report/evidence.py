"""The sections on the fits themselves: their estimates, and their ranking."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from bayesfish.common.wording import chance
from bayesfish.families.charts import Chart
from bayesfish.inference.fit import Fits
from bayesfish.report import grids
from bayesfish.report.blocks import Block, Bullets, Fold, Grid, Illustration, Text
from bayesfish.report.contents import Ranking
from bayesfish.report.plots import common_charts, family_charts, members, stamp
from bayesfish.report.standing import Standing, said

MOST_PANELS = 24
_RANKING = {
    "elpd_loo": "Score (LOO)",
    "se": "Its error",
    "elpd_diff": "Against the best",
    "diff_se": "Error of that",
    "elpd_waic": "Score (WAIC)",
    "elpd_lfo": "Forecast score",
    "aicc": "AICc",
    "k": "Parameters",
    "weight_aicc": "Weight by AICc",
}


def illustrated(standing: Standing, key: str, charts: Sequence[Chart], prefix: str = "") -> list[Block]:
    """`charts` as the figures of `key`, with its warnings on them."""
    owner = "-".join(filter(None, (key, prefix)))
    return [Illustration(_cut(chart), owner, standing.stamp(key)) for chart in charts if chart.panels]


def _cut(chart: Chart) -> Chart:
    if len(chart.panels) <= MOST_PANELS:
        return chart
    note = f" The first {MOST_PANELS} of {len(chart.panels)} panels are shown; bayesfish.plot draws them all."
    return replace(chart, panels=chart.panels[:MOST_PANELS], caption=chart.caption + note)


def fits(standing: Standing) -> list[Block]:
    """The leading hypothesis in full, and the other fits folded."""
    contents, others = standing.contents, standing.hypotheses[1:]
    blocks = _fit(standing, standing.leader, figures=True)
    if others or contents.earlier:
        blocks.insert(0, Text(standing.label(standing.leader), "heading"))
    if others:
        blocks.append(Text("The other hypotheses", "heading"))
    if len(standing.featured) < len(standing.hypotheses):
        blocks.append(
            Text("Only the leading ones have figures here; bayesfish.plot draws the rest.", "aside")
        )
    folds = [Fold(standing.label(name), _fit(standing, name, name in standing.featured)) for name in others]
    if len(folds) > 8:
        kept = [name in standing.featured for name in others]
        rest = [fold for fold, keep in zip(folds, kept, strict=True) if not keep]
        folds = [fold for fold in folds if fold not in rest] + [Fold(f"{len(rest)} more", rest)]
    blocks += folds
    if contents.earlier:
        blocks.append(Text("Earlier fits", "heading"))
        blocks += [
            Fold(standing.label(name), _fit(standing, name, place < 6))
            for place, name in enumerate(contents.earlier)
        ]
    return blocks


def _fit(standing: Standing, name: str, figures: bool) -> list[Block]:
    fitted = standing.fitted[name]
    fit = fitted.fit
    blocks: list[Block] = [Text(fitted.description)] if fitted.description else []
    if failures := said(fit, "failures"):
        blocks.append(Text("This fit is unreliable. " + " ".join(failures[:8]), "warning"))
    refused = fit.refused.items() if isinstance(fit, Fits) else ()
    lines = (
        [] if name == standing.leader else [*standing.findings(name), *said(fit, "cautions")]
    )  # in the answer
    lines += [f"{group} was not fitted: {why}" for group, why in refused]
    blocks.append(Bullets(lines[:60] + [f"... and {len(lines) - 60} more."] * (len(lines) > 60)))
    if figures:
        blocks += illustrated(standing, name, family_charts(fit))
    if members(fit):
        blocks.append(_summary(standing, name))
    if figures and not (isinstance(fit, Fits) and len(fit) > 6):
        blocks += illustrated(standing, name, [c for c in common_charts(fit) if c.name != "traces"])
    return blocks


def _summary(standing: Standing, name: str) -> Grid:
    fit = standing.fitted[name].fit
    summary = fit.summary().dropna(subset="name")
    first = members(fit)[0]
    meanings = dict(first.model.labels(first.table)) | {
        each.name: each.meaning + (f" ({each.unit})" if each.unit else "")
        for each in first.model.parameters(first.table)
    }
    certain = standing.is_fixed(name)
    fixed = set() if certain else set(first.priors) - set(first.free)
    cells = [
        cell + " (fixed)" * (each in fixed)
        for each, cell in zip(summary["name"], grids.estimates(summary), strict=True)
    ]
    frame = pd.DataFrame(
        {
            "Quantity": summary["name"],
            "Value" if certain else "Median (95% interval)": cells,
            "Meaning": [meanings.get(each.partition("[")[0], "") for each in summary["name"]],
        }
    )
    if isinstance(fit, Fits):
        unsound = summary["status"] == "unreliable"
        frame.insert(0, fit.by, summary["group"].where(~unsound, summary["group"] + " (unreliable)"), True)
    if first.method == "ml":
        frame = frame.rename(columns={"Median (95% interval)": "Estimate (approximate 95% interval)"})
    caption = standing.titled("Values" if certain else "Estimates", name)
    file = standing.contents.files.get("summary", "")
    return grids.grid(grids.without_blanks(frame), caption, file=file, rows=40)


def rankings(standing: Standing) -> list[Block]:
    found = standing.contents.rankings
    blocks: list[Block] = []
    for ranking in found:
        if ranking.name:
            blocks.append(Text(grids.words(ranking.name), "heading"))
        blocks += _ranking(standing, ranking)
    if found:
        blocks.append(
            Text(
                "A score says how well a hypothesis predicts observations that were left out of its fit; "
                "higher is better, and a difference under twice its error could be chance. A weight is the "
                "hypothesis's share in the blend that predicts best, not the chance that it is true. "
                "For AICc, lower is better.",
                "aside",
            )
        )
    return blocks


def _ranking(standing: Standing, ranking: Ranking) -> list[Block]:
    results = ranking.results
    frame = grids.without_blanks(pd.DataFrame(results))
    names = list(dict.fromkeys(frame["hypothesis"]))
    warning = stamp(
        [fit for name in names for fit in standing.fits(name)], any(map(standing.simulated, names))
    )
    blocks: list[Block] = [Bullets(results.findings)]
    blocks += [Illustration(_cut(chart), ranking.name, warning) for chart in results.charts if chart.panels]
    weights = {str(name): chance for name in frame if "weight" in name}
    tenths = {str(name): grids.places(1) for name in frame if frame[name].dtype.kind == "f"}
    remarks = _remarks(frame)
    shown = frame.drop(columns=["warning", "method", "n", "p_loo", "pareto_k"], errors="ignore")
    first = [name for name in ("group", "hypothesis", "weight", "elpd_diff", "diff_se") if name in shown]
    shown = shown[[*first, *shown.columns.drop(first)]]
    unreliable = {name: f"{name} (unreliable)" for name in names if "unreliable" in standing.stamp(name)}
    table = grids.grid(
        shown.assign(hypothesis=shown["hypothesis"].replace(unreliable)),
        "The ranking" + " (simulated data)" * ("simulated" in warning),
        file=ranking.file,
        writers=tenths | weights | {"k": grids.exact},
        rows=50,
    )
    blocks += [
        grids.in_words(table, _RANKING),
        Fold("How each was scored", [Bullets(remarks)] * bool(remarks)),
    ]
    if ranking.support is not None and len(ranking.support):
        support = grids.without_blanks(pd.DataFrame(ranking.support))
        shares = {str(name): chance for name in support if support[name].dtype.kind == "f"}
        caption = "Summed support for each process" + " (simulated data)" * ("simulated" in warning)
        blocks.append(grids.in_words(grids.grid(support, caption, writers=shares), _RANKING))
    described = [(name, standing.fitted[name].description) for name in names if name in standing.fitted]
    if any(description for _, description in described):
        key = pd.DataFrame(described, columns=["Hypothesis", "What it says"])
        blocks.append(Fold("What each hypothesis says", [grids.grid(key, rows=200)]))
    return blocks


def _remarks(frame: pd.DataFrame) -> list[str]:
    """Each method and warning once, with the hypotheses that it concerns."""
    return [
        f"{', '.join(dict.fromkeys(own['hypothesis']))}: {remark}"
        for column in ("method", "warning")
        if column in frame
        for remark, own in frame.groupby(column, sort=False)
        if remark
    ]
