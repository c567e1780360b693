"""Says what was read: the format, the role and unit of each column, and each guess."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .options import AMOUNTS, DURATIONS, MOMENTS

if TYPE_CHECKING:
    from .._checks import Floats
    from .reader import Reader
    from .tallies import Tally

_UNIT_NAMES = {
    "ns": "nanosecond",
    "us": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
    "d": "day",
}
_KIND_NAMES = {"datetime": "date and time", "time_of_day": "time of day"}
_ROLE_NAMES = {"count": "arrivals", "by": "queue", "scheduled": "scheduled time", "service": "service time"}


class Description:
    """What all queues of an input share is worked out once."""

    def __init__(self, reader: Reader, source: str, guesses: Sequence[tuple[str, str]] = ()) -> None:
        """`source` is the name of the format, and `guesses` are those that it made."""
        self._reader, self._source, self._given_guesses = reader, source, list(guesses)
        self._shared: dict[Any, tuple[dict[str, Any], str]] = {}

    def _unit(self, role: str, name: str, measures: dict[str, str]) -> str:
        reader = self._reader
        kind = reader.columns[name].kind if name in reader.columns else None
        if role in MOMENTS:
            unit = reader.timeline.units.get(name, "plain")
            if kind != "number":
                return _KIND_NAMES.get(kind or "", "")
            since = " since 1970" * (reader.clock.kind == "epoch" and reader.clock.origin > 10**17)
            return {"plain": "plain numbers", "excel": "spreadsheet dates"}.get(
                unit
            ) or f"{_UNIT_NAMES[unit]}s{since}"
        if role in DURATIONS:
            unit = reader.units.get(name, "")
            return (
                "with units"
                if kind != "number"
                else f"{_UNIT_NAMES[unit]}s"
                if unit
                else "in the unit of the times"
            )
        words = {
            "count": "per interval",
            "counter": "running total",
            "rate": f"per {_UNIT_NAMES[reader.units.get(name, 's')]}",
        }
        return words.get(measures.get(role, ""), "")

    def _guesses(self, names: dict[str, str], units: dict[str, str], tally: Tally) -> list[tuple[str, str]]:
        reader, given = self._reader, self._reader.options
        guesses = self._given_guesses + [
            (f"{name!r} is the {role.replace('_', ' ')}", f"--{role.replace('_', '-')} COLUMN")
            for role, name in names.items()
            if hasattr(given, role) and name not in given.columns().values()
        ]
        for role, name in names.items():
            column = reader.columns.get(name)
            if column is None:
                continue
            if role in MOMENTS and column.kind == "number" and not given.time_unit:
                guesses.append((f"{name!r} holds {units[role]}", "--time-unit UNIT"))
            if role in DURATIONS and name in reader.units and not given.service_unit:
                guesses.append((f"{name!r} holds {units[role]}", "--service-unit UNIT"))
            if role in tally.meter.measures and not given.measure:
                guesses.append(
                    (f"{name!r} is a {tally.meter.measures[role]}", "--measure count|rate|counter")
                )
            if column.order and column.open_date and not given.date_order:
                guesses.append((f"the dates in {name!r} are {column.order}", "--date-order dmy|mdy|ymd"))
            if column.mark == "," and not given.decimal:
                guesses.append((f"{name!r} has decimal commas", "--decimal MARK"))
        if tally.meter.measures and not given.missing:
            guesses.append(
                (f"missing rows are {'zeros' if tally.meter.fills_zeros else 'gaps'}", "--missing zero|gap")
            )
        return guesses

    def of(
        self,
        code: int,
        tally: Tally,
        times: Floats | None = None,
        size: int | None = None,
        closes: bool = False,
    ) -> dict[str, Any]:
        """The fields of a queue's log that describe it. A stream has no `size`."""
        layout, meter, clock = self._reader.layout, tally.meter, self._reader.clock
        own = layout.series[code % len(layout.series)] if layout.series else None
        if (key := (own, meter.fills_zeros, *meter.measures.values())) not in self._shared:
            names = {role: own if own and role in AMOUNTS else name for role, name in layout.columns.items()}
            units = {
                role: unit for role, name in names.items() if (unit := self._unit(role, name, meter.measures))
            }
            roles = ", ".join(
                f"{name[:60]!r} as {_ROLE_NAMES.get(role, role.replace('_', ' '))}"
                + (f" ({units[role]})" if role in units else "")
                for role, name in names.items()
            )
            self._shared[key] = (
                {"columns": names, "units": units, "guesses": self._guesses(names, units, tally)},
                roles,
            )
        fields, roles = self._shared[key]
        extent = "" if size is None else f"; {size:,} row{'s' * (size != 1)}"
        if times is not None and len(times):
            extent += f" from {clock.describe(times[0])} to {clock.describe(times[-1])}"
        return {
            **fields,
            "reading": f"Read {self._source}: {roles}{extent}{', but for closed hours' * closes}.",
        }
