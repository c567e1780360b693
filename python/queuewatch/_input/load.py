"""From the user's data to logs."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from .. import _checks
from .clock import Clock
from .log import Log
from .options import InputOptions

_ROLES = ("arrival", "start", "departure", "queue_length", "time", "count", "depth")


def _columns(data: Any) -> dict[str, Any]:
    if isinstance(data, str | os.PathLike):
        data = _checks.extra("polars", "cli").read_csv(data, try_parse_dates=True)
    if hasattr(data, "columns"):
        data = {name: data[name] for name in data.columns}
    if not isinstance(data, dict):
        data = {"arrival": data}
    return {name: np.asarray(values) for name, values in data.items()}


def load(data: Any, options: InputOptions | None = None) -> list[Log]:
    """One log, or one for each queue if `options.by` names a column."""
    table = _columns(data)
    names = {role: getattr(options, role, None) or role for role in _ROLES}
    names = {role: name for role, name in names.items() if name in table} or {"arrival": next(iter(table))}
    found = {role: table[name] for role, name in names.items()}
    kinds = {"departure": "events", "queue_length": "lengths", "count": "counts", "depth": "depth"}
    role = next((role for role in kinds if role in found), "arrival")
    first = found.get("arrival", found.get("time"))
    if first is None:
        return [Log(kind="lengths", value=_checks.floats(role, found[role]), columns=names)]
    order = np.argsort(first, kind="stable")
    dated = first.dtype.kind == "M"
    clock = Clock("datetime", int(first.min().astype("M8[ns]").astype(np.int64))) if dated else Clock()

    def times(values: Any) -> Any:
        if values is None:
            return None
        return ((values - first.min()) / np.timedelta64(1, "s") if dated else values.astype(float))[order]

    return [
        Log(
            kind=kinds.get(role, "arrivals"),
            time=times(first),
            start=times(found.get("start")),
            departure=times(found.get("departure")),
            value=None if role in ("arrival", "departure") else _checks.floats(role, found[role])[order],
            columns=names,
            clock=clock,
        )
    ]


def load_column(data: Any, column: str | None = None, options: InputOptions | None = None) -> _checks.Floats:
    """One column of numbers in the order of the file."""
    table = _columns(data)
    return _checks.floats("column", table[column or next(iter(table))])
