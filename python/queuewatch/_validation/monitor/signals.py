"""Each signal's observations, in the baseline and after it, by the reference."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...reference.monitor import jobs, observations
from ...reference.monitor.jobs import Series
from ..compare import ValidationError

if TYPE_CHECKING:
    from ..._checks import Floats, Integers
    from .replay import Replay

FEWEST_OBSERVATIONS, FEWEST_HANG_UPS = 7, 20
WAIT_FLOOR, DEPTH_FLOOR = 0.2, 1.0

_ROLES = ("time", "start", "departure", "value", "completions", "depth")


class Signal(NamedTuple):
    """Amounts have their floor added, and times are local."""

    measure: str
    past: Series
    watched: Series
    floor: float
    #: The observations of all rows, the excluded ones too.
    ended: Series
    #: The age past which a service may be taken to hang, and the servers that were given or seen at work.
    horizon: float
    servers: int


def admitted(columns: dict[str, Floats], kind: str) -> dict[str, Floats]:
    """Every column, with what a skewed clock or gauge put out of range mended."""
    size = len(next(iter(columns.values())))
    rows = {role: columns.get(role, np.full(size, np.nan)) for role in _ROLES}
    rows["time"] = columns.get("time", np.zeros(size))
    if kind == "events":
        rows["start"], rows["departure"], rows["value"] = jobs.placed(*(rows[role] for role in _ROLES[:4]))
    return rows | {role: np.maximum(rows[role], 0) for role in ("value", "depth")}


def _at_rows(seen: observations.Observations, time: Floats) -> Series:
    return Series(*seen, seen.rows, time[seen.rows])


class _Reader:
    """Reads rows in the way that a baseline's rows call for."""

    def __init__(self, replay: Replay, baseline: dict[str, Floats]) -> None:
        self.replay, self.kind = replay, replay.settings["kind"]
        arrival, start, departure, value = (baseline[role][: jobs.ROWS_USED] for role in _ROLES[:4])
        over = departure <= baseline["time"][-1]
        self.has_starts = not np.isnan(start).all()
        self.has_stays = not self.has_starts and np.isnan(value).all() and not np.isnan(departure).all()
        self.patience = jobs.patience(arrival, start)
        self.longest_stay = jobs.horizon((departure - arrival)[over])
        self.servers = replay.baseline["servers"]
        self.pool = replay.settings["servers"] or (
            jobs.most_in_service(start, departure) if (over & (start <= departure)).any() else 1
        )
        services = (departure - start)[over]
        if self.has_stays and not replay.baseline["any_order"]:
            if replay.baseline["rows"] > jobs.ROWS_USED:
                self.servers = replay.first_pool(jobs.ROWS_USED)
            services = observations.first_come_services(
                arrival, departure, self.servers, inferred=False
            ).amounts
        services = services[~np.isnan(services)]
        self.mean_service, self.horizon = (
            float(services.sum() / max(len(services), 1)),
            jobs.horizon(services),
        )
        delays = (start - arrival)[~(departure > baseline["time"][-1]) & ~np.isnan(start)]
        self.long_wait = jobs.long_wait(delays, self.mean_service, float(np.isnan(start).mean()))

    def _jobs(self, rows: dict[str, Floats]) -> dict[str, Series]:
        arrival, start, departure, value = (rows[role] for role in _ROLES[:4])
        found = {}
        if self.has_starts:
            found["waits"] = jobs.waits(arrival, start, self.long_wait)
            found["abandons"] = jobs.abandons(arrival, start, departure, self.patience)
            if self.mean_service > 0:
                found["impatience"] = jobs.impatience(arrival, found["abandons"], self.mean_service)
        elif not self.has_stays:
            given = np.where(np.isnan(value), departure - start, value)
            return {"services": _at_rows(observations.values(given), arrival)}
        else:
            found["responses"] = jobs.stays(arrival, departure, self.longest_stay)
            if self.replay.baseline["any_order"]:
                busy = observations.busy_times(arrival, departure, self.servers)
                return found | {"busy_times": _at_rows(busy, arrival)}
            inferred = self.replay.settings["servers"] is None
            start = observations.first_come_starts(arrival, departure, self.servers, inferred=inferred)
        if self.mean_service > 0:
            found["services"] = jobs.services(arrival, start, departure, self.horizon)
        return found

    def _table(self, rows: dict[str, Floats]) -> dict[str, Series]:
        time, intervals = rows["time"], self.replay.baseline["intervals"]
        count = np.nan_to_num(np.where(np.isnan(rows["value"]), rows["completions"], rows["value"]))
        known = (intervals[name] for name in ("coverage", "usual", "longest", "recent_rate"))
        seen = observations.counts(time, count, *known)
        about = seen.rows - (intervals["coverage"] == "after")
        found = {"depths": _at_rows(observations.values(rows["depth"]), time)}
        for measure, role in (("counts", "value"), ("completions", "completions")):
            amounts = rows[role][about]
            found[measure] = Series(seen.rows, amounts, seen.spans, about, time[about]).take(
                ~np.isnan(amounts)
            )
        return found

    def read(self, rows: dict[str, Floats], breaks: Integers) -> dict[str, Series]:
        time, value = rows["time"], rows["value"]
        if self.kind == "counts":
            return self._table(rows)
        if self.kind == "depth":
            return {"depths": _at_rows(observations.values(value), time)}
        if self.kind == "lengths":
            if (servers := self.replay.settings["servers"] or 1) > 1:
                return {"busy_shares": _at_rows(observations.values(np.minimum(value / servers, 1)), time)}
            return {
                "arrivals_per_service": _at_rows(
                    observations.arrivals_per_service(value, breaks.tolist()), time
                )
            }
        gaps = observations.gaps(time)
        found = {"gaps": Series(*gaps, np.append(0, gaps.rows)[:-1], time[gaps.rows])}
        if self.kind == "latencies":
            found["responses"] = _at_rows(observations.values(value), time)
        return found | (self._jobs(rows) if self.kind == "events" else {})


def signals_of(replay: Replay) -> list[Signal]:
    """The signals that the log allows, which must be those that the engine has."""
    kind, skipped, size = replay.settings["kind"], replay.baseline["skipped"], replay.baseline["rows"]
    rows = {role: column[skipped:] for role, column in admitted(replay.columns, kind).items()}
    baseline = (
        admitted(replay.sample[0], kind) if replay.sample else {role: rows[role][:size] for role in rows}
    )
    reader = _Reader(replay, baseline)
    whole = reader.read(rows, replay.breaks[replay.breaks >= skipped] - skipped)
    sampled = reader.read(baseline, replay.breaks[:0]) if replay.sample else {}

    def kept(seen: Series, until: Floats) -> Series:
        since, keep = rows["time"][seen.about], np.ones(len(until), bool)
        for begins, ends in replay.settings["exclude"]:
            keep &= (since >= ends) | (until < begins)
        return seen._replace(rows=seen.rows + skipped, about=seen.about + skipped).take(keep)

    found = {}
    for measure, seen in whole.items():
        past, watched = seen.take(seen.rows < size), seen.take(seen.rows >= size)
        past, watched = (
            sampled.get(measure) or kept(past, past.times),
            kept(watched, rows["time"][watched.rows]),
        )
        needs_some = measure in ("services", "busy_times", "responses")
        if len(past.rows) < FEWEST_OBSERVATIONS or (needs_some and not past.amounts.any()):
            continue
        if measure == "impatience" and past.amounts.sum() < FEWEST_HANG_UPS:
            continue
        floor = DEPTH_FLOOR if measure == "depths" else 0.0
        if measure == "waits":
            floor = WAIT_FLOOR * (
                reader.mean_service or float(past.amounts.mean()) or usual_step(replay, baseline)
            )
        past, watched = (
            part._replace(amounts=part.amounts + floor, times=replay.local(part.times))
            for part in (past, watched)
        )
        ended = seen._replace(rows=seen.rows + skipped)
        found[measure] = Signal(measure, past, watched, floor, ended, reader.horizon, reader.pool)
    measures = [channel["fixed"]["measure"] for channel in replay.final["channels"]["all"]]
    measures = [measure for measure in measures if measure != "idle_waits"]
    if set(measures) != set(found):
        raise ValidationError(
            f"the signals are {sorted(measures)}, but the NumPy reference gives {sorted(found)}"
        )
    return [found[measure] for measure in measures]


def usual_step(replay: Replay, baseline: dict[str, Floats]) -> float:
    steps = np.diff(baseline["time"])
    is_asked = isinstance(replay.settings["season"], dict)
    return observations.quantile(steps[steps > 0], 0.5) if is_asked else float(steps.mean())
