"""Simulated logs whose truth is known. They share no code with the product."""

import heapq

import numpy as np

HOUR, DAY, WEEK = 3600.0, 86_400.0, 604_800.0
#: Midnight UTC at the start of Monday 3 February 2025. Berlin's summer time begins on day 55.
MONDAY = 1_738_540_800.0


def day(number):
    return MONDAY + number * DAY


def traffic(
    seed,
    *,
    days=56,
    step=900,
    mean=120,
    weekend=0.6,
    swing=0.6,
    scatter=0.06,
    hours=None,
    changes=(),
    local=0,
):
    """Counts that peak at 14:00, on days that differ by `scatter`.

    `changes` are (first day, last day, factor), or a function of the day. `local` gives the offset in seconds
    of the clock that people follow, at each time.
    """
    rng = np.random.default_rng(seed)
    since = np.arange(0, days * DAY, step)
    clock = since + (local(since / DAY) if local else 0)
    hour, date = clock % DAY / HOUR, (clock // DAY).astype(int)
    rate = mean * (1 + swing * np.cos(2 * np.pi * (hour - 14) / 24)) * np.where(date % 7 >= 5, weekend, 1)
    rate *= rng.lognormal(0, scatter, days + 2)[date]
    if hours:
        rate *= (hour >= hours[0]) & (hour < hours[1])
    if callable(changes):
        rate *= changes(since / DAY)
    else:
        for first, last, factor in changes:
            rate[(since >= first * DAY - 1e-3) & (since < last * DAY - 1e-3)] *= factor
    return {"time": MONDAY + since, "count": rng.poisson(rate).astype(float)}


def scattered(counts, seed):
    """Single arrivals with those counts."""
    times, step = np.repeat(counts["time"], counts["count"].astype(int)), np.diff(counts["time"][:2])
    return np.sort(times + np.random.default_rng(seed).random(len(times)) * step)


#: A pool's log has a job a second. Its baseline has so many rows, and its incident begins at that second.
BASELINE, CHANGE = 6000, 8000.0


def pool(
    seed,
    *,
    workers=8,
    load=0.7,
    cv=1.0,
    until=10_000,
    arrivals=1.0,
    service=1.0,
    left=None,
    stall=0.0,
    hung=0,
    lag=0.0,
    patience=(np.inf, np.inf),
    back=np.inf,
):
    """Jobs served in order by `workers`, exported at the second `until`.

    From `CHANGE` up to `back`, arrivals and service times are multiplied, and jobs take `lag` to reach the
    workers. At `CHANGE` all workers but `left` go home, `hung` of them hang in their next job, or nothing
    starts for `stall`. `patience` is its mean before and after.
    """
    rng = np.random.default_rng(seed)
    due = rng.exponential(1, int(until * max(arrivals, 1) * 1.1)).cumsum()
    last = min(back, until)
    end = CHANGE + (last - CHANGE) * arrivals
    arrival = np.interp(due, [0, CHANGE, end, end + 1e9], [0, CHANGE, last, last + 1e9])
    arrival = arrival[arrival < until]
    during = (arrival >= CHANGE) & (arrival < back)
    work = rng.gamma(cv**-2, cv**2 * load * workers, len(arrival)) * np.where(during, service, 1)
    leaves = arrival + rng.exponential(1, len(arrival)) * np.where(during, patience[1], patience[0])
    free, rows = [0.0] * workers, []
    for ready, length, leave in zip(
        *(x.tolist() for x in (arrival + lag * during, work, leaves)), strict=True
    ):
        while left and len(free) > left and max(ready, free[0]) >= CHANGE:
            heapq.heappop(free)
        start = max(ready, free[0])
        if CHANGE <= start < CHANGE + stall:
            start = CHANGE + stall
        if start > leave:
            rows.append((np.nan, leave))
            continue
        if start >= CHANGE and hung:
            hung, length = hung - 1, 1e12
        heapq.heapreplace(free, start + length)
        rows.append((start, start + length))
    start, departure = np.array(rows).T
    log = {"arrival": arrival, "start": start, "departure": departure}
    return exported({role: MONDAY + times for role, times in log.items()}, MONDAY + until)


def exported(log, time):
    """A log of jobs as it stood at that time."""
    kept = log["arrival"] <= time
    return {role: np.where(times <= time, times, np.nan)[kept] for role, times in log.items()}


def tallied(log, step=10):
    """The table that a metrics server would hold for those jobs."""
    edges = np.arange(MONDAY, log["arrival"][-1], step)
    come, gone = (np.searchsorted(np.sort(log[role]), edges) for role in ("arrival", "departure"))
    table = {
        "time": edges[1:],
        "count": np.diff(come),
        "completions": np.diff(gone),
        "depth": (come - gone)[1:],
    }
    return {name: values.astype(float) for name, values in table.items()}


def kinds(episodes):
    return [(episode.signal, episode.direction) for episode in episodes]
