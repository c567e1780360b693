"""Plots of the quasi-stationary monitor."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.quasi import OUTCOMES
from .common import ACCENT, ALARM, DATA, LIMIT, MUTED, axes, line, thin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._quasi import Activation, Excursions, Performance, Perron, ProfileCurves, QuasiStationary

_STEP = "Step of the excursion (departures)"
_LENGTH = "Queue length (customers)"

#: The most bars or curves that are drawn one by one.
_FEW = 60


def _finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, loc="left")
    if ax.get_xscale() == "linear":
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax


def _level(ax: Axes, level: int) -> None:
    ax.axhline(level, color=LIMIT, linestyle="--", linewidth=1, label=f"level {level:,}")
    ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def perron(found: Perron, ax: Axes | None) -> Axes:
    ax, index = axes(ax), np.arange(len(found.left_vector))
    marker = "o" if len(index) <= _FEW else ""
    for name, vector, color in (("left", found.left_vector, DATA), ("right", found.right_vector, ACCENT)):
        line(ax, index, vector / vector.max(), color=color, marker=marker, label=f"{name} vector")
    ax.set_ylim(0, 1.05)
    return _finish(
        ax, f"Vectors of the eigenvalue {found.eigenvalue:.6g}", "Index", "Share of the largest component"
    )


def distribution(found: QuasiStationary, ax: Axes | None) -> Axes:
    ax, lengths = axes(ax), np.arange(found.level + 1)
    few = found.level < _FEW
    if few:
        ax.bar(lengths, found.distribution, color=DATA, label="quasi-stationary")
    else:
        line(ax, lengths, found.distribution, label="quasi-stationary")
    if found.baseline.utilization < 1:
        steady = found.baseline.steady_state(found.level + 3 + found.level // 4)
        line(
            ax, np.arange(len(steady)), steady, color=ACCENT, marker="." if few else "", label="steady state"
        )
    ax.axvline(found.level + 0.5, color=LIMIT, linestyle="--", linewidth=1, label=f"level {found.level:,}")
    ax.set_ylim(bottom=0)
    title = f"A queue that has long stayed low (exit probability {found.exit_probability:.3g})"
    return _finish(ax, title, _LENGTH, "Probability")


def activation(found: Activation, ax: Axes | None) -> Axes:
    ax = axes(ax)
    departures = np.unique(np.linspace(0, found.quantile(0.999), 500).round())
    line(ax, departures, 1 - found.cdf(departures), label="exact")
    if found.constant is not None and found.eigenvalue is not None and np.isfinite(found.constant):
        asymptote = found.constant * found.eigenvalue**departures
        line(ax, departures, asymptote, color=ACCENT, linestyle="--", label="geometric asymptote")
    ax.set(ylim=(5e-4, 1.5), yscale="log")
    title = f"Time to rise above level {found.level:,} (mean {found.mean:,.4g})"
    return _finish(ax, title, "Departures", "Chance that the monitor still sleeps")


def curves(found: ProfileCurves, ax: Axes | None) -> Axes:
    ax, falling = axes(ax), np.argsort(found.coverage)[::-1]
    labelled = set(falling[:: -(-len(falling) // 8)])
    for row, strength in zip(falling, np.linspace(1, 0.35, len(falling)), strict=True):
        label = f"{100 * found.coverage[row]:.12g}% coverage" if row in labelled else None
        line(
            ax,
            found.step,
            found.curves[row],
            drawstyle="steps-mid",
            alpha=strength,
            linewidth=1.6,
            label=label,
        )
    _level(ax, found.level)
    return _finish(ax, "Profile curves", _STEP, _LENGTH)


def performance(found: Performance, ax: Axes | None) -> Axes:
    ax = axes(ax)
    for values, color, label in (
        (found.stays, MUTED, "stays in the region"),
        (found.returns, DATA, "returns to the level"),
        (found.crosses, ALARM, "crosses the curve"),
    ):
        line(ax, found.step, np.where(values > 0, values, np.nan), color=color, label=label)
    line(ax, found.step, found.pending_given_exit, color=LIMIT, linestyle="--", label="still pending")
    ax.set(yscale="log")
    ax.set_ylim(max(ax.get_ylim()[0], 1e-6), 1.3)
    return _finish(ax, f"{found.alarm_probability:.1%} of excursions end in an alarm", _STEP, "Probability")


def excursions(found: Excursions, ax: Axes | None) -> Axes:
    ax, positions, steps = axes(ax), np.arange(len(found._lengths)), found._steps
    lengths = np.where(np.isfinite(found._lengths), found._lengths, np.nan)
    line(ax, positions, lengths, drawstyle="steps-mid", linewidth=0.9, label="queue")
    _level(ax, found._level)
    if steps.any():
        ceiling = np.append(np.nan, found._curve)[steps]
        kept = thin(ceiling)
        marks: dict[str, Any] = {
            "marker": "_",
            "linestyle": "",
            "markersize": np.clip(400 / len(steps), 2, 20),
        }
        ax.plot(kept, ceiling[kept], color=ACCENT, markeredgewidth=1.5, label="profile curve", **marks)
    for code, marker in enumerate("^sDo", start=1):
        ends = found.end[found._codes == code]
        if len(ends):
            label = f"{OUTCOMES[code].replace('_', ' ')} ({len(ends):,})"
            shown = ends[thin(lengths[ends])]
            ax.plot(
                shown, lengths[shown], marker, color=ALARM, markerfacecolor="none", markersize=5, label=label
            )
    return _finish(ax, f"Excursions above the level: {len(found):,}", "Departure", _LENGTH)
