"""Puts times on one clock, batch after batch. A file is one batch."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.input import to_nanos, to_seconds
from .cells import Cells, writable
from .clock import DAY, SECOND, Clock
from .grammar import BLANK, NO_OFFSET, TEXT, TIME_OF_DAY
from .names import says_date, unit_in
from .options import SERIAL_1970, UNITS, Hint, InputOptions, option

if TYPE_CHECKING:
    from .._checks import Floats, Integers
    from .ledger import Ledger
    from .table import Mask

_MINUTE, _HOUR, _DAY = 60 * SECOND, 3600 * SECOND, DAY * SECOND
#: The days from 1970 to 2000 and to 2040, between which numbers may be taken for a spreadsheet's dates.
_SERIAL_DAYS = (10_957, 25_567)
#: A zone changes its offset a few times a year; quicker changes are times from several zones.
_SEASON = 30 * DAY
#: Beside times as late as this, one at the start of 1970 or before is a placeholder.
_MODERN = 3650 * _DAY
#: Over this span, seconds as floats keep every microsecond.
_EXACT_SPAN = 3650 * _DAY

FORM_REMEDY = f"give its form with {option('time_format', 'FORMAT')}, or name another column"


def epoch_unit(low: float, high: float) -> str | None:
    """The unit in which two numbers are both times from 1990 to 2100."""
    for unit in ("s", "ms", "us", "ns"):
        if low >= 6.3e17 / UNITS[unit] and high <= 4.11e18 / UNITS[unit]:
            return unit
    return None


def falling(values: Any) -> float:
    """The share of falls among the steps between values that differ."""
    falls = np.count_nonzero(values[1:] < values[:-1])
    return float(falls / (falls + np.count_nonzero(values[1:] > values[:-1]))) if falls else 0.0


def day_change(before: Any, after: Any, first: int) -> Any:
    """Days from one time of day to the next, in a log that began at the time of day `first`.

    That is 1 after a step back of more than an hour and more than half way to `first`, and -1 for a straggler
    from before midnight.
    """
    step = after - before
    return 1 * ((step < -_HOUR) & (2 * step < -abs(before - first))) - 1 * (step > _DAY - _HOUR)


def _scaled(cells: Cells, unit: str, serial_1970: int, name: str, ledger: Ledger) -> Cells:
    """Numbers in a unit as nanoseconds. Spreadsheets keep time to the millisecond."""
    scale, zero, grain = (_DAY, serial_1970, 10**6) if unit == "excel" else (UNITS[unit], 0, 1)
    values, rows = to_nanos(cells.whole, cells.real, len(cells.tags), (scale, zero, grain))
    if len(rows := rows[cells.tags[rows] > TEXT]):
        far = np.zeros(len(values), bool)
        far[rows] = True
        example = {int(rows[0]): f"{cells.floats()[rows[0]]:g}"}
        ledger.leave_out(far, f"{name!r} is not a time", FORM_REMEDY, example)
    return Cells("datetime" if unit == "excel" else "epoch", cells.tags, values)


def _fit_floats(stamps: Integers) -> bool:
    """Whether times in seconds can give back all the digits of these nanoseconds."""
    some = stamps[:: len(stamps) // 1000 + 1]
    return bool(not (some % 1000).any() and np.ptp(some.astype(float)) < _EXACT_SPAN)


class Timeline:
    """The first batch settles the clock. `ahead` says that it is the only one, so that all rows are known.

    Give the `clock` of an earlier run to continue on it, and its `last` time to keep count of the days where
    times have no dates.
    """

    def __init__(
        self, options: InputOptions, clock: Clock | None = None, last: float = 0.0, ahead: bool = False
    ) -> None:
        self.clock, self.last, self._options, self._ahead = clock, last, options, ahead
        self.hints: dict[str, Hint] = {}
        #: The unit of each column of numbers, by name.
        self.units: dict[str, str] = {}
        #: The batch's leading times: as exact integers where there are such, and their offsets in minutes.
        self.stamps: Integers | None = None
        self.offsets: Any = NO_OFFSET
        self._lead_name, self._times = "", np.zeros(0)

    def lead(
        self,
        cells: Cells,
        name: str,
        ledger: Ledger,
        date: tuple[Cells, str] | None = None,
        offsets: Any = NO_OFFSET,
        lends_dates: bool = True,
    ) -> Floats:
        """The times that the rows go by.

        `offsets` are those of the rows' other times, and `lends_dates` says whether those may lack dates.
        """
        self._lead_name, self.stamps = name, None
        cells = self._dated(self._as_clock(cells, name, date, ledger), name, date, ledger)
        usable = cells.known & ledger.kept
        if not usable.any():
            self._times = np.full(len(usable), np.nan)
            return self._times
        self._require_kind(cells, f"{name!r} holds another kind of time than the rows before")
        if cells.kind == "number":
            if self.clock is None:
                origin = 0 if cells.whole is None else self._origin(cells.whole, usable)
                self.clock = Clock(origin=origin if abs(origin) > 2**53 else 0)
            self.stamps = cells.values.copy() if self.clock.origin and cells.real is None else None
        else:
            if cells.kind == "time_of_day" and date is None:
                cells = replace(cells, whole=self._roll_over(cells.values, usable, name, ledger))
            if cells.kind != "epoch":
                cells = self._in_utc(cells, self._usual_offsets(cells, offsets, usable), ledger)
            stamps, self.offsets = cells.values, cells.offsets
            if cells.kind != "time_of_day" and stamps.min() <= 0 and (zero := usable & (stamps == 0)).any():
                others = stamps[usable & ~zero]
                if (others.min() if len(others) else self.clock.origin if self.clock else 0) > _MODERN:
                    ledger.leave_out(zero, f"{name!r} is zero, or the start of 1970")
                    usable &= ~zero
            if self.clock is None:
                unit = UNITS.get(self.units.get(name, "s"), SECOND) if cells.kind == "epoch" else SECOND
                self.clock = Clock(cells.kind, self._origin(stamps, usable), unit)
            self.stamps = stamps if lends_dates or not _fit_floats(stamps) else None
            self._note_offsets(stamps, usable, self.clock)
        self._times = times = self._elapsed(cells, self.clock, keep=self.stamps is not None)
        if usable.any():
            self.last = float(times[-1 if usable[-1] else -1 - usable[::-1].argmax()])
        return times

    def later(self, cells: Cells, name: str, ledger: Ledger, date: tuple[Cells, str] | None = None) -> Floats:
        """Another time of the same rows, which takes any date or offset it lacks from the leading one."""
        if self.clock is None or not cells.any_known:
            return np.full(len(cells.tags), np.nan)
        cells = self._as_clock(cells, name, date, ledger)
        if cells.kind == "time_of_day" and self.stamps is not None and self.clock.is_clock:
            wall = self.stamps + np.where(self.offsets == NO_OFFSET, 0, self.offsets) * np.int64(_MINUTE)
            # Times that are rounded to minutes do fall on midnight, soon after an arrival.
            midnight = (wall % _MINUTE == 0) & (-wall % _DAY < _HOUR)
            cells = self._never(
                cells, (cells.tags == TIME_OF_DAY) & (cells.values == 0) & ~midnight, name, ledger
            )
            if date is None:
                values = wall // _DAY * _DAY + cells.values % _DAY
                values += _DAY * (1 * (values < wall - _DAY // 2) - 1 * (values > wall + _DAY - _MINUTE))
                counted = (cells.values > _DAY) & (self.clock.kind == "time_of_day")
                cells = replace(cells, kind=self.clock.kind, whole=np.where(counted, cells.values, values))
        cells = self._dated(cells, name, date, ledger)
        self._require_kind(
            cells,
            f"{self._lead_name!r} and {name!r} hold different kinds of time; "
            f"if one is a duration, name it with {option('service')}, --wait or --latency",
        )
        if cells.kind == "number":
            times = self._elapsed(cells, self.clock, keep=True)
            if not self.clock.origin and np.fmin.reduce(times) <= 0:
                never = ((times == -1) | (times == 0)) & (self._times > times + 1)
                if never.any():
                    times = writable(times)
                    times[self._never(cells, never, name, ledger).blank] = np.nan
            return times
        if cells.kind != "time_of_day" and self.clock.origin > _MODERN:
            cells = self._never(cells, cells.values < _DAY, name, ledger)
        if cells.kind != "epoch":
            cells = self._in_utc(cells, self.offsets, ledger)
        return self._elapsed(cells, self.clock, keep=False)

    def release(self) -> None:
        """Ends a batch. Its stamps are kept only if they have digits that its times cannot give back."""
        self._times, stamps = np.zeros(0), self.stamps
        if stamps is not None and self.clock and self.clock.is_clock and _fit_floats(stamps):
            self.stamps = None

    def follow(self, time: float, stamp: int, offset: int) -> None:
        """Takes note of one leading time that was placed by other means."""
        self._times, self.stamps, self.offsets = np.array([time]), np.array([stamp]), offset

    def require_lead(self, size: int) -> None:
        """Lets the last leading time stand in, if `size` later times come without leading ones."""
        if len(self._times) != size and (clock := self.clock):
            stamp = clock.origin + (round(self.last * SECOND) if clock.is_clock else 0)
            self.follow(self.last, stamp, clock.offsets[-1][1] // 60 if clock.offsets else NO_OFFSET)

    @staticmethod
    def _never(cells: Cells, mask: Mask, name: str, ledger: Ledger) -> Cells:
        if not mask.any() or not (mask := mask & cells.known).any():
            return cells
        ledger.remark(
            np.flatnonzero(mask & ledger.kept), f"Read a zero or a placeholder as 'never' in {{}} of {name!r}"
        )
        return replace(cells, tags=np.where(mask, np.uint8(BLANK), cells.tags))

    def _require_kind(self, cells: Cells, problem: str) -> None:
        kinds = {cells.kind, self.clock.kind if self.clock else cells.kind}
        if len(kinds) > 1 and kinds != {"epoch", "datetime"}:
            raise ValueError(problem)

    def _origin(self, stamps: Integers, usable: Mask) -> int:
        """A stream's first time; or a file's earliest, unless that is so wild that it would cost digits."""
        if not self._ahead:
            return int(stamps[usable.argmax()])
        stamps = stamps if usable.all() else stamps[usable]
        low, high = np.quantile(
            stamps[:: len(stamps) // 1000 + 1].astype(float), [0.05, 0.95], method="lower"
        )
        least, floor = int(stamps.min()), low - max(high - low, 365 * _DAY)
        return least if least >= floor else int(stamps[stamps >= floor].min())

    def _serial(self, name: str) -> int:
        return self.hints.get(name, Hint()).serial_1970 or SERIAL_1970

    def _guess_unit(self, cells: Cells, name: str, ledger: Ledger) -> str | None:
        usable = cells.known & ledger.kept
        at = slice(None, None, len(usable) // 10_000 + 1) if usable.all() else np.flatnonzero(usable)
        values = np.sort(
            sum(part[at] for part in (cells.whole, cells.real) if part is not None)
            + np.zeros(len(usable[at]))
        )
        if name != self._lead_name:
            values = values[values > 0]
        if not len(values):
            return None
        low, high = float(values[len(values) // 20]), float(values[-1 - len(values) // 100])
        zero = self._serial(name)
        if not (self._ahead and _SERIAL_DAYS[0] <= low - zero and high - zero <= _SERIAL_DAYS[1]):
            return epoch_unit(low, high)
        if says_date(name) or ((values % 1).any() and high - low < min(len(values), 1100)):
            ledger.warn(
                f"Read the numbers in {name!r} as spreadsheet dates; "
                f"if they are not, give {option('time_unit', 'plain')}."
            )
            return "excel"
        ledger.warn(
            f"Read {name!r} as plain numbers; if they are spreadsheet dates, give "
            f"{option('time_unit', 'excel')}."
        )
        return None

    def _as_clock(self, cells: Cells, name: str, date: tuple[Cells, str] | None, ledger: Ledger) -> Cells:
        """Turns numbers that are clock times into nanoseconds."""
        if cells.kind == "duration":
            return replace(cells, kind="time_of_day" if date else "epoch")
        if cells.kind != "number" or not cells.any_known:
            return cells
        hint, clock = self.hints.get(name, Hint()), self.clock
        if name not in self.units:
            unit = self._options.time_unit or hint.unit
            if not unit and (clock is None or clock.is_clock):
                lead = self.units.get(self._lead_name)
                if clock and clock.kind == "epoch":
                    lead = next((word for word, size in UNITS.items() if size == clock.unit), None)
                inherits = lead == "excel" or (lead and name == self._lead_name)
                unit = lead if inherits else self._guess_unit(cells, name, ledger) or lead
            if date and not unit:
                unit = unit_in(name) or ("excel" if 0 < np.nanmax(cells.floats()) < 1 else None)
            self.units[name] = unit or "plain"
        if (unit := self.units[name]) == "plain":
            return cells
        of_day = (date or unit == "excel") and np.nanmax(cells.floats()) <= 2 * _DAY / UNITS.get(unit, _DAY)
        cells = _scaled(cells, unit, 0 if of_day else self._serial(name), name, ledger)
        return replace(cells, kind="time_of_day") if of_day else cells

    def _dated(self, cells: Cells, name: str, date: tuple[Cells, str] | None, ledger: Ledger) -> Cells:
        """Adds the dates of another column to times of day."""
        if date is None or not cells.any_known:
            return cells
        days, column = date
        if cells.kind != "time_of_day":
            if cells.kind == "number" and days.kind != "number":
                ledger.warn(
                    f"Ignored the dates in {column!r}, since {name!r} holds plain numbers; "
                    f"if those count from midnight, give {option('time_unit', 'UNIT')} or --time-format."
                )
            return cells
        if days.kind == "number":
            if unit := self.units.get(column) or self._guess_unit(days, column, ledger):
                self.units[column] = unit
                days = replace(_scaled(days, unit, self._serial(column), column, ledger), kind="datetime")
            elif not (np.nan_to_num(days.floats()) // 1 % 10_000 == np.nan_to_num(days.floats())).all():
                days = replace(days, kind="text")
        if days.kind not in ("datetime", "number", "blank"):
            raise ValueError(
                f"the column {column!r} does not hold dates; name the dates with {option('date')}, "
                "or for dates such as 240131 give --date-order"
            )
        ledger.leave_out(
            days.unreadable & cells.known,
            f"{column!r} is not a date",
            "write dates as 2024-01-31",
            days.texts,
        )
        ledger.leave_out(days.blank & cells.known, f"{column!r} has no value")
        if days.kind == "number":  # days that are counted
            return replace(
                cells, whole=cells.values + (np.nan_to_num(days.floats()).astype(np.int64) - 1) * _DAY
            )
        return replace(cells, kind="datetime", whole=days.values // _DAY * _DAY + cells.values)

    def _roll_over(self, values: Integers, usable: Mask, name: str, ledger: Ledger) -> Integers:
        """Times of day with the days that the order of the rows implies."""
        at, values = np.flatnonzero(usable & (values <= _DAY)), values.copy()
        runs = [at]
        if self._ahead:
            if len(at) < np.count_nonzero(usable):  # the hours count on past 24
                return values
            if ledger.queues is not None:  # a file may list one queue after another
                grouped = np.split(at, np.flatnonzero(np.diff(ledger.queues[at])) + 1)
                runs = grouped if len(grouped) == len(np.unique(ledger.queues[at])) else runs
        for at in filter(len, runs):
            share = falling(values[at]) if self._ahead else 0
            if 0.3 < share < 0.7 and len(at) > 10:
                ledger.warn(
                    f"The times of day in {name!r} are in no order, so they were read as one day; "
                    f"dates go in {option('date')}."
                )
                continue
            at = at[::-1] if share > 0.5 else at
            first = last = int(values[at[0]])
            if clock := self.clock:
                first = clock.origin + (clock.offsets[-1][1] * SECOND if clock.offsets else 0)
                last = first + round(self.last * SECOND)
            changes = day_change(np.append(last % _DAY, values[at[:-1]]), values[at], first % _DAY)
            days = last // _DAY + np.cumsum(changes)
            values[at] += (days - (days.min() if self._ahead else 0)) * _DAY
            ledger.remark(
                at[changes > 0],
                f"Began a new day at {{}} where the time of day goes back ({name!r} has no dates)",
            )
        return values

    def _usual_offsets(self, cells: Cells, others: Any, usable: Mask) -> Any:
        """The offsets for leading times that lack one: those of their row, or else of the rows before."""
        usual = others if isinstance(cells.offsets, int) and cells.offsets == NO_OFFSET else cells.offsets
        before = self.clock.offsets[-1][1] // 60 if self.clock and self.clock.offsets else NO_OFFSET
        if isinstance(usual, int) or not (has := usable & (usual != NO_OFFSET)).any():
            return usual if isinstance(usual, int) and usual != NO_OFFSET else before
        latest = np.maximum.accumulate(np.where(has, np.arange(len(has)), -1))
        return np.where(latest >= 0, usual[latest], usual[has.argmax()] if before == NO_OFFSET else before)

    @staticmethod
    def _in_utc(cells: Cells, usual: Any, ledger: Ledger) -> Cells:
        offsets: Any = cells.offsets
        if np.any(lacks := offsets == NO_OFFSET) and np.any(usual != NO_OFFSET):
            ledger.remark(
                np.flatnonzero(lacks & cells.known & ledger.kept),
                "Assumed the offset from UTC of the other times in {} with a time that has none",
            )
            offsets = usual if isinstance(offsets, int) else np.where(lacks, usual, offsets)
        minutes = np.where(offsets == NO_OFFSET, 0, offsets)
        whole: Any = cells.values - minutes * np.int64(_MINUTE) if minutes.any() else cells.whole
        return replace(cells, whole=whole, offsets=offsets)

    def _note_offsets(self, stamps: Integers, usable: Mask, clock: Clock) -> None:
        """Adds to the clock each instant at which the offset of the leading times changes."""
        known = list(clock.offsets)
        if isinstance(self.offsets, int):
            if self.offsets == NO_OFFSET or (known and known[-1][1] == 60 * self.offsets):
                return
            changes = [(int(stamps[usable.argmax()]), self.offsets)]
        else:
            stamps, offsets = stamps[usable], self.offsets[usable]
            order = np.argsort(stamps, kind="stable")
            at = order[np.diff(offsets[order], prepend=NO_OFFSET) != 0]
            if len(at) > 4 + (int(stamps.max()) - int(stamps.min())) // (_SEASON * SECOND):
                at = at[: not known]
            changes = list(zip(stamps[at].tolist(), offsets[at].tolist(), strict=True))
        for stamp, minutes in changes:
            time = clock.since_origin(stamp)
            if not known and (self._ahead or time <= 0):
                known.append((0.0, 60 * minutes))
            elif known and known[-1][1] != 60 * minutes and time > known[-1][0] + _SEASON * (len(known) > 1):
                known.append((time, 60 * minutes))
        self.clock = replace(clock, offsets=tuple(known))

    def _elapsed(self, cells: Cells, clock: Clock, keep: bool) -> Floats:
        """The times since the origin, with NaN for those not known. `keep` spares the stamps."""
        if clock.is_clock:
            stamps = cells.values.copy() if keep else np.require(cells.values, requirements=["C", "W"])
            to_seconds(stamps, cells.tags, clock.origin)
            return stamps.view(np.float64)
        if not clock.origin:
            return cells.shared_floats() if self._ahead else cells.floats()
        same_side = (cells.values < 0) == (clock.origin < 0)  # else the difference may not fit
        times = np.where(same_side, cells.values - clock.origin, cells.values - float(clock.origin))
        return np.where(cells.known, times + (0 if cells.real is None else cells.real), np.nan)
