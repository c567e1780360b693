"""A log on standard input."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

from .._input.clock import Clock
from .._monitor.words import counted, duration
from .lines import MAX_LINE, LineSplitter
from .log_reader import LogReader
from .pipes import Pipes
from .saved import Checkpoint
from .wall_clock import WallClock
from .watcher import Watcher

#: Seconds for which the first lines wait for more, before their form is sought.
_FORM_WAIT = 0.3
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
        self._wall = WallClock(mode, lateness, saved.settings.get("timezone"), saved.live_zone)
        self._reader = watcher.open_reader(LogReader, watcher.options, lateness=lateness)
        self._advance_at, self._events = 0.0, -1
        self._note_rows(list(watcher.queues))

    def save(self, checkpoint: Checkpoint) -> None:
        checkpoint.live_zone = self._wall.zone

    def steps(self) -> Iterator[None]:
        watcher, reader, splitter = self._watcher, self._reader, LineSplitter(self._watcher.options.encoding)
        first_at: float | None = None
        for chunk in self._pipes.chunks():
            lines = splitter.split(chunk, self._pipes.exhausted)
            for number in lines.overlong:
                watcher.complain(number, f"it is longer than {MAX_LINE:,} characters")
            found = reader.feed(lines.text, lines.first) if lines.text else []
            first_at = first_at or (time.monotonic() if lines.text else None)
            if first_at and not self._pipes.exhausted and time.monotonic() - first_at > _FORM_WAIT:
                found += reader.settle()
            watcher.take(found)
            if not (watcher.taken or reader.events) and watcher.skipped >= _HOPELESS:
                raise ValueError(f"none of the first {watcher.skipped:,} lines is a valid row")
            self._note_rows([rows.queue for rows in found])
            if found:
                watcher.source_up("Rows are coming again.")
            if not self._pipes.exhausted and reader.clock is not None:
                self._pass_time(reader.clock)
            yield
        if splitter.held:
            self._pipes.say(f"stopped before line {splitter.next_line}, of which only a part had come")
        # With a checkpoint, open jobs and rows that are held back wait for the next input.
        for_good = not watcher.checkpointed
        whole = self._pipes.exhausted and (for_good or reader.kind is None)
        watcher.take(reader.finish() if whole else reader.settle())
        watcher.take(reader.release(math.inf) if for_good else [])
        watcher.flush(for_good)

    def _note_rows(self, names: list[str]) -> None:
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
            watcher.take(self._reader.release(position))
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
