"""The quasi-stationary monitor against its reference and the thesis."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._checks import Floats, Integers
from .._models import MG1
from .._models.service import Erlang, Exponential
from .._quasi import (
    Activation,
    Performance,
    Perron,
    ProfileCurves,
    ProfileMonitor,
    QuasiStationary,
    elsner,
    profile_curves,
    quasi_stationary,
)
from .._quasi.tables import MEASURES
from ..reference import quasi as reference
from ..reference.queues import steady_state
from .compare import Check, deviation, require_close

#: The highest level at which the reference takes powers of the whole matrix.
MAX_DENSE_LEVEL = 1_000

#: The core lists the arrival law down to about 1e-40, so chances near that differ.
_FLOOR = 1e-30


def _require_dense(level: int) -> None:
    if level > MAX_DENSE_LEVEL:
        raise ValueError(f"validate=True takes levels up to {MAX_DENSE_LEVEL:,} here, got {level:,}")


def _require_vectors(
    eigenvalue: float, vectors: tuple[Floats, ...], products: tuple[Floats, ...], rtol: float
) -> None:
    """An irreducible matrix has only one pair of non-negative eigenvectors, so this check is complete."""
    left, right = vectors
    require_close("the normalisation", [left.sum(), left @ right], [1, 1], rtol=1e-9)
    for side, vector, product in zip(("left", "right"), vectors, products, strict=True):
        require_close(f"the {side} vector", vector, np.abs(vector))
        require_close(
            f"eigenvalue * {side} vector",
            eigenvalue * vector,
            product,
            rtol=rtol,
            atol=_FLOOR * product.max(),
        )


def require_perron(found: Perron, matrix: Floats, tolerance: float) -> None:
    left, right, rtol = found.left_vector, found.right_vector, 3 * tolerance + 1e-10
    if len(matrix) <= MAX_DENSE_LEVEL:
        require_close("eigenvalue", found.eigenvalue, reference.perron(matrix)[0], rtol=rtol)
    _require_vectors(found.eigenvalue, (left, right), (left @ matrix, matrix @ right), rtol)


def require_quasi_stationary(found: QuasiStationary, epsilon: float | None) -> None:
    left, right, level = found.distribution, found.right_vector, found.level
    a, b = reference.arrivals(found.baseline)
    later = reference.advance(left, (a, b))
    exit_probability = later[level + 1 :].sum()
    require_close("exit_probability", found.exit_probability, exit_probability, rtol=1e-8, atol=_FLOOR)
    padded = np.pad(right, (0, len(b)))
    earlier = np.append(b @ padded[: len(b)], np.correlate(padded, a)[:level])
    _require_vectors(found.eigenvalue, (left, right), (later[: level + 1], earlier), 1e-9)
    if epsilon is not None:
        require_close("whether the level reaches epsilon", exit_probability <= epsilon * (1 + 1e-8), True)
        if min(found.baseline.group_sizes) <= level <= MAX_DENSE_LEVEL:
            lower = reference.first_step(found.baseline, level - 1, found.baseline).sum()
            require_close("whether the level is the smallest", lower > epsilon * (1 - 1e-8), True)


def require_steady_state_level(level: int, queue: MG1, epsilon: float) -> None:
    _require_dense(level)
    tails = 1 - steady_state(queue, level + 1).cumsum()
    require_close("whether the level reaches epsilon", tails[-1] <= epsilon + 1e-12, True)
    require_close("whether the level is the smallest", (tails[:-1] > epsilon - 1e-12).all(), True)


def require_activation(found: Activation) -> None:
    _require_dense(found.level)
    departures = [1, *(min(found.quantile(p), 10**7) for p in (0.1, 0.5, 0.99))]
    asleep, mean = reference.activation(found.baseline, found.level, found.actual, departures)
    require_close("cdf", found.cdf(departures), 1 - asleep, atol=1e-7)
    # The reference subtracts from the identity, and so loses digits in proportion to the mean.
    require_close("mean", found.mean, mean, rtol=1e-7 + 1e-13 * found.mean)
    if found.constant is not None and found.eigenvalue is not None:
        eigenvalue, _, right = reference.quasi_stationary(found.actual, found.level)
        start = reference.quasi_stationary(found.baseline, found.level)[1]
        require_close("eigenvalue", found.eigenvalue, eigenvalue, rtol=1e-9)
        require_close("constant", found.constant, start @ right, rtol=1e-7)


def require_curves(found: ProfileCurves) -> None:
    _require_dense(found.level)
    queue, level = found.baseline, found.level
    curves, mass = reference.profile_curves(queue, level, found.coverage, found.horizon)
    require_close("mass", found.mass, mass, rtol=1e-8, atol=found.truncated_mass)
    resolved = mass > _FLOOR
    require_close("curves", found.curves[:, resolved], curves[:, resolved])
    mean_length = reference.mean_excursion_length(queue, level, queue)
    require_close("mean_excursion_length", found.mean_excursion_length, mean_length, rtol=1e-8)


def require_performance(found: Performance, baseline: MG1, level: int, curve: Integers) -> None:
    _require_dense(level)
    for name, expected in zip(
        MEASURES, reference.performance(baseline, level, curve, found.actual).T, strict=True
    ):
        require_close(name, getattr(found, name), expected, rtol=1e-8, atol=_FLOOR)
    mean_length = reference.mean_excursion_length(baseline, level, found.actual)
    require_close("mean_excursion_length", found.mean_excursion_length, mean_length, rtol=1e-8)


def checks() -> Iterator[Check]:
    line = MG1(0.25, Erlang(order=5, scale=0.6))
    groups = MG1(0.22935, line.service, {1: 0.99, 10: 0.01})
    for method in ("elsner", "noda"):
        found = quasi_stationary(groups, 20, method=method)
        expected = reference.quasi_stationary(groups, 20)[1]
        yield Check(
            f"Quasi-stationary law ({method}) against the reference",
            deviation(found.distribution, expected),
            1e-8,
        )
    matrix = np.random.default_rng(1).random((12, 12))
    yield Check(
        "Elsner's iteration against the reference",
        deviation(elsner(matrix).eigenvalue, reference.perron(matrix)[0]),
        1e-12,
    )
    profile = profile_curves(groups, 7, horizon=60)
    curves, mass = reference.profile_curves(groups, 7, profile.coverage, 60)
    yield Check(
        "Profile curves against the reference",
        max(deviation(profile.curves, curves), deviation(profile.mass, mass)),
        1e-10,
    )

    # Chandramouli (1988) prints five decimals, so these deviations are absolute.
    asleep, monitor = quasi_stationary(line, epsilon=0.005), ProfileMonitor(line, 7, horizon=30)
    changed = monitor.performance(MG1(0.25, Exponential(3)))
    for name, value, printed in (
        ("Example 1, level and eigenvalue", [asleep.level, asleep.eigenvalue], [7, 0.99665]),
        ("Example 4, steps", asleep.time_to_activation(groups).quantile([0.25, 0.5, 0.999]), [25, 59, 588]),
        ("Table 1, 95% curve", monitor.curve[[0, 9, 19, 29]], [10, 14, 16, 17]),
        (
            "Table 4, row 30",
            [getattr(changed, name)[-1] for name in MEASURES],
            [5e-5, 0.00656, 0.08771, 0.00725, 0.90504],
        ),
    ):
        yield Check(f"Chandramouli (1988), {name}", deviation(value, printed, floor=1), 5e-6)
