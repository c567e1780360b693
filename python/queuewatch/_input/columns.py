"""Reads the wanted columns of a table, block by block, so that their text is never all in memory."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from . import grammar
from .cells import Cells, joined
from .memory import as_text, library, texts, typed_cells
from .options import InputOptions, option
from .rows import Rows
from .table import SAMPLE_ROWS, Table

if TYPE_CHECKING:
    import polars as pl

    from .text_numbers import NumberParser
    from .text_times import DateOrder

MAX_QUEUES = 10_000

_NUMBERS = ("queue_length", "count", "depth", "value")


class _Column:
    """Parses the blocks of one column, all in the form that its first values have."""

    def __init__(self, role: str, name: str, table: Table, options: InputOptions) -> None:
        self.role, self.name, self._table, self._options = role, name, table, options
        self._format = (
            options.time_format if role not in (*_NUMBERS, "service") and "date" not in role else None
        )
        self._kind = "number" if role in _NUMBERS else None
        self.numbers: NumberParser | None = None
        self.has_open_dates = False
        self.parts: list[Cells] = []

    def prepare(self, values: Any) -> Cells | pl.Series:
        """The cells of a typed block, or else its text, from which the column learns its form."""
        cells = typed_cells(values)
        if cells is not None and not (cells.kind == "number" and (self._format or self._is_compact(cells))):
            return cells
        text = as_text(values)
        if cells is not None:
            text = text.str.strip_suffix(".0")
        if self._kind is None:
            filled = text.filter(text.str.len_bytes() > 0)
            examples = filled.gather_every(len(filled) // SAMPLE_ROWS + 1).to_list()
            look = "datetime" if self._all_compact(examples) else grammar.usual_look(examples)
            self._kind = {"date": "datetime", "blank": None, "text": None}.get(look, look)
            self.has_open_dates = not self._format and any(
                re.match(grammar.OPEN_DATE, grammar.tidy(one)) for one in examples
            )
            if (
                self.role == "service"
                and look == "time_of_day"
                and all(one.count(":") < 2 for one in examples)
            ):
                self._kind = "short_duration"
        return text

    def parse(self, block: Cells | pl.Series, date_order: str | None) -> None:
        self.parts.append(block if isinstance(block, Cells) else self._parse_text(block, date_order))

    def finish(self) -> tuple[str, Cells]:
        """The role and all the cells. The blocks are let go."""
        parts, self.parts = self.parts, []
        return self.role, joined(parts)

    def _parse_text(self, text: pl.Series, date_order: str | None) -> Cells:
        from .text_numbers import NumberParser
        from .text_times import parse_formatted, parse_times

        if self._format:
            return parse_formatted(text, self._format)
        if self._kind == "short_duration":
            if self._options.service_unit not in ("s", "min"):
                raise ValueError(
                    f"the durations in {self.name!r} may be minutes:seconds or hours:minutes; "
                    f"give the unit of their last part with {option('service_unit', 's|min')}"
                )
            cells = parse_times(text, "time_of_day", None)
            cells.values = cells.values // (60 if self._options.service_unit == "s" else 1)
            return cells
        if self._kind in ("datetime", "time_of_day"):
            return parse_times(text, self._kind, date_order)
        whole = self.role in ("queue_length", "count", "depth")
        self.numbers = self.numbers or NumberParser(
            self.name, self._options.decimal, self._table.delimiter, whole
        )
        return self.numbers.parse(text)

    def _is_compact(self, cells: Cells) -> bool:
        examples = cells.values[:: len(cells.values) // SAMPLE_ROWS + 1].tolist()
        return self._all_compact([str(one).removesuffix(".0") for one in examples if one == one and one])

    def _all_compact(self, examples: list[str]) -> bool:
        """Whether numbers such as 20240131 are dates."""
        if self.role in (*_NUMBERS, "service") or (self._options.time_unit and "date" not in self.role):
            return False
        examples = [one for one in examples if grammar.look(one) == "number"]
        return bool(examples) and all(re.match(grammar.COMPACT_DATE, one) for one in examples)


class _Queues:
    """Numbers the values of the `by` column in the order in which they appear; -1 is no value."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.names: dict[str, int] = {}
        self.parts: list[Any] = []

    def add(self, values: Any) -> None:
        if library(values) == "polars":
            text = as_text(values).fill_null("")
            distinct = text.unique(maintain_order=True).to_list()
            inverse = text.replace_strict(distinct, range(len(distinct))).to_numpy().astype(np.int64)
        else:
            items = values.tolist()
            positions = {item: position for position, item in enumerate(dict.fromkeys(items))}
            distinct, inverse = list(positions), np.fromiter(map(positions.get, items), np.int64, len(items))
        codes = []
        for label in texts(distinct):
            label = unicodedata.normalize("NFC", label.strip())
            codes.append(self.names.setdefault(label, len(self.names)) if label else -1)
            if len(self.names) > MAX_QUEUES:
                raise ValueError(
                    f"the column {self._name!r} may name at most {MAX_QUEUES:,} queues, and has more"
                )
        self.parts.append(np.array(codes, dtype=np.int16)[inverse])


def read_columns(table: Table, names: dict[str, str], options: InputOptions) -> tuple[dict[str, Cells], Rows]:
    """The cells of the column in each role, and the account of their rows."""
    columns = [_Column(role, name, table, options) for role, name in names.items() if role != "by"]
    queues = _Queues(names["by"]) if "by" in names else None
    rows = Rows(table.place, table.warnings)
    dates: DateOrder | None = None
    waiting: list[list[Cells | pl.Series]] = []
    parsing: Iterable[None] = ()
    with ThreadPoolExecutor(len(columns)) as pool:
        for block in table.read(list(dict.fromkeys(names.values()))):
            list(parsing)  # the block before was parsed while this one was read
            if not len(block.lines):
                continue
            rows.extend(block)
            if queues:
                queues.add(block.columns[names["by"]])
            waiting.append([column.prepare(block.columns[column.name]) for column in columns])
            for column, text in zip(columns, waiting[-1], strict=True):
                if column.has_open_dates and not isinstance(text, Cells):
                    from .text_times import DateOrder

                    dates = dates or DateOrder(options.date_order)
                    dates.observe(text)
            # Blocks wait until some date shows the order. Without a doubt, either order reads them alike.
            while waiting and not (dates and dates.doubt):
                order = (dates.order or "dmy") if dates else options.date_order
                list(parsing)
                parsing = pool.map(_Column.parse, columns, waiting.pop(0), [order] * len(columns))
        list(parsing)
        if dates and dates.doubt:
            raise grammar.open_order(dates.doubt)
        cells = dict(pool.map(_Column.finish, columns))
    rows.finish(
        np.concatenate(queues.parts) if queues and queues.parts else None,
        list(queues.names) if queues else [],
    )

    for column in columns:
        rows.warnings += column.numbers.warnings if column.numbers else []
    rows.warnings += dates.warnings if dates else []
    if table.guessed_encoding() and not "".join([*names.values(), *rows.queue_names]).isascii():
        rows.warnings.append(
            "The file is not UTF-8, so names were read as Windows-1252; "
            f"if they look wrong, give {option('encoding', 'NAME')}."
        )
    return cells, rows
