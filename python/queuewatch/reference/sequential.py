"""Wald's sequential tests, on an AR(1) series and on the arrivals per service."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats, Integers
from .._models import MG1
from .observations import log_likelihood

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def bounds(alpha: float, beta: float) -> tuple[float, float]:
    """ln B and ln A: the log-likelihood ratios that accept and reject the baseline."""
    return float(np.log(beta / (1 - alpha))), float(np.log((1 - beta) / alpha))


def autoregressive_ratios(values: ArrayLike, mean0: float, mean1: float, phi: float, sigma: float) -> Floats:
    """The log-likelihood ratio of each value after the first, given the one before."""
    series = np.asarray(values, dtype=float)
    x = series[1:] - phi * series[:-1]
    ratios: Floats = ((x - mean0 * (1 - phi)) ** 2 - (x - mean1 * (1 - phi)) ** 2) / (2 * sigma**2)
    return ratios


def arrival_ratios(arrivals: ArrayLike, baseline: MG1, shifted: float) -> Floats:
    """The log-likelihood ratio of each number of arrivals in a service."""
    return log_likelihood(baseline, shifted, arrivals) - log_likelihood(
        baseline, baseline.utilization, arrivals
    )


def decisions(ratios: Floats, alpha: float, beta: float) -> tuple[Integers, Floats]:
    """Where each test ends, and the running ratio, which is positive where a test rejects the baseline."""
    accept, reject = bounds(alpha, beta)
    statistic, total = np.zeros(len(ratios)), 0.0
    for position, ratio in enumerate(ratios):
        statistic[position] = total = ratio + (total if accept < total < reject else 0.0)
    return np.flatnonzero((statistic <= accept) | (statistic >= reject)), statistic


def wald_performance(
    mean: float, mean0: float, mean1: float, phi: float, sigma: float, alpha: float, beta: float
) -> tuple[float, float]:
    """Wald's operating characteristic and average sample number for the AR(1) test."""
    b, a = bounds(alpha, beta)
    h = (mean0 + mean1 - 2 * mean) / (mean1 - mean0)
    variance = ((mean1 - mean0) * (1 - phi) / sigma) ** 2
    if abs(h) < 1e-8:
        return a / (a - b), -a * b / variance
    # Past an exponent of 700 the chance is 0 or 1 to the last digit.
    above, below = np.expm1(np.minimum([h * a, h * b], 700))
    acceptance = above / (above - below)
    return float(acceptance), float((acceptance * b + (1 - acceptance) * a) / (-h * variance / 2))


def exact_performance(
    actual: MG1, baseline: MG1, shifted: float, alpha: float, beta: float
) -> tuple[float, float]:
    """The operating characteristic and average sample number of the test on arrivals, over all its paths."""
    accept, reject = bounds(alpha, beta)
    law = actual.arrivals_per_service()
    none, one = arrival_ratios([0, 1], baseline, shifted)
    masses: Floats = np.ones(1)
    least = count = 0
    acceptance = sample_number = 0.0
    while masses.sum() > 1e-13:
        count, sample_number = count + 1, sample_number + masses.sum()
        masses = np.convolve(masses, law).astype(np.float64)
        ratios = count * none + (one - none) * (least + np.arange(len(masses)))
        acceptance += masses[ratios <= accept].sum()
        running = np.flatnonzero((ratios > accept) & (ratios < reject))
        masses, least = masses[running], least + int(running.min(initial=len(masses)))
    return float(acceptance), float(sample_number)
