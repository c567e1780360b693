"""What the page says, in the words of the printed account."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..account import advice, details, headline, sensitivity, verdict
from ..panels import TimeAxis, panels, worth_drawing
from ..results import Episode, Report, Reports, Signal
from ..words import SIGNAL_NAMES, counted, duration, figure, level_unit, moment
from .chart import SIDE, Frame

#: The states of a queue, the most urgent first, each with its badge and its words in a count.
_STATES = {
    "open": ("Changed", "still changed"),
    "settled": ("New normal", "at a new normal"),
    "ended": ("Back at baseline", "back at baseline"),
    "unwatched": ("Not watched", "not watched"),
    "unsure": ("In doubt", "in doubt"),
    "healthy": ("No change", "unchanged"),
}
_OUTCOMES = {
    None: "Still open",
    "recovered": "Recovered",
    "new_normal": "New normal",
    "changed_again": "Changed again",
}
#: A baseline is weak if the standard error of its level is a larger share than this, or if it is not steady.
_WEAK = 0.1
_MOST_CHARTED = 1000
_MOST_EPISODES = 200
_MOST_INCIDENTS = 5
_EPISODES_UNFOLDED = 4


def _is_weak(signal: Signal) -> bool:
    steady = all(check.passed for check in signal.checks if check.name == "stationarity")
    # A seasonal expectation follows the level, so its errors are in the limits already.
    return signal.method != "seasonal" and (signal.level_error > _WEAK or not steady)


def _state(report: Report) -> str:
    if not report.baseline.signals:
        return "unwatched"
    if any(episode.end_index is None for episode in report.episodes):
        return "open"
    if report.episodes:
        return "settled" if any(one.outcome == "new_normal" for one in report.episodes) else "ended"
    return "unsure" if report.caveat or any(map(_is_weak, report.baseline.signals)) else "healthy"


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def _episode(episode: Episode, report: Report) -> dict[str, Any]:
    facts = dict(details(episode, report))
    unknown = "arrivals or service; this log cannot tell which"
    cause = facts.pop("Cause", episode.cause or unknown)
    return {
        "number": episode.number + 1,
        "open": episode.end_index is None,
        "headline": _sentence(headline(episode)),
        "outcome": _OUTCOMES[episode.outcome],
        "advice": facts.pop("Next", None),
        "facts": {"Cause": cause, **facts},
    }


def _signal(signal: Signal, report: Report) -> dict[str, Any]:
    factor, unit = level_unit(signal.name, signal.level, report.clock)
    trend = "" if signal.trend is None else f" Its trend is {signal.trend:+.1%} a week."
    return {
        "title": f"{_sentence(SIGNAL_NAMES[signal.name])}: {figure(factor * signal.level)} {unit}",
        "checks": signal.checks,
        "method": f"{_sentence(signal.method)}: {signal.reason.split(', so ', 1)[-1]}.{trend}",
    }


def _facts(report: Report) -> Iterator[tuple[str, str]]:
    baseline, clock = report.baseline, report.clock
    if baseline.model is not None:
        yield "Model", baseline.model
    elif baseline.positions is not None:
        first, last = (moment(position, clock) for position in baseline.positions)
        span = "" if clock is None else f", {first} to {last}"
        which = "" if baseline.first_index else "the first "
        yield "Learnt from", f"{which}{baseline.observations:,} of {report.observations:,} rows{span}"
    for incident in baseline.incidents[:_MOST_INCIDENTS]:
        first, last = (moment(position, clock) for position in incident.positions)
        change = "rise" if incident.direction == "up" else "fall"
        yield "Not learnt", f"a {change} in the {SIGNAL_NAMES[incident.signal]}, {first} to {last}"
    if baseline.servers is not None:
        yield "Servers", f"{baseline.servers:,}{' (inferred)' * baseline.servers_inferred}"
    if baseline.utilization is not None and report.kind == "events":
        yield "Utilization", f"{baseline.utilization:.2f}"
    if baseline.wait_target is not None:
        yield "Wait target", f"95% of jobs start within {duration(baseline.wait_target, clock)}"
    if baseline.season is not None:
        yield "Season", duration(baseline.season, clock)
    if report.arl0 is not None:
        time = "" if report.false_alarm_every is None else f", or {duration(report.false_alarm_every, clock)}"
        yield "False episodes", f"at most about one in {figure(report.arl0)} healthy rows{time}"
    vouched = min((one.vouched_every for one in baseline.signals if one.vouched_every), default=math.inf)
    if vouched < (report.false_alarm_every or 0):
        yield "Vouched for", f"one in {duration(vouched, clock)}; rarer ones rest on a fitted tail"
    if claims := sensitivity(report):
        yield "Sensitivity", claims
    if report.columns:
        yield (
            "Columns",
            ", ".join(f"“{name}” as {role.replace('_', ' ')}" for role, name in report.columns.items()),
        )


def _verdict(report: Report, state: str) -> tuple[str, str]:
    """The page's heading, and the sentence below it."""
    lead, _, finding = verdict(replace(report, caveat=None)).partition(": ")
    if not finding:
        lead, finding = "No change found", lead
    if state == "unsure" and not report.caveat:
        finding = "the baseline is short or unsteady, so a change may have been missed."
    if state == "ended":
        last = max(episode.positions.end or 0.0 for episode in report.episodes)
        finding += f" Back since {moment(last, report.clock)}."
    if report.caveat:
        return "In doubt", verdict(report).removeprefix("In doubt, since ")
    return "No change found" if state == "unsure" else lead, finding


def _aside(report: Report, episodes: list[Episode]) -> str:
    """What to do about the latest open episode, or what a quiet log would have shown."""
    if not episodes:
        return sensitivity(report)
    is_open = episodes[0].end_index is None
    return advice(episodes[0], report.clock, report.baseline.wait_target) if is_open else ""


def _queue(report: Report, name: str | None, charted: bool) -> dict[str, Any]:
    signals, state = report.baseline.signals, _state(report)
    frame, charts, extent = None, [], counted(report.observations, "row")
    if signals:
        axis = TimeAxis.of(report)
        extent += "" if report.clock is None else f", up to {moment(axis.ends[1], report.clock)}"
        if charted:
            frame = Frame(axis)
            charts = [frame.chart(one) for one in panels(report, worth_drawing(report), axis)]
    episodes = sorted(report.episodes, key=lambda one: (one.end_index is not None, -one.number))
    shown = [_episode(episode, report) for episode in episodes[:_MOST_EPISODES]]
    lead, finding = _verdict(report, state)
    return {
        "name": name,
        "state": state,
        "label": _STATES[state][0],
        "lead": lead,
        "finding": _sentence(finding),
        "aside": _aside(report, episodes),
        "reading": report.reading,
        "extent": extent,
        "frame": frame,
        "charts": charts,
        "episodes": shown[:_EPISODES_UNFOLDED],
        "earlier": shown[_EPISODES_UNFOLDED:],
        "left_out": len(episodes) - len(shown),
        "facts": list(_facts(report)),
        "signals": [_signal(signal, report) for signal in signals],
        "warnings": report.warnings,
    }


def page(reports: Report | Reports) -> dict[str, Any]:
    """The template's variables."""
    common = {"side": SIDE, "counted": counted, "most_charted": _MOST_CHARTED}
    if isinstance(reports, Report):
        queue = _queue(reports, reports.name, charted=True)
        return {**common, "single": queue, "state": queue["state"], "lead": queue["lead"]}
    ranked = sorted(reports.items(), key=lambda item: list(_STATES).index(_state(item[1])))
    queues = [_queue(report, name, rank < _MOST_CHARTED) for rank, (name, report) in enumerate(ranked)]
    counts, total = Counter(queue["state"] for queue in queues), counted(len(queues), "queue")
    changed = counts["open"] + counts["settled"] + counts["ended"]
    watched = counted(len(queues) - counts["unwatched"], "queue")
    by_chance = sum(
        -math.expm1((report.baseline.observations - report.observations) / report.arl0)
        for report in reports.values()
        if report.arl0
    )
    return {
        **common,
        "by_chance": round(by_chance) if changed else 0,
        "single": None,
        "queues": queues,
        "state": next(
            (state for state in ("open", "settled", "ended", "unsure", "healthy") if counts[state]),
            "unwatched",
        ),
        "lead": f"{changed:,} of {total} changed" if changed else f"No change found in {watched}",
        "finding": ", ".join(f"{count:,} {_STATES[state][1]}" for state, count in counts.items()),
        "warned": sum(bool(queue["warnings"]) for queue in queues),
    }
