"""Puts a table's times on one line: as nanoseconds in UTC or on the wall clock, or as plain numbers."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .cells import NO_OFFSET, Cells
from .clock import DAY, SECOND, Clock
from .names import says_date, unit_in
from .options import UNITS, InputOptions, option
from .roles import MOMENTS

if TYPE_CHECKING:
    from .._checks import Floats, Integers
    from .rows import Rows

_DAY = DAY * SECOND
_HOUR = 3600 * SECOND
#: The spreadsheet serial number of 1970-01-01.
SERIAL_1970 = 25_569
_MOST_OFFSET_CHANGES = 1000

_REMEDY = f"give its form with {option('time_format', 'FORMAT')}, or name another column"


def epoch_unit(low: float, high: float) -> str | None:
    """The unit in which two numbers are both times from 1990 to 2100."""
    for unit in ("s", "ms", "us", "ns"):
        if low * UNITS[unit] >= 6.3e17 and high * UNITS[unit] <= 4.11e18:
            return unit
    return None


def falling(values: Any) -> float:
    """The share of falls among the steps between values that differ."""
    falls = np.count_nonzero(values[1:] < values[:-1])
    return float(falls / (falls + np.count_nonzero(values[1:] > values[:-1]))) if falls else 0.0


def _guess_unit(cells: Cells, name: str, rows: Rows) -> str | None:
    values = cells.floats()[cells.known & rows.kept]
    values = np.sort(values[:: len(values) // 10_000 + 1])
    if not len(values):
        return None
    low, high = float(values[len(values) // 20]), float(values[-1 - len(values) // 100])
    if low < 36_526 or high > 51_136:  # not the serial numbers of 2000 to 2039
        return epoch_unit(low, high)
    if says_date(name) or ((values % 1).any() and high - low < min(len(values), 1100)):
        rows.warnings.append(
            f"Read the numbers in {name!r} as spreadsheet dates; "
            f"if they are not, give {option('time_unit', 'plain')}."
        )
        return "excel"
    rows.warnings.append(
        f"Read {name!r} as plain numbers; if they are spreadsheet dates, give {option('time_unit', 'excel')}."
    )
    return None


def scaled(cells: Cells, unit: str) -> Cells:
    """Numbers in a unit as nanoseconds. Spreadsheets keep time to the millisecond."""
    scale, zero, grain = (_DAY, SERIAL_1970, 10**6) if unit == "excel" else (UNITS[unit], 0, 1)
    whole, fraction = cells.values, cells.fraction
    with np.errstate(invalid="ignore", over="ignore"):
        far = ~(np.abs(cells.floats() - zero) < 9.2e18 / scale) & cells.known
        if whole.dtype.kind == "f":
            whole = np.floor(whole)
            fraction = cells.values - whole + (0 if fraction is None else fraction)
        values = (whole.astype(np.int64, copy=False) - zero) * scale
        if fraction is not None:
            values += np.rint(fraction * (scale // grain)).astype(np.int64) * grain
    example = cells.example or (str(cells.values[far.argmax()]) if far.any() else None)
    return Cells(
        "datetime" if unit == "excel" else "epoch",
        values,
        cells.blank,
        cells.unreadable | far,
        example=example,
    )


def _without_false_date(cells: Cells) -> Cells:
    """A spreadsheet gives a time of day the date on which its calendar begins."""
    if cells.kind == "datetime" and (known := cells.known).any():
        for first in (-SERIAL_1970, -24_107):
            if 0 <= int(cells.values[known.argmax()]) // _DAY - first <= 2:
                days = cells.values[known] // _DAY
                if days.min() >= first and days.max() <= first + 3:
                    return replace(cells, kind="time_of_day", values=cells.values - days.min() * _DAY)
    return cells


def day_change(step: Any, span: Any) -> Any:
    """Days between two times of day: 1 after a long step back, -1 for a straggler from before midnight."""
    return 1 * (step < -np.maximum(span // 2, _HOUR)) - 1 * (step > _DAY - _HOUR)


def _roll_over(cells: Cells, name: str, rows: Rows) -> Integers:
    """Times of day with the days that the order of each queue's rows implies."""
    values = cells.values.copy()
    for queue in rows.by_queue():
        at = np.arange(len(values))[queue][rows.kept[queue]]
        if len(at) < 2 or values[at].max() > _DAY:
            continue
        share = falling(values[at])
        if 0.3 < share < 0.7 and len(at) > 10:
            note = (
                f"The times of day in {name!r} are in no order, so they were read as one day; "
                f"dates go in {option('date')}."
            )
            rows.warnings += [] if note in rows.warnings else [note]
            continue
        at = at[::-1] if share > 0.5 else at
        changes = day_change(np.diff(values[at]), np.ptp(values[at]))
        days = np.concatenate(([0], np.cumsum(changes)))
        values[at] += (days - days.min()) * _DAY
        rows.remark(
            at[1:][changes > 0],
            f"Began a new day at {{}} where the time of day goes back ({name!r} has no dates)",
        )
    return values


def _read_numbers(cells: dict[str, Cells], names: dict[str, str], options: InputOptions, rows: Rows) -> int:
    """Turns numbers that are clock times into nanoseconds. Returns the size of the first column's unit."""
    moments = [role for role in MOMENTS if role in cells]
    for role in [role for role in cells if role.endswith("date")]:
        if cells[role].kind == "number" and (unit := _guess_unit(cells[role], names[role], rows)):
            cells[role] = replace(scaled(cells[role], unit), kind="datetime")
    dated = "date" in cells and cells["date"].kind == "datetime"
    first_unit = options.time_unit
    for role in moments:
        column = cells[role]
        if column.kind == "duration":
            cells[role] = replace(column, kind="time_of_day" if dated else "epoch")
        elif column.kind == "number" and first_unit != "plain":
            guess = options.time_unit or (
                None if first_unit == "excel" else _guess_unit(column, names[role], rows)
            )
            unit = guess or first_unit
            largest = np.max(column.floats(), where=column.known & rows.kept, initial=0)
            if dated and not unit:
                unit = unit_in(names[role]) or ("excel" if 0 < largest < 1 else None)
            if role == moments[0]:
                first_unit = unit or "plain"
            if unit:
                cells[role] = column = scaled(column, unit)
                if dated and unit != "excel" and largest * UNITS[unit] <= 2 * _DAY:
                    column.kind = "time_of_day"
        cells[role] = _without_false_date(cells[role])
    return UNITS.get(first_unit or "s", SECOND)


def _counts_days(date: Cells) -> bool:
    days = date.values[date.known]
    return (
        date.kind == "number"
        and days.dtype.kind == "i"
        and len(days) > 0
        and 0 <= days.min() <= days.max() < 10_000
    )


def _add_dates(cells: dict[str, Cells], names: dict[str, str], moments: list[str], rows: Rows) -> None:
    lead = cells[moments[0]]
    for role in moments:
        column = cells[role]
        date_role = "date" if column is lead else f"{role}_date"
        date = cells.pop(date_role, None)
        if date is not None and column.kind == "time_of_day" and _counts_days(date):
            rows.leave_out_unknown(date, names[date_role], "the number of a day", "")
            column.values = column.values + (date.values - date.values[date.known].min()) * _DAY
            continue
        if date is not None and (column.kind != "time_of_day" or date.kind == "number"):
            if column.kind == "time_of_day" and date.known.any():
                raise ValueError(
                    f"the column {names[date_role]!r} does not hold dates; "
                    f"name the dates with {option('date')}"
                )
            if column.kind == "number" and date.kind != "number":
                rows.warnings.append(
                    f"Ignored the dates in {names[date_role]!r}, since {names[role]!r} holds plain numbers; "
                    f"if those count from midnight, give {option('time_unit', 'UNIT')} or --time-format."
                )
            date = None
        if column.kind != "time_of_day":
            continue
        if date is not None:
            date = replace(date, blank=date.blank & ~column.blank)
            rows.leave_out_unknown(date, names[date_role], "a date", "write dates as 2024-01-31")
            column.kind, column.values = "datetime", date.values // _DAY * _DAY + column.values
        elif column is lead:
            column.values = _roll_over(column, names[role], rows)
        elif lead.kind != "number":
            values = lead.values // _DAY * _DAY + column.values % _DAY
            elapsed = column.values > _DAY if lead.kind == "time_of_day" else False
            values = np.where(elapsed, column.values, values + _DAY * (values < lead.values - _DAY // 2))
            column.kind, column.values = lead.kind, values


def _to_utc(columns: list[Cells], rows: Rows) -> tuple[Integers, Integers] | None:
    """Takes offsets out. Returns each instant at which the first column's offset changes, and the offsets."""
    given = [
        (column.offsets, rows.kept & column.known & (column.offsets != NO_OFFSET))
        for column in columns
        if column.offsets is not None
    ]
    given = [(offsets, has) for offsets, has in given if has.any()]
    if not given:
        return None
    usual, has = given[0]
    if not has.all():  # a time without an offset takes that of its row, or of the row before
        usual = usual[np.maximum.accumulate(np.where(has, np.arange(len(has)), has.argmax()))]
    assumed = np.zeros(len(usual), bool)
    for column in columns:
        if column.kind != "epoch":
            lacks = np.ones(len(usual), bool) if column.offsets is None else column.offsets == NO_OFFSET
            assumed |= lacks & column.known
            offsets = usual if column.offsets is None else np.where(lacks, usual, column.offsets)
            column.offsets = offsets
            if offsets.any():
                column.values = column.values - offsets * np.int64(60 * SECOND)
    rows.remark(
        np.flatnonzero(assumed & rows.kept),
        "Assumed the offset from UTC of the other times in {} with a time that has none",
    )
    offsets = (usual if columns[0].offsets is None else columns[0].offsets)[rows.kept]
    if offsets.min() == offsets.max():
        return np.zeros(1, np.int64), 60 * offsets[:1].astype(np.int64)
    stamps = columns[0].values[rows.kept]
    order = np.argsort(stamps, kind="stable")
    changes = order[np.concatenate(([True], np.diff(offsets[order]) != 0))]
    if len(changes) > min(_MOST_OFFSET_CHANGES, 4 + (int(stamps.max()) - int(stamps.min())) // (30 * _DAY)):
        changes = changes[:1]  # times from several zones, not one zone's summer and winter
    return stamps[changes], 60 * offsets[changes].astype(np.int64)


def align(cells: dict[str, Cells], names: dict[str, str], options: InputOptions, rows: Rows) -> Clock:
    """Makes the times in `cells` comparable, leaves out rows without times, and gives their clock."""
    moments = [role for role in MOMENTS if role in cells]
    unit = _read_numbers(cells, names, options, rows)
    for role in moments:
        rows.leave_out_unknown(cells[role], names[role], "a time", _REMEDY, may_be_blank=role != moments[0])
    rows.require_most()
    _add_dates(cells, names, moments, rows)
    rows.require_most()
    lead = cells[moments[0]]
    columns = [cells[role] for role in moments if cells[role].known.any()]
    for role in moments:
        kinds = {lead.kind, cells[role].kind}
        if len(kinds) > 1 and kinds != {"epoch", "datetime"} and cells[role].known.any():
            raise ValueError(
                f"{names[moments[0]]!r} and {names[role]!r} hold different kinds of time; "
                f"if one is a duration of service, name it with {option('service')}"
            )
    if lead.kind == "number":
        origin = 0
        if np.max(np.abs(lead.values), where=rows.kept, initial=0) > 2**53 and lead.values.dtype.kind == "i":
            origin = int(lead.values[rows.kept].min())
        return Clock(origin=origin)

    zones = _to_utc(columns, rows)
    if lead.kind != "time_of_day" and (zero := rows.kept & (lead.values == 0)).any():
        others = lead.values[rows.kept & ~zero]
        if len(others) and others.min() > 3650 * _DAY:
            rows.leave_out(zero, f"{names[moments[0]]!r} is zero, or the start of 1970")
    clock = Clock(
        lead.kind,
        int(np.min(lead.values, where=rows.kept, initial=2**63 - 1)),
        unit if lead.kind == "epoch" else SECOND,
    )
    if zones is None:
        return clock
    starts = [0.0, *map(clock.since_origin, zones[0][1:].tolist())]
    return replace(clock, offsets=tuple(zip(starts, zones[1].tolist(), strict=True)))


def elapsed(cells: Cells, clock: Clock) -> Floats:
    """A new array of the times since the clock's origin, with NaN for the blank ones."""
    if cells.values.dtype.kind == "i" and (clock.is_clock or clock.origin):
        times: Floats = np.subtract(cells.values, clock.origin, out=np.empty(len(cells.values)))
        wrapped = (times < 0) != (cells.values < clock.origin)  # more than 292 years apart
        times[wrapped] = cells.values[wrapped] - float(clock.origin)
        times /= SECOND if clock.is_clock else 1
        if cells.fraction is not None:
            times += cells.fraction
    else:
        times = cells.floats() - float(clock.origin)
    times[cells.blank] = np.nan
    return times


def durations(cells: Cells, names: dict[str, str], clock: Clock, options: InputOptions, rows: Rows) -> Floats:
    """Service durations in the unit of the log's times."""
    name = names["service"]
    cells = _without_false_date(cells)
    if cells.kind == "datetime":
        raise ValueError(
            f"{name!r} holds dates, not durations of service; name it with {option('start')} or --departure"
        )
    rows.leave_out_unknown(
        cells, name, "a duration", f"name another column with {option('service')}", may_be_blank=True
    )
    unit = options.service_unit or unit_in(name) if cells.kind == "number" else "ns"
    target = "s" if clock.is_clock else unit_in(names["arrival"])
    if unit is None and clock.is_clock:
        unit = next(word for word, size in UNITS.items() if size == clock.unit)
        rows.warnings.append(
            f"Read the durations in {name!r} in the unit {unit!r}; "
            f"for another, give {option('service_unit', 'UNIT')}."
        )
    if unit and not target and (cells.kind != "number" or options.service_unit):
        raise ValueError(
            f"{name!r} has a unit and {names['arrival']!r} has none; "
            f"give it with {option('time_unit', 'UNIT')}"
        )
    values = cells.floats()
    if unit and target:
        values = (
            values / (UNITS[target] / UNITS[unit])
            if UNITS[target] > UNITS[unit]
            else values * (UNITS[unit] / UNITS[target])
        )
    return np.where(cells.blank, np.nan, values)
