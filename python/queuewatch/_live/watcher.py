"""From lines to events, with checkpoints on the way."""

from __future__ import annotations

import json
import time
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from .._input import Clock, InputOptions, Layout
from .._input.build import refuse_polls
from .._input.columns import MAX_QUEUES
from .._input.options import option
from .._input.table import SAMPLE_ROWS
from .._input.timeline import falling
from .._monitor.account import headline
from .._monitor.results import Episode
from .._monitor.stream import Monitor
from .._monitor.words import counted
from .._saved import decode, encode
from .form import Form, find_form
from .pipes import MAX_LINE, Batch, Pipes, say
from .queues import Progress, Queue
from .rows import RowReader, Rows
from .state import StateFile

#: The form is sought once this many lines have come, or the first has waited this many seconds.
_FORM_LINES, _FORM_WAIT = 20, 0.3
#: An input that begins with this many bad lines is refused.
_HOPELESS = 1000
#: Seconds between checkpoints. They take at most a twentieth of the time, so large ones are rarer.
_CHECKPOINT_EVERY, _CHECKPOINT_SHARE = 1.0, 1 / 20
_MAX_QUEUE_NAME = 1000


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


class Watcher:
    """`settings` are those of `Monitor`. What they and `options` leave out comes from the state file."""

    def __init__(
        self, settings: dict[str, Any], options: InputOptions, pipes: Pipes, file: StateFile | None
    ) -> None:
        checked = Monitor(**_given(settings))._settings()
        self._settings = {name: checked[name] for name in settings}
        self.options, self._pipes, self._file = options, pipes, file
        self.reader: RowReader | None = None
        #: The one queue of a log without `by` is named "".
        self.queues: dict[str, Queue] = {}
        self.skipped = self.opened = 0
        self._taken = 0
        self._unsent: list[str] = []
        self._complaints: list[tuple[int, str]] = []
        self._warned: set[tuple[str, str]] = set()
        self._head, self._head_since, self._begun = Batch(1), 0.0, False
        self._layout: Layout | None = None
        self._leading_times: list[float] = []
        self._changed, self._due = False, 0.0
        if file is not None and (state := file.read()) is not None:
            asked = {name: checked[name] for name in _given(settings)} | _given(asdict(options))
            try:
                self._resume(state)
            except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
                raise file.damaged(error) from None
            self._require_same(asked, file)

    def _snapshot(self, reader: RowReader) -> dict[str, Any]:
        clock = reader.values.clock
        return {
            "settings": self._settings,
            "options": _given(asdict(self.options)),
            "form": asdict(reader.form),
            "clock": clock and clock.to_dict(),
            "last_time": reader.values.last,
            "unsent": self._unsent,
            "queues": {
                name: {"progress": asdict(one.progress), "alarms": one.alarms, "monitor": encode(one.monitor)}
                for name, one in self.queues.items()
            },
        }

    def _resume(self, state: dict[str, Any]) -> None:
        self._settings, self.options = dict(state["settings"]), InputOptions(**state["options"])
        clock = state["clock"] and Clock.from_dict(state["clock"])
        self.reader = RowReader(
            Form(**state["form"]), self.options, self._complain, clock, state["last_time"]
        )
        self._unsent = list(state["unsent"])
        for name, saved in state["queues"].items():
            self.queues[name] = Queue(
                decode(saved["monitor"]), Progress(**saved["progress"]), saved["alarms"]
            )
            self._warned.update((name, warning) for warning in self.queues[name].monitor.report().warnings)

    def _require_same(self, asked: dict[str, Any], file: StateFile) -> None:
        saved = self._settings | asdict(self.options)
        form = self.reader.form if self.reader else None
        found = {**vars(form), **form.columns} if form else {}
        for name, value in asked.items():
            if value not in (saved.get(name), found.get(name)):
                flag, before = f"--{name.replace('_', '-')}", saved.get(name) or found.get(name)
                made = f"without {flag}" if before is None else f"with {flag} {before}"
                raise file.refusal(
                    f"was made {made}, which contradicts {flag} {value}. Leave the option out to resume, "
                    "or name another file to start afresh"
                )

    def run(self) -> None:
        """Watches until the input ends, the output closes or a signal comes."""
        self._send()
        for batch in self._pipes.batches(self.options.encoding):
            if batch.overlong is not None:
                self._complain(batch.overlong, f"it is longer than {MAX_LINE:,} characters")
            self._take(batch if self._begun else self._begin(batch, final=False))
            if time.monotonic() >= self._due:
                self._checkpoint(final=False)
        if not self._begun:
            self._take(self._begin(Batch(0), final=True))
        for name, queue in self.queues.items():
            self._announce(name, queue.release())
            if self._file is None:  # otherwise rows that are held back wait for the next input
                self._announce(name, queue.monitor.flush())
        self._send()
        self._checkpoint(final=True)
        self._sum_up()

    def _begin(self, batch: Batch, final: bool) -> Batch:
        """Gathers the first lines until they show the form, and then gives those that hold rows."""
        head, nothing = self._head, Batch(0)
        if not head.lines:
            blank = next((at for at, line in enumerate(batch.lines) if line.strip()), len(batch.lines))
            head.first, head.lines, self._head_since = (
                batch.first + blank,
                batch.lines[blank:],
                time.monotonic(),
            )
        else:
            head.lines += batch.lines
        if not head.lines:
            return nothing
        body = 0
        if self.reader is not None:
            self.reader.form = self.reader.form.resumed_by(head.lines[0], self.options)
        else:
            full = len(head.lines) > SAMPLE_ROWS or sum(map(len, head.lines)) > 8 * MAX_LINE
            waited = time.monotonic() - self._head_since > _FORM_WAIT
            if not (final or full or waited or len(head.lines) >= _FORM_LINES):
                return nothing
            if (found := find_form(head.lines[:SAMPLE_ROWS], self.options)) is None:
                if full or (final and self._pipes.exhausted and any(map(str.strip, head.lines[1:]))):
                    raise ValueError(
                        "the input does not begin with CSV or JSON Lines that hold times or numbers; "
                        f"for times of another form, give {option('time_format', 'FORMAT')}"
                    )
                return nothing
            form, self._layout, body = found
            self.reader = RowReader(form, self.options, self._complain)
            for warning in self._layout.warnings:
                say(f"warning: {warning}")
        self._begun, self._head = True, nothing
        return Batch(head.first + body, head.lines[body:])

    def _take(self, batch: Batch) -> None:
        if reader := self.reader:
            for rows, labels in reader.read(batch.first, batch.lines):
                self._vet(rows, reader)
                self._taken += len(rows)
                self._deal(rows, labels, reader)
            if self._complaints:
                self._deal(Rows(np.zeros(0, np.int64), {}), [], reader)
        self._tell()
        if not self._taken and self.skipped >= _HOPELESS:
            raise ValueError(f"none of the first {self.skipped:,} lines is a valid row")
        if self._unsent:
            self._send()
            self._checkpoint(final=False)

    def _vet(self, rows: Rows, reader: RowReader) -> None:
        """Refuses what the first times show to be no log of this kind, as `monitor` does."""
        layout, lead, leading = self._layout, reader.values.roles[0], self._leading_times
        if layout is None or lead == "queue_length":
            return
        leading += rows.columns[lead][: SAMPLE_ROWS - len(leading)].tolist()
        if len(leading) < SAMPLE_ROWS:
            return
        self._layout, times, name = None, np.array(leading), layout.columns[lead]
        if falling(times) > 0.9:
            raise ValueError(f"the times in {name!r} fall, and watch needs the oldest row first")
        plain = not (reader.values.clock or Clock()).is_clock
        if layout.lone and plain and not self.options.by and falling(times) > 0.1:
            raise ValueError(
                f"the lone column {name!r} does not hold rising times; "
                f"if it holds queue lengths, give {option('queue_length', name)}"
            )
        if layout.unused:
            refuse_polls(times, layout)

    def _deal(self, rows: Rows, labels: Any, reader: RowReader) -> None:
        """Hands each queue its rows."""
        lost = sorted(line for line, _ in self._complaints) if reader.form.kind == "lengths" else []
        shares = dict.fromkeys(self.queues, rows[:0]) if lost else {}
        if labels is None:
            shares[""] = rows
        else:
            members: dict[str, list[int]] = {}
            for at, label in enumerate(labels):
                members.setdefault(label, []).append(at)
            shares |= {label: rows[np.array(chosen)] for label, chosen in members.items()}
        self._tell()
        for name, share in shares.items():
            if name not in self.queues and (len(self.queues) >= MAX_QUEUES or len(name) > _MAX_QUEUE_NAME):
                limits = f"{MAX_QUEUES:,} queues, with names of at most {_MAX_QUEUE_NAME:,} characters"
                self._complaints += ((line, f"there may be {limits}") for line in share.lines.tolist())
                continue
            if name not in self.queues:
                self.queues[name] = Queue(Monitor(**self._settings), Progress(), {})
            queue, self._changed = self.queues[name], True
            was_learning = queue.monitor.learning
            self._announce(name, queue.take(share, reader.values.clock, lost, self._complain))
            if was_learning and not queue.monitor.learning:
                self._warn(name)
        self._tell()

    def _complain(self, line: int, reason: str) -> None:
        self._complaints.append((line, reason))

    def _tell(self) -> None:
        for line, reason in sorted(self._complaints):
            say(f"skipped line {line}: {reason}")
        self.skipped += len(self._complaints)
        self._complaints.clear()

    def _announce(self, name: str, episodes: Iterable[Episode]) -> None:
        for episode in episodes:
            opens = episode.end_index is None
            self.queues[name].alarms[episode.signal] += opens
            self.opened += opens
            event = {"event": "open" if opens else "end", **({"queue": name} if self.options.by else {})}
            self._unsent.append(json.dumps({**event, "summary": headline(episode), **episode.to_dict()}))

    def _send(self) -> None:
        """Events that cannot be written stay in the checkpoint, for the next run."""
        while self._unsent and self._pipes.write(self._unsent[0]):
            self._changed = True
            del self._unsent[0]

    def _checkpoint(self, final: bool) -> None:
        if self._file is None or self.reader is None or not (self._changed or (final and self._taken)):
            return
        start = time.monotonic()
        try:
            self._file.write(self._snapshot(self.reader))
            self._changed, self._file.failing = False, False
        except OSError as error:
            refusal = self._file.refusal(f"cannot be written: {error.strerror}")
            if final:
                raise refusal from None
            if not self._file.failing:  # a full disk is no reason to stop watching
                say(f"warning: {refusal}")
            self._file.failing = True
        self._due = start + max(_CHECKPOINT_EVERY, (time.monotonic() - start) / _CHECKPOINT_SHARE)

    def _warn(self, name: str) -> None:
        for warning in self.queues[name].monitor.report().warnings:
            if (name, warning) not in self._warned:
                self._warned.add((name, warning))
                say(f"warning: {name!r}: {warning}" if self.options.by else f"warning: {warning}")

    def _sum_up(self) -> None:
        if not self._pipes.exhausted:
            return
        if self.skipped and not self.queues:
            raise ValueError("no line of the input is a valid row")
        if not self.queues:
            say("warning: the input has no rows")
        for name in self.queues:
            self._warn(name)
        learning = [queue.monitor for queue in self.queues.values() if queue.monitor.learning]
        if learning and self._file is None:
            which = f" in {counted(len(learning), 'queue')}" if self.options.by else ""
            say(
                f"warning: nothing was watched{which}: the input ended after "
                f"{counted(max(one.observations for one in learning), 'row')}, within the baseline. "
                "Shorten that with --baseline ROWS."
            )
