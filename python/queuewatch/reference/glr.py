"""The GLR chart, by trying every change position after every observation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats, Integers
from .._models import Model
from .observations import evidence, log_likelihood, moments

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def ratios(baseline: Model, x: Floats, side: str = "both", zero_floor: bool = False) -> Floats:
    """The log-likelihood ratio of a change before the last 1, 2, ... values of the evidence `x`."""
    centre = moments(baseline)[0]
    counts = np.arange(1, len(x) + 1)
    means = np.cumsum(x[::-1]) / counts
    estimates = np.where(zero_floor & (means == 0), 1 / (counts + 1), means)
    # The log-likelihood is linear in the evidence, so a window counts as so many copies of its mean.
    found = counts * (log_likelihood(baseline, estimates, means) - log_likelihood(baseline, centre, means))
    watched = {"upper": means > centre, "lower": means < centre, "both": means != centre}[side]
    return np.where(watched, found, 0.0)


def glr(
    baseline: Model,
    values: ArrayLike,
    *,
    limit: float,
    side: str = "both",
    zero_floor: bool = False,
    initial_length: int | None = None,
) -> tuple[Integers, Floats]:
    """The positions of the alarms, and the statistic after each value."""
    x = evidence(baseline, values, initial_length)
    statistic = np.zeros(np.size(values))
    offset, start = len(statistic) - len(x), 0
    for end in range(1, len(x) + 1):
        statistic[offset + end - 1] = ratios(baseline, x[start:end], side, zero_floor).max(initial=0.0)
        if statistic[offset + end - 1] > limit:
            start = end
    return np.flatnonzero(statistic > limit), statistic
