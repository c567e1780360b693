"""`monitor`: whole logs, one or many."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .. import _checks, _validation
from .._checks import Floats
from .._core.monitor import BASELINE_RANGE, FALSE_EPISODE_CHANCE
from .._executors import gather, gather_on_threads
from .._models import Counts
from .._report.results import Baseline, Report, Reports
from .._report.words import counted, duration
from .._table import Tabular
from .settings import BaselineSpec, Settings, Span, Stretch

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .._input import InputOptions, Log
    from .run import Run


#: Queues are watched in lots of this many rows, some milliseconds of work, so that threads seldom hand over
#: the GIL. Each queue counts for so many rows more, which is what its limits cost.
_LOT_ROWS, _LEAST_WORK = 40_000, 1000


class _TooShortError(ValueError):
    """A log that leaves nothing to watch."""


def columns_of(log: Log) -> dict[str, Floats]:
    """A log's columns, by the engine's names for them."""
    value = log.service if log.value is None else log.value
    columns = {"time": log.time, "start": log.start, "departure": log.departure, "value": value}
    columns |= {"completions": log.completions, "depth": log.depth}
    return {role: values for role, values in columns.items() if values is not None}


def _last_learnt(log: Log, settings: Settings) -> int:
    """The number of rows up to the end of the baseline."""
    from .run import baseline_of

    if log.time is None or not isinstance(settings.baseline, str | tuple):
        return settings.rows_in(len(log))
    given = baseline_of(settings, log.clock, 0)
    start, end = given.get("Between") or (log.time[0], log.time[0] + given["Length"])
    first, last = (int(row) for row in np.searchsorted(log.time, [start, end]))
    if last - first < BASELINE_RANGE[0]:
        span = " to ".join(log.clock.describe(log.time[row]) for row in (0, -1))
        raise _TooShortError(
            f"the baseline holds {counted(last - first, 'row')}, and needs {BASELINE_RANGE[0]}; "
            f"the log runs from {span}"
        )
    return last


def _begin(log: Log, settings: Settings) -> tuple[Run, dict[str, Floats], list[int]]:
    """A run for the log, with the columns and the breaks that it is to take."""
    from .._input.options import option
    from .run import Run, start_engine

    total, columns = len(log), columns_of(log)
    rows, clock = _last_learnt(log, settings), None if log.time is None else log.clock
    if total <= rows:
        remedy = f"; shorten it with {option('baseline', 'ROWS')}" if total > BASELINE_RANGE[0] else ""
        raise _TooShortError(
            f"too few rows: the log has {total:,}, and the baseline takes {rows:,}, which leaves none to "
            f"watch{remedy}"
        )
    interval = 1.0
    if isinstance(settings.model, Counts) and log.kind == "counts":
        steps = np.diff(columns["time"][:10_000])
        interval = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    arl0 = (total - rows) / -math.log1p(-FALSE_EPISODE_CHANCE)
    engine = start_engine(settings, log.kind, set(columns), clock, rows=rows, arl0=arl0, interval=interval)
    breaks = [] if log.breaks is None else log.breaks.tolist()
    return Run(settings, log.kind, engine, clock, log), columns, breaks


def _conclude(run: Run, log: Log, validate: bool) -> Report:
    from . import findings

    total, settings, clock = len(log), run.settings, run.clock
    if run.engine.learning:
        span = 0.0 if log.time is None else float(log.time[-1] - log.time[0])
        if settings.period is not None and span < settings.period:
            raise _TooShortError(
                f"the log spans {duration(span, clock)}, less than one season of "
                f"{duration(settings.period, clock)}, so the cycle cannot be learnt"
            )
        raise _TooShortError(
            f"the log has fewer than {BASELINE_RANGE[0]} distinct times, too few to learn a rate"
        )
    report = findings.report(run, asked=settings.rows_in(total), notes=list(log.warnings))
    if report.baseline.observations == total:
        raise _TooShortError(f"the baseline needs all {counted(total, 'row')}, which leaves none to watch")
    if validate:
        _validation.monitor.require_same(run, log)
    return report


def _watch(log: Log, settings: Settings, validate: bool) -> Report:
    run, columns, breaks = _begin(log, settings)
    run.note(run.extend(columns, breaks))
    return _conclude(run, log, validate)


def _unwatched(log: Log, error: _TooShortError) -> Report:
    return Report(
        name=log.name,
        kind=log.kind,
        observations=len(log),
        arl0=None,
        false_alarm_every=None,
        time_unit="second" if log.clock.is_clock else None,
        baseline=Baseline(observations=0),
        episodes=[],
        warnings=[*log.warnings, f"Not watched: {error}."],
        columns=dict(log.columns),
        reading=log.reading,
        clock=None if log.time is None else log.clock,
    )


def _watch_several(logs: list[Log], settings: Settings, validate: bool) -> list[Report]:
    """A queue with too few rows gets a warning, and does not keep the others from being watched."""
    from .run import Run

    begun: dict[int, tuple[Run, dict[str, Floats], list[int]]] = {}
    reports: dict[int, Report] = {}
    for number, log in enumerate(logs):
        try:
            begun[number] = _begin(log, settings)
        except _TooShortError as error:
            reports[number] = _unwatched(log, error)
    Run.extend_all(list(begun.values()))
    for number, (run, _, _) in begun.items():
        try:
            reports[number] = _conclude(run, logs[number], validate)
        except _TooShortError as error:
            reports[number] = _unwatched(logs[number], error)
    return [reports[number] for number in range(len(logs))]


def _in_lots(logs: list[Log]) -> Iterator[list[Log]]:
    lot: list[Log] = []
    rows = 0
    for log in logs:
        lot.append(log)
        if (rows := rows + _LEAST_WORK + len(log)) >= _LOT_ROWS:
            yield lot
            lot, rows = [], 0
    if lot:
        yield lot


def _load(data: Any, options: InputOptions) -> list[Log]:
    from .._input import load

    return load(data._columns() if isinstance(data, Tabular) else data, options)


def _watch_source(
    source: tuple[str, Any], options: InputOptions, settings: Settings, validate: bool
) -> list[Report]:
    name, data = source
    try:
        logs = [
            replace(log, name=name if log.name is None else f"{name}: {log.name}")
            for log in _load(data, options)
        ]
        return [report for lot in _in_lots(logs) for report in _watch_several(lot, settings, validate)]
    except ValueError as error:
        raise ValueError(str(error) if name in str(error) else f"{name}: {error}") from None


def _is_source(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | Mapping | Tabular) or hasattr(data, "columns")


def _sources(data: Any) -> dict[str, Any] | None:
    """The logs by name, if `data` holds several."""
    if isinstance(data, Mapping) and data and all(map(_is_source, data.values())):
        return {str(name): source for name, source in data.items()}
    if not (isinstance(data, list | tuple) and data and _is_source(data[0])):
        return None
    if isinstance(data[0], Mapping) and all(np.ndim(cell) == 0 for cell in data[0].values()):
        return None  # rows
    if isinstance(data[0], str) and data[0][:1].isdigit() and not os.path.exists(data[0]):
        return None  # times as text
    paths = (os.fspath(source) if isinstance(source, str | os.PathLike) else None for source in data)
    return {path or str(number): data[number] for number, path in enumerate(paths)}


def _on_threads(watch: Callable[[list[Log]], list[Report]], logs: list[Log]) -> list[list[Report]]:
    from .._input.collector import without_collection

    with without_collection():
        return gather_on_threads(watch, list(_in_lots(logs)))


def watch_all(
    data: Any,
    options: InputOptions,
    settings: Settings,
    executor: Executor | None = None,
    validate: bool = False,
) -> Report | Reports:
    if (sources := _sources(data)) is not None:
        work = partial(_watch_source, options=options, settings=settings, validate=validate)
        reports = [report for found in gather(executor, work, sources.items()) for report in found]
    elif len(logs := _load(data, options)) == 1 and options.by is None:
        return gather(executor, partial(_watch, settings=settings, validate=validate), logs)[0]
    else:
        watch = partial(_watch_several, settings=settings, validate=validate)
        lots = (
            _on_threads(watch, logs) if executor is None else gather(executor, watch, ([log] for log in logs))
        )
        reports = [report for lot in lots for report in lot]
    if reports and not any(report.baseline.signals for report in reports):
        raise ValueError(f"no queue can be watched. {reports[0].name}: {reports[0].warnings[-1]}")
    return Reports({str(report.name): report for report in reports})


def input_options(caller: str, given: dict[str, Any]) -> InputOptions:
    from .._input import InputOptions

    if unknown := given.keys() - {item.name for item in fields(InputOptions)}:
        raise TypeError(f"{caller}() got an unexpected keyword argument {min(unknown)!r}")
    return InputOptions(**given)


@overload
def monitor(data: Any, *, by: str, **options: Any) -> Reports: ...
@overload
def monitor(data: list[Any] | tuple[Any, ...], **options: Any) -> Any: ...
@overload
def monitor(data: Any, **options: Any) -> Report: ...
def monitor(
    data: Any,
    *,
    baseline: BaselineSpec = 0.2,
    arl0: float | None = None,
    false_alarm_every: Span | None = None,
    servers: int | None = None,
    season: Span | None = None,
    exclude: Sequence[Stretch] | None = None,
    timezone: str | None = None,
    direction: str = "both",
    min_change: float | None = None,
    signals: Sequence[str] | None = None,
    wait_target: Span | None = None,
    by: str | None = None,
    executor: Executor | None = None,
    validate: bool = False,
    **options: Any,
) -> Any:
    """Learns a log's baseline, and reports each episode in which the queue is away from normal.

    With `by`, several series, a list of logs or a dict of them by name, the result is `Reports`, which maps
    each name to its report.

    Args:
        data: A path, a data frame or a dict of arrays. Its columns decide what is watched.
        baseline: The leading fraction or number of rows to learn from, a length of time such as "28d", a pair
            of times, or a model: `MM1(0.7, 1)` stands for a utilization of 0.7.
        arl0: The mean healthy rows per false episode. By default the chance of any is at most 5%.
        false_alarm_every: The same as a time, such as "30d".
        servers: The number of servers; inferred from jobs if it is left out.
        season: "day", "week", a time or a number of time units. By default the day and the week are looked
            for; "none" turns that off.
        exclude: Pairs of times, from a start up to an end, between which nothing is learnt or alarmed on.
        timezone: The clock that the traffic follows, such as "Europe/Berlin". Times without an offset are
            UTC.
        direction: "up", "down" or "both".
        min_change: The least change to report, as a share of the expected level.
        signals: The names of those to watch; by default, all that the log allows.
        wait_target: 95% of jobs should start within this time; by default, the baseline's 95th percentile.
        by: A column that names each row's queue.
        executor: Any `concurrent.futures.Executor`, which takes each queue or file. Without one, the queues
            of a log share the cores on threads.
        validate: Whether to check the result against the NumPy reference.
        **options: These name columns outright (`arrival="created"`) or settle a form (`date_order="dmy"`).

    >>> from queuewatch import simulate
    >>> log = simulate(0.6, 20_000, change_at=12_000, after=0.8, rng=1)
    >>> [episode] = monitor(log).episodes
    >>> episode.signal, episode.direction, round(episode.change_index, -3), round(episode.after, 1)
    ('arrival_rate', 'up', 12000, 0.8)
    """
    settings = Settings.among(locals())
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {type(executor).__name__}")
    given = input_options("monitor", {"by": by, **options})
    return watch_all(data, given, settings, executor, _checks.flag("validate", validate))
