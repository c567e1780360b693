"""Chart updates: one at a time, in batches, and across a fleet."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import peers
from harness import Row, race
from peers import Array
from river import drift, stats

import queuewatch as qw


def single_updates() -> Iterator[Row]:
    lengths = qw.simulate(0.7, 300_000, rng=1).queue_length.astype(float).tolist()
    expected = qw.WLRT(0.7, arl0=1e6)
    expected.update_many(lengths)

    def loop(make: Callable[[], object]) -> Callable[[], object]:
        def run() -> object:
            detector = make()
            update = detector.update  # type: ignore[attr-defined]
            for length in lengths:
                update(length)
            return detector

        return run

    ours = loop(lambda: qw.WLRT(0.7, arl0=1e6))
    assert repr(ours().statistic) == repr(expected.statistic)  # type: ignore[attr-defined]
    times = race(ours, loop(drift.PageHinkley), loop(stats.EWMean))
    work = "`update` from a Python loop"
    yield Row(work, "river `PageHinkley.update`", times[0], times[1], items=len(lengths))
    yield Row(work, "river `EWMean.update`", times[0], times[2], items=len(lengths))


def contestants(kind: str, arl0: float, parts: list[Array]) -> list[Callable[[], list[Array]]]:
    """Ours and numba's, each of which scans the parts in turn and returns their alarms."""
    if kind == "WLRT":
        chart: qw.Chart = qw.WLRT(0.7, arl0=arl0, initial_length=0)
        scan, start, (a, b, c) = peers.wlrt_scan, 0.7, (0.025, 0.7, peers.upper_root(0.7, chart.limit))
    else:
        chart = qw.CUSUM(0.7, shifted=0.9, arl0=arl0, initial_length=0)
        offset = math.log(1.9 / 1.7)
        scan, start, (a, b, c) = peers.cusum_scan, 0.0, (math.log(0.9 / 0.7) - offset, offset, chart.limit)
    buffer = np.empty(len(parts[0]), np.int64)

    def ours() -> list[Array]:
        chart.reset()
        return [chart.update_many(part).alarms for part in parts]

    def theirs() -> list[Array]:
        state = np.array([start, 0])
        return [scan(part, state, a, b, c, buffer) for part in parts]

    assert all(map(np.array_equal, ours(), theirs()))
    return [ours, theirs]


def batches() -> Iterator[Row]:
    lengths = qw.simulate(0.7, 10_000_000, rng=2).queue_length.copy()
    n, peer = len(lengths), "numba loop"
    for kind in ("WLRT", "CUSUM"):
        work = f"{kind} `update_many`, 1e7 lengths"
        ours, theirs, total = race(*contestants(kind, 1e6, [lengths]), lengths.sum)
        yield Row(f"{work}, arl0 = 1e6", peer, ours, theirs, items=n)
        yield Row(f"{work}, arl0 = 1e6", "`numpy.sum`", ours, total, items=n)
        ours, theirs = race(*contestants(kind, 370, [lengths]))
        yield Row(f"{work}, arl0 = 370", peer, ours, theirs, items=n)
        ours, theirs = race(*contestants(kind, 1e6, np.split(lengths[:1_000_000], 10_000)))
        yield Row(f"{kind} `update_many`, a call on 100 lengths", peer, ours, theirs, items=10_000)

    def traced(_: int) -> None:
        qw.WLRT(0.7).update_many(lengths[:3_000_000], trace=True)

    with ThreadPoolExecutor(2) as pool:
        two, one = race(lambda: list(pool.map(traced, range(2))), lambda: list(map(traced, range(2))))
    yield Row("Two traced charts on two Python threads", "the same on one thread", two, one)


def fleet() -> Iterator[Row]:
    queues, ticks, smoothing = 100_000, 40, 0.025
    levels = np.linspace(0.3, 0.9, 100)
    designs = [qw.WLRT(level, arl0=10_000, initial_length=0) for level in levels]
    chosen = np.random.default_rng(3).integers(len(levels), size=queues)
    starts = levels[chosen]
    uppers = np.array(
        [peers.upper_root(level, chart.limit) for level, chart in zip(levels, designs, strict=True)]
    )[chosen]
    rng, rows = np.random.default_rng(4), [np.zeros(queues, np.int64)]
    for _ in range(ticks):
        rows.append(np.maximum(rows[-1] - 1, 0) + rng.geometric(1 / (1 + starts)) - 1)
    # The queues drain at the end, so that the rounds can follow one another.
    for tick, row in enumerate(rows):
        np.minimum(row, ticks - tick, out=row)

    ours, buffer = qw.Fleet([designs[number] for number in chosen]), np.empty(queues, np.int64)
    first, second = ((np.zeros(queues, np.int64), starts.copy(), smoothing, starts, uppers) for _ in range(2))
    runs: list[Callable[[], list[Array]]] = [
        lambda: [ours.update(row) for row in rows],
        lambda: [peers.fleet_tick_numpy(row, *first) for row in rows],
        lambda: [peers.fleet_tick(row, *second, buffer) for row in rows],
    ]
    found = [np.concatenate(run()) for run in runs]
    assert found[0].size
    assert all(np.array_equal(found[0], other) for other in found[1:])
    times, work = race(*runs), "`Fleet.update`, a tick of 100,000 queues"
    yield Row(work, "NumPy", times[0], times[1], items=len(rows))
    yield Row(work, "numba loop", times[0], times[2], items=len(rows))


def rows() -> Iterator[Row]:
    yield from single_updates()
    yield from batches()
    yield from fleet()
