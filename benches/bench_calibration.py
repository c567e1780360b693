"""A limit from the solver, beside the paper's bisection on simulated runs."""

import itertools
from collections.abc import Iterator

import numpy as np
import peers
from harness import Row, race

import queuewatch as qw


def bisection(runs: int) -> float:
    """Twelve halvings of 0 to 0.1 fix the limit to the paper's five decimals, or nearly."""
    rng, low, high = np.random.default_rng(1), 0.0, 0.1
    for _ in range(12):
        limit = (low + high) / 2
        arl = peers.simulated_arl(rng, runs, 0.5, 0.025, peers.upper_root(0.5, limit))
        low, high = (limit, high) if arl < 370 else (low, limit)
    return (low + high) / 2


def rows() -> Iterator[Row]:
    # Each call asks for a slightly different arl0, so that none is answered from memory.
    nudges, found = itertools.count(), []
    ours, theirs = race(
        lambda: qw.WLRT(0.5, arl0=370 + 1e-9 * next(nudges)),
        lambda: found.append(bisection(100_000)),
        rounds=2,
    )
    assert abs(found[-1] / qw.WLRT(0.5).limit - 1) < 0.01
    yield Row("A WLRT limit for arl0 = 370", "numba, bisection on 100,000 runs", ours, theirs)
