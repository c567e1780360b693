"""Reads times one at a time, for a stream, as the column parsers would."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from . import grammar
from .clock import DAY, SECOND, Clock
from .options import UNITS, InputOptions, option
from .timeline import SERIAL_1970, day_change, epoch_unit


def _midnight(year: str, month: str, day: str) -> int | None:
    number = grammar.MONTHS.get(month.lower()) or int(month)
    seconds, valid = grammar.date_seconds(int(year), number, int(day), len(year) <= 2)
    return seconds if valid else None


class TimeParser:
    """Turns each time of a stream into a float since `clock.origin`. The first time settles the clock.

    Give the `clock` of an earlier log or run to continue on it, and its `last` time to keep count of the days
    where times have no dates. A stream cannot look ahead, so an open order of day and month is refused, and
    spreadsheet numbers need `time_unit`.

    >>> parse = TimeParser(InputOptions())
    >>> parse("2024-03-04T09:00:00Z"), parse("2024-03-04T10:00:01.5+01:00")
    (0.0, 1.5)
    """

    def __init__(self, options: InputOptions, clock: Clock | None = None, last: float = 0.0) -> None:
        self.clock = clock
        self._options = options
        self._order = options.date_order
        self._last = 0 if clock is None else clock.origin + round(last * SECOND)
        self._pattern: re.Pattern[str] | None = None
        self._minute = ("", "")
        self._minute_start: tuple[str, int, int | None] = ("", 0, None)
        self._mark = options.decimal or "."
        self._number = re.compile(grammar.number_pattern(self._mark))

    def __call__(self, value: str | float) -> float:
        """The time of a number or a text. Join a date and a time of day with a space."""
        text = grammar.tidy(str(value))
        if self._options.time_format:
            return self._place(text, *self._formatted(text, self._options.time_format))
        if self._pattern and (match := self._pattern.match(text)):
            return self._place(text, *self._fields(match))
        if self._number.match(text) and not self._is_compact_date(text):
            return self._from_number(text)
        order = self._order
        if not order and (date := re.match(grammar.OPEN_DATE, text)):
            order = self._order = grammar.evident_order(date)
            if not order and int(date["one"]) != int(date["two"]):
                raise grammar.open_order(text)
        for pattern in (*grammar.time_patterns("datetime", order or "dmy"), grammar.TIME_OF_DAY):
            if match := re.match(pattern, text):
                self._pattern = match.re if order or "mark" not in match.re.groupindex else None
                return self._place(text, *self._fields(match))
        raise self._refusal(text)

    def _is_compact_date(self, text: str) -> bool:
        possible = self.clock.kind == "datetime" if self.clock else not self._options.time_unit
        return possible and re.match(grammar.COMPACT_DATE, text) is not None

    @staticmethod
    def _refusal(text: str) -> ValueError:
        return ValueError(
            f"{text[:60]!r} is not a time; give its form with {option('time_format', 'FORMAT')} or --decimal"
        )

    def _from_number(self, text: str) -> float:
        plain = text if text.isdigit() else re.sub(grammar.thousands(self._mark), "", text).replace(",", ".")
        rough, clock, unit = float(plain), self.clock, self._options.time_unit
        if not abs(rough) < 1e300:
            raise self._refusal(text)
        if clock is None and (unit := unit or epoch_unit(rough, rough) or "plain") == "plain":
            clock = self.clock = Clock(origin=int(plain) if plain.isdigit() and 2**53 < rough < 9e18 else 0)
        if clock and not clock.is_clock:
            return float(Decimal(plain) - clock.origin) if clock.origin else rough
        exact = int(plain) if plain.isdigit() else Decimal(plain) if rough else 0
        if unit == "excel":
            return self._place(text, "datetime", round((exact - SERIAL_1970) * DAY * 1000) * 10**6, None)
        size = (
            clock.unit
            if clock and clock.kind == "epoch"
            else UNITS.get(unit or epoch_unit(rough, rough) or "")
        )
        if size is None:
            raise self._refusal(text)
        return self._place(text, "epoch", round(exact * size), None, size)

    def _fields(self, match: re.Match[str]) -> tuple[str, int, int | None]:
        text, (second, fraction) = match.string, match.group("second", "fraction")
        nanoseconds = int(fraction[:9].ljust(9, "0")) if fraction else 0
        if not second or second >= "60" or match["hour"] == "24":
            kind, wall, offset = self._to_the_second(match)
            return kind, wall + nanoseconds, offset
        # Most times share all but their seconds with the time before.
        minute = text[: match.start("second")], text[match.end("fraction" if fraction else "second") :]
        nanoseconds += int(second) * SECOND
        if minute != self._minute:
            kind, wall, offset = self._to_the_second(match)
            self._minute, self._minute_start = minute, (kind, wall - int(second) * SECOND, offset)
        kind, wall, offset = self._minute_start
        return kind, wall + nanoseconds, offset

    def _to_the_second(self, match: re.Match[str]) -> tuple[str, int, int | None]:
        fields = match.groupdict("")
        dated = "year" in fields
        half = " ap".index(fields.get("half", "").lower())
        seconds, valid = grammar.day_seconds(
            int(fields["hour"] or 0), int(fields["minute"] or 0), int(fields["second"] or 0), half, dated
        )
        midnight = (
            _midnight(fields["year"], fields.get("month") or fields["month_name"], fields["day"])
            if dated
            else DAY * int(fields["days"] or 0)
        )
        offset, valid_zone = grammar.zone_of(fields)
        if not (valid and valid_zone) or midnight is None:
            raise self._refusal(match.string)
        wall = (midnight + seconds) * SECOND
        return "datetime" if dated else "time_of_day", wall, None if offset is None else 60 * offset

    def _formatted(self, text: str, time_format: str) -> tuple[str, int, int | None]:
        try:
            time = datetime.strptime(text, time_format.replace("%.f", ".%f"))
        except (ValueError, re.error):
            raise self._refusal(text) from None
        dated, offset = grammar.has_date(time_format), time.utcoffset()
        wall = time.replace(tzinfo=None) - datetime(1970 if dated else 1900, 1, 1) - (offset or timedelta())
        return (
            "datetime" if dated else "time_of_day",
            wall // timedelta(microseconds=1) * 1000,
            None if offset is None else 0,
        )

    def _place(self, text: str, kind: str, stamp: int, offset: int | None, unit: int = SECOND) -> float:
        clock = self.clock
        if clock and clock.kind != kind and {clock.kind, kind} != {"epoch", "datetime"}:
            raise ValueError(f"{text[:60]!r} is another kind of time than those before it")
        current = clock.offsets[-1][1] if clock and clock.offsets else None
        if kind != "epoch":
            stamp -= ((current or 0) if offset is None else offset) * SECOND
        if abs(stamp) >= 2**63:
            raise self._refusal(text)
        if clock is None:
            clock = self.clock = Clock(kind, stamp, unit, () if offset is None else ((0.0, offset),))
        elif kind == "time_of_day" and stamp <= DAY * SECOND:
            stamp += self._last // (DAY * SECOND) * DAY * SECOND
            stamp += int(day_change(stamp - self._last, 0)) * DAY * SECOND
        self._last = stamp
        time = (stamp - clock.origin) / SECOND
        # A zone changes its offset a few times a year; quicker changes are times from several zones.
        if offset is not None and current not in (None, offset):
            since = clock.offsets[-1][0]
            if time > since + (30 * DAY if len(clock.offsets) > 1 else 0):
                self.clock = replace(clock, offsets=(*clock.offsets, (time, offset)))
        return time
