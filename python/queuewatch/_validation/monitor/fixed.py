"""Signals with a fixed expectation: its fit, the limits of its charts, and their alarms."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...reference.monitor import charts, fixed, limits, seasonal_spans
from ..compare import ValidationError, require_close
from .replay import Replay, State, channel_of

if TYPE_CHECKING:
    from ..._checks import Floats
    from ...reference.monitor.jobs import Series
    from .signals import Signal

EFFECT_SHARE = 0.2
BACKLOG_MEMORY = 1.0

#: The quantile of Student's law that a limit rests on is found numerically on both sides.
_LIMIT_TOLERANCE = 1e-4

_NAMES = {
    "gaps": "arrival_rate",
    "counts": "arrival_rate",
    "services": "service_time",
    "busy_times": "service_time",
    "arrivals_per_service": "utilization",
    "busy_shares": "utilization",
    "completions": "completion_rate",
    "depths": "queue_depth",
    "waits": "waiting_time",
    "responses": "response_time",
    "abandons": "abandonment",
    "impatience": "abandonment",
}
#: The measures that give a second view of their signal.
_SECONDS = {"waiting_time": "idle_waits", "abandonment": "impatience"}
_EFFECTS = (*fixed.BACKLOGS, "completions", *fixed.HANG_UPS)
_RATES = ("gaps", "counts", "completions")


def is_tracked(channel: State) -> bool:
    return bool(channel["days"] and channel["days"]["tracker"])


def watches(settings: State, name: str, up: bool) -> bool:
    """Whether a rise or a fall of a signal is reported."""
    is_harm = name in ("waiting_time", "abandonment") or (name, settings["kind"]) == (
        "response_time",
        "events",
    )
    is_wanted = (up or not is_harm) if settings["up"] is None else settings["up"] == up
    return is_wanted and (settings["signals"] is None or name in settings["signals"])


def _stretched(measure: str, seen: Series, season: State | None) -> Floats:
    if season is None:
        return seen.spans
    local, factors = seen.times - season["origin"], np.diff(season["sums"])
    return seasonal_spans(local, seen.spans, factors, season["period"], integrate=measure == "gaps")


def _ties(channel: State) -> fixed.Ties:
    found, design = channel["fixed"], channel["design"]
    length = design["checks"]["correlation_length"]
    return fixed.Ties(found["overdispersion"], found["saturation"], length)


def _study(replay: Replay, signal: Signal, season: State | None) -> limits.Study:
    measure, past, ties = signal.measure, signal.past, _ties(channel_of(replay.learnt, signal.measure))
    if season is None and not replay.sample and measure not in fixed.HANG_UPS:
        past = past.take(~fixed.incidents(measure, past.amounts, past.spans))
    amounts, spans = fixed.seeded(measure, past.amounts), _stretched(measure, past, season)
    expectation = fixed.fit(measure, amounts, spans, ties)
    memory = BACKLOG_MEMORY * signal.servers if measure == "waits" else 0.0
    return limits.study(expectation, expectation.score(amounts, spans), ties, memory)


def _found(state: State, measure: str) -> State | None:
    return next((one for one in state["channels"]["all"] if one["fixed"]["measure"] == measure), None)


def _is_of(replay: Replay, episode: State, measure: str) -> bool:
    """Whether an episode of a signal was opened by this measure of it."""
    if (second := _SECONDS.get(episode["signal"])) is None:
        return True
    channel = _found(replay.after(episode["alarm"]["row"] + 1), second)
    shown = channel and channel["open"] and channel["open"]["shown"]
    return bool(shown and shown[0] == episode["number"]) == (measure == second)


def budgets(replay: Replay, signals: list[Signal]) -> list[float]:
    """For each signal, how many false episodes there are in all for each one of its sides."""
    settings, is_asked = replay.settings, isinstance(replay.settings["season"], dict)
    has_causes = settings["kind"] == "events" and any(
        watches(settings, "arrival_rate", up) for up in (True, False)
    )
    parts = []
    for signal in signals:
        season = channel_of(replay.learnt, signal.measure)["fixed"]["season"] if is_asked else None
        study = _study(replay, signal, season)
        sides = sum(watches(settings, _NAMES[signal.measure], up) for up in (True, False))
        share = EFFECT_SHARE if has_causes and signal.measure in _EFFECTS else 1.0
        parts.append((share, sides, study.variance > study.least_variance))
    total = sum(share * sides for share, sides, is_noisy in parts if is_noisy)
    # The waits beside a free server rest on the engine's count of servers, and are not recomputed.
    if (idle := _found(replay.learnt, "idle_waits")) is not None:
        at = [signal.measure for signal in signals].index("waits")
        least = (
            BACKLOG_MEMORY
            * signals[at].servers
            * (np.log(limits.EFFECT_SHIFT) * idle["design"]["slope"]) ** 2
        )
        total += parts[at][0] * parts[at][1] * bool(idle["design"]["variance"] > least * (1 + 1e-9))
    return [max(total / share, sides, 1) for share, sides, _ in parts]


def baselines_between(replay: Replay) -> float:
    """The time between false episodes, in baselines."""
    (first, last), target = replay.baseline["times"], replay.settings["target"]
    rows = len(next(iter(replay.sample[0].values()))) if replay.sample else replay.baseline["rows"]
    return float(target["Rows"] if "Rows" in target else target["Time"] * (rows - 1) / (last - first)) / rows


def _design(replay: Replay, signal: Signal, share: float) -> tuple[fixed.Fixed, charts.Design]:
    measure, channel, arl0 = (
        signal.measure,
        channel_of(replay.learnt, signal.measure),
        baselines_between(replay),
    )
    season, (first, last) = channel["fixed"]["season"], replay.baseline["times"]
    study = _study(replay, signal, season)
    profile = (season["parameters"], (last - first) / season["period"]) if season else ()
    falls = measure not in ("waits", *fixed.HANG_UPS) or watches(replay.settings, _NAMES[measure], False)
    design, expectation = limits.design(study, arl0, share, *profile, falls=falls), study.fixed
    if measure in _RATES and not len(signal.watched.take(signal.watched.rows < replay.first).rows):
        expected = expectation.level * _stretched(measure, signal.past, season)
        limit = limits.silence_limit(measure, signal.past.amounts, expected, arl0 * share)
        require_close(f"the limit for a silence of {measure}", channel["silence"]["limit"], limit, rtol=1e-5)
    if replay.sample and (number := replay.learnt["channels"]["all"].index(channel)) < len(replay.sample[1]):
        expectation = replace(expectation, level=replay.sample[1][number])

    for name in ("level", "saturation", "center", "autocorrelation"):
        slack = 0.0 if name == "level" else 1e-6
        ours, theirs = channel["fixed"][name], getattr(expectation, name)
        require_close(f"the {name} of {measure}", ours, theirs, rtol=1e-6, atol=slack)
    found = channel["design"]
    require_close(f"the long-run variance of {measure}", found["variance"], design.variance, rtol=1e-5)
    require_close(f"the batch of {measure}", found["batch"], design.batch)
    for key, name in zip(("reference", "limit", "batch_margin"), charts.Side._fields, strict=False):
        given, own = [side[key] for side in found["sides"]], [getattr(side, name) for side in design.sides]
        require_close(f"the {key.replace('_', ' ')}s of {measure}", given, own, rtol=_LIMIT_TOLERANCE)
    return expectation, design


def has_hung(replay: Replay, signal: Signal, rows: int) -> bool:
    """Whether the engine has given up on a service, or has left out some of those that passed the horizon."""
    if signal.measure != "services":
        return False
    jobs, ended = replay.after(rows)["observer"]["jobs"], signal.ended.amounts[signal.ended.rows < rows]
    return bool(jobs["running"]["hung"] or 0 < len(ended) - jobs["work"][1] <= np.sum(ended > signal.horizon))


def _extent(replay: Replay, signal: Signal) -> int:
    """The rows up to a new normal, a seasonal expectation or a job that hangs."""
    level = channel_of(replay.learnt, signal.measure)["fixed"]["level"]

    def is_as_learnt(rows: int) -> bool:
        channel = channel_of(replay.after(rows), signal.measure)
        return (
            channel["fixed"]["level"] == level
            and not is_tracked(channel)
            and not has_hung(replay, signal, rows)
        )

    return replay.last(is_as_learnt, replay.first, replay.total)


def _silences(replay: Replay, signal: Signal, seen: Series, expected: Floats) -> tuple[set[int], list[range]]:
    """The observations at which the engine opened a silence, and the stretches that must lie in a fall.

    Its limit moves with each silence, and its count with an open episode's level, so both are read from it.
    """
    measure, time = signal.measure, replay.columns["time"]
    due = limits.jobs_due(measure, seen.amounts, expected)
    least = np.log(channel_of(replay.learnt, measure)["silence"]["between"])
    opened, proven, latest = set(), [], -1
    for index in np.flatnonzero(due > least * (1 - 1e-9)).tolist():
        first = (
            index if measure == "gaps" else int(np.flatnonzero(np.append(True, seen.amounts[:index] > 0))[-1])
        )
        if latest >= first:
            continue
        channel = channel_of(replay.after(seen.rows[index] + 1), measure)
        if (episode := channel["open"]) and episode["silent"] and not episode["up"]:
            latest = index if episode["found"]["index"] >= first else latest
            if (episode["found"]["index"], episode["found"]["row"]) == (index, seen.about[index]):
                opened.add(index)
        since, until = time[seen.about[first]], time[seen.rows[index]]
        is_whole = all(since >= ends or until < begins for begins, ends in replay.settings["exclude"])
        if is_whole and due[index] > channel["silence"]["limit"] * (1 + 1e-6):
            proven.append(range(first, index + 1))
    return opened, proven


def _require_reported(replay: Replay, measure: str, rows: int, found: list[tuple[bool, int, int]]) -> None:
    """`found` has the direction, the alarm and the end of each episode: `rows` if it is open."""
    name, settings = _NAMES[measure], replay.settings
    found = [one for one in found if watches(settings, name, one[0])]
    reported = [
        (one["up"], one["alarm"]["row"], min(one["end"][1]["row"], rows) if one["end"] else rows)
        for one in replay.episodes
        if one["signal"] == name and one["alarm"]["row"] < rows and _is_of(replay, one, measure)
    ]
    # An episode is held back while a cause explains it, or until it is surely large enough.
    may_wait = measure in _EFFECTS or settings["min_change"] is not None
    unfounded = [one for one in found if not (may_wait or one in reported)]
    for up, alarm, end in reported:
        if not any((up, end) == (side, last) and first <= alarm for side, first, last in found):
            unfounded.append((up, alarm, end))
    if unfounded:
        raise ValidationError(
            f"the alarms and ends of {name}, as (up, alarm, end), are {reported}, "
            f"but the NumPy reference gives {found}"
        )


def _require_alarms(replay: Replay, signal: Signal, expectation: fixed.Fixed, design: charts.Design) -> None:
    measure, rows = signal.measure, _extent(replay, signal)
    channel, seen = channel_of(replay.after(rows), measure), signal.watched.take(signal.watched.rows < rows)
    # The engine adds a run of zeros to its totals only when the run ends.
    seen = seen.take(slice(len(seen.rows) - channel["zeros"]))
    spans = _stretched(measure, seen, channel["fixed"]["season"])
    totals = [channel["now"][key] for key in ("index", "amount", "span")]
    own = [len(spans), seen.amounts.sum(), spans.sum()]
    require_close(f"the number, amount and span of {measure}", totals, own, rtol=1e-6)

    silences, proven = (
        _silences(replay, signal, seen, expectation.level * spans) if measure in _RATES else ((), [])
    )
    episodes, statistics = charts.watch(expectation, design, expectation.score(seen.amounts, spans), silences)
    rise, at = int(measure == "gaps"), [*seen.rows.tolist(), rows]
    found = [(one.side == rise, at[one.alarm], at[-1 if one.end is None else one.end]) for one in episodes]
    _require_reported(replay, measure, rows, found)
    falls = [(one.alarm, len(at) if one.end is None else one.end) for one in episodes if one.side != rise]
    for stretch in proven:
        if not any(alarm < stretch.stop and end >= stretch.start for alarm, end in falls):
            raise ValidationError(f"the silence of {measure} up to row {at[stretch[-1]]} opened no episode")
    charted = 2 if design.sides[1].shifted_variance else 1
    ours, statistics = (
        [side["statistic"] for side in channel["charts"]["sides"]][:charted],
        statistics[:charted],
    )
    slack = _LIMIT_TOLERANCE * design.sides[0].limit
    require_close(f"the statistics of {measure}", ours, statistics, rtol=_LIMIT_TOLERANCE, atol=slack)


def require_same(replay: Replay, signal: Signal, share: float) -> None:
    """Each side of the signal gets one in `share` of the false episodes."""
    _require_alarms(replay, signal, *_design(replay, signal, share))
