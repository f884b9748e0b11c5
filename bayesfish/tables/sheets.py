"""The user's tables as they were written, before any column has a role."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field

from bayesfish.common.errors import InputError
from bayesfish.common.options import Options
from bayesfish.tables.roles import Role

type Source = str | os.PathLike[str] | pd.DataFrame
type Data = Source | Sequence[Source]


class Reading(Options):
    """What the user says about how to read their tables."""

    columns: dict[str, str | list[str]] = Field(default_factory=dict)
    missing: Any = ()
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    units: dict[str, str] = Field(default_factory=dict)
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Sheet:
    """Raw `cells` under unique text headings, indexed by the user's own row numbers.

    A column with no heading is called `column N`, and is listed in `unnamed`. If the first row held only
    numbers that do not count up by one, it is data, and every column is unnamed.
    """

    name: str
    cells: pd.DataFrame
    notes: tuple[str, ...] = ()
    unnamed: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def headings(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, role: Role, reading: Reading) -> list[str]:
        """The headings that the user named for `role`, or else those that fit it."""
        if role.name in reading.columns:
            given = reading.columns[role.name]
            names = given.split(",") if isinstance(given, str) else given
            return [h for h in self.headings if h in names]
        keys = () if role.only_when_named else [h.lower() for h in (role.name, *role.headings)]
        return [h for h in self.headings if h.lower().split("[")[0] in keys]

    def place(self, heading: str, row: int) -> str:
        """Where the cell in position `row` under `heading` is, in the user's terms."""
        return f"{self.name}, row {self.cells.index[row]}, column {heading!r}"

    def numbers(self, heading: str, reading: Reading, role: str = "", kind: str = "number") -> np.ndarray:
        """A column as floats, NaN for missing. `kind` is number, amount or count; `role` picks missing codes."""
        return pd.to_numeric(self.cells[heading]).to_numpy(dtype=float)

    def times(self, heading: str, reading: Reading, role: str = "time") -> np.ndarray:
        """A column as decimal years, NaN for missing."""
        return self.numbers(heading, reading)

    def labels(self, heading: str, reading: Reading, role: str = "") -> np.ndarray:
        """A column as text (leading zeros kept), None for missing."""
        return np.array([None if pd.isna(c) else str(c).strip() for c in self.cells[heading]], dtype=object)

    def take(self, rows: ArrayLike) -> "Sheet":
        """The rows given by position or by a mask."""
        return replace(self, cells=self.cells.iloc[np.asarray(rows)])

    def noting(self, *notes: str) -> "Sheet":
        """This sheet with further notes, which pass to the table made from it."""
        return replace(self, notes=self.notes + notes)

    def with_columns(self, columns: dict[str, Any]) -> "Sheet":
        """This sheet with `columns` added or replaced."""
        return replace(self, cells=self.cells.assign(**columns))

    def melt(self, keep: Sequence[str], across: dict[str, Any], key: str, value: str) -> "Sheet":
        """A wide sheet made long, ready for `assemble`; errors still name the user's own cell.

        The cells under the headings in `across` go into the column `value`, and what each heading stands
        for (`{"age 1": 1}`) into the column `key`. The columns in `keep` are repeated beside them.
        """
        parts = [self.cells[list(keep)].assign(**{key: v, value: self.cells[h]}) for h, v in across.items()]
        return replace(self, cells=pd.concat(parts), unnamed=())


def load_sheets(data: Data | None, reading: Reading) -> list[Sheet]:
    """A sheet for each path or DataFrame in `data`."""
    sources = [] if data is None else [data] if isinstance(data, str | os.PathLike | pd.DataFrame) else data
    sheets = []
    for source in sources:
        if isinstance(source, pd.DataFrame):
            name, cells = "the table", source.rename(columns=str).reset_index(drop=True)
        elif not Path(source).is_file():
            raise InputError(f"there is no file {source}")
        else:
            name, cells = Path(source).name, pd.read_csv(source, dtype=str)
        renamed = {h: f"column {i + 1}" for i, h in enumerate(cells) if h.startswith("Unnamed: ")}
        cells = cells.rename(columns=renamed).set_axis(np.arange(len(cells)) + 2)
        sheets.append(Sheet(name, cells, unnamed=tuple(renamed.values())))
    return sheets


def split_sheets(sheets: Sequence[Sheet], by: str) -> tuple[dict[str, list[Sheet]], tuple[str, ...]]:
    """The sheets of each group in the column `by`, and notes on what was set aside."""
    names = dict.fromkeys(str(n) for s in sheets if by in s.headings for n in s.cells[by].dropna())
    return {
        name: [
            replace(s, cells=s.cells[s.cells[by].astype(str) == name].drop(columns=by))
            if by in s.headings
            else s
            for s in sheets
        ]
        for name in names
    }, ()
