"""Complete sampling: a weighted likelihood ratio for the gaps, and one for the service times."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats, Integers
from .._models import MG1

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def complete_sampling(
    baseline: MG1,
    gaps: ArrayLike,
    service_times: ArrayLike,
    *,
    limit: float,
    smoothing: float = 0.025,
    side: str = "both",
) -> tuple[Integers, Floats]:
    """The positions of the alarms, and a row for each customer with the statistics of gaps and service."""
    ratios = np.column_stack([gaps, service_times]) * [baseline.arrival_rate, 1 / baseline.service.mean]
    shapes = np.array([1, np.clip(baseline.service.cv, 1e-3, 100) ** -2])
    statistics, means = np.zeros_like(ratios), np.ones(2)
    for position, ratio in enumerate(ratios):
        means = (1 - smoothing) * means + smoothing * ratio
        heavier = np.array([means[0] < 1, means[1] > 1])
        watched = {"upper": heavier, "lower": ~heavier, "both": np.ones(2, bool)}[side]
        statistics[position] = np.where(watched, 2 * shapes * (means - 1 - np.log(means)), 0)
        if statistics[position].max() > limit:
            means = np.ones(2)
    return np.flatnonzero(statistics.max(axis=1) > limit), statistics
