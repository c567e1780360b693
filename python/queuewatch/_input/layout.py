"""Decides from the roles of its columns what kind of log a table is, and which columns it needs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .names import LOOSE, metric_role, rate_unit_in, roles_of
from .options import AMOUNTS, DURATIONS, MOMENTS, Hint, InputOptions, option
from .roles import Search
from .samples import Samples
from .table import listed

#: What each column of a job ties together: its arrival (a), start (s) and departure (d), and the clock (0).
_TIES = {
    "arrival": "0a",
    "gap": "0a",
    "start": "0s",
    "departure": "0d",
    "service": "sd",
    "wait": "as",
    "latency": "ad",
}
_NAME_THEM = (
    f"Name them with {option('arrival')} and, if known, --start and --departure; "
    "or with --queue-length; or with --time and one of --count, --rate, --depth and --latency"
)


@dataclass
class Layout:
    """The kind of a log, and the name of the column in each role.

    The date of a time of day is in "date", or in a role such as "departure_date".
    """

    kind: str
    columns: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    #: Whether a lone column is taken for arrivals though its name does not say so.
    lone: bool = False
    #: Columns of numbers that would be the point of the table if its rows turned out to be polls.
    unused: list[str] = field(default_factory=list)
    #: Where each of several columns is a queue, those columns. `columns` has the first.
    series: list[str] = field(default_factory=list)
    #: The columns that only a guess makes arrivals.
    unnamed: list[str] = field(default_factory=list)

    @property
    def lead(self) -> str | None:
        """The role of the times that the rows go by."""
        return next(
            (role for role in ("arrival", "time", "start", "departure") if role in self.columns), None
        )


def _refuse_unused(search: Search, used: Mapping[str, str], why: str) -> None:
    for role, name in search.named.items():
        if name not in used.values() and role != "by":
            raise ValueError(f"{option(role, name)} cannot be used: {why}")


def _named_amounts(search: Search) -> dict[str, str]:
    named = {role: search.named[role] for role in (*AMOUNTS, "rate") if role in search.named}
    if len(named) > 1 and ("queue_length" in named or {"count", "rate"} <= named.keys() or search.several):
        raise ValueError(f"name only one of {' and '.join(named)}: they cannot be watched together")
    return {
        name: role.replace("rate", "count")
        for role, column in named.items()
        for name in search.several or [column]
    }


def _amounts(search: Search) -> dict[str, str]:
    """The columns of values to watch, each with its role. Empty if the rows are jobs."""
    named, found = search.named, search.found
    if amounts := _named_amounts(search):
        return amounts
    if named.keys() & {"arrival", "start", "scheduled", *DURATIONS}:
        return {}
    if "arrival" in found:  # a table of polls may call its one time "created_at"
        is_polled = len(found.keys() & {*MOMENTS}) == 1 and found.keys() & {"count", "completions", "depth"}
        if not (is_polled and search.has_beat()):
            return {}
    elif (
        "departure" in found
        and found.keys() & {"time", "start"}
        and not found.keys() & {"count", "queue_length"}
        and not (found.keys() & {*AMOUNTS} and search.has_beat())
    ):
        return {}
    amounts = search.metrics()
    if (
        found.keys() & {*DURATIONS} and search.has_beat() is False
    ):  # a value beside each request is no reading
        return {name: role for name, role in amounts.items() if role == "queue_length"}
    return amounts


def _values_layout(search: Search, amounts: dict[str, str]) -> Layout:
    found, layout = search.found, Layout("counts", {})
    unnamed = [name for name, role in amounts.items() if role == "value"]
    for name in unnamed:
        amounts[name] = metric_role(search.title(name)) or "value"
    if {*amounts.values()} != {"value"} and not all(
        search.hints.get(name, Hint()).role == "value" for name in amounts
    ):
        amounts = {name: role for name, role in amounts.items() if role != "value"}
    layout.unnamed = [
        name
        for name, role in amounts.items()
        if role == "value" and search.look(name) != "rate" and not rate_unit_in(search.title(name))
    ]
    is_table = len(amounts) > 1 and search.has_beat() is not False
    if "queue_length" in amounts.values() and not is_table:
        amounts = {found["queue_length"]: "queue_length"}
    is_metric = any(search.hints.get(name, Hint()).role == "value" for name in amounts)
    same = {"value": "count"} | ({"queue_length": "depth"} if is_table or is_metric else {})
    amounts = {name: same.get(role, role) for name, role in amounts.items()}
    ranks = {name: roles_of(search.title(name)).get(role, LOOSE) for name, role in amounts.items()}
    for name in sorted(amounts, key=ranks.__getitem__):
        layout.columns.setdefault(amounts[name], name)
    role, most = Counter(amounts.values()).most_common(1)[0]
    if most > 1 and (len(layout.columns) == 1 or most > 2):
        layout.series = [name for name in amounts if amounts[name] == role]
        layout.columns = {role: layout.series[0]}
    for role in layout.columns:
        search.rivals.pop(role, None)
    if others := [name for name in amounts if name not in (*layout.columns.values(), *layout.series)]:
        layout.warnings.append(
            f"Watched {listed(layout.series or layout.columns.values())} and not {listed(others)}; "
            f"for that, give {option(amounts[others[0]], others[0])}."
        )
    if len(layout.columns) == 1:
        layout.kind = {"queue_length": "lengths", "depth": "depth"}.get(next(iter(layout.columns)), "counts")
    name = next(iter(layout.columns.values()))

    order = ("departure", "time") if layout.kind == "lengths" else ("time", "arrival", "start", "departure")
    if moments := [one for among in (search.named, found) for one in order if one in among]:
        layout.columns = {"time": found[moments[0]], **layout.columns}
        if f"{moments[0]}_date" in found:
            found["date"] = found[f"{moments[0]}_date"]
    elif layout.kind != "lengths":
        raise ValueError(
            f"{name!r} needs a column of times; name it with {option('time')}. The columns are "
            f"{listed(search.names)}"
        )
    return layout


def _refuse_mixed_events(search: Search) -> None:
    """A row for each arrival and another for each departure would count every customer twice."""
    for name in [] if "arrival" in search.found else [*search.free("text"), search.found.get("outcome")]:
        values = set(search.samples.texts.get(name or "", []))
        if len(values) <= 5 and {"arrival", "departure"} <= {
            role for one in values for role in roles_of(one)
        }:
            raise ValueError(
                f"the column {name!r} makes some rows arrivals and others departures; name the job's id with "
                f"{option('job')}, or watch each kind of row apart with {option('by', str(name))}"
            )


def _sufficient(search: Search, candidates: dict[str, str]) -> dict[str, str]:
    """The fewest columns that give all that is known of a job's times, those that the user named first."""
    chosen, groups = {}, {point: {point} for point in "0asd"}
    for role in sorted(candidates, key=lambda role: candidates[role] not in search.named.values()):
        one, two = (groups[point] for point in _TIES[role])
        if one is not two:
            chosen[role] = candidates[role]
            groups |= dict.fromkeys(one | two, one | two)
    # A service time is watched even where nothing places it in time.
    return {
        role: chosen[role]
        for role in _TIES
        if role in chosen and (role == "service" or _TIES[role][1] in groups["0"])
    }


def _jobs_layout(search: Search) -> Layout:
    found, named = search.found, search.named
    lead: str | None = next((role for role in ("arrival", "time", "gap") if role in named), None)
    lead = lead or next((role for role in ("arrival", "time", "scheduled") if role in found), None)
    candidates = {role: found[role] for role in _TIES if role in found and role not in ("arrival", "gap")}
    if (
        lead == "time"
        and "time" not in named
        and found.keys() & {"start", "departure"}
        and found.keys() & {"wait", "latency"}
    ):
        lead = None  # it says when the line was written
    if lead is None and "gap" in found and not found.keys() & {"start", "departure"}:
        lead = "gap"
    if lead is not None:
        candidates = {"gap" if lead == "gap" else "arrival": found[lead], **candidates}
    service = found.get("service", "")
    if (
        lead == "time"
        and "service" not in named
        and "latency" in roles_of(service)
        and not candidates.keys() & {"start", "departure", "wait"}
    ):
        candidates.setdefault("latency", candidates.pop("service"))  # a request's duration includes its wait
    columns = _sufficient(search, candidates)
    layout = Layout("events", columns)
    if not columns.keys() & {"arrival", "gap", "start"} and not ("departure" in columns and len(columns) > 1):
        raise ValueError(f"cannot tell which of the columns {listed(search.names)} to watch. {_NAME_THEM}")
    if "start" in columns and not columns.keys() & {"arrival", "gap", "wait", "latency"}:
        lead, layout.columns = "start", {"arrival": found["start"], **(columns if len(columns) > 1 else {})}
        if len(columns) > 1:
            layout.warnings.append(
                f"There is no column of arrivals, so each customer counts as arriving at {found['start']!r}; "
                f"if there is one, give {option('arrival')}."
            )
    columns = layout.columns
    if "scheduled" in found and lead in ("arrival", "time"):
        columns["scheduled"] = found["scheduled"]
    if "outcome" in found and "wait" in columns:
        columns["outcome"] = found["outcome"]
    columns |= {
        f"{role}_date": found[f"{role}_date"]
        for role in MOMENTS
        if f"{role}_date" in found and role in columns
    }
    if f"{lead}_date" in found:
        found["date"] = found[f"{lead}_date"]
        columns.pop("arrival_date", None)
    known = columns.keys() & _TIES.keys() - {"arrival", "gap"}
    if (
        known in ({"latency"}, {"latency", "departure"})
        and len(columns.keys() & _TIES.keys()) == 2
        and lead != "gap"
    ):
        layout.kind = "latencies"
        layout.columns = {
            "time": columns.get("arrival") or columns["departure"],
            "latency": columns["latency"],
        }
    elif not known:
        layout.kind = "arrivals"
        if "arrival" not in named and lead != "gap" and (lead == "time" or found.keys() & {*AMOUNTS}):
            taken = (*columns.values(), found.get("by"), found.get("date"))
            layout.unused = [
                name
                for name in search.names
                if name not in taken and search.look(name) in ("number", "duration")
            ]
        _refuse_mixed_events(search)
        if others := search.free("datetime", "time_of_day"):
            layout.warnings.append(
                f"Watched arrivals alone. If service ends at a time in {listed(others)}, give "
                f"{option('departure')}."
            )
    return layout


def _take_lone(search: Search, has_header: bool) -> bool:
    """Gives a table's only column the role of the time, if no name gave it another."""
    found = search.found
    rest = [name for name in search.names if name != found.get("by")]
    if len(rest) > 1:  # a data frame's index is written under no name
        rest = [name for name in rest if not (has_header and name == "1")]
    if len(rest) != 1 or search.named.keys() - {"by"} or found.keys() & {"arrival", "gap", *AMOUNTS}:
        return False
    if roles := found.keys() & {"departure", *DURATIONS}:
        raise ValueError(
            f"the lone column {rest[0]!r} holds {min(roles)} times, not the rising times of arrivals; "
            f"if they are arrivals after all, give {option('arrival', rest[0])}"
        )
    found.pop("value", None)
    found["time"] = rest[0]
    return True


def recognise(
    names: Sequence[str],
    options: InputOptions,
    samples: Mapping[str, list[str]] | None = None,
    has_header: bool = True,
    hints: Mapping[str, Hint] | None = None,
) -> Layout:
    """The layout of a table, from its header alone or with the help of each column's leading values.

    >>> recognise(["Job", "Enqueued At", "finished_at"], InputOptions()).columns
    {'arrival': 'Enqueued At', 'departure': 'finished_at'}
    """
    search = Search(names, options, Samples(samples or {}), hints or {})
    search.by_hint()
    if has_header:
        search.by_name()
    else:
        search.by_position()
    found, lone = search.found, _take_lone(search, has_header)
    amounts = _amounts(search)
    label = search.tells_apart() if amounts and "by" not in found and "queue_length" not in found else None
    if label is not None:
        found["by"] = label
        amounts = {name: role for name, role in amounts.items() if name != label}
    if not amounts:
        search.by_unit()
    layout = _values_layout(search, amounts) if amounts else _jobs_layout(search)
    if label is not None:
        layout.warnings.append(
            f"Times repeat, so each value of {label!r} is a queue; choose with {option('by')}."
        )
    layout.lone, columns = lone, layout.columns
    if "date" in found and layout.lead and search.look(columns[layout.lead]) not in ("date", "datetime"):
        columns["date"] = found["date"]
    _refuse_unused(
        search,
        columns,
        f"the log is read as {layout.kind} from {listed(dict.fromkeys(columns.values()))}, and "
        "needs no such column",
    )
    for role, name in columns.items():
        rivals = [rival for rival in search.rivals.get(role, []) if rival not in columns.values()]
        if rivals and name == found.get(role) and name.lower() != role and role != "outcome":
            layout.warnings.append(
                f"Read {name!r} as the {role}, and not {listed(rivals)}; choose with {option(role)}."
            )
    if not has_header and not lone and not {*columns.values()} <= {*search.named.values()}:
        roles = ", ".join(f"column {name} as {role}" for role, name in columns.items())
        layout.warnings.insert(
            0, f"The data has no header; read {roles}. Options such as --arrival 2 choose by number."
        )
    if "by" in found:
        columns["by"] = found["by"]
    return layout
