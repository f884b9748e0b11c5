"""Worker processes on this machine. They need no main guard, and are kept between calls."""

import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing import Pipe, resource_tracker
from typing import Any

from bayesfish.common.console import log
from bayesfish.common.waiting import when_done
from bayesfish.parallel.tasks import Tasks, perform, refuse_lost, result_of, serialise

_TRIES = 3
_MOST_ON_WINDOWS = 60  # it cannot wait on more processes at once
_IDLE_SECONDS = 300
_THREADS = ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "RAYON")
# Unless told otherwise, glibc gives each large array back to the system, and the next must fault it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**23), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in _THREADS} | {"VECLIB_MAXIMUM_THREADS": "1"}


class _Pool:
    def __init__(self, size: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        # An idle or leaking worker retires and is replaced, which loses nothing.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        self.size, self.lifeline = size, Pipe(duplex=False)
        self.executor = ProcessPoolExecutor(
            size,
            timeout=_IDLE_SECONDS,
            initializer=_follow_parent,
            initargs=self.lifeline[:1],
            env=_ONE_THREAD | _KEEP_MEMORY,
        )

    def submit(self, *call: Any) -> Any:
        """Workers start here. They inherit a block on Ctrl-C, lest it end their imports with a traceback."""
        if sys.platform == "win32":
            return self.executor.submit(*call)
        resource_tracker.ensure_running()  # whose own start would lift the block
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return self.executor.submit(*call)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def stop(self) -> None:
        self.executor.shutdown(kill_workers=True)
        self.lifeline[1].close()


_idle: list[_Pool] = []


@atexit.register
def _stop_idle() -> None:
    """A pool that is left until the interpreter has half gone makes loky print an error."""
    while _idle:
        _idle.pop().stop()


def is_running() -> bool:
    """Whether workers are waiting, so that using them costs no start."""
    return bool(_idle)


@contextmanager
def starting(size: int, modules: Sequence[str]) -> Iterator[None]:
    """Have workers import these `modules` in the background. They are stopped if the block fails."""
    if not _idle:
        _idle.append(pool := _Pool(min(size, _MOST_ON_WINDOWS)))
        for _ in range(pool.size):
            pool.submit(_import, modules)
    try:
        yield
    except BaseException:
        _stop_idle()  # or a refusal would wait for the imports
        raise


def _import(modules: Sequence[str]) -> None:
    for module in modules:
        import_module(module)


def usable_cores() -> int:
    """The cores of this machine, or fewer in a container with a quota."""
    from joblib import cpu_count

    return int(cpu_count())


def run[Key, Result](tasks: Tasks[Key, Result], most: int) -> Iterator[tuple[Key, Result]]:
    """Each task's result, from at most `most` workers. What a dead worker had in hand is done again."""
    size = min(most, len(tasks), _MOST_ON_WINDOWS if sys.platform == "win32" else most)
    pool = _borrow(size)
    waiting, deaths = deque(tasks), Counter[Key]()
    running: dict[Future[bytes], Key] = {}

    def hand_out() -> None:
        # One death fails all the tasks in hand, so these are retried alone to find the one at fault.
        while waiting and len(running) < size:
            if running and any(deaths[key] for key in (waiting[0], *running.values())):
                return
            key = waiting.popleft()
            running[_submit(pool, tasks[key])] = key

    try:
        hand_out()
        while running:
            finished = when_done(running)
            if any(isinstance(future.exception(), BrokenExecutor) for future in finished):
                log.warning("A worker died; its work is being done again.")
                finished = when_done(running, every=True)
                pool.stop()
                pool = _Pool(size)
            outcomes = []
            for future in finished:
                key = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    outcomes.append((key, future.result()))
                    continue
                deaths[key] += 1
                if deaths[key] < _TRIES:
                    waiting.appendleft(key)
            hand_out()
            for key, outcome in outcomes:
                yield key, result_of(outcome)
    finally:
        if running:
            wait(running, timeout=0.1)  # loky prints a traceback if stopped before it has queued a new task
            pool.stop()
        else:
            _idle.append(pool)
    refuse_lost(key for key, count in deaths.items() if count == _TRIES)


def _borrow(size: int) -> _Pool:
    with suppress(IndexError):
        while (pool := _idle.pop()).size < size:
            pool.stop()
        return pool
    return _Pool(size)


def _submit(pool: _Pool, task: Any) -> Future[bytes]:
    try:
        future: Future[bytes] = pool.submit(perform, *serialise(task))
    except BrokenExecutor as error:  # a worker died while idle
        future = Future()
        future.set_exception(error)
    return future


def _follow_parent(lifeline: Any) -> None:
    """End this worker when its parent closes the other end of `lifeline`, or is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    gc.set_threshold(100_000)  # imports and tapes make many objects that are no garbage
    threading.Thread(target=watch, daemon=True).start()
