"""Large values, of which only those used last are in memory. The rest wait in a scratch file."""

import gc
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import IO, Any, cast

import cloudpickle

from bayesfish.common import limits
from bayesfish.common.errors import InputError


class Shelf:
    """The scratch file has no name, so nothing else can change it, and it goes with the last value."""

    def __init__(self) -> None:
        self._held: dict[int, tuple[Any, int]] = {}  # each with its size, the longest unused first
        self._places: dict[int, tuple[int, int]] = {}
        self._numbers, self._lock = count(), threading.RLock()
        self._bytes = self._let_go = 0
        self._file: IO[bytes]

    def put[Value](self, value: Value, size: int | None = None) -> Value:
        """A stand-in for `value`, which takes about `size` bytes, or else as many as its pickle."""
        with self._lock:
            number = next(self._numbers)
            self._hold(number, value, self._write(number, value) if size is None else size)
        return cast(Value, _StandIn(partial(self._get, number)))

    def _get(self, number: int) -> Any:
        with self._lock:
            if number in self._held:
                self._held[number] = self._held.pop(number)
            else:
                start, size = self._places[number]
                self._file.seek(start)
                self._hold(number, cloudpickle.loads(self._file.read(size)), size)
            return self._held[number][0]

    def _hold(self, number: int, value: Any, size: int) -> None:
        self._held[number] = value, size
        self._bytes += size
        while self._bytes > limits.HELD_BYTES and len(self._held) > 1:
            if (oldest := next(iter(self._held))) not in self._places:
                self._write(oldest, self._held[oldest][0])
            cyclic, freed = getattr(self._held[oldest][0], "has_cycles", True), self._held.pop(oldest)[1]
            self._bytes, self._let_go = self._bytes - freed, self._let_go + freed * cyclic
        if self._let_go > limits.HELD_BYTES:
            self._let_go = 0
            gc.collect()  # Python collects cycles by their number, however large they are

    def _write(self, number: int, value: Any) -> int:
        content = memoryview(cloudpickle.dumps(value))
        try:
            if not self._places:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            place = self._file.seek(0, 2), len(content)
            while content:
                content = content[self._file.write(content) :]
        except OSError as error:
            raise InputError(
                f"cannot keep the fits in {tempfile.gettempdir()}: {error.strerror}. Free some space, "
                "or name another folder in TMPDIR"
            ) from None
        self._places[number] = place
        return place[1]


class _StandIn:
    """Has the class, attributes and items of a value on a shelf, and is pickled or copied as that value."""

    def __init__(self, fetch: Callable[[], Any]) -> None:
        self._fetch, self._kind = fetch, type(fetch())

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self._kind

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fetch(), name)

    def __getitem__(self, key: Any) -> Any:
        return self._fetch()[key]

    def __iter__(self) -> Any:
        return iter(self._fetch())

    def __len__(self) -> int:
        return len(self._fetch())

    def __bool__(self) -> bool:
        return bool(self._fetch())

    def __reduce__(self) -> tuple[Any, ...]:
        return _itself, (self._fetch(),)


def _itself(value: Any) -> Any:
    return value
