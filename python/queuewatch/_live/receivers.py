"""Delivery of events to a webhook or an Alertmanager, each from a thread of its own."""

from __future__ import annotations

import json
import random
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from . import events
from .endpoint import Endpoint, UnreachableError
from .events import Event
from .saved import Outbox

#: Seconds that one request may take.
TIMEOUT = 10.0
#: The first and the longest wait before another try, in seconds.
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 30.0
#: The most messages that wait for one receiver; about 10 MB. Past that, the oldest are dropped.
MAX_UNDELIVERED = 10_000
#: These statuses fault the message and not the receiver. After so many tries it must not hold up the rest.
_REFUSALS, _MOST_REFUSALS = (400, 413, 422), 5
#: Alertmanager forgets its alerts when it restarts, so they are repeated often. It resolves one that has
#: not been repeated for its lifetime, which lets `watch` restart unnoticed.
_REPEAT_EVERY, _LIFETIME = 15.0, 300.0

LABEL_NAME = re.compile(r"(?!__)[a-zA-Z_][a-zA-Z0-9_]*")
#: The fields of an event that become an alert's annotations.
_ANNOTATED = (
    *("summary", "advice", "change_time", "alarm_time", "end_time", "outcome"),
    *("before", "after", "backlog_growth", "drain_time", "servers_needed"),
)


class Receiver:
    """Sends messages in order, each until it is accepted. Only its own thread waits for the network."""

    def __init__(
        self, name: str, endpoint: Endpoint, labels: dict[str, str], say: Callable[[str], None]
    ) -> None:
        self.name, self._endpoint, self._labels, self._say = name, endpoint, labels, say
        self._wake = threading.Condition()
        #: Messages are held until they are in a checkpoint, so that a crash cannot forget what was sent.
        self._held: list[dict[str, Any]] = []
        self._waiting: deque[dict[str, Any]] = deque()
        self._retry_at, self._closed = 0.0, False
        #: Requests that succeeded and that failed, and messages that were given up.
        self.delivered = self.failures = self.dropped = 0

    @property
    def undelivered(self) -> int:
        return len(self._held) + len(self._waiting)

    def tell(self, event: Event) -> None:
        raise NotImplementedError

    def reconcile(self, active: Iterable[Event]) -> None:
        """Takes the openings of all that goes on now."""

    def revise(self, opening: Event) -> None:
        """Takes what is known by now of an episode that is open."""

    def state(self) -> Outbox:
        with self._wake:
            return Outbox([*self._waiting, *self._held], {})

    def resume(self, saved: Outbox) -> None:
        self._waiting.extend(saved.messages)

    def start(self) -> None:
        threading.Thread(target=self._work, name=self.name, daemon=True).start()

    def release(self) -> None:
        """Lets the messages so far be sent."""
        if not self._held:
            return
        with self._wake:
            self._waiting.extend(self._held)
            self._held.clear()
            excess = max(len(self._waiting) - MAX_UNDELIVERED, 0)
            for _ in range(excess):
                self._waiting.popleft()
            self.dropped += excess
            self._wake.notify()
        if excess:
            self._warn(f"is {MAX_UNDELIVERED:,} events behind, so the oldest {excess:,} are dropped")

    def hurry(self) -> None:
        """Cuts short the wait before the next try."""
        with self._wake:
            self._retry_at = 0.0
            self._wake.notify()

    def close(self) -> None:
        with self._wake:
            self._closed = True
            self._wake.notify()

    def _warn(self, problem: str) -> None:
        self._say(f"warning: the {self.name} at {self._endpoint.shown} {problem}")

    def _send(self, message: dict[str, Any] | None) -> Any:
        """None stands for a repeat of what the receiver has been told already."""
        raise NotImplementedError

    def _repeat_at(self) -> float:
        return float("inf")

    def _next(self) -> tuple[bool, dict[str, Any] | None]:
        """Waits for something to send. False once the receiver is closed."""
        with self._wake:
            while not self._closed:
                wait = max(self._retry_at, 0 if self._waiting else self._repeat_at()) - time.monotonic()
                if wait <= 0:
                    return True, self._waiting[0] if self._waiting else None
                self._wake.wait(min(wait, _REPEAT_EVERY))
        return False, None

    def _work(self) -> None:
        wait, refusals, problem = _FIRST_WAIT, 0, None
        while (found := self._next())[0]:
            message, before = found[1], problem
            try:
                answer = self._send(message)
                problem = None if answer.ok else answer.phrase
                refusals = refusals + 1 if answer.status in _REFUSALS else 0
            except UnreachableError as error:
                problem = str(error)
            given_up = message is not None and refusals >= _MOST_REFUSALS
            with self._wake:
                if (problem is None or given_up) and self._waiting and self._waiting[0] is message:
                    self._waiting.popleft()
                self.delivered += problem is None
                self.failures += problem is not None
                self.dropped += given_up
                # The jitter keeps many watchers from returning all at once.
                self._retry_at = 0.0 if problem is None else time.monotonic() + wait * random.uniform(0.5, 1)
            wait = _FIRST_WAIT if problem is None or given_up else min(2 * wait, _LONGEST_WAIT)
            if given_up:
                refusals = 0
                self._warn(f"refused an event {_MOST_REFUSALS} times ({problem}), so it is dropped")
            elif problem is not None and before is None:
                self._warn(f"is not taking events: {problem}. They are kept, and tried again")
            elif problem is None and before is not None:
                self._say(f"the {self.name} at {self._endpoint.shown} is taking events again")


class Webhook(Receiver):
    def tell(self, event: Event) -> None:
        labels = {**event.get("labels", {}), **self._labels}
        words = {"end": "Ended: "}.get(event["event"], "") + event["summary"]
        text = f"{event['queue']}: {words}" if "queue" in event else words
        # Chat services show `text`, and take what is in angle brackets for a link or a mention.
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        added = {"id": events.identity(event, labels.items()), "text": text}
        with self._wake:
            self._held.append({**event, **({"labels": labels} if labels else {}), **added})

    def _send(self, message: dict[str, Any] | None) -> Any:
        headers = {"Content-Type": "application/json", "Idempotency-Key": (message or {}).get("id", "")}
        return self._endpoint.post("", json.dumps(message).encode(), headers)


def _annotations(event: Event) -> dict[str, str]:
    values = {name: event[name] for name in _ANNOTATED if event.get(name) is not None}
    return {
        "description" if name == "advice" else name: (
            f"{value:.4g}" if isinstance(value, float) and not name.endswith("_time") else str(value)
        )
        for name, value in values.items()
    }


class Alertmanager(Receiver):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        #: By the subject of their events.
        self._firing: dict[str, dict[str, Any]] = {}
        self._repeated = -float("inf")

    def tell(self, event: Event) -> None:
        if event["event"] in ("open", "source_down"):
            self._fire(event)
        elif event["event"] in ("end", "source_up"):
            self._resolve(events.subject(event), _annotations(event))

    def reconcile(self, active: Iterable[Event]) -> None:
        openings = {events.subject(event): event for event in active}
        for subject in self._firing.keys() - openings.keys():
            self._resolve(subject, self._firing[subject]["annotations"] | {"outcome": "no longer watched"})
        for subject in openings.keys() - self._firing.keys():
            self._fire(openings[subject])

    def revise(self, opening: Event) -> None:
        with self._wake:
            if (alert := self._firing.get(subject := events.subject(opening))) is not None:
                self._firing[subject] = {**alert, "annotations": _annotations(opening)}

    def _fire(self, event: Event) -> None:
        if event["event"] == "open":
            own = {name: event[name] for name in ("signal", "direction", "cause")}
            labels = {
                "queue": event.get("queue"),
                **event.get("labels", {}),
                "alertname": "QueueChanged",
                **own,
            }
        else:
            labels = {"alertname": "QueueSourceDown"}
        labels = {
            name: text
            for name, text in (labels | self._labels).items()
            if text and LABEL_NAME.fullmatch(name)
        }
        alert = {
            "labels": labels,
            "annotations": _annotations(event),
            "startsAt": events.timestamp(time.time()),
        }
        with self._wake:
            self._firing[events.subject(event)] = alert
            self._held.append(alert)

    def _resolve(self, subject: str, annotations: dict[str, str]) -> None:
        with self._wake:
            alert = self._firing.pop(subject, None)
            # To Alertmanager, a further episode with the same labels is the same alert, which goes on.
            if alert is None or any(other["labels"] == alert["labels"] for other in self._firing.values()):
                return
            end = max(events.timestamp(time.time()), alert["startsAt"])
            self._held.append({**alert, "annotations": annotations, "endsAt": end})

    def state(self) -> Outbox:
        with self._wake:
            return Outbox(super().state().messages, dict(self._firing))

    def resume(self, saved: Outbox) -> None:
        super().resume(saved)
        self._firing = dict(saved.firing)

    def _repeat_at(self) -> float:
        return self._repeated + _REPEAT_EVERY if self._firing and not self._held else float("inf")

    def _send(self, message: dict[str, Any] | None) -> Any:
        with self._wake:
            alerts = list(self._firing.values()) if message is None else [message]
        expiry = events.timestamp(time.time() + _LIFETIME)
        body = json.dumps([{"endsAt": expiry, **alert} for alert in alerts]).encode()
        answer = self._endpoint.post("/api/v2/alerts", body, {"Content-Type": "application/json"})
        if answer.ok and message is None:
            self._repeated = time.monotonic()
        return answer


def connect(
    alertmanagers: list[str], webhooks: list[str], labels: list[str], say: Callable[[str], None]
) -> list[Receiver]:
    """The receivers that the options name. A second of a kind is called "webhook 2"."""
    pairs = dict(label.partition("=")[::2] for label in labels)
    for name, text in pairs.items():
        if not (LABEL_NAME.fullmatch(name) and text):
            raise ValueError(
                f"--label must be NAME=VALUE, with letters, digits and _ in the name; got {name!r}"
            )
    if pairs and not (alertmanagers or webhooks):
        raise ValueError("--label needs --alertmanager URL or --webhook URL")
    return [
        kind(service if number == 1 else f"{service} {number}", Endpoint(service, url, TIMEOUT), pairs, say)
        for service, kind, urls in (
            ("alertmanager", Alertmanager, alertmanagers),
            ("webhook", Webhook, webhooks),
        )
        for number, url in enumerate(urls, 1)
    ]
