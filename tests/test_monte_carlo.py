import _thread
import dataclasses
import math
import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest

import queuewatch as qw
from queuewatch import _core
from queuewatch._validation.run_length import require_plausible

GROUPS = qw.MG1(0.2, qw.Erlang(3, 0.5), {1: 0.7, 3: 0.3})


def summary(found):
    return found.mean, found.std, found.error, found.method, found.runs, found.cdf(40), found.quantile(0.9)


@pytest.mark.parametrize(
    ("chart", "actual", "change_at"),
    [
        (qw.WLRT(0.7, smoothing=0.1, limit=0.3), None, 0),
        (qw.WLRT(0.7, smoothing=0.1, limit=0.3), 0.9, math.inf),
        (qw.CUSUM(0.5, 0.7, limit=2), 0.7, 3_000),
        (qw.CUSUM(qw.Durations(1, 0.5), 0.8, limit=3), 0.7, 20),
        (qw.WLRT(qw.Counts(1e9), smoothing=0.2, limit=0.5), 1e9 + 1e4, 0),
        (qw.BlockSum(GROUPS, 5, limit=25, initial_length=6), 0.7, 0),
        (qw.BlockSum(0.5, 5, limit=20, initial_length=6), 0.8, 0),
        (qw.BlockSum(0.5, 5, limit=20), 5.0, 1_000_003),
    ],
)
def test_simulation_agrees_with_the_deterministic_solvers(chart, actual, change_at):
    solved = qw.run_length(chart, actual, change_at=change_at)
    found = qw.run_length(chart, actual, change_at=change_at, method="simulation", runs=20_000, rng=1)
    assert (found.method, found.runs, solved.runs) == ("simulation", 20_000, None)
    assert found.mean == pytest.approx(solved.mean, abs=4 * found.error)
    assert found.std == pytest.approx(solved.std, rel=0.04)
    n = solved.quantile([0.1, 0.5, 0.9])
    np.testing.assert_allclose(found.cdf(n), solved.cdf(n), atol=0.015)


@pytest.mark.parametrize("change_at", [0, 200])
def test_the_standard_error_is_the_spread_over_seeds(change_at):
    chart = qw.WLRT(0.5, limit=0.04)
    found = [
        qw.run_length(chart, 0.8, change_at=change_at, method="simulation", runs=200, rng=s)
        for s in range(300)
    ]
    assert np.std([one.mean for one in found]) == pytest.approx(
        np.mean([one.error for one in found]), rel=0.15
    )


def test_quantiles_invert_the_cdf():
    found = qw.run_length(qw.GLR(0.5, limit=4), 0.9, runs=100, rng=1)
    chances = np.arange(1, 100) / 100
    assert np.all(found.cdf(found.quantile(chances)) >= chances)
    assert np.all(found.cdf(found.quantile(chances) - 1) < chances)
    assert found.cdf([-1, 0, math.inf]).tolist() == [0, 0, 1]


@pytest.mark.parametrize("change_at", [0, 50])
def test_threads_do_not_change_the_result(change_at):
    chart = qw.GLR(0.5, limit=4)
    one, three, other = (
        summary(qw.run_length(chart, 0.8, change_at=change_at, runs=5_000, rng=rng, threads=threads))
        for rng, threads in ((1, 1), (1, 3), (2, 1))
    )
    assert one == three != other


def test_the_simd_path_does_not_change_the_result(simd_path):
    def simulate():
        chart = qw.WLRT(0.5, side="both", limit=0.06)
        return summary(qw.run_length(chart, 0.3, method="simulation", runs=2_000, rng=1))

    found = simulate()
    _core.select_simd_path("scalar")
    assert found == simulate()


@pytest.fixture(params=["processes", "dask"])
def executor(request):
    if request.param == "processes":
        with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
            yield pool
        return
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        yield client.get_executor()


def test_an_executor_does_not_change_the_result(executor):
    charts = [qw.GLR(0.5, limit=5.2), qw.CUSUM(0.5, 0.7, limit=2.09)]
    for chart, change_at, runs in (
        (charts[0], 0, 70_001),
        (charts[0], 30, 3_073),
        (charts[0], 0, 50),
        (charts[1], 0, 9_000),
    ):
        here, there = (
            qw.run_length(chart, 1.5, change_at=change_at, runs=runs, rng=1, executor=e)
            for e in (None, executor)
        )
        assert summary(here) == summary(there)
    here, there = (qw.compare(charts, [0.7, 1.5], runs=2_000, rng=1, executor=e) for e in (None, executor))
    assert here.to_polars().equals(there.to_polars())


def test_an_executor_passes_errors_on():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ValueError, match="change_at"):
        qw.run_length(qw.GLR(0.5, limit=5), change_at=-1, executor=pool)


@pytest.mark.parametrize("chart", [qw.GLR(0.5, limit=4), qw.WLRT(0.5, smoothing=0.1, limit=0.3)])
@pytest.mark.parametrize("actual", [0.9, qw.MG1(1e4, qw.Deterministic(1))])
def test_a_run_length_pickles_with_its_distribution(chart, actual):
    found = qw.run_length(chart, actual)
    twin = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(found))))
    assert (summary(twin), repr(twin)) == (summary(found), repr(found))


def test_calibration_attains_its_target():
    chart = qw.CUSUM(0.7, shifted=[0.8, 1.0, 1.5], arl0=2_000)
    check = qw.run_length(chart, rng=5)
    assert chart.calibration.method == "simulation"
    assert 2_000 <= chart.arl0 < 2_020
    assert chart.calibration.error == pytest.approx(check.error, rel=0.1)
    assert check.mean == pytest.approx(chart.arl0, abs=4 * math.sqrt(2) * check.error)


def test_calibration_at_an_atom_takes_the_value_above():
    # Eleven zeros give the atom; the mean run length is about 330 below it and 370 above.
    chart = qw.GLR(0.7, zero_floor=True, arl0=350)
    assert 0 < chart.limit - 11 * math.log(1.7 / (1 + 1 / 12)) < 1e-7
    assert chart.arl0 == pytest.approx(370, rel=0.015)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"actual": 0.01}, "never alarm"),
        ({"runs": 20_000_000, "change_at": 15_000}, "fewer runs"),
        ({"runs": 1}, "runs"),
        ({"runs": 1e12}, "runs"),
        ({"threads": 0}, "threads"),
        ({"threads": 10**6}, "threads"),
        ({"change_at": math.nan}, "change_at"),
        ({"change_at": 0.5}, "change_at"),
        ({"actual": qw.Counts(1)}, "describes counts"),
        ({"actual": -1}, "actual"),
        ({"rng": "x"}, "rng"),
        ({"executor": 2}, "executor"),
        ({"validate": 1}, "validate"),
    ],
)
def test_what_would_never_end_or_makes_no_sense_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qw.run_length(qw.WLRT(0.7, limit=0.1), method="simulation", **options)


def test_a_change_that_no_run_reaches_is_refused():
    with pytest.raises(ValueError, match="no run reaches the change"):
        qw.run_length(qw.GLR(qw.Durations(1), limit=1e-9), 2, change_at=10)


def test_ctrl_c_stops_a_simulation():
    timer = threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        qw.run_length(qw.GLR(0.7, limit=8), runs=10_000_000)
    timer.join()


@pytest.mark.parametrize(
    ("chart", "actual", "change_at"),
    [
        (qw.GLR(GROUPS, limit=4), 0.9, 0),
        (qw.GLR(qw.Counts(5, 9), limit=5), 7, 40),
        (qw.GLR(qw.Durations(2), limit=5), 1, 0),
    ],
)
def test_validation_passes_a_right_mean_and_fails_a_wrong_one(chart, actual, change_at):
    found = qw.run_length(chart, actual, change_at=change_at, runs=10_000, rng=1, validate=True)
    with pytest.raises(qw.ValidationError, match="mean"):
        require_plausible(dataclasses.replace(found, mean=1.2 * found.mean))


@pytest.mark.parametrize("actual", [0.9, 1e4])
def test_plot_shows_the_distribution_beside_the_geometric(actual):
    found = qw.run_length(qw.GLR(0.5, limit=4), actual, runs=500, rng=1)
    ours, geometric = found.plot().lines
    n = ours.get_xdata()
    np.testing.assert_array_equal(ours.get_ydata(), found.cdf(n))
    np.testing.assert_allclose(geometric.get_ydata(), 1 - (1 - 1 / found.mean) ** n)
    plt.close("all")
