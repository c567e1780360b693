import functools
import json
import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from chart_contract import ChartContract, draw
from hypothesis import given
from hypothesis import strategies as st

import queuewatch as qw
from queuewatch._validation.charts import reference_scan
from queuewatch.reference import glr as reference

CHARTS = {
    "queue": (0.7, {}),
    "floor": (0.5, {"zero_floor": True}),
    "durations-lower": (qw.Durations(0.2, cv=0.8), {"side": "lower"}),
    "counts-upper": (qw.Counts(62, 3211), {"side": "upper"}),
}


class TestContract(ChartContract):
    @pytest.fixture(params=CHARTS)
    def make(self, request):
        baseline, design = CHARTS[request.param]

        def make(**options):
            return qw.GLR(baseline, **design, **{**({} if "arl0" in options else {"limit": 5}), **options})

        return make


sides = st.sampled_from(["upper", "lower", "both"])
limits = st.sampled_from([0.7, 3.1, 9.3, 1e9])
#: Few distinct values in long runs make ties, and long runs of zeros.
runs = st.lists(
    st.tuples(st.sampled_from([0, 0, 0, 1, 1, 2, 3, 9]), st.sampled_from([1, 1, 1, 2, 5, 30])), max_size=25
)
evidence = runs.map(
    lambda pairs: np.array([value for value, count in pairs for _ in range(count)], dtype=int)
)


def assert_is_brute_force(chart, values):
    alarms, statistic = reference_scan(chart, np.asarray(values, dtype=float))
    scan = chart.update_many(values, trace=True)
    np.testing.assert_array_equal(scan.alarms, alarms)
    np.testing.assert_allclose(scan.statistic, statistic, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("zero_floor", [False, True])
@given(evidence, st.sampled_from([0.05, 0.3, 0.5, 1, 2.5]), st.sampled_from([1, 2, 6]), sides, limits)
def test_counts_equal_brute_force(zero_floor, counts, mean, ratio, side, limit):
    assert_is_brute_force(
        qw.GLR(qw.Counts(mean, mean * ratio), side=side, zero_floor=zero_floor, limit=limit), counts
    )


@given(evidence, st.floats(0.1, 1.5), st.booleans(), sides, limits, st.sampled_from([None, 0]))
def test_queue_lengths_equal_brute_force(arrivals, load, zero_floor, side, limit, initial_length):
    lengths = functools.reduce(lambda seen, a: [*seen, max(seen[-1] - 1, 0) + a], arrivals, [0])[1:]
    chart = qw.GLR(load, side=side, zero_floor=zero_floor, limit=limit, initial_length=initial_length)
    assert_is_brute_force(chart, lengths)


@given(
    st.lists(st.floats(1e-6, 1e3) | st.sampled_from([0.5, 1.0, 2.0]), max_size=80),
    st.floats(0.1, 3),
    sides,
    limits,
)
def test_durations_equal_brute_force(times, cv, side, limit):
    assert_is_brute_force(qw.GLR(qw.Durations(1, cv), side=side, limit=limit), times)


def test_a_zero_duration_is_infinite_evidence_of_a_fall():
    chart = qw.GLR(qw.Durations(1), limit=100)
    assert (chart.update(0), chart.statistic, chart.estimate) == (True, math.inf, 0)
    assert qw.from_json(chart.to_json()).update(1) is False


def test_the_floor_gives_the_atom_that_the_printed_limit_lies_under():
    chart = qw.GLR(0.7, zero_floor=True, limit=4.95644, initial_length=0)
    assert chart.update_many([0] * 11).alarms.tolist() == [10]
    assert chart.statistic == pytest.approx(11 * math.log(1.7 / (1 + 1 / 12)))
    assert (chart.since_change, chart.estimate) == (11, 1 / 12)


def test_each_change_is_the_best_window_of_brute_force():
    model = qw.Counts(6)
    counts = np.random.default_rng(2).poisson(np.repeat([6, 9, 6, 3], 150))
    found = qw.GLR(model, limit=8).find_changes(counts)
    np.testing.assert_array_equal(found.alarm_index, qw.GLR(model, limit=8).update_many(counts).alarms)
    assert found.level.min() < 4
    assert found.level.max() > 8
    for begin, alarm, change, level in zip(
        [0, *found.alarm_index + 1], *found._columns().values(), strict=False
    ):
        assert change == alarm - reference.ratios(model, counts[begin : alarm + 1]).argmax()
        assert level == pytest.approx(counts[change : alarm + 1].mean())
    twin = pickle.loads(pickle.dumps(found))
    assert (repr(twin), twin.level.flags.writeable) == (repr(found), False)


def test_changes_count_skipped_values_and_earlier_calls():
    chart = qw.GLR(qw.Counts(4), limit=8, on_invalid="skip")
    assert chart.find_changes([3, -1, 2, -1, 9, -1, 11, -1, -1, 10]).change_index.tolist() == [4]
    assert len(chart.find_changes([3, 9, 11])) == 0
    assert chart.find_changes([10]).change_index.tolist() == [-2]


def test_memory_stays_flat_over_1e8_healthy_observations():
    rng, chart = np.random.default_rng(1), qw.GLR(qw.Counts(0.2), limit=1e3)
    kept = []
    for _ in range(100):
        chart.update_many(rng.poisson(0.2, 1_000_000))
        kept.append(chart.candidates)
    assert 0 < max(kept) < 60


def test_memory_is_bounded_under_a_drift_without_noise():
    model, times = qw.Durations(1), 1 + 1e-6 * np.arange(1, 200_001)
    chart = qw.GLR(model, limit=1e9)
    chart.update_many(times)
    assert 2_000 < chart.candidates <= 4_096
    assert chart.statistic == pytest.approx(reference.ratios(model, times).max(), rel=1e-6)
    assert qw.from_json(chart.to_json()).statistic == chart.statistic


def test_a_saved_hull_out_of_order_is_refused():
    chart = qw.GLR(qw.Counts(1), limit=50)
    chart.update_many([2, 3, 4])
    document = json.loads(chart.to_json())
    document["state"]["rule"]["rises"].reverse()
    with pytest.raises(ValueError, match="out of order"):
        qw.from_json(json.dumps(document))


@pytest.mark.parametrize(
    ("options", "error"),
    [({"limit": bad}, ValueError) for bad in (0, -1, math.nan, math.inf)]
    + [({"side": "up"}, ValueError), ({"zero_floor": 1}, TypeError), ({"zero_floor": True}, ValueError)],
)
def test_bad_settings_are_named(options, error):
    with pytest.raises(error, match=next(iter(options))):
        qw.GLR(qw.Durations(1), **options)


@pytest.mark.parametrize("size", [0, 1, 3_000])
def test_changes_plot(size):
    ax = qw.GLR(0.5, limit=5).find_changes(draw(qw.MM1(0.9, 1), 3_000, rng=1)[:size]).plot()
    assert ax.get_ylabel() == "Utilization"
    plt.close(ax.figure)
