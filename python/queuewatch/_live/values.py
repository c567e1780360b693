"""Cells as floats: a row at a time, or whole columns at once with the same result."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np
import polars as pl

from .._checks import Floats
from .._input import Clock, InputOptions, TimeParser, grammar
from .._input.cells import NO_OFFSET, Cells
from .._input.clock import DAY, SECOND
from .._input.names import unit_in
from .._input.options import UNITS, option
from .._input.roles import MOMENTS
from .._input.text_numbers import NumberParser
from .._input.text_times import parse_formatted, parse_times
from .._input.timeline import elapsed, scaled
from .form import Form

_OPTIONAL = ("start", "departure", "service")
_BLANK = re.compile(grammar.BLANK)
_NUMBER = {mark: re.compile(grammar.number_pattern(mark)) for mark in ".,"}
_DECIMAL_COMMA = "^([0-9]+),([0-9]+)$"
_DURATION = re.compile(r"([0-9]{1,6}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)")
_HOUR = 3600


class Values:
    """The first time settles the clock. `last` keeps count of the days where times have no dates."""

    def __init__(self, form: Form, options: InputOptions, clock: Clock | None, last: float) -> None:
        self._names, self.last = form.columns, last
        self._options = replace(options, date_order=form.date_order, decimal=None)
        self._has_points, self._has_commas = form.decimal != ",", form.decimal != "."
        self._lead = TimeParser(self._options, clock, last)
        self._later = TimeParser(self._options, clock, last)
        self.roles = [role for role in form.columns if role != "by" and not role.endswith("date")]

    @property
    def clock(self) -> Clock | None:
        return self._lead.clock

    def _date_role(self, role: str) -> str | None:
        own = () if role == self.roles[0] else (f"{role}_date",)
        return next((date for date in (*own, "date") if date in self._names), None)

    def _with_point(self, text: str) -> str:
        if self._has_points:
            return text.replace(",", ".") if self._has_commas and re.match(_DECIMAL_COMMA, text) else text
        return (
            re.sub(grammar.thousands(","), "", text).replace(",", ".") if _NUMBER[","].match(text) else text
        )

    def row(self, cells: dict[str, str]) -> list[float]:
        """The value in each of `roles`; NaN where it may be blank and is."""
        values: list[float] = []
        for role in self.roles:
            text, name = self._with_point(grammar.tidy(cells[role])), self._names[role]
            if _BLANK.match(text):
                if role not in _OPTIONAL:
                    raise ValueError(f"{name!r} has no value")
                values.append(math.nan)
            elif role in MOMENTS:
                date = self._date_role(role)
                text = f"{grammar.tidy(cells[date])} {text}" if date else text
                try:
                    values.append(self._later_time(role, text, values[0]) if values else self._lead(text))
                except (ValueError, ArithmeticError) as error:
                    reason = error if isinstance(error, ValueError) else f"{text[:60]!r} is not a time"
                    raise ValueError(f"in {name!r}, {reason}") from None
                self.last = values[0]
            elif _NUMBER["."].match(text):
                values.append(float(re.sub(grammar.thousands("."), "", text)) * self._scale(role))
            elif (
                role == "service"
                and (parts := _DURATION.fullmatch(text))
                and (self.clock or Clock()).is_clock
            ):
                values.append(int(parts[1]) * _HOUR + int(parts[2]) * 60 + float(parts[3]))
            else:
                raise ValueError(f"in {name!r}, {text[:60]!r} is not a number")
        return values

    def _later_time(self, role: str, text: str, arrival: float) -> float:
        self._later.clock = clock = self.clock
        time = self._later(text)
        if (clock and clock.kind == "time_of_day") or self._date_role(role) == "date":
            # It has no date of its own, so it lies within a day of its arrival.
            days = (time - arrival + _HOUR) // DAY
            return arrival + round(time - arrival - days * DAY, 6) if days else time
        return time

    def _scale(self, role: str) -> float:
        """The factor that puts service durations into the unit of the times."""
        if role != "service":
            return 1.0
        clock, given = self.clock or Clock(), self._options.service_unit
        unit = given or unit_in(self._names["service"])
        if clock.is_clock:
            return (UNITS[unit] if unit else clock.unit) / SECOND
        target = unit_in(self._names["arrival"])
        if given and not target:
            raise ValueError(f"the times have no unit; give it with {option('time_unit', 'UNIT')}")
        return UNITS[unit] / UNITS[target] if unit and target else 1.0

    def columns(self, table: dict[str, pl.Series]) -> Floats:
        """A column for each of `roles`, with NaN wherever `row` has to decide."""
        return np.column_stack([self._column(role, table) for role in self.roles])

    def _numbers(self, text: pl.Series) -> Cells:
        if not self._has_points:
            text = text.set(text.str.contains(".", literal=True).fill_null(False), None)
        if self._has_commas:
            text = text.str.replace(_DECIMAL_COMMA, "${1}.${2}")
        return NumberParser("", ".", None, False).parse(text)

    def _column(self, role: str, table: dict[str, pl.Series]) -> Floats:
        text, clock, options = table[role], self.clock or Clock(), self._options
        if role not in MOMENTS:
            cells = self._numbers(text)
            return np.where(cells.known, cells.floats() * self._scale(role), np.nan)
        if not clock.is_clock:
            cells = self._numbers(text)
            return np.where(cells.known, elapsed(cells, clock), np.nan)
        if clock.kind == "time_of_day":
            return np.full(len(text), np.nan)
        if date := self._date_role(role):
            text = table[date] + " " + text
        if clock.kind == "epoch":
            cells = scaled(self._numbers(text), next(unit for unit in UNITS if UNITS[unit] == clock.unit))
        elif options.time_unit == "excel":
            cells = scaled(self._numbers(text), "excel")
        elif options.time_format:
            cells = parse_formatted(text, options.time_format)
        else:
            cells = parse_times(text, "datetime", options.date_order)
        offset, known = clock.offsets[-1][1] if clock.offsets else 0, cells.known
        if cells.offsets is not None:  # a new offset may change the clock
            known &= (cells.offsets == NO_OFFSET) | (cells.offsets == offset // 60)
        known &= np.abs(cells.values - float(clock.origin)) < 9e18
        steps = cells.values - (clock.origin + (0 if clock.kind == "epoch" else offset * SECOND))
        # Past 2**53 nanoseconds a plain division would round twice, and differ from `row`.
        times = np.where(np.abs(steps) < 2**53, steps / SECOND, steps // SECOND + steps % SECOND / SECOND)
        if date == "date" and role != self.roles[0]:
            known &= times >= self._column(self.roles[0], table)  # else it is past midnight
        return np.where(known, times, np.nan)
