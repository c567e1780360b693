"""The two likelihood charts with a fixed recursion: WLRT and CUSUM."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .. import _checks
from .._checks import Floats
from .._core import likelihood as _native
from .._models import Baseline, Model, as_model
from .base import SIDES, Chart, OnInvalid, Side


class WLRT(Chart):
    """The weighted likelihood ratio chart: a good choice when the size of the change is unknown.

    Its statistic is twice the log-likelihood ratio of an exponentially smoothed mean, `.estimate`, to the
    baseline's.

    From Qi, Li, Zi and Wang (2017), Quality Technology & Quantitative Management 14(1), 19-30.

    Args:
        baseline: The healthy stream: a model, or the utilization of an M/M/1 queue.
        smoothing: The weight of the newest observation. A smaller one suits smaller changes.
        side: The changes to look for: "upper", "lower" or "both".
        arl0: The mean observations per false alarm; 370 unless `limit` is given.
        limit: The control limit, in place of `arl0`.
        initial_length: The queue length before the first observation. Without it, that one only sets the
            starting point.
        on_invalid: "raise" refuses an invalid observation and changes nothing; "skip" counts it and goes on.

    >>> import queuewatch as qw
    >>> log = qw.simulate(0.7, 6_000, change_at=5_000, after=1.1, rng=1)
    >>> chart = qw.WLRT(0.7, arl0=100_000)
    >>> bool(5_000 < chart.update_many(log.queue_length).alarms[0] < 5_500)
    True
    """

    def __init__(
        self,
        baseline: Baseline,
        *,
        smoothing: float = 0.025,
        side: Side = "upper",
        arl0: float | None = None,
        limit: float | None = None,
        initial_length: int | None = None,
        on_invalid: OnInvalid = "raise",
    ) -> None:
        model = as_model("baseline", baseline)
        smoothing, side = _checks.number("smoothing", smoothing), _checks.choice("side", side, SIDES)
        self._start(
            _native.wlrt(model._model, smoothing, side),
            model,
            {"smoothing": smoothing, "side": side},
            arl0=arl0,
            limit=limit,
            initial_length=initial_length,
            on_invalid=on_invalid,
        )

    @property
    def smoothing(self) -> float:
        """The weight of the newest observation."""
        return float(self._design["smoothing"])

    @property
    def side(self) -> Side:
        return _checks.choice("side", self._design["side"], SIDES)


class CUSUM(Chart):
    """The cumulative sum of log-likelihood ratios: the quickest chart for a change of known size.

    From Page (1954), in the form that Qi, Li, Zi and Wang (2017) give for queues.

    Args:
        baseline: The healthy stream: a model, or the utilization of an M/M/1 queue.
        shifted: The utilization or mean to look for. Several values run side by side under one limit, and the
            statistic is the largest of their sums.
        side: By default, the sides on which `shifted` lies. "both" mirrors values that all lie on one side:
            twice the baseline is joined by half of it.
        arl0: The mean observations per false alarm; 370 unless `limit` is given.
        limit: The control limit, in place of `arl0`.
        initial_length: The queue length before the first observation. Without it, that one only sets the
            starting point.
        on_invalid: "raise" refuses an invalid observation and changes nothing; "skip" counts it and goes on.

    >>> chart = CUSUM(0.5, shifted=0.7, limit=2.09029)
    >>> [chart.update(length) for length in (0, 3, 7, 12)]
    [False, False, False, True]
    >>> round(chart.estimate, 2), chart.age
    (4.67, 3)
    """

    def __init__(
        self,
        baseline: Baseline,
        shifted: Baseline | Sequence[Baseline] | Floats,
        *,
        side: Side | None = None,
        arl0: float | None = None,
        limit: float | None = None,
        initial_length: int | None = None,
        on_invalid: OnInvalid = "raise",
    ) -> None:
        model = as_model("baseline", baseline)
        levels = _levels(model, shifted)
        if side is not None:
            side = _checks.choice("side", side, SIDES)
        rule = _native.cusum(model._model, levels, side)
        above = {level > model._model.level for level in levels}
        self._start(
            rule,
            model,
            {
                "shifted": levels[0] if len(levels) == 1 else levels,
                "side": side or ("both" if len(above) == 2 else "upper" if True in above else "lower"),
            },
            arl0=arl0,
            limit=limit,
            initial_length=initial_length,
            on_invalid=on_invalid,
        )

    @property
    def shifted(self) -> float | tuple[float, ...]:
        """The utilization or mean that the chart looks for, or several of them."""
        shifted: float | tuple[float, ...] = self._design["shifted"]
        return shifted

    @property
    def side(self) -> Side:
        return _checks.choice("side", self._design["side"], SIDES)

    @property
    def age(self) -> int:
        """The observations since the largest sum was last zero: the likeliest age of a change."""
        return _native.cusum_age(self)


def _levels(baseline: Model, shifted: Any) -> tuple[float, ...]:
    """A model stands for its utilization or mean."""

    def level(value: object) -> float:
        if not isinstance(value, Model):
            return _checks.number("shifted", value)
        baseline._model.check_same_kind("shifted", value._model)
        return value._model.level

    if _checks.is_single(shifted):
        return (level(shifted),)
    _checks.check_size("shifted", shifted, _native.MAX_DESIGNS)
    return tuple(map(level, shifted))
