"""Checks that rows can be true, puts them in time order, and makes a log of each queue."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .clock import Clock
from .log import Log
from .options import InputOptions, option
from .roles import VALUE_KINDS, Layout
from .table import listed
from .timeline import align, durations, elapsed, falling

if TYPE_CHECKING:
    from .._checks import Floats, Integers
    from .cells import Cells
    from .rows import Rows


def numbers_of(cells: Cells, name: str, rows: Rows) -> Floats:
    """A column's numbers, with the rows that have none left out."""
    if cells.kind != "number":
        raise ValueError(f"the column {name!r} must hold numbers, and holds times")
    rows.leave_out_unknown(cells, name, "a number", f"check the column, and {option('decimal', 'MARK')}")
    return cells.floats().copy()


def _values(cells: Cells, role: str, name: str, rows: Rows) -> Floats:
    values = numbers_of(cells, name, rows)
    rows.leave_out(values < 0, f"{name!r} is negative")
    if role != "depth":
        rows.leave_out(
            values != np.floor(values),
            f"{name!r} is not a whole number",
            f"for a polled depth, give {option('depth', name)}",
        )
    return values


def _grain(values: Floats) -> float:
    """The step to which values seem to be rounded."""
    some = values[:1000][np.abs(values[:1000]) < 1e15]
    steps = (60.0, *(10.0**-digits for digits in range(7)))
    return next(
        (step for step in steps if np.allclose(some / step, np.rint(some / step), rtol=0, atol=1e-3)), 1e-6
    )


def _customers(
    cells: dict[str, Cells], layout: Layout, clock: Clock, options: InputOptions, rows: Rows
) -> dict[str, Any]:
    names = layout.columns
    arrival = elapsed(cells["arrival"], clock)
    start, departure = (
        elapsed(cells.pop(role), clock) if role in cells and cells[role].known.any() else None
        for role in ("start", "departure")
    )
    service = None
    if "service" in cells:
        service = durations(cells["service"], names, clock, options, rows)
        rows.leave_out(service < 0, f"{names['service']!r} is negative")
    swapped = f"check which column is which, or name them with {option('arrival')}, --start and --departure"
    for later, earlier, why in (
        (departure, arrival, "departure is before the arrival"),
        (start, arrival, "start is before the arrival"),
        (departure, start, "departure is before the start"),
    ):
        if later is not None and earlier is not None:
            rows.leave_out(later < earlier, f"the {why}", swapped)
    if service is not None and start is not None:
        departure, service = start + service, None
    elif service is not None and departure is not None:
        start = departure - service
        slack = _grain(departure) + min(_grain(service), 1.0)
        rows.leave_out(
            start < arrival - slack,
            "service is longer than the whole stay",
            f"check {option('service_unit', 'UNIT')}",
        )
        start, service = np.maximum(start, arrival), None
    if departure is None:
        if layout.kind == "events":
            rows.warnings.append("No customer has left, so only arrivals are watched.")
        layout.kind, start = "arrivals", None
    elif start is not None:
        departure[np.isnan(start)] = np.nan  # left without being served
    return {"time": arrival, "start": start, "departure": departure, "service": service}


def _is_lengths(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(
        values.min() >= 0 and (values % 1 == 0).all() and np.mean(steps < -1) < 0.01 < np.mean(steps == -1)
    )


def _settle_lone(cells: dict[str, Cells], layout: Layout, clock: Clock, has_header: bool, rows: Rows) -> None:
    """A lone column of plain numbers is arrivals only if it rises, or falls, nearly throughout."""
    if clock.is_clock or np.count_nonzero(rows.kept) < 3:
        return
    name, values = layout.columns["arrival"], cells["arrival"].floats()
    parts = [values[queue][rows.kept[queue]] for queue in rows.by_queue()]
    if not 0.1 < falling(largest := max(parts, key=len)) < 0.9:
        return
    if not layout.lone:
        rows.warnings.append(
            f"The numbers in {name!r} were in no order and are now sorted; they must be times, not gaps."
        )
    elif not has_header and _is_lengths(largest):
        layout.kind, layout.columns["queue_length"] = "lengths", layout.columns.pop("arrival")
        cells["queue_length"] = cells.pop("arrival")
        rows.warnings.append(
            "Read the lone column as queue lengths at departures, since it never falls by more than one."
        )
    else:
        raise ValueError(
            f"the lone column {name!r} does not hold rising times. If it holds arrivals in no order, give "
            f"{option('arrival', name)}; if queue lengths, --queue-length. For gaps or service times, "
            "use `queuewatch changepoint` or a chart on Durations"
        )


def refuse_polls(times: Floats, layout: Layout) -> None:
    """Rows at a steady beat, beside columns of numbers, are readings and not arrivals."""
    distinct, repeats = np.unique(times[:5000], return_counts=True)
    gaps = np.diff(distinct)
    if len(gaps) >= 10 and np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.45) > 0.75 < np.mean(
        repeats == np.median(repeats)
    ):
        raise ValueError(
            f"the times in {layout.columns['arrival']!r} are evenly spaced, so the rows look like "
            "readings. Name the "
            f"column to watch with {option('depth')} or --count: one of {listed(layout.unused)}. "
            f"If each row is an arrival, give --arrival {layout.columns['arrival']}"
        )


def _time_order(key: Any, ties: list[Floats]) -> Integers | None:
    """The order of rows by time, or None if they are in it. Ties go by the later times, else as written."""
    order = None
    if share := falling(key):
        order = (
            len(key) - 1 - np.argsort(key[::-1], kind="stable")
            if share > 0.9
            else np.argsort(key, kind="stable")
        )
        key = key[order]
    if ties and (same := key[1:] == key[:-1]).any():
        ties = ties if order is None else [times[order] for times in ties]
        ahead, level = np.zeros_like(same), same
        for times in ties:
            ahead |= level & ((times[1:] < times[:-1]) | (np.isnan(times[:-1]) & ~np.isnan(times[1:])))
            level = level & (times[1:] == times[:-1])
        if ahead.any():
            group = np.concatenate(([0], np.cumsum(~same)))
            mixed = np.zeros(len(key), bool)
            mixed[group[1:][ahead]] = True
            at = np.flatnonzero(mixed[group])
            order = np.arange(len(key)) if order is None else order
            order[at] = order[at][np.lexsort([*(times[at] for times in reversed(ties)), group[at]])]
    return order


def _breaks(values: Floats, at: Integers, lost: Integers, name: str, rows: Rows) -> Integers:
    """The positions of lengths that do not follow the one before. `at` and `lost` are rows of the table."""
    after_loss = np.diff(np.searchsorted(lost, at)) != 0 if len(lost) else np.zeros(len(at) - 1, bool)
    falls = (np.diff(values) < -1) & ~after_loss
    rows.remark(
        at[1:][falls],
        f"Started afresh at {{}} where {name!r} falls by more than one, as if departures were missing",
    )
    return np.flatnonzero(after_loss | falls) + 1


def _settle_lengths(queues: list[dict[str, Any]], layout: Layout, options: InputOptions, rows: Rows) -> None:
    """Lengths that often fall by more than one were not taken at departures."""
    falls = sum(np.count_nonzero(np.diff(queue["value"]) < -1) for queue in queues)
    if falls <= max(2 + np.count_nonzero(~rows.kept), np.count_nonzero(rows.kept) / 100):
        return
    name = layout.columns["queue_length"]
    problem = f"{name!r} falls by more than one in {falls:,} rows, which a length at each departure cannot do"
    if "time" not in layout.columns or options.queue_length:
        raise ValueError(
            f"{problem}. For a polled depth, give {option('depth', name)} and a column of times; "
            "for several queues, --by"
        )
    layout.kind, layout.columns["depth"] = "depth", layout.columns.pop("queue_length")
    rows.warnings.append(f"{problem}, so it is read as a polled depth.")


def build_logs(
    cells: dict[str, Cells], layout: Layout, has_header: bool, options: InputOptions, rows: Rows
) -> list[Log]:
    names = layout.columns
    rows.warnings += layout.warnings
    clock = align(cells, names, options, rows) if "arrival" in cells or "time" in cells else Clock()
    if list(cells) == ["arrival"]:
        _settle_lone(cells, layout, clock, has_header, rows)
    if "arrival" in cells:
        arrays = _customers(cells, layout, clock, options, rows)
    else:
        role = next(role for role in VALUE_KINDS if role in cells)
        arrays = {"value": _values(cells[role], role, names[role], rows)}
        arrays["time"] = elapsed(cells["time"], clock) if "time" in cells else None
    rows.require_most()
    lead = cells.get("arrival", cells.get("time"))
    if lead is not None and (clock.is_clock or clock.origin):
        arrays["stamps"] = lead.values if clock.is_clock else lead.values.copy()
    cells.clear()
    arrays = {name: array for name, array in arrays.items() if array is not None}

    queues: dict[int, dict[str, Any]] = {}
    places: dict[int, tuple[Any, Integers]] = {}
    for code, members in enumerate(rows.by_queue()):
        kept = rows.kept[members]
        if not kept.any():
            continue
        whole = isinstance(members, slice)
        at: Any = (
            members if kept.all() else np.flatnonzero(kept) if isinstance(members, slice) else members[kept]
        )
        if "time" in arrays:
            ties = [arrays[name][at] for name in ("start", "departure") if name in arrays]
            order = _time_order(arrays.get("stamps", arrays["time"])[at], ties)
            at = at if order is None else order if isinstance(at, slice) else at[order]
            del ties
        queues[code] = {name: (arrays.pop(name) if whole else arrays[name])[at] for name in list(arrays)}
        places[code] = at, np.flatnonzero(~kept) if isinstance(members, slice) else members[~kept]

    if layout.unused:
        refuse_polls(max((queue["time"] for queue in queues.values()), key=len), layout)
    if layout.kind == "lengths":
        _settle_lengths(list(queues.values()), layout, options, rows)
    emptied = [code for code in range(len(rows.queue_names)) if code not in queues]
    nameless = rows.nameless()
    logs = []
    for code, queue in queues.items():
        at, lost = places[code]
        if layout.kind in VALUE_KINDS.values() and isinstance(at, slice):
            at = np.arange(len(rows.kept))
        if layout.kind == "lengths":
            queue["breaks"] = _breaks(
                queue["value"], at, np.union1d(lost, nameless), names["queue_length"], rows
            )
        elif layout.kind in VALUE_KINDS.values():
            again = at[1:][np.diff(queue["time"]) == 0]
            rows.remark(
                again, f"Kept {{}} with the time of another row; for several queues, give {option('by')}"
            )
        logs.append(
            Log(
                kind=layout.kind,
                name=rows.queue_names[code] if rows.queue_names else None,
                columns=dict(names),
                warnings=rows.messages([code, *emptied]),
                clock=clock,
                **{name: _checks.frozen(array) for name, array in queue.items()},
            )
        )
    return logs
