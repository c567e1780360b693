"""CSV and its relatives.

The core finds the fields of plain blocks in place. Polars splits blocks with quotes or short lines, and the
csv module the rest, line by line.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import polars as pl

from ..._core.input import count_byte, plain_columns
from ..header import Header, find_header
from ..options import Hint, option
from ..table import Block, Table
from .base import LEADING_LINES, Found, Head, LineFormat, unread

#: A header may be written as a comment, as it is in the W3C's extended log format.
_COMMENT = re.compile(r"^#(?:Fields:)? ")
_METHOD = re.compile(r"(?:GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS)\b")


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line and its fields. A quote that is never closed spoils only its own line."""
    at = 0
    while at < len(lines):
        base = at
        rest = (lines[i] + "\n" for i in range(base, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for fields in reader:
                yield at, fields
                at = base + reader.line_num
        except csv.Error:
            yield at, [field.strip().strip('"') for field in lines[at].split(delimiter)]
            at += 1


def whole_records(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Moves the end of each block out of any quoted field that spans lines."""
    held = b""
    for block in blocks:
        block = held + block
        end = len(block)
        if count_byte(block, b'"') % 2:
            cut, quotes = end, 0
            while quotes % 2 == 0 and cut > max(end - csv.field_size_limit(), 0):
                line = block.rfind(b"\n", 0, cut - 1) + 1
                cut, quotes = line, quotes + block.count(b'"', line, cut)
            end = cut if quotes % 2 else end
        held = block[end:]
        yield block[:end]
    yield held


def _schema(width: int) -> pl.Schema:
    """Columns of text, with one more for a surplus field."""
    return pl.Schema({str(position): pl.String() for position in range(width + 1)})


def _split_regular(block: bytes, delimiter: str, width: int) -> pl.DataFrame | None:
    """One row for each line. None if Polars cannot do that, as when it takes "x^" for compressed data."""
    if b'"' in block and f'{delimiter} "'.encode() in block:
        return None
    try:
        frame = pl.read_csv(
            block, has_header=False, separator=delimiter, schema=_schema(width), missing_columns="insert"
        )
    except (pl.exceptions.PolarsError, OSError):
        return None
    return frame if frame.height == count_byte(block, b"\n") else None


def _split(block: bytes, delimiter: str, width: int, first_line: int) -> tuple[pl.DataFrame, Block]:
    frame = None if delimiter == " " else _split_regular(block, delimiter, width)
    if frame is not None:
        return frame, Block({}, range(first_line, first_line + frame.height))
    lines, rows = [], []
    for at, fields in _records(block.decode().split("\n")[:-1], delimiter):
        lines.append(first_line + at)
        rows.append([*fields[:width], *[""] * (width - len(fields)), "".join(fields[width:])])
    return pl.DataFrame(rows, schema=_schema(width), orient="row"), Block({}, np.array(lines, dtype=np.int64))


def _filled(column: pl.Series) -> pl.Series:
    return column.str.contains(r"[^\s\x00]").fill_null(False)


def _splits_fractions(header: Header) -> bool:
    """Whether two nameless columns are one with decimal commas: no count is written as the 045 of 12,045."""
    if header.present or len(header.samples) != 2:
        return False
    digits = [cell.strip() for cell in header.samples["2"]]
    return all(map(str.isdecimal, digits)) and any(re.match("0.", cell) for cell in digits)


def _request_numbers(header: Header) -> dict[str, Hint]:
    """In nameless columns beside an HTTP method, a whole number may be a status or a size."""

    def all_match(pattern: re.Pattern[str], cells: list[str]) -> bool:
        return all(pattern.match(cell) for cell in cells)

    if header.present or not any(all_match(_METHOD, cells) for cells in header.samples.values()):
        return {}
    small = re.compile(r"(?:\d{1,9}|-)$")
    return {name: Hint("ignore") for name, cells in header.samples.items() if all_match(small, cells)}


@dataclass
class Delimited(LineFormat):
    name = "csv"

    delimiter: str
    names: list[str]

    def split(self, text: bytes, first_line: int, wanted: list[str]) -> Block:
        positions = [self.names.index(name) for name in wanted]
        if self.delimiter != " " and (
            plain := plain_columns(text, self.delimiter, len(self.names), positions)
        ):
            columns = dict(zip(wanted, map(pl.Series, plain), strict=True))
            return Block(columns, range(first_line, first_line + len(columns[wanted[0]])))
        frame, block = _split(text, self.delimiter, len(self.names), first_line)
        # Only a cell that sorts before "!" can be blank, and the least cell is much cheaper than a search.
        lead = frame[str(positions[0])]
        if lead.null_count() or str(lead.min()) < "!":
            kept = pl.DataFrame([_filled(column) for column in frame]).max_horizontal()
            frame, block.lines = frame.filter(kept), np.asarray(block.lines)[kept.to_numpy()]
        surplus = frame[str(len(self.names))]
        if surplus.null_count() < frame.height:
            block.broken = _filled(surplus).to_numpy()
        block.columns = {name: frame[str(at)] for name, at in zip(wanted, positions, strict=True)}
        return block

    @classmethod
    def find(cls, head: Head) -> Found:
        lines = [_COMMENT.sub("", line) for line in head.lines]
        for at, line in enumerate(head.lines[:-1]):  # CloudFront names its tabbed fields with spaces
            if line.startswith("#Fields: ") and "\t" in lines[at + 1]:
                lines[at] = lines[at].replace(" ", "\t")
        given = head.options.delimiter
        if declared := re.fullmatch(r'"?sep=([\t -!#-~])"?', lines[0], re.IGNORECASE):
            given, lines[0] = given or declared[1], ""

        def reading(delimiter: str) -> tuple[Header, str, int]:
            records = list(islice(_records(lines, delimiter), LEADING_LINES))
            header = find_header([fields for _, fields in records], head.options, head.column)
            return header, delimiter, records[header.body][0] if header.body < len(records) else len(lines)

        # A delimiter that the text lacks reads it as one column, which may have decimal commas.
        present = [mark for mark in ",\t;|" if any(mark in line for line in lines)]
        absent = [mark for mark in "\t|\x1f" if mark not in present][:1]
        header, delimiter, skipped = max(
            map(reading, given or present + absent), key=lambda found: found[0].merit
        )
        if not given and not header.merit[0] and not header.merit[1] and (spaced := reading(" "))[0].merit[0]:
            header, delimiter, skipped = spaced
        if not given and delimiter == "," and absent and _splits_fractions(header):
            header, delimiter, skipped = reading(absent[0])
        table = Table(
            header.samples,
            unread,
            place="line",
            has_header=header.present,
            delimiter=delimiter,
            warnings=header.warnings,
            format={"\t": "TSV", " ": "columns between spaces"}.get(delimiter, "CSV")
            if delimiter not in absent
            else "CSV",
            hints=_request_numbers(header),
            consumed={"delimiter"},
        )
        if not given and delimiter not in absent:
            table.guesses.append((f"the delimiter is {delimiter!r}", option("delimiter", "CHARACTER")))
        return Found(cls(delimiter, header.names), table, skipped)
