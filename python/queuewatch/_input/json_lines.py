"""JSON Lines, and one JSON array of objects."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from .table import SAMPLE_ROWS, Block, Table
from .text import Text, count_byte

# Numbers stay text, so that they keep all their digits.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode

_KEY_LINES = 5000


def parse_record(line: bytes) -> dict[str, Any] | None:
    try:
        record = _decode(line.decode().strip().removesuffix(","))
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def cells_of(records: list[Any], key: str) -> list[str]:
    values = (record.get(key) if isinstance(record, dict) else None for record in records)
    return ["" if value is None else str(value).encode(errors="replace").decode() for value in values]


def samples_of(records: list[Any]) -> dict[str, list[str]]:
    records = [record for record in records[:_KEY_LINES] if isinstance(record, dict)]
    return {key: cells_of(records[:SAMPLE_ROWS], key) for key in dict.fromkeys(chain(*records))}


def _block(records: list[Any], wanted: list[str], lines: Any) -> Block:
    columns = {key: pl.Series(cells_of(records, key), dtype=pl.String) for key in wanted}
    return Block(columns, lines, np.array([not isinstance(record, dict) for record in records], dtype=bool))


def _read(blocks: Iterator[bytes], wanted: list[str]) -> Iterator[Block]:
    line = 1
    for text in blocks:
        lines = range(line, line := line + count_byte(text, b"\n"))
        try:
            frame = pl.read_ndjson(text, schema=dict.fromkeys(wanted, pl.String))
        except pl.exceptions.PolarsError:
            frame = pl.DataFrame()
        if frame.height == len(lines):
            yield Block(frame.to_dict(), lines)
        else:
            filled = {at: row for at, row in zip(lines, text.split(b"\n"), strict=False) if row.strip()}
            yield _block(
                list(map(parse_record, filled.values())), wanted, np.array(list(filled), dtype=np.int64)
            )


def open_json(first: bytes, rest: Iterator[bytes], text: Text) -> Table:
    blocks = chain([first], rest)
    if not first.lstrip().startswith(b"["):
        samples = samples_of(list(map(parse_record, first.split(b"\n", _KEY_LINES)[:_KEY_LINES])))
        if not samples:
            raise ValueError("the JSON must have one object on each line, or be one array of objects")
        return Table(
            samples, lambda wanted: _read(blocks, wanted), "line", guessed_encoding=lambda: text.guessed
        )
    try:
        records = _decode(b"".join(blocks).decode())
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"the JSON array is not valid: {error}") from None
    has_keys = any(isinstance(record, dict) for record in records)
    records = records if has_keys else [{"1": record} for record in records]
    return Table(
        samples_of(records),
        lambda wanted: iter([_block(records, wanted, range(1, len(records) + 1))]),
        "record",
        has_header=has_keys,
        guessed_encoding=lambda: text.guessed,
    )
