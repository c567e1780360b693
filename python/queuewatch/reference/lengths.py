"""The charts on raw queue lengths. Each returns its alarms and its statistic after every value.

Without `initial_length`, the first value only sets the starting point.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats, Integers

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def block_sum(
    values: ArrayLike, size: int, limit: float, initial_length: int | None = None
) -> tuple[Integers, Floats]:
    """The nL chart. Its statistic is the sum over the last complete block."""

    def statistic(seen: Floats) -> float:
        end = len(seen) - len(seen) % size
        return float(seen[end - size : end].sum()) if end else 0.0

    return scan(values, statistic, limit, initial_length)


def runs(
    values: ArrayLike, length: int, limit: float, initial_length: int | None = None
) -> tuple[Integers, Floats]:
    """The WZ chart. Its statistic is the least of the last `length` values."""
    return scan(
        values,
        lambda seen: float(seen[-length:].min()) if len(seen) >= length else 0.0,
        limit,
        initial_length,
    )


def scan(
    values: ArrayLike, statistic: Callable[[Floats], float], limit: float, initial_length: int | None
) -> tuple[Integers, Floats]:
    """Runs a chart whose `statistic` is a function of the lengths since the last alarm."""
    lengths = np.asarray(values, dtype=float)
    trace = np.zeros(len(lengths))
    start = 1 if initial_length is None else 0
    for position in range(start, len(lengths)):
        trace[position] = statistic(lengths[start : position + 1])
        if trace[position] > limit:
            start = position + 1
    return np.flatnonzero(trace > limit), trace
