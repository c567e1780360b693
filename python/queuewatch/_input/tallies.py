"""What each queue's rows need from those before them: running totals, missing rows and sums of gaps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .meter import ENOUGH_READINGS, Meter, has_fractions, interval_of, measure_of, omits_zeros
from .names import says_counter
from .options import Hint, option

if TYPE_CHECKING:
    from .._checks import Floats, Integers
    from .ledger import Ledger
    from .reader import Reader

#: Where missing rows mean zero, a run of them is a gap all the same if it is this long and this many
#: times as long as all but a few others.
_LONG_RUN, _RUN_RATIO, _FEW_RUNS = 30, 5, 3
#: Where readings keep no strict beat, a gap is a step of this many usual ones.
_LOOSE_GAP = 5


class Tally:
    """One queue's columns pass through `take` in time order. Their "row" says where each row came from."""

    def __init__(self, reader: Reader, code: int, meter: Meter | None = None) -> None:
        self._reader, self.meter = reader, meter or Meter()
        names, series = reader.layout.columns, reader.layout.series
        self.names: dict[str, str] = {
            role: series[code % len(series)] if series else names[role]
            for role in ("count", "completions")
            if role in names
        }
        #: What the last batch showed: sentences, the rows at which counters restarted, and each gap's two
        #: ends.
        self.notes: list[str] = []
        self.restarts: list[Floats] = []
        self.gaps = np.zeros((0, 2))

    def take(self, columns: dict[str, Floats], final: bool) -> dict[str, Floats] | None:
        """The rows as the monitor takes them. None while they wait for more."""
        meter, kind = self.meter, self._reader.layout.kind
        self.notes, self.restarts, self.gaps = [], [], self.gaps[:0]
        if "gap" in columns:
            times = np.cumsum(np.append(meter.last_time or 0.0, columns.pop("gap")))[1:]
            meter.last_time = float(times[-1])
            return columns | {
                role: columns[role] + times for role in columns.keys() & {"time", "start", "departure"}
            }
        if kind not in ("counts", "depth"):
            return columns
        if self.names and not meter.measures:
            if (gathered := meter.gather(columns, 1 if final else self._enough())) is None:
                return None
            self._learn(columns := gathered)
        times = columns["time"]
        strict = True
        if self._reader.ahead or (meter.interval is None and len(times) >= ENOUGH_READINGS):
            meter.interval, strict = interval_of(times)
        absent = meter.absent(times) if meter.interval else np.zeros(len(times), np.int64)
        before, meter.last_time = meter.last_time, max(float(times[-1]), meter.last_time or -np.inf)
        for role in self.names:
            columns[role], restarts = meter.convert(role, times, columns[role])
            self.restarts += [columns["row"][restarts]] if len(restarts) else []
        if absent.any():
            gaps = (
                self._true_gaps(absent) if meter.fills_zeros else absent >= (1 if strict else _LOOSE_GAP - 1)
            )
            self.gaps = np.column_stack([np.append(before or times[0], times[:-1])[gaps], times[gaps]])
            if meter.fills_zeros:
                columns = meter.filled(columns, np.where(gaps, 0, absent))
        if "counter" in meter.measures.values():
            known = np.any([np.isfinite(columns[role]) for role in columns.keys() - {"time", "row"}], axis=0)
            columns = columns if known.all() else {role: values[known] for role, values in columns.items()}
        return columns if len(columns["time"]) else None

    def _stated(self, role: str) -> str | None:
        """The measure of a column, where an option, the format or a unit says it."""
        reader, name = self._reader, self.names[role]
        return (
            "rate"
            if name in reader.units
            else reader.options.measure or reader.hints.get(name, Hint()).measure
        )

    def _enough(self) -> int:
        stated = self.meter.interval and self._reader.options.missing and all(map(self._stated, self.names))
        return 1 if stated else ENOUGH_READINGS

    def _learn(self, columns: dict[str, Floats]) -> None:
        reader, meter, missing = self._reader, self.meter, self._reader.options.missing
        interval, strict = (meter.interval, True) if meter.interval else interval_of(columns["time"])
        meter.interval = interval
        for role, name in self.names.items():
            title, unnamed = reader.hints.get(name, Hint()).name or name, name in reader.layout.unnamed
            measure = meter.measures[role] = self._stated(role) or measure_of(columns[role], title)
            if unnamed and measure != "counter":
                per = "each second" if measure == "rate" else "each interval"
                self.notes.append(
                    f"Read column {name!r} as arrivals in {per}; if it is a queue's depth, give "
                    f"{option('depth', name)}."
                )
            elif measure != "counter" and not self._stated(role) and has_fractions(columns[role]):
                per, other = ("each second", "count") if measure == "rate" else ("each interval", "rate")
                self.notes.append(
                    f"Read the fractions in {name!r} as so many in {per}; "
                    f"if they are a {other}, give {option('measure', other)}."
                )
            elif measure == "counter" and not (self._stated(role) or says_counter(title)):
                self.notes.append(
                    f"Read {name!r} as a running total, since it hardly ever falls; "
                    f"if it is a count in each interval, give {option('measure', 'count')}."
                )
        counts = np.nansum([columns[role] for role in self.names], axis=0)
        is_sparse = strict and {*meter.measures.values()} == {"count"} and omits_zeros(counts)
        if missing == "zero" and "counter" in meter.measures.values():
            raise ValueError(
                f"{option('missing', 'zero')} cannot be used: a running total has no missing zeros"
            )
        meter.fills_zeros = missing == "zero" or (missing is None and is_sparse)
        if missing is None and is_sparse and meter.absent(columns["time"]).any():
            self.notes.append(
                "No row has a count of zero, so intervals without a row were read as zero; "
                f"if they are gaps in the recording, give {option('missing', 'gap')}."
            )

    def _true_gaps(self, absent: Integers) -> np.typing.NDArray[np.bool_]:
        """The runs of missing rows that are too long to be zeros like the others."""
        if self._reader.options.missing or not self._reader.ahead or len(absent) <= _FEW_RUNS:
            return np.zeros(len(absent), bool)
        return np.asarray(absent >= max(_LONG_RUN, _RUN_RATIO * np.sort(absent)[-1 - _FEW_RUNS]))

    def remark(self, ledger: Ledger) -> None:
        for rows in self.restarts:
            ledger.remark(
                rows.astype(np.int64),
                "A running total starts afresh at {}, whose count is therefore not known",
            )
