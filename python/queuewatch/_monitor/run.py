"""One queue under watch: the Rust engine, and the way from its findings to a report."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Floats
from .._core.monitor import BASELINE_RANGE, Engine
from .._input.clock import DAY, Clock
from .._input.options import option
from . import explain
from .results import Baseline, Episode, Positions, Report, Signal, Time, Timeline
from .samples import sample
from .settings import Settings, length
from .words import counted

#: The columns that the engine takes. A value is a service time, a length, a count or a depth.
ROLES = ("time", "offset", "start", "departure", "value")

_CAUSES = {"arrival_rate": "arrivals", "service_time": "service"}


def arrays(columns: Mapping[str, Floats]) -> list[Floats | None]:
    return [np.require(columns[role], np.float64, ["C", "A"]) if role in columns else None for role in ROLES]


def start_engine(
    settings: Settings,
    kind: str,
    roles: set[str],
    clock: Clock | None,
    *,
    rows: int,
    arl0: float,
    interval: float,
) -> Engine:
    """An engine that learns from `rows` rows or takes the model. `arl0` serves if the settings name none."""
    for name in ("season", "false_alarm_every"):
        if clock is None and getattr(settings, name) is not None:
            raise ValueError(
                f"{name} needs times, and these lengths have none; name them with {option('time')}"
            )
    if settings.servers is not None and kind not in ("events", "lengths"):
        settings = replace(settings, servers=None)
    every = settings.false_alarm_every
    engine = Engine(
        json.dumps(
            {
                "source": kind,
                "baseline": max(rows, BASELINE_RANGE[0]),
                "target": {"Rows": settings.arl0 or arl0} if every is None else {"Time": length(every)},
                "servers": settings.servers or (1 if kind == "events" and settings.model else None),
                "season": None if settings.season is None else length(settings.season),
                "likely_seasons": [DAY, 7 * DAY] if clock is not None else [],
            }
        )
    )
    if settings.model is not None:
        columns, levels = sample(settings.model, kind, roles, interval)
        engine.adopt(arrays(columns), levels)
    return engine


@dataclass
class Run:
    settings: Settings
    kind: str
    engine: Engine
    #: None where rows have no times.
    clock: Clock | None
    #: The exact time of a row, where the rows are still at hand.
    time_of: Callable[[int], Time] | None = None
    #: The episodes that have ended, as the engine gave them.
    ended: list[dict[str, Any]] = field(default_factory=list)

    def extend(self, columns: Mapping[str, Floats], breaks: list[int]) -> list[dict[str, Any]]:
        if self.settings.season is not None and self.clock is not None and len(columns["time"]):
            columns = {**columns, "offset": self.clock.local(columns["time"]) - columns["time"]}
        return self.note(self.engine.extend(arrays(columns), breaks))

    def note(self, text: str | None) -> list[dict[str, Any]]:
        """Reads the engine's events, and keeps those that end an episode."""
        events: list[dict[str, Any]] = json.loads(text or "[]")
        self.ended += (event for event in events if event["end"])
        return events

    def _time(self, moment: dict[str, Any] | None) -> Time:
        if moment is None or self.clock is None:
            return None
        return self.time_of(moment["row"]) if self.time_of else self.clock.format(moment["time"])

    def _position(self, moment: dict[str, Any]) -> float:
        return float(moment["row" if self.clock is None else "time"])

    def episode(self, found: dict[str, Any]) -> Episode:
        signal = explain.MEASURES[found["measure"]][0]
        change, alarm, (early, late) = found["change"], found["alarm"], found["change_interval"]
        end, cleared = found["end"] or (None, None)
        return Episode(
            number=found["number"],
            signal=signal,
            direction="up" if found["up"] else "down",
            cause=_CAUSES.get(signal),
            change_index=change["row"],
            alarm_index=alarm["row"],
            end_index=end and end["row"],
            cleared_index=cleared and cleared["row"],
            change_time=self._time(change),
            alarm_time=self._time(alarm),
            end_time=self._time(end),
            cleared_time=self._time(cleared),
            before=found["before"],
            after=found["after"],
            change_index_interval=(early["row"], late["row"]),
            change_time_interval=(self._time(early), self._time(late)),
            after_interval=tuple(found["after_interval"]),
            utilization_before=found["loads"][0]["utilization"],
            utilization_after=found["loads"][1]["utilization"],
            wait_before=found["loads"][0]["wait"],
            wait_after=found["loads"][1]["wait"],
            positions=Positions(
                change=self._position(change),
                change_interval=(self._position(early), self._position(late)),
                alarm=self._position(alarm),
                end=end and self._position(end),
            ),
        )

    def _signal(self, gauge: dict[str, Any], timeline: list[dict[str, Any]]) -> Signal:
        def column(name: str) -> Floats:
            return np.array([point[name] for point in timeline], dtype=np.float64)

        method, reason = explain.method(gauge)
        return Signal(
            name=explain.signal_of(gauge),
            level=gauge["level"],
            level_error=0.0 if self.settings.model else gauge["checks"]["level_error"],
            shift=gauge["checks"]["shift"],
            method=method,
            reason=reason,
            checks=explain.checks(gauge),
            timeline=Timeline(
                index=column("row").astype(np.int64),
                position=column("row" if self.clock is None else "time"),
                level=column("level"),
                expected=column("expected"),
                statistic=column("statistic"),
            ),
        )

    def _baseline(self, summary: dict[str, Any]) -> Baseline:
        found, model, season = summary["baseline"], self.settings.model, self.settings.season
        ends = [
            {"row": row, "time": time}
            for row, time in zip((0, found["rows"] - 1), found["times"], strict=True)
        ]
        return Baseline(
            observations=found["rows"],
            model=None if model is None else repr(model),
            start_time=None if model else self._time(ends[0]),
            end_time=None if model else self._time(ends[1]),
            servers=found["servers"],
            servers_inferred=found["servers"] is not None and not (self.settings.servers or model),
            season=None if season is None else length(season),
            utilization=found["load"]["utilization"],
            wait=found["load"]["wait"],
            signals=tuple(self._signal(**signal) for signal in summary["signals"]),
            positions=None if model else (self._position(ends[0]), self._position(ends[1])),
        )

    def _warnings(self, summary: dict[str, Any], asked: int) -> Iterator[str]:
        settings, clock, found = self.settings, self.clock, summary["baseline"]
        for name in ("season", "false_alarm_every"):
            if isinstance(getattr(settings, name), str) and clock is not None and not clock.is_clock:
                yield (
                    f"The times are plain numbers, and {name} takes them to be seconds. If they are not, "
                    f"give their unit with {option('time_unit', 'UNIT')}."
                )
        if settings.servers is not None and found["servers"] is None:
            yield f"The number of servers plays no part in a log of {self.kind}."
        if self.kind == "events" and len(summary["signals"]) == 1:
            yield "The baseline has too few service times to learn from, so only arrivals are watched."
        if not settings.servers and (found["servers"] or 0) > 1 and found["load"]["wait"] == 0:
            yield (
                f"Nobody waited in the baseline, so there may be more than the {found['servers']:,} servers "
                f"that were seen at work. For the true utilization, give {option('servers', 'N')}."
            )
        if found["rows"] > asked:
            need = "span a whole season" if settings.season else "hold enough distinct times"
            yield f"The baseline was lengthened from {asked:,} to {found['rows']:,} rows, to {need}."
        if (
            settings.season
            and (seasons := (found["times"][1] - found["times"][0]) / length(settings.season)) < 1.9
        ):
            yield (
                f"The baseline spans only {seasons:.1f} seasons, too short to tell the cycle from chance. "
                "Ordinary differences between seasons may be reported. Lengthen it with "
                f"{option('baseline', 'ROWS')}."
            )
        if settings.model is None:
            for signal in summary["signals"]:
                yield from explain.baseline_warnings(signal["gauge"], found["rows"], clock)
        if summary["late"]:
            yield (
                f"{counted(summary['late'], 'row')} came too late to be put in order, and counted on coming."
            )
        if summary["falls"]:
            yield (
                f"The length fell by more than one in {counted(summary['falls'], 'row')}; those steps were "
                "left out. If the queue is polled, and not seen at each departure, the column is a depth."
            )

    def report(self, *, name: str | None, asked: int, warnings: list[str], columns: dict[str, str]) -> Report:
        """`asked` is the number of rows that the baseline was meant to take."""
        summary = json.loads(self.engine.summary())
        baseline, episodes, arl0, every = Baseline(observations=self.engine.rows), [], None, None
        if summary is not None:
            baseline, arl0 = self._baseline(summary), summary["baseline"]["arl0"]
            every = None if self.clock is None else arl0 * summary["baseline"]["step"]
            episodes = sorted(map(self.episode, self.ended + summary["open"]), key=lambda one: one.number)
            overloads = explain.overload_warnings(episodes, baseline.utilization, self.clock)
            warnings = [*overloads, *warnings, *self._warnings(summary, asked)]
        return Report(
            name=name,
            kind=self.kind,
            observations=self.engine.rows,
            arl0=arl0,
            false_alarm_every=every,
            time_unit="second" if self.clock is not None and self.clock.is_clock else None,
            baseline=baseline,
            episodes=episodes,
            warnings=warnings,
            columns=columns,
            clock=self.clock,
        )
