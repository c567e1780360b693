"""The monitor against its reference."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._models.simulate import simulate
from .._monitor import monitor
from .._monitor.batch import columns_of
from ..reference import monitor as reference
from .compare import Check, ValidationError, deviation, require_close

if TYPE_CHECKING:
    from .._checks import Floats
    from .._input import Log
    from .._monitor.run import Run


def _observations(measure: str, log: Log, baseline: dict[str, Any], inferred: bool) -> reference.Observations:
    columns = columns_of(log)
    if measure == "gaps":
        return reference.gaps(columns["time"])
    if measure in ("services", "busy_times"):
        if "start" in columns and "departure" in columns:
            return reference.values(columns["departure"] - columns["start"])
        if "value" not in columns:
            given = columns["time"], columns["departure"], baseline["servers"]
            if baseline["any_order"]:
                return reference.busy_times(*given)
            return reference.first_come_services(*given, inferred=inferred)
    if measure == "counts":
        return reference.counts(columns["time"], columns["value"], *baseline["intervals"].values())
    if measure == "arrivals_per_service":
        return reference.arrivals_per_service(
            columns["value"], [] if log.breaks is None else log.breaks.tolist()
        )
    if measure == "busy_shares":
        return reference.values(np.minimum(columns["value"] / baseline["servers"], 1))
    return reference.values(columns["value"])


def _spans(
    seen: reference.Observations, scorer: dict[str, Any], log: Log, baseline: dict[str, Any]
) -> Floats:
    if (season := scorer["season"]) is None or log.time is None:
        return seen.spans
    lag = (baseline["intervals"] or {}).get("coverage") == "after"
    local = log.clock.local(log.time[seen.rows - lag]) - season["origin"]
    gaps = scorer["measure"] == "gaps"
    return reference.seasonal_spans(
        local, seen.spans, np.diff(season["sums"]), season["period"], integrate=gaps
    )


def require_same(run: Run, log: Log) -> None:
    """Recomputes each signal's level, variance, alarms and ends, given the fitted season and limits."""
    summary = json.loads(run.engine.summary())
    baseline = summary["baseline"]
    for gauge in (signal["gauge"] for signal in summary["signals"]):
        scorer, measure = gauge["scorer"], gauge["scorer"]["measure"]
        seen = _observations(measure, log, baseline, not (run.settings.servers or run.settings.model))
        spans, learnt = _spans(seen, scorer, log, baseline), seen.rows < baseline["rows"]
        expected, gaps = scorer["level"] * spans, measure == "gaps"
        ratios = np.minimum(expected / seen.amounts if gaps else seen.amounts / expected, 1e12)
        sizes = np.minimum((seen.amounts if gaps else spans) / scorer["size"], 1e12)
        weights = scorer["gain"] * sizes / (1 + scorer["damping"] * sizes)
        past, watched = (
            reference.residuals(
                ratios[part], weights[part], scorer["knee"], scorer["center"], scorer["memory"]
            )
            for part in (learnt, ~learnt)
        )
        if learnt.any() and gauge["level"] > 0:
            require_close(
                f"the level of {measure}",
                gauge["level"],
                seen.amounts[learnt].sum() / spans[learnt].sum(),
                rtol=1e-6,
            )
            variance = reference.long_run_variance(past, gauge["checks"]["correlation_length"])
            require_close(f"the variance of {measure}", gauge["variance"], variance, rtol=1e-5, atol=3e-5)
        if scorer["memory"] and learnt.any():
            watched = reference.residuals(
                ratios, weights, scorer["knee"], scorer["center"], scorer["memory"]
            )[~learnt]
        theirs = reference.episodes(
            seen.rows[~learnt],
            watched,
            weights[~learnt],
            (ratios * weights > gauge["outage"])[~learnt].tolist(),
            [reference.Side(**side) for side in gauge["sides"]],
            gauge["batch"],
        )
        ours = [
            [1 if one["up"] != gaps else -1, one["alarm"]["row"], one["end"][1]["row"] if one["end"] else -1]
            for one in run.ended + summary["open"]
            if one["measure"] == measure
        ]
        require_close(f"the sides, alarms and ends of {measure}", ours, theirs)


def checks() -> Iterator[Check]:
    log = simulate(0.6, 12_000, change_at=8000, after=0.8, rng=1)
    for name, data in (("an event log", log), ("queue lengths", {"queue_length": log.queue_length})):
        try:
            episodes = monitor(data, arl0=2000, validate=True).episodes
        except ValidationError:
            episodes = []
        yield Check(f"monitor: episodes in {name} equal the reference's", float(not episodes), 0)
    [episode] = monitor(log).episodes
    rate = (len(log) - 1 - episode.change_index) / (log.arrival[-1] - log.arrival[episode.change_index])
    yield Check(
        "monitor: an episode's level against the rate of its rows", deviation(episode.after, rate), 1e-9
    )
