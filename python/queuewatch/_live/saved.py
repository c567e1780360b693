"""What a checkpoint holds in each format version, and the migration from each to the next.

These types are the format: a change to any of them is a new version.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

VERSION = 2


@dataclass
class Progress:
    """How far a queue's times have come."""

    first: float | None = None
    latest: float = -1e300
    #: The rows that moved `latest` on, and the rows at that time.
    steps: int = 0
    ties: int = 0
    latest_departure: float = -1e300


@dataclass
class SavedQueue:
    #: From `Monitor.to_json`, which has versions of its own.
    monitor: str
    progress: Progress
    #: The episodes so far of each signal.
    alarms: dict[str, int]


@dataclass
class Outbox:
    """What one receiver has not yet accepted, and its alerts that are firing. Its address is never saved."""

    messages: list[dict[str, Any]]
    firing: dict[str, dict[str, Any]]


@dataclass
class Polling:
    """How far a Prometheus query has been read, in steps since 1970."""

    query: str
    step: float
    #: The steps before the first run are history, in which episodes are not announced.
    history_start: int
    history_end: int
    next_step: int
    #: Each series' labels and latest step, and the series that have had no values for long.
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    last_seen: dict[str, int] = field(default_factory=dict)
    gone: list[str] = field(default_factory=list)
    recent_samples: list[float] = field(default_factory=list)


@dataclass
class Checkpoint:
    #: The arguments of `Monitor`, and the input options, that were given.
    settings: dict[str, Any]
    options: dict[str, str]
    #: From `RowReader.state`.
    reader: dict[str, Any] | None = None
    queues: dict[str, SavedQueue] = field(default_factory=dict)
    #: The lines that standard output has not taken.
    unsent: list[str] = field(default_factory=list)
    #: The opening events of all that goes on. None where they must be taken from the monitors.
    active: list[dict[str, Any]] | None = field(default_factory=list)
    outboxes: dict[str, Outbox] = field(default_factory=dict)
    #: The zone in which a log's times have been seen to keep up with the wall clock.
    live_zone: str | None = None
    polling: Polling | None = None


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    def monitor(encoded: dict[str, Any]) -> str:
        return json.dumps({"format": "queuewatch", "version": 1, **encoded})

    return {
        "settings": {name: value for name, value in state["settings"].items() if value is not None},
        "options": state["options"],
        "reader": {name: state[name] for name in ("form", "clock", "last_time")},
        "queues": {
            name: {**one, "monitor": monitor(one["monitor"])} for name, one in state["queues"].items()
        },
        "unsent": state["unsent"],
        "active": None,
        "outboxes": {},
        "polling": None,
    }


_MIGRATIONS = {1: _from_version_1}


def checkpoint_of(version: int, state: dict[str, Any]) -> Checkpoint:
    """Raises TypeError, LookupError or AttributeError if `state` is not of that version."""
    for older in range(version, VERSION):
        state = _MIGRATIONS[older](state)
    typed: dict[str, Any] = {
        "queues": {
            name: SavedQueue(**{**one, "progress": Progress(**one["progress"])})
            for name, one in state["queues"].items()
        },
        "outboxes": {name: Outbox(**one) for name, one in state["outboxes"].items()},
        "polling": state["polling"] and Polling(**state["polling"]),
    }
    return Checkpoint(**state | typed)
