"""What all plots share: colours, axes, and thinning of long series."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Integers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

DATA = "#1f5f99"
ALARM = "#c8372d"
LIMIT = "#444444"
ACCENT = "#e08a1e"
MUTED = "#9aa5b1"

#: The most points that one line draws.
MAX_POINTS = 4000


def axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new figure."""
    if ax is None:
        new: Axes = _checks.extra("matplotlib.pyplot", "plot").subplots(
            figsize=(8, 3.6), layout="constrained"
        )[1]
        new.spines[["top", "right"]].set_visible(False)
        return new
    if not hasattr(ax, "get_xlim"):
        raise TypeError(f"ax must be Matplotlib axes or None, got {ax!r}")
    return ax


def thin(values: NDArray[Any]) -> Integers:
    """The positions worth drawing: both ends, and the least and greatest value of each narrow stretch."""
    if len(values) <= MAX_POINTS:
        return np.arange(len(values))
    width = -(-len(values) // (MAX_POINTS // 2))
    padded = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    missing = np.isnan(padded)
    starts = np.arange(len(padded)) * width
    lows = starts + np.where(missing, np.inf, padded).argmin(axis=1)
    highs = starts + np.where(missing, -np.inf, padded).argmax(axis=1)
    kept: Integers = np.concatenate([[0, len(values) - 1], lows, highs]).clip(max=len(values) - 1)
    return np.unique(kept)


def line(ax: Axes, x: NDArray[Any], y: NDArray[Any], **style: Any) -> None:
    """Draws a series of any length. A lone point gets a marker, so that it shows."""
    kept = thin(y)
    ax.plot(
        x[kept], y[kept], **{"color": DATA, "linewidth": 1.2, "marker": "o" if len(y) == 1 else "", **style}
    )


def literal(text: str) -> str:
    """A user's text, escaped so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")
