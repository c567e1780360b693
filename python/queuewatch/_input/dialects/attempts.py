"""The one rule for what an event does to a job. Files join its steps into rows; `watch` takes them live."""

from .states import CREATED, DEFERRED, ENDED, QUEUED, REQUEUED, STARTED

#: Where a job stands. One that is PLANNED for later does not wait yet. One that is RETRIED has been queued
#: again while its last attempt still runs.
ABSENT, PLANNED, WAITING, RUNNING, RETRIED = range(5)

#: The steps of an attempt; `Monitor` takes the first four. To WITHDRAW is to stop waiting until a later time.
#: To DROP is to end before waiting at all. To LOSE is to have ended when the next attempt was queued.
ENQUEUE, START, FINISH, ABANDON, WITHDRAW, DROP, LOSE = range(7)

_QUEUEING = (CREATED, QUEUED, REQUEUED)
_ARRIVING = {**dict.fromkeys(_QUEUEING, (ENQUEUE,)), STARTED: (ENQUEUE, START)}
_STEPS: dict[int, dict[int, tuple[int, ...]]] = {
    ABSENT: _ARRIVING,
    PLANNED: {**_ARRIVING, ENDED: (DROP,)},
    WAITING: {DEFERRED: (WITHDRAW,), STARTED: (START,), ENDED: (ABANDON,)},
    # A second start is a sign of life, unless the job was queued again.
    RUNNING: {**dict.fromkeys((*_QUEUEING, DEFERRED), (ENQUEUE,)), ENDED: (FINISH,)},
    RETRIED: {STARTED: (LOSE, START), ENDED: (FINISH,)},
}


def steps_of(standing: int, phase: int) -> tuple[int, ...]:
    """What an event of this phase does to a job that stands so. An event that repeats itself does nothing."""
    return _STEPS[standing].get(phase, ())
