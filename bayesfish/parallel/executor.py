"""The one executor for many fits: in this process, in local workers, or on a Dask cluster."""

import os
import time
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from numbers import Integral
from typing import Any

from bayesfish.common.console import progress
from bayesfish.common.errors import InputError
from bayesfish.parallel import cluster, local
from bayesfish.parallel.tasks import Tasks, location, steady_rounding

_STARTING_SECONDS = 3.0  # a worker imports PyMC before its first fit


@contextmanager
def workers(where: Any) -> Iterator[None]:
    """Set where the fits inside the block run. The numbers that they give do not depend on it.

    Parameters
    ----------
    where : int, str or distributed.Client
        A number of cores on this machine, a Dask client, or a scheduler's address: `"tcp://127.0.0.1:8786"`.
        Outside any block it is the environment's BAYESFISH_WORKERS, or else every core.

    Notes
    -----
    A single fit uses one core for every four chains, and many fits go to processes with one thread each.
    These start at once for a study, and otherwise only when the work shows that they would pay. They end
    after five idle minutes, and Windows allows at most 60. A fit that has ended three workers is given up. A
    script needs no main guard, unless it starts Dask's own `LocalCluster`.

    Examples
    --------
    >>> with bf.workers(1):
    ...     fit = bf.fit(bf.Removal(), pd.DataFrame({"catch": [77, 50, 37]}))
    """
    with ExitStack() as stack:
        if isinstance(where, str) and not where.strip().lstrip("+-").isdecimal():
            where = stack.enter_context(cluster.connect(where))
        elif not hasattr(where, "scheduler_info"):
            where = _count(where, "workers")
        stack.callback(location.reset, location.set(where))
        yield


def cores() -> int:
    """How many threads one fit may use in this process."""
    where = _chosen()
    return min(where, _available()) if isinstance(where, int) else _available()


def expecting(tasks: int, modules: Sequence[str]) -> AbstractContextManager[None]:
    """Local workers start during this block, for so many `tasks` that need `modules`, if any are wanted."""
    where = _chosen() or local.usable_cores()
    size = min(where, tasks) if isinstance(where, int) else 0
    return local.starting(size, modules) if size > 1 else nullcontext()


def run_all[Key: Hashable, Result](tasks: Tasks[Key, Result], label: str) -> Iterator[tuple[Key, Result]]:
    """Run the tasks, and give each result with its key as it finishes, in any order.

    An error in a task is raised here and ends the rest. Tasks started in a worker stay there.
    """
    with progress(label, len(tasks), len(tasks) > 1) as done, closing(_dispatch(tasks)) as results:
        for count, finished in enumerate(results, 1):
            yield finished
            done(count)


def _dispatch[Key, Result](tasks: Tasks[Key, Result]) -> Generator[tuple[Key, Result]]:
    where = _chosen()
    if len(tasks) < 2 or (where or _available()) == 1:
        yield from ((key, _here(task)) for key, task in tasks.items())
    elif where is None:
        yield from _wherever_is_quicker(tasks)
    elif isinstance(where, int):
        yield from local.run(tasks, where)
    else:
        yield from cluster.run(tasks, where)


@steady_rounding()
def _here[Result](task: Callable[[], Result]) -> Result:
    return task()


def _wherever_is_quicker[Key, Result](tasks: Tasks[Key, Result]) -> Iterator[tuple[Key, Result]]:
    """Work here until the cores that a task leaves idle would pay for starting workers."""
    left, saving = dict(tasks), 0.0
    while len(left) == 1 or (left and not local.is_running() and saving < _STARTING_SECONDS):
        key = next(iter(left))
        wall, busy = time.perf_counter(), time.process_time()
        result = _here(left.pop(key))
        wall, busy = time.perf_counter() - wall, time.process_time() - busy
        if 1 < len(left) < len(tasks) - 1:  # the first task's time is mostly imports
            saving = len(left) * (min(wall, busy) - busy / min(_available(), len(left)))
        yield key, result
    if left:
        yield from local.run(left, local.usable_cores())


def _chosen() -> Any:
    where, default = location.get(), os.environ.get("BAYESFISH_WORKERS", "").strip()
    return _count(default, "BAYESFISH_WORKERS") if where is None and default else where


def _count(given: object, name: str) -> int:
    integer = isinstance(given, Integral | str) and str(given).strip().isdecimal()
    if not integer or int(str(given)) < 1:
        raise InputError(f"{name} is {given!r}; give a whole number of cores, at least 1")
    return int(str(given))


def _available() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
