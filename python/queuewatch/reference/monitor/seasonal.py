"""The seasonal expectation: a Kalman filter on slots of the clock, tests for a step, and their limits.

The logarithm of a slot's amount over its profile is noise plus three states: a swing that fades over
hours, a factor of the day, and a level that drifts. The core tests for steps by a recursion on the filter's
innovations. Here they are generalised least squares on the covariance matrix of the slots.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Integers
from .observations import quantile

SWING_HOURS, DAY_MEMORY = 2.0, 0.5
DRIFT_SHARE, MOST_DRIFT = 0.06, 2e-3
CLIP = 2.5

SCALE_HOURS = (1.0, 8.0, 24.0, 72.0)
QUIET_HOURS = 1 / 3

TAIL_START, NORMAL_PEAK, NORMAL_EXCESS = 0.75, (2.5, 2.4, 2.2, 2.0), 0.65
SHARES = ((0.56, 0.21, 0.21, 0.35), (0.07, 0.7, 0.105, 0.105))
INCIDENTS, PRIOR_DAYS, PRIOR_EXCESSES, MOST_EXCESS = 2.5, 10.0, 6.0, 3.0
CAUTION_DAYS, YOUNG_DAYS = 12.0, 28.0

WARY, WARY_HOURS, LEAST_CHANGE = 1.5, 24.0, 0.3

#: The core ranks steps in single precision, so those within this share of the likeliest may take its place.
NEAR_TIE = 1e-3


class Scatter(NamedTuple):
    per_day: int
    weekdays: int
    #: The variance of an amount over its mean.
    dispersion: float
    #: The variances of a slot, of the swing, of a day's factor, and of the level's step in a day.
    noise: float
    swing: float
    day: float
    drift: float
    #: Multiplies the first two: a row for working days and one for the weekend, by the part of the day.
    periods: Floats

    @property
    def daily_drift(self) -> float:
        return min(max(self.drift, DRIFT_SHARE * self.day), MOST_DRIFT)

    @property
    def reaches(self) -> list[int]:
        """The age in slots of the oldest step on each time scale."""
        return [max(int(hours * self.per_day / 24 + 0.5), 2**k) for k, hours in enumerate(SCALE_HOURS)]

    def system(self, numbers: Integers) -> tuple[Floats, Floats, Floats]:
        """For each slot: how the states fade, the variances of their steps, and that of its noise."""
        days, phases = np.divmod(numbers, self.per_day)
        factor = self.periods[(days % self.weekdays >= 5) * 1, phases * self.periods.shape[1] // self.per_day]
        x, ones = 24 / (SWING_HOURS * self.per_day), np.ones(len(numbers))
        fades = np.column_stack([ones / (1 + x + x * x / 2), np.where(phases == 0, DAY_MEMORY, 1), ones])
        steps = (1 - fades**2) * np.column_stack([self.swing * factor, self.day * ones, ones])
        steps[:, 2] = self.daily_drift / self.per_day
        return fades, steps, self.noise * factor

    def of_mean(self, slots: int, expected: float) -> float:
        """The variance of the mean ratio over so many slots, knowing only the level."""
        days = slots / self.per_day
        brief = self.dispersion / expected + self.noise / slots + self.swing / (1 + 12 * days / SWING_HOURS)
        return brief + self.day / (1 + days / 2) + self.daily_drift * (3 + days / 3)


class Slots(NamedTuple):
    numbers: Integers
    amounts: Floats
    spans: Floats
    factors: Floats

    def take(self, chosen: np.ndarray | slice) -> Slots:
        return Slots._make(part[chosen] for part in self)

    def only(self, kept: np.ndarray) -> Slots:
        """The others become slots without observations."""
        return Slots(self.numbers, self.amounts * kept, self.spans * kept, self.factors * kept)


class Filter(NamedTuple):
    state: Floats
    covariance: Floats


class Track(NamedTuple):
    """For each slot: the filter before it, its error in full and clipped, and its amount in dispersions."""

    states: Floats
    covariances: Floats
    errors: Floats
    counts: Floats


def in_slots(times: Floats, amounts: Floats, spans: Floats, edges: Floats, *, are_gaps: bool) -> Floats:
    """The amount and the span between each two edges. A gap's arrivals lie at its start."""
    starts = times - spans if are_gaps else times
    places = np.searchsorted(edges - 1e-9 * (edges[1] - edges[0]), starts, "right")
    totals = [np.bincount(places, part, len(edges) + 1)[1:-1].astype(float) for part in (amounts, spans)]
    if are_gaps:
        totals[1] = np.diff([np.clip(edge - starts, 0, spans).sum() for edge in edges])
    return np.column_stack(totals)


def starting(scatter: Scatter, slots: Slots) -> Filter:
    """The filter before these slots, at the median level of their first seven days that have any amount."""
    exposures, days = slots.spans * slots.factors, (slots.numbers - slots.numbers[0]) // scatter.per_day
    amounts, due = np.bincount(days, slots.amounts * (exposures > 0)), np.bincount(days, exposures)
    level = quantile(np.log(amounts[amounts > 0] / due[amounts > 0])[:7], 0.5)
    doubts = [scatter.swing, scatter.day, scatter.day + 7 * scatter.daily_drift]
    return Filter(np.array([0, 0, level]), np.diag(doubts))


def follow(scatter: Scatter, start: Filter, slots: Slots) -> tuple[Track, Filter]:
    """Runs the filter over the slots."""
    size, (state, covariance) = len(slots.numbers), start
    track = Track(np.zeros((size, 3)), np.zeros((size, 3, 3)), np.zeros((size, 2)), np.zeros(size))
    for at, (fade, step, noise) in enumerate(zip(*scatter.system(slots.numbers), strict=True)):
        track.states[at], track.covariances[at] = state, covariance
        state, covariance = fade * state, np.outer(fade, fade) * covariance + np.diag(step)
        mean = slots.spans[at] * slots.factors[at] * math.exp(min(max(state.sum(), -30), 30))
        if mean > 0:
            count, shared = mean / scatter.dispersion, covariance.sum(axis=1)
            variance = 1 / count + noise + max(shared.sum(), 0)
            # A logarithm where the scatter is proportional, and a difference where it is that of counting.
            share = min(max(1 - 1 / (count * variance), 1e-6), 0.98)
            error = (
                math.log1p(share * (slots.amounts[at] / mean - 1)) + math.log1p(share**2 * variance) / 2
            ) / share
            clipped = min(max(error, -CLIP * math.sqrt(variance)), CLIP * math.sqrt(variance) + 2 / count)
            state, covariance = (
                state + shared / variance * clipped,
                covariance - np.outer(shared, shared) / variance,
            )
            track.errors[at], track.counts[at] = (error, clipped), count
    return track, Filter(state, covariance)


class Steps(NamedTuple):
    """Entry [t, k] is for a step at slot k, judged after slot t. `scores` are in full, then clipped."""

    scores: Floats
    information: Floats
    counts: Floats
    busiest: Floats


def steps(scatter: Scatter, slots: Slots, track: Track) -> Steps:
    """With covariance L L', a step u has the information |L^-1 u|^2 and the score (L^-1 u)'(L^-1 y)."""
    size, (fades, variances, noise) = len(slots.numbers), scatter.system(slots.numbers)
    covariance, shared = track.covariances[0], np.zeros((size, 3))
    for at in range(size):
        covariance = np.outer(fades[at], fades[at]) * covariance + np.diag(variances[at])
        shared[at] = covariance.sum(axis=1)
    seen, logs = track.counts > 0, np.log(fades).cumsum(axis=0)
    lower = np.tril((np.exp(np.minimum(logs[seen, None] - logs[seen], 0)) * shared[seen]).sum(axis=2))
    root = np.linalg.cholesky(lower + np.tril(lower, -1).T + np.diag(noise[seen] + 1 / track.counts[seen]))
    since = np.tri(size)
    whitened, errors = np.zeros((size, size)), np.zeros((2, size))
    whitened[seen] = np.linalg.solve(root, since[seen]) * since[seen]
    errors[:, seen] = track.errors[seen].T / np.diag(root)
    return Steps(
        (errors[:, :, None] * whitened).cumsum(axis=1),
        (whitened**2).cumsum(axis=0),
        (track.counts[:, None] * since).cumsum(axis=0),
        np.maximum.accumulate(slots.factors[:, None] * since, axis=0),
    )


class Strongest(NamedTuple):
    """By slot, side and scale: the least and the greatest strength of the likeliest step, and its ages."""

    low: Floats
    high: Floats
    youngest: Integers
    oldest: Integers


def strongest(scatter: Scatter, slots: Slots, track: Track, first: int) -> Strongest:
    """For the slots from the place `first` on. A strength is in standard errors, less in quiet hours."""
    begin = max(first + 1 - scatter.reaches[-1], 0)
    found = steps(scatter, slots.take(slice(begin, None)), Track._make(part[begin:] for part in track))
    now, seen = np.arange(first - begin, len(found.counts))[:, None], track.counts[first:, None] > 0
    result = np.zeros((4, len(now), 2, len(SCALE_HOURS)))
    for scale, (nearest, reach) in enumerate(zip([0, *scatter.reaches], scatter.reaches, strict=False)):
        ages = np.arange(nearest + 1, reach + 1)
        at, is_known = (now, np.maximum(now + 1 - ages, 0)), seen & (ages <= now + 1)
        information = found.information[at] + 1e-30
        change = found.scores[min(scale, 1)][at] / information
        # Where the noise is that of counting, the signed root of the deviance allows for its skew.
        ratio, counted = np.maximum(1 + change, 1e-9), np.minimum(information / (found.counts[at] + 1e-30), 1)
        deviance = np.maximum(np.sqrt(np.maximum(2 * (ratio * np.log(ratio) - ratio + 1), 0)), -change)
        size = np.sqrt(information) * (counted * deviance + (1 - counted) * abs(change))
        strength = np.minimum(found.busiest[at], 1) ** QUIET_HOURS * size
        for side, sign in enumerate((1, -1)):
            evidence = np.maximum(sign * change, 0) * np.sqrt(information) * is_known
            best = (evidence > 0) & (evidence >= (1 - NEAR_TIE) * evidence.max(axis=1, keepdims=True))
            for part, values in enumerate((strength, np.broadcast_to(ages, best.shape))):
                most = np.where(best, values, 0).max(axis=1)
                result[2 * part : 2 * part + 2, :, side, scale] = (
                    np.where(best, values, most[:, None]).min(axis=1),
                    most,
                )
    return Strongest(result[0], result[1], result[2].astype(np.int64), result[3].astype(np.int64))


def joined(first: Track, second: Track) -> Track:
    return Track._make(np.concatenate(parts) for parts in zip(first, second, strict=True))


def daily_peaks(scatter: Scatter, slots: Slots, ordinary: np.ndarray) -> Floats:
    """The low and high bounds of the strongest step, by day, side and scale. The slots begin with a day.

    An episode counts on its first day, and the slots after it see it as a stretch without observations.
    """
    size, usual = len(slots.numbers), slots.only(ordinary)
    track, _ = follow(scatter, starting(scatter, slots), usual)
    peaks = np.zeros((-(-size // scatter.per_day), 2, 2, len(SCALE_HOURS)))

    def bounds(slots: Slots, track: Track, first: int, end: int) -> Floats:
        found = strongest(scatter, slots.take(slice(end)), Track._make(part[:end] for part in track), first)
        return np.array([found.low.max(axis=0), found.high.max(axis=0)])

    for day, first in enumerate(range(0, size, scatter.per_day)):
        peaks[day] = bounds(usual, track, first, min(first + scatter.per_day, size))
    for first, end in np.flatnonzero(np.diff(np.concatenate([[1], ordinary, [1]]))).reshape(-1, 2):
        during, _ = follow(
            scatter, Filter(track.states[first], track.covariances[first]), slots.take(slice(first, end))
        )
        whole = joined(Track._make(part[:first] for part in track), during)
        shown, day = slots.only(ordinary | (np.arange(size) >= first)), first // scatter.per_day
        for begin in range(first, end, scatter.per_day):
            peaks[day] = np.maximum(
                peaks[day], bounds(shown, whole, begin, min(begin + scatter.per_day, end))
            )
    return np.moveaxis(peaks, 1, 0)


def limits(peaks: Floats, rate: float) -> Floats:
    """By side and scale, from an exponential tail of the daily peaks. A side may alarm `rate` times a day."""
    days, seen, found = len(peaks), peaks[peaks.any(axis=(1, 2))], np.zeros(peaks.shape[1:])
    for side, scale in np.ndindex(found.shape):
        aim = rate * SHARES[side][scale]
        usual = quantile(seen[:, side, scale], TAIL_START)
        start = (len(seen) * usual + PRIOR_DAYS * NORMAL_PEAK[scale]) / (len(seen) + PRIOR_DAYS)
        padded = np.pad(peaks[:, side, scale] / start, 1)
        tops = np.sort(
            padded[1:-1][(padded[1:-1] > 1) & (padded[1:-1] >= np.maximum(padded[:-2], padded[2:]))]
        )[::-1]
        excess = normal = NORMAL_EXCESS / NORMAL_PEAK[scale] ** 2
        for _ in range(5):
            total = np.minimum(tops - 1, MOST_EXCESS * excess).sum()
            excess = (total + PRIOR_EXCESSES * normal) / (len(tops) + PRIOR_EXCESSES)
        frequency = (len(tops) + PRIOR_DAYS * (1 - TAIL_START)) / (days + PRIOR_DAYS)
        allowed = int(days * aim + math.sqrt(days * aim) + INCIDENTS)
        fitted = (1 + CAUTION_DAYS / max(days, YOUNG_DAYS)) * (
            1 + excess * max(math.log(frequency / aim), -1)
        )
        found[side, scale] = start * np.max(tops[allowed:], initial=fitted)
    return found


def wariness(scatter: Scatter, slots_since_alarm: float) -> float:
    """The multiple of its limit that a step must pass."""
    return float(1 + WARY * 2 ** (-slots_since_alarm * 24 / scatter.per_day / WARY_HOURS))


def departs(scatter: Scatter, since: Slots, level: float, sign: int, min_change: float | None = None) -> bool:
    """Whether the slots since a step lie far enough from the logarithm of the `level` before it to count."""
    exposures, age = since.spans * since.factors, len(since.numbers)
    expected = float(exposures.sum() * math.exp(level))
    ratio = float(since.amounts[exposures > 0].sum()) / expected
    least = min(LEAST_CHANGE / max(age * 24 / scatter.per_day, 1) ** (1 / 3), min_change or math.inf)
    return (
        sign * (ratio - 1) >= least
        and sign * math.log(max(ratio, 1e-300)) > scatter.of_mean(age, expected) ** 0.5
    )
