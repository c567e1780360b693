"""Reads a column block by block, all in the form that its first values have."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.input import Grammar, Labels
from .cells import TEXTS_KEPT, Cells
from .clock import DAY, SECOND
from .grammar import (
    BLANK,
    DATE,
    DATETIME,
    DAY_FIRST,
    EITHER_FIRST,
    HOUR_MINUTE,
    KINDS,
    MONTH_FIRST,
    NUMBER,
    TEXT,
    TIME_OF_DAY,
)
from .memory import as_text, library, text_of, texts, typed_cells
from .options import AMOUNTS, DURATIONS, MOMENTS, InputOptions, option
from .table import SAMPLE_ROWS

MAX_QUEUES = 10_000
MAX_QUEUE_NAME = 1000

#: A date whose order of day and month has to be found or given.
_OPEN_DATE = re.compile(r"\W*(?:[A-Za-z]+,? )?([0-9]{1,2}[-/.][0-9]{1,2}[-/.]([0-9]{2,4}))(?![0-9])")
#: The days since 1970 on which spreadsheets' calendars begin, which they give to a bare time of day.
_FALSE_DATES = (-25_569, -24_107)
_DAY = DAY * SECOND


def open_order(date: str) -> ValueError:
    return ValueError(
        f"the date {date!r} may have the day or the month first; say which with "
        f"{option('date_order', 'dmy|mdy')}"
    )


class Column:
    """`ahead` says that the column is a whole file's, so that a doubt may be an error."""

    def __init__(
        self, role: str, name: str, options: InputOptions, delimiter: str | None, ahead: bool
    ) -> None:
        self.role, self.name, self._options = role, name, options
        self._delimiter, self._ahead = delimiter, ahead
        self._is_time = role in MOMENTS or role.endswith("date")
        self.format = options.time_format if role in MOMENTS else None
        try:
            Grammar(format=self.format)
        except ValueError as error:
            raise ValueError(f"{option('time_format', repr(self.format))} cannot be used: {error}") from None
        self.kind: str | None = None
        self.mark, self.order = options.decimal, options.date_order
        #: A date of the column that needs an order, and whether numbers such as 20240131 are dates.
        self.open_date: re.Match[str] | None = None
        self.compact = False
        self.may_be_compact = not (role in MOMENTS and options.time_unit)
        self.has_text = self.has_short_times = False
        #: Whether a spreadsheet's date cells, as ISO 8601, may stand among text of the user's pattern.
        self.has_date_cells = False
        self.warnings: list[str] = []
        self._false_date: int | None = None

    def read(self, values: Any) -> Cells:
        """The cells of a block. Dates that wait for an order keep their tags."""
        cells = typed_cells(values)
        if cells is not None and cells.kind == "number" and self._is_time:
            if self.kind is None and self.may_be_compact and not self.format:
                some = (cells.values if cells.real is None else cells.real)[:: len(values) // SAMPLE_ROWS + 1]
                self._look_at(_plain(some) if not (np.floor(some) < some).any() else [])
            if self.format or self.compact:
                values, cells = (
                    _plain(cells.floats() if cells.whole is None else cells.whole, cells.known),
                    None,
                )
        if cells is None:
            cells = self._from_text(text_of(values))
        elif cells.any_known:
            self.kind = self.kind or cells.kind
        else:
            cells.kind = "blank"
        if isinstance(cells.offsets, np.ndarray):
            offsets = cells.offsets if (known := cells.known).all() else cells.offsets[known]
            if len(offsets) and offsets.min() == offsets.max():
                cells.offsets = int(offsets[0])
        return self._without_false_date(cells) if cells.kind == "datetime" else cells

    def _parse(self, text: Any, mark: str | None) -> Cells:
        return Cells("blank", *Grammar(mark, self.order, self.compact, self.format).many(text))

    def _look_at(self, examples: list[str]) -> None:
        """Learns from some of a column's first values how its dates are written."""
        self.open_date = next(filter(None, map(_OPEN_DATE.match, examples)), None)
        if not self.may_be_compact:
            return
        order = self.order if self.role not in MOMENTS or len(set(examples)) < len(examples) else None
        plain, compact = Grammar(), Grammar(order=order, compact_dates=True)
        tags = [compact.one(one)[0] for one in examples if plain.one(one)[0] == NUMBER and one.strip("0 ")]
        self.compact = bool(tags) and min(tags) >= DATE

    def _from_text(self, text: Any) -> Cells:
        self.has_text = True
        if self.kind is None and self._is_time and not self.format:
            self._look_at([one for one in text[:: len(text) // SAMPLE_ROWS + 1] if one])
        cells = self._parse(text, self.mark)
        if self.format and self.has_date_cells and cells.unreadable.any():
            tags, whole, _, _ = Grammar().many(text)
            if len(rows := np.flatnonzero(cells.unreadable & (tags == DATETIME))) and whole is not None:
                cells.whole = cells.values
                cells.tags[rows], cells.whole[rows] = DATETIME, whole[rows]
        low, high = int(cells.tags.min(initial=255)), int(cells.tags.max(initial=0))
        marked = cells.real is not None or low <= TEXT or self.role in DURATIONS
        if self.mark is None and marked and high < TIME_OF_DAY:
            cells = self._with_mark(text, cells)
            low, high = int(cells.tags.min(initial=255)), int(cells.tags.max(initial=0))
        if self.kind is None:
            self.kind = self._usual_kind(cells)
        if high > BLANK and not KINDS[low] == KINDS[high] == self.kind:
            fits = np.array([kind in ("blank", self.kind or "number") for kind in KINDS])
            if self.role in DURATIONS and self.kind in ("duration", "time_of_day"):
                fits[[KINDS.index("duration"), TIME_OF_DAY]] = True
            wrong = ~fits[cells.tags]
            if wrong.any() and self.role not in ("arrival", "time") and self.kind != "number":
                zero = (
                    wrong & (cells.tags == NUMBER) & (cells.floats() == 0)
                )  # it needs no unit, or means never
                cells.tags[zero] = BLANK if self._is_time else cells.tags[zero]
                wrong &= ~zero
            self.spoil(cells, wrong, text)
        cells.kind = self.kind or "number" if high > TEXT else "blank"
        if self.role in DURATIONS and high >= HOUR_MINUTE and (short := cells.tags == HOUR_MINUTE).any():
            self.has_short_times = True
            if self._options.service_unit not in ("s", "min"):
                raise ValueError(
                    f"the durations in {self.name!r} may be minutes:seconds or hours:minutes; "
                    f"give the unit of their last part with {option('service_unit', 's|min')}"
                )
            cells.whole = np.where(
                short & (self._options.service_unit == "s"), cells.values // 60, cells.values
            )
        return cells

    @staticmethod
    def spoil(cells: Cells, wrong: Any, text: Any) -> None:
        """Makes some cells unreadable."""
        rows = np.flatnonzero(wrong)
        cells.tags[rows] = TEXT
        cells.texts.update((row, str(text[row]).strip()) for row in rows[:TEXTS_KEPT].tolist())

    def _usual_kind(self, cells: Cells) -> str | None:
        tags = cells.tags[:: len(cells.tags) // 10_000 + 1] if cells.all_known else cells.tags
        if self.role not in ("arrival", "time") and (tags == NUMBER).any():
            tags = cells.tags[(cells.tags != NUMBER) | (cells.floats() != 0)]  # a zero shows no unit
        votes = dict.fromkeys(("number", "rate") if self.role in AMOUNTS else KINDS[NUMBER:], 0)
        for kind, count in zip(KINDS, np.bincount(tags).tolist(), strict=False):
            if kind in votes and (kind != "rate" or self.role in (*AMOUNTS, "value")):
                votes[kind] += count
        return max(votes, key=votes.__getitem__) if any(votes.values()) else None

    def _with_mark(self, text: Any, point: Cells) -> Cells:
        """The cells by the decimal mark that they show. The first block that shows one settles it."""
        comma = self._parse(text, ",")
        both = point.known & comma.known
        for_point, for_comma = (int(np.count_nonzero(one.known & ~both)) for one in (point, comma))
        doubtful = np.flatnonzero(both & (point.floats() != comma.floats()))
        if not len(doubtful) or max(for_point, for_comma) > len(doubtful) / 1000:
            self.mark = None if for_point == for_comma == 0 else "." if for_point >= for_comma else ","
            return comma if self.mark == "," else point

        # Every mark has three digits after it, as in 1,234.
        example, always = text[int(doubtful[0])].strip(), len(doubtful) == np.count_nonzero(both)
        mark, other = ".," if "." in example else ",."
        if self.role in AMOUNTS and point.tags[doubtful[0]] == NUMBER and example[-1].isdigit():
            is_whole = not np.fmod((point if mark == "." else comma).floats()[doubtful], 1).any()
            is_average = mark == "." and self._delimiter in (",", None)
            mark = mark if always and (is_whole or is_average) else other
        elif not (mark == "." and self._delimiter != ";") and not (
            always and (mark, self._delimiter) == (",", ";")
        ):
            if self._ahead and not always:
                raise ValueError(
                    f"{example!r} in column {self.name!r} may have three decimals or a mark between "
                    f"thousands; give the decimal mark with {option('decimal', 'MARK')}"
                )
            self.warnings.append(
                f"Read {example!r} in {self.name!r} as a number with three decimals; "
                f"if the mark is between thousands, give {option('decimal', repr(other))}."
            )
        self.mark = mark
        return comma if mark == "," else point

    def _without_false_date(self, cells: Cells) -> Cells:
        if self._false_date is None and (known := cells.known & (cells.tags < DAY_FIRST)).any():
            self._false_date = 0
            for first in _FALSE_DATES:
                if 0 <= int(cells.values[known.argmax()]) // _DAY - first <= 2:
                    days = cells.values[known] // _DAY
                    if days.min() >= first and (days.max() <= first + 3 or self.role in DURATIONS):
                        self._false_date = int(days.min()) * _DAY
        if not self._false_date:
            return cells
        return replace(cells, kind="time_of_day", whole=cells.values - self._false_date)


def _plain(numbers: Any, known: Any = True) -> list[str]:
    known = known & (numbers == numbers)
    return [
        str(one).removesuffix(".0") if has else "" for one, has in zip(numbers.tolist(), known, strict=True)
    ]


def find_order(blocks: list[Cells]) -> str | None:
    """The order of day and month that some dates show, if they do."""
    day_first, month_first = (
        sum(int(np.count_nonzero(cells.tags == tag)) for cells in blocks) for tag in (DAY_FIRST, MONTH_FIRST)
    )
    if min(day_first, month_first) > max(day_first, month_first) / 20:
        raise ValueError(
            "some dates have the day first and others the month; mend them, "
            f"or say which to keep with {option('date_order', 'dmy|mdy')}"
        )
    return None if day_first == month_first else "dmy" if day_first > month_first else "mdy"


def first_doubt(cells: Cells, values: Any) -> str | None:
    """A date that two orders read differently."""
    doubts = cells.tags == EITHER_FIRST
    return text_of(values)[int(doubts.argmax())].strip() if doubts.any() else None


class Queues:
    """Numbers the values of the `by` column in the order in which they appear.

    A value that is empty gets -1, and one past the limits -2.
    """

    def __init__(self, names: list[str]) -> None:
        self.codes = {name: code for code, name in enumerate(names)}
        #: The spellings seen so far in Polars series, and the code of each by its number.
        self._spellings, self._lookup = Labels(), np.zeros(0, np.int16)

    def _code(self, label: str) -> int:
        label = unicodedata.normalize("NFC", label.strip())
        if label not in self.codes and (len(self.codes) >= MAX_QUEUES or len(label) > MAX_QUEUE_NAME):
            return -2
        return self.codes.setdefault(label, len(self.codes)) if label else -1

    def read(self, values: Any) -> Any:
        if library(values) == "polars":
            return self._from_polars(as_text(values))
        array = np.asarray(values) if type(values) is not list else np.array(values, object)
        if array.dtype.kind in "iu" and len(array) and 0 <= array.min() <= array.max() < 2**20:
            first = np.full(int(array.max()) + 1, -1)
            first[array[::-1]] = np.arange(len(array))[::-1]
            distinct, codes = array[np.sort(first[first >= 0])], np.zeros(len(first), np.int16)
            codes[distinct] = [self._code(label) for label in texts(distinct)]
            return codes[array]
        items = values if type(values) is list else values.tolist()
        distinct = list(dict.fromkeys(items))
        code_of = dict(zip(distinct, map(self._code, texts(distinct)), strict=True))
        return np.fromiter(map(code_of.get, items), np.int16, len(items))

    def _from_polars(self, text: Any) -> Any:
        if len(self._lookup) > 4 * MAX_QUEUES:  # spellings past the limit must not pile up
            self._spellings, self._lookup = Labels(), self._lookup[:0]
        numbers, new = self._spellings.number(text)
        if new:
            self._lookup = np.append(self._lookup, np.fromiter(map(self._code, new), np.int16))
        return self._lookup.take(numbers)
