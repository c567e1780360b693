"""What `watch` tells, as plain JSON objects. Each has `event` and `summary`."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from datetime import datetime, timezone
from typing import Any, TypeAlias

from .._monitor.stream import Monitor
from .._report.account import advice, headline
from .._report.results import Episode

Event: TypeAlias = "dict[str, Any]"


def timestamp(time: float) -> str:
    """Seconds since 1970 in the form of RFC 3339."""
    return (
        datetime.fromtimestamp(time, timezone.utc).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    )


def of_episode(
    episode: Episode, monitor: Monitor, queue: str | None, labels: dict[str, str] | None = None
) -> Event:
    """`labels` are those of the queue's series in Prometheus."""
    outlook = ""
    if episode.backlog_growth or episode.servers_needed:
        report = monitor.report()
        outlook = advice(episode, report.clock, report.baseline.wait_target)
    return {
        "event": "open" if episode.end_index is None else "end",
        **({} if queue is None else {"queue": queue}),
        **({"labels": labels} if labels else {}),
        "summary": headline(episode),
        **({"advice": outlook} if outlook else {}),
        **episode.to_dict(),
    }


def notice(kind: str, summary: str, time: float, queue: str | None = None) -> Event:
    """An event about the source and not the load: "source_down", "source_up", "gone" or "back"."""
    about = {} if queue is None else {"queue": queue}
    return {"event": kind, **about, "summary": summary, "time": timestamp(time)}


def subject(event: Event) -> str:
    """What an event is about. An opening and its end have the same subject."""
    if event["event"].startswith("source"):
        return "source"
    return json.dumps([event.get("queue"), event.get("number")])


def identity(event: Event, labels: Iterable[tuple[str, str]]) -> str:
    """The same for every repeat of an event, by which a receiver can drop the repeats."""
    facts = [sorted(labels), subject(event), event["event"], event.get("alarm_time", event.get("time"))]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]
