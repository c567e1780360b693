"""The M/G/1 queue: arrivals per service, the chain of lengths at departures, and Lindley's recursion."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats, Integers
from .._models import MG1
from .._models.service import Deterministic, Empirical, Erlang, Exponential, Gamma, Mixture, ServiceLaw

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def poisson(mean: float, size: int) -> Floats:
    """The first `size` Poisson probabilities."""
    if mean == 0:
        return np.eye(1, size).ravel()
    return np.exp([k * math.log(mean) - mean - math.lgamma(k + 1) for k in range(size)])


def negative_binomial(shape: float, odds: float, size: int) -> Floats:
    """The first `size` probabilities of a Poisson count whose mean is gamma, with this shape and scale."""
    counts = np.arange(size)
    ways = [math.lgamma(shape + k) - math.lgamma(shape) - math.lgamma(k + 1) for k in range(size)]
    return np.asarray(np.exp(ways + counts * math.log(odds) - (counts + shape) * math.log1p(odds)))


def _groups_per_service(law: ServiceLaw, rate: float, size: int) -> Floats:
    if isinstance(law, Exponential):
        return negative_binomial(1, rate * law.mean, size)
    if isinstance(law, Gamma):
        return negative_binomial(law.shape, rate * law.scale, size)
    if isinstance(law, Erlang):
        phases = negative_binomial(law.order, rate * law.scale, size)
        return np.convolve(poisson(rate * law.delay, size), phases)[:size].astype(float)
    if isinstance(law, Deterministic):
        return poisson(rate * law.value, size)
    if isinstance(law, Empirical):
        weights, laws = law.weights, [poisson(rate * value, size) for value in law.values]
    else:
        assert isinstance(law, Mixture)
        weights = np.array([weight for weight, _ in law.components])
        laws = [_groups_per_service(part, rate, size) for _, part in law.components]
    return np.asarray(np.average(laws, axis=0, weights=weights))


def arrivals_per_service(queue: MG1, size: int, *, after_idle: bool = False) -> Floats:
    """The first `size` terms of Chandramouli's (1988) equation 5a, or of 5b after an idle period."""
    group = np.zeros(max(queue.group_sizes) + 1)
    group[list(queue.group_sizes)] = list(queue.group_sizes.values())
    group /= group.sum()
    total, power = np.zeros(size), np.eye(1, size)[0]
    for chance in _groups_per_service(queue.service, queue.arrival_rate, size):
        total += chance * power
        power = np.convolve(power, group)[:size]
    return np.convolve(total, group[1:])[:size].astype(float) if after_idle else total


def transitions(queue: MG1, size: int) -> Floats:
    """The chances to go from one length at a departure to the next, among the lengths below `size`."""
    matrix, busy = np.zeros((size, size)), arrivals_per_service(queue, size)
    matrix[0] = arrivals_per_service(queue, size, after_idle=True)
    for length in range(1, size):
        matrix[length, length - 1 :] = busy[: size - length + 1]
    return matrix


def steady_state(queue: MG1, size: int) -> Floats:
    """The first `size` long-run probabilities of the length at departures, from the balance equations."""
    mean_group = np.average(list(queue.group_sizes), weights=list(queue.group_sizes.values()))
    balance = transitions(queue, size) - np.eye(size)
    rest = np.linalg.solve(balance[1:, :-1].T, -balance[0, :-1])
    return np.asarray(np.concatenate([[1.0], rest]) * (1 - queue.utilization) / mean_group)


def serve(arrival: ArrayLike, service: ArrayLike) -> tuple[Floats, Floats, Integers]:
    """Starts, departures and the queue lengths that they leave, for one server and these customers alone."""
    arrival, service = np.asarray(arrival, dtype=float), np.asarray(service, dtype=float)
    work = np.cumsum(service)
    departure = work + np.maximum.accumulate(arrival - (work - service))
    lengths = np.searchsorted(arrival, departure, side="right") - np.arange(1, len(arrival) + 1)
    return departure - service, departure, lengths
