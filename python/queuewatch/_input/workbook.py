"""Spreadsheets."""

from __future__ import annotations

import io
import logging
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from .header import Header, find_header
from .options import SERIAL_1970, Hint, InputOptions, option
from .table import SAMPLE_ROWS, Block, Table, first_line, folded, listed

# An empty column is no news.
logging.getLogger("fastexcel.types.dtype").addFilter(lambda record: "falling back" not in record.getMessage())

#: How fastexcel spells a time or a duration among other cells: as a date soon after the calendar begins.
_NO_DATE = r"^(?:1899-12-3.|190[0-9]-..-..) \d\d:"
_NUMBER = r"^\d+(?:\.\d+)?$"
_DATE = r"^\d{4}-\d\d-\d\d \d\d:"
#: The record with which an xls file says that its calendar begins in 1904, and xlsx's attribute.
_FROM_1904 = re.compile(rb'\x22\x00\x02\x00\x01\x00|date1904="(?:1|true)"')
_DAYS_TO_1904 = 1462
_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>]*? t="e"[^>]*>.{0,9000}?v>(#[^<]{1,20})<', re.DOTALL
)
_PIECE_BYTES, _LONGEST_CELL = 2**22, 10_000


class _Book:
    """What fastexcel reads, and what it passes over: the calendar, and cells with errors."""

    def __init__(self, content: bytes) -> None:
        self.reader = fastexcel.read_excel(content)
        self._zip = zipfile.ZipFile(io.BytesIO(content)) if zipfile.is_zipfile(io.BytesIO(content)) else None
        self._index = self._member("xl/workbook.xml") if self._zip else content[: 2**16]
        self.days_late = _DAYS_TO_1904 if _FROM_1904.search(self._index) else 0

    def _member(self, name: str) -> bytes:
        if self._zip is None or name not in self._zip.namelist():
            return b""
        with self._zip.open(name) as member:
            return member.read(_PIECE_BYTES)

    def errors(self, sheet: str) -> Iterator[tuple[int, int, str]]:
        """The column and the row, from 0, and the text of each cell with an error."""
        try:
            [link] = [
                one
                for one in ElementTree.fromstring(self._index).iterfind(".//{*}sheet")
                if one.get("name") == sheet
            ]
            links = ElementTree.fromstring(self._member("xl/_rels/workbook.xml.rels"))
            [path] = [one.attrib["Target"] for one in links if one.get("Id") in link.attrib.values()]
            assert self._zip is not None
            member = self._zip.open(path[1:] if path.startswith("/") else f"xl/{path}")
        except (ElementTree.ParseError, ValueError, KeyError):  # it is not xlsx
            return
        with member:
            tail = b""
            while piece := member.read(_PIECE_BYTES):
                text, tail = tail + piece, piece[-_LONGEST_CELL:]
                for letters, row, error in _ERROR_CELL.findall(text) if b't="e"' in text else ():
                    column = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
                    yield column - 1, int(row) - 1, error.decode(errors="replace")

    def load(self, sheet: str, skip: int, dtype: fastexcel.DType, rows: int | None = None) -> pl.DataFrame:
        found = self.reader.load_sheet(sheet, header_row=None, skip_rows=skip, n_rows=rows, dtypes=dtype)
        return found.to_polars() if found.width else pl.DataFrame()

    def texts(self, sheet: str, skip: int, rows: int | None = None) -> pl.DataFrame:
        """Cells as text that the grammar reads: durations as 25:00:00, and numbers among dates as dates."""
        frame = self.load(sheet, skip, "string", rows)
        if spans := [one.name for one in frame if one.str.contains(_NO_DATE).any()]:
            durations = self.load(sheet, skip, "duration", rows)
            for name in spans:
                millis = durations[name].dt.total_milliseconds()
                text = (millis // 3_600_000).cast(pl.String) + (millis % 3_600_000).cast(
                    pl.Datetime("ms")
                ).dt.strftime(":%M:%S%.f")
                frame = frame.with_columns(
                    pl.when(pl.col(name).str.contains(_NO_DATE)).then(text).otherwise(name).alias(name)
                )
        for column in frame:
            is_number = column.str.contains(_NUMBER)
            if is_number.any() and column.str.contains(_DATE).any():
                days = column.cast(pl.Float64, strict=False) + (self.days_late - SERIAL_1970)
                text = (days * 86_400_000).round().cast(pl.Datetime("ms"), strict=False).cast(pl.String)
                frame = frame.with_columns(
                    pl.when(is_number & days.is_between(1, 10**5))
                    .then(text)
                    .otherwise(column)
                    .alias(column.name)
                )
        return frame

    def first_column(self, sheet: str) -> int:
        """The sheet's first column that is not empty, from 0. Frames begin there."""
        return int(
            self.reader.load_sheet(sheet, header_row=None, n_rows=1).available_columns()[0].absolute_index
        )


def _header(book: _Book, sheet: str, options: InputOptions, column: str | None) -> Header:
    rows = book.texts(sheet, 0, SAMPLE_ROWS + 100).rows()
    return find_header([[cell or "" for cell in row] for row in rows], options, column)


def _read(book: _Book, sheet: str, header: Header, wanted: list[str]) -> Iterator[Block]:
    frame = book.texts(sheet, header.body)
    columns = {name: frame.to_series(header.names.index(name)) for name in wanted}
    if errors := list(book.errors(sheet)):
        first = book.first_column(sheet)
        for name, column in columns.items():
            at = first + header.names.index(name)
            own = {
                row - header.body: text
                for place, row, text in errors
                if place == at and 0 <= row - header.body < frame.height
            }
            # "#N/A" is a blank to the grammar, and here it is a formula that failed.
            columns[name] = (
                column.clone().scatter(sorted(own), [f"error {own[row]}" for row in sorted(own)])
                if own
                else column
            )
    kept = frame.with_columns(*columns.values()).select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    yield Block(
        {name: column.filter(kept) for name, column in columns.items()},
        np.flatnonzero(kept.to_numpy()) + header.body + 1,
    )


def open_workbook(content: bytes, options: InputOptions, column: str | None) -> Table:
    try:
        book = _Book(content)
        sheets = [
            name
            for name in book.reader.sheet_names
            if not options.sheet or folded(name) == folded(options.sheet)
        ]
        headers = {sheet: _header(book, sheet, options, column) for sheet in sheets}
    except fastexcel.FastExcelError as error:
        raise ValueError(
            f"the workbook cannot be read ({first_line(error)}); if it is a zip archive, unpack it"
        ) from None
    if not headers:
        raise ValueError(
            f"there is no sheet {options.sheet!r}; the sheets are {listed(book.reader.sheet_names)}"
        )

    def merit(sheet: str) -> tuple[bool, int]:
        return headers[sheet].merit[:2]

    sheet = max(headers, key=merit)
    header = headers[sheet]
    warnings = list(header.warnings)
    if rivals := [other for other in headers if other != sheet and merit(other) == merit(sheet)]:
        warnings.append(
            f"Read the sheet {sheet!r} and not {listed(rivals)}; choose with {option('sheet', 'NAME')}."
        )
    return Table(
        header.samples,
        lambda wanted: _read(book, sheet, header, wanted),
        has_header=header.present,
        warnings=warnings,
        hints=dict.fromkeys(header.samples, Hint(serial_1970=SERIAL_1970 - book.days_late)),
    )
