"""Other detectors on the queue length, each tuned to the monitor's measured false-alarm rate.

Their limits are fitted to long healthy logs of the very system. Where a detector has settings, two are tried,
and the quicker is reported.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from river.drift import ADWIN, PageHinkley
from study_systems import Floats

#: The positions of the alarms on a series, at a limit.
Detector = Callable[[Floats, float], NDArray[np.int64]]

#: The healthy rows at the start of each series, from which its usual level and spread are taken.
LEAD = 5000


def lengths(log: dict[str, Floats]) -> Floats:
    """The customers that each arrival finds."""
    gone = np.searchsorted(np.sort(log["departure"]), log["arrival"], side="right")
    return np.asarray(np.maximum(np.arange(len(gone)) - gone, 0), dtype=float)


def threshold(series: Floats, limit: float) -> NDArray[np.int64]:
    """Alarms above the limit, and rearms once the queue is back at its usual median."""
    marks = np.flatnonzero((series > limit) | (series <= np.median(series[:LEAD])))
    high = series[marks] > limit
    return np.asarray(marks[high & ~np.append(False, high[:-1])])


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


def delay(detector: Detector, limit: float, changed: list[Floats], change: int) -> float:
    alarms = (detector(series, limit) - change for series in changed)
    return float(np.median([found[found >= 0].astype(float).min(initial=np.inf) for found in alarms]))
