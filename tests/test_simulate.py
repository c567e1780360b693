import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from test_models import queues

import queuewatch as qw
from queuewatch.reference.observations import evidence
from queuewatch.reference.queues import serve


@given(queues(highest=2), st.integers(1, 700), st.integers(0, 100))
def test_a_log_obeys_the_queue_discipline(queue, n, seed):
    log = qw.simulate(queue, n, change_at=n // 2, after=0.8, rng=seed)
    start, departure, _ = serve(log.arrival, log.departure - log.start)
    np.testing.assert_allclose([log.start, log.departure], [start, departure], rtol=1e-11)
    known = np.searchsorted(log.arrival, log.departure, side="right") - np.arange(1, n + 1)
    complete = log.departure < log.arrival[-1]
    np.testing.assert_array_equal(log.queue_length[complete], known[complete])
    assert np.all(log.queue_length >= known)
    assert evidence(queue, log.queue_length, 0).min() >= 0


@pytest.mark.parametrize(
    "queue",
    [
        qw.MM1(2, 3),
        qw.MG1(0.25, qw.Mixture([(0.9, qw.Erlang(5, 0.3, delay=1)), (0.1, qw.Gamma(0.5, 8))])),
        qw.MG1(0.2, qw.Empirical([0.5, 1, 4], [3, 2, 1]), {1: 0.8, 5: 0.2}),
    ],
    ids=["mm1", "mixture", "groups"],
)
def test_lengths_follow_the_steady_state(queue):
    lengths = qw.simulate(queue, 2_000_000, rng=1).queue_length
    np.testing.assert_allclose(np.bincount(lengths)[:10] / len(lengths), queue.steady_state(10), atol=0.003)


def test_gaps_and_services_are_independent_exponentials():
    log = qw.simulate(qw.MM1(2, 5), 200_000, rng=2)
    gaps, services = np.diff(log.arrival, prepend=0), log.departure - log.start
    assert min(stats.kstest(2 * gaps, "expon").pvalue, stats.kstest(5 * services, "expon").pvalue) > 0.01
    pairs = [(gaps, services), *((gaps[lag:], gaps[:-lag]) for lag in (1, 8, 256))]
    assert max(abs(np.corrcoef(a, b)[0, 1]) for a, b in pairs) < 0.01


def test_the_change_comes_at_the_chosen_customer():
    log = qw.simulate(
        qw.MG1(0.5, qw.Deterministic(1)), 600, change_at=300, after=qw.MG1(0.2, qw.Deterministic(2)), rng=3
    )
    np.testing.assert_allclose(log.departure - log.start, np.repeat([1, 2], 300))


@pytest.mark.parametrize(
    "after", [qw.MM1(3, 1), qw.MG1(1, qw.Exponential(1), {1: 1, 5: 1}), qw.MMPP((4, 2), (1, 1))]
)
def test_an_overloaded_queue_keeps_growing_to_the_end(after):
    service = {"service": qw.Exponential(1)} if isinstance(after, qw.MMPP) else {}
    log = qw.simulate(0.5, 60_000, change_at=20_000, after=after, rng=4, **service)
    assert evidence(qw.MM1(1, 2), log.queue_length)[-20_000:].mean() == pytest.approx(3, rel=0.04)


def test_a_seed_gives_the_same_log_on_every_path(simd_path):
    log = qw.simulate(0.7, 1000, rng=5)
    assert (log.departure[-1], log.queue_length.sum()) == (1446.867878502776, 1705)


def test_a_generator_moves_on_and_nothing_is_simulated_for_no_customers():
    rng = np.random.default_rng(6)
    assert qw.simulate(0.7, 5, rng=rng).arrival[0] != qw.simulate(0.7, 5, rng=rng).arrival[0]
    assert len(qw.simulate(0.7, 0)) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change_at": 5}, "go together"),
        ({"change_at": 11, "after": 0.9}, "change_at"),
        ({"n": 10**12}, "200,000,000"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        qw.simulate(**{"model": 0.7, "n": 10, **options})
