"""The monitor's observations, scores, variance estimate and episode rule.

Observations are three arrays: the row that completes each, its amount and its span. A signal's level is the
total amount over the total span.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Floats, Integers


class Observations(NamedTuple):
    rows: Integers
    amounts: Floats
    spans: Floats


class Side(NamedTuple):
    """The settings of the CUSUM for one direction, and of the test that ends its episodes."""

    reference: float
    limit: float
    slack: float
    shifted_variance: float
    least_reference: float
    return_evidence: float


def values(column: Floats) -> Observations:
    """Each known value by itself."""
    rows = np.flatnonzero(~np.isnan(column))
    return Observations(rows, column[rows], np.ones(len(rows)))


def gaps(arrival: Floats) -> Observations:
    """The arrivals at each distinct time, over the gap to the next."""
    times, firsts, ties = np.unique(arrival, return_index=True, return_counts=True)
    return Observations(firsts[1:], ties[:-1].astype(float), np.diff(times))


def first_come_services(arrival: Floats, departure: Floats, servers: int, *, inferred: bool) -> Observations:
    """Each service starts when a server is free. An inferred number of them grows if that is too late."""
    services = np.full(len(arrival), np.nan)
    busy: list[float] = []
    for row in np.flatnonzero(~np.isnan(departure)):
        busy = sorted(until for until in busy if until > arrival[row])
        start = busy.pop(0) if len(busy) >= servers else arrival[row]
        busy.append(max(start, departure[row]))
        servers += bool(inferred and start > departure[row])
        services[row] = max(departure[row] - start, 0)
    return values(services)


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


def residuals(ratios: Floats, weights: Floats, knee: float, center: float, memory: float = 0.0) -> Floats:
    """The weighted excess of `knee * ln(1 + ratio / knee)`, less what an autoregression predicts."""
    excess = weights * (knee * np.log1p(ratios / knee) - center)
    return np.asarray((excess - memory * np.append(0, excess[:-1])) / (1 - memory))


def long_run_variance(terms: Floats, size: int) -> float:
    """max(V(size), 2 V(2 size) - V(size)), where V is the variance per term of overlapping sums."""

    def variance(width: int) -> float:
        sums = np.convolve(terms - terms.mean(), np.ones(width), "valid")[:: max(width // 4, 1)]
        return float(np.mean(sums**2) / width / (1 - width / len(terms)))

    return max(variance(size), 2 * variance(2 * size) - variance(size))


def episodes(
    rows: Integers, terms: Floats, weights: Floats, outages: Sequence[bool], sides: Sequence[Side], batch: int
) -> list[list[int]]:
    """For each episode: +1 or -1 for its side, the row of its alarm, and the row that cleared it or -1."""
    found: list[list[int]] = []
    signs, references = np.array([1, -1]), np.array([side.reference for side in sides])
    statistics, pending = np.zeros(2), np.zeros(3)
    runs: Floats = np.zeros((2, 2))
    current: int | None = None
    run: Floats = np.zeros(2)
    at_alarm, back, aim, needed, acted = 0.0, 0.0, 0.0, 0.0, -1
    for row, term, weight, outage in zip(rows.tolist(), terms, weights, outages, strict=True):
        if row == acted:
            continue
        pending += (term, weight, 1)
        sums, whole = pending[:2], pending[2] >= batch
        reached = statistics + signs * sums[0] - references * sums[1]
        over = [reached[k] > side.limit + (0 if whole else side.slack) for k, side in enumerate(sides)]
        alarm = next((k for k in range(2) if k != current and (over[k] or (outage and k == 0))), None)
        if alarm is None and not whole:
            continue
        pending = np.zeros(3)
        if alarm is not None:
            if current is not None:
                found[-1][2] = row
            found.append([int(signs[alarm]), row, -1])
            current, run, back, acted = alarm, runs[alarm] + sums, 0.0, row
            at_alarm, statistics, runs = run[1], np.zeros(2), np.zeros((2, 2))
        else:
            alive = (reached > 0) & np.array([current != 0, current != 1])
            statistics, runs = reached * alive, (runs + sums) * alive[:, None]
            if current is None:
                continue
            run, back = run + sums, max(0.0, back + aim * sums[1] - signs[current] * sums[0])
        if back == 0 and current is not None:
            side = sides[current]
            aim = min(max(signs[current] * run[0] / run[1] / 2, side.least_reference), side.reference)
            age = (run[1] - at_alarm) * 2 * aim**2 / side.shifted_variance
            needed = (side.return_evidence + 1.5 * np.log1p(age / 2)) * side.shifted_variance / (2 * aim)
        elif back > needed:
            found[-1][2], current, acted = row, None, row
    return found
