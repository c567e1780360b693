"""The reference values and control limits of a fixed expectation's charts, and the limit for a silence."""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from .charts import SIGNS, Design, Side
from .fixed import (
    BACKLOGS,
    HANG_UPS,
    Fixed,
    Scored,
    Ties,
    batch_sums,
    correlation_length,
    is_constant,
    long_run_variance,
    tail_limit,
)

FALSE_EPISODE_CHANCE = 0.05
MARGIN, FAR_POWER, FAR_MARGIN = 1.3, 0.08, 1.5
OPEN_SHARE, MOST_RARER = 0.03, 1.5
USUAL_SHIFT, EFFECT_SHIFT, LEAST_SHIFT, MOST_SHIFT = 1.3, 2.0, 0.02, 5.0
NOTABLE_SHARE = 0.025
SHORT_CORRELATION, ALARM_LENGTH = 256, 8.0
FULLER_VARIANCE, BURST_VARIANCE = 4.0, 8.0
RETURN_EVIDENCE = (3.0, 7.0)
ABOVE_EXCURSIONS = 1.25
OVERSHOOT, BULK, TAIL_POWER = 1.166, 4.1, 0.6
LIMITS, FIRST_TRY, MOST_STEPS, TOLERANCE = (0.1, 1e12), 8.0, 30, 0.005
SILENCE_SHARE = 0.05


def student_quantile(probability: float, freedom: float) -> float:
    """Above the median. With t = sqrt(freedom) / tan(a), the tail is an integral of sin(a)^(freedom - 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(100)
    scale = math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)) / math.sqrt(math.pi)
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        tail = scale * angle / 2 * weights @ np.sin(angle * (nodes + 1) / 2) ** (freedom - 1)
        low, high = (low, angle) if tail > 1 - probability else (angle, high)
    return math.sqrt(freedom) / math.tan(high)


def run_length(limit: Floats, drift: Floats, skewness: float, *, long_tailed: bool = False) -> Floats:
    """Siegmund's mean steps to an alarm, for steps of mean `-drift`, variance 1 and a shifted gamma law."""
    skew = np.clip(skewness * drift / 2, -0.25, 3)
    with np.errstate(all="ignore"):
        bent = (1 - np.exp(-2 * skew / (1 + skew / 3))) / skew
        exponent = drift * np.where((drift > 0) & (abs(skew) > 1e-6), bent, 2)
        height = exponent * (limit + OVERSHOOT)
        height = np.where(long_tailed & (height > BULK), BULK * (height / BULK) ** TAIL_POWER, height)
        mean = (np.expm1(height) - height) / (exponent * drift)
    return np.where(abs(height) < 1e-4, (limit + OVERSHOOT) ** 2, mean)


def _true_excess(growth: float, errors: Floats | float) -> Floats:
    """In standard errors, where a law that has a higher mean also has a wider spread."""
    return np.asarray(errors if abs(growth) < 1e-9 else np.expm1(np.clip(growth * errors, -5, 5)) / growth)


class Step(NamedTuple):
    """A healthy chart's step as the baseline estimates it, in units of its standard deviation."""

    drift: float
    skewness: float = 0.0
    #: The standard error of the drift, and the degrees of freedom of the standard deviation.
    error: float = 0.0
    freedom: float = math.inf
    growth: float = 0.0
    long_tailed: bool = False

    def chance(self, limit: float, steps: float, rest: float = 0.0) -> float:
        """Of an alarm within `steps`, averaged over the errors of the mean and of the variance."""
        of_mean, of_scale = np.meshgrid(np.linspace(-5, 5, 21), np.linspace(-3.6, 3.6, 7))
        cube_root = 1 - 2 / (9 * self.freedom) + of_scale * np.sqrt(2 / (9 * self.freedom))
        shrink = np.sqrt(np.maximum(cube_root**3, 1e-4))
        scale = shrink * np.exp(np.clip(-self.growth * of_mean / shrink, -5, 5))
        drift = self.drift - self.error * _true_excess(self.growth, of_mean / shrink)
        mean = run_length(limit * scale, drift * scale, self.skewness, long_tailed=self.long_tailed)
        chances = -np.expm1(-steps / (mean + np.minimum(rest, mean)))
        return float(np.average(chances, weights=np.exp(-(of_mean**2 + of_scale**2) / 2)))

    def limit(self, steps: float, chance: float, rest: float = 0.0) -> float:
        """The limit that gives that chance to within `TOLERANCE`, by false position on its logarithm."""

        def excess(limit: float) -> float:
            return math.log(max(self.chance(limit, steps, rest), sys.float_info.min) / chance)

        low, high = LIMITS[0], FIRST_TRY
        while excess(high) > 0 and high < LIMITS[1]:
            low, high = high, 3 * high
        above, below = excess(low), excess(high)
        for _ in range(MOST_STEPS if above > 0 > below else 0):
            tried = low + (high - low) * min(max(above / (above - below), 0.05), 0.95)
            if abs(found := excess(tried)) < TOLERANCE:
                return tried
            low, above, high, below = (tried, found, high, below) if found > 0 else (low, above, tried, found)
        return high if above > 0 else low


class Study(NamedTuple):
    """What a baseline shows before it has a share of the false-alarm budget."""

    fixed: Fixed
    scored: Scored
    slope: float
    length: int
    variance: float
    least_variance: float
    #: The logarithm of the factor of the change to look for.
    shift: float


def study(fixed: Fixed, scored: Scored, ties: Ties, memory: float = 0.0) -> Study:
    """`memory` is the least number of observations for which a backlog is taken to last."""
    measure, residuals, slope = fixed.measure, fixed.residuals(scored), scored.slope(fixed.saturation)
    usual = math.log(EFFECT_SHIFT if measure in (*BACKLOGS, *HANG_UPS) else USUAL_SHIFT)
    if measure == "abandons":
        usual = max(usual, math.log(NOTABLE_SHARE / fixed.level))

    def matters(size: int, variance: float) -> bool:
        return size <= max(SHORT_CORRELATION, ALARM_LENGTH * variance / (usual * slope) ** 2)

    length = ties.correlation_length if is_constant(scored) else correlation_length(residuals, matters)
    if measure == "abandons" and long_run_variance(residuals, length) < residuals.var(ddof=1):
        length = 1
    variance = long_run_variance(residuals, length)
    least = dict.fromkeys(("busy_times", "waits", *HANG_UPS), usual) | {"responses": math.log(USUAL_SHIFT)}
    shift = min(max(math.sqrt(variance / min(length, 8)) / slope, least.get(measure, LEAST_SHIFT)), usual)
    if measure == "arrivals_per_service" and length > 1:
        shift = min(shift, max(-0.75 * math.log(fixed.level), 4 * LEAST_SHIFT))
    least_variance = slope**2 * max((LEAST_SHIFT / 4) ** 2, memory * usual**2)
    return Study(fixed, scored, slope, length, variance, least_variance, shift)


def _excursions(steps: Floats, batch: int) -> tuple[Floats, float]:
    """A CUSUM's peaks, the highest first, and the most by which a batch passes both its ends."""
    partial = steps[: len(steps) // batch * batch].reshape(-1, batch).cumsum(axis=1)
    walk = np.append(0, partial[:, -1].cumsum())
    chart = walk - np.minimum.accumulate(walk)
    lead = np.max(partial.max(axis=1) - np.maximum(partial[:, -1], 0), initial=0)
    return np.sort(np.maximum.reduceat(chart, np.flatnonzero(chart == 0)))[::-1], float(lead)


def design(
    found: Study, arl0: float, charts: float, parameters: int = 0, turns: float = 0.0, *, falls: bool = True
) -> Design:
    """The charts, each of which gets one in `charts` of the false episodes. `arl0` counts baselines.

    A profile of so many `parameters` that was fitted to so many `turns` of its cycle adds to the variance.
    Without `falls`, the lower chart can never alarm.
    """
    fixed, scored, slope, length = found[:4]
    count, residuals = len(scored.ratios), fixed.residuals(scored)
    freedom, variance = max(count / (2 * length), 6), max(found.variance, found.least_variance)
    alarm = 1.5 * ALARM_LENGTH * found.variance / (found.shift * slope) ** 2
    profile = 1 + 1.5 * min(parameters * alarm / count, 1 / max(turns, 1))

    horizon = -math.log1p(-FALSE_EPISODE_CHANCE)
    chance = horizon / (MARGIN * min(max(arl0**FAR_POWER, 1), FAR_MARGIN) * charts)
    errors, error = student_quantile(1 - 0.8 * chance, min(freedom, 1e3)), math.sqrt(variance / count)
    shift = min(max(found.shift, 2 * errors * error / slope), MOST_SHIFT)
    batch = min(max(int(variance / (shift * slope) ** 2 + 1e-9), 1), length)
    center, spread = scored.moments(fixed.saturation)
    between = arl0 * count * charts

    def side(sign: int) -> Side:
        if sign < 0 and not falls:
            return Side(slope, math.sqrt(sys.float_info.max), 0.0, 0.0, 0.0, 0.0)
        growth, is_filling = sign * min(0.75 * error / slope, 0.25), fixed.measure in BACKLOGS and sign > 0
        aimed = scored.moments(fixed.saturation, math.exp(sign * found.shift))[0]
        reference = max(abs(aimed - center) / 2, float(_true_excess(growth, errors)) * error)
        moved = scored.moments(fixed.saturation, math.exp(sign * shift))[1]
        wider = min(max(moved / spread, 0.8), 2) if spread > 1e-18 else 1
        shifted_variance = variance * profile * wider * (FULLER_VARIANCE if is_filling else 1)
        if fixed.measure == "abandons":
            shifted_variance = max(shifted_variance, BURST_VARIANCE * spread * wider)

        steps = sign * residuals - reference * scored.weights
        deviation = math.sqrt(max(long_run_variance(steps, length), found.least_variance) * profile * batch)
        skewness = float(np.mean(batch_sums(steps, length) ** 3)) / length * batch / deviation**3
        if skewness < 0:
            skewness = min(skewness + length * math.sqrt(6 / (count * batch)), 0)
        step = Step(
            reference * batch / deviation, skewness, math.sqrt(batch / count), freedom, growth, is_filling
        )
        information = 2 * reference**2 / shifted_variance
        evidence = float(np.clip(math.log(2 * information * between), *RETURN_EVIDENCE))
        rarer = min(max(evidence / information / (OPEN_SHARE * between), 1), MOST_RARER)
        watched, rest = horizon * arl0 * count / batch, evidence / information / batch
        limit = deviation * step.limit(watched, chance / rarer, rest)

        peaks, lead = _excursions(steps, batch)
        allowed = int(1.2 + count / between + 4 * math.sqrt(count / between))
        if allowed < len(peaks) and peaks[allowed] > limit:
            limit = ABOVE_EXCURSIONS * float(peaks[allowed])
        least = min(max(0.4 * reference, 1.5 * error), reference)
        return Side(reference, limit, max(2 * deviation, 1.5 * lead), shifted_variance, least, evidence)

    ratio_variance = long_run_variance(scored.weights * (scored.ratios - 1), length)
    if fixed.measure in BACKLOGS:
        ratio_variance = max(ratio_variance, found.variance / slope**2)
    return Design([side(sign) for sign in SIGNS], batch, slope, variance, ratio_variance)


def jobs_due(measure: str, amounts: Floats, expected: Floats) -> Floats:
    """After each gap or count, the jobs that have been expected since the last one came."""
    if measure == "gaps":
        return expected
    totals = np.cumsum(np.where(amounts > 0, 0, expected))
    return np.asarray(totals - np.maximum.accumulate(np.where(amounts > 0, totals, 0)))


def silence_limit(measure: str, amounts: Floats, expected: Floats, baselines: float) -> float:
    """The jobs due that make a silence an incident, at one false episode in so many baselines."""
    due = jobs_due(measure, amounts, expected)
    silences = due[(due > 0) & np.append(amounts[1:] > 0, True)]
    between = max(baselines * amounts.sum(), 1e3) / SILENCE_SHARE
    return max(tail_limit(silences, between / max(amounts.sum(), 1)), math.log(between))
