"""The names that people give to the columns of a log."""

from __future__ import annotations

import re
from functools import cache

from .grammar import tidy

_UNIT_WORDS = {
    "ns": "ns nanos nanoseconds",
    "us": "us μs micros microseconds",
    "ms": "ms msec millis milliseconds",
    "s": "s sec secs seconds",
    "min": "min mins minutes",
    "h": "h hr hrs hours",
    "d": "days",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}

_WHO = "(?:customer|client|job|request|req|call|task|order|ticket|message|msg|patient|item|event)?"
_WHEN = "(?:datetime|timestamps?|times?|date|stamp|ts|dt|at|on|of|utc|local|epoch|unix|iso)"
_HOW_MANY = "(?:n|num|number|numberof|noof|total)?"
_THINGS = (
    "(?:arrival|request|call|event|job|order|message|customer|hit|ticket|visit|visitor|task|transaction)"
)


def _moment(words: str) -> list[str]:
    return [f"{_WHEN}{{0,2}}{_WHO}(?:{word}){_WHEN}{{0,3}}" for word in words.split()]


#: For each role, patterns of a name's letters and digits, the surest first.
_SYNONYMS = {
    "arrival": _moment(
        "arrival arrived?|arrivals|arr enqueued?|queued|queueentry submit|submitted|submission received? "
        "created?|creation joined|join|entered|enter|entry|checkin|checkedin opened|requested|issued in"
    ),
    "start": _moment(
        "start servicestart(?:ed)?|startservice|startofservice|servicebegin|beginservice "
        "started|begin|began|(?:processing|exec|execution|run)start dequeued?|answer(?:ed)?|called|pickedup"
    ),
    "departure": _moment(
        "departure depart|departed|departures|dep serviceend(?:ed)?|endservice|endofservice|servicefinish "
        "end|ended|finish|finished|completed?|completion|done|(?:processing|exec|execution|run)end "
        "exit|exited|left|leave|closed|resolved|stop|stopped|checkout|checkedout|hangup out"
    ),
    "service": [
        "service(?:times?|duration)?",
        "(?:handle|handling|processing|talk|run|exec|execution)(?:time|duration)",
        f"{_WHO}duration",
    ],
    "queue_length": ["queuelengths?", "q(?:ueue)?len(?:gth)?|lengths?|(?:n|num|number)?insystem"],
    "count": ["counts?", f"{_HOW_MANY}{_THINGS}s(?:count)?|{_THINGS}count|countof{_THINGS}s", "n|cnt|volume"],
    "depth": [
        "depth",
        "q(?:ueue)?(?:depth|size)|backlog(?:size)?",
        "(?:n|num|number)?(?:waiting|inqueue|pending)|(?:consumer)?lag|messagesready"
        "|approximatenumberofmessages(?:visible)?",
    ],
    "time": [
        "time",
        f"(?:timestamps?|datetime|times|ts|t|epoch|unix|when){_WHEN}{{0,2}}|time{_WHEN}{{1,2}}|timeofday|clock",
        f"(?:event|request|call|log|logged|poll|polled|sample|sampled|measured|recorded){_WHEN}{{1,2}}",
        "(?:interval|period|bucket|window)(?:start)?|second|minute|hour",
    ],
    "date": ["date", "day|datum|fecha"],
    "value": ["values?|val|y"],
}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", tidy(name[:200])).lower())


def says_date(name: str) -> bool:
    return "date" in _words(name)


def unit_in(name: str) -> str | None:
    """The unit that a name ends in, as "ms" in "service_ms"."""
    words = _words(name)
    if words in (["hour"], ["minute"]):
        return _UNITS[f"{words[0]}s"]
    return _UNITS.get(words[-1]) if words else None


@cache
def _patterns() -> list[tuple[str, int, re.Pattern[str]]]:
    return [
        (role, rank, re.compile(pattern))
        for role, patterns in _SYNONYMS.items()
        for rank, pattern in enumerate(patterns)
    ]


def roles_of(name: str) -> dict[str, int]:
    """The roles that a name may stand for, each with a rank: 0 is the surest."""
    words = _words(name)
    letters = "".join(words[:-1] if len(words) > 1 and words[-1] in _UNITS else words)
    return {role: rank for role, rank, pattern in reversed(_patterns()) if pattern.fullmatch(letters)}
