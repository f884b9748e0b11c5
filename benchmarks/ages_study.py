"""The 29 perch hypotheses as one study from a cold cache, against 29 separate cold fits."""

import json
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from benchmarks.harness import COMMAND, ROOT, Result, process

STUDY = tomllib.loads((ROOT / "models/saginaw-perch.toml").read_text())
SURVEY = ROOT / "data/saginaw-perch/simulated_survey.csv"
NAMES = [f"model-{number:02}" for number in range(1, 30)]
TIMED = ["model-04", "model-20", "model-22"]  # constant rates, compensation and growth

PLAIN_PYMC = """
import json, sys
import bayesfish as bf, pymc as pm
model = bf.Ages(**json.loads(sys.argv[1])).build(sys.argv[2])
pm.sample(1000, chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False, model=model)
"""


def settings(name: str, part: str) -> dict[str, Any]:
    return STUDY[part] | STUDY["hypotheses"][name].get(part, {})


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)


def cold(folder: Path, command: list[Any]) -> tuple[float, float]:
    """Seconds and GiB of a process whose caches of compiled code are all empty."""
    caches = {"BAYESFISH_CACHE": str(folder / "kernel"), "NUMBA_CACHE_DIR": str(folder / "numba")}
    return process(command, PYTENSOR_FLAGS=f"base_compiledir={folder / 'pytensor'}", **caches)


def as_one_study(folder: Path) -> tuple[float, float, int]:
    """Only the fits, which is all that the separate commands make, and the report of them."""
    lines = [f"family = 'ages'\ndata = {json.dumps(str(SURVEY))}"]
    for name in NAMES:
        parts = [f"{part} = {toml(settings(name, part))}" for part in ("options", "priors")]
        lines += [f"[hypotheses.{name}]", *parts, "rank = false", "check = false"]
    folder.mkdir()
    (folder / "study.toml").write_text("\n".join(lines))
    taken, memory = cold(folder, [*COMMAND, "run", folder / "study.toml", "--out", folder / "out"])
    compiled = [*folder.glob("kernel/*.kernel"), *folder.glob("pytensor/**/*.so"), *folder.rglob("*.nbc")]
    return taken, memory, len(compiled)


def by_our_command(folder: Path, name: str) -> float:
    words = [f"--set={key}={json.dumps(each).strip('"')}" for key, each in settings(name, "options").items()]
    words += [f"--prior=survival[{age}]={each}" for age, each in settings(name, "priors")["survival"].items()]
    return cold(folder, [*COMMAND, "fit", "ages", SURVEY, *words, "--out", folder / "fit.nc"])[0]


def by_plain_pymc(folder: Path, name: str) -> float:
    options = json.dumps(settings(name, "options") | {"priors": settings(name, "priors")})
    return cold(folder, [sys.executable, "-c", PLAIN_PYMC, options, SURVEY])[0]


def measure() -> list[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        taken, memory, compilations = as_one_study(folder / "study")
        results = [
            Result("ages: compilations for the 29 hypotheses", compilations, at_most=3),
            Result("ages: GiB of the study's largest process", memory, at_most=2),
        ]
        for peer, fit in (("`bayesfish fit`", by_our_command), ("plain PyMC", by_plain_pymc)):
            each = sum(fit(folder / f"{fit.__name__}-{name}", name) for name in TIMED) / len(TIMED)
            work = f"ages: time of the 29 hypotheses over 29 cold fits by {peer}"
            results.append(
                Result(
                    work, taken / (29 * each), at_most=0.2, detail=f"{taken:.0f} s against 29 x {each:.1f} s"
                )
            )
    return results
