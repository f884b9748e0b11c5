"""The one executor for many fits."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping

from bayesfish.common.console import progress


def cores() -> int:
    """How many threads one fit may use in this process."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all[Key: Hashable, Result](
    tasks: Mapping[Key, Callable[[], Result]], label: str
) -> Iterator[tuple[Key, Result]]:
    """Run the tasks, and give each result with its key as it finishes, in any order."""
    with progress(label, len(tasks)) as done:
        for count, (key, task) in enumerate(tasks.items(), 1):
            yield key, task()
            done(count)
