"""The sequential tests and complete sampling, held against the NumPy reference."""

from collections.abc import Iterator

import numpy as np

from .._charts.complete import CompleteSampling
from .._models import MM1
from .._sequential import SPRT, AutoregressiveSPRT
from ..reference.complete import complete_sampling
from .compare import Check, deviation


def checks() -> Iterator[Check]:
    for test, levels in (
        (AutoregressiveSPRT(1, 2, phi=0.75), [0.5, 1, 1.49, 1.5, 2]),
        (SPRT(0.5, shifted=0.8), [0.5, 0.65, 0.8]),
    ):
        found = np.column_stack([test.operating_characteristic(levels), test.average_sample_number(levels)])
        name = f"{type(test).__name__}, OC and sample number: NumPy reference"
        yield Check(name, deviation(found, [test._reference(level) for level in levels]), 1e-8)
    queue, times = MM1(2, 3), np.random.default_rng(1).exponential([0.5, 0.4], (2_000, 2)).T
    scan = CompleteSampling(queue, limit=0.1).update_many(*times, trace=True)
    assert scan.statistic is not None
    expected = complete_sampling(queue, times[0], times[1], limit=0.1)[1].max(axis=1)
    yield Check("CompleteSampling: NumPy reference", deviation(scan.statistic, expected, floor=1e-3), 1e-9)
