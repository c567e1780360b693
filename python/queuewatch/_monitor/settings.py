"""The options that `monitor` and `Monitor` share."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import date, timedelta
from typing import Any, TypeAlias

import numpy as np

from .. import _checks
from .._core.monitor import BASELINE_RANGE, MAX_SERVERS
from .._input.clock import DAY
from .._mmpp import MMPP
from .._models import MG1, Counts, Durations, Model
from .._report.words import SIGNAL_NAMES

#: A number of the log's time units, or a time such as "30d".
Span: TypeAlias = "float | str | timedelta | np.timedelta64"
BaselineModel: TypeAlias = "Model | MMPP"
#: Two times, as text, datetimes or numbers like the log's: from the first up to the second.
Stretch: TypeAlias = "tuple[Any, Any] | list[Any]"
BaselineSpec: TypeAlias = "float | str | timedelta | Stretch | BaselineModel"
_Ends: TypeAlias = "tuple[str | float, str | float]"

_SECONDS = {
    name: seconds
    for names, seconds in {
        "ms": 1e-3,
        "s sec second": 1,
        "m min minute": 60,
        "h hr hour hourly": 3600,
        "d day daily": DAY,
        "w week weekly": 7 * DAY,
        "mo month": 30 * DAY,
        "y year": 365 * DAY,
    }.items()
    for name in names.split()
}


def span(name: str, value: Any) -> float | str | None:
    """A number of time units as a float. A time with a unit becomes text in seconds, such as "60.0s"."""
    if value is None:
        return None
    if isinstance(value, timedelta | np.timedelta64):
        value = f"{np.timedelta64(value) / np.timedelta64(1, 's')}s"
    unit = None
    if isinstance(value, str):
        match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?\s*([a-z]*)\s*", value.lower())
        if match and match[2]:
            unit = _SECONDS.get(match[2]) or _SECONDS.get(match[2].removesuffix("s"))
        if not match or not (unit if match[2] else match[1]):
            raise ValueError(
                f"{name} must be a positive number of time units, or a time such as '90min', '30d', 'day' "
                f"or 'week'; got {value[:60]!r}"
            )
        value = float(match[1] or 1) * (unit or 1)
    number = _checks.number(name, value)
    if not 1e-50 <= number <= 1e50:
        raise ValueError(f"{name} must be positive, between 1e-50 and 1e50, got {number!r}")
    return number if unit is None else f"{number!r}s"


def length(value: float | str) -> float:
    """The number in what `span` gave."""
    return float(str(value).removesuffix("s"))


def _ends(name: str, value: Any) -> _Ends:
    """A pair of times, or "START..END", as text or numbers."""
    ends = value.split("..") if isinstance(value, str) else value
    if not (isinstance(ends, list | tuple) and len(ends) == 2):
        raise ValueError(
            f"{name} needs a start and an end, such as ('2025-03-01', '2025-03-29'); got {value!r:.80}"
        )

    def plain(time: Any) -> str | float:
        if isinstance(time, str | date | np.datetime64):
            return time.isoformat() if isinstance(time, date) else str(time).strip()
        return int(time) if isinstance(time, int | np.integer) else _finite(name, time)

    return plain(ends[0]), plain(ends[1])


def _finite(name: str, value: Any) -> float:
    if not math.isfinite(number := _checks.number(name, value)):
        raise ValueError(f"{name} must be finite, got {number!r}")
    return number


def _exclude(value: Any) -> tuple[_Ends, ...] | None:
    if value is None:
        return None
    if not isinstance(value, str | list | tuple):
        raise TypeError(f"exclude must be a list of pairs of times, got {type(value).__name__}")
    is_one = isinstance(value, str) or (
        len(value) == 2 and not any(isinstance(end, list | tuple) or ".." in str(end) for end in value)
    )
    return tuple(_ends("exclude", ends) for ends in ([value] if is_one else value)) or None


def _timezone(value: Any) -> str | None:
    from zoneinfo import ZoneInfo

    if value is None or isinstance(value, ZoneInfo):
        return None if value is None else value.key
    if isinstance(value, str):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(value).key
    raise ValueError(f"timezone must name a zone, such as 'Europe/Berlin'; got {value!r:.80}")


def _signals(value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    if not isinstance(value, str | list | tuple | set | frozenset) or not value:
        raise ValueError(f"signals must be a list of some of {', '.join(SIGNAL_NAMES)}; got {value!r:.80}")
    names = [
        _checks.choice("signals", name, tuple(SIGNAL_NAMES))
        for name in ([value] if isinstance(value, str) else value)
    ]
    return tuple(name for name in SIGNAL_NAMES if name in names)


def _min_change(value: Any) -> float | None:
    if value is not None and (value := _finite("min_change", value)) < 0:
        raise ValueError(f"min_change must be a share of the expected level, such as 0.5; got {value!r}")
    return value or None


def _baseline(value: Any) -> float | str | _Ends | BaselineModel:
    if isinstance(value, MG1 | Durations | Counts | MMPP):
        return value
    if isinstance(value, list | tuple) or (isinstance(value, str) and ".." in value):
        return _ends("baseline", value)
    if isinstance(value, str | timedelta | np.timedelta64) and isinstance(
        time := span("baseline", value), str
    ):
        return time
    try:
        number = _checks.number("baseline", value)
    except TypeError:
        raise TypeError(
            "baseline must be a fraction, a number of rows, a time, a pair of times or a model "
            f"such as MM1, got {value!r}"
        ) from None
    least, most = BASELINE_RANGE
    if 0 < number < 1:
        return number
    if not (number.is_integer() and least <= number <= most):
        raise ValueError(
            f"baseline must be a fraction between 0 and 1, or a whole number of rows from {least} to "
            f"{most:,}; got {number:g}"
        )
    return int(number)


@dataclass(frozen=True)
class Settings:
    """Checked options. Checking them a second time changes nothing."""

    baseline: float | str | _Ends | BaselineModel
    arl0: float | None
    false_alarm_every: float | str | None
    servers: int | None
    #: "none" turns the search for a day and a week off.
    season: float | str | None
    exclude: tuple[_Ends, ...] | None
    timezone: str | None
    #: None for both.
    direction: str | None
    min_change: float | None
    signals: tuple[str, ...] | None
    wait_target: float | str | None

    @classmethod
    def check(
        cls,
        baseline: Any,
        arl0: Any = None,
        false_alarm_every: Any = None,
        servers: Any = None,
        season: Any = None,
        *,
        exclude: Any = None,
        timezone: Any = None,
        direction: Any = None,
        min_change: Any = None,
        signals: Any = None,
        wait_target: Any = None,
    ) -> Settings:
        direction = _checks.choice(
            "direction", "both" if direction is None else direction, ("up", "down", "both")
        )
        if arl0 is not None and false_alarm_every is not None:
            raise ValueError("give arl0 or false_alarm_every, not both: they say the same in two ways")
        if arl0 is not None and not 2 <= (arl0 := _checks.number("arl0", arl0)) <= 1e12:
            raise ValueError(f"arl0 must lie between 2 and 1e12 rows, got {arl0!r}")
        settings = cls(
            _baseline(baseline),
            arl0,
            span("false_alarm_every", false_alarm_every),
            _checks.optional_whole("servers", servers, 1, MAX_SERVERS),
            "none" if isinstance(season, str) and season.lower() == "none" else span("season", season),
            _exclude(exclude),
            _timezone(timezone),
            None if direction == "both" else direction,
            _min_change(min_change),
            _signals(signals),
            span("wait_target", wait_target),
        )
        if settings.direction == "down" and (settings.min_change or 0) > 1:
            raise ValueError(
                f"nothing can fall by more than 1, the whole of it; got min_change={min_change!r}"
            )
        if settings.model is not None and settings.period is not None:
            raise ValueError("a season is learnt from rows, so baseline must be rows and not a model")
        if isinstance(settings.model, MG1) and (settings.servers or 1) > 1:
            raise ValueError("an MG1 baseline has one server; for several, learn the baseline from rows")
        return settings

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Settings:
        """Checks those of a call's arguments that are settings."""
        return cls.check(**{item.name: arguments[item.name] for item in fields(cls)})

    @property
    def model(self) -> BaselineModel | None:
        return None if isinstance(self.baseline, int | float | str | tuple) else self.baseline

    @property
    def period(self) -> float | None:
        """The season that was given."""
        return None if self.season is None or self.season == "none" else length(self.season)

    def needing_times(self) -> list[str]:
        """The options that are given and mean nothing without times."""
        given = {"season": self.period, "baseline": isinstance(self.baseline, str | tuple)}
        names = ("baseline", "season", "false_alarm_every", "exclude", "timezone", "wait_target")
        return [name for name in names if given.get(name, getattr(self, name))]

    def in_seconds(self) -> list[str]:
        """The options that were given with a unit of time."""
        return [
            name
            for name in self.needing_times()
            if name != "timezone" and isinstance(getattr(self, name), str)
        ]

    def filters(self) -> dict[str, Any]:
        """The options that keep some changes out of a report."""
        given = {name: getattr(self, name) for name in ("direction", "min_change", "signals", "exclude")}
        return {name: value for name, value in given.items() if value is not None}

    def rows_in(self, total: int) -> int:
        """The rows of the baseline in a log of `total` rows."""
        if not isinstance(self.baseline, int | float):
            return 0
        if self.baseline >= 1:
            return int(self.baseline)
        return min(max(math.floor(self.baseline * total + 1e-9), BASELINE_RANGE[0]), BASELINE_RANGE[1])
