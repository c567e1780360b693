"""From the user's data to logs."""

from __future__ import annotations

import warnings
from typing import Any

from .. import _checks
from .build import build_logs, numbers_of
from .clock import SECOND
from .columns import read_columns
from .fork import run_safely
from .grammar import usual_look
from .log import Log
from .options import InputOptions, option
from .roles import recognise
from .source import open_table
from .table import find_column, listed


def load(data: Any, options: InputOptions | None = None) -> list[Log]:
    """One log, or one for each queue if `options.by` names a column.

    `data` is a path, "-" for standard input, a file object, a data frame, a dict of arrays or a lone array.
    """
    return run_safely(_load, data, options or InputOptions())


def _load(data: Any, options: InputOptions) -> list[Log]:
    with open_table(data, options) as table:
        layout = recognise(list(table.samples), options, table.samples, table.has_header)
        cells, rows = read_columns(table, layout.columns, options)
    return build_logs(cells, layout, table.has_header, options, rows)


def load_column(data: Any, column: str | None = None, options: InputOptions | None = None) -> _checks.Floats:
    """One column of numbers in the order of the file: the named one, or the only one.

    Rows without a number are left out, with a `UserWarning` that gives their lines.
    """
    values, messages = run_safely(_load_column, data, column, options or InputOptions())
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return values


def _load_column(data: Any, column: str | None, options: InputOptions) -> tuple[_checks.Floats, list[str]]:
    with open_table(data, options, column) as table:
        names = list(table.samples)
        if column is None:
            numeric = [
                name for name in names if len(names) == 1 or usual_look(table.samples[name]) == "number"
            ]
            if len(numeric) != 1:
                raise ValueError(
                    f"choose a column of numbers with {option('column', 'NAME')}; "
                    f"the columns are {listed(names)}"
                )
            column = numeric[0]
        name = find_column(column, names)
        cells, rows = read_columns(table, {"value": name}, options)
    found = cells["value"]
    if found.kind == "duration":
        found.kind, found.values = "number", found.values / SECOND
    values = numbers_of(found, name, rows)
    rows.require_most()
    return values[rows.kept], rows.messages()
