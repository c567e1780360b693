"""Slurm's sacct: the steps of a job are not jobs, and the time elapsed is no service until the job ends."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from ..memory import as_text
from ..options import Hint, InputOptions
from ..table import Block, Table, find_column
from .stage import Stage

_HINTS = {
    "submit": Hint("arrival"),
    "eligible": Hint("scheduled"),
    "start": Hint("start"),
    "end": Hint("departure"),
    "elapsed": Hint("service"),
    "elapsedraw": Hint("service", "s"),
}
_IDS = ("jobid", "jobidraw")
_OWN = {"submit", "elapsed", "elapsedraw", "eligible", "alloccpus", "partition"}
_STEP = re.compile(r"\s*\d[\d_+]*\.(?:batch|extern)\s*$")
_UNFINISHED = "^(?:RUNNING|PENDING|SUSPENDED|R|PD|S)$"


@dataclass
class Accounting(Stage):
    name = "sacct"

    #: The spelling in the header of each field in lower case.
    fields: dict[str, str]

    def needs(self, wanted: list[str]) -> list[str]:
        own = [self.fields[key] for key in (*_IDS, "jobname", "state", "start", "end") if key in self.fields]
        return list(dict.fromkeys([*wanted, *own]))

    def take(self, block: Block, wanted: list[str]) -> Block:
        import polars as pl

        cells = {
            key: as_text(block.columns[name]).fill_null("")
            for key, name in self.fields.items()
            if name in block.columns
        }
        if ids := [cells[key] for key in _IDS if key in cells]:
            steps = ids[0].str.contains(r"^\s*[0-9][0-9_+]*\.")
        else:
            steps = cells["jobname"].is_in(["batch", "extern", "interactive"])
        blank: dict[str, pl.Series] = {}
        if "state" in cells:
            blank = dict.fromkeys(("elapsed", "elapsedraw"), cells["state"].str.contains(_UNFINISHED))
            if {"start", "end"} <= cells.keys():  # older versions start a job at the moment of its cancelling
                blank["start"] = cells["state"].str.starts_with("CA") & (cells["start"] == cells["end"])
        for key in blank.keys() & cells.keys():
            cells[key] = cells[key].set(blank[key], None)
        columns = {
            name: cells[name.lower()] if name.lower() in cells else as_text(block.columns[name])
            for name in wanted
        }
        jobs = ~steps.to_numpy()
        return Block(
            {name: column.filter(jobs) for name, column in columns.items()},
            np.asarray(block.lines)[jobs],
            None if block.broken is None else block.broken[jobs],
            block.flaw,
            block.warnings,
        )


def find_accounting(table: Table, options: InputOptions) -> tuple[Table, Stage] | None:
    fields = {name.lower(): name for name in table.samples}
    ids = [cell.strip() for key in _IDS if key in fields for cell in table.samples[fields[key]]]
    has_ids = all(cell[:1].isdigit() for cell in ids if cell) if ids else "JobName" in table.samples
    title = f"sacct {table.format} (without job steps)"
    if options.event:
        return None
    if not (has_ids and _OWN & fields.keys() and {"submit", "start"} & fields.keys()):
        # Under any other header, or none, the steps still give it away.
        name = next((name for name, cells in table.samples.items() if any(map(_STEP.match, cells))), None)
        return None if name is None else (replace(table, format=title), Accounting({"jobid": name}))
    if options.job is not None and find_column(options.job, list(table.samples)).lower() in _IDS:
        table.consumed.add("job")
    hints = {name: _HINTS.get(key, Hint("ignore")) for key, name in fields.items()}
    durations = [key for key in ("elapsedraw", "elapsed") if key in fields]
    for key in durations[0 if {"start", "end"} <= fields.keys() else 1 :]:
        hints[fields[key]] = Hint("ignore", _HINTS[key].unit)
    return replace(table, format=title, hints=hints), Accounting(fields)
