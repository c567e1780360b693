"""The quasi-stationary distribution, its level, the time to leave it, and the profile curves."""

import math

import mpmath
import numpy as np
import pytest
import thesis
from hypothesis import given, settings
from hypothesis import strategies as st
from queue_chains import GROUPS, ODD, SERVICES, queue, queues

import queuewatch as qw
from queuewatch.reference import quasi as reference

METHODS = pytest.mark.parametrize("method", ["elsner", "noda"])
EXAMPLES = pytest.mark.parametrize("example", thesis.EXAMPLES.values(), ids=list(thesis.EXAMPLES))


def assert_printed(found, printed):
    np.testing.assert_allclose(found, printed, rtol=0, atol=5.0001e-6)


@METHODS
def test_the_level_and_the_distribution_of_example_1(method):
    found = qw.quasi_stationary(thesis.POSITED, epsilon=0.005, method=method, validate=True)
    assert (found.level, found.method) == (thesis.LEVEL, method)
    assert_printed(found.distribution, thesis.QUASI_STATIONARY)
    assert_printed([found.eigenvalue, found.exit_probability], [0.99665, 0.00335])


@EXAMPLES
def test_the_summaries_of_the_examples(example):
    asleep = qw.quasi_stationary(thesis.POSITED, thesis.LEVEL)
    waking = asleep.time_to_activation(example.model, validate=True)
    assert waking.quantile(thesis.STEP_PROBABILITIES).tolist() == example.steps
    assert_printed([waking.eigenvalue, waking.cdf(1)], [example.eigenvalue, example.exit_probability])
    assert_printed(example.model.mean_queue_length, example.mean_queue_length)
    assert_printed(1 - example.model.steady_state(thesis.LEVEL + 1).sum(), example.time_above_level)


def test_table_1():
    found = qw.profile_curves(thesis.POSITED, thesis.LEVEL, horizon=30, validate=True)
    assert_printed(np.column_stack([found.step, found.mass, *found.curves]), thesis.PROFILE)


@METHODS
@given(queues(0.1, 1.6), st.integers(1, 25))
def test_agrees_with_the_reference(method, baseline, level):
    found = qw.quasi_stationary(baseline, level, method=method)
    eigenvalue, left, right = reference.quasi_stationary(baseline, level)
    low, high = found.bracket
    assert low - 1e-14 <= eigenvalue <= high + 1e-14 <= low + 2e-12  # The reference rounds too.
    np.testing.assert_allclose(found.distribution, left, rtol=1e-8, atol=1e-30)
    np.testing.assert_allclose(found.right_vector, right, rtol=1e-8)


@METHODS
@pytest.mark.parametrize(("load", "level"), [(0.5, 44), (0.1, 13), (0.7, 84), (0.5, 70)])
def test_a_tiny_exit_probability_keeps_its_relative_accuracy(method, load, level):
    with mpmath.workdps(60):
        rho = mpmath.mpf(load)
        law = [rho**count / (1 + rho) ** (count + 1) for count in range(level + 1)]

        def residual(exit_probability):
            """Solves `u P = η u` for one length after another. The last equation is left over."""
            u = [mpmath.mpf(1)]
            for j in range(level + 1):
                inflow = u[0] * law[j] + mpmath.fdot(u[1:], law[j:0:-1])
                u.append(((1 - exit_probability) * u[j] - inflow) / law[0])
            return u[-1]

        found = qw.quasi_stationary(load, level, method=method).exit_probability
        margin = 1e-9 if method == "elsner" else 1e-12
        assert found < 2e-14
        assert residual(mpmath.mpf(found * (1 - margin))) > 0 > residual(mpmath.mpf(found * (1 + margin)))


@pytest.mark.parametrize(
    ("load", "level"), [(1e-9, 50), (0.5, 10_000), (0.999, 10_000), (1, 3_000), (5, 900)]
)
def test_extreme_levels_satisfy_the_eigenvector_equations(load, level):
    assert qw.quasi_stationary(load, level, validate=True).steps < 10


def test_a_level_out_of_reach_gives_the_steady_state():
    found = qw.quasi_stationary(thesis.POSITED, 5_000)
    assert (found.eigenvalue, found.exit_probability) == (1, 0)
    np.testing.assert_allclose(found.distribution[:200], thesis.POSITED.steady_state(200), rtol=1e-11)


@given(queues(0.05, 1), st.floats(-14, -0.1))
def test_epsilon_gives_the_smallest_level(baseline, power):
    epsilon = max(10**power, 1e-5 if baseline.utilization > 0.95 else 0)
    found = qw.quasi_stationary(baseline, epsilon=epsilon)
    assert found.exit_probability <= epsilon
    if found.level >= min(baseline.group_sizes):
        assert qw.quasi_stationary(baseline, found.level - 1).exit_probability > epsilon
        assert qw.quasi_stationary(baseline, epsilon=found.exit_probability).level == found.level


def test_an_overloaded_queue_reaches_only_a_large_epsilon():
    # The eigenvalue of an M/M/1 queue approaches 4ρ / (1 + ρ)².
    assert qw.quasi_stationary(2, epsilon=0.112, validate=True).exit_probability > 1 / 9
    with pytest.raises(ValueError, match=r"stays above 0\.111111"):
        qw.quasi_stationary(2, epsilon=0.111)


@given(st.floats(0.05, 0.95), st.floats(1e-8, 0.9))
def test_neuts_level_of_an_mm1_queue(load, epsilon):
    level = qw.steady_state_level(load, epsilon, validate=True)
    assert load ** (level + 1) - 1e-12 <= epsilon < load**level + 1e-12


def test_neuts_level_of_the_examples():
    # The thesis lists each steady state up to its 99th percentile.
    assert [qw.steady_state_level(e.model, 0.01, validate=True) for e in thesis.EXAMPLES.values()] == [
        10,
        60,
        16,
        21,
    ]


@settings(max_examples=25)
@given(queues(), queues(0.5, 2), st.integers(1, 12))
def test_activation_agrees_with_the_reference_and_its_asymptote(baseline, actual, level):
    found = qw.quasi_stationary(baseline, level).time_to_activation(actual, validate=True)
    if 1 in actual.group_sizes:
        matrix, start = (
            reference.transitions(actual, level),
            reference.quasi_stationary(baseline, level)[1],
        )
        late = start @ np.linalg.matrix_power(matrix / found.eigenvalue, 20_000)
        assert late.sum() == pytest.approx(found.constant, rel=1e-6)


def test_activation_is_geometric_under_the_baseline():
    asleep = qw.quasi_stationary(0.5, 40)
    found, chance = asleep.time_to_activation(), asleep.exit_probability
    assert (found.constant, found.eigenvalue) == (1, asleep.eigenvalue)
    assert (found.mean, found.std) == pytest.approx((1 / chance, math.sqrt(1 - chance) / chance))
    assert found.quantile(0.5) == pytest.approx(math.log(2) / chance)


def test_a_queue_that_cannot_stay_has_no_asymptote():
    found = qw.quasi_stationary(0.5, 3).time_to_activation(queue(0.5, groups={10: 1}), validate=True)
    assert (found.constant, found.eigenvalue, found.cdf(4)) == (None, None, pytest.approx(1))


@settings(max_examples=25)
@given(
    queues(0.05, 1.5),
    st.integers(1, 15),
    st.lists(st.floats(0.01, 0.9999), min_size=1, max_size=3),
    st.integers(1, 40),
)
def test_curves_agree_with_the_reference(baseline, level, coverage, horizon):
    coverage = [share + 1e-7 for share in coverage]  # A round coverage can tie with a geometric sum.
    found = qw.profile_curves(baseline, level, coverage=coverage, horizon=horizon, validate=True)
    assert found.curves.shape == (len(coverage), horizon)
    assert found.truncated_mass < 1e-30


@pytest.mark.parametrize(("utilization", "horizon"), [(0.03, 200), (0.9, 150)])
def test_long_curves_agree_with_the_reference(utilization, horizon):
    """Under a light load, the few excursions that last have passed through very unlikely lengths."""
    found = qw.profile_curves(utilization, 3, coverage=[0.5, 0.999999], horizon=horizon, validate=True)
    assert found.truncated_mass < 1e-30


def test_curves_far_above_the_level():
    found = qw.profile_curves(
        queue(0.8, groups={1: 0.999, 60: 0.001}), 5, coverage=1 - 1e-8, horizon=12, validate=True
    )
    assert found.curves.min() > 100


@settings(max_examples=12)
@given(queues(0.1, 0.6), st.integers(1, 15))
def test_theorems_1_and_3(baseline, level):
    """The masses sum to Φ of equation 22, and Φ over the exit probability is the mean excursion length."""
    found = qw.profile_curves(baseline, level, horizon=2_000)
    first = reference.first_step(baseline, level, baseline)
    phi = np.arange(1, len(first) + 1) @ first / (1 - baseline.utilization)
    assert found.mass.sum() == pytest.approx(phi, rel=1e-8, abs=0)
    assert found.mean_excursion_length == pytest.approx(found.mass.sum() / found.mass[0], rel=1e-8)


@settings(max_examples=12)
@given(queues(0.1, 0.6), st.integers(1, 15))
def test_theorem_2(baseline, level):
    """As much mass comes back down to the level as left it."""
    found = qw.ProfileMonitor(baseline, level, coverage=1 - 1e-9, horizon=1_500).performance()
    exit_probability = qw.quasi_stationary(baseline, level).exit_probability
    assert found.pending @ found.returns == pytest.approx(exit_probability, rel=1e-7, abs=0)


@settings(max_examples=12)
@given(st.floats(0.3, 0.8), st.sampled_from(SERVICES), st.integers(1, 6), st.integers(7, 20))
def test_theorem_4(load, service, low, high):
    """Late in an excursion, the conditional measures do not depend on the level."""
    baseline = queue(load, service)
    one, other = (qw.ProfileMonitor(baseline, level, horizon=2_000).performance() for level in (low, high))
    for name in ("returns", "crosses", "stays"):
        late = [getattr(found, name)[-500:].mean() for found in (one, other)]
        assert late[0] == pytest.approx(late[1], rel=2e-3, abs=2e-6)


def test_the_default_horizon_follows_the_stopping_rule():
    found = qw.profile_curves(thesis.POSITED, thesis.LEVEL)
    shorter = qw.profile_curves(thesis.POSITED, thesis.LEVEL, horizon=found.horizon - 1)
    assert found.beyond_horizon <= 1e-5 < shorter.beyond_horizon
    assert qw.profile_curves(0.95, 20).horizon == 300
    overloaded = qw.profile_curves(1.2, 20)
    assert (overloaded.horizon, overloaded.mean_excursion_length, overloaded.beyond_horizon) == (
        300,
        math.inf,
        1,
    )


def test_every_simd_path_gives_the_same_bits(simd_path):
    def masses():
        return qw.profile_curves(queue(0.9, SERVICES[3], GROUPS[1]), 80, horizon=50).mass.tolist()

    found = masses()
    qw._core.select_simd_path("scalar")
    assert found == masses()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qw.quasi_stationary(0.5), "give level"),
        (lambda: qw.quasi_stationary(0.5, 3, epsilon=0.1), "not both"),
        (lambda: qw.quasi_stationary(0.5, 100_001), "at most 100000"),
        (lambda: qw.quasi_stationary(1, epsilon=1e-14), "at most 100000"),
        (lambda: qw.quasi_stationary(500, 20_000), "transitions"),
        (lambda: qw.quasi_stationary(0.5, 5_000, method="elsner"), "noda"),
        (lambda: qw.quasi_stationary(5, 5_000), "overflows"),
        (lambda: qw.quasi_stationary(queue(0.5, groups={10: 1}), 7), "at least 9"),
        (lambda: qw.quasi_stationary(queue(900, SERVICES[1]), 7), "never shrinks"),
        (lambda: qw.quasi_stationary(0.5, 500).time_to_activation(), "never rises"),
        (lambda: qw.quasi_stationary(0.999, 9_000).time_to_activation(1), "multiplications"),
        (lambda: qw.profile_curves(0.5, 2_000), "never rises"),
        (lambda: qw.profile_curves(0.5, 5, horizon=10_001), "horizon"),
        (lambda: qw.profile_curves(5_000, 5), "shorter horizon"),
        (lambda: qw.profile_curves(0.999, 2_000, horizon=1, validate=True), "levels up to 1,000"),
        (lambda: qw.steady_state_level(1.5, 0.01), "below 1"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("function", "defaults"),
    [
        (qw.quasi_stationary, {"baseline": 0.5, "level": 4, "method": "auto", "validate": False}),
        (qw.quasi_stationary, {"baseline": 0.5, "epsilon": 0.3}),
        (qw.steady_state_level, {"epsilon": 0.1, "baseline": 0.5}),
        (qw.profile_curves, {"baseline": 0.5, "level": 4, "coverage": 0.9, "horizon": 5}),
        (qw.quasi_stationary(0.5, 4).time_to_activation, {"actual": 0.9}),
        (qw.ProfileMonitor(0.5, 4).performance, {"actual": 0.9}),
        (qw.ProfileMonitor(0.5, 4).excursions, {"lengths": [1]}),
        (qw.ProfileMonitor, {"baseline": 0.5, "level": 4, "coverage": 0.9, "horizon": 5, "j1": 1, "j2": 3}),
    ],
)
@given(ODD)
def test_odd_arguments_work_or_are_named(function, defaults, value):
    for name in defaults:
        try:
            text = repr(function(**{**defaults, name: value}))
        except (TypeError, ValueError) as error:
            text = str(error)
            assert name in text or "utilization" in text
        else:
            assert "nan" not in text
