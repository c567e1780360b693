"""Other detectors, on every column that the monitor sees, each tuned to its measured false-alarm rate.

Their limits are fitted to long healthy logs of the very system. Each detector is tried in several settings on
each column, with the whole false-alarm budget, and the quickest for each incident is reported.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray
from river.drift import ADWIN
from study_systems import Floats

Positions = NDArray[np.int64]
#: The positions of the alarms on standardised values, at a limit.
Detector = Callable[[Floats, float], Positions]
#: The times at which values become known, in order, and the values.
Column = tuple[Floats, Floats]

#: Page-Hinkley's forgetting factor, as in river, and the values that it takes before it may alarm.
FORGETTING, WARM_UP = 1 - 0.0001, 5


def columns(log: dict[str, Floats]) -> dict[str, Column]:
    """What a log shows as it is written. The state of the queue is read at each arrival."""
    arrival, start, departure = log["arrival"], log["start"], log["departure"]
    served = ~np.isnan(start)
    left_line = np.where(served, start, departure)

    def known(times: Floats, values: Floats) -> Column:
        order = np.argsort(times, kind="stable")
        return times[order], np.asarray(values[order], dtype=float)

    def passed(times: Floats) -> Floats:
        return np.searchsorted(np.sort(times), arrival, side="right").astype(float)

    def gaps(times: Floats) -> Column:
        return np.sort(times)[1:], np.diff(np.sort(times))

    come = np.arange(1, len(arrival) + 1)
    oldest = np.minimum(np.searchsorted(np.maximum.accumulate(left_line), arrival, side="right"), come - 1)
    return {
        "jobs present": (arrival, np.maximum(come - passed(departure), 0)),
        "jobs waiting": (arrival, np.maximum(come - passed(left_line), 0)),
        "wait": known(start[served], (start - arrival)[served]),
        "oldest wait": (arrival, arrival - arrival[oldest]),
        "response": known(departure[served], (departure - arrival)[served]),
        "arrival gaps": gaps(arrival),
        "completion gaps": gaps(departure[served]),
        "service": known(departure[served], (departure - start)[served]),
        "busy workers": (arrival, passed(start[served]) - passed(departure[served])),
        "hang-ups": known(left_line, ~served),
    }


@njit(cache=True)
def threshold(values: Floats, limit: float) -> Positions:
    """Alarms above the limit, and rearms once the value is back at its usual median, which is 0."""
    alarms, is_armed = np.zeros(len(values), np.bool_), True
    for index, value in enumerate(values):
        alarms[index] = is_armed and value > limit
        is_armed = value <= 0 or (is_armed and value <= limit)
    return np.flatnonzero(alarms)


@njit(cache=True)
def page_hinkley(values: Floats, limit: float, delta: float) -> Positions:
    """The alarms of river's `PageHinkley(mode="up")`, compiled so that it can see every single value."""
    alarms = np.zeros(len(values), np.bool_)
    count, mean, total, least = 0, 0.0, 0.0, np.inf
    for index, value in enumerate(values):
        count += 1
        mean += (value - mean) / count
        total = FORGETTING * total + value - mean - delta
        least = min(least, total)
        if count >= WARM_UP and total - least > limit:
            alarms[index] = True
            count, mean, total, least = 0, 0.0, 0.0, np.inf
    return np.flatnonzero(alarms)


def adwin(values: Floats, limit: float) -> Positions:
    detector, alarms = ADWIN(delta=max(float(np.exp(-limit)), 1e-300), clock=1), []
    for index, value in enumerate(values.tolist()):
        detector.update(value)
        if detector.drift_detected:
            alarms.append(index)
    return np.array(alarms, dtype=np.int64)


@dataclass(frozen=True)
class Setting:
    """A detector on the means of blocks of one column, or on their negatives."""

    peer: str
    column: str
    detector: Detector
    block: int = 1
    sign: int = 1

    def means(self, log: dict[str, Column]) -> Column:
        times, values = log[self.column]
        size = len(values) // self.block * self.block
        means = self.sign * values[:size].reshape(-1, self.block).mean(axis=1)
        return times[self.block - 1 :: self.block], means

    def tuned(
        self, healthy: list[dict[str, Column]], allowed: float
    ) -> Callable[[dict[str, Column]], Floats]:
        """What gives a log's alarm times, at about the lowest limit with `allowed` alarms on `healthy`."""
        series = [self.means(log)[1] for log in healthy]
        centre, spread = np.median(series[0]), series[0].std() or 1e-3
        series = [(values - centre) / spread for values in series]
        low, high = 0.01, 700.0 if self.detector is adwin else 1e5
        for _ in range((9 if self.detector is adwin else 13) if series[0].any() else 0):
            middle = float(np.sqrt(low * high))
            alarms = sum(len(self.detector(values, middle)) for values in series)
            low, high = (middle, high) if alarms > allowed else (low, middle)
        limit = high if series[0].any() else low

        def alarm_times(log: dict[str, Column]) -> Floats:
            times, means = self.means(log)
            return times[self.detector((means - centre) / spread, limit)]

        return alarm_times


PEERS = ("Threshold on depth", "Threshold on the wait", "ADWIN", "Page-Hinkley")


def settings(names: list[str], adwin_blocks: tuple[int, ...]) -> Iterator[Setting]:
    """Page-Hinkley is told the direction, and ADWIN has none."""
    for column in ("jobs present", "jobs waiting"):
        yield Setting(PEERS[0], column, threshold)
    for column in ("wait", "oldest wait"):
        yield Setting(PEERS[1], column, threshold)
    for column in names:
        yield from (Setting(PEERS[2], column, adwin, block) for block in adwin_blocks)
        for sign in (1, -1) if column in ("arrival gaps", "completion gaps", "busy workers") else (1,):
            for block, delta in (
                (1, 0.05),
                (1, 0.12),
                (1, 0.25),
                (1, 0.5),
                (1, 1.0),
                (1, 2.0),
                (16, 0.25),
                (16, 1.0),
            ):
                yield Setting(PEERS[3], column, _with_delta(delta), block, sign)


def _with_delta(delta: float) -> Detector:
    return lambda values, limit: page_hinkley(values, limit, delta)
