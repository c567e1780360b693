import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate, stats

import queuewatch as qw
from queuewatch.reference import queues as reference

times = st.floats(0.05, 3)
simple_laws = st.one_of(
    st.builds(qw.Exponential, times),
    st.builds(qw.Erlang, st.integers(1, 8), times, st.sampled_from([0, 0.3, 2])),
    st.builds(qw.Gamma, st.floats(0.2, 9), times),
    st.builds(qw.Deterministic, times),
    st.builds(qw.Empirical, st.just([0, 0.5, 0.5, 4]), st.sampled_from([None, [1, 2, 3, 0.5]])),
)
laws = simple_laws | st.builds(qw.Mixture, st.lists(st.tuples(times, simple_laws), min_size=1, max_size=3))
group_sizes = st.sampled_from([{1: 1}, {1: 0.99, 10: 0.01}, {2: 1, 3: 1}])


@st.composite
def queues(draw, highest=0.95):
    law, groups = draw(laws), draw(group_sizes)
    return qw.MG1(draw(st.floats(0.05, highest)) / qw.MG1(1, law, groups).utilization, law, groups)


@given(queues(highest=3), st.booleans())
def test_arrivals_per_service_follow_the_reference(queue, after_idle):
    found = queue.arrivals_per_service(after_idle=after_idle)
    expected = reference.arrivals_per_service(queue, min(len(found), 120), after_idle=after_idle)
    np.testing.assert_allclose(found[:120], expected, rtol=1e-9, atol=1e-38)
    if not after_idle:
        assert found @ np.arange(len(found)) == pytest.approx(queue.utilization, rel=1e-11)


def test_arrivals_per_service_match_numerical_integration():
    found = qw.MG1(0.4, qw.Erlang(3, 0.5, delay=0.7)).arrivals_per_service()
    density = stats.gamma(3, loc=0.7, scale=0.5).pdf
    for count in (0, 1, 4, 9):
        expected = integrate.quad(lambda t, k=count: stats.poisson.pmf(k, 0.4 * t) * density(t), 0.7, 80)[0]
        assert found[count] == pytest.approx(expected, rel=1e-7)


def test_arrivals_survive_an_underflowing_first_term():
    found = qw.MG1(5000, qw.Deterministic(1)).arrivals_per_service()
    np.testing.assert_allclose(found[4500:5500], stats.poisson.pmf(np.arange(4500, 5500), 5000), rtol=1e-9)


@given(queues())
def test_steady_state_follows_the_reference_and_its_own_mean(queue):
    found = queue.steady_state()
    assume(len(found) >= 12)
    np.testing.assert_allclose(found[:12], reference.steady_state(queue, 12), rtol=1e-6, atol=1e-12)
    assert found.sum() == pytest.approx(1, abs=2e-12)
    assert found @ np.arange(len(found)) == pytest.approx(queue.mean_queue_length, rel=1e-8)


@pytest.mark.parametrize("load", [0.5, 0.99, 0.999])
def test_steady_state_keeps_its_relative_accuracy_far_into_the_tail(load):
    size = round(-150 / math.log(load))
    np.testing.assert_allclose(
        qw.MM1(load, 1).steady_state(size), (1 - load) * load ** np.arange(size), rtol=1e-9
    )


@pytest.mark.parametrize(
    ("queue", "mean", "above_seven"),
    [  # Chandramouli (1988), examples 1, 2 and 4
        (qw.MG1(0.25, qw.Erlang(5, 0.6)), 2.1, 0.03105),
        (qw.MG1(0.25, qw.Mixture([(0.95, qw.Erlang(5, 0.6)), (0.05, qw.Exponential(15))])), 11.1375, 0.46024),
        (qw.MG1(0.22935, qw.Erlang(5, 0.6), {1: 0.99, 10: 0.01}), 3.75095, 0.17388),
    ],
)
def test_steady_state_matches_the_thesis(queue, mean, above_seven):
    assert queue.mean_queue_length == pytest.approx(mean, abs=5e-6)
    assert 1 - queue.steady_state(8).sum() == pytest.approx(above_seven, abs=5e-6)


@given(
    queues()
    | st.builds(qw.Durations, times, times)
    | st.builds(qw.Counts, times, st.none() | st.floats(3, 9))
)
def test_models_are_immutable_values(model):
    for twin in (
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
        eval(repr(model), vars(qw) | PUBLIC),
    ):
        assert (twin, hash(twin)) == (model, hash(model))
    with pytest.raises(AttributeError, match="immutable"):
        model.mean = 3


PUBLIC = {name: getattr(qw, name) for name in qw.__all__}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qw.MM1(-1, 2), "arrival_rate must be positive and finite, got -1"),
        (lambda: qw.MM1(1, 0), "service_rate"),
        (lambda: qw.Erlang(2.5, 1), "order must be a whole number"),
        (lambda: qw.Empirical([1, math.nan]), "got NaN at position 1"),
        (lambda: qw.Empirical([1, 2], [1]), "2 values but 1 weights"),
        (lambda: qw.Mixture([]), "at least one"),
        (lambda: qw.MG1(1, qw.Exponential(1), {0: 1}), "group size"),
        (lambda: qw.Counts(5, 4), "at least the mean"),
        (lambda: qw.MM1(2, 1).steady_state(), "utilization below 1"),
        (lambda: qw.MM1(1 - 1e-9, 1).steady_state(), "smaller size"),
    ],
)
def test_bad_settings_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
