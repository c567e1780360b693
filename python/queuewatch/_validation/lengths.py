"""The charts on raw queue lengths against their reference and the paper."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._charts.lengths import BlockSum, Runs
from .._run_length import run_length
from .charts import reference_scan
from .compare import Check, deviation


def checks() -> Iterator[Check]:
    walk = np.cumsum(np.random.default_rng(1).geometric(1 / 1.9, 3000) - 2)
    lengths = (walk - np.minimum.accumulate(walk)).astype(float)
    for chart, printed in (
        (BlockSum(0.7, size=5, limit=40), [368, 114, 9.87]),
        (Runs(0.7, length=15, limit=4), [367, 116, 18.3]),
    ):
        name, scan = type(chart).__name__, chart.update_many(lengths, trace=True)
        alarms, statistic = reference_scan(chart, lengths)
        differs = max(deviation(scan.alarms, alarms), deviation(np.asarray(scan.statistic), statistic))
        yield Check(f"{name} against the reference", differs, 0.0)
        means = [run_length(chart, actual).mean for actual in (0.7, 0.86, 2.71)]
        yield Check(f"Qi et al. (2017), Table 3, {name}", deviation(means, printed), 0.015)
