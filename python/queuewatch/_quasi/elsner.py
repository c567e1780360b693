"""Elsner's iteration, for any irreducible non-negative matrix."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks, _validation
from .._checks import Floats
from .._core import quasi as _native
from .._value import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Perron(Result):
    """The largest eigenvalue of a matrix, and its positive vectors.

    `left_vector` sums to 1, and its dot product with `right_vector` is 1. `bracket` holds the eigenvalue,
    and `steps` counts the steps on the left vector that reached it.
    """

    eigenvalue: float
    left_vector: Floats = field(repr=False)
    right_vector: Floats = field(repr=False)
    bracket: tuple[float, float]
    steps: int

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the two vectors.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.quasi import perron

        return perron(self, ax)


def _square(matrix: Any) -> tuple[Floats, int]:
    """The entries of a square matrix, row by row, and its order."""
    sparse = hasattr(matrix, "toarray")
    array = matrix if sparse else _checks.any_array("matrix", matrix)
    shape = array.shape
    if not shape:
        raise TypeError(f"matrix must be a square array of numbers, got {type(matrix).__name__}")
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"matrix must be square, got shape {shape}")
    if not 1 <= shape[0] <= _native.MAX_ORDER:
        raise ValueError(f"matrix must have 1 to {_native.MAX_ORDER:,} rows, got {shape[0]:,}")
    return _checks.floats("matrix", np.ravel(matrix.toarray() if sparse else array)), shape[0]


def elsner(
    matrix: ArrayLike,
    *,
    tolerance: float = 1e-12,
    relaxation: float = 0.75,
    max_steps: int | None = None,
    validate: bool = False,
) -> Perron:
    """The largest eigenvalue of an irreducible non-negative matrix, by Elsner's iteration.

    Args:
        matrix: A square array.
        tolerance: The relative width of the eigenvalue's bracket at which to stop.
        relaxation: The thesis's ξ.
        max_steps: The steps that each vector may take, by default as many as take several seconds. After
            that, ConvergenceError gives the bracket reached.
        validate: Repeats the work in the NumPy reference, and raises ValidationError on a mismatch.

    >>> found = elsner([[1, 2], [3, 2]])
    >>> round(found.eigenvalue, 9), found.left_vector.round(9)
    (4.0, array([0.5, 0.5]))

    Chandramouli (1988), On the use of quasi-stationary distributions in monitoring a single server queue,
    M.S. thesis, University of Arizona, chapter 2.
    """
    entries, order = _square(matrix)
    tolerance, validate = _checks.number("tolerance", tolerance), _checks.flag("validate", validate)
    found = Perron(
        *_native.elsner(
            entries,
            order,
            _checks.number("relaxation", relaxation),
            tolerance,
            _checks.optional_whole("max_steps", max_steps, 1),
        )
    )
    if validate:
        _validation.quasi.require_perron(found, entries.reshape(order, order), tolerance)
    return found
