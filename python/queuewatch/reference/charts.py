"""The WLRT and CUSUM charts. Each returns the positions of its alarms and its statistic after each value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats, Integers
from .._models import Baseline, as_model
from .observations import evidence, log_likelihood, moments

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def wlrt(
    baseline: Baseline,
    values: ArrayLike,
    *,
    limit: float,
    smoothing: float = 0.025,
    side: str = "upper",
    initial_length: int | None = None,
) -> tuple[Integers, Floats]:
    """Equations 3 and 4 of Qi et al. (2017), with a logarithm at every step."""
    model = as_model("baseline", baseline)
    centre = mean = moments(model)[0]
    statistic = np.zeros(np.size(values))
    series = evidence(model, values, initial_length)
    for position, x in enumerate(series, len(statistic) - len(series)):
        mean = (1 - smoothing) * mean + smoothing * x
        if side in ("both", "upper" if mean > centre else "lower"):
            fitted, healthy = log_likelihood(model, [mean, centre], mean)
            statistic[position] = 2 * (fitted - healthy)
        if statistic[position] > limit:
            mean = centre
    return np.flatnonzero(statistic > limit), statistic


def cusum(
    baseline: Baseline,
    values: ArrayLike,
    *,
    shifted: float | Sequence[float],
    limit: float,
    side: str | None = None,
    initial_length: int | None = None,
) -> tuple[Integers, Floats]:
    """The largest over the design values of `S = max(0, S + log-likelihood ratio)`."""
    model = as_model("baseline", baseline)
    centre = moments(model)[0]
    means = np.array([moments(as_model("shifted", level, model))[0] for level in np.atleast_1d(shifted)])
    if side == "both" and (np.all(means > centre) or np.all(means < centre)):
        means = np.concatenate([means, centre**2 / means])
    series = evidence(model, values, initial_length)[:, None]
    ratios = log_likelihood(model, means, series) - log_likelihood(model, centre, series)
    statistic, sums = np.zeros(np.size(values)), np.zeros(len(means))
    for position, ratio in enumerate(ratios, len(statistic) - len(series)):
        sums = np.maximum(sums + ratio, 0)
        statistic[position] = sums.max()
        if statistic[position] > limit:
            sums[:] = 0
    return np.flatnonzero(statistic > limit), statistic
