"""Timing and reporting for the benchmarks.

Each `bench_*.py` has a generator `rows()` that checks its results against the peer's and yields `Row`s.
"""

import gc
import time
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class Row:
    """Seconds for the same work."""

    work: str
    peer: str
    ours: float
    theirs: float
    _: KW_ONLY
    #: The times are shown per this many items.
    items: int = 1


def race(*contestants: Callable[[], object], rounds: int = 7) -> list[float]:
    """The best time of each, after a warm-up. They take turns, so that all meet the same noise."""
    best = [float("inf")] * len(contestants)
    gc.collect()
    for turn in range(rounds + 1):
        for number, run in enumerate(contestants):
            start = time.perf_counter()
            run()
            if turn > 0:
                best[number] = min(best[number], time.perf_counter() - start)
    return best


def _duration(seconds: float) -> str:
    scale, unit = next(
        (pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= pair[0]), (1e-9, "ns")
    )
    return f"{seconds / scale:.3g} {unit}" if seconds / scale < 999.5 else f"{seconds / scale:.0f} {unit}"


def _ratio(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"


def report(rows: Iterable[Row]) -> None:
    """Prints a Markdown table, each row as soon as it is measured."""
    print("| Work | queuewatch | Peer | Its time | Speed-up |\n|---|---|---|---|---|")
    for row in rows:
        ratio = row.theirs / row.ours
        ours, theirs = _duration(row.ours / row.items), _duration(row.theirs / row.items)
        print(f"| {row.work} | {ours} | {row.peer} | {theirs} | {_ratio(ratio)} |", flush=True)
