"""The line formats as a stream meets them: a few lines at first, and then pieces of any size."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from .dialects import Stage, Undecided, is_influx, refine, resume_stage
from .formats import LINE_FORMATS, find_lines, whole_format
from .formats.base import Head
from .options import InputOptions
from .table import Block, NoRows, Table, refuse_unused

#: How many lines may go by before a log of events must have shown a whole job.
_PATIENCE_LINES = 2000


class Splitter(Protocol):
    def split(self, text: bytes, first_line: int, wanted: list[str]) -> Block:
        """The rows that these whole lines of UTF-8 complete. Bad lines are marked as broken."""

    def flush(self, wanted: list[str]) -> Block | None:
        """The rows that are still held when the input ends."""

    def state(self) -> dict[str, Any]:
        """Plain JSON for `resume_lines`."""


@dataclass
class _Staged:
    """A format whose rows go through a dialect's stage."""

    lines: Splitter
    stage: Stage

    def split(self, text: bytes, first_line: int, wanted: list[str]) -> Block:
        return self.stage.take(self.lines.split(text, first_line, self.stage.needs(wanted)), wanted)

    def flush(self, wanted: list[str]) -> Block | None:
        return self.stage.flush(wanted)

    def state(self) -> dict[str, Any]:
        return self.lines.state() | {"stage": self.stage.state()}


def open_lines(head: bytes, options: InputOptions, ended: bool = False) -> tuple[Table, Splitter, int] | None:
    """The table that some first lines begin, their splitter, and how many of them are no rows.

    None if more lines must come first: there is no row yet, or a log of events has shown no whole job.
    """
    start = Head(head, options)
    if not start.filled or all(line.lstrip().startswith(";") for line in start.filled):
        return None
    if whole_format(start, more=True):
        raise ValueError(
            "the input is one document, not a row on each line; read it with `queuewatch monitor`"
        )
    try:
        found = find_lines(start)
    except NoRows:
        return None
    if is_influx(found.table):
        raise ValueError(
            "InfluxDB writes one series after another; read its export with `queuewatch monitor`"
        )
    more = not ended and head.count(b"\n") < _PATIENCE_LINES
    if more and not re.search(rb"\d", head):  # titles and rules
        return None
    body = head[sum(len(line) + 1 for line in start.leading(found.skipped)) :]

    def read(wanted: list[str]) -> Iterator[Block]:
        yield found.splitter.split(body, found.skipped + 1, wanted)

    found.table.read = read
    try:
        table, stage = refine(found.table, options, more)
    except (Undecided, NoRows):
        return None
    refuse_unused(table, options)
    return table, found.splitter if stage is None else _Staged(found.splitter, stage), found.skipped


def resume_lines(state: dict[str, Any], options: InputOptions) -> Splitter:
    """The splitter that gave this state."""
    fields = {name: value for name, value in state.items() if name not in ("format", "stage")}
    lines = LINE_FORMATS[state["format"]](**fields)
    return _Staged(lines, resume_stage(state["stage"])) if "stage" in state else lines
