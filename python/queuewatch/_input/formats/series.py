"""Time series from a store of metrics, as one table in which each series is a queue."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from ..options import AMOUNTS, DURATIONS, Hint, InputOptions, option
from ..table import SAMPLE_ROWS, Block, Table, column_names, folded, listed
from .records import text_series

MAX_SERIES = 10_000
#: Series of different metrics become columns side by side, whether or not their times agree.
MAX_CELLS = 100_000_000

_TIME_NAMES = {"time", "times", "timestamp", "timestamps", "_time"}
_VALUE_NAMES = {"value", "values", "_value"}


@dataclass
class Series:
    #: The metric's name, or "" for the result of an expression.
    metric: str
    labels: dict[str, str]
    #: Text or numbers, in lists or in series of text.
    times: Any
    values: Any
    hint: Hint = field(default_factory=lambda: Hint("value"))
    #: What else an option may call the values.
    aliases: tuple[str, ...] = ()

    def answers_to(self, name: str) -> bool:
        return folded(name) in map(folded, (self.metric, *self.aliases))


@dataclass
class Answer:
    format: str
    series: list[Series]
    warnings: list[str] = field(default_factory=list)


def check_count(count: int) -> None:
    if count > MAX_SERIES:
        raise ValueError(f"the data may hold at most {MAX_SERIES:,} series; narrow the query, or sum in it")


def _telling(series: list[Series]) -> list[str]:
    """The labels whose values differ among the series."""
    keys = dict.fromkeys(key for one in series for key in one.labels)
    return [key for key in keys if len({one.labels.get(key) for one in series}) > 1]


def _queue(series: Series, keys: list[str]) -> str:
    if len(keys) == 1:
        return series.labels.get(keys[0]) or f"no {keys[0]}"
    return ", ".join(f"{key}={series.labels.get(key, '')}" for key in keys)


def _queues(series: list[Series], by: str | None) -> list[str]:
    """The name of each series' queue, by the label that the user chose or by all that differ."""
    keys = _telling(series)
    if by is None or (folded(by) == "series" and keys):
        return [_queue(one, keys) for one in series]
    every = list(dict.fromkeys(key for one in series for key in one.labels))
    label = next((key for key in every if folded(key) == folded(by.rpartition("metric.")[2])), None)
    if label is None:
        raise ValueError(f"{option('by', repr(by))} names no label; the labels are {listed(every) or 'none'}")
    queues = [_queue(one, [label]) for one in series]
    whole = {(one.metric, _queue(one, keys)) for one in series}
    if len({(one.metric, queue) for one, queue in zip(series, queues, strict=True)}) < len(whole):
        raise ValueError(
            f"{option('by', repr(by))} does not tell the series apart, since they differ in {listed(keys)}; "
            "leave it out to watch each series, or sum by that label in the query"
        )
    return queues


def _frame(series: list[Series], queues: list[str], columns: list[str]) -> pl.DataFrame:
    """A row for each time of each queue, and a column for each name in `columns`."""

    def cells(values: Any) -> pl.Series:
        return values if isinstance(values, pl.Series) else text_series(values)

    long = pl.concat(
        pl.DataFrame({"time": cells(one.times), "value": cells(one.values)}).with_columns(
            queue=pl.lit(queue), column=pl.lit(f"#{column}")
        )
        for one, queue, column in zip(series, queues, columns, strict=True)
    )
    if len(set(columns)) == 1:
        return long.select("time", "queue", pl.col("value").alias(f"#{columns[0]}"))
    if long.select("time", "queue").n_unique() * len(set(columns)) > MAX_CELLS:
        raise ValueError(
            f"series of several metrics may fill at most {MAX_CELLS:,} cells; export fewer metrics"
        )
    return long.pivot("column", index=["time", "queue"], values="value", aggregate_function="last")


def series_table(answer: Answer, options: InputOptions, column: str | None) -> Table:
    check_count(len(answer.series))
    series = [one for one in answer.series if len(one.times)]
    if not series:
        raise ValueError(f"the {answer.format} holds no samples; check the query and its range of time")
    named = [name for role in (*AMOUNTS, *DURATIONS, "rate") if (name := getattr(options, role))]
    named += [column] if column else []
    series = [one for one in series if any(map(one.answers_to, named))] or series
    by = options.by
    by_metric = by is not None and folded(by) in ("__name__", "label", "id", "metric", "target", "_field")
    by = None if by_metric and not any(by in one.labels for one in series) else by
    queues = _queues(series, by)
    several = len({one.metric for one in series}) > 1

    def heading(one: Series, queue: str) -> str:
        """The column's name is the one that the user gave, or the metric's."""
        if given := [name for name in named if one.answers_to(name)]:
            return str(given[0])
        if several:
            return f"{one.metric} {queue if by is None and len(set(queues)) > 1 else ''}".strip() or "value"
        return next((name for name in named if folded(name) in _VALUE_NAMES), one.metric or "value")

    columns = [heading(one, queue) for one, queue in zip(series, queues, strict=True)]
    if len({(name, one.metric) for name, one in zip(columns, series, strict=True)}) > len(set(columns)):
        queues = [f"{one.metric} {queue}".strip() for one, queue in zip(series, queues, strict=True)]
    elif several and by is None and not named:
        queues = [""] * len(series)
    frame = _frame(series, queues, columns)

    time = options.time if options.time and folded(options.time) in _TIME_NAMES else "time"
    distinct = dict(zip(columns, series, strict=True))
    time, queue, *names = column_names([time, by or "series", *distinct])
    cells, hints = {time: frame["time"]}, {time: Hint("time")}
    for name, (own, one) in zip(names, distinct.items(), strict=True):
        cells[name], hints[name] = frame[f"#{own}"], replace(one.hint, name=one.metric or None)
    if by is not None or len(set(queues)) > 1:
        cells[queue], hints[queue] = frame["queue"], Hint("by")

    def read(wanted: list[str]) -> Iterator[Block]:
        yield Block({name: cells[name] for name in wanted}, range(1, frame.height + 1))

    samples = {name: one.drop_nulls().head(SAMPLE_ROWS).to_list() for name, one in cells.items()}
    size = max(map(len, samples.values()))
    return Table(
        {name: one + [""] * (size - len(one)) for name, one in samples.items()},
        read,
        "sample",
        delimiter=",",
        warnings=answer.warnings,
        format=answer.format,
        hints=hints,
        consumed={"by"} if by != options.by else set(),
    )
