"""The albacore command and the bundled studies, whole, beside one plain PyMC script with warm caches."""

import tempfile
from collections.abc import Iterator

from benchmarks.albacore import PRIORS
from benchmarks.harness import COMMAND, ROOT, Result, process, script_seconds, shared

TARGETS = {"clear-lake-carp": 2, "opeongo-bass": 3, "branched-oak-perch": 3, "saginaw-perch": 8}
"""In times the script's wall time, on two cores."""


def measure() -> Iterator[Result]:
    data = shared("data/biomass/pol_albacore.csv")
    ours = [*COMMAND, "fit", "biomass", data, *(f"--prior={name}={prior}" for name, prior in PRIORS.items())]
    own, peer = min(process(ours)[0] for _ in range(3)), script_seconds()
    yield Result("albacore command / PyMC script", own / peer, 0.15, detail=f"{own:.1f} s, {peer:.1f} s")
    for name, target in TARGETS.items():
        with tempfile.TemporaryDirectory() as folder:
            wall, peak = process([*COMMAND, "run", ROOT / "models" / f"{name}.toml", "--out", folder])
        yield Result(f"{name} / PyMC script", wall / peer, target, detail=f"{wall:.0f} s, {peer:.1f} s")
        yield Result(f"{name}: GiB of its largest process", peak, 1 if name == "saginaw-perch" else None)
