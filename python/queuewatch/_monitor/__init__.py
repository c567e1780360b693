"""Watches a whole log, or a stream of its rows, and reports episodes.

`batch` and `stream` both drive a `run`, which holds the Rust engine. `results` are what they return;
`explain` and `account` put those into words.
"""

from .batch import monitor
from .results import Episode, Report, Reports
from .stream import Monitor

__all__ = ["Episode", "Monitor", "Report", "Reports", "monitor"]
