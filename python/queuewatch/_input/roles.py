"""Decides which column plays which role, and so what kind of log a table is."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from .grammar import usual_look
from .names import roles_of, says_date
from .options import InputOptions, option
from .table import find_column, listed

MOMENTS = ("arrival", "start", "departure", "time")
VALUE_KINDS = {"queue_length": "lengths", "count": "counts", "depth": "depth"}

_TIMES = ("datetime", "date", "time_of_day")
#: The date that spreadsheets give to a time of day, and the time that they give to a date.
_PADDING = re.compile(r"^(?:1899-12-3.|190[04]-01-01)[ T]|[ T]00:00:00(?:\.0+)?$")
_NAME_THEM = (
    f"Name them with {option('arrival')} and, if known, --start and --departure; "
    "or with --queue-length; or with --time and either --count or --depth"
)


@dataclass
class Layout:
    """The kind of a log, and the name of the column in each role.

    Events and arrivals have an "arrival", and the other kinds a "time", which lengths may lack. The date of
    a time of day is in "date", or in a role such as "departure_date".
    """

    kind: str
    columns: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    #: Whether a lone column is taken for arrivals though its name does not say so.
    lone: bool = False
    #: Columns of numbers that would be the point of the table if its rows turned out to be polls.
    unused: list[str] = field(default_factory=list)


def _rough_number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


class _Search:
    def __init__(self, names: Sequence[str], options: InputOptions, samples: Mapping[str, list[str]]) -> None:
        self.names, self.samples, self.options = list(names), samples, options
        self.named = {role: find_column(name, names) for role, name in options.columns().items()}
        self.found = dict(self.named)
        self.rivals: dict[str, list[str]] = {}
        self.look = cache(lambda name: usual_look(_PADDING.sub("", cell) for cell in samples.get(name, [])))
        for role, name in self.named.items():
            others = [other for other in self.named if other != role and self.named[other] == name]
            if others and {role, *others} != {"arrival", "start"}:
                raise ValueError(f"the column {name!r} cannot be both {role} and {others[0]}")

    def free(self, *looks: str) -> list[str]:
        return [
            name
            for name in self.names
            if name not in self.found.values() and (not looks or self.look(name) in looks)
        ]

    def _suits(self, role: str, name: str, rank: int) -> bool:
        """Whether the values bear a name out. Among the roles' own names only "service" needs that."""
        if role == "service":
            return self.look(name) in ("number", "time_of_day", "blank")
        if role in (*MOMENTS, "date"):
            if role != "date" and "count" in roles_of(name) and self.look(name) not in _TIMES:
                return not ({"time", "date"} & self.found.keys())  # "arrivals" beside a time is a count
            return rank == 0 or self.look(name) != "text" or self.options.time_format is not None
        return rank == 0 or self.look(name) in ("number", "blank")

    def _is_date(self, name: str) -> bool:
        return self.look(name) == "date" or (self.look(name) == "number" and says_date(name))

    def by_name(self) -> None:
        ranks = {name: roles_of(name) for name in self.names}
        for role in ("time", "date", "arrival", "start", "departure", "service", *VALUE_KINDS, "value"):
            fit = [
                name
                for name in self.free()
                if role in ranks[name] and self._suits(role, name, ranks[name][role])
            ]
            fit.sort(key=lambda name: (self.look(name) == "blank", self._is_date(name), ranks[name][role]))
            if fit and role not in self.found:
                self.found[role] = fit.pop(0)
                self.rivals[role] = fit
            if role in MOMENTS and role in self.found:
                self._pair_with_date(role, fit)

    def _pair_with_date(self, role: str, others: list[str]) -> None:
        """Finds "arrival_date" for "arrival_time"."""
        if self.look(self.found[role]) == "time_of_day" and "date" not in self.named:
            for name in others:
                if self._is_date(name):
                    self.found[f"{role}_date"] = name
                    others.remove(name)
                    return

    def by_content(self) -> None:
        """Finds the times, and their dates, where no name gave them away."""
        moments = [self.found[role] for role in MOMENTS if role in self.found]
        if not moments:
            times = self.free("datetime", "time_of_day") or (
                [] if "date" in self.found else self.free("date")
            )
            if "date" in self.found and (len(times) != 1 or self.look(times[0]) != "time_of_day"):
                self.found["time"] = self.found.pop("date")
            elif len(times) == 1:
                self.found["time"], moments = times[0], times
        if any(self.look(name) == "time_of_day" for name in moments) and len(dates := self.free("date")) == 1:
            self.found.setdefault("date", dates[0])

    def by_position(self) -> None:
        """Without a header: times in the order arrival, start, departure; or a time and then a count."""
        if self.free("time_of_day") and len(dates := self.free("date")) == 1:
            self.found.setdefault("date", dates[0])
        numbers = self.free("number")
        times = self.free(*_TIMES)
        if len(numbers) > 1 or (numbers and times):
            ids = numbers[0] == self.names[0] and (np.diff(self._numbers(numbers[0])) == 1).all()
            if ids and (times or self._follows(numbers[0], numbers[1], later=False)):
                numbers.pop(0)
        if not times and numbers:
            times = [
                numbers[0],
                *(name for name in numbers[1:] if self._follows(numbers[0], name, later=True)),
            ]
        numbers = [name for name in numbers if name not in times]
        if {*MOMENTS} & self.found.keys():
            return
        if len(times) in (2, 3) and not VALUE_KINDS.keys() & self.found.keys():
            roles = ("arrival", "start", "departure") if len(times) == 3 else ("arrival", "departure")
            self.found.update(zip(roles, times, strict=True))
        elif len(times) == 1 and not (self.look(times[0]) == "number" and "queue_length" in self.found):
            self.found["time"] = times[0]
            if len(numbers) == 1:
                self.found["value"] = numbers[0]

    def _numbers(self, name: str) -> np.typing.NDArray[np.float64]:
        """A column's leading numbers, roughly."""
        return np.array([_rough_number(cell) for cell in self.samples[name]])

    def _follows(self, first: str, second: str, later: bool) -> bool:
        """Whether one column of numbers rises with another, as a departure does with its arrival."""
        pairs = np.array([self._numbers(first), self._numbers(second)])
        one, two = pairs[:, np.isfinite(pairs).all(axis=0)]
        if len(one) < 2 or (later and np.mean(two >= one) < 0.8):
            return False
        order = np.argsort(one, kind="stable")
        half = len(order) // 2
        return bool(np.mean(two[order[-half:]] > two[order[:half]]) > 0.85)


def _value_role(search: _Search) -> str | None:
    """The role of the values to watch, or None if the rows are customers."""
    named, found = search.named, search.found
    if chosen := [role for role in VALUE_KINDS if role in named]:
        if len(chosen) > 1:
            raise ValueError(f"name only one of {' and '.join(chosen)}: a log is of one kind")
        return chosen[0]
    if named.keys() & {"arrival", "start", "service"} or "arrival" in found:
        return None
    if (
        "departure" in found
        and found.keys() & {"time", "start"}
        and not found.keys() & {"count", "queue_length"}
    ):
        return None
    known = [role for role in VALUE_KINDS if role in found]
    return min(
        known, key=lambda role: roles_of(found[role])[role], default="value" if "value" in found else None
    )


def _values_layout(search: _Search, role: str) -> Layout:
    found, warnings = search.found, []
    name = found[role]
    if role == "value":
        role = "count"
        warnings.append(
            f"Read column {name!r} as arrivals in each interval; "
            f"if it is a queue's depth, give {option('depth', name)}."
        )
    elif role not in search.named:
        warnings += [
            f"Watched {name!r} and not {found[other]!r}; for that, give {option(other, found[other])}."
            for other in VALUE_KINDS
            if other != role and other in found
        ]
    order = ("departure", "time") if role == "queue_length" else ("time", "arrival", "start", "departure")
    moments = [one for among in (search.named, found) for one in order if one in among]
    columns = {role: name}
    if moments:
        moment = moments[0]
        columns = {"time": found[moment], role: name}
        if f"{moment}_date" in found:
            found["date"] = found[f"{moment}_date"]
    elif role != "queue_length":
        raise ValueError(
            f"{name!r} needs a column of times; name it with {option('time')}. "
            f"The columns are {listed(search.names)}"
        )
    return Layout(VALUE_KINDS[role], columns, warnings)


def _refuse_mixed_events(search: _Search) -> None:
    """A row for each arrival and another for each departure would count every customer twice."""
    for name in [] if "arrival" in search.found else search.free("text"):
        values = set(search.samples[name])
        if len(values) <= 5 and {"arrival", "departure"} <= {
            role for one in values for role in roles_of(one)
        }:
            raise ValueError(
                f"the column {name!r} makes some rows arrivals and others departures; write one row for "
                f"each customer, or watch each kind of row apart with {option('by', name)}"
            )


def _customers_layout(search: _Search) -> Layout:
    found = search.found
    lead = next((role for role in ("arrival", "time", "start") if role in found), None)
    if "time" in search.named and "arrival" not in search.named:
        lead = "time"
    if lead is None:
        raise ValueError(f"cannot tell which of the columns {listed(search.names)} to watch. {_NAME_THEM}")
    later: list[str] = ["start", "departure", "service", "start_date", "departure_date"]
    columns = {"arrival": found[lead]} | {role: found[role] for role in later if role in found}
    if f"{lead}_date" in found:
        found["date"] = found[f"{lead}_date"]
    if {"start", "departure"} <= columns.keys():
        columns.pop("service", None)
    ends = "departure" in columns or {"start", "service"} <= columns.keys()
    layout = Layout("events" if ends else "arrivals", columns)
    if not ends:
        columns.pop("start", None)
        columns.pop("start_date", None)
        if lead == "time" or found.keys() & VALUE_KINDS.keys():
            layout.unused = [
                name
                for name in search.names
                if name not in columns.values() and search.look(name) == "number"
            ]
            layout.unused = (
                []
                if "arrival" in search.named
                else [name for name in layout.unused if name != found.get("by")]
            )
        _refuse_mixed_events(search)
        if others := search.free("datetime", "time_of_day"):
            layout.warnings.append(
                "Watched arrivals alone. "
                f"If service ends at a time in {listed(others)}, give {option('departure')}."
            )
    elif lead == "start":
        layout.warnings.append(
            f"There is no column of arrivals, so each customer counts as arriving at {found['start']!r}; "
            f"if there is one, give {option('arrival')}."
        )
    return layout


def recognise(
    names: Sequence[str],
    options: InputOptions,
    samples: Mapping[str, list[str]] | None = None,
    has_header: bool = True,
) -> Layout:
    """The layout of a table, from its header alone or with the help of each column's leading values.

    >>> recognise(["Job", "Enqueued At", "finished_at"], InputOptions()).columns
    {'arrival': 'Enqueued At', 'departure': 'finished_at'}
    """
    search = _Search(names, options, samples or {})
    if has_header:
        search.by_name()
        search.by_content()
    else:
        search.by_position()
    found = search.found
    rest = [name for name in names if name != found.get("by")]
    if len(rest) > 1:  # a data frame's index is written under no name
        rest = [name for name in rest if not (has_header and name == "1")]
    lone = (
        len(rest) == 1 and not search.named.keys() - {"by"} and not found.keys() & {"arrival", *VALUE_KINDS}
    )
    if lone and found.keys() & {"service", "departure"}:
        role = min(found.keys() & {"service", "departure"})
        raise ValueError(
            f"the lone column {rest[0]!r} holds {role} times, not the rising times of arrivals; "
            f"if they are arrivals after all, give {option('arrival', rest[0])}"
        )
    if lone:
        found.pop("value", None)
        found["time"] = rest[0]

    watched = _value_role(search)
    layout = _values_layout(search, watched) if watched else _customers_layout(search)
    layout.lone = lone
    lead = layout.columns.get("arrival", layout.columns.get("time"))
    if "date" in found and lead and search.look(lead) not in ("date", "datetime"):
        layout.columns["date"] = found["date"]
    for role, name in layout.columns.items():
        if search.rivals.get(role) and name == found.get(role) and name.lower() != role:
            layout.warnings.append(
                f"Read {name!r} as the {role}, and not {listed(search.rivals[role])}; "
                f"choose with {option(role)}."
            )
    if not has_header and not lone and layout.columns != search.named:
        roles = ", ".join(f"column {name} as {role}" for role, name in layout.columns.items())
        layout.warnings.insert(
            0, f"The data has no header; read {roles}. Options such as --arrival 2 choose by number."
        )
    if "by" in found:
        layout.columns["by"] = found["by"]
    return layout
