"""Runs the benchmarks named on the command line (`charts` for `bench_charts.py`), or all of them."""

import importlib
import os
import sys
from pathlib import Path

from harness import report

if __name__ == "__main__":
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[variable] = "1"
    found = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    report(row for name in sys.argv[1:] or found for row in importlib.import_module(f"bench_{name}").rows())
