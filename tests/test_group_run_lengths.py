"""Run lengths under group arrivals, against Markov chains that SciPy solves."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

import queuewatch as qw
from queuewatch.reference.observations import log_likelihood, moments
from queuewatch.reference.queues import arrivals_per_service

PAIRS = qw.MG1(0.4, qw.Exponential(1), {1: 0.5, 2: 0.5})
TRIPLES = qw.MG1(0.15, qw.Erlang(4, 0.25), {3: 1})
RARE_GROUPS = qw.MG1(0.22935, qw.Erlang(5, 0.6), {1: 0.99, 10: 0.01})


def at_utilization(queue, utilization):
    return qw.MG1(queue.arrival_rate * utilization / queue.utilization, queue.service, queue.group_sizes)


def design(baseline, tenths):
    """The design value whose sum gains or loses `arrivals - tenths / 10`, and the size of that unit."""

    def line(shifted):
        means = [moments(model)[0] for model in (baseline, at_utilization(baseline, shifted))]
        none, one = (np.diff(log_likelihood(baseline, means, arrivals))[0] for arrivals in (0, 1))
        return -none / (one - none), abs(one - none)

    shifted = optimize.brentq(lambda value: line(value)[0] - tenths / 10, 1e-3, 5, xtol=1e-14)
    return shifted, line(shifted)[1]


def services(queue, length, longest):
    """Each number of arrivals, with its chance and the next length for each of these lengths."""
    busy = arrivals_per_service(queue, 60)
    rest = [queue.group_sizes.get(size, 0) for size in range(1, max(queue.group_sizes) + 1)]
    idle = np.convolve(busy, rest)[: len(busy)]
    for arrivals in np.flatnonzero(np.maximum(busy, idle) > 1e-17):
        chance = np.where(length > 0, busy[arrivals], idle[arrivals])
        yield arrivals, chance, np.minimum(np.maximum(length - 1, 0) + arrivals, longest)


def as_matrix(moves):
    """The chain in which each move gives every state a chance and a target."""
    chance, target = np.array([move[0] for move in moves]), np.array([move[1] for move in moves])
    kept = chance > 0
    return sparse.csr_array((chance[kept], (np.nonzero(kept)[1], target[kept])), shape=(kept.shape[1],) * 2)


def exact(actual, tenths, sign, top, longest):
    """The mean and standard deviation, from the chain of the length and the sum in tenths, up to `top`."""
    total, length = np.divmod(np.arange((top + 1) * (longest + 1)), longest + 1)
    moves = []
    for arrivals, chance, next_length in services(actual, length, longest):
        after = np.maximum(total + sign * (10 * arrivals - tenths), 0)
        moves.append((chance * (after <= top), after * (longest + 1) + next_length))
    chain = as_matrix(moves)
    reached = sparse.csgraph.breadth_first_order(chain, 0, return_predecessors=False)
    solver = splu(sparse.csc_array(sparse.identity(len(reached)) - chain[reached][:, reached]))
    means = solver.solve(np.ones(len(reached)))
    return means[0], np.sqrt(solver.solve(2 * means - 1)[0] - means[0] ** 2)


# Each limit lies midway between two values that the sum can take.
@pytest.mark.parametrize(
    ("baseline", "tenths", "limit", "actual"),
    [
        (PAIRS, 8, 31, 0.6),
        (PAIRS, 8, 501, 0.6),
        (PAIRS, 8, 301, 1.3),
        (PAIRS, 6, 351, 0.6),
        (PAIRS, 6, 151, 0.3),
        (TRIPLES, 9, 480.5, 0.45),
        (TRIPLES, 8, 301, 0.45),
        (RARE_GROUPS, 8, 401, 0.75),
        (RARE_GROUPS, 5, 252.5, 0.75),
    ],
)
def test_moments_equal_those_of_the_exact_chain(baseline, tenths, limit, actual):
    shifted, unit = design(baseline, tenths)
    sign = 1 if shifted > baseline.utilization else -1
    queue = at_utilization(baseline, actual)
    mean, std = exact(queue, tenths, sign, int(limit), int(limit) // 10 + (2 if sign > 0 else 80))
    solved = qw.run_length(qw.CUSUM(baseline, shifted, limit=unit * limit / 10), queue)
    assert (solved.mean, solved.std) == pytest.approx((mean, std), rel=3e-4)
    assert abs(solved.mean - mean) < solved.error < 2e-3 * mean


@pytest.mark.parametrize("arl0", [20, 370, 1e5, 1e9])
@pytest.mark.parametrize(("baseline", "tenths"), [(TRIPLES, 9), (PAIRS, 6)])
def test_a_limit_gives_the_run_length_that_it_reports(baseline, tenths, arl0):
    shifted, unit = design(baseline, tenths)
    sign = 1 if shifted > baseline.utilization else -1
    chart = qw.CUSUM(baseline, shifted, arl0=arl0)
    top = int(10 * chart.limit / unit)
    means = [
        exact(baseline, tenths, sign, at, top // 10 + (2 if sign > 0 else 60))[0] for at in (top - 2, top)
    ]
    assert chart.calibration.method in ("exact", "grid")
    assert means[0] < arl0 <= chart.arl0
    assert chart.arl0 == pytest.approx(means[1], rel=3e-3)


@pytest.mark.parametrize("shifted", [0.9, 0.4])
def test_any_design_value_agrees_with_simulation(shifted):
    chart = qw.CUSUM(PAIRS, shifted, arl0=100)
    solved = qw.run_length(chart)
    simulated = qw.run_length(chart, method="simulation", runs=300_000, rng=1)
    assert chart.arl0 == pytest.approx(simulated.mean, abs=chart.calibration.error + 3.5 * simulated.error)
    assert solved.std == pytest.approx(simulated.std, rel=0.01)
    np.testing.assert_allclose(solved.cdf([10, 100, 300]), simulated.cdf([10, 100, 300]), atol=0.004)


def test_a_very_long_run_is_geometric():
    solved = qw.run_length(qw.CUSUM(RARE_GROUPS, 0.9, arl0=1e9))
    assert solved.quantile(0.5) == pytest.approx(1e9 * np.log(2), rel=2e-3)


def lower_wlrt_mean(queue, smoothing, limit, nodes=900, longest=80):
    """One over the settled chance of an alarm, with the smoothed mean interpolated between nodes."""
    centre = moments(queue)[0]
    bottom = optimize.brentq(
        lambda z: -2 * np.diff(log_likelihood(queue, [z, centre], z))[0] - limit, 1e-9, centre
    )
    edges = np.geomspace(bottom, 4, nodes + 1)
    grid = np.sqrt(edges[1:] * edges[:-1])
    node, length = np.divmod(np.arange(nodes * (longest + 1)), longest + 1)
    moves, alarm = [], 0
    for arrivals, chance, next_length in services(queue, length, longest):
        after = (1 - smoothing) * grid[node] + smoothing * arrivals
        ends = np.clip(0.5 - np.log(after / bottom) / np.log(edges[1] / bottom), 0, 1)
        below, share = np.divmod(np.interp(after, grid, np.arange(nodes)).clip(max=nodes - 1.001), 1)
        target = below.astype(int) * (longest + 1) + next_length
        moves += [
            (chance * (1 - ends) * (1 - share), target),
            (chance * (1 - ends) * share, target + longest + 1),
        ]
        alarm = alarm + chance * ends
    forward = as_matrix(moves).T.tocsr()
    state, hazards = ((node == np.searchsorted(grid, centre)) & (length == 0)).astype(float), []
    for _ in range(360):
        hazards.append(state @ alarm / state.sum())
        state = forward @ state
    return 1 / np.mean(hazards[-12:])


@pytest.mark.parametrize(
    ("queue", "smoothing", "limit"),
    [(qw.MG1(0.1, qw.Exponential(1), {2: 1}), 0.05, 0.03), (TRIPLES, 0.1, 0.6)],
)
def test_a_rare_lower_alarm_comes_from_a_long_queue_that_drains(queue, smoothing, limit):
    chart = qw.WLRT(queue, side="lower", smoothing=smoothing, limit=limit)
    assert chart.arl0 > 1e7
    assert chart.arl0 == pytest.approx(lower_wlrt_mean(queue, smoothing, limit), rel=0.03)


def assert_solved_exactly(baseline, tenths, sign, limit, actual, longest):
    shifted, unit = design(baseline, tenths)
    queue = at_utilization(baseline, actual)
    mean, std = exact(queue, tenths, sign, int(limit), longest)
    solved = qw.run_length(qw.CUSUM(baseline, shifted, limit=unit * limit / 10), queue)
    assert solved.method == "exact"
    assert abs(solved.mean - mean) < solved.error < 1e-5 * mean
    assert solved.std == pytest.approx(std, rel=1e-4)


@pytest.mark.parametrize(
    ("baseline", "tenths", "limit", "actual"),
    [
        (PAIRS, 8, 31, 0.6),
        (PAIRS, 10, 55, 0.6),
        (PAIRS, 12, 101, 0.6),
        (PAIRS, 12, 101, 1.3),
        (PAIRS, 12, 1, 0.6),
        (TRIPLES, 9, 40.5, 0.45),
        (TRIPLES, 15, 82.5, 0.45),
        (RARE_GROUPS, 11, 200.5, 0.75),
    ],
)
def test_an_upper_sum_is_exact_whether_or_not_it_falls_in_a_busy_queue(baseline, tenths, limit, actual):
    assert_solved_exactly(baseline, tenths, 1, limit, actual, 120)


@pytest.mark.parametrize(
    ("baseline", "tenths", "limit", "actual"),
    [
        (PAIRS, 6, 1, 0.6),
        (PAIRS, 6, 35, 0.6),
        (PAIRS, 6, 35, 0.2),
        (TRIPLES, 8, 61, 0.45),
        (TRIPLES, 8, 21, 0.7),
        (RARE_GROUPS, 4, 45, 0.75),
    ],
)
def test_a_lower_sum_with_short_cycles_is_exact(baseline, tenths, limit, actual):
    assert_solved_exactly(baseline, tenths, -1, limit, actual, 150)


# The means are those of the chains in benches/fine_chains.py. The first reference value is all but a half,
# which gathers its jumps into steep steps.
@pytest.mark.parametrize(
    ("queue", "shifted", "limit", "mean"),
    [
        (qw.MG1(0.2448, qw.Gamma(0.5, 2), {1: 0.5, 2: 0.5}), 0.1469, 2.402072, 10_020.964),
        (qw.MG1(0.2794, qw.Erlang(5, 0.2), {1: 0.5, 2: 0.5}), 0.0838, 2.962282, 9_945.817),
    ],
)
def test_a_lower_limit_holds_its_error_among_jumps(queue, shifted, limit, mean):
    chart = qw.CUSUM(queue, shifted, arl0=1e4)
    assert chart.limit == pytest.approx(limit, abs=1e-6)
    assert abs(chart.arl0 - mean) < chart.calibration.error < 0.01 * mean


def test_a_grid_takes_an_upper_sum_from_a_queue_that_is_not_empty():
    # One customer at the start matters little to so long a run.
    shifted, unit = design(PAIRS, 12)
    mean, std = exact(PAIRS, 12, 1, 101, 90)
    solved = qw.run_length(qw.CUSUM(PAIRS, shifted, limit=unit * 10.1, initial_length=1))
    assert solved.method == "grid"
    assert (solved.mean, solved.std) == pytest.approx((mean, std), rel=0.01)


# The means are those of the chains in benches/fine_chains.py, at the limits given.
@pytest.mark.parametrize(
    ("queue", "smoothing", "limit", "mean"),
    [
        (qw.MG1(0.1997, qw.Gamma(0.5, 2), {2: 1}), 0.025, 0.088285, 9_959.5),
        (qw.MG1(0.1904, qw.Deterministic(1), {3: 1}), 0.1, 0.197834, 370.97),
    ],
)
def test_a_limit_holds_its_error_where_coarse_grids_are_rough(queue, smoothing, limit, mean):
    chart = qw.WLRT(queue, smoothing=smoothing, side="both", arl0=round(mean, -2 if mean > 1e3 else -1))
    known = qw.WLRT(queue, smoothing=smoothing, side="both", limit=limit).arl0
    assert known == pytest.approx(mean, rel=2e-3)
    assert abs(chart.arl0 - qw.run_length(chart).mean * mean / known) < chart.calibration.error


# After an upper alarm the long queue drains, which the lower sum takes for a fall.
@pytest.mark.parametrize(("baseline", "shifted"), [(TRIPLES, 0.9), (RARE_GROUPS, 0.95), (PAIRS, 1.5)])
def test_a_two_sided_cusum_agrees_with_simulation(baseline, shifted):
    chart = qw.CUSUM(baseline, shifted, side="both", arl0=200)
    solved = qw.run_length(chart)
    simulated = qw.run_length(chart, method="simulation", runs=200_000, rng=1)
    assert {chart.calibration.method, solved.method} <= {"exact", "grid"}
    assert chart.arl0 == pytest.approx(simulated.mean, abs=chart.calibration.error + 3.5 * simulated.error)
    assert solved.std == pytest.approx(simulated.std, rel=0.015)


# The means are those of the chains in benches/fine_chains.py. Only in the first case does every lower
# alarm leave the queue empty.
@pytest.mark.parametrize(
    ("queue", "shifted", "limit", "method", "mean"),
    [
        (TRIPLES, 1.1, 0.8, "exact", 109.09391),
        (PAIRS, 2.4, 2, "exact", 58.960567),
        (TRIPLES, 1.8, 5, "exact", 172_044.49),
        (RARE_GROUPS, 2.5, 6, "exact", 2_020.814),
        (PAIRS, 1.6, 8, "grid", 427_323.06),
    ],
)
def test_a_two_sided_cusum_holds_its_error(queue, shifted, limit, method, mean):
    solved = qw.run_length(qw.CUSUM(queue, shifted, side="both", limit=limit))
    assert solved.method == method
    assert abs(solved.mean - mean) < solved.error < 5e-3 * mean


def test_a_limit_is_exact_if_its_run_length_is():
    # The upper reference value is all but 1, so the mean rises in steep steps, and a search overshoots.
    chart = qw.CUSUM(qw.MG1(0.2124, qw.Erlang(5, 0.2), {3: 1}), 1.147, side="both", arl0=370)
    solved = qw.run_length(chart)
    assert (chart.calibration.method, solved.method) == ("exact", "exact")
    assert chart.arl0 == pytest.approx(solved.mean, abs=chart.calibration.error)


def test_a_rare_two_sided_alarm_agrees_with_importance_sampling():
    chart = qw.CUSUM(TRIPLES, 0.98, side="both", arl0=1e9)
    sampled = qw.CUSUM(TRIPLES, [0.98, 0.98 + 1e-12], side="both", limit=chart.limit).calibration
    assert (chart.calibration.method, sampled.method) == ("grid", "importance sampling")
    assert abs(chart.arl0 - sampled.arl0) < sampled.error


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_a_limit_has_the_run_length_that_is_solved_from_scratch(side):
    # The search starts each grid from the last one's answer, where the rate may stall before it settles.
    chart = qw.WLRT(at_utilization(RARE_GROUPS, 0.82), smoothing=0.01, side=side, arl0=370)
    solved = qw.run_length(chart)
    assert (chart.calibration.method, solved.method) == ("grid", "grid")
    assert abs(chart.arl0 - solved.mean) < chart.calibration.error < 0.005 * chart.arl0
