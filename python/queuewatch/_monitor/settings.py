"""The options that `monitor` and `Monitor` share."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np

from .. import _checks
from .._core.monitor import BASELINE_RANGE, MAX_SERVERS
from .._input.clock import DAY
from .._mmpp import MMPP
from .._models import MG1, Counts, Durations, Model

#: A number of the log's time units, or a time such as "30d".
Span: TypeAlias = "float | str | timedelta | np.timedelta64"
BaselineModel: TypeAlias = "Model | MMPP"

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


def _baseline(value: Any) -> float | BaselineModel:
    if isinstance(value, MG1 | Durations | Counts | MMPP):
        return value
    try:
        number = _checks.number("baseline", value)
    except TypeError:
        raise TypeError(
            f"baseline must be a fraction, a number of rows or a model such as MM1, got {value!r}"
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

    baseline: float | BaselineModel
    arl0: float | None
    false_alarm_every: float | str | None
    servers: int | None
    season: float | str | None

    @classmethod
    def check(cls, baseline: Any, arl0: Any, false_alarm_every: Any, servers: Any, season: Any) -> Settings:
        if arl0 is not None and false_alarm_every is not None:
            raise ValueError("give arl0 or false_alarm_every, not both: they say the same in two ways")
        if arl0 is not None and not 2 <= (arl0 := _checks.number("arl0", arl0)) <= 1e12:
            raise ValueError(f"arl0 must lie between 2 and 1e12 rows, got {arl0!r}")
        settings = cls(
            _baseline(baseline),
            arl0,
            span("false_alarm_every", false_alarm_every),
            _checks.optional_whole("servers", servers, 1, MAX_SERVERS),
            span("season", season),
        )
        if settings.model is not None and settings.season is not None:
            raise ValueError("a season is learnt from rows, so baseline must be rows and not a model")
        if isinstance(settings.model, MG1) and (settings.servers or 1) > 1:
            raise ValueError("an MG1 baseline has one server; for several, learn the baseline from rows")
        return settings

    @property
    def model(self) -> BaselineModel | None:
        return None if isinstance(self.baseline, int | float) else self.baseline

    def rows_in(self, total: int) -> int:
        """The rows of the baseline in a log of `total` rows."""
        if not isinstance(self.baseline, int | float):
            return 0
        if self.baseline >= 1:
            return int(self.baseline)
        return min(max(math.floor(self.baseline * total + 1e-9), BASELINE_RANGE[0]), BASELINE_RANGE[1])
