"""One queue under watch: the Rust engine, and what it needs to be told."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Floats
from .._core.monitor import BASELINE_RANGE, Engine
from .._input.clock import Clock
from .._input.options import option
from . import clocks
from .samples import sample
from .settings import Settings, length

if TYPE_CHECKING:
    from .._input import Log

#: The columns that the engine takes. A value is a service time, a length, a count, a depth or a latency.
ROLES = ("time", "start", "departure", "value", "completions", "depth")

#: The signals that each kind of log has, with the columns that each needs.
_SIGNALS: dict[str, dict[str, list[set[str]]]] = {
    "arrivals": {"arrival_rate": [set()]},
    "events": {
        "arrival_rate": [set()],
        "service_time": [{"departure"}, {"value"}],
        "capacity": [{"start", "departure"}, {"start", "value"}, {"departure", "value"}],
        "waiting_time": [{"start"}, {"departure", "value"}],
        "abandonment": [{"start"}, {"departure", "value"}],
        "response_time": [{"departure"}],
    },
    "latencies": {"arrival_rate": [set()], "response_time": [set()]},
    "lengths": {"utilization": [set()]},
    "counts": {"arrival_rate": [{"value"}], "completion_rate": [{"completions"}], "queue_depth": [{"depth"}]},
    "depth": {"queue_depth": [set()]},
}


def arrays(columns: Mapping[str, Floats]) -> list[Floats | None]:
    return [np.require(columns[role], np.float64, ["C", "A"]) if role in columns else None for role in ROLES]


def _check_signals(settings: Settings, kind: str, roles: set[str]) -> None:
    allowed = [name for name, needs in _SIGNALS[kind].items() if any(need <= roles for need in needs)]
    if "waiting_time" in allowed:
        allowed = [name for name in allowed if name != "response_time"]
    if missing := [name for name in settings.signals or () if name not in allowed]:
        raise ValueError(
            f"signals names {missing[0]}, which this log cannot show; it has {', '.join(allowed)}"
        )
    if settings.direction == "up" and settings.signals == ("capacity",):
        raise ValueError("only a fall in capacity is watched, so direction='up' leaves nothing to watch")
    if settings.wait_target is not None and not (kind == "events" and roles & {"start", "departure"}):
        raise ValueError("wait_target needs jobs with a start or a departure, and this log has neither")


def baseline_of(settings: Settings, clock: Clock | None, rows: int) -> dict[str, Any]:
    """The baseline as the engine takes it. `rows` serves unless it is given as time."""
    if isinstance(settings.baseline, str):
        return {"Length": length(settings.baseline)}
    if isinstance(settings.baseline, tuple) and clock is not None:
        return {"Between": clocks.stretch("baseline", settings.baseline, clock, settings.timezone)}
    return {"Rows": max(rows, BASELINE_RANGE[0])}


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
    if clock is None and (timed := settings.needing_times()):
        raise ValueError(
            f"{timed[0]} needs times, and these lengths have none; name them with {option('time')}"
        )
    _check_signals(settings, kind, roles)
    every, season = settings.false_alarm_every, settings.period
    excluded = [
        clocks.stretch("exclude", ends, clock, settings.timezone) for ends in settings.exclude or () if clock
    ]
    servers = settings.servers if kind in ("events", "lengths") else None
    engine = Engine(
        json.dumps(
            {
                "kind": kind,
                "baseline": baseline_of(settings, clock, rows),
                "target": {"Rows": settings.arl0 or arl0} if every is None else {"Time": length(every)},
                "servers": servers or (1 if kind == "events" and settings.model else None),
                "season": {"Period": season} if season else "None" if settings.season else "Find",
                "calendar": clocks.calendar(clock, settings.timezone),
                "exclude": clocks.merged(excluded),
                "up": {"up": True, "down": False}.get(settings.direction or "both"),
                "min_change": settings.min_change,
                "signals": settings.signals,
                "wait_target": settings.wait_target and length(settings.wait_target),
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
    #: The rows, where they are still at hand.
    log: Log | None = None
    #: The episodes that have ended, as the engine gave them.
    ended: list[dict[str, Any]] = field(default_factory=list)
    #: Whether it was saved by a release that knew only arrivals and service.
    is_migrated: bool = False

    def follow(self, clock: Clock | None) -> None:
        """Takes news of the clock, such as a new offset from UTC."""
        if clock is not self.clock and clock is not None and self.clock is not None:
            if clock != self.clock:
                self.engine.set_calendar(json.dumps(clocks.calendar(clock, self.settings.timezone)))
            self.clock = clock

    def extend(self, columns: Mapping[str, Floats], breaks: list[int]) -> str | None:
        return self.engine.extend(arrays(columns), breaks)

    @staticmethod
    def extend_all(work: Sequence[tuple[Run, Mapping[str, Floats], list[int]]]) -> None:
        """Gives each run its columns and breaks, all in one stretch without the GIL."""
        found = Engine.extend_all([(run.engine, arrays(columns), breaks) for run, columns, breaks in work])
        for (run, _, _), events in zip(work, found, strict=True):
            run.note(events)

    def note(self, text: str | None) -> list[dict[str, Any]]:
        """Reads the engine's events, and keeps those that end an episode."""
        events: list[dict[str, Any]] = json.loads(text or "[]")
        self.ended += (event for event in events if event["end"])
        return events
