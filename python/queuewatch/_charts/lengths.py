"""Charts on the queue lengths themselves."""

from __future__ import annotations

from .. import _checks
from .._core import lengths as _native
from .._models import Baseline, as_queue
from .base import Chart, OnInvalid

__all__ = ["BlockSum", "Runs"]


class BlockSum(Chart):
    """The nL chart: an alarm when the queue lengths in a block of `size` departures sum to above the limit.

    Blocks do not overlap, and only the last observation of one can raise an alarm. `statistic` is the sum
    over the last complete block.

    Args:
        baseline: The healthy queue: a model, or the utilization of an M/M/1 queue.
        size: The departures in a block.
        arl0: The mean observations per false alarm, for which the smallest whole limit is chosen; 370 unless
            `limit` is given.
        limit: The control limit, in place of `arl0`.
        initial_length: The queue length before the first observation. Without it, that one only sets the
            starting point.
        on_invalid: "raise" refuses an invalid observation and changes nothing; "skip" counts it and goes on.

    >>> chart = BlockSum(0.7, size=3, limit=10, initial_length=0)
    >>> chart.update_many([1, 3, 2, 4, 3, 5, 4]).alarms
    array([5])
    >>> BlockSum(0.7, size=5, arl0=365).limit
    40.0

    Qi, Li, Zi and Wang (2017), Weighted likelihood ratio chart for statistical monitoring of queueing
    systems, Quality Technology & Quantitative Management 14(1), 19-30.
    """

    def __init__(
        self,
        baseline: Baseline,
        size: int = 5,
        *,
        arl0: float | None = None,
        limit: float | None = None,
        initial_length: int | None = None,
        on_invalid: OnInvalid = "raise",
    ) -> None:
        queue, size = as_queue("baseline", baseline), _checks.whole("size", size, 1)
        self._start(
            _native.block_sum(queue._model, size),
            queue,
            {"size": size},
            arl0=arl0,
            limit=limit,
            initial_length=initial_length,
            on_invalid=on_invalid,
        )

    @property
    def size(self) -> int:
        """The observations in a block."""
        return int(self._design["size"])


class Runs(Chart):
    """The WZ chart: an alarm at the `length`-th queue length in a row that is above the limit.

    `statistic` is the least of the last `length` queue lengths, and 0 until there are that many.

    Args:
        baseline: The healthy queue: a model, or the utilization of an M/M/1 queue.
        length: How many in a row raise an alarm.
        arl0: The mean observations per false alarm, for which the smallest whole limit is chosen; 370 unless
            `limit` is given.
        limit: The control limit, in place of `arl0`.
        initial_length: The queue length before the first observation. Without it, that one only sets the
            starting point.
        on_invalid: "raise" refuses an invalid observation and changes nothing; "skip" counts it and goes on.

    >>> chart = Runs(0.7, length=3, limit=2, initial_length=0)
    >>> chart.update_many([3, 3, 2, 4, 3, 5, 4]).alarms
    array([5])
    >>> Runs(0.7, length=5, arl0=360).limit
    7.0

    Qi, Li, Zi and Wang (2017), Weighted likelihood ratio chart for statistical monitoring of queueing
    systems, Quality Technology & Quantitative Management 14(1), 19-30.
    """

    def __init__(
        self,
        baseline: Baseline,
        length: int = 5,
        *,
        arl0: float | None = None,
        limit: float | None = None,
        initial_length: int | None = None,
        on_invalid: OnInvalid = "raise",
    ) -> None:
        queue, length = as_queue("baseline", baseline), _checks.whole("length", length, 1)
        self._start(
            _native.runs(queue._model, length),
            queue,
            {"length": length},
            arl0=arl0,
            limit=limit,
            initial_length=initial_length,
            on_invalid=on_invalid,
        )

    @property
    def length(self) -> int:
        """The queue lengths in a row that must be above the limit."""
        return int(self._design["length"])
