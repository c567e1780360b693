"""Profile curves."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks, _validation
from .._checks import Floats, Integers
from .._core import quasi as _native
from .._models import MG1, Baseline, as_queue
from .._table import Tabular
from .._value import Result
from .distribution import chosen_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class ProfileCurves(Result, Tabular):
    """The quantiles of the queue length at the steps 1 to `horizon` of an excursion above `level`.

    `curves` has one row for each of `coverage`. `mass` is the chance, from the quasi-stationary distribution,
    that an excursion starts at the next departure and is still going at each step. Truncation has taken at
    most `truncated_mass` from any of these. `mean_excursion_length` counts departures, with no horizon.
    """

    baseline: MG1 = field(repr=False)
    level: int
    horizon: int
    coverage: tuple[float, ...]
    curves: Integers = field(repr=False)
    mass: Floats = field(repr=False)
    mean_excursion_length: float
    truncated_mass: float = field(repr=False)

    @property
    def step(self) -> Integers:
        """1 to `horizon`."""
        return np.arange(1, self.horizon + 1)

    @property
    def beyond_horizon(self) -> float:
        """The share of the time above the level that lies past the horizon."""
        return max(0.0, float(1 - self.mass.sum() / self.mass[0] / self.mean_excursion_length))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the curves over the level.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.quasi import curves

        return curves(self, ax)

    def _columns(self) -> dict[str, Any]:
        names = (f"curve_{100 * coverage:.12g}" for coverage in self.coverage)
        return {"step": self.step, "mass": self.mass, **dict(zip(names, self.curves, strict=True))}


def profile_curves(
    baseline: Baseline,
    level: int | None = None,
    *,
    epsilon: float | None = None,
    coverage: ArrayLike = (0.9, 0.95, 0.99),
    horizon: int | None = None,
    validate: bool = False,
) -> ProfileCurves:
    """The lengths that cover given shares of the excursions above a level, at each step of an excursion.

    Args:
        baseline: The healthy queue: a model, or the utilization of an M/M/1 queue.
        level: The queue length at or below which the monitor sleeps.
        epsilon: In place of `level`: takes the smallest level whose eigenvalue is at least `1 - epsilon`.
        coverage: The share that each curve covers.
        horizon: The last step. By default it is the first by which all but 1e-5 of the time above the level
            has passed, and 300 at most.
        validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.

    >>> from queuewatch import Erlang
    >>> profile_curves(MG1(0.25, Erlang(order=5, scale=0.6)), level=7, horizon=5).curves
    array([[ 9, 10, 11, 11, 11],
           [10, 11, 11, 12, 12],
           [11, 12, 13, 13, 14]])

    Chandramouli (1988), On the use of quasi-stationary distributions in monitoring a single server queue,
    M.S. thesis, University of Arizona, chapter 3.
    """
    queue, validate = as_queue("baseline", baseline), _checks.flag("validate", validate)
    shares = _checks.floats("coverage", [coverage] if np.isscalar(coverage) else coverage)
    level = chosen_level(queue, level, epsilon)
    curves, mass, mean_length, truncated = _native.profile_curves(
        queue._model, level, shares, _checks.optional_whole("horizon", horizon, 1)
    )
    found = ProfileCurves(
        queue,
        level,
        len(mass),
        tuple(shares.tolist()),
        curves.reshape(-1, len(mass)),
        mass,
        mean_length,
        truncated,
    )
    if validate:
        _validation.quasi.require_curves(found)
    return found
