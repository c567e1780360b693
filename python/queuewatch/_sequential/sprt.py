"""Wald's sequential probability ratio tests between two levels of a queue."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, SupportsFloat, TypeAlias, overload

import numpy as np

from .. import _checks, _validation
from .._charts.base import OnInvalid
from .._checks import Floats, Integers
from .._core import sequential as _native
from .._models import MG1, Baseline, as_queue
from .._saved import Savable
from .._table import Tabular
from .._value import Result, call_repr

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray
    from typing_extensions import Self


Decision: TypeAlias = Literal["accept", "reject"]


class DecisionLines(NamedTuple):
    """A test ends when its running sum reaches `accept + slope * n` or `reject + slope * n`."""

    slope: float
    accept: float
    reject: float


@dataclass(frozen=True, eq=False, repr=False)
class Decisions(Result, Tabular):
    """The tests that ended in one batch.

    `index` is the position of the value that ended each, `rejected` says whether it rejected the baseline,
    and `sample_number` counts its observations. `statistic` is the log-likelihood ratio after each value, if
    a trace was asked for, and `bounds` are the ratios that accept and reject.
    """

    index: Integers
    rejected: NDArray[np.bool_]
    sample_number: Integers
    statistic: Floats | None
    bounds: tuple[float, float]

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        rejected = int(self.rejected.sum())
        return f"Decisions({len(self) - rejected:,} accepted, {rejected:,} rejected)"

    def _columns(self) -> dict[str, Any]:
        return {"index": self.index, "rejected": self.rejected, "sample_number": self.sample_number}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the decisions on their bounds, with the path between them if it was traced.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.sequential import path

        return path(self, ax)


class SequentialTest(Savable):
    """What both tests share: streams, batches, curves and the saved form."""

    _test: _native.Test
    _arguments: dict[str, Any]
    #: What the curves are drawn against.
    _level_name: ClassVar[str]
    _levels_are_positive: ClassVar[bool] = False

    def update(self, value: SupportsFloat, /) -> Decision | None:
        """Takes one value. Returns "accept" or "reject", of the baseline, or None while the test goes on.

        A new test begins after each decision. An invalid value raises ValueError and changes nothing.

        Args:
            value: The next queue length, or the next value of the series.
        """
        return self._test.update(value)

    def update_many(self, values: ArrayLike, *, trace: bool = False) -> Decisions:
        """Takes many values, with the same result as `update` on each.

        Args:
            values: A one-dimensional array.
            trace: Keeps the log-likelihood ratio after each value.
        """
        return Decisions(*self._test.update_many(values, _checks.flag("trace", trace)), self.bounds)

    def reset(self) -> None:
        """Returns the test to the state in which it was made."""
        self._test.reset()

    @property
    def statistic(self) -> float:
        """The log-likelihood ratio. After a decision it is the value that made it."""
        return self._test.status()[0]

    @property
    def observations(self) -> int:
        """The observations in the present test."""
        return self._test.status()[1]

    @property
    def decision(self) -> Decision | None:
        """What the last observation decided."""
        return self._test.status()[2]

    @property
    def skipped(self) -> int:
        """How many invalid values `on_invalid="skip"` has skipped."""
        return self._test.status()[3]

    @property
    def bounds(self) -> tuple[float, float]:
        """The log-likelihood ratios that accept and reject: ln(β / (1 − α)) and ln((1 − β) / α)."""
        return self._test.bounds()

    @property
    def decision_lines(self) -> DecisionLines:
        """The same bounds, for the running sum of the arrivals per service or of `x[n] - phi * x[n-1]`."""
        return DecisionLines(*self._test.lines())

    @overload
    def operating_characteristic(self, mean: Baseline, *, validate: bool = False) -> float: ...  # type: ignore[overload-overlap, unused-ignore]
    @overload
    def operating_characteristic(self, mean: ArrayLike, *, validate: bool = False) -> Floats: ...
    def operating_characteristic(self, mean: Any, *, validate: bool = False) -> Any:
        """The chance that the test accepts the baseline, at a true mean or at each of several.

        Args:
            mean: The true level, or an array of them. For `SPRT` it is a utilization or a queue.
            validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.
        """
        return self._curve(0, mean, validate)

    @overload
    def average_sample_number(self, mean: Baseline, *, validate: bool = False) -> float: ...  # type: ignore[overload-overlap, unused-ignore]
    @overload
    def average_sample_number(self, mean: ArrayLike, *, validate: bool = False) -> Floats: ...
    def average_sample_number(self, mean: Any, *, validate: bool = False) -> Any:
        """The mean observations up to a decision, at a true mean or at each of several.

        Args:
            mean: The true level, or an array of them. For `SPRT` it is a utilization or a queue.
            validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.
        """
        return self._curve(1, mean, validate)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the operating characteristic, with the average sample number on a second axis.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.sequential import curves

        return curves(self, ax)

    def _curve(self, column: int, mean: Any, validate: bool) -> float | Floats:
        single = _checks.is_single(mean)
        points = [mean] if single else _checks.floats("mean", mean).tolist()
        found: Floats = np.reshape(self._performance(points), (-1, 2))[:, column]
        if _checks.flag("validate", validate):
            _validation.sequential.require_curve(self, points, column, found)
        return float(found[0]) if single else found

    def _performance(self, points: list[Any]) -> list[tuple[float, float]]:
        raise NotImplementedError

    def _levels(self) -> tuple[float, float]:
        """The baseline's level and the shifted one."""
        raise NotImplementedError

    def _settings(self) -> dict[str, Any]:
        return dict(self._arguments)

    def _snapshot(self) -> Any:
        return json.loads(self._test.state())

    def _resume(self, snapshot: Any) -> None:
        self._test.restore(json.dumps(snapshot))

    def __repr__(self) -> str:
        shown = {name: value for name, value in self._arguments.items() if value not in (None, "raise")}
        return call_repr(type(self).__name__, shown)


def _argument(name: str, doc: str) -> Any:
    return property(lambda test: test._arguments[name], doc=doc)


class AutoregressiveSPRT(SequentialTest):
    """Jain's (1996) test of `mean0` against `mean1` in a Gaussian AR(1) series.

    The curves are Wald's approximations. Queue lengths are far from Gaussian, so on a queue the real error
    rates can be many times the nominal ones. `SPRT` keeps them.

    Args:
        mean0: The mean of the baseline.
        mean1: The shifted mean.
        phi: The correlation of neighbouring values.
        sigma: The standard deviation of the shocks.
        alpha: The chance to reject the baseline when it is true.
        beta: The chance to accept the baseline when the shifted level is true.
        initial_value: The value before the first. Without it, the first only sets the starting point.
        on_invalid: "raise" refuses an invalid observation and changes nothing; "skip" counts it and goes on.

    >>> test = AutoregressiveSPRT(0, 2, phi=0.5, sigma=1)
    >>> [test.update(x) for x in (1.0, 2.5, 3.0, 2.8)]
    [None, None, None, 'reject']
    >>> round(test.operating_characteristic(0), 4), round(test.average_sample_number(0), 2)
    (0.95, 5.3)
    """

    _level_name = "true mean"
    mean0: float = _argument("mean0", "The baseline's mean.")
    mean1: float = _argument("mean1", "The shifted mean.")
    phi: float = _argument("phi", "The correlation of neighbouring values.")
    sigma: float = _argument("sigma", "The standard deviation of the shocks.")
    alpha: float = _argument("alpha", "The nominal chance to reject a true baseline.")
    beta: float = _argument("beta", "The nominal chance to accept the baseline at the shifted mean.")

    def __init__(
        self,
        mean0: float,
        mean1: float,
        *,
        phi: float = 0.5,
        sigma: float = 1.0,
        alpha: float = 0.05,
        beta: float = 0.05,
        initial_value: float | None = None,
        on_invalid: OnInvalid = "raise",
    ) -> None:
        given = {"mean0": mean0, "mean1": mean1, "phi": phi, "sigma": sigma, "alpha": alpha, "beta": beta}
        numbers = {name: _checks.number(name, value) for name, value in given.items()}
        initial = None if initial_value is None else _checks.number("initial_value", initial_value)
        on_invalid = _checks.choice("on_invalid", on_invalid, ("raise", "skip"))
        self._design = _native.AutoregressiveDesign(**numbers)
        self._test = self._design.test(initial, on_invalid == "skip")
        self._arguments = {**numbers, "initial_value": initial, "on_invalid": on_invalid}

    @classmethod
    def fit(cls, values: ArrayLike, mean1: float, **options: Any) -> Self:
        """The test whose `mean0`, `phi` and `sigma` are the Yule-Walker estimates from healthy `values`.

        Args:
            values: A healthy stretch of the series.
            mean1: The shifted mean.
            **options: `alpha`, `beta`, `initial_value` and `on_invalid`, as for the class.
        """
        mean0, phi, sigma = _native.fit(_checks.floats("values", values))
        return cls(mean0, mean1, phi=phi, sigma=sigma, **options)

    @classmethod
    def from_queue(cls, baseline: Baseline, shifted: Baseline, **options: Any) -> Self:
        """The test between the mean lengths of two stable queues, with the baseline's `phi` and `sigma`.

        Args:
            baseline: The healthy queue: a model, or the utilization of an M/M/1 queue.
            shifted: The changed queue, or its utilization.
            **options: `alpha`, `beta`, `initial_value` and `on_invalid`, as for the class.
        """
        queue = as_queue("baseline", baseline)
        mean1 = as_queue("shifted", shifted, queue).mean_queue_length
        mean0, phi, sigma = _native.of_queue(queue._model)
        return cls(mean0, mean1, phi=phi, sigma=sigma, **options)

    def _performance(self, points: list[Any]) -> list[tuple[float, float]]:
        return self._design.performance([_checks.number("mean", point) for point in points])

    def _levels(self) -> tuple[float, float]:
        return self.mean0, self.mean1


class SPRT(SequentialTest):
    """Wald's test of a queue's utilization against `shifted`, from its lengths at departures.

    It weighs the arrivals per service, which are independent. For M/M/1, M/Ek/1 and any gamma or constant
    service its likelihood is exact, so its error rates keep Wald's bounds. Its curves are exact for any
    service law.

    Args:
        baseline: The healthy queue: a model, or the utilization of an M/M/1 queue.
        shifted: The utilization to tell from the baseline's.
        alpha: The chance to reject the baseline when it is true.
        beta: The chance to accept the baseline when the shifted level is true.
        initial_length: The queue length before the first observation. Without it, that one only sets the
            starting point.
        on_invalid: "raise" refuses an invalid observation and changes nothing; "skip" counts it and goes on.

    >>> test = SPRT(0.5, shifted=0.7)
    >>> test.operating_characteristic([0.5, 0.7]).round(3)
    array([0.959, 0.048])
    """

    _level_name = "true utilization"
    _levels_are_positive = True
    baseline: MG1 = _argument("baseline", "The model of a healthy queue.")
    shifted: float = _argument("shifted", "The utilization that the baseline is tested against.")
    alpha: float = _argument("alpha", "The nominal chance to reject a true baseline.")
    beta: float = _argument("beta", "The nominal chance to accept the baseline at the shifted utilization.")

    def __init__(
        self,
        baseline: Baseline,
        shifted: float,
        *,
        alpha: float = 0.05,
        beta: float = 0.05,
        initial_length: int | None = None,
        on_invalid: OnInvalid = "raise",
    ) -> None:
        queue = as_queue("baseline", baseline)
        given = {"shifted": shifted, "alpha": alpha, "beta": beta}
        numbers = {name: _checks.number(name, value) for name, value in given.items()}
        as_queue("shifted", shifted, queue)
        initial = _checks.optional_whole("initial_length", initial_length)
        on_invalid = _checks.choice("on_invalid", on_invalid, ("raise", "skip"))
        self._design = _native.ArrivalsDesign(queue._model, **numbers)
        self._test = self._design.test(initial, on_invalid == "skip")
        self._arguments = {"baseline": queue, **numbers, "initial_length": initial, "on_invalid": on_invalid}

    def _performance(self, points: list[Any]) -> list[tuple[float, float]]:
        return [self._design.performance(as_queue("mean", point, self.baseline)._model) for point in points]

    def _levels(self) -> tuple[float, float]:
        return self.baseline.utilization, self.shifted
