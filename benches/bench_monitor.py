"""`monitor` on a CSV event log, beside the time that Polars takes to read it and parse its times.

The log has 1e7 rows, or as many as QUEUEWATCH_BENCH_ROWS says.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from harness import Row, race

import queuewatch as qw

ROWS = int(float(os.environ.get("QUEUEWATCH_BENCH_ROWS", "1e7")))
COLUMNS = ("arrival", "start", "departure")

_PEAK = """
import sys, queuewatch
queuewatch.monitor(sys.argv[1])
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def peak_memory(path: Path) -> str:
    """The most memory that a fresh process holds while it monitors the file, where the system tells."""
    if sys.platform != "linux":
        return ""
    done = subprocess.run([sys.executable, "-c", _PEAK, path], capture_output=True, text=True, check=True)
    return f" (peak memory {int(done.stdout) * 1024 / 1e9:.2f} GB)"


def rows() -> Iterator[Row]:
    change = int(0.7 * ROWS)
    log = qw.simulate(qw.MM1(7, 10), ROWS, change_at=change, after=0.91, rng=1)
    times = {
        name: np.datetime64("2025-01-06", "us") + (1e6 * getattr(log, name)).astype("m8[us]")
        for name in COLUMNS
    }
    with TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        pl.DataFrame(times).write_csv(path)
        del times, log
        last = qw.monitor(path).episodes[-1]
        assert (last.signal, last.end_index) == ("arrival_rate", None)
        assert abs(last.change_index - change) < 1000

        def parsed() -> pl.DataFrame:
            """A fixed-width format with no cache is some ten times as fast as a Datetime schema."""
            text = pl.scan_csv(path, infer_schema=False)
            times = pl.all().str.to_datetime("%Y-%m-%dT%H:%M:%S.%6f", cache=False)
            return text.select(times).collect(engine="streaming")

        ours, theirs = race(lambda: qw.monitor(path), parsed, rounds=3)
        work = f"`monitor`, CSV of {ROWS:,} rows with three ISO times{peak_memory(path)}"
        yield Row(work, "Polars reads it and parses the times", ours, theirs, 1 / 3)
