"""The streaming `Monitor` against the file run."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import queuewatch as qw

LOG = qw.simulate(0.6, 9000, change_at=6000, after=0.9, rng=3)
EVENTS = {name: getattr(LOG, name) for name in ("arrival", "start", "departure")}
MINUTES = np.datetime64("2025-03-03T00:00", "s") + 600 * np.arange(3000)
WAVE = (20 + 10 * np.sin(np.arange(3000) * np.pi / 72)) * np.where(np.arange(3000) < 2500, 1, 1.4)
CASES = {
    "events": (EVENTS, {}),
    "no starts": ({name: EVENTS[name] for name in ("arrival", "departure")}, {}),
    "epoch": ({"arrival": (1.7e12 + 1000 * LOG.arrival).astype(np.int64)}, {}),
    "lengths": ({"queue_length": LOG.queue_length}, {}),
    "model": (EVENTS, {"baseline": qw.MM1(0.6, 1)}),
    "season": ({"time": MINUTES, "count": np.random.default_rng(1).poisson(WAVE)}, {"season": "day"}),
}


def part(data, rows):
    return {name: values[rows] for name, values in data.items()}


def indices(episodes):
    return [
        (one.signal, one.change_index, one.alarm_index, one.end_index, one.alarm_time) for one in episodes
    ]


@pytest.mark.parametrize("case", CASES)
def test_rows_batches_and_restarts_give_the_episodes_of_the_file(case):
    data, options = CASES[case]
    options = {"baseline": 1500, "arl0": 250, **options}
    expected = qw.monitor(data, **options).episodes
    assert len(expected) > 1
    size = len(next(iter(data.values())))

    single = qw.Monitor(**options)
    events = [(row, event) for row in range(size) for event in single.update(**part(data, row))]
    assert [row for row, event in events if event.end_index is None] == [one.alarm_index for one in expected]
    assert all(row == event.cleared_index for row, event in events if event.end_index is not None)

    batched = qw.Monitor(**options)
    for turn, start in enumerate(range(0, size, 1111)):
        batched = (copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one)))[turn % 2](batched)
        batched.update_many(part(data, slice(start, start + 1111)))
    for watcher in (single, batched):
        assert indices(watcher.report().episodes) == indices(expected)
        assert [one.after for one in watcher.report().episodes] == pytest.approx(
            [one.after for one in expected]
        )


def test_a_log_written_at_departures_is_put_in_order():
    departure = LOG.arrival + np.random.default_rng(1).exponential(20, len(LOG))
    data = {"arrival": LOG.arrival, "start": LOG.arrival, "departure": departure}
    watcher = qw.Monitor(baseline=2000, arl0=1000)
    watcher.update_many(part(data, np.argsort(departure)))
    watcher.flush()
    assert watcher.report().episodes == qw.monitor(data, baseline=2000, arl0=1000).episodes


def test_the_state_does_not_grow():
    watcher, rng, sizes = qw.Monitor(baseline=1000, arl0=1e12), np.random.default_rng(1), []
    for turn in range(4):
        watcher.update_many(time=np.arange(600_000) + 600_000 * turn, count=rng.poisson(5, 600_000))
        sizes.append(len(watcher.to_json()))
    assert max(sizes) < 1.2 * sizes[0]


def test_an_invalid_row_changes_nothing():
    watcher = qw.Monitor(baseline=100)
    with pytest.raises(ValueError, match="a row has arrival"):
        watcher.update(count=3)
    with pytest.raises(ValueError, match="departure"):
        watcher.update(arrival="2025-01-01T10:00:00", departure="2025-01-01T09:00:00")
    watcher.update_many(part(EVENTS, slice(200)))
    saved = watcher.to_json()
    with pytest.raises(ValueError, match="position 1"):
        watcher.update_many(arrival=[1000.0, np.nan])
    with pytest.raises(ValueError, match="one length"):
        watcher.update_many(arrival=[1000.0], start=[])
    with pytest.raises(ValueError, match="this monitor's rows have arrival"):
        watcher.update(queue_length=3)
    assert (watcher.to_json(), watcher.observations, watcher.learning) == (saved, 200, False)
    assert set(watcher.statistics) == {
        "arrival_rate",
        "service_time",
        "capacity",
        "waiting_time",
        "abandonment",
    }


def test_a_skipped_row_is_not_taken_for_a_departure():
    def warnings(skip):
        watcher = qw.Monitor(baseline=qw.MM1(0.5, 1))
        watcher.update(queue_length=9)
        if skip:
            watcher.skip()
        watcher.update(queue_length=2)
        return watcher.report().warnings

    assert warnings(skip=True) == []
    assert "fell by more than one in 1 row" in warnings(skip=False)[0]


def test_threads_may_share_a_monitor():
    watcher = qw.Monitor(baseline=1000)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: watcher.update_many(queue_length=LOG.queue_length), range(8)))
    assert watcher.observations == 8 * len(LOG)


def test_a_damaged_state_is_refused():
    watcher = qw.Monitor(baseline=100)
    watcher.update_many(part(EVENTS, slice(200)))
    saved = watcher.to_json()
    for old, new in (
        ('limit\\":', 'limit\\":1'),
        ('"events"', '"depth"'),
        ("checksum", "sum"),
        ('"baseline": 100', '"baseline": 99'),
    ):
        assert old in saved
        with pytest.raises(ValueError, match="damaged"):
            qw.from_json(saved.replace(old, new, 1))


ODD = st.sampled_from(
    [None, np.nan, -np.inf, -1, 0, 0.5, 1, 8, 1e-300, 1e49, 1e300, 10**400, "1d", "", [], [[1]], True]
)


@given(
    options=st.dictionaries(
        st.sampled_from(["baseline", "arl0", "false_alarm_every", "servers", "season", "interval"]),
        ODD,
        max_size=1,
    ),
    name=st.sampled_from(["count", "depth", "queue_length"]),
    rows=st.lists(
        st.tuples(st.one_of(ODD, st.none()), st.one_of(ODD, st.integers(0, 5))), min_size=30, max_size=40
    ),
)
def test_odd_input_is_taken_or_refused_and_the_state_still_saves(options, name, rows):
    try:
        watcher = qw.Monitor(**{"baseline": 8, **options})
    except (ValueError, TypeError):
        return
    for number, (time, value) in enumerate(rows):
        try:
            watcher.update(time=number if time is None else time, **{name: value})
        except (ValueError, TypeError):
            continue
    assert qw.from_json(watcher.to_json()).observations == watcher.observations
    if watcher.observations:
        json.dumps(watcher.report().to_dict(), allow_nan=False)


def test_update_takes_keywords_of_any_spelling_and_nothing_else():
    watcher = qw.Monitor(baseline=100)
    for time in range(200):
        watcher.update(**{"".join(["arr", "ival"]): time + 0.1 * (time % 7)})
    with pytest.raises(TypeError, match="keywords"):
        watcher.update(200.0)
    for row in ({}, {"arrival": 200.0, "colour": 1}):
        with pytest.raises(ValueError, match="rows have arrival"):
            watcher.update(**row)
    assert (watcher.observations, watcher.learning) == (200, False)


@pytest.fixture(scope="module")
def long_log():
    """Simulated jobs for a baseline learnt on threads and many blocks, and the state that rows leave."""
    log = qw.simulate(0.6, 150_000, change_at=100_000, after=0.8, rng=4)
    jobs, watcher = {name: getattr(log, name) for name in EVENTS}, qw.Monitor(baseline=60_000)
    for arrival, start, departure in zip(*(times.tolist() for times in jobs.values()), strict=True):
        watcher.update(arrival=arrival, start=start, departure=departure)
    assert [one.signal for one in watcher.report().episodes] == ["arrival_rate"]
    return jobs, watcher.to_json()


@pytest.mark.parametrize("chunks", [1, 7])
def test_long_batches_leave_the_state_of_single_rows_on_every_simd_path(long_log, simd_path, chunks):
    (jobs, state), watcher = long_log, qw.Monitor(baseline=60_000)
    for rows in np.array_split(np.arange(len(jobs["arrival"])), chunks):
        watcher.update_many(part(jobs, rows))
    is_same = watcher.to_json() == state
    assert is_same


def test_rows_may_name_their_columns_in_any_order_and_a_partial_one_changes_nothing():
    mixed, plain = qw.Monitor(baseline=500), qw.Monitor(baseline=500)
    for number, (arrival, start, departure) in enumerate(
        zip(*part(EVENTS, slice(900)).values(), strict=True)
    ):
        plain.update(arrival=arrival, start=start, departure=departure)
        if number % 3:
            mixed.update(departure=departure, arrival=arrival, start=start)
        else:
            mixed.update(**{"START".lower(): start, "departure": departure, "arrival": arrival})
        if number % 100 == 1:
            with pytest.raises(ValueError, match="arrival"):
                mixed.update(departure=departure, start=start)
    assert mixed.to_json() == plain.to_json()
