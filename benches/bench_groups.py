"""A limit under group arrivals, beside the same chart's limit under single arrivals."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

from harness import Row, race

import queuewatch as qw

UTILIZATION, SERVICE, ARL0 = 0.82, qw.Erlang(5, 0.2), 10_000
SINGLE = qw.MG1(UTILIZATION, SERVICE)
GROUPS = qw.MG1(UTILIZATION / 1.09, SERVICE, {1: 0.99, 10: 0.01})

CHARTS = {
    **{f"WLRT, {side}": partial(qw.WLRT, side=side) for side in ("upper", "lower", "both")},
    "WLRT, lower, smoothing 0.01": partial(qw.WLRT, side="lower", smoothing=0.01),
    **{f"CUSUM for {level}": partial(qw.CUSUM, shifted=level) for level in (0.15, 0.6, 0.95, 1.3, 2.5)},
    **{
        f"CUSUM for {level}, both": partial(qw.CUSUM, shifted=level, side="both")
        for level in (0.95, 1.3, 2.5)
    },
}

# Each call asks for a slightly different arl0, so that none is answered from memory.
_nudges = itertools.count()


def calibrate(make: Callable[..., qw.Chart], queue: qw.MG1) -> None:
    assert make(queue, arl0=ARL0 + 1e-9 * next(_nudges)).calibration.method in ("grid", "exact")


def rows() -> Iterator[Row]:
    for name, make in CHARTS.items():
        times = race(partial(calibrate, make, GROUPS), partial(calibrate, make, SINGLE), rounds=2)
        yield Row(f"A limit with 1% of arrivals in tens: {name}", "queuewatch, single arrivals", *times)
