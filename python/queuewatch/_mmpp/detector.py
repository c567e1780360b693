"""The lagged CUSUM as a streaming detector of regime switches."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import _checks
from .._checks import Floats, Integers, Pair, one_or_pair
from .._core import mmpp as _native
from .._saved import Savable
from .._table import Tabular
from .._value import Result, call_repr
from .result import CusumSettings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class Switches(Result, Tabular):
    """The switches that one call of `LaggedCUSUM.update_many` found."""

    #: The 0-based positions of the arrivals that raised them.
    alarms: Integers
    #: When each switch is thought to have happened, which is before its alarm.
    times: Floats
    #: The state that began: 0 for the higher rate, 1 for the lower.
    states: Integers

    def __len__(self) -> int:
        return len(self.alarms)

    def _columns(self) -> dict[str, Any]:
        return {"alarm": self.alarms, "time": self.times, "state": self.states}

    def __repr__(self) -> str:
        return f"<Switches: {len(self):,}>"


class LaggedCUSUM(Savable):
    """Reports each switch between a higher and a lower arrival rate, as the arrival times come in.

    This is Algorithm 1 of Burkatovskaya, Kabanova and Vorobeychikov (2015), with `lag`, `drift` and `limit`
    for its k, Δ and h. It remembers `lag` gaps and a few totals. The `settings` of
    `fit_mmpp(past_times, "lagged_cusum")` are a good choice: `LaggedCUSUM(**fit.settings._asdict())`.

    A tied time is a gap of zero. An invalid time raises ValueError and leaves the detector as it was before
    the call. The detector pickles, copies and saves in mid-stream.

    Args:
        lag: How many gaps back each gap is compared.
        drift: The change in the gap that is ignored.
        limit: The sum at which a switch is declared, or the paper's pair (h1, h2).

    >>> detector = LaggedCUSUM(lag=3, drift=0.5, limit=2)
    >>> [time for time in [0, 1, 2, 3, 4, 5, 8, 11, 14] if detector.update(time)]
    [11]
    >>> detector.switch_time, detector.state
    (5.0, 1)
    """

    def __init__(self, *, lag: int, drift: float, limit: float | Pair) -> None:
        checked = _checks.whole("lag", lag, 1), _checks.number("drift", drift), one_or_pair("limit", limit)
        self._detector = _native.Lagged(*checked)
        self._design = CusumSettings(*checked)

    def update(self, time: float) -> bool:
        """Takes one arrival time, and says whether it reveals a switch.

        Args:
            time: No earlier than the time before.
        """
        return self._detector.update(time if type(time) is float else _checks.number("time", time))

    def update_many(self, times: ArrayLike) -> Switches:
        """Takes arrival times in order. The result is that of `update` on each.

        Args:
            times: A one-dimensional array of numbers.
        """
        return Switches(*self._detector.update_many(_checks.floats("times", times)))

    def reset(self) -> None:
        """Forgets every arrival."""
        self._detector.reset()

    @property
    def settings(self) -> CusumSettings:
        """The lag, the drift and the two limits."""
        return self._design

    @property
    def statistic(self) -> Pair:
        """The sums that watch for a fall in the rate and for a rise."""
        return self._detector.statistics()

    @property
    def switch_time(self) -> float | None:
        """When the last switch happened. None before the first."""
        last = self._detector.last_switch()
        return None if last is None else last[0]

    @property
    def state(self) -> int | None:
        """0 after a rise in the rate, 1 after a fall, and None before the first switch."""
        last = self._detector.last_switch()
        return None if last is None else last[1]

    @property
    def rates(self) -> Pair | None:
        """The arrival rate so far in states 0 and 1. None until time has passed in both."""
        estimates = self._detector.estimates()
        return None if estimates is None else estimates[0]

    @property
    def switching_rates(self) -> Pair | None:
        """The rate so far at which each state ends. None until time has passed in both."""
        estimates = self._detector.estimates()
        return None if estimates is None else estimates[1]

    def _settings(self) -> dict[str, Any]:
        return self._design._asdict()

    def _snapshot(self) -> Any:
        return json.loads(self._detector.save())

    def _resume(self, snapshot: Any) -> None:
        self._detector.restore(json.dumps(snapshot))

    def __repr__(self) -> str:
        return call_repr(type(self).__name__, self._settings())
