"""A log with a row for each event, as the steps of its jobs.

Joining events into whole jobs would hide a job until it ends, so that a stall would look like silence.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from .._input.dialects.attempts import ABANDON, ABSENT, ENQUEUE, RUNNING, START, WAITING, WITHDRAW, steps_of
from .._input.dialects.joining import MAX_OPEN_JOBS
from .._input.dialects.states import ENDED, REQUEUED, STARTED

#: The log's time is the earliest of this many events in a row, so that one wrong year cannot move it.
_WITNESSES = 5
#: Seconds for which a job that has ended is remembered. Celery stamps `task-sent` after sending, so a
#: short task can end first.
_AFTERLIFE = 5.0

#: A queue, a step, the number of the attempt, and a time.
Step = tuple[str, int, int, float]


@dataclass
class Sequencer:
    """Puts events in time order, and gives each attempt at a job one of each step. Its fields are saved."""

    #: A heap of the events that wait for later ones: time, phase and job.
    held: list[list[Any]] = field(default_factory=list)
    #: Each open job's attempt, its queue, and whether it has started. The oldest come first.
    open: dict[str, list[Any]] = field(default_factory=dict)
    #: The queue of each job, which as a rule only one of its events names.
    queues: dict[str, str] = field(default_factory=dict)
    #: When each job that has just ended did so.
    ended: dict[str, float] = field(default_factory=dict)
    recent: list[float] = field(default_factory=list)
    newest: float = -1e300
    #: The steps before this time have been given.
    released: float = -1e300
    attempts: int = 0

    def __post_init__(self) -> None:
        # Saving sorts the keys.
        self.open = dict(sorted(self.open.items(), key=lambda item: item[1][0]))
        self.ended = dict(sorted(self.ended.items(), key=lambda item: item[1]))
        self._may_repeat = self.attempts > 0
        #: Whether an event has come after its time had been passed, and whether open jobs were given up.
        self.late = self.forgot = False

    def add(self, time: float, phase: int, job: str, queue: str, lateness: float) -> Iterator[Step]:
        """`queue` is empty where the event does not name it."""
        if time < self.released:
            if self._may_repeat:  # the input has started over, from before the checkpoint
                return
            self.late, time = True, self.released
        elif time > self.newest:
            self._may_repeat = False
        heapq.heappush(self.held, [time, phase, job])
        if queue:
            self.queues.setdefault(job, queue)
        self.recent = [*self.recent[1 - _WITNESSES :], time]
        self.newest = max(self.newest, min(self.recent))
        if self.held[0][0] < self.newest - lateness:
            yield from self.release(self.newest - lateness)

    def release(self, until: float = math.inf) -> Iterator[Step]:
        while self.held and self.held[0][0] < until:
            time, phase, job = heapq.heappop(self.held)
            self.released = time
            while self.ended and self.ended[oldest := next(iter(self.ended))] < time - _AFTERLIFE:
                del self.ended[oldest]
                if oldest not in self.open:
                    self.queues.pop(oldest, None)
            yield from self._steps(time, phase, job)

    def _steps(self, time: float, phase: int, job: str) -> Iterator[Step]:
        attempt = self.open.get(job)
        standing = ABSENT if attempt is None else RUNNING if attempt[2] else WAITING
        if phase == ENDED:
            self.ended.pop(job, None)
            self.ended[job] = time
        # A file looks ahead to tell a retry from a queueing that was stamped late. Here only the word can.
        if standing == RUNNING and phase == REQUEUED:
            yield from self._take(steps_of(RUNNING, ENDED), job, time)
            standing = ABSENT
        is_late = standing == RUNNING or (standing == ABSENT and job in self.ended)
        if phase in (STARTED, ENDED) or not is_late:
            yield from self._take(steps_of(standing, phase), job, time)

    def _take(self, steps: tuple[int, ...], job: str, time: float) -> Iterator[Step]:
        for step in steps:
            if step == ENQUEUE:
                self.attempts += 1
                self.open[job] = [self.attempts, self.queues.get(job, ""), False]
            attempt = self.open[job] if step in (ENQUEUE, START) else self.open.pop(job)
            attempt[2] = step == START
            yield attempt[1], ABANDON if step == WITHDRAW else step, attempt[0], time
        if max(len(self.open), len(self.queues)) > MAX_OPEN_JOBS:
            kept = MAX_OPEN_JOBS * 9 // 10
            self.forgot = True
            self.open, self.queues = dict([*self.open.items()][-kept:]), dict([*self.queues.items()][-kept:])
