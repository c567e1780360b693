"""Recognises a log with one row for each event, and finds its columns: the job, its state and the time."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from ..grammar import sortable, usual_look
from ..memory import as_text, library, texts
from ..names import roles_of
from ..options import AMOUNTS, Hint, InputOptions, option
from ..table import Block, Table, column_names, find_column, folded, holds_times, listed, match_column
from .joining import Joiner
from .stage import Undecided
from .states import DEFERRED, ENDED, QUEUED, STARTED, UNRELATED, is_housekeeping, words_of

#: The rows that are looked at: enough for jobs to end even where thousands are in the system.
_LOOKED_AT = 10_000
#: So many whole jobs show which events a stream has, and which columns name a job.
_ENOUGH_JOBS = 20
#: The most columns that are looked at, and the most that are tried as the state or as the job.
_MOST_COLUMNS = 200
_MOST_TRIED = 6
#: With a row for each event, nearly half the rows or more follow another of their job. Allow for a backlog.
_LEAST_MOVED = 0.1
#: The share of jobs that skewed clocks, or the start of the log, may make end before they begin.
_MOST_DISORDER = 0.15

_STATE = re.compile(r"state|status|event|type|transition|lifecycle|action|phase|stage|activity|step|verb")
#: The names of states that may be written as numbers, which a status in a request's log is not.
_CODED_STATE = re.compile(r"state$|event(?:type|code)?$|transition$")
_JOB = re.compile(r"job|task|case|ticket|call|order|request|req|message|msg|run|trace|item|patient|incident")
_ID = re.compile(r"(?:id|key|number|no|nr|ref|case|ticket|job|task|order|call|customer|caseconceptname)$")
#: Whoever does or asks for many jobs is no job.
_NOT_JOB = re.compile(r"worker|host|user|agent|node|server|queue|thread|tenant|account|^[pt]id$")
_ACTIVITY = re.compile(r"^(?:conceptname|activity(?:name)?|task(?:name)?|step|stage)$")
_ROLE_PHASES = {"arrival": QUEUED, "start": STARTED, "departure": ENDED}


def _letters(name: str) -> str:
    return "".join(words_of(name))


def _texts(values: Any) -> list[str]:
    cells: list[str] = (
        as_text(values).fill_null("").to_list() if library(values) == "polars" else texts(values)
    )
    return cells


def _time_column(table: Table, options: InputOptions, sure: bool) -> str | None:
    samples, names = table.samples, list(table.samples)
    timed = [name for name in names if holds_times(samples[name]) and not _ID.search(_letters(name))]
    roles = {name: roles_of(name) for name in names}
    # A table with a start or an end of its own has a row for each job.
    if (
        options.event is None
        and len(timed) > 1
        and any({"start", "departure"} & roles[name].keys() for name in timed)
    ):
        return None
    arrival = None if sure and (options.arrival or "").isdecimal() else options.arrival
    if given := options.time or (arrival and match_column(arrival, names)):
        return find_column(given, names)
    filled = [name for name in timed if 10 * sum(map(bool, samples[name])) > 8 * len(samples[name])]
    filled.sort(key=lambda name: usual_look(samples[name]) == "date")
    named = [name for name in filled or names if "time" in roles[name] and any(samples[name])]
    return min(named, key=lambda name: roles[name]["time"], default=filled[0] if filled else None)


def _state_columns(table: Table, options: InputOptions, joiner: Joiner) -> list[str]:
    if options.event:
        return [find_column(options.event, list(table.samples))]
    known = {
        name: sum(joiner.phase(cell) != UNRELATED for cell in cells[:50]) / max(len(cells[:50]), 1)
        for name, cells in islice(table.samples.items(), _MOST_COLUMNS)
    }
    names = [name for name in known if known[name] > 0.3]
    for name in known:
        letters = _letters(name)
        if name not in names and _STATE.search(letters):
            look = usual_look(table.samples[name])
            names += [name] * (look == "text" or (look == "number" and bool(_CODED_STATE.search(letters))))
    return names[:_MOST_TRIED]


def _job_keys(table: Table, options: InputOptions, event: str, time: str) -> list[list[str]]:
    """The sets of columns that may identify a job, the likeliest first."""
    names = list(table.samples)
    free = [name for name in names if name not in (event, time)]
    if options.job is not None:
        parts = [options.job] if match_column(options.job, names) else options.job.split(",")
        alone, together = [[find_column(part.strip(), names) for part in parts]], []
    else:
        free = [name for name in free if not _NOT_JOB.search(_letters(name))]
        distinct = {name: len(set(table.samples[name])) / max(len(table.samples[name]), 1) for name in free}
        ids = sorted((name for name in free if _ID.search(_letters(name))), key=lambda name: -distinct[name])
        # A column of any name may be the job's, if its values recur a few times each.
        others = [
            name for name in free if name not in ids and (0.1 < distinct[name] < 0.9 or not table.has_header)
        ]
        parts = [name for name in ids if distinct[name] < 1][:_MOST_TRIED]
        alone, together = [[name] for name in (ids + others)[:_MOST_TRIED]], [parts] * (len(parts) > 1)
    steps = [name for name in free if _ACTIVITY.match(_letters(name))][:1]
    paired = [[*key, step] for key in alone for step in steps if step not in key]
    # In a process log each activity of a case has a life cycle of its own.
    return (paired + alone if "lifecycle" in _letters(event) else alone + paired) + together


@dataclass
class _Evidence:
    """What the leading rows say of one choice of the state and the job."""

    event: str
    key: list[str]
    states: list[str]
    jobs: list[tuple[str, ...]]
    phases: list[int]
    times: Any

    def kinds(self) -> Counter[int]:
        """How many events are arrivals, starts and ends."""
        counts = Counter(self.phases)
        arrivals = sum(counts[phase] for phase in range(QUEUED + 1))
        return +Counter({QUEUED: arrivals, STARTED: counts[STARTED], ENDED: counts[ENDED]})

    def fit(self, known_only: bool = True) -> tuple[float, float]:
        """The shares of events whose job has been in another state, and in the same one."""
        rows = zip(self.jobs, self.states, self.phases, strict=False)
        events = [
            (job, state) for job, state, phase in rows if any(job) and (phase != UNRELATED or not known_only)
        ]
        distinct, count = set(events), max(len(events), 1)
        return (len(distinct) - len({job for job, _ in distinct})) / count, (
            len(events) - len(distinct)
        ) / count

    def merit(self) -> float:
        moved, repeated = self.fit()
        return round(moved - repeated, 1)

    def whole_jobs(self) -> int:
        rows = list(zip(self.jobs, self.phases, strict=False))
        return len(
            {job for job, phase in rows if phase < ENDED} & {job for job, phase in rows if phase == ENDED}
        )

    def is_ordered(self) -> bool:
        """Whether jobs go through their phases in order, as a customer's separate orders would not."""
        moments = sortable(as_text(self.times)).tolist()
        lives: dict[tuple[str, ...], list[tuple[float, int]]] = {}
        for job, moment, phase in zip(self.jobs, moments, self.phases, strict=True):
            if phase <= ENDED:
                lives.setdefault(job, []).append((moment, phase))
        ends_first = [min(life)[1] == ENDED for life in lives.values() if len({one[1] for one in life}) > 1]
        return sum(ends_first) <= _MOST_DISORDER * len(ends_first)

    def is_conclusive(self, has_rivals: bool) -> bool:
        """Whether it is known which columns name the job, and which of its events the log records."""
        is_plain = len(self.kinds()) == len(_ROLE_PHASES) and not has_rivals
        return self.whole_jobs() >= (1 if is_plain else _ENOUGH_JOBS)


def _gather(
    table: Table, options: InputOptions, joiner: Joiner, events: list[str], time: str
) -> list[_Evidence]:
    choices = [(event, key) for event in events for key in _job_keys(table, options, event, time) or [[]]]
    wanted = list(dict.fromkeys(name for event, key in choices for name in (event, time, *key)))
    first = next((block for block in table.read(wanted) if len(block.lines)), None)
    leading: dict[str, Any] = {
        name: first.columns[name][:_LOOKED_AT] if first else np.zeros(0) for name in wanted
    }
    cells = {name: _texts(column) for name, column in leading.items()}
    phases = {event: list(map(joiner.phase, cells[event])) for event in events}
    return [
        _Evidence(
            event,
            key,
            cells[event],
            list(zip(*(cells[name] for name in key), strict=True)),
            phases[event],
            leading[time],
        )
        for event, key in choices
    ]


def _unknown_states(found: _Evidence) -> ValueError:
    return ValueError(
        f"each row is one event of a job, but the states in {found.event!r} do not say when a job arrives, "
        f"starts and ends: {listed(filter(None, dict.fromkeys(found.states)))}. Give "
        f"{option('event', found.event)}, and name the states with --arrival, --start and --departure, "
        "as in --departure done,failed"
    )


def _guard(table: Table, found: _Evidence, joiner: Joiner) -> None:
    """Has a table that begins with one state refused if the same jobs come again in another."""
    read, (name, *_), (kind,) = table.read, found.key, found.kinds()

    def guarded(wanted: list[str]) -> Iterator[Block]:
        early = [job[0] for job in found.jobs if job[0]]
        for block in read(list(dict.fromkeys([*wanted, found.event, name]))):
            states = as_text(block.columns[found.event]).filter(as_text(block.columns[name]).is_in(early))
            if {max(joiner.phase(state), QUEUED) for state in states.drop_nulls().unique()} - {
                kind,
                UNRELATED,
            }:
                raise ValueError(
                    f"the jobs in {name!r} come again in other states, so each row is one event; "
                    f"give {option('job', name)} and --event {found.event}"
                )
            yield block

    table.read = guarded


def _are_events(found: _Evidence, others: list[_Evidence], options: InputOptions) -> bool:
    """Whether the rows are events, where the user has not said so. Refuses those that cannot be joined."""
    seen, (moved, repeated) = found.kinds(), found.fit()
    if len(seen) > 1 and moved >= _LEAST_MOVED and repeated <= 2 * moved and found.is_ordered():
        return True
    if options.arrival:
        return False
    for one in others:
        changes, repeats = one.fit(known_only=False)
        if changes > 4 * _LEAST_MOVED and repeats < _LEAST_MOVED and _JOB.search(_letters("".join(one.key))):
            raise _unknown_states(one)
    has_row_for_each_job = any(one.key and one.fit(known_only=False) == (0, 0) for one in others)
    if len(seen) > 1 and sorted(seen.values())[-2] > seen.total() / 4 and not has_row_for_each_job:
        raise ValueError(
            f"the column {found.event!r} makes some rows arrivals or starts and others departures; name the "
            f"column that tells the jobs apart with {option('job')}, or watch each kind of row apart with "
            f"--by {found.event}"
        )
    return False


def find_events(table: Table, options: InputOptions, more: bool) -> tuple[Table, Joiner] | None:
    """The table of jobs that a table of events makes, or None if its rows are not events."""
    names, sure = list(table.samples), options.job is not None or options.event is not None
    # The options of the three times may name states in place of columns.
    given = {
        role: [folded(state) for state in text.split(",")]
        for role in _ROLE_PHASES
        if (text := getattr(options, role))
        and (match_column(text, names) is None or (sure and text.isdecimal()))
    }
    others = [
        role
        for role in ("start", "departure", "rate", *AMOUNTS)
        if getattr(options, role) and role not in given
    ]
    if others and sure:
        raise ValueError(
            f"{option(others[0])} names a column, which a log with a row for each event cannot use"
        )
    if others or len(names) < 2 or any(hint.role == "value" for hint in table.hints.values()):
        return None
    own = {state: _ROLE_PHASES[role] for role, states in given.items() for state in states}
    joiner = Joiner(job=[], event="", time=[], columns={}, states=own)
    events = _state_columns(table, options, joiner)
    if (time := _time_column(table, options, sure) if events else None) is None:
        if options.event is not None:
            raise ValueError(
                f"name the column with each event's time with {option('time')}: one of {listed(names)}"
            )
        return None

    choices = _gather(table, options, joiner, events, time)
    most = max(len(one.kinds()) for one in choices)
    found = max(
        (one for one in choices if len(one.kinds()) == most),
        key=lambda one: (one.merit(), one.kinds().total()),
    )
    seen, is_long = found.kinds(), len(found.states) == _LOOKED_AT
    if more and not found.is_conclusive(sum(one.event == found.event for one in choices) > 1):
        is_early = len(found.states) < _ENOUGH_JOBS and (seen or _JOB.search(_letters("".join(found.key))))
        under_way = found.key and (sure or seen.keys() - {ENDED} or is_early)
        if under_way or (not seen and any(map(is_housekeeping, found.states))):
            raise Undecided
    if sure and len(seen) < 2 and not (QUEUED in seen or (seen and is_long)):
        raise _unknown_states(found)
    if sure and not found.key:
        raise ValueError(
            f"name the column that tells the jobs apart with {option('job')}: one of {listed(names)}"
        )
    if not sure and options.by is not None and match_column(options.by, names) == found.event:
        return None
    if not sure and not _are_events(found, choices, options):
        for one in choices:
            if one.key and one.event == found.event and seen and one.fit() == (0, 0) and not options.arrival:
                if is_long and len(seen) == 1:
                    _guard(table, one, joiner)
                if seen.keys() - {ENDED} and _JOB.search(_letters(one.key[0])):
                    table.hints[one.event] = Hint("ignore")  # each job's last state
                break
        return None
    for role, states in given.items():
        if not is_long and not set(states) & set(map(folded, set(found.states))):
            raise ValueError(
                f"{option(role, repr(getattr(options, role)))} names no column, and no state in "
                f"{found.event!r}: {listed(dict.fromkeys(found.states))}"
            )
    joiner.job, joiner.event, joiner.time = found.key, found.event, [time]
    return _jobs_table(table, options, joiner, found, set(given)), joiner


def _jobs_table(
    table: Table, options: InputOptions, joiner: Joiner, found: _Evidence, used: set[str]
) -> Table:
    """Describes the joined table, and tells the joiner its columns."""
    names, time = list(table.samples), joiner.time[0]
    if usual_look(table.samples[time]) == "time_of_day":
        dates = [name for name in names if usual_look(table.samples[name]) == "date"]
        joiner.time[:0] = [find_column(options.date, names)] if options.date else dates[:1]
        used.add("date")
    meant: dict[str, list[str]] = {role: [] for role in _ROLE_PHASES}
    unknown: list[str] = []
    for state in filter(None, dict.fromkeys(found.states)):
        phase = joiner.phase(state)
        role = "start" if phase == STARTED else "departure" if phase == ENDED else "arrival"
        (unknown if phase == UNRELATED else meant[role]).append(state)
    if all(joiner.phase(state) == DEFERRED for state in meant["arrival"]):  # nothing else queues a job
        joiner.states |= dict.fromkeys(map(folded, meant["arrival"]), QUEUED)
    roles = [role for role in meant if meant[role] or not found.whole_jobs()]
    titles = [f"{min(meant[role], key=joiner.phase, default=role)} ({time})" for role in roles]
    joiner.columns = dict(zip(column_names([*names, *titles])[len(names) :], roles, strict=True))

    stamps = [" ".join(parts) for parts in zip(*(table.samples[name] for name in joiner.time), strict=True)]
    unit = table.hints.get(time, Hint()).unit
    hints = {
        name: Hint("scheduled" if name != time and "scheduled" in roles_of(name) else "ignore")
        for name in names
    }
    hints |= {name: Hint(role, unit, name=time) for name, role in joiner.columns.items()}
    guesses = [(f"{listed(joiner.job)} names the job", option("job"))] * (options.job is None)
    guesses += [(f"{joiner.event!r} says what happened to it", option("event"))] * (options.event is None)
    guesses += [
        (f"the {role} is at {listed(meant[role])}", option(role, "STATE,..."))
        for role in roles
        if meant[role] and role not in used
    ]
    warnings = []
    if unknown:
        guesses.append((f"the events {listed(unknown)} are passed over", option("start", "STATE,...")))
        lacking = [role for role in meant if not meant[role]]
        rows = list(zip(found.jobs, found.states, found.phases, strict=True))
        known = {job for job, _, phase in rows if phase != UNRELATED}
        if lacking and (own := {state: None for job, state, _ in rows if state in unknown and job in known}):
            warnings.append(
                f"No state in {joiner.event!r} is known to be a job's {lacking[0]}; if one of "
                f"{listed(own)} is, give {option(lacking[0], 'STATE')}."
            )
    if options.arrival and not options.time:
        used.add("arrival")
    return replace(
        table,
        samples=table.samples | dict.fromkeys(joiner.columns, stamps),
        has_header=True,
        warnings=table.warnings + warnings,
        format=f"{table.format} (events joined by {listed(joiner.job)})",
        hints=hints,
        consumed=table.consumed | used | {"job", "event", "time"},
        guesses=table.guesses + guesses,
    )
