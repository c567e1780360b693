"""Spreadsheets."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import fastexcel
import numpy as np
import polars as pl

from .header import Header, find_header
from .options import InputOptions, option
from .table import SAMPLE_ROWS, Block, Table, first_line, folded, listed

# An empty column is no news.
logging.getLogger("fastexcel.types.dtype").addFilter(lambda record: "falling back" not in record.getMessage())


def _header(book: fastexcel.ExcelReader, sheet: str, options: InputOptions, column: str | None) -> Header:
    top = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=SAMPLE_ROWS + 100, dtypes="string")
    rows = [[cell or "" for cell in row] for row in top.to_polars().rows()] if top.width else []
    return find_header(rows, options, column)


def _read(book: fastexcel.ExcelReader, sheet: str, header: Header, wanted: list[str]) -> Iterator[Block]:
    # A column of mixed cells comes as text, which the parsers of text then read.
    try:
        frame = book.load_sheet(
            sheet, header_row=None, skip_rows=header.body, schema_sample_rows=None
        ).to_polars()
    except fastexcel.FastExcelError:
        frame = book.load_sheet(sheet, header_row=None, skip_rows=header.body, dtypes="string").to_polars()
    kept = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    columns = {name: frame.to_series(header.names.index(name)).filter(kept) for name in wanted}
    yield Block(columns, np.flatnonzero(kept.to_numpy()) + header.body + 1)


def open_workbook(content: bytes, options: InputOptions, column: str | None) -> Table:
    try:
        book = fastexcel.read_excel(content)
        sheets = [
            name for name in book.sheet_names if not options.sheet or folded(name) == folded(options.sheet)
        ]
        headers = {sheet: _header(book, sheet, options, column) for sheet in sheets}
    except fastexcel.FastExcelError as error:
        raise ValueError(
            f"the workbook cannot be read ({first_line(error)}); if it is a zip archive, unpack it"
        ) from None
    if not headers:
        raise ValueError(f"there is no sheet {options.sheet!r}; the sheets are {listed(book.sheet_names)}")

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
    )
