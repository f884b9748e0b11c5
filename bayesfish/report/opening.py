"""The answer that opens the page, short enough to act on."""

from collections.abc import Sequence

from bayesfish.common.wording import figure, listing
from bayesfish.families.priors import Earlier
from bayesfish.inference.fit import Fit, Fits
from bayesfish.report import grids, plans, questions
from bayesfish.report.blocks import Block, Bullets, Fold, Text
from bayesfish.report.contents import PUBLISHED, Answers
from bayesfish.report.standing import Standing, said

_MOST_LINES = 6
_MOST_ANSWERS = 3


def preface(standing: Standing) -> list[Block]:
    """What the study is, and the warnings that must come before any number."""
    contents, names = standing.contents, list(standing.fitted)
    blocks: list[Block] = [Text(part) for part in contents.description.strip().split("\n\n") if part]
    if contents.source:
        blocks.append(Text(f"Source: {contents.source}", "aside"))
    simulated = [name for name in names if standing.simulated(name)]
    if standing.leader in simulated:
        which = "" if set(names) - set(simulated) <= {PUBLISHED} else f" for {listing(simulated)}"
        blocks.append(
            Text(
                f"The data are simulated{which}. The results show the method, not the state of a real stock.",
                "warning",
            )
        )
    if unreliable := [name for name in standing.fitted if any(fit.failures for fit in standing.fits(name))]:
        which = (
            f"The fit{'s' * (len(unreliable) > 1)} of {listing(unreliable)}" if len(names) > 1 else "The fit"
        )
        verb = "are" if len(unreliable) > 1 else "is"
        blocks.append(
            Text(f"{which} {verb} unreliable. Do not act on any result that is marked so.", "warning")
        )
    return blocks


def answer(standing: Standing, forecasts: dict[str, plans.Plans]) -> list[Block]:
    ranked = standing.leader in standing.places  # otherwise the ranking is a side matter
    parts: dict[str, list[Block]] = {
        "The stock": _stock(standing),
        "Which hypothesis": _hypotheses(standing) if ranked else [],
        "The plans": plans.answer(standing, forecasts) if forecasts else [],
        "What it would take": _searches(standing),
        "What the analyses find": _analyses(standing),
        "The ranking": [] if ranked else _hypotheses(standing),
        "Reasons for caution": _cautions(standing),
    }
    return [block for title, blocks in parts.items() if blocks for block in (Text(title, "heading"), *blocks)]


def _short(lines: Sequence[str | tuple[str, ...]], most: int = _MOST_LINES) -> list[Block]:
    """The first of `lines`, with the rest folded."""
    lines = list(dict.fromkeys(lines))
    if len(lines) <= most + 1:
        return [Bullets(lines)] if lines else []
    return [Bullets(lines[:most]), Fold(f"{len(lines) - most} more", [Bullets(lines[most:])])]


def _stock(standing: Standing) -> list[Block]:
    leader = standing.leader
    lines = standing.findings(leader)
    if not lines or len(standing.hypotheses) == 1:
        return _short(lines)
    description = standing.fitted[leader].description
    blocks: list[Block] = [Text(f"From the hypothesis {standing.label(leader)}. {description}", "aside")]
    blocks += _short(lines)
    if PUBLISHED in standing.hypotheses[1:] and (theirs := standing.findings(PUBLISHED)):
        blocks.append(Fold("The same at the published values", [Bullets(theirs)]))
    return blocks


def _hypotheses(standing: Standing) -> list[Block]:
    lines = []
    for ranking in standing.contents.rankings:
        simulated = any(map(standing.simulated, ranking.results["hypothesis"]))
        lead = ", ".join(filter(None, [ranking.name, "on simulated data" * simulated]))
        if "group" in ranking.results:  # each group's sentences are led by its name
            firsts = {line.partition(": ")[0]: line for line in reversed(ranking.results.findings)}
            lines += [f"{lead}{', ' * bool(lead)}{line}" for line in reversed(firsts.values())]
        elif findings := list(ranking.results.findings):
            findings[2:] = [line for line in findings[2:] if "unreliable" in line]
            lines.append(f"{lead[:1].upper()}{lead[1:]}{': ' * bool(lead)}{' '.join(findings)}")
    return _short(lines, 3)


def _leading(standing: Standing, answers: Answers, sentences: int) -> dict[str, str]:
    """The first `sentences` of the leading answer and of the published one, each saying whose it is."""
    found: dict[str, str] = {}
    stated = standing.findings(standing.leader)
    for key in standing.leading(answers.results)[:4] if answers.results else ():
        most = 1 if standing.is_published(key) and found else sentences
        new = [line for line in answers.results[key].findings[:most] if line not in stated]
        if key == standing.leader and not new:  # it has all been said above
            break
        if findings := " ".join(new):
            if standing.is_published(key):
                found[key] = f"At the published values: {findings}"
            elif key == standing.leader and not standing.stamp(key):
                found[key] = findings
            else:
                found[key] = f"From {standing.label(key)}: {findings}"
    return found


def _analyses(standing: Standing) -> list[Block]:
    told = [
        (questions.title(each), *_leading(standing, each, 2).values()) for each in standing.contents.analyses
    ]
    return _short([each for each in told if each[1:]], _MOST_ANSWERS)


def _searches(standing: Standing) -> list[Block]:
    """Each search's leading answer; where the others are single values, they are given in brief."""
    lines = []
    for answers in standing.contents.searches:
        edges = {key: found.iloc[0] for key, found in answers.results.items() if len(found) == 1}
        told, beside = _leading(standing, answers, 3), []
        key = next(iter(told), "")
        values = {
            other: edge["value"]
            for other, edge in edges.items()
            if key in edges
            and edge["bound"] == edges[key]["bound"]
            and edge["bound"] in ("least", "greatest")
        }
        rivals = standing.rivals(key, answers.results)
        if len(rivals) > 1 and set(rivals) <= set(values):
            span = grids.between((values[each] for each in rivals), grids.rounded(4))
            beside.append(f"Under {listing(map(standing.label, rivals))} it is {span}.")
        elif len(rivals) > 1:
            beside.append("The answer differs by hypothesis: see Searches, below.")
        if PUBLISHED in values and key != PUBLISHED:
            del told[PUBLISHED]
            beside.append(f"At the published values it is {figure(values[PUBLISHED], 4)}.")
        if told:
            lines.append((questions.title(answers), *told.values(), *filter(None, [" ".join(beside)])))
    return _short(lines, _MOST_ANSWERS)


def _cautions(standing: Standing) -> list[Block]:
    contents, leader = standing.contents, standing.leader
    fit = standing.fitted[leader].fit
    lines = said(fit, "failures")
    if not standing.is_fixed(leader) and all(_rests_on_priors(each) for each in standing.fits(leader)):
        lines.append("No data are fitted here: the intervals and chances follow from the priors alone.")
    if isinstance(fit, Fits) and fit.refused:
        lines.append(f"No fit could be made for {fit.by} {listing(fit.refused)}; The fit, below, says why.")
    for key in standing.leading(contents.checks) if contents.checks else ():
        checks = contents.checks[key]
        if checks["verdict"].isin(["fail", "warn"]).any() and not standing.is_published(key):
            whose = "" if key == leader else f"For {standing.label(key)}: "
            lines += [whose + line for line in checks.findings if not line.startswith("No model check fails")]
    lines += [*said(fit, "cautions"), *contents.omissions]
    simulated = [name for name in standing.fitted if standing.simulated(name)]
    if simulated and leader not in simulated:
        lines.append(
            f"The data behind {listing(simulated)} are simulated, and say nothing of the real stock."
        )
    if not contents.checks and any(each.method != "priors" for each in standing.fits(leader)):
        lines.append("The model has not been checked against its data here; the check command does that.")
    return _short([*lines, *contents.notes], min(len(lines), 8) + 3)


def _rests_on_priors(fit: Fit) -> bool:
    return not len(fit.table) and not any(isinstance(prior, Earlier) for prior in fit.priors.values())
