"""From the user's data to logs."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from .. import _checks
from .build import build_logs
from .clock import SECOND
from .fork import run_safely
from .grammar import usual_look
from .layout import Layout, recognise
from .log import Log
from .options import InputOptions, option
from .reader import Reader
from .reading import Description
from .source import open_table
from .table import find_column, listed
from .vetting import is_lengths, is_unordered, vet_options, vet_times


def load(data: Any, options: InputOptions | None = None) -> list[Log]:
    """A log of each queue: of each value in the column `options.by`, or of each series of a metric.

    `data` is a path, "-" for standard input, a file object, a data frame, a dict of arrays or a lone array.
    """
    return run_safely(_load, data, options or InputOptions())


def _load(data: Any, options: InputOptions) -> list[Log]:
    with open_table(data, options) as table:
        options = options.without(table.consumed)
        layout = recognise(list(table.samples), options, table.samples, table.has_header, table.hints)
        reader = Reader(layout, options, table.hints, table.delimiter, ahead=True)
        cells, ledger = reader.parse(table.read(reader.wanted), table.place, table.likely_rows)
    ledger.warnings[:0] = table.warnings
    if table.guessed_encoding() and not "".join([*reader.wanted, *reader.queue_names()]).isascii():
        ledger.warn(
            "The file is not UTF-8, so names were read as Windows-1252; "
            f"if they look wrong, give {option('encoding', 'NAME')}."
        )
    ledger.warnings += layout.warnings + vet_options(reader)
    if layout.lone and not table.has_header and (lone := cells[layout.columns["arrival"]]).kind == "number":
        values = max((lone.floats()[at] for _, at in ledger.by_queue()), key=len, default=np.zeros(0))
        if is_lengths(values := values[np.isfinite(values)]) and is_unordered(values):
            layout.kind, layout.columns["queue_length"] = "lengths", layout.columns.pop("arrival")
            ledger.warn(
                "Read the lone column as queue lengths at departures, since it never falls by more than one."
            )
    batch = reader.interpret(cells, ledger)
    ledger.require_most()
    if (
        layout.kind == "arrivals"
        and "arrival" in layout.columns
        and (layout.unused or not reader.clock.is_clock)
    ):
        largest = max((at for _, at in ledger.by_queue()), key=lambda at: len(ledger.kept[at]))
        if warning := vet_times(batch.columns["time"][largest], layout, reader.clock.is_clock):
            ledger.warn(warning)
    return build_logs(batch, reader, Description(reader, table.format, table.guesses))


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
                name
                for name in names
                if len(names) == 1 or usual_look(table.samples[name]) in ("number", "duration")
            ]
            if len(numeric) != 1:
                raise ValueError(
                    f"choose a column of numbers with {option('column', 'NAME')}; "
                    f"the columns are {listed(names)}"
                )
            column = numeric[0]
        name = find_column(column, names)
        reader = Reader(Layout("values", {"value": name}), options, {}, table.delimiter, ahead=True)
        found, ledger = reader.parse(table.read([name]), table.place, table.likely_rows)
    cells, ledger.warnings = found[name], table.warnings + ledger.warnings
    if cells.kind == "datetime":
        raise ValueError(f"the column {name!r} must hold numbers, and holds times")
    ledger.leave_out_unknown(cells, name, "a number", f"check the column, and {option('decimal', 'MARK')}")
    ledger.require_most()
    values = cells.floats()[ledger.kept]
    return values / SECOND if cells.kind in ("duration", "time_of_day") else values, ledger.messages([0])[0]
