"""The two CUSUM estimators of a two-state MMPP, its likelihood, and the E-step of EM."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._checks import Floats, Integers

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class CusumFit(NamedTuple):
    rates: Floats
    switching_rates: Floats
    #: The positions of the events at which the switches lie.
    switches: Integers


class Expectation(NamedTuple):
    log_likelihood: float
    #: The probability of each state at each event.
    states: Floats
    #: The expected time in each state.
    durations: Floats
    #: The expected number of times that each state ended.
    exits: Floats


def spread_ties(times: ArrayLike) -> Floats:
    """The times, with each run of equal ones spread evenly over the smallest positive gap."""
    values = np.asarray(times, dtype=float)
    distinct, first, sizes = np.unique(values, return_index=True, return_counts=True)
    places = np.arange(len(values)) - np.repeat(first, sizes)
    return np.asarray(values + places * (np.diff(distinct).min() / np.repeat(sizes, sizes)))


def lagged_cusum(times: ArrayLike, lag: int, drift: float, limit: tuple[float, float]) -> CusumFit:
    """Algorithm 1: each gap is compared with the one `lag` events earlier."""
    values = np.asarray(times, dtype=float)
    gaps = np.diff(values)
    return _cusum(values, gaps[lag:] - gaps[:-lag], drift, limit)


def mean_cusum(times: ArrayLike, limit: tuple[float, float]) -> CusumFit:
    """Algorithm 2: each gap is compared with the mean gap."""
    values = np.asarray(times, dtype=float)
    return _cusum(values, np.diff(values) - (values[-1] - values[0]) / (len(values) - 1), 0.0, limit)


def _cusum(times: Floats, excesses: Floats, drift: float, limit: tuple[float, float]) -> CusumFit:
    first = len(times) - 1 - len(excesses)
    alarms = []
    for ended, sign in enumerate((1, -1)):
        total, rise = drift, first
        for event, excess in enumerate(excesses.tolist(), first):
            total += sign * excess - drift
            if total >= limit[ended]:
                alarms.append((event, ended, rise))
            if not 0 < total < limit[ended]:
                total, rise = 0.0, event + 1
    bounds: list[int] = [0]
    states: list[int] = []
    current = None
    for _, ended, rise in sorted(alarms):
        if current in (None, ended) and times[rise] > times[bounds[-1]]:
            bounds.append(rise)
            states.append(ended)
            current = 1 - ended
        elif current is None:  # a rise from the very start tells the first state
            current = 1 - ended
    if not states:
        mean_rate = (len(times) - 1) / (times[-1] - times[0])
        return CusumFit(np.full(2, mean_rate), np.zeros(2), np.zeros(0, dtype=np.int64))
    edges, labels = np.array([*bounds, len(times) - 1]), [*states, 1 - states[-1]]
    durations = np.bincount(labels, np.diff(times[edges]))
    rates = np.bincount(labels, np.diff(edges)) / durations
    order = np.argsort(-rates, kind="stable")
    return CusumFit(rates[order], (np.bincount(states, minlength=2) / durations)[order], edges[1:-1])


def _exponentials(matrix: Floats, gaps: Floats) -> Floats:
    """`exp(matrix * gap)` for each gap, by a Taylor series and repeated squaring."""
    halvings = np.ceil(np.log2(1 + 4 * np.abs(matrix).sum() * gaps))
    small = matrix * (gaps / 2**halvings)[:, None, None]
    total = np.broadcast_to(np.eye(len(matrix)), small.shape)
    for order in range(14, 0, -1):
        total = np.eye(len(matrix)) + small @ total / order
    for done in range(int(halvings.max())):
        total = np.where((halvings > done)[:, None, None], total @ total, total)
    return np.asarray(total)


def expectation(times: ArrayLike, rates: ArrayLike, switching_rates: ArrayLike) -> Expectation:
    """The forward and backward recursions, with Van Loan's block exponential for the integrals over a gap.

    The likelihood is `π ∏ exp((Q - Λ) gap) Λ 1`, where π is the long-run law of the state at an arrival.
    """
    gaps = np.diff(np.asarray(times, dtype=float))
    arrival, leaving = np.asarray(rates, dtype=float), np.asarray(switching_rates, dtype=float)
    silent = np.array([[-leaving[0], leaving[0]], [leaving[1], -leaving[1]]]) - np.diag(arrival)
    # The slowest decay is taken out of every exponential, so that none underflows.
    decay = float(np.linalg.eigvals(silent).real.max())
    silent -= decay * np.eye(2)
    steps = _exponentials(silent, gaps) * arrival

    forward, backward = np.ones((2, len(gaps) + 1, 2))
    scales = np.ones(len(gaps))
    forward[0] = arrival * leaving[::-1] / (arrival @ leaving[::-1])
    for event, step in enumerate(steps):
        scales[event] = (forward[event] @ step).sum()
        forward[event + 1] = forward[event] @ step / scales[event]
    for event in reversed(range(len(gaps))):
        backward[event] = steps[event] @ backward[event + 1] / scales[event]

    dwell, unit = np.zeros((2, 2)), gaps.mean()
    for i, j in np.ndindex(2, 2):
        block = np.kron(np.eye(2), silent)
        block[i, 2 + j] = 1 / unit
        integrals = _exponentials(block, gaps)[:, :2, 2:] * (arrival * unit)
        dwell[i, j] = np.einsum("ki,kij,kj,k->", forward[:-1], integrals, backward[1:], 1 / scales)
    log_likelihood = float(np.log(scales).sum() + decay * gaps.sum())
    return Expectation(log_likelihood, forward * backward, np.diag(dwell), leaving * dwell[[0, 1], [1, 0]])


def score(found: Expectation, rates: ArrayLike, switching_rates: ArrayLike) -> Floats:
    """The gradient of the log-likelihood in the logs of the four rates. It is zero where EM ends."""
    arrival, leaving = np.asarray(rates, dtype=float), np.asarray(switching_rates, dtype=float)
    surprise = found.states[0] - arrival * leaving[::-1] / (arrival @ leaving[::-1])
    return np.concatenate(
        [
            found.states[1:].sum(axis=0) - arrival * found.durations + surprise,
            found.exits - leaving * found.durations + surprise[::-1],
        ]
    )
