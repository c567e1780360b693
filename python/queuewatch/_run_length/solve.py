"""How long a chart runs before it alarms."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .. import _checks, _validation
from .._charts.base import Chart
from .._checks import Seed
from .._core import run_length as _native
from .._executors import gather
from .._models import Baseline, Model, as_model
from .distribution import Distribution

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.axes import Axes
    from numpy.typing import NDArray


#: The most tasks that one simulation hands to an executor.
_MOST_SHARES = 64


@dataclass(frozen=True)
class Question:
    """The checked arguments of `run_length`. They determine the answer, on any machine."""

    chart: Chart
    actual: Model
    change_at: float
    simulate: bool
    runs: int | None
    seed: int
    threads: int | None

    @classmethod
    def checked(
        cls, chart: Any, actual: Any, change_at: Any, method: Any, runs: Any, rng: Seed, threads: Any
    ) -> Question:
        if not isinstance(chart, Chart):
            raise TypeError(f"chart must be a chart, such as WLRT(0.7), got {chart!r}")
        return cls(
            chart,
            chart.baseline if actual is None else as_model("actual", actual, chart.baseline),
            _checks.number("change_at", change_at),
            _checks.choice("method", method, ("auto", "simulation")) == "simulation",
            _checks.optional_whole("runs", runs, 2, _native.MAX_RUNS),
            _checks.seed(rng),
            _checks.optional_whole("threads", threads, 1),
        )

    def solve(self) -> _native.RunLength:
        simulation = (self.simulate, self.runs, self.seed, self.threads)
        return self.chart._run_length(self.actual, self.change_at, simulation)

    def answer(self, solved: _native.RunLength | None = None) -> RunLength:
        solved = solved or self.solve()
        mean, std, error, method = solved.summary()
        runs = None
        if method == "simulation":
            # The standard error gives away the number of runs, unless they were all equally long.
            runs = self.runs or (round((std / error) ** 2) if error else None)
        found = RunLength(mean, std, error, method, runs, self)
        vars(found)["_solved"] = solved
        return found

    def share(self, start: int, end: int) -> Question:
        """The runs from `start`, a multiple of `SHARE`, to `end`."""
        return replace(self, runs=end - start, seed=_native.seed_after(self.seed, start))


@dataclass(frozen=True, eq=False)
class RunLength(Distribution):
    """The number of observations up to and including an alarm.

    `method` is "exact", "grid", "simulation" or "importance sampling". For "simulation", `error` is the
    standard error of so many `runs`. Otherwise `mean` lies within `error` of the truth in at least 95%
    of cases, and `error` is infinite where nothing bounds it.
    """

    mean: float
    std: float
    error: float
    method: str
    runs: int | None
    _question: Question = field(repr=False)

    @cached_property
    def _solved(self) -> _native.RunLength:  # type: ignore[override]
        """After a pickle, the distribution comes back from the simulated lengths, or is solved again."""
        lengths = vars(self).get("_lengths")
        return self._question.solve() if lengths is None else _native.pool(lengths)

    @cached_property
    def _lengths(self) -> NDArray[np.uint32] | None:
        return None if self.runs is None else self._solved.lengths(self.runs)

    def __getstate__(self) -> dict[str, Any]:
        return {**{k: v for k, v in vars(self).items() if k != "_solved"}, "_lengths": self._lengths}

    def __repr__(self) -> str:
        runs = "" if self.runs is None else f", runs={self.runs}"
        error = f"{self.error:.2g}" if np.isfinite(self.error) else "unknown"
        return (
            f"RunLength(mean={self.mean:.6g}, std={self.std:.6g}, error={error}, "
            f"method={self.method!r}{runs})"
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the distribution beside the geometric one of the same mean.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.run_length import distribution

        return distribution(self, ax)


def _shared_out(question: Question, executor: Executor) -> RunLength:
    runs, share = question.runs or 0, _native.SHARE
    if runs < 2 * share:
        return gather(executor, Question.answer, [question])[0]
    # A small first share shows whether the answer takes a simulation at all.
    parts = gather(executor, Question.answer, [question.share(0, share)])
    if parts[0].method != "simulation":
        return parts[0]
    starts = range(share, runs - share + 1, share * -(-runs // (share * _MOST_SHARES)))
    parts += gather(executor, Question.answer, map(question.share, starts, [*starts[1:], runs]))
    return question.answer(_native.pool(np.concatenate([np.asarray(part._lengths) for part in parts])))


def run_length(
    chart: Chart,
    actual: Baseline | None = None,
    *,
    change_at: float = 0,
    method: Literal["auto", "simulation"] = "auto",
    runs: int | None = None,
    rng: Seed = None,
    threads: int | None = None,
    executor: Executor | None = None,
    validate: bool = False,
) -> RunLength:
    """The run length of a freshly started chart. The chart itself is not touched.

    Observations follow the chart's baseline for `change_at` observations and `actual` from then on. Runs
    that end before the change are left out, and the count starts at the change; `change_at=math.inf` gives
    the steady state. `actual` is any model of the same kind of observations, or a number: the baseline at
    that utilization or mean. Without it, the run ends in a false alarm. A queue starts at the chart's
    `initial_length`, or else empty.

    The answer is deterministic wherever the chart's state allows. Otherwise, or with
    `method="simulation"`, it comes from `runs` simulated runs (by default about a second's worth), which
    `rng` seeds. Neither `threads` nor an `executor`, which shares out the given `runs`, changes the result.
    `validate=True` holds the mean against runs of the chart on data that NumPy draws.

    Args:
        chart: Any chart.
        actual: What the observations follow after the change; by default, the baseline.
        change_at: The healthy observations before the change; `math.inf` gives the steady state.
        method: "simulation" simulates even where a deterministic answer exists.
        runs: The number of simulated runs.
        rng: A seed, or anything else that `numpy.random.default_rng` takes.
        threads: The most threads that a simulation uses; by default, one for each core.
        executor: A `concurrent.futures.Executor` that shares out the given `runs`.
        validate: Holds the mean against runs of the chart on data that NumPy draws.

    >>> from queuewatch import WLRT
    >>> round(run_length(WLRT(0.7, arl0=370), actual=0.91).mean)
    67
    """
    question = Question.checked(chart, actual, change_at, method, runs, rng, threads)
    validate = _checks.flag("validate", validate)
    found = question.answer() if executor is None else _shared_out(question, executor)
    if validate:
        _validation.run_length.require_plausible(found)
    return found
