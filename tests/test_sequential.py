import copy
import json
import math
import pickle

import matplotlib.pyplot as plt
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import queuewatch as qw
from queuewatch.reference import sequential as reference
from queuewatch.reference.observations import evidence

ERLANG = qw.MG1(0.5, qw.Erlang(4, 0.25))
TESTS = {
    "rise": lambda **options: qw.AutoregressiveSPRT(1, 2.3, phi=0.75, sigma=0.9, **options),
    "fall": lambda **options: qw.AutoregressiveSPRT(
        2, 0.5, phi=-0.3, sigma=4, alpha=0.01, beta=0.2, **options
    ),
    "mm1": lambda **options: qw.SPRT(0.5, shifted=0.7, **options),
    "erlang-fall": lambda **options: qw.SPRT(ERLANG, shifted=0.3, alpha=0.1, **options),
}
LENGTHS = qw.simulate(0.4, 4_000, change_at=2_000, after=0.8, rng=1).queue_length


@pytest.fixture(params=TESTS)
def make(request):
    return TESTS[request.param]


def gaussian(mean, phi, sigma, n, rng):
    return mean + lfilter([1], [1, -phi], np.random.default_rng(rng).normal(0, sigma, n))


def test_decisions_follow_the_reference(make):
    test = make()
    if isinstance(test, qw.SPRT):
        ratios = reference.arrival_ratios(evidence(test.baseline, LENGTHS), test.baseline, test.shifted)
    else:
        ratios = reference.autoregressive_ratios(LENGTHS, test.mean0, test.mean1, test.phi, test.sigma)
    ends, statistic = reference.decisions(ratios, test.alpha, test.beta)
    found = test.update_many(LENGTHS, trace=True)
    assert 0 < found.rejected.sum() < len(found)
    np.testing.assert_array_equal(found.index, ends + 1)
    np.testing.assert_array_equal(found.rejected, statistic[ends] > 0)
    np.testing.assert_array_equal(found.sample_number, np.diff(ends, prepend=-1))
    np.testing.assert_allclose(found.statistic, [0, *statistic], atol=1e-9)


def test_streams_batches_and_copies_agree(make):
    whole, stepped = make().update_many(LENGTHS, trace=True), make()
    steps = [(stepped.update(value), stepped.statistic) for value in LENGTHS]
    assert [statistic for _, statistic in steps] == whole.statistic.tolist()
    assert [d for d, _ in steps if d] == np.where(whole.rejected, "reject", "accept").tolist()
    for cut in (0, 1, whole.index[0] + 1, 2_500):
        test = make()
        test.update_many(LENGTHS[:cut])
        for twin in (pickle.loads(pickle.dumps(test)), copy.copy(test), copy.deepcopy(test)):
            assert (repr(twin), twin.decision, twin.observations) == (
                repr(test),
                test.decision,
                test.observations,
            )
            np.testing.assert_array_equal(
                twin.update_many(LENGTHS[cut:], trace=True).statistic, whole.statistic[cut:]
            )
    stepped.reset()
    assert stepped.to_json() == make().to_json()
    assert repr(pickle.loads(pickle.dumps(whole))) == repr(whole)


def test_an_invalid_value_is_named_or_skipped(make):
    test = make()
    with pytest.raises(ValueError, match=r"position 2.*on_invalid"):
        test.update_many([1, 2, math.nan])
    assert test.to_json() == make().to_json()
    test = make(on_invalid="skip")
    assert (test.update(math.inf), test.skipped) == (None, 1)


@pytest.mark.parametrize("damage", [None, -1, 0.5, 1e308, "x", []])
@pytest.mark.parametrize("key", ["count", "sum", "feed"])
def test_damaged_state_is_refused(make, key, damage):
    document = json.loads(make().to_json())
    document["state"][key] = damage
    with pytest.raises(ValueError, match="damaged"):
        qw.from_json(json.dumps(document))


@pytest.mark.parametrize(("mean0", "mean1"), [(1, 3), (3, 1)])
def test_decision_lines_are_jains_with_the_slope_corrected(mean0, mean1):
    lines = qw.AutoregressiveSPRT(mean0, mean1, phi=0.5, sigma=2, alpha=0.05, beta=0.1).decision_lines
    scale = 4 / (0.5 * (mean1 - mean0))
    assert lines == pytest.approx((1, scale * math.log(0.1 / 0.95), scale * math.log(0.9 / 0.05)))


@given(st.floats(-300, 300) | st.floats(-0.2, 0.2), st.sampled_from([2, -2]), st.floats(1e-6, 0.4))
def test_walds_curves_are_accurate_through_h_zero(h, shift, alpha):
    test = qw.AutoregressiveSPRT(-shift / 2, shift / 2, phi=0.25, sigma=3, alpha=alpha, beta=0.1)
    with mpmath.workdps(150):
        exact, odds = mpmath.mpf(h if abs(h) > 1e-30 else 1e-30), mpmath.mpf(alpha)
        a, b = 0.9 / odds, 0.1 / (1 - odds)
        acceptance = (a**exact - 1) / (a**exact - b**exact)
        number = (acceptance * mpmath.log(b) + (1 - acceptance) * mpmath.log(a)) / (-exact * 0.25 / 2)
    assert test.operating_characteristic(-h * shift / 2) == pytest.approx(float(acceptance), rel=1e-10)
    assert test.average_sample_number(-h * shift / 2, validate=True) == pytest.approx(
        float(number), rel=1e-10
    )


@pytest.mark.parametrize("mean", [0, 0.15, 0.2, 0.4])
def test_gaussian_series_agree_with_walds_curves_up_to_overshoot(mean):
    test = qw.AutoregressiveSPRT(0, 0.4, phi=0.6, sigma=1)
    found = test.update_many(gaussian(mean, 0.6, 1, 2_000_000, rng=3))
    assert 1 - found.rejected.mean() == pytest.approx(test.operating_characteristic(mean), abs=0.02)
    assert 1 < found.sample_number.mean() / test.average_sample_number(mean) < 1.11


def test_the_sample_number_rises_with_phi():
    tests = [qw.AutoregressiveSPRT(0, 1, phi=phi) for phi in (0, 0.3, 0.6, 0.9)]
    seen = [test.update_many(gaussian(0, test.phi, 1, 200_000, rng=1)).sample_number.mean() for test in tests]
    assert np.all(np.diff([seen, [test.average_sample_number(0) for test in tests]]) > 0)


def test_fit_and_from_queue_agree_with_the_closed_form_and_each_other():
    test = qw.AutoregressiveSPRT.from_queue(0.5, shifted=0.7)
    assert (test.mean0, test.mean1, test.phi, test.sigma**2) == pytest.approx((1, 7 / 3, 0.75, 0.875))
    queue = qw.MG1(0.2, qw.Erlang(3, 0.5), {1: 0.7, 3: 0.3})
    derived = qw.AutoregressiveSPRT.from_queue(queue, shifted=0.7)
    fitted = qw.AutoregressiveSPRT.fit(qw.simulate(queue, 1_000_000, rng=1).queue_length, mean1=5)
    assert (fitted.mean0, fitted.phi, fitted.sigma) == pytest.approx(
        (derived.mean0, derived.phi, derived.sigma), rel=0.015
    )


def test_on_a_queue_the_ar1_errors_are_far_from_nominal_as_the_docs_say():
    test, errors = qw.AutoregressiveSPRT.from_queue(0.5, shifted=0.7, initial_value=0), []
    for load in (0.5, 0.7):
        rejected = []
        for seed in range(2_000):
            test.reset()
            rejected.append(test.update_many(qw.simulate(load, 1_000, rng=seed).queue_length).rejected[0])
        errors.append(np.mean(rejected) if load == 0.5 else 1 - np.mean(rejected))
    assert errors == pytest.approx([0.08, 0.45], abs=0.035)


@pytest.mark.parametrize(("baseline", "shifted"), [(0.5, 0.7), (0.9, 0.6), (ERLANG, 0.8), (ERLANG, 0.3)])
def test_the_exact_curves_match_the_reference_simulation_and_walds_bounds(baseline, shifted):
    test = qw.SPRT(baseline, shifted, alpha=0.05, beta=0.1)
    levels = [test.baseline.utilization, shifted]
    kept, missed = test.operating_characteristic(levels, validate=True)
    assert 1 - kept <= 0.05 / 0.9
    assert missed <= 0.1 / 0.95
    found = test.update_many(qw.simulate(test.baseline, 2_000_000, rng=2).queue_length)
    assert 1 - found.rejected.mean() == pytest.approx(kept, abs=0.007)
    number = test.average_sample_number(test.baseline, validate=True)
    assert found.sample_number.mean() == pytest.approx(number, rel=0.02)


def test_validation_fails_on_a_wrong_curve(make, monkeypatch):
    test = make()
    monkeypatch.setattr(test, "_performance", lambda points: [(0.5, 1.0)])
    with pytest.raises(qw.ValidationError, match="operating_characteristic"):
        test.operating_characteristic(0.5, validate=True)


def test_what_cannot_be_done_is_refused():
    for call, message in [
        (lambda: qw.SPRT(0.5, 0.5), "shifted must differ"),
        (lambda: qw.SPRT(0.5, 0.7, alpha=0.6, beta=0.4), "alpha . beta"),
        (lambda: qw.SPRT(qw.MG1(0.1, qw.Exponential(1), {2: 1}), 0.7), "single arrivals"),
        (lambda: qw.SPRT(0.5, 0.5001).average_sample_number(0.5), "too close"),
        (lambda: qw.AutoregressiveSPRT(1, 1), "must differ"),
        (lambda: qw.AutoregressiveSPRT(1, 2, phi=1), "phi"),
        (lambda: qw.AutoregressiveSPRT.fit([2, 2, 2], 3), "not all equal"),
        (lambda: qw.AutoregressiveSPRT.fit([1, math.nan, 2], 3), "position 1"),
        (lambda: qw.AutoregressiveSPRT.from_queue(0.5, 1.2), "below 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


odd = st.sampled_from(
    [math.nan, math.inf, -math.inf, 0, -1, 1e-300, 1e-40, 1e40, 1e300, 10**400, None, "1", [], 1j]
)


@given(st.sampled_from(["mean0", "mean1", "phi", "sigma", "alpha", "beta", "initial_value", "mean"]), odd)
def test_any_setting_of_the_ar1_test_works_or_is_refused(name, value):
    settings = {"mean0": 0.5, "mean1": 2, "mean": 1, name: value}
    mean = settings.pop("mean")
    try:
        test = qw.AutoregressiveSPRT(**settings)
        chance, number = test.operating_characteristic(mean), test.average_sample_number(mean)
    except (ValueError, TypeError):
        return
    assert np.all((chance >= 0) & (chance <= 1) & (number >= 0))
    assert np.isfinite(test.update_many(LENGTHS, trace=True).statistic).all()


@given(st.sampled_from(["baseline", "shifted", "alpha", "beta", "initial_length", "mean"]), odd)
def test_any_setting_of_the_arrivals_test_works_or_is_refused(name, value):
    settings = {"baseline": 0.5, "shifted": 2, "mean": 1.5, name: value}
    mean = settings.pop("mean")
    try:
        chance = qw.SPRT(**settings).operating_characteristic(mean)
    except (ValueError, TypeError):
        return
    assert np.all((chance >= 0) & (chance <= 1))


def test_plots(make):
    test = make()
    curve = test.plot().lines[0]
    np.testing.assert_allclose(curve.get_ydata(), test.operating_characteristic(curve.get_xdata()))
    for size, trace in ((0, True), (1, True), (4_000, True), (4_000, False)):
        found = make().update_many(LENGTHS[:size], trace=trace)
        assert sum(len(line.get_xdata()) for line in found.plot().lines[-3::2]) == len(found)
    plt.close("all")
