"""What a report warns of."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .._core.monitor import MAX_HELD, MAX_PRESENT
from .._input.clock import DAY, Clock
from .._input.options import option
from .explain import is_overload, signal_of
from .results import Baseline, Episode, Timeline
from .words import SIGNAL_NAMES, counted, duration, moment

if TYPE_CHECKING:
    from .._monitor.run import Run

#: A baseline is short if it leaves its level less certain than this, or than half of it with few
#: observations.
_SHORT = 100
_VAGUE = 0.08
#: Past this, an error as a percentage says nothing.
_BLIND = 0.4

#: Waits and hang-ups swing so much that any baseline knows them vaguely, and the limits allow for that.
_EFFECTS = ("waits", "abandons")

#: The days in which each weekday comes twice, less a margin for the first and last rows.
_FORTNIGHT = 13

#: A baseline at this utilization is no picture of health.
_SATURATED = 0.98

#: A backlog of this many times the usual one, and so many jobs more, needs a word even without an episode.
_LARGE, _MANY = 20, 100

#: The incidents of a baseline that are named one by one.
_INCIDENTS_SHOWN = 4


def of_rows(remarks: dict[str, Any]) -> Iterator[str]:
    if remarks["skewed"]:
        yield f"Kept {counted(remarks['skewed'], 'row')} with a small negative wait or lag, as clock skew."
    if remarks["is_capped"]:
        yield (
            f"Rows come far out of time order, and at most {MAX_HELD:,} are held back to be "
            "sorted. Sort the log "
            "by arrival, or give each job's steps as they happen."
        )


def of_overloads(episodes: list[Episode], utilization: float | None, clock: Clock | None) -> Iterator[str]:
    if utilization is not None and utilization >= 1:
        yield f"The queue is overloaded in the baseline itself: its utilization is {utilization:.2f}."
    overloads = [one for one in episodes if is_overload(one) and one.utilization_after is not None]
    if overloads:
        last = overloads[-1]
        verb = "is" if last.end_index is None else "was"
        others = f" So it was in {counted(len(overloads) - 1, 'earlier episode')}." if overloads[1:] else ""
        yield (
            f"The queue {verb} overloaded from {moment(last.positions.change, clock)}: its utilization "
            f"{verb} {last.utilization_after:.2f}. At 1 or more, work comes faster than it is served, and "
            f"the backlog grows unless jobs give up.{others}"
        )


def caveat(episodes: list[Episode], baseline: Baseline, backlog: Timeline | None) -> str | None:
    """Why a queue with no open episode may be in trouble all the same."""
    if any(episode.end_index is None for episode in episodes):
        return None
    if (baseline.utilization or 0) >= _SATURATED:
        return f"the baseline's own utilization is {baseline.utilization:.2f}"
    if backlog is not None and not episodes and backlog.level[-1] > _LARGE * backlog.expected[-1] + _MANY:
        return f"about {backlog.level[-1]:,.0f} jobs wait at the end, far more than in the baseline"
    return None


def of_silences(episodes: list[Episode], run: Run) -> Iterator[str]:
    """A log of jobs cannot tell an outage from a gap in the recording."""
    silences = [one for one in episodes if one.silent and one.signal == "arrival_rate"]
    if silences and run.kind != "counts" and run.clock is not None:
        start = silences[-1].positions.change
        end = max(silences[-1].positions.alarm, start)
        times = run.log.time if run.log is not None else None
        if times is not None and (after := int(times.searchsorted(start, "right"))) < len(times):
            end = float(times[after])
        others = f" There are {len(silences):,} such silences." if silences[1:] else ""
        yield (
            f"Nothing arrived for {duration(end - start, run.clock)} from "
            f"{moment(start, run.clock)}, which is "
            "reported as an outage. If it is a gap in the recording, give "
            f"{option('exclude', f'{run.clock.format(start)}..{run.clock.format(end)}')}.{others}"
        )


def _of_signal(found: dict[str, Any], rows: int, run: Run) -> Iterator[str]:
    checks, name, clock = found["checks"], SIGNAL_NAMES[signal_of(found)], run.clock
    if found["measure"] in _EFFECTS or (found["measure"] == "responses" and run.kind == "events"):
        return
    if shifts := found["notes"]["shifts"]:
        remedy = (
            f"If that is summer time, name the clock that it follows with {option('timezone', 'ZONE')}."
            if run.settings.timezone is None
            else f"It does not follow {run.settings.timezone}. If the times are local, leave that out."
        )
        yield (
            f"The daily cycle of the {name} moved by an hour on "
            f"{moment(shifts[-1] + DAY / 2, clock)[:10]}. {remedy}"
        )
    if found["tracking"]:
        return
    lengthen = f"Lengthen it with {option('baseline', 'ROWS')}."
    if found["notes"]["level"] == 0:
        yield f"The {name} is 0 all through the baseline, so any lasting rise is an episode."
    elif checks["level_error"] > _BLIND:
        yield (
            f"The baseline is too short, since the {name} swings so much in it: only a very large change "
            f"can be seen. {lengthen}"
        )
    elif checks["level_error"] > (_VAGUE / 2 if checks["observations"] < _SHORT else _VAGUE):
        yield (
            f"The baseline is too short to know the {name} well: "
            f"{counted(checks['observations'], 'observation')} give it to within "
            f"{2 * checks['level_error']:.0%}. The limits allow for that, so changes of less than "
            f"{checks['shift'] - 1:.0%} may be missed. {lengthen}"
        )
    if found["measure"] == "arrivals_per_service" and checks["inflation"] > 1.5:
        yield (
            "These lengths are not those of one server with Poisson arrivals, so the utilization shown is "
            "the share of departures that leave someone behind. If there are several servers, give "
            f"{option('servers', 'N')}."
        )
    if (period := checks["cycle"]) is not None and clock is not None:
        word = {DAY: "day", 7 * DAY: "week"}.get(period) if clock.is_clock else None
        cycle = {
            "day": "a daily cycle",
            "week": "a weekly cycle",
            None: f"a cycle of about {duration(period, clock)}",
        }
        yield (
            f"The {name} shows {cycle[word]} in the baseline, which hides smaller changes and may pass for "
            f"a change itself. Watch for departures from it with {option('season', word or f'{period:.6g}')}."
        )
    elif not checks["change_passed"]:
        yield (
            f"The baseline itself holds a change in the {name}, near row "
            f"{round(checks['change_share'] * rows):,}. Its level mixes the two sides and the limits are "
            f"wide. Choose a steady stretch with {option('baseline', 'START..END')}."
        )


def _of_incidents(baseline: Baseline, clock: Clock | None) -> Iterator[str]:
    named = [
        f"a {'rise' if one.direction == 'up' else 'fall'} in the {SIGNAL_NAMES[one.signal]} from "
        f"{moment(one.positions[0], clock)} to {moment(one.positions[1], clock)}"
        for one in baseline.incidents
    ]
    if named:
        more = f"; and {len(named) - _INCIDENTS_SHOWN:,} more" if named[_INCIDENTS_SHOWN:] else ""
        yield (
            f"The baseline holds {counted(len(named), 'incident')}, not learnt as normal: "
            f"{'; '.join(named[:_INCIDENTS_SHOWN])}{more}."
        )


def _of_options(run: Run, found: dict[str, Any], baseline: Baseline, asked: int) -> Iterator[str]:
    settings, clock = run.settings, run.clock
    if clock is not None and not clock.is_clock:
        for name in settings.in_seconds():
            yield (
                f"The times are plain numbers, and {name} takes them to be seconds. If they are not, "
                f"give their unit with {option('time_unit', 'UNIT')}."
            )
    if settings.servers is not None and found["servers"] is None:
        yield f"The number of servers plays no part in a log of {run.kind}."
    if not settings.servers and (found["servers"] or 0) > 1 and found["load"]["wait"] == 0:
        yield (
            f"Nobody waited in the baseline, so there may be more than the {found['servers']:,} servers "
            f"that were seen at work. For the true utilization, give {option('servers', 'N')}."
        )
    if 0 < asked < found["rows"]:
        need = "span a whole season" if settings.period else "hold enough distinct times"
        yield f"The baseline was lengthened from {asked:,} to {found['rows']:,} rows, to {need}."
    if found["skipped"]:
        yield f"The {counted(found['skipped'], 'row')} before the baseline were not watched."
    days = (found["times"][1] - found["times"][0]) / DAY
    if not settings.period and baseline.season and clock and clock.has_dates and days < _FORTNIGHT:
        yield (
            f"The baseline spans only {days:.1f} days, so weekends and ordinary differences "
            "between days may be "
            f"reported. If the log allows, give {option('baseline', '14d')}."
        )
    if settings.period and (seasons := (found["times"][1] - found["times"][0]) / settings.period) < 1.9:
        yield (
            f"The baseline spans only {seasons:.1f} seasons, too short to tell the cycle from chance. "
            "Ordinary differences between seasons may be reported. Lengthen it with "
            f"{option('baseline', 'ROWS')}."
        )


def of_baseline(run: Run, summary: dict[str, Any], baseline: Baseline, asked: int) -> Iterator[str]:
    yield from _of_options(run, summary["baseline"], baseline, asked)
    names = [signal.name for signal in baseline.signals]
    for name in run.settings.signals or ():
        if name not in names:
            yield (
                f"The {SIGNAL_NAMES[name]} is not watched, since the baseline has too little of it "
                "to learn from."
            )
    if run.kind == "events" and names == ["arrival_rate"] and run.settings.signals is None:
        yield "The baseline has too few service times to learn from, so only arrivals are watched."
    if run.kind == "events" and run.is_migrated:
        yield (
            "This monitor learnt its baseline before waits, hang-ups and lost workers could be watched. "
            "A new one would watch those too."
        )
    if run.settings.model is None:
        for signal in summary["signals"]:
            yield from _of_signal(signal, baseline.observations, run)
    capacity = summary["capacity"] or {}
    waits = [one["checks"] for one in summary["signals"] if one["measure"] == "waits" and not one["tracking"]]
    if waits and not waits[0]["change_passed"] and capacity.get("varies") and not capacity["has_shifts"]:
        yield (
            "The number of workers changes in the baseline, and so does the waiting time, near row "
            f"{round(waits[0]['change_share'] * baseline.observations):,}. Both are learnt as "
            "normal. If they are "
            f"not, choose a healthy stretch with {option('baseline', 'START..END')}."
        )
    yield from _of_incidents(baseline, run.clock)
    if summary["late"]:
        yield f"{counted(summary['late'], 'row')} came too late to be put in order, and counted on coming."
    if summary["falls"]:
        yield (
            f"The length fell by more than one in {counted(summary['falls'], 'row')}; those steps were "
            "left out. If the queue is polled, and not seen at each departure, the column is a depth."
        )
    if summary["overflow"]:
        yield (
            f"More than {MAX_PRESENT:,} jobs were present at once, so {counted(summary['overflow'], 'job')} "
            "counted only as arrivals."
        )
