"""The posterior of a change."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from . import common

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray

    from .._change_point.estimate import ChangePoint, Stretch

_LEVELS = {"durations": "mean duration (in the unit of the data)", "counts": "mean count per interval"}


def _positions(posterior: ChangePoint, times: ArrayLike | None) -> NDArray[Any]:
    """Where each `tau` from 0 to the number of observations is drawn."""
    count = posterior.observations
    if times is None:
        return np.arange(count + 1)
    given = np.asarray(times)
    if given.shape not in ((count,), (count + 1,)):
        raise ValueError(f"times must hold {count:,} or {count + 1:,} values, got shape {given.shape}")
    return given if len(given) > count else np.append(given, given[-1:])


def tau(posterior: ChangePoint, ax: Axes | None, times: ArrayLike | None) -> Axes:
    positions, (low, high) = _positions(posterior, times), posterior.interval(0.95)
    ax = common.axes(ax)
    weighed = slice(posterior.support.start, posterior.support.stop)
    x, probabilities = positions[weighed], posterior.probabilities[weighed]
    label = "95% interval" if times is not None else f"95% interval: {low:,} to {high:,}"
    ax.axvspan(positions[low], positions[high], color=common.ACCENT, alpha=0.25, linewidth=2, label=label)
    if len(x) <= 100:
        ax.vlines(x, 0, probabilities, color=common.DATA, linewidth=1.2)
        common.line(ax, x, probabilities, linestyle="", marker="o", markersize=4)
    else:
        common.line(ax, x, probabilities)
    if times is None:
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    estimate, chance = posterior.estimate(), posterior.change_probability
    title = f"Level from {estimate.before:.3g} to {estimate.after:.3g}"
    if chance is not None:
        title += f"; probability of a change {'over 99%' if chance > 0.99 else f'{chance:.0%}'}"
    ax.set(title=title, ylabel="posterior probability", ylim=(0, None))
    ax.set_xlabel("observations before the change" if times is None else "time of the change")
    ax.legend(frameon=False)
    return ax


def levels(posterior: ChangePoint, ax: Axes | None) -> Axes:
    ax = common.axes(ax)
    colors: dict[Stretch, str] = {"before": common.DATA, "after": common.ALARM}
    for side, color in colors.items():
        (low, high), (left, right) = (posterior.interval(coverage, of=side) for coverage in (0.95, 0.999))
        # A heavy tail would otherwise squeeze the peak into a corner.
        grid = np.linspace(max(left, 2 * low - high), min(right, 2 * high - low), 300)
        density = posterior.density(grid, of=side)
        common.line(ax, grid, density, color=color, label=f"{side} (95%: {low:.4g} to {high:.4g})")
        inside = (low <= grid) & (grid <= high)
        ax.fill_between(grid[inside], density[inside], color=color, alpha=0.2, linewidth=0)
    ax.set(
        xlabel=_LEVELS.get(posterior.likelihood, "utilization"), ylabel="posterior density", ylim=(0, None)
    )
    ax.legend(frameon=False)
    return ax
