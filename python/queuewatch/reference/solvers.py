"""Mean run lengths of one-sided WLRT and CUSUM charts for a queue, by a dense linear solve.

The run length is taken as linear between the nodes of an even grid. That is good to a few parts in a
thousand for the usual settings, and needs single arrivals.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks import Floats
from .._models import MG1, as_queue
from .observations import log_likelihood
from .queues import arrivals_per_service


def _solve(top: float, step: Callable[[Floats, int], Floats], start: float, actual: MG1, nodes: int) -> float:
    """The mean steps from `start` until `step` takes a value in 0..top past the top."""
    grid, spacing = np.linspace(0, top, nodes, retstep=True, dtype=np.float64)
    chain = np.zeros((nodes, nodes))
    for arrivals, chance in enumerate(arrivals_per_service(actual, 300)):
        place = np.maximum(step(grid, arrivals), 0) / spacing
        # A node stands for the half cell on each side of it, so a step to the top alarms half the time.
        inside = chance * np.clip(nodes - 0.5 - place, 0, 1)
        below = np.minimum(place, nodes - 2).astype(int)
        share = np.minimum(place - below, 1)
        chain[np.arange(nodes), below] += inside * (1 - share)
        chain[np.arange(nodes), below + 1] += inside * share
    return float(np.interp(start, grid, np.linalg.solve(np.eye(nodes) - chain, np.ones(nodes))))


def wlrt(
    baseline: float | MG1, actual: float | MG1, *, smoothing: float, limit: float, nodes: int = 1500
) -> float:
    """The mean run length of an upper WLRT chart."""
    queue = as_queue("baseline", baseline)
    centre = low = queue.utilization
    high = 1e6
    for _ in range(100):
        mean = (low + high) / 2
        fitted, healthy = log_likelihood(queue, [mean, centre], mean)
        low, high = (low, mean) if 2 * (fitted - healthy) > limit else (mean, high)
    return _solve(
        low,
        lambda z, x: (1 - smoothing) * z + smoothing * x,
        centre,
        as_queue("actual", actual, queue),
        nodes,
    )


def cusum(
    baseline: float | MG1, actual: float | MG1, *, shifted: float, limit: float, nodes: int = 1500
) -> float:
    """The mean run length of a CUSUM chart with one design value."""
    queue = as_queue("baseline", baseline)

    def step(total: Floats, arrivals: int) -> Floats:
        healthy, changed = log_likelihood(queue, [queue.utilization, shifted], arrivals)
        return total + float(changed - healthy)

    return _solve(limit, step, 0.0, as_queue("actual", actual, queue), nodes)
