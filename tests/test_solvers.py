"""The deterministic solvers of WLRT and CUSUM charts."""

import math

import mpmath
import numpy as np
import pytest
from chart_contract import draw
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import queuewatch as qw
from queuewatch.reference import solvers as reference

# Qi, Li, Zi and Wang (2017), Table 1: simulated limits by smoothing and utilization.
TABLE_1_ARL0 = [200, 300, 370, 500, 800, 1000, 2000, 5000]
TABLE_1 = {
    (0.025, 0.3): [0.02511, 0.03551, 0.04123, 0.05001, 0.06406, 0.07089, 0.09228, 0.12057],
    (0.025, 0.5): [0.02498, 0.03539, 0.04126, 0.04979, 0.06394, 0.07089, 0.09193, 0.11996],
    (0.025, 0.7): [0.02494, 0.03523, 0.04104, 0.04961, 0.06344, 0.07011, 0.09163, 0.11968],
    (0.025, 0.9): [0.02504, 0.0352, 0.04091, 0.0495, 0.06362, 0.07047, 0.09176, 0.11985],
    (0.05, 0.3): [0.08285, 0.10679, 0.1195, 0.13824, 0.16775, 0.18185, 0.22569, 0.28293],
    (0.05, 0.5): [0.08247, 0.10634, 0.11898, 0.13743, 0.16645, 0.18008, 0.22299, 0.28],
    (0.05, 0.7): [0.08177, 0.1057, 0.11852, 0.13716, 0.16648, 0.17998, 0.22368, 0.28088],
    (0.05, 0.9): [0.08257, 0.10578, 0.11821, 0.13678, 0.16605, 0.18003, 0.2235, 0.2806],
    (0.1, 0.3): [0.23917, 0.28966, 0.31567, 0.35388, 0.4147, 0.44349, 0.53398, 0.65111],
    (0.1, 0.5): [0.234, 0.28481, 0.31181, 0.35114, 0.41263, 0.44172, 0.53134, 0.65077],
    (0.1, 0.7): [0.23686, 0.28688, 0.31347, 0.35182, 0.41176, 0.44058, 0.53105, 0.64902],
    (0.1, 0.9): [0.23613, 0.28597, 0.31217, 0.35066, 0.41034, 0.43936, 0.52908, 0.64858],
    (0.2, 0.3): [0.62125, 0.7272, 0.78392, 0.86489, 0.99707, 1.05945, 1.25211, 1.5078],
    (0.2, 0.5): [0.62429, 0.73068, 0.78665, 0.86785, 0.99454, 1.05488, 1.24454, 1.49919],
    (0.2, 0.7): [0.6219, 0.7273, 0.78274, 0.86331, 0.99154, 1.05259, 1.24511, 1.49847],
    (0.2, 0.9): [0.6213, 0.72865, 0.78339, 0.86342, 0.99059, 1.05164, 1.24067, 1.49629],
}

GROUPS = qw.MG1(0.22935, qw.Erlang(5, 0.6), {1: 0.99, 10: 0.01})
LARGE_GROUPS = qw.MG1(0.15, qw.Exponential(1), {1: 0.5, 6: 0.5})


@pytest.mark.parametrize(("smoothing", "utilization"), TABLE_1)
def test_table_1_limits_give_their_run_lengths(smoothing, utilization):
    means = [
        qw.WLRT(utilization, smoothing=smoothing, limit=limit).arl0
        for limit in TABLE_1[smoothing, utilization]
    ]
    np.testing.assert_allclose(means, TABLE_1_ARL0, rtol=0.015)


@pytest.mark.parametrize(
    ("kind", "baseline", "design"),
    [
        (qw.WLRT, 0.5, {}),
        (qw.WLRT, 0.7, {"side": "both", "smoothing": 0.9}),
        (qw.WLRT, 0.3, {"side": "lower", "smoothing": 0.2}),
        (qw.WLRT, qw.MG1(0.2, qw.Empirical([1, 2, 30], [6, 3, 0.5])), {"smoothing": 0.1}),
        (qw.WLRT, qw.Durations(0.2, 2), {"side": "both", "smoothing": 0.1}),
        (qw.WLRT, qw.Counts(62, 3211), {"side": "lower"}),
        (qw.WLRT, qw.Counts(1e9), {"smoothing": 0.3}),
        (qw.CUSUM, 0.7, {"shifted": 0.9}),
        (qw.CUSUM, 0.7, {"shifted": 2, "side": "both"}),
        (qw.CUSUM, qw.Durations(3, 0.5), {"shifted": 2.5, "side": "both"}),
        (qw.CUSUM, qw.Counts(4), {"shifted": 2}),
    ],
)
def test_the_solver_agrees_with_a_long_run_of_the_real_chart(kind, baseline, design):
    chart = kind(baseline, arl0=60, **design)
    runs = np.diff(chart.update_many(draw(chart.baseline, 6_000_000, rng=1)).alarms)
    solved = qw.run_length(chart)
    assert solved.method in ("grid", "exact")
    assert solved.error < 2e-3 * solved.mean
    assert runs.mean() == pytest.approx(solved.mean, abs=solved.error + 3.5 * stats.sem(runs))
    assert runs.std() == pytest.approx(solved.std, rel=0.02)
    for n in (1, 5, 30, 200):
        assert np.mean(runs <= n) == pytest.approx(solved.cdf(n), abs=0.006)
    assert np.sum(1 - solved.cdf(np.arange(5000))) == pytest.approx(solved.mean, rel=1e-3)


@pytest.mark.parametrize(
    ("chart", "options"),
    [
        (lambda: qw.WLRT(GROUPS, smoothing=0.1, limit=0.2), {}),
        (lambda: qw.WLRT(LARGE_GROUPS, side="both", smoothing=0.2, limit=0.7, initial_length=9), {}),
        (lambda: qw.WLRT(qw.MG1(0.1, qw.Exponential(1), {4: 1}), smoothing=0.2, limit=0.5), {}),
        (lambda: qw.CUSUM(LARGE_GROUPS, 1.5, side="both", limit=1.5, initial_length=1), {}),
        (lambda: qw.CUSUM(0.5, 0.9, limit=2), {"actual": LARGE_GROUPS, "change_at": 20}),
        (lambda: qw.CUSUM(qw.Durations(1), 2, side="both", limit=3), {"actual": 0.6, "change_at": 30}),
    ],
)
def test_groups_and_late_changes_agree_with_simulation(chart, options):
    solved = qw.run_length(chart(), **options)
    simulated = qw.run_length(chart(), **options, method="simulation", runs=300_000, rng=1)
    assert solved.method == "grid"
    assert solved.mean == pytest.approx(simulated.mean, abs=0.003 * solved.mean + 3.5 * simulated.error)


@settings(max_examples=6)
@given(st.floats(0.3, 0.95), st.floats(0.03, 0.1), st.floats(1, 1.6), st.sampled_from([1, 4]))
def test_solvers_follow_the_reference(utilization, smoothing, rise, order):
    queue = qw.MG1(utilization, qw.Erlang(order, 1 / order))
    actual = rise * utilization
    wlrt, cusum = (
        {"smoothing": smoothing, "limit": 3 * smoothing},
        {"shifted": 1.3 * utilization, "limit": 2.5},
    )
    for kind, solve, design in ((qw.WLRT, reference.wlrt, wlrt), (qw.CUSUM, reference.cusum, cusum)):
        assert qw.run_length(kind(queue, **design), actual).mean == pytest.approx(
            solve(queue, actual, **design), rel=0.01
        )


@pytest.mark.parametrize("limit", [3, 15, 50])
def test_a_chart_without_memory_has_a_geometric_run_length(limit):
    # With smoothing 1 the statistic is 2 (x - 1 - ln x), for an exponential x of mean 1.
    root = 1 + limit
    for _ in range(200):
        root = 1 + limit / 2 + math.log(root)
    solved = qw.run_length(qw.WLRT(qw.Durations(1), smoothing=1, limit=limit))
    assert solved.mean == pytest.approx(math.exp(root), rel=2e-3)
    assert solved.quantile(0.5) == pytest.approx(stats.geom(math.exp(-root)).median(), rel=2e-3)


@pytest.mark.parametrize("limit", [0.3, 0.6])
def test_an_exponential_cusum_matches_its_closed_form(limit):
    # Vardeman and Ray (1985): for a limit h below the reference value k, in units of the mean.
    h, k = 2 * limit, 2 * math.log(2)
    expected = math.exp(h + k) - (h - 1) * math.exp(h) - 1
    assert qw.CUSUM(qw.Durations(1), 2, limit=limit).arl0 == pytest.approx(expected, rel=5e-4)


def test_a_cusum_on_a_lattice_matches_a_direct_solve_at_a_huge_run_length():
    # Poisson means of ln 2 and 2 ln 2 make the sum ln 2 times a whole number: S = max(0, S + x - 1).
    mean, top = math.log(2), 27
    with mpmath.workdps(40):
        chain = mpmath.eye(top + 1)
        for state in range(top + 1):
            for x in range(top + 2 - state):
                chain[state, max(state + x - 1, 0)] -= mpmath.log(2) ** x / mpmath.factorial(x) / 2
        expected = float(mpmath.lu_solve(chain, mpmath.ones(top + 1, 1))[0])
    solved = qw.run_length(qw.CUSUM(qw.Counts(mean), 2 * mean, limit=(top + 0.5) * mean))
    assert expected > 1e9
    assert (solved.mean, solved.method) == (pytest.approx(expected, rel=1e-8), "exact")


@pytest.mark.parametrize("arl0", [20, 1e4, 1e9])
@pytest.mark.parametrize(
    ("kind", "baseline", "design"),
    [
        (qw.WLRT, 0.7, {"smoothing": 0.05}),
        (qw.WLRT, 0.3, {"side": "lower", "smoothing": 0.2}),
        (qw.WLRT, qw.Durations(1), {"side": "both", "smoothing": 0.1}),
        (qw.CUSUM, 0.7, {"shifted": 0.9, "side": "both"}),
        (qw.CUSUM, qw.Durations(1), {"shifted": 0.6}),
    ],
)
def test_a_limit_attains_its_target(kind, baseline, design, arl0):
    chart = kind(baseline, arl0=arl0, **design)
    assert arl0 <= chart.arl0 < arl0 * (1.1 if arl0 == 20 else 1.003)
    assert kind(baseline, limit=chart.limit, **design).arl0 == pytest.approx(chart.arl0, rel=2e-3)


def test_an_unattainable_target_takes_the_nearest_value_above():
    # This chart alarms at the first count above some k, so its run length is 1 / P(X > k).
    attainable = 1 / stats.poisson(3).sf(np.arange(3, 20))
    for arl0 in (20, 100, 5000):
        assert qw.WLRT(qw.Counts(3), smoothing=1, arl0=arl0).arl0 == pytest.approx(
            attainable[attainable >= arl0][0]
        )
    chart = qw.CUSUM(0.7, 3, arl0=370)
    lower = [qw.CUSUM(0.7, 3, limit=limit).arl0 for limit in np.linspace(0.9, 1, 200) * chart.limit]
    assert chart.arl0 > 370
    assert not any(370 <= mean < chart.arl0 * 0.9998 for mean in lower)


def test_a_limit_holds_only_for_its_own_law():
    chart = qw.WLRT(0.7, limit=0.04104)
    mixture = qw.Mixture([(0.9, qw.Exponential(0.5)), (0.1, qw.Exponential(5.5))])
    for service in (qw.Erlang(5, 0.2), mixture):
        actual = qw.MG1(0.7, service)
        expected = reference.wlrt(0.7, actual, smoothing=0.025, limit=chart.limit)
        assert qw.run_length(chart, actual).mean == pytest.approx(expected, rel=0.005)
        assert not 185 < expected < 740


@pytest.mark.parametrize(
    "call",
    [
        lambda: qw.run_length(qw.WLRT(0.7, limit=1e6)),
        lambda: qw.run_length(qw.WLRT(0.7, side="lower", limit=5)),
        lambda: qw.run_length(qw.CUSUM(0.7, 0.9, limit=1e6)),
        lambda: qw.run_length(qw.CUSUM(0.7, 0.9, limit=10), 0.01),
        lambda: qw.run_length(qw.WLRT(qw.Durations(1)), 0.01),
    ],
)
def test_a_run_that_would_never_end_is_refused(call):
    with pytest.raises(ValueError, match="never alarm"):
        call()
