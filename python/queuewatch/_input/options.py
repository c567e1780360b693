"""What a user can say about their data."""

from __future__ import annotations

import codecs
from dataclasses import KW_ONLY, dataclass, fields, replace

from .. import _checks

#: Nanoseconds in each unit that numeric times and durations may be written in.
UNITS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "min": 60 * 10**9,
    "h": 3600 * 10**9,
    "d": 86400 * 10**9,
}

#: The number that spreadsheets usually give to 1970-01-01.
SERIAL_1970 = 25_569

#: The roles of columns: points in time, lengths of time, and amounts.
MOMENTS = ("arrival", "time", "scheduled", "start", "departure")
DURATIONS = ("service", "wait", "latency", "gap")
AMOUNTS = ("queue_length", "count", "completions", "depth")

_ROLES = (*MOMENTS, *DURATIONS, *AMOUNTS, "rate", "date", "by")
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": (*UNITS, "excel", "plain"),
    "service_unit": tuple(UNITS),
    "decimal": (".", ","),
    "measure": ("count", "rate", "counter"),
    "missing": ("zero", "gap"),
}


@dataclass(frozen=True)
class Hint:
    """What a format knows of a column. It beats a guess, and yields to an option."""

    #: A role, or "value" for a metric of any kind, or "ignore".
    role: str | None = None
    #: The key in `UNITS` of what a number counts, or of what a rate is per.
    unit: str | None = None
    #: "count", "rate" or "counter".
    measure: str | None = None
    #: The name to judge the column by, if not its own.
    name: str | None = None
    _: KW_ONLY
    #: For a column of a workbook, the number that its calendar gives to 1970-01-01.
    serial_1970: int | None = None


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """Names columns outright and settles ambiguous forms. Whatever is None is worked out from the data."""

    arrival: str | None = None
    start: str | None = None
    departure: str | None = None
    service: str | None = None
    queue_length: str | None = None
    time: str | None = None
    count: str | None = None
    depth: str | None = None
    date: str | None = None
    by: str | None = None
    wait: str | None = None
    latency: str | None = None
    gap: str | None = None
    scheduled: str | None = None
    completions: str | None = None
    rate: str | None = None
    job: str | None = None
    event: str | None = None
    measure: str | None = None
    missing: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_unit: str | None = None
    service_unit: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    format: str | None = None
    table: str | None = None
    member: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None and not isinstance(value, str):
                raise TypeError(f"{field.name} must be text, such as a name, got {type(value).__name__}")
            if value is not None and field.name in _CHOICES:
                _checks.choice(field.name, value, _CHOICES[field.name])
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and (len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"delimiter must be one ASCII character or 'tab', got {self.delimiter!r}")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise ValueError(
                    f"encoding must name a text encoding, such as 'cp1252', got {self.encoding!r}"
                ) from None

    def without(self, names: set[str]) -> InputOptions:
        unset: dict[str, str | None] = dict.fromkeys(names)
        return replace(self, **unset)

    def columns(self) -> dict[str, str]:
        """The name given for each role."""
        return {role: name for role in _ROLES if (name := getattr(self, role)) is not None}


def option(name: str, value: str = "COLUMN") -> str:
    """An option as a message spells it, for the command line and for Python."""
    return f"--{name.replace('_', '-')} {value} ({name}= in Python)"
