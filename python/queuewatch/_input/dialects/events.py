"""Recognises a log with one row for each event, and finds its columns: the job, its state and the time."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

from ..grammar import usual_look
from ..memory import texts
from ..names import roles_of
from ..options import AMOUNTS, Hint, InputOptions, option
from ..table import Table, column_names, find_column, folded, holds_times, listed, match_column
from .joining import Joiner
from .stage import Undecided
from .states import ENDED, QUEUED, STARTED, UNRELATED, words_of

#: The rows that are looked at: enough for jobs to end even where thousands are in the system.
_LOOKED_AT = 10_000
_STATE = re.compile(r"state|status|event|type|transition|lifecycle|action|phase|stage|activity|step|verb")
_JOB = re.compile(r"job|task|case|ticket|call|order|request|req|message|msg|run|trace|item|patient|incident")
_ID = re.compile(r"(?:id|uid|key|number|no|nr|ref|case|ticket|job|task|order|call|customer|caseconceptname)$")
#: Whoever does or asks for many jobs is no job.
_NOT_JOB = re.compile(r"worker|host|user|agent|node|server|queue|thread|tenant|account|^[pt]id$")
_ACTIVITY = re.compile(r"^(?:conceptname|activity(?:name)?|task(?:name)?|step|stage)$")
_ROLE_PHASES = {"arrival": QUEUED, "start": STARTED, "departure": ENDED}


def _letters(name: str) -> str:
    return "".join(words_of(name))


def _time_column(table: Table, options: InputOptions, sure: bool) -> str | None:
    names = list(table.samples)
    if given := options.time or (options.arrival and match_column(options.arrival, names)):
        return find_column(given, names)
    timed = [
        name for name, cells in table.samples.items() if holds_times(cells) and not _ID.search(_letters(name))
    ]
    roles = {name: roles_of(name) for name in names}
    # A table with a start or an end of its own has a row for each job.
    if not sure and len(timed) > 1 and any({"start", "departure"} & roles[name].keys() for name in timed):
        return None
    filled = [
        name for name in timed if 10 * sum(map(bool, table.samples[name])) > 8 * len(table.samples[name])
    ]
    named = [name for name in filled or names if "time" in roles[name] and any(table.samples[name])]
    return min(named, key=lambda name: roles[name]["time"], default=filled[0] if filled else None)


def _given_states(table: Table, options: InputOptions) -> dict[str, list[str]]:
    """The states that the options of the three times name, where they name no column."""
    given = {role: getattr(options, role) for role in _ROLE_PHASES}
    return {
        role: [folded(state) for state in text.split(",")]
        for role, text in given.items()
        if text and match_column(text, list(table.samples)) is None
    }


def _job_keys(table: Table, options: InputOptions, taken: set[str]) -> list[list[str]]:
    """The sets of columns that may identify a job, the likeliest first."""
    names = list(table.samples)
    free = [name for name in names if name not in taken]
    activities = [name for name in free if _ACTIVITY.match(_letters(name))]
    if options.job is not None:
        parts = [options.job] if match_column(options.job, names) else options.job.split(",")
        given = [find_column(part.strip(), names) for part in parts]
        return [given, *[[*given, name] for name in activities if name not in given][:1]]
    ids = [name for name in free if _ID.search(_letters(name)) and not _NOT_JOB.search(_letters(name))]
    ids.sort(key=lambda name: -len(set(table.samples[name])))
    ids = ids[:6] if table.has_header else free[:6]
    keys = [[name] for name in ids] + [
        [name, step] for name in ids for step in activities[:1] if step != name
    ]
    return keys + [ids] * (len(ids) > 1)


def _fit(jobs: list[tuple[str, ...]], states: list[str]) -> tuple[float, float]:
    """The shares of events whose job has been in another state, and in the same one."""
    events = [(job, state) for job, state in zip(jobs, states, strict=True) if state and any(job)]
    distinct = set(events)
    return (
        (len(distinct) - len({job for job, _ in distinct})) / max(len(events), 1),
        1 - len(distinct) / max(len(events), 1),
    )


def _refuse_unknown(event: str, states: list[str]) -> ValueError:
    return ValueError(
        f"each row is one event of a job, but the states in {event!r} do not say when a job arrives, "
        "starts or "
        f"ends: {listed(filter(None, dict.fromkeys(states)))}. Give {option('event', event)}, and name "
        "the states "
        "with --arrival, --start and --departure, as in --departure done,failed"
    )


def find_events(table: Table, options: InputOptions, more: bool) -> tuple[Table, Joiner] | None:
    """The table of jobs that a table of events makes, or None if its rows are not events."""
    names, given = list(table.samples), _given_states(table, options)
    sure = options.job is not None or options.event is not None
    others = [
        role
        for role in ("start", "departure", "rate", *AMOUNTS)
        if getattr(options, role) and role not in given
    ]
    if others and sure:
        raise ValueError(
            f"{option(others[0])} names a column, which a log with a row for each event cannot use"
        )
    if others or len(names) < 2:
        return None
    own = {state: _ROLE_PHASES[role] for role, states in given.items() for state in states}
    forms = {name: getattr(options, name) for name in ("date_order", "time_format", "decimal")}
    joiner = Joiner(job=[], event="", time=[], columns={}, states=own, forms=forms)
    candidates = (
        [find_column(options.event, names)]
        if options.event
        else [
            name
            for name, cells in table.samples.items()
            if (_STATE.search(_letters(name)) and usual_look(cells[:20]) == "text")
            or 2 * sum(joiner.phase(cell) != UNRELATED for cell in cells[:20]) > len(cells[:20])
        ][:6]
    )
    time = _time_column(table, options, sure) if candidates else None
    if time is None:
        if sure:
            what, name = ("time", "time") if candidates else ("state", "event")
            raise ValueError(
                f"name the column with each event's {what} with {option(name)}: one of {listed(names)}"
            )
        return None

    keys = {event: _job_keys(table, options, {event, time}) for event in candidates}
    wanted = list(
        dict.fromkeys([*candidates, *(name for one in keys.values() for key in one for name in key)])
    )
    first = next(table.read(wanted), None)
    if first is None:
        return None
    cells = {name: texts(list(column[:_LOOKED_AT])) for name, column in first.columns.items()}

    def known(event: str) -> list[str]:
        return [state if joiner.phase(state) != UNRELATED else "" for state in cells[event]]

    def kinds(event: str) -> Counter[int]:
        """How many events are arrivals, starts and ends."""
        phases = (joiner.phase(state) for state in cells[event])
        return Counter(max(phase, QUEUED) for phase in phases if phase <= ENDED)

    def jobs(key: list[str]) -> list[tuple[str, ...]]:
        return list(zip(*(cells[name] for name in key), strict=True))

    event = max(candidates, key=lambda name: (len(kinds(name)), kinds(name).total()))
    fits = [(key, *_fit(jobs(key), known(event))) for key in keys[event]]
    key, moved, repeated = max(fits, key=lambda fit: round(fit[1] - fit[2], 1), default=([], 0.0, 0.0))
    seen = kinds(event)
    phases = [joiner.phase(state) for state in cells[event]]
    begun = {job for job, phase in zip(jobs(key), phases, strict=False) if phase < ENDED}
    whole = any(phase == ENDED and job in begun for job, phase in zip(jobs(key), phases, strict=False))
    if (
        more
        and key
        and not whole
        and (sure or seen.keys() - {ENDED} or "Asterisk" in table.format or (seen and len(phases) < 20))
    ):
        raise Undecided
    if len(seen) < 2 and not (sure and QUEUED in seen):
        for name in candidates:
            for one in keys[name]:
                changes, repeats = _fit(jobs(one), cells[name])
                if sure or (
                    changes > 0.4 and repeats < 0.15 and _JOB.search(_letters(one[0])) and not options.arrival
                ):
                    raise _refuse_unknown(name, cells[name])
        if sure:
            raise _refuse_unknown(event, cells[event])
        return None
    if not key or (not sure and (moved < 0.1 or repeated > 2 * moved)):
        unique = any(not moved and not repeated for _, moved, repeated in fits)
        balanced = sorted(seen.values())[-2:][0] > seen.total() / 4
        if sure or (balanced and not unique and not options.arrival and options.by != event):
            raise ValueError(
                f"the column {event!r} makes some rows arrivals or starts and others departures; name "
                "the column "
                f"that tells the jobs apart with {option('job')}, or watch each kind of row apart with "
                f"--by {event}"
            )
        return None
    if options.by is not None and match_column(options.by, names) == event and not sure:
        return None
    for role, states in given.items():
        if not set(states) & {folded(state) for state in set(cells[event])}:
            raise ValueError(
                f"{option(role, repr(getattr(options, role)))} names no column, and no state in {event!r}: "
                f"{listed(dict.fromkeys(cells[event]))}"
            )
    joiner.job, joiner.event, joiner.time = key, event, [time]
    return _jobs_table(table, options, joiner, cells[event], whole, set(given)), joiner


def _jobs_table(
    table: Table, options: InputOptions, joiner: Joiner, states: list[str], whole: bool, used: set[str]
) -> Table:
    """Describes the joined table, and tells the joiner its columns."""
    names, time = list(table.samples), joiner.time[0]
    if usual_look(table.samples[time]) == "time_of_day":
        dates = [name for name in names if usual_look(table.samples[name]) == "date"]
        joiner.time[:0] = [find_column(options.date, names)] if options.date else dates[:1]
        used.add("date")
    meant: dict[str, list[str]] = {"arrival": [], "start": [], "departure": []}
    unknown: list[str] = []
    for state in filter(None, dict.fromkeys(states)):
        phase = joiner.phase(state)
        role = "start" if phase == STARTED else "departure" if phase == ENDED else "arrival"
        (unknown if phase == UNRELATED else meant[role]).append(state)
    # Until a job has been seen to end, its start may be still to come.
    roles = [role for role in meant if meant[role] or not whole]
    kept = [name for name in names if name not in (*joiner.time, joiner.event)]
    titles = [f"{time} at {'/'.join(meant[role][:3]) or role}" for role in roles]
    joiner.columns = dict(zip(column_names([*kept, *titles])[len(kept) :], roles, strict=True))

    stamps = [" ".join(parts) for parts in zip(*(table.samples[name] for name in joiner.time), strict=True)]
    unit = table.hints.get(time, Hint()).unit
    hints = dict.fromkeys(kept, Hint("ignore")) | {
        name: Hint(role, unit, name=time) for name, role in joiner.columns.items()
    }
    for name in kept:
        if name == "eta" or "scheduled" in roles_of(name):
            hints[name] = Hint("scheduled")
    guesses = [
        (f"{listed(joiner.job)} names the job", option("job")),
        (f"{joiner.event!r} says what happened to it", option("event")),
        *(
            (f"the {role} is {listed(meant[role])}", option(role, "STATE,..."))
            for role in roles
            if meant[role]
        ),
    ]
    if unknown:
        guesses.append((f"the events {listed(unknown)} are passed over", option("start", "STATE,...")))
    if options.arrival and not options.time:
        used.add("arrival")
    return replace(
        table,
        samples=dict.fromkeys(joiner.columns, stamps) | {name: table.samples[name] for name in kept},
        has_header=True,
        format=f"{table.format} (events joined by {listed(joiner.job)})",
        hints=hints,
        consumed=table.consumed | used | {"job", "event", "time"},
        guesses=table.guesses + guesses,
    )
