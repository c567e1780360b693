"""Durations in the unit of a log's times, and the times of a job from any sufficient set of both."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .options import UNITS, option

if TYPE_CHECKING:
    from .._checks import Floats
    from .cells import Cells


def in_time_unit(cells: Cells, name: str, unit: str | None, target: str | None) -> Floats:
    """`unit` is that of plain numbers, and `target` that of the log's times. Either may be unknown."""
    if cells.kind == "datetime":
        raise ValueError(
            f"{name!r} holds dates, not durations; name it with {option('start')} or --departure"
        )
    values = cells.floats()
    if cells.kind not in ("number", "blank"):
        if not target:
            raise ValueError(
                f"{name!r} has a unit and the times have none; give theirs with {option('time_unit', 'UNIT')}"
            )
        unit = "ns"
    if unit and target and UNITS[target] > UNITS[unit]:
        values /= UNITS[target] / UNITS[unit]
    elif unit and target:
        values *= UNITS[unit] / UNITS[target]
    return values


def job_times(given: dict[str, Floats]) -> dict[str, Floats]:
    """A job's "time" and what is known of its "start", "departure" and "service", from columns by role.

    The row rules turn a service time beside a start or a departure into the other of the two.
    """
    arrival, start, departure = given.get("arrival"), given.get("start"), given.get("departure")
    service, wait, latency = given.get("service"), given.get("wait"), given.get("latency")
    if arrival is None:
        if departure is None and start is not None and service is not None:
            departure, service = start + service, None
        if departure is not None and latency is not None:
            arrival = departure - latency
        elif start is not None and wait is not None:
            arrival, wait = start - wait, None
        else:
            assert departure is not None
            assert service is not None
            arrival = departure - np.nan_to_num(service)
            if wait is None:
                return {"time": arrival, "service": service}
            start, arrival, service, wait = departure - service, arrival - wait, None, None
    if wait is not None:
        start = arrival + wait
    if departure is None and latency is not None:
        departure = arrival + latency
    if service is not None and (start is None) != (departure is None):
        unknown = np.full(len(arrival), np.nan)
        start, departure = unknown if start is None else start, unknown if departure is None else departure
        np.putmask(service, np.isnan(start) & np.isnan(departure), np.nan)
    columns = {"time": arrival, "start": start, "departure": departure, "service": service}
    return {role: values for role, values in columns.items() if values is not None}
