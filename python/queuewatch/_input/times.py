"""The times of a stream's rows, as floats on one clock."""

from __future__ import annotations

import math
from datetime import date
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .clock import SECOND, Clock
from .one_time import TimeParser
from .options import InputOptions

_PLAIN = Clock()


class Times:
    """The first time settles the clock. Missing times become NaN."""

    def __init__(self, options: InputOptions) -> None:
        self._options = options
        self._parser = TimeParser(options)
        #: The last time that was read as text, which keeps count of the days where times have no dates.
        self.last = 0.0

    @property
    def clock(self) -> Clock:
        return self._parser.clock or _PLAIN

    def state(self) -> tuple[Clock | None, float]:
        return self._parser.clock, self.last

    def restore(self, state: tuple[Clock | None, float]) -> None:
        if state != self.state():
            self._parser, self.last = TimeParser(self._options, *state), state[1]

    def one(self, name: str, value: Any) -> float:
        clock = self._parser.clock
        if isinstance(value, float) and clock and clock.kind == "number" and not clock.origin:
            return value
        if value is None or type(value).__name__ in ("NAType", "NaTType"):
            return math.nan
        if isinstance(value, str | date | np.datetime64):
            if str(value) in ("", "NaT"):
                return math.nan
        elif not math.isfinite(number := _checks.number(name, value)):
            return number
        elif not isinstance(value, int | np.integer):
            value = number
        self.last = self._parser(value)
        return self.last

    def many(self, name: str, values: Any) -> Floats:
        array: Any = np.asarray(values)
        if array.ndim == 1 and array.dtype.kind in "OUT":
            return np.array([self.one(name, value) for value in array], dtype=np.float64)
        dated = array.ndim == 1 and array.dtype.kind == "M"
        array = array.astype("M8[ns]") if dated else _checks.numbers(name, values)
        known = np.isfinite(array)
        if known.any():
            self.one(name, array[known.argmax()])
        clock = self.clock
        if dated:
            offset = clock.offsets[-1][1] if clock.offsets else 0
            return np.asarray(
                (array - np.datetime64(clock.origin + offset * SECOND, "ns")) / np.timedelta64(1, "s")
            )
        unit, second = (clock.unit, SECOND) if clock.is_clock else (1, 1)
        if clock.is_clock and clock.kind != "epoch":
            return np.array([self.one(name, value) for value in array], dtype=np.float64)
        whole, rest = divmod(clock.origin, unit)
        return np.asarray(((array - whole).astype(np.float64) - rest / unit) * (unit / second))
