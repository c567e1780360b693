"""The hot paths at ten times the size at which they meet their peers."""

from collections.abc import Iterator

import numpy as np
from growth import growth
from harness import Row

import queuewatch as qw


def rows() -> Iterator[Row]:
    lengths = qw.simulate(0.7, 100_000_000, rng=1).queue_length
    yield growth("WLRT `update_many`", "qw.WLRT(0.7, limit=0.3).update_many(x)", lengths)
    yield growth("CUSUM `update_many`", "qw.CUSUM(0.7, 0.9, limit=9).update_many(x)", lengths)
    lengths = lengths[:10_000_000]
    yield growth("GLR `update_many`", "qw.GLR(0.7, limit=25).update_many(x)", lengths)
    yield growth("`simulate`", "qw.simulate(0.7, len(x), rng=1)", lengths)
    ticks = "[fleet.update(x).size for fleet in [qw.Fleet([qw.WLRT(0.7)] * len(x))] for _ in range(100)]"
    yield growth("A new `Fleet` and 100 ticks", ticks, np.zeros(1_000_000, np.int64))
