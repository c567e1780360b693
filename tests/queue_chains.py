"""Random queues, and run lengths by brute force, for the tests of charts on raw queue lengths."""

from collections import defaultdict

import numpy as np
from hypothesis import strategies as st

import queuewatch as qw
from queuewatch.reference.quasi import arrivals

SERVICES = [
    qw.Exponential(1),
    qw.Deterministic(2),
    qw.Erlang(order=3, scale=0.5, delay=0.4),
    qw.Gamma(0.6, 1),
    qw.Empirical([0.5, 1, 4], [5, 3, 1]),
    qw.Mixture([(0.9, qw.Erlang(5, 0.2)), (0.1, qw.Exponential(3))]),
]

#: Pairs alone make the chain periodic.
GROUPS = [{1: 1}, {1: 0.9, 4: 0.1}, {2: 1}]

#: Arguments that are wrong for most parameters, and extreme for the rest.
ODD = st.sampled_from(
    [
        float("nan"),
        float("inf"),
        -1,
        0,
        1,
        0.5,
        3,
        1e-300,
        1e15,
        1e300,
        10**400,
        "7",
        None,
        True,
        [],
        [[1]],
        1j,
    ]
)


def queue(utilization, service=SERVICES[0], groups=GROUPS[0]):
    size = np.average(list(groups), weights=list(groups.values()))
    return qw.MG1(utilization / service.mean / size, service, groups)


def queues(low=0.2, high=0.95):
    return st.builds(queue, st.floats(low, high), st.sampled_from(SERVICES), st.sampled_from(GROUPS))


def brute_force(step, start, baseline, actual, change_at, top, departures):
    """The mean and the standard deviation of a run length, and its cdf at 1 to `departures`.

    `step(memory, length)` gives a chart's next memory, or None at an alarm. `start` is its first memory and
    length. The chart must treat all lengths from `top` on alike until it alarms.
    """
    laws, states, moves = [arrivals(baseline), arrivals(actual)], [start], defaultdict(float)
    numbers = {start: 0}
    for number, (memory, length) in enumerate(states):
        floor = max(length - 1, 0)
        for later in range(min(floor, top), top + 1):
            if (kept := step(memory, later)) is None:
                continue
            if (kept, later) not in numbers:
                numbers[kept, later] = len(states)
                states.append((kept, later))
            for changed in (0, 1):
                law = laws[changed][length == 0][max(later - floor, 0) :]
                moves[changed, number, numbers[kept, later]] += law.sum() if later == top else law[:1].sum()
    matrices = np.zeros((2, len(states), len(states)))
    for place, chance in moves.items():
        matrices[place] = chance
    masses = np.eye(len(states))[0]
    for _ in range(change_at):
        masses = masses @ matrices[0]
        masses /= masses.sum()
    escape = np.eye(len(states)) - matrices[1]
    means = np.linalg.solve(escape, np.ones(len(states)))
    mean, square = masses @ means, masses @ np.linalg.solve(escape, 2 * means - 1)
    cdf = [1 - (masses := masses @ matrices[1]).sum() for _ in range(departures)]
    return mean, np.sqrt(max(square - mean**2, 0)), cdf


def assert_run_length(chart, step, memory, actual, change_at, top):
    start = (memory, chart._initial_length or 0)
    mean, std, cdf = brute_force(step, start, chart.baseline, actual, change_at, top, 40)
    found = qw.run_length(chart, actual, change_at=change_at)
    assert found.method == "exact"
    np.testing.assert_allclose([found.mean, found.std], [mean, std], rtol=1e-7 + 1e-14 * mean, atol=1e-5)
    np.testing.assert_allclose(found.cdf(np.arange(1, 41)), cdf, atol=1e-7)
