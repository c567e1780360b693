import functools
import math

import numpy as np
import pytest
from chart_contract import ChartContract, draw
from hypothesis import given
from hypothesis import strategies as st

import queuewatch as qw
from queuewatch.reference import charts as reference

GROUPS = qw.MG1(0.22935, qw.Erlang(5, 0.6), {1: 0.99, 10: 0.01})

CHARTS = {
    "wlrt": (qw.WLRT, 0.7, {}),
    "wlrt-lower-erlang": (qw.WLRT, qw.MG1(0.25, qw.Erlang(5, 0.6)), {"side": "lower", "smoothing": 0.1}),
    "wlrt-both-durations": (qw.WLRT, qw.Durations(0.2, cv=0.8), {"side": "both"}),
    "wlrt-groups": (qw.WLRT, GROUPS, {"smoothing": 0.1}),
    "wlrt-counts": (qw.WLRT, qw.Counts(62, 3211), {"side": "both", "smoothing": 0.2}),
    "cusum": (qw.CUSUM, 0.7, {"shifted": 0.9}),
    "cusum-both-counts": (qw.CUSUM, qw.Counts(4), {"shifted": 6, "side": "both"}),
    "cusum-lower-durations": (qw.CUSUM, qw.Durations(0.2), {"shifted": 0.1}),
    "cusum-several": (qw.CUSUM, 0.7, {"shifted": [0.8, 1.0, 1.5]}),
}


class TestContract(ChartContract):
    @pytest.fixture(params=CHARTS)
    def make(self, request):
        kind, baseline, design = CHARTS[request.param]
        return functools.partial(kind, baseline, **design)


baselines = st.one_of(
    st.floats(0.05, 1.5),
    st.builds(qw.MG1, st.floats(0.05, 1), st.builds(qw.Gamma, st.floats(0.3, 5), st.floats(0.1, 0.4))),
    st.builds(qw.MG1, st.floats(0.05, 0.3), st.just(qw.Deterministic(1)), st.just({1: 0.7, 4: 0.3})),
    st.builds(qw.Durations, st.floats(1e-6, 1e6), st.floats(0.1, 2)),
    st.builds(
        lambda mean, ratio: qw.Counts(mean, mean * ratio), st.floats(0.1, 500), st.sampled_from([1, 1.5, 20])
    ),
)
sides = st.sampled_from(["upper", "lower", "both"])


def assert_matches(chart, values, expected):
    scan = chart.update_many(values, trace=True)
    np.testing.assert_array_equal(scan.alarms, expected[0])
    np.testing.assert_allclose(scan.statistic, expected[1], rtol=1e-7, atol=1e-9)


@given(baselines, st.floats(0.01, 1), sides, st.floats(0.01, 3), st.integers(0, 1000))
def test_wlrt_follows_the_reference(baseline, smoothing, side, limit, seed):
    options = {"smoothing": smoothing, "side": side, "limit": limit}
    chart = qw.WLRT(baseline, **options)
    values = draw(chart.baseline, 200, seed)
    assert_matches(chart, values, reference.wlrt(baseline, values, **options))


@given(baselines, st.lists(st.sampled_from([0.3, 0.8, 1.2, 3]), min_size=1), st.booleans(), st.floats(0.1, 5))
def test_cusum_follows_the_reference(baseline, ratios, both, limit):
    level = getattr(baseline, "utilization", getattr(baseline, "mean", baseline))
    options = {
        "shifted": [level * ratio for ratio in ratios],
        "side": "both" if both else None,
        "limit": limit,
    }
    chart = qw.CUSUM(baseline, **options)
    values = draw(chart.baseline, 200, 3)
    assert_matches(chart, values, reference.cusum(baseline, values, **options))


def test_statistics_are_the_formulas_of_the_paper():
    wlrt, cusum = (
        qw.WLRT(0.5, smoothing=0.1, limit=9, initial_length=0),
        qw.CUSUM(0.5, 0.7, limit=9, initial_length=0),
    )
    wlrt.update(4)
    cusum.update(4)
    assert wlrt.estimate == pytest.approx(0.85)
    assert wlrt.statistic == pytest.approx(
        2 * (0.85 * math.log(0.85 * 1.5 / (0.5 * 1.85)) - math.log(1.85 / 1.5))
    )
    assert cusum.statistic == pytest.approx(4 * math.log(0.7 * 1.5 / (0.5 * 1.7)) - math.log(1.7 / 1.5))


def test_a_backlog_only_sets_the_starting_point():
    assert qw.WLRT(0.7).update(500) is False
    assert qw.WLRT(0.7, initial_length=0).update(500) is True


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([5, 4, 1], r"1 at position 2: the queue fell from 4 to 1.*polled"),
        ([1, 1.5], r"1\.5 at position 1.*Durations"),
    ],
)
def test_an_impossible_length_names_the_remedy(values, message):
    with pytest.raises(ValueError, match=message):
        qw.WLRT(0.7).update_many(values)


def test_skipping_follows_a_real_fall_and_ignores_a_stray_one():
    def estimate(values):
        chart = qw.WLRT(0.7, limit=9, on_invalid="skip")
        chart.update_many(values)
        return chart.estimate, chart.skipped

    assert estimate([9, 9, 0, 9, 9]) == (estimate([9, 9, 9, 9])[0], 1)
    assert estimate([9, 9, 3, 3, 3]) == (estimate([9, 9, 9, 9])[0], 1)


@pytest.mark.parametrize("bad", [-1, 2**52 + 5, -(2**63), 2**63 - 1])
def test_lanes_notice_an_invalid_integer_anywhere(simd_path, bad):
    counts = np.full(40_000, 3)
    for position in (0, 1, 2, 4_993, 17_001, 37_889, 39_999):
        spoiled = counts.copy()
        spoiled[position] = bad
        with pytest.raises(ValueError, match=f"position {position}:"):
            qw.CUSUM(qw.Counts(3), 4, limit=5).update_many(spoiled)


@pytest.mark.parametrize(
    "options", [{"smoothing": 1e-4, "limit": 1e-4}, {"arl0": 1e6}, {"smoothing": 1, "limit": 2}]
)
def test_lanes_are_exact_over_several_chunks_even_if_they_never_agree(simd_path, options):
    lengths = qw.simulate(0.7, 2_300_000, change_at=2_000_000, after=1.2, rng=2).queue_length
    fast, serial = qw.WLRT(0.7, **options), qw.WLRT(0.7, **options)
    parts = range(0, len(lengths), 10_000)
    expected = np.concatenate(
        [start + serial.update_many(lengths[start : start + 10_000]).alarms for start in parts]
    )
    np.testing.assert_array_equal(fast.update_many(lengths).alarms, expected)
    assert fast.to_json() == serial.to_json()


def test_cusum_takes_its_side_from_the_design_values():
    assert [qw.CUSUM(0.7, shifted, limit=3).side for shifted in (0.9, 0.5, [0.5, 0.9])] == [
        "upper",
        "lower",
        "both",
    ]
    assert qw.CUSUM(0.7, qw.MM1(9, 10), limit=3).shifted == pytest.approx(0.9)
    with pytest.raises(ValueError, match="below the baseline"):
        qw.CUSUM(0.7, 0.5, side="upper")
    with pytest.raises(ValueError, match="must differ"):
        qw.CUSUM(0.7, 0.7)
    with pytest.raises(ValueError, match="not both"):
        qw.CUSUM(0.7, 0.9, arl0=100, limit=2)
