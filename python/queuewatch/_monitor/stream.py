"""`Monitor`: a log as it is written."""

from __future__ import annotations

import json
import math
import threading
import zlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .._core.monitor import Engine
from .._models import Counts
from .._saved import Savable
from .._table import Tabular
from .._value import call_repr
from .batch import input_options
from .results import Episode, Report
from .settings import BaselineModel, Settings, Span, length, span

if TYPE_CHECKING:
    from .._input import Clock
    from .run import Run

_DEFAULT_ARL0 = 1e6

#: The most ended episodes that `report` remembers.
_EPISODES_KEPT = 1000

#: The columns of each kind of row, those that it needs first, and how many it needs.
_KINDS = {
    "arrivals": (("arrival",), 1),
    "events": (("arrival", "start", "departure", "service"), 1),
    "lengths": (("queue_length", "time"), 1),
    "counts": (("time", "count"), 2),
    "depth": (("time", "depth"), 2),
}
_ROLES = {"arrival": "time", "time": "time", "start": "start", "departure": "departure"}
_FORMS = ("time_unit", "time_format", "date_order", "decimal")


def _kind_of(names: Any) -> str:
    for kind, (columns, needed) in _KINDS.items():
        if set(columns[:needed]) <= set(names) <= set(columns):
            return kind
    raise ValueError(
        "a row has arrival (with start, departure or service if known), or queue_length (with time if "
        f"known), or time and count, or time and depth; got {', '.join(map(str, names)) or 'nothing'}"
    )


class Monitor(Savable):
    """Watches rows as they come, in constant memory, with the alarms that `monitor` gives for them.

    `baseline` is the number of leading rows to learn from, or a model. `arl0` is a million rows unless it or
    `false_alarm_every` is given. `servers` and `season` are as for `monitor`. `interval` is the time between
    counts, which a `Counts` baseline needs. `time_unit`, `time_format`, `date_order` and `decimal` say how to
    read times. The columns of the first row settle what is watched.

    Each update returns the episodes that it opened (`end_index` is None) or ended.

    >>> from queuewatch import simulate
    >>> log = simulate(0.6, 9000, change_at=8000, after=0.9, rng=1)
    >>> watcher = Monitor(baseline=4000)
    >>> for time in log.arrival:
    ...     for episode in watcher.update(arrival=time):
    ...         print(episode.signal, episode.direction, round(episode.change_index, -3))
    arrival_rate up 8000
    """

    def __init__(
        self,
        *,
        baseline: float | BaselineModel = 5000,
        arl0: float | None = None,
        false_alarm_every: Span | None = None,
        servers: int | None = None,
        season: Span | None = None,
        interval: Span | None = None,
        **forms: str | None,
    ) -> None:
        from .._input.times import Times

        self._options = Settings.check(baseline, arl0, false_alarm_every, servers, season)
        if isinstance(self._options.baseline, float):
            raise ValueError(
                f"a stream has no end, so baseline must be a number of rows or a model, got {baseline}"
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
        self._after_break = False
        self._lock = threading.RLock()

    def update(self, **row: Any) -> list[Episode]:
        """Takes one row, such as `update(arrival=3.2, start=3.5, departure=4.1)`.

        Times are numbers, datetimes or text. None stands for a start or departure that has not happened. An
        invalid row raises ValueError and changes nothing.
        """

        def feed(run: Run, cells: dict[str, float]) -> list[dict[str, Any]]:
            time, offset, get, nan = cells.get("time", 0.0), 0.0, cells.get, math.nan
            if self._options.season is not None and run.clock is not None:
                offset = float(run.clock.local(time)) - time
            values = time, offset, get("start", nan), get("departure", nan), get("value", nan)
            events = run.engine.push(values, self._after_break)
            return run.note(events) if events else []

        return self._take(row, self._times.one, _value, feed)

    def update_many(self, data: Any = None, /, **columns: Any) -> list[Episode]:
        """Takes many rows: a data frame or a dict with the columns that `update` takes, or those by keyword.

        If one row is invalid, none is taken.
        """
        if data is not None:
            data = data._columns() if isinstance(data, Tabular) else data
            if columns or not (isinstance(data, Mapping) or hasattr(data, "columns")):
                raise TypeError(
                    "update_many takes one data frame or dict, or else columns such as arrival=times"
                )
            present = set(getattr(data, "columns", data))
            kind = next((kind for kind in ("depth", "counts") if _KINDS[kind][0][1] in present), "lengths")
            names = _KINDS["events" if "arrival" in present else kind][0]
            columns = {name: data[name] for name in names if name in present} or dict.fromkeys(present)

        def feed(run: Run, cells: dict[str, Floats]) -> list[dict[str, Any]]:
            if len(sizes := {len(values) for values in cells.values()}) > 1:
                raise ValueError(f"the columns must have one length, got {sorted(sizes)}")
            return run.extend(cells, [0] * self._after_break)

        return self._take(columns, self._times.many, _checks.floats, feed)

    def _take(
        self,
        given: dict[str, Any],
        read_time: Callable[[str, Any], Any],
        read_value: Callable[[str, Any], Any],
        feed: Callable[[Run, dict[str, Any]], list[dict[str, Any]]],
    ) -> list[Episode]:
        with self._lock:
            run, before = self._run, self._times.state()
            rows = 0 if run is None else run.engine.rows
            try:
                kind = self._check_names(given)
                cells = {
                    _ROLES.get(name, "value"): (read_time if name in _ROLES else read_value)(
                        name, given[name]
                    )
                    for name in _KINDS[kind][0]
                    if name in given
                }
                run = run or self._start(kind, set(cells))
                if run.clock is not None:
                    run.clock = self._times.clock
                events = feed(run, cells)
            finally:
                if run is None or run.engine.rows == rows:
                    self._times.restore(before)
                else:
                    self._run, self._after_break = run, False
            return self._episodes(run, events)

    def _check_names(self, given: dict[str, Any]) -> str:
        if self._run is None:
            return _kind_of(given)
        kind, timed = self._run.kind, self._run.clock is not None
        columns = _KINDS[kind][0] if timed else ("queue_length",)
        needed = columns[:1] if kind == "events" else columns
        if not (given.keys() <= set(columns) and given.keys() >= set(needed)):
            raise ValueError(
                f"this monitor's rows have {', '.join(columns)}; got {', '.join(given) or 'nothing'}"
            )
        return kind

    def _start(self, kind: str, roles: set[str]) -> Run:
        from .run import Run, start_engine

        clock, settings = self._times.clock if "time" in roles else None, self._options
        interval = length(self._interval or 1)
        engine = start_engine(
            settings, kind, roles, clock, rows=settings.rows_in(0), arl0=_DEFAULT_ARL0, interval=interval
        )
        return Run(settings, kind, engine, clock)

    def _episodes(self, run: Run, events: list[dict[str, Any]]) -> list[Episode]:
        if not events:
            return []
        del run.ended[:-_EPISODES_KEPT]
        return [run.episode(event) for event in events]

    def skip(self) -> None:
        """Notes a missing row, so that the next step in queue length is not taken for one departure."""
        self._after_break = True

    def flush(self) -> list[Episode]:
        """Takes the rows that are held back. Call it at the end of a log.

        Rows are held back only if the baseline came out of time order, as in a log written at departures.
        """
        with self._lock:
            run = self._run
            return [] if run is None else self._episodes(run, run.note(run.engine.flush()))

    @property
    def observations(self) -> int:
        """The rows taken so far."""
        with self._lock:
            return 0 if self._run is None else self._run.engine.rows

    @property
    def learning(self) -> bool:
        """Whether rows still go to the baseline."""
        with self._lock:
            return self._options.model is None if self._run is None else self._run.engine.learning

    @property
    def statistics(self) -> dict[str, float]:
        """Each signal's statistic as a share of its limit. It stays at 1 during an episode."""
        from .explain import MEASURES

        with self._lock:
            found = [] if self._run is None else json.loads(self._run.engine.statistics())
        return {MEASURES[measure][0]: share for measure, share in found}

    def report(self) -> Report:
        """The report so far, with the open episodes and the last thousand that ended."""
        with self._lock:
            if self._run is None:
                raise ValueError("there is nothing to report before the first row")
            return self._run.report(name=None, asked=self._options.rows_in(0), warnings=[], columns={})

    def _settings(self) -> dict[str, Any]:
        return {**vars(self._options), "interval": self._interval, **self._forms}

    def _snapshot(self) -> Any:
        with self._lock:
            if (run := self._run) is None:
                return None
            clock: Clock | None = run.clock and self._times.clock
            state = {
                "kind": run.kind,
                "clock": clock and clock.to_dict(),
                "last_time": self._times.last,
                "after_break": self._after_break,
                "ended": json.dumps(run.ended),
                "engine": run.engine.save(),
            }
        return {**state, "checksum": self._checksum(state)}

    def _checksum(self, state: dict[str, Any]) -> int:
        return zlib.crc32(json.dumps([state, repr(self._options)], sort_keys=True).encode())

    def _resume(self, snapshot: Any) -> None:
        from .._input import Clock
        from .run import Run

        if snapshot is None:
            return
        state = dict(snapshot)
        if state.pop("checksum") != self._checksum(state):
            raise ValueError("the monitor's state does not match its checksum")
        clock = state["clock"] and Clock.from_dict(state["clock"])
        self._times.restore((clock, state["last_time"]))
        self._after_break = bool(state["after_break"])
        kind = _checks.choice("kind", state["kind"], tuple(_KINDS))
        self._run = Run(
            self._options, kind, Engine.load(state["engine"]), clock, ended=json.loads(state["ended"])
        )

    def __repr__(self) -> str:
        return call_repr(
            type(self).__name__, {key: value for key, value in self._settings().items() if value is not None}
        )


def _value(name: str, value: Any) -> float:
    return np.nan if value is None else _checks.number(name, value)
