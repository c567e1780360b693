"""From a source's rows to events, with checkpoints on the way."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from typing import Any, Protocol, TypeVar

from .._input import Clock, InputOptions
from .._input.stream import RowReader, Rows
from .._monitor.stream import Monitor
from .._report.results import Episode
from .._saved import from_json
from . import events
from .outlet import Outlet
from .pipes import Pipes
from .queues import Queue
from .receivers import Receiver
from .saved import Checkpoint, Progress, SavedQueue
from .state import StateFile

#: Seconds between checkpoints. They take at most a fiftieth of the time, so large ones are rarer.
_CHECKPOINT_EVERY, _CHECKPOINT_SHARE = 1.0, 1 / 50
#: The same for bringing alerts up to date.
_REVISE_EVERY, _REVISE_SHARE = 2.0, 1 / 200
#: How a damaged checkpoint shows when it is put to use.
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, OverflowError)

_Reader = TypeVar("_Reader", bound=RowReader)


class Source(Protocol):
    def steps(self) -> Iterator[None]:
        """Gives the watcher its rows. It yields at least several times a second, when all can be saved."""

    def save(self, checkpoint: Checkpoint) -> None: ...

    def sum_up(self) -> None: ...


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


class Watcher:
    """`settings` are those of `Monitor`. What they and `options` leave out comes from the state file."""

    def __init__(
        self,
        settings: dict[str, Any],
        options: InputOptions,
        pipes: Pipes,
        file: StateFile | None = None,
        receivers: Iterable[Receiver] = (),
    ) -> None:
        checked = Monitor(**_given(settings))._settings()
        settings = json.loads(json.dumps({name: checked[name] for name in _given(settings)}))
        self._asked = settings | _given(asdict(options))
        self._pipes, self._file = pipes, file
        self.saved = (file and file.read()) or Checkpoint(settings, _given(asdict(options)))
        #: The one queue of a log without `by` is named "".
        self.queues: dict[str, Queue] = {}
        #: Rows and bad lines in this run, and the episodes that it has announced.
        self.taken = self.skipped = self.opened = 0
        #: For a source to set: whether events name their queue; each queue's labels, and its settings where
        #: the user gave none; whether rows are history, in which episodes are not announced; absent queues.
        self.several = False
        self.labels: dict[str, dict[str, str]] = {}
        self.defaults: Callable[[str], dict[str, Any]] = lambda _: {}
        self.quiet = False
        self.gone: set[str] = set()
        #: Whether anything but the outlet has moved on since the last checkpoint.
        self.changed = False
        self._complaints: list[tuple[int, str]] = []
        self._warned: dict[str, set[str]] = {}
        self._due = self._revise_at = 0.0
        self._saved_progress, self._failing = 0, False
        try:
            self.options = InputOptions(**self.saved.options)
            self.outlet = Outlet(pipes, list(receivers), self.saved)
            self._resume()
        except _DAMAGE as error:
            raise (file.damaged(error) if file else error) from None

    @property
    def checkpointed(self) -> bool:
        return self._file is not None

    def _resume(self) -> None:
        for name, one in self.saved.queues.items():
            self.queues[name] = queue = Queue(from_json(one.monitor), one.progress, one.alarms)
            if not queue.monitor.observations:
                continue
            report = queue.monitor.report()
            self._warned[name] = set(report.warnings)
            if self.saved.active is None:
                for episode in report.episodes:
                    self.outlet.track(
                        events.of_episode(episode, queue.monitor, name if self.options.by else None)
                    )
        self.saved = replace(self.saved, queues={})
        self.several = self.options.by is not None or any(self.queues)

    def open_reader(self, resume: Callable[[dict[str, Any] | None], _Reader]) -> _Reader:
        """The reader for the source's rows, from its saved state. Refuses options that contradict that."""
        try:
            reader = resume(self.saved.reader)
        except _DAMAGE as error:
            raise (self._file.damaged(error) if self._file and self.saved.reader else error) from None
        self.reader: RowReader = reader
        saved, found = self.saved.settings | self.saved.options, self.reader.found
        if "baseline" not in saved and self.saved.polling is None:
            found = {"baseline": Monitor()._settings()["baseline"], **found}
        for name, value in self._asked.items():
            if value not in (saved.get(name), found.get(name)):
                flag, before = f"--{name.replace('_', '-')}", saved.get(name) or found.get(name)
                made = f"without {flag}" if before is None else f"with {flag} {before}"
                raise self.contradiction(
                    f"was made {made}, which contradicts {flag} {value}. Leave the option out to resume"
                )
        return reader

    def contradiction(self, problem: str) -> ValueError:
        assert self._file is not None
        return self._file.refusal(f"{problem}, or name another file to start afresh")

    def run(self, source: Source) -> None:
        """Watches until the input ends, the output closes or a signal comes."""
        self._source = source
        if not self.quiet:
            self.outlet.reconcile(self.gone)
        self.outlet.start()
        try:
            self.outlet.send()
            for _ in source.steps():
                self._send()
                if time.monotonic() >= self._revise_at:
                    self._revise()
                if time.monotonic() >= self._due:
                    self._checkpoint(final=False)
            self._send()
        finally:
            self.outlet.close(self.checkpointed)
        self._checkpoint(final=True)
        source.sum_up()

    def _send(self) -> None:
        if self.outlet.fresh and self.outlet.receivers:
            self._checkpoint(final=False)
        elif self.outlet.fresh:
            self._due = 0.0
        self.outlet.send()

    def _revise(self) -> None:
        """An alarm knows little of its episode, so alerts are kept up to date."""
        start, outlet = time.monotonic(), self.outlet
        names = {event.get("queue", "") for event in outlet.active.values() if event["event"] == "open"}
        for name in names if outlet.receivers and not self.quiet else ():
            for episode in self.queues[name].monitor.report().episodes:
                if episode.end_index is None:
                    opening = self._event(name, episode)
                    for receiver in outlet.receivers:
                        receiver.revise(opening)
        self._revise_at = start + max(_REVISE_EVERY, (time.monotonic() - start) / _REVISE_SHARE)

    def _event(self, name: str, episode: Episode) -> events.Event:
        queue = name if self.several else None
        return events.of_episode(episode, self.queues[name].monitor, queue, self.labels.get(name))

    def take(self, found: list[Rows], clock: Clock | None) -> None:
        """Hands each queue its rows. `clock` is the reader's, as it was when they were read."""
        lost = sorted(line for line, _ in self._complaints) if self.reader.kind == "lengths" else []
        self._tell_complaints()
        breaks = dict.fromkeys(self.queues, lost) if lost else {}
        for rows in found:
            if (queue := self.queues.get(name := rows.queue)) is None:
                monitor = Monitor(**self.defaults(name) | self.saved.settings)
                queue = self.queues[name] = Queue(monitor, Progress(), {})
                self.several = self.several or bool(name)
            was_learning = queue.monitor.learning
            breaks.pop(name, None)
            self._announce(name, queue.take(rows, clock, lost, self.complain, self._pipes.say))
            self.taken += len(rows)
            if was_learning and not queue.monitor.learning:
                self.warn_of(name)
        for name in breaks:
            self.queues[name].monitor.skip()
        self.changed = self.changed or bool(found or breaks)
        self._tell_complaints()

    def advance(self, position: float) -> None:
        for name, queue in self.queues.items():
            self._announce(name, queue.monitor._advance_to(position))

    def flush(self, for_good: bool) -> None:
        for name, queue in self.queues.items():
            self._announce(name, queue.release())
            if for_good:
                self._announce(name, queue.monitor.flush())

    def _announce(self, name: str, episodes: Iterable[Episode]) -> None:
        for episode in episodes:
            (self.outlet.track if self.quiet else self._tell)(self._event(name, episode))
            self.changed = True

    def _tell(self, event: events.Event) -> None:
        if event["event"] == "open":
            self.queues[event.get("queue", "")].alarms[event["signal"]] += 1
            self.opened += 1
        self.outlet.tell(event)

    def end_history(self) -> None:
        """Announces the episodes that are still open."""
        self.quiet = False
        for event in list(self.outlet.active.values()):
            if event["event"] == "open" and event["queue"] not in self.gone:
                self._tell(event)
        learning = sum(queue.monitor.learning for queue in self.queues.values())
        self._pipes.say(
            f"read the history of {len(self.queues):,} series"
            + (f", of which {learning:,} must learn for longer" if learning else "")
            + (f". {self.reader.reading}" if self.reader.reading else "")
        )

    def source_down(self, summary: str) -> None:
        if "source" not in self.outlet.active:
            self.changed = True
            self.outlet.tell(events.notice("source_down", summary, time.time()))

    def source_up(self, summary: str) -> None:
        if "source" in self.outlet.active:
            self.changed = True
            self.outlet.tell(events.notice("source_up", summary, time.time()))

    def set_gone(self, gone: set[str]) -> None:
        """The alerts of a series that has gone are resolved, and fire again if it comes back."""
        moved, self.gone = sorted(gone ^ self.gone), gone
        if moved and not self.quiet:
            for name in moved:
                kind, words = ("gone", "has gone") if name in gone else ("back", "is back")
                self.outlet.tell(events.notice(kind, f"The series {words}.", time.time(), name))
            self.outlet.reconcile(gone)

    def forget(self, name: str) -> None:
        self.queues.pop(name, None)
        self._warned.pop(name, None)
        self.gone.discard(name)
        self.outlet.active = {key: one for key, one in self.outlet.active.items() if one.get("queue") != name}

    def start_over(self, reader: RowReader) -> None:
        """Drops all that the reader before this one gave."""
        for name in list(self.queues):
            self.forget(name)
        self.outlet.reconcile(self.gone)
        self.reader, self.several, self.taken = reader, self.options.by is not None, 0

    def complain(self, line: int, reason: str) -> None:
        self._complaints.append((line, reason))

    def _tell_complaints(self) -> None:
        for line, reason in sorted(self._complaints):
            self._pipes.say(f"skipped {'a point' if self.labels else f'line {line}'}: {reason}")
        self.skipped += len(self._complaints)
        self._complaints.clear()

    def warn(self, warning: str) -> None:
        self._pipes.say(f"warning: {warning}")

    def warn_of(self, name: str) -> None:
        """Tells the warnings of a queue's report, each once."""
        told, monitor = self._warned.setdefault(name, set()), self.queues[name].monitor
        for warning in monitor.report().warnings if monitor.observations else ():
            if warning not in told:
                told.add(warning)
                self.warn(f"{name!r}: {warning}" if self.several else warning)

    def _checkpoint(self, final: bool) -> None:
        progress, start = self.outlet.progress, time.monotonic()
        if self._file is None or not (
            self.changed or progress != self._saved_progress or (final and self.taken)
        ):
            return
        queues = (
            (name, SavedQueue(one.monitor.to_json(), one.progress, one.alarms))
            for name, one in sorted(self.queues.items())
        )
        checkpoint = Checkpoint(self.saved.settings, self.saved.options, self.reader.state())
        self.outlet.save(checkpoint)
        self._source.save(checkpoint)
        try:
            self._file.write(checkpoint, queues)
            self.changed, self._saved_progress, self._failing = False, progress, False
        except OSError as error:
            refusal = self._file.refusal(f"cannot be written: {error.strerror}")
            if final:
                raise refusal from None
            if not self._failing:  # a full disk is no reason to stop watching
                self.warn(str(refusal))
            self._failing = True
        self._due = start + max(_CHECKPOINT_EVERY, (time.monotonic() - start) / _CHECKPOINT_SHARE)
