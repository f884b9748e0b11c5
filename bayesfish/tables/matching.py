"""Which column of which sheet takes which role, and as which series."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesfish.common.errors import Problems, unknown
from bayesfish.common.wording import listing
from bayesfish.tables import naming
from bayesfish.tables.cells import as_text, is_text, is_value
from bayesfish.tables.headings import key, parsed, unique
from bayesfish.tables.reading import Reading
from bayesfish.tables.roles import Role
from bayesfish.tables.sheet import Sheet

_ERROR_WORDS = frozenset(["cv", "sd", "se", "err", "error", "errors", "var", "variance", "sigma"])


@dataclass(frozen=True)
class Match:
    """A user's column with its role. `series` is blank for the only one of its role."""

    sheet: Sheet
    heading: str
    role: Role
    series: str = ""

    @property
    def column(self) -> str:
        return f"{self.role.name}[{self.series}]" if self.series else self.role.name


def match(
    sheets: Sequence[Sheet], roles: Sequence[Role], reading: Reading, *, join: bool
) -> tuple[list[Match], list[str]]:
    """The columns that have roles, in the order of `roles`, and notes on anything inferred."""
    matcher = _Matcher(sheets, roles, reading, join)
    return matcher.matches(), matcher.notes


class _Matcher:
    def __init__(self, sheets: Sequence[Sheet], roles: Sequence[Role], reading: Reading, join: bool) -> None:
        self.sheets, self.reading, self.join = sheets, reading, join
        self.roles = {role.name: role for role in roles}
        self.found: dict[str, list[Match]] = {role.name: [] for role in roles}
        self.notes: list[str] = []
        self.problems = Problems()
        self.twins = self._twins() if join else {}

    def matches(self) -> list[Match]:
        self._check_names()
        named = [role for role in self.roles.values() if role.name in self.reading.columns]
        for role in named:
            self._take_named(role, starred=False)
        for sheet in self.sheets:
            self._take_usual(sheet)
        for role in named:
            self._take_named(role, starred=True)
        for sheet in self.sheets:
            self._take_by_file_name(sheet)
        self.problems.refuse_if_any()
        for role in self.roles.values():
            if not _parent(role):
                self._name_series(role)
        for role in self.roles.values():
            if _parent(role) in self.roles:
                self._pair(role, self.roles[_parent(role)])
        self.problems.refuse_if_any()
        return [each for found in self.found.values() for each in found]

    def _check_names(self) -> None:
        reading, headings = self.reading, [heading for sheet in self.sheets for heading in sheet.headings]
        for option, names in (("--column", reading.columns), ("units", reading.units)):
            for name in names:
                if name not in self.roles and (option == "--column" or key(name) not in map(key, headings)):
                    self.problems.add(unknown("role", name, self.roles), option)
        for scope in reading.scopes():
            if key(scope) not in {
                *map(key, self.roles),
                *map(key, headings),
                *(parsed(h).key for h in headings),
            }:
                self.problems.add(unknown("role or column", scope, [*self.roles, *headings]), "--missing")

    def _free(self, sheet: Sheet) -> list[str]:
        taken = {each.heading for found in self.found.values() for each in found if each.sheet is sheet}
        return [heading for heading in sheet.headings if heading not in taken]

    def _take_named(self, role: Role, starred: bool) -> None:
        """Take what the user named. A star takes what is left, so it comes after the other roles."""
        headings = [heading for sheet in self.sheets for heading in sheet.headings]
        place = f"--column {role.name}"
        for name in naming.items(self.reading.columns[role.name], headings):
            if (name.endswith("*") and name not in headings) != starred:
                continue
            hits = [
                Match(sheet, heading, role)
                for sheet in self.sheets
                for heading in naming.named_in(sheet.name, sheet.headings, [name])
                if not starred or (heading in self._free(sheet) and _suits(sheet, heading, role))
            ]
            own = role.name if _parent(role) else None
            hits = [each for each in hits if self.twins.get(each.sheet, (None,))[0] == own] or hits
            self.found[role.name] += [each for each in hits if each not in self.found[role.name]]
            file, colon, column = name.rpartition(":")
            if hits:
                continue
            if colon and not any(naming.is_file(file, sheet.name) for sheet in self.sheets):
                self.problems.add(unknown("file", file, [sheet.name for sheet in self.sheets]), place)
            elif starred:
                self.problems.add(f"{name} leaves no column of numbers; name the columns themselves", place)
            else:
                sheets = [sheet for sheet in self.sheets if not colon or naming.is_file(file, sheet.name)]
                valid = [heading for sheet in sheets for heading in sheet.headings]
                self.problems.add(
                    unknown("column", column, valid), f"{listing(s.name for s in sheets)}: {place}"
                )

    def _take_usual(self, sheet: Sheet) -> None:
        """Give each free column to the role that it fits best."""
        fits: dict[str, dict[str, int]] = {
            role.name: {} for role in self.roles.values() if self._open(role, sheet)
        }
        for heading in self._free(sheet):
            ranks = {
                name: rank for name in fits if (rank := naming.fit(heading, self.roles[name])) is not None
            }
            if ranks:
                best = min(ranks, key=ranks.__getitem__)
                fits[best][heading] = ranks[best]
        for name, ranks in fits.items():
            role = self.roles[name]
            suited = {heading: rank for heading, rank in ranks.items() if _suits(sheet, heading, role)}
            ranks = suited or {heading: rank for heading, rank in ranks.items() if rank < naming.LOOSE}
            if role.many and len(ranks) > 1:
                ranks = {h: rank for h, rank in ranks.items() if h != "index" or not _counts_rows(sheet, h)}
            if not ranks and name == "time" and role.required and _starts_with_years(sheet):
                ranks = {sheet.headings[0]: naming.LOOSE}
            if not _parent(role):
                chosen = [
                    heading for heading, rank in ranks.items() if role.many or rank == min(ranks.values())
                ]
                self.found[name] += [Match(sheet, heading, role) for heading in chosen]

    def _open(self, role: Role, sheet: Sheet) -> bool:
        """Whether `role` is still to be looked for in `sheet`. Each sheet may call its time by its own name."""
        if role.name not in self.reading.columns:
            return sheet not in self.twins or role.kind == "time"
        found = self.found[role.name]
        every = role.kind == "time" or not self.join
        return every and bool(found) and not any(each.sheet is sheet for each in found)

    def _twins(self) -> dict[Sheet, tuple[str, Sheet]]:
        """JABBA's layout: a file named for errors that repeats the headings of the file of series."""
        twins = {}
        for role in self.roles.values():
            if not (role.many and role.describes in self.roles):
                continue
            parent = self.roles[role.describes or ""]
            marks = naming.markers(role, parent)
            for sheet in self.sheets:
                if not marks & _file_keys(sheet) or not (own := self._untimed(sheet)):
                    continue
                # Under a heading such as `cpue`, survey_SE.csv beside survey_NW.csv is only another survey.
                plain = all(naming.fit(heading, parent) is not None for heading in own)
                spare = marks | {key(name) for name in (parent.name, *parent.headings)}
                for other in self.sheets:
                    alike = not plain or _file_keys(sheet) - spare == _file_keys(other) - spare
                    same = {*map(key, own)} <= {*map(key, self._untimed(other))}
                    if same and alike and not marks & _file_keys(other):
                        twins[sheet] = (role.name, other)
        return twins

    def _untimed(self, sheet: Sheet) -> list[str]:
        times = [
            h for role in self.roles.values() if role.kind == "time" for h in sheet.find(role, self.reading)
        ]
        return [heading for heading in sheet.headings if heading not in (*times, *sheet.unnamed)]

    def _take_by_file_name(self, sheet: Sheet) -> None:
        """In a file whose headings say nothing, such as JABBA's table of indices, its name may."""
        if not self.join or len(self.sheets) == 1 or sheet in self.twins:
            return
        twinned = [self.roles[name].describes for name, other in self.twins.values() if other is sheet]
        if not twinned and set(self._untimed(sheet)) - set(self._free(sheet)):
            return
        for role in self.roles.values():
            called = _file_keys(sheet) & {key(name) for name in (role.name, *role.headings)}
            if _parent(role) or role.kind == "time" or role.name in self.reading.columns:
                continue
            free = [h for h in self._free(sheet) if h not in sheet.unnamed and _suits(sheet, h, role)]
            if twinned:
                errors = [self._untimed(each) for each, (_, other) in self.twins.items() if other is sheet]
                partial = len(free) < len(self._untimed(sheet))
                free = [h for h in free if not partial or any(key(h) in map(key, each) for each in errors)]
            hinted = role.name in twinned or (called and not twinned and not _file_keys(sheet) & _ERROR_WORDS)
            if hinted and free and (role.many or len(free) == 1):
                self.found[role.name] += [Match(sheet, heading, role) for heading in free]
                self.notes.append(f"From the names of the files, {sheet.name} is taken to hold {role.name}.")

    def _name_series(self, role: Role) -> None:
        found = self.found[role.name]
        if not role.many or (not self.join and max(Counter(m.sheet for m in found).values(), default=0) < 2):
            return
        if len(found) > 1:
            self.found[role.name] = [
                replace(each, series=name)
                for each, name in zip(found, self._series(role, found), strict=True)
            ]

    def _series(self, role: Role, found: list[Match]) -> list[str]:
        names = []
        for each in found:
            short, parts = naming.series_name(each.heading, role), parsed(each.heading)
            whole = each.heading.removesuffix(f"({parts.unit})").removesuffix(f"[{parts.unit}]").strip()
            if each.heading.startswith(f"{role.name}["):
                names.append(short)
            elif (
                role.name in self.reading.columns or naming.fit(each.heading, role) is None or short.isdigit()
            ):
                names.append(whole)
            else:
                names.append(short or whole)
        # Files that each have a plain `cpue` are different surveys, known by the names of the files.
        plain = [i for i, each in enumerate(found) if not naming.series_name(each.heading, role)]
        if self.join and len({found[i].sheet for i in plain}) == len(plain) > 1:
            for i in plain:
                if _file_keys(found[i].sheet) & _ERROR_WORDS and role.name not in self.reading.columns:
                    self.problems.add(
                        f"{found[i].sheet.name}: is {found[i].heading!r} a series of {role.name}, or the errors of "
                        f"one? Name the series with --column {role.name}=FILE:NAME,FILE:NAME"
                    )
                names[i] = "_".join(naming.file_words(found[i].sheet.name)) or names[i]
            for i, name in zip(plain, unique([names[i] for i in plain]), strict=True):
                names[i] = name
        clashes = Counter((each.sheet, name) for each, name in zip(found, names, strict=True))
        return [
            m.heading if clashes[m.sheet, name] > 1 else name for m, name in zip(found, names, strict=True)
        ]

    def _pair(self, role: Role, parent: Role) -> None:
        """Put each column of `role` beside the series that it describes or dates."""
        series, named = self.found[parent.name], role.name in self.reading.columns
        given = self.found[role.name] if named else self._offered(role, parent)
        if named and given and not series:
            self.problems.add(
                f"--column {role.name}: there is no {parent.name} for it to go with; name that too"
            )
        paired, spare = [], []
        for each in given:
            own = self._partners(each, series, parent)
            paired += [replace(each, series=name) for name in own]
            spare += [] if own else [each]
        names = list(dict.fromkeys(each.series for each in series))
        if named and series and not paired and len(spare) in (1, len(names)):
            paired = [replace(spare[i % len(spare)], series=name) for i, name in enumerate(names)]
        elif named and series and spare and not (paired and "*" in str(self.reading.columns[role.name])):
            self.problems.add(
                f"--column {role.name}: cannot tell which {parent.name} {spare[0].heading!r} goes with; name one "
                "column for each series, in their order"
            )
        elif not named:
            for each in spare:
                near = [m.series for m in series if m.sheet is each.sheet] or ([] if role.dates else names)
                if not near or naming.described(each.heading, role, parent) != "" or each.sheet in self.twins:
                    continue
                if len(near) > 1 and not role.dates:
                    self.problems.add(
                        f"{each.sheet.name}: which of {listing(near)} does {each.heading!r} go with? Give it the "
                        f"heading {role.name}[{near[0]}], or add --column {role.name}={each.heading} to use it for all"
                    )
                paired += [replace(each, series=name) for name in near]
        self.found[role.name] = paired

    def _offered(self, role: Role, parent: Role) -> list[Match]:
        offered = []
        for sheet in self.sheets:
            twin, other = self.twins.get(sheet, ("", sheet))
            if twin == role.name:
                self.notes.append(
                    f"{sheet.name} repeats the headings of {other.name}; from its name it is taken to hold "
                    f"{role.name} ({role.meaning})."
                )
            offered += [
                Match(sheet, heading, role)
                for heading in self._free(sheet)
                if twin == role.name or (not twin and naming.described(heading, role, parent) is not None)
            ]
        return offered

    def _partners(self, each: Match, series: list[Match], parent: Role) -> list[str]:
        about = naming.described(each.heading, each.role, parent)
        home = self.twins.get(each.sheet, ("", each.sheet))[1]
        same = [m for m in series if m.sheet is not each.sheet and key(m.heading) == key(each.heading)]
        alike = [
            m
            for m in series
            if about
            in (key(naming.series_name(m.heading, parent)), parsed(m.heading).key, key(m.series) or None)
        ]
        partners = same or (alike if about is not None else [])
        near = [m for m in partners if m.sheet is home] or ([] if each.role.dates else partners)
        names = list(dict.fromkeys(m.series for m in near))
        return names if len(names) == 1 else []


def _parent(role: Role) -> str:
    return role.describes or role.dates or ""


def _file_keys(sheet: Sheet) -> set[str]:
    return {word.casefold() for word in naming.file_words(sheet.name)}


def _suits(sheet: Sheet, heading: str, role: Role) -> bool:
    """Whether a column could have `role`: one of names cannot hold numbers, whatever its heading."""
    column = sheet.cells[heading].dropna()
    cells = [as_text(cell).strip() for cell in column.iloc[:: 1 + len(column) // 200]]
    return role.kind == "label" or any(map(is_value, cells)) or not any(map(is_text, cells))


def _numbers(sheet: Sheet, heading: str) -> np.ndarray:
    return pd.to_numeric(sheet.cells[heading].iloc[:200].map(as_text), errors="coerce").to_numpy(dtype=float)


def _counts_rows(sheet: Sheet, heading: str) -> bool:
    """As the `index` does that pandas adds to a table."""
    numbers = _numbers(sheet, heading)
    return bool(numbers.size > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _starts_with_years(sheet: Sheet) -> bool:
    if not sheet.unnamed or sheet.headings[0] not in sheet.unnamed or not len(sheet):
        return False
    years = _numbers(sheet, sheet.headings[0])
    return bool(((years >= 1800) & (years <= 2200)).all())
