"""InfluxDB's tables after a spreadsheet or a data frame has had them."""

from __future__ import annotations

import re

from ..memory import as_text
from ..options import InputOptions
from ..table import Table, folded


def is_influx(table: Table) -> bool:
    names = {folded(name): name for name in table.samples}
    if {"_time", "_value"} <= names.keys() or {"_time", "result", "table"} <= names.keys():
        return True
    tags = table.samples[names["tags"]] if {"name", "tags", "time"} <= names.keys() else []
    times = table.samples[names["time"]] if tags else []
    # A plain table may have these names too, but not such tags and times in nanoseconds.
    return any("=" in cell for cell in tags) and any(
        re.fullmatch(r"(?:\d[., \xa0]?){19}", cell.strip()) for cell in times
    )


def as_series(table: Table, options: InputOptions) -> Table:
    import polars as pl

    from ..formats.influx import answer_of, series_in
    from ..formats.series import series_table

    frames = []
    for block in table.read(list(table.samples)):
        if block.broken is not None and block.broken.any():
            raise ValueError(
                "the InfluxDB tables differ in their columns; read the export as InfluxDB wrote it"
            )
        frames.append(pl.DataFrame({name: as_text(cells) for name, cells in block.columns.items()}))
    found = series_table(answer_of(f"InfluxDB {table.format}", series_in(pl.concat(frames))), options, None)
    found.consumed |= table.consumed
    found.delimiter = table.delimiter
    return found
