"""From the engine's findings to episodes and reports."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from .._report import explain, warnings
from .._report.results import Baseline, Episode, Incident, Positions, Report, Signal, Time, Timeline
from .run import Run

_CAUSES = {"arrival_rate": "arrivals", "service_time": "service", "capacity": "capacity"}

#: Limits that rest on past days alone can vouch for one false episode in about this many times those days.
_VOUCHED = 2


def _time(run: Run, moment: dict[str, Any] | None) -> Time:
    """With all its digits, if it is the time of a row that is at hand."""
    if moment is None or run.clock is None:
        return None
    log, row = run.log, moment["row"]
    if log is not None and log.time is not None and row < len(log) and log.time[row] == moment["time"]:
        return log.time_of(row)
    return run.clock.format(moment["time"])


def _position(run: Run, moment: dict[str, Any]) -> float:
    return float(moment["row" if run.clock is None else "time"])


def episode(run: Run, found: dict[str, Any]) -> Episode:
    change, alarm, (early, late) = found["change"], found["alarm"], found["change_interval"]
    end, cleared = found["end"] or (None, None)
    loads = {
        f"{name}_{when}": load[name]
        for when, load in zip(("before", "after"), found["loads"], strict=True)
        for name in load
    }
    is_stall = (
        found["signal"] == "completion_rate" and not found["up"] and bool(found["outlook"]["backlog_growth"])
    )
    return Episode(
        number=found["number"],
        signal=found["signal"],
        direction="up" if found["up"] else "down",
        cause="capacity" if is_stall else _CAUSES.get(found["signal"]),
        change_index=change["row"],
        alarm_index=alarm["row"],
        end_index=end and end["row"],
        cleared_index=cleared and cleared["row"],
        change_time=_time(run, change),
        alarm_time=_time(run, alarm),
        end_time=_time(run, end),
        cleared_time=_time(run, cleared),
        before=found["before"],
        after=found["after"],
        change_index_interval=(early["row"], late["row"]),
        change_time_interval=(_time(run, early), _time(run, late)),
        after_interval=tuple(found["after_interval"]),
        outcome=found["outcome"],
        silent=found["silent"],
        **loads,
        **found["outlook"],
        positions=Positions(
            change=_position(run, change),
            change_interval=(_position(run, early), _position(run, late)),
            alarm=_position(run, alarm),
            end=end and _position(run, end),
        ),
    )


def _timeline(run: Run, packed: bytes) -> Timeline:
    return Timeline._packed(packed, has_times=run.clock is not None)


def _signal(run: Run, found: dict[str, Any]) -> Signal:
    checks = explain.checks(found)
    method, reason = explain.method(found, checks)
    tracking = found["tracking"] or {}
    return Signal(
        name=explain.signal_of(found),
        level=found["notes"]["level"],
        level_error=0.0 if run.settings.model else found["checks"]["level_error"],
        shift=found["checks"]["shift"],
        method=method,
        reason=reason,
        checks=checks,
        seasons=explain.seasons(found),
        trend=tracking.get("trend"),
        least_outage=found["least_outage"],
        least_change=found["least_change"],
        horizon=found["horizon"],
        vouched_every=_VOUCHED * tracking["days"] * tracking["day"] if tracking else None,
        timeline=_timeline(run, found["timeline"]),
    )


def _capacity(run: Run, found: dict[str, Any]) -> Signal:
    method, reason = explain.capacity(found)
    return Signal(
        name="capacity",
        level=found["servers"],
        level_error=0.0,
        shift=1.0,
        method=method,
        reason=reason,
        checks=(),
        least_outage=found["stall"],
        timeline=_timeline(run, found["timeline"]),
    )


def _incidents(run: Run, summary: dict[str, Any]) -> Iterator[Incident]:
    found = [
        (explain.signal_of(signal), one)
        for signal in summary["signals"]
        for one in signal["notes"]["incidents"]
    ]
    found += [("capacity", one) for one in [summary["baseline"]["incident"]] if one]
    for signal, one in sorted(found, key=lambda pair: pair[1]["from"]["time"]):
        ends = one["from"], one["until"]
        yield Incident(
            signal=signal,
            direction="up" if one["up"] else "down",
            start_time=_time(run, ends[0]),
            end_time=_time(run, ends[1]),
            positions=(_position(run, ends[0]), _position(run, ends[1])),
        )


def _baseline(run: Run, summary: dict[str, Any]) -> Baseline:
    found, settings = summary["baseline"], run.settings
    model, first = settings.model, found["skipped"]
    ends = [
        {"row": row, "time": time}
        for row, time in zip((first, first + found["rows"] - 1), found["times"], strict=True)
    ]
    signals = [_signal(run, one) for one in summary["signals"]]
    if summary["capacity"]:
        causes = sum(signal.name in _CAUSES for signal in signals)
        signals.insert(causes, _capacity(run, summary["capacity"]))
    return Baseline(
        observations=found["rows"],
        model=None if model is None else repr(model),
        start_time=None if model else _time(run, ends[0]),
        end_time=None if model else _time(run, ends[1]),
        servers=found["servers"],
        servers_inferred=found["servers"] is not None and not (settings.servers or model),
        season=settings.period
        or max((period for signal in signals for period in signal.seasons), default=None),
        utilization=found["load"]["utilization"],
        wait=found["load"]["wait"],
        signals=tuple(signals),
        first_index=first,
        wait_target=found["wait_target"],
        incidents=tuple(_incidents(run, summary)),
        positions=None if model else (_position(run, ends[0]), _position(run, ends[1])),
    )


def report(run: Run, *, asked: int, notes: list[str]) -> Report:
    """`asked` is the number of rows that the baseline was meant to take, and `notes` are the input's
    warnings.
    """
    (text, timelines), log = run.engine.summary(), run.log
    summary, remarks = json.loads(text)
    baseline, episodes, arl0, every, backlog = Baseline(observations=run.engine.rows), [], None, None, None
    notes = [*notes, *warnings.of_rows(remarks)]
    if summary is not None:
        for part, points in zip([*summary["signals"], summary["capacity"]], timelines[1:], strict=False):
            part["timeline"] = points
        baseline, arl0 = _baseline(run, summary), summary["baseline"]["arl0"]
        every = None if run.clock is None else arl0 * summary["baseline"]["step"]
        episodes = sorted(
            (episode(run, one) for one in run.ended + summary["open"]), key=lambda one: one.number
        )
        backlog = _timeline(run, timelines[0]) if timelines[0] else None
        notes = [
            *warnings.of_overloads(episodes, baseline.utilization, run.clock),
            *notes,
            *warnings.of_silences(episodes, run),
            *warnings.of_baseline(run, summary, baseline, asked),
        ]
    return Report(
        name=None if log is None else log.name,
        kind=run.kind,
        observations=run.engine.rows,
        arl0=arl0,
        false_alarm_every=every,
        time_unit="second" if run.clock is not None and run.clock.is_clock else None,
        baseline=baseline,
        episodes=episodes,
        warnings=notes,
        columns={} if log is None else dict(log.columns),
        reading=None if log is None else log.reading,
        caveat=(log.caveat if log else None) or warnings.caveat(episodes, baseline, backlog),
        filters=run.settings.filters(),
        clock=run.clock,
        backlog=backlog,
    )
