"""The columns that a stream's rows may have, and where each goes in the engine's row."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .._input.clock import SECOND, Clock
from .run import ROLES

#: For each kind of row: the role of each column, and the sets of columns of which a row needs one.
_KINDS: dict[str, tuple[dict[str, str], list[set[str]]]] = {
    "arrivals": ({"arrival": "time"}, [{"arrival"}]),
    "events": (
        {"arrival": "time", "start": "start", "departure": "departure", "service": "value", "wait": "wait"},
        [{"arrival"}],
    ),
    "lengths": ({"time": "time", "queue_length": "value"}, [{"queue_length"}]),
    "depth": ({"time": "time", "depth": "value"}, [{"time", "depth"}]),
    "counts": (
        {"time": "time", "count": "value", "completions": "completions", "depth": "depth"},
        [{"time", "count"}, {"time", "completions"}],
    ),
    "latencies": ({"time": "time", "latency": "value"}, [{"time", "latency"}]),
}
KINDS = tuple(_KINDS)

_DURATIONS = ("service", "wait", "latency")


def _fits(names: Collection[str], kind: str) -> bool:
    columns, needs = _KINDS[kind]
    return all(name in columns for name in names) and any(need.issubset(names) for need in needs)


def kind_of(names: Collection[str]) -> str:
    for kind in _KINDS:
        if _fits(names, kind):
            return kind
    raise ValueError(
        "a row has arrival (with start, departure, service or wait if known), or queue_length "
        "(with time if known), "
        "or time with latency or with any of count, completions and depth; got "
        f"{', '.join(map(str, names)) or 'nothing'}"
    )


def require(names: Collection[str], kind: str, is_timed: bool) -> str:
    """Refuses columns unlike those of the first row."""
    if not _fits(names, kind) or (kind == "lengths" and is_timed != ("time" in names)):
        columns = [name for name in _KINDS[kind][0] if is_timed or name != "time"]
        raise ValueError(
            f"this monitor's rows have {', '.join(columns)}; got {', '.join(names) or 'nothing'}"
        )
    return kind


def chosen(present: set[str], kind: str | None) -> list[str]:
    """The columns to take from a table that may have others too."""
    marks = {
        "arrival": "events",
        "count": "counts",
        "completions": "counts",
        "depth": "depth",
        "latency": "latencies",
    }
    likeliest = next((marks[name] for name in marks if name in present), "lengths")
    if kind == "depth" and "depth" in present:
        likeliest = kind
    is_derived = {"wait": "start" in present, "service": {"start", "departure"} <= present}
    return [name for name in _KINDS[likeliest][0] if name in present and not is_derived.get(name)]


def cells(
    kind: str,
    given: Mapping[str, Any],
    time: Callable[[str, Any], Any],
    duration: Callable[[str, Any], Any],
    number: Callable[[str, Any], Any],
) -> dict[str, Any]:
    """A row or many, by the engine's names, with each column read in its way. The row's own time is read
    first.
    """
    found = {
        role: (duration if name in _DURATIONS else time if role in ROLES[:3] else number)(name, given[name])
        for name, role in _KINDS[kind][0].items()
        if name in given
    }
    if "wait" in found:
        if "start" in found:
            raise ValueError("give start or wait, not both: they say the same in two ways")
        if np.shape(found["wait"]) != np.shape(found["time"]):
            raise ValueError("the columns must have one length, and those of arrival and wait differ")
        found["start"] = found["time"] + found.pop("wait")
    return found


def direct(kind: str, is_timed: bool) -> list[tuple[str, int, bool]]:
    """The columns whose plain numbers the engine can take as they are: each with its cell, and whether it is
    needed.
    """
    columns, (needed, *_) = _KINDS[kind]
    names = [name for name, role in columns.items() if role in ROLES and (is_timed or name != "time")]
    return [(name, ROLES.index(columns[name]), name in needed or name == "time") for name in names]


def scale(clock: Clock | None) -> tuple[float, float, float] | None:
    """Two numbers to take off a plain time, and its factor then, if that is all that the clock does to it."""
    if clock is None or (clock.kind == "number" and not clock.origin):
        return 0.0, 0.0, 1.0
    whole, rest = divmod(clock.origin, clock.unit)
    return (
        (whole, rest / clock.unit, clock.unit / SECOND)
        if clock.kind == "epoch" and abs(whole) < 2**53
        else None
    )
