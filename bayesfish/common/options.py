"""Options checked by pydantic, and refused in our own words."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from bayesfish.common import limits
from bayesfish.common.errors import InputError, Problems, unknown


def refusal(error: ValidationError, names: Iterable[str], kind: str = "option") -> InputError:
    """Every mistake that pydantic found, a line each, with the nearest valid name."""
    problems = Problems()
    for mistake in error.errors():
        place = ".".join(str(part) for part in mistake["loc"] if not _is_type_name(part))
        context = mistake.get("ctx", {})
        if mistake["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
            problems.add(unknown(kind, place, names))
        elif mistake["type"] == "literal_error":
            choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            problems.add(unknown("value", mistake["input"], choices), place)
        elif mistake["type"] == "value_error":
            problems.add(str(context["error"]), place)
        elif mistake["type"].startswith("missing"):
            problems.add(f"the {kind} {place!r} is missing; give it a value")
        else:
            problems.add(f"{mistake['msg'].lower()}, but {str(mistake['input'])[:60]!r} was given", place)
    return InputError("\n".join(problems.messages))


def _is_type_name(part: int | str) -> bool:
    return isinstance(part, str) and ("[" in part or part in ("int", "float", "str", "bool"))


class Options(BaseModel):
    """A frozen set of named options, in which an unknown name is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=False,
    )

    def __init__(self, /, **options: Any) -> None:
        try:
            super().__init__(**options)
        except ValidationError as error:
            raise refusal(error, type(self).model_fields) from None


def tails(interval: float) -> tuple[float, float]:
    """The quantiles that bound an equal-tailed interval."""
    if not isinstance(interval, Real) or not 0 < interval < 1:
        raise InputError(
            f"an interval of {interval!r} is impossible; give a share between 0 and 1, such as 0.95"
        )
    return (1 - interval) / 2, (1 + interval) / 2


def grid(value: Any) -> tuple[float, ...]:
    """The values of a sweep: a number, a list, `"0:0.3:0.01"` or `{from = 0, to = 0.3, step = 0.01}`."""
    cure = "write a list such as [0, 0.1, 0.2], or FROM:TO:STEP such as 0:0.3:0.01"
    if isinstance(value, Mapping) and set(value) == {"from", "to", "step"}:
        value = f"{value['from']}:{value['to']}:{value['step']}"
    ranged = isinstance(value, str) and ":" in value
    try:
        parts = value.strip("[] ").split(":" if ranged else ",") if isinstance(value, str) else value
        numbers = [float(part) for part in (parts if isinstance(parts, Iterable) else [parts])]
    except (TypeError, ValueError, OverflowError):
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)) or (ranged and len(numbers) != 3):
        raise InputError(f"cannot read {str(value)[:60]!r} as a grid; {cure}")
    if ranged:
        first, last, step = numbers
        if step <= 0 or last < first:
            raise InputError(f"the grid {value!r} must rise by a positive step; {cure}")
        limits.within((last - first) / step, limits.GRID, "values in a grid", "take a larger step")
        steps = np.arange(math.floor((last - first) / step + 1e-9) + 1)
        return tuple(float(f"{each:.12g}") for each in first + step * steps)
    limits.within(len(numbers), limits.GRID, "values in a grid", "give fewer")
    return tuple(numbers)


def names(given: Any) -> Any:
    """A list of names, which a command line gives as `a,b`. Numbers, such as ages, are names too."""
    if isinstance(given, str | int | float):
        return [part.strip() for part in str(given).split(",")]
    if isinstance(given, list | tuple):
        return [str(each) if isinstance(each, int | float) else each for each in given]
    return given


Grid = Annotated[tuple[float, ...], BeforeValidator(grid)]
Names = Annotated[tuple[str, ...], BeforeValidator(names)]
