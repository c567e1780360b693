"""A report as a short account in plain words."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from .._input.clock import Clock
from .explain import is_overload
from .results import Episode, Report, Reports
from .words import SIGNAL_NAMES, counted, duration, figure, level_unit, moment

_WIDTH = 100
_EPISODES_SHOWN = 10
#: A silence has stopped the traffic if the episode's level is below this share of normal.
_NEARLY_NONE = 0.1
#: A baseline that knows a level to no better than this share can show only large changes.
_VAGUE = 0.15
#: An episode names the jobs that give up if their share has doubled, and grown by this much more.
_FEW_GIVE_UP = 0.02
_ENDINGS = {"new_normal": ", as the new normal", "changed_again": ", in a further change"}
_KINDS = {
    "events": "jobs",
    "arrivals": "arrivals",
    "lengths": "queue lengths",
    "counts": "counts",
    "depth": "polls",
    "latencies": "requests",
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
    if episode.signal == "capacity":
        if episode.after == 0:
            return "the workers stalled"
        return f"the workers at work fell from {episode.before:,.0f} to {episode.after:,.0f}"
    if episode.silent and episode.after < _NEARLY_NONE * episode.before:
        return f"{'arrivals' if episode.signal == 'arrival_rate' else 'completions'} stopped"
    if episode.before == 0:
        return f"the {name} {verb} from 0"
    ratio = episode.after / episode.before
    if (ratio > 1) != (episode.direction == "up") or abs(ratio - 1) < 0.005:
        return f"the {name} changed in its pattern more than in its mean"
    return f"the {name} {verb} " + (f"{figure(ratio)}-fold" if ratio >= 3 else f"by {abs(ratio - 1):.0%}")


def advice(episode: Episode, clock: Clock | None, wait_target: float | None = None) -> str:
    """Where the backlog is heading, and how many workers would do. Empty if the log cannot tell."""
    growth, facts = episode.backlog_growth or 0, []
    is_open, target = (
        episode.end_index is None,
        "the wait target" if wait_target is None else duration(wait_target, clock),
    )
    if growth > 0 and is_open:
        factor, unit = level_unit("arrival_rate", growth, clock)
        facts.append(
            f"The backlog of {episode.backlog or 0:,.0f} grows by {figure(factor * growth)} jobs {unit}."
        )
        if episode.breach_time:
            facts.append(f"Waits will pass {target} in {duration(episode.breach_time, clock)}.")
    elif growth < 0 and episode.drain_time:
        verb = "will drain" if is_open else "was left to drain"
        facts.append(
            f"A backlog of {episode.backlog or 0:,.0f} {verb} in {duration(episode.drain_time, clock)}."
        )
    if (
        episode.servers_needed is not None
        and episode.servers is not None
        and episode.servers_needed > episode.servers
    ):
        within = "at once" if wait_target == 0 else f"within {target}"
        facts.append(f"95% would start {within} with {counted(episode.servers_needed, 'worker')}.")
    return " ".join(facts)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _weight(episode: Episode) -> float:
    """How much an episode that has ended matters: its length, times the square of its size."""
    high = max(episode.before, episode.after)
    size = abs(episode.after - episode.before) / high if high else 0
    return size**2 * ((episode.positions.end or 0) - episode.positions.change)


def _finding(report: Report) -> str:
    signals, filters = report.baseline.signals, report.filters or {}
    if not signals:
        return "Nothing was watched: there is no baseline yet"
    if not report.episodes:
        names = _listed([f"the {SIGNAL_NAMES[signal.name]}" for signal in signals])
        if filters.keys() & {"direction", "min_change"}:
            change = {"up": "rise", "down": "fall"}.get(filters.get("direction", ""), "change")
            size = f" of {filters['min_change']:.0%} or more" if "min_change" in filters else ""
            return f"No {change}{size} in {names}"
        if signals[0].level_error > _VAGUE and signals[0].method != "seasonal":
            return f"No change found in {names}, but the baseline is too short to show any but a large one"
        return f"No change: {names} stayed at the baseline"
    still_open = [episode for episode in report.episodes if episode.end_index is None]
    lasting = [episode for episode in report.episodes if episode.outcome == "new_normal"][-1:]
    shown = still_open or lasting or [max(report.episodes, key=_weight)]
    changes = ", and ".join(
        f"{headline(one)} at {moment(one.positions.change, report.clock)}" for one in shown
    )
    total = counted(len(report.episodes), "episode")
    if still_open or lasting:
        state = "It has not come back" if still_open else "That is the new normal"
        return f"Changed: {changes}. {state}" + (f". {total} in all" if shown != report.episodes else "")
    longest = f"{total}; in the largest, " if report.episodes[1:] else ""
    return f"Changed, and back at the baseline now: {longest}{changes}"


def verdict(report: Report) -> str:
    """The finding in one or two sentences. Rows that could account for it come first."""
    return (f"In doubt, since {report.caveat}. " if report.caveat else "") + f"{_finding(report)}."


def sensitivity(report: Report) -> str:
    """What the monitor could have seen. Empty if nothing was watched."""
    claims, clock = [], report.clock
    for signal in report.baseline.signals:
        if signal.least_outage is not None:
            what = {"capacity": "a stall", "arrival_rate": "an outage"}.get(
                signal.name, "a stop in completions"
            )
            claims.append(
                f"{what} of {duration(signal.least_outage, clock)}"
                + " at the mean rate" * bool(signal.seasons)
            )
        if signal.least_change is not None and signal.horizon is not None and signal.level > 0:
            size = (
                f"{signal.least_change:.0%}"
                if signal.least_change < 9.5
                else f"{figure(1 + signal.least_change)}-fold"
            )
            within = f"{signal.horizon:,.0f} rows" if clock is None else duration(signal.horizon, clock)
            claims.append(f"a lasting rise of {size} in the {SIGNAL_NAMES[signal.name]} within {within}")
    return f"It would find {'; '.join(claims)}." if claims else ""


def _cause(episode: Episode, report: Report) -> str:
    baseline = report.baseline
    if episode.servers == 0 and episode.cause is None:
        return "no job finishes"
    has_starts = any(signal.name == "capacity" for signal in baseline.signals) or "start" in report.columns
    if (
        (episode.cause, episode.direction) == ("service", "up")
        and (baseline.servers or 0) > 1
        and not has_starts
    ):
        return "service, or lost workers: without start times they look alike"
    return episode.cause or "none that the log shows"


def details(episode: Episode, report: Report) -> Iterator[tuple[str, str]]:
    """The facts of an episode, each after its label."""
    clock, at = report.clock, episode.positions

    def when(position: float, row: int | None) -> str:
        return moment(position, clock) + ("" if clock is None else f" (row {row:,})")

    factor, unit = level_unit(episode.signal, episode.before or episode.after, clock)
    before, after, low, high = (
        figure(factor * one) for one in (episode.before, episode.after, *episode.after_interval)
    )
    interval = "" if episode.signal == "capacity" else f" (95%: {low} to {high})"
    yield "Level", f"{before} before, {after} after{interval}{unit and ', '}{unit}"
    early, late = (moment(position, clock).removeprefix("time ") for position in at.change_interval)
    if clock is not None and clock.has_dates and early[:11] == late[:11] == clock.describe(at.change)[:11]:
        early, late = early[11:], late[11:]
    yield (
        "Began",
        when(at.change, episode.change_index) + ("" if early == late else f"; 95%: {early} to {late}"),
    )
    late_by = 0 if clock is None else at.alarm - at.change
    delay = f", {duration(late_by, clock)} later" if late_by > 0 else ""
    yield "Alarm", when(at.alarm, episode.alarm_index) + delay
    ending = _ENDINGS.get(episode.outcome or "", "")
    yield "Ended", "not by the end of the log" if at.end is None else when(at.end, episode.end_index) + ending
    if episode.signal != "response_time" and episode.response_before and episode.response_after is not None:
        factor, unit = level_unit("response_time", episode.response_before, clock)
        before, after = figure(factor * episode.response_before), figure(factor * episode.response_after)
        yield "Wait", f"mean response {before} before, {after} after, {unit}"
    if report.kind == "counts" and episode.cause == "capacity":
        yield "Cause", "capacity, since the backlog grows while less is done"
    if report.kind == "events":
        yield "Cause", _cause(episode, report)
        if episode.utilization_before is not None and episode.utilization_after is not None:
            load = (
                f"utilization {episode.utilization_before:.2f} before, {episode.utilization_after:.2f} after"
            )
            yield "Load", load + (": overloaded" if is_overload(episode) else "")
        if episode.wait_before is not None and episode.wait_after is not None:
            before, after = duration(episode.wait_before, clock), duration(episode.wait_after, clock)
            yield "Wait", f"mean {before} before, {after} after"
    gave_up = episode.abandonment_before or 0, episode.abandonment_after or 0
    if episode.signal != "abandonment" and gave_up[1] > 2 * gave_up[0] + _FEW_GIVE_UP:
        yield "Lost", f"{gave_up[0]:.0%} of jobs gave up before, {gave_up[1]:.0%} after"
    if outlook := advice(episode, clock, report.baseline.wait_target):
        yield "Next", outlook


def _basis(report: Report) -> Iterator[str]:
    baseline, clock = report.baseline, report.clock
    rows = counted(baseline.observations, "row")
    source = baseline.model or (
        f"{rows} from row {baseline.first_index:,}" if baseline.first_index else f"the first {rows}"
    )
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
        trend = "" if signal.trend is None else f" Its trend in the last weeks is {signal.trend:+.1%} a week."
        yield _paragraph(f"{level} ({signal.method}): {signal.reason}.{trend}", "  - ")
    if report.arl0 is not None:
        time = "" if report.false_alarm_every is None else f", or {duration(report.false_alarm_every, clock)}"
        promise = f"Expect at most about one false episode in {figure(report.arl0)} healthy rows{time}."
        vouched = min((one.vouched_every for one in baseline.signals if one.vouched_every), default=None)
        if vouched is not None and vouched < (report.false_alarm_every or 0):
            promise += (
                f" The history can vouch for one in {duration(vouched, clock)}; beyond that it is a "
                "fitted tail."
            )
        yield _paragraph(f"{promise} {sensitivity(report)}".rstrip())


def account(report: Report) -> str:
    parts = [_paragraph(text) for text in (report.reading, verdict(report)) if text]
    for episode in report.episodes[-_EPISODES_SHOWN:]:
        facts = (_paragraph(text, f"  {label:<6} ") for label, text in details(episode, report))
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
