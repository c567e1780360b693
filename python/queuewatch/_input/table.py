"""What every source of data is turned into before its columns get a meaning."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .grammar import tidy
from .options import Hint, option

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._checks import Integers

Mask: TypeAlias = "NDArray[np.bool_]"

#: How many leading rows show what a table holds.
SAMPLE_ROWS = 200
MAX_COLUMNS = 20_000


@dataclass
class Block:
    """Consecutive rows: the wanted columns as arrays or series, and where each row is in the source."""

    columns: dict[str, Any]
    lines: range | Integers
    #: The rows that do not have the table's shape.
    broken: Mask | None = None


@dataclass
class Table:
    """Named columns, which are read once, in blocks."""

    #: Each column's name and its leading values as text.
    samples: dict[str, list[str]]
    read: Callable[[list[str]], Iterator[Block]]
    #: What `Block.lines` counts.
    place: str = "row"
    has_header: bool = True
    delimiter: str | None = None
    warnings: list[str] = field(default_factory=list)
    #: Whether some bytes were not UTF-8. It is known only once they are read.
    guessed_encoding: Callable[[], bool] = bool
    #: The format's name, for the line on what was read.
    format: str = "table"
    hints: dict[str, Hint] = field(default_factory=dict)
    #: The options that the format has used up.
    consumed: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if not any(self.samples.values()):
            raise ValueError("the data has no rows")


def column_names(header: Sequence[object]) -> list[str]:
    """Distinct names for the cells of a header. A column without a name goes by its number, from 1."""
    if len(header) > MAX_COLUMNS:
        raise ValueError(f"the data may have at most {MAX_COLUMNS:,} columns, got {len(header):,}")
    names: dict[str, None] = {}
    seen: Counter[str] = Counter()
    for position, cell in enumerate(header):
        name = base = str(cell).strip() or str(position + 1)
        while name in names:
            seen[base] += 1
            name = f"{base} ({seen[base] + 1})"
        names[name] = None
    return list(names)


def folded(name: str) -> str:
    return tidy(name).casefold()


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]


def listed(names: Iterable[str]) -> str:
    """Column names for a message."""
    shown = [repr(name[:60]) for name in names]
    return ", ".join(shown[:30]) + (f" and {len(shown) - 30} more" if len(shown) > 30 else "")


def find_column(wanted: str, names: Sequence[str]) -> str:
    """The column that a user means: by its name, in any letter case, or by its number from 1."""
    if wanted in names:
        return wanted
    for name in names:
        if folded(name) == folded(wanted):
            return name
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    hint = "" if wanted.isascii() else f". If names look garbled, give {option('encoding', 'NAME')}"
    raise ValueError(f"there is no column {wanted!r}; the columns are {listed(names)}{hint}")
