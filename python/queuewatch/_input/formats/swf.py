"""The Standard Workload Format of the Parallel Workloads Archive: 18 numbers a job, with -1 for unknown."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..options import Hint
from .base import Found, Head, LineFormat, lines_of

_FIELDS = (
    "job submit wait run processors cpu_time memory requested_processors requested_time requested_memory "
    "status user group executable queue partition preceding_job think_time"
)
_NAMES = _FIELDS.split()
#: A job that was checkpointed has a line for each part, with these statuses, beside its own.
_PARTS = ["2", "3", "4"]
_CANCELLED = "5"
_ROW = r"\s*\d+\s+\d+(?:\s+-?\d+(?:\.\d+)?){16}\s*$"


def _squeezed(lines: pl.Series) -> pl.Series:
    """The lines with one space for each run of spaces and tabs, several times as fast as by a pattern."""
    codes = np.frombuffer(str(lines.str.join("\n").item()).replace("\t", " ").encode() + b"\n", np.uint8)
    is_space = codes == ord(" ")
    kept = codes[~(is_space & np.roll(is_space, 1))]
    return lines_of(kept.tobytes()).head(len(lines))


@dataclass
class Workload(LineFormat):
    name = "swf"
    passed_over = rf"^\s*(?:;|$)|^\s*(?:[^ \t]+[ \t]+){{10}}[{''.join(_PARTS)}][ \t]"

    #: The epoch time from which submissions are counted.
    origin: int

    def fields(self, lines: pl.Series, wanted: list[str]) -> tuple[dict[str, pl.Series], pl.Series]:
        cells = _squeezed(lines).str.strip_chars().str.split(" ")

        def field(name: str) -> pl.Expr:
            cell = pl.first().list.get(_NAMES.index(name), null_on_oob=True)
            return pl.when(~cell.str.starts_with("-1")).then(cell)

        def seconds(name: str) -> pl.Expr:
            return field(name).cast(pl.Float64, strict=False)

        submit = seconds("submit") + self.origin
        start = submit + seconds("wait")
        unserved = (field("status") == _CANCELLED).fill_null(False) & (seconds("run").fill_null(0) == 0)
        times = {
            "submit": submit,
            "start": pl.when(~unserved & seconds("run").is_not_null()).then(start),
            "end": pl.when(unserved).then(start).otherwise(start + seconds("run")),
        }
        columns = cells.to_frame().select(
            **{
                name: times[name].cast(pl.String).str.strip_suffix(".0") if name in times else field(name)
                for name in wanted
            }
        )
        return columns.to_dict(), cells.list.len() == len(_NAMES)

    @classmethod
    def find(cls, head: Head) -> Found | None:
        rows = [line for line in head.filled if not line.lstrip().startswith(";")]
        marked = len(rows) < len(head.filled) or head.options.format or any(" -1" in row for row in rows)
        if not marked or 2 * sum(bool(re.match(_ROW, row)) for row in rows) <= len(rows):
            return None
        origin = re.search(r"(?m)^\s*;\s*UnixStartTime:\s*(\d{1,10})\s*$", "\n".join(head.lines))
        names = [*_NAMES, "start", "end"]
        unit = None if origin else "s"
        hints = dict.fromkeys(names, Hint("ignore")) | {"submit": Hint("arrival", unit)}
        # Some logs and all models give no waits, which leaves the times of service unplaced.
        if any(row.split()[2:3] != ["-1"] for row in rows):
            hints |= {"start": Hint("start", unit), "end": Hint("departure", unit)}
        else:
            hints["run"] = Hint("service", "s")
        return cls(int(origin[1]) if origin else 0).found(head, names, "Standard Workload Format", hints)
