"""Watches a whole log, or a stream of its rows, and reports episodes.

`batch` and `stream` both drive a `run`, which holds the Rust engine. `findings` turns what that finds
into the results of `_report`.
"""

from .._report.results import Episode, Report, Reports
from .batch import monitor
from .stream import Monitor

__all__ = ["Episode", "Monitor", "Report", "Reports", "monitor"]
