"""Other detectors on the queue length, each tuned to the monitor's measured false-alarm rate.

Their limits are fitted to long healthy logs of the very system. Where a detector has settings, two are tried,
and the quicker is reported.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from river.drift import ADWIN, PageHinkley
from study import ARL0, BASELINE, HEALTHY, LEAD, SIGNALS, changed_log, detection, false_episodes, table
from study_systems import Floats, System

#: The positions of the alarms on a series, at a limit.
Detector = Callable[[Floats, float], NDArray[np.int64]]

#: The healthy rows on which a limit is tuned, and the rows after a change in which an alarm is awaited.
TUNING = 200_000
PATIENCE = 4000


def lengths(log: dict[str, Floats]) -> Floats:
    """The customers that each arrival finds."""
    gone = np.searchsorted(np.sort(log["departure"]), log["arrival"], side="right")
    return np.maximum(np.arange(len(gone)) - gone, 0).astype(float)


def threshold(series: Floats, limit: float) -> NDArray[np.int64]:
    """Alarms above the limit, and rearms once the queue is back at its usual median."""
    marks = np.flatnonzero((series > limit) | (series <= np.median(series[:LEAD])))
    high = series[marks] > limit
    return marks[high & ~np.append(False, high[:-1])]


def from_river(make: Callable[[float], Any], block: int) -> Detector:
    """A detector on the means of blocks of lengths, scaled by their healthy spread."""

    def run(series: Floats, limit: float) -> NDArray[np.int64]:
        means = series[: len(series) // block * block].reshape(-1, block).mean(axis=1) / series[:LEAD].std()
        detector, alarms = make(limit), []
        for index, mean in enumerate(means.tolist()):
            detector.update(mean)
            if detector.drift_detected:
                alarms.append((index + 1) * block - 1)
        return np.array(alarms, dtype=np.int64)

    return run


def _adwin(limit: float) -> Any:
    return ADWIN(delta=max(float(np.exp(-limit)), 1e-300), clock=1)


def _page_hinkley(delta: float) -> Callable[[float], Any]:
    return lambda limit: PageHinkley(min_instances=5, delta=delta, threshold=limit, mode="up")


PEERS = {
    "Queue-length threshold": [threshold],
    "ADWIN": [from_river(_adwin, block) for block in (16, 64)],
    "Page-Hinkley": [from_river(_page_hinkley(delta), 16) for delta in (0.25, 1.0)],
}


def tune(detector: Detector, healthy: list[Floats], rows_per_alarm: float) -> float:
    """About the lowest limit that gives no more alarms than that."""
    low, high = 0.01, 700.0
    for _ in range(9):
        middle = float(np.sqrt(low * high))
        alarms = sum(len(detector(series, middle)) for series in healthy)
        low, high = (middle, high) if alarms > sum(map(len, healthy)) / rows_per_alarm else (low, middle)
    return high


def delay(detector: Detector, limit: float, changed: list[Floats]) -> float:
    alarms = (detector(series, limit) - LEAD for series in changed)
    return float(np.median([found[found >= 0].astype(float).min(initial=np.inf) for found in alarms]))


def compare(systems: Iterable[System], seeds: range) -> None:
    def row(system: System) -> list[str]:
        rows_per_alarm = ARL0 * false_episodes(system, seeds)[0]
        healthy = [lengths(system.log(HEALTHY, seed)) for seed in range(-(-TUNING // HEALTHY))]
        window = slice(BASELINE, BASELINE + LEAD + PATIENCE)
        changed = [[lengths(changed_log(system, cause, seed))[window] for seed in seeds] for cause in SIGNALS]
        delays = [[detection(system, cause, seeds).delay for cause in SIGNALS]]
        for settings in PEERS.values():
            tuned = [(detector, tune(detector, healthy, rows_per_alarm)) for detector in settings]
            delays.append(min(([delay(*peer, logs) for logs in changed] for peer in tuned), key=sum))
        cells = (
            " / ".join(f"{one:,.0f}" if one < np.inf else f"over {PATIENCE:,}" for one in pair)
            for pair in delays
        )
        return [system.name, f"{rows_per_alarm:,.0f}", *cells]

    table(["System", "Rows per false alarm", "queuewatch", *PEERS], map(row, systems))
