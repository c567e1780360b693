"""Finds the table among the leading rows of a file: below titles and notes, with or without a header."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from .grammar import look
from .names import roles_of
from .options import InputOptions
from .table import SAMPLE_ROWS, column_names, folded

_MOST_TITLE_ROWS = 100


@dataclass(frozen=True)
class Header:
    names: list[str]
    present: bool
    #: The position of the first row of data.
    body: int
    samples: dict[str, list[str]]
    #: How well the rows make a table. The greatest among several readings of a file is the best.
    merit: tuple[bool, int, float, float, int]
    warnings: list[str]


def _width(row: list[str]) -> int:
    return max((position + 1 for position, cell in enumerate(row) if cell.strip()), default=0)


def _known(row: list[str], named: set[str]) -> int:
    """How many different roles or named columns a row mentions."""
    return len({cell if folded(cell) in named else min(roles_of(cell), default="") for cell in row} - {""})


def find_header(rows: list[list[str]], options: InputOptions, also_named: str | None = None) -> Header:
    looks = [[look(cell) for cell in row] for row in rows]
    data = [{i for i, seen in enumerate(row) if seen not in ("text", "blank")} for row in looks]
    uses = Counter(position for row in data for position in row)
    usual = {position for position, count in uses.items() if 2 * count > sum(map(bool, data))}
    full = [bool(usual) and usual <= row for row in data]
    settled = next((i for i in range(len(rows)) if all(full[i : i + 3])), len(rows))

    # A header names the most roles, or else is the fullest line of words; titles and units are neither.
    named = {folded(name) for name in (*options.columns().values(), also_named) if name}
    best, most = None, (0, max(len(usual), 1), False)
    for i in range(min(settled, _MOST_TITLE_ROWS)):
        if "text" not in looks[i] or data[i] & usual or (best is not None and rows[i] == rows[best]):
            continue
        merit = (_known(rows[i], named), sum(bool(cell.strip()) for cell in rows[i]), True)
        if merit > most or (merit == most and merit[0] and usual):
            best, most = i, merit
    if best is None:
        body = next((i for i, row in enumerate(data) if usual and 2 * len(row & usual) > len(usual)), 0)
    else:
        body = best + 1

    below = [row for row in rows[body : body + SAMPLE_ROWS] if _width(row)]
    widths = sorted(map(_width, below))
    usual_width = widths[len(widths) * 9 // 10] if widths else 0
    header = [""] * usual_width if best is None else rows[best]
    names = column_names(header)
    samples = {name: [row[i] if i < len(row) else "" for row in below] for i, name in enumerate(names)}
    if best is not None:  # a delimiter at the end of each line makes no column
        samples = {
            name: cells
            for (name, cells), cell in zip(samples.items(), header, strict=True)
            if cell.strip() or any(map(str.strip, cells))
        }
    fitting = sum(width <= len(names) for width in widths) / max(len(widths), 1)
    share = sum(map(len, data[body : body + SAMPLE_ROWS])) / max(sum(widths), 1)
    skipped = [str(i + 1) for i in range(body) if full[i]]
    warnings = (
        [f"Left out what looks like data above the header: row {', '.join(skipped)}."] if skipped else []
    )
    return Header(
        names,
        best is not None,
        body,
        samples,
        (bool(usual), most[0], round(fitting, 1), round(share, 1), len(names)),
        warnings,
    )
