"""The meaning of a log's times, and the way back to the form that they came in."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

SECOND = 10**9
DAY = 86_400

_KINDS = ("number", "epoch", "datetime", "time_of_day")


@dataclass(frozen=True)
class Clock:
    """Relates times, which are floats counted from `origin`, to the input.

    `kind` is "datetime", "epoch" (numbers that count from 1970), "time_of_day" or "number". The first three
    are clock times: times are seconds, and `origin` is nanoseconds since 1970 or since the first midnight.
    Plain numbers keep their unit, and their origin is 0 unless they are too large for a float.
    """

    kind: str = "number"
    origin: int = 0
    #: Nanoseconds in one unit of an epoch number.
    unit: int = SECOND
    #: Each offset from UTC in seconds, after the time from which it holds. Empty if the input gave none.
    offsets: tuple[tuple[float, int], ...] = ()

    @property
    def is_clock(self) -> bool:
        """Whether times are in seconds and have a time of day."""
        return self.kind != "number"

    @property
    def has_dates(self) -> bool:
        """Whether times have a date, and so a day of the week."""
        return self.kind in ("datetime", "epoch")

    def since_origin(self, stamp: int | float) -> float:
        """The time of a stamp, which is nanoseconds for clock times and else the number itself."""
        return (stamp - self.origin) / SECOND if self.is_clock else float(stamp - self.origin)

    def format(self, time: float) -> str | int | float:
        """A time in the input's kind: ISO 8601 text, to the microsecond, or a number."""
        return self.format_stamp(self._stamp(time))

    def format_stamp(self, stamp: int | float) -> str | int | float:
        """A stamp in the input's kind, with all its digits."""
        if self.kind == "number":
            return int(stamp) if float(stamp).is_integer() and abs(stamp) < 2**63 else float(stamp)
        if self.kind == "epoch":
            return int(stamp) // self.unit if stamp % self.unit == 0 else stamp / self.unit
        return self._iso(int(stamp))

    def describe(self, time: float) -> str:
        """A time for people to read: to the second, epoch numbers as dates, times of day with their day."""
        stamp = self._stamp(time)
        if not self.is_clock:
            return f"{stamp:.10g}" if abs(stamp) < 1e10 else f"{stamp:.0f}"
        if (
            self.kind == "epoch" and abs(self.origin) < 365 * DAY * SECOND
        ):  # a unit for times that count from 0
            return f"{stamp / self.unit:.10g}"
        text = self._iso(int(stamp) // SECOND * SECOND).replace("T", " ")
        day = int(stamp) // (DAY * SECOND)
        return f"{text} on day {day + 1}" if self.kind == "time_of_day" and day else text

    def for_plot(self, times: ArrayLike) -> NDArray[Any]:
        """Times as local datetime64 values (from 1970-01-01 for times of day), or as the input's numbers."""
        values = np.asarray(times, dtype=np.float64)
        if not self.is_clock:
            return values + float(self.origin)
        micros = np.rint((values + self._offset(values)) * 1e6).astype("timedelta64[us]")
        return np.asarray(np.datetime64(self.origin // 1000, "us") + micros)

    def local(self, times: ArrayLike) -> _checks.Floats:
        """Local seconds since the Monday midnight before the origin, or the input's plain numbers.

        The remainder by a period is the phase in that cycle.
        """
        values = np.asarray(times, dtype=np.float64)
        if not self.is_clock:
            return values + float(self.origin)
        monday = -3 * DAY * SECOND if self.has_dates else 0
        return np.asarray(
            values + ((self.origin - monday) % (7 * DAY * SECOND) / SECOND + self._offset(values))
        )

    def time_of_day(self, times: ArrayLike) -> _checks.Floats:
        """Seconds since local midnight."""
        return self.local(times) % DAY

    def time_of_week(self, times: ArrayLike) -> _checks.Floats:
        """Seconds since local midnight on Monday. Without dates, the first day stands for Monday."""
        return self.local(times) % (7 * DAY)

    def to_dict(self) -> dict[str, Any]:
        """The clock as plain JSON values."""
        return {**asdict(self), "offsets": [list(pair) for pair in self.offsets]}

    @classmethod
    def from_dict(cls, saved: Any) -> Clock:
        """The clock that `to_dict` saved."""
        try:
            origin = saved["origin"]
            if type(origin) is not int or abs(origin) >= 2**63:
                raise ValueError("origin must be a 64-bit integer")
            offsets = tuple(
                (_checks.number("time", time), _checks.whole("offset", offset, -DAY, DAY))
                for time, offset in saved["offsets"]
            )
            if sorted(offsets) != list(offsets) or not all(math.isfinite(time) for time, _ in offsets):
                raise ValueError("offsets must be in time order")
            kind = _checks.choice("kind", saved["kind"], _KINDS)
            return cls(kind, origin, _checks.whole("unit", saved["unit"], 1), offsets)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise ValueError(f"the saved clock is damaged: {error}") from None

    def _stamp(self, time: float) -> int | float:
        if not math.isfinite(time):
            raise ValueError(f"a time must be finite, got {time}")
        if self.is_clock:
            return (self.origin + round(float(time) * SECOND) + 500) // 1000 * 1000
        return self.origin + (int(time) if float(time).is_integer() else float(time))

    def _offset(self, times: _checks.Floats) -> Any:
        if len(self.offsets) < 2:
            return self.offsets[0][1] if self.offsets else 0
        starts, offsets = np.array(self.offsets).T
        return offsets[np.searchsorted(starts[1:], times, side="right")]

    def _iso(self, stamp: int) -> str:
        offset, suffix = 0, "Z" if self.kind == "epoch" else ""
        if self.offsets:
            later = bisect_right(self.offsets, self.since_origin(stamp), lo=1, key=lambda pair: pair[0])
            offset = self.offsets[later - 1][1]
            hours, minutes = divmod(abs(offset) // 60, 60)
            suffix = f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"
        seconds, nanos = divmod(stamp, SECOND)
        text = str(np.datetime64(seconds + offset, "s"))
        fraction = f".{nanos:09}".removesuffix("000").removesuffix("000") if nanos else ""
        return (text[-8:] if self.kind == "time_of_day" else text) + fraction + suffix
