"""A log on standard input."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from .._input.clock import Clock
from .._input.stream import FORM_LINES, Rows
from .._report.words import counted, duration
from .first_lines import FirstLines
from .lines import MAX_LINE, LineSplitter
from .log_reader import LogReader, Reading
from .pipes import TICK, Pipes
from .saved import Checkpoint
from .wall_clock import WallClock
from .watcher import Watcher

#: A chunk of this many bytes is part of a backlog, so the next is read while the monitors take its rows.
_BACKLOG_BYTES = 1 << 19
#: An input that begins with this many bad lines is refused.
_HOPELESS = 1000
#: Seconds between looks for silence. They take at most a fiftieth of the time, so many queues get fewer.
_ADVANCE_EVERY, _ADVANCE_SHARE = 0.5, 1 / 50
#: A table's missing rows say nothing of its queue. This many in a row say that its recorder has stopped.
_MISSING_ROWS = 5
#: Seconds of idleness after which an old log is said to be taken for a replay.
_REPLAY_NOTICE = 10.0


class LogSource:
    def __init__(self, watcher: Watcher, pipes: Pipes, mode: str, lateness: float) -> None:
        self._watcher, self._pipes, self._hinted = watcher, pipes, mode != "auto"
        saved = watcher.saved
        if saved.polling is not None:
            raise watcher.contradiction("was made from Prometheus; give --prometheus URL to resume")
        self._new_wall = partial(WallClock, mode, lateness, saved.settings.get("timezone"), saved.live_zone)
        self._new_reader = partial(LogReader, watcher.options, lateness)
        self._wall, self._reader = self._new_wall(), watcher.open_reader(self._new_reader)
        self._splitter = LineSplitter(watcher.options.encoding)
        #: None once the form is certain.
        self._first: FirstLines | None = FirstLines()
        self._advance_at, self._events, self._doubts = 0.0, -1, set[str]()
        self._note_rows(set(watcher.queues))

    def save(self, checkpoint: Checkpoint) -> None:
        checkpoint.live_zone = self._wall.zone

    def steps(self) -> Iterator[None]:
        watcher, chunks = self._watcher, self._pipes.chunks()
        with ThreadPoolExecutor(1) as helper:
            for chunk in chunks:
                names = self._take_backlog(chunk, chunks, helper)
                if not (watcher.taken or self._reader.events) and watcher.skipped >= _HOPELESS:
                    raise ValueError(f"none of the first {watcher.skipped:,} lines is a valid row")
                self._note_rows(names)
                if names:
                    watcher.source_up("Rows are coming again.")
                if not self._pipes.exhausted and self._reader.clock is not None:
                    self._pass_time(self._reader.clock)
                yield
        if self._splitter.held:
            self._pipes.say(f"stopped before line {self._splitter.next_line}, of which only a part had come")
        self._take(self._with_second_look([], ended=True))
        # With a checkpoint, open jobs and rows that are held back wait for the next input.
        reader, for_good = self._reader, not watcher.checkpointed
        whole = self._pipes.exhausted and (for_good or reader.kind is None)
        self._take(reader.hand_over(reader.finish() if whole else reader.settle()))
        self._take(reader.hand_over(reader.release(math.inf) if for_good else []))
        watcher.flush(for_good)

    def _read(self, chunk: bytes) -> Reading:
        reader, lines = self._reader, self._splitter.split(chunk, self._pipes.exhausted)
        for number in lines.overlong:
            reader.complain(number, f"it is longer than {MAX_LINE:,} characters")
        if self._first:
            self._first.add(lines.text)
        rows = reader.feed(lines.text, lines.first) if lines.text else []
        return self._with_second_look(rows, self._pipes.exhausted)

    def _take(self, reading: Reading) -> set[str]:
        """Gives the names of the queues that had rows."""
        for warning in reading.warnings:
            self._watcher.warn(warning)
        for complaint in reading.complaints:
            self._watcher.complain(*complaint)
        self._watcher.take(reading.rows, reading.clock)
        return {rows.queue for rows in reading.rows}

    def _take_backlog(self, chunk: bytes, chunks: Iterator[bytes], helper: ThreadPoolExecutor) -> set[str]:
        """Takes a chunk, and for a tick at most those that wait behind it.

        Meanwhile the reader is ahead of the monitors, so nothing may be saved.
        """

        def read_next() -> tuple[int, Reading]:
            return len(chunk := next(chunks, b"")), self._read(chunk)

        outlet, names, pause_at = self._watcher.outlet, set[str](), time.monotonic() + TICK
        size, reading = len(chunk), self._read(chunk)
        while size >= _BACKLOG_BYTES and not (self._first or outlet.fresh) and time.monotonic() < pause_at:
            ahead = helper.submit(read_next)
            names |= self._take(reading)
            if ahead.exception():  # the run ends, but not before it has told what it found
                outlet.send()
            size, reading = ahead.result()
        return names | self._take(reading)

    def _with_second_look(self, rows: list[Rows], ended: bool) -> Reading:
        """The reader's new rows; or all rows anew, if the first lines now show another form."""
        if (first := self._first) is None:
            return self._reader.hand_over(rows)
        if self._watcher.saved.reader is not None:  # the checkpoint has the form
            rows = rows + self._reader.settle() if first.have_waited else rows
        elif self._reader.kind and not first.has_shown_form:  # enough came at once for the reader to settle
            first.note_reading(has_form=True)
        elif first.are_due(ended):
            fresh, anew = self._read_afresh(first)
            if fresh.improves_on(self._reader, first.count):
                if self._reader.kind:
                    self._watcher.warn(f"Started over, since more lines show another form. {fresh.reading}")
                self._watcher.start_over(fresh)
                self._reader, self._wall, self._events, rows = fresh, self._new_wall(), -1, anew
            first.note_reading(has_form=bool(self._reader.kind))
        if self._reader.kind and first.are_enough:
            self._first = None
        return self._reader.hand_over(rows)

    def _read_afresh(self, first: FirstLines) -> tuple[LogReader, list[Rows]]:
        """A new reader of the first lines, and their rows.

        Very few lines are no ground for a refusal, and nor is a burst of bad lines once watching has begun.
        """
        fresh, is_watching = self._new_reader(), self._reader.kind is not None
        try:
            return fresh, fresh.feed(first.text, 1) + fresh.settle()
        except ValueError as error:
            if first.count >= FORM_LINES and not is_watching:
                raise
            course = "Going on as before" if is_watching else "Waiting for more lines"
            if course not in self._doubts:
                self._doubts.add(course)
                self._watcher.warn(f"{course}, though a file of the lines so far would be refused: {error}.")
            return self._new_reader(), []

    def _note_rows(self, names: set[str]) -> None:
        queues, clock = self._watcher.queues, self._reader.clock
        if clock is None:
            return
        if sequencer := self._reader.sequencer:
            if self._reader.events != self._events:
                self._events, self._watcher.changed = self._reader.events, True
                self._wall.note(sequencer.newest, clock)
        elif seen := [queues[name].progress for name in names if name in queues]:
            self._wall.note(max(max(one.latest, one.latest_departure) for one in seen), clock)

    def _pass_time(self, clock: Clock) -> None:
        if (start := time.monotonic()) < self._advance_at:
            return
        wall, watcher, zone = self._wall, self._watcher, self._wall.zone
        if (position := wall.position(clock)) is not None:
            watcher.changed |= wall.zone != zone
            self._take(self._reader.hand_over(self._reader.release(position)))
            watcher.advance(position)
            if self._reader.kind in ("counts", "depth"):
                self._check_recorder(clock)
        elif not self._hinted and clock.has_dates and watcher.queues and wall.idle > _REPLAY_NOTICE:
            self._hinted = True
            self._pipes.say(
                f"warning: the newest row is {duration(abs(wall.age(clock)), clock)} from the present, "
                "so this is taken for a replay, in which silence raises no alarm. If it is live, give "
                "--clock wall."
            )
        self._advance_at = start + max(_ADVANCE_EVERY, (time.monotonic() - start) / _ADVANCE_SHARE)

    def _check_recorder(self, clock: Clock) -> None:
        if (late := self._wall.idle - self._wall.lateness) <= 0:
            return
        seen = (queue.progress for queue in self._watcher.queues.values())
        steps = [
            (one.latest - one.first) / (one.steps - 1)
            for one in seen
            if one.first is not None and one.steps > 1
        ]
        if steps and late > _MISSING_ROWS * min(steps):
            self._watcher.source_down(
                f"No row has come for {duration(self._wall.idle, clock)}, so the queue is not being watched."
            )

    def sum_up(self) -> None:
        watcher = self._watcher
        if not self._pipes.exhausted:
            return
        if watcher.skipped and not watcher.queues:
            raise ValueError("no line of the input is a valid row")
        if not watcher.queues:
            self._pipes.say("warning: the input has no rows")
        for name in watcher.queues:
            watcher.warn_of(name)
        learning = [queue.monitor for queue in watcher.queues.values() if queue.monitor.learning]
        if learning and not watcher.checkpointed:
            which = f" in {counted(len(learning), 'queue')}" if watcher.several else ""
            self._pipes.say(
                f"warning: nothing was watched{which}: the input ended after "
                f"{counted(max(one.observations for one in learning), 'row')}, within the baseline. "
                "Shorten that with --baseline ROWS."
            )
