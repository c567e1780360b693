"""A column once its values are numbers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .grammar import BLANK, KINDS, NO_OFFSET, NUMBER, TEXT

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._checks import Floats, Integers
    from .table import Mask

#: How many unreadable cells of a block keep their text, for messages.
TEXTS_KEPT = 1000

#: A column grows by this factor, so that little of it is copied twice.
_GROWTH = 4
#: A column of more rows than the first number gets room for the second. The allocator takes so much straight
#: from the system and gives it back, where it would keep the smaller arrays that the column outgrew.
_LONG, _LEAST_ROOM = 100_000, 5_000_000
#: The room for each row that a file is likely to have, since its later lines may be shorter.
_SPARE = 1.25
_PARTS = (("tags", np.uint8), ("whole", np.int64), ("real", np.float64), ("offsets", np.int16))


@dataclass
class Cells:
    """Each value is `whole + real`, and means nothing where the cell is blank or unreadable.

    `kind` is "number", "rate" (per second), or in nanoseconds "datetime", "time_of_day" or "duration".
    Never write to the `whole` or `real` of numbers: they may be the user's own array.
    """

    kind: str
    tags: NDArray[np.uint8]
    whole: Integers | None = None
    real: Floats | None = None
    #: Offsets from UTC in minutes: one for each cell, or one for all.
    offsets: NDArray[np.int16] | int = NO_OFFSET
    #: The text of unreadable cells, by row.
    texts: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, kind: str, values: NDArray[Any], blank: Mask, unreadable: Mask | None = None) -> Cells:
        """The cells of an array of integers or floats."""
        tags = np.full(len(values), KINDS.index(kind), np.uint8)
        tags[blank] = BLANK
        if unreadable is not None:
            tags[unreadable] = TEXT
        return cls(kind, tags, values) if values.dtype.kind == "i" else cls(kind, tags, None, values)

    @property
    def known(self) -> Mask:
        return self.tags > TEXT

    @property
    def any_known(self) -> bool:
        return len(self.tags) > 0 and bool(self.tags[0] > TEXT or self.tags.max() > TEXT)

    @property
    def all_known(self) -> bool:
        return bool(self.tags.min(initial=NUMBER) > TEXT)

    @property
    def blank(self) -> Mask:
        return np.asarray(self.tags == BLANK)

    @property
    def unreadable(self) -> Mask:
        return np.asarray(self.tags == TEXT)

    @property
    def values(self) -> Integers:
        """The exact part, which is all of a time or a duration."""
        return np.zeros(len(self.tags), np.int64) if self.whole is None else self.whole

    def floats(self) -> Floats:
        """A new array of the values, with NaN where they are not known."""
        if self.real is None:
            values = self.values.astype(np.float64)
        else:
            values = self.real.copy() if self.whole is None else self.real + self.whole
        if not self.all_known:
            np.putmask(values, self.tags <= TEXT, np.nan)
        return values

    def shared_floats(self) -> Floats:
        """As `floats`, but a read-only view where the values need no change. See `writable`."""
        if self.real is None or self.whole is not None:
            return self.floats()
        if not self.all_known and not np.isnan(self.real[self.tags <= TEXT]).all():
            return self.floats()
        return _checks.frozen(self.real.view())


def writable(values: Floats) -> Floats:
    """The array itself, or a copy of one that is read-only, since it may be the user's."""
    return values if values.flags.writeable else values.copy()


class Gathered:
    """The blocks of one column, end to end. Each is copied in at once, so that its memory serves the next."""

    def __init__(self, likely_rows: int = 0) -> None:
        self._least_room = min(max(int(_SPARE * likely_rows), _LEAST_ROOM), _checks.MAX_ELEMENTS)
        self._cells, self._size = Cells("blank", np.zeros(0, np.uint8)), 0

    def put(self, start: int, part: Cells) -> None:
        """Adds a block, or replaces one."""
        cells, end = self._cells, start + len(part.tags)
        if start == 0 and end >= self._size:
            self._cells, self._size = part, end
            return
        if cells.kind == "blank":
            cells.kind, cells.offsets = (
                part.kind,
                part.offsets if isinstance(part.offsets, int) else NO_OFFSET,
            )
        # Room that is never written to costs no memory.
        if end > (room := len(cells.tags)):
            room = max(_GROWTH * end, self._least_room * (end > _LONG))
        is_shared = isinstance(cells.offsets, int) and (
            part.kind == "blank" or np.all(part.offsets == cells.offsets)
        )
        for name, dtype in _PARTS[: len(_PARTS) - bool(is_shared)]:
            old, new = getattr(cells, name), getattr(part, name)
            if old is None and new is None:
                continue
            if np.size(old) != room or not isinstance(old, np.ndarray):
                setattr(cells, name, np.zeros(room, dtype))
                if old is not None:
                    getattr(cells, name)[: self._size] = (
                        old[: self._size] if isinstance(old, np.ndarray) else old
                    )
            getattr(cells, name)[start:end] = 0 if new is None else new
        cells.texts.update((start + row, text) for row, text in part.texts.items())
        self._size = max(self._size, end)

    def finish(self) -> Cells:
        for name, _ in _PARTS:
            if isinstance(array := getattr(self._cells, name), np.ndarray):
                setattr(self._cells, name, array[: self._size])
        return self._cells
