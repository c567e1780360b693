"""Turns files, data frames and arrays into logs: checked columns in time order.

`source` opens the data as a `table`; `roles` picks its columns; `columns` parses them into `cells`;
`timeline` puts the times on one clock; `build` checks and sorts the rows, of which `rows` keeps the account.
"""

from .clock import Clock
from .load import load, load_column
from .log import Log
from .one_time import TimeParser
from .options import InputOptions
from .roles import Layout, recognise

__all__ = ["Clock", "InputOptions", "Layout", "Log", "TimeParser", "load", "load_column", "recognise"]
