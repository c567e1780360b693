"""Nested records as columns, each named by its dotted path. Numbers keep their spelling."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, TypeAlias

import msgspec
import numpy as np
import polars as pl

from ..names import roles_of
from ..options import Hint, InputOptions, option
from ..table import MAX_COLUMNS, SAMPLE_ROWS, Block, Table, choose, dotted, holds_times, match_column
from .base import statuses_and_sizes, unread

#: The keys that lead to a value. A number is a position in an array.
Path: TypeAlias = "list[str | int]"

MAX_DEPTH = 64
#: How many records are searched for keys, since a key may be left out until it has a value.
KEY_RECORDS = 5000
#: Records with so many rows each are pages of a list, and not jobs with their steps.
_PAGE_ROWS = 20
#: An object within a record that has more keys than this is a map of data, whose keys are no columns.
_MOST_KEYS = 1000
_FLAW = ("the text is not a JSON object", "check that each line holds one whole object")
TOO_DEEP = f"JSON may be nested at most {MAX_DEPTH} deep"

_fast = msgspec.json.Decoder(float_hook=str)
#: It also takes NaN, huge integers, lone surrogates and raw control characters.
lenient = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)


def decode(text: bytes) -> Any:
    try:
        return _fast.decode(text)
    except ValueError:
        return lenient.decode(text.decode())


def plain_text(value: object) -> str:
    """JSON can hold half a character, which nothing else can."""
    return str(value).encode(errors="replace").decode()


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, dict | list | bytes):
        return None if value is None else "..."
    return str(value).lower() if isinstance(value, bool) else plain_text(value)


def text_series(values: list[Any]) -> pl.Series:
    if values and type(values[0]) is int and set(map(type, values)) <= {int, type(None)}:
        with suppress(TypeError, OverflowError):
            return pl.Series(values, dtype=pl.Int64).cast(pl.String)
    try:
        return pl.Series(values, dtype=pl.String)
    except (TypeError, ValueError):
        if set(map(type, values)) <= {int, float, type(None)}:
            return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
        return pl.Series(list(map(_text, values)), dtype=pl.String)


def _follow(values: list[Any], path: Path) -> list[Any]:
    for key in path:
        if isinstance(key, str):
            values = [value.get(key) if type(value) is dict else None for value in values]
        else:
            values = [v[key] if type(v) is list and -len(v) <= key < len(v) else None for v in values]
    return values


def _name(path: Path) -> str:
    return plain_text(".".join(map(str, path)))


def _leaves(values: list[Any], path: Path) -> Iterator[Path]:
    """The paths of all plain values. An array is represented by its first item."""
    if len(path) > MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    children: dict[str | int, list[Any]] = {}
    for value in values:
        if type(value) is dict:
            for key, child in value.items():
                children.setdefault(key, []).append(child)
        elif type(value) is list and value:
            children.setdefault(0, []).append(value[0])
    if path and len(children) > _MOST_KEYS:
        children = {}
    if path and (not children or any(v is not None and type(v) not in (dict, list) for v in values)):
        yield path
    for key, below in children.items():
        yield from _leaves(below, [*path, key])


@dataclass
class Shape:
    """Where the rows are in a record, and the columns in them."""

    #: The arrays whose items are the rows, each within the one before. With none, a record is a row.
    arrays: list[Path]
    paths: dict[str, Path]

    def levels(self, records: list[Any]) -> list[tuple[Path, list[Any], Any]]:
        """For the records and each array: its path, its items, and the item that each row lies in."""
        levels: list[tuple[Path, list[Any], Any]] = [([], records, np.arange(len(records)))]
        for path in self.arrays:
            above, items, _ = levels[-1]
            # A job without attempts is still a job, but a page without jobs is nothing.
            outer = [name for name, leaf in self.paths.items() if leaf[: len(path)] != path]
            empty = [None] * any({"arrival", "time"} & roles_of(name).keys() for name in outer)
            lists = [v if type(v) is list and v else empty for v in _follow(items, path[len(above) :])]
            sizes = np.fromiter(map(len, lists), np.int64, len(lists))
            levels = [(at, values, np.repeat(rows, sizes)) for at, values, rows in levels]
            levels.append((path, list(chain.from_iterable(lists)), np.arange(sizes.sum())))
        return levels

    def block(self, records: list[Any], wanted: list[str], lines: Any = None) -> Block:
        """The rows of some records. They are numbered from 1 unless the records' lines are given."""
        levels = self.levels(records)
        columns = {}
        for name in wanted:
            path = self.paths.get(name, [name])
            at, values, rows = next(level for level in reversed(levels) if path[: len(level[0])] == level[0])
            cells = text_series(_follow(values, path[len(at) :]))
            columns[name] = cells if values is levels[-1][1] else cells.gather(rows)
        owners = levels[0][2]
        broken = np.array([type(record) is not dict for record in records], dtype=bool)[owners]
        return Block(
            columns, range(1, len(owners) + 1) if lines is None else np.asarray(lines)[owners], broken, _FLAW
        )


def _shape(records: list[Any], arrays: list[Path]) -> Shape:
    paths: dict[str, Path] = {}
    for depth, (at, items, _) in enumerate(Shape(arrays, {}).levels(records)):
        for path in islice(_leaves(items[:KEY_RECORDS], at), MAX_COLUMNS + 1):
            if not any(path[: len(array)] == array for array in arrays[depth:]):
                paths.setdefault(_name(path), path)
    if len(paths) > MAX_COLUMNS:
        raise ValueError(f"the data may have at most {MAX_COLUMNS:,} columns, and the JSON has more keys")
    return Shape(arrays, paths)


def _samples(records: list[Any], shape: Shape) -> dict[str, list[str]]:
    levels, samples = shape.levels(records[:KEY_RECORDS]), {}
    heads = [(at, [values[row] for row in rows[:SAMPLE_ROWS]]) for at, values, rows in reversed(levels)]
    for name, path in shape.paths.items():
        at, values = next(head for head in heads if path[: len(head[0])] == head[0])
        samples[name] = [_text(value) or "" for value in _follow(values, path[len(at) :])]
    return samples


def _is_timed(name: str, cells: list[str]) -> bool:
    return holds_times(cells) or bool({"arrival", "time"} & roles_of(name).keys() and any(cells))


def _arrays_of(path: Path) -> list[Path]:
    """The arrays on the way to a value, each by its keys alone."""
    return [[key for key in path[:at] if key != 0] for at, step in enumerate(path) if step == 0]


def _named_arrays(shape: Shape, names: list[str]) -> list[Path]:
    """The arrays that the user's paths go through without giving a position."""
    through = {_name([key for key in path if key != 0]): path for path in shape.paths.values()}
    arrays: list[Path] = []
    for name in names:
        if match_column(name, list(shape.paths)) in through:
            continue
        if (found := match_column(name, list(through))) is not None:
            arrays = max(arrays, _arrays_of(through[found]), key=len)
    return arrays


def _find_arrays(records: list[Any], options: InputOptions, names: list[str], wrapper: bool) -> list[Path]:
    """The arrays that hold the rows: as the user says, or else the outermost with times in it."""
    shape = _shape(records, [])
    samples = _samples(records, shape)
    every = {_name(way[-1]): way for path in shape.paths.values() for way in _ways(path)}
    if options.table is not None:
        return every[choose(list(every), [], dotted(options.table), "array", "table")] if every else []
    if named := _named_arrays(shape, names):
        return named
    if not wrapper and any(re.search(r"\.-?\d+(?:\.|$)", dotted(name)) for name in names):
        return []
    timed = [_arrays_of(path) for name, path in shape.paths.items() if _is_timed(name, samples[name])]
    depth = min(map(len, filter(None, timed)), default=0)
    likely = {_name(way[-1]): way for way in timed if way and len(way) == depth}
    if (own := timed.count([])) and not wrapper:  # a page has at most the time at which it was fetched
        likely = {name: way for name, way in likely.items() if own == 1 and _are_pages(records, way)}
    if not likely and (own or not wrapper or not every):
        return []
    return every[choose(list(every), list(likely), None, "array", "table")]


def _are_pages(records: list[Any], arrays: list[Path]) -> bool:
    return len(Shape(arrays, {}).levels(records)[-1][1]) >= _PAGE_ROWS * len(records)


def _ways(path: Path) -> list[list[Path]]:
    arrays = _arrays_of(path)
    return [arrays[: depth + 1] for depth in range(len(arrays))]


def _add_positions(shape: Shape, names: list[str]) -> None:
    """Adds the user's paths that give a position other than the first, such as steps.-1.end."""
    for name in names:
        keys = dotted(name).split(".")
        first = ".".join("0" if re.fullmatch(r"-?\d{1,9}", key) else key for key in keys)
        like = match_column(first, list(shape.paths))
        if like is not None and not name.isdecimal() and match_column(name, list(shape.paths)) is None:
            positions = [int(key) for key in keys if re.fullmatch(r"-?\d{1,9}", key)]
            path = [positions.pop() if key == 0 and positions else key for key in reversed(shape.paths[like])]
            shape.paths[dotted(name)] = path[::-1]


def describe(
    records: list[Any], options: InputOptions, column: str | None, title: str, wrapper: bool = False
) -> tuple[Shape, Table]:
    """The shape of the leading records, and their table. A `wrapper` is a lone object around the rows."""
    names = [name for name in (*options.columns().values(), options.job, options.event, column) if name]
    shape = _shape(records, _find_arrays(records, options, names, wrapper))
    _add_positions(shape, names)
    table = Table(_samples(records, shape), unread, "record", format=title)
    table.hints = statuses_and_sizes(table.samples)
    rows = shape.arrays[-1] if shape.arrays else []
    are_pages = wrapper or _are_pages(records, shape.arrays)
    for name, path in shape.paths.items():
        is_within = path[: len(rows)] == rows
        if (are_pages and not is_within) or any(isinstance(key, int) for key in path):
            table.hints[name] = Hint("ignore")
        elif rows and is_within:
            table.hints.setdefault(name, Hint(name=_name(path[len(rows) :])))
    if rows:
        table.format += f" (a row for each of {_name(rows)!r})"
        table.consumed.add("table")
        if options.table is None:
            table.guesses.append((f"the rows are the items of {_name(rows)!r}", option("table", "PATH")))
    return shape, table
