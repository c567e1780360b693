import copy
import json
import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import queuewatch as qw
from queuewatch.reference.complete import complete_sampling

QUEUE = qw.MG1(2, qw.Erlang(3, 0.1))


def customers(model, n, rng):
    log = qw.simulate(model, n, rng=rng)
    return np.diff(log.arrival, prepend=0), log.departure - log.start


GAPS, SERVICES = customers(QUEUE, 3_000, rng=1)


@given(st.floats(0.01, 0.9), st.sampled_from(["upper", "lower", "both"]), st.floats(0.02, 2))
def test_follows_the_reference(smoothing, side, limit):
    design = {"smoothing": smoothing, "side": side, "limit": limit}
    alarms, statistics = complete_sampling(QUEUE, GAPS[:400], SERVICES[:400], **design)
    scan = qw.CompleteSampling(QUEUE, **design).update_many(GAPS[:400], SERVICES[:400], trace=True)
    np.testing.assert_array_equal(scan.alarms, alarms)
    np.testing.assert_allclose(np.c_[scan.arrival_statistic, scan.service_statistic], statistics, atol=1e-10)
    np.testing.assert_array_equal(scan.signal == "service_time", statistics[alarms].argmax(axis=1))


def test_streams_batches_and_copies_give_the_same_bits():
    chart = qw.CompleteSampling(QUEUE, limit=0.06)
    fresh, whole = chart.to_json(), copy.copy(chart).update_many(GAPS, SERVICES, trace=True)
    causes = []
    for position, customer in enumerate(zip(GAPS, SERVICES, strict=True)):
        if chart.update(*customer):
            causes.append((position, chart.signal, chart.direction))
        assert chart.statistic == whole.statistic[position]
        if position % 500 == 0 or chart.signal:
            chart = pickle.loads(pickle.dumps(chart))
    assert len(causes) > 5
    assert causes == list(zip(whole.alarms, whole.signal, whole.direction, strict=True))
    chart.reset()
    assert (chart.to_json(), chart.signal, chart.estimate) == (fresh, None, pytest.approx(0.6))
    assert pickle.loads(pickle.dumps(whole)).to_polars().equals(whole.to_polars())


@pytest.mark.parametrize(
    ("gap", "service", "signal", "direction"),
    [
        (0.5, 1, "arrival_rate", "up"),
        (2, 1, "arrival_rate", "down"),
        (1, 1.5, "service_time", "up"),
        (1, 0.6, "service_time", "down"),
    ],
)
def test_says_which_moved(gap, service, signal, direction):
    scan = qw.CompleteSampling(QUEUE, limit=0.2).update_many(gap * GAPS, service * SERVICES)
    assert (set(scan.signal), set(scan.direction)) == ({signal}, {direction})


@pytest.mark.parametrize(
    ("service", "arl0", "method"),
    [
        (qw.Erlang(3, 0.1), 370, "grid"),
        (qw.Exponential(0.3), 30, "simulation"),
        (qw.Empirical([0.1, 0.1, 0.7]), 300, "simulation"),
    ],
)
def test_both_signals_share_one_false_alarm_rate(service, arl0, method):
    queue = qw.MG1(2, service)
    chart = qw.CompleteSampling(queue, arl0=arl0)
    scan = chart.update_many(*customers(queue, 3_000_000, rng=2))
    assert (chart.calibration.method, chart.arl0) == (method, pytest.approx(arl0, rel=0.01))
    assert 3_000_000 / len(scan.alarms) == pytest.approx(arl0, rel=0.04)
    assert 0.4 < np.mean(scan.signal == "service_time") < 0.6


@pytest.mark.parametrize(("actual", "change_at"), [(0.9, 0), (qw.MG1(2, qw.Erlang(3, 0.12)), 30)])
def test_solved_and_simulated_run_lengths_agree(actual, change_at):
    chart = qw.CompleteSampling(QUEUE, smoothing=0.1, side="upper", limit=0.4)
    solved = qw.run_length(chart, actual, change_at=change_at, validate=True)
    simulated = qw.run_length(chart, actual, change_at=change_at, method="simulation", rng=1)
    assert solved.method == "grid"
    assert solved.mean == pytest.approx(simulated.mean, abs=4 * simulated.error)
    assert solved.std == pytest.approx(simulated.std, rel=0.02)
    assert solved.cdf(30) == pytest.approx(simulated.cdf(30), abs=0.007)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1, 1e300])
def test_an_invalid_value_is_named_or_skipped(bad):
    chart = qw.CompleteSampling(QUEUE, limit=1)
    before = chart.to_json()
    with pytest.raises(ValueError, match=r"position 1: as a service time.*on_invalid"):
        chart.update_many([1, 1], [1, bad])
    with pytest.raises(ValueError, match="as a gap"):
        chart.update(bad, 1)
    assert chart.to_json() == before
    chart = qw.CompleteSampling(QUEUE, limit=1, on_invalid="skip")
    assert (chart.update(bad, bad), chart.skipped, chart.statistic) == (False, 1, 0)


def test_bad_settings_and_states_are_refused():
    chart = qw.CompleteSampling(QUEUE, limit=1)
    document = json.loads(chart.to_json())
    document["state"]["means"][0] = -1
    for call, message in [
        (lambda: qw.from_json(json.dumps(document)), "damaged"),
        (lambda: chart.update_many([1, 2], [1]), "2 gaps but 1"),
        (lambda: qw.run_length(chart, change_at=-1), "change_at"),
        (lambda: qw.run_length(chart, qw.Counts(1)), "needs a queue"),
        (lambda: qw.CompleteSampling(qw.Durations(1)), "must be a queue"),
        (lambda: qw.CompleteSampling(qw.MG1(0.1, qw.Exponential(1), {2: 1})), "single arrivals"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
    for name in ("smoothing", "side", "arl0", "limit", "on_invalid"):
        for bad in (math.nan, math.inf, 0, -1, 1e300, "x", []):
            with pytest.raises((ValueError, TypeError), match=name):
                qw.CompleteSampling(QUEUE, **{name: bad})


def test_plot():
    for size in (1, 3_000):
        scan = qw.CompleteSampling(QUEUE, limit=0.06).update_many(GAPS[:size], SERVICES[:size], trace=True)
        np.testing.assert_array_equal(scan.plot().lines[-1].get_xdata(), scan.alarms)
    plt.close("all")
    with pytest.raises(ValueError, match="trace=True"):
        qw.CompleteSampling(QUEUE, limit=1).update_many([], []).plot()
