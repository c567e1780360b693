"""Refuses an input that turns out not to be what it was taken for, and options that are of no use."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .options import DURATIONS, MOMENTS, option
from .samples import is_steady
from .table import listed
from .timeline import falling

if TYPE_CHECKING:
    from .._checks import Floats
    from .layout import Layout
    from .reader import Reader


def is_lengths(values: Floats) -> bool:
    """Whether numbers move as a queue's length does from one departure to the next."""
    steps = np.diff(values)
    return bool(
        len(steps) > 1
        and values.min() >= 0
        and (values % 1 == 0).all()
        and np.mean(steps < -1) < 0.01 < np.mean(steps == -1)
    )


def is_unordered(times: Floats) -> bool:
    return len(times) > 2 and 0.1 < falling(times) < 0.9


def vet_times(times: Floats, layout: Layout, is_clock: bool) -> str | None:
    """Checks one queue's times in the order of the source. May give a warning."""
    name = layout.columns.get("arrival", "")
    if layout.unused and is_steady(times[:5000]):
        raise ValueError(
            f"the times in {name!r} are evenly spaced, so the rows look like readings. Name the "
            "column to watch "
            f"with {option('depth')} or --count or --latency: one of {listed(layout.unused)}. "
            f"If each row is an arrival, give --arrival {name}"
        )
    if is_clock or layout.columns.keys() - {"by"} != {"arrival"} or not is_unordered(times):
        return None
    if layout.lone:
        raise ValueError(
            f"the lone column {name!r} does not hold rising times. If it holds arrivals in no order, give "
            f"{option('arrival', name)}; if the times between them, --gap; if queue lengths, --queue-length. "
            "For service times, use `queuewatch changepoint` or a chart on Durations"
        )
    return (
        f"The numbers in {name!r} were in no order and are now sorted; "
        f"if they are gaps, give {option('gap', name)}."
    )


def vet_options(reader: Reader) -> list[str]:
    """Refuses an option on the form of values that no column can use.

    One that the values have merely made needless gets a warning, since one command may serve many files.
    """
    options, layout, columns = reader.options, reader.layout, list(reader.columns.values())
    moments = [column for column in columns if column.role in (*MOMENTS, "gap")]
    durations = [column for column in columns if column.role in DURATIONS]
    has_counts = bool(layout.columns.keys() & {"count", "completions"})
    uses = {
        "time_unit": (
            any(column.kind in ("number", None) for column in moments)
            and not ("gap" in layout.columns and options.time_unit == "excel"),
            "no column of times holds numbers" + "; for durations, give --service-unit" * bool(durations),
        ),
        "time_format": (any(column.role != "gap" for column in moments), "there is no column of times"),
        "service_unit": (
            any(column.kind in ("number", None) or column.has_short_times for column in durations),
            "the durations have units of their own" if durations else "there is no column of durations",
        ),
        "measure": (has_counts, "there is no column of counts"),
        "missing": (
            has_counts or (layout.kind, options.missing) == ("depth", "gap"),
            "there is no column of counts",
        ),
    }
    if options.missing == "gap" and layout.kind == "latencies":
        del uses["missing"]
    for name, (is_used, why) in uses.items():
        if (value := getattr(options, name)) is not None and not is_used:
            raise ValueError(f"{option(name, value)} cannot be used: {why}")
    needless = []
    if options.date_order not in (None, "ymd") and not any(one.open_date or one.compact for one in columns):
        needless.append(
            f"{option('date_order', str(options.date_order))} had no effect: no date needs an order."
        )
    for name, among in (("time_format", moments), ("decimal", columns)):
        if getattr(options, name) and not any(column.has_text for column in among):
            needless.append(
                f"{option(name, repr(getattr(options, name)))} had no effect: the values are not text."
            )
    return needless
