"""Which chart finds a change soonest."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .. import _checks, _validation
from .._charts.base import Chart
from .._checks import Floats, Seed
from .._executors import gather
from .._models import MG1, Baseline, Model, as_model
from .._table import Tabular
from .._value import Result
from .solve import Question, RunLength

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.axes import Axes

__all__ = ["Comparison", "compare"]

#: The most pairs of a chart and a shift in one comparison.
MAX_CELLS = 100_000

#: Past this arl0, a geometric run length gives the chance of an early false alarm about as well as a
#: simulation, and at once.
_GEOMETRIC = 5_000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result, Tabular):
    """Run lengths, with a row for each shift and a column for each chart.

    `rmi` is each chart's relative mean index: how far its mean lies above the least of the row, on average
    over the rows that are changes. `gamma` is the `detection_capability` within `horizon` observations.
    """

    names: tuple[str, ...]
    charts: tuple[Chart, ...]
    shifts: Floats
    run_lengths: tuple[tuple[RunLength, ...], ...]
    arl0: Floats
    rmi: Floats
    horizon: int
    #: For each chart, its run length if nothing changes; None where a geometric one stands for it.
    _healthy: tuple[RunLength | None, ...]

    def _each(self, name: str) -> Floats:
        return _checks.frozen(np.array([[getattr(found, name) for found in row] for row in self.run_lengths]))

    @property
    def mean(self) -> Floats:
        """The mean run lengths."""
        return self._each("mean")

    @property
    def std(self) -> Floats:
        """Their standard deviations."""
        return self._each("std")

    @property
    def error(self) -> Floats:
        """The errors of the means."""
        return self._each("error")

    def detection_capability(self, n: int) -> Floats:
        """γ: the chance of an alarm within `n` observations of each shift, less that of a false alarm."""
        n = _checks.whole("n", n)
        false = [
            -math.expm1(-n / arl0) if healthy is None else healthy.cdf(n)
            for healthy, arl0 in zip(self._healthy, self.arl0, strict=True)
        ]
        chances = np.array([[found.cdf(n) for found in row] for row in self.run_lengths])
        return np.where(np.c_[[_changes(row) for row in self.run_lengths]], chances - false, 0.0)

    @cached_property
    def gamma(self) -> Floats:
        """The detection capability within `horizon` observations."""
        return _checks.frozen(self.detection_capability(self.horizon))

    @property
    def best(self) -> Chart:
        """The chart with the least relative mean index."""
        return self.charts[int(self.rmi.argmin())]

    @property
    def _level_name(self) -> str:
        return "utilization" if isinstance(self.charts[0].baseline, MG1) else "mean"

    def _columns(self) -> dict[str, Any]:
        rows = len(self.shifts)
        return {
            "chart": list(self.names) * rows,
            "shift": np.repeat(self.shifts, len(self.names)),
            **{name: getattr(self, name).ravel() for name in ("mean", "std", "error", "gamma")},
            "method": [found.method for row in self.run_lengths for found in row],
            "arl0": np.tile(self.arl0, rows),
            "rmi": np.tile(self.rmi, rows),
        }

    def __repr__(self) -> str:
        def counted(value: float) -> str:
            return f"{value:.3g}" if not 100 <= value < 1e7 else f"{value:,.0f}"

        columns = [["chart", *self.names], ["arl0", *map(counted, self.arl0)]]
        for shift, means, gammas in zip(self.shifts, self.mean, self.gamma, strict=True):
            cells = (
                f"{counted(mean)} ({round(gamma, 2) + 0:.2f})"
                for mean, gamma in zip(means, gammas, strict=True)
            )
            columns.append([f"at {shift:.4g}", *cells])
        columns.append(["RMI", *(f"{index:.3f}" for index in self.rmi)])
        widths = [max(map(len, column)) for column in columns]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in zip(*columns, strict=True)
        ]
        title = f"Mean run length at each {self._level_name} (and γ within {self.horizon:,} observations)"
        return "\n".join([title, *lines])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws each chart's mean run length against the shift.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.run_length import comparison

        return comparison(self, ax)


def _named(charts: Any) -> dict[str, Chart]:
    """A mapping keeps its names. Other charts get their kind and the settings that tell them apart."""
    if not isinstance(charts, Chart | Iterable) or isinstance(charts, str):
        raise TypeError(f"charts must be a list of charts, or a mapping from names to charts; got {charts!r}")
    _checks.check_size("charts", charts, MAX_CELLS)
    listed = list(
        charts.values() if isinstance(charts, Mapping) else [charts] if isinstance(charts, Chart) else charts
    )
    if not listed:
        raise ValueError("charts must hold at least one chart")
    for chart in listed:
        if not isinstance(chart, Chart):
            raise TypeError(f"charts must hold charts, such as WLRT(0.7), got {chart!r}")

    def name(chart: Chart) -> str:
        kin = [other._design for other in listed if type(other) is type(chart)]
        shown = [
            f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in chart._design.items()
            if not isinstance(value, str | bool | None) or any(other[key] != value for other in kin)
        ]
        return type(chart).__name__ + (f"({', '.join(shown)})" if shown else "")

    named, seen = {}, Counter[str]()
    for label, chart in zip(
        map(str, charts) if isinstance(charts, Mapping) else map(name, listed), listed, strict=True
    ):
        seen[label] += 1
        named[label if seen[label] == 1 else f"{label} #{seen[label]}"] = chart
    return named


def _answer(question: Question) -> RunLength:
    try:
        return question.answer()
    except ValueError as error:
        raise ValueError(f"{question.chart!r} at {question.actual._model.level:.6g}: {error}") from None


def _is_geometric(question: Question) -> bool:
    """Whether a geometric run length may stand for the chart's healthy one."""
    known = question.chart._calibration
    if known is None:
        return False
    simulated = question.simulate or known.method not in ("exact", "grid")
    return known.arl0 > (_GEOMETRIC if simulated else 1e18)


def _arl0(chart: Chart, healthy: RunLength | None) -> float:
    if healthy is None or chart._calibration or healthy._question.change_at:
        return chart.arl0
    return healthy.mean


def _changes(row: Iterable[RunLength]) -> bool:
    return any(found._question.actual != found._question.chart.baseline for found in row)


def compare(
    charts: Iterable[Chart] | Mapping[str, Chart],
    shifts: Baseline | Iterable[Baseline],
    *,
    change_at: float = 0,
    horizon: int = 100,
    method: Literal["auto", "simulation"] = "auto",
    runs: int | None = None,
    rng: Seed = None,
    threads: int | None = None,
    executor: Executor | None = None,
    validate: bool = False,
) -> Comparison:
    """The run length of each chart at each shift, with the criteria of Qi, Li, Zi and Wang (2017).

    Args:
        charts: Charts that watch one level, by name if you like. The comparison is fair if they share an
            `arl0`.
        shifts: What the observations change to: utilizations or means, or models.
        change_at: The healthy observations before the change; `math.inf` gives the steady state.
        horizon: The N of the detection capability γ.
        method: "simulation" simulates even where a deterministic answer exists.
        runs: The number of simulated runs.
        rng: A seed, or anything else that `numpy.random.default_rng` takes.
        threads: The most threads that a simulation uses; by default, one for each core.
        executor: A `concurrent.futures.Executor` that takes one task for each chart and shift, with the same
            result.
        validate: Holds each mean against runs of its chart on data that NumPy draws.

    >>> from queuewatch import CUSUM, WLRT
    >>> table = compare([WLRT(0.5), CUSUM(0.5, shifted=0.7)], [0.63, 0.91])
    >>> table.mean[0].round()
    array([86., 99.])
    >>> table.rmi.round(2)
    array([0.  , 0.18])
    """
    named, horizon = _named(charts), _checks.whole("horizon", horizon, 1)
    validate, seed = _checks.flag("validate", validate), _checks.seed(rng)
    healthy = [Question.checked(c, None, change_at, method, runs, seed, threads) for c in named.values()]
    baseline = healthy[0].actual
    for other in (question.actual for question in healthy):
        baseline._model.check_same_kind("a chart", other._model)
        if not math.isclose(other._model.level, baseline._model.level):
            raise ValueError(f"the charts must watch one level, but got {baseline!r} and {other!r}")
    given = _listed(shifts, MAX_CELLS // len(named))
    rows = [[replace(q, actual=_actual(shift, q.actual)) for q in healthy] for shift in given]
    questions = [question for row in rows for question in row]
    if all(question.actual == question.chart.baseline for question in questions):
        raise ValueError(f"shifts must hold a change from the baseline's {baseline._model.level:.6g}")

    # A row at the baseline asks the healthy questions too, so each distinct question is answered once.
    distinct = list(dict.fromkeys([*questions, *(q for q in healthy if not _is_geometric(q))]))
    answers = dict(zip(distinct, gather(executor, _answer, distinct), strict=True))
    unchanged = tuple(answers.get(question) for question in healthy)
    arl0 = np.array(list(map(_arl0, named.values(), unchanged)))
    if arl0.max() > 1.25 * arl0.min():
        warnings.warn(
            f"the charts' arl0 range from {arl0.min():.4g} to {arl0.max():.4g}, which favours those "
            "that alarm falsely more often; make them with one arl0",
            stacklevel=2,
        )
    found = tuple(tuple(answers[question] for question in row) for row in rows)
    means = np.array([[cell.mean for cell in row] for row in found if _changes(row)])
    rmi = (means / means.min(axis=1, keepdims=True)).mean(axis=0) - 1
    if validate:
        _validation.run_length.require_rmi(rmi, means)
        gather(executor, _validation.run_length.require_plausible, [cell for row in found for cell in row])
    levels = np.array([row[0].actual._model.level for row in rows])
    return Comparison(tuple(named), tuple(named.values()), levels, found, arl0, rmi, horizon, unchanged)


def _listed(shifts: Any, most: int) -> list[Any]:
    if not isinstance(shifts, Iterable) or isinstance(shifts, str) or getattr(shifts, "ndim", 1) == 0:
        return [shifts]
    listed = [shift for shift, _ in zip(shifts, range(most + 1), strict=False)]
    if len(listed) > most:
        raise ValueError(f"a comparison may hold {MAX_CELLS:,} pairs of a chart and a shift")
    return listed


def _actual(shift: Any, baseline: Model) -> Model:
    """The model of a shift. The baseline's own level means no change, whatever its rounding."""
    model = as_model("shifts", shift, baseline)
    unchanged = model is not shift and math.isclose(model._model.level, baseline._model.level)
    return baseline if unchanged else model
