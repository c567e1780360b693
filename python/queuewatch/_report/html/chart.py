"""A panel's geometry for SVG. Lines stretch with the page, and text keeps its size."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ... import _checks
from ..._checks import Floats
from ..panels import Panel, TimeAxis

#: Paths are drawn on a square of this side.
SIDE = 2000
#: Alarms nearer than this percentage of the width to the last number go without their own.
_NUMBER_GAP = 7
#: An episode takes at least this percentage of the width.
_NARROWEST = 0.3
#: The characters of tick labels that fit across a phone.
_NARROW = 30
#: The points of the small outline beside a queue's name.
_OUTLINE_POINTS = 40


def _numbers(low: float, high: float, most: int) -> list[tuple[float, str]]:
    values = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [
        (value, f"{value + 0.0:{',' if high >= 1e4 else ''}.12g}") for value in values if low <= value <= high
    ]


class Frame:
    """The time axis, as percentages of the width."""

    def __init__(self, axis: TimeAxis) -> None:
        self._left, self._right = axis.place(axis.ends).tolist()
        self.label = axis.label
        #: The characters to the left of the charts so far, which line up.
        self.gutter = 3
        self.learnt = None if axis.learnt is None else self._span(*axis.place(axis.learnt).tolist())
        ticks = _numbers(self._left, self._right, 7)
        if axis.is_clock and self._left < self._right:
            dates, (locator, formatter) = _checks.extra("matplotlib.dates", "plot"), axis.ticks()
            values = locator.tick_values(*dates.num2date([self._left, self._right], locator.tz))
            values = [value for value in values if self._left <= value <= self._right]
            ticks = list(zip(values, formatter.format_ticks(values), strict=True)) if values else []
        every = 1 + sum(len(text) + 1 for _, text in ticks) // _NARROW
        self.ticks = [
            {"x": self._across(value), "text": text, "spare": number % every != every // 2}
            for number, (value, text) in enumerate(ticks)
        ]

    def _share(self, x: Any) -> Floats:
        return np.asarray(np.clip((x - self._left) / (self._right - self._left or 1), 0, 1))

    def _across(self, x: Any) -> float:
        return round(100 * float(self._share(x)), 2)

    def _path(self, edges: Floats, values: Floats, top: float) -> str:
        """Steps, with a gap where a value is unknown."""
        across = np.rint(SIDE * self._share(edges)).astype(int).tolist()
        down = np.rint(SIDE * (1 - np.nan_to_num(np.minimum(values / top, 1), nan=2))).astype(int).tolist()
        parts: list[str] = []
        before = -1
        for left, right, y in zip(across, across[1:], down, strict=False):
            if y >= 0 and y == before:
                parts[-1] = f"H{right}"
            elif y >= 0:
                parts += [f"M{left} {y}" if before < 0 else f"V{y}", f"H{right}"]
            before = y
        return "".join(parts)

    def _area(self, edges: Floats, bounds: tuple[Floats, Floats], top: float) -> str:
        """The steps between two bounds, cut off at the top. It has no height where they are unknown."""
        if not np.any(known := bounds[0] < bounds[1]):
            return ""
        fallback = np.nan_to_num(bounds[0])
        low, high = (np.where(known, bound, fallback).clip(0, top) for bound in bounds)
        back = self._path(edges[::-1], low[::-1], top)
        return f"{self._path(edges, high, top)}L{back[1:]}Z"

    def _span(self, start: float, end: float) -> dict[str, float]:
        left = self._across(start)
        return {"x": left, "width": round(max(self._across(end) - left, _NARROWEST), 2)}

    def chart(self, panel: Panel) -> dict[str, Any]:
        episodes, numbered = [], -100.0
        for one in panel.stretches:
            alarm = self._across(one.alarm)
            has_number = alarm - numbered >= _NUMBER_GAP
            numbered = alarm if has_number else numbered
            episodes.append(
                {
                    "number": one.episode.number + 1,
                    "has_number": has_number,
                    **self._span(one.start, one.end),
                    "alarm": alarm,
                    "path": self._path(one.edges, one.level, panel.top),
                }
            )
        ticks = [(round(100 * (1 - y / panel.top), 2), text) for y, text in _numbers(0, panel.top, 5)]
        self.gutter = max(self.gutter, 1 + max(len(text) for _, text in ticks))
        starts = np.arange(0, len(panel.level), len(panel.level) // _OUTLINE_POINTS + 1)
        outline = np.add.reduceat(panel.level, starts) / np.diff(starts, append=len(panel.level))
        return {
            "name": panel.name,
            "outline": self._path(np.append(panel.edges[starts], panel.edges[-1]), outline, panel.top),
            "unit": panel.unit,
            "ticks": ticks,
            "level": self._path(panel.edges, panel.level, panel.top),
            "expected": self._path(panel.edges, panel.expected, panel.top),
            "band": self._area(panel.edges, panel.band, panel.top),
            "extremes": self._area(panel.edges, panel.extremes, panel.top),
            "causes": [self._span(*cause) for cause in panel.causes],
            "episodes": episodes,
        }
