import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from queuewatch import _core

os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(autouse=True)
def ctrl_c():
    """A background job inherits an ignored SIGINT. With a handler, it reaches a test and its children."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def real_data():
    """The path of a public data file, which lies outside the repository."""

    def find(name):
        if not (REAL_DATA / name).exists():
            pytest.skip(f"{name} is public data that the repository does not hold")
        return REAL_DATA / name

    return find


@pytest.fixture(params=_core.simd_paths())
def simd_path(request):
    """Runs a test once on each SIMD path that this processor has."""
    before = _core.simd_path()
    _core.select_simd_path(request.param)
    yield request.param
    _core.select_simd_path(before)


@pytest.fixture
def cli():
    """Runs the command line in a process of its own."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "queuewatch", *map(str, arguments)]
        return subprocess.run(command, **{"capture_output": True, "text": True, "timeout": 300, **options})

    return run
