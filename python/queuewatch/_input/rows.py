"""The account of a table's rows: where each is in the source, its queue, and why any is left out."""

from __future__ import annotations

from bisect import bisect_right
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks

if TYPE_CHECKING:
    from .._checks import Integers
    from .cells import Cells
    from .table import Block, Mask

_LINES_SHOWN = 20


class Rows:
    def __init__(self, place: str, warnings: list[str]) -> None:
        #: What holds for the whole table.
        self.warnings = list(warnings)
        self.kept: Mask = np.ones(0, bool)
        self.queue_names: list[str] = []
        self._queues: Any = None
        self._place = place
        self._starts = [0]
        self._lines: list[range | Integers] = []
        self._broken: list[Integers] = []
        #: Rows, the sentence about them with a slot for their number, and the remedy if they are too many.
        self._remarks: list[tuple[Integers, str, str | None]] = []

    def extend(self, block: Block) -> None:
        if block.broken is not None:
            self._broken.append(np.flatnonzero(block.broken) + self._starts[-1])
        self._lines.append(block.lines)
        self._starts.append(self._starts[-1] + len(block.lines))
        if self._starts[-1] > _checks.MAX_ELEMENTS:
            raise ValueError(f"the data may have at most {_checks.MAX_ELEMENTS:,} rows")

    def finish(self, queues: Any, queue_names: list[str]) -> None:
        """Ends the reading. `queues` gives each row's position in `queue_names`, or -1."""
        if not self._starts[-1]:
            raise ValueError("the data has no rows")
        self.kept, self._queues, self.queue_names = np.ones(self._starts[-1], bool), queues, queue_names
        broken = ~self.kept
        for rows in self._broken:
            broken[rows] = True
        self.leave_out(broken, "the fields do not match the columns", "check the delimiter and the quotes")
        if queues is not None:
            self.leave_out(queues < 0, "the queue has no name")

    def leave_out(self, mask: Mask, why: str, remedy: str = "") -> None:
        if mask.any() and len(rows := np.flatnonzero(mask & self.kept)):
            self.kept[rows] = False
            self._remarks.append((rows, f"Left out {{}} where {why}", remedy))

    def leave_out_unknown(
        self, cells: Cells, name: str, what: str, remedy: str, may_be_blank: bool = False
    ) -> None:
        """Leaves out the rows where a column does not hold `what`."""
        example = "" if cells.example is None else f" (such as {cells.example[:60]!r})"
        self.leave_out(cells.unreadable, f"{name!r} is not {what}{example}", remedy)
        if not may_be_blank:
            self.leave_out(cells.blank, f"{name!r} has no value")

    def remark(self, rows: Integers, sentence: str) -> None:
        """Warns of rows that stay. The sentence has a slot for their number."""
        if len(rows):
            self._remarks.append((np.sort(rows), sentence, None))

    def require_most(self) -> None:
        """Refuses a table of which most rows are left out, since it was probably misunderstood."""
        if 2 * np.count_nonzero(self.kept) < len(self.kept):
            rows, sentence, remedy = max(
                (one for one in self._remarks if one[2] is not None), key=lambda one: len(one[0])
            )
            why = sentence.partition(" where ")[2]
            raise ValueError(
                f"most rows cannot be used: {why} in {len(rows):,} of {len(self.kept):,} rows, "
                f"first at {self._places(rows[:1])}{f'; {remedy}' if remedy else ''}"
            )

    def by_queue(self) -> list[Integers | slice]:
        """The rows of each queue, kept or not."""
        if self._queues is None:
            return [slice(None)]
        order = np.argsort(self._queues, kind="stable")
        return list(
            np.split(order, np.searchsorted(self._queues[order], np.arange(len(self.queue_names))))[1:]
        )

    def nameless(self) -> Integers:
        """The rows that belong to no queue, and so may belong to any."""
        return np.zeros(0, np.int64) if self._queues is None else np.flatnonzero(self._queues < 0)

    def messages(self, queues: list[int] | None = None) -> list[str]:
        """The warnings about the whole table, and about the rows of some queues or of all."""
        messages = list(self.warnings)
        for rows, sentence, _ in self._remarks:
            if queues is not None and self._queues is not None:
                rows = rows[np.isin(self._queues[rows], [-1, *queues])]
            if len(rows):
                count = f"{len(rows):,} row{'s' if len(rows) > 1 else ''}"
                messages.append(f"{sentence.replace('{}', count, 1)}: {self._places(rows)}.")
        return messages

    def _places(self, rows: Integers) -> str:
        shown = []
        for row in rows[:_LINES_SHOWN].tolist():
            block = bisect_right(self._starts, row) - 1
            shown.append(str(self._lines[block][row - self._starts[block]]))
        more = f" and {len(rows) - len(shown):,} more" if len(rows) > len(shown) else ""
        return f"{self._place}{'s' if len(rows) > 1 else ''} {', '.join(shown)}{more}"
