"""`validate=True` passes on every kind of log and option, and fails when any stage is wrong."""

import heapq

import numpy as np
import pytest

import queuewatch as qw
from queuewatch.reference.monitor import capacity, charts, fixed, jobs, limits, seasonal

DAY = 86_400.0
MONDAY = 1_704_067_200.0


def arrivals(rng, *stretches):
    return np.concatenate([rng.exponential(1 / rate, size) for size, rate in stretches]).cumsum()


def served(arrival, service, servers=lambda row: 3, patience=np.inf):
    """First come, first served. A job that would wait longer than `patience` leaves then."""
    free, start = [], np.full(len(arrival), np.nan)
    for row, (time, length) in enumerate(zip(arrival, service, strict=True)):
        while len(free) > servers(row):
            heapq.heappop(free)
        free += [time] * (servers(row) - len(free))
        heapq.heapify(free)
        if free[0] - time <= patience:
            start[row] = max(time, free[0])
            heapq.heapreplace(free, start[row] + length)
    return {
        "arrival": arrival,
        "start": start,
        "departure": np.where(np.isnan(start), arrival + patience, start + service),
    }


def queue(rng, **options):
    arrival = arrivals(rng, (2500, 2), (700, 2.9), (800, 2), (500, 1.2))
    slower = np.where((np.arange(4500) // 500 == 7), 1.8, 1)
    return served(arrival, rng.exponential(slower), **options)


def only(log, *names):
    return {name: log[name] for name in names}


def changed(log, name, rows, value):
    log[name][rows] = value
    return log


def delayed(log, delays):
    return log | {"start": log["start"] + delays, "departure": log["departure"] + delays}


def with_service(log, *names):
    return only(log, *names) | {"service": log["departure"] - log["start"]}


def table(rng, size=1500, step=60.0):
    level = np.repeat([20, 20, 20, 30, 60, 20, 20, 0, 20, 12], size // 10)
    count = rng.poisson(level)
    depth = np.convolve(rng.poisson(level / 4), np.ones(5), "same")
    return {
        "time": MONDAY + step * np.arange(size),
        "count": count,
        "completions": rng.poisson(level),
        "depth": depth,
    }


def uneven(rng, lag):
    steps = rng.uniform(20, 100, 1500)
    return {
        "time": steps.cumsum(),
        "count": rng.poisson(np.roll(steps, -lag) * np.repeat([0.5, 0.5, 0.8], 500)),
    }


def lengths(rng):
    return {"queue_length": qw.simulate(0.6, 5000, change_at=3000, after=0.85, rng=rng).queue_length}


def outage(rng):
    time = arrivals(rng, (4000, 1))
    return {"arrival": time + 600 * (time > 300) + 40 * (time > 2500) + 500 * (time > 3000)}


def shop(rng, days, rate=lambda time: 1.0):
    """Arrivals with a daily cycle, by thinning."""
    time = np.sort(rng.uniform(0, days * DAY, days * 1200))
    keep = rng.random(len(time)) < (1 + 0.7 * np.sin(2 * np.pi * time / DAY)) * rate(time) / 3.4
    return {"arrival": MONDAY + time[keep]}


def traffic(rng, days=35, per_day=24):
    """Counts with a daily and a weekly cycle, busy and slack days, a surge and a dip."""
    day = np.arange(days * per_day) / per_day
    level = 200 * (1 + 0.6 * np.sin(2 * np.pi * day)) * np.where(day % 7 >= 5, 0.6, 1)
    level *= np.repeat(rng.lognormal(0, 0.05, days), per_day) * rng.lognormal(0, 0.03, len(day))
    level *= np.where(abs(day - days + 9.6) < 0.3, 1.8, 1) * np.where(abs(day - days + 3) < 0.6, 0.6, 1)
    return {"time": MONDAY + DAY * day, "count": rng.poisson(level)}


def spread(rng, hourly):
    hours = np.repeat(hourly["time"], hourly["count"] // 4)
    return np.sort(hours + rng.uniform(0, 3600, len(hours)))


LOGS = {
    "arrivals": lambda rng: only(queue(rng), "arrival"),
    "jobs": queue,
    "rounded jobs": lambda rng: {name: np.round(column, 1) for name, column in queue(rng).items()},
    "whole units": lambda rng: {name: np.round(column) for name, column in queue(rng).items()},
    "hang-ups": lambda rng: queue(rng, patience=3),
    "jobs that vanish": lambda rng: only(queue(rng, patience=3), "arrival", "start"),
    "lost departures": lambda rng: changed(queue(rng), "departure", slice(2000, None, 400), np.nan),
    "lost servers": lambda rng: queue(rng, servers=lambda row: 2 if 1500 < row < 2200 else 3),
    "a stall": lambda rng: served(
        arrivals(rng, (4000, 2)), rng.exponential(1, 4000) + 150 * (abs(np.arange(4000) - 2000) < 2)
    ),
    "late pickups": lambda rng: delayed(queue(rng), 1.5 * (abs(np.arange(4500) - 1700) < 400)),
    "no starts": lambda rng: only(queue(rng), "arrival", "departure"),
    "any order": lambda rng: {
        "arrival": (time := queue(rng)["arrival"]),
        "departure": time + rng.exponential(4, 4500),
    },
    "services": lambda rng: with_service(queue(rng), "arrival"),
    "services and departures": lambda rng: with_service(queue(rng), "arrival", "departure"),
    "constant service": lambda rng: served(queue(rng)["arrival"], np.repeat([1.0, 1.0, 1.1], 1500)),
    "a metronome": lambda rng: {"arrival": np.repeat([0.1, 0.1, 0.12], 700).cumsum()},
    "outages": outage,
    "latencies": lambda rng: {
        "time": arrivals(rng, (3000, 1)),
        "latency": rng.lognormal(np.repeat([0, 0, 1], 1000)),
    },
    "lengths": lengths,
    "table": table,
    "depth": lambda rng: only(table(rng), "time", "depth"),
    "sparse counts": lambda rng: {
        "time": np.arange(3000.0),
        "count": rng.poisson(np.repeat([0.2, 0.2, 0, 0.2, 0.5], 600)),
    },
    "no counts at first": lambda rng: {
        "time": np.arange(900.0),
        "count": rng.poisson(np.repeat([0, 0, 2], 300)),
    },
    "counts since the row before": lambda rng: uneven(rng, 0),
    "counts until the next row": lambda rng: uneven(rng, 1),
    "daily cycle": lambda rng: shop(rng, 15, lambda time: np.where(time > 12 * DAY, 1.6, 1)),
    "traffic": traffic,
    "traffic that outgrows its baseline": lambda rng: traffic(rng, 12, 48),
    "uneven polls": lambda rng: changed(
        log := traffic(rng), "time", slice(None), log["time"] + rng.uniform(0, 3000, 840)
    ),
    "traffic as arrivals": lambda rng: {"arrival": spread(rng, traffic(rng, 16))},
    "new normal": lambda rng: {
        "time": MONDAY + 3600.0 * np.arange(900),
        "count": rng.poisson(np.repeat([30, 50, 50], 300)),
    },
}

OPTIONS = [
    ("jobs", {"arl0": 300}),
    ("jobs", {"false_alarm_every": 500, "servers": 3}),
    ("jobs", {"direction": "up", "min_change": 0.3}),
    ("jobs", {"direction": "down"}),
    ("jobs", {"signals": ["waiting_time"]}),
    ("jobs", {"exclude": [(100, 150), (1300, 1400)]}),
    ("jobs", {"baseline": (200, 800)}),
    ("jobs", {"season": 100}),
    ("no starts", {"servers": 3}),
    ("lengths", {"servers": 2}),
    ("lengths", {"baseline": qw.MM1(0.6, 1)}),
    ("table", {"baseline": "5h", "exclude": [(MONDAY + 64_000, MONDAY + 66_000)]}),
    ("outages", {"direction": "up"}),
    ("traffic", {"baseline": "21d", "false_alarm_every": "10d"}),
    ("traffic", {"baseline": 40}),
    ("daily cycle", {"season": "day", "timezone": "Europe/Berlin"}),
    ("daily cycle", {"season": "none"}),
]


@pytest.mark.parametrize(("name", "options"), [(name, {}) for name in LOGS] + OPTIONS, ids=str)
def test_right_results_pass(name, options):
    log = LOGS[name](np.random.default_rng(1))
    assert qw.monitor(log, validate=True, **options).episodes == qw.monitor(log, **options).episodes


@pytest.mark.parametrize(
    ("name", "module", "constant", "value", "message"),
    [
        ("jobs", jobs, "HORIZON_MEANS", 8.0, "services"),
        ("jobs", fixed, "LATE_SATURATION", 4.1, "saturation"),
        ("outages", fixed, "MOST_INCIDENTS", 0, "silence|level"),
        ("arrivals", limits, "MARGIN", 1.31, "references|limits"),
        ("arrivals", limits, "OVERSHOOT", 1.25, "limits"),
        ("arrivals", limits, "SILENCE_SHARE", 0.06, "silence"),
        ("arrivals", charts, "RETURN_GROWTH", 3.0, "alarms and ends"),
        ("traffic", seasonal, "DAY_MEMORY", 0.6, "peaks"),
        ("traffic", seasonal, "NORMAL_EXCESS", 0.66, "limits"),
        ("traffic", seasonal, "LEAST_CHANGE", 3.0, "no step"),
        ("traffic", seasonal, "wariness", lambda *_: 0.1, "has no alarm"),
        ("lost servers", capacity, "PLATEAU_STARTS", 1e4, "no such plateau"),
        ("table", charts, "FURTHER_SHIFT", 4.0, "alarms and ends"),
    ],
)
def test_a_different_method_fails(monkeypatch, name, module, constant, value, message):
    monkeypatch.setattr(module, constant, value)
    with pytest.raises(qw.ValidationError, match=message):
        qw.monitor(LOGS[name](np.random.default_rng(1)), validate=True)


def test_student_quantiles_are_those_of_the_tables():
    found = [
        limits.student_quantile(*given) for given in [(0.975, 6), (0.9995, 10), (0.99, 120), (0.975, 1000)]
    ]
    assert found == pytest.approx([2.447, 4.587, 2.358, 1.962], abs=5e-4)


def test_a_limit_keeps_its_chance_on_simulated_steps():
    limit = limits.Step(drift=0.5).limit(steps=400, chance=0.1)
    walks = np.random.default_rng(1).normal(-0.5, 1, (4000, 400)).cumsum(axis=1)
    statistics = walks - np.minimum(np.minimum.accumulate(walks, axis=1), 0)
    assert np.mean(statistics.max(axis=1) > limit) == pytest.approx(0.1, abs=0.015)
