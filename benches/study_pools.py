"""Simulated pools of workers: priorities, shifts, an autoscaler, hang-ups, retries, and incidents."""

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from study_systems import DAY, EXPONENTIAL, Floats, Law, bend, lognormal, wave

#: Midnight UTC at the start of Monday 6 January 2025.
MONDAY = 1_736_121_600.0
DAILY_ROWS = 4000
GAP = DAY / DAILY_ROWS

#: The autoscaler looks at intervals of this many mean services, and keeps between so many workers.
SCALE_EVERY, FEWEST, MOST = 10.0, 2, 24

_ARRIVE, _RETRY, _READY, _END, _HANG_UP, _ROSTER, _SCALE = range(7)


@njit(cache=True)
def _serve(
    fresh: Floats, jobs: Floats, roster: Floats, scale_every: float, target: float
) -> tuple[Floats, Floats, Floats]:
    """A row of `jobs` is work, rank, patience, lag and back-off; one of `roster` is a time and its workers.

    A worker that is sent home finishes its job first. A job with a finite back-off comes again, as a new row.
    """
    rows = len(jobs)
    arrival, start, departure = np.full(rows, np.nan), np.full(rows, np.nan), np.full(rows, np.nan)
    events, waiting = [(fresh[0], _ARRIVE, 0)], [(0.0, 0)]
    waiting.pop()
    for index in range(len(roster)):
        heapq.heappush(events, (roster[index, 0], _ROSTER, index))
    if scale_every:
        heapq.heappush(events, (scale_every, _SCALE, 0))
    count = present = busy = workers = 0
    last = area = 0.0
    while count < rows or present:
        now, what, job = heapq.heappop(events)
        area, last = area + present * (now - last), now
        if what in (_ARRIVE, _RETRY) and count < rows:
            if what == _ARRIVE and job + 1 < rows:
                heapq.heappush(events, (fresh[job + 1], _ARRIVE, job + 1))
            arrival[count] = now
            heapq.heappush(events, (now + jobs[count, 3], _READY, count))
            if np.isfinite(jobs[count, 2]):
                heapq.heappush(events, (now + jobs[count, 2], _HANG_UP, count))
            count, present = count + 1, present + 1
        elif what == _READY:
            heapq.heappush(waiting, (jobs[job, 1], job))
        elif what == _END or (what == _HANG_UP and np.isnan(start[job])):
            departure[job] = now
            present, busy = present - 1, busy - (what == _END)
            if np.isfinite(jobs[job, 4]):
                heapq.heappush(events, (now + jobs[job, 4], _RETRY, 0))
        elif what == _ROSTER:
            workers = int(roster[job, 1])
        elif what == _SCALE:
            wanted = int(np.ceil(area / scale_every / target))
            workers, area = min(max(wanted, workers - 1, FEWEST), 2 * workers, MOST), 0.0
            heapq.heappush(events, (now + scale_every, _SCALE, 0))
        while busy < workers and len(waiting):
            job = heapq.heappop(waiting)[1]
            if np.isnan(departure[job]):
                start[job], busy = now, busy + 1
                heapq.heappush(events, (now + jobs[job, 0], _END, job))
    return arrival, start, departure


@dataclass(frozen=True)
class Pool:
    name: str
    #: The workers in each equal part of the day.
    shifts: tuple[int, ...] = (8,)
    #: The workers that the mean load would keep busy.
    load: float = 5.6
    service: Law = EXPONENTIAL
    #: The swing of the daily cycle.
    swing: float = 0.0
    classes: int = 1
    #: The jobs present per worker that an autoscaler aims for; 0 without one.
    target: float = 0.0
    #: The mean patience, in mean services.
    patience: float = np.inf
    #: The share of jobs that come again, about five mean services after they left.
    retries: float = 0.0

    @property
    def options(self) -> dict[str, Any]:
        return {}

    def log(
        self,
        rows: int,
        seed: int,
        change_at: int = 0,
        arrivals: float = 1,
        service: float = 1,
        workers: float = 1,
        stall: float = 0,
        hang_ups: float = 0,
        lag: float = 0,
    ) -> dict[str, Floats]:
        """From row `change_at` on, arrivals, service times and workers are multiplied by these factors.

        No job starts for `stall` mean services, the share `hang_ups` of jobs will not wait at all, and jobs
        take a mean `lag` of mean services to reach the workers.
        """
        rng, mean = np.random.default_rng([seed, *self.name.encode()]), self.load * GAP
        after = np.arange(rows) >= change_at
        fresh = (EXPONENTIAL(rng, rows) / np.where(after, arrivals, 1)).cumsum() / (1 - self.retries)
        fresh = bend(fresh / DAILY_ROWS, wave(self.swing))
        patience = rng.exponential(mean, rows) * self.patience
        jobs = [
            self.service(rng, rows) * mean * np.where(after, service, 1),
            rng.integers(self.classes, size=rows),
            np.where(after & (rng.random(rows) < hang_ups), 1e-3 * mean, patience),
            after * lag * mean * rng.uniform(0.5, 1.5, rows),
            np.where(rng.random(rows) < self.retries, mean * rng.uniform(4, 6, rows), np.inf),
        ]
        change, back = fresh[change_at], fresh[change_at] + stall * mean
        times = np.zeros(1) if self.target else np.arange(0, fresh[-1] + DAY, DAY / len(self.shifts))
        if workers != 1 or stall:
            times = np.union1d(times, [change, back])
        staff = np.take(self.shifts, (times * len(self.shifts) / DAY + 1e-9).astype(int), mode="wrap")
        staff = np.where(times < change, staff, np.where(times < back, 0, np.round(staff * workers)))
        every = SCALE_EVERY * mean * bool(self.target)
        found = _serve(fresh, np.column_stack(jobs), np.column_stack([times, staff]), every, self.target)
        return {name: MONDAY + at for name, at in zip(("arrival", "start", "departure"), found, strict=True)}


#: Healthy, though each breaks what a first-come queue with a fixed pool would do.
POOLS = (
    Pool("Three priority classes", classes=3, load=6.8),
    Pool("Shifts of 11, 9 and 5 workers", shifts=(11, 11, 9, 9, 5, 5), swing=0.4, load=5.0),
    Pool("Autoscaler, steady load", target=0.8),
    Pool("Autoscaler, daily cycle", target=0.8, swing=0.6),
    Pool("Hang-ups", patience=2, load=6.8),
    Pool("Retries", retries=0.2),
    Pool(
        "Shifts, priorities, hang-ups, retries",
        shifts=(10, 10, 8, 8, 6, 6),
        swing=0.4,
        service=lognormal(1.5),
        classes=2,
        patience=4,
        retries=0.1,
    ),
)

#: The pools to which the incidents happen.
STRICKEN = (Pool("8 workers, patient jobs"), POOLS[4])

INCIDENTS: dict[str, dict[str, float]] = {
    "Arrivals +30%": {"arrivals": 1.3},
    "Service +30%": {"service": 1.3},
    "5 of 8 workers": {"workers": 5 / 8},
    "Stall": {"stall": 200},
    "Hang-ups": {"hang_ups": 0.5},
    "Slow broker": {"lag": 1},
}
