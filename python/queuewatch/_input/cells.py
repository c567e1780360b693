"""A column once its values are numbers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .grammar import BLANK, KINDS, NO_OFFSET, TEXT

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._checks import Floats, Integers
    from .table import Mask

#: How many unreadable cells of a block keep their text, for messages.
TEXTS_KEPT = 1000


@dataclass
class Cells:
    """Each value is `whole + real`, and means nothing where the cell is blank or unreadable.

    `kind` is "number", "rate" (per second), or in nanoseconds "datetime", "time_of_day" or "duration".
    Never write to `whole` or `real`: they may be the user's own array.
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
        np.putmask(values, self.tags <= TEXT, np.nan)
        return values


def joined(parts: list[Cells]) -> Cells:
    """The blocks of one column, end to end. They are emptied on the way, to spare memory."""
    if len(parts) == 1:
        return parts.pop()
    filled = [part for part in parts if part.kind != "blank"] or parts
    cells = Cells(filled[0].kind, np.concatenate([part.tags for part in parts]))
    if any(part.whole is not None for part in parts):
        cells.whole = np.zeros(len(cells.tags), np.int64)
    if any(part.real is not None for part in parts):
        cells.real = np.zeros(len(cells.tags))
    cells.offsets = offset = filled[0].offsets
    if not all(isinstance(part.offsets, int) and part.offsets == offset for part in filled):
        cells.offsets = np.empty(len(cells.tags), np.int16)
    end = len(cells.tags)
    del filled
    while parts:
        part = parts.pop()
        start = end - len(part.tags)
        for name in ("whole", "real", "offsets"):
            if isinstance(array := getattr(cells, name), np.ndarray) and getattr(part, name) is not None:
                array[start:end] = getattr(part, name)
        cells.texts.update((start + row, text) for row, text in part.texts.items())
        end = start
    return cells
