"""Tuned numba and NumPy versions of the hot paths. They check their input as queuewatch does."""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def upper_root(utilization: float, limit: float) -> float:
    """The smoothed mean at which an M/M/1 WLRT chart reaches its limit, so that no loop needs a logarithm."""
    low, high = utilization, 1e3
    for _ in range(100):
        mean = (low + high) / 2
        ratio = (1 + mean) / (1 + utilization)
        statistic = 2 * (mean * math.log(mean / utilization / ratio) - math.log(ratio))
        low, high = (low, mean) if statistic > limit else (mean, high)
    return low


@numba.njit(nogil=True)
def wlrt_scan(
    lengths: Array, state: Array, smoothing: float, start: float, upper: float, alarms: Array
) -> Array:
    """`state` holds the smoothed mean and the last length. `alarms` is a buffer that the caller keeps."""
    mean, previous, keep, found = state[0], np.int64(state[1]), 1 - smoothing, 0
    for position in range(lengths.size):
        arrivals = lengths[position] - max(previous - 1, 0)
        if arrivals < 0:
            raise ValueError("invalid length")
        previous = lengths[position]
        mean = keep * mean + smoothing * arrivals
        if mean > upper:
            alarms[found] = position
            found += 1
            mean = start
    state[0], state[1] = mean, previous
    return alarms[:found].copy()


@numba.njit(nogil=True)
def cusum_scan(
    lengths: Array, state: Array, slope: float, offset: float, limit: float, alarms: Array
) -> Array:
    total, previous, found = state[0], np.int64(state[1]), 0
    for position in range(lengths.size):
        arrivals = lengths[position] - max(previous - 1, 0)
        if arrivals < 0:
            raise ValueError("invalid length")
        previous = lengths[position]
        total += slope * arrivals - offset
        total = total if total > 0.0 else 0.0
        if total > limit:
            alarms[found] = position
            found += 1
            total = 0.0
    state[0], state[1] = total, previous
    return alarms[:found].copy()


@numba.njit(nogil=True)
def fleet_tick(
    lengths: Array,
    previous: Array,
    means: Array,
    smoothing: float,
    starts: Array,
    uppers: Array,
    alarms: Array,
) -> Array:
    invalid = False
    for queue in range(lengths.size):
        invalid |= lengths[queue] < max(previous[queue] - 1, 0)
    if invalid:
        raise ValueError("invalid length")
    keep, found = 1 - smoothing, 0
    for queue in range(lengths.size):
        mean = keep * means[queue] + smoothing * (lengths[queue] - max(previous[queue] - 1, 0))
        previous[queue] = lengths[queue]
        if mean > uppers[queue]:
            alarms[found] = queue
            found += 1
            mean = starts[queue]
        means[queue] = mean
    return alarms[:found].copy()


def fleet_tick_numpy(
    lengths: Array, previous: Array, means: Array, smoothing: float, starts: Array, uppers: Array
) -> Array:
    arrivals = lengths - np.maximum(previous - 1, 0)
    if arrivals.min() < 0:
        raise ValueError("invalid length")
    previous[:] = lengths
    means *= 1 - smoothing
    means += smoothing * arrivals
    alarms = np.flatnonzero(means > uppers)
    means[alarms] = starts[alarms]
    return alarms


@numba.njit(nogil=True)
def simulate_mm1(
    rng: np.random.Generator,
    utilization: float,
    arrival: Array,
    start: Array,
    departure: Array,
    length: Array,
) -> None:
    """Fills arrays from NumPy, whose huge pages are quicker to touch than those that numba allocates."""
    clock = free_at = 0.0
    mean_gap = 1 / utilization
    for customer in range(arrival.size):
        clock += mean_gap * rng.standard_exponential()
        arrival[customer], start[customer] = clock, max(clock, free_at)
        free_at = departure[customer] = start[customer] + rng.standard_exponential()
    # A merge without a branch, which would be mispredicted half the time.
    arrived = served = 0
    while arrived < arrival.size:
        comes = np.int64(arrival[arrived] <= departure[served])
        length[served] = arrived - served - 1
        arrived += comes
        served += 1 - comes
    for customer in range(served, arrival.size):
        length[customer] = arrived - customer - 1


@numba.njit(nogil=True, fastmath=True)
def simulated_arl(
    rng: np.random.Generator, runs: int, utilization: float, smoothing: float, upper: float
) -> float:
    """The paper's way to a WLRT run length, made quick: it draws the geometric arrivals directly."""
    scale, keep, steps = 1 / math.log1p(1 / utilization), 1 - smoothing, 0
    for _ in range(runs):
        mean = utilization
        while mean <= upper:
            mean = keep * mean + smoothing * np.int64(scale * rng.standard_exponential())
            steps += 1
    return steps / runs
