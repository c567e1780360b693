"""The quasi-stationary monitor, with the equation numbers of Chandramouli (1988)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from .._checks import Floats, Integers, frozen
from .._models import MG1
from . import queues
from .lengths import scan

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: The longest arrival law that the reference works with.
MAX_TERMS = 50_000


@lru_cache(maxsize=8)
def arrivals(model: MG1) -> tuple[Floats, Floats]:
    """The laws `a` and `b` of equation 5, down to 1e-45."""
    size = 64 + 2 * max(model.group_sizes)
    while True:
        a = queues.arrivals_per_service(model, size)
        if a.sum() > 1 - 1e-9 and a[-max(model.group_sizes) - 8 :].max() < 1e-45:
            break
        size *= 2
        if size > MAX_TERMS:
            raise ValueError(f"the reference lists at most {MAX_TERMS:,} arrivals in one service")
    a = a[: np.flatnonzero(a >= 1e-45)[-1] + 1]
    b = queues.arrivals_per_service(model, len(a) + max(model.group_sizes), after_idle=True)
    return frozen(a), frozen(b)


def advance(masses: Floats, laws: tuple[Floats, Floats]) -> Floats:
    """The masses of the lengths 0, 1, 2, ... one departure later."""
    a, b = laws
    later = np.zeros(len(masses) + len(b))
    later[: len(b)] = masses[0] * b
    busy = np.convolve(np.append(masses[1:], 0), a)
    later[: len(busy)] += busy
    return later


def transitions(model: MG1, level: int) -> Floats:
    """The transitions among the lengths 0 to `level`, without those that would underflow in a product."""
    matrix = queues.transitions(model, level + 1)
    return np.where(np.triu(matrix < 1e-100, 2), 0.0, matrix)


def elsner(matrix: ArrayLike, tolerance: float, relaxation: float = 0.75) -> tuple[Floats, float, float, int]:
    """Elsner's iteration: the left vector, the two ends of the bracket, and the steps."""
    entries = np.asarray(matrix, dtype=float)
    y, steps = np.full(len(entries), 1 / len(entries)), 0
    while True:
        ratios = y @ entries / y
        least, low, high = ratios.argmin(), ratios.min(), ratios.max()
        if high - low <= tolerance * low:
            return y, low, high, steps
        others = low - entries[least, least]
        y[least] *= others / (others + relaxation * (high - low))
        y, steps = y / y.sum(), steps + 1


def perron(matrix: ArrayLike) -> tuple[float, Floats, Floats]:
    """The largest eigenvalue and its left and right vectors, from a high power of the matrix (equation 2).

    Squaring subtracts nothing, so the smallest components are as accurate as the largest.
    """
    entries = np.asarray(matrix, dtype=float)
    # A positive diagonal keeps the powers of a periodic matrix from cycling.
    power = entries + (np.abs(np.linalg.eigvals(entries)).max() or 1) * np.eye(len(entries))
    for _ in range(60):
        before = power / power.max()
        power = before @ before
        if np.allclose(power / power.max(), before, rtol=1e-9, atol=0):
            break
    left, right = power.sum(axis=0) / power.sum(), power.sum(axis=1)
    right /= left @ right
    return float(left @ entries @ right), left, right


def quasi_stationary(model: MG1, level: int) -> tuple[float, Floats, Floats]:
    """The eigenvalue, the distribution `u` and the right vector `v`."""
    return perron(transitions(model, level))


def activation(baseline: MG1, level: int, actual: MG1, departures: Sequence[int]) -> tuple[Floats, float]:
    """The chance that the monitor still sleeps after each number of departures, and the mean time to wake."""
    start, matrix = quasi_stationary(baseline, level)[1], transitions(actual, level)
    asleep = np.array([(start @ np.linalg.matrix_power(matrix, n)).sum() for n in departures])
    return asleep, float(start @ np.linalg.solve(np.eye(level + 1) - matrix, np.ones(level + 1)))


def first_step(baseline: MG1, level: int, actual: MG1) -> Floats:
    """`x(1)` of equation 11: the masses of the lengths from `level + 1` on, one departure from `u`."""
    return advance(quasi_stationary(baseline, level)[1], arrivals(actual))[level + 1 :]


def mean_excursion_length(baseline: MG1, level: int, actual: MG1) -> float:
    """By Theorems 1 and 3."""
    x = first_step(baseline, level, actual)
    height = float(np.arange(1, len(x) + 1) @ x / x.sum())
    return height / (1 - actual.utilization) if actual.utilization < 1 else np.inf


def profile_curves(
    model: MG1, level: int, coverage: Sequence[float], horizon: int
) -> tuple[Integers, Floats]:
    """The curves of equation 17, one row for each coverage, and the masses `X(1-; j)`."""
    a, x = arrivals(model)[0], first_step(model, level, model)
    curves, masses, mass = [], [], 1.0
    for _ in range(horizon):
        mass, x = mass * x.sum(), x / x.sum()
        masses.append(mass)
        curves.append(level + 1 + np.searchsorted(x.cumsum(), coverage))
        x = np.convolve(x[: np.flatnonzero(x > 1e-150)[-1] + 1], a)[1:]
    return np.array(curves).T, np.array(masses)


def performance(baseline: MG1, level: int, curve: Integers, actual: MG1) -> Floats:
    """Equations 29 to 32. Each step's row holds pending, pending given exit, returns, crosses and stays."""
    a, y = arrivals(actual)[0], np.append(0, first_step(baseline, level, actual))
    rows, exit_probability, pending = np.zeros((len(curve), 5)), y.sum(), 1.0
    for row, height in zip(rows, curve - level, strict=True):
        y /= y.sum()
        inside = y[1 : height + 1]
        row[:] = pending * exit_probability, pending, y[0], y[height + 1 :].sum(), inside.sum()
        if not inside.any():
            break
        pending, y = pending * inside.sum(), np.convolve(inside, a)
    return rows


def monitor(
    values: ArrayLike, level: int, curve: Integers, initial_length: int | None = None
) -> tuple[Integers, Floats]:
    """The monitor's alarms, and its statistic after every value."""

    def statistic(seen: Floats) -> float:
        step = int(np.append(seen[::-1][: len(curve)] > level, False).argmin())
        if step == 0:
            return 0.0
        return float(max((seen[-1] - level) / (curve[step - 1] - level), step / max(len(curve) - 1, 0.5)))

    return scan(values, statistic, 1.0, initial_length)
