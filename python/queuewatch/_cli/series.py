"""The series in a file that `queuewatch changepoint` looks for a change in."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._change_point import ChangePoint, Likelihood, change_point
from .._checks import Floats, Integers
from .._input import InputOptions, Log, load, load_column
from .._input.names import roles_of
from .._input.source import binary_stream, open_table

#: The likelihoods that suit each kind of log, the default first.
_SUITABLE: dict[str, tuple[Likelihood, ...]] = {
    "events": ("durations",),
    "arrivals": ("durations",),
    "latencies": ("durations",),
    "lengths": ("departures", "independent"),
    "counts": ("counts",),
    "depth": ("counts", "independent"),
}


@dataclass(frozen=True)
class Series:
    signal: str
    likelihood: Likelihood
    values: Floats
    log: Log | None = None
    #: The row of each value, where some rows have none.
    rows: Integers | None = None
    #: Whether neighbours are correlated by nature, as polled depths are.
    correlated: bool = False
    #: The time that one count covers.
    interval: float = 1.0

    @property
    def queue(self) -> str | None:
        return None if self.log is None else self.log.name

    def posterior(self) -> ChangePoint:
        found = change_point(self.values, self.likelihood)
        if not (self.correlated and found.correlation > 0):
            return found
        # As for a first-order autoregression.
        inflation = (1 + found.correlation) / (1 - found.correlation)
        return change_point(self.values, self.likelihood, inflation=min(inflation, 1e6))

    def row(self, tau: int) -> int:
        """The row at which the new level begins."""
        return tau if self.rows is None else int(self.rows[tau])

    def shown(self, level: float) -> float:
        """A level in the signal's unit."""
        if self.signal != "arrival_rate":
            return level
        return 1 / level if self.likelihood == "durations" else level / self.interval


def read_series(
    file: str, options: InputOptions, column: str | None, likelihood: Likelihood | None
) -> tuple[list[Series], list[str]]:
    """The series in a log or in a bare column, and the reader's warnings."""
    with ExitStack() as stack:
        # A pipe can be read only once.
        content = binary_stream(file, stack).read()
    if column is None:
        try:
            logs = load(io.BytesIO(content), options)
        except ValueError:
            column = _lone_column(content, options)
            if column is None:
                raise
        else:
            is_bare = "gap" in logs[0].columns and _lone_column(content, options) is not None
            if not is_bare and (likelihood is None or likelihood in _SUITABLE[logs[0].kind]):
                found = [series for log in logs for series in _in_log(log, likelihood)]
                return found, list(dict.fromkeys(warning for log in logs for warning in log.warnings))
            column = _lone_column(content, options)
            if column is None:
                raise ValueError(
                    f"--likelihood {likelihood} does not suit a log of {logs[0].kind}; leave it out, or "
                    "name a column with --column"
                )
    elif options.columns():
        raise ValueError(
            "--column reads one column alone, so it goes with no other option that names a column"
        )
    values = load_column(io.BytesIO(content), column, options)
    if likelihood is None:
        whole = "service" not in roles_of(column) and bool((values == np.floor(values)).all())
        likelihood = "counts" if whole else "durations"
    signal = {"durations": "duration", "counts": "count"}.get(likelihood, "utilization")
    return [Series(signal, likelihood, values)], []


def _lone_column(content: bytes, options: InputOptions) -> str | None:
    """The name of the only column, unless the user has given it a role."""
    with open_table(io.BytesIO(content), options) as table:
        names = list(table.samples)
    return names[0] if len(names) == 1 and not options.columns() else None


def _in_log(log: Log, chosen: Likelihood | None) -> Iterator[Series]:
    likelihood = chosen or _SUITABLE[log.kind][0]
    time: Any = log.time
    if log.kind == "counts" and log.value is None:
        raise ValueError(
            "the table has no count of arrivals; name a column with --count, --depth or --column"
        )
    if log.value is None or log.kind == "latencies":
        yield Series("arrival_rate", "durations", np.diff(time), log)
        if log.value is not None:
            yield _known("time_in_system", log.value, log)
        elif log.service is not None:
            yield _known("service_time", log.service, log)
        elif log.departure is not None and log.start is not None:
            yield _known("service_time", log.departure - log.start, log)
        elif log.departure is not None:
            yield _known("time_in_system", log.departure - time, log)
    elif log.kind == "counts":
        steps = np.diff(np.unique(time))
        rows, interval = np.flatnonzero(log.value >= 0), float(np.median(steps)) if len(steps) else 1.0
        yield Series("arrival_rate", "counts", np.rint(log.value[rows]), log, rows, interval=interval)
    elif log.kind == "depth" and likelihood == "counts":
        yield Series("queue_depth", "counts", np.rint(log.value), log, correlated=True)
    elif likelihood == "departures" and log.breaks is not None and len(log.breaks):
        # The step into a break is not one departure, so the arrivals in the other services are counted here.
        rows = np.setdiff1d(np.arange(1, len(log)), log.breaks)
        yield Series(
            "utilization", "counts", log.value[rows] - np.maximum(log.value[rows - 1] - 1, 0), log, rows
        )
    else:
        yield Series("utilization", likelihood, log.value, log)


def _known(signal: str, durations: Floats, log: Log) -> Series:
    rows = np.flatnonzero(durations >= 0)
    return Series(signal, "durations", durations[rows], log, rows, correlated=signal == "time_in_system")
