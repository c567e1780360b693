"""Which chart finds a change soonest."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from . import _checks
from ._charts.base import Chart
from ._checks import Floats, Seed
from ._models import MG1, Baseline, Model, as_model
from ._run_length import Question, RunLength, gather
from ._table import Tabular
from ._validation.compare import require_close

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.axes import Axes

__all__ = ["Comparison", "compare"]

#: The most pairs of a chart and a shift in one comparison.
MAX_CELLS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    """Run lengths, with a row for each shift and a column for each chart.

    `rmi` is each chart's relative mean index: how far its mean lies above the least of the row, on average
    over the rows that are changes. `gamma` is the detection capability: the chance of an alarm within
    `horizon` observations of the change, less that of a false alarm in as many.
    """

    names: tuple[str, ...]
    charts: tuple[Chart, ...]
    shifts: Floats
    run_lengths: tuple[tuple[RunLength, ...], ...]
    arl0: Floats
    rmi: Floats
    gamma: Floats
    horizon: int

    def __post_init__(self) -> None:
        for column in (self.shifts, self.arl0, self.rmi, self.gamma):
            _checks.frozen(column)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(vars(self).values())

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
        """Draws each chart's mean run length against the shift."""
        from ._plot.run_length import comparison

        return comparison(self, ax)


def _named(charts: Any) -> dict[str, Chart]:
    """A mapping keeps its names. Other charts are named by their kind and the settings that tell them apart."""
    if not isinstance(charts, Chart | Iterable) or isinstance(charts, str):
        raise TypeError(f"charts must be a list of charts, or a mapping from names to charts; got {charts!r}")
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


def _measure(task: tuple[Question, int, bool]) -> tuple[RunLength, float]:
    """A run length, and its chance of an alarm within the horizon."""
    question, horizon, validate = task
    try:
        found = question.answer()
    except ValueError as error:
        raise ValueError(f"{question.chart!r} at {question.actual._model.level:.6g}: {error}") from None
    if validate:
        from ._validation.run_length import require_plausible

        require_plausible(found)
    return found, found.cdf(horizon)


def _false_alarms(task: tuple[Question, int, bool]) -> tuple[float, float]:
    """A chart's arl0, and its chance of a false alarm within the horizon."""
    question, horizon, _ = task
    known = question.chart._calibration
    if known and (known.arl0 > 1e18 or (known.method not in ("exact", "grid") and known.arl0 > 50 * horizon)):
        # So small a chance is all but geometric, and another long simulation would tell it no better.
        return known.arl0, -math.expm1(-horizon / known.arl0)
    found, chance = _measure((question, horizon, False))
    return (known.arl0 if known else question.chart.arl0 if question.change_at else found.mean), chance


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

    The charts watch one level, and the comparison is fair if they share an `arl0`. A shift is a utilization
    or mean, or a model. `horizon` is the N of the detection capability γ. An `executor` takes one task for each
    chart and shift, with the same result; the other options are those of `run_length`.

    >>> from queuewatch import CUSUM, WLRT
    >>> compare([WLRT(0.5), CUSUM(0.5, shifted=0.7)], [0.63, 0.91])
    Mean run length at each utilization (and γ within 100 observations)
    chart                  arl0      at 0.63      at 0.91    RMI
    WLRT(smoothing=0.025)   370  85.3 (0.46)  25.5 (0.76)  0.000
    CUSUM(shifted=0.7)      370  98.3 (0.43)  30.3 (0.78)  0.170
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
    changed = [any(question.actual != question.chart.baseline for question in row) for row in rows]
    if not any(changed):
        raise ValueError(f"shifts must hold a change from the baseline's {baseline._model.level:.6g}")

    cells = gather(executor, _measure, [(question, horizon, validate) for row in rows for question in row])
    arl0, false = np.transpose(gather(executor, _false_alarms, [(q, horizon, False) for q in healthy]))
    if arl0.max() > 1.25 * arl0.min():
        warnings.warn(
            f"the charts' arl0 range from {arl0.min():.4g} to {arl0.max():.4g}, which favours those that alarm "
            "falsely more often; make them with one arl0",
            stacklevel=2,
        )
    width = len(named)
    found = tuple(tuple(cell[0] for cell in cells[row : row + width]) for row in range(0, len(cells), width))
    means = np.array([[cell.mean for cell in row] for row in found])[changed]
    rmi = (means / means.min(axis=1, keepdims=True)).mean(axis=0) - 1
    if validate:
        from .reference.run_length import relative_mean_index

        require_close("rmi", rmi, relative_mean_index(means), rtol=1e-9, atol=1e-12)
    gamma = np.where(np.c_[changed], np.reshape([cell[1] for cell in cells], (-1, width)) - false, 0.0)
    levels = np.array([row[0].actual._model.level for row in rows])
    return Comparison(tuple(named), tuple(named.values()), levels, found, arl0.copy(), rmi, gamma, horizon)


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
