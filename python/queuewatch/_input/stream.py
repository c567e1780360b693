"""Rows from an input that has not ended. They pass through the reader that files do, a batch at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from . import doubts
from .clock import Clock
from .columns import Queues, open_order
from .headings import Headings
from .layout import Layout, recognise
from .lines import Splitter, open_lines, resume_lines
from .meter import Meter
from .options import Hint, InputOptions, option
from .reader import Batch, Reader
from .reading import Description
from .table import SAMPLE_ROWS, Block, Table
from .tallies import Tally
from .timeline import falling
from .vetting import vet_options, vet_times

if TYPE_CHECKING:
    from .._checks import Floats, Integers

#: The form is sought once this many lines have come, and an input is refused if this much shows none.
FORM_LINES = 20
_MOST_HEAD_LINES, _MOST_HEAD_BYTES = 2500, 2**23
#: What a column has learnt of its form.
_FORM = ("kind", "mark", "order", "compact")


@dataclass(frozen=True)
class Rows:
    """Some of one queue's rows, in the order of the input."""

    #: Empty if there is one queue.
    queue: str
    lines: Integers
    #: Times on the reader's clock and other values, by the names that `Monitor.update` takes.
    columns: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, chosen: Any) -> Rows:
        return Rows(
            self.queue, self.lines[chosen], {role: values[chosen] for role, values in self.columns.items()}
        )


class RowReader:
    """`complain` takes the number of each skipped line and the reason; `warn` takes each warning once.

    `saved` is an earlier reader's `state()`. `step` is the time between readings, where it is known.
    """

    def __init__(
        self,
        options: InputOptions,
        complain: Callable[[int, str], None],
        warn: Callable[[str], None],
        saved: dict[str, Any] | None = None,
        step: float | None = None,
    ) -> None:
        self._options, self._complain, self._warn, self._step = options, complain, warn, step
        self._reader: Reader | None = None
        self._splitter: Splitter | None = None
        self._headings: Headings | None = None
        self._source: dict[str, Any] = {}
        self._tallies: dict[str, Tally] = {}
        self._said: set[str] = set()
        self._head, self._head_line, self._sought, self._has_forgotten = b"", 1, 0, False
        #: The lines that came before the first row.
        self.title_lines = 0
        #: The first times, until there are enough to check what the input was taken for.
        self._leading: list[float] | None = [] if saved is None else None
        if saved is not None:
            self._resume(_from_version_1(saved) if "form" in saved else saved)

    @property
    def kind(self) -> str | None:
        return self._reader.layout.kind if self._reader else None

    @property
    def clock(self) -> Clock | None:
        return self._reader.timeline.clock if self._reader else None

    @property
    def columns(self) -> dict[str, str]:
        """The name of the column in each role."""
        return dict(self._reader.layout.columns) if self._reader else {}

    @property
    def reading(self) -> str:
        """One line on what is being read."""
        if self._reader is None:
            return ""
        tally = next(iter(self._tallies.values()), None) or Tally(self._reader, 0)
        return str(Description(self._reader, self._source["format"]).of(0, tally)["reading"])

    @property
    def found(self) -> dict[str, str]:
        """What was worked out, by the name of the option that would say it."""
        columns = self._reader.columns.values() if self._reader else ()
        forms = [("date_order", one.order) for one in columns] + [("decimal", one.mark) for one in columns]
        forms.append(("delimiter", self._source.get("delimiter")))
        return self.columns | {name: value for name, value in forms if value}

    @property
    def form(self) -> list[Any] | None:
        """All that was concluded from the first lines and that decides what a line means."""
        if (reader := self._reader) is None:
            return None
        columns = {
            name: (one.kind, one.mark or ".", one.order, one.compact) for name, one in reader.columns.items()
        }
        layout, units = reader.layout, reader.timeline.units
        return [self._source, layout.kind, layout.columns, layout.series, columns, units]

    def feed(self, text: bytes, first_line: int) -> list[Rows]:
        """The rows in whole lines of UTF-8. The first lines wait until they show the form."""
        if self._splitter is not None:
            return self._split(text, first_line)
        if not self._head:
            blank = re.match(rb"(?:[ \t\r]*\n)*", text).end()  # type: ignore[union-attr]
            text, self._head_line = text[blank:], first_line + text.count(b"\n", 0, blank)
        self._head += text
        lines = self._head.count(b"\n")
        return self._begin(ended=False) if lines >= max(FORM_LINES, 2 * self._sought) else []

    def settle(self) -> list[Rows]:
        """Finds the form from the lines so far, since no more are coming for now."""
        is_new = self._splitter is None and self._head.count(b"\n") > self._sought
        return self._begin(ended=False) if is_new else []

    def finish(self) -> list[Rows]:
        """All rows that still wait, since the input has ended for good."""
        found = self._begin(ended=True) if self._splitter is None and self._head else []
        if self._reader is None:
            return found
        if self._splitter and (block := self._splitter.flush(self._reader.wanted)):
            found += self._take([block], "line")
        for name, tally in self._tallies.items():
            found += self._rows(name, tally, tally.take({}, final=True)) if tally.meter.held else []
        return found

    def feed_table(self, table: Table) -> list[Rows]:
        """The rows of a table that continues those before it, as one poll of a server does."""
        reader = self._reader or self._open(table)
        return self._take(table.read(reader.wanted), table.place)

    def forget(self, queue: str) -> None:
        """Lets go of a queue that will have no more rows."""
        self._has_forgotten |= self._tallies.pop(queue, None) is not None

    def _say(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self._said:
                self._said.add(warning)
                self._warn(warning)

    def _open(self, table: Table) -> Reader:
        options = self._options.without(table.consumed)
        layout = recognise(list(table.samples), options, table.samples, table.has_header, table.hints)
        self._reader = Reader(layout, options, table.hints, table.delimiter, ahead=False)
        self._source = {
            "format": table.format,
            "delimiter": table.delimiter,
            "consumed": sorted(table.consumed),
        }
        self._say([*table.warnings, *layout.warnings])
        return self._reader

    def _begin(self, ended: bool) -> list[Rows]:
        head, self._sought, skipped = self._head, self._head.count(b"\n"), 0
        if self._reader is not None and self._headings is not None:
            splitter = resume_lines(self._headings.resumed_by(head, self._options), self._options)
        elif (found := open_lines(head, self._options, ended)) and _has_values(found[0], self._options):
            table, splitter, skipped = found
            reader = self._reader or self._open(table)
            self._headings = Headings(splitter.state(), reader.wanted)
        elif (
            self._sought > _MOST_HEAD_LINES
            or len(head) > _MOST_HEAD_BYTES
            or (ended and head.strip().count(b"\n"))
        ):
            raise ValueError(
                "the input does not begin with CSV, JSON Lines or log lines that hold times or numbers; "
                f"for times of another form, give {option('time_format', 'FORMAT')}"
            )
        else:
            return []
        self._splitter, self._head, self.title_lines = splitter, b"", skipped
        return self._split(head.split(b"\n", skipped)[-1], self._head_line + skipped)

    def _split(self, text: bytes, line: int) -> list[Rows]:
        assert self._splitter is not None
        assert self._headings is not None
        assert self._reader is not None
        blocks = []
        for piece, first_line, form in self._headings.pieces(text, line):
            if form is not None:
                self._splitter = resume_lines(self._splitter.state() | form, self._options)
            if piece:
                blocks.append(self._splitter.split(piece, first_line, self._reader.wanted))
        return self._take(blocks, "line")

    def _take(self, blocks: Iterable[Block], place: str) -> list[Rows]:
        reader, blocks = self._reader, list(blocks)
        assert reader is not None
        self._say(warning for block in blocks for warning in block.warnings)
        if not any(len(block.lines) for block in blocks):
            return []
        if self._has_forgotten and not reader.layout.series:
            reader.queues, self._has_forgotten = Queues(list(self._tallies)), False
        parsed = reader.parse(blocks, place)
        if self._leading == []:
            self._say(vet_options(reader))
        batch = reader.interpret(*parsed)
        ledger, names, found = batch.ledger, reader.queue_names(), []
        if self._leading is not None:
            self._vet(batch, reader, self._leading)
        self._say(ledger.warnings)
        complaints: list[tuple[int, str]] = []
        for remark in ledger.remarks:
            if remark.remedy is not None:
                complaints += zip(
                    ledger.lines(remark.rows).tolist(), map(remark.why, remark.rows.tolist()), strict=True
                )
            elif remark.words not in self._said:
                self._said.add(remark.words)
                self._warn(ledger.message(remark, remark.rows))
        for line, why in sorted(set(complaints)):
            self._complain(line, why)
        batch.columns.pop("written", None)
        for code, at, columns in ledger.split(batch.columns):
            name = names[code] if names else ""
            if (tally := self._tallies.get(name)) is None:
                tally = self._tallies[name] = Tally(reader, code, Meter(interval=self._step))
            columns["row"] = ledger.lines(at)
            found += self._rows(name, tally, tally.take(columns, final=False)) if len(columns["row"]) else []
        return found

    def _rows(self, name: str, tally: Tally, columns: dict[str, Any] | None) -> list[Rows]:
        self._say(tally.notes)
        whose = f"{name!r}: " if name else ""
        for lines in tally.restarts:
            self._warn(
                f"{whose}A running total starts afresh at line {lines[0]:.0f}, whose count is not known."
            )
        if len(tally.gaps) and self.clock:
            self._warn(
                whose + doubts.gap_warning(tally.gaps, self.clock, "count" in tally.meter.measures.values())
            )
        if columns is None:
            return []
        if self.kind in ("events", "arrivals"):
            columns = {"arrival": columns.pop("time"), **columns}
        return [Rows(name, columns.pop("row").astype(np.int64, copy=False), columns)]

    def _vet(self, batch: Batch, reader: Reader, leading: list[float]) -> None:
        """Refuses what the first rows show to be no log of this kind, as a file would be."""
        layout, lead = reader.layout, reader.layout.lead
        if not leading:
            for column in reader.columns.values():  # better now than at midnight
                if column.open_date and not column.order and "." not in column.open_date[1]:
                    raise open_order(column.open_date.string)
        if lead is None:
            self._leading = None
            return
        first = next((at for _, at in batch.ledger.by_queue()), slice(0))
        leading += batch.columns["time"][first][: SAMPLE_ROWS - len(leading)].tolist()
        if len(leading) < SAMPLE_ROWS:
            return
        self._leading, times = None, np.array(leading)
        if falling(times) > 0.9:
            raise ValueError(
                f"the times in {layout.columns[lead]!r} fall, and watch needs the oldest row first"
            )
        if layout.kind == "arrivals" and "by" not in layout.columns:
            vet_times(times, layout, reader.clock.is_clock)

    def state(self) -> dict[str, Any] | None:
        """Plain JSON from which a reader goes on. None until the form is known."""
        if (reader := self._reader) is None:
            return None
        lines = self._splitter.state() if self._splitter else self._headings and self._headings.form
        return {
            "source": self._source,
            "lines": lines,
            "kind": reader.layout.kind,
            "columns": list(map(list, reader.layout.columns.items())),
            "series": reader.layout.series,
            "unnamed": reader.layout.unnamed,
            "hints": {name: asdict(hint) for name, hint in reader.hints.items() if name in reader.columns},
            "forms": {
                name: {key: getattr(one, key) for key in _FORM} for name, one in reader.columns.items()
            },
            "units": reader.timeline.units,
            "clock": self.clock and self.clock.to_dict(),
            "last_time": reader.timeline.last,
            "now": reader.now if math.isfinite(reader.now) else None,
            "labels": list(reader.queues.codes),
            "meters": {
                name: asdict(one.meter) for name, one in self._tallies.items() if one.meter != Meter()
            },
        }

    def _resume(self, saved: dict[str, Any]) -> None:
        self._source = source = dict(saved["source"])
        layout = Layout(
            saved["kind"],
            dict(saved["columns"]),
            series=list(saved["series"]),
            unnamed=list(saved["unnamed"]),
        )
        hints = {name: Hint(**hint) for name, hint in saved["hints"].items()}
        options = self._options.without(set(source["consumed"]))
        self._reader = reader = Reader(layout, options, hints, source["delimiter"], ahead=False)
        for name, form in saved["forms"].items():
            vars(reader.columns[name]).update((key, form[key]) for key in _FORM if key in form)
        line = reader.timeline
        line.clock = saved["clock"] and Clock.from_dict(saved["clock"])
        line.last, line.units = float(saved["last_time"]), dict(saved["units"])
        reader.now, reader.queues = (
            -math.inf if saved["now"] is None else saved["now"],
            Queues(saved["labels"]),
        )
        for code, name in enumerate(reader.queue_names() or [""]):
            self._tallies[name] = Tally(
                reader, code, Meter(**saved["meters"].get(name, {"interval": self._step}))
            )
        if saved["lines"]:
            resume_lines(saved["lines"], self._options)  # a damaged state is refused before any input is read
            self._headings = Headings(saved["lines"], reader.wanted)


def _has_values(table: Table, options: InputOptions) -> bool:
    return bool(options.time_format) or any(
        re.search("[0-9]", cell) for cells in table.samples.values() for cell in cells
    )


def _from_version_1(saved: dict[str, Any]) -> dict[str, Any]:
    form = saved["form"]
    is_csv, columns = form["delimiter"] is not None, dict(form["columns"])
    lines = (
        {"format": "csv", "delimiter": form["delimiter"], "names": form["names"]}
        if is_csv
        else {"format": "jsonl"}
    )
    parsed = [name for role, name in columns.items() if role != "by"]
    return {
        "source": {
            "format": "CSV" if is_csv else "JSON Lines",
            "delimiter": form["delimiter"],
            "consumed": [],
        },
        "lines": lines,
        "kind": form["kind"],
        "columns": list(columns.items()),
        "series": [],
        "unnamed": [],
        "hints": {columns["count"]: {"measure": "count"}} if "count" in columns else {},
        "forms": {name: {"mark": form["decimal"], "order": form["date_order"]} for name in parsed},
        "units": {},
        "clock": saved["clock"],
        "last_time": saved["last_time"],
        "now": None,
        "labels": [],
        "meters": {},
    }
