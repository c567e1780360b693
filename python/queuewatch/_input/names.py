"""The names that people and programs give to the columns of a log, and the units in them."""

from __future__ import annotations

import re
from functools import cache, lru_cache
from itertools import pairwise

from .grammar import tidy

#: From this rank on, a name counts only if the rows come at a steady beat: beside single requests,
#: "retry_count" or "completed" is no measure of a queue.
LOOSE = 100

_UNIT_WORDS = {
    "ns": "ns nanos nanoseconds",
    "us": "us μs usec micros microseconds",
    "ms": "ms msec msecs millis milliseconds",
    "s": "s sec secs seconds",
    "min": "min mins minutes",
    "h": "h hr hrs hours",
    "d": "days",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_PER = _UNITS | {"second": "s", "m": "min", "minute": "min", "hour": "h", "d": "d", "day": "d"}
_RATES = dict.fromkeys(("rps", "qps", "tps", "eps", "reqps"), "s") | dict.fromkeys(("rpm", "qpm"), "min")
_MAGNITUDES = {"k": 1e3, "thousand": 1e3, "thousands": 1e3, "000s": 1e3, "million": 1e6, "millions": 1e6}

_WHO = "(?:customer|client|job|request|req|call|task|order|ticket|message|msg|patient|item|event)?"
_WHEN = (
    "(?:datetime|dttm|timestamps?|times?|date|stamp|ts|dt|at|on|of|when"
    "|utc|local|epoch|unix|nano|iso(?:8601)?)"
)
_SPAN = "(?:times?|duration)"
_HOW_MANY = "(?:n|num|number|numberof|noof|total)?"
_THINGS = (
    "(?:arrival|request|req|call|event|job|order|message|msg|customer"
    "|hit|ticket|visit|visitor|task|transaction)"
)
_TALLY = "(?:total|count|counter|sum|rate)?"


def _moment(words: str) -> list[str]:
    return [f"{_WHEN}{{0,2}}{_WHO}(?:{word}){_WHEN}{{0,4}}" for word in words.split()]


#: For each role, patterns of a name's letters and digits, the surest first.
_SYNONYMS = {
    "arrival": _moment(
        "arrival arrived?|arrivals|arr enqueued?|queued|queueentry submit|submitted|submission received "
        "created?|creation|inserted joined|join|entered|enter|entry|checkin|checkedin "
        "opened|requested|issued in"
    ),
    "scheduled": [
        *_moment("scheduled?(?:for)?|eligible|notbefore|eta"),
        "(?:run|available|visible|execute|process|perform|start)(?:at|after)(?<!startat)",
    ],
    "start": _moment(
        "start servicestart(?:ed)?|startservice|startofservice|servicebegin|beginservice "
        "started|begin|began|(?:processing|exec|execution|run)start(?:ed)? "
        "dequeued?|answer(?:ed)?|called|pickedup"
        "|attempted|connected(?:toagent)?"
    ),
    "departure": _moment(
        "departure depart|departed|departures|dep serviceend(?:ed)?|endservice|endofservice|servicefinish "
        "end|ended|finish|finished|completed?|completion|done|(?:processing|exec|execution|run)end "
        "exit|exited|left|leave|closed|resolved|stop|stopped|checkout|checkedout|hangup|finalized"
        "|disconnect(?:ed)? out"
    ),
    "service": [
        f"service{_SPAN}?",
        f"(?:handle|handling|processing|talk|run|exec|execution|work){_SPAN}|billsec",
        f"{_WHO}(?:duration|elapsed(?:time|raw)?)",
    ],
    "wait": [
        f"{_WHO}wait{_SPAN}?|waiting{_SPAN}|waited",
        f"queue(?:d|ing)?(?:{_SPAN}|delay|wait{_SPAN}?|latency)|time(?:inqueue|toanswer|waiting|queued)",
    ],
    "latency": [
        f"{_WHO}latency|(?:response|resp|sojourn|turnaround){_SPAN}|timeinsystem|lengthofstay",
        f"(?:request|req|total){_SPAN}|timetaken|took|rt",
        f"{_WHO}(?:duration|dur|elapsed(?:time)?)",
        f"upstreamresponse{_SPAN}",
    ],
    "gap": [f"(?:inter(?:arrival|event)s?|(?:arrival)?gaps?){_SPAN}?|iat|timebetweenarrivals"],
    "queue_length": ["queuelengths?", "q(?:ueue)?len(?:gth)?|(?:n|num|number)?insystem", "lengths?"],
    "count": [
        "counts?",
        f"{_HOW_MANY}{_THINGS}s{_TALLY}|{_THINGS}(?:count|rate)|countof{_THINGS}s|numberofmessagessent",
        "n|cnt|volume",
    ],
    "completions": [f"{_HOW_MANY}(?:completions|departures){_TALLY}|completionrate|numberofmessagesdeleted"],
    "depth": [
        "depth",
        "q(?:ueue)?(?:depth|size)|backlog(?:size)?",
        "(?:n|num|number)?(?:waiting|inqueue|pending)|(?:consumer)?lag|messagesready"
        "|approximatenumberofmessages(?:visible)?",
    ],
    "time": [
        "time",
        f"(?:timestamps?|datetime|times|ts|t|epoch|unix|when){_WHEN}{{0,2}}"
        f"|time{_WHEN}{{1,2}}|timeofday|clock",
        f"(?:event|request|call|log|logged|poll|polled|sample|sampled|measured|recorded){_WHEN}{{1,2}}",
        f"receive{_WHEN}{{1,3}}",
        "(?:interval|period|bucket|window)(?:start)?|second|minute|hour",
    ],
    "date": ["date", "day|datum|fecha"],
    "outcome": ["(?:call)?(?:outcome|disposition|result|status|state)|abandon(?:ed)?"],
    "value": ["values?|val|y"],
}

#: Words that say what a metric measures, wherever they stand in its name. The first line that has one
#: decides.
_METRIC_WORDS = {
    "depth": "depth backlog lag pending waiting ready visible queuesize queuelength qlen "
    "queuemessages outstanding",
    "completions": "completed completions processed finished done served handled answered succeeded "
    "acked ack delivered consumed dequeued deleted departures out outgoing throughput",
    "count": "arrivals arrived requests req calls enqueued submitted received published produced sent "
    "created offered incoming in hits events orders jobs tasks messages rate rps qps rpm tps",
}

#: Words of columns that say nothing of a queue's traffic, whatever else their names hold.
_OTHER_WORDS = frozenset(
    [
        "status",
        "code",
        "size",
        "byte",
        "bytes",
        "kb",
        "mb",
        "id",
        "pid",
        "port",
        "cpu",
        "mem",
        "memory",
        "percent",
        "pct",
        "ratio",
        "tokens",
        "version",
        "age",
        "error",
        "errors",
        "failed",
        "failures",
        "retries",
        "retry",
        "workers",
        "servers",
        "consumers",
        "agents",
        "bucket",
        "le",
        "quantile",
    ]
)
#: The times of these are not the job's, as in "user.created_at".
_OTHER_OWNERS = frozenset(
    ["user", "account", "author", "owner", "repo", "repository", "customer", "actor", "sender"]
)


def _words(name: str) -> list[str]:
    plain = tidy(name[:200]).partition("{")[0].replace("/", " per ")
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def says_date(name: str) -> bool:
    return "date" in _words(name)


def says_counter(name: str) -> bool:
    words = _words(name)
    return bool({"total", "counter", "cumulative"} & set(words)) and not {"rate", "irate", "increase"} & set(
        words
    )


def says_count(name: str) -> bool:
    """Whether a name says that its values are per interval."""
    return bool({"count", "counts", "n", "num", "number", "sum", "total", "increase"} & set(_words(name)))


def is_other(name: str) -> bool:
    """Whether a name is that of a status, a size or the like."""
    return bool(_OTHER_WORDS.intersection(words := _words(name))) and words[-2:] != ["queue", "size"]


def unit_in(name: str) -> str | None:
    """The unit that a name ends in, as "ms" in "service_ms"."""
    words = _words(name)
    if words in (["hour"], ["minute"]):
        return _UNITS[f"{words[0]}s"]
    return _UNITS.get(words[-1]) if words else None


def rate_unit_in(name: str) -> str | None:
    """The unit of time that a name says its values are per, as "min" in "calls/min"."""
    words = _words(name)
    if "per" in words[:-1]:
        return _PER.get(words[words.index("per") + 1])
    return next(
        (_RATES[word] for word in words if word in _RATES), "s" if {"rate", "irate"} & set(words) else None
    )


def magnitude_in(name: str) -> float:
    """The factor in a name such as "Requests (thousands)"."""
    return next((_MAGNITUDES[word] for word in _words(name)[1:] if word in _MAGNITUDES), 1.0)


@cache
def _patterns() -> list[tuple[str, int, re.Pattern[str]]]:
    return [
        (role, rank, re.compile(pattern))
        for role, patterns in _SYNONYMS.items()
        for rank, pattern in enumerate(patterns)
    ]


def _matches(words: list[str]) -> dict[str, int]:
    words = words[: words.index("per")] if "per" in words[1:] else words
    while len(words) > 1 and (words[-1] in _UNITS or words[-1] in _MAGNITUDES or words[-1] == "in"):
        if words[-1] == "in" and (found := _exact("".join(words))):
            return found
        words = words[:-1]
    return _exact("".join(words))


def _exact(letters: str) -> dict[str, int]:
    return {role: rank for role, rank, pattern in reversed(_patterns()) if pattern.fullmatch(letters)}


@lru_cache(4096)
def roles_of(name: str) -> dict[str, int]:
    """The roles that a name or the end of a path may stand for, each with a rank: 0 is the surest."""
    if "timeout" in (words := _words(name)):  # unlike "time out", it is a setting
        return {}
    roles = _matches(words)
    *parents, last = name.partition("{")[0].split(".")
    if not roles and parents and not _OTHER_OWNERS.intersection(_words(" ".join(parents))):
        roles = {role: rank + 10 * len(parents) for role, rank in _matches(_words(last)).items()}
        roles |= {role: LOOSE for role in ("count", "queue_length", "depth", "value") if role in roles}
    return roles


def metric_role(name: str) -> str | None:
    """What a metric measures, by a word anywhere in its name: "depth", "completions" or "count"."""
    words = _words(name)
    found = {*words, *map("".join, pairwise(words))}
    if says_counter(name):  # "queue_messages_published_total" is no depth
        found.discard("queuemessages")
    if is_other(name) or (unit_in(name) and not rate_unit_in(name)):
        return None
    return next((role for role, known in _METRIC_WORDS.items() if found.intersection(known.split())), None)
