"""What a log of jobs shows of waits, services and hang-ups, in the order in which the monitor learns of them.

Rows are in order of arrival, and arrivals are the monitor's clock: a start or a departure is seen at the
first row that arrives no sooner. A row of `len(arrival)` stands for one that never comes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Integers
from .observations import quantile

ROWS_USED = 100_000
HORIZON_QUANTILE, HORIZON_MEANS = 0.99, 4.0
OVERTAKING, LEAST_WAIT = 3.0, 0.05
LONG_WAIT, LONG_WAIT_JOBS = (3.0, 0.99), 20.0


class Series(NamedTuple):
    """Observations, each with the row that it is `about` and the time that it was made."""

    rows: Integers
    amounts: Floats
    spans: Floats
    about: Integers
    times: Floats

    def take(self, chosen: np.ndarray | slice) -> Series:
        return Series._make(part[chosen] for part in self)


def _singles(rows: Integers, amounts: Floats, about: Integers, times: Floats, total: int) -> Series:
    return Series(rows, amounts, np.ones(len(rows)), about, times).take(rows < total)


def placed(
    arrival: Floats, start: Floats, departure: Floats, service: Floats
) -> tuple[Floats, Floats, Floats]:
    """Starts, departures, and the services that have neither. A job that skew put early is moved."""
    stay = departure - arrival
    rounding = np.where(stay % 60 == 0, 60, np.where(stay % 1 == 0, 1, 1e-9 * stay))
    fills_stay = (stay >= 0) & (service > stay) & (service - stay <= rounding)
    start, departure = (
        np.where(np.isnan(start), np.where(fills_stay, arrival, departure - service), start),
        np.where(np.isnan(departure), start + service, departure),
    )
    service = np.where(np.isnan(start), service, np.nan)
    departure = np.where(start < arrival, arrival + (departure - start), departure)
    return np.maximum(start, arrival), np.maximum(departure, arrival), service


def horizon(durations: Floats) -> float:
    """The age past which a job no longer holds up the observation of later ones."""
    if not len(durations):
        return 0.0
    return max(quantile(durations, HORIZON_QUANTILE), HORIZON_MEANS * float(durations.mean()))


def _first_beyond(clock: Floats, origins: Floats, length: float) -> Integers:
    """The first place at which `clock - origin > length`, by bisection, so that no sum is rounded."""
    low, high = np.zeros(len(origins), np.int64), np.full(len(origins), len(clock))
    while (unsettled := low < high).any():
        middle = (low + high) // 2
        beyond = clock[np.minimum(middle, len(clock) - 1)] - origins > length
        low, high = np.where(unsettled & ~beyond, middle + 1, low), np.where(beyond, middle, high)
    return low


def _started(arrival: Floats, start: Floats) -> tuple[Integers, Integers]:
    """The jobs in the order of their starts, and the row at which each start is seen."""
    jobs = np.argsort(start, kind="stable")[: np.count_nonzero(~np.isnan(start))]
    return jobs, np.maximum(np.searchsorted(arrival, start[jobs]), jobs)


def waits(arrival: Floats, start: Floats, too_long: tuple[float, float] = (np.inf, np.inf)) -> Series:
    """Each wait, at its start. After `too_long` a time and so many jobs without one, the wait so far."""
    jobs, rows = _started(arrival, start)
    held = np.flatnonzero(~(start <= arrival))
    starts_seen = np.searchsorted(rows, held, "right")
    places = np.searchsorted(starts_seen, starts_seen)
    so_far = arrival[held] - arrival[held[places]]
    is_long = (so_far > too_long[0]) & (np.arange(len(held)) - places > too_long[1])
    whole = rows, (start - arrival)[jobs], jobs, start[jobs]
    censored = held, so_far, held[places], arrival[held]
    rows, amounts, about, times = (
        np.append(one, other[is_long]) for one, other in zip(whole, censored, strict=True)
    )
    order = np.argsort(rows, kind="stable")
    return _singles(rows[order], amounts[order], about[order], times[order], len(arrival))


def long_wait(delays: Floats, mean_service: float, vanishing: float) -> tuple[float, float]:
    """The time and the jobs without a start that are too many, if this share never start anyway."""
    return LONG_WAIT[0] * (quantile(delays, LONG_WAIT[1]) + mean_service), LONG_WAIT_JOBS / (
        1 - min(vanishing, 0.9)
    )


def patience(arrival: Floats, start: Floats) -> float:
    """How far later arrivals must have overtaken a job of which nothing is known, for it to have given up."""
    arrived = arrival[_started(arrival, start)[0]]
    return OVERTAKING * float(np.max(np.maximum.accumulate(arrived) - arrived, initial=0))


def abandons(arrival: Floats, start: Floats, departure: Floats, overtaken_by: float) -> Series:
    """0 for each start, and 1 for each job that leaves unserved or is overtaken for good."""
    served, rows = _started(arrival, start)
    left = np.flatnonzero(np.isnan(start) & ~np.isnan(departure))
    lost = np.flatnonzero(np.isnan(start) & np.isnan(departure))
    proof = _first_beyond(np.maximum.accumulate(arrival[served]), arrival[lost], overtaken_by)
    lost, proof = lost[proof < len(served)], proof[proof < len(served)]
    about = np.concatenate([lost, served, left])
    rows = np.concatenate(
        [rows[proof], rows, np.maximum(np.searchsorted(arrival, departure[left]), left + 1)]
    )
    times = np.concatenate([start[served[proof]], start[served], departure[left]])
    order = np.lexsort((np.concatenate([served[proof], served, left]), times, rows))
    amounts = np.isnan(start[about]).astype(float)
    return _singles(rows[order], amounts[order], about[order], times[order], len(arrival))


def impatience(arrival: Floats, outcomes: Series, mean_service: float) -> Series:
    """The `outcomes` of jobs that waited, each over its wait, from the first that gave up."""
    waited = outcomes.times - arrival[outcomes.about]
    is_kept = (outcomes.amounts > 0) | ((waited > 0) & (outcomes.amounts.cumsum() > 0))
    return outcomes._replace(spans=np.maximum(waited, LEAST_WAIT * mean_service)).take(is_kept)


def _in_line(
    arrival: Floats, start: Floats, end: Floats, longest: float
) -> tuple[Integers, Integers, Integers]:
    """The jobs by their starts, the row at which each leaves that line, and the row that sees it end."""
    jobs, rows = _started(arrival, start)
    ended = np.searchsorted(arrival, end[jobs])
    free = np.minimum(ended, _first_beyond(arrival, start[jobs], longest))
    return jobs, np.maximum.accumulate(np.maximum(free, np.maximum(rows, jobs + 1))), ended


def services(arrival: Floats, start: Floats, departure: Floats, longest: float) -> Series:
    """Services in the order of their starts. One that outlasts `longest` comes when it ends."""
    jobs, leaves, ended = _in_line(arrival, start, departure, longest)
    rows = np.maximum(leaves, ended)
    order = np.lexsort((ended > leaves, rows))
    jobs, rows = jobs[order], rows[order]
    return _singles(rows, (departure - start)[jobs], jobs, arrival.take(rows, mode="clip"), len(arrival))


def stays(arrival: Floats, departure: Floats, longest: float) -> Series:
    """Whole stays in the order of arrival. One that is not over at its turn counts as `longest`."""
    jobs, rows, ended = _in_line(arrival, arrival, departure, longest)
    amounts = np.where(ended <= rows, departure - arrival, longest)
    return _singles(rows, amounts, jobs, arrival.take(rows, mode="clip"), len(arrival))


def most_in_service(start: Floats, departure: Floats) -> int:
    """The most services under way at once. An overlap of a hundredth of the median service does not count."""
    start, departure = start[departure > start], departure[departure > start]
    order, slight = np.argsort(start, kind="stable"), 0.01 * quantile(departure - start, 0.5)
    start, departure = start[order], departure[order]
    # Each job is present from its own start up to the first later one that finds it gone.
    places = np.arange(len(start))
    gone = np.maximum(np.searchsorted(start + slight, departure), places + 1)
    return int(np.max(places + 1 - np.searchsorted(np.sort(gone), places, "right"), initial=1))
