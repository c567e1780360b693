"""The reader of a log on standard input, which keeps a log of events as the steps of its jobs."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .._checks import Floats
from .._input import Clock, InputOptions
from .._input.columns import MAX_QUEUE_NAME, MAX_QUEUES
from .._input.dialects.joining import MAX_OPEN_JOBS, Joiner
from .._input.dialects.states import DEFERRED, STARTED
from .._input.lines import resume_lines
from .._input.stream import FORM_LINES, RowReader, Rows
from .._input.times import Times
from .steps import Sequencer, Step

#: A form that reads more columns may find a fault in this share of lines more, and in a header.
_MORE_BAD_LINES = 0.05


@dataclass
class Reading:
    """Rows, their clock, and what was said of their lines. They no longer depend on their reader."""

    rows: list[Rows] = field(default_factory=list)
    clock: Clock | None = None
    complaints: list[tuple[int, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class LogReader(RowReader):
    """Steps come as rows of `step`, `job` and `time`. Each waits `lateness` seconds for earlier events."""

    def __init__(self, options: InputOptions, lateness: float, saved: dict[str, Any] | None = None) -> None:
        self._next, self._bad_lines = Reading(), 0
        super().__init__(options, self.complain, lambda warning: self._next.warnings.append(warning), saved)
        self._lateness, self._times, self._names = lateness, Times(options), set[str]()
        #: None unless the log has events for arrivals, starts and ends.
        self.sequencer: Sequencer | None = None
        #: Events read in this run.
        self.events = 0
        if saved and (steps := saved.get("steps")):
            self.sequencer, self._names = Sequencer(**steps["sequencer"]), set(steps["queues"])
            self._times.restore((super().clock, saved["last_time"]))

    @property
    def clock(self) -> Clock | None:
        return self._times.state()[0] if self.sequencer else super().clock

    def complain(self, line: int, reason: str) -> None:
        self._next.complaints.append((line, reason))
        self._bad_lines += 1

    def improves_on(self, other: LogReader, lines: int) -> bool:
        """Whether it found another form in the same lines, and can use about as many of them, or more.

        A format that has given enough rows stays, even if a burst of other lines outnumbers them.
        """
        if self.kind is None or other.kind is None:
            return self.kind is not None
        ours, theirs = (one.title_lines + one._bad_lines for one in (self, other))
        if lines - theirs >= FORM_LINES and self._line_format != other._line_format:
            return False
        return self.form != other.form and ours <= theirs + _MORE_BAD_LINES * lines + 1

    @property
    def _line_format(self) -> tuple[Any, Any]:
        form = self._headings.form if self._headings else {}
        return form.get("format"), form.get("delimiter")

    def hand_over(self, rows: list[Rows]) -> Reading:
        """These rows, with all that has been said since the last were handed over."""
        reading, self._next = replace(self._next, rows=rows, clock=self.clock), Reading()
        return reading

    def state(self) -> dict[str, Any] | None:
        state = super().state()
        if state is None or self.sequencer is None:
            return state
        sequencer = {item.name: getattr(self.sequencer, item.name) for item in fields(Sequencer)}
        return state | {
            "clock": self.clock and self.clock.to_dict(),
            "last_time": self._times.last,
            "steps": {"sequencer": sequencer, "queues": sorted(self._names)},
        }

    def release(self, position: float) -> list[Rows]:
        """The steps before a time, up to which all events have come."""
        return self._rows_of(self.sequencer.release(position)) if self.sequencer else []

    def _split(self, text: bytes, line: int) -> list[Rows]:
        joiner = getattr(self._splitter, "stage", None)
        if not (
            isinstance(joiner, Joiner) and {"arrival", "start", "departure"} <= {*joiner.columns.values()}
        ):
            return super()._split(text, line)
        assert self._reader is not None
        assert self._headings is not None
        self.sequencer, steps = self.sequencer or Sequencer(), list[Step]()
        if self.clock is None and (hint := self._reader.hints.get(self.columns["arrival"])) and hint.unit:
            self._times = Times(replace(self._options, time_unit=self._options.time_unit or hint.unit))
        for piece, first_line, form in self._headings.pieces(text, line):
            splitter: Any = self._splitter
            if form is not None:
                splitter = self._splitter = resume_lines(splitter.state() | form, self._options)
            if piece:
                carried = {role: self.columns[role] for role in ("by", "scheduled") if role in self.columns}
                block = splitter.lines.split(piece, first_line, joiner.needs([*carried.values()]))
                events, bad = joiner._events(block, [*carried.values()])
                for number in bad.tolist():
                    self._complain(number, "it is no event with a job, a state and a time")
                steps += self._sequence(events.rename({str(at): role for at, role in enumerate(carried)}))
        if self.sequencer.late:
            self._say(["Some events came later than --lateness allows, and count from when they came."])
        if self.sequencer.forgot:
            self._say([f"At most {MAX_OPEN_JOBS:,} jobs may be open, so the oldest were forgotten."])
        return self._rows_of(steps)

    def _sequence(self, events: Any) -> list[Step]:
        assert self.sequencer is not None
        lines, steps = events["line"].to_list(), list[Step]()
        times = self._read_times(events["time"], lines).tolist() if lines else []
        lateness = self._lateness if self._times.clock.is_clock else 0.0
        more = (events[role] if role in events else [""] * len(lines) for role in ("by", "scheduled"))
        for time, phase, job, queue, scheduled in zip(
            times, events["phase"], events["job"], *more, strict=True
        ):
            if math.isfinite(time):
                # A job that is planned for later is not waiting, so it arrives when it starts.
                step = DEFERRED if scheduled and phase < STARTED else phase
                steps += self.sequencer.add(time, step, job, unicodedata.normalize("NFC", queue), lateness)
                self.events += 1
        return steps

    def _read_times(self, texts: Any, lines: list[int]) -> Floats:
        """NaN for a text that is no time, which is found by halving."""
        before = self._times.state()
        try:
            return self._times.many("time", texts)
        except ValueError as error:
            self._times.restore(before)
            if len(lines) == 1:
                self._complain(lines[0], str(error))
                return np.array([math.nan])
        parts = slice(len(lines) // 2), slice(len(lines) // 2, None)
        return np.concatenate([self._read_times(texts[part], lines[part]) for part in parts])

    def _rows_of(self, steps: Iterable[Step]) -> list[Rows]:
        by_queue: dict[str, list[Any]] = {}
        for queue, *step in steps:
            by_queue.setdefault(queue, []).append(step)
        if "by" in self.columns and by_queue.pop("", []):
            self._say([f"Jobs are left out if none of their events has a {self.columns['by']!r}."])
        found = []
        for name, own in by_queue.items():
            if name not in self._names and (len(self._names) >= MAX_QUEUES or len(name) > MAX_QUEUE_NAME):
                limits = f"{MAX_QUEUES:,} queues, with names of at most {MAX_QUEUE_NAME:,} characters"
                self._say([f"Jobs are left out, since there may be {limits}."])
                continue
            self._names.add(name)
            columns = dict(zip(("step", "job", "time"), np.array(own, np.float64).T, strict=True))
            found.append(Rows(name, np.zeros(len(own), np.int64), columns))
        return found
