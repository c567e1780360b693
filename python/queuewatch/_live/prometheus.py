"""A query's values over time, from a Prometheus server, in pages."""

from __future__ import annotations

import json
import math
import unicodedata
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlencode

import numpy as np
import polars as pl

from .._checks import Floats
from .._input.columns import MAX_QUEUES
from .._input.options import Hint, InputOptions
from .._input.table import SAMPLE_ROWS, Block, Table
from .endpoint import Answer, Endpoint, UnreachableError
from .promql import Expression

#: Prometheus refuses more than 11,000 points for a series.
_MOST_STEPS = 10_000
#: Points of all series in a page. They take about 50 MB while they are parsed.
_PAGE_POINTS = 250_000
#: Steps in the first page, before the number of series is known.
_FIRST_STEPS = 250
#: A point needs this share of the samples that are usual: the lower quartile of the last `_USUAL_STEPS`.
_ENOUGH_SAMPLES, _USUAL_STEPS = 0.95, 32


class QueryError(ValueError):
    """The server or its answer shows the query to be wrong, so that trying again will not help."""


class _TooLargeError(UnreachableError):
    """The server gave up on a page, and might manage a shorter one."""


@dataclass(frozen=True)
class Series:
    labels: dict[str, str]
    #: Seconds since 1970, rising.
    times: Floats
    values: Floats


@dataclass(frozen=True)
class Page:
    """The usable points of each series, by its name, up to and including the step `last`."""

    last: int
    series: dict[str, Series]
    #: The steps that were left out because the server had missed scrapes.
    unscraped: int
    warnings: list[str]


def _series(entry: Any) -> Series:
    if "values" not in entry:
        raise QueryError("the query gives native histograms; take histogram_count or histogram_quantile")
    points = np.array(entry["values"], dtype=np.float64).reshape(-1, 2)
    return Series({str(key): str(value) for key, value in entry["metric"].items()}, *points.T)


class Query:
    """Step number n is the time n × `step`, so that every run asks for the same points.

    With `by`, that label names the queues. Otherwise a series' name is all its labels, as PromQL has them.
    """

    def __init__(self, server: Endpoint, text: str, step: float, by: str | None = None) -> None:
        self.server, self.text, self.step, self._by = server, text, step, by
        self.expression = Expression.read(text)
        self._selector = self.expression.selector
        self._steps, self._most_steps = _FIRST_STEPS, _MOST_STEPS
        #: The samples behind each of the latest points.
        self.recent_samples: deque[float] = deque(maxlen=_USUAL_STEPS)

    def step_at(self, time: float) -> int:
        """The last step up to a time."""
        return math.floor(time / self.step)

    def pages(self, first: int, last: int) -> Iterator[Page]:
        while first <= last:
            yield (page := self.page(first, last))
            first = page.last + 1

    def page(self, first: int, last: int) -> Page:
        """As many steps from `first` on as make a page. Raises UnreachableError or QueryError."""
        while True:
            end = min(last, first + self._steps - 1)
            try:
                found, warnings = self._range(self.text, first, end)
                scraped = self._scraped(first, end)
                break
            except _TooLargeError:
                if end == first:
                    raise
                self._steps = self._most_steps = max((end - first + 1) // 4, 1)
        if len(found) > MAX_QUEUES:
            raise QueryError(f"the query gives more than {MAX_QUEUES:,} series; narrow it, or use sum by")
        # The series may begin just after an empty page, so pages grow by degrees.
        self._steps = min(self._most_steps, 4 * self._steps, _PAGE_POINTS // max(len(found), 1))
        named: dict[str, Series] = {}
        doubtful = np.zeros(len(scraped), bool)
        for series in found:
            steps = np.rint(series.times / self.step).astype(np.int64) - first
            wanted = np.isfinite(series.values) & (steps >= 0) & (steps < len(scraped))
            doubtful[steps[wanted]] = True
            wanted[wanted] = scraped[steps[wanted]]
            if wanted.any():
                one = replace(series, times=series.times[wanted], values=series.values[wanted])
                if (
                    named.setdefault(
                        name := unicodedata.normalize("NFC", self._name(series.labels).strip()), one
                    )
                    is not one
                ):
                    raise QueryError(
                        f"several series have the {self._by} {name!r}; leave out --by, or sum them"
                    )
        return Page(end, named, int(np.count_nonzero(doubtful & ~scraped)), warnings)

    def _name(self, labels: dict[str, str]) -> str:
        if self._by is not None:
            if self._by not in labels:
                raise QueryError(f"--by {self._by} names no label of a series; it has {sorted(labels)}")
            return labels[self._by]
        pairs = ",".join(
            f"{key}={json.dumps(labels[key], ensure_ascii=False)}"
            for key in sorted(labels)
            if key != "__name__"
        )
        metric = labels.get("__name__", "")
        return f"{metric}{{{pairs}}}" if pairs else metric or self.expression.hint.name or "{}"

    def _scraped(self, first: int, last: int) -> Any:
        """Which steps rest on their usual number of samples.

        For the time that it was down, Prometheus repeats the last sample for five minutes, and `rate` gives
        too little at both ends. Either looks just like a queue that has stopped.
        """
        scraped = np.full(last - first + 1, self._selector is None)
        if self._selector is None:
            return scraped
        window = round(1000 * max(self.expression.window, self.step))
        try:
            found = self._range(f"max(count_over_time({self._selector}[{window}ms]))", first, last)[0]
        except QueryError:  # a selector of several metrics with the same labels
            self._selector = None
            return ~scraped
        recent = self.recent_samples
        for series in found[:1]:
            for time, samples in zip(series.times.tolist(), series.values.tolist(), strict=True):
                if 0 <= (at := round(time / self.step) - first) < len(scraped):
                    recent.append(samples)
                    scraped[at] = samples >= _ENOUGH_SAMPLES * sorted(recent)[len(recent) // 4]
        return scraped

    def _range(self, query: str, first: int, last: int) -> tuple[list[Series], list[str]]:
        times = {"start": first * self.step, "end": last * self.step, "step": self.step}
        form = urlencode({"query": query, **{key: f"{value:.3f}" for key, value in times.items()}})
        try:
            answer = self.server.post(
                "/api/v1/query_range", form.encode(), {"Content-Type": "application/x-www-form-urlencoded"}
            )
        except UnreachableError as error:
            raise self._unreachable(str(error)) from None
        try:
            document = json.loads(answer.body)
            if not answer.ok or document["status"] != "success":
                raise self._refusal(answer, document["errorType"], self.server.quote(document["error"]))
            warnings = [self.server.quote(warning) for warning in document.get("warnings") or ()]
            return [_series(entry) for entry in document["data"]["result"]], warnings
        except QueryError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            cause = "its answer is not one of the Prometheus API" if answer.ok else answer.phrase
            raise self._unreachable(cause) from None

    def _unreachable(self, cause: str) -> UnreachableError:
        return UnreachableError(f"cannot reach Prometheus at {self.server.shown}: {cause}")

    def _refusal(self, answer: Answer, kind: str, words: str) -> Exception:
        if kind == "timeout" or any(part in words for part in ("too many samples", "exceed")):
            return _TooLargeError(f"Prometheus at {self.server.shown} gave up on the query: {words}")
        if answer.status in (400, 422):
            return QueryError(f"Prometheus at {self.server.shown} refuses the query: {words}")
        return self._unreachable(f"{answer.phrase}: {words}")

    def table(self, pages: Iterable[Page], *, by_series: bool = True) -> Table:
        """The points as rows of `time`, `value` and, if asked for, `series`."""
        parts = [(name, series) for page in pages for name, series in page.series.items()]
        columns: dict[str, Any] = {
            "time": np.concatenate([series.times for _, series in parts]),
            "value": np.concatenate([series.values for _, series in parts]),
        }
        hints = {"time": Hint(role="time", unit="s"), "value": self.expression.hint}
        if by_series:
            owners = np.repeat(np.arange(len(parts)), [len(series.times) for _, series in parts])
            columns["series"] = pl.Series([name for name, _ in parts]).gather(owners)
            hints["series"] = Hint(role="by")

        def read(wanted: list[str]) -> Iterator[Block]:
            yield Block({name: columns[name] for name in wanted}, range(len(columns["time"])))

        samples = {name: list(map(str, column[:SAMPLE_ROWS])) for name, column in columns.items()}
        return Table(samples, read, place="point", format="Prometheus", hints=hints)

    def cautions(self) -> list[str]:
        window = self.expression.window
        if self.expression.hint.measure != "count" or window == self.step:
            return []
        return [
            f"increase() counts over {window:g} s and --step is {self.step:g} s, so levels are "
            f"{window / self.step:.3g} times the true ones. Use rate()."
        ]


def table_options(options: InputOptions, *, by_series: bool = True) -> InputOptions:
    """The user's options as they apply to `Query.table`, in which a missing point is never a zero."""
    return replace(options, by="series" if by_series else None, missing=options.missing or "gap")


def unscraped_warning(steps: int | None) -> str:
    which = "Steps are" if steps is None else f"{steps:,} step{' is' if steps == 1 else 's are'}"
    return (
        f"{which} left out: Prometheus has too few samples there, as when it was down, or scrapes less "
        "often than --step."
    )
