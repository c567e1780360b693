"""Checks of `fit_mmpp` against the NumPy reference and the published table."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import Floats
from .._mmpp import MMPP, MMPPFit, fit_mmpp
from ..reference import mmpp as reference
from .compare import Check, deviation, require_close

#: Table 1 of Burkatovskaya, Kabanova and Vorobeychikov (2015): h and k, then the two rates and the two
#: switching rates that Algorithm 1 gave in one run of `TABLE_MODEL` for a time of 1,000, with Δ = 0.2.
TABLE_1 = (
    (1.0, 5, (4.2750, 1.0951, 0.2458, 0.1641)),
    (1.8, 5, (3.8424, 1.0621, 0.1687, 0.1226)),
    (1.8, 8, (4.3561, 1.1852, 0.1686, 0.1180)),
)
TABLE_MODEL = MMPP(rates=(5, 1), switching_rates=(0.4, 0.2))


def _pairs(fit: MMPPFit, times: Floats) -> Iterator[tuple[str, Any, Any]]:
    """Each figure of a fit, and the reference's value for it."""
    spread = reference.spread_ties(times)
    if fit.settings is not None:
        lag, drift, limit = fit.settings
        if lag is None or drift is None:
            expected = reference.mean_cusum(spread, limit)
        else:
            expected = reference.lagged_cusum(spread, lag, drift, limit)
        yield "the positions of the switches", np.cumsum(fit.segments.events)[:-1], expected.switches
        yield "rates", fit.rates, expected.rates
        yield "switching_rates", fit.switching_rates, expected.switching_rates
    elif fit.model is None:
        gaps, rate = len(times) - 1, (len(times) - 1) / (spread[-1] - spread[0])
        yield "rates", fit.rates, (rate, rate)
        yield "log_likelihood", fit.log_likelihood, gaps * (np.log(rate) - 1)
    else:
        found = reference.expectation(spread, fit.rates, fit.switching_rates)
        yield "log_likelihood", fit.log_likelihood, found.log_likelihood
        yield "state_probabilities", fit.state_probabilities, found.states[:, 0]


def require_reference(fit: MMPPFit, times: Floats) -> None:
    """Raises ValidationError unless the reference gives the same switches, or the same likelihood."""
    tolerance = 1e-7 if fit.method == "em" else 0.0
    for name, found, expected in _pairs(fit, times):
        require_close(name, found, expected, rtol=tolerance + 1e-10, atol=tolerance)


def table_distances(runs: int) -> Floats:
    """How many standard deviations of one run lie between each figure of Table 1 and the mean of `runs`."""
    samples = [TABLE_MODEL.simulate(duration=1000, rng=seed) for seed in range(runs)]
    distances = []
    for limit, lag, published in TABLE_1:
        fits = [fit_mmpp(times, "lagged_cusum", lag=lag, drift=0.2, limit=limit) for times in samples]
        estimates = np.array([fit.rates + fit.switching_rates for fit in fits])
        distances.append(np.abs(published - estimates.mean(axis=0)) / estimates.std(axis=0, ddof=1))
    return np.array(distances)


def checks() -> Iterator[Check]:
    times = TABLE_MODEL.simulate(2000, rng=1)
    fits = [fit_mmpp(times, "lagged_cusum"), fit_mmpp(times, "mean_cusum"), fit_mmpp(times, tolerance=1e-10)]
    for fit in fits:
        worst = max(deviation(found, expected, floor=1e-3) for _, found, expected in _pairs(fit, times))
        yield Check(f"fit_mmpp, {fit.method}, against the reference", worst, 1e-9)
    peak = fits[-1].rates, fits[-1].switching_rates
    slope = np.abs(reference.score(reference.expectation(times, *peak), *peak)).max()
    yield Check("fit_mmpp, em, slope of the reference's likelihood at the fit", float(slope), 1e-3)
    name = "fit_mmpp, lagged_cusum, against Burkatovskaya et al. (2015) Table 1, in standard deviations"
    yield Check(name, float(table_distances(100).max()), 3.0)
