"""Limits and run lengths by importance sampling, against the solvers and against plain simulation."""

import math
import pickle

import pytest

import queuewatch as qw
from queuewatch import _core

PAIRS = qw.MG1(0.2, qw.Exponential(1), {2: 1})
BUSY_PAIRS = qw.MG1(0.3709, qw.Erlang(5, 0.2), {2: 1})
BUSY_TRIPLES = qw.MG1(0.23, qw.Exponential(1), {3: 1})
RARE_LONG_SERVICE = qw.MG1(0.5, qw.Mixture([(0.9999, qw.Erlang(5, 0.2)), (0.0001, qw.Exponential(30))]))


@pytest.mark.parametrize(
    ("baseline", "shifted"),
    [
        (0.7, 1.2),
        (0.7, 0.4),
        (qw.Durations(1, 2), 0.3),
        (qw.Counts(0.01), 0.1),
        (qw.Counts(1e9), 1e9 + 2e4),
        pytest.param(PAIRS, 0.15, id="a long queue drains"),
        pytest.param(BUSY_TRIPLES, 0.1, id="a very long queue drains"),
        pytest.param(RARE_LONG_SERVICE, 0.9, id="one service is enough"),
    ],
)
def test_a_limit_for_1e9_agrees_with_the_solved_cusum(baseline, shifted):
    # Designs that all but coincide take the simulation's path, yet have the run length of the one design.
    chart = qw.CUSUM(baseline, [shifted, shifted * (1 + 1e-13)], arl0=1e9)
    arl0, error, method = chart.calibration
    assert method == "importance sampling"
    assert arl0 >= 1e9
    assert abs(qw.CUSUM(baseline, shifted, limit=chart.limit).arl0 - arl0) < error < 0.1 * arl0


@pytest.mark.parametrize(
    "make",
    [
        lambda: qw.GLR(0.7, zero_floor=True, arl0=3_000),
        lambda: qw.GLR(PAIRS, side="lower", arl0=3_000),
        lambda: qw.CompleteSampling(qw.MG1(0.2, qw.Empirical([1, 2, 9], [6, 3, 1])), arl0=3_000),
    ],
)
def test_a_limit_agrees_with_plain_simulation(make):
    chart = make()
    plain = qw.run_length(chart, method="simulation", runs=8_000, rng=1)
    assert chart.calibration.method == "importance sampling"
    assert chart.arl0 == pytest.approx(plain.mean, abs=math.hypot(chart.calibration.error, 3 * plain.error))


# Each mean is that of 1,000 plain runs, so its standard error is 3.2%.
@pytest.mark.parametrize(
    ("queue", "limit", "mean"), [(BUSY_PAIRS, 12.823886, 1_373_449), (BUSY_TRIPLES, 15.270499, 986_076)]
)
def test_a_lower_glr_on_a_busy_queue_of_groups_agrees_with_brute_force(queue, limit, mean):
    found = qw.run_length(qw.GLR(queue, side="lower", limit=limit), rng=1)
    assert found.error < 0.1 * found.mean
    assert found.mean == pytest.approx(mean, abs=math.hypot(found.error, 0.064 * mean))


def test_a_lower_glr_on_a_busy_queue_of_groups_reaches_1e9():
    arl0, error, _ = qw.GLR(BUSY_PAIRS, side="lower", arl0=1e9).calibration
    assert arl0 >= 1e9
    assert error < 0.1 * arl0


def test_a_given_limit_gets_its_run_length_on_any_threads_and_simd_path():
    chart = qw.CUSUM(0.7, [1.2, 1.2 + 1e-12], limit=22)
    found = qw.run_length(chart, rng=1, threads=3)
    assert abs(qw.CUSUM(0.7, 1.2, limit=22).arl0 - found.mean) < found.error < 0.1 * found.mean
    assert (found.method, found.runs) == ("importance sampling", None)
    assert found.cdf(found.mean) == pytest.approx(1 - math.exp(-1))
    path = _core.simd_path()
    try:
        _core.select_simd_path("scalar")
        assert qw.run_length(chart, rng=1, threads=1).mean == found.mean
    finally:
        _core.select_simd_path(path)


def test_an_error_that_cannot_be_bounded_is_no_number():
    # A fall would take tens of millions of zeros to show, which no simulated run can afford.
    with pytest.warns(UserWarning, match="cannot be bounded"):
        chart = qw.GLR(qw.Counts(1e-6), arl0=1e9)
    assert chart.calibration.error == math.inf
    assert pickle.loads(pickle.dumps(chart)).calibration == chart.calibration
    assert "error=unknown" in repr(qw.run_length(chart, rng=1))


@pytest.mark.filterwarnings("ignore:.*cannot be bounded")
def test_a_long_queue_at_the_start_that_ends_runs_early_is_allowed_for():
    chart = qw.GLR(PAIRS, side="lower", arl0=3_000, initial_length=8)
    plain = qw.run_length(chart, method="simulation", runs=2_000, rng=1)
    assert abs(chart.arl0 - plain.mean) < chart.calibration.error + 3 * plain.error


def test_a_run_that_all_but_never_ends_is_refused():
    with pytest.raises(ValueError, match="never alarm"):
        qw.run_length(qw.GLR(0.7, limit=80))
