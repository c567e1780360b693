"""Checks of `change_point` against the NumPy reference and against numerical integration."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._change_point.estimate import LIKELIHOODS, ChangePoint, Loss, change_point
from ..reference import change_point as reference
from .compare import Check, deviation, require_close

#: A series, and (tau, before, after) for it under the prior (0.5, 0.5), by numerical integration.
SERIES = (1, 0, 2, 3, 1, 0, 12, 7, 9, 15, 4, 11)
INTEGRATED: dict[Loss, tuple[float, float, float]] = {
    "squared": (4.96112771, 0.50755713, 0.88009589),
    "precautionary": (5.27551638, 0.53560590, 0.88115959),
    "entropy": (3.90527751, 0.36209422, 0.87787781),
}


def reference_for(found: ChangePoint) -> reference.Posterior:
    """The reference's posterior for the same data, at the spread that was given or found."""
    spreads = {"cv": found.cv, "dispersion": found.dispersion}
    options = {name: spreads.get(name, value) for name, value in found._options.items()}
    posterior: reference.Posterior = getattr(reference, found.likelihood)(found._x, **options)
    return posterior


def _rounding(found: ChangePoint) -> float:
    """The error of the reference, which subtracts log-gamma values that grow with the data."""
    exposures = found._options.get("exposures")
    exposure = found.observations if exposures is None else float(exposures.sum())
    if found.cv is not None:
        size = exposure / found.cv**2
    else:
        size = float(np.sum(found._x, dtype=float)) + (exposure / found.dispersion if found.dispersion else 0)
    return 1e-9 + 2e-13 * size / float(found._options["inflation"])


def require_reference(found: ChangePoint) -> None:
    """Raises ValidationError unless the reference gives the same posterior."""
    expected, error = reference_for(found), _rounding(found)
    require_close("probabilities", found.probabilities, expected.probabilities, rtol=error, atol=1e-200)
    evidence = [
        math.inf if side.log_bayes_factor is None else side.log_bayes_factor for side in (found, expected)
    ]
    require_close("log_bayes_factor", evidence[0], evidence[1], rtol=1e-12, atol=error)
    estimate = found.estimate()
    for name, mean in zip(("tau", "before", "after"), expected.moments(1), strict=True):
        require_close(f"the mean of {name}", getattr(estimate, name), mean, rtol=error)


def checks() -> Iterator[Check]:
    posterior = change_point(SERIES, "independent", prior=(0.5, 0.5))
    for loss, expected in INTEGRATED.items():
        found = posterior.estimate(loss)
        name = f"change_point, {loss} loss, against numerical integration"
        yield Check(name, deviation((found.tau, found.before, found.after), expected, floor=1.0), 1e-7)

    counts = np.random.default_rng(1).geometric(np.repeat([0.6, 0.5], 500)) - 1
    walk = np.cumsum(counts - 1)
    lengths = walk - np.minimum.accumulate(np.minimum(walk - counts, 0))
    for likelihood in LIKELIHOODS:
        posterior = change_point(lengths if likelihood == "departures" else counts, likelihood)
        difference = deviation(posterior.probabilities, reference_for(posterior).probabilities, floor=1e-200)
        yield Check(f"change_point, {likelihood}, against the reference", difference, 1e-9)
