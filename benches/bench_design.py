"""`queuewatch design` in a new process, beside a process that only imports NumPy."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from harness import Row, race


def python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)


def rows() -> Iterator[Row]:
    for arl0 in ("370", "10000"):
        command = ["design", "--utilization", "0.7", "--shifted", "0.9", "--arl0", arl0]
        times = race(partial(python, "-m", "queuewatch", *command), partial(python, "-c", "import numpy"))
        yield Row(f"`queuewatch {' '.join(command)}`", "`python -c 'import numpy'`", *times)
