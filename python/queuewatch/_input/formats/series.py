"""Time series from a store of metrics, as one table in which each series is a queue."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from ..names import metric_role, rate_unit_in, says_counter, unit_in
from ..options import AMOUNTS, DURATIONS, Hint, InputOptions, option
from ..table import SAMPLE_ROWS, Block, Table, column_names, dotted, folded, listed
from .records import plain_text, text_series

MAX_SERIES = 10_000
#: Series of different metrics become columns side by side, whether or not their times agree.
MAX_CELLS = 100_000_000

_TIME_NAMES = {"time", "times", "timestamp", "timestamps", "_time", "endtime"}
_VALUE_NAMES = {"value", "values", "_value", "datapoints", "pointlist"}
_METRIC_NAMES = {"__name__", "label", "id", "metric", "target", "_field"}
_UNRELATED = re.compile(
    r"(?i)bytes(?:_total)?$|cpu|memory|percent|ratio$|utili[sz]ation|_seconds_total$|^up$"
)
_AGE = re.compile(r"(?i)ApproximateAgeOf|oldest_\w*age")


def _last(path: str) -> str:
    return folded(dotted(path)).rpartition(".")[2]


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

    def __post_init__(self) -> None:
        if not all(isinstance(one, list | pl.Series) for one in (self.times, self.values)):
            raise TypeError("a series' times and values must be arrays")
        self.metric = plain_text(self.metric)
        self.labels = {plain_text(key): plain_text(value) for key, value in self.labels.items()}

    def answers_to(self, name: str) -> bool:
        return not {folded(name), _last(name)}.isdisjoint(map(folded, (self.metric, *self.aliases)))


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

    def cells(parts: list[Any]) -> pl.Series:
        return pl.concat(parts) if isinstance(parts[0], pl.Series) else text_series(list(chain(*parts)))

    owners = np.repeat(np.arange(len(series)), [len(one.times) for one in series])
    long = pl.DataFrame(
        {
            "time": cells([one.times for one in series]),
            "value": cells([one.values for one in series]),
            "queue": text_series(queues).gather(owners),
            "column": text_series([f"#{column}" for column in columns]).gather(owners),
        }
    )
    if len(set(columns)) == 1:
        return long.select("time", "queue", pl.col("value").alias(f"#{columns[0]}"))
    if long.select("time", "queue").n_unique() * len(set(columns)) > MAX_CELLS:
        raise ValueError(
            f"series of several metrics may fill at most {MAX_CELLS:,} cells; export fewer metrics"
        )
    return long.pivot("column", index=["time", "queue"], values="value", aggregate_function="last")


def with_hint(series: Series) -> Series:
    """Tells from a metric's name what its values cannot show."""
    name, hint = series.metric, series.hint
    if hint != Hint("value"):
        return series
    if name.endswith("_bucket") and "le" in series.labels:  # the last bucket holds every request
        hint = Hint("count", measure="counter") if series.labels["le"] == "+Inf" else Hint("ignore")
    elif name.endswith("_count") and unit_in(name.removesuffix("_count")):
        hint = Hint("count", measure="counter")
    elif name.endswith("_sum") and unit_in(name.removesuffix("_sum")):
        hint = Hint("ignore")
    elif re.search(r":i?rate\d", name):  # a recording rule
        hint = Hint("value", "s", "rate")
    elif _AGE.search(name) or (unit_in(name) and not rate_unit_in(name) and not says_counter(name)):
        hint = Hint("latency", unit_in(name) or "s")
    elif _UNRELATED.search(name):
        hint = Hint("ignore")
    return replace(series, hint=hint)


def _choose(answer: Answer, named: list[str]) -> list[Series]:
    """The series that the user names; or else those that count jobs; or else those that time them."""
    series = [with_hint(one) for one in answer.series if len(one.times)]
    if not series:
        raise ValueError(f"the {answer.format} holds no samples; check the query and its range of time")
    if chosen := [one for one in series if any(map(one.answers_to, named))]:
        return chosen
    chosen = [one for one in series if one.hint.role not in ("ignore", "latency")]
    chosen = chosen or [one for one in series if one.hint.role == "latency" or named]
    metrics = dict.fromkeys(one.metric for one in series)
    if not chosen:
        raise ValueError(
            f"{listed(metrics)} seems to measure neither jobs nor their times; if it does, name it with "
            f"{option('depth', 'NAME')}, --count or --latency"
        )
    if others := metrics.keys() - {one.metric for one in chosen}:
        answer.warnings.append(
            f"Passed over {listed(sorted(others))}; to watch one, name it with --latency, --depth or --count."
        )
    return chosen


def _arrange(series: list[Series], named: list[str], by: str | None) -> tuple[list[str], list[str]]:
    """The queue and the column of each series. A column has the name that the user gave, or the metric's."""
    queues, metrics = _queues(series, by), [one.metric or "value" for one in series]
    value = next((name for name in named if _last(name) in _VALUE_NAMES), None)
    columns = [
        next((name for name in named if one.answers_to(name)), value or metric)
        for one, metric in zip(series, metrics, strict=True)
    ]
    # Metrics that measure the same thing cannot be columns of one queue's table.
    roles = {
        metric: column if named else one.hint.role if one.hint.role != "value" else metric_role(metric)
        for one, metric, column in zip(series, metrics, columns, strict=True)
    }
    if len(roles) == 1 or len(set(roles.values())) > 1:
        return queues, columns
    names = [f"{metric} {queue}".strip() for metric, queue in zip(metrics, queues, strict=True)]
    return names, columns[:1] * len(series) if named else ["value"] * len(series)


def series_table(answer: Answer, options: InputOptions, column: str | None) -> Table:
    check_count(len(answer.series))
    named = [name for role in (*AMOUNTS, *DURATIONS, "rate") if (name := getattr(options, role))]
    named += [column] if column else []
    series, by = _choose(answer, named), options.by
    if by is not None and _last(by) in _METRIC_NAMES and not any(by in one.labels for one in series):
        by = None
    queues, columns = _arrange(series, named, by)
    frame = _frame(series, queues, columns)

    time = options.time if options.time and _last(options.time) in _TIME_NAMES else "time"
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
