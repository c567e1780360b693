"""What a cell holds. The grammar itself is the core's, for files, streams and single values alike."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._checks import Floats
from .._core.input import Grammar

#: The core's tags. The last three are dates that wait for the order of day and month.
BLANK, TEXT, NUMBER, RATE, DURATION, TIME_OF_DAY, HOUR_MINUTE, DATE, DATETIME = range(9)
DAY_FIRST, MONTH_FIRST, EITHER_FIRST = range(9, 12)

#: The offset of a time that gave none.
NO_OFFSET = -(2**15)

#: The kind of column that cells of each tag make.
KINDS = ("blank", "text", "number", "rate", "duration", *["time_of_day"] * 2, *["datetime"] * 5)

_READINGS = (Grammar(".", "dmy"), Grammar(",", "mdy"), Grammar(".", "ymd"))


def tidy(text: str) -> str:
    """Text with plain digits and spaces, and none around it."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip()


def rough(text: str) -> tuple[int, float]:
    """A cell's tag and value, by the first decimal mark and order of dates that read it."""
    for grammar in _READINGS:
        tag, whole, real, _ = grammar.one(text)
        if tag != TEXT:
            break
    return tag, whole + real if tag > TEXT else float("nan")


def look(text: str) -> str:
    """What a cell holds: one of `KINDS`, or "date" for a date without a time."""
    tag = rough(text)[0]
    return "date" if tag == DATE else KINDS[tag]


def usual_look(texts: Iterable[str]) -> str:
    """The commonest look among cells that are not blank. Text counts only if there is little else."""
    counts = Counter(map(look, texts))
    del counts["blank"]
    counts["datetime"] += counts.pop("date", 0) if counts["datetime"] else 0
    if not counts.total():
        return "blank"
    return max(counts, key=lambda name: counts[name] / (4 if name == "text" else 1))


def sortable(text: Any) -> Floats:
    """Numbers that put a Polars series or a list of times in order, with NaN for what is no time."""
    best = np.full(len(text), np.nan)
    for grammar in _READINGS:
        tags, whole, real, offsets = grammar.many(text)
        values = (
            np.zeros(len(tags))
            if whole is None
            else (whole - whole[(tags > TEXT).argmax()]).astype(np.float64)
        )
        values += 0 if real is None else real
        values -= np.where(offsets == NO_OFFSET, 0, offsets) * 60e9
        if np.count_nonzero(tags > TEXT) > np.count_nonzero(best == best):
            best = np.where(tags > TEXT, values, np.nan)
        if not (tags == TEXT).any():
            break
    return best
