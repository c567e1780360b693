"""The one way from blocks of a table to rows that can be true. A file is a stream of one batch."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._core.input import CLOCK_SKEW, MENDED, REASONS, admit, are_sound
from .cells import Cells, writable
from .clock import SECOND, Clock
from .durations import in_time_unit, job_times
from .grammar import BLANK, NO_OFFSET, TEXT
from .ledger import Ledger
from .names import magnitude_in, rate_unit_in, unit_in
from .options import AMOUNTS, DURATIONS, MOMENTS, UNITS, Hint, option
from .parser import Parser
from .table import SAMPLE_ROWS
from .timeline import FORM_REMEDY, Timeline

if TYPE_CHECKING:
    from .._checks import Floats
    from .table import Mask

#: Fewer jobs than these with a wait and no service may be running or stuck, and need not have given up.
_FEWEST_HANG_UPS, _SHARE_OF_HANG_UPS = 10, 0.02
#: Beside services of this length in the median, a zero is no rounded service.
_LONG_SERVICE = 30

_SWAPPED = f"check which column is which, or name them with {option('arrival')}, --start and --departure"


@dataclass
class Batch:
    """Rows in the order of the source. Those that the ledger does not keep mean nothing."""

    #: "time", and some of "start", "departure", "service", "latency", "gap" and the amounts.
    columns: dict[str, Floats]
    ledger: Ledger


class Reader(Parser):
    """Gives the parsed cells their meaning."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.timeline = Timeline(self.options, ahead=self.ahead)
        self.timeline.hints = self.hints
        #: The unit in which each column of durations or of rates was read.
        self.units: dict[str, str] = {}
        #: The latest time at which anything happened.
        self.now = -np.inf
        #: Skew is the exception: where most rows need mending, their columns are swapped or misread.
        self._skewed = self._admitted = 0
        #: How many jobs had a wait and no service, and how many had a wait.
        self._waited = np.zeros(2, np.int64)

    @property
    def clock(self) -> Clock:
        return self.timeline.clock or Clock()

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
        lends_dates = any(cells[names[role]].kind not in ("datetime", "blank") for role in later)
        dates = date(f"{lead}_date", "date")
        times = {lead: line.lead(cells.pop(names[lead]), names[lead], ledger, dates, offsets, lends_dates)}
        times |= {
            role: line.later(cells.pop(names[role]), names[role], ledger, date(f"{role}_date"))
            for role in later
        }
        line.release()
        return times | {role: times[lead].copy() for role in MOMENTS if role in names and role not in times}

    def _duration(self, role: str, cells: Cells, ledger: Ledger) -> Floats:
        names, given = self.layout.columns, self.options.service_unit
        name, hint = names[role], self.hints.get(names[role], Hint())
        remedy = f"name another column with {option(role)}"
        is_empty = self.ahead and self.layout.kind == "latencies" and cells.kind == "blank"
        ledger.leave_out_unknown(cells, name, "a duration", remedy, role != "gap" and not is_empty)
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
                cells.tags[cells.floats() == -1] = BLANK
        return in_time_unit(cells, name, unit, target)

    def _jobs(self, given: dict[str, Floats], cells: dict[str, Cells], ledger: Ledger) -> dict[str, Floats]:
        names = self.layout.columns
        if "gap" in given:  # each queue's gaps are added up later
            ledger.leave_out(given["gap"] < 0, f"{names['gap']!r} is negative")
            given["arrival"] = np.zeros(len(ledger.kept))
        gone = cells[names["outcome"]].values > 0 if "outcome" in names else None
        if (gone is None or not gone.any()) and given.keys() >= {"arrival", "wait", "service"}:
            gone = self._hang_ups(given["service"], given["wait"], ledger)
        columns = job_times(given) | ({"gap": given["gap"]} if "gap" in given else {})
        if "arrival" not in given or "scheduled" in given:
            self.timeline.stamps = None
        if gone is not None:
            departure = columns["departure"] = writable(columns.get("departure", columns["start"] + np.nan))
            departure[gone] = np.where(np.isnan(departure), columns["start"], departure)[gone]
            for role in columns.keys() & {"start", "service"}:
                columns[role] = writable(columns[role])
                columns[role][gone] = np.nan
        if "scheduled" in given:
            self._wait_from_schedule(columns, given["scheduled"], ledger)
        return columns

    def _hang_ups(self, service: Floats, wait: Floats, ledger: Ledger) -> Mask | None:
        """The jobs with a wait and no service, if they are too common to be still running."""
        usable = ledger.kept & (wait >= 0)
        # A zero is a service like any other, unless the others are far longer than their rounding.
        is_long = (served := service[service > 0]).size and np.median(served) >= _LONG_SERVICE
        gone = usable & (np.isnan(service) | ((service == 0) & is_long))
        early = slice(len(gone) // 2 if self.ahead else None)
        self._waited += np.count_nonzero([gone[early], usable[early]], axis=1)
        if self._waited[0] < max(_FEWEST_HANG_UPS, _SHARE_OF_HANG_UPS * self._waited[1]):
            return None
        ledger.remark(
            np.flatnonzero(gone), "Read {} with a wait and no service as giving up at the end of the wait"
        )
        return np.asarray(gone)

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
            tags, size = np.concatenate([cells[name].tags for name in series]), len(values) // len(series)
            texts = {
                at * size + row: text
                for at, name in enumerate(series)
                for row, text in cells[name].texts.items()
            }
            ledger.leave_out(tags == TEXT, "the value is not a number", "check the columns", texts)
            ledger.kept &= tags != BLANK  # a series need not have a value at each time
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
        if (magnitude := magnitude_in(hint.name or name)) != 1:
            values = np.round(values * magnitude, 6)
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
        fates = np.zeros(0, np.uint8)
        if not are_sound(kind, times, [columns.get(role) for role in slots]):
            columns |= {role: writable(columns[role]) for role in slots if role in columns}
            skew = CLOCK_SKEW * self.clock.is_clock
            fates = admit(kind, skew, times, [columns.get(role) for role in slots])
        if "start" in columns:
            columns.pop("service", None)
        self._admitted += int(np.count_nonzero(ledger.kept))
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
        self._skewed += int(np.count_nonzero(mended))
        if "start" not in columns and 2 * self._skewed > self._admitted >= (1 if self.ahead else SAMPLE_ROWS):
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
