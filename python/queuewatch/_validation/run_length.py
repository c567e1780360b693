"""Run lengths, held against plain runs of the chart and against Qi et al. (2017)."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator

import numpy as np

from .._charts.complete import CompleteSampling
from .._charts.likelihood import WLRT
from .._checks import Floats
from .._models import MG1, Model, as_queue
from .._models.simulate import simulate
from .._run_length import Question, RunLength, run_length
from ..reference.run_length import draw, relative_mean_index
from .compare import Check, deviation, require_close

#: The observations that one validation draws, roughly.
_BUDGET = 5_000_000
_FEWEST_RUNS, _MOST_RUNS = 100, 4_000


def _plain_runs(question: Question, lead_in: int, runs: int, stride: int) -> Floats:
    """The lengths of those of `runs` copies of the chart that come through `lead_in` observations."""
    rng = np.random.default_rng(0)
    fresh = copy.copy(question.chart)
    fresh.reset()
    start = fresh._initial_length
    if start is None and isinstance(fresh.baseline, MG1) and not isinstance(fresh, CompleteSampling):
        fresh.update(0)
    charts, previous = [copy.copy(fresh) for _ in range(runs)], np.full(runs, float(start or 0))

    def advance(model: Model, steps: int) -> Floats:
        """Feeds each chart, drops those that alarm, and returns how many observations these took."""
        nonlocal charts, previous
        if isinstance(fresh, CompleteSampling):
            log = simulate(as_queue("actual", model), len(charts) * steps, rng=rng)
            columns = [np.diff(log.arrival, prepend=0.0), log.departure - log.start]
        else:
            columns = [draw(model, previous, steps, rng)]
        rows = [column.reshape(-1, steps) for column in columns]
        firsts = np.array(
            [c.update_many(*row).alarms.min(initial=steps) for c, *row in zip(charts, *rows, strict=True)]
        )
        charts = [chart for chart, first in zip(charts, firsts, strict=True) if first == steps]
        previous = rows[0][firsts == steps, -1]
        return np.asarray(firsts[firsts < steps] + 1, dtype=float)

    if lead_in:
        advance(fresh.baseline, lead_in)
    lengths: list[float] = []
    for done in range(0, 100 * stride, stride):
        if charts:
            lengths.extend(done + advance(question.actual, stride))
    return np.array(lengths)


def require_plausible(found: RunLength) -> None:
    """Raises ValidationError if the mean lies more than five standard errors from that of plain runs."""
    question = found._question
    lead_in = question.change_at
    if lead_in > 5_000:
        # This stands for the steady state, and still leaves one run in seven.
        lead_in = min(max(4 * found.mean, 840), 2 * question.chart.arl0)
    runs = min(int(_BUDGET / (found.mean + lead_in)), _MOST_RUNS)
    lengths: Floats = np.zeros(0)
    if runs >= _FEWEST_RUNS:
        lengths = _plain_runs(question, int(lead_in), runs, math.ceil(found.mean))
    if len(lengths) < _FEWEST_RUNS:
        raise ValueError(
            f"validate=True needs {_FEWEST_RUNS} plain runs, and {_BUDGET:,} observations give too few: "
            "the runs are too long, or too few of them reach the change"
        )
    slack = 5 * math.hypot(max(found.std, float(np.std(lengths))) / math.sqrt(len(lengths)), found.error)
    require_close("mean", found.mean, np.mean(lengths), atol=slack, rtol=2 / len(lengths))


def require_rmi(found: Floats, means: Floats) -> None:
    require_close("rmi", found, relative_mean_index(means), rtol=1e-9, atol=1e-12)


def checks() -> Iterator[Check]:
    chart = WLRT(0.5, limit=0.04126)
    means = [run_length(chart, level, method="simulation", rng=1).mean for level in (0.5, 0.63, 1.7)]
    yield Check("Simulated run lengths: Qi et al., Table 2", deviation(means, [370, 85.4, 8.62]), 0.015)
    late = run_length(WLRT(2 / 3, limit=0.0409), 0.9, change_at=100, method="simulation", runs=20_000, rng=1)
    yield Check("Simulated delay: Qi et al., Table 4", deviation(late.mean, 60.6), 0.03)
