"""Every fit of the bundled studies at several seeds, made as `run` makes it, and which are not sound.

    python -m benchmarks.seeds --seeds 1-10 [--studies saginaw-perch] [--only model-14] [--all]

The exit status is 1 if any fit would make its study exit 3.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from bayesfish.fitting.groups import is_sound, warnings_of
from bayesfish.fitting.result import Fit, Fits
from bayesfish.study.fits import Fitting
from bayesfish.study.folder import Folder
from bayesfish.study.mistakes import Mistakes
from bayesfish.study.validate import validate
from benchmarks.harness import ROOT


def fitted(path: Path, seed: int, only: Sequence[str]) -> dict[str, Fit | Fits]:
    """The study's fits, or those in `only` and the ones that they draw on."""
    mistakes = Mistakes(path.name)
    study = validate(path, {"seed": seed}, mistakes)
    mistakes.refuse_if_any()
    wanted = [name for name in study.jobs if name in only or not only]
    for name in wanted:  # the list grows as it is read, to reach the sources of sources
        wanted += [source for source in study.jobs if source in study.jobs[name].sources]
    study = replace(study, jobs={name: job for name, job in study.jobs.items() if name in wanted})
    with TemporaryDirectory() as folder:
        return Fitting(study, Folder(Path(folder), study.inputs)).finish()


def main() -> int:
    studies = {path.stem: path for path in sorted((ROOT / "models").glob("*.toml"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", default=["1-10"], help="numbers, or ranges such as 1-10")
    parser.add_argument("--studies", nargs="+", default=list(studies), choices=studies)
    parser.add_argument("--only", nargs="+", default=[], help="hypotheses to fit; all by default")
    parser.add_argument("--all", action="store_true", help="also list sound fits that were hard")
    asked = parser.parse_args()
    ranges = [[int(end) for end in text.split("-")] for text in asked.seeds]
    unsound = 0
    for study in asked.studies:
        for seed in [seed for ends in ranges for seed in range(ends[0], ends[-1] + 1)]:
            start = time.perf_counter()
            fits = fitted(studies[study], seed, asked.only)
            poor = {name: fit for name, fit in fits.items() if not is_sound(fit)}
            seconds = time.perf_counter() - start
            print(f"{study}, seed {seed}: {len(fits) - len(poor)} of {len(fits)} ok, {seconds:.0f} s")
            for warning in warnings_of(poor):
                print(f"  NOT OK {warning}")
            for name, fit in fits.items():
                if asked.all and isinstance(fit, Fit) and fit.settings.get("tries", 1) > 1:
                    print(f"  {name}: {fit.settings['tries']} tries")
            sys.stdout.flush()
            unsound += len(poor)
    return int(unsound > 0)


if __name__ == "__main__":
    sys.exit(main())
