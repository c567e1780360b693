"""What the formats that hold their rows line by line have in common."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import polars as pl

from ..options import Hint, InputOptions, option
from ..table import SAMPLE_ROWS, Block, Table

#: Enough lines to get past titles and comments, and then to fill a sample.
LEADING_LINES = SAMPLE_ROWS + 100

_NEVER_A_ROLE = re.compile(
    r"(?i)(?:.*[._-])?(?:status(?:_?code)?|code|bytes(?:_?\w+)?|port|pid"
    r"|(?:request|response|resp|req|content|body|payload)[._-]?(?:size|length|len))|size"
)


@dataclass
class Head:
    """The start of a text, in whole lines of UTF-8, and what the user has said of it."""

    text: bytes
    options: InputOptions
    #: A name to expect in a header.
    column: str | None = None

    def leading(self, count: int) -> list[bytes]:
        """The first lines. The rest of the text is not copied."""
        end = 0
        for _ in range(count):
            if not (after := self.text.find(b"\n", end) + 1):
                break
            end = after
        return self.text[:end].split(b"\n")[:-1]

    @cached_property
    def lines(self) -> list[str]:
        return [line.decode().removesuffix("\r") for line in self.leading(LEADING_LINES)]

    @cached_property
    def filled(self) -> list[str]:
        """The starts of the leading lines that are neither blank nor comments."""
        return [line[:4000] for line in self.lines if line.strip() and not line.startswith("#")]

    def mostly(self, pattern: str) -> bool:
        """Whether the lines have this shape, or the user says so."""
        matches = sum(bool(re.match(pattern, line)) for line in self.filled)
        return 2 * matches > len(self.filled) or bool(matches and self.options.format)


@dataclass
class Found:
    """A line format that fits, and a table's description. `Table.read` is set by whoever has the text."""

    splitter: LineFormat
    table: Table
    #: The leading lines that are no rows.
    skipped: int = 0


def lines_of(text: bytes) -> pl.Series:
    return pl.Series([text.decode()]).str.split("\n").explode().head(-1).str.strip_suffix("\r")


def unread(wanted: list[str]) -> Iterator[Block]:
    return iter(())


def statuses_and_sizes(samples: dict[str, list[str]]) -> dict[str, Hint]:
    """Hints that keep a log line's status or size from being taken for a time or a count."""
    names = [name for name, cells in samples.items() if any(cell[:1].isdigit() for cell in cells)]
    never = [name for name in names if _NEVER_A_ROLE.fullmatch(name[-100:])]
    if any("status" in name.lower() for name in never):
        never += [name for name in names if re.search(r"(?i)(?:^|\.)(?:length|len|size)$", name)]
    return dict.fromkeys(never, Hint("ignore"))


@dataclass
class LineFormat:
    """Splits whole lines into columns, in pieces of any size. Its fields are its saved state."""

    #: The value of the option `format`, and of "format" in a saved state.
    name: ClassVar[str]
    #: What a user may give as the delimiter and still mean this format.
    delimiters: ClassVar[str] = " "
    #: The lines that are no rows.
    passed_over: ClassVar[str] = r"^\s*(?:#|$)"

    @classmethod
    def find(cls, head: Head) -> Found | None:
        """The format of these lines, if it is this one."""
        raise NotImplementedError

    def fields(self, lines: pl.Series, wanted: list[str]) -> tuple[dict[str, pl.Series], pl.Series]:
        """The wanted columns as text, and which lines have the format's shape."""
        raise NotImplementedError

    def is_row(self, lines: pl.Series) -> pl.Series:
        return ~lines.str.contains(self.passed_over)

    def split(self, text: bytes, first_line: int, wanted: list[str]) -> Block:
        lines = lines_of(text)
        kept = self.is_row(lines)
        columns, fits = self.fields(lines.filter(kept), wanted)
        return Block(
            {name: columns[name] for name in wanted},
            np.flatnonzero(kept.to_numpy()) + first_line,
            ~fits.fill_null(False).to_numpy(),
            ("the line is not in the format of the others", f"check {option('format', 'NAME')}"),
        )

    def flush(self, wanted: list[str]) -> Block | None:
        return None

    def state(self) -> dict[str, Any]:
        return {"format": self.name, **asdict(self)}

    def found(
        self, head: Head, names: list[str], title: str, hints: dict[str, Hint], skipped: int = 0
    ) -> Found:
        """Describes the table by splitting the leading lines."""
        block = self.split("".join(f"{line}\n" for line in head.lines[skipped:]).encode(), 1, names)
        assert block.broken is not None
        samples = {
            name: cells.filter(~block.broken).head(SAMPLE_ROWS).fill_null("").to_list()
            for name, cells in block.columns.items()
        }
        return Found(self, Table(samples, unread, "line", format=title, hints=hints), skipped)
