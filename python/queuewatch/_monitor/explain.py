"""The engine's findings about a baseline, as checks, reasons and warnings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .._input.clock import DAY, Clock
from .._input.options import option
from .results import BaselineCheck, Episode
from .words import SIGNAL_NAMES, counted, duration, figure, moment

#: The signal that each of the engine's measures observes, and its textbook law.
MEASURES = {
    "gaps": ("arrival_rate", "Poisson arrivals"),
    "counts": ("arrival_rate", "Poisson counts"),
    "services": ("service_time", "exponential service"),
    "busy_times": ("service_time", "exponential service"),
    "arrivals_per_service": ("utilization", "an M/M/1 queue"),
    "busy_shares": ("utilization", None),
    "depths": ("queue_depth", None),
}

#: A baseline is short if it gives fewer observations, or leaves its level less certain, than this.
_SHORT = 100
_VAGUE = 0.08
#: Past this, an error as a percentage says nothing.
_BLIND = 0.4


def signal_of(gauge: dict[str, Any]) -> str:
    return MEASURES[gauge["scorer"]["measure"]][0]


def checks(gauge: dict[str, Any]) -> tuple[BaselineCheck, ...]:
    found, law = gauge["checks"], MEASURES[gauge["scorer"]["measure"]][1]
    independent = found["correlation_length"] == 1 and gauge["scorer"]["memory"] < 0.1
    correlation = f"correlation makes long sums vary {figure(round(found['inflation'], 2))} times as much"
    change = f"the level differs by {found['change']:,.1f} standard errors between two parts of it"
    tests = [
        (
            "correlation",
            independent,
            found["inflation"],
            "no correlation shows" if independent else correlation,
        ),
        (
            "stationarity",
            found["change_passed"],
            found["change"],
            "its level is steady" if found["change_passed"] else change,
        ),
    ]
    if law is not None:
        spread = "fits" if found["dispersion_passed"] else f"is {figure(found['dispersion'])} times that of"
        tests.insert(
            0, ("dispersion", found["dispersion_passed"], found["dispersion"], f"the variance {spread} {law}")
        )
    return tuple(
        BaselineCheck(name=name, passed=passed, value=value, finding=text)
        for name, passed, value, text in tests
    )


def method(gauge: dict[str, Any]) -> tuple[str, str]:
    """How the limits were set, and why."""
    found, tests = gauge["checks"], checks(gauge)
    failed = [test.finding for test in tests if not test.passed]
    if gauge["scorer"]["measure"] == "depths":
        name, memory = "autoregression", gauge["scorer"]["memory"]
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
        reason += "; they were raised above the baseline's own swings"
    return name, reason


def baseline_warnings(gauge: dict[str, Any], rows: int, clock: Clock | None) -> Iterator[str]:
    found, name = gauge["checks"], SIGNAL_NAMES[signal_of(gauge)]
    if gauge["level"] == 0:
        yield f"The {name} is 0 all through the baseline, so any lasting rise is an episode."
    elif found["level_error"] > _BLIND:
        yield (
            f"The baseline is too short, since the {name} swings so much in it: only a very large change "
            f"can be seen. Lengthen it with {option('baseline', 'ROWS')}."
        )
    elif found["observations"] < _SHORT or found["level_error"] > _VAGUE:
        yield (
            f"The baseline is too short to know the {name} well: "
            f"{counted(found['observations'], 'observation')} give it to within "
            f"{2 * found['level_error']:.0%}. The limits allow for that, so changes of less than "
            f"{found['shift'] - 1:.0%} may be missed. Lengthen it with {option('baseline', 'ROWS')}."
        )
    if gauge["scorer"]["measure"] == "arrivals_per_service" and found["inflation"] > 1.5:
        yield (
            "These lengths are not those of one server with Poisson arrivals, so the utilization shown is "
            "the share of departures that leave someone behind. If there are several servers, give "
            f"{option('servers', 'N')}."
        )
    if found["cycle"] is not None and clock is not None:
        period = found["cycle"]
        word = {DAY: "day", 7 * DAY: "week"}.get(period) if clock.is_clock else None
        cycle = {
            "day": "a daily cycle",
            "week": "a weekly cycle",
            None: f"a cycle of about {duration(period, clock)}",
        }
        remedy = option("season", word or f"{period:.6g}")
        yield (
            f"The {name} shows {cycle[word]} in the baseline, which hides smaller changes and may pass for "
            f"a change itself. Watch for departures from it with {remedy}."
        )
    elif not found["change_passed"]:
        yield (
            f"The baseline itself holds a change in the {name}, near row "
            f"{round(found['change_share'] * rows):,}. Its level mixes the two sides and the limits are "
            f"wide. Choose a steady stretch with {option('baseline', 'ROWS')}."
        )


def is_overload(episode: Episode) -> bool:
    """Whether the utilization is 1 or more. An episode that has ended must show that beyond doubt."""
    if episode.direction != "up" or episode.utilization_after is None or episode.wait_after == 0:
        return False
    doubt = (
        1 if episode.end_index is None or episode.after == 0 else episode.after_interval[0] / episode.after
    )
    return episode.utilization_after * doubt >= 1


def overload_warnings(
    episodes: list[Episode], utilization: float | None, clock: Clock | None
) -> Iterator[str]:
    if utilization is not None and utilization >= 1:
        yield f"The queue is overloaded in the baseline itself: its utilization is {utilization:.2f}."
    overloads = list(filter(is_overload, episodes))
    if overloads:
        last = overloads[-1]
        verb, state = ("is", "grows") if last.end_index is None else ("was", "grew")
        others = f" So it was in {counted(len(overloads) - 1, 'earlier episode')}." if overloads[1:] else ""
        yield (
            f"The queue {verb} overloaded from {moment(last.positions.change, clock)}: its utilization "
            f"{verb} {last.utilization_after:.2f}. At 1 or more, work comes faster than it is served, and "
            f"the backlog {state} for as long as that lasts.{others}"
        )
