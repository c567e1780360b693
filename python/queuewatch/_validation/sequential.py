"""The sequential tests and complete sampling, held against the NumPy reference."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._charts.complete import CompleteSampling
from .._checks import Floats
from .._models import MM1, as_queue
from .._sequential import SPRT, AutoregressiveSPRT
from .._sequential.sprt import SequentialTest
from ..reference.complete import complete_sampling
from ..reference.sequential import exact_performance, wald_performance
from .compare import Check, deviation, require_close


def _performance(test: SequentialTest, point: Any) -> tuple[float, float]:
    if isinstance(test, SPRT):
        actual = as_queue("mean", point, test.baseline)
        return exact_performance(actual, test.baseline, test.shifted, test.alpha, test.beta)
    assert isinstance(test, AutoregressiveSPRT)
    return wald_performance(point, test.mean0, test.mean1, test.phi, test.sigma, test.alpha, test.beta)


def require_curve(test: SequentialTest, points: list[Any], column: int, found: Floats) -> None:
    name = ("operating_characteristic", "average_sample_number")[column]
    require_close(name, found, [_performance(test, point)[column] for point in points], rtol=1e-6, atol=1e-10)


def checks() -> Iterator[Check]:
    for test, levels in (
        (AutoregressiveSPRT(1, 2, phi=0.75), [0.5, 1, 1.49, 1.5, 2]),
        (SPRT(0.5, shifted=0.8), [0.5, 0.65, 0.8]),
    ):
        found = np.column_stack([test.operating_characteristic(levels), test.average_sample_number(levels)])
        name = f"{type(test).__name__}, OC and sample number: NumPy reference"
        yield Check(name, deviation(found, [_performance(test, level) for level in levels]), 1e-8)
    queue, times = MM1(2, 3), np.random.default_rng(1).exponential([0.5, 0.4], (2_000, 2)).T
    scan = CompleteSampling(queue, limit=0.1).update_many(*times, trace=True)
    assert scan.statistic is not None
    expected = complete_sampling(queue, times[0], times[1], limit=0.1)[1].max(axis=1)
    yield Check("CompleteSampling: NumPy reference", deviation(scan.statistic, expected, floor=1e-3), 1e-9)
