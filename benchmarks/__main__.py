"""Run every benchmark, or those named: `python -m benchmarks [NAME...]`."""

import sys
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Skip

names = sys.argv[1:] or sorted(
    path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef measure(" in path.read_text()
)
print("| work | measured | target | detail |\n|---|---|---|---|")
for name in names:
    try:
        for result in import_module(f"benchmarks.{name}").measure():
            print(result, flush=True)
    except Skip as reason:
        print(f"| {name} | skipped | | {reason} |")
