"""What is drawn of a report, the same in a plot and on a page."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timezone
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .account import headline
from .words import SIGNAL_NAMES, level_unit

if TYPE_CHECKING:
    from .._input import Clock
    from .results import Episode, Report, Timeline

#: Every panel, causes above their effects, with the unit to show where the account names none.
_UNITS = {
    "arrival_rate": "",
    "service_time": "",
    "capacity": "number",
    "completion_rate": "",
    "utilization": "share of capacity",
    "queue_depth": "items",
    "backlog": "jobs waiting",
    "waiting_time": "",
    "response_time": "",
    "abandonment": "%",
}
#: These move with their cause, and then have no episode of their own.
_EFFECTS = ("completion_rate", "queue_depth", "backlog", "waiting_time", "response_time", "abandonment")
_NAMES = {**SIGNAL_NAMES, "capacity": "workers at work", "backlog": "backlog", "abandonment": "abandonment"}
_ENDINGS = {
    None: "",
    "recovered": ", and came back",
    "new_normal": ", which became normal",
    "changed_again": ", and changed again",
}
#: A brief peak may stretch a panel to this many times the height that the rest of it needs.
_MOST_STRETCH = 2.0
_HEADROOM = 1.12
#: Below this share of the highest expected level, a ratio to it says nothing.
_CLOSED = 0.01
#: A panel of percentages ends here, so that a fall still shows beside a surge.
_MOST_PERCENT = 350.0
#: About this many ticks span a panel, and a unit of time is chosen to suit the first.
_TICKS = 5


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

    signal: str
    name: str
    title: str
    unit: str
    #: Each level holds from one edge to the next.
    edges: Floats
    level: Floats
    expected: Floats
    #: Where 95% of healthy steps lie, and the lowest and highest level within each step. NaN if unknown.
    band: tuple[Floats, Floats]
    extremes: tuple[Floats, Floats]
    stretches: list[Stretch]
    #: The first and last moments of other signals' episodes, in a panel that shows their effect.
    causes: list[tuple[float, float]]
    top: float


@dataclass(frozen=True)
class TimeAxis:
    """The time that all of a report's panels share."""

    clock: Clock | None
    #: The first and last positions, as the report counts them.
    ends: tuple[float, float]
    #: The first and last positions of the baseline.
    learnt: tuple[float, float] | None

    @classmethod
    def of(cls, report: Report) -> TimeAxis:
        lines = [line.position for line in timelines(report).values()]
        learnt = report.baseline.positions
        marks = [at for one in report.episodes for at in (one.positions.change, one.positions.alarm)]
        known = np.concatenate([*lines, learnt or (), marks])
        first, last = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        if learnt is None:  # the first point sums up the rows before it
            steps = [float(line[1] - line[0]) for line in lines if len(line) > 1]
            first -= max(steps, default=0.0)
        return cls(report.clock, (first, last if last > first else first + 1), learnt)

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


def timelines(report: Report) -> dict[str, Timeline]:
    """All that can be drawn, in the order of the panels."""
    found = {signal.name: signal.timeline for signal in report.baseline.signals}
    if report.backlog is not None and len(report.backlog.level):
        found["backlog"] = report.backlog
    return {name: found[name] for name in _UNITS if name in found}


def worth_drawing(report: Report) -> list[str]:
    """The names of all timelines, but for those that stay at 0 beside others that do not."""
    lines, changed = timelines(report), {episode.signal for episode in report.episodes}
    return [name for name, line in lines.items() if name in changed or np.any(line.level > 0)] or list(lines)


def _times(episode: Episode, axis: TimeAxis) -> list[float]:
    at = episode.positions
    return list(axis.place([at.change, at.alarm, axis.ends[1] if at.end is None else at.end]).tolist())


def _stretch(episode: Episode, axis: TimeAxis, factor: float, edges: Floats, shape: Floats | None) -> Stretch:
    """`shape` is the expected level, if the episode's mean should follow it."""
    start, alarm, end = _times(episode, axis)
    inner = edges[(edges > start) & (edges < end)]
    if shape is None or len(inner) < 2 or not episode.before > 0:
        return Stretch(episode, start, alarm, end, np.array([start, end]), np.array([factor * episode.after]))
    steps = np.concatenate([[start], inner, [end]])
    points = (np.searchsorted(edges, steps[1:]) - 1).clip(0, len(shape) - 1)
    return Stretch(episode, start, alarm, end, steps, shape[points] * episode.after / episode.before)


def _title(name: str, episodes: list[Episode], is_judged: bool) -> str:
    if not episodes:
        return f"No change in the {name}" if is_judged else name.capitalize()
    last = headline(episodes[-1]) + _ENDINGS[episodes[-1].outcome]
    return f"{len(episodes):,} episodes; in the last, {last}" if episodes[1:] else last[0].upper() + last[1:]


def _highest(*values: Floats) -> float:
    return float(np.fmax.reduce(np.concatenate(values), initial=0))


def _top(level: Floats, expected: Floats, high: Floats, most: Floats, stretches: list[Stretch]) -> float:
    needed = _highest(level, expected, *(one.level for one in stretches))
    return _HEADROOM * min(max(needed, _highest(high, most)), _MOST_STRETCH * needed) or 1.0


def panel(report: Report, signal: str, axis: TimeAxis) -> Panel:
    line = timelines(report)[signal]
    levels = {one.name: one.level for one in report.baseline.signals}
    factor, unit = level_unit(
        signal, levels[signal] if signal.endswith("_rate") else _highest(line.level) / _TICKS, report.clock
    )
    edges = axis.place(np.append(axis.ends[0], line.position))
    level, expected, low, high, least, most = (
        np.where(np.isfinite(one), factor * one, np.nan)
        for one in (line.level, line.expected, line.low, line.high, line.least, line.most)
    )
    own = [episode for episode in report.episodes if episode.signal == signal]
    shape = None if report.baseline.season is None or signal == "capacity" else expected
    stretches = [_stretch(episode, axis, factor, edges, shape) for episode in own]
    others = [_times(one, axis) for one in report.episodes if signal in _EFFECTS and one.signal != signal]
    name = _NAMES[signal]
    return Panel(
        signal=signal,
        name=name,
        title=_title(name, own, is_judged=signal in levels and not others),
        unit=unit or _UNITS[signal],
        edges=edges,
        level=level,
        expected=expected,
        band=(low, high),
        extremes=(least, most),
        stretches=stretches,
        causes=[(start, end) for start, _, end in others],
        top=_top(level, expected, high, most, stretches),
    )


def _percent(episode: Episode) -> float:
    return min(100 * episode.after / episode.before, _MOST_PERCENT / _HEADROOM)


def _without_season(drawn: Panel) -> Panel:
    """A panel as percentages of its expected level. Hundreds of days' cycles hide all else."""
    is_open = drawn.expected > _CLOSED * _highest(drawn.expected)
    scale = 100 / np.where(is_open, drawn.expected, np.nan)
    level, expected, low, high, least, most = (
        scale * values for values in (drawn.level, drawn.expected, *drawn.band, *drawn.extremes)
    )
    stretches = [
        replace(one, edges=one.edges[[0, -1]], level=np.array([_percent(one.episode)]))
        for one in drawn.stretches
        if one.episode.before > 0
    ]
    return replace(
        drawn,
        title="The same, against what was expected",
        unit="% of expected",
        level=level,
        expected=expected,
        band=(low, high),
        extremes=(least, most),
        stretches=stretches,
        top=min(_top(level, expected, high, most, stretches), _MOST_PERCENT),
    )


def panels(report: Report, signals: list[str], axis: TimeAxis) -> Iterator[Panel]:
    """The panel of each signal. A seasonal arrival rate gets a second one, with the season taken out."""
    for signal in signals:
        yield (drawn := panel(report, signal, axis))
        if signal == "arrival_rate" and report.baseline.season is not None:
            yield _without_season(drawn)
