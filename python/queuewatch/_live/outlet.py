"""Where events go: standard output and the receivers."""

from __future__ import annotations

import json
import time

from .._report.words import counted
from . import events
from .events import Event
from .pipes import Pipes
from .receivers import Receiver
from .saved import Checkpoint

#: Seconds that the receivers get at the end of a run, to take what waits for them.
_LAST_CALL = 5.0


class Outlet:
    def __init__(self, pipes: Pipes, receivers: list[Receiver], saved: Checkpoint) -> None:
        self._pipes, self.receivers = pipes, receivers
        self._unsent = list(saved.unsent)
        #: The opening events of all that goes on, by their subjects.
        self.active = {events.subject(event): event for event in saved.active or ()}
        #: Whether there are events that no checkpoint holds yet.
        self.fresh = False
        self._written = 0
        # What waits for a receiver that this run does not name stays for a run that does.
        self._unclaimed = dict(saved.outboxes)
        for receiver in receivers:
            if receiver.name in self._unclaimed:
                receiver.resume(self._unclaimed.pop(receiver.name))

    def start(self) -> None:
        for name, outbox in self._unclaimed.items():
            if waiting := len(outbox.messages) or len(outbox.firing):
                self._pipes.say(
                    f"warning: the checkpoint holds {counted(waiting, 'event')} for the {name}; "
                    f"give --{name.split()[0]} URL to deliver them"
                )
        for receiver in self.receivers:
            receiver.start()

    @property
    def progress(self) -> int:
        """A number that changes whenever an event leaves."""
        return self._written + sum(receiver.delivered + receiver.dropped for receiver in self.receivers)

    def track(self, event: Event) -> None:
        if event["event"] in ("open", "source_down"):
            self.active[events.subject(event)] = event
        else:
            self.active.pop(events.subject(event), None)

    def tell(self, event: Event) -> None:
        """Standard output holds episodes alone; news of the source goes to standard error."""
        self.track(event)
        self.fresh = True
        if event["event"] in ("open", "end"):
            self._unsent.append(json.dumps(event))
        else:
            self._pipes.say(
                f"{event['queue']!r}: {event['summary']}" if "queue" in event else event["summary"]
            )
        for receiver in self.receivers:
            receiver.tell(event)

    def reconcile(self, without: set[str]) -> None:
        """Has alerts fire for just what goes on, apart from these queues."""
        for receiver in self.receivers:
            receiver.reconcile(event for event in self.active.values() if event.get("queue") not in without)

    def send(self) -> None:
        """Lines that cannot be written stay in the checkpoint, for the next run."""
        self.fresh = False
        for receiver in self.receivers:
            receiver.release()
        while self._unsent and self._pipes.write(self._unsent[0]):
            self._written += 1
            del self._unsent[0]

    def save(self, checkpoint: Checkpoint) -> None:
        checkpoint.unsent, checkpoint.active = self._unsent, list(self.active.values())
        checkpoint.outboxes = self._unclaimed | {one.name: one.state() for one in self.receivers}

    def close(self, checkpointed: bool) -> None:
        deadline = time.monotonic() + _LAST_CALL
        failures = {receiver: receiver.failures for receiver in self.receivers}
        for receiver in self.receivers:
            receiver.hurry()
        # With a checkpoint, one more failure shows that waiting is of no use.
        while time.monotonic() < deadline and any(
            one.undelivered and not (checkpointed and one.failures > failures[one]) for one in self.receivers
        ):
            time.sleep(0.01)
        for receiver in self.receivers:
            receiver.close()
            if receiver.undelivered:
                fate = "kept in the checkpoint" if checkpointed else "lost; --state FILE would keep them"
                waiting = counted(receiver.undelivered, "event")
                self._pipes.say(f"warning: {waiting} did not reach the {receiver.name}: {fate}")
