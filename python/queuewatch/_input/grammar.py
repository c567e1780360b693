"""How times and numbers are written. The column parsers and the parser of single values share this."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Any

from .clock import DAY
from .options import option

MONTHS = {
    name: i + 1
    for i, name in enumerate(
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
    )
}

#: What stands for "no value", placeholder dates included.
BLANK = (
    r"(?i)^(?:|-+|\?|#?n/?a|nan|nat|null|none|nil|<na>|\\n|abandoned|cancell?ed|open|pending|waiting"
    r"|(?:0000-00-00|0001-01-01|9999-12-31).*)$"
)

_SECONDS = r"(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?"
_AFTER_HOUR = rf":(?P<minute>\d\d)(?::{_SECONDS})? ?(?:(?P<half>[ap])\.?m\.?)?"
_ZONE = (
    r" ?(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?(?: [a-z]{3,5}|\[[a-z_/]+\])?)?"
)
_TIME = rf"(?:(?:[t_:]|,? +| at )(?P<hour>\d\d?){_AFTER_HOUR}{_ZONE})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_MONTH = rf"(?P<month_name>{'|'.join(MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"


def _anchored(pattern: str) -> str:
    return f"(?i)^{pattern}$".replace(r"\d", "[0-9]")


TIME_OF_DAY = _anchored(rf"(?:(?P<days>\d{{1,4}}) days?,? )?(?P<hour>\d{{1,4}}){_AFTER_HOUR}{_ZONE}")
#: A date whose order of day and month is open.
OPEN_DATE = _anchored(rf"{_WEEKDAY}(?P<one>\d\d?)(?P<mark>[-/.])(?P<two>\d\d?)[-/.]{_YEAR}{_TIME}")
COMPACT_DATE = _anchored(
    r"(?P<year>(?:19|20)\d\d)(?P<month>0\d|1[012])(?P<day>[012]\d|3[01])"
    rf"(?:[t ]?(?P<hour>[012]\d)(?P<minute>[0-5]\d)(?:{_SECONDS})?{_ZONE})?"
)
_FIXED_DATES = (
    _anchored(rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}"),
    _anchored(rf"{_WEEKDAY}(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]*{_YEAR}{_TIME}"),
    _anchored(rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}{_TIME}"),
    COMPACT_DATE,
)
_ORDERS = {"dmy": ("day", "month", "year"), "mdy": ("month", "day", "year"), "ymd": ("year", "month", "day")}


@cache
def time_patterns(kind: str, date_order: str | None) -> tuple[str, ...]:
    """The patterns of a "datetime" or a "time_of_day", with a named group for each field."""
    if kind == "time_of_day":
        return (TIME_OF_DAY,)
    if date_order is None:
        return _FIXED_DATES
    fields = dict(zip(("one", "two", "year"), _ORDERS[date_order], strict=True))
    return (*_FIXED_DATES, re.sub("<(one|two|year)>", lambda name: f"<{fields[name[1]]}>", OPEN_DATE))


def number_pattern(mark: str) -> str:
    """A number with this decimal mark, with or without marks between its thousands."""
    whole = rf"(?:[1-9]\d{{0,2}}(?:{thousands(mark)}\d{{3}})+|\d+)"
    return _anchored(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?")


def thousands(mark: str) -> str:
    return "[,' ]" if mark == "." else "[.' ]"


def tidy(text: str) -> str:
    """Text with plain digits and spaces, and none around it."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip()


@cache
def _looks() -> list[tuple[str, re.Pattern[str]]]:
    patterns = [("blank", BLANK), ("number", number_pattern(".")), ("number", number_pattern(","))]
    patterns += [
        ("time_of_day", TIME_OF_DAY),
        *(("datetime", date) for date in time_patterns("datetime", "dmy")),
    ]
    return [(name, re.compile(pattern)) for name, pattern in patterns]


def look(text: str) -> str:
    """What a cell holds: "blank", "number", "date", "datetime", "time_of_day" or "text"."""
    text = tidy(text)
    for name, pattern in _looks() if len(text) < 100 else ():
        if match := pattern.match(text):
            return "date" if name == "datetime" and match["hour"] is None else name
    return "text"


def usual_look(texts: Iterable[str]) -> str:
    """The commonest look among cells that are not blank. Text counts only if there is little else."""
    counts = Counter(map(look, texts))
    del counts["blank"]
    counts["datetime"] += counts.pop("date", 0) if counts["datetime"] else 0
    if not counts.total():
        return "blank"
    return max(counts, key=lambda name: counts[name] / (4 if name == "text" else 1))


def _days_before(year: Any, month: Any) -> Any:
    """Days from 1970 to the first of a month. Years run from March here, so that leap days come last."""
    year, month = divmod(12 * year + month - 3, 12)
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 - 719_468


def date_seconds(year: Any, month: Any, day: Any, short_year: Any) -> tuple[Any, Any]:
    """Seconds from 1970 to a date, and whether it is one that nanoseconds can hold. For ints or arrays."""
    year = year + short_year * (1900 + 100 * (year < 69))
    first = _days_before(year, month)
    valid = (year >= 1678) & (year <= 2261) & (month >= 1) & (month <= 12)
    return (first + day - 1) * DAY, valid & (day >= 1) & (day <= _days_before(year, month + 1) - first)


def day_seconds(hour: Any, minute: Any, second: Any, half: Any, dated: bool) -> tuple[Any, Any]:
    """Seconds since midnight, and whether they are valid. `half` is 1 for AM, 2 for PM and else 0."""
    valid = (minute < 60) & (second <= 60) & ((half == 0) | (hour <= 12))
    hour = hour - 12 * ((half > 0) & (hour == 12)) + 12 * (half == 2)
    seconds = 3600 * hour + 60 * minute + second
    return seconds, valid & (seconds <= DAY) if dated else valid


def zone_minutes(hour: Any, minute: Any, west: Any) -> tuple[Any, Any]:
    """An offset from UTC in minutes, and whether it is valid."""
    return (60 * hour + minute) * (1 - 2 * west), (hour < 24) & (minute < 60)


def zone_of(fields: dict[str, Any]) -> tuple[int | None, bool]:
    """The offset in minutes, if any, among the groups of one match, and whether it is valid."""
    if not fields["sign"]:
        return 0 if fields["utc"] else None, True
    return zone_minutes(int(fields["zone_hour"]), int(fields["zone_minute"] or 0), fields["sign"] == "-")


def evident_order(date: re.Match[str]) -> str | None:
    """The order that a match of `OPEN_DATE` must have. Only those who put the day first write dots."""
    one, two = int(date["one"]), int(date["two"])
    if two > 12:
        return "mdy" if one <= 12 else None
    return "dmy" if one > 12 or date["mark"] == "." else None


def open_order(date: str) -> ValueError:
    return ValueError(
        f"the date {date!r} may have the day or the month first; "
        f"say which with {option('date_order', 'dmy|mdy')}"
    )


def has_date(time_format: str) -> bool:
    """Whether a strftime pattern holds a date."""
    return re.search("%-?[YymdbBejFDsc]", time_format) is not None
