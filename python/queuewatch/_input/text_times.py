"""Reads a column of text as dates and times.

Rows of one layout in digits go through the core, several times as fast as through Polars.
The patterns of the grammar read all others.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from .._core import stamps
from . import grammar
from .cells import NO_OFFSET, Cells
from .clock import DAY, SECOND
from .options import option
from .table import first_line
from .text_numbers import tidied, with_failures

if TYPE_CHECKING:
    from .._checks import Integers
    from .table import Mask

_DIRECTIVES = {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M", "second": "%S"}
_MICROSECONDS = [int(np.datetime64(year, "us").astype(np.int64)) for year in ("1678", "2262")]
_MOST_LAYOUTS = 4

#: Nanoseconds on the wall clock, offsets in minutes, and which rows were read.
_Read = tuple[Any, Any, "Mask"]


def _strptime(text: pl.Series, layout: str, nanoseconds: bool = False) -> tuple[Any, Mask]:
    times = text.str.to_datetime(layout, time_unit="ns" if nanoseconds else "us", strict=False, cache=False)
    values = times.to_physical().fill_null(_MICROSECONDS[1]).to_numpy()
    if nanoseconds:
        return values, times.is_not_null().to_numpy()
    return values * 1000, (values >= _MICROSECONDS[0]) & (values < _MICROSECONDS[1])


def _by_layout(text: pl.Series, match: re.Match[str]) -> _Read | None:
    """Reads the rows that are laid out like one example, if that is a date and time in digits."""
    fields, example = match.groupdict(), match.string
    if not all(fields.get(name) for name in _DIRECTIVES) or fields.get("half") or len(fields["year"]) < 4:
        return None
    layout, end = "", 0
    for name in sorted(_DIRECTIVES, key=match.start):
        layout += example[end : match.start(name)] + _DIRECTIVES[name]
        end = match.end(name)
    if fields["fraction"]:
        layout, end = f"{layout}%{example[end]}", match.end("fraction")
    offset, valid = grammar.zone_of(fields)
    if not valid:
        return None
    lengths = np.require(text.str.len_bytes().fill_null(0).to_numpy(), np.uint32, "C")
    values, read = stamps.read(layout + example[end:], text.str.join("").cast(pl.Binary).item(), lengths)
    return values, NO_OFFSET if offset is None else offset, read


def _by_pattern(text: pl.Series, pattern: str) -> _Read:
    fields = text.str.extract_groups(pattern).struct.unnest()

    def whole(column: pl.Series) -> Any:
        return column.cast(pl.Int64).fill_null(0).to_numpy()

    def coded(name: str, codes: dict[str, int]) -> Any:
        return whole(fields[name].str.to_lowercase().replace_strict(codes, default=0, return_dtype=pl.Int64))

    dated = "year" in fields.columns
    half = coded("half", {"a": 1, "p": 2}) if "half" in fields.columns else 0
    hour, minute, second = (whole(fields[name]) for name in ("hour", "minute", "second"))
    seconds, read = grammar.day_seconds(hour, minute, second, half, dated)
    if dated:
        month = whole(fields["month"]) if "month" in fields.columns else coded("month_name", grammar.MONTHS)
        short = whole(fields["year"].str.len_bytes()) <= 2
        midnight, valid = grammar.date_seconds(whole(fields["year"]), month, whole(fields["day"]), short)
        seconds, read = seconds + midnight, read & valid
    else:
        seconds += DAY * whole(fields["days"])
    west = coded("sign", {"-": 1})
    offsets, valid = grammar.zone_minutes(whole(fields["zone_hour"]), whole(fields["zone_minute"]), west)
    zoned = (fields["utc"].is_not_null() | fields["sign"].is_not_null()).to_numpy()
    nanoseconds = whole(fields["fraction"].str.slice(0, 9).str.pad_end(9, "0"))
    read &= valid & fields["year" if dated else "hour"].is_not_null().to_numpy()
    return seconds * SECOND + nanoseconds, np.where(zoned, offsets, NO_OFFSET), read


def parse_times(text: pl.Series, kind: str, date_order: str | None) -> Cells:
    """Reads a "datetime" or a "time_of_day" from each cell."""
    patterns = grammar.time_patterns(kind, date_order)
    failed = np.ones(len(text), bool)
    cells = Cells(kind, np.zeros(len(text), np.int64), failed, failed)
    rows: Integers = np.arange(len(text))
    left = text

    def keep(values: Any, offsets: Any, read: Mask) -> None:
        nonlocal rows, left
        if np.any(offsets != NO_OFFSET):
            if cells.offsets is None:
                cells.offsets = np.full(len(text), NO_OFFSET, np.int16)
            cells.offsets[rows if len(rows) < len(text) else ...] = offsets
        if len(rows) == len(text):
            cells.values, failed[:] = np.require(values, requirements="W"), ~read
        else:
            cells.values[rows], failed[rows] = values, ~read
        again = np.flatnonzero(~read & left.is_not_null().to_numpy())
        rows, left = rows[again], left.gather(again)

    for _ in range(_MOST_LAYOUTS):
        examples = filter(None, left.head(20).to_list())
        match = next(
            filter(None, (re.fullmatch(pattern, one) for one in examples for pattern in patterns)), None
        )
        if not match or not (found := _by_layout(left, match)):
            break
        keep(*found)
    left = tidied(left)
    for pattern in patterns:
        if len(rows) and left.str.contains(pattern).any():
            keep(*_by_pattern(left, pattern))
    return with_failures(cells, text, failed)


def parse_formatted(text: pl.Series, time_format: str) -> Cells:
    """Reads times by a strftime pattern. Those with an offset come out in UTC."""
    layout, plain = time_format.replace(".%f", "%.f"), tidied(text)
    dated = grammar.has_date(time_format)
    if not dated:
        layout, plain = f"%Y-%m-%d {layout}", "1970-01-02 " + plain
    try:
        read = _strptime(plain, layout)[1]
        values = _strptime(plain, layout, nanoseconds=True)[0] - (0 if dated else DAY * SECOND)
    except pl.exceptions.PolarsError as error:
        raise ValueError(
            f"{option('time_format', repr(time_format))} cannot be used: {first_line(error)}"
        ) from None
    offsets = np.zeros(len(text), np.int16) if re.search("%[:#]*z", layout) else None
    return with_failures(
        Cells("datetime" if dated else "time_of_day", values, read, read, None, offsets), text, ~read
    )


class DateOrder:
    """Learns from all of a table's dates whether the day or the month comes first."""

    def __init__(self, given: str | None) -> None:
        self.order = given
        #: A date that two orders read differently, while the order is open.
        self.doubt: str | None = None
        self.warnings: list[str] = []

    def observe(self, text: pl.Series) -> None:
        if self.order:
            return
        dates = tidied(text).str.extract(r"^(?:[A-Za-z]+,? )?([0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4})")
        counts = dates.drop_nulls().rename("date").value_counts().sort("date").rows()
        votes = {"dmy": 0, "mdy": 0}
        for date, count in counts:
            if match := re.match(grammar.OPEN_DATE, date):
                if order := grammar.evident_order(match):
                    votes[order] += count
                elif int(match["one"]) != int(match["two"]):
                    self.doubt = self.doubt or date
        if min(votes.values()) > max(votes.values()) / 20:
            raise ValueError(
                "some dates have the day first and others the month; mend them, "
                f"or say which to keep with {option('date_order', 'dmy|mdy')}"
            )
        if any(votes.values()):
            self.order, self.doubt = max(votes, key=votes.__getitem__), None
            if self.order == "dmy" and not re.search("[0-9]{4}$", example := counts[0][0]):
                self.warnings.append(
                    f"Read dates such as {example!r} as day, month, year; "
                    f"if the year comes first, give {option('date_order', 'ymd')}."
                )
