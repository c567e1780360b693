"""Turns files, streams, data frames and arrays into rows that can be true.

`source` opens the data as a `table`; `roles` and `layout` pick its columns; `reader` parses them
(`columns`), puts the times on one clock (`timeline`) and applies the core's row rules; `tallies` turns
readings into counts. `stream` does that batch by batch. `load` does it in one batch, and `build` then adds
what needs to look ahead.
"""

from .clock import Clock
from .layout import Layout, recognise
from .load import load, load_column
from .log import Log
from .options import InputOptions

__all__ = ["Clock", "InputOptions", "Layout", "Log", "load", "load_column", "recognise"]
