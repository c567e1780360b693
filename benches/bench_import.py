"""The time to import the package in a new process."""

import subprocess
import sys
from collections.abc import Iterator

from harness import Row


def import_time(statement: str) -> float:
    program = f"import time; start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
    return float(subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout)


def rows() -> Iterator[Row]:
    statements = ("import numpy", "import queuewatch", "from queuewatch import WLRT")
    theirs, *ours = map(min, zip(*([import_time(s) for s in statements] for _ in range(10)), strict=True))
    for statement, seconds in zip(statements[1:], ours, strict=True):
        yield Row(f"`{statement}`", "`import numpy`", seconds, theirs)
