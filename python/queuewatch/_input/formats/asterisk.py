"""Asterisk's queue_log: time|call|queue|agent|event|data. Its events are then joined into calls."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from .base import Found, Head, LineFormat

_NAMES = ["time", "callid", "queuename", "agent", "event"]
_SHAPE = (
    r"(?:\d{9,10}(?:\.\d+)?|\d{4}-[\d :.-]+)\|(?:NONE|MANAGER|REALTIME|CLI|[^|]*\d\.\d+)"
    r"\|[^|]*\|[^|]*\|[A-Z]{3,}\|"
)


@dataclass
class QueueLog(LineFormat):
    name = "asterisk"
    delimiters = "|"

    def fields(self, lines: pl.Series, wanted: list[str]) -> tuple[dict[str, pl.Series], pl.Series]:
        cells = lines.str.splitn("|", len(_NAMES) + 1).struct
        columns = {name: cells[at] for at, name in enumerate(_NAMES)}
        return columns | {"queue": columns["queuename"]}, columns["event"].is_not_null()

    @classmethod
    def find(cls, head: Head) -> Found | None:
        if not head.mostly(_SHAPE) or not head.filled[0][0].isdigit():
            return None
        names = ["queue" if name == "queuename" and head.options.by != name else name for name in _NAMES]
        return cls().found(head, names, "Asterisk queue_log", {})
