"""A stream's lines, or a server's tables, as each queue's rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._input import Clock, InputOptions, Layout
from .._input.build import refuse_polls
from .._input.columns import MAX_QUEUES
from .._input.options import option
from .._input.table import SAMPLE_ROWS, Table
from .._input.timeline import falling
from . import rows as _rows
from .form import Form, find_form
from .lines import MAX_LINE

#: The form is sought once this many lines have come.
_FORM_LINES = 20
_MAX_QUEUE_NAME = 1000


@dataclass(frozen=True)
class Rows(_rows.Rows):
    queue: str = ""

    def __getitem__(self, chosen: Any) -> Rows:
        return Rows(
            self.lines[chosen], {role: values[chosen] for role, values in self.columns.items()}, self.queue
        )


class RowReader:
    reading = ""

    def __init__(
        self,
        options: InputOptions,
        complain: _rows.Complaint,
        warn: Callable[[str], None],
        saved: dict[str, Any] | None = None,
        step: float | None = None,
    ) -> None:
        self._options, self._complain, self._warn = options, complain, warn
        self._reader: _rows.RowReader | None = None
        self._head: list[str] = []
        self._first, self._begun = 1, False
        self._layout: Layout | None = None
        self._leading: list[float] = []
        self._queues: set[str] = set()
        if saved is not None:
            clock = saved["clock"] and Clock.from_dict(saved["clock"])
            self._reader = _rows.RowReader(
                Form(**saved["form"]), options, complain, clock, saved["last_time"]
            )

    @property
    def kind(self) -> str | None:
        return self._reader and self._reader.form.kind

    @property
    def clock(self) -> Clock | None:
        return self._reader and self._reader.values.clock

    @property
    def found(self) -> dict[str, Any]:
        return {**vars(self._reader.form), **self._reader.form.columns} if self._reader else {}

    def state(self) -> dict[str, Any] | None:
        if (reader := self._reader) is None:
            return None
        clock = self.clock and self.clock.to_dict()
        return {"form": asdict(reader.form), "clock": clock, "last_time": reader.values.last}

    def forget(self, queue: str) -> None:
        self._queues.discard(queue)

    def feed_table(self, table: Table) -> list[Rows]:
        """Reads the table as its CSV would be."""
        import polars as pl

        block = next(table.read(list(table.samples)))
        if self._reader is None:
            columns = {"time": "time", "count": "value", "by": "series"}
            if self._options.count is None:
                columns = {"time": "time", "depth": "value", "by": "series"}
            form = Form(
                "depth" if "depth" in columns else "counts", columns, ",", list(table.samples), None, "."
            )
            self._reader = _rows.RowReader(form, self._options, self._complain)
        return self._read(1, pl.DataFrame(block.columns).write_csv(include_header=False).splitlines())

    def feed(self, text: bytes, first_line: int) -> list[Rows]:
        lines = text.decode().split("\n")[:-1]
        if self._begun:
            return self._read(first_line, lines)
        if not self._head:
            blank = next((at for at, line in enumerate(lines) if line.strip()), len(lines))
            self._first, lines = first_line + blank, lines[blank:]
        self._head += lines
        return self.settle() if self._reader or len(self._head) >= _FORM_LINES else []

    def finish(self) -> list[Rows]:
        return self.settle(final=True)

    def settle(self, final: bool = False) -> list[Rows]:
        """Finds the form from the lines so far, and gives their rows."""
        head, body = self._head, 0
        if not head:
            return []
        if self._reader is not None:
            self._reader.form = self._reader.form.resumed_by(head[0], self._options)
        elif (found := find_form(head[:SAMPLE_ROWS], self._options)) is None:
            full = len(head) > SAMPLE_ROWS or sum(map(len, head)) > 8 * MAX_LINE
            if full or (final and any(map(str.strip, head[1:]))):
                raise ValueError(
                    "the input does not begin with CSV or JSON Lines that hold times or numbers; "
                    f"for times of another form, give {option('time_format', 'FORMAT')}"
                )
            return []
        else:
            form, self._layout, body = found
            self._reader = _rows.RowReader(form, self._options, self._complain)
            for warning in self._layout.warnings:
                self._warn(warning)
        self._begun, self._head = True, []
        return self._read(self._first + body, head[body:])

    def _read(self, first: int, lines: list[str]) -> list[Rows]:
        assert self._reader is not None
        runs = list(self._reader.read(first, lines))
        if not runs:
            return []
        columns = {
            role: np.concatenate([one.columns[role] for one, _ in runs]) for role in runs[0][0].columns
        }
        rows = Rows(np.concatenate([one.lines for one, _ in runs]), columns)
        self._vet(rows, self._reader)
        if runs[0][1] is None:
            return [rows]
        members: dict[str, list[int]] = {}
        for at, label in enumerate(np.concatenate([labels for _, labels in runs])):
            members.setdefault(label, []).append(at)
        found = []
        for name, chosen in members.items():
            share = rows[np.array(chosen)]
            if name not in self._queues and (len(self._queues) >= MAX_QUEUES or len(name) > _MAX_QUEUE_NAME):
                limits = f"{MAX_QUEUES:,} queues, with names of at most {_MAX_QUEUE_NAME:,} characters"
                for line in share.lines.tolist():
                    self._complain(line, f"there may be {limits}")
            else:
                self._queues.add(name)
                found.append(Rows(share.lines, share.columns, name))
        return found

    def _vet(self, rows: Rows, reader: _rows.RowReader) -> None:
        """Refuses what the first times show to be no log of this kind, as `monitor` does."""
        layout, lead, leading = self._layout, reader.values.roles[0], self._leading
        if layout is None or lead == "queue_length":
            return
        leading += rows.columns[lead][: SAMPLE_ROWS - len(leading)].tolist()
        if len(leading) < SAMPLE_ROWS:
            return
        self._layout, times, name = None, np.array(leading), layout.columns[lead]
        if falling(times) > 0.9:
            raise ValueError(f"the times in {name!r} fall, and watch needs the oldest row first")
        plain = not (reader.values.clock or Clock()).is_clock
        if layout.lone and plain and not self._options.by and falling(times) > 0.1:
            raise ValueError(
                f"the lone column {name!r} does not hold rising times; "
                f"if it holds queue lengths, give {option('queue_length', name)}"
            )
        if layout.unused:
            refuse_polls(times, layout)
