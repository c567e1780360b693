"""The observations that a log's rows give.

Observations are three arrays: the row that completes each, its amount and its span. A signal's level is the
total amount over the total span.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Integers


class Observations(NamedTuple):
    rows: Integers
    amounts: Floats
    spans: Floats


def values(column: Floats) -> Observations:
    """Each known value by itself."""
    rows = np.flatnonzero(~np.isnan(column))
    return Observations(rows, column[rows], np.ones(len(rows)))


def gaps(arrival: Floats) -> Observations:
    """The arrivals at each distinct time, over the gap to the next."""
    times, firsts, ties = np.unique(arrival, return_index=True, return_counts=True)
    return Observations(firsts[1:], ties[:-1].astype(float), np.diff(times))


def first_come_starts(arrival: Floats, departure: Floats, servers: int, *, inferred: bool) -> Floats:
    """Each service starts when a server is free. An inferred number of them grows if that is too late."""
    starts = arrival.copy()
    busy: list[float] = []
    for row in np.flatnonzero(~np.isnan(departure)):
        busy = sorted(until for until in busy if until > arrival[row])
        start = busy.pop(0) if len(busy) >= servers else arrival[row]
        busy.append(max(start, departure[row]))
        servers += bool(inferred and start > departure[row])
        starts[row] = min(start, departure[row])
    return starts


def first_come_services(arrival: Floats, departure: Floats, servers: int, *, inferred: bool) -> Observations:
    """The services that follow from those starts, in the order of arrival."""
    return values(departure - first_come_starts(arrival, departure, servers, inferred=inferred))


def busy_times(arrival: Floats, departure: Floats, servers: int) -> Observations:
    """The integral of min(customers present, servers) from each departure to the next."""
    served = np.flatnonzero(~np.isnan(departure))
    times = np.concatenate([arrival[served], departure[served]])
    order = np.argsort(times, kind="stable")
    leaves = order >= len(served)
    present = np.where(leaves, -1, 1).cumsum()
    work = np.append(0, (np.minimum(present[:-1], servers) * np.diff(times[order])).cumsum())
    # A departure is seen at the first later row that arrives no sooner.
    rows = np.sort(np.maximum(np.searchsorted(arrival, departure[served]), served + 1))
    seen = rows < len(arrival)
    return Observations(rows[seen], np.diff(work[leaves], prepend=0)[seen], np.ones(seen.sum()))


def arrivals_per_service(lengths: Floats, breaks: Sequence[int] = ()) -> Observations:
    arrivals = np.append(np.nan, lengths[1:] - np.maximum(lengths[:-1] - 1, 0))
    arrivals[list(breaks)] = np.nan
    return values(np.where(arrivals < 0, np.nan, arrivals))


def counts(
    time: Floats, count: Floats, coverage: str, usual: float, longest: float, rate: float
) -> Observations:
    """Each count over the usual interval or over the step beside it. In doubt, the likelier is taken."""
    rows: Integers = np.arange(len(time))
    steps = np.diff(time, prepend=time[0])
    if coverage == "after":
        rows, steps, count = rows[1:], steps[1:], count[:-1]
    uneven = coverage in ("before", "after")
    doubtful = (
        steps > longest if uneven else (coverage == "unsure") & (steps > 0) & (abs(steps / usual - 1) > 0.25)
    )
    spans = np.where(uneven & (steps > 1e-9 * usual), steps, usual)
    for index, (step, found) in enumerate(zip(steps, count, strict=True)):
        if doubtful[index]:
            spans[index] = step if found * np.log(step / usual) > rate * (step - usual) else usual
        rate = 0.8 * rate + 0.2 * found / spans[index]
    return Observations(rows, count, spans)


def seasonal_spans(
    local: Floats, spans: Floats, factors: Floats, period: float, *, integrate: bool
) -> Floats:
    """Spans stretched by a step function of the phase: by its integral up to `local`, or its value there."""
    turns = local / period
    if not integrate:
        return np.asarray(spans * factors[np.minimum(turns % 1 * len(factors), len(factors) - 1).astype(int)])
    sums = np.append(0, factors.cumsum()) * period / len(factors)
    ends = [
        end // 1 * sums[-1] + np.interp(end % 1, np.linspace(0, 1, len(sums)), sums)
        for end in (turns, turns - spans / period)
    ]
    return np.asarray(np.maximum(ends[0] - ends[1], 1e-3 * spans))


def quantile(sample: Floats, probability: float) -> float:
    """The order statistic at or below the quantile, and 0 for no values."""
    return float(np.sort(sample)[int((len(sample) - 1) * probability)]) if len(sample) else 0.0
