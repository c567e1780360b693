"""What may make a verdict wrong though each row can be true: mistyped rows, gaps and rows left out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.input import jumps as find_jumps
from .._core.input import largest
from .options import option

if TYPE_CHECKING:
    from .._checks import Floats, Integers
    from .clock import Clock
    from .table import Mask

#: Fewer rows than this do not show what is usual.
_ENOUGH_ROWS = 100
#: Slips of the hand are rare: more odd rows than this, and than this share, are the nature of the log.
_FEW, _RARE = 3, 1e-4
#: A time is out of place at this many mean steps from both of its neighbours.
_FAR_STEPS = 50
#: A value is absurd at this many times the largest of the others. A tail as heavy as Pareto's with a
#: variance gives that in one log of a hundred.
_ABSURD = 10
#: Rows left out could account for a verdict if they are this share of all rows, or of some stretch.
_SHARE_OF_ALL, _SHARE_OF_STRETCH = 0.02, 0.1
#: A stretch holds this many rows left out, or all of them if there are at least the second number.
_STRETCH, _FEWEST_LEFT_OUT = 30, 5
#: Fewer readings than this show no beat, and so no gap.
FEWEST_READINGS = 10
#: A gap of this share of a log's span could hide an incident.
_LONG_GAP = 0.02

#: Closed hours last from two hours to the five days around a holiday, and end within an hour of the usual
#: time, which allows for summer time.
_SHORTEST_CLOSURE, _LONGEST_CLOSURE, _OPENING_SLACK = 2 * 3600, 5 * 86_400, 3600

_NONE = np.zeros(0, np.int64)


def _few(size: int) -> int:
    return max(_FEW, int(size * _RARE))


def misplaced(times: Floats, ends: Floats | None) -> Integers:
    """The positions of times far from both neighbours, in a log that is otherwise in order or in reverse.

    A job whose `ends` time is in its place is none: logs that are written at departures list long jobs late.
    """
    if len(times) < _ENOUGH_ROWS:
        return _NONE
    inner = times[_FEW : -_FEW : len(times) // 1000 + 1]
    step = np.ptp(np.quantile(inner, [0.05, 0.95])) / (0.9 * len(times))
    if not len(jumps := find_jumps(times, _FAR_STEPS * step)):
        return _NONE
    found: list[int] = []
    if len(at := np.intersect1d(jumps, jumps + 1)):
        before, own, after = times[at - 1], times[at], times[at + 1]
        far = np.minimum(np.abs(own - before), np.abs(own - after))
        odd = ((own > before) == (own > after)) & (far > _ABSURD * np.abs(after - before))
        if ends is not None:
            odd &= ~(
                (own < before)
                & (np.fmin(np.abs(ends[at] - ends[at - 1]), np.abs(ends[at] - ends[at + 1])) < far / 2)
            )
        found = (
            at[odd].tolist()
            if np.count_nonzero(odd) <= _few(len(times)) and len(jumps) < len(times) / 20
            else []
        )
    # The first and the last row have one neighbour, so they must be far beyond every other step.
    for end, jump in ((0, 0), (len(times) - 1, len(times) - 2)):
        if jump in (jumps[0], jumps[-1]):
            others = np.setdiff1d(jumps, [0, len(times) - 2, *found, *(row - 1 for row in found)])
            usual = max(_FAR_STEPS * step, np.abs(times[others + 1] - times[others]).max(initial=0))
            is_late_job = ends is not None and times[end] < times[2 * jump + 1 - end] <= ends[end]
            if abs(times[jump + 1] - times[jump]) > _ABSURD * usual > 0 and not is_late_job:
                found.append(end)
    return np.array(sorted(found), np.int64)


def absurd(values: Floats, starts: Floats | None = None) -> Integers:
    """The positions of the few values that dwarf all others. With `starts`, each counts from its start."""
    few = _few(len(values))
    top = largest(values, starts, max(few + 1, _ENOUGH_ROWS))
    if len(top) < _ENOUGH_ROWS or top[few] > top[0] / _ABSURD:
        return _NONE
    if not len(steep := np.flatnonzero(top[:few] > _ABSURD * top[1 : few + 1])):
        return _NONE
    return np.flatnonzero((values if starts is None else values - starts) >= top[steep[-1]])


def _span(clock: Clock, start: float, end: float) -> str:
    return f"from {clock.describe(start)} to {clock.describe(end)}"


def closed_hours(gaps: Floats, clock: Clock) -> Mask:
    """Which gaps are nights and weekends: they end at one time of day, again and again."""
    lengths = gaps[:, 1] - gaps[:, 0]
    closed = (lengths >= _SHORTEST_CLOSURE) & (lengths <= _LONGEST_CLOSURE) & clock.is_clock
    if (candidates := np.count_nonzero(closed)) > _FEW:
        opening = clock.time_of_day(gaps[:, 1])
        closed &= np.abs(opening - np.median(opening[closed])) <= _OPENING_SLACK
    return np.asarray(closed & (np.count_nonzero(closed) > max(_FEW, candidates / 2)))


def gap_warning(gaps: Floats, clock: Clock, may_be_zero: bool) -> str:
    """Names the longest gaps, each of which is the times of the rows on its two sides."""
    longest = gaps[np.sort(np.argsort(gaps[:, 0] - gaps[:, 1], kind="stable")[:_FEW])].tolist()
    which = "a gap" if len(gaps) == 1 else f"{len(gaps):,} gaps{', the longest' * (len(gaps) > _FEW)}"
    remedy = f" If nothing arrived then, give {option('missing', 'zero')}." * may_be_zero
    spans = ", ".join(_span(clock, *gap) for gap in longest)
    return f"The recording has {which} {spans}. Missing rows count as not known.{remedy}"


def caveat(
    times: Floats | None, size: int, left_out: Floats, gaps: Floats, clock: Clock, other: str | None
) -> str | None:
    """A clause for the verdict, if what is missing from `size` rows at `times` could account for it."""
    lost, clauses = len(left_out), [other] if other else []
    if lost >= _FEWEST_LEFT_OUT:
        stretch, where = min(lost, _STRETCH), ""
        if times is not None:
            between = np.searchsorted(times, left_out)
            dense = np.flatnonzero(
                between[stretch - 1 :] - between[: lost - stretch + 1] < stretch / _SHARE_OF_STRETCH
            )
            where = (
                f", most densely {_span(clock, left_out[dense[0]], left_out[dense[-1] + stretch - 1])}"
                if len(dense)
                else ""
            )
        if where or lost >= _SHARE_OF_ALL * (lost + size):
            clauses.append(f"{lost:,} of {lost + size:,} rows were left out{where}")
    if times is not None and len(gaps):
        lengths = gaps[:, 1] - gaps[:, 0]
        if lengths.max() >= _LONG_GAP * (times[-1] - times[0]):
            clauses.append(f"nothing was recorded {_span(clock, *gaps[lengths.argmax()])}")
    return f"{' and '.join(clauses)}, which could make or hide a change" if clauses else None
