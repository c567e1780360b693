"""Estimates a two-state MMPP from arrival times."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks, _validation
from .._checks import Floats, Pair, one_or_pair
from .._core import mmpp as _native
from .._models.mmpp import MMPP
from .result import METHODS, CusumSettings, Method, MMPPFit, PoissonComparison, Segments, StandardErrors

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

_EM_OPTIONS = ("start", "tolerance", "max_iterations", "accelerate")
_CUSUM_OPTIONS = ("events_per_regime", "gap_difference", "limit")
_OPTIONS = {
    "em": _EM_OPTIONS,
    "mean_cusum": _CUSUM_OPTIONS,
    "lagged_cusum": (*_CUSUM_OPTIONS, "lag", "drift"),
}


def fit_mmpp(
    times: ArrayLike,
    method: Method = "em",
    *,
    start: MMPP | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    accelerate: bool | None = None,
    events_per_regime: float | None = None,
    gap_difference: float | None = None,
    lag: int | None = None,
    drift: float | None = None,
    limit: float | Pair | None = None,
    validate: bool = False,
) -> MMPPFit:
    """Finds the two rates that arrivals alternate between, and when each held.

    "em" is maximum likelihood in continuous time. "lagged_cusum" and "mean_cusum" are Algorithms 1 and 2 of
    Burkatovskaya, Kabanova and Vorobeychikov (2015). They assume no law for the gaps, and are biased. By
    default their `lag`, `drift` and `limit` follow the paper's rules from `events_per_regime` and
    `gap_difference`, which by default come from the autocovariance of the gaps.

    Args:
        times: Arrival times in order, as numbers or as datetime64, which gives rates per second. At least two
            must differ. Tied times are spread evenly over the smallest positive gap.
        method: "em", "lagged_cusum" or "mean_cusum".
        start: Where EM begins; by default the best of several CUSUM estimates.
        tolerance: EM ends when an iteration gains no more log-likelihood than this; 1e-6 by default.
        max_iterations: The most iterations of EM; 200 by default.
        accelerate: False makes each iteration one plain EM step.
        events_per_regime: The arrivals in one stay, the paper's n.
        gap_difference: The difference between the states' mean gaps, the paper's d.
        lag: How many gaps back each gap is compared, the paper's k.
        drift: The change in the gap that is ignored, the paper's Δ.
        limit: The sum at which a switch is declared, the paper's h or (h1, h2).
        validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.

    >>> times = MMPP(rates=(5, 1), switching_rates=(0.3, 0.2)).simulate(duration=10_000, rng=1)
    >>> fit = fit_mmpp(times)
    >>> [round(rate) for rate in fit.rates], fit.converged, fit.poisson.rejected
    ([5, 1], True, True)
    """
    method = _checks.choice("method", method, METHODS)
    given = {
        "start": start,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "accelerate": accelerate,
        "events_per_regime": events_per_regime,
        "gap_difference": gap_difference,
        "lag": lag,
        "drift": drift,
        "limit": limit,
    }
    options = {name: value for name, value in given.items() if value is not None}
    for name in options:
        if name not in _OPTIONS[method]:
            users = " or ".join(repr(user) for user in METHODS if name in _OPTIONS[user])
            raise ValueError(f"{name} is for method={users}, not {method!r}")
    validate = _checks.flag("validate", validate)
    kept, numbers = _read(times)
    found, details = _em(numbers, **options) if method == "em" else _cusum(numbers, method, options)
    rates, switching_rates, first_state, bounds, events, ties = found
    if kept.dtype.kind == "M":
        bounds = kept[0] + np.rint(bounds * 1e6).astype("timedelta64[us]")
    segments = Segments(bounds[:-1], bounds[1:], (first_state + np.arange(len(events))) % 2, events)
    fit = MMPPFit(
        method=method,
        rates=rates,
        switching_rates=switching_rates,
        segments=segments,
        ties=ties,
        _times=kept,
        **details,
    )
    if validate:
        _validation.mmpp.require_reference(fit, numbers)
    return fit


def _read(times: Any) -> tuple[NDArray[Any], Floats]:
    """A copy of the times, and the times as numbers: for datetimes, the seconds since the first."""
    if hasattr(times, "dtype") and np.ndim(times) == 1 and np.asarray(times).dtype.kind == "M":
        stamps = np.array(times)
        if np.datetime_data(stamps.dtype)[0] != "ns":
            stamps = stamps.astype("datetime64[us]")
        return stamps, (stamps - stamps[:1]) / np.timedelta64(1, "s")
    numbers = _checks.floats("times", times).copy()
    return numbers, numbers


def _cusum(times: Floats, method: Method, options: dict[str, Any]) -> tuple[_native._Fit, dict[str, Any]]:
    def number(name: str) -> float | None:
        return _checks.number(name, options[name]) if name in options else None

    given = (
        number("events_per_regime"),
        number("gap_difference"),
        _checks.optional_whole("lag", options.get("lag"), 1),
        number("drift"),
        one_or_pair("limit", options["limit"]) if "limit" in options else None,
    )
    lagged = method == "lagged_cusum"
    found, (lag, drift, limit) = _native.fit_cusum(times, lagged, given)
    return found, {
        "settings": CusumSettings(lag, drift, limit) if lagged else CusumSettings(None, None, limit)
    }


def _em(
    times: Floats,
    start: Any = None,
    tolerance: Any = 1e-6,
    max_iterations: Any = 200,
    accelerate: Any = True,
) -> tuple[_native._Fit, dict[str, Any]]:
    if not (start is None or isinstance(start, MMPP)):
        raise TypeError(f"start must be an MMPP or None, got {type(start).__name__}")
    found, (log_likelihood, poisson, history, converged, errors, probabilities) = _native.fit_em(
        times,
        None if start is None else start._process,
        _checks.number("tolerance", tolerance),
        _checks.whole("max_iterations", max_iterations),
        _checks.flag("accelerate", accelerate),
    )
    gaps, bounds = len(times) - 1, found[3]
    bic_difference = 2 * (log_likelihood - poisson) - 3 * math.log(gaps)
    return found, {
        "log_likelihood": log_likelihood,
        "history": history,
        "converged": converged,
        "standard_errors": errors and StandardErrors((errors[0], errors[1]), (errors[2], errors[3])),
        "state_probabilities": probabilities,
        "poisson": PoissonComparison(gaps / float(bounds[-1] - bounds[0]), poisson, bic_difference),
    }
