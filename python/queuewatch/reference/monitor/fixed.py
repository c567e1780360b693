"""The fixed expectation: a level learnt once, scores with light tails, and their long-run variance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from .observations import quantile

#: The measures that follow the backlog, those of jobs that give up, and those that count jobs.
BACKLOGS = ("depths", "waits", "responses")
HANG_UPS = ("abandons", "impatience")
COUNTED = ("counts", "completions", "arrivals_per_service")

SAMPLE = 20_000
EARLY_SATURATION, LATE_SATURATION, NO_SATURATION, EFFICIENCY_GAIN = 1.0, 4.0, 100.0, 1.05
OVERDISPERSIONS, SMALL_SIZE = (0.0, 0.5, 2.0, 8.0), 0.2
MOST_AUTOCORRELATION = 0.995
HUGE = 1e12

SIGNIFICANT, SIGNIFICANT_IF_SHORT, FEWEST_BATCHES = 2.7, 1.7, 24
TAIL_KEPT, TAIL_INCIDENTS, TAIL_PRIOR, TAIL_LIGHT = 40, 2, (4.0, 0.15), 1.3

BLOCKS, LEAST_BLOCK = 64, 4
GROSS_ERRORS, GROSS_FACTOR, GROSS_BACKLOG_FACTOR, GROSS_GAP = 7.0, 1.5, 20.0, 1e4
MOST_INCIDENTS, INCIDENT_SHARE = 2, 0.25
ABANDONS_AT_LEAST = 200


class Scored(NamedTuple):
    """Each observation over its expected value, and its weight. A gap's ratio rises as the rate falls."""

    ratios: Floats
    weights: Floats

    def thinned(self) -> Scored:
        """The even sample from which shapes are judged."""
        stride = len(self.ratios) // SAMPLE + 1
        return Scored(self.ratios[::stride], self.weights[::stride])

    def moments(self, saturation: float, factor: float = 1.0) -> tuple[float, float]:
        """The mean score and its variance per weight, with every ratio multiplied by `factor`."""
        ratios, weights = self.thinned()
        scores = saturation * np.log1p(ratios * factor / saturation)
        mean = float(np.average(scores, weights=weights))
        return mean, float(np.sum((weights * (scores - mean)) ** 2) / weights.sum())

    def slope(self, saturation: float) -> float:
        """The derivative of the mean score by the logarithm of the level."""
        ratios, weights = self.thinned()
        return max(float(np.average(ratios / (1 + ratios / saturation), weights=weights)), 1e-9)


class Ties(NamedTuple):
    """The choices to take where only rounding could decide, as when every observation is the same."""

    overdispersion: float = 0.0
    saturation: float = LATE_SATURATION
    correlation_length: int = 1


@dataclass(frozen=True)
class Fixed:
    measure: str
    level: float
    #: The mean size of an observation: its arrivals for gaps, and else its span.
    size: float
    overdispersion: float = 0.0
    gain: float = 1.0
    saturation: float = 1.0
    center: float = 0.0
    autocorrelation: float = 0.0

    def score(self, amounts: Floats, spans: Floats) -> Scored:
        """`spans` are stretched by the season, if there is one."""
        expected, is_gap = self.level * spans, self.measure == "gaps"
        sizes = np.minimum((amounts if is_gap else spans) / self.size, HUGE)
        ratios = np.minimum(expected / amounts if is_gap else amounts / expected, HUGE)
        return Scored(ratios, self.gain * sizes / (1 + self.overdispersion * sizes))

    def residuals(self, scored: Scored) -> Floats:
        return residuals(*scored, self.saturation, self.center, self.autocorrelation)


def is_constant(scored: Scored) -> bool:
    """Whether the ratios differ by no more than their rounding."""
    return bool(np.ptp(scored.ratios) < 1e-9)


def _overdispersion(scored: Scored, tie: float) -> float:
    """The d for which a variance in proportion to 1 / size + d has the highest normal likelihood."""
    ratios, sizes = scored.thinned()
    ratios, sizes = ratios[sizes > SMALL_SIZE], sizes[sizes > SMALL_SIZE]
    if is_constant(scored) or not len(sizes):
        return tie
    misfits = {
        d: len(sizes) * np.log(np.sum((ratios - 1) ** 2 / (1 / sizes + d)) + 1e-300)
        + np.log(1 / sizes + d).sum()
        for d in OVERDISPERSIONS
    }
    return min(misfits, key=lambda d: misfits[d] - 1e-6 * (d == tie))


def fit(measure: str, amounts: Floats, spans: Floats, ties: Ties) -> Fixed:
    """The expectation that a baseline gives."""
    size = float(np.mean(amounts if measure == "gaps" else spans))
    fixed = Fixed(measure, float(amounts.sum() / spans.sum()), size)
    if measure != "gaps":
        fixed = replace(
            fixed, overdispersion=_overdispersion(fixed.score(amounts, spans), ties.overdispersion)
        )
    fixed = replace(fixed, gain=1 / float(fixed.score(amounts, spans).weights.mean()))
    scored = fixed.score(amounts, spans)
    sample = scored.thinned()
    typical = 1 / max(float(np.average(sample.ratios > 0, weights=sample.weights)), 1 / len(amounts))
    early, late = EARLY_SATURATION * typical, LATE_SATURATION * typical
    if measure in ("busy_times", "busy_shares", *HANG_UPS):
        saturation = NO_SATURATION * typical
    elif measure in BACKLOGS:
        saturation = early
    elif is_constant(sample):
        saturation = ties.saturation
    else:
        sooner, later = (scored.slope(knee) ** 2 / scored.moments(knee)[1] for knee in (early, late))
        saturation = early if sooner > EFFICIENCY_GAIN * later else late
    center = float(residuals(*scored, saturation, 0.0).mean())
    excess = residuals(*scored, saturation, center)
    lagged = (
        float(excess[1:] @ excess[:-1] / max(float(excess @ excess), 1e-12)) if measure in BACKLOGS else 0.0
    )
    memory = min(max(lagged, 0.0), MOST_AUTOCORRELATION)
    return replace(fixed, saturation=saturation, center=center, autocorrelation=memory)


def residuals(ratios: Floats, weights: Floats, knee: float, center: float, memory: float = 0.0) -> Floats:
    """The weighted excess of `knee * ln(1 + ratio / knee)`, less what an autoregression predicts."""
    excess = weights * (knee * np.log1p(ratios / knee) - center)
    return np.asarray((excess - memory * np.append(0, excess[:-1])) / (1 - memory))


def batch_sums(terms: Floats, size: int) -> Floats:
    """The sums of `size` terms about their mean, each a quarter of its length after the one before."""
    totals = np.append(0, np.cumsum(terms - terms.mean()))
    return np.asarray((totals[size:] - totals[:-size])[:: max(size // 4, 1)])


def _variance(terms: Floats, size: int) -> float:
    return float(np.mean(batch_sums(terms, size) ** 2) / size / (1 - size / len(terms)))


def long_run_variance(terms: Floats, size: int) -> float:
    """max(V(size), 2 V(2 size) - V(size)), where V is the variance per term of overlapping sums."""
    return max(_variance(terms, size), 2 * _variance(terms, 2 * size) - _variance(terms, size))


def correlation_length(terms: Floats, matters: Callable[[int, float], bool]) -> int:
    """The power of two past which doubling a batch no longer moves its variance per term."""
    count, most = len(terms), max(len(terms) // FEWEST_BATCHES, 2)
    positive = np.clip(SIGNIFICANT_IF_SHORT + 0.3 * np.log(count / 300), SIGNIFICANT_IF_SHORT, SIGNIFICANT)
    length, size, explained = 1, 1, _variance(terms, 1)
    while size <= most and 4 * size <= count and matters(size, single := _variance(terms, size)):
        double, error = _variance(terms, 2 * size), np.sqrt(size / count) * (1 if size == 1 else 0.85)
        has_moved = single > 0 and not -SIGNIFICANT <= (double / single - 1) / error <= positive
        if has_moved or double > explained * (1 + 1.9 * positive * error):
            length, explained = 2 * size if 2 * size <= most else size, max(double, 2 * double - single)
        size *= 2
    return length


def tail_limit(sample: Floats, longer: float) -> float:
    """The value passed once in a series `longer` times as long: by Hill's power tail, unless it is light."""
    top = np.sort(sample)[::-1][: min(TAIL_KEPT, max(len(sample) // 4, TAIL_INCIDENTS + 1))]
    if len(top) <= TAIL_INCIDENTS:
        return 0.0
    most, weight, prior = top[TAIL_INCIDENTS], *TAIL_PRIOR
    index = (np.log(np.minimum(top, most) / top[-1]).sum() + weight * prior) / (len(top) + weight)
    rarer = len(top) * max(longer, 1)
    limit = top[-1] * rarer ** min(index, 0.5)
    if len(top) == TAIL_KEPT:
        mean = TAIL_LIGHT * top[-1] / np.log(len(sample) / TAIL_KEPT)
        if np.minimum(top, most).mean() - top[-1] <= mean:
            limit = min(limit, top[-1] + mean * np.log(rarer))
    return float(max(limit, 1.5 * most))


def incidents(measure: str, amounts: Floats, spans: Floats) -> np.ndarray:
    """Which of a baseline's observations lie in a gross incident, and are not learnt from."""
    count, size = len(amounts), max(len(amounts) // BLOCKS, LEAST_BLOCK)
    limit = tail_limit(spans, GROSS_GAP) if measure == "gaps" else 0.0
    gross = (spans > limit) & (limit > 0)
    stretches = int(gross.sum())
    if not stretches and count >= BLOCKS * LEAST_BLOCK // 2:
        totals = [part[: count // size * size].reshape(-1, size).sum(axis=1) for part in (amounts, spans)]
        roots = np.sqrt(totals[0] / totals[1])
        median = quantile(roots, 0.5)
        factor = GROSS_FACTOR ** (2 if measure in ("services", "busy_times") else 1)
        factor = GROSS_BACKLOG_FACTOR if measure in BACKLOGS else factor
        is_far = (roots**2 > factor * median**2) | (factor * roots**2 < median**2)
        is_odd = abs(roots - median) > GROSS_ERRORS * quantile(abs(roots - median), 0.5) / 0.675
        for block in np.flatnonzero(is_far & is_odd & (median > 0)):
            gross[max(int(block) - 1, 0) * size : (block + 2) * size] = True
        stretches = int(np.sum(np.diff(gross.astype(int), prepend=0) == 1))
    return np.asarray(gross & (stretches <= MOST_INCIDENTS and gross.sum() <= INCIDENT_SHARE * count))


def seeded(measure: str, amounts: Floats) -> Floats:
    """A baseline too empty to have a scale gets a few evenly spaced amounts of 1."""
    count, total = len(amounts), amounts.sum()
    least = max(count // ABANDONS_AT_LEAST, 1) if measure == "abandons" else int(total == 0)
    missing, amounts = max(least - int(total), 0), amounts.copy()
    amounts[[(2 * seed + 1) * count // (2 * missing) for seed in range(missing)]] = 1
    return amounts
