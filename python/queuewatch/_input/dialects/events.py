"""Decides whether a log has one row for each event, and describes the table of jobs that it makes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..grammar import usual_look
from ..memory import as_text
from ..names import roles_of
from ..options import AMOUNTS, Hint, InputOptions, option
from ..table import Block, Table, column_names, find_column, folded, listed, match_column
from .evidence import (
    ENOUGH_JOBS,
    ROLE_PHASES,
    Evidence,
    gather,
    state_columns,
    time_column,
    timed_columns,
)
from .joining import Joiner
from .stage import Undecided
from .states import DEFERRED, ENDED, QUEUED, STARTED, UNRELATED, is_housekeeping

#: With a row for each event, nearly half the rows or more follow another of their job. Allow for a backlog.
_LEAST_MOVED = 0.1


def _unknown_states(found: Evidence) -> ValueError:
    return ValueError(
        f"each row is one event of a job, but the states in {found.event!r} do not say when a job arrives, "
        f"starts and ends: {listed(filter(None, dict.fromkeys(found.states)))}. Give "
        f"{option('event', found.event)}, and name the states with --arrival, --start and --departure, "
        "as in --departure done,failed"
    )


def _guard(table: Table, found: Evidence, joiner: Joiner) -> None:
    """Has a table that begins with one state refused if the same jobs come again in another."""
    read, (name, *_), (kind,) = table.read, found.key, found.kinds()

    def guarded(wanted: list[str]) -> Iterator[Block]:
        early = [job[0] for job in found.jobs if job[0]]
        for block in read(list(dict.fromkeys([*wanted, found.event, name]))):
            states = as_text(block.columns[found.event]).filter(as_text(block.columns[name]).is_in(early))
            kinds = {max(joiner.phase(state), QUEUED) for state in states.drop_nulls().unique()}
            if kinds - {kind, UNRELATED}:
                raise ValueError(
                    f"the jobs in {name!r} come again in other states, so each row is one event; "
                    f"give {option('job', name)} and --event {found.event}"
                )
            yield block

    table.read = guarded


def _refuse_snapshots(choices: list[Evidence]) -> None:
    """A table with a job's own times should have each job once, and not again for each of its states."""
    for one in choices:
        moved, repeated = one.fit()
        if len(one.kinds()) > 1 and moved > 3 * _LEAST_MOVED and repeated < _LEAST_MOVED and one.is_id():
            raise ValueError(
                f"the jobs in {listed(one.key)} have a row for each state in {one.event!r}, and would count "
                f"several times; keep each job's last row, or give {option('event', one.event)} and, with "
                "--time, the column that says when the state changed"
            )


def _are_events(found: Evidence, others: list[Evidence], options: InputOptions) -> bool:
    """Whether the rows are events, where the user has not said so. Refuses those that cannot be joined."""
    seen, (moved, repeated) = found.kinds(), found.fit()
    if len(seen) > 1 and moved >= _LEAST_MOVED and repeated <= 2 * moved and found.is_ordered():
        return True
    if options.arrival:
        return False
    for one in others:
        changes, repeats = one.fit(known_only=False)
        if changes > 4 * _LEAST_MOVED and repeats < _LEAST_MOVED and one.names_a_job():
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
        for role in ROLE_PHASES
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
    if len(names) < 2 or any(hint.role == "value" for hint in table.hints.values()):
        return None
    own = {state: ROLE_PHASES[role] for role, states in given.items() for state in states}
    joiner = Joiner(job=[], event="", time=[], columns={}, states=own)
    events = state_columns(table, options, joiner)
    timed = timed_columns(table) if events else []
    has_own_times = len(timed) > 1 and any({"start", "departure"} & roles_of(name).keys() for name in timed)
    if others or (has_own_times and options.event is None):
        _refuse_snapshots(
            gather(table, options, joiner, events, timed[0], sample=True) if len(timed) > 1 else []
        )
        return None
    if (time := time_column(table, options, timed, sure) if events else None) is None:
        if options.event is not None:
            raise ValueError(
                f"name the column with each event's time with {option('time')}: one of {listed(names)}"
            )
        return None

    choices = gather(table, options, joiner, events, time)
    most = max(len(one.kinds()) for one in choices)
    found = max(
        (one for one in choices if len(one.kinds()) == most),
        key=lambda one: (one.merit(), one.kinds().total()),
    )
    seen, is_long = found.kinds(), found.is_cut_short()
    if more and not found.is_conclusive(sum(one.event == found.event for one in choices) > 1):
        is_early = len(found.states) < ENOUGH_JOBS and (seen or found.names_a_job())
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
                if seen.keys() - {ENDED} and one.names_a_job():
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
    table: Table, options: InputOptions, joiner: Joiner, found: Evidence, used: set[str]
) -> Table:
    """Describes the joined table, and tells the joiner its columns."""
    names, time = list(table.samples), joiner.time[0]
    if usual_look(table.samples[time]) == "time_of_day":
        dates = [name for name in names if usual_look(table.samples[name]) == "date"]
        joiner.time[:0] = [find_column(options.date, names)] if options.date else dates[:1]
        used.add("date")
    meant: dict[str, list[str]] = {role: [] for role in ROLE_PHASES}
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
