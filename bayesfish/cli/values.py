"""`KEY=VALUE` arguments as the numbers, lists and tables that Python and a study would give."""

import re
from collections.abc import Iterable
from typing import Any

from bayesfish.common import limits
from bayesfish.common.errors import InputError

_WHOLE = re.compile(r"[+-]?(0|[1-9][0-9]{0,17})")
_NUMBER = re.compile(r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_QUOTED = re.compile(r"\"[^\"]*\"|'[^']*'")
_TOKEN = re.compile(rf"(?:^|(?<=[=,\[{{]))\s*(?:{_QUOTED.pattern})|.", re.DOTALL)


def value(text: str) -> Any:
    """A number, `true` or `false`, a list (`a,b` or `[a, b]`), a table (`{a=1, b=2}`), or else text."""
    text = text.strip()
    if len(parts := _split(text)) > 1:
        return [value(part) for part in parts if part.strip()]
    if _QUOTED.fullmatch(text):
        return text[1:-1]
    if _is_bracketed(text, "[]"):
        return [value(part) for part in _split(text[1:-1]) if part.strip()]
    if _is_bracketed(text, "{}"):
        return settings([part for part in _split(text[1:-1]) if part.strip()], "a table")
    if _NUMBER.fullmatch(text):
        return int(text) if _WHOLE.fullmatch(text) else float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def pairs(arguments: Iterable[str] | None, flag: str) -> list[tuple[str, str]]:
    """Each `KEY=VALUE` as two texts."""
    found = []
    for argument in arguments or ():
        key, _, text = (part.strip() for part in argument.partition("="))
        if not key or not text:
            raise InputError(f"{flag}: cannot read {argument[:80]!r}; write it as NAME=VALUE")
        found.append((key, text))
    return found


def settings(arguments: Iterable[str] | None, flag: str, dotted: bool = True) -> dict[str, Any]:
    """The values by key. A dotted key, as in `index_timing.trawl=0.5`, sets one entry of a table."""
    found: dict[str, Any] = {}
    for key, text in pairs(arguments, flag):
        *parents, last = re.split(r"\.(?![^\[]*\])", key) if dotted else [key]
        limits.within(len(parents), limits.NESTING, f"dots in a key of {flag}", "simplify it")
        table: Any = found
        for parent in parents:
            table = table.setdefault(parent, {}) if isinstance(table, dict) else None
        if not isinstance(table, dict) or last in table:
            raise InputError(f"{flag}: {key} is given twice; keep only one")
        table[last.strip("\"'")] = value(text)
    return found


def columns(arguments: Iterable[str] | None) -> dict[str, str]:
    """The headings named for each role. Naming a role again adds to them."""
    found: dict[str, str] = {}
    for role, names in pairs(arguments, "--column"):
        found[role] = f"{found[role]},{names}" if role in found else names
    return found


def priors(arguments: Iterable[str] | None) -> dict[str, Any]:
    """Each `--prior` by name. A `from:` is left as text, since its path may hold anything."""
    found = {}
    for name, text in pairs(arguments, "--prior"):
        if name in found:
            raise InputError(f"--prior: {name} is given twice; keep only one")
        found[name] = text if text.startswith("from:") else value(text)
    return found


def _split(text: str) -> list[str]:
    """`text` cut at the commas that are outside brackets and quotes."""
    parts, depth, start = [], 0, 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        limits.within(depth, limits.NESTING, "nested brackets", "simplify the value")
        if token[0] == "," and depth == 0:
            parts.append(text[start : token.start()])
            start = token.end()
    if depth:
        raise InputError(f"the brackets in {text[:80]!r} do not match; mend them, or put the text in quotes")
    return [*parts, text[start:]]


def _is_bracketed(text: str, ends: str) -> bool:
    return text.startswith(ends[0]) and text.endswith(ends[1])
