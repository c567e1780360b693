import math
from functools import partial

import numpy as np
import pytest
from chart_contract import ChartContract
from hypothesis import given
from hypothesis import strategies as st
from queue_chains import GROUPS, ODD, SERVICES, assert_run_length, queue, queues

import queuewatch as qw
from queuewatch._validation.charts import reference_scan
from queuewatch._validation.lengths import checks

GROUPED = queue(0.7, SERVICES[2], GROUPS[1])
KINDS = pytest.mark.parametrize("kind", [qw.BlockSum, qw.Runs])

# Qi, Li, Zi and Wang (2017), Table 3: the utilization, then nL with n = 5 and 10, and WZ with d = 5 and 15.
TABLE_3 = np.array(
    [
        [0.70, 368, 372, 365, 367],
        [0.72, 309, 311, 306, 307],
        [0.76, 222, 223, 220, 220],
        [0.80, 165, 167, 165, 165],
        [0.86, 114, 117, 113, 116],
        [0.91, 87.9, 90.5, 87.2, 90.5],
        [0.99, 61.8, 64.9, 61.6, 65.7],
        [1.31, 26.8, 30.2, 26.6, 32.6],
        [1.64, 17.5, 21.1, 17.4, 24.4],
        [1.99, 13.4, 17.0, 13.3, 20.9],
        [2.71, 9.87, 13.1, 9.89, 18.3],
    ]
)


class TestBlockSum(ChartContract):
    @pytest.fixture
    def make(self):
        return partial(qw.BlockSum, GROUPED, size=4)


class TestRuns(ChartContract):
    @pytest.fixture
    def make(self):
        return partial(qw.Runs, 0.7, length=5)


@pytest.mark.parametrize(
    ("column", "kind", "span", "limit"),
    [(1, qw.BlockSum, 5, 40), (2, qw.BlockSum, 10, 70), (3, qw.Runs, 5, 7), (4, qw.Runs, 15, 4)],
)
def test_table_3(column, kind, span, limit):
    chart = kind(0.7, span, limit=limit)
    means = [qw.run_length(chart, actual).mean for actual in TABLE_3[:, 0]]
    np.testing.assert_allclose(means, TABLE_3[:, column], rtol=0.015)


@KINDS
@given(
    st.lists(st.integers(0, 3), max_size=60),
    st.integers(1, 7),
    st.integers(0, 20),
    st.sampled_from([None, 0]),
)
def test_agrees_with_the_reference(kind, arrivals, span, limit, start):
    walk = np.cumsum(np.array(arrivals, dtype=float) - 1)
    lengths = walk - np.minimum.accumulate(np.minimum(walk, 0))
    chart = kind(0.7, span, limit=limit, initial_length=start)
    alarms, statistic = reference_scan(chart, lengths)
    scan = chart.update_many(lengths, trace=True)
    assert (scan.alarms.tolist(), scan.statistic.tolist()) == (alarms.tolist(), statistic.tolist())


@given(queues(), queues(0.5, 2), st.integers(1, 4), st.integers(8, 16), st.integers(0, 2), st.integers(0, 11))
def test_block_sum_run_length_against_brute_force(baseline, actual, size, limit, start, change_at):
    def step(memory, length):
        filled, total = memory[0] + 1, min(memory[1] + length, limit + 1)
        return (filled, total) if filled < size else None if total > limit else (0, 0)

    chart = qw.BlockSum(baseline, size, limit=limit, initial_length=start)
    assert_run_length(chart, step, (0, 0), actual, change_at, top=limit + 1)


@given(queues(), queues(0.5, 2), st.integers(1, 7), st.integers(1, 6), st.integers(0, 2), st.integers(0, 20))
def test_runs_run_length_against_brute_force(baseline, actual, length, limit, start, change_at):
    def step(run, queue_length):
        return 0 if queue_length <= limit else run + 1 if run + 1 < length else None

    chart = qw.Runs(baseline, length, limit=limit + 0.5, initial_length=start)
    assert_run_length(chart, step, 0, actual, change_at, top=limit + length + 1)


@KINDS
@given(queues(0.2, 0.85), st.integers(1, 8), st.floats(2, 1e5), st.sampled_from([0, 3, 9]))
def test_arl0_gives_the_smallest_whole_limit(kind, baseline, span, arl0, start):
    chart = kind(baseline, span, arl0=arl0, initial_length=start)
    assert chart.limit.is_integer()
    assert qw.run_length(chart).mean == pytest.approx(chart.arl0, rel=1e-7)
    assert chart.arl0 >= arl0 * (1 - 1e-9)
    assert chart.limit == 0 or kind(baseline, span, limit=chart.limit - 1, initial_length=start).arl0 < arl0


@KINDS
def test_a_span_of_one_is_a_threshold_with_a_closed_form(kind):
    # An M/M/1 queue at 1/2 takes 2^(h + 3) - 2h - 5 departures to pass h.
    for limit in (0, 5, 50):
        assert kind(0.5, 1, limit=limit).arl0 == pytest.approx(2 ** (limit + 3) - 2 * limit - 5, rel=1e-9)


@KINDS
def test_the_steady_state_is_the_limit_of_a_late_change(kind):
    chart = kind(GROUPED, 5, arl0=500)
    late = qw.run_length(chart, 0.95, change_at=5_000).mean
    assert qw.run_length(chart, 0.95, change_at=math.inf).mean == pytest.approx(late, rel=1e-8)
    assert late < qw.run_length(chart, 0.95).mean


@KINDS
def test_a_backlog_alarms_as_soon_as_it_can(kind):
    chart = kind(0.7, 6, limit=20, initial_length=10**15)
    assert (qw.run_length(chart).mean, qw.run_length(chart).std) == (6, 0)
    with pytest.raises(ValueError, match="no run reaches the change"):
        qw.run_length(chart, change_at=6)


@KINDS
def test_refusals(kind):
    with pytest.raises(TypeError, match="must be a queue"):
        kind(qw.Counts(3), 5)
    with pytest.raises(ValueError, match="between 1 and 10000"):
        kind(0.7, 10_001, limit=1)
    with pytest.raises(ValueError, match="limit"):
        kind(0.7, 5, limit=-1)
    with pytest.raises(ValueError, match="never alarm"):
        qw.run_length(kind(0.3, 2, limit=300))


@KINDS
@given(st.sampled_from(["baseline", "span", "limit", "arl0", "initial_length"]), ODD)
def test_odd_arguments_work_or_are_named(kind, name, value):
    arguments = {"baseline": 0.7, "span": 3, **({} if name == "arl0" else {"limit": 9}), name: value}
    try:
        chart = kind(arguments.pop("baseline"), arguments.pop("span"), **arguments)
    except (TypeError, ValueError) as error:
        message = str(error)
    else:
        assert chart.limit >= 0
        return
    assert {"span": "size" if kind is qw.BlockSum else "length"}.get(name, name) in message


def test_the_installed_checks_pass():
    assert [check for check in checks() if not check.deviation <= check.tolerance] == []
