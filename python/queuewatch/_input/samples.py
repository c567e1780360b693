"""What the leading values of a table's columns show."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from .clock import SECOND
from .grammar import rough, usual_look
from .table import SAMPLE_ROWS
from .timeline import epoch_unit

if TYPE_CHECKING:
    from .._checks import Floats

TIMES = ("datetime", "date", "time_of_day")

#: The date that spreadsheets give to a time of day, and the time that they give to a date.
_PADDING = re.compile(r"^(?:1899-12-3.|190[04]-01-01)[ T]|[ T]00:00:00(?:\.0+)?$")
#: Fewer steps than this show no beat.
_FEWEST_STEPS = 10


def is_steady(times: Floats) -> bool | None:
    """Whether rows come at a steady beat, with as many at each time. None if they are too few to tell."""
    distinct, repeats = np.unique(times[np.isfinite(times)], return_counts=True)
    gaps = np.diff(distinct)
    if len(gaps) < _FEWEST_STEPS:
        return None
    return bool(
        np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.45) > 0.75 < np.mean(repeats == np.median(repeats))
    )


class Samples:
    def __init__(self, samples: Mapping[str, list[str]]) -> None:
        self.texts = samples
        #: Whether the table may have more rows than these.
        self.is_partial = any(len(cells) >= SAMPLE_ROWS for cells in samples.values())
        self.look = cache(lambda name: usual_look(_PADDING.sub("", cell) for cell in samples.get(name, [])))
        #: A column's values, roughly, with NaN for text. Times are in nanoseconds.
        self.numbers = cache(lambda name: np.array([rough(cell)[1] for cell in samples.get(name, [])]))

    def known(self, name: str) -> Floats:
        values: Floats = self.numbers(name)
        return values[np.isfinite(values)]

    def is_epoch(self, name: str) -> bool:
        values = self.known(name)
        values = values[values > 0]
        return (
            self.look(name) == "number"
            and len(values) > 0
            and epoch_unit(*np.quantile(values, [0.1, 0.9])) is not None
        )

    def is_clock(self, name: str) -> bool:
        return self.look(name) in TIMES or self.is_epoch(name)

    def is_status(self, name: str) -> bool:
        """Whether the values are HTTP's status codes."""
        values = self.known(name)
        codes = (values >= 100) & (values < 600) & (values % 100 < 32) & (values % 1 == 0)
        return len(values) > _FEWEST_STEPS and bool(codes.all() and np.mean(values % 100 < 5) > 0.9)

    def follows(self, first: str, second: str, later: bool) -> bool:
        """Whether one column of numbers rises with another, as a departure does with its arrival."""
        pairs = np.array([self.numbers(first), self.numbers(second)])
        one, two = pairs[:, np.isfinite(pairs).all(axis=0)]
        if len(one) < 2 or (later and np.mean(two >= one) < 0.8):
            return False
        order = np.argsort(one, kind="stable")
        half = len(order) // 2
        return bool(np.mean(two[order[-half:]] > two[order[:half]]) > 0.85)

    def has_beat(self, name: str, by: str | None) -> bool | None:
        """Whether times are those of readings: evenly spaced, or each once and on whole minutes."""
        times = self.numbers(name)
        if by is not None and (labels := self.texts.get(by)):
            times = times[[label == labels[0] for label in labels]]
        times = times[np.isfinite(times)]
        if (steady := is_steady(times)) is not False or not self.is_clock(name):
            return steady
        minute = 60 * SECOND if self.look(name) in TIMES else 60
        return bool(
            len(np.unique(times)) == len(times) and not (np.rint(np.diff(times) / minute * 60) % 60).any()
        )
