"""The generalized likelihood ratio chart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import _checks
from .._checks import Floats, Integers
from .._core import glr as _native
from .._models import Baseline, Model, as_model
from .._table import Tabular
from .._value import Result
from .base import SIDES, Calibration, Chart, OnInvalid, Side

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

__all__ = ["GLR", "Changes"]


@dataclass(frozen=True, eq=False, repr=False)
class Changes(Result, Tabular):
    """The change behind each alarm of a `GLR` chart.

    `change_index` is the position of the first value after the change, and is negative if that came in an
    earlier call. `level` is the utilization or mean from there to `alarm_index`.
    """

    alarm_index: Integers
    change_index: Integers
    level: Floats
    baseline: Model

    def __len__(self) -> int:
        return len(self.level)

    def __repr__(self) -> str:
        if not len(self):
            return "Changes(no alarm)"
        return (
            f"Changes({len(self):,} alarm{'s' * (len(self) > 1)}, the first at {self.alarm_index[0]:,}: "
            f"level {self.level[0]:.4g} from {self.change_index[0]:,})"
        )

    def _columns(self) -> dict[str, Any]:
        return {"alarm_index": self.alarm_index, "change_index": self.change_index, "level": self.level}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws each new level from its change to its alarm.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.glr import changes

        return changes(self, ax)


class GLR(Chart):
    """The largest log-likelihood ratio over all change positions and all new levels.

    It needs no guess at the size of the change and no window, and it tells where the change began
    (`since_change`) and the new level (`estimate`). With `zero_floor=True`, m zeros in a row estimate the
    level as 1 / (m + 1), as in Qi, Li, Zi and Wang (2017). The pruning is that of Romano, Eckley, Fearnhead
    and Rigaill (2023). The limit for an `arl0` is found by simulation, in under a second.

    Args:
        baseline: The healthy stream: a model, or the utilization of an M/M/1 queue.
        side: The changes to look for: "upper", "lower" or "both".
        zero_floor: Keeps the level that a run of zeros estimates above 0.
        arl0: The mean observations per false alarm; 370 unless `limit` is given.
        limit: The control limit, in place of `arl0`.
        initial_length: The queue length before the first observation. Without it, that one only sets the
            starting point.
        on_invalid: "raise" refuses an invalid observation and changes nothing; "skip" counts it and goes on.

    >>> from queuewatch import Counts
    >>> chart = GLR(Counts(mean=4), limit=8)
    >>> chart.update_many([3, 5, 4, 2, 4, 9, 11, 10]).alarms
    array([7])
    >>> chart.since_change, chart.estimate
    (3, 10.0)
    """

    def __init__(
        self,
        baseline: Baseline,
        *,
        side: Side = "both",
        zero_floor: bool = False,
        arl0: float | None = None,
        limit: float | None = None,
        initial_length: int | None = None,
        on_invalid: OnInvalid = "raise",
    ) -> None:
        model = as_model("baseline", baseline)
        side, zero_floor = _checks.choice("side", side, SIDES), _checks.flag("zero_floor", zero_floor)
        self._start(
            _native.rule(model._model, side, zero_floor),
            model,
            {"side": side, "zero_floor": zero_floor},
            arl0=arl0,
            limit=limit,
            initial_length=initial_length,
            on_invalid=on_invalid,
        )

    @classmethod
    def _from_few_runs(cls, baseline: Model, side: Side, arl0: float, runs: int) -> GLR:
        """As `GLR(baseline, side=side, arl0=arl0)`, but a plain simulation takes only so many `runs`."""
        limit, *found = _native.rule(baseline._model, side, False).calibrate(arl0, 0, runs)
        chart = cls(baseline, side=side, limit=limit)
        chart._calibration = Calibration._make(found)
        return chart

    @property
    def side(self) -> Side:
        """The direction of the changes that the chart watches for."""
        side: Side = self._design["side"]
        return side

    @property
    def zero_floor(self) -> bool:
        """Whether m zeros in a row estimate the level as 1 / (m + 1)."""
        return bool(self._design["zero_floor"])

    @property
    def since_change(self) -> int:
        """The observations since the likeliest change, the latest included; 0 if nothing speaks for one."""
        return _native.since_change(self)

    @property
    def candidates(self) -> int:
        """The change positions that the chart keeps, at 24 bytes each."""
        return _native.candidates(self)

    def find_changes(self, values: ArrayLike) -> Changes:
        """As `update_many`, but tells for each alarm where the change began, and the new level.

        Args:
            values: A one-dimensional array of observations.
        """
        return Changes(*_native.find_changes(self, values), self.baseline)
