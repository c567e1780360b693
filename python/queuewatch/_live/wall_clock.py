"""Time that passes without rows, once a log has shown that it is being written now."""

from __future__ import annotations

import math
import time
from datetime import datetime, timezone
from zoneinfo import ZoneInfo

from .._input.clock import SECOND, Clock

#: A log is live if a row comes within this many seconds of its own time, or within the lateness allowed,
_NEAR = 300.0
#: and the input is still open this much later. So a file that ends with recent rows is only a replay.
_STILL_OPEN = 2.0


def _now(clock: Clock, zone: str) -> float:
    """The present, on a log's clock. Times without an offset are read as they would be in `zone`."""
    moment = datetime.fromtimestamp(now := time.time(), timezone.utc)
    if zone != "UTC":
        offset = moment.astimezone(None if zone == "local" else ZoneInfo(zone)).utcoffset()
        now += offset.total_seconds() if offset else 0
    return now - clock.origin / SECOND


class WallClock:
    """`mode` is "auto", "wall" (the log is live, whatever its times) or "log" (it never is).

    The log's time runs on from its newest row, so a lagging shipper or clock is no silence.
    """

    def __init__(self, mode: str, lateness: float, timezone: str | None, live_zone: str | None) -> None:
        self._mode, self.lateness, self._timezone = mode, lateness, timezone
        #: The zone in which the log is live. None while it is not.
        self.zone = live_zone
        self._near: tuple[str, float] | None = None
        self.newest, self._read_at = -math.inf, time.monotonic()

    @property
    def idle(self) -> float:
        """Seconds since the last row, or since the start."""
        return time.monotonic() - self._read_at

    def _zones(self, clock: Clock) -> list[str]:
        if clock.kind == "epoch" or clock.offsets:
            return ["UTC"]
        return [*filter(None, [self._timezone]), "local", "UTC"]

    def note(self, newest: float, clock: Clock) -> None:
        """Rows have been read, and `newest` is the latest time so far."""
        self.newest, self._read_at = max(self.newest, newest), time.monotonic()
        if self._mode == "wall" and not clock.has_dates:
            raise ValueError("--clock wall needs times with dates, or seconds since 1970")
        if self.zone is None and self._near is None and clock.has_dates:
            gaps = {zone: abs(_now(clock, zone) - self.newest) for zone in self._zones(clock)}
            if gaps[zone := min(gaps, key=gaps.__getitem__)] <= max(_NEAR, self.lateness):
                self._near = zone, self._read_at

    def age(self, clock: Clock) -> float:
        """Seconds since the newest row's own time."""
        return _now(clock, self.zone or self._zones(clock)[0]) - self.newest

    def position(self, clock: Clock) -> float | None:
        """The time up to which every row should have come. None unless the log is live."""
        if self.zone is None and self._near and time.monotonic() - self._near[1] >= _STILL_OPEN:
            self.zone = self._near[0]
        if self._mode == "log" or not clock.has_dates or self.newest == -math.inf:
            return None
        age = self.age(clock)
        if self._mode == "wall" and self.idle >= max(self.lateness, _STILL_OPEN):
            return self.newest + age - self.lateness
        # Never past the present, or one row from the future would make a silence of all until then.
        return None if self.zone is None else self.newest + min(self.idle, age) - self.lateness
