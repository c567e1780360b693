"""Makes a log of each queue from a whole input. Here is all that needs to look ahead."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from . import doubts
from .cells import writable
from .log import Log
from .options import option
from .tallies import Tally
from .timeline import falling

if TYPE_CHECKING:
    from .._checks import Floats, Integers
    from .ledger import Ledger
    from .reader import Batch, Reader
    from .reading import Description

#: The fields of a log that have other names than the columns.
_FIELDS = {"queue_length": "value", "count": "value", "latency": "value"}


def _time_order(key: Any) -> Integers | None:
    """The order of rows by time, or None if they are in it. Ties stay as they were written."""
    if not (share := falling(key)):
        return None
    return (
        len(key) - 1 - np.argsort(key[::-1], kind="stable") if share > 0.9 else np.argsort(key, kind="stable")
    )


def _order_ties(key: Any, queue: dict[str, Any]) -> None:
    """Sorts the later times of jobs that arrive together. Times that are not known come last."""
    later = {role: queue[role] for role in ("start", "departure") if role in queue}
    if not later or not len(same := np.flatnonzero(key[1:] == key[:-1])):
        return
    ahead, level = np.zeros(len(same), bool), True
    for times in later.values():
        one, two = times[same], times[same + 1]
        ahead |= level & ((two < one) | (np.isnan(one) & ~np.isnan(two)))
        level = level & (one == two)
    if ahead.any():
        groups = np.cumsum(np.diff(same, prepend=-2) > 1)
        same = same[np.isin(groups, groups[ahead])]
        at = np.union1d(same, same + 1)
        order = at[np.lexsort([*(times[at] for times in reversed(later.values())), key[at]])]
        for role, times in later.items():
            queue[role] = writable(times)
            queue[role][at] = times[order]


def _breaks(values: Floats, at: Integers, lost: Integers, name: str, ledger: Ledger) -> Integers:
    """The positions of lengths that do not follow the one before. `at` and `lost` are rows of the table."""
    after_loss = np.diff(np.searchsorted(lost, at)) != 0 if len(lost) else np.zeros(len(at) - 1, bool)
    falls = (np.diff(values) < -1) & ~after_loss
    ledger.remark(
        at[1:][falls],
        f"Started afresh at {{}} where {name!r} falls by more than one, as if departures were missing",
    )
    return np.flatnonzero(after_loss | falls) + 1


def _settle_lengths(batch: Batch, reader: Reader) -> None:
    """Lengths that often fall by more than one were not taken at departures."""
    layout, ledger, columns, falls = reader.layout, batch.ledger, batch.columns, 0
    for _, at in ledger.by_queue():
        lengths = columns["queue_length"][at]
        order = _time_order(columns["time"][at]) if "time" in columns else None
        falls += int(np.count_nonzero(np.diff(lengths if order is None else lengths[order]) < -1))
    if falls <= max(2 + np.count_nonzero(~ledger.kept), np.count_nonzero(ledger.kept) / 100):
        return
    name = layout.columns["queue_length"]
    problem = f"{name!r} falls by more than one in {falls:,} rows, which a length at each departure cannot do"
    if "time" not in layout.columns or reader.options.queue_length:
        raise ValueError(
            f"{problem}. For a polled depth, give {option('depth', name)} and a column of times; "
            "for several queues, --by"
        )
    layout.kind, layout.columns["depth"] = "depth", layout.columns.pop("queue_length")
    columns["depth"] = columns.pop("queue_length")
    ledger.warn(f"{problem}, so it is read as a polled depth.")


def _leave_out_suspects(batch: Batch, names: dict[str, str]) -> None:
    """Finds mistyped rows, in the order of the source."""
    columns, ledger = batch.columns, batch.ledger
    written = columns.pop("written", columns.get("time"))
    if written is None or "gap" in columns:
        return

    def leave_out(rows: Integers, why: str) -> None:
        if len(rows):
            mask = np.zeros(len(ledger.kept), bool)
            mask[rows if isinstance(at, slice) else np.flatnonzero(at)[rows]] = True
            ledger.leave_out(mask, f"{why}, which makes it a suspect row")

    at: Any = slice(None) if ledger.kept.all() else ledger.kept.copy()
    ends = columns.get("departure", columns.get("start"))
    if ends is None and "service" in columns:
        ends = columns["time"] + columns["service"]
    lengths = columns.get("latency", columns.get("service"))
    if "latency" in columns:
        ends = written + columns["latency"]
    leave_out(
        doubts.misplaced(written[at], None if ends is None else ends[at]),
        "the time is far from those of both neighbours",
    )
    del written
    if lengths is not None:
        absurd = doubts.absurd(lengths[at])
    elif ends is not None:
        absurd = doubts.absurd(ends[at], columns["time"][at])
    else:
        return
    what = repr(names["latency"]) if "latency" in columns else "the job's stay"
    leave_out(absurd, f"{what} is over ten times as long as any other")


def _times_left_out(batch: Batch) -> tuple[Integers, Floats]:
    """The rows left out, and their times. A row without one takes that of the kept row before it."""
    ledger = batch.ledger
    if not len(lost := ledger.left_out()) or "time" not in batch.columns or "gap" in batch.columns:
        return lost, np.zeros(len(lost))
    times, kept = batch.columns["time"], np.flatnonzero(ledger.kept)
    before = times[kept[np.maximum(np.searchsorted(kept, lost) - 1, 0)]]
    low, high = times[kept].min(), times[kept].max()
    return lost, np.where((times[lost] >= low) & (times[lost] <= high), times[lost], before)


def _put_in_order(queue: dict[str, Any], at: Any) -> Any:
    """Sorts one queue's columns by time, and gives its rows in that order, unless they are None."""
    if "time" not in queue or "gap" in queue:
        return at
    key = "stamps" if "stamps" in queue else "time"
    if (queue[key][1:] > queue[key][:-1]).all():
        return at
    if (order := _time_order(queue[key])) is not None:
        if at is not None:
            at = order if isinstance(at, slice) else at[order]
        for role in queue:
            queue[role] = queue[role][order]
    _order_ties(queue[key], queue)
    return at


def _drop_empty(batch: Batch, reader: Reader) -> None:
    """Lets go of the columns in which no row has a value."""
    columns = batch.columns
    for role in columns.keys() & {"start", "departure", "service", "count", "completions", "depth"}:
        if np.isnan(columns[role][0]) and np.isnan(columns[role]).all():
            del columns[role]
            if reader.layout.kind == "counts":
                batch.ledger.warn(f"The column {reader.layout.columns.pop(role)!r} is empty.")
    if reader.layout.kind == "events" and not columns.keys() & {"start", "departure", "service"}:
        batch.ledger.warn("No customer has left, so only arrivals are watched.")
        reader.layout.kind = "arrivals"


def build_logs(batch: Batch, reader: Reader, description: Description) -> list[Log]:
    layout, ledger, clock, names = reader.layout, batch.ledger, reader.clock, reader.layout.columns
    ledger.require_most()
    _leave_out_suspects(batch, names)
    _drop_empty(batch, reader)
    if layout.kind == "lengths":
        _settle_lengths(batch, reader)
    lost, lost_times = _times_left_out(batch)
    columns: dict[str, Any] = batch.columns
    if reader.timeline.stamps is not None:
        columns["stamps"], reader.timeline.stamps = reader.timeline.stamps, None

    has_readings = layout.kind in ("lengths", "counts", "depth")
    members = ledger.split(columns, with_rows=has_readings)
    codes, queue_names = [code for code, _, _ in members], reader.queue_names()
    losses = ledger.shares(lost, codes)
    found: dict[int, dict[str, Any]] = {}
    for code, at, queue in members:
        at = _put_in_order(queue, at)
        tally, repeats = Tally(reader, code), None
        if has_readings:
            at = np.arange(len(ledger.kept)) if isinstance(at, slice) else at
        if layout.kind == "lengths":
            queue["breaks"] = _breaks(queue["queue_length"], at, losses[code], names["queue_length"], ledger)
        elif layout.kind in ("counts", "depth"):
            again = at[1:][np.diff(queue["time"]) == 0]
            ledger.remark(
                again, f"Kept {{}} with the time of another row; for several queues, give {option('by')}"
            )
            queue["row"] = at
            if len(again) > doubts.FEWEST_READINGS and 3 * len(again) > len(at):
                repeats = f"{len(again):,} rows repeat a time, as if several series were mixed"
        stamps, size = queue.pop("stamps", None), len(next(iter(queue.values())))
        if (rows := tally.take(queue, final=True)) is None:
            continue
        tally.remark(ledger)
        if (places := rows.pop("row", None)) is not None:
            for role in rows.keys() - {"time"}:
                huge = places[doubts.absurd(rows[role])].astype(np.int64)
                ledger.remark(
                    huge, f"Kept {{}} where the {role} is over ten times any other; it may be a suspect row"
                )
        if stamps is not None and len(rows["time"]) == size and not tally.meter.fills_zeros:
            rows["stamps"] = stamps
        times = rows.get("time")
        left_out = (
            np.sort(lost_times[np.searchsorted(lost, losses[code])]) if len(losses[code]) else lost_times[:0]
        )
        gaps = tally.gaps if size > doubts.FEWEST_READINGS else tally.gaps[:0]
        is_closed = doubts.closed_hours(gaps, clock) if len(gaps) else np.zeros(0, bool)
        if len(gaps := gaps[~is_closed]):
            tally.notes.append(doubts.gap_warning(gaps, clock, "count" in tally.meter.measures.values()))
        fields = _FIELDS | ({"depth": "value"} if layout.kind == "depth" else {})
        found[code] = {
            "name": queue_names[code] if queue_names else None,
            "warnings": tally.notes,
            "caveat": doubts.caveat(times, size, left_out, gaps, clock, repeats),
            "left_out": _checks.frozen(left_out) if len(left_out) and times is not None else None,
            **description.of(code, tally, times, size, bool(is_closed.any())),
            **{fields.get(role, role): _checks.frozen(values) for role, values in rows.items()},
        }
    if not found:
        raise ValueError("the data has too few rows to give a count")
    messages = ledger.messages(list(found))
    return [
        Log(kind=layout.kind, clock=clock, **log | {"warnings": messages[code] + log["warnings"]})
        for code, log in found.items()
    ]
