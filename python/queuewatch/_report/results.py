"""What the monitor finds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .. import _checks
from .._checks import Floats, Integers
from .._saved import Savable
from .._table import Tabular

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Self

    from .._input.clock import Clock

#: ISO 8601 text or a number, as the input has it. None for queue lengths without times.
Time: TypeAlias = "str | int | float | None"

#: Marks a field that serves plots and accounts, and that `to_dict` leaves out.
_UNLISTED = {"listed": False}

#: The numbers in each point of the engine's timelines.
_POINT = ("row", "time", "level", "expected", "statistic", "low", "high", "least", "most")


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        listed = (item.name for item in fields(value) if item.metadata.get("listed", True))
        return {name: _plain(getattr(value, name)) for name in listed}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


class _Stored(Savable):
    """A result whose JSON, and so its pickle, holds its fields by name."""

    _format_version = 2

    def _settings(self) -> dict[str, Any]:
        return {}

    def _snapshot(self) -> Any:
        from .stored import store

        return store(dict(self) if isinstance(self, Mapping) else self)

    @classmethod
    def _rebuild(cls, settings: dict[str, Any], snapshot: Any) -> Self:
        from .stored import restore

        parts = (Positions, Episode, Timeline, BaselineCheck, Signal, Incident, Baseline, Report)
        found: Any = restore(snapshot, {part.__name__: part for part in parts})
        result: Self = Reports(found) if isinstance(found, dict) else found  # type: ignore[assignment]
        return result


@dataclass(frozen=True, kw_only=True)
class Positions:
    """An episode's times as numbers on the report's `clock`, or as rows where the log has no times."""

    change: float
    change_interval: tuple[float, float]
    alarm: float
    end: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Episode(_Stored):
    """One stretch in which a signal is away from normal.

    Indices count rows from 0, in time order. Intervals hold the truth with a chance of about 95%.
    """

    #: Episodes are numbered from 0, in the order of their alarms.
    number: int
    #: "arrival_rate", "service_time", "capacity", "waiting_time", "response_time", "abandonment",
    #: "completion_rate", "queue_depth" or "utilization".
    signal: str
    #: "up" or "down".
    direction: str
    #: "arrivals", "service" or "capacity". None where the log cannot tell them apart.
    cause: str | None
    change_index: int
    alarm_index: int
    #: The estimated first row after the episode, and the later row that made it certain. None while open.
    end_index: int | None
    cleared_index: int | None
    change_time: Time
    alarm_time: Time
    end_time: Time
    cleared_time: Time
    #: The normal level, and the level in the episode. With a season, both are means over its cycle.
    before: float
    after: float
    change_index_interval: tuple[int, int]
    change_time_interval: tuple[Time, Time]
    after_interval: tuple[float, float]
    utilization_before: float | None
    utilization_after: float | None
    #: The mean wait before service.
    wait_before: float | None
    wait_after: float | None
    #: None while open; then "recovered", "new_normal" or "changed_again".
    outcome: str | None = None
    #: Whether it began with a stretch in which nothing came at all.
    silent: bool = False
    #: The mean latency, in a log of latencies.
    response_before: float | None = None
    response_after: float | None = None
    #: The share of jobs that give up, where the log has starts.
    abandonment_before: float | None = None
    abandonment_after: float | None = None
    #: The servers at work in the episode, and whether work came faster than it was done.
    servers: int | None = None
    overloaded: bool = False
    #: The fewest servers with which 95% of jobs would start within `wait_target`, at the episode's load.
    servers_needed: int | None = None
    #: The jobs that wait. This and the next three are as of the last row, or of the row that cleared the
    #: episode.
    backlog: float | None = None
    #: In jobs per unit of time; negative while it drains.
    backlog_growth: float | None = None
    #: Until the backlog has cleared; None if it will not.
    drain_time: float | None = None
    #: Until a new job will wait longer than `wait_target`: 0 if it would now, and None if it will not.
    breach_time: float | None = None
    positions: Positions = field(metadata=_UNLISTED, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Opens a pickle of version 1, in which episodes had no outcome."""
        vars(self).update({"outcome": None if state["end_index"] is None else "recovered", **state})

    def to_dict(self) -> dict[str, Any]:
        """The episode as plain JSON values."""
        return dict(_plain(self))

    def __repr__(self) -> str:
        end = "open" if self.end_index is None else f"end_index={self.end_index}"
        return (
            f"Episode({self.signal} {self.direction} from {self.before:.3g} to {self.after:.3g}, "
            f"change_index={self.change_index}, alarm_index={self.alarm_index}, {end})"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Timeline:
    """A signal over the whole log in at most 600 points. Each sums up the rows since the point before."""

    #: The last row of each point, and its position as in `Positions`.
    index: Integers
    position: Floats
    level: Floats
    #: The normal level, which follows the season if there is one.
    expected: Floats
    #: The highest statistic, as a share of its limit. It is 0 in the baseline and 1 during an episode.
    statistic: Floats
    #: The band that holds 95% of healthy points.
    low: Floats
    high: Floats
    #: The level that the point would have if all of it were like its lowest, or its highest, short stretch.
    least: Floats
    most: Floats

    def __post_init__(self) -> None:
        for item in fields(self):
            _checks.frozen(getattr(self, item.name))

    @classmethod
    def _packed(cls, points: bytes, has_times: bool) -> Self:
        """The engine's points. They become arrays on first use, since few of many queues are ever drawn."""
        timeline = object.__new__(cls)
        object.__setattr__(timeline, "_points", (points, has_times))
        return timeline

    if not TYPE_CHECKING:  # or any name would pass for an attribute

        def __getattr__(self, name: str) -> Any:
            if name in self.__dataclass_fields__ and "_points" in vars(self):
                points, has_times = self._points
                columns = dict(zip(_POINT, np.frombuffer(points).reshape(-1, len(_POINT)).T, strict=True))
                row, time = columns.pop("row"), columns.pop("time")
                index = _checks.frozen(row.astype(np.int64))
                vars(self).update(columns, index=index, position=time if has_times else row)
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 1 had no band and no extremes."""
        band, extremes = (
            dict.fromkeys(("low", "high"), state["expected"]),
            dict.fromkeys(("least", "most"), state["level"]),
        )
        vars(self).update({**band, **extremes, **state})
        self.__post_init__()

    def __repr__(self) -> str:
        return f"Timeline({len(self.index)} points)"


@dataclass(frozen=True, kw_only=True)
class BaselineCheck:
    """One test of the simple model: "dispersion", "correlation" or "stationarity"."""

    name: str
    passed: bool
    value: float
    finding: str


@dataclass(frozen=True, kw_only=True)
class Signal:
    """What the baseline says about one signal, and how its limits were set."""

    name: str
    level: float
    #: The standard error of the level, as a share of it.
    level_error: float
    #: The factor of the change that the charts are made for. Smaller changes are found late, or not at all.
    shift: float
    #: "simple model", "fitted law", "batch means", "autoregression" or "seasonal"; for capacity, "fixed pool"
    #: or "roster".
    method: str
    reason: str
    checks: tuple[BaselineCheck, ...] = field(repr=False)
    #: The periods of the cycles that it follows, and its growth in a week, as a share, if it has any.
    seasons: tuple[float, ...] = ()
    trend: float | None = None
    #: The shortest silence that is found at the mean rate; for capacity, the shortest stall.
    least_outage: float | None = None
    #: The smallest lasting rise, as a share, that is found nine times in ten within `horizon`: a time, or
    #: rows.
    least_change: float | None = None
    horizon: float | None = None
    #: The rarest false episodes that the history can vouch for. None where the limits rest on a model.
    vouched_every: float | None = None
    timeline: Timeline = field(metadata=_UNLISTED, compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Incident:
    """A stretch of the baseline that was not learnt as normal."""

    signal: str
    direction: str
    start_time: Time
    end_time: Time
    positions: tuple[float, float] = field(metadata=_UNLISTED, compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """What was learnt before watching began."""

    #: The rows that it took; 0 for a model.
    observations: int
    #: The model as text, if one was given.
    model: str | None = None
    start_time: Time = None
    end_time: Time = None
    servers: int | None = None
    servers_inferred: bool = False
    #: The period of the season that was given, or of the longest that was found.
    season: float | None = None
    utilization: float | None = None
    wait: float | None = None
    #: Empty until the baseline is learnt.
    signals: tuple[Signal, ...] = ()
    #: Its first row.
    first_index: int = 0
    #: The time within which 95% of jobs should start.
    wait_target: float | None = None
    incidents: tuple[Incident, ...] = ()
    #: The positions of its first and last rows, as in `Positions`.
    positions: tuple[float, float] | None = field(default=None, metadata=_UNLISTED, compare=False, repr=False)


def _episode_columns(episodes: list[Episode]) -> dict[str, Any]:
    names = (item.name for item in fields(Episode) if item.metadata.get("listed", True))
    columns: dict[str, Any] = {}
    for name in names:
        values = [getattr(episode, name) for episode in episodes]
        if name.endswith("_interval"):
            for end, word in enumerate(("low", "high")):
                columns[name.replace("interval", word)] = [pair[end] for pair in values]
        else:
            columns[name] = values
    return columns


@dataclass(frozen=True, kw_only=True, repr=False)
class Report(Tabular, _Stored):
    """What the monitor found in one queue's log. As a table it has a row per episode; `str` is an account."""

    #: The queue or the file, if there are several.
    name: str | None
    #: "events", "arrivals", "lengths", "counts", "depth" or "latencies".
    kind: str
    observations: int
    #: The mean rows per false episode that the limits were set for, and the time that those rows take.
    arl0: float | None
    false_alarm_every: float | None
    #: "second" for clock times. None where rates and times are in the input's own unit.
    time_unit: str | None
    baseline: Baseline
    episodes: list[Episode]
    warnings: list[str]
    #: The user's name for the column in each role.
    columns: dict[str, str]
    #: What positions mean. None where the log has no times, so that they are rows.
    clock: Clock | None = field(metadata=_UNLISTED)
    #: One line on what was read, and a clause on left-out rows that could account for the verdict.
    reading: str | None = None
    caveat: str | None = None
    #: Those of `direction`, `min_change`, `signals` and `exclude` that were given.
    filters: dict[str, Any] | None = None
    #: The jobs that wait, in a log of jobs.
    backlog: Timeline | None = field(default=None, metadata=_UNLISTED, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The report as plain JSON values, without the timelines."""
        return dict(_plain(self))

    def plot(self, ax: Axes | None = None, *, signal: str | None = None) -> Axes:
        """Draws each signal over time, with its baseline, episodes and alarms, and returns the top axes.

        A given `ax` takes one signal: `signal`, or else that of the latest episode, or else the first.
        """
        from .plot import timeline

        return timeline(self, ax, signal)

    def _columns(self) -> dict[str, Any]:
        return _episode_columns(self.episodes)

    def __repr__(self) -> str:
        name = "" if self.name is None else f"{self.name!r}, "
        return (
            f"Report({name}{self.observations:,} rows of {self.kind}, "
            f"episodes={len(self.episodes)}, warnings={len(self.warnings)})"
        )

    def __str__(self) -> str:
        from .account import account

        return account(self)


class Reports(Tabular, _Stored, Mapping[str, Report]):
    """The report of each queue or file, by its name."""

    def __init__(self, reports: Mapping[str, Report]) -> None:
        self._reports = dict(reports)

    def __getitem__(self, name: str) -> Report:
        return self._reports[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._reports)

    def __len__(self) -> int:
        return len(self._reports)

    @property
    def episodes(self) -> list[Episode]:
        """The episodes of all, queue by queue."""
        return [episode for report in self.values() for episode in report.episodes]

    @property
    def warnings(self) -> list[str]:
        return [f"{name}: {warning}" for name, report in self.items() for warning in report.warnings]

    def _owners(self) -> list[str]:
        return [name for name, report in self.items() for _ in report.episodes]

    def to_dict(self) -> dict[str, Any]:
        """Each report under "queues", after all their episodes and warnings together."""
        pairs = zip(self._owners(), self.episodes, strict=True)
        return {
            "observations": sum(report.observations for report in self.values()),
            "episodes": [{"queue": name, **episode.to_dict()} for name, episode in pairs],
            "warnings": self.warnings,
            "queues": {name: report.to_dict() for name, report in self.items()},
        }

    def _columns(self) -> dict[str, Any]:
        return {"queue": self._owners(), **_episode_columns(self.episodes)}

    def __repr__(self) -> str:
        return f"Reports({len(self):,} queues, episodes={len(self.episodes)})"

    def __str__(self) -> str:
        from .account import accounts

        return accounts(self)
