"""One queue's monitor, kept from rows that it has seen and from times that are wildly wrong."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._checks import Floats
from .._input import Clock
from .._input.stream import Rows
from .._monitor.stream import Monitor
from .._report.results import Episode
from .saved import Progress

#: Takes the number of a line that is skipped, and the reason.
Complaint = Callable[[int, str], None]

#: A time is far from the others at this many mean steps, once there have been enough steps to tell.
_FAR = 1000
_ENOUGH_STEPS = 20


def _times(rows: Rows) -> tuple[Floats, Floats]:
    """Each row's time, and its departure or else NaN."""
    times = rows.columns["arrival" if "arrival" in rows.columns else "time"]
    return times, rows.columns.get("departure", np.full(len(rows), np.nan))


class Queue:
    def __init__(self, monitor: Monitor, progress: Progress, alarms: dict[str, int]) -> None:
        self.monitor, self.progress = monitor, progress
        #: The episodes so far of each signal.
        self.alarms = Counter(alarms)
        self._clock: Clock | None = None
        #: A row far ahead of the others waits for the next, which shows whether its time is true.
        self._ahead: Rows | None = None
        self._may_repeat, self._repeating, self._tied = progress.first is not None, False, 0

    def take(
        self,
        rows: Rows,
        clock: Clock | None,
        lost: list[int],
        complain: Complaint,
        say: Callable[[str], None],
    ) -> Iterator[Episode]:
        """`lost` are the numbers of skipped lines, after which a queue length is a fresh starting point."""
        self._clock = clock
        if "step" in rows.columns:
            steps, jobs = (rows.columns[name].astype(np.int64).tolist() for name in ("step", "job"))
            yield from self.monitor._take_steps(
                zip(steps, jobs, rows.columns["time"].tolist(), strict=True), clock
            )
            return
        if self._may_repeat and len(rows):
            rows = self._unseen(rows, say)
        start = 0
        for end in np.searchsorted(rows.lines, lost).tolist():
            yield from self._take(rows[start:end], complain)
            self.monitor.skip()
            start = end
        yield from self._take(rows[start:], complain)

    def release(self) -> Iterator[Episode]:
        """Takes the row that waits, if one does."""
        rows, self._ahead = self._ahead, None
        if rows is not None:
            yield from self._feed(rows)

    def _unseen(self, rows: Rows, say: Callable[[str], None]) -> Rows:
        """Drops the leading rows of an input that starts over from before the checkpoint."""
        seen, (times, departures) = self.progress, _times(rows)
        if not self._repeating:
            self._repeating = times[0] < seen.latest and not departures[0] >= seen.latest_departure
            if not self._repeating:
                self._may_repeat = False
                return rows
            say(f"line {rows.lines[0]} is older than the checkpoint; passing over the rows that it covers")
        tied = self._tied + np.cumsum(times == seen.latest)
        new = (times > seen.latest) | (departures > seen.latest_departure) | (tied > seen.ties)
        self._tied, self._may_repeat = int(tied[-1]), not new.any()
        return rows[len(rows) if self._may_repeat else int(new.argmax()) :]

    def _strays(self, rows: Rows) -> tuple[Any, Any]:
        """Which rows are far behind, and which far ahead of, those before them."""
        seen, (times, departures) = self.progress, _times(rows)
        first = times[0] if seen.first is None else seen.first
        latest = np.maximum.accumulate(np.append(seen.latest, times[:-1]))
        steps = seen.steps + np.cumsum(times > latest) - (times > latest)
        far = np.where(steps >= _ENOUGH_STEPS, _FAR * (latest - first) / np.maximum(steps, 1), np.inf)
        return latest - np.fmax(times, departures) > far, times - latest > far

    def _take(self, rows: Rows, complain: Complaint) -> Iterator[Episode]:
        if not len(rows):
            return
        if rows.columns.keys() == {"queue_length"}:
            yield from self.monitor._take_rows(rows.columns, self._clock)
            return
        if len(rows) == 1 and self._follows(rows):
            yield from self.monitor._take_rows(rows.columns, self._clock)
            return
        start, size = 0, len(rows)
        while start < len(rows):
            part = rows[start : start + size]
            if self._ahead is not None:
                if _times(part)[0][0] < (self.progress.latest + _times(self._ahead)[0][0]) / 2:
                    self._drop(self._ahead, "ahead of the lines around it", complain)
                    self._ahead = None
                yield from self.release()
            behind, ahead = self._strays(part)
            if not (stray := behind | ahead).any():
                yield from self._feed(part)
                start, size = start + size, 2 * size
                continue
            at = int(stray.argmax())
            if at:
                yield from self._feed(part[:at])
            if ahead[at]:
                self._ahead = part[at : at + 1]
            else:
                self._drop(part[at : at + 1], "behind the lines before it", complain)
            start, size = start + at + 1, 2 * at + 16

    def _follows(self, row: Rows) -> bool:
        """Notes a lone row that is next in time and no stray, as in each poll, without the cost of arrays."""
        seen, columns = self.progress, row.columns
        if self._ahead is not None or seen.first is None or "time" not in columns:
            return False
        time = columns["time"].item()
        if not 0 < time - seen.latest <= _FAR * (seen.latest - seen.first) / seen.steps:
            return False
        seen.latest, seen.steps, seen.ties = time, seen.steps + 1, 1
        return True

    def _drop(self, row: Rows, where: str, complain: Complaint) -> None:
        complain(int(row.lines[0]), f"its time is far {where}")
        if "queue_length" in row.columns:
            self.monitor.skip()

    def _feed(self, rows: Rows) -> Iterator[Episode]:
        seen, (times, departures) = self.progress, _times(rows)
        latest = np.maximum.accumulate(np.append(seen.latest, times))
        steps = int(np.count_nonzero(np.diff(latest)))
        self.progress = Progress(
            first=float(times[0]) if seen.first is None else seen.first,
            latest=float(latest[-1]),
            steps=seen.steps + steps,
            ties=(0 if steps else seen.ties) + int(np.count_nonzero(times == latest[-1])),
            latest_departure=float(np.fmax.reduce(departures, initial=seen.latest_departure)),
        )
        yield from self.monitor._take_rows(rows.columns, self._clock)
