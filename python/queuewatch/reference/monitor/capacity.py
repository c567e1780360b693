"""Plateaus: while every server is busy, the number in service stands still."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from ..._checks import Floats

PLATEAU_STARTS, PLATEAU_TURNS, PLATEAU_VARIANCE = 24.0, 3.0, 0.05
PROMPT_SHARE, PROMPT = 0.75, 0.25
SAME_POOL = 0.05


class Plateau(NamedTuple):
    servers: int
    since: float
    until: float


def _handovers(
    arrival: Floats, start: Floats, departure: Floats, delay: float
) -> dict[float, tuple[int, bool]]:
    """By time: the starts of jobs that saw another end, and whether they came within `delay` of an end."""
    found: dict[float, tuple[int, bool]] = {}
    running: list[float] = []
    last_end = -np.inf
    for job in np.argsort(start, kind="stable")[: np.count_nonzero(~np.isnan(start))]:
        while running and running[0] <= start[job]:
            last_end = heapq.heappop(running)
        if last_end > arrival[job]:
            found[start[job]] = found.get(start[job], (0, False))[0] + 1, start[job] - last_end <= delay
        if not np.isnan(departure[job]):
            heapq.heappush(running, departure[job])
    return found


def plateaus(
    arrival: Floats, start: Floats, departure: Floats, mean_service: float, pickup: float
) -> list[Plateau]:
    """Those before the last arrival. `pickup` is the time that an idle server takes to start a job."""
    starts, ends = np.sort(start), np.sort(departure[~np.isnan(start)])
    found: list[Plateau] = []
    busy: list[int] = []
    since, slow, top, before = 0.0, 0, 0, 0
    # The number in service just after each start.
    serving = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, "right")
    for time, (count, is_prompt) in _handovers(
        arrival, start, departure, PROMPT * mean_service + 2 * pickup
    ).items():
        if time >= arrival[-1]:
            break
        started = int(np.searchsorted(starts, time, "right"))
        if busy:
            top = max(top, serving[before:started].max())
        else:
            since, slow, top = time, 0, serving[started - 1]
        busy += [serving[started - 1]] * count
        slow, before, mean = slow + count * (not is_prompt), started, sum(busy) / len(busy)
        needed, allowed = max(PLATEAU_STARTS, PLATEAU_TURNS * mean), PLATEAU_VARIANCE * mean
        is_level = (
            sum(one * one for one in busy) - sum(busy) * mean <= allowed * max(needed, len(busy))
            and (top - mean) ** 2 <= 9 * allowed
            and slow <= (1 - PROMPT_SHARE) * needed
        )
        if is_level and len(busy) >= needed and mean > 0:
            found.append(Plateau(int(top), float(since), float(time)))
        if not is_level or len(busy) >= needed:
            busy = []
    return found
