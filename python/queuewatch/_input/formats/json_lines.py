"""JSON Lines: one object on each line."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypedDict

import msgspec
import numpy as np

from ..._core.input import count_byte
from ..collector import without_collection
from ..table import Block
from .base import Found, Head, LineFormat
from .records import KEY_RECORDS, Path, Shape, decode, describe

#: A bad line sends this many bytes around it the slow way, line by line.
_PIECE_BYTES = 1 << 16


def parse_record(line: bytes) -> dict[str, Any] | None:
    try:
        record = decode(line.strip(b" \t\r\x1e").removesuffix(b","))
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


@lru_cache(maxsize=16)
def _decoder(keys: tuple[str, ...]) -> msgspec.json.Decoder[Any]:
    """One that builds nothing for the other keys."""
    record = TypedDict("record", dict.fromkeys(keys, Any), total=False)  # type: ignore[misc]
    return msgspec.json.Decoder(record, float_hook=str)


def _records(text: bytes, keys: tuple[str, ...]) -> tuple[list[Any], Any]:
    """The record on each line that is not blank, None for a bad one, and the lines' positions."""
    with suppress(ValueError, RecursionError):
        records = _decoder(keys).decode_lines(text)
        if len(records) == count_byte(text, b"\n"):
            return records, np.arange(len(records))
    lines = text.split(b"\n")
    filled = [at for at, line in enumerate(lines) if line.strip()]
    return [parse_record(lines[at]) for at in filled], np.array(filled, dtype=np.int64)


@dataclass
class JsonLines(LineFormat):
    name = "jsonl"

    arrays: list[Path] = field(default_factory=list)
    #: The path of each column that is not a key of the record itself.
    paths: dict[str, Path] = field(default_factory=dict)

    @without_collection()
    def split(self, text: bytes, first_line: int, wanted: list[str]) -> Block:
        paths = {name: self.paths.get(name, [name]) for name in wanted}
        keys = tuple(sorted({str(path[0]) for path in (*paths.values(), *self.arrays)}))
        records, lines, start = [], [np.zeros(0, np.int64)], 0
        while start < len(text):
            piece = text[start : (start := text.find(b"\n", start + _PIECE_BYTES) + 1 or len(text))]
            some, positions = _records(piece, keys)
            records += some
            lines.append(positions + first_line)
            first_line += count_byte(piece, b"\n")
        return Shape(self.arrays, paths).block(records, wanted, np.concatenate(lines))

    @classmethod
    def find(cls, head: Head) -> Found | None:
        if not head.mostly(r'\x1e?\s*\{\s*["}].*\},?\s*$|\{\s*".{3900}'):
            return None
        records = [record for record in map(parse_record, head.leading(KEY_RECORDS)) if record]
        if not records:
            return None
        shape, table = describe(records, head.options, head.column, "JSON Lines")
        table.place = "line"
        nested = {name: path for name, path in shape.paths.items() if path != [name]}
        return Found(cls(shape.arrays, nested), table)
