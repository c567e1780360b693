"""A monitor's report: each signal over time, with its baseline and its episodes."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timezone
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .._monitor.account import headline, printable
from .._monitor.words import SIGNAL_NAMES, level_unit
from .._plot import common

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._input import Clock
    from .._monitor.results import Episode, Report, Signal

_QUIET_UNITS = {"utilization": "share of capacity", "queue_depth": "items"}


@dataclass(frozen=True)
class Stretch:
    """An episode on the time axis. It reaches the end of the log if it is open."""

    episode: Episode
    start: float
    alarm: float
    end: float
    #: Its mean level as steps, which follow the season if there is one.
    edges: Floats
    level: Floats


@dataclass(frozen=True)
class Panel:
    """What is drawn of one signal, in a plot or on a page. Clock times are Matplotlib's date numbers."""

    name: str
    unit: str
    #: Each level holds from one edge to the next.
    edges: Floats
    level: Floats
    expected: Floats
    stretches: list[Stretch]
    top: float


@dataclass(frozen=True)
class TimeAxis:
    """The time that all of a report's panels share."""

    clock: Clock | None
    #: The first and last positions, as the report counts them.
    ends: tuple[float, float]
    learnt_until: float | None

    @classmethod
    def of(cls, report: Report) -> TimeAxis:
        lines = [signal.timeline.position for signal in report.baseline.signals]
        learnt = report.baseline.positions
        marks = [at for one in report.episodes for at in (one.positions.change, one.positions.alarm)]
        known = np.concatenate([*lines, learnt or (), marks])
        first, last = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        if learnt is None:  # the first point sums up the rows before it
            steps = [float(line[1] - line[0]) for line in lines if len(line) > 1]
            first -= max(steps, default=0.0)
        return cls(report.clock, (first, last if last > first else first + 1), learnt and learnt[1])

    @property
    def is_clock(self) -> bool:
        return self.clock is not None and self.clock.is_clock

    def place(self, positions: Any) -> Floats:
        shown = np.asarray(positions, np.float64) if self.clock is None else self.clock.for_plot(positions)
        return np.asarray(
            _checks.extra("matplotlib.dates", "plot").date2num(shown) if self.is_clock else shown
        )

    @property
    def label(self) -> str:
        if self.clock is None or not self.clock.is_clock:
            return "row" if self.clock is None else "time, in the log's unit"
        if not self.clock.has_dates:
            return "time of day"
        days = dict.fromkeys(np.datetime_as_string(self.clock.for_plot(self.ends), "D").tolist())
        offsets = {offset for _, offset in self.clock.offsets} or (
            {0} if self.clock.kind == "epoch" else set()
        )
        zones = [str(timezone(np.timedelta64(offset, "s").item())) for offset in sorted(offsets)]
        return f"time, {' to '.join(days)}" + (f" ({' and '.join(zones)})" if zones else "")

    def ticks(self) -> tuple[Any, Any]:
        """Matplotlib's locator and formatter for clock times, which are already local."""
        dates = _checks.extra("matplotlib.dates", "plot")
        locator = dates.AutoDateLocator(timezone.utc, minticks=3, maxticks=8)
        dated = self.clock is not None and self.clock.has_dates
        day = "%b %d" if dated else "day %d"
        formats = ["%Y", "%b", day, "%H:%M", "%H:%M", "%H:%M:%S"]
        zeros = ["", "%Y", day, day if dated else "%H:%M", "%H:%M", "%H:%M:%S"]
        if np.ptp(self.ends) < 4:
            formats[-1], zeros[-1] = "%S.%f", "%H:%M"
        return locator, dates.ConciseDateFormatter(locator, timezone.utc, formats, None, zeros, False)


def panel(report: Report, signal: Signal, axis: TimeAxis) -> Panel:
    line = signal.timeline
    factor, unit = level_unit(signal.name, signal.level, report.clock)
    edges = axis.place(np.append(axis.ends[0], line.position))
    level, expected = (
        np.where(np.isfinite(one), factor * one, np.nan) for one in (line.level, line.expected)
    )
    stretches = []
    for episode in report.episodes:
        if episode.signal != signal.name:
            continue
        at = episode.positions
        start, alarm, end = axis.place(
            [at.change, at.alarm, axis.ends[1] if at.end is None else at.end]
        ).tolist()
        steps, mean = np.array([start, end]), np.array([factor * episode.after])
        if report.baseline.season is not None and episode.before > 0 and len(expected):
            steps = np.concatenate([[start], edges[(edges > start) & (edges < end)], [end]])
            points = (np.searchsorted(edges, steps[1:]) - 1).clip(0, len(expected) - 1)
            mean = expected[points] * episode.after / episode.before
        stretches.append(Stretch(episode, start, alarm, end, steps, mean))
    highest = np.fmax.reduce(np.concatenate([level, expected, *(one.level for one in stretches)]), initial=0)
    return Panel(
        name=SIGNAL_NAMES[signal.name],
        unit=unit or _QUIET_UNITS[signal.name],
        edges=edges,
        level=level,
        expected=expected,
        stretches=stretches,
        top=1.12 * float(highest) or 1.0,
    )


def _title(drawn: Panel) -> str:
    episodes = [stretch.episode for stretch in drawn.stretches]
    if not episodes:
        return f"No change in the {drawn.name}"
    last = headline(episodes[-1]) + ("" if episodes[-1].end_index is None else ", and came back")
    return f"{len(episodes):,} episodes; in the last, {last}" if episodes[1:] else last.capitalize()


def _draw(ax: Axes, drawn: Panel, axis: TimeAxis) -> None:
    def steps(edges: Floats, values: Floats, **style: Any) -> None:
        if len(values):
            ax.plot(edges, np.append(values[0], values), drawstyle="steps-pre", **style)

    left, right = axis.place(axis.ends).tolist()
    if axis.learnt_until is not None:
        until = float(axis.place(axis.learnt_until))
        ax.axvspan(left, until, color=common.MUTED, alpha=0.2, linewidth=0, label="learning")
    steps(drawn.edges, drawn.level, color=common.DATA, linewidth=0.8, label="observed")
    steps(drawn.edges, drawn.expected, color="black", linewidth=1.2, linestyle="--", label="baseline")
    if stretches := drawn.stretches:
        across = ax.get_xaxis_transform()
        spans = [(one.start, one.end - one.start) for one in stretches]
        ax.broken_barh(spans, (0, 1), transform=across, color=common.ALARM, alpha=0.12, linewidth=0.5)
        edges = np.concatenate([np.append(one.edges, np.nan) for one in stretches])
        means = np.concatenate([[one.level[0], *one.level, np.nan] for one in stretches])
        ax.plot(edges, means, drawstyle="steps-pre", color=common.ALARM, linewidth=2, label="episode")
        alarms = [one.alarm for one in stretches]
        height = 0.96 * drawn.top
        ax.vlines(alarms, 0, height, color=common.ALARM, linewidth=0.8)
        ax.plot(alarms, [height] * len(alarms), "v", color=common.ALARM, label="alarm")
    ax.set(ylim=(0, drawn.top), ylabel=f"{drawn.name}\n({drawn.unit})")
    if left < right:
        ax.set_xlim(left, right)
    if axis.is_clock:
        locator, formatter = axis.ticks()
        ax.xaxis_date(timezone.utc)
        ax.xaxis.set(major_locator=locator, major_formatter=formatter)
    ax.set_title(_title(drawn), loc="left", fontsize="medium", fontweight="bold")


def timeline(report: Report, ax: Axes | None, name: str | None) -> Axes:
    signals = {signal.name: signal for signal in report.baseline.signals}
    if not signals:
        raise ValueError("there is nothing to plot: the report has no baseline yet")
    if name is not None:
        names = [_checks.choice("signal", name, tuple(signals))]
    elif ax is not None:
        names = [report.episodes[-1].signal if report.episodes else next(iter(signals))]
    else:
        names = list(signals)
    if ax is None:
        figure, grid = _checks.extra("matplotlib.pyplot", "plot").subplots(
            len(names), figsize=(8, 1.6 + 1.8 * len(names)), sharex=True, squeeze=False, layout="constrained"
        )
        axes: list[Axes] = list(grid[:, 0])
        for one in axes:
            one.spines[["top", "right"]].set_visible(False)
    else:
        axes = [common.axes(ax)]
    axis = TimeAxis.of(report)
    keys: dict[str, Any] = {}
    for one, signal in zip(axes, names, strict=True):
        _draw(one, panel(report, signals[signal], axis), axis)
        keys |= dict(zip(*one.get_legend_handles_labels()[::-1], strict=True))
    axes[-1].set_xlabel(axis.label)
    style: dict[str, Any] = {"ncols": len(keys), "frameon": False, "fontsize": "small"}
    if ax is None:
        figure.align_ylabels()
        figure.legend(keys.values(), list(keys), loc="outside lower center", **style)
        if report.name is not None:
            figure.suptitle(common.literal(printable(report.name[:80])))
    else:
        ax.set_ylim(top=1.15 * ax.get_ylim()[1])  # room for the legend
        ax.legend(loc="upper left", borderaxespad=0.1, columnspacing=1, **style)
    return axes[0]
