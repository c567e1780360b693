"""The quasi-stationary distribution, the choice of its level, and the time to leave it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .. import _checks, _validation
from .._checks import Floats
from .._core import quasi as _native
from .._core.run_length import RunLength
from .._models import MG1, Baseline, as_queue
from .._run_length.distribution import Distribution
from .._table import Tabular
from .._value import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Activation(Distribution):
    """The departures up to and including the first that leaves the queue above `level`.

    The chance to outlast `n` of them approaches `constant * eigenvalue**n`. Both are None if `actual` cannot
    stay at or below the level, as when its smallest group passes it.
    """

    baseline: MG1 = field(repr=False)
    level: int
    actual: MG1 = field(repr=False)
    mean: float
    std: float
    constant: float | None
    eigenvalue: float | None
    _solved: RunLength = field(repr=False)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the chance that the monitor still sleeps, beside its geometric asymptote.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.quasi import activation

        return activation(self, ax)

    def __reduce__(self) -> tuple[Any, ...]:
        return _activation, (self.baseline, self.level, self.actual)


def _activation(baseline: MG1, level: int, actual: MG1) -> Activation:
    solved, asymptote = _native.activation(baseline._model, level, actual._model)
    constant, eigenvalue = asymptote or (None, None)
    return Activation(baseline, level, actual, *solved.summary()[:2], constant, eigenvalue, solved)


@dataclass(frozen=True, eq=False)
class QuasiStationary(Result, Tabular):
    """The law of the length of a queue that has long stayed at or below `level`.

    `distribution` holds the chances of the lengths 0 to `level`. The queue stays for one more departure with
    the chance `eigenvalue`, which lies in `bracket`, and leaves with the chance `exit_probability`, which
    keeps its relative accuracy however near 1 the eigenvalue is. `right_vector` says how much likelier than
    on average a long stay is from each length. `method` found all this in `steps` steps.
    """

    baseline: MG1 = field(repr=False)
    level: int
    eigenvalue: float
    distribution: Floats = field(repr=False)
    right_vector: Floats = field(repr=False)
    bracket: tuple[float, float] = field(repr=False)
    steps: int = field(repr=False)
    exit_probability: float
    method: str

    def time_to_activation(self, actual: Baseline | None = None, *, validate: bool = False) -> Activation:
        """The time until a queue that starts in this distribution rises above the level.

        Under the baseline itself the time is geometric.

        Args:
            actual: What the queue follows: a model, or a number for the baseline at that utilization. By
                default, the baseline.
            validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.

        >>> asleep = quasi_stationary(0.5, level=7)
        >>> asleep.time_to_activation().quantile(0.5), asleep.time_to_activation(0.9).quantile(0.5)
        (694, 38)
        """
        queue = self.baseline if actual is None else as_queue("actual", actual, self.baseline)
        found = _activation(self.baseline, self.level, queue)
        if _checks.flag("validate", validate):
            _validation.quasi.require_activation(found)
        return found

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the distribution, beside the steady state if there is one.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.quasi import distribution

        return distribution(self, ax)

    def _columns(self) -> dict[str, Any]:
        lengths = np.arange(self.level + 1)
        return {"length": lengths, "probability": self.distribution, "right_vector": self.right_vector}


def chosen_level(queue: MG1, level: int | None, epsilon: float | None) -> int:
    """The level that one of the two arguments gives."""
    if level is not None and epsilon is not None:
        raise ValueError("give level or epsilon, not both: epsilon chooses the level")
    if epsilon is not None:
        return _native.quasi_stationary_level(queue._model, _checks.number("epsilon", epsilon))
    if level is None:
        raise ValueError("give level, or epsilon: the largest chance per departure of rising above the level")
    return _checks.whole("level", level)


def quasi_stationary(
    baseline: Baseline,
    level: int | None = None,
    *,
    epsilon: float | None = None,
    method: Literal["auto", "elsner", "noda"] = "auto",
    validate: bool = False,
) -> QuasiStationary:
    """The law of the length of a queue that has long stayed at or below a level.

    Args:
        baseline: The healthy queue: a model, or the utilization of an M/M/1 queue.
        level: The queue length at or below which the monitor sleeps.
        epsilon: In place of `level`: takes the smallest level whose eigenvalue is at least `1 - epsilon`.
        method: "elsner" is the thesis's iteration. "auto" takes "noda", which is the faster above level 1.
        validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.

    >>> from queuewatch import Erlang
    >>> found = quasi_stationary(MG1(0.25, Erlang(order=5, scale=0.6)), epsilon=0.005)
    >>> found.level, round(found.eigenvalue, 5)
    (7, 0.99665)

    Chandramouli (1988), On the use of quasi-stationary distributions in monitoring a single server queue,
    M.S. thesis, University of Arizona, chapter 2.
    """
    queue, validate = as_queue("baseline", baseline), _checks.flag("validate", validate)
    by_elsner = _checks.choice("method", method, ("auto", "elsner", "noda")) == "elsner"
    level = chosen_level(queue, level, epsilon)
    perron, exit_probability = _native.quasi_stationary(queue._model, level, by_elsner)
    found = QuasiStationary(queue, level, *perron, exit_probability, "elsner" if by_elsner else "noda")
    if validate:
        _validation.quasi.require_quasi_stationary(found, epsilon)
    return found


def steady_state_level(baseline: Baseline, epsilon: float, *, validate: bool = False) -> int:
    """Neuts's level: the smallest that at most a share `epsilon` of departures leave the queue above.

    Args:
        baseline: The healthy queue: a model, or the utilization of an M/M/1 queue.
        epsilon: The share of departures that may leave more than the level behind.
        validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.

    >>> steady_state_level(0.5, epsilon=0.01)
    6
    """
    queue, epsilon = as_queue("baseline", baseline), _checks.number("epsilon", epsilon)
    level = _native.steady_state_level(queue._model, epsilon)
    if _checks.flag("validate", validate):
        _validation.quasi.require_steady_state_level(level, queue, epsilon)
    return level
