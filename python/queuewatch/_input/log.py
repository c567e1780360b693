"""One queue's checked data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from .clock import Clock

if TYPE_CHECKING:
    from .._checks import Floats, Integers


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Log:
    """One queue's rows in time order, as read-only float64 arrays. `clock` says what the times mean."""

    #: "events", "arrivals", "lengths", "counts", "depth" or "latencies".
    kind: str
    #: The queue's value in the `by` column.
    name: str | None = None
    #: The arrival for events and arrivals. None for lengths without times. It need not begin at 0.
    time: Floats | None = None
    #: NaN for a customer who was never served.
    start: Floats | None = None
    #: NaN for a customer who is still there. Beside a start of NaN, when the customer left unserved.
    departure: Floats | None = None
    #: Service durations, kept only where the log has neither starts nor departures to place them in time.
    service: Floats | None = None
    #: The queue length, count of arrivals, depth or latency.
    value: Floats | None = None
    #: The other columns of a table of counts. In all three, NaN is an unknown cell.
    completions: Floats | None = None
    depth: Floats | None = None
    #: The rows of lengths that follow a left-out row, so that the step into them is not one departure.
    breaks: Integers | None = None
    #: The user's name for the column in each role.
    columns: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: One line on the format, the role and unit of each column, and the time span.
    reading: str = ""
    #: The unit of each role, in words.
    units: dict[str, str] = field(default_factory=dict)
    #: Each guess, and the option that overrides it.
    guesses: list[tuple[str, str]] = field(default_factory=list)
    #: A clause for the verdict's first line, where the rows left out could account for the verdict.
    caveat: str | None = None
    #: The times of the rows left out, in order. A row without one has that of the row before.
    left_out: Floats | None = None
    clock: Clock = field(default_factory=Clock)
    #: `time` as exact integers, where the input has them; see `Clock.since_origin`.
    stamps: Integers | None = None

    def __len__(self) -> int:
        rows = self.value if self.time is None else self.time
        return 0 if rows is None else len(rows)

    def __repr__(self) -> str:
        name = "" if self.name is None else f" of {self.name!r}"
        return f"<Log{name}: {len(self):,} rows of {self.kind}>"

    def time_of(self, row: int) -> str | int | float | None:
        """A row's time with all its digits, as ISO 8601 text or a number. None if the log has no times."""
        if self.stamps is not None:
            return self.clock.format_stamp(int(self.stamps[row]))
        return None if self.time is None else self.clock.format(float(self.time[row]))
