"""The words for what happens to a job."""

from __future__ import annotations

import re
from functools import lru_cache

from ..grammar import tidy

#: A job waits from the first of CREATED and QUEUED, unless it is DEFERRED in between.
CREATED, DEFERRED, QUEUED, STARTED, ENDED, REQUEUED, UNRELATED = range(7)
PHASES = {
    CREATED: "new create created submit submitted sent publish published added open opened requested "
    "schedule placed issued inserted",
    DEFERRED: "scheduled delayed deferred held",
    QUEUED: "queue queued enqueue enqueued pending wait waiting ready received arrive arrived arrival "
    "available incoming enter entered join joined prioritized enterqueue runnable",
    STARTED: "start started starting begin began running run active processing inprogress executing working "
    "dequeue dequeued pickedup claimed leased locked answered answer connect connected serving servicestart",
    ENDED: "end ended finish finished complete completed done success succeeded successful processed served "
    "depart departed departure exit exited leave left close closed resolved stop stopped serviceend "
    "fail failed failure error errored raised dead killed crashed timeout timedout terminated "
    "ack acked acknowledged nack nacked retry retried retrying retryable upforretry "
    "abandon abandoned cancel cancelled canceled revoked rejected expired discarded dropped removed skipped "
    "abort aborted withdraw withdrawn hangup reneged ateabort piabort "
    "completeagent completecaller transfer blindtransfer attendedtransfer "
    "exitwithtimeout exitwithkey exitempty",
    REQUEUED: "requeue requeued reenqueued stalled redelivered preempted",
}
_PHASE_OF = {word: phase for phase, words in PHASES.items() for word in words.split()}
#: Words that make an event one of something else, as in "worker-started", or deny it.
_NOT_A_JOB = {"worker", "server", "heartbeat", "not"}
_HOUSEKEEPING = re.compile(r"worker-|(?:QUEUESTART|CONFIGRELOAD|\w+MEMBER|AGENTLOG\w+|(?:UN)?PAUSE(?:ALL)?)$")


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", tidy(text[:200])).lower())


def is_housekeeping(state: str) -> bool:
    """Whether a tool that logs the events of jobs writes this between them."""
    return bool(_HOUSEKEEPING.match(state))


@lru_cache(maxsize=4096)
def phase_of(state: str) -> int:
    """The phase that a state names as a whole, by its last words or by its first.

    >>> phase_of("task-started") == phase_of("In Progress") == phase_of("starting job") == STARTED
    True
    """
    words = words_of(state)
    if not 0 < len(words) <= 8 or _NOT_A_JOB & set(words):
        return UNRELATED
    spellings = ("".join(words), "".join(words[-2:]), words[-1], words[0])
    return next((_PHASE_OF[word] for word in spellings if word in _PHASE_OF), UNRELATED)
