"""What a tool means by its columns, whatever format they come in. Only a match loads Polars."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..options import InputOptions
from ..table import Table
from .events import find_events
from .influx import as_series, is_influx
from .joining import Joiner
from .sacct import Accounting, find_accounting
from .stage import Stage, Undecided
from .tools import add_hints

__all__ = ["Stage", "Undecided", "is_influx", "refine", "refine_table", "resume_stage"]


def refine(table: Table, options: InputOptions, more: bool = False) -> tuple[Table, Stage | None]:
    """The table as its tool means it, and the stage that its rows must go through.

    Raises `Undecided` if `more` rows can be had and are needed.
    """
    add_hints(table)
    return find_accounting(table, options) or find_events(table, options, more) or (table, None)


def refine_table(table: Table, options: InputOptions) -> Table:
    if is_influx(table):
        return as_series(table, options)
    refined, stage = refine(table, options)
    if stage is None:
        return refined
    read = table.read
    return replace(refined, read=lambda wanted: stage.take_all(read(stage.needs(wanted)), wanted))


def resume_stage(state: dict[str, Any]) -> Stage:
    kinds: dict[str, type[Stage]] = {one.name: one for one in (Accounting, Joiner)}
    return kinds[state["name"]](**{name: value for name, value in state.items() if name != "name"})
