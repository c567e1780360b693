"""`queuewatch design`: which chart finds a change soonest, at a chosen false-alarm rate."""

import json
import math
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated, Any

import typer

from .. import _checks
from .._charts.base import DEFAULT_ARL0, Chart, Side
from .._charts.glr import GLR
from .._charts.lengths import BlockSum, Runs
from .._charts.likelihood import CUSUM, WLRT
from .._executors import gather
from .._models import MG1, as_queue
from .._models.service import Deterministic, Gamma
from .._run_length.compare import Comparison, compare

_SMOOTHINGS = (0.01, 0.025, 0.1)
_MOST_SHIFTS = 20

#: Simulations of this many runs have a standard error of about 2%, and keep the answer quick.
_RUNS = 2_048


def _baseline(utilization: float, cv: float) -> tuple[MG1, str]:
    """The healthy queue, and how to write it in Python."""
    queue = as_queue("--utilization", utilization)
    if not (cv == 0 or 1e-3 <= cv <= 30):
        raise ValueError(f"--service-cv must be 0, or lie between 0.001 and 30; got {cv!r}")
    if cv == 1:
        return queue, repr(utilization)
    service = Gamma(cv**-2, cv**2) if cv else Deterministic(1.0)
    return MG1(utilization, service), f"qw.MG1({utilization!r}, qw.{service!r})"


def _candidates(
    queue: MG1, shifted: list[float], arl0: float, *, is_quick: bool
) -> list[Callable[[], Chart]]:
    """How to make each chart. A quick GLR limit ranks that chart well, but is not the one users get."""
    rises = {level > queue.utilization for level in shifted}
    side: Side = "both" if len(rises) == 2 else "upper" if True in rises else "lower"
    designs = [[min(shifted), max(shifted)]] if side == "both" else [[level] for level in shifted]
    makers: list[Callable[[], Chart]] = [partial(CUSUM, queue, design, arl0=arl0) for design in designs]
    makers += [partial(WLRT, queue, smoothing=weight, side=side, arl0=arl0) for weight in _SMOOTHINGS]
    quick = partial(GLR._from_few_runs, queue, side, arl0, _RUNS)
    makers.append(quick if is_quick else partial(GLR, queue, side=side, arl0=arl0))
    # Charts on the lengths themselves see only rises. In a heavy queue they are slow to solve and to alarm.
    if side == "upper" and queue.utilization < 0.9 and queue.mean_queue_length < 5:
        makers += [partial(make, queue, 5, arl0=arl0) for make in (BlockSum, Runs)]
    return makers


def _compare(
    makers: list[Callable[[], Chart]], shifts: list[float], change_at: float, horizon: int
) -> Comparison:
    with warnings.catch_warnings(), ThreadPoolExecutor(os.cpu_count()) as pool:
        # A chart with whole limits can miss arl0 widely, but only on the safe side, and the table shows it.
        warnings.filterwarnings("ignore", "the charts' arl0")
        charts = gather(pool, lambda make: make(), makers)
        table = compare(
            charts, shifts, change_at=change_at, horizon=horizon, runs=_RUNS, rng=0, executor=pool
        )
        # A distribution is solved when first read, and γ would read them one by one.
        cells = [cell for row in (table._healthy, *table.run_lengths) for cell in row if cell]
        gather(pool, lambda cell: cell.cdf(horizon), cells)
    return table


def _shifts(utilization: float, shifted: list[float]) -> list[float]:
    """A lone shift gets one of half its size and one of twice, since a guess at it is seldom right."""
    if len(shifted) > 1:
        return shifted
    ratio = shifted[0] / utilization
    others = [
        utilization * ratio**power if ratio < 1 else utilization * (1 + (ratio - 1) * power)
        for power in (0.5, 2)
    ]
    return sorted({shifted[0], *(float(f"{level:.6g}") for level in others if 1e-9 <= level <= 1e4)})


def _call(chart: Chart, baseline: str, arl0: float) -> str:
    settings = "".join(f"{name}={value!r}, " for name, value in chart._design.items() if value is not False)
    return f"qw.{type(chart).__name__}({baseline}, {settings}arl0={arl0:_.12g})"


def _describe(table: Comparison, column: int, baseline: str, arl0: float) -> dict[str, Any]:
    chart = table.charts[column]
    return {
        "name": table.names[column],
        "chart": type(chart).__name__,
        "settings": {**chart._design, "limit": chart.limit},
        "python": _call(chart, baseline, arl0),
        "arl0": float(table.arl0[column]),
        "calibration": chart.calibration.method,
        "rmi": float(table.rmi[column]),
        **{name: getattr(table, name)[:, column].tolist() for name in ("mean", "std", "error", "gamma")},
    }


def command(
    utilization: Annotated[float, typer.Option(help="The healthy utilization.", show_default=False)],
    shifted: Annotated[
        list[float],
        typer.Option(help="The utilization to detect; repeat it for several.", show_default=False),
    ],
    arl0: Annotated[float, typer.Option(help="The mean departures per false alarm.")] = DEFAULT_ARL0,
    service_cv: Annotated[
        float, typer.Option(help="The service time's standard deviation over its mean; 1 is M/M/1.")
    ] = 1.0,
    change_at: Annotated[
        float, typer.Option(help="The departures before the change; inf for a chart that has run for long.")
    ] = 0,
    horizon: Annotated[int, typer.Option(help="The departures within which γ counts an alarm.")] = 100,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Compare the charts at one false-alarm rate, and recommend one for a change in utilization."""
    queue, baseline = _baseline(utilization, service_cv)
    shifted = sorted(set(shifted))
    _checks.whole("the number of --shifted values", len(shifted), 1, _MOST_SHIFTS)
    for is_quick in (True, False):
        makers = _candidates(queue, shifted, arl0, is_quick=is_quick)
        table = _compare(makers, _shifts(utilization, shifted), change_at, horizon)
        means = table.mean[[int(abs(table.shifts - level).argmin()) for level in shifted]]
        charts, quickest = table.charts, int((means / means.min(axis=1, keepdims=True)).mean(axis=0).argmin())
        if not isinstance(charts[quickest], GLR) or charts[quickest].calibration.method != "simulation":
            break
    describe = partial(_describe, table, baseline=baseline, arl0=arl0)
    recommended, overall = describe(quickest), describe(int(table.rmi.argmin()))
    if as_json:
        document = {
            "utilization": utilization,
            "shifted": shifted,
            "arl0": arl0,
            "change_at": change_at if math.isfinite(change_at) else None,
            "horizon": horizon,
            "shifts": table.shifts.tolist(),
            "charts": [describe(column) for column in range(len(charts))],
            "recommended": recommended,
        }
        print(json.dumps(document, indent=2))
        return
    when = {0: "at the start", math.inf: "long after the start"}.get(
        change_at, f"after {change_at:,.0f} departures"
    )
    delays = ", ".join(
        f"{level:g} in {mean:,.1f}" for level, mean in zip(shifted, means[:, quickest], strict=True)
    )
    print(f"Healthy utilization {utilization:g}; the change comes {when}.\n\n{table}\n")
    print("γ is the chance of an alarm that soon, less that of a false one.")
    print("RMI is how far a chart lags the quickest, on average over the columns.\n")
    print(f"Recommended: {recommended['python']}")
    print(f"  Its limit is {charts[quickest].limit:.6g}. It finds {delays} departures on average.")
    if overall != recommended:
        print(f"If the size of the change is uncertain: {overall['python']}")
