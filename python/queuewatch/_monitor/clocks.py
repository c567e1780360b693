"""The clock that the traffic follows, and the user's times on the log's clock."""

from __future__ import annotations

from datetime import datetime, timezone
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from .._input.clock import DAY, SECOND, Clock
from .._input.options import InputOptions
from .._input.times import Times

#: A zone's changes are looked up for this many years from the first row, a week at a time.
_YEARS = 30
_STEP = 7 * DAY

#: Python's dates end soon after this many seconds from 1970.
_LAST_SECOND = 250_000_000_000


def _offset(zone: ZoneInfo, second: int) -> float:
    offset = datetime.fromtimestamp(second, timezone.utc).astimezone(zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


@lru_cache(maxsize=16)
def _changes(name: str, first: int) -> list[tuple[int, float]]:
    """Each offset of a zone, after the second since 1970 from which it holds."""
    zone = ZoneInfo(name)
    changes = [(first, _offset(zone, first))]
    for high in range(first + _STEP, min(first + _YEARS * 366 * DAY, _LAST_SECOND), _STEP):
        if (offset := _offset(zone, high)) != changes[-1][1]:
            low = high - _STEP
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if _offset(zone, middle) == offset else (middle, high)
            changes.append((high, offset))
    return changes


def calendar(clock: Clock | None, zone: str | None) -> dict[str, Any]:
    """What turns the engine's times into local times. Times without an offset are UTC to a zone."""
    if clock is None:
        return {"is_clock": False, "has_dates": False, "offsets": []}
    if zone is not None and not clock.has_dates:
        raise ValueError("timezone needs times with dates, or epoch numbers, and this log has neither")
    changes: list[tuple[float, float]] = list(clock.offsets) or [(0.0, 0.0)]
    phase = float(Clock(clock.kind, clock.origin).local(0.0))
    if zone is not None:
        origin = clock.origin / SECOND
        changes = [(time - origin, offset) for time, offset in _changes(zone, int(origin // DAY - 366) * DAY)]
    offsets = [(time, phase + offset) for time, offset in changes]
    return {"is_clock": clock.is_clock, "has_dates": clock.has_dates, "offsets": offsets}


def position(name: str, time: str | float, clock: Clock, zone: str | None) -> float:
    """A time that the user gave. Without an offset it is written as the log's are, or else in the zone."""
    if isinstance(time, str) and zone is not None and (clock.offsets or clock.kind == "epoch"):
        try:
            moment = datetime.fromisoformat(time)
        except ValueError:
            pass
        else:
            time = moment.replace(tzinfo=moment.tzinfo or ZoneInfo(zone)).isoformat()
    times = Times(InputOptions())
    times.restore((clock, 0.0))
    try:
        found = times.one("time", time)
    except ValueError as error:
        raise ValueError(
            f"{name} must have times like the log's, such as {clock.format(0)}: {error}"
        ) from None
    if found != found:
        raise ValueError(f"{name} must have times like the log's, such as {clock.format(0)}; got {time!r}")
    return found


def stretch(
    name: str, ends: tuple[str | float, str | float], clock: Clock, zone: str | None
) -> tuple[float, float]:
    start, end = (position(name, time, clock, zone) for time in ends)
    if not start < end:
        raise ValueError(
            f"{name} runs from a start up to a later end, which is left out; got {ends[0]} and {ends[1]}"
        )
    return start, end


def merged(stretches: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """The same times, in order and apart."""
    apart: list[tuple[float, float]] = []
    for start, end in sorted(stretches):
        if apart and start <= apart[-1][1]:
            apart[-1] = (apart[-1][0], max(end, apart[-1][1]))
        else:
            apart.append((start, end))
    return apart
