"""Numbers and times for people to read."""

from __future__ import annotations

from .._input.clock import DAY, Clock

SIGNAL_NAMES = {
    "arrival_rate": "arrival rate",
    "service_time": "service time",
    "utilization": "utilization",
    "capacity": "number of workers",
    "completion_rate": "completion rate",
    "queue_depth": "queue depth",
    "waiting_time": "waiting time",
    "response_time": "response time",
    "abandonment": "share of jobs that give up",
}

_UNITS = (
    (365 * DAY, "years"),
    (DAY, "days"),
    (3600, "hours"),
    (60, "min"),
    (1, "s"),
    (1e-3, "ms"),
    (1e-6, "µs"),
)
_RATE_UNITS = ((1, "second"), (60, "minute"), (3600, "hour"), (DAY, "day"), (365 * DAY, "year"))


def figure(value: float) -> str:
    """Three significant digits, and no exponent for everyday sizes."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.3g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(time: float, clock: Clock | None) -> str:
    if clock is None or not clock.is_clock:
        return f"{figure(time)} time units"
    size, name = next((unit for unit in _UNITS if time >= unit[0] * (2 if unit[0] > 1 else 1)), (1, "s"))
    return f"{figure(time / size)} {name}"


def level_unit(signal: str, baseline: float, clock: Clock | None) -> tuple[float, str]:
    """The factor that puts a signal's levels into a handy unit, and that unit."""
    if signal == "abandonment":
        return 100, "%"
    if not signal.endswith(("_rate", "_time")):
        return 1, ""
    if clock is None or not clock.is_clock:
        return 1, "per time unit" if signal.endswith("_rate") else "time units"
    if signal.endswith("_rate"):
        seconds, name = next((unit for unit in _RATE_UNITS if baseline * unit[0] >= 1), _RATE_UNITS[2])
        return seconds, f"per {name}"
    size, name = next((unit for unit in _UNITS if baseline >= unit[0]), (1, "s"))
    return 1 / size, name


def moment(position: float, clock: Clock | None) -> str:
    if clock is None:
        return f"row {position:,.0f}"
    if clock.is_clock or not 100 <= abs(position) < 1e10:
        return (
            clock.describe(position) if clock.is_clock else f"time {clock.describe(float(f'{position:.5g}'))}"
        )
    return f"time {clock.describe(round(position, 2))}"
