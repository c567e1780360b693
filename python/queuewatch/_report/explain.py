"""The engine's findings about a baseline, as checks and reasons."""

from __future__ import annotations

from typing import Any

from .results import BaselineCheck, Episode
from .words import figure

#: The signal that each of the engine's measures observes, and its textbook law.
MEASURES = {
    "gaps": ("arrival_rate", "Poisson arrivals"),
    "counts": ("arrival_rate", "Poisson counts"),
    "services": ("service_time", "exponential service"),
    "busy_times": ("service_time", "exponential service"),
    "arrivals_per_service": ("utilization", "an M/M/1 queue"),
    "busy_shares": ("utilization", None),
    "completions": ("completion_rate", "Poisson counts"),
    "depths": ("queue_depth", None),
    "waits": ("waiting_time", None),
    "responses": ("response_time", None),
    "abandons": ("abandonment", None),
}


def signal_of(signal: dict[str, Any]) -> str:
    return MEASURES[signal["measure"]][0]


def checks(signal: dict[str, Any]) -> tuple[BaselineCheck, ...]:
    found, law = signal["checks"], MEASURES[signal["measure"]][1]
    independent = found["correlation_length"] == 1 and signal["autocorrelation"] < 0.1
    correlation = BaselineCheck(
        name="correlation",
        passed=independent,
        value=found["inflation"],
        finding="no correlation shows"
        if independent
        else f"correlation makes long sums vary {figure(round(found['inflation'], 2))} times as much",
    )
    stationarity = BaselineCheck(
        name="stationarity",
        passed=found["change_passed"],
        value=found["change"],
        finding="its level is steady"
        if found["change_passed"]
        else f"the level differs by {found['change']:,.1f} standard errors between two parts of it",
    )
    if law is None:
        return correlation, stationarity
    fits, ratio = found["dispersion_passed"], found["dispersion"]
    spread = "fits" if fits else f"is {figure(ratio)} times that of"
    dispersion = BaselineCheck(
        name="dispersion", passed=fits, value=ratio, finding=f"the variance {spread} {law}"
    )
    return dispersion, correlation, stationarity


def method(signal: dict[str, Any], tests: tuple[BaselineCheck, ...]) -> tuple[str, str]:
    """How the limits were set, and why. `tests` are the signal's `checks`."""
    if tracking := signal["tracking"]:
        cycles = [name for name, found in zip(("daily", "weekly"), tracking["cycles"], strict=True) if found]
        cycle = f"it has a {' and a '.join(cycles)} cycle, and " if cycles else ""
        return "seasonal", (
            f"{cycle}days differ by about {tracking['day_scatter']:.0%}, so the baseline keeps "
            "learning and each "
            f"time scale has limits from the last {tracking['days']:,} days"
        )
    found = signal["checks"]
    if signal["notes"]["level"] == 0 and signal["measure"] == "abandons":
        return "simple model", "none gave up in the baseline, so any more than a few are an episode"
    failed = [test.finding for test in tests if not test.passed]
    if signal["measure"] in ("depths", "waits", "responses"):
        name, memory = "autoregression", signal["autocorrelation"]
        how = f"the charts watch the residuals of an autoregression with coefficient {memory:.2f}"
    elif found["correlation_length"] > 1:
        name, how = (
            "batch means",
            f"the limits rest on batches of {found['correlation_length']:,} observations",
        )
    elif not found["dispersion_passed"]:
        name, how = "fitted law", "the limits rest on the spread and skew that the baseline shows"
    else:
        name, how = "simple model", "the limits rest on independent observations"
    *first, last = failed or [test.finding for test in tests[:-1]]
    reason = f"{', '.join(first)}{' and ' if first else ''}{last}, so {how}"
    if found["raised"]:
        reason += "; they were raised above the baseline's own excursions"
    return name, reason


def seasons(signal: dict[str, Any]) -> tuple[float, ...]:
    """The periods of the cycles that a signal's expectation follows."""
    if tracking := signal["tracking"]:
        return tuple(
            days * tracking["day"] for days, found in zip((1, 7), tracking["cycles"], strict=True) if found
        )
    return (signal["period"],) if signal["period"] else ()


def capacity(found: dict[str, Any]) -> tuple[str, str]:
    """How lost servers are told, and why."""
    if found["has_shifts"]:
        return "roster", "their number follows the time of day, so it is set against the fewest at that time"
    if found["varies"]:
        return (
            "roster",
            "their number changes, so only a fall below its range, or one that makes jobs wait, counts",
        )
    return "fixed pool", "any fall in the number that are busy while jobs wait counts"


def is_overload(episode: Episode) -> bool:
    """Whether work comes faster than it is done. An episode that has ended must show that beyond doubt."""
    if episode.signal == "capacity" or episode.utilization_after is None:
        return episode.overloaded
    if episode.direction != "up" or episode.wait_after == 0:
        return False
    is_open = episode.end_index is None or episode.after == 0
    return episode.utilization_after * (1 if is_open else episode.after_interval[0] / episode.after) >= 1
