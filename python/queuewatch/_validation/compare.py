"""Comparison of a result with its reference."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class ValidationError(AssertionError):
    """A result differs from that of the NumPy reference."""

    __module__ = "queuewatch"


class Check(NamedTuple):
    """One line of `queuewatch validate`. It passes if `deviation <= tolerance`."""

    name: str
    deviation: float
    tolerance: float


def deviation(found: ArrayLike, expected: ArrayLike, *, floor: float = 0.0) -> float:
    """The largest difference, relative to the expected value or to `floor` if that is larger."""
    if np.shape(found) != np.shape(expected):
        return float("inf")
    left, right = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    with np.errstate(all="ignore"):
        relative = np.abs(left - right) / np.maximum(np.abs(right), floor)
    return float(np.where(left == right, 0.0, np.nan_to_num(relative, nan=np.inf)).max(initial=0.0))


def require_close(
    name: str, found: ArrayLike, expected: ArrayLike, *, rtol: float = 0.0, atol: float = 0.0
) -> None:
    """Raises ValidationError with the first difference, if there is one."""
    left, right = np.ravel(found), np.ravel(expected)
    shared = min(left.size, right.size)
    differs = np.flatnonzero(~np.isclose(left[:shared], right[:shared], rtol=rtol, atol=atol))
    if differs.size or left.size != right.size:
        first = int(differs[0]) if differs.size else shared
        ours, theirs = (
            repr(side[first].item()) if first < side.size else "nothing" for side in (left, right)
        )
        where = f"[{first}]" if np.ndim(expected) else ""
        raise ValidationError(f"{name}{where} is {ours}, but the NumPy reference gives {theirs}")
