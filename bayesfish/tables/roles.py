"""What a family needs from a table."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Role:
    """One kind of column, found by its name or one of its usual headings in any letter case.

    `kind` says how cells are read: a `time` becomes a decimal year, a `label` stays text, a `count` is a
    whole number, and an `amount` is not negative. A role with `many` takes several series. One that
    `describes` another (a CV and its index) is paired with it series by series. A time role that
    `dates` another holds that role's own times, where one file has two time columns.
    """

    name: str
    meaning: str
    headings: tuple[str, ...] = ()
    kind: Literal["time", "label", "number", "amount", "count"] = "amount"
    required: bool = True
    many: bool = False
    describes: str | None = None
    dates: str | None = None
    only_when_named: bool = False

    @property
    def parent(self) -> str:
        """The role that this one describes or dates, if any."""
        return self.describes or self.dates or ""
