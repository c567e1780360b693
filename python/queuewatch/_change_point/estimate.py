"""When did the level change, and from what to what: the Bayesian posterior of one change."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, overload

import numpy as np

from .. import _checks, _validation
from .._checks import Floats, Integers, Pair, pair
from .._core import change_point as _native
from .._table import Tabular

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

__all__ = ["ChangeEstimate", "ChangePoint", "change_point"]

Likelihood: TypeAlias = Literal["departures", "independent", "durations", "counts"]
Loss: TypeAlias = Literal["squared", "precautionary", "entropy"]
Stretch: TypeAlias = Literal["before", "after"]
Unknown: TypeAlias = Literal["tau", "before", "after"]

LIKELIHOODS: tuple[Likelihood, ...] = ("departures", "independent", "durations", "counts")
_UNKNOWNS: tuple[Unknown, ...] = ("tau", "before", "after")

#: The likelihoods that each option is for.
_USERS = {
    "prior": ("independent",),
    "allow_no_change": ("independent",),
    "initial_length": ("departures",),
    "dispersion": ("departures", "counts"),
    "exposures": ("counts",),
    "cv": ("durations",),
}


class Risks(NamedTuple):
    """The posterior expected loss of each estimate."""

    tau: float
    before: float
    after: float


@dataclass(frozen=True)
class ChangeEstimate:
    """The Bayes estimates under one loss. `tau` counts the observations before the change."""

    tau: float
    before: float
    after: float
    risk: Risks
    loss: Loss

    def __repr__(self) -> str:
        values = f"tau={self.tau:.10g}, before={self.before:.6g}, after={self.after:.6g}"
        return f"ChangeEstimate({values}, loss={self.loss!r})"


@dataclass(frozen=True, eq=False, repr=False)
class ChangePoint(Tabular):
    """The posterior of `tau`, the number of observations before the change, and of the level on either side.

    The level is the utilization for queue lengths, the mean for durations, and the mean per unit of exposure
    for counts. As a table, it lists the probability of each `tau`.
    """

    likelihood: Likelihood
    _x: Floats | Integers
    _options: dict[str, Any]
    _posterior: _native.Posterior

    @property
    def observations(self) -> int:
        """The length of the series."""
        return len(self._x)

    @property
    def probabilities(self) -> Floats:
        """`probabilities[tau]`, for `tau` from 0 to the number of observations."""
        return self._posterior.probabilities()

    @property
    def support(self) -> range:
        """The values of `tau` that were weighed."""
        low, high = self._posterior.support()
        return range(low, high + 1)

    @property
    def mode(self) -> int:
        """The most probable `tau`."""
        return self._posterior.mode()

    @property
    def log_bayes_factor(self) -> float | None:
        """The natural log of the evidence for one change against none. None under an improper prior."""
        return self._posterior.log_bayes_factor()

    @property
    def change_probability(self) -> float | None:
        """The probability that there is a change at all, from even odds. None under an improper prior."""
        evidence = self.log_bayes_factor
        return None if evidence is None else math.exp(-np.logaddexp(0.0, -max(evidence, -700.0)))

    @property
    def cv(self) -> float | None:
        """The coefficient of variation of durations, as given or found. None for other data."""
        return self._posterior.spread() if self.likelihood == "durations" else None

    @property
    def dispersion(self) -> float | None:
        """The dispersion of counts, or of the arrivals in one service, as given or found."""
        return None if self.likelihood == "durations" else self._posterior.spread()

    @cached_property
    def correlation(self) -> float:
        """The correlation of neighbouring observations about the two levels. The model assumes 0."""
        return self._posterior.correlation()

    @property
    def _plainly_correlated(self) -> bool:
        return self.correlation > max(0.1, 3.5 / math.sqrt(self.observations))

    def estimate(self, loss: Loss = "squared", *, q: float | None = None) -> ChangeEstimate:
        """The estimates with the least expected loss, and that loss.

        Args:
            loss: "squared" gives the mean, "precautionary" the root mean square, and "entropy"
                `E[θ^-q]^(-1/q)`. Splits at which that integral diverges are dropped, with a warning.
            q: The exponent of "entropy"; 1 by default.
        """
        loss = _checks.choice("loss", loss, ("squared", "precautionary", "entropy"))
        if loss == "entropy":
            q = 1.0 if q is None else _checks.number("q", q)
        elif q is not None:
            raise ValueError(f"q is for loss='entropy', not {loss!r}")
        found = self._posterior.estimate(loss == "precautionary", q)
        for name, (_, _, dropped, probability) in zip(_UNKNOWNS, found, strict=True):
            if dropped:
                warnings.warn(
                    f"the entropy loss with q={q:g} has no finite integral for {name!r} at {dropped:,} of "
                    "the splits, where that side has too little data for E[level^-q] to exist. They hold "
                    f"{probability:.2g} of the posterior, and were dropped from that estimate",
                    stacklevel=2,
                )
        tau, before, after = (row[0] for row in found)
        return ChangeEstimate(tau, before, after, Risks(*(row[1] for row in found)), loss)

    @overload
    def interval(self, coverage: float = ..., *, of: Literal["tau"] = ...) -> tuple[int, int]: ...
    @overload
    def interval(self, coverage: float = ..., *, of: Stretch) -> Pair: ...
    def interval(self, coverage: float = 0.95, *, of: Unknown = "tau") -> Pair:
        """The equal-tailed credible interval of `tau`, with both ends included, or of a level.

        Args:
            coverage: The probability that the interval holds.
            of: "tau", or the level "before" or "after".
        """
        coverage = _checks.number("coverage", coverage)
        if _checks.choice("of", of, _UNKNOWNS) == "tau":
            return self._posterior.interval(coverage)
        return self._posterior.level_interval(of == "after", coverage)

    @overload
    def density(self, levels: float, *, of: Stretch) -> float: ...  # type: ignore[overload-overlap, unused-ignore]
    @overload
    def density(self, levels: ArrayLike, *, of: Stretch) -> Floats: ...
    def density(self, levels: ArrayLike, *, of: Stretch) -> float | Floats:
        """The marginal posterior density of the level before or after the change.

        Args:
            levels: A level, or an array of them.
            of: "before" or "after".
        """
        after = _checks.choice("of", of, _UNKNOWNS[1:]) == "after"
        if np.isscalar(levels):
            return float(self._posterior.density(after, np.array([_checks.number("levels", levels)]))[0])
        return self._posterior.density(after, _checks.floats("levels", levels))

    def plot(
        self, ax: Axes | None = None, *, of: Literal["tau", "levels"] = "tau", times: ArrayLike | None = None
    ) -> Axes:
        """Draws the posterior of `tau`, or of the two levels.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
            of: "tau" or "levels".
            times: Puts `tau` on a time axis: the time of each observation, or for gaps, of each event.
        """
        from .._plot import change_point as drawing

        if _checks.choice("of", of, ("tau", "levels")) == "levels":
            return drawing.levels(self, ax)
        return drawing.tau(self, ax, times)

    def _columns(self) -> dict[str, Any]:
        start, stop = self.support.start, self.support.stop
        return {"tau": np.arange(start, stop), "probability": self.probabilities[start:stop]}

    def _repr_html_(self) -> str:
        return f"<p>{repr(self).strip('<>')}</p>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _weigh, (self._x, self.likelihood, self._options)

    def __repr__(self) -> str:
        estimate, (low, high) = self.estimate(), self.interval()
        evidence = "" if self.log_bayes_factor is None else f", log Bayes factor {self.log_bayes_factor:.3g}"
        return (
            f"<ChangePoint in {self.observations:,} observations: tau {self.mode} (95%: {low} to {high}), "
            f"level {estimate.before:.3g} to {estimate.after:.3g}{evidence}>"
        )


def _weigh(x: Floats | Integers, likelihood: Likelihood, options: dict[str, Any]) -> ChangePoint:
    """The posterior reads `x` and the exposures again later, so both must be the package's own copies."""
    return ChangePoint(likelihood, x, options, getattr(_native.Posterior, likelihood)(x, **options))


def change_point(
    x: ArrayLike,
    likelihood: Likelihood = "departures",
    *,
    prior: ArrayLike | None = None,
    allow_no_change: bool = False,
    initial_length: int | None = None,
    dispersion: float | None = None,
    cv: float | None = None,
    exposures: ArrayLike | None = None,
    inflation: float = 1.0,
    validate: bool = False,
) -> ChangePoint:
    """The posterior of one change in the level of a series, in linear time.

    The spread is that of an M/M/1 queue, of exponential times or of Poisson counts, unless the data plainly
    contradict it; then it is estimated.

    Args:
        x: The series, in time order.
        likelihood: What `x` holds. "departures": the queue length after every departure; the utilization may
            pass 1. "durations": gaps between events, or service times; zeros are allowed. "counts": events
            per interval. "independent": steady-state M/M/1 queue lengths, taken far apart.
        prior: For "independent", `(c, c1)` gives the quasi-priors `ρ^-c` before and after the change; uniform
            by default.
        allow_no_change: For "independent", adds `tau = len(x)`.
        initial_length: The queue length before the first observation. Without it, that one only sets the
            starting point.
        dispersion: Fixes the spread of counts, or of the arrivals in one service, as a variance of `level +
            dispersion * level²`.
        cv: Fixes the spread of durations, as their standard deviation over their mean.
        exposures: For counts, the lengths of the intervals, if they differ.
        inflation: Divides the log-likelihood, for data whose correlation raises the variance of a long mean
            by this factor.
        validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.

    >>> post = change_point([4, 6, 5, 3, 5, 21, 18, 24, 19], likelihood="counts")
    >>> post.mode, post.interval(0.95), round(post.estimate().after, 1)
    (5, (5, 5), 20.3)
    """
    likelihood = _checks.choice("likelihood", likelihood, LIKELIHOODS)
    given: dict[str, Any] = {
        "prior": None if prior is None else pair("prior", prior),
        "allow_no_change": _checks.flag("allow_no_change", allow_no_change) or None,
        "initial_length": _checks.optional_whole("initial_length", initial_length),
        "dispersion": None if dispersion is None else _checks.number("dispersion", dispersion),
        "exposures": None if exposures is None else _checks.floats("exposures", exposures).copy(),
        "cv": None if cv is None else _checks.number("cv", cv),
    }
    options: dict[str, Any] = {"inflation": _checks.number("inflation", inflation)}
    for name, users in _USERS.items():
        if likelihood in users:
            options[name] = given[name]
        elif given[name] is not None:
            raise ValueError(f"{name} is for likelihood={' or '.join(map(repr, users))}, not {likelihood!r}")
    if likelihood == "independent":
        options.update(prior=options["prior"] or (0.0, 0.0), allow_no_change=bool(allow_no_change))
    validate = _checks.flag("validate", validate)
    found = _weigh(_checks.numbers("x", x).copy(), likelihood, options)
    if likelihood == "independent":
        _warn_of_misfit(found)
    if validate:
        _validation.change_point.require_reference(found)
    return found


def _warn_of_misfit(found: ChangePoint) -> None:
    """Tells of splits that the quasi-prior rules out, and of data that are not independent."""
    splits = found.observations - 1 + found._options["allow_no_change"]
    if len(found.support) < splits:
        warnings.warn(
            f"{splits - len(found.support):,} of the {splits:,} splits were dropped: under prior="
            f"{found._options['prior']} they have no finite integral, as the lengths on one side sum to "
            "c - 1 or less. A prior below (1, 1) keeps them all",
            stacklevel=3,
        )
    if found._options["inflation"] == 1 and found._plainly_correlated:
        warnings.warn(
            f"the lengths are correlated ({found.correlation:.2f} between neighbours), but this likelihood "
            "takes them as independent, so its intervals are too narrow. For the lengths at consecutive "
            "departures use likelihood='departures'",
            stacklevel=3,
        )
