"""How long a chart runs before it alarms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from . import _checks
from ._charts.base import Chart
from ._checks import Floats, Seed
from ._core import run_length as _native
from ._models import Baseline, as_model

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class RunLength:
    """The number of observations up to and including an alarm.

    `method` is "exact", "grid" or "simulation". `error` is the solver's estimate of the error in `mean`,
    or the standard error of a simulation.
    """

    mean: float
    std: float
    error: float
    method: str
    _solved: _native.RunLength = field(repr=False)

    @overload
    def cdf(self, n: float) -> float: ...
    @overload
    def cdf(self, n: ArrayLike) -> Floats: ...
    def cdf(self, n: Any) -> Any:
        """The chance of an alarm within `n` observations."""
        return _elementwise(self._solved.cdf, "n", n)

    @overload
    def quantile(self, p: float) -> int: ...
    @overload
    def quantile(self, p: ArrayLike) -> Floats: ...
    def quantile(self, p: Any) -> Any:
        """The fewest observations within which the chance of an alarm reaches `p`."""
        found = _elementwise(self._solved.quantile, "p", p)
        return found if isinstance(found, np.ndarray) else int(found)


def _elementwise(function: Callable[[list[float]], list[float]], name: str, values: Any) -> float | Floats:
    if np.ndim(values) == 0:
        return function([_checks.number(name, values)])[0]
    return np.array(function(_checks.floats(name, values).tolist()))


def run_length(
    chart: Chart,
    actual: Baseline | None = None,
    *,
    change_at: float = 0,
    method: Literal["auto", "simulation"] = "auto",
    runs: int | None = None,
    rng: Seed = None,
    threads: int | None = None,
) -> RunLength:
    """The run length of a freshly started chart. The chart itself is not touched.

    Observations follow the chart's baseline for `change_at` observations and `actual` from then on. Runs
    that end before the change are left out, and the count starts at the change; `change_at=math.inf` gives
    the steady state. `actual` is any model of the same kind of observations, or a number: the baseline at
    that utilization or mean. Without it, the run ends in a false alarm. A queue starts at the chart's
    `initial_length`, or else empty.

    The answer is deterministic wherever the chart's state allows. Otherwise, or with
    `method="simulation"`, it comes from `runs` simulated runs, which `rng` seeds.
    """
    if not isinstance(chart, Chart):
        raise TypeError(f"chart must be a chart, such as WLRT(0.7), got {chart!r}")
    model = chart.baseline if actual is None else as_model("actual", actual, chart.baseline)
    simulation = (
        _checks.choice("method", method, ("auto", "simulation")) == "simulation",
        _checks.optional_whole("runs", runs, 2),
        _checks.seed(rng),
        _checks.optional_whole("threads", threads, 1),
    )
    solved = _native.run_length(
        chart, model._model, _checks.number("change_at", change_at), chart._initial_length or 0, simulation
    )
    return RunLength(*solved.summary(), solved)
