"""The posterior of one change, straight from the beta and gamma integrals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._checks import Floats
from .._models import MM1
from .observations import evidence

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: `integral(sum, exposure, power)` is the log of ∫ level^power × likelihood × prior, over the level.
Integral = Callable[[Floats, Floats, float], Floats]


class Posterior(NamedTuple):
    """`probabilities[tau]`, and `moments(power)`, which gives E[θ^power] for tau and the two levels."""

    probabilities: Floats
    log_bayes_factor: float | None
    moments: Callable[[float], Floats]


def _log_gamma(x: ArrayLike) -> Floats:
    """ln Γ(x), and infinity where the integral that defines it diverges."""
    each = np.vectorize(lambda value: math.lgamma(value) if value > 0 else math.inf, otypes=[float])
    return np.asarray(each(x))


def _log_beta(a: ArrayLike, b: ArrayLike) -> Floats:
    return _log_gamma(a) + _log_gamma(b) - _log_gamma(np.maximum(np.add(a, b), 1e-300))


def _posterior(
    terms: Floats, exposures: Floats, before: Integral, after: Integral, last: int, offset: int = 0
) -> Posterior:
    splits = np.arange(1, last + 1)
    heads = [np.append(0.0, np.cumsum(column))[splits] for column in (terms, exposures)]
    tails = [np.append(np.cumsum(column[::-1])[::-1], 0.0)[splits] for column in (terms, exposures)]
    left, right = before(heads[0], heads[1], 0), after(tails[0], tails[1], 0)
    finite = np.isfinite(left + right)
    log_weights = (left + right)[finite]
    log_total = np.logaddexp.reduce(log_weights)
    weights = np.exp(log_weights - log_total)
    probabilities = np.zeros(offset + len(terms) + 1)
    probabilities[offset + splits[finite]] = weights

    def moments(power: float) -> Floats:
        given = [
            (offset + splits[finite]) ** float(power),
            np.exp(before(heads[0], heads[1], power)[finite] - left[finite]),
            np.exp(after(tails[0], tails[1], power)[finite] - right[finite]),
        ]
        return np.array([np.average(row[row < np.inf], weights=weights[row < np.inf]) for row in given])

    nothing = np.zeros(1)
    whole = float(before(terms.sum(keepdims=True), exposures.sum(keepdims=True), 0)[0])
    prior = float(after(nothing, nothing, 0)[0])
    proper = math.isfinite(prior + before(nothing, nothing, 0)[0])
    log_bayes_factor = float(log_total - math.log(last) - whole - prior) if proper else None
    return Posterior(probabilities, log_bayes_factor, moments)


def _level_range(terms: Floats, exposures: Floats, noise: float) -> tuple[float, float]:
    """The least and greatest positive mean of the whole, and of stretches of doubling length at its ends."""
    means, length = [terms.sum() / exposures.sum()], int(8 * max(noise, 1))
    while length < len(terms):
        means += [terms[part].sum() / exposures[part].sum() for part in (slice(length), slice(-length, None))]
        length *= 2
    positive = [float(mean) for mean in means if mean > 0]
    return (min(positive), max(positive)) if positive else (0.0, 1 / float(exposures.sum()))


def independent(
    x: ArrayLike, prior: tuple[float, float] = (0, 0), allow_no_change: bool = False, inflation: float = 1.0
) -> Posterior:
    """Geometric lengths, with likelihood `ρ^sum (1 - ρ)^n` and the priors `ρ^-c`."""
    lengths = np.asarray(x, dtype=float)

    def integral(c: float) -> Integral:
        return lambda total, n, power: _log_beta(total / inflation - c + 1 + power, n / inflation + 1)

    last = len(lengths) - (not allow_no_change)
    return _posterior(lengths, np.ones_like(lengths), integral(prior[0]), integral(prior[1]), last)


def durations(x: ArrayLike, cv: float = 1.0, inflation: float = 1.0) -> Posterior:
    """Gamma times. The prior on their mean is inverse gamma, with shape 2 and mean the lowest level."""
    times, ones = np.asarray(x, dtype=float), np.ones(np.shape(x))
    shape = 1 / (cv * cv * inflation)
    low, _ = _level_range(times, ones, 1 / shape)

    def integral(total: Floats, n: Floats, power: float) -> Floats:
        order = 2 + shape * n - power
        return np.asarray(_log_gamma(order) - order * np.log(low + shape * total))

    return _posterior(times, ones, integral, integral, len(times) - 1)


def counts(
    x: ArrayLike,
    dispersion: float = 0.0,
    exposures: ArrayLike | None = None,
    inflation: float = 1.0,
    offset: int = 0,
) -> Posterior:
    """Poisson counts under an exponential prior, or negative binomial ones under a beta prime prior."""
    values = np.asarray(x, dtype=float)
    sizes = np.ones_like(values) if exposures is None else np.asarray(exposures, dtype=float)
    low, high = _level_range(values, sizes, inflation * dispersion / sizes.mean())

    def integral(total: Floats, size: Floats, power: float) -> Floats:
        if dispersion * high < 1e-12:
            order = 1 + total / inflation + power
            return np.asarray(_log_gamma(order) - order * np.log(1 / high + size / inflation))
        a = 1 + dispersion * low + total / inflation
        b = 2 + (1 / high + size / inflation) / dispersion
        return _log_beta(a + power, b - power) - power * math.log(dispersion)

    return _posterior(values, sizes, integral, integral, len(values) - 1, offset)


def departures(
    x: ArrayLike, dispersion: float = 1.0, initial_length: int | None = None, inflation: float = 1.0
) -> Posterior:
    """Consecutive queue lengths, through the arrivals during each service."""
    arrivals = evidence(MM1(1, 2), x, initial_length)
    return counts(arrivals, dispersion, None, inflation, offset=int(initial_length is None))
