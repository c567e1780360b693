"""A report as a short account in plain words."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from .explain import is_overload
from .results import Episode, Report, Reports
from .words import SIGNAL_NAMES, counted, duration, figure, level_unit, moment

_WIDTH = 100
_EPISODES_SHOWN = 10
_KINDS = {
    "events": "customers",
    "arrivals": "arrivals",
    "lengths": "queue lengths",
    "counts": "counts",
    "depth": "polls",
}


def printable(text: str) -> str:
    """A user's text, with no character that would command a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _paragraph(text: str, lead: str = "") -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def headline(episode: Episode) -> str:
    """What changed and by how much, such as "the arrival rate rose by 30%"."""
    name, verb = SIGNAL_NAMES[episode.signal], "rose" if episode.direction == "up" else "fell"
    if episode.before == 0:
        return f"the {name} {verb} from 0"
    ratio = episode.after / episode.before
    if (ratio > 1) != (episode.direction == "up") or abs(ratio - 1) < 0.005:
        return f"the {name} changed in its pattern more than in its mean"
    return f"the {name} {verb} " + (f"{figure(ratio)}-fold" if ratio >= 3 else f"by {abs(ratio - 1):.0%}")


def verdict(report: Report) -> str:
    """The finding in one or two sentences."""
    if not report.baseline.signals:
        return "Nothing was watched: there is no baseline yet."
    if not report.episodes:
        names = " and the ".join(SIGNAL_NAMES[signal.name] for signal in report.baseline.signals)
        vague = any(signal.level_error > 0.15 for signal in report.baseline.signals)
        if vague:
            return (
                f"No change found in the {names}, but the baseline is too short to show any but a large one."
            )
        return f"No change: the {names} stayed at the baseline."
    still_open = [episode for episode in report.episodes if episode.end_index is None]
    shown = still_open or [max(report.episodes, key=lambda one: (one.end_index or 0) - one.change_index)]
    changes = ", and ".join(
        f"{headline(one)} at {moment(one.positions.change, report.clock)}" for one in shown
    )
    total = counted(len(report.episodes), "episode")
    if still_open:
        return f"Changed: {changes}. It has not come back." + (
            f" {total} in all." if shown != report.episodes else ""
        )
    longest = f"{total}; in the longest, " if report.episodes[1:] else ""
    return f"Changed, and back at the baseline now: {longest}{changes}."


def details(episode: Episode, report: Report) -> Iterator[tuple[str, str]]:
    """The facts of an episode, each after its label."""
    clock, at = report.clock, episode.positions

    def when(position: float, row: int | None) -> str:
        return moment(position, clock) + ("" if clock is None else f" (row {row:,})")

    factor, unit = level_unit(episode.signal, episode.before or episode.after, clock)
    before, after, low, high = (
        figure(factor * one) for one in (episode.before, episode.after, *episode.after_interval)
    )
    yield "Level", f"{before} before, {after} after (95%: {low} to {high}){unit and ', '}{unit}"
    early, late = (moment(position, clock).removeprefix("time ") for position in at.change_interval)
    if clock is not None and clock.has_dates and early[:11] == late[:11] == clock.describe(at.change)[:11]:
        early, late = early[11:], late[11:]
    yield (
        "Began",
        when(at.change, episode.change_index) + ("" if early == late else f"; 95%: {early} to {late}"),
    )
    delay = "" if clock is None else f", {duration(at.alarm - at.change, clock)} later"
    yield "Alarm", when(at.alarm, episode.alarm_index) + delay
    yield "Ended", "not by the end of the log" if at.end is None else when(at.end, episode.end_index)
    if report.kind == "events":
        yield "Cause", str(episode.cause)
        if episode.utilization_before is not None and episode.utilization_after is not None:
            load = (
                f"utilization {episode.utilization_before:.2f} before, {episode.utilization_after:.2f} after"
            )
            yield "Load", load + (": overloaded" if is_overload(episode) else "")
        if episode.wait_before is not None and episode.wait_after is not None:
            factor, unit = level_unit("service_time", episode.wait_before or episode.wait_after, clock)
            before, after = figure(factor * episode.wait_before), figure(factor * episode.wait_after)
            yield "Wait", f"mean {before} before, {after} after, {unit}"


def _basis(report: Report) -> Iterator[str]:
    baseline, clock = report.baseline, report.clock
    source = baseline.model or f"the first {counted(baseline.observations, 'row')}"
    facts = [f"Baseline: {source}, for {report.observations:,} {_KINDS[report.kind]} in all"]
    if baseline.servers is not None:
        facts.append(
            counted(baseline.servers, "server") + (" (inferred)" if baseline.servers_inferred else "")
        )
    if baseline.utilization is not None and report.kind == "events":
        facts.append(f"utilization {baseline.utilization:.2f}")
    if baseline.season is not None:
        facts.append(f"a season of {duration(baseline.season, clock)}")
    yield _paragraph("; ".join(facts) + ".")
    for signal in baseline.signals:
        factor, unit = level_unit(signal.name, signal.level, clock)
        level = f"{SIGNAL_NAMES[signal.name].capitalize()} {figure(factor * signal.level)} {unit}".rstrip()
        yield _paragraph(f"{level} ({signal.method}): {signal.reason}.", "  - ")
    if report.arl0 is not None:
        time = "" if report.false_alarm_every is None else f", or {duration(report.false_alarm_every, clock)}"
        yield _paragraph(
            f"Expect at most about one false episode in {figure(report.arl0)} healthy rows{time}."
        )


def account(report: Report) -> str:
    parts = [_paragraph(verdict(report))]
    for episode in report.episodes[-_EPISODES_SHOWN:]:
        facts = (f"  {label:<6} {text}" for label, text in details(episode, report))
        parts.append("\n".join([f"Episode {episode.number + 1}: {headline(episode)}", *facts]))
    if hidden := report.episodes[:-_EPISODES_SHOWN]:
        parts.append(
            f"Not shown: {counted(len(hidden), 'earlier episode')}. --json (.episodes in Python) has all."
        )
    if report.baseline.signals:
        parts.append("\n".join(_basis(report)))
    if report.warnings:
        parts.append("\n".join(_paragraph(warning, "Warning: ") for warning in report.warnings))
    return "\n\n".join(parts)


def accounts(reports: Reports) -> str:
    """Those queues that changed come first."""
    changed = sum(bool(report.episodes) for report in reports.values())
    parts = [f"{changed:,} of {counted(len(reports), 'queue')} changed."]
    for name, report in sorted(reports.items(), key=lambda item: not item[1].episodes):
        parts.append(f"== {printable(name)} ==\n{account(report)}")
    return "\n\n".join(parts)
