import math
from functools import partial

import numpy as np
import pytest
import thesis
from chart_contract import ChartContract
from hypothesis import given, settings
from hypothesis import strategies as st
from queue_chains import assert_run_length, queues

import queuewatch as qw

EXAMPLES = pytest.mark.parametrize("example", thesis.EXAMPLES.values(), ids=list(thesis.EXAMPLES))
MEASURES = ("pending", "pending_given_exit", "returns", "crosses", "stays")

#: Its curve starts 10, 11, 11, 12, 12, 13.
posited = partial(qw.ProfileMonitor, thesis.POSITED, level=7, coverage=0.95, horizon=30)


class TestContract(ChartContract):
    @pytest.fixture
    def make(self):
        return partial(qw.ProfileMonitor, thesis.POSITED, horizon=30)


@EXAMPLES
def test_tables_2_to_5(example):
    found = posited().performance(example.model, validate=True)
    table = np.column_stack([getattr(found, name) for name in ("step", *MEASURES)])
    np.testing.assert_allclose(table[1:], example.performance, rtol=0, atol=5.0001e-6)
    # The printed Φ is that of equation 22 over the exit probability of the posited model.
    phi = found.mean_excursion_length * found.exit_probability
    assert phi / posited().performance().exit_probability == pytest.approx(example.phi, rel=1e-5)


@settings(max_examples=25)
@given(queues(), queues(0.2, 3), st.integers(1, 12), st.floats(0.3, 0.999), st.integers(1, 40))
def test_the_measures_agree_with_the_reference_and_sum_to_one(baseline, actual, level, coverage, horizon):
    found = qw.ProfileMonitor(baseline, level, coverage=coverage, horizon=horizon).performance(
        actual, validate=True
    )
    np.testing.assert_allclose(found.returns + found.crosses + found.stays, found.pending > 0)
    assert sum(found.outcomes.values()) == pytest.approx(1)


@EXAMPLES
def test_simulated_excursions_agree_with_the_measures(example):
    monitor, rng, runs = posited(j1=3, j2=12), np.random.default_rng(5), 2_000_000
    busy, idle = (example.model.arrivals_per_service(after_idle=flag) for flag in (False, True))
    before = rng.choice(8, runs, p=qw.quasi_stationary(thesis.POSITED, 7).distribution)
    first = np.where(
        before > 0, before - 1 + rng.choice(len(busy), runs, p=busy), rng.choice(len(idle), runs, p=idle)
    )
    first = first[first > 7]
    paths = np.cumsum(np.column_stack([first, rng.choice(len(busy), (len(first), 29), p=busy) - 1]), axis=1)
    found = [monitor.excursions(np.append(7, path.clip(0))) for path in paths[:6_000]]
    outcomes, steps = np.array([one.outcome[0] for one in found]), np.array([one.end[0] for one in found])

    def assert_share(hits, trials, chance):
        assert abs(hits - trials * chance) <= 4 * math.sqrt(trials * chance * (1 - chance)) + 1

    expected = monitor.performance(example.model)
    assert_share(len(first), runs, expected.exit_probability)
    for outcome, chance in expected.outcomes.items():
        assert_share((outcomes == outcome).sum(), len(found), chance)
    for row, step in enumerate(expected.step):
        pending, ended = (steps >= step).sum(), outcomes[steps == step]
        assert_share(pending, len(found), expected.pending_given_exit[row])
        assert_share((ended == "chance_return").sum(), pending, expected.returns[row])
        assert_share(
            (~np.isin(ended, ["chance_return", "long_excursion"])).sum(), pending, expected.crosses[row]
        )


@pytest.mark.parametrize(
    ("path", "outcome"),
    [
        ([10, 9, 8, 7], "chance_return"),
        ([11], "rapid_increase"),
        ([8, 12], "rapid_increase"),
        ([8, 8, 12], "overload"),
        ([8, 8, 8, 13], "overload"),
        ([8, 8, 8, 8, 13], "slow_trend"),
        ([8, 8, 8, 8, 8, 14], "slow_trend"),
        ([10, 11, 11, 12, 12, 13], "long_excursion"),
        ([8, 8, 8, 8, 8, 7], "chance_return"),
    ],
)
def test_classifies_an_excursion(path, outcome):
    monitor = posited(horizon=6, j1=2, j2=4, initial_length=7)
    for step, length in enumerate(path[:-1], start=1):
        assert (monitor.update(length), monitor.step, monitor.outcome) == (False, step, None)
    assert (monitor.update(path[-1]), monitor.outcome) == (outcome != "chance_return", outcome)
    assert qw.from_json(monitor.to_json()).outcome == outcome
    assert monitor.excursions(path).to_polars().rows() == [(0, len(path) - 1, max(path), outcome)]


def test_an_array_gives_the_outcomes_of_the_stream():
    lengths = qw.simulate(0.85, 20_000, rng=3).queue_length.astype(float)
    lengths[::97] = np.nan
    monitor = qw.ProfileMonitor(0.7, 6, horizon=12, on_invalid="skip")
    found, streamed = monitor.excursions(lengths, repeats=True), []
    for position, length in enumerate(lengths):
        skipped = monitor.skipped
        monitor.update(length)
        if monitor.outcome and monitor.skipped == skipped:
            streamed.append((position, monitor.outcome))
    assert [
        pair for pair in zip(found.end, found.outcome, strict=True) if pair[1] != "unfinished"
    ] == streamed
    assert min(found.counts.values()) > 0


def test_an_excursion_counts_once_however_often_it_alarms():
    lengths = [7, 12, 12, 11, 10, 9, 8, 7, 8, 7]
    assert posited().excursions(lengths).to_polars().rows() == [
        (1, 1, 12, "rapid_increase"),
        (8, 9, 8, "chance_return"),
    ]
    assert posited().excursions(lengths, repeats=True).end.tolist() == [1, 2, 3, 7, 9]


def test_an_array_may_end_in_an_excursion():
    assert posited().excursions([3, 8, 9, 8]).to_polars().rows() == [(1, 3, 9, "unfinished")]
    assert len(posited().excursions([])) == 0
    with pytest.raises(ValueError, match="position 2"):
        posited().excursions([3, 8, 2])


@given(queues(), queues(0.5, 2), st.integers(1, 6), st.integers(1, 12), st.integers(0, 2), st.integers(0, 25))
def test_run_length_against_brute_force(baseline, actual, level, horizon, start, change_at):
    monitor = qw.ProfileMonitor(baseline, level, horizon=horizon, initial_length=min(start, level))
    curve = monitor.curve

    def step(done, length):
        return 0 if length <= level else done + 1 if length <= curve[done] and done + 1 < horizon else None

    assert_run_length(monitor, step, 0, actual, change_at, top=curve.max() + 1)


@EXAMPLES
def test_the_stream_agrees_with_its_exact_run_length(example):
    monitor = posited()
    exact = qw.run_length(monitor, example.model, change_at=50)
    simulated = qw.run_length(monitor, example.model, change_at=50, method="simulation", runs=5_000, rng=2)
    assert simulated.mean == pytest.approx(exact.mean, abs=4 * simulated.error)


@settings(max_examples=25)
@given(queues(0.5, 0.85), st.floats(300, 1e7), st.sampled_from([0, 3]))
def test_arl0_chooses_the_least_level_coverage_and_horizon(baseline, arl0, start):
    make = partial(qw.ProfileMonitor, baseline, initial_length=start)
    monitor = make(arl0=arl0)
    assert qw.run_length(monitor).mean == pytest.approx(monitor.arl0, rel=1e-7)
    assert (
        monitor.arl0
        >= arl0
        > make(monitor.level, coverage=monitor.coverage, horizon=monitor.horizon - 1).arl0
    )
    assert make(monitor.level, coverage=monitor.coverage - 0.001).arl0 < arl0
    assert monitor.level < min(baseline.group_sizes) or make(monitor.level - 1).arl0 < arl0


@pytest.mark.parametrize(
    "given",
    [{}, {"level": 7}, {"coverage": 0.99}, {"horizon": 20}, {"level": 7, "coverage": 0.99}, {"j2": 90}],
    ids=str,
)
def test_arl0_keeps_what_was_given(given):
    monitor = qw.ProfileMonitor(thesis.POSITED, arl0=2_000, **given)
    assert {name: getattr(monitor, name) for name in given} == given
    assert 2_000 <= monitor.arl0 < 2_400


def test_defaults():
    monitor = qw.ProfileMonitor(thesis.POSITED, epsilon=0.005)
    curves = qw.profile_curves(thesis.POSITED, 7, coverage=0.95)
    assert (monitor.level, monitor.coverage, monitor.curve.tolist()) == (7, 0.95, curves.curves[0].tolist())
    shares = curves.mass.cumsum() / curves.mass.sum()
    assert [monitor.j1, monitor.j2] == (shares.searchsorted([0.5, 0.9]) + 1).tolist()
    assert qw.ProfileMonitor(0.7).arl0 == pytest.approx(370, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"j1": 9, "j2": 5}, "j1 <= j2 <= horizon"),
        ({"j2": 31}, "j1 <= j2 <= horizon"),
        ({"arl0": 500}, "leave out"),
        ({"arl0": 1e9, "coverage": None}, "cannot reach arl0"),
        ({"epsilon": 0.1}, "not both"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        posited(**options)
