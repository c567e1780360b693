"""Episodes of capacity against the plateaus that the rows show."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...reference.monitor import capacity
from ..compare import ValidationError
from .fixed import has_hung, watches
from .signals import admitted

if TYPE_CHECKING:
    from .replay import Replay
    from .signals import Signal


def require_same(replay: Replay, services: Signal) -> None:
    """Up to the first job that hangs, a loss needs a plateau or a stall, and a low plateau needs a loss."""
    if replay.settings["exclude"] or has_hung(replay, services, replay.first):
        return
    end = replay.last(lambda rows: not has_hung(replay, services, rows), replay.first, replay.total)
    rows, jobs = admitted(replay.columns, "events"), replay.learnt["observer"]["jobs"]
    arrival, start, departure = (
        rows[role][replay.baseline["skipped"] : end] for role in ("time", "start", "departure")
    )
    if not len(arrival):
        return
    known = jobs["running"]["law"]["mean"], jobs["capacity"]["pickup"]
    plateaus, starts = capacity.plateaus(arrival, start, departure, *known), np.sort(start[~np.isnan(start)])
    losses = [
        (one, one["end"][1]["time"] if one["end"] else rows["time"][-1])
        for one in replay.episodes
        if one["signal"] == "capacity"
    ]
    for loss, until in losses:
        since = loss["change_interval"][0]["time"]
        is_level = any(one.servers == loss["after"] and since <= one.until <= until for one in plateaus)
        since = np.max(starts[starts < since], initial=arrival[0])
        pauses = np.diff([since, *starts[(starts > since) & (starts < until)], until])
        is_seen = end == replay.total or until < arrival[-1]
        if is_seen and not is_level and pauses.max() < jobs["capacity"]["stall"]:
            raise ValidationError(
                f"the loss of capacity at row {loss['alarm']['row']} leaves {loss['after']:g} servers, but "
                "the NumPy reference finds no such plateau and no stall"
            )

    settings, roster = replay.settings, replay.final["pool"]["roster"]
    if roster["varies"] or settings["min_change"] or not watches(settings, "capacity", False):
        return
    for plateau in plateaus:
        row = int(np.searchsorted(rows["time"], plateau.until, "right"))
        is_low = row >= replay.first and plateau.servers < (1 - capacity.SAME_POOL) * roster["fewest"]
        is_covered = any(loss["alarm"]["row"] <= row and until >= plateau.since for loss, until in losses)
        # A pool may shrink with its load.
        if is_low and not is_covered and not replay.after(row + 1)["channels"]["all"][0]["open"]:
            raise ValidationError(
                f"no loss of capacity is open at row {row}, but the NumPy reference finds a plateau of "
                f"{plateau.servers} servers"
            )
