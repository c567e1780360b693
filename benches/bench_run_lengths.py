"""Run lengths against the simulation of Qi et al. (2017), written in numba."""

import math
import time
from collections.abc import Iterator

import numba
import numpy as np
from harness import Row, race

import queuewatch as qw

RUNS = 100_000
BASELINE = 0.5

# Table 2: each design value or smoothing with its limit, and the utilizations.
CUSUMS = {0.6: 1.38597, 0.7: 2.09029, 0.85: 2.66849, 0.99: 2.99109}
WLRTS = {0.025: 0.04126, 0.05: 0.11898, 0.1: 0.31181, 0.2: 0.78665}
LEVELS = (0.5, 0.51, 0.55, 0.58, 0.63, 0.71, 0.91, 1.7, 3.0, 10.0, 30.0)


@numba.njit(fastmath=True)
def _lengths(
    level: float, keep: float, gain: float, drift: float, start: float, bound: float, runs: int
) -> np.ndarray:
    """Runs of `s = max(0, keep * s + gain * arrivals - drift)` up to `bound`, which covers both charts.

    It takes no logarithm: the arrivals come from a table of their law, by an inline xorshift generator.
    """
    tails = (level / (1 + level)) ** np.arange(1, 1500) * 2.0**53
    guide = np.searchsorted(-tails, -np.arange(1, 1025) * 2.0**43, side="right")
    lengths, word = np.empty(runs), np.uint64(88172645463325252)
    for run in range(runs):
        s, n = start, 0
        while s <= bound:
            word ^= word << np.uint64(13)
            word ^= word >> np.uint64(7)
            word ^= word << np.uint64(17)
            uniform = np.int64(word >> np.uint64(11))
            arrivals = guide[uniform >> 43]
            while uniform < tails[arrivals]:
                arrivals += 1
            s = max(0.0, keep * s + (gain * arrivals - drift))
            n += 1
        lengths[run] = n
    return lengths


def _cusum(shifted: float, level: float, runs: int = RUNS) -> np.ndarray:
    drift = math.log((1 + shifted) / (1 + BASELINE))
    return _lengths(level, 1.0, math.log(shifted / BASELINE) - drift, drift, 0.0, CUSUMS[shifted], runs)


def _wlrt(smoothing: float, level: float, runs: int = RUNS) -> np.ndarray:
    low, high = BASELINE, 10.0
    for _ in range(60):
        mean = (low + high) / 2
        statistic = 2 * (
            mean * math.log(mean / BASELINE) - (1 + mean) * math.log((1 + mean) / (1 + BASELINE))
        )
        low, high = (low, mean) if statistic > WLRTS[smoothing] else (mean, high)
    return _lengths(level, 1 - smoothing, smoothing, 0.0, BASELINE, low, runs)


def _monte_carlo() -> Iterator[Row]:
    chart = qw.WLRT(BASELINE, limit=WLRTS[0.025])

    def ours(threads: int) -> qw.RunLength:
        return qw.run_length(chart, method="simulation", runs=RUNS, rng=1, threads=threads)

    found = ours(1)
    assert found.mean == ours(2).mean
    assert abs(found.mean - _wlrt(0.025, BASELINE).mean()) < 6 * found.error
    one, two, theirs = race(lambda: ours(1), lambda: ours(2), lambda: _wlrt(0.025, BASELINE))
    steps = round(found.mean * RUNS)
    yield Row("Monte Carlo run lengths, a step on one thread", "numba", one, theirs, items=steps)
    yield Row("The same on two threads", "one thread", two, one, items=steps)


def _table() -> Row:
    charts: list[qw.Chart] = [qw.CUSUM(BASELINE, shifted, limit=limit) for shifted, limit in CUSUMS.items()]
    charts += [qw.WLRT(BASELINE, smoothing=smoothing, limit=limit) for smoothing, limit in WLRTS.items()]
    designs = [(_cusum, shifted) for shifted in CUSUMS] + [(_wlrt, smoothing) for smoothing in WLRTS]
    _cusum(0.6, BASELINE, 1)
    start = time.perf_counter()
    samples = (simulate(design, level) for level in LEVELS for simulate, design in designs)
    means, stds = np.transpose([(sample.mean(), sample.std()) for sample in samples])
    theirs = time.perf_counter() - start
    table = qw.compare(charts, LEVELS)
    np.testing.assert_allclose(table.mean.ravel(), means, rtol=0.015)
    np.testing.assert_allclose(table.std.ravel(), stds, rtol=0.025)
    ours = race(lambda: qw.compare(charts, LEVELS), rounds=3)[0]
    return Row("All of Qi et al.'s Table 2", "their 100,000 runs a cell, in numba", ours, theirs)


def rows() -> Iterator[Row]:
    yield from _monte_carlo()
    yield _table()
