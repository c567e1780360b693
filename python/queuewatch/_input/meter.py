"""One queue's readings as counts in each interval, from running totals, rates or sparse counts."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .names import says_count, says_counter
from .options import option

if TYPE_CHECKING:
    from .._checks import Floats, Integers

#: A stream's readings wait until there are this many, which show what they are. No baseline is shorter.
ENOUGH_READINGS = 30
#: A running total rises this many times for each restart; fewer will do if its name says that it is one.
_RISES_PER_RESET, _RISES_PER_RESET_IF_NAMED = 20, 5
#: Counts that scatter do not rise this often without a fall.
_FEWEST_RISES = 8
#: Fewer fractions than this share are slips among whole numbers.
_SHARE_OF_FRACTIONS = 0.25
#: A table that has no zero, and ones in this share of its rows, has left its zeros out.
_SHARE_OF_ONES = 0.05
#: Steps within this share of the interval are jitter, and not a longer or a shorter interval.
_JITTER = 0.1
#: The most rows of zeros that one batch may gain.
MAX_FILLED = 50_000_000


def interval_of(times: Floats) -> tuple[float | None, bool]:
    """The usual time between readings, and whether nearly all steps are multiples of it."""
    steps = np.diff(times[:100_000])
    if not len(steps := np.sort(steps[steps > 0])):
        return None, False
    shortest = steps[len(steps) // 50]
    near = steps[steps < shortest * (1 + 2 * _JITTER)]
    ratios = steps / (usual := float(near[len(near) // 2]))
    if np.mean(np.abs(ratios - np.rint(ratios)) < _JITTER) > 0.95:
        return usual, True
    return float(steps[len(steps) // 2]), False


def has_fractions(values: Floats) -> bool:
    return bool(np.count_nonzero(values % 1 > 0) > _SHARE_OF_FRACTIONS * np.count_nonzero(values > 0))


def measure_of(values: Floats, name: str) -> str:
    """Whether values are a "counter", a "rate" or a "count". Fractions suggest a rate."""
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = int(np.count_nonzero(steps > 0)), int(np.count_nonzero(steps < 0))
    if says_counter(name) and falls * _RISES_PER_RESET_IF_NAMED <= rises:
        return "counter"
    if falls * _RISES_PER_RESET <= rises and rises >= _FEWEST_RISES and len(steps) >= _RISES_PER_RESET:
        return "counter"
    return "rate" if has_fractions(values) and not says_count(name) else "count"


def omits_zeros(counts: Floats) -> bool:
    return len(counts) >= ENOUGH_READINGS and bool(
        np.all(counts >= 1) and np.mean(counts == 1) >= _SHARE_OF_ONES
    )


@dataclass
class Meter:
    """What is remembered of one queue from batch to batch. All of it is plain JSON."""

    #: For "count" and "completions": "count", "rate" or "counter". Empty until enough readings have come.
    measures: dict[str, str] = field(default_factory=dict)
    interval: float | None = None
    fills_zeros: bool = False
    last_time: float | None = None
    #: The time and the value of each running total's last reading.
    totals: dict[str, list[float]] = field(default_factory=dict)
    #: The readings that wait, by column, with None for NaN.
    held: dict[str, list[float | None]] = field(default_factory=dict)

    def gather(self, columns: dict[str, Floats], enough: int) -> dict[str, Floats] | None:
        """The readings so far, once there are enough of them."""
        if self.held:
            columns = {
                role: np.append(np.array(self.held[role], float), columns.get(role, [])) for role in self.held
            }
        if len(columns["time"]) >= enough:
            self.held = {}
            return columns
        self.held = {
            role: [None if one != one else one for one in values.tolist()] for role, values in columns.items()
        }
        return None

    def convert(self, role: str, times: Floats, values: Floats) -> tuple[Floats, Integers]:
        """Counts in each interval, NaN where not known, and the positions at which a counter restarted."""
        interval, none = self.interval or 1.0, np.zeros(0, np.int64)
        if self.measures[role] != "counter":
            return values * interval if self.measures[role] == "rate" else values, none
        counts, at = np.full(len(values), np.nan), np.flatnonzero(np.isfinite(values))
        if not len(at):
            return counts, none
        time, total = self.totals.get(role, (np.nan, np.nan))
        self.totals[role] = [float(times[at[-1]]), float(values[at[-1]])]
        rises, spans = np.diff(values[at], prepend=total), np.diff(times[at], prepend=time) / interval
        # What came before a restart is lost, and a gap does not say when its share came.
        known = (rises >= 0) & (spans > _JITTER) & (spans < 1.5)
        counts[at[known]] = rises[known] / np.where(np.abs(spans[known] - 1) < _JITTER, 1, spans[known])
        return counts, at[rises < 0]

    def absent(self, times: Floats) -> Integers:
        """How many intervals have no row before each row."""
        steps = np.diff(times, prepend=times[0] if self.last_time is None else self.last_time)
        return np.asarray(np.clip(np.rint(steps / (self.interval or np.inf)) - 1, 0, 2**40), np.int64)

    def filled(self, columns: dict[str, Floats], absent: Integers) -> dict[str, Floats]:
        """The rows with a row of zeros for each absent one. A depth there is not known."""
        if (total := int(absent.sum())) > MAX_FILLED:
            raise ValueError(
                f"reading missing rows as zero would add {total:,} rows, and {MAX_FILLED:,} is the most; "
                f"check the times, or give {option('missing', 'gap')}"
            )
        source = np.repeat(np.arange(len(absent)), absent + 1)
        before = (np.cumsum(absent + 1) - 1)[source] - np.arange(len(source))
        columns = {role: values[source] for role, values in columns.items()}
        columns["time"] -= before * (self.interval or 0.0)
        for role in columns.keys() - {"time", "row"}:
            columns[role][before > 0] = np.nan if role == "depth" else 0
        return columns
