"""The columns that may hold an event's job, state and time, and how well the leading rows bear each out."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ..grammar import sortable, usual_look
from ..memory import as_text, library, texts
from ..names import roles_of
from ..options import InputOptions
from ..table import Table, find_column, holds_times, match_column
from .joining import Joiner
from .states import ENDED, QUEUED, STARTED, UNRELATED, words_of

#: The rows that are looked at: enough for jobs to end even where thousands are in the system.
LOOKED_AT = 10_000
#: So many whole jobs show which events a stream has, and which columns name a job.
ENOUGH_JOBS = 20
#: The most columns that are looked at, and the most that are tried as the state or as the job.
_MOST_COLUMNS = 200
_MOST_TRIED = 6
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
ROLE_PHASES = {"arrival": QUEUED, "start": STARTED, "departure": ENDED}


def _letters(name: str) -> str:
    return "".join(words_of(name))


def _texts(values: Any) -> list[str]:
    cells: list[str] = (
        as_text(values).fill_null("").to_list() if library(values) == "polars" else texts(values)
    )
    return cells


def timed_columns(table: Table) -> list[str]:
    return [
        name for name, cells in table.samples.items() if holds_times(cells) and not _ID.search(_letters(name))
    ]


def time_column(table: Table, options: InputOptions, timed: list[str], sure: bool) -> str | None:
    samples, names = table.samples, list(table.samples)
    roles = {name: roles_of(name) for name in names}
    arrival = None if sure and (options.arrival or "").isdecimal() else options.arrival
    if given := options.time or (arrival and match_column(arrival, names)):
        return find_column(given, names)
    filled = [name for name in timed if 10 * sum(map(bool, samples[name])) > 8 * len(samples[name])]
    filled.sort(key=lambda name: usual_look(samples[name]) == "date")
    named = [name for name in filled or names if "time" in roles[name] and any(samples[name])]
    return min(named, key=lambda name: roles[name]["time"], default=filled[0] if filled else None)


def state_columns(table: Table, options: InputOptions, joiner: Joiner) -> list[str]:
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
class Evidence:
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
        moved, repeated = len(distinct) - len({job for job, _ in distinct}), len(events) - len(distinct)
        return moved / count, repeated / count

    def names_a_job(self) -> bool:
        """Whether the key's name is that of a job's id."""
        return bool(_JOB.search(_letters("".join(self.key))))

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

    def is_id(self) -> bool:
        """Whether the key is an id: by its name, or since a job's rows agree in their time."""
        return self.names_a_job() or len(set(zip(self.jobs, self.times, strict=True))) == len(set(self.jobs))

    def is_cut_short(self) -> bool:
        """Whether the log may go on with other states than these."""
        return len(self.states) == LOOKED_AT

    def is_conclusive(self, has_rivals: bool) -> bool:
        """Whether it is known which columns name the job, and which of its events the log records."""
        is_plain = len(self.kinds()) == len(ROLE_PHASES) and not has_rivals
        return self.whole_jobs() >= (1 if is_plain else ENOUGH_JOBS)


def gather(
    table: Table, options: InputOptions, joiner: Joiner, events: list[str], time: str, sample: bool = False
) -> list[Evidence]:
    """The evidence for each choice, from the table's first block or only from its `sample`."""
    choices = [(event, key) for event in events for key in _job_keys(table, options, event, time) or [[]]]
    wanted = list(dict.fromkeys(name for event, key in choices for name in (event, time, *key)))
    leading: dict[str, Any] = {name: np.array(table.samples[name], object) for name in wanted}
    if not sample and (first := next((block for block in table.read(wanted) if len(block.lines)), None)):
        leading = {name: first.columns[name][:LOOKED_AT] for name in wanted}
    cells = {name: _texts(column) for name, column in leading.items()}
    phases = {event: list(map(joiner.phase, cells[event])) for event in events}
    return [
        Evidence(
            event,
            key,
            cells[event],
            list(zip(*(cells[name] for name in key), strict=True)),
            phases[event],
            leading[time],
        )
        for event, key in choices
    ]
