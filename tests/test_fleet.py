import copy
import math
import pickle

import numpy as np
import pytest
from chart_contract import draw
from hypothesis import given
from hypothesis import strategies as st

import queuewatch as qw


def wlrt_charts(**options):
    return [qw.WLRT(0.3 + 0.01 * (i // 2), smoothing=0.1, limit=0.15, **options) for i in range(43)]


def mixed_charts(**options):
    kinds = [
        lambda i: qw.WLRT(0.5, side="both", limit=0.01 + i / 1000, initial_length=0, **options),
        lambda i: qw.CUSUM(0.3 + i / 200, 0.9, limit=1, **options),
        lambda i: qw.CUSUM(qw.Counts(5), 7, side="both", limit=2, **options),
        lambda i: qw.CUSUM(qw.Durations(2), [1, 3, 5], limit=1.5, **options),
        lambda i: qw.Runs(0.7, length=2, limit=3, **options),
    ]
    return [kinds[i % 5](i) for i in range(88)]


def block_for(charts, ticks=150):
    return np.column_stack([draw(chart.baseline, ticks, seed) for seed, chart in enumerate(charts)])


def separately(charts, block):
    """Each alarm's row and queue, from charts that run alone."""
    return sorted(
        (row, queue)
        for queue, chart in enumerate(charts)
        for row in chart.update_many(block[:, queue]).alarms
    )


def assert_same_state(fleet, charts):
    assert [fleet[queue].to_json() for queue in range(len(fleet))] == [chart.to_json() for chart in charts]
    for name in ("statistic", "limit", "skipped", "estimate"):
        np.testing.assert_array_equal(
            getattr(fleet, name), np.array([getattr(c, name) for c in charts], float)
        )


@pytest.mark.parametrize("make", [wlrt_charts, mixed_charts])
@pytest.mark.parametrize("on_invalid", ["raise", "skip"])
def test_ticks_blocks_and_events_equal_separate_charts(make, on_invalid, simd_path):
    charts = make(on_invalid=on_invalid)
    block = block_for(charts)
    if on_invalid == "skip":
        rng = np.random.default_rng(0)
        block = np.where(rng.random(block.shape) < 0.03, rng.choice([math.nan, 0, 9], block.shape), block)
    ticked, blocked, interleaved = (qw.Fleet(charts) for _ in range(3))
    expected = separately(charts, block)
    assert len(expected) > 20

    assert [(row, queue) for row, values in enumerate(block) for queue in ticked.update(values)] == expected
    scan = blocked.update_many(np.asfortranarray(block))
    assert list(zip(scan.alarms, scan.queues, strict=True)) == expected

    queues = np.random.default_rng(1).permutation(np.tile(np.arange(len(charts)), len(block)))
    rows = np.empty_like(queues)
    rows[np.argsort(queues, kind="stable")] = np.tile(np.arange(len(block)), len(charts))
    scan = interleaved.update_events(queues, block[rows, queues])
    assert sorted(zip(rows[scan.alarms], scan.queues, strict=True)) == expected

    for fleet in (ticked, blocked, interleaved):
        assert_same_state(fleet, charts)


@pytest.mark.parametrize("make", [wlrt_charts, mixed_charts])
def test_an_invalid_value_anywhere_changes_nothing(make, simd_path):
    charts = make()
    block, fleet = block_for(charts, 6).astype(float), qw.Fleet(charts)
    fleet.update(block[0])
    before = fleet.to_json()

    @given(st.integers(0, 4), st.integers(0, len(charts) - 1), st.sampled_from([math.nan, -1, math.inf]))
    def check(row, queue, bad):
        spoiled = block[1:].copy()
        spoiled[row, queue] = bad
        with pytest.raises(ValueError, match=f"position {row}: in queue {queue},"):
            fleet.update_many(spoiled)
        with pytest.raises(ValueError, match=f"position {row * len(charts) + queue}: in queue {queue},"):
            fleet.update_events(np.tile(np.arange(len(charts)), 5), spoiled.ravel())

    check()
    assert fleet.to_json() == before


def test_a_fall_within_one_batch_is_found():
    fleet = qw.Fleet([qw.WLRT(0.7)] * 16)
    with pytest.raises(ValueError, match="position 1: in queue 0, the queue fell from 5 to 2"):
        fleet.update_many([[5] * 16, [2] * 16])
    with pytest.raises(ValueError, match="position 2: in queue 3, the queue fell"):
        fleet.update_events([3, 4, 3], [5, 0, 2])


def test_a_long_block_that_fails_late_changes_nothing():
    fleet = qw.Fleet([qw.CUSUM(qw.Counts(1), 2)] * 1000)
    before = fleet.to_json()
    block = np.full((2500, 1000), 2)
    block[-1, -1] = -1
    with pytest.raises(ValueError, match="position 2499: in queue 999"):
        fleet.update_many(block)
    assert fleet.to_json() == before


@pytest.mark.parametrize(
    "duplicate", [lambda fleet: pickle.loads(pickle.dumps(fleet)), copy.deepcopy, copy.copy]
)
def test_a_copy_continues_identically(duplicate):
    charts = [*mixed_charts(), qw.WLRT(0.7)]
    block, fleet = block_for(charts), qw.Fleet(charts)
    fleet.update_many(block[:70])
    twin = duplicate(fleet)
    twin.update_many(block[70:])
    separately(charts, block)
    assert_same_state(twin, charts)
    twin.reset()
    assert_same_state(twin, [*mixed_charts(), qw.WLRT(0.7)])


def test_takes_charts_in_mid_stream_and_leaves_them_alone():
    chart = qw.WLRT(0.7)
    chart.update_many([3, 4, 6])
    before = chart.to_json()
    fleet = qw.Fleet([chart] * 1_000_000)
    assert fleet.update(np.where(np.arange(1_000_000) == 765_432, 90, 6)).tolist() == [765_432]
    assert chart.to_json() == before
    chart.update(6)
    assert fleet[-1].to_json() == chart.to_json()


def test_equal_settings_are_calibrated_once():
    assert qw.WLRT(0.613, arl0=555).calibration is qw.WLRT(qw.MM1(0.613, 1), arl0=555.0).calibration


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fleet: fleet.update([1, 2]), "each of 3 queues"),
        (lambda fleet: fleet.update(np.zeros((2, 3))), "update_many"),
        (lambda fleet: fleet.update_many(np.zeros((3, 2))), r"shape \(ticks, 3\)"),
        (lambda fleet: fleet.update_events([0, 3], [1, 1]), "queue 3 at position 1"),
        (lambda fleet: fleet.update_events([-1], [1]), "queue -1 at position 0"),
        (lambda fleet: fleet.update_events([0.5], [1]), "whole numbers"),
        (lambda fleet: fleet.update_events([0], [1, 1]), "1 queue numbers but 2 values"),
        (lambda fleet: qw.Fleet([]), "1 to 10,000,000"),
    ],
)
def test_bad_shapes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(qw.Fleet([qw.WLRT(0.7)] * 3))
