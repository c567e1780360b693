"""A report's panels, drawn with Matplotlib."""

from __future__ import annotations

from datetime import timezone
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .._plot import common
from .account import printable
from .panels import Panel, TimeAxis, panel, panels, timelines, worth_drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .results import Report

_EXPECTED = "#9a5b00"
#: The keys in one row of the legend.
_LEGEND_COLUMNS = 4


def _draw(ax: Axes, drawn: Panel, axis: TimeAxis) -> None:
    def steps(edges: Floats, values: Floats, **style: Any) -> None:
        if len(values):
            ax.plot(edges, np.append(values[0], values), drawstyle="steps-pre", **style)

    def fill(bounds: tuple[Floats, Floats], **style: Any) -> None:
        if np.any(bounds[0] < bounds[1]):
            low, high = (np.repeat(bound, 2) for bound in bounds)
            ax.fill_between(np.repeat(drawn.edges, 2)[1:-1], low, high, **style)

    def shade(spans: list[tuple[float, float]], alpha: float) -> None:
        widths = [(start, end - start) for start, end in spans]
        across = ax.get_xaxis_transform()
        ax.broken_barh(widths, (0, 1), transform=across, color=common.ALARM, alpha=alpha, linewidth=0.5)

    left, right = axis.place(axis.ends).tolist()
    if axis.learnt is not None:
        ax.axvspan(
            *axis.place(axis.learnt).tolist(), color=common.MUTED, alpha=0.15, linewidth=0, label="learning"
        )
    fill(drawn.extremes, color=common.DATA, alpha=0.2, linewidth=0.4, label="lowest to highest")
    fill(drawn.band, color=common.ACCENT, alpha=0.4, linewidth=0, label="95% band")
    steps(drawn.edges, drawn.expected, color=_EXPECTED, linewidth=1, label="expected")
    steps(drawn.edges, drawn.level, color=common.DATA, linewidth=0.8, label="observed")
    if drawn.causes:
        shade(drawn.causes, 0.06)
    if stretches := drawn.stretches:
        shade([(one.start, one.end) for one in stretches], 0.12)
        edges = np.concatenate([np.append(one.edges, np.nan) for one in stretches])
        means = np.concatenate([[one.level[0], *one.level, np.nan] for one in stretches])
        ax.plot(edges, means, drawstyle="steps-pre", color=common.ALARM, linewidth=2, label="episode")
        # An episode may be narrower than a pixel.
        brief = [(one.start, one.level[0]) for one in stretches if one.end - one.start < (right - left) / 200]
        ax.plot(*np.reshape(brief, (-1, 2)).T, "o", color=common.ALARM, markersize=4)
        alarms = [one.alarm for one in stretches]
        height = 0.96 * drawn.top
        ax.vlines(alarms, 0, height, color=common.ALARM, linewidth=0.7, alpha=0.6)
        ax.plot(alarms, [height] * len(alarms), "v", color=common.ALARM, label="alarm")
    ax.set(ylim=(0, drawn.top), ylabel=f"{drawn.name}\n({drawn.unit})")
    if drawn.signal == "capacity":
        ax.locator_params("y", integer=True, nbins=5)
    if left < right:
        ax.set_xlim(left, right)
    if axis.is_clock:
        locator, formatter = axis.ticks()
        ax.xaxis_date(timezone.utc)
        ax.xaxis.set(major_locator=locator, major_formatter=formatter)
    ax.set_title(drawn.title, loc="left", fontsize="medium", fontweight="bold")


def timeline(report: Report, ax: Axes | None, name: str | None) -> Axes:
    signals = timelines(report)
    if not signals:
        raise ValueError("there is nothing to plot: the report has no baseline yet")
    if name is not None:
        names = [_checks.choice("signal", name, tuple(signals))]
    elif ax is not None:
        names = [report.episodes[-1].signal if report.episodes else next(iter(signals))]
    else:
        names = worth_drawing(report)
    axis = TimeAxis.of(report)
    shown = list(panels(report, names, axis)) if ax is None else [panel(report, names[0], axis)]
    if ax is None:
        figure, grid = _checks.extra("matplotlib.pyplot", "plot").subplots(
            len(shown), figsize=(8, 2 + 1.4 * len(shown)), sharex=True, squeeze=False, layout="constrained"
        )
        axes: list[Axes] = list(grid[:, 0])
        for one in axes:
            one.spines[["top", "right"]].set_visible(False)
    else:
        axes = [common.axes(ax)]
    keys: dict[str, Any] = {}
    for one, drawn in zip(axes, shown, strict=True):
        _draw(one, drawn, axis)
        keys |= dict(zip(*one.get_legend_handles_labels()[::-1], strict=True))
    axes[-1].set_xlabel(axis.label)
    style: dict[str, Any] = {"ncols": _LEGEND_COLUMNS, "frameon": False, "fontsize": "small"}
    if ax is None:
        figure.align_ylabels()
        figure.legend(keys.values(), list(keys), loc="outside lower center", **style)
        if report.name is not None:
            figure.suptitle(common.literal(printable(report.name[:80])))
    else:
        ax.set_ylim(top=1.25 * ax.get_ylim()[1])  # room for the legend
        ax.legend(loc="upper left", borderaxespad=0.1, columnspacing=1, **style)
    return axes[0]
