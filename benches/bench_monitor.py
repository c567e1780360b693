"""The whole monitor, on simulated jobs with three times and all default signals.

The logs have 1e7 rows, or as many as QUEUEWATCH_BENCH_ROWS says. Page-Hinkley is a different algorithm, and
sees only the waits. It is here because people would use it instead.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from harness import Row, race
from river import drift

import queuewatch as qw

ROWS = int(float(os.environ.get("QUEUEWATCH_BENCH_ROWS", "1e7")))
CHANGE = int(0.7 * ROWS)
#: The rows of a loop in Python.
LOOPED = min(ROWS, 300_000)
ROWS_PER_QUEUE = 1000
BASELINE = 5000
COLUMNS = ("arrival", "start", "departure")
PAGE_HINKLEY = "river `PageHinkley.update` on the waits"

_PEAK = """
import sys, polars, queuewatch
def peak():
    return int(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
monitor, before = queuewatch.monitor, peak()
monitor(sys.argv[1])
print(1024 * (peak() - before))
"""


def peak_memory(path: Path) -> str:
    """The most memory that monitoring the file adds to a fresh process, where the system tells."""
    if sys.platform != "linux":
        return ""
    done = subprocess.run([sys.executable, "-c", _PEAK, path], capture_output=True, text=True, check=True)
    return f" (peak {int(done.stdout) / ROWS:.0f} bytes a row)"


def check(episodes: list[dict]) -> None:
    """The rise in arrivals was found."""
    rises = [one for one in episodes if (one["signal"], one["direction"]) == ("arrival_rate", "up")]
    assert any(abs(one["change_index"] - CHANGE) < 2000 for one in rises), episodes


def in_memory(jobs: dict[str, np.ndarray]) -> Iterator[Row]:
    times = [jobs[name][:LOOPED] for name in COLUMNS]
    rows, waits = np.column_stack(times).tolist(), (times[1] - times[0]).tolist()
    moments = np.concatenate(times)
    order = np.argsort(moments, kind="stable")
    events = list(zip(*(x.tolist() for x in (*np.divmod(order, LOOPED), moments[order])), strict=True))

    def page_hinkley() -> None:
        update = drift.PageHinkley().update
        for wait in waits:
            update(wait)

    def by_row() -> qw.Monitor:
        monitor = qw.Monitor(baseline=BASELINE)
        update = monitor.update
        for arrival, start, departure in rows:
            update(arrival=arrival, start=start, departure=departure)
        return monitor

    def by_event() -> qw.Monitor:
        monitor = qw.Monitor(baseline=BASELINE)
        calls = monitor.enqueued, monitor.started, monitor.finished
        for kind, job, time in events:
            calls[kind](job, time)
        return monitor

    assert by_row().observations == LOOPED
    assert not by_event().learning
    check(qw.monitor(jobs).to_dict()["episodes"])
    peer, row, event, batch = race(page_hinkley, by_row, by_event, lambda: qw.monitor(jobs), rounds=5)
    yield Row("`Monitor.update`, one row from Python", PAGE_HINKLEY, row, peer, items=LOOPED)
    yield Row("`enqueued`, `started` or `finished`, a call", PAGE_HINKLEY, event / 3, peer, items=LOOPED)
    yield Row(f"`monitor` on arrays, per row of {ROWS:,}", PAGE_HINKLEY, batch / ROWS, peer / LOOPED)


def one_file(frame: pl.DataFrame, path: Path) -> Iterator[Row]:
    def parsed() -> pl.DataFrame:
        """A fixed-width format with no cache is some ten times as fast as a Datetime schema."""
        text = pl.scan_csv(path, infer_schema=False)
        times = pl.all().str.to_datetime("%Y-%m-%dT%H:%M:%S.%6f", cache=False)
        return text.select(times).collect(engine="streaming")

    def watched() -> list[dict]:
        with path.open("rb") as log:
            printed = subprocess.check_output([sys.executable, "-m", "queuewatch", "watch"], stdin=log)
        return list(map(json.loads, printed.splitlines()))

    frame.write_csv(path)
    check(qw.monitor(path).to_dict()["episodes"])
    check(watched())
    batch, stream, theirs = race(lambda: qw.monitor(path), watched, parsed, rounds=3)
    peer = "Polars reads it and parses the times"
    yield Row(f"`monitor`, CSV of {ROWS:,} rows with three ISO times{peak_memory(path)}", peer, batch, theirs)
    yield Row("`queuewatch watch` on the same bytes, with its start-up", peer, stream, theirs)


def many_queues(frame: pl.DataFrame, path: Path) -> Iterator[Row]:
    """Each queue takes a stretch of the one log, moved back to its beginning, so that their rows mingle."""
    queue, queues = pl.int_range(pl.len()) // ROWS_PER_QUEUE, ROWS // ROWS_PER_QUEUE
    shift = pl.col("arrival").min().over("queue") - pl.col("arrival").min()
    mingled = frame.with_columns(queue=queue).with_columns(pl.col(COLUMNS) - shift).sort("arrival")
    mingled.write_csv(many := path.with_name("queues.csv"))
    del mingled
    assert len(qw.monitor(many, by="queue")) == queues
    ours, theirs = race(lambda: qw.monitor(many, by="queue"), lambda: qw.monitor(path), rounds=2)
    yield Row(
        f"`monitor --by`, {queues:,} queues in {ROWS:,} rows", "the same rows as one queue", ours, theirs
    )


def rows() -> Iterator[Row]:
    log = qw.simulate(qw.MM1(7, 10), ROWS, change_at=CHANGE, after=0.91, rng=1)
    jobs = {name: getattr(log, name) for name in COLUMNS}
    yield from in_memory(jobs)
    opening = np.datetime64("2025-01-06", "us")
    frame = pl.DataFrame({name: opening + (1e6 * times).astype("m8[us]") for name, times in jobs.items()})
    del log, jobs
    with TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        yield from one_file(frame, path)
        yield from many_queues(frame, path)
