"""The one error a user's input can cause, and the wording that goes with it."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that was refused. The message names the place, the cause and the cure."""


def unknown(kind: str, name: object, valid: Iterable[object]) -> str:
    """Say that `name` is no known `kind`, with the nearest valid name."""
    names = {str(each).lower(): str(each) for each in valid}
    typed = str(name)[:80]
    if not names:
        return f"unknown {kind} {typed!r}: none applies here, so leave it out"
    near = difflib.get_close_matches(typed.lower(), names, n=1, cutoff=0.6)
    hint = f" Did you mean {names[near[0]]!r}?" if near else ""
    listed = ", ".join(list(names.values())[:30]) + (", ..." if len(names) > 30 else "")
    return f"unknown {kind} {typed!r}.{hint} Choose from: {listed}"


class Problems:
    """Gathers refusals, so that the user can mend them all in one go."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, message: str, place: str = "") -> None:
        for line in message.splitlines():
            placed = f"{place}: {line}" if place else line
            if placed not in self.messages:
                self.messages.append(placed)

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Note any refusal inside the block against `place`, and carry on."""
        try:
            yield
        except InputError as error:
            self.add(str(error), place)

    def refuse_if_any(self) -> None:
        if self.messages:
            raise InputError("\n".join(self.messages))


@contextmanager
def placed(place: str) -> Iterator[None]:
    """Put `place`, if there is one, before any refusal in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None
