"""Parses the columns that a layout needs, block by block, so that their text is never all in memory."""

from __future__ import annotations

import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .cells import Cells, Gathered
from .columns import MAX_QUEUE_NAME, MAX_QUEUES, Column, Queues, find_order, first_doubt, open_order
from .grammar import DAY_FIRST
from .ledger import Ledger
from .memory import text_of
from .options import AMOUNTS, Hint, InputOptions, option

if TYPE_CHECKING:
    from .layout import Layout
    from .table import Block

#: Smaller blocks are parsed sooner than they are handed to other threads.
_ROWS_FOR_THREADS = 5000
#: The outcomes of a job that left without being served.
_UNSERVED = re.compile(r"(?i)\s*(?:aband|hang|hung|cancel|missed|renege|time.?d?.?out|expire|no.?answer)")
_YES = re.compile(r"(?i)\s*(?:1|y|yes|t|true)\s*$")


@dataclass(eq=False, repr=False)
class Parser:
    layout: Layout
    options: InputOptions
    hints: dict[str, Hint]
    delimiter: str | None
    #: Whether the one batch is the whole input, so that a choice may rest on all of it.
    ahead: bool

    def __post_init__(self) -> None:
        layout, self.queues = self.layout, Queues([])
        names = [(role, name) for role, name in layout.columns.items() if role not in ("by", "outcome")]
        names += [(min(layout.columns.keys() & {*AMOUNTS}), name) for name in layout.series[1:]]
        shared = self.options, self.delimiter, self.ahead
        self.columns = {name: Column(role, name, *shared) for role, name in reversed(names)}
        for name, column in self.columns.items():
            column.has_date_cells = self.hints.get(name, Hint()).serial_1970 is not None
        #: The blocks whose dates wait for an order: each one's column, first row, cells and text.
        self._waiting: list[tuple[Column, int, Cells, Any]] = []

    @property
    def wanted(self) -> list[str]:
        return list(dict.fromkeys([*self.layout.columns.values(), *self.layout.series]))

    def queue_names(self) -> list[str]:
        """The name of each queue, by its code. Empty if there is one queue."""
        labels, series = list(self.queues.codes), self.layout.series
        return (
            [f"{label}: {name}" for label in labels for name in series]
            if labels and series
            else labels or series
        )

    def parse(
        self, blocks: Iterable[Block], place: str, likely_rows: int = 0
    ) -> tuple[dict[str, Cells], Ledger]:
        """The cells of each column of one batch, by name."""
        names, gathered = self.layout.columns, {name: Gathered(likely_rows) for name in self.columns}
        lines, unserved, size = [], [], 0
        queues: list[Any] = []
        broken: dict[tuple[str, str], list[Any]] = {}
        warnings: list[str] = []
        with ThreadPoolExecutor(1) as helper:
            pending = None
            for block in blocks:
                warnings += block.warnings
                if not len(block.lines):
                    continue
                if pending:  # it was parsed while this block was read
                    pending.result()
                if len(block.lines) < _ROWS_FOR_THREADS:
                    self._parse_block(block, size, gathered, queues)
                else:
                    pending = helper.submit(self._parse_block, block, size, gathered, queues)
                if block.broken is not None:
                    broken.setdefault(block.flaw, []).append(np.flatnonzero(block.broken) + size)
                lines.append(block.lines)
                if (size := size + len(block.lines)) > _checks.MAX_ELEMENTS:
                    raise ValueError(f"the data may have at most {_checks.MAX_ELEMENTS:,} rows")
                if "outcome" in names:
                    unserved.append(_unserved(block.columns[names["outcome"]], names["outcome"]))
            if pending:
                pending.result()
        if not size:
            raise ValueError("the data has no rows")
        if self._waiting:
            raise open_order(str(first_doubt(*self._waiting[0][2:])))
        cells, ledger = {name: one.finish() for name, one in gathered.items()}, Ledger(lines, place)
        for flaw, rows in broken.items():
            mask = np.zeros(size, bool)
            mask[np.concatenate(rows)] = True
            ledger.leave_out(mask, *flaw)
        if unserved:
            cells[names["outcome"]] = Cells.of("number", np.concatenate(unserved), np.zeros(size, bool))
        if queues:
            self._name_queues(np.concatenate(queues), ledger)
        for column in self.columns.values():
            warnings, column.warnings = warnings + column.warnings, []
        ledger.warnings += dict.fromkeys(warnings)
        return cells, ledger

    def _parse_block(
        self, block: Block, start: int, gathered: dict[str, Gathered], queues: list[Any]
    ) -> None:
        if by := self.layout.columns.get("by"):
            queues.append(self.queues.read(block.columns[by]))
        waiting, before = self._waiting, len(self._waiting)
        for name, column in self.columns.items():
            cells = column.read(text := block.columns[name])
            if cells.tags.max() >= DAY_FIRST:
                if column.open_date:
                    waiting.append((column, start, cells, text))
                else:  # a stray among dates of another form
                    column.spoil(cells, cells.tags >= DAY_FIRST, text_of(text))
            gathered[name].put(start, cells)
        if order := find_order([cells for _, _, cells, _ in waiting[before:]]):
            for column in self.columns.values():
                column.order = order
            if order == "dmy" and (date := waiting[0][0].open_date) and len(date[2]) == 2:
                waiting[0][0].warnings.append(
                    f"Read dates such as {date[1]!r} as day, month, year; "
                    f"if the year comes first, give {option('date_order', 'ymd')}."
                )
            while waiting:
                column, start, _, text = waiting.pop()
                gathered[column.name].put(start, column.read(text))

    def _name_queues(self, codes: Any, ledger: Ledger) -> None:
        limits = f"at most {MAX_QUEUES:,} queues, with names of at most {MAX_QUEUE_NAME:,} characters"
        if self.ahead and codes.min() == -2:
            raise ValueError(f"the column {self.layout.columns['by']!r} may name {limits}")
        ledger.leave_out(codes == -1, "the queue has no name")
        ledger.leave_out(codes == -2, f"there may be {limits}")
        ledger.queues = np.maximum(codes, -1)


def _unserved(values: Any, name: str) -> Any:
    """1 for each outcome that says that the job left without being served."""
    labels = Queues([])
    codes, pattern = labels.read(values), _YES if _UNSERVED.match(name) else _UNSERVED
    return np.array([*(bool(pattern.match(label)) for label in labels.codes), False, False], np.int64)[codes]
