"""The one way from blocks of a table to rows that can be true. A file is a stream of one batch."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._core.input import CLOCK_SKEW, MENDED, REASONS, admit
from .cells import Cells, joined
from .clock import SECOND, Clock
from .columns import MAX_QUEUE_NAME, MAX_QUEUES, Column, Queues, find_order, first_doubt, open_order
from .durations import in_time_unit, job_times
from .grammar import DAY_FIRST, NO_OFFSET
from .layout import Layout
from .ledger import Ledger
from .memory import text_of
from .names import magnitude_in, rate_unit_in, unit_in
from .options import AMOUNTS, DURATIONS, MOMENTS, UNITS, Hint, InputOptions, option
from .timeline import FORM_REMEDY, Timeline

if TYPE_CHECKING:
    from .._checks import Floats
    from .table import Block

#: Smaller blocks are parsed sooner than they are handed to other threads.
_ROWS_FOR_THREADS = 5000
#: The outcomes of a job that left without being served.
_UNSERVED = re.compile(r"(?i)\s*(?:aband|hang|hung|cancel|missed|renege|time.?d?.?out|expire|no.?answer)")
_YES = re.compile(r"(?i)\s*(?:1|y|yes|t|true)\s*$")
_SWAPPED = f"check which column is which, or name them with {option('arrival')}, --start and --departure"


@dataclass
class Batch:
    """Rows in the order of the source. Those that the ledger does not keep mean nothing."""

    #: "time", and some of "start", "departure", "service", "latency", "gap" and the amounts.
    columns: dict[str, Floats]
    ledger: Ledger


class Reader:
    """`ahead` says that the one batch is the whole input, so that a choice may rest on all of it."""

    def __init__(
        self,
        layout: Layout,
        options: InputOptions,
        hints: Mapping[str, Hint],
        delimiter: str | None,
        ahead: bool,
    ) -> None:
        self.layout, self.options, self.hints, self.ahead = layout, options, dict(hints), ahead
        self.timeline = Timeline(options, ahead=ahead)
        self.timeline.hints = self.hints
        self.queues = Queues([])
        names = [(role, name) for role, name in layout.columns.items() if role not in ("by", "outcome")]
        names += [(next(iter(layout.columns.keys() & {*AMOUNTS})), name) for name in layout.series[1:]]
        self.columns = {name: Column(role, name, options, delimiter, ahead) for role, name in reversed(names)}
        for name, column in self.columns.items():
            column.has_date_cells = self.hints.get(name, Hint()).serial_1970 is not None
        #: The unit in which each column of durations or of rates was read.
        self.units: dict[str, str] = {}
        #: The latest time at which anything happened.
        self.now = -np.inf

    @property
    def wanted(self) -> list[str]:
        return list(dict.fromkeys([*self.layout.columns.values(), *self.layout.series]))

    @property
    def clock(self) -> Clock:
        return self.timeline.clock or Clock()

    def queue_names(self) -> list[str]:
        """The name of each queue, by its code. Empty if there is one queue."""
        labels, series = list(self.queues.codes), self.layout.series
        return (
            [f"{label}: {name}" for label in labels for name in series]
            if labels and series
            else labels or series
        )

    def parse(self, blocks: Iterable[Block], place: str) -> tuple[dict[str, Cells], Ledger]:
        """The cells of each column, by name. The text of all blocks is never in memory at once."""
        names, columns = self.layout.columns, list(self.columns.values())
        parts: dict[str, list[Cells]] = {name: [] for name in self.columns}
        lines, broken, queues, unserved, size = [], [], [], [], 0
        waiting: list[tuple[Column, int, Any]] = []
        warnings: list[str] = []

        def collect(block: Block, parsed: Iterable[Cells]) -> None:
            for column, cells in zip(columns, parsed, strict=True):
                parts[column.name].append(cells)
                if cells.tags.max() >= DAY_FIRST:
                    waiting.append((column, len(parts[column.name]) - 1, block.columns[column.name]))
            self._settle_order(waiting, parts)

        with ThreadPoolExecutor(min(len(columns), 4)) as pool:
            pending = None
            for block in blocks:
                warnings += block.warnings
                if not len(block.lines):
                    continue
                if pending:  # it was parsed while this block was read
                    collect(*pending)
                run: Any = pool.map if len(block.lines) >= _ROWS_FOR_THREADS else map
                pending = block, run(Column.read, columns, [block.columns[name] for name in self.columns])
                if block.broken is not None:
                    broken.append(np.flatnonzero(block.broken) + size)
                lines.append(block.lines)
                if (size := size + len(block.lines)) > _checks.MAX_ELEMENTS:
                    raise ValueError(f"the data may have at most {_checks.MAX_ELEMENTS:,} rows")
                if "by" in names:
                    queues.append(self.queues.read(block.columns[names["by"]]))
                if "outcome" in names:
                    unserved.append(_unserved(block.columns[names["outcome"]], names["outcome"]))
            if not pending:
                raise ValueError("the data has no rows")
            collect(*pending)
        if waiting:
            column, at, text = waiting[0]
            raise open_order(str(first_doubt(parts[column.name][at], text)))
        cells = {name: joined(parts.pop(name)) for name in self.columns}
        ledger = Ledger(lines, place)
        ledger.warnings += dict.fromkeys(warnings)
        for rows in [np.concatenate(broken)] if broken else []:
            mask = np.zeros(size, bool)
            mask[rows] = True
            ledger.leave_out(
                mask, "the fields do not match the columns", "check the delimiter and the quotes"
            )
        if unserved:
            cells[names["outcome"]] = Cells.of("number", np.concatenate(unserved), np.zeros(size, bool))
        if queues:
            self._name_queues(np.concatenate(queues), ledger)
        for column in columns:
            ledger.warnings += column.warnings
            column.warnings = []
        return cells, ledger

    def _name_queues(self, codes: Any, ledger: Ledger) -> None:
        limits = f"at most {MAX_QUEUES:,} queues, with names of at most {MAX_QUEUE_NAME:,} characters"
        if self.ahead and codes.min() == -2:
            raise ValueError(f"the column {self.layout.columns['by']!r} may name {limits}")
        ledger.leave_out(codes == -1, "the queue has no name")
        ledger.leave_out(codes == -2, f"there may be {limits}")
        ledger.queues = np.maximum(codes, -1)

    def _settle_order(self, waiting: list[tuple[Column, int, Any]], parts: dict[str, list[Cells]]) -> None:
        """Reads again the blocks whose dates waited for an order, once some date shows it."""
        for column, at, text in [one for one in waiting if not one[0].open_date]:  # a stray among other dates
            Column.spoil(parts[column.name][at], parts[column.name][at].tags >= DAY_FIRST, text_of(text))
        waiting[:] = [one for one in waiting if one[0].open_date]
        if waiting and (order := find_order([parts[column.name][at] for column, at, _ in waiting[-4:]])):
            for column in self.columns.values():
                column.order = order
            date = waiting[0][0].open_date
            if order == "dmy" and date and len(date[2]) == 2:
                waiting[0][0].warnings.append(
                    f"Read dates such as {date[1]!r} as day, month, year; "
                    f"if the year comes first, give {option('date_order', 'ymd')}."
                )
            while waiting:
                column, at, text = waiting.pop()
                parts[column.name][at] = column.read(text)

    def interpret(self, cells: dict[str, Cells], ledger: Ledger) -> Batch:
        """Rows from their cells, which are used up."""
        names, kind = self.layout.columns, self.layout.kind
        given = self._times(cells, ledger)
        given |= {
            role: self._duration(role, cells.pop(names[role]), ledger) for role in DURATIONS if role in names
        }
        if kind in ("events", "arrivals"):
            columns = self._jobs(given, cells, ledger)
        else:
            columns = given | self._amounts(given, cells, ledger)
        self._admit(columns, ledger)
        return Batch(columns, ledger)

    def _times(self, cells: dict[str, Cells], ledger: Ledger) -> dict[str, Floats]:
        names, lead, line = self.layout.columns, self.layout.lead, self.timeline
        if lead is None:
            return {}
        later = [role for role in MOMENTS if role in names and role != lead and names[role] != names[lead]]
        for role in (lead, *later):
            ledger.leave_out_unknown(cells[names[role]], names[role], "a time", FORM_REMEDY, role != lead)
        if self.ahead:
            ledger.require_most()

        def date(*roles: str) -> tuple[Cells, str] | None:
            return next(((cells[names[role]], names[role]) for role in roles if role in names), None)

        offsets = next(
            filter(lambda one: np.any(one != NO_OFFSET), (cells[names[role]].offsets for role in later)),
            NO_OFFSET,
        )
        times = {
            lead: line.lead(
                cells.pop(names[lead]), names[lead], ledger, date(f"{lead}_date", "date"), offsets
            )
        }
        times |= {
            role: line.later(cells.pop(names[role]), names[role], ledger, date(f"{role}_date"))
            for role in later
        }
        return times | {role: times[lead].copy() for role in MOMENTS if role in names and role not in times}

    def _duration(self, role: str, cells: Cells, ledger: Ledger) -> Floats:
        names, given = self.layout.columns, self.options.service_unit
        name, hint = names[role], self.hints.get(names[role], Hint())
        remedy = f"name another column with {option(role)}"
        ledger.leave_out_unknown(
            cells, name, "a duration", remedy, role != "gap" and self.layout.kind != "latencies"
        )
        own = hint.unit or unit_in(hint.name or name)
        unit = (given or own) if role == "service" or "service" not in names else (own or given)
        if "gap" in names and self.timeline.clock is None:
            gap = names["gap"]
            timed = (
                self.options.time_unit
                or given
                or unit_in(gap)
                or self.columns[gap].kind not in ("number", None)
            )
            self.timeline.clock = Clock("epoch") if timed and self.options.time_unit != "plain" else Clock()
        if "gap" in names and self.clock.is_clock:
            unit = (
                (self.options.time_unit if role == "gap" else None)
                or unit
                or self.options.time_unit
                or unit_in(names["gap"])
            )
        lead = names[self.layout.lead or "gap"]
        target = "s" if self.clock.is_clock else unit_in(lead)
        if cells.kind == "number":
            if unit is None and self.clock.is_clock:
                unit = next(word for word, size in UNITS.items() if size == self.clock.unit)
                ledger.warn(
                    f"Read the durations in {name!r} in the unit {unit!r}; "
                    f"for another, give {option('service_unit', 'UNIT')}."
                )
            elif unit and not target and self.layout.kind == "events":
                problem = (
                    f"{name!r} has a unit and {lead!r} has none; give it with {option('time_unit', 'UNIT')}"
                )
                if given:
                    raise ValueError(problem)
                ledger.warn(f"Read all times in one unit: {problem}.")
            self.units |= {name: unit} if unit else {}
            if role == "service":  # schedulers write -1 for a job that never ran
                cells.tags[cells.floats() == -1] = 0
        return in_time_unit(cells, name, unit, target)

    def _jobs(self, given: dict[str, Floats], cells: dict[str, Cells], ledger: Ledger) -> dict[str, Floats]:
        names = self.layout.columns
        if "gap" in given:  # each queue's gaps are added up later
            ledger.leave_out(given["gap"] < 0, f"{names['gap']!r} is negative")
            given["arrival"] = np.zeros(len(ledger.kept))
        columns = job_times(given) | ({"gap": given["gap"]} if "gap" in given else {})
        if "arrival" not in given or "scheduled" in given:
            self.timeline.stamps = None
        if "outcome" in names:
            gone, departure = (
                cells[names["outcome"]].values > 0,
                columns.setdefault("departure", columns["start"] + np.nan),
            )
            departure[gone] = np.where(np.isnan(departure), columns["start"], departure)[gone]
            for role in columns.keys() & {"start", "service"}:
                columns[role][gone] = np.nan
        if "scheduled" in given:
            self._wait_from_schedule(columns, given["scheduled"], ledger)
        return columns

    def _wait_from_schedule(self, columns: dict[str, Floats], scheduled: Floats, ledger: Ledger) -> None:
        """A job starts to wait when it is due, or when it starts or leaves if that is sooner."""
        latest, due = columns["time"], scheduled
        for role in columns.keys() & {"start", "departure"}:
            latest, due = np.fmax(latest, columns[role]), np.where(columns[role] < due, columns[role], due)
        seen = np.fmax.accumulate(np.where(ledger.kept, latest, self.now))
        self.now = float(np.fmax(self.now, seen[-1]))
        columns["written"], columns["time"] = columns["time"], np.fmax(columns["time"], due)
        if self.ahead and len(early := np.flatnonzero(ledger.kept & (due > self.now))):
            ledger.kept[early] = False
            ledger.remark(early, "Passed over {} of jobs that are not due by the end of the log")

    def _amounts(
        self, given: dict[str, Floats], cells: dict[str, Cells], ledger: Ledger
    ) -> dict[str, Floats]:
        names, series = self.layout.columns, self.layout.series
        roles = [role for role in AMOUNTS if role in names]
        if series:
            ledger.repeat(len(series))
            given["time"] = np.tile(given["time"], len(series))
            self.timeline.stamps = (
                None if self.timeline.stamps is None else np.tile(self.timeline.stamps, len(series))
            )
            values = np.concatenate([self._amount(roles[0], name, cells[name]) for name in series])
            together = joined([cells.pop(name) for name in series])
            ledger.leave_out(
                together.unreadable, "the value is not a number", "check the columns", together.texts
            )
            ledger.kept &= ~together.blank  # a series need not have a value at each time
            return {roles[0]: values}
        for role in roles:
            remedy = f"check the column, and {option('decimal', 'MARK')}"
            ledger.leave_out_unknown(cells[names[role]], names[role], "a number", remedy, len(roles) > 1)
        return {role: self._amount(role, names[role], cells.pop(names[role])) for role in roles}

    def _amount(self, role: str, name: str, cells: Cells) -> Floats:
        """A column's numbers. Rates come out per second."""
        if cells.kind not in ("number", "rate", "blank"):
            raise ValueError(f"the column {name!r} must hold numbers, and holds times")
        if cells.kind == "rate" and role not in ("count", "completions"):
            raise ValueError(
                f"the column {name!r} holds rates, and so is no {role}; name it with {option('rate')}"
            )
        hint, options, values = self.hints.get(name, Hint()), self.options, cells.floats()
        values *= magnitude_in(hint.name or name)
        if role in ("count", "completions") and cells.kind != "blank":
            measure = options.measure or ("rate" if options.rate and role == "count" else hint.measure)
            per = hint.unit or rate_unit_in(hint.name or name)
            if cells.kind == "rate":
                if measure not in (None, "rate") and options.measure:
                    raise ValueError(
                        f"{option('measure', options.measure)} cannot be used: {name!r} holds rates"
                    )
                self.units[name] = "s"
            elif measure == "rate" or (per and measure is None):
                self.units[name] = per or "s"
                target = "s" if self.clock.is_clock else unit_in(self.layout.columns["time"]) or per or "s"
                values *= UNITS[target] / UNITS.get(per or "s", SECOND)
        return values

    def _admit(self, columns: dict[str, Floats], ledger: Ledger) -> None:
        """Passes the rows through the core's rules, which may mend them in place."""
        names, kind = self.layout.columns, self.layout.kind
        roles = ["service", "latency", "queue_length", "count", *["depth"] * (kind == "depth")]
        value = next((role for role in roles if role in columns), "")
        slots = ("start", "departure", value, "completions", "depth" if kind == "counts" else "")
        times = columns["time"] if "time" in columns else np.zeros(len(ledger.kept))
        fates = admit(kind, CLOCK_SKEW * self.clock.is_clock, times, [columns.get(role) for role in slots])
        if "start" in columns:
            columns.pop("service", None)
        if not fates.any():
            return
        single = [name for role, name in names.items() if role in (*AMOUNTS, *DURATIONS)]
        subject = repr(single[0]) if len(single) == 1 and not self.layout.series else None
        for fate, reason in enumerate(REASONS, 1):
            remedy = (
                _SWAPPED
                if "before" in reason
                else f"check {option('service_unit', 'UNIT')}" * ("stay" in reason)
            )
            if "whole number" in reason:
                remedy = f"for a polled depth, give {option('depth', names.get(value, ''))}"
            if subject and "too large" not in reason:
                reason = re.sub("^(?:a value|the value|the queue length)", lambda _: subject or "", reason)
            ledger.leave_out(fates == fate, reason, remedy)
        mended = (fates == MENDED) & ledger.kept
        if (
            self.ahead
            and "start" not in columns
            and 2 * np.count_nonzero(mended) > np.count_nonzero(ledger.kept)
        ):
            why = (
                "the departure is before the arrival"
                if kind == "events"
                else f"{subject or 'a value'} is negative"
            )
            ledger.leave_out(mended, why, _SWAPPED * (kind == "events"))
        else:
            what = (
                "wait"
                if "start" in columns
                else "stay"
                if kind == "events"
                else "latency"
                if kind == "latencies"
                else "depth"
            )
            ledger.remark(
                np.flatnonzero(mended),
                f"Kept {{}} whose {what} is a little below zero, as from clock skew, and read it as zero",
            )


def _unserved(values: Any, name: str) -> Any:
    """1 for each outcome that says that the job left without being served."""
    labels = Queues([])
    codes, pattern = labels.read(values), _YES if _UNSERVED.match(name) else _UNSERVED
    return np.array([*(bool(pattern.match(label)) for label in labels.codes), False, False], np.int64)[codes]
