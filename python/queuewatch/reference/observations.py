"""From raw values to the independent evidence in them, and the likelihood of that evidence."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats
from .._models import MG1, Counts, Durations, Model

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def evidence(baseline: Model, values: ArrayLike, initial_length: int | None = None) -> Floats:
    """The arrivals in each service for a queue, else the values.

    Without `initial_length` a queue's first length only sets the start, so the result is one shorter.
    """
    series = np.asarray(values, dtype=float)
    if not isinstance(baseline, MG1):
        return series
    if initial_length is not None:
        series = np.concatenate([[initial_length], series])
    arrivals: Floats = series[1:] - np.maximum(series[:-1] - 1, 0)
    return arrivals


def moments(model: Model) -> tuple[float, float]:
    """The long-run mean and variance of the evidence."""
    if isinstance(model, Durations):
        return model.mean, (model.cv * model.mean) ** 2
    if isinstance(model, Counts):
        return model.mean, model.variance
    assert isinstance(model, MG1)
    sizes = np.array(list(model.group_sizes), dtype=float)
    shares = np.array(list(model.group_sizes.values())) / sum(model.group_sizes.values())
    groups = model.arrival_rate * model.service.mean
    load = groups * (shares @ sizes)
    variance = groups * (shares @ sizes**2) + load**2 * model.service.cv**2
    # After an idle period, the rest of the first group counts as arrivals too.
    idle = max(1 - load, 0) / (shares @ sizes)
    rest, rest_squared = idle * (shares @ (sizes - 1)), idle * (shares @ (sizes - 1) ** 2)
    return float(load + rest), float(variance + rest_squared - rest**2)


def log_likelihood(baseline: Model, mean: ArrayLike, x: ArrayLike) -> Floats:
    """The log-likelihood of evidence `x` at `mean`, in the baseline's family, up to a term free of `mean`.

    The family is gamma for durations. Otherwise it is negative binomial with the baseline's dispersion:
    geometric for an M/M/1 queue, and Poisson in the limit of none.
    """
    level, x = np.asarray(mean, dtype=float), np.asarray(x, dtype=float)
    centre, variance = moments(baseline)
    dispersion = (variance - centre) / centre**2
    with np.errstate(divide="ignore", invalid="ignore"):
        if isinstance(baseline, Durations):
            found = np.where(level > 0, -(x / level + np.log(level)) / baseline.cv**2, np.inf)
        else:
            rest = level if dispersion < 1e-12 else (x + 1 / dispersion) * np.log1p(dispersion * level)
            found = np.where(x > 0, x * np.log(level), 0.0) - rest
    return np.asarray(found, dtype=float)
