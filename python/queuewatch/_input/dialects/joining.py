"""Joins events into jobs, holding only the jobs that are open. Each attempt at a job is a job of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from ..grammar import sortable
from ..memory import as_text
from ..table import Block, counted, folded
from .attempts import (
    ABSENT,
    DROP,
    ENQUEUE,
    LOSE,
    PLANNED,
    RETRIED,
    RUNNING,
    START,
    WAITING,
    WITHDRAW,
    steps_of,
)
from .stage import Stage
from .states import CREATED, DEFERRED, ENDED, QUEUED, REQUEUED, STARTED, UNRELATED, phase_of

if TYPE_CHECKING:
    import polars as pl

#: About 500 bytes each. A file with more is refused; a stream forgets the oldest tenth, and says so.
MAX_OPEN_JOBS = 1_000_000
#: A file's events are put in order this many at a time, unless the file is in no rising order.
_WINDOW_EVENTS = 500_000
_SLICE_EVENTS = 100_000
#: Shares of steps back in time. Rows grouped by job have fewer than the first, and shuffled rows have half.
_RISING, _NEWEST_FIRST = 0.45, 0.7

#: The places in the list that stands for an attempt. `_NEXT` is an attempt that was queued before
#: this one ended.
_LINE, _ARRIVAL, _START, _END, _CELLS, _DEFERRED, _NEXT = range(7)
_FLAW = ("an event is damaged, or lacks its job or its time", "check --job and --time")
_PLACES = {"arrival": _ARRIVAL, "start": _START, "departure": _END}


def _merged(old: Any, new: Any) -> list[Any]:
    """The first value of each cell."""
    return [one or other for one, other in zip(old, new, strict=True)]


def _standing(attempt: list[Any] | None) -> int:
    if attempt is None:
        return ABSENT
    if attempt[_START] is None:
        return PLANNED if attempt[_DEFERRED] else WAITING
    return RETRIED if attempt[_NEXT] else RUNNING


@dataclass
class Joiner(Stage):
    name = "events"

    job: list[str]
    event: str
    #: The column of times, after that of dates if there is one.
    time: list[str]
    #: The role of each column that joining makes.
    columns: dict[str, str]
    #: The phase of each state that the user has named.
    states: dict[str, int]
    #: The attempt that is under way for each job, the oldest first.
    open: dict[str, list[Any]] = field(default_factory=dict)
    jobs: int = 0
    #: Attempts that began with a start, and ends that belong to no attempt.
    unqueued: int = 0
    strays: int = 0

    def phase(self, state: str) -> int:
        """What the user names for a role takes the place of the usual words for it."""
        if not self.states:
            return phase_of(state)
        if (own := self.states.get(folded(state))) is not None:
            return own
        usual = phase_of(state)
        return UNRELATED if usual != ENDED and max(usual, QUEUED) in self.states.values() else usual

    def needs(self, wanted: list[str]) -> list[str]:
        return list(dict.fromkeys([self.event, *self.job, *self.time, *self._carried(wanted)]))

    def take(self, block: Block, wanted: list[str]) -> Block:
        events, bad = self._events(block, wanted)
        done = self._block(self._join(events), wanted, bad)
        if len(self.open) > MAX_OPEN_JOBS:
            forgotten = len(self.open) - MAX_OPEN_JOBS * 9 // 10
            self.open = dict(islice(self.open.items(), forgotten, None))
            done.warnings.append(
                f"At most {MAX_OPEN_JOBS:,} jobs may be open, so the {forgotten:,} oldest were forgotten."
            )
        done.warnings += block.warnings
        return done

    def take_all(self, blocks: Iterator[Block], wanted: list[str]) -> Iterator[Block]:
        import polars as pl

        def drain(window: pl.DataFrame) -> Iterator[Block]:
            plain, others = self._sorted(window)
            yield self._plain_jobs(plain, wanted)
            for events in others.iter_slices(_SLICE_EVENTS):
                yield self._block(self._join(events), wanted)
                if len(self.open) > MAX_OPEN_JOBS:
                    raise ValueError(
                        f"at most {MAX_OPEN_JOBS:,} jobs may be open at once, and more have not ended by "
                        f"line {events['line'].max()!s}; check that {self.event!r} has an ending state"
                    )

        held: list[pl.DataFrame] = []
        rising = None
        for block in blocks:
            events, bad = self._events(block, wanted)
            yield replace(self._block([], wanted, bad), warnings=block.warnings)
            held.append(events)
            if rising is not False and sum(map(len, held)) >= _WINDOW_EVENTS:
                window = pl.concat(held)
                if rising := rising or _falling(window["time"]) < _RISING:
                    held.clear()
                    yield from drain(window)
        if held:
            yield from drain(pl.concat(held))
        yield self.flush(wanted)

    def flush(self, wanted: list[str]) -> Block:
        left = [one for attempt in self.open.values() for one in (attempt, attempt[_NEXT]) if one]
        left = [attempt for attempt in left if not attempt[_DEFERRED]]
        self.open = {}
        block = self._block(left, wanted)
        if self.unqueued:
            block.warnings.append(
                f"{counted(self.unqueued, 'job')} of {self.jobs:,} started without being queued, as a "
                "retry or a job from before the log may; each counts as arriving at its start."
            )
        if self.strays:
            block.warnings.append(
                f"Passed over {counted(self.strays, 'end')} of a job that had not begun, or had ended."
            )
        return block

    def _carried(self, wanted: list[str]) -> list[str]:
        return [name for name in wanted if name not in self.columns]

    def _events(self, block: Block, wanted: list[str]) -> tuple[pl.DataFrame, Any]:
        """A block's events, and the lines that are broken or lack a job or a time."""
        import polars as pl

        def text(names: list[str]) -> pl.Series:
            parts = [as_text(block.columns[name]).fill_null("").str.strip_chars() for name in names]
            whole = (
                parts[0] if len(parts) == 1 else pl.select(pl.concat_str(parts, separator=" ")).to_series()
            )
            return (
                whole.str.normalize("NFKC")
                if names is self.job and whole.str.contains("[^ -~]").any()
                else whole
            )

        states = text([self.event])
        phases = {state: self.phase(state) for state in states.unique()}
        frame = pl.DataFrame(
            {
                "line": np.asarray(block.lines, dtype=np.int64),
                "job": text(self.job),
                "phase": states.replace_strict(phases, return_dtype=pl.Int8)
                if phases
                else pl.Series(dtype=pl.Int8),
                "time": text(self.time),
                **{str(at): text([name]) for at, name in enumerate(self._carried(wanted))},
            }
        )
        related = frame["phase"] != UNRELATED
        bad = related & ((frame["job"] == "") | (frame["time"] == ""))
        if block.broken is not None:
            bad |= pl.Series(block.broken)
        return frame.filter(related & ~bad), frame["line"].filter(bad).to_numpy()

    def _sorted(self, events: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Each job's events together and in order: those of plain jobs, and those that need `_join`.

        A job that is neither put off nor in any phase twice has only one order, whatever skewed clocks or
        tied times say. It is plain if it also arrives and ends here.
        """
        import polars as pl

        rows = np.arange(len(events))
        first = events.with_columns(row=rows).select(pl.col("row").min().over("job"))["row"].to_numpy()
        phases = events["phase"].to_numpy()
        counts = np.bincount(first * UNRELATED + phases, minlength=len(events) * UNRELATED).reshape(
            -1, UNRELATED
        )
        by_time = ((counts > 1).any(axis=1) | (counts[:, REQUEUED] + counts[:, DEFERRED] > 0))[first]
        if self.open:
            by_time |= events["job"].is_in(pl.Series(list(self.open)).implode()).to_numpy()
        is_whole = (counts[:, CREATED] + counts[:, QUEUED] > 0) & (counts[:, ENDED] > 0)
        is_plain = is_whole[first] & ~by_time
        moments = phases.astype(np.float64)
        if by_time.any():
            times = events["time"].filter(by_time)
            moments[by_time] = sortable(times)
            rows = -rows if _falling(times) > _NEWEST_FIRST else rows
        order = np.lexsort((rows, moments, first))
        return events[order[is_plain[order]]], events[order[~is_plain[order]]]

    def _plain_jobs(self, events: pl.DataFrame, wanted: list[str]) -> Block:
        """What `_join` would make of plain jobs, without a loop."""
        import polars as pl

        phases, times = events["phase"].to_numpy(), events["time"]
        last = np.flatnonzero(phases == ENDED)
        first = np.concatenate(([0], last + 1))[:-1]
        self.jobs += len(last)
        unserved = pl.Series(phases[last - 1] != STARTED)
        found = {
            "arrival": times[first],
            "start": times[last - 1].set(unserved, None),
            "departure": times[last],
        }
        columns = {name: found[role] for name, role in self.columns.items() if name in wanted}
        for at, name in enumerate(self._carried(wanted)):
            filled = np.append(np.flatnonzero((events[str(at)] != "").to_numpy()), len(events))
            columns[name] = events[str(at)][np.minimum(filled[np.searchsorted(filled, first)], last)]
        return Block(columns, events["line"].to_numpy()[first])

    def _join(self, events: pl.DataFrame) -> list[list[Any]]:
        """The attempts that these events end."""
        lines, jobs, phases, times, *carried = (column.to_list() for column in events)
        open_jobs, done = self.open, []
        for line, job, phase, time, cells in zip(
            lines, jobs, phases, times, zip(*carried, strict=True) if carried else repeat(()), strict=False
        ):
            standing = _standing(attempt := open_jobs.get(job))
            if attempt is None:
                if phase == ENDED:
                    self.strays += 1
                    continue
                attempt = open_jobs[job] = [line, None, None, None, cells, True, None]
            elif cells and (phase in (STARTED, ENDED) or attempt[_START] is None):
                attempt[_CELLS] = _merged(attempt[_CELLS], cells)
            for step in steps_of(standing, phase):
                if step == ENQUEUE and standing == RUNNING:
                    attempt[_NEXT] = [line, time, None, None, _merged(cells, attempt[_CELLS]), False, None]
                elif step == ENQUEUE:
                    is_unqueued = standing == ABSENT and phase == STARTED
                    attempt[_ARRIVAL], attempt[_DEFERRED] = None if is_unqueued else time, False
                elif step == START:
                    attempt[_START] = time
                elif step == WITHDRAW:
                    attempt[_DEFERRED] = True
                else:
                    attempt[_END] = attempt[_NEXT][_ARRIVAL] if step == LOSE else time
                    done += [attempt] * (step != DROP)
                    del open_jobs[job]
                    if attempt[_NEXT]:
                        attempt = open_jobs[job] = attempt[_NEXT]
        return done

    def _block(self, attempts: list[list[Any]], wanted: list[str], bad: Any = ()) -> Block:
        """The attempts as rows, followed by a broken row for each bad line."""
        import polars as pl

        def series(values: list[Any]) -> pl.Series:
            return pl.Series(values, dtype=pl.String).extend_constant(None, len(bad))

        times = {role: series([one[at] for one in attempts]) for role, at in _PLACES.items()}
        self.jobs += len(attempts)
        if "arrival" in self.columns.values():
            self.unqueued += times["arrival"].null_count() - len(bad)
        times["arrival"] = times["arrival"].fill_null(times["start"])
        columns = {name: times[role] for name, role in self.columns.items() if name in wanted}
        for at, name in enumerate(self._carried(wanted)):
            columns[name] = series([one[_CELLS][at] for one in attempts])
        lines = np.array([*(one[_LINE] for one in attempts), *bad], dtype=np.int64)
        return Block(columns, lines, np.arange(len(lines)) >= len(attempts), _FLAW)


def _falling(times: pl.Series) -> float:
    """The share of steps that go back in time, among the first that move at all."""
    steps = np.diff(sortable(times.head(10_000)))
    return int(np.sum(steps < 0)) / max(int(np.sum(abs(steps) > 0)), 1)
