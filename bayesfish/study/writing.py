"""The short study that `new` prints and `assess` runs."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from bayesfish.common.console import printable

_SECTIONS = ("hypotheses", "fits", "analyses")  # each entry of these is a table of its own

_RIVALS = {
    "biomass": ("growth", ("schaefer", "fox")),
    "recruitment": ("curve", ("ricker", "beverton-holt")),
    "growth": ("curve", ("von-bertalanffy", "gompertz", "logistic")),
}

_RATES = {
    "yearly-rates": {"survival": "time", "capture": "time"},
    "yearly-survival": {"survival": "time", "capture": "constant"},
    "yearly-capture": {"survival": "constant", "capture": "time"},
    "constant-rates": {"survival": "constant", "capture": "constant"},
}

_GOALS = {
    "biomass": """\
# target = "50%"  # for a pest: the least removal that brings the stock to this amount, or share of today's
# risk = "final(biomass) > Bmsy"  # or the greatest catch that meets a goal of your own
# probability = 0.9
# years = 10""",
    "recruitment": "# probability = 0.9",
    "ages": "# years = 5",
    "catch-at-age": '# risk = "min(SSB) > Bloss"  # the greatest steady catch that meets a goal of your own',
}


def usual_hypotheses(family: str, options: Mapping[str, Any], pest: bool = False) -> dict[str, Any]:
    """The curves that the field would compare, unless `options` have chosen one."""
    if family == "jolly-seber":
        able = {
            name: own for name, own in _RATES.items() if all(options.get(k, v) == v for k, v in own.items())
        }
        return {name: {"options": own} for name, own in able.items()} if len(able) > 1 else {}
    option, curves = _RIVALS.get(family, ("", ()))
    curves += ("exponential",) if pest and family == "biomass" else ()
    return {} if option in options else {curve: {"options": {option: curve}} for curve in curves}


def text(study: Mapping[str, Any]) -> str:
    """`study` as TOML, with what is empty left out, and ending with its advice."""
    given = {name: value for name, value in study.items() if value or value is False or value == 0}
    tables = ("options", "priors", *_SECTIONS, "advice")
    lines = list(_lines({name: value for name, value in given.items() if name not in tables}))
    for name in ("options", "priors"):
        lines += ["", f"[{name}]", *_lines(given[name])] if name in given else []
    for name in _SECTIONS:
        lines += sections(name, given.get(name, {}))
    goal = given.get("advice", {})
    lines += ["", "[advice]" if goal else "[advice]  # empty: the usual question and goal", *_lines(goal)]
    if not goal:
        lines += _GOALS.get(study.get("family", ""), "").splitlines()
    return "\n".join(lines) + "\n"


def sections(kind: str, entries: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    for name, section in entries.items():
        yield from ("", f"[{kind}.{key(name)}]", *_lines(section))


def _lines(entries: Mapping[str, Any]) -> Iterator[str]:
    for name, given in entries.items():
        if name == "notes":
            yield from ("notes = [", *(f"  {value(note)}," for note in given), "]")
        elif name == "priors":
            yield from (f"priors.{line}" for line in _lines(given))
        elif given is not None and given != {}:
            yield f"{key(name)} = {value(given)}"


def comment(words: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(" ".join(printable(words).split()), 100)]


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else value(name)


def value(given: Any) -> str:
    if isinstance(given, Mapping):
        entries = ", ".join(f"{key(str(name))} = {value(item)}" for name, item in given.items())
        return f"{{ {entries} }}" if given else "{}"
    if isinstance(given, list | tuple):
        return f"[{', '.join(map(value, given))}]"
    if hasattr(given, "tolist"):  # from NumPy
        return value(given.tolist())
    return json.dumps(given, ensure_ascii=False, default=str).replace("\x7f", r"\u007f")
