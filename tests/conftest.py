import os
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

os.environ.setdefault("BAYESFISH_WORKERS", "1")  # the tests themselves fill the cores

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# Hypothesis also draws on constants in any source that is loaded, which would make test order matter.
providers._get_local_constants = lambda: providers._local_constants

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    """Gives the path of a file in the folder of reference data, or skips the test."""
    folder = Path(os.environ.get("BAYESFISH_SHARED", ROOT.parent / "shared"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is not in the reference data; BAYESFISH_SHARED names its folder")
        return folder / name

    return find
