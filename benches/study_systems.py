"""Simulated queues for the false-alarm study, in NumPy, so that they share nothing with the monitor."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
#: Draws that many times, of mean 1.
Law = Callable[[np.random.Generator, int], Floats]

UTILIZATION = 0.7
DAY = 86_400.0


def gamma(cv: float) -> Law:
    return lambda rng, size: rng.gamma(cv**-2, cv**2, size)


def lognormal(cv: float) -> Law:
    variance = np.log1p(cv**2)
    return lambda rng, size: rng.lognormal(-variance / 2, np.sqrt(variance), size)


def pareto(index: float) -> Law:
    return lambda rng, size: rng.pareto(index, size) * (index - 1)


def constant(_: np.random.Generator, size: int) -> Floats:
    return np.ones(size)


def groups(mean: float) -> Law:
    """The gaps of Poisson arrivals in groups of geometric size."""
    return lambda rng, size: rng.exponential(mean, size) * (rng.random(size) < 1 / mean)


def modulated(rates: tuple[float, float], switching: tuple[float, float]) -> Law:
    """The gaps of a two-state Markov-modulated Poisson process."""
    per_turn = rates[0] / switching[0] + rates[1] / switching[1]
    mean_rate = per_turn / (1 / switching[0] + 1 / switching[1])

    def draw(rng: np.random.Generator, size: int) -> Floats:
        stays = rng.exponential(1 / np.array(switching), (int(1.5 * size / per_turn) + 50, 2))
        times = np.interp(
            rng.exponential(1, size + 1).cumsum(),
            np.append(0, (stays * rates).cumsum()),
            np.append(0, stays.cumsum()),
        )
        return np.asarray(np.diff(times) * mean_rate)

    return draw


def wave(depth: float) -> Callable[[Floats], Floats]:
    return lambda phase: 1 + depth * np.sin(2 * np.pi * phase)


def office(phase: Floats) -> Floats:
    """Open from 9 to 17, and busiest at midday."""
    return np.where(
        (phase > 9 / 24) & (phase < 17 / 24), 1 + 0.5 * np.sin(3 * np.pi * (phase - 9 / 24)), 1e-12
    )


def bend(days: Floats, cycle: Callable[[Floats], Floats]) -> Floats:
    """Turns the times of a steady flow, in days, into those of a flow with a daily cycle, in seconds."""
    phases = np.linspace(0, 1, 2881)
    load = np.append(0, cycle(phases[1:] - 0.5 / 2880).cumsum())
    whole, part = np.divmod(days, 1)
    return np.asarray(DAY * (whole + np.interp(part, load / load[-1], phases)))


def _first_come(arrival: Floats, service: Floats, servers: int) -> Floats:
    if servers == 1:
        done = service.cumsum() - service
        return np.asarray(np.maximum(done + np.maximum.accumulate(arrival - done), arrival))
    free, starts = [0.0] * servers, []
    for time, work in zip(arrival.tolist(), service.tolist(), strict=True):
        starts.append(max(time, free[0]))
        heapq.heapreplace(free, starts[-1] + work)
    return np.array(starts)


def _last_come(arrival: Floats, service: Floats, servers: int) -> Floats:
    free, waiting, starts, works = [0.0] * servers, [], arrival.tolist(), service.tolist()
    for customer, following in enumerate([*starts[1:], np.inf]):
        waiting.append(customer)
        now = starts[customer]
        while waiting and free[0] < following:
            served = waiting.pop()
            starts[served] = max(now, free[0])
            heapq.heapreplace(free, starts[served] + works[served])
    return np.array(starts)


EXPONENTIAL = gamma(1)


@dataclass(frozen=True)
class System:
    name: str
    gaps: Law = EXPONENTIAL
    service: Law = EXPONENTIAL
    servers: int = 1
    last_come_first: bool = False
    #: The arrival rate by the phase of the day, and the rows in a day.
    cycle: Callable[[Floats], Floats] | None = None
    daily_rows: int = 4000
    #: Times are rounded to this many mean gaps.
    tick: float = 0.0
    has_start: bool = True

    @property
    def options(self) -> dict[str, Any]:
        return {} if self.cycle is None else {"season": DAY / (self.tick or 1)}

    def level(self, signal: str) -> float:
        """The true healthy level of a signal, in the log's unit of time."""
        gap = (1 if self.cycle is None else DAY / self.daily_rows) / (self.tick or 1)
        return 1 / gap if signal == "arrival_rate" else UTILIZATION * self.servers * gap

    def log(
        self, rows: int, seed: int, change_at: int = 0, arrivals: float = 1, service: float = 1
    ) -> dict[str, Floats]:
        """From row `change_at` on, the arrival rate and the service time are multiplied by these factors."""
        rng = np.random.default_rng([seed, *self.name.encode()])
        gaps, work = self.gaps(rng, rows), self.service(rng, rows) * UTILIZATION * self.servers
        gaps[change_at:] /= arrivals
        work[change_at:] *= service
        arrival = gaps.cumsum()
        if self.cycle is not None:
            arrival, work = bend(arrival / self.daily_rows, self.cycle), work * DAY / self.daily_rows
        start = (_last_come if self.last_come_first else _first_come)(arrival, work, self.servers)
        log = {"arrival": arrival, "start": start, "departure": start + work}
        if self.tick:
            log = {name: np.floor(times / self.tick) for name, times in log.items()}
        return {name: times for name, times in log.items() if name != "start" or self.has_start}


SIX = (
    System("M/M/1"),
    System("Lognormal service, CV 2", service=lognormal(2)),
    System("MMPP arrivals", gaps=modulated((5, 1), (0.3, 0.2))),
    System("8 servers", servers=8),
    System("Daily cycle of ±60%", cycle=wave(0.6)),
    System("Times rounded to a mean gap", tick=1),
)

OTHERS = (
    System("Pareto service, index 2.2", service=pareto(2.2)),
    System("Constant service", service=constant),
    System("Regular arrivals, CV 0.3", gaps=gamma(0.3), service=gamma(0.5)),
    System("Lognormal gaps, CV 2", gaps=lognormal(2)),
    System("Groups of 4", gaps=groups(4)),
    System("Slow, mild MMPP", gaps=modulated((3, 1.5), (0.05, 0.05))),
    System("On-off arrivals", gaps=modulated((10, 0), (1, 1))),
    System("3 servers, last come first, no starts", servers=3, last_come_first=True, has_start=False),
    System("20 servers, CV 2, no starts", servers=20, service=lognormal(2), has_start=False),
    System("Times rounded to 20 gaps", tick=20, servers=50),
    System("Office hours", cycle=office, daily_rows=1500),
    System("Cycle with 2 days of baseline", cycle=wave(0.8), daily_rows=10_000),
    System(
        "MMPP, cycle, 4 servers, CV 1.5, rounded",
        gaps=modulated((4, 1), (0.5, 0.5)),
        service=lognormal(1.5),
        servers=4,
        cycle=wave(0.4),
        tick=20,
    ),
)
