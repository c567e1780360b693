"""How a stream's lines are laid out, as its first lines show."""

from __future__ import annotations

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from .._input import InputOptions, Layout, grammar, recognise
from .._input.delimited import open_delimited, split_regular
from .._input.header import find_header
from .._input.json_lines import cells_of, parse_record, samples_of
from .._input.table import column_names, listed
from .._input.text import Text

_DELIMITERS = ",\t;|"


def _fields(line: str, delimiter: str) -> list[str]:
    if '"' not in line and delimiter != " ":
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True), [])
    except csv.Error:
        raise ValueError("its quotes do not match, or a quoted field is too long") from None


def _heading(line: str, delimiter: str) -> list[str]:
    """The fields of a line that may be a header."""
    try:
        return _fields(line.removeprefix("\ufeff").removeprefix("# "), delimiter)
    except ValueError:
        return []


@dataclass(frozen=True)
class Form:
    kind: str
    #: The name of the column in each role.
    columns: dict[str, str]
    #: None for JSON Lines.
    delimiter: str | None
    #: All the columns of a CSV line.
    names: list[str]
    date_order: str | None
    #: None while either mark may turn up.
    decimal: str | None

    def cells(self, line: str) -> dict[str, str]:
        """The text in each role."""
        if self.delimiter is None:
            if (record := parse_record(line.encode())) is None:
                raise ValueError("it is not a JSON object")
            return {role: cells_of([record], name)[0] for role, name in self.columns.items()}
        fields = _fields(line, self.delimiter)
        if not "".join(fields[len(self.names) :]).strip():
            with suppress(IndexError):
                return {role: fields[self.names.index(name)] for role, name in self.columns.items()}
        raise ValueError(f"it has {len(fields)} field{'s' * (len(fields) != 1)}, not {len(self.names)}")

    def table(self, lines: list[str]) -> dict[str, pl.Series] | None:
        """The text in each role, null in a line with too many fields. None if Polars cannot split them."""
        block = ("\n".join(lines) + "\n").encode()
        if self.delimiter is None:
            try:
                objects = pl.read_ndjson(block, schema=dict.fromkeys(self.columns.values(), pl.String))
            except pl.exceptions.PolarsError:
                return None
            whole = objects.height == len(lines)
            return {role: objects[name] for role, name in self.columns.items()} if whole else None
        frame = None if self.delimiter == " " else split_regular(block, self.delimiter, len(self.names))
        if frame is None:
            return None
        fits = pl.col(str(len(self.names))).is_null()
        wanted = {role: pl.col(str(self.names.index(name))) for role, name in self.columns.items()}
        return frame.select(**{role: pl.when(fits).then(cell) for role, cell in wanted.items()}).to_dict()

    def under(self, line: str) -> Form | None:
        """The form of the lines that follow, if this line is a header with the columns in use."""
        wanted = set(self.columns.values())
        if not all(name in line for name in wanted) or all(map(str.isdecimal, wanted)):
            return None
        for delimiter in (self.delimiter or "") + _DELIMITERS:
            if wanted <= set(names := column_names(_heading(line, delimiter))):
                return replace(self, delimiter=delimiter, names=names)
        return None

    def resumed_by(self, line: str, options: InputOptions) -> Form:
        """The form of a new input that begins with this line. Refuses one that has other columns."""
        record = parse_record(line.encode())
        if record is not None and set(self.columns.values()) <= record.keys():
            return replace(self, delimiter=None)
        names = list(record or max((_heading(line, delimiter) for delimiter in _DELIMITERS), key=len))
        if self.under(line) or not names or any(grammar.look(name) != "text" for name in names):
            return self
        try:
            layout = recognise(names, options)
        except ValueError:
            return self
        if layout.lone or (record and set(layout.columns.values()) <= set(self.columns.values())):
            return self
        raise ValueError(
            f"the input has the columns {listed(layout.columns.values())}, and the state file was "
            f"made from {listed(self.columns.values())}; to start afresh, name another state file"
        )


def _date_order(texts: list[str]) -> str | None:
    dates = [date for text in texts if (date := re.match(grammar.OPEN_DATE, text))]
    order = next(filter(None, map(grammar.evident_order, dates)), None)
    if dates and not order:
        raise grammar.open_order(dates[0].string)
    return order


def _decimal(texts: list[str], delimiter: str | None) -> str | None:
    point, comma = ({text for text in texts if re.match(grammar.number_pattern(mark), text)} for mark in ".,")
    if len(comma - point) > len(point - comma):
        return ","
    return "." if delimiter in (",", None) or any("." in text for text in point) else None


def find_form(lines: list[str], options: InputOptions) -> tuple[Form, Layout, int] | None:
    """The form, what was recognised, and the position of the first row. None until a line has data."""
    records = [parse_record(line.encode()) for line in lines]
    delimiter, names, body, has_header = None, [], 0, True
    if any(records):
        samples = samples_of(records)
    else:
        if not any(re.search("[0-9]", line) for line in lines):
            return None
        block = ("\n".join(lines) + "\n").encode()
        try:
            delimiter = open_delimited(
                block, iter(()), Text(b"", io.BytesIO(), None), options, None
            ).delimiter
        except ValueError:  # a header alone
            return None
        header = find_header([_heading(line, delimiter or ",") for line in lines], options)
        samples, names, has_header = header.samples, header.names, header.present
        body = header.body if has_header else 0
        if not (header.merit[0] or options.time_format):
            return None
    layout = recognise(list(samples), options, samples, has_header)
    columns = dict(layout.columns)
    if layout.kind == "arrivals":
        columns.pop("service", None)
    cells = [grammar.tidy(cell) for role, name in columns.items() if role != "by" for cell in samples[name]]
    order = options.date_order or (None if options.time_format else _date_order(cells))
    decimal = options.decimal or _decimal(cells, delimiter)
    return Form(layout.kind, columns, delimiter, names, order, decimal), layout, body
