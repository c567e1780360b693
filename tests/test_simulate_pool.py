"""Several servers, changes in their number, and patience."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import queuewatch as qw


def steady_state(rate, servers, patience=math.inf):
    """The birth-and-death chain of M/M/c+M with services of mean 1: chances, and how many wait in each."""
    present = np.arange(2000)
    waiting = np.maximum(present - servers, 0)
    weights = np.cumprod([1, *(rate / (present - waiting + waiting / patience)[1:])])
    return weights / weights.sum(), waiting


@pytest.mark.parametrize(("servers", "utilization"), [(2, 0.6), (8, 0.75), (64, 0.85)])
def test_waits_follow_erlang_c(servers, utilization):
    log = qw.simulate(utilization, 1_500_000, servers=servers, rng=1)
    chances, _ = steady_state(utilization * servers, servers)
    spare, waits = servers * (1 - utilization), log.start - log.arrival
    for target in (0, 0.5 / spare):
        expected = chances[servers:].sum() * math.exp(-spare * target)
        assert np.mean(waits > target) == pytest.approx(expected, rel=0.06)
    assert log.queue_length.mean() == pytest.approx(chances @ np.arange(len(chances)), rel=0.02)


@pytest.mark.parametrize(("servers", "utilization", "patience"), [(1, 0.8, 2), (8, 1.3, 0.5), (30, 0.95, 3)])
def test_abandonment_follows_erlang_a(servers, utilization, patience):
    log = qw.simulate(utilization, 1_000_000, servers=servers, patience=patience, rng=1)
    rate, gave_up = utilization * servers, np.isnan(log.start)
    chances, waiting = steady_state(rate, servers, patience)
    waits = np.where(gave_up, log.departure, log.start) - log.arrival
    assert waits.mean() == pytest.approx(chances @ waiting / rate, rel=0.05)
    assert gave_up.mean() == pytest.approx(chances @ waiting / patience / rate, rel=0.05)


def by_definition(arrival, service, servers, patience):
    """Each start is the first moment in line at which fewer are in service than there are servers."""
    start, end = np.full(len(arrival), np.nan), np.full(len(arrival), np.nan)
    for job, time in enumerate(arrival):
        turn = np.nanmax([time, *start])
        for moment in sorted(x for x in [turn, *end, *servers] if turn <= x <= time + patience):
            if np.sum(end > moment) < servers[max(since for since in servers if since <= moment)]:
                start[job], end[job] = moment, moment + service[job]
                break
    return start, np.where(np.isnan(start) & (patience < math.inf), arrival + patience, end)


@given(
    st.integers(0, 4),
    st.dictionaries(st.integers(1, 40), st.integers(0, 4), min_size=1, max_size=5),
    st.sampled_from([math.inf, 0.3, 4.0]),
    st.integers(0, 100),
)
def test_a_log_obeys_the_schedule_and_the_patience(first, changes, patience, seed):
    queue, servers = qw.MG1(1.5, qw.Gamma(2, 0.5), {1: 0.8, 3: 0.2}), {0: first, **changes}
    law = qw.Deterministic(patience) if patience < math.inf else None
    log = qw.simulate(queue, 70, servers=servers, patience=law, rng=seed)
    alone = qw.simulate(queue, 70, rng=seed)
    np.testing.assert_array_equal(log.arrival, alone.arrival)
    start, departure = by_definition(log.arrival, alone.departure - alone.start, servers, patience)
    np.testing.assert_allclose([log.start, log.departure], [start, departure], rtol=1e-9)
    for row, time in enumerate(np.nan_to_num(log.departure, nan=np.inf)):
        gone = np.sum(log.departure < time) + np.sum(log.departure[: row + 1] == time)
        assert log.queue_length[row] == np.sum(log.arrival <= time) - gone


def test_a_number_is_the_utilization_of_the_first_servers():
    log = qw.simulate(0.5, 100_000, change_at=50_000, after=0.9, servers={0: 0, 1: 10, 2: 20}, rng=1)
    assert 1 / np.diff(log.arrival, prepend=0).reshape(2, -1).mean(axis=1) == pytest.approx([5, 9], rel=0.02)


def test_bursty_arrivals_take_several_servers():
    log = qw.simulate(qw.MMPP((9, 1), (0.1, 0.1)), 5000, service=qw.Deterministic(1), servers=6, rng=1)
    np.testing.assert_allclose(log.start[6:], np.maximum(log.arrival[6:], log.departure[:-6]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"servers": 0}, "servers must be a whole number from 1"),
        ({"servers": {}}, "at time 0"),
        ({"servers": {5: 2}}, "at time 0"),
        ({"servers": {0: 2, math.nan: 1}}, "finite and rise"),
        ({"servers": {0: 2, 9: -1}}, "servers must be a whole number from 0"),
        ({"patience": -1}, "patience: "),
    ],
)
def test_a_bad_pool_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        qw.simulate(0.5, 10, **options)
