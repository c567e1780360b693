"""A step that turns the rows that a tool writes into one row for each job."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from ..table import Block


class Undecided(Exception):
    """The rows of a stream do not yet show what kind of log it is."""


@dataclass
class Stage:
    """Takes blocks of any size. Its fields are its saved state."""

    name: ClassVar[str]

    def needs(self, wanted: list[str]) -> list[str]:
        """The columns to read in order to give the wanted ones."""
        raise NotImplementedError

    def take(self, block: Block, wanted: list[str]) -> Block:
        raise NotImplementedError

    def flush(self, wanted: list[str]) -> Block | None:
        """What is still held, or still to be said, when the input ends."""
        return None

    def take_all(self, blocks: Iterator[Block], wanted: list[str]) -> Iterator[Block]:
        """The rows of an input that is known to end."""
        for block in blocks:
            yield self.take(block, wanted)
        if last := self.flush(wanted):
            yield last

    def state(self) -> dict[str, Any]:
        return {"name": self.name} | {field.name: getattr(self, field.name) for field in fields(self)}
