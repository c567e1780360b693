"""Many charts, updated together."""

from __future__ import annotations

import copy
import operator
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Floats, Integers
from .._core import fleet as _native
from .._saved import Savable, decode, encode
from .._table import Tabular
from .._value import Result
from .base import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class FleetScan(Result, Tabular):
    """The alarms of a batch, in order: each one's row or position among the events, and its queue."""

    alarms: Integers
    queues: Integers

    def _columns(self) -> dict[str, Any]:
        return {"alarm": self.alarms, "queue": self.queues}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws a dot for each alarm, by position and queue.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.charts import fleet_scan

        return fleet_scan(self, ax)


class Fleet(Savable):
    """One chart per queue, each with its own baseline and limit, and the same bits as it would give alone.

    The fleet takes a copy of each chart in its present state, so `[chart] * 1000` makes a thousand queues.
    Queues are numbered from 0. WLRT and CUSUM charts run one SIMD lane per queue, and other charts one by
    one. An invalid observation raises ValueError and leaves every queue as it was.

    Args:
        charts: One chart for each queue.

    >>> from queuewatch import WLRT
    >>> fleet = Fleet([WLRT(0.5, initial_length=0), WLRT(0.9, initial_length=0)])
    >>> fleet.update([10, 10])
    array([0])
    """

    def __init__(self, charts: Iterable[Chart]) -> None:
        if not isinstance(charts, Iterable):
            raise TypeError(f"charts must be a list of charts, got {charts!r}")
        _checks.check_size("charts", charts, _native.MAX_QUEUES)
        charts = list(islice(charts, _native.MAX_QUEUES + 1))
        if not 1 <= len(charts) <= _native.MAX_QUEUES:
            raise ValueError(f"a fleet holds 1 to {_native.MAX_QUEUES:,} charts, got {len(charts):,}")
        numbers: dict[Hashable, int] = {}
        by_identity: dict[int, int] = {}
        self._designs: list[Chart] = []
        for position, chart in enumerate(charts):
            if id(chart) not in by_identity:
                if not isinstance(chart, Chart):
                    raise TypeError(f"charts[{position}] must be a chart of single values, got {chart!r}")
                number = by_identity[id(chart)] = numbers.setdefault(chart._design_key(), len(numbers))
                if number == len(self._designs):
                    self._designs.append(chart)
        design_of = [by_identity[id(chart)] for chart in charts]
        self._design_of = np.array(design_of)
        self._fleet = _native.Fleet(charts, design_of)

    def __len__(self) -> int:
        return len(self._design_of)

    def __getitem__(self, queue: int) -> Chart:
        """A copy of one queue's chart, in its present state."""
        if not -len(self) <= operator.index(queue) < len(self):
            raise IndexError(f"queue {queue} is not one of 0 to {len(self) - 1}")
        chart: Chart = copy.copy(self._designs[self._design_of[queue]])
        chart._restore(self._fleet.state_of(queue % len(self)))
        return chart

    def __repr__(self) -> str:
        kinds = ", ".join(sorted({type(chart).__name__ for chart in self._designs}))
        return f"Fleet({len(self):,} queues: {kinds})"

    def update(self, values: ArrayLike) -> Integers:
        """Takes one observation per queue, and returns the queues that alarm.

        Args:
            values: A one-dimensional array, in the order of the charts.
        """
        if type(values) is not np.ndarray:
            values = _checks.numbers("values", values)
        if values.shape != self._design_of.shape:
            remedy = "; give a block to update_many" if values.ndim == 2 else ""
            raise ValueError(
                f"update takes one value for each of {len(self):,} queues, got shape {values.shape}{remedy}"
            )
        return self._fleet.update_rows(values)[1]

    def update_many(self, block: ArrayLike) -> FleetScan:
        """Takes a block with one row per tick and one column per queue.

        Args:
            block: A two-dimensional array.
        """
        rows = _checks.any_array("block", block)
        if rows.ndim != 2 or rows.shape[1] != len(self):
            raise ValueError(f"the block must have shape (ticks, {len(self)}), got {rows.shape}")
        return FleetScan(*self._fleet.update_rows(rows.reshape(-1)))

    def update_events(self, queues: ArrayLike, values: ArrayLike) -> FleetScan:
        """Takes interleaved events: `values[i]` is the next observation of queue `queues[i]`."""
        numbers = _checks.numbers("queues", queues)
        if numbers.dtype.kind == "f" and not np.all(
            (np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))
        ):
            raise ValueError(f"queues must be whole numbers from 0 to {len(self) - 1}")
        return FleetScan(*self._fleet.update_events(numbers.astype(np.int64, copy=False), values))

    def reset(self) -> None:
        """Resets every chart."""
        self._fleet.reset()

    @property
    def statistic(self) -> Floats:
        """Each queue's statistic."""
        return self._fleet.column("statistic")

    @property
    def limit(self) -> Floats:
        """Each queue's limit."""
        return self._fleet.column("limit")

    @property
    def estimate(self) -> Floats:
        """Each queue's estimate, or NaN where its chart makes none."""
        return self._fleet.column("estimate")

    @property
    def skipped(self) -> Integers:
        """How many invalid observations each queue has skipped."""
        return self._fleet.column("skipped").astype(np.int64)

    def _settings(self) -> dict[str, Any]:
        return {}

    def _snapshot(self) -> Any:
        designs = [
            {**encode(chart, state=False), "calibration": chart._saved_calibration()}
            for chart in self._designs
        ]
        return {"designs": designs, "design_of": self._design_of.tolist(), "states": self._fleet.state()}

    @classmethod
    def _rebuild(cls, settings: dict[str, Any], snapshot: Any) -> Fleet:
        designs = [decode(design, state=False) for design in snapshot["designs"]]
        fleet = cls._construct(
            {"charts": [designs[_checks.whole("a design", n)] for n in snapshot["design_of"]]}
        )
        for chart, design in zip(designs, snapshot["designs"], strict=True):
            chart._resume_calibration(design["calibration"])
        fleet._fleet.restore(snapshot["states"])
        return fleet
