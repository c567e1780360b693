"""A fixed expectation's CUSUMs: two open an episode, one ends it, and two find a further change."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Integers
from .fixed import BACKLOGS, COUNTED, HANG_UPS, Fixed, Scored

#: The sign of each side: ratios that rise, then ratios that fall.
SIGNS = (1, -1)

RETURN_GROWTH = 1.5
FURTHER_SHIFT, FURTHER_REFERENCES, LEVEL_KNOWN, ROUGH_LEVEL = 0.4, 2.0, 0.3, 30.0


class Side(NamedTuple):
    """The settings of the CUSUM for one direction, and of the test that ends its episodes."""

    reference: float
    limit: float
    slack: float
    shifted_variance: float
    least_reference: float
    return_evidence: float


class Design(NamedTuple):
    sides: Sequence[Side]
    #: The observations in one step of the charts.
    batch: int
    slope: float
    #: The long-run variances of a score and of a ratio.
    variance: float
    ratio_variance: float


@dataclass
class Sums:
    """A statistic, with the total and the weight of the observations taken since it was last 0."""

    statistic: float = 0.0
    total: float = 0.0
    weight: float = 0.0

    def after(self, step: float, total: float, weight: float) -> Sums:
        return Sums(self.statistic + step, self.total + total, self.weight + weight)

    def floored(self) -> Sums:
        return self if self.statistic > 0 else Sums()


@dataclass
class Excursion:
    """An episode of one signal, by the numbers of the observations that opened and ended it."""

    side: int
    alarm: int
    #: The CUSUM for a return, and the residuals since the onset.
    back: Sums
    end: int | None = None
    _at_alarm: float = 0.0
    _aim: float = 0.0
    _needed: float = 0.0
    #: The weighted ratios that set the episode's level, and those still in question.
    _settled: Sums = field(default_factory=Sums)
    _pending: Sums = field(default_factory=Sums)
    _further: list[Sums] = field(default_factory=lambda: [Sums(), Sums()])

    def has_returned(self, side: Side, total: float, weight: float) -> bool:
        """Takes a batch. While the test rests at 0, it aims halfway between normal and the episode so far."""
        sign = SIGNS[self.side]
        self._at_alarm = self._at_alarm or self.back.weight
        self.back = self.back.after(self._aim * weight - sign * total, total, weight)
        if self.back.statistic <= 0:
            self.back.statistic = 0.0
            self._aim = min(
                max(sign * self.back.total / self.back.weight / 2, side.least_reference), side.reference
            )
            age = (self.back.weight - self._at_alarm) * 2 * self._aim**2 / side.shifted_variance
            evidence = side.return_evidence + RETURN_GROWTH * math.log1p(age / 2)
            self._needed = evidence * side.shifted_variance / (2 * self._aim)
        return self.back.statistic > self._needed

    def further_change(
        self, fixed: Fixed, design: Design, ratio: float, weight: float, term: float
    ) -> Sums | None:
        """Scores an observation against the episode's own level. Returns a chart past its limit."""
        first, own, other = design.sides[self.side], self.side, 1 - self.side
        reference = max(FURTHER_REFERENCES * first.reference, FURTHER_SHIFT * design.slope / 2)
        enough = max(design.ratio_variance * (design.slope / (LEVEL_KNOWN * reference)) ** 2, 2)
        level = self._settled.total / self._settled.weight if self._settled.weight else 0.0
        thinning = min(level, 1) if fixed.measure in COUNTED else 1
        excess = (
            fixed.saturation * math.log1p(ratio / level / fixed.saturation) - fixed.center if level > 0 else 0
        )
        if level > 0 and self._settled.weight * thinning > ROUGH_LEVEL:
            ratio = level * (1 + excess / design.slope)
        self._pending = self._pending.after(0, weight * ratio, weight)
        if level > 0 and self._settled.weight * thinning > enough:
            self._further = [
                chart.after(weight * thinning * (sign * excess - reference), term, weight).floored()
                for chart, sign in zip(self._further, SIGNS, strict=True)
            ]
        else:
            self._further = [Sums(), Sums()]
        shares = [
            self._further[k].statistic / (side.limit + side.slack) for k, side in enumerate(design.sides)
        ]
        if max(shares) <= 0.25:
            self._settled, self._pending = (
                self._settled.after(0, self._pending.total, self._pending.weight),
                Sums(),
            )
        if shares[own] > 1:
            return self._further[own]
        toward = self._further[other]
        stays_away = SIGNS[own] * toward.total - first.reference * toward.weight > 2 * first.limit
        is_sure = self.back.statistic == 0 and toward.weight > 4 * enough
        return toward if shares[other] > 1 and is_sure and stays_away else None


def watch(
    fixed: Fixed, design: Design, scored: Scored, silences: Container[int] = ()
) -> tuple[list[Excursion], list[float]]:
    """The episodes, and each side's last statistic. `silences` are the observations that prove one."""
    found: list[Excursion] = []
    charts, batch = [Sums(), Sums()], Sums()
    quiet, can_change = int(fixed.measure != "gaps"), fixed.measure not in (*BACKLOGS, *HANG_UPS)
    current: Excursion | None = None

    def begin(side: int, index: int, run: Sums) -> tuple[Excursion, list[Sums], Sums]:
        if found and found[-1].end is None:
            found[-1].end = index
        found.append(Excursion(side, index, Sums(0.0, run.total, run.weight)))
        found[-1].has_returned(design.sides[side], 0.0, 0.0)
        return found[-1], [Sums(), Sums()], Sums()

    columns = (part.tolist() for part in (*scored, fixed.residuals(scored)))
    for index, (ratio, weight, term) in enumerate(zip(*columns, strict=True)):
        if index in silences:
            run = Sums(0.0, 2 * SIGNS[quiet] * design.sides[quiet].reference, 1.0)
            current, charts, batch = begin(quiet, index, run)
        if current and can_change and (further := current.further_change(fixed, design, ratio, weight, term)):
            current, charts, batch = begin(current.side, index, further)
            continue
        batch = batch.after(1, term, weight)
        is_whole = batch.statistic >= design.batch
        free = [k for k in (0, 1) if not (current and current.side == k)]
        reached = [
            chart.after(sign * batch.total - side.reference * batch.weight, batch.total, batch.weight)
            for chart, sign, side in zip(charts, SIGNS, design.sides, strict=True)
        ]
        limits = [side.limit + (0 if is_whole else side.slack) for side in design.sides]
        if alarms := [k for k in free if reached[k].statistic > limits[k]]:
            current, charts, batch = begin(alarms[0], index, reached[alarms[0]])
        elif is_whole:
            charts = [reached[k].floored() if k in free else Sums() for k in (0, 1)]
            if current and current.has_returned(design.sides[current.side], batch.total, batch.weight):
                current.end, current = index, None
            batch = Sums()
    return found, [chart.statistic for chart in charts]


def episodes(
    rows: Integers, terms: Floats, weights: Floats, outages: Sequence[bool], sides: Sequence[Side], batch: int
) -> list[list[int]]:
    """The charts on bare terms, with no test for a further change.

    For each episode: +1 or -1 for its side, the row of its alarm, and the row that cleared it or -1.
    """
    found: list[list[int]] = []
    signs, references = np.array([1, -1]), np.array([side.reference for side in sides])
    statistics, pending = np.zeros(2), np.zeros(3)
    runs: Floats = np.zeros((2, 2))
    current: int | None = None
    run: Floats = np.zeros(2)
    at_alarm, back, aim, needed, acted = 0.0, 0.0, 0.0, 0.0, -1
    for row, term, weight, outage in zip(rows.tolist(), terms, weights, outages, strict=True):
        if row == acted:
            continue
        pending += (term, weight, 1)
        sums, whole = pending[:2], pending[2] >= batch
        reached = statistics + signs * sums[0] - references * sums[1]
        over = [reached[k] > side.limit + (0 if whole else side.slack) for k, side in enumerate(sides)]
        alarm = next((k for k in range(2) if k != current and (over[k] or (outage and k == 0))), None)
        if alarm is None and not whole:
            continue
        pending = np.zeros(3)
        if alarm is not None:
            if current is not None:
                found[-1][2] = row
            found.append([int(signs[alarm]), row, -1])
            current, run, back, acted = alarm, runs[alarm] + sums, 0.0, row
            at_alarm, statistics, runs = run[1], np.zeros(2), np.zeros((2, 2))
        else:
            alive = (reached > 0) & np.array([current != 0, current != 1])
            statistics, runs = reached * alive, (runs + sums) * alive[:, None]
            if current is None:
                continue
            run, back = run + sums, max(0.0, back + aim * sums[1] - signs[current] * sums[0])
        if back == 0 and current is not None:
            side = sides[current]
            aim = min(max(signs[current] * run[0] / run[1] / 2, side.least_reference), side.reference)
            age = (run[1] - at_alarm) * 2 * aim**2 / side.shifted_variance
            needed = (side.return_evidence + 1.5 * np.log1p(age / 2)) * side.shifted_variance / (2 * aim)
        elif back > needed:
            found[-1][2], current, acted = row, None, row
    return found
