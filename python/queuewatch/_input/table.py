"""What every source of data is turned into before its columns get a meaning."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .grammar import tidy, usual_look
from .options import Hint, InputOptions, option

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._checks import Integers

Mask: TypeAlias = "NDArray[np.bool_]"

#: How many leading rows show what a table holds.
SAMPLE_ROWS = 200
MAX_COLUMNS = 20_000

#: Seconds from 2001 to 2033, or as many milli-, micro- or nanoseconds.
_EPOCH = re.compile(r"1\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?")


class NoRows(ValueError):
    """A stream that has no rows yet may still get some."""


@dataclass
class Block:
    """Consecutive rows: the wanted columns as arrays or series, and where each row is in the source."""

    columns: dict[str, Any]
    lines: range | Integers
    #: The rows that do not have the table's shape.
    broken: Mask | None = None
    #: What is wrong with those rows, and the remedy if they are many.
    flaw: tuple[str, str] = ("the fields do not match the columns", "check the delimiter and the quotes")
    #: What has come to light since the block before.
    warnings: list[str] = field(default_factory=list)


@dataclass
class Table:
    """Named columns, which are read once, in blocks. Only the first block can be read again."""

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
    #: Each guess that the format made, and the option that overrides it.
    guesses: list[tuple[str, str]] = field(default_factory=list)
    #: About how many rows there are, or 0 if that is not known.
    likely_rows: int = 0

    def __post_init__(self) -> None:
        if not any(self.samples.values()):
            raise NoRows("the data has no rows")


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


def dotted(path: str) -> str:
    """A path with dots alone, from the spellings of jq and JSONPath.

    >>> dotted("$.jobs[].steps[0].name")
    'jobs.steps.0.name'
    """
    return re.sub(r"\[(-?\d+)\]", r".\1", re.sub(r"^\$\.|\[\*?\]|\.\*", "", path)).lstrip(".")


def match_column(wanted: str, names: Sequence[str]) -> str | None:
    """The column that a user means: by its name in any letter case, its path's end, or its number from 1."""
    if wanted in names:
        return wanted
    for spelling in (folded(wanted), folded(dotted(wanted))):
        for name in names:
            if folded(name) == spelling:
                return name
    if wanted.isdecimal():
        return names[int(wanted) - 1] if len(wanted) < 9 and 1 <= int(wanted) <= len(names) else None
    ending = [name for name in names if folded(name).endswith("." + folded(dotted(wanted)))]
    depth = min((name.count(".") for name in ending), default=0)
    nearest = [name for name in ending if name.count(".") == depth]
    return nearest[0] if len(nearest) == 1 else None


def find_column(wanted: str, names: Sequence[str]) -> str:
    if (name := match_column(wanted, names)) is not None:
        return name
    hint = "" if wanted.isascii() else f". If names look garbled, give {option('encoding', 'NAME')}"
    raise ValueError(f"there is no column {wanted!r}; the columns are {listed(names)}{hint}")


def choose(names: Sequence[str], likely: Sequence[str], wanted: str | None, what: str, name: str) -> str:
    """The member or table that the option `name` asks for, or else the only likely one."""
    if not names:
        raise ValueError(f"the file holds no {what}")
    if wanted is None:
        if len(likely := likely or names) == 1:
            return likely[0]
        raise ValueError(
            f"there are several {what}s; choose one of {listed(likely)} with {option(name, 'NAME')}"
        )
    found = [one for one in names if one == wanted] or [
        one
        for one in names
        if folded(wanted) in (folded(one), folded(re.split("[/.]" if name == "table" else "/", one)[-1]))
    ]
    if len(found) != 1:
        raise ValueError(f"{option(name, repr(wanted))} must name one {what} of {listed(found or names)}")
    return found[0]


def holds_times(cells: Iterable[str]) -> bool:
    """Whether cells are dates, times of day or epoch numbers."""
    cells = list(islice(filter(None, cells), 20))
    look = usual_look(cells)
    if look == "number":
        return 2 * sum(bool(_EPOCH.fullmatch(cell.strip())) for cell in cells) > len(cells)
    return look in ("datetime", "date", "time_of_day")


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


#: The options that only some formats can use, and what each is for.
_FORMAT_OPTIONS = {
    "encoding": "text",
    "delimiter": "CSV",
    "format": "text",
    "sheet": "workbooks",
    "table": "databases and JSON with arrays",
    "member": "zip and tar archives",
    "job": "logs with a row for each event, whose states --event names",
    "event": "logs with a row for each event",
}


def refuse_unused(table: Table, options: InputOptions) -> None:
    for name, use in _FORMAT_OPTIONS.items():
        if (value := getattr(options, name)) is not None and name not in table.consumed:
            raise ValueError(
                f"{option(name, repr(value))} is for {use}, and the data was read as {table.format}"
            )
