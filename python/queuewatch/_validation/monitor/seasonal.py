"""Signals with a seasonal expectation, a day at a time: slots, filter, steps, peaks, limits and alarms."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...reference.monitor import seasonal
from ...reference.monitor.jobs import Series
from ...reference.monitor.seasonal import Filter, Scatter, Slots, Track
from ..compare import ValidationError, require_close
from .fixed import baselines_between, has_hung, is_tracked
from .replay import Replay, State, channel_of, unpacked

if TYPE_CHECKING:
    from .signals import Signal

REVIEW_DAYS = WARM_UP_DAYS = 7

#: The core keeps slots and steps in single precision.
_SINGLE = 2e-3


class _Day(NamedTuple):
    """What the engine knows of a signal after so many rows."""

    rows: int
    channel: State
    tracker: State
    scales: State
    scatter: Scatter
    slots: Slots
    ordinary: np.ndarray
    next: int
    filter: Filter

    def between(self, first: int, end: int) -> np.ndarray:
        return np.asarray((self.slots.numbers >= first) & (self.slots.numbers < end))


def _day(replay: Replay, measure: str, rows: int) -> _Day:
    channel = channel_of(replay.after(rows), measure)
    past, tracker = channel["days"]["past"], channel["days"]["tracker"]
    variances = (tracker["scatter"][name] for name in ("dispersion", "noise", "swing", "day", "drift"))
    periods = np.array(tracker["scatter"]["periods"])
    scatter = Scatter._make([past["grid"]["per_day"], past["grid"]["weekdays"], *variances, periods])
    amounts, spans, factors = unpacked(past["slots"], 3).T
    slots, scales = (
        Slots(past["first"] + np.arange(len(spans)), amounts, abs(spans), factors),
        tracker["scales"],
    )
    state = Filter(*(np.array(scales["filter"][part]) for part in Filter._fields))
    return _Day(
        rows, channel, tracker, scales, scatter, slots, ~np.signbit(spans), past["first"] + len(spans), state
    )


def _require_peaks(measure: str, day: _Day, first: int, end: int, from_day: int) -> None:
    """The peaks from a day on, as measured on the slots from `first` to `end`."""
    chosen, per_day = day.between(first, end), day.scatter.per_day
    slots = day.slots.take(chosen)
    bounds = seasonal.daily_peaks(day.scatter, slots, day.ordinary[chosen])[
        :, from_day - slots.numbers[0] // per_day :
    ]
    kept = unpacked(day.tracker["peaks"]["days"], 2, 4)[from_day - day.tracker["peaks"]["first"] :]
    found = np.zeros_like(bounds[0])
    found[: len(kept)] = kept
    require_close(f"the daily peaks of {measure}", found, np.clip(found, *bounds), rtol=_SINGLE, atol=_SINGLE)


def _require_limits(measure: str, day: _Day, rate: float) -> None:
    peaks = unpacked(day.tracker["peaks"]["days"], 2, 4)
    own = seasonal.limits(peaks, rate)
    require_close(f"the limits of {measure}", day.scales["limits"], own, rtol=1e-6)


def _require_filter(measure: str, found: Filter, own: Filter) -> None:
    require_close(f"the filter's state for {measure}", found.state, own.state, rtol=1e-6, atol=1e-7)
    require_close(
        f"the filter's covariance for {measure}", found.covariance, own.covariance, rtol=1e-6, atol=1e-12
    )


def _slotted(signal: Signal, beat: float, tracked_from: int) -> Series:
    """All observations. A slot is judged once the next row is due after it, so an early row misses it."""
    seen = Series._make(np.concatenate(part) for part in zip(signal.past, signal.watched, strict=True))
    due = np.append(-np.inf, seen.times[:-1] + beat)
    return seen._replace(
        times=np.where((seen.rows >= tracked_from) & (beat > 0), np.maximum(seen.times, due), seen.times)
    )


def _require_slots(measure: str, seen: Series, day: _Day, first: int, end: int) -> None:
    days, grid = day.channel["days"], day.channel["days"]["past"]["grid"]
    edges = grid["origin"] + grid["width"] * np.arange(first, end + 1)
    near = seen.take(
        (seen.times >= edges[0] - grid["width"])
        & (seen.times - seen.spans * (measure == "gaps") <= edges[-1])
    )
    own = seasonal.in_slots(near.times, near.amounts, near.spans, edges, are_gaps=measure == "gaps")
    found = np.column_stack(day.slots.take(day.between(first, end))[1:3])
    require_close(f"the slots of {measure}", found, own / days["traits"]["units"], rtol=1e-5, atol=1e-5)


def _require_learnt(replay: Replay, signal: Signal, day: _Day, rate: float) -> None:
    """What the baseline taught, unless it was so long that the engine has since learnt more."""
    measure, per_day, judged = signal.measure, day.scatter.per_day, len(day.scales["levels"])
    first, end = int(day.slots.numbers[0]), day.next - judged
    is_fresh = (
        day.scales["alarmed"] is None
        and judged < day.scatter.reaches[-1]
        and not day.channel["notes"]["shifts"]
    )
    if not (
        is_fresh
        and (day.tracker["reviewed"], day.tracker["peaks"]["first"]) == (end // per_day, first // per_day)
    ):
        return
    _require_peaks(measure, day, first, end, first // per_day)
    _require_limits(measure, day, rate)
    start = seasonal.starting(day.scatter, day.slots.take(day.between(first, end)))
    _require_filter(measure, day.filter, seasonal.follow(day.scatter, start, day.slots.only(day.ordinary))[1])


class _Watch:
    """The reference's own filter and steps, from a moment at which the signal is normal."""

    def __init__(self, day: _Day) -> None:
        self.filter, self.slots = day.filter, day.slots.take(slice(0))
        self.track, _ = seasonal.follow(day.scatter, day.filter, self.slots)
        #: Whether the engine has no older steps under test than the reference.
        self.is_whole = not day.scales["steps"]["candidates"]

    def alarms(self, day: _Day, slots: Slots) -> tuple[list[int], list[int]]:
        """Takes more slots. Returns those that are sure to raise an alarm, and those that may."""
        scatter, kept = day.scatter, slice(-day.scatter.reaches[-1], None)
        track, self.filter = seasonal.follow(scatter, self.filter, slots)
        self.slots = Slots._make(
            np.append(old[kept], new) for old, new in zip(self.slots, slots, strict=True)
        )
        self.track = seasonal.joined(Track._make(part[kept] for part in self.track), track)
        first = len(self.slots.numbers) - len(slots.numbers)
        found = seasonal.strongest(scatter, self.slots, self.track, first)
        alarmed = -math.inf if day.scales["alarmed"] is None else day.scales["alarmed"]
        wary = np.array([seasonal.wariness(scatter, number - alarmed) for number in slots.numbers.tolist()])
        needed = wary[:, None, None] * np.array(day.scales["limits"])
        is_known = self.is_whole | (first + np.arange(len(wary))[:, None] + 1 >= scatter.reaches)
        sure, possible = [], slots.numbers[~is_known.all(axis=1)].tolist()
        for at, side, scale in np.argwhere(found.high > needed * (1 - _SINGLE)):
            end = first + at + 1
            onsets = range(end - found.oldest[at, side, scale], end - found.youngest[at, side, scale] + 1)
            departs = [
                seasonal.departs(
                    scatter,
                    self.slots.take(slice(onset, end)),
                    self.track.states[onset, 2],
                    1 - 2 * side,
                    day.scales["min_change"],
                )
                for onset in onsets
            ]
            possible += [int(slots.numbers[at])] * any(departs)
            is_clear = is_known[at, scale] and found.low[at, side, scale] > needed[at, side, scale] * (
                1 + _SINGLE
            )
            sure += [int(slots.numbers[at])] * bool(is_clear and all(departs))
        return sure, possible


def _require_alarm(
    replay: Replay, measure: str, before: _Day, after: _Day, alarms: tuple[list[int], list[int]]
) -> None:
    """The first alarm between two states. A silence, or a part of a slot, may bring it sooner."""
    (sure, possible), quiet = alarms, after
    if after.scales["alarmed"] != before.scales["alarmed"]:
        rows = replay.last(
            lambda rows: _day(replay, measure, rows).scales["alarmed"] == before.scales["alarmed"],
            before.rows,
            after.rows,
        )
        quiet, alarm = _day(replay, measure, rows), _day(replay, measure, rows + 1)
        away, slot = alarm.scales["away"], alarm.scales["alarmed"] - 1
        is_step = (
            away and away["onset"] <= slot and alarm.channel["open"] and not alarm.channel["open"]["silent"]
        )
        if (
            is_step
            and slot == quiet.next
            and slot // before.scatter.per_day == before.next // before.scatter.per_day
            and slot not in possible
        ):
            raise ValidationError(f"the alarm of {measure} at row {rows} has no step that passes its limit")
    if sure and sure[0] < quiet.next:
        raise ValidationError(f"{measure} has no alarm by row {quiet.rows}, but the NumPy reference has one")


def require_same(replay: Replay, signal: Signal, share: float) -> None:
    """Each side of the signal gets one in `share` of the false episodes."""
    measure, (since, until) = signal.measure, replay.baseline["times"]
    if is_tracked(channel_of(replay.learnt, measure)):
        rows = replay.first
    else:
        rows = 1 + replay.last(
            lambda rows: not is_tracked(channel_of(replay.after(rows), measure)), replay.first, replay.total
        )
    before = _day(replay, measure, rows)
    grid, per_day = before.channel["days"]["past"]["grid"], before.scatter.per_day
    rate = grid["width"] * per_day / (baselines_between(replay) * (until - since) * share)
    require_close(f"the false episodes of {measure} in a day", before.tracker["rate"], rate, rtol=1e-6)
    if rows == replay.first:
        _require_learnt(replay, signal, before, rate)

    # The last observation that each row completes tells how far the slots have come.
    reached = np.maximum.accumulate(signal.watched.times) + before.channel["beat"]
    changes = [time for time, _ in replay.settings["calendar"]["offsets"][1:]]
    learnt = replay.baseline["skipped"] + replay.baseline["rows"]
    seen = _slotted(signal, before.channel["beat"], learnt if rows == replay.first else rows)
    watch: _Watch | None = None
    while before.rows < replay.total:
        midnight = (before.next // per_day + 1) * per_day
        place = np.searchsorted(reached, grid["origin"] + (midnight - 1e-9) * grid["width"])
        rows = max(int(signal.watched.rows[place]), before.rows) + 1 if place < len(reached) else replay.total
        after = _day(replay, measure, rows)
        end, chosen = min(after.next, midnight), after.between(before.next, midnight)
        is_reviewed = after.tracker["reviewed"] != before.tracker["reviewed"]
        # An episode, a change of the clock and a long pause each let the engine rewrite what it has kept.
        is_plain = not before.scales["away"] and after.channel["notes"] == before.channel["notes"]
        is_plain = is_plain and after.next < midnight + per_day
        old = (day.slots.amounts[day.between(before.next - per_day, before.next)] for day in (before, after))
        is_plain = is_plain and np.array_equal(*old)
        is_quiet = is_plain and after.scales["alarmed"] == before.scales["alarmed"]
        if not is_plain:
            watch = None
        elif end > before.next:
            times = replay.columns["time"][[before.rows - 1, after.rows - 1]]
            is_moved = any(times[0] - 2 * grid["width"] * per_day <= time <= times[1] for time in changes)
            if not (is_moved or replay.settings["exclude"] or has_hung(replay, signal, after.rows)):
                _require_slots(measure, seen, after, before.next, end)
            watch = watch or _Watch(before)
            _require_alarm(replay, measure, before, after, watch.alarms(before, after.slots.take(chosen)))
            if is_quiet and after.next > end:
                watch = None if is_reviewed else watch
                if watch:
                    watch.alarms(after, after.slots.take(after.between(end, after.next)))
            if is_quiet and watch:
                _require_filter(measure, after.filter, watch.filter)
            watch = watch if is_quiet and not is_reviewed else None
        if is_quiet and is_reviewed:
            from_day = max(before.tracker["reviewed"] - REVIEW_DAYS, int(after.slots.numbers[0]) // per_day)
            _require_peaks(measure, after, (from_day - WARM_UP_DAYS) * per_day, midnight, from_day)
            _require_limits(measure, after, rate)
        before = after
