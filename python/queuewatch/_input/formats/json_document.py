"""JSON that is not one record on each line: an array, an object around one, or several of those."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

from ..collector import without_collection
from ..options import InputOptions
from ..table import Block, Table
from . import metric_answers
from .records import KEY_RECORDS, TOO_DEEP, decode, describe, lenient
from .series import series_table

_BETWEEN = re.compile(r"(?:\s+|,|(?://|#|```).*)*")


def _documents(content: bytes) -> list[Any]:
    """Pages that were fetched one after another are documents end to end."""
    try:
        return [decode(content)]
    except json.JSONDecodeError:
        text, documents, at = content.decode(), [], 0
    while (between := _BETWEEN.match(text, at)) and between.end() < len(text):
        document, at = lenient.raw_decode(text, between.end())
        documents.append(document)
    return documents


def _as_records(document: Any) -> list[Any] | None:
    """The rows of an array, or of a data frame that was saved by columns or as a header and rows."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    names = document.get("columns")
    rows = next((document[key] for key in ("data", "values", "rows") if key in document), None)
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        names = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
        return [dict(zip(names, row, strict=False)) for row in rows]
    columns = [
        list(cells.values()) if isinstance(cells, dict) and all(map(str.isdecimal, cells)) else cells
        for cells in document.values()
    ]
    if all(isinstance(cells, list) and cells and not isinstance(cells[0], dict | list) for cells in columns):
        if len(set(map(len, columns))) == 1:
            return [dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True)]
    elif len(columns) > 20 and all(isinstance(row, dict) for row in columns):  # records under their ids
        return columns
    return None


@without_collection()
def open_document(content: bytes, options: InputOptions, column: str | None) -> Table:
    try:
        documents = _documents(content)
    except json.JSONDecodeError as error:
        raise ValueError(f"the JSON is not valid: {error}") from None
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    if answer := metric_answers.read(documents, options):
        return series_table(answer, options, column)
    are_rows = _as_records(documents[0]) is None if documents else True
    found = [None if are_rows else _as_records(document) for document in documents]
    records = [
        row for one, rows in zip(documents, found, strict=True) for row in ([one] if rows is None else rows)
    ]
    has_keys = any(isinstance(record, dict) for record in records)
    if not has_keys:
        cells = (record if isinstance(record, list) else [record] for record in records)
        records = [{str(at): cell for at, cell in enumerate(row, 1)} for row in cells]
    shape, table = describe(records[:KEY_RECORDS], options, column, "JSON", wrapper=found == [None])

    def read(wanted: list[str]) -> Iterator[Block]:
        yield shape.block(records, wanted)

    table.read, table.has_header = read, has_keys
    return table
