"""A column once its values are numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._checks import Floats
    from .table import Mask

#: In `Cells.offsets`, a time that gave no offset.
NO_OFFSET = -(2**15)


@dataclass
class Cells:
    """`kind` is "number", or "datetime", "time_of_day" or "duration" for nanoseconds on the wall clock.

    A value means nothing where the cell is blank or unreadable. Never write to `values`: they may be the
    user's own array.
    """

    kind: str
    values: NDArray[Any]
    blank: Mask
    unreadable: Mask
    #: What to add to whole numbers that are too large for a float to hold their fractions.
    fraction: Floats | None = None
    #: Offsets from UTC in minutes.
    offsets: NDArray[np.int16] | None = None
    #: The text of the first unreadable cell.
    example: str | None = None

    @property
    def known(self) -> Mask:
        return ~(self.blank | self.unreadable)

    def floats(self) -> Floats:
        values = self.values.astype(np.float64, copy=False)
        return values if self.fraction is None else values + self.fraction


def joined(parts: list[Cells]) -> Cells:
    """The blocks of one column, end to end."""
    if len(parts) == 1:
        return parts[0]

    def optional(name: str, default: Any) -> Any:
        arrays = [getattr(part, name) for part in parts]
        if all(array is None for array in arrays):
            return None
        pairs = zip(arrays, parts, strict=True)
        return np.concatenate(
            [np.full(len(part.values), default) if array is None else array for array, part in pairs]
        )

    return Cells(
        next((part.kind for part in parts if part.kind != "number"), "number"),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.blank for part in parts]),
        np.concatenate([part.unreadable for part in parts]),
        optional("fraction", 0.0),
        optional("offsets", np.int16(NO_OFFSET)),
        next((part.example for part in parts if part.example is not None), None),
    )
