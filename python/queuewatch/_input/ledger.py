"""The account of some rows: where each is in the source, its queue, and why any is left out."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.input import grouped, queue_starts

if TYPE_CHECKING:
    from .._checks import Integers
    from .cells import Cells
    from .table import Mask

_LINES_SHOWN = 20


@dataclass
class Remark:
    rows: Integers
    #: Why the rows are left out; or for rows that stay, a sentence with a slot for their number.
    words: str
    #: What to do if too many are left out. None for rows that stay.
    remedy: str | None = None
    #: The cells that could not be read, by row.
    texts: Mapping[int, str] = field(default_factory=dict)

    def why(self, row: int) -> str:
        return self.words + (f" (such as {self.texts[row][:60]!r})" if row in self.texts else "")


class Ledger:
    """`lines` has the places of each block's rows, and `place` says what they count."""

    def __init__(self, lines: list[range | Integers], place: str = "row") -> None:
        self._lines, self._place = lines, place
        self._starts = [0, *accumulate(map(len, lines))]
        self.kept: Mask = np.ones(self._starts[-1], bool)
        #: Each row's queue, or a negative number. None if there is one queue.
        self.queues: Any = None
        #: What holds for all rows.
        self.warnings: list[str] = []
        self.remarks: list[Remark] = []

    def leave_out(
        self, mask: Mask, why: str, remedy: str = "", texts: Mapping[int, str] | None = None
    ) -> None:
        if mask.any() and len(rows := np.flatnonzero(mask & self.kept)):
            self.kept[rows] = False
            self.remarks.append(Remark(rows, why, remedy, texts or {}))

    def leave_out_unknown(
        self, cells: Cells, name: str, what: str, remedy: str, may_be_blank: bool = False
    ) -> None:
        """Leaves out the rows where a column does not hold `what`."""
        if cells.all_known:
            return
        self.leave_out(cells.unreadable, f"{name!r} is not {what}", remedy, cells.texts)
        if not may_be_blank:
            self.leave_out(cells.blank, f"{name!r} has no value")

    def remark(self, rows: Integers, sentence: str) -> None:
        """Warns of rows that stay. The sentence has a slot for their number."""
        if len(rows):
            self.remarks.append(Remark(np.sort(rows), sentence))

    def warn(self, warning: str) -> None:
        self.warnings += [] if warning in self.warnings else [warning]

    def repeat(self, times: int) -> None:
        """Makes a row of each of several columns' cells, column after column, each with queues of its own."""
        size, shifts = len(self.kept), np.arange(times)[:, None]
        queues = np.zeros(size, np.int64) if self.queues is None else self.queues.astype(np.int64)
        self.queues = np.where(queues < 0, queues, queues * times + shifts).ravel()
        self.kept = np.tile(self.kept, times)
        self.remarks = [replace(one, rows=(one.rows + size * shifts).ravel()) for one in self.remarks]

    def left_out(self) -> Integers:
        found = [one.rows for one in self.remarks if one.remedy is not None]
        return np.sort(np.concatenate(found)) if found else np.zeros(0, np.int64)

    def require_most(self) -> None:
        """Refuses a table of which most rows are left out, since it was probably misunderstood."""
        faults, kept = [one for one in self.remarks if one.remedy is not None], np.count_nonzero(self.kept)
        if (lost := sum(len(one.rows) for one in faults)) > kept:
            worst = max(faults, key=lambda one: len(one.rows))
            raise ValueError(
                f"most rows cannot be used: {worst.why(worst.rows[0])} in {len(worst.rows):,} of "
                f"{lost + kept:,} "
                f"rows, first at {self._places(worst.rows[:1])}{f'; {worst.remedy}' if worst.remedy else ''}"
            )
        if not kept:
            raise ValueError("the data has no rows with a value")

    def by_queue(self) -> list[tuple[int, Integers | slice]]:
        """Each queue's code, and its rows that are kept."""
        return [(code, at) for code, at, _ in self.split({})]

    def split(self, columns: dict[str, Any], with_rows: bool = True) -> list[tuple[int, Any, dict[str, Any]]]:
        """As `by_queue`, with each queue's share of some columns, which are used up.

        Unless `with_rows`, a queue's rows may be None.
        """
        if self.queues is None:
            at = slice(None) if self.kept.all() else np.flatnonzero(self.kept)
            return [(0, at, {role: columns.pop(role)[at] for role in list(columns)})]
        queues = (self.queues if self.kept.all() else np.where(self.kept, self.queues, -1)).astype(np.int32)
        starts = queue_starts(queues)
        rows = grouped(queues, starts, np.arange(len(queues))) if with_rows else None
        columns = {
            role: grouped(queues, starts, columns[role].view(np.int64)).view(columns.pop(role).dtype)
            for role in list(columns)
        }
        return [
            (
                code,
                None if rows is None else rows[start:end],
                {role: values[start:end] for role, values in columns.items()},
            )
            for code, (start, end) in enumerate(pairwise(starts))
            if end > start
        ]

    def lines(self, rows: Integers | slice) -> Integers:
        return self._all_lines[rows if isinstance(rows, slice) else rows % self._starts[-1]]

    @cached_property
    def _all_lines(self) -> Integers:
        return np.concatenate(
            [np.arange(one.start, one.stop) if isinstance(one, range) else one for one in self._lines]
        )

    def shares(self, rows: Integers, codes: list[int]) -> dict[int, Integers]:
        """Some rows by queue. Those that belong to none of `codes` may belong to any, and so go to all."""
        if self.queues is None or not len(rows):
            return dict.fromkeys(codes, rows)
        queues = self.queues[rows]
        shared, order = rows[~np.isin(queues, codes)], np.argsort(queues, kind="stable")
        starts, ends = (np.searchsorted(queues[order], codes, side).tolist() for side in ("left", "right"))  # type: ignore[call-overload, unused-ignore]
        return {
            code: np.sort(np.concatenate([shared, rows[order[start:end]]])) if end > start else shared
            for code, start, end in zip(codes, starts, ends, strict=True)
        }

    def messages(self, codes: list[int]) -> dict[int, list[str]]:
        """For each queue, the warnings about all rows and about its own."""
        messages = {code: list(self.warnings) for code in codes}
        for remark in self._merged():
            for code, rows in self.shares(remark.rows, codes).items():
                if len(rows):
                    messages[code].append(self.message(remark, rows))
        return messages

    def _merged(self) -> Iterator[Remark]:
        """One remark for all those in the same words, which each of many queues may have made."""
        alike: dict[str, list[Remark]] = {}
        for remark in self.remarks:
            alike.setdefault(remark.words, []).append(remark)
        for same in alike.values():
            yield replace(same[0], rows=np.sort(np.concatenate([one.rows for one in same])))

    def message(self, remark: Remark, rows: Integers) -> str:
        count = f"{len(rows):,} row{'s' if len(rows) > 1 else ''}"
        if remark.remedy is None:
            return f"{remark.words.replace('{}', count, 1)}: {self._places(rows)}."
        return f"Left out {count} where {remark.why(rows[0])}: {self._places(rows)}."

    def _places(self, rows: Integers) -> str:
        shown = []
        for row in (rows[:_LINES_SHOWN] % self._starts[-1]).tolist():
            block = bisect_right(self._starts, row) - 1
            shown.append(str(self._lines[block][row - self._starts[block]]))
        more = f" and {len(rows) - len(shown):,} more" if len(rows) > len(shown) else ""
        return f"{self._place}{'s' if len(rows) > 1 else ''} {', '.join(shown)}{more}"
