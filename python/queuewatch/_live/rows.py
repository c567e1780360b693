"""Lines as rows that can be true."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Floats, Integers
from .._input import Clock, InputOptions
from .._input.options import option
from .form import Form
from .values import Values

#: Fewer lines than this are quicker to read one by one.
_FEW = 48
_LARGEST = 1e50

#: Takes the number of a line that is skipped, and the reason.
Complaint = Callable[[int, str], None]


@dataclass(frozen=True)
class Rows:
    lines: Integers
    #: By the names that `Monitor` takes.
    columns: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, chosen: Any) -> Rows:
        return Rows(self.lines[chosen], {role: values[chosen] for role, values in self.columns.items()})


def _faults(columns: dict[str, Floats], names: dict[str, str]) -> Iterator[tuple[Any, str]]:
    for role, values in columns.items():
        yield np.abs(values) > _LARGEST / 4, f"{names[role]!r} is too large"
        if role in ("service", "queue_length", "count", "depth"):
            yield values < 0, f"{names[role]!r} is negative"
        if role in ("queue_length", "count"):
            remedy = f"for a polled depth, give {option('depth', names[role])}"
            yield values != np.floor(values), f"{names[role]!r} is not a whole number; {remedy}"
    for later, earlier in (("departure", "arrival"), ("start", "arrival"), ("departure", "start")):
        if later in columns and earlier in columns:
            yield columns[later] < columns[earlier], f"the {later} is before the {earlier}"


def _completed(columns: dict[str, Floats]) -> dict[str, Floats]:
    """Has a duration of service give the third time, as it does in a file."""
    service = columns.pop("service", None)
    if service is not None and "start" in columns:
        columns["departure"] = columns["start"] + service
    elif service is not None:
        columns["start"] = np.maximum(columns["departure"] - service, columns["arrival"])
    if "start" in columns:
        columns["departure"] = np.where(np.isnan(columns["start"]), np.nan, columns["departure"])
    return columns


class RowReader:
    def __init__(
        self,
        form: Form,
        options: InputOptions,
        complain: Complaint,
        clock: Clock | None = None,
        last: float = 0.0,
    ) -> None:
        self.form, self._options, self._complain = form, options, complain
        self.values = Values(form, options, clock, last)

    def read(self, first: int, lines: list[str]) -> Iterator[tuple[Rows, Any]]:
        """Runs of good rows, each with the labels of their queues if there are several."""
        start, size = 0, len(lines)
        while start < len(lines):
            # A line that turns out bad must not settle the clock.
            unsettled = self.values.clock is None and self.values.roles != ["queue_length"]
            part = lines[start : start + (1 if unsettled else size)]
            table = self.form.table(part) if len(part) >= _FEW else None
            if table is None and len(part) >= _FEW:
                size = len(part) // 4
                continue
            rows, labels, used = self._read(first + start, part, table)
            start, size = start + used, min(2 * size, len(lines))
            if len(rows):
                yield rows, labels
            elif unsettled:
                self.values = Values(self.form, self._options, None, 0.0)

    def _read(self, first: int, lines: list[str], table: Any) -> tuple[Rows, Any, int]:
        """Also gives the number of lines used, which stop at a header that changes the form."""
        form, used, several = self.form, len(lines), "by" in self.form.columns
        labels = np.full(len(lines), "", dtype=object)
        if table is None:
            values: Floats = np.full((len(lines), len(self.values.roles)), np.nan)
        else:
            values = self.values.columns(table)
            if several:
                labels[:] = table["by"].fill_null("").str.strip_chars().str.normalize("NFC").to_list()
        good = np.asarray(~np.isnan(values).any(axis=1))
        if several:
            good &= labels != ""
        for at in np.flatnonzero(~good).tolist():
            if not lines[at].strip():
                continue
            try:
                cells = form.cells(lines[at])
                if several:
                    labels[at] = unicodedata.normalize("NFC", cells["by"].strip())
                    if not labels[at]:
                        raise ValueError(f"{form.columns['by']!r} has no value")
                values[at], good[at] = self.values.row(cells), True
            except ValueError as error:
                if (headed := form.under(lines[at])) is None:
                    self._complain(first + at, str(error))
                elif headed != form:
                    self.form, used, good[at:] = headed, at + 1, False
                    break
        columns = dict(zip(self.values.roles, values.T, strict=True))
        for faulty, reason in _faults(columns, form.columns):
            for at in np.flatnonzero(faulty & good).tolist():
                self._complain(first + at, reason)
            good &= ~faulty
        kept = np.flatnonzero(good)
        rows = Rows(first + kept, _completed({role: column[kept] for role, column in columns.items()}))
        return rows, labels[kept] if several else None, used
