"""The times and durations of single rows and of batches in memory, as floats on one clock."""

from __future__ import annotations

import math
from datetime import date, time, timedelta
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .._core.input import Grammar
from .cells import Cells
from .clock import DAY, SECOND, Clock
from .columns import Column, find_order, first_doubt, open_order
from .durations import in_time_unit
from .grammar import DATETIME, DAY_FIRST, NO_OFFSET, NUMBER, TIME_OF_DAY
from .ledger import Ledger
from .options import InputOptions, option
from .timeline import Timeline, day_change

_PLAIN = Clock()
_LATER = ("start", "departure")
_DAY = DAY * SECOND


class Times:
    """The first time settles the clock. Missing times become NaN.

    Give a row's own time first: "start" and "departure" take from it any date or offset that they lack.

    >>> times = Times(InputOptions())
    >>> times.one("arrival", "2024-03-04T09:00:00Z"), times.one("start", "2024-03-04T10:00:01.5+01:00")
    (0.0, 1.5)
    """

    def __init__(self, options: InputOptions) -> None:
        self._options, self._order = options, options.date_order
        self._grammar = Grammar(options.decimal, self._order, format=options.time_format)
        self._line = Timeline(options)
        #: The last leading time, if `one` placed it by itself.
        self._lead: tuple[float, int, int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Times, (self._options,), self.state()

    def __setstate__(self, state: tuple[Clock | None, float]) -> None:
        self.restore(state)

    @property
    def clock(self) -> Clock:
        return self._line.clock or _PLAIN

    @property
    def last(self) -> float:
        """The last time of day, which keeps count of the days where times have no dates."""
        return self._line.last if self.clock.kind == "time_of_day" else 0.0

    def state(self) -> tuple[Clock | None, float]:
        return self._line.clock, self.last

    def restore(self, state: tuple[Clock | None, float]) -> None:
        if state != self.state() or state[0] is None:
            self._line, self._lead = Timeline(self._options, *state), None

    def one(self, name: str, value: Any) -> float:
        """One time. The usual cases are done here as `many` would do them, at a tenth of the cost."""
        if value is None:
            return math.nan
        clock, stamp, offset = self._line.clock, None, NO_OFFSET
        if isinstance(value, str | date | np.datetime64):
            tag, whole, real, given = self._grammar.one(str(value))
            offset = clock.offsets[-1][1] // 60 if clock and clock.offsets else NO_OFFSET
            if tag == NUMBER and clock and clock.kind == "number" and not clock.origin:
                return self.one(name, whole + real)
            if tag == NUMBER and clock and clock.kind == "epoch" and _DAY < whole * clock.unit < 9e18:
                stamp = whole * clock.unit + round(real * clock.unit)
            elif clock and given == offset and whole > 0:
                shift = 0 if offset == NO_OFFSET else 60 * offset * SECOND
                if tag == DATETIME and clock.has_dates and whole > 2 * _DAY:
                    stamp = whole - shift
                elif tag == TIME_OF_DAY and clock.kind == "time_of_day" and not shift:
                    days, before = divmod(clock.origin + round(self._line.last * SECOND), _DAY)
                    same_day = whole >= before and not day_change(before, whole, clock.origin % _DAY)
                    stamp = days * _DAY + whole if same_day and whole < _DAY else None
        elif not isinstance(value, time) and type(value).__name__ != "NAType":
            number = _checks.number(name, value)
            value = int(value) if isinstance(value, int | np.integer) else number
            if not math.isfinite(number):
                return number
            if clock and clock.kind == "number" and not clock.origin and (name not in _LATER or number > 0):
                self._lead = self._lead if name in _LATER else (number, 0, NO_OFFSET)
                return number
            if clock and clock.kind == "epoch" and _DAY < number * clock.unit < 9e18:
                whole = math.floor(value)
                stamp = whole * clock.unit + round((value - whole) * clock.unit)
        if clock is None or stamp is None:
            return float(self.many(name, [value])[0])
        elapsed = float(stamp - clock.origin) / SECOND
        if name not in _LATER:
            self._line.last, self._lead = elapsed, (elapsed, stamp, offset)
        return elapsed

    def many(self, name: str, values: Any) -> Floats:
        is_later = name in _LATER and self._line.clock is not None
        cells, ledger = self._cells(name if is_later else "time", name, values, "a time")
        if is_later:
            if self._lead is not None:
                self._line.follow(*self._lead)
            self._line.require_lead(len(cells.tags))
            times = self._line.later(cells, name, ledger)
        else:
            times, self._lead = self._line.lead(cells, name, ledger), None
        for remark in ledger.remarks:
            if remark.remedy is not None:
                raise ValueError(remark.why(remark.rows[0]))
        return times

    def duration(self, name: str, value: Any) -> float:
        """A number in the unit of the times, a timedelta, or text such as "812ms" or "0:01:30"."""
        if isinstance(value, str | timedelta | np.timedelta64):
            return float(self.durations(name, [value])[0])
        return math.nan if value is None else _checks.number(name, value)

    def durations(self, name: str, values: Any) -> Floats:
        cells = self._cells("service", name, values, "a duration")[0]
        return in_time_unit(cells, name, None, "s" if self.clock.is_clock else None)

    def _cells(self, role: str, name: str, values: Any, what: str) -> tuple[Cells, Ledger]:
        if not isinstance(values, list) and not hasattr(values, "dtype"):
            values = _checks.any_array(name, values)
        if getattr(values, "ndim", 1) != 1 or (isinstance(values, list) and values and np.ndim(values[0])):
            raise ValueError(f"{name} must be one-dimensional, got shape {np.shape(values)}")
        column, clock = Column(role, name, self._options, None, ahead=False), self._line.clock
        column.order, column.mark = self._order, self._options.decimal or "."
        column.may_be_compact &= clock is None or clock.kind == "datetime"
        if isinstance(values, list) and any(isinstance(one, date | np.datetime64) for one in values[:1]):
            column.format = None
        cells = column.read(values)
        if cells.tags.max(initial=0) >= DAY_FIRST:
            column.order = self._order = find_order([cells])
            if self._order is None:
                raise open_order(str(first_doubt(cells, values)))
            self._grammar = Grammar(self._options.decimal, self._order)
            cells = column.read(values)
        if (unreadable := cells.unreadable).any():
            text = cells.texts.get(int(unreadable.argmax()), "")
            remedy = f"; give its form with {option('time_format', 'FORMAT')} or --decimal" * (
                what == "a time"
            )
            raise ValueError(f"in {name}, {text[:60]!r} is not {what}{remedy}")
        return cells, Ledger([range(len(cells.tags))])
