"""CSV and its relatives. Polars splits regular blocks; the csv module splits the others, line by line."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import polars as pl

from .header import Header, find_header
from .options import InputOptions
from .table import SAMPLE_ROWS, Block, Table
from .text import Text, count_byte

_LEADING_LINES = SAMPLE_ROWS + 100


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


def _whole_records(blocks: Iterator[bytes]) -> Iterator[bytes]:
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


def split_regular(block: bytes, delimiter: str, width: int) -> pl.DataFrame | None:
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
    frame = None if delimiter == " " else split_regular(block, delimiter, width)
    if frame is not None:
        return frame, Block({}, range(first_line, first_line + frame.height))
    lines, rows = [], []
    for at, fields in _records(block.decode().split("\n")[:-1], delimiter):
        lines.append(first_line + at)
        rows.append([*fields[:width], *[""] * (width - len(fields)), "".join(fields[width:])])
    return pl.DataFrame(rows, schema=_schema(width), orient="row"), Block({}, np.array(lines, dtype=np.int64))


def _filled(column: pl.Series) -> pl.Series:
    return column.str.contains(r"[^\s\x00]").fill_null(False)


def _read(
    blocks: Iterator[bytes], delimiter: str, names: list[str], wanted: list[str], line: int
) -> Iterator[Block]:
    for text in filter(None, _whole_records(blocks)):
        frame, block = _split(text, delimiter, len(names), line)
        line += count_byte(text, b"\n") if isinstance(block.lines, np.ndarray) else frame.height
        # Only a cell that sorts before "!" can be blank, and the least cell is much cheaper than a search.
        lead = frame[str(names.index(wanted[0]))]
        if lead.null_count() or str(lead.min()) < "!":
            kept = pl.DataFrame([_filled(column) for column in frame]).max_horizontal()
            frame, block.lines = frame.filter(kept), np.asarray(block.lines)[kept.to_numpy()]
        surplus = frame[str(len(names))]
        if surplus.null_count() < frame.height:
            block.broken = _filled(surplus).to_numpy()
        block.columns = {name: frame[str(names.index(name))] for name in wanted}
        yield block


def _splits_fractions(header: Header) -> bool:
    """Whether two nameless columns are one with decimal commas: no count is written as the 045 of 12,045."""
    if header.present or len(header.samples) != 2:
        return False
    digits = [cell.strip() for cell in header.samples["2"]]
    return all(map(str.isdecimal, digits)) and any(re.match("0.", cell) for cell in digits)


def open_delimited(
    first: bytes, rest: Iterator[bytes], text: Text, options: InputOptions, column: str | None
) -> Table:
    pieces = first.split(b"\n", _LEADING_LINES)[:-1]
    lines = [piece.decode().removeprefix("# ") for piece in pieces]  # a header may be written as a comment
    given = options.delimiter
    if declared := re.fullmatch(r'"?sep=([\t -!#-~])"?\r?', lines[0], re.IGNORECASE):
        given, lines[0] = given or declared[1], ""

    def reading(delimiter: str) -> tuple[Header, str, int]:
        records = list(islice(_records(lines, delimiter), _LEADING_LINES))
        header = find_header([fields for _, fields in records], options, column)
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
    body = chain([first[sum(len(piece) + 1 for piece in pieces[:skipped]) :]], rest)
    return Table(
        header.samples,
        lambda wanted: _read(body, delimiter, header.names, wanted, skipped + 1),
        place="line",
        has_header=header.present,
        delimiter=delimiter,
        warnings=header.warnings,
        guessed_encoding=lambda: text.guessed,
    )
