import copy
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize

import queuewatch as qw
from queuewatch import _core
from queuewatch._mmpp.result import METHODS
from queuewatch._validation import mmpp as validation
from queuewatch.reference import mmpp as reference

MODEL = qw.MMPP(rates=(5, 1), switching_rates=(0.3, 0.2))
TRUTH = np.array(MODEL.rates + MODEL.switching_rates)
TIMES = MODEL.simulate(600, rng=1)

streams = st.lists(st.floats(1e-3, 10) | st.just(0.0), max_size=200).map(
    lambda gaps: np.cumsum([3, 1, *gaps])
)


def parameters(fit):
    return np.array(fit.rates + fit.switching_rates)


def expm_likelihood(times, values):
    rates, (leave_first, leave_second) = values[:2], values[2:]
    silent = np.array([[-leave_first, leave_first], [leave_second, -leave_second]]) - np.diag(rates)
    vector, total = rates * [leave_second, leave_first], 0.0
    vector /= vector.sum()
    for step in linalg.expm(silent * np.diff(times)[:, None, None]):
        vector = vector @ step * rates
        total += np.log(vector.sum())
        vector /= vector.sum()
    return total


def test_simulated_counts_have_the_mean_and_variance_of_the_model():
    counts = np.bincount((MODEL.simulate(duration=400_000, rng=1) // 10).astype(int))
    # The variance of an MMPP's count over a time t (Fischer and Meier-Hellstern, 1993).
    excess = 2 * 0.4 * 0.6 * (5 - 1) ** 2 / 0.5 * (10 - (1 - np.exp(-0.5 * 10)) / 0.5)
    assert (counts.mean(), counts.var()) == pytest.approx((26, 26 + excess), rel=0.02)


def test_a_seed_gives_one_path():
    np.testing.assert_array_equal(MODEL.simulate(duration=TIMES[99] + 1e-9, rng=1), TIMES[:100])
    assert len(MODEL.simulate(0)) == len(MODEL.simulate(duration=0)) == 0
    assert qw.from_json(MODEL.to_json()) == pickle.loads(pickle.dumps(MODEL)) == MODEL


def test_an_mmpp_feeds_a_queue():
    log = qw.simulate(MODEL, 30_000, service=qw.Exponential(0.1), rng=1)
    assert parameters(qw.fit_mmpp(log.arrival)) == pytest.approx(TRUTH, rel=0.15)


def test_algorithm_1_agrees_with_table_1():
    assert validation.table_distances(300).max() < 2


@given(streams, st.integers(1, 12), st.floats(0.01, 2), st.floats(0.01, 9), st.floats(0.01, 9))
def test_the_cusums_agree_with_the_reference(times, lag, drift, first, second):
    qw.fit_mmpp(times, "lagged_cusum", lag=lag, drift=drift, limit=(first, second), validate=True)
    fit = qw.fit_mmpp(times, "mean_cusum", limit=(first, second), validate=True)
    assert fit.rates[0] >= fit.rates[1]
    assert fit.segments.events.sum() == len(times) - 1


@pytest.mark.parametrize("method", ["lagged_cusum", "mean_cusum"])
def test_the_cusums_put_a_switch_at_the_start_of_the_first_new_gap(method):
    times = np.cumsum([0, *np.repeat([0.25, 2, 0.25], 100)])
    fit = qw.fit_mmpp(times, method)
    assert fit.switch_times.tolist() == [25, 225]
    assert (fit.rates, fit.switching_rates) == ((4, 0.5), (1 / 50, 1 / 200))
    assert (fit.segments.state.tolist(), fit.segments.events.tolist()) == ([0, 1, 0], [100] * 3)


def test_the_settings_follow_the_rules_of_the_paper():
    def settled(method="lagged_cusum", **options):
        return qw.fit_mmpp(TIMES, method, **options).settings

    assert (
        settled(events_per_regime=10, gap_difference=0.5) == (5, 0.25, (1, 1)) == settled(lag=5, drift=0.25)
    )
    assert settled(lag=8, drift=0.2, limit=(1, 2)) == (8, 0.2, (1, 2))
    assert settled("mean_cusum", events_per_regime=5, gap_difference=0.8).limit == pytest.approx((0.8, 0.8))


@pytest.mark.parametrize("method", ["lagged_cusum", "mean_cusum"])
@pytest.mark.parametrize("switching_rate", [0.2, 0.005])
def test_the_default_settings_suit_short_and_long_regimes(method, switching_rate):
    fit = qw.fit_mmpp(qw.MMPP((5, 1), [switching_rate] * 2).simulate(60_000, rng=2), method)
    assert fit.rates == pytest.approx((5, 1), rel=0.3)
    assert fit.switching_rates == pytest.approx([switching_rate] * 2, rel=0.6)


def test_em_is_accurate_and_its_standard_errors_are_right():
    fits = [qw.fit_mmpp(MODEL.simulate(duration=10_000, rng=seed)) for seed in range(40)]
    errors = np.array([parameters(fit) for fit in fits]) - TRUTH
    assert (np.abs(errors / TRUTH).mean(axis=0) < [0.03, 0.03, 0.08, 0.08]).all()
    assert all(fit.converged and fit.poisson.rejected for fit in fits)
    stated = np.mean([parameters(fit.standard_errors) for fit in fits], axis=0)
    assert errors.std(axis=0) == pytest.approx(stated, rel=0.3)


def test_em_finds_the_peak_of_the_likelihood_built_on_expm():
    times = TIMES[:300]
    fit = qw.fit_mmpp(times, tolerance=1e-11)
    peak = parameters(fit)
    assert fit.log_likelihood == pytest.approx(expm_likelihood(times, peak), rel=1e-12)

    def slope(values):
        return optimize.approx_fprime(values, lambda point: expm_likelihood(times, point), 1e-6)

    assert np.abs(slope(peak)).max() < 1e-3
    curvature = np.array([(slope(peak - step) - slope(peak + step)) / 2e-3 for step in 1e-3 * np.eye(4)])
    assert parameters(fit.standard_errors) == pytest.approx(np.sqrt(np.diag(linalg.inv(curvature))), rel=0.01)


@settings(max_examples=30)
@given(streams, st.lists(st.floats(0.01, 30), min_size=4, max_size=4), st.booleans())
def test_the_likelihood_never_falls(times, start, accelerate):
    start = qw.MMPP(start[:2], start[2:])
    options = {"start": start, "accelerate": accelerate, "max_iterations": 15, "validate": True}
    fit = qw.fit_mmpp(times, **options)
    assert (np.diff(fit.history) >= 0).all()
    expected = reference.expectation(reference.spread_ties(times), start.rates, start.switching_rates)
    assert fit.history[0] == pytest.approx(expected.log_likelihood, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("start", [((3, 2), (0.01, 0.01)), ((0.1, 40), (9, 0.5))])
def test_each_em_step_raises_the_likelihood_built_on_expm(start):
    model, values = qw.MMPP(*start), []
    for _ in range(12):
        model = qw.fit_mmpp(TIMES, start=model, accelerate=False, max_iterations=1).model
        values.append(expm_likelihood(TIMES, parameters(model)))
    assert (np.diff(values) > 0).all()


def test_acceleration_reaches_the_same_peak_in_fewer_steps():
    times = qw.MMPP((5, 2), (1, 1)).simulate(3000, rng=3)
    fast, plain = (qw.fit_mmpp(times, accelerate=flag, max_iterations=5000) for flag in (True, False))
    assert fast.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-3)
    assert 3 * fast.iterations < plain.iterations / 4
    assert qw.fit_mmpp(times, max_iterations=1).converged is False


@pytest.mark.parametrize(
    "model", [((5, 4), (0.002, 0.002)), ((100, 1), (10, 0.01)), ((5, 0), (0.3, 0.2)), ((1e6, 1), (1e3, 1e-3))]
)
def test_the_default_start_does_as_well_as_the_truth(model):
    times = qw.MMPP(*model).simulate(20_000, rng=4)
    assert qw.fit_mmpp(times).log_likelihood > qw.fit_mmpp(times, start=qw.MMPP(*model)).log_likelihood - 0.01


def test_em_finds_the_segments():
    rng = np.random.default_rng(5)
    busy = [rng.uniform(start, start + 100, 1000) for start in (0, 300, 450)]
    times = np.sort(np.concatenate([*busy, rng.uniform(100, 300, 100)]))
    fit = qw.fit_mmpp(times)
    # The quiet spell from 400 to 450 holds no arrival at all.
    assert fit.switch_times == pytest.approx([100, 300, 400, 450], abs=2)
    assert fit.segments.state.tolist() == [0, 1, 0, 1, 0]
    assert fit.segments.events == pytest.approx([1000, 100, 1000, 0, 1000], abs=4)
    assert np.mean((fit.state_probabilities < 0.5) == ((times > 100) & (times < 300))) > 0.995


def test_poisson_arrivals_are_told_from_two_regimes():
    for seed in range(10):
        times = np.random.default_rng(seed).exponential(0.5, 1000).cumsum()
        fit, rate = qw.fit_mmpp(times), 999 / np.ptp(times)
        assert not fit.poisson.rejected
        assert fit.poisson[:2] == pytest.approx((rate, 999 * (np.log(rate) - 1)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [2, 3, 500])
def test_no_switch_gives_one_rate(method, size):
    fit = qw.fit_mmpp(np.arange(size) / 4, method, validate=True)
    assert (fit.rates, fit.switching_rates, fit.model) == ((4, 4), (0, 0), None)
    assert (len(fit.switch_times), len(fit.segments), fit.standard_errors) == (0, 1, None)


@pytest.mark.parametrize("method", METHODS)
def test_ties_are_spread_over_a_tick(method):
    times = MODEL.simulate(20_000, rng=6)
    rounded = np.floor(times * 8) / 8
    fit = qw.fit_mmpp(rounded, method)
    assert fit.ties == np.count_nonzero(np.diff(rounded) == 0) > 3000
    assert parameters(fit) == pytest.approx(parameters(qw.fit_mmpp(times, method)), rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_the_unit_and_the_origin_of_time_do_not_matter(method):
    plain = qw.fit_mmpp(TIMES, method)
    for unit in (1e-30, 1e30):
        assert parameters(qw.fit_mmpp((TIMES - 1e4) * unit, method)) * unit == pytest.approx(
            parameters(plain), rel=1e-4
        )
    origin, second = np.datetime64("2024-05-01T08:00"), np.timedelta64(10**9, "ns")
    dated = qw.fit_mmpp(origin + TIMES * second, method)
    assert parameters(dated) == pytest.approx(parameters(plain), rel=1e-4)
    assert (dated.switch_times - origin) / second == pytest.approx(plain.switch_times, abs=1e-3)


def test_every_simd_path_gives_the_same_bits(simd_path):
    found = qw.fit_mmpp(TIMES)
    _core.select_simd_path("scalar")
    np.testing.assert_array_equal(found.state_probabilities, qw.fit_mmpp(TIMES).state_probabilities)


def test_validation_fails_on_a_wrong_result(monkeypatch):
    assert all(check.deviation <= check.tolerance for check in validation.checks())
    monkeypatch.setattr(reference, "spread_ties", lambda times: times * 1.001)
    for method in METHODS:
        with pytest.raises(qw.ValidationError, match="the NumPy reference gives"):
            qw.fit_mmpp(TIMES, method, validate=True)


def test_the_result_is_immutable_and_pickles():
    fit = pickle.loads(pickle.dumps(qw.fit_mmpp(TIMES)))
    assert repr(fit) == repr(qw.fit_mmpp(TIMES))
    assert not any(
        array.flags.writeable for array in (fit.switch_times, fit.state_probabilities, fit.history)
    )
    assert fit.to_polars().columns == ["start", "end", "state", "events"]
    assert TIMES.flags.writeable
    with pytest.raises(AttributeError):
        fit.rates = (1, 2)


@given(st.lists(st.integers(0, len(TIMES)), max_size=5))
def test_the_detector_matches_the_fit_under_any_chunking_and_saving(cuts):
    fit = qw.fit_mmpp(TIMES, "lagged_cusum")
    detector, single = (qw.LaggedCUSUM(**fit.settings._asdict()) for _ in range(2))
    alarms, switch_times, done = [], [], 0
    for chunk in np.split(TIMES, sorted(cuts)):
        detector = copy.deepcopy(qw.from_json(detector.to_json()))
        found = detector.update_many(chunk)
        alarms, switch_times = [*alarms, *(done + found.alarms)], [*switch_times, *found.times]
        done += len(chunk)
    assert alarms == [position for position, time in enumerate(TIMES) if single.update(time)]
    assert switch_times == fit.switch_times.tolist()
    assert (detector.rates, detector.switching_rates) == (fit.rates, fit.switching_rates)
    assert (detector.state, detector.switch_time) == (fit.segments.state[-1], switch_times[-1])
    assert detector.to_json() == single.to_json()


def test_the_detector_remembers_only_its_lag_and_survives_an_error():
    detector = qw.LaggedCUSUM(lag=5, drift=0.2, limit=1)
    fresh = detector.to_json()
    assert detector.rates is detector.state is detector.switch_time is None
    detector.update_many(TIMES)
    saved = detector.to_json()
    assert len(json.loads(saved)["state"]["gaps"]) == 5
    with pytest.raises(ValueError, match="position 2: it is earlier"):
        detector.update_many([1e4, 2e4, 0])
    assert detector.to_json() == saved
    detector.reset()
    assert detector.to_json() == fresh


@pytest.mark.parametrize("size", [2, 600, 50_000])
def test_plots(size):
    from matplotlib.figure import Figure

    times = MODEL.simulate(size, rng=7)
    first, second = Figure().subplots(2)
    observed, edges, _ = qw.fit_mmpp(times, "mean_cusum").plot(first).patches[0].get_data()
    assert observed @ np.diff(edges) == pytest.approx(size - 1)
    dates = np.datetime64("2024-05-01T08:00") + times * np.timedelta64(10**9, "ns")
    fit = qw.fit_mmpp(dates, "mean_cusum")
    assert (
        fit.plot(second, window=("2024-05-01T08:00", "2024-05-01T08:01")).get_ylabel()
        == "arrivals per second"
    )
    with pytest.raises(ValueError, match="window must be"):
        fit.plot(second, window=("2020-01-01", "2020-01-02"))
