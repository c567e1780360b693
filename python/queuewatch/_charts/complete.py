"""Complete sampling: one chart on each customer's gap and service time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat, cast

import numpy as np

from .. import _checks
from .._checks import Floats, Integers
from .._core import run_length as _solver
from .._core import sequential as _native
from .._models import Baseline, Model, as_queue
from .._table import Tabular
from .._value import Result, call_repr
from .base import SIDES, Chart, OnInvalid, Side, Simulating

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray

    from .._core.chart import Rule

_SIGNALS: tuple[Literal["arrival_rate", "service_time"], ...] = ("arrival_rate", "service_time")
_DIRECTIONS: tuple[Literal["down", "up"], ...] = ("down", "up")


@dataclass(frozen=True, eq=False, repr=False)
class CompleteScan(Result, Tabular):
    """What `CompleteSampling.update_many` found.

    For each position in `alarms`, `signal` is "arrival_rate" or "service_time", and `direction` is "up" or
    "down". With a trace, each signal has its statistic after each customer, and `statistic` is the larger.
    """

    alarms: Integers
    signal: NDArray[np.str_]
    direction: NDArray[np.str_]
    arrival_statistic: Floats | None
    service_statistic: Floats | None
    limit: float

    def __repr__(self) -> str:
        counts = ", ".join(f"{np.sum(self.signal == signal):,} of {signal}" for signal in _SIGNALS)
        return f"CompleteScan(alarms: {counts})"

    @property
    def statistic(self) -> Floats | None:
        if self.arrival_statistic is None or self.service_statistic is None:
            return None
        return np.maximum(self.arrival_statistic, self.service_statistic)

    def _columns(self) -> dict[str, Any]:
        return {"alarm_index": self.alarms, "signal": self.signal, "direction": self.direction}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws both statistics, with the limit and the alarms. It needs a trace.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.sequential import complete

        return complete(self, ax)


class CompleteSampling(Chart):
    """One chart on each customer's gap and service time, which says which of the two moved.

    It runs a WLRT chart on each, under one limit.

    Args:
        baseline: The healthy queue. A plain number has a mean service time of 1, so give a model with the
            real rates.
        smoothing: The weight of the newest customer. A smaller one suits smaller changes.
        side: That of the load: "upper" watches only for faster arrivals and slower service, "lower" for the
            reverse, "both" for either.
        arl0: The mean customers per false alarm of either chart; 370 unless `limit` is given.
        limit: The control limit, in place of `arl0`.
        on_invalid: "raise" refuses an invalid observation and changes nothing; "skip" counts it and goes on.

    >>> from queuewatch import MM1
    >>> chart = CompleteSampling(MM1(arrival_rate=2, service_rate=3), arl0=10_000)
    >>> while not chart.update(0.5, 0.8):
    ...     pass
    >>> chart.signal, chart.direction
    ('service_time', 'up')
    """

    def __init__(
        self,
        baseline: Baseline,
        *,
        smoothing: float = 0.025,
        side: Side = "both",
        arl0: float | None = None,
        limit: float | None = None,
        on_invalid: OnInvalid = "raise",
    ) -> None:
        queue = as_queue("baseline", baseline)
        smoothing, side = _checks.number("smoothing", smoothing), _checks.choice("side", side, SIDES)
        skip = _checks.choice("on_invalid", on_invalid, ("raise", "skip")) == "skip"
        self._pair = _native.CompleteSampling(queue._model, smoothing, side, skip)
        self._start(
            cast("Rule", self._pair),
            queue,
            {"smoothing": smoothing, "side": side},
            arl0=arl0,
            limit=limit,
            initial_length=None,
            on_invalid=on_invalid,
        )

    def update(self, gap: SupportsFloat, service_time: SupportsFloat) -> bool:  # type: ignore[override]
        """Takes a customer's time since the last arrival and time in service. True on an alarm.

        Args:
            gap: The time since the arrival before.
            service_time: The time in service.
        """
        return self._pair.update(gap, service_time)

    def update_many(  # type: ignore[override]
        self, gaps: ArrayLike, service_times: ArrayLike, *, trace: bool = False
    ) -> CompleteScan:
        """Takes many customers, with the same result as `update` on each.

        Args:
            gaps: Each customer's time since the arrival before.
            service_times: Each customer's time in service.
            trace: Keeps both statistics after each customer.
        """
        alarms, of_service, rose, traces = self._pair.update_many(
            _checks.floats("gaps", gaps),
            _checks.floats("service_times", service_times),
            _checks.flag("trace", trace),
        )
        arrivals, service = traces or (None, None)
        signal, direction = np.take(_SIGNALS, of_service), np.take(_DIRECTIONS, rose)
        return CompleteScan(alarms, signal, direction, arrivals, service, self.limit)

    def reset(self) -> None:
        """Returns the chart to the state in which it was made."""
        self._pair.reset()

    @property
    def signal(self) -> Literal["arrival_rate", "service_time"] | None:
        """What moved, if the last customer raised an alarm."""
        cause = self._pair.cause()
        return None if cause is None else _SIGNALS[cause[0]]

    @property
    def direction(self) -> Literal["down", "up"] | None:
        """Which way `signal` moved."""
        cause = self._pair.cause()
        return None if cause is None else _DIRECTIONS[cause[1]]

    @property
    def statistic(self) -> float:
        """The larger of the two signals' statistics. After an alarm it is the value that raised it."""
        return self._pair.status()[0]

    @property
    def limit(self) -> float:
        """The chart alarms when its statistic is above this."""
        return self._limit

    @property
    def arrival_rate(self) -> float:
        """The present arrival rate as the chart sees it."""
        gap = self._pair.status()[1]
        return 1 / gap if gap else np.inf

    @property
    def service_time(self) -> float:
        """The present mean service time as the chart sees it."""
        return self._pair.status()[2]

    @property
    def estimate(self) -> float:
        """The present utilization as the chart sees it."""
        return self.service_time and self.arrival_rate * self.service_time

    @property
    def skipped(self) -> int:
        """How many customers `on_invalid="skip"` has skipped."""
        return self._pair.status()[3]

    @property
    def smoothing(self) -> float:
        """The weight of the newest customer."""
        return float(self._design["smoothing"])

    @property
    def side(self) -> Side:
        """The direction of the changes in load that the chart watches for."""
        return _checks.choice("side", self._design["side"], SIDES)

    def _install(self, rule: Rule, limit: float, initial_length: int | None, skip: bool) -> None:
        self._pair.set_limit(limit)
        self._limit = limit

    def _state(self) -> str:
        return self._pair.state()

    def _restore(self, state: str) -> None:
        self._pair.restore(state)

    def _settings(self) -> dict[str, Any]:
        return {name: value for name, value in super()._settings().items() if name != "initial_length"}

    def __repr__(self) -> str:
        shown = {name: value for name, value in self._settings().items() if value != "raise"}
        return call_repr(type(self).__name__, shown)

    def _run_length(self, actual: Model, change_at: float, simulation: Simulating) -> _solver.RunLength:
        return self._pair.run_length(actual._model, change_at, simulation)
