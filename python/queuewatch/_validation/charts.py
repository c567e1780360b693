"""Charts and their solvers, held against the NumPy reference and against Qi et al. (2017)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._charts.base import Chart
from .._charts.complete import CompleteSampling
from .._charts.fleet import Fleet
from .._charts.glr import GLR
from .._charts.lengths import BlockSum, Runs
from .._charts.likelihood import CUSUM, WLRT
from .._models import MG1
from .._models.service import Erlang, Exponential, Mixture
from .._models.simulate import simulate
from .._quasi import ProfileMonitor
from .._run_length import run_length
from ..reference import charts as likelihood
from ..reference import quasi, queues, solvers
from ..reference.complete import complete_sampling
from ..reference.glr import glr
from ..reference.lengths import block_sum, runs
from .compare import Check, deviation, require_close

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def validate(chart: Chart, data: ArrayLike) -> Any:
    """Runs a fresh copy of `chart` over `data`, and then the NumPy reference. Returns the copy's traced scan.

    Raises ValidationError with the first difference, if there is one.

    Args:
        chart: Any chart. It is not touched.
        data: Observations, all valid. For `CompleteSampling`, the pair `(gaps, service_times)`.

    >>> validate(WLRT(0.7), [0, 1, 3, 9, 20]).alarms
    array([4])
    """
    if not isinstance(chart, Chart):
        raise TypeError(f"chart must be a chart, such as WLRT(0.7), got {chart!r}")
    settings = {**chart._settings(), "on_invalid": "raise"}
    traced, fast = chart._construct(settings), chart._construct(settings)
    if isinstance(chart, CompleteSampling):
        pair = _checks.any_array("data", data)
        if pair.ndim != 2 or len(pair) != 2:
            raise ValueError("data for CompleteSampling must be the pair (gaps, service_times)")
        columns = [_checks.numbers("data", column) for column in pair]
    else:
        columns = [_checks.numbers("data", data)]
    scan = traced.update_many(*columns, trace=True)
    alarms, statistic = reference_scan(chart, *[column.astype(float) for column in columns])
    assert scan.statistic is not None
    require_close("statistic", scan.statistic, statistic, rtol=1e-7, atol=1e-8)
    require_close("alarms", scan.alarms, alarms)
    # Without a trace the work takes the SIMD path.
    require_close("alarms", fast.update_many(*columns).alarms, alarms)
    return scan


def reference_scan(chart: Chart, *columns: _checks.Floats) -> tuple[_checks.Integers, _checks.Floats]:
    """The alarms and the statistic that the NumPy reference gives a fresh chart on valid observations."""
    baseline, values, start = chart.baseline, columns[0], chart._initial_length
    design = {"limit": chart.limit, **chart._design}
    match chart:
        case WLRT():
            return likelihood.wlrt(baseline, values, initial_length=start, **design)
        case CUSUM():
            return likelihood.cusum(baseline, values, initial_length=start, **design)
        case GLR():
            return glr(baseline, values, initial_length=start, **design)
        case BlockSum():
            return block_sum(values, chart.size, chart.limit, start)
        case Runs():
            return runs(values, chart.length, chart.limit, start)
        case ProfileMonitor():
            assert isinstance(baseline, MG1)
            curve = quasi.profile_curves(baseline, chart.level, [chart.coverage], chart.horizon)[0][0]
            return quasi.monitor(values, chart.level, curve, start)
        case CompleteSampling():
            assert isinstance(baseline, MG1)
            alarms, statistics = complete_sampling(baseline, *columns, **design)
            return alarms, statistics.max(axis=1)
    raise TypeError(f"{type(chart).__name__} has no NumPy reference")


def checks() -> Iterator[Check]:
    service = Mixture([(0.95, Erlang(5, 0.5, delay=0.2)), (0.05, Exponential(9))])
    line = MG1(0.2, service, {1: 0.9, 4: 0.1})
    found, expected = line.arrivals_per_service()[:60], queues.arrivals_per_service(line, 60)
    yield Check("Arrivals per service: reference", deviation(found, expected), 1e-10)
    yield Check(
        "Steady state: reference", deviation(line.steady_state(20), queues.steady_state(line, 20)), 1e-9
    )

    log = simulate(line, 20_000, rng=1)
    departure = queues.serve(log.arrival, log.departure - log.start)[1]
    yield Check("Simulated departures: reference", deviation(log.departure, departure), 1e-11)

    lengths = simulate(0.7, 20_000, rng=2).queue_length
    charts = [WLRT(0.7, side="both"), CUSUM(0.7, 0.9, side="both")]
    batch = Fleet(charts * 8).update_many(np.repeat(lengths[:, None], 16, axis=1))
    for queue, chart in enumerate(charts):
        name, (alarms, statistic) = type(chart).__name__, reference_scan(chart, lengths.astype(float))
        yield Check(f"{name} alarms: reference", deviation(chart.update_many(lengths).alarms, alarms), 0)
        yield Check(
            f"{name} alarms in a fleet: reference", deviation(batch.alarms[batch.queues == queue], alarms), 0
        )
        chart.reset()
        traced = np.asarray(chart.update_many(lengths, trace=True).statistic)
        yield Check(f"{name} statistic: reference", deviation(traced, statistic, floor=1e-3), 1e-9)

    solved = run_length(WLRT(0.7, smoothing=0.05, limit=0.15), 0.8).mean
    yield Check(
        "WLRT run length: reference",
        deviation(solved, solvers.wlrt(0.7, 0.8, smoothing=0.05, limit=0.15)),
        0.005,
    )
    solved = run_length(CUSUM(0.7, 0.9, limit=2.5), 0.8).mean
    yield Check(
        "CUSUM run length: reference",
        deviation(solved, solvers.cusum(0.7, 0.8, shifted=0.9, limit=2.5)),
        0.005,
    )

    table = {
        (0.025, 0.5, 0.04126): 370,
        (0.05, 0.9, 0.2806): 5000,
        (0.1, 0.3, 0.23917): 200,
        (0.2, 0.7, 1.05259): 1000,
    }
    means = [WLRT(level, smoothing=smoothing, limit=limit).arl0 for smoothing, level, limit in table]
    yield Check("WLRT limits: Qi et al., Table 1", deviation(means, list(table.values())), 0.015)
    means = [run_length(CUSUM(0.5, 0.7, limit=2.09029), level).mean for level in (0.5, 0.63, 1.7)]
    yield Check("CUSUM run lengths: Qi et al., Table 2", deviation(means, [369, 98.3, 10.4]), 0.015)
