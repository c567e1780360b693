"""Lines of key=value pairs, which may follow a time stamp and stand among bare words."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..table import MAX_COLUMNS
from .base import Found, Head, LineFormat, statuses_and_sizes
from .records import KEY_RECORDS

_KEY = r"[A-Za-z_@][\w.@#/-]*"
_TOKEN = r'[^ \t"]*"(?:[^"\\]|\\.)*"|[^ \t]+'
_STAMP = r"^(?:[A-Z]+,? +)?\[?([0-9]{4}[-/][0-9]{2}[-/][0-9]{2}[T ][0-9:.,]+(?:Z|[+-][0-9:]+)?)"
#: InfluxDB's line protocol, whose pairs have commas between them.
_LINE_PROTOCOL = r"[\w.-]+(?:,[\w.-]+=[^ ,]+)* [\w.-]+=\S+ \d{10,19}$"
#: The columns for what has no key: the time stamp that opens a line, and the word that ends it.
_LEADING, _TRAILING = "timestamp", "last word"


def pairs(tokens: pl.Series, keys: list[str]) -> dict[str, pl.Series]:
    """The last value of each key in each list of tokens."""
    rows = np.repeat(np.arange(len(tokens)), tokens.list.len().fill_null(0).to_numpy())
    flat = tokens.explode(empty_as_null=False, keep_nulls=False)
    columns = {}
    for key in keys:
        has_key = flat.str.starts_with(f"{key}=")
        values = flat.filter(has_key).str.strip_prefix(f"{key}=").str.strip_suffix(",").str.strip_chars('"')
        source = np.full(len(tokens), len(values))
        source[rows[has_key.to_numpy()]] = np.arange(len(values))
        columns[key] = values.extend_constant(None, 1).gather(source)
    return columns


def tokens_of(lines: pl.Series) -> pl.Series:
    """The words of each line. What stands in quotes is part of one word."""
    return lines.str.extract_all(_TOKEN)


def keys_in(tokens: pl.Series) -> list[str]:
    flat = tokens.explode(empty_as_null=False, keep_nulls=False)
    keys: list[str] = flat.str.extract(f"^({_KEY})=").drop_nulls().unique(maintain_order=True).to_list()
    if len(keys) > MAX_COLUMNS:
        raise ValueError(f"the data may have at most {MAX_COLUMNS:,} columns, and the lines have more keys")
    return keys


@dataclass
class Logfmt(LineFormat):
    name = "logfmt"

    stamped: bool

    def fields(self, lines: pl.Series, wanted: list[str]) -> tuple[dict[str, pl.Series], pl.Series]:
        tokens = tokens_of(lines)
        columns = pairs(tokens, wanted)
        if self.stamped and _LEADING in wanted:
            columns[_LEADING] = lines.str.extract(_STAMP)
        if _TRAILING in wanted:
            columns[_TRAILING] = tokens.list.last()
        return columns, lines.str.contains("=", literal=True)

    @classmethod
    def find(cls, head: Head) -> Found | None:
        if head.options.format is None and head.mostly(_LINE_PROTOCOL) and not head.mostly(r"\d"):
            raise ValueError("the file is in InfluxDB's line protocol; export it with `influx query --raw`")
        # A comma, semicolon, bar or tab before the first pair means a CSV file with pairs in a cell.
        if not head.mostly(
            rf'(?:{_STAMP[1:]}\]? )?(?:[^\s,;|="]+ +){{0,12}}{_KEY}=(?:\S*|"[^"]*") (?:.* )?{_KEY}='
        ):
            return None
        if not re.search("=", head.filled[0]) and re.search("[,;|\t]", head.filled[0]):
            return None
        tokens = tokens_of(pl.Series([line.decode() for line in head.leading(KEY_RECORDS)]))
        names = keys_in(tokens)
        splitter = cls(head.mostly(_STAMP) and _LEADING not in names)
        names = [_LEADING] * splitter.stamped + names + [_TRAILING] * head.mostly(r".* [A-Za-z]+$")
        found = splitter.found(head, names, "logfmt", {})
        found.table.hints = statuses_and_sizes(found.table.samples)
        return found
