"""`Monitor`: a log as it is written."""

from __future__ import annotations

import json
import math
import threading
import time as wall
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .. import _checks
from .._checks import Floats
from .._core.monitor import MAX_OPEN_JOBS, Stream
from .._models import Counts
from .._report.results import Episode, Report
from .._report.words import counted
from .._saved import Savable
from .._table import Tabular
from .._value import call_repr
from . import findings, shapes, state
from .batch import input_options
from .run import ROLES, Run, start_engine
from .settings import BaselineSpec, Settings, Span, Stretch, length, span

if TYPE_CHECKING:
    from .._input import Clock

_DEFAULT_ARL0 = 1e6

#: The most ended episodes that `report` remembers.
_EPISODES_KEPT = 1000

_FORMS = ("time_unit", "time_format", "date_order", "decimal")

#: Reads one cell, or one column, by its name.
_Reader = Callable[[str, Any], Any]


class Monitor(Stream, Savable):
    """Watches rows, or the steps of jobs, as they come: in constant memory, with the alarms of `monitor`.

    The columns of the first row settle what is watched. Each call that takes data returns the episodes that
    it opened (`end_index` is None) or ended. Threads may share a monitor.

    Args:
        baseline: The leading rows to learn from, a length of time such as "14d", a pair of times, or a model.
        arl0: The mean healthy rows per false episode: a million, unless it or `false_alarm_every` is given.
        false_alarm_every: The same as a time, such as "30d".
        servers: The number of servers; inferred from jobs if it is left out.
        season: As for `monitor`, like the next six.
        exclude: Pairs of times between which nothing is learnt or alarmed on.
        timezone: The clock that the traffic follows.
        direction: "up", "down" or "both".
        min_change: The least change to report, as a share of the expected level.
        signals: The names of those to watch.
        wait_target: The time within which 95% of jobs should start.
        interval: The time between counts, which a `Counts` baseline needs.
        **forms: `time_unit`, `time_format`, `date_order` and `decimal` say how to read times.

    >>> from queuewatch import simulate
    >>> log = simulate(0.6, 9000, change_at=8000, after=0.9, rng=1)
    >>> watcher = Monitor(baseline=4000)
    >>> for time in log.arrival:
    ...     for episode in watcher.update(arrival=time):
    ...         print(episode.signal, episode.direction, round(episode.change_index, -3))
    arrival_rate up 8000
    """

    _format_version = state.VERSION

    def __init__(
        self,
        *,
        baseline: BaselineSpec = 5000,
        arl0: float | None = None,
        false_alarm_every: Span | None = None,
        servers: int | None = None,
        season: Span | None = None,
        exclude: Sequence[Stretch] | None = None,
        timezone: str | None = None,
        direction: str | None = "both",
        min_change: float | None = None,
        signals: Sequence[str] | None = None,
        wait_target: Span | None = None,
        interval: Span | None = None,
        **forms: str | None,
    ) -> None:
        from .._input.times import Times

        self._options = Settings.among(locals())
        if isinstance(self._options.baseline, float):
            raise ValueError(
                "a stream has no end, so baseline must be a number of rows, a time or a model, "
                f"got {baseline}"
            )
        self._interval = span("interval", interval)
        if isinstance(self._options.model, Counts) != (interval is not None):
            raise ValueError(
                "interval, the time between counts, goes with a Counts baseline: give both or neither"
            )
        if unknown := forms.keys() - set(_FORMS):
            raise TypeError(f"Monitor() got an unexpected keyword argument {min(unknown)!r}")
        self._forms = {name: form for name, form in forms.items() if form is not None}
        self._times = Times(input_options("Monitor", self._forms))
        self._run: Run | None = None
        self._in_steps = self._after_break = False
        self._lock = threading.RLock()

    def _read_row(self, /, **row: Any) -> list[Episode]:
        """What `update` does with a row that is not of plain numbers, or that comes while learning."""

        def feed(run: Run, cells: dict[str, float]) -> str | None:
            values = [cells.get(role, 0.0 if role == "time" else math.nan) for role in ROLES]
            return run.engine.push(values, self._after_break)

        return self._take(row, (self._times.one, self._times.duration, _value), feed)

    def update_many(self, data: Any = None, /, **columns: Any) -> list[Episode]:
        """Takes many rows: `data`, a data frame or a dict with the columns that `update` takes, or `columns`.

        If one row is invalid, none is taken.
        """
        if data is not None:
            data = data._columns() if isinstance(data, Tabular) else data
            if columns or not (isinstance(data, Mapping) or hasattr(data, "columns")):
                raise TypeError(
                    "update_many takes one data frame or dict, or else columns such as arrival=times"
                )
            present = set(getattr(data, "columns", data))
            names = shapes.chosen(present, self._run.kind if self._run else None)
            columns = {name: data[name] for name in names} or dict.fromkeys(present)
        return self._take(columns, (self._times.many, self._times.durations, _checks.floats), self._extend)

    def _extend(self, run: Run, cells: dict[str, Floats]) -> str | None:
        if len(sizes := {len(values) for values in cells.values()}) > 1:
            raise ValueError(f"the columns must have one length, got {sorted(sizes)}")
        return run.extend(cells, [0] * self._after_break)

    def _take_rows(self, columns: dict[str, Floats], clock: Clock | None) -> list[Episode]:
        """Takes rows whose times and durations are floats on the clock already."""
        with self._lock:
            self._set_clock(clock)
            return self._take(columns, (_as_given, _as_given, _as_given), self._extend)

    def _set_clock(self, clock: Clock | None) -> None:
        if clock is not None and clock is not self._times.clock:
            self._times.restore((clock, 0.0))

    def _take(
        self,
        given: dict[str, Any],
        readers: tuple[_Reader, _Reader, _Reader],
        feed: Callable[[Run, dict[str, Any]], str | None],
    ) -> list[Episode]:
        """`readers` are those of times, durations and numbers."""
        with self._lock:
            if self._in_steps:
                raise ValueError(
                    "a monitor takes either rows or the steps of jobs, and this one has had steps"
                )
            run, before = self._run, self._times.state()
            rows = 0 if run is None else run.engine.rows
            try:
                kind = (
                    shapes.kind_of(given)
                    if run is None
                    else shapes.require(given, run.kind, run.clock is not None)
                )
                cells = shapes.cells(kind, given, *readers)
                run = run or self._start(kind, set(cells))
                run.follow(self._times.clock)
                events = feed(run, cells)
            finally:
                if run is None or run.engine.rows == rows:
                    self._times.restore(before)
                elif run is not self._run or self._after_break:
                    self._after_break = False
                    self._adopt(run)
            return self._announce(events)

    def _start(self, kind: str, roles: set[str]) -> Run:
        clock, settings = self._times.clock if "time" in roles else None, self._options
        interval = length(self._interval or 1)
        engine = start_engine(
            settings, kind, roles, clock, rows=settings.rows_in(0), arl0=_DEFAULT_ARL0, interval=interval
        )
        return Run(settings, kind, engine, clock)

    def _adopt(self, run: Run) -> None:
        """Keeps a run, and tells the compiled methods how to feed it."""
        self._run = run
        is_direct = not (self._in_steps or self._after_break)
        columns = shapes.direct(run.kind, run.clock is not None) if is_direct else []
        scale = None if self._forms.get("time_format") else shapes.scale(run.clock)
        self._link(
            run.engine,
            scale,
            run.clock is not None and run.clock.kind == "epoch" and scale is not None and scale[2] == 1,
            columns,
        )

    def _announce(self, events: str | None) -> list[Episode]:
        if not events or (run := self._run) is None:
            return []
        with self._lock:
            found = run.note(events)
            del run.ended[:-_EPISODES_KEPT]
            return [findings.episode(run, event) for event in found]

    def _read_time(self, time: Any) -> float:
        """None is now, which needs times with dates."""
        if time is None:
            if self._run is not None and not self._times.clock.has_dates:
                raise ValueError("this monitor's times are not those of a clock with dates, so give the time")
            unit = self._times.clock.unit if self._times.clock.kind == "epoch" else 10**9
            if self._forms.get("time_format") or (
                self._run is None and self._forms.get("time_unit", "s") != "s"
            ):
                raise ValueError("with time_format or time_unit, give the time in that form")
            time = wall.time_ns() / unit
        position = self._times.one("time", time)
        if not math.isfinite(position):
            raise ValueError(f"the time must be finite, got {time!r}")
        return position

    def _read_step(self, step: int, job: Any, time: Any) -> list[Episode]:
        """What the four steps do with a time that is not a plain number, and with the first of all."""
        hash(job)
        with self._lock:
            before = self._times.state()
            try:
                return self._take_steps([(step, job, self._read_time(time))], None)
            except BaseException:
                self._times.restore(before)
                raise

    def _take_steps(self, steps: Iterable[tuple[int, Any, float]], clock: Clock | None) -> list[Episode]:
        """Takes (step, job, position): 0 to 3 stand for enqueued, started, finished and abandoned."""
        with self._lock:
            if self._run is not None and not self._in_steps:
                raise ValueError(
                    "a monitor takes either rows or the steps of jobs, and this one has had rows"
                )
            self._set_clock(clock)
            if (run := self._run) is None:
                run = self._start("events", {"time", "start", "departure"})
                self._in_steps = True
                self._adopt(run)
            run.follow(self._times.clock)
            return [episode for step in steps for episode in self._announce(self._take_step(*step))]

    def advance(self, time: Any = None) -> list[Episode]:
        """Says that nothing has come up to this `time`; None means now. Returns episodes, as `update` does.

        This is how a silence or a stall is found while it lasts. In a table of counts or depths a missing row
        is no evidence, so there it changes nothing.
        """
        with self._lock:
            if self._run is None:
                return []
            if self._run.clock is None:
                raise ValueError("advance needs times, and these lengths have none")
            return self._advance_to(self._read_time(time))

    def _advance_to(self, position: float) -> list[Episode]:
        with self._lock:
            return [] if self._run is None else self._announce(self._run.engine.advance(position))

    def skip(self) -> None:
        """Notes a missing row, so that the next step in queue length is not taken for one departure."""
        with self._lock:
            self._after_break = True
            if self._run is not None:
                self._adopt(self._run)

    def flush(self) -> list[Episode]:
        """Takes the rows that are held back. Call it at the end of a log.

        Rows are held back only if the baseline came out of time order, as in a log written at departures.
        """
        with self._lock:
            return [] if self._run is None else self._announce(self._run.engine.flush())

    @property
    def observations(self) -> int:
        """The rows taken so far, or the jobs enqueued."""
        with self._lock:
            return 0 if self._run is None else self._run.engine.rows

    @property
    def learning(self) -> bool:
        """Whether rows still go to the baseline."""
        with self._lock:
            return self._options.model is None if self._run is None else self._run.engine.learning

    @property
    def open_jobs(self) -> int:
        """The jobs that have been enqueued, and have neither finished nor been abandoned."""
        return len(self._jobs)

    @property
    def ignored(self) -> dict[str, int]:
        """The steps of "unknown" jobs, the "repeated" steps, and the jobs "forgotten" past a million open
        ones.
        """
        return dict(zip(("unknown", "repeated", "forgotten"), self._ignored, strict=True))

    @property
    def statistics(self) -> dict[str, float]:
        """Each signal's statistic as a share of its limit. It stays at 1 during an episode."""
        with self._lock:
            return dict([] if self._run is None else json.loads(self._run.engine.statistics()))

    @property
    def expected(self) -> dict[str, tuple[float, float, float]]:
        """Each signal's normal level now, and the low and high ends of the band that holds 95% of healthy
        levels.
        """
        with self._lock:
            found = [] if self._run is None else json.loads(self._run.engine.expected())
        levels: Any = {
            name: tuple(math.nan if one is None else one for one in three) for name, three in found
        }
        return dict(levels)

    def report(self) -> Report:
        """The report so far, with the open episodes and the last thousand that ended."""
        with self._lock:
            if self._run is None:
                raise ValueError("there is nothing to report before the first row")
            unknown, repeated, forgotten = self._ignored
            notes = [
                f"Ignored {counted(unknown, 'step')} of jobs that had not taken the step before."
                * bool(unknown),
                f"Ignored {counted(repeated, 'repeated step')}." * bool(repeated),
                f"Forgot the oldest {counted(forgotten, 'job')}, since more than {MAX_OPEN_JOBS:,} were open."
                * bool(forgotten),
            ]
            return findings.report(self._run, asked=self._options.rows_in(0), notes=list(filter(None, notes)))

    def _settings(self) -> dict[str, Any]:
        return {**vars(self._options), "interval": self._interval, **self._forms}

    def _snapshot(self) -> Any:
        with self._lock:
            if (run := self._run) is None:
                return None
            engine, jobs, tickets = self._save_jobs(run.engine)
            saved = state.State(
                kind=run.kind,
                clock=None if run.clock is None else self._times.clock.to_dict(),
                last_time=self._times.last,
                after_break=self._after_break,
                in_steps=self._in_steps,
                is_migrated=run.is_migrated,
                ended=json.dumps(run.ended),
                engine=engine,
                jobs=[state.job_name(job) for job in jobs],
                tickets=tickets,
                ignored=self._ignored,
            )
        return state.sealed(saved, self._options)

    def _resume(self, snapshot: Any) -> None:
        if snapshot is not None:
            saved, run = state.opened(snapshot, self._options)
            self._times.restore((run.clock, saved["last_time"]))
            self._after_break, self._in_steps = bool(saved["after_break"]), bool(saved["in_steps"])
            self._load_jobs(
                [state.job_key(name) for name in saved["jobs"]], saved["tickets"], saved["ignored"]
            )
            self._adopt(run)

    def __repr__(self) -> str:
        return call_repr(
            type(self).__name__, {key: value for key, value in self._settings().items() if value is not None}
        )


def _value(name: str, value: Any) -> float:
    return math.nan if value is None else _checks.number(name, value)


def _as_given(_: str, values: Any) -> Any:
    return values
