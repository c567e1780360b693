"""Copies, tables, plots and validation of the results of the quasi-stationary monitor."""

import dataclasses
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import queuewatch as qw
from queuewatch._table import Tabular
from queuewatch._validation import quasi as validation

MATRIX = np.array([[1.0, 2], [3, 2]])
ASLEEP = qw.quasi_stationary(0.7, 6)
MONITOR = qw.ProfileMonitor(0.7, 6, horizon=12)

RESULTS = {
    "perron": lambda: qw.elsner(MATRIX),
    "perron of one entry": lambda: qw.elsner([[2]]),
    "distribution": lambda: ASLEEP,
    "distribution of one length": lambda: qw.quasi_stationary(1.5, 0),
    "distribution of many lengths": lambda: qw.quasi_stationary(0.999, 5_000),
    "activation": lambda: ASLEEP.time_to_activation(0.9),
    "curves": lambda: qw.profile_curves(0.7, 6),
    "curve of one step": lambda: qw.profile_curves(0.7, 6, coverage=0.5, horizon=1),
    "performance": lambda: MONITOR.performance(0.9),
    "performance of one step": lambda: qw.ProfileMonitor(0.7, 6, horizon=1).performance(),
    "excursions": lambda: MONITOR.excursions(qw.simulate(0.9, 2_000, rng=1).queue_length),
    "excursions of one length": lambda: MONITOR.excursions([3]),
}


@pytest.fixture(params=RESULTS.values(), ids=list(RESULTS))
def result(request):
    yield request.param()
    plt.close("all")


def test_a_result_is_immutable_and_pickles(result):
    twin = pickle.loads(pickle.dumps(result))
    assert repr(twin) == repr(result)
    assert len(repr(result)) < 160
    for field in dataclasses.fields(twin):
        with pytest.raises(AttributeError):
            setattr(twin, field.name, 0)
        if isinstance(value := getattr(twin, field.name), np.ndarray):
            assert not value.flags.writeable
            np.testing.assert_array_equal(value, getattr(result, field.name))
    if isinstance(result, Tabular):
        assert result.to_polars().shape == result.to_pandas().shape


def test_a_result_plots(result):
    ax = plt.subplots()[1]
    assert result.plot(ax) is ax
    assert all([ax.get_xlabel(), ax.get_ylabel(), ax.lines])


def test_a_long_queue_is_thinned_without_hiding_its_peak():
    lengths = np.zeros(2_000_000, dtype=int)
    lengths[1_234_567:][:50] = np.arange(50, 0, -1)
    lines = MONITOR.excursions(lengths).plot().lines
    assert max(len(line.get_ydata()) for line in lines) < 5_000
    assert lines[0].get_ydata().max() == 50
    plt.close("all")


def test_excursions_do_not_hold_the_callers_array():
    lengths = np.array([3, 8, 9])
    MONITOR.excursions(lengths)
    assert lengths.flags.writeable


@pytest.mark.parametrize(
    ("name", "check", "fields"),
    [
        (
            "perron",
            lambda found: validation.require_perron(found, MATRIX, 1e-12),
            ["eigenvalue", "left_vector", "right_vector"],
        ),
        (
            "distribution",
            lambda found: validation.require_quasi_stationary(found, None),
            ["eigenvalue", "exit_probability", "distribution", "right_vector"],
        ),
        ("activation", validation.require_activation, ["mean", "constant", "eigenvalue"]),
        ("curves", validation.require_curves, ["mass", "curves", "mean_excursion_length"]),
        (
            "performance",
            lambda found: validation.require_performance(found, MONITOR.baseline, 6, MONITOR.curve),
            ["pending", "crosses", "mean_excursion_length"],
        ),
    ],
)
def test_validation_fails_on_a_wrong_result(name, check, fields):
    found = RESULTS[name]()
    check(found)
    for field in fields:
        with pytest.raises(qw.ValidationError):
            check(dataclasses.replace(found, **{field: getattr(found, field) * 1.0001}))


@pytest.mark.parametrize("error", [-1, 1])
def test_validation_fails_on_a_wrong_level(monkeypatch, error):
    for name in ("quasi_stationary_level", "steady_state_level"):
        right = getattr(qw._core.quasi, name)
        monkeypatch.setattr(qw._core.quasi, name, lambda *arguments, right=right: right(*arguments) + error)
    for function in (qw.quasi_stationary, qw.steady_state_level):
        with pytest.raises(qw.ValidationError, match="whether the level"):
            function(0.7, epsilon=0.01, validate=True)


def test_the_installed_checks_pass():
    assert [check for check in validation.checks() if not check.deviation <= check.tolerance] == []
