"""What every benchmark shares: timing, peak memory, and the line that it prints."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("BAYESFISH_SHARED", ROOT.parent / "shared"))
COMMAND = [sys.executable, "-m", "bayesfish"]


class Skip(Exception):
    """The benchmark cannot run here, and why."""


@dataclass(frozen=True)
class Result:
    """A measured `value`, usually a ratio to a peer, and its target. `detail` gives the raw figures."""

    work: str
    value: float
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    def __str__(self) -> str:
        target, met = "", True
        if self.at_most is not None:
            target, met = f"at most {self.at_most:g}", self.value <= self.at_most
        elif self.at_least is not None:
            target, met = f"at least {self.at_least:g}", self.value >= self.at_least
        return f"| {self.work} | {self.value:.3g} | {target}{'' if met else ' (missed)'} | {self.detail} |"


def shared(name: str) -> Path:
    """A file of the reference data."""
    if not (SHARED / name).exists():
        raise Skip(f"{name} is not in the reference data; BAYESFISH_SHARED names its folder")
    return SHARED / name


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least wall time of `repeats` calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


# A child's peak memory counts its parent's at the fork, so a small process stands between.
_MEASURER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(status, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(command: Sequence[object], **environment: str) -> tuple[float, float]:
    """The wall seconds and the peak GiB of a whole process, which must succeed."""
    words = [str(word) for word in command]
    measurer = [sys.executable, "-c", _MEASURER, *words]
    status, wall, peak = subprocess.check_output(measurer, env=os.environ | environment, cwd=ROOT).split()
    if int(status):
        raise subprocess.CalledProcessError(int(status), words)
    return float(wall), int(peak) / 2 ** (30 if sys.platform == "darwin" else 20)


@cache
def script_seconds() -> float:
    """The wall time of the plain PyMC script of the albacore, once its compiled code is cached."""
    script = [sys.executable, shared("baselines/albacore_pymc.py"), shared("data/biomass/pol_albacore.csv")]
    return min(process(script)[0] for _ in range(3))
