"""A Prometheus query: its history, and then each step as it comes."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future, wait
from functools import partial
from threading import Thread
from typing import Any

from .._core.monitor import BASELINE_RANGE
from .._input.clock import DAY
from .._input.meter import ENOUGH_READINGS
from .._input.stream import RowReader
from .endpoint import UnreachableError
from .pipes import TICK, Pipes
from .prometheus import Page, Query, QueryError, table_options, unscraped_warning
from .saved import Checkpoint, Polling
from .watcher import Watcher

#: The share of the history that is the baseline. The rest is watched, to find an incident that is under way.
_BASELINE_SHARE = 0.9
#: The steps that a series with less history learns from.
_LEAST_BASELINE = 500
#: Seconds to the first and the latest retry.
_FIRST_WAIT, _LONGEST_WAIT = 1.0, 30.0
#: So many steps without values mean that the source is down. Fewer are a restart or a missed scrape.
_BLIND_STEPS = 4
#: A server may word each warning anew, so only so many are remembered and told.
_MOST_WARNINGS = 100
#: A query whose first points give no row is refused after so many.
_HOPELESS_POINTS = 2 * ENOUGH_READINGS
#: Seconds without values after which a series has gone, and after which it is forgotten. It may rest for a
#: week, as one for a weekly job does.
_GONE_AFTER, _FORGET_AFTER = 3600, 8 * DAY


class PollSource:
    """`since` and `lateness` are in seconds."""

    def __init__(self, watcher: Watcher, pipes: Pipes, query: Query, since: float, lateness: float) -> None:
        self._watcher, self._pipes, self._query, self._lateness = watcher, pipes, query, lateness
        if (saved := watcher.saved.polling) is None and watcher.saved.reader is not None:
            raise watcher.contradiction("was made from standard input, which contradicts --prometheus")
        for flag, before, asked in (
            (("query", saved.query, query.text), ("step", saved.step, query.step)) if saved else ()
        ):
            if before != asked:
                raise watcher.contradiction(
                    f"was made with --{flag} {before}, which contradicts --{flag} {asked}"
                )
        last = self._due()
        first = min(max(last - int(since / query.step), 0) + 1, last)
        self._at = at = saved or Polling(query.text, query.step, first, last, first)
        #: A first run that gets no answer is more likely mistyped than unlucky.
        self._answered = saved is not None
        self._reader = watcher.open_reader(
            partial(
                RowReader, table_options(watcher.options), watcher.complain, watcher.warn, step=query.step
            )
        )
        self._failing, self._fruitless = False, 0
        self._told: set[str] = set()
        self._begins: dict[str, int] = {}
        query.recent_samples.extend(at.recent_samples)
        watcher.several, watcher.labels, watcher.defaults = True, at.labels, self._defaults
        watcher.quiet, watcher.gone = at.next_step <= at.history_end, set(at.gone)

    def save(self, checkpoint: Checkpoint) -> None:
        self._at.gone = sorted(self._watcher.gone)
        checkpoint.polling = self._at

    def sum_up(self) -> None:
        pass

    def _due(self) -> int:
        return self._query.step_at(time.time() - self._lateness)

    def _defaults(self, name: str) -> dict[str, Any]:
        """The baseline of a series that begins in this page."""
        at = self._at
        own, whole = at.history_end - self._begins[name], at.history_end - at.history_start
        steps = max(_BASELINE_SHARE * own, min(_BASELINE_SHARE * whole, _LEAST_BASELINE))
        return {"baseline": f"{max(steps, BASELINE_RANGE[0]) * at.step}s"}

    def steps(self) -> Iterator[None]:
        at, retry_at, delay = self._at, 0.0, _FIRST_WAIT
        self._warn(self._query.cautions())
        while not self._pipes.stopping:
            last = at.history_end if self._watcher.quiet else self._due()
            if last < at.next_step or time.monotonic() < retry_at:
                self._pipes.pause(TICK)
                yield
                continue
            try:
                page = yield from self._fetch(last)
            except (UnreachableError, QueryError) as error:
                if not self._answered:
                    raise
                self._fail(str(error))
                retry_at, delay = (
                    time.monotonic() + delay,
                    min(2 * delay, _LONGEST_WAIT, max(at.step, _FIRST_WAIT)),
                )
            else:
                if page is not None:
                    delay = _FIRST_WAIT
                    self._take(page, caught_up=page.last == last)
            yield

    def _fetch(self, last: int) -> Generator[None, None, Page | None]:
        """Asks from a thread, which a slow server may keep after a signal has ended the run."""
        future: Future[Page] = Future()

        def ask() -> None:
            try:
                future.set_result(self._query.page(self._at.next_step, last))
            except BaseException as error:
                future.set_exception(error)

        Thread(target=ask, daemon=True).start()
        while not wait([future], TICK).done:
            if self._pipes.stopping:
                return None
            yield
        return future.result()

    def _fail(self, problem: str) -> None:
        if not self._failing:
            self._failing = True
            self._pipes.say(f"warning: {problem}. Trying again; what is missed will be read then.")
        if self._due() - max(self._at.next_step, self._at.history_end) + 1 >= _BLIND_STEPS:
            self._watcher.source_down(f"{problem[0].upper()}{problem[1:]}. The queues are not being watched.")

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._told and len(self._told) < _MOST_WARNINGS:
                self._told.add(warning)
                self._pipes.say(f"warning: {warning}")

    def _take(self, page: Page, caught_up: bool) -> None:
        watcher, at, query = self._watcher, self._at, self._query
        if self._failing:
            self._pipes.say(f"Prometheus at {query.server.shown} answers again")
        self._answered, self._failing = True, False
        self._warn(page.warnings + [unscraped_warning(None)] * bool(page.unscraped))
        self._begins = {name: round(series.times[0] / at.step) for name, series in page.series.items()}
        for name, series in page.series.items():
            at.last_seen[name] = round(series.times[-1] / at.step)
            if name not in at.labels:
                at.labels[name] = {key: text for key, text in series.labels.items() if key != "__name__"}
        if page.series:
            watcher.take(self._reader.feed_table(query.table([page])), self._reader.clock)
            self._count_fruitless(page)
        at.next_step, at.recent_samples, watcher.changed = page.last + 1, list(query.recent_samples), True
        self._roll_call(page.last)
        if not caught_up:
            return
        if watcher.quiet:
            watcher.end_history()
        if not (blind := page.last - max(at.last_seen.values(), default=0)):
            watcher.source_up(f"Prometheus at {query.server.shown} gives values again.")
        elif blind >= _BLIND_STEPS:
            watcher.source_down(
                f"Prometheus at {query.server.shown} has no values for the query. "
                "The queues are not being watched. If its samples come late, lengthen --lateness."
            )

    def _count_fruitless(self, page: Page) -> None:
        """A counter gives a row only for two adjacent points. With none, nothing would ever be watched."""
        self._fruitless += max(len(series.times) for series in page.series.values())
        if not self._watcher.queues and self._fruitless >= _HOPELESS_POINTS:
            raise ValueError(
                f"the first {self._fruitless:,} points give nothing to watch; if Prometheus scrapes less "
                f"often than every {self._at.step:g} s, lengthen --step"
            )

    def _roll_call(self, step: int) -> None:
        """Absence is timed by the other series, so that a blind server makes none of them go."""
        watcher, at = self._watcher, self._at
        latest, gone = max(at.last_seen.values(), default=step), set()
        for name, seen in list(at.last_seen.items()):
            if latest - seen > max(_GONE_AFTER / at.step, _BLIND_STEPS):
                gone.add(name)
            if latest - seen > max(_FORGET_AFTER / at.step, 2 * _BLIND_STEPS) and name in watcher.gone:
                gone.remove(name)
                del at.last_seen[name], at.labels[name]
                self._reader.forget(name)
                watcher.forget(name)
        watcher.set_gone(gone)
