"""What a profile monitor reports: how excursions end, in theory and in data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Floats, Integers
from .._core.quasi import OUTCOMES
from .._models import MG1
from .._table import Tabular
from .._value import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

MEASURES = ("pending", "pending_given_exit", "returns", "crosses", "stays")


@dataclass(frozen=True, eq=False)
class Performance(Result, Tabular):
    """The decisions of a monitor at the steps 1 to its horizon, for a queue that follows `actual`.

    The queue starts in the baseline's quasi-stationary distribution. `pending` is the chance that an
    excursion starts at the next departure and still awaits a decision at each step, and `pending_given_exit`
    is that chance given that it starts. A pending excursion then `returns` to the level, `crosses` the curve
    or `stays` between the two; these three sum to 1 wherever anything is pending. The row of step `j` is the
    thesis's row `j`.
    """

    actual: MG1 = field(repr=False)
    pending: Floats = field(repr=False)
    pending_given_exit: Floats = field(repr=False)
    returns: Floats = field(repr=False)
    crosses: Floats = field(repr=False)
    stays: Floats = field(repr=False)
    _outcomes: tuple[float, ...] = field(repr=False)
    #: The mean departures in an excursion, were it followed until it returns.
    mean_excursion_length: float

    @property
    def step(self) -> Integers:
        """1 to the horizon."""
        return np.arange(1, len(self.pending) + 1)

    @property
    def exit_probability(self) -> float:
        """The chance that an excursion starts at the next departure."""
        return float(self.pending[0])

    @property
    def outcomes(self) -> dict[str, float]:
        """The chance of each way in which an excursion can end."""
        return dict(zip(OUTCOMES, self._outcomes, strict=True))

    @property
    def alarm_probability(self) -> float:
        """The chance that an excursion ends in an alarm."""
        return sum(self._outcomes[1:])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the measures against the step.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.quasi import performance

        return performance(self, ax)

    def _columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("step", *MEASURES)}

    def __repr__(self) -> str:
        names = ("exit_probability", "alarm_probability", "mean_excursion_length")
        return f"Performance({', '.join(f'{name}={getattr(self, name):.5g}' for name in names)})"


@dataclass(frozen=True, eq=False)
class Excursions(Result, Tabular):
    """The excursions above the level in an array of queue lengths.

    `start` is the position of an excursion's first length above the level, and `end` that of the length that
    decided it. `peak` is its greatest length.
    """

    start: Integers
    end: Integers
    peak: Integers
    _codes: NDArray[np.uint8]
    _steps: NDArray[np.uint16]
    _lengths: Floats | Integers
    _level: int
    _curve: Integers

    @property
    def outcome(self) -> NDArray[np.str_]:
        """How each ended: as `ProfileMonitor.outcome` names it, or "unfinished" if the array ends first."""
        return np.array([*OUTCOMES, "unfinished"])[self._codes]

    @property
    def counts(self) -> dict[str, int]:
        """How many ended in each way."""
        tally = np.bincount(self._codes, minlength=len(OUTCOMES))
        return {name: int(tally[code]) for code, name in enumerate(OUTCOMES)}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the queue against the level and the curve, and marks each alarm by its class.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.quasi import excursions

        return excursions(self, ax)

    def _columns(self) -> dict[str, Any]:
        return {"start": self.start, "end": self.end, "peak": self.peak, "outcome": self.outcome}

    def __len__(self) -> int:
        return len(self.start)

    def __repr__(self) -> str:
        return f"Excursions({', '.join(f'{name}={count}' for name, count in self.counts.items())})"
