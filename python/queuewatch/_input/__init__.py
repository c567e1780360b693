"""Turns files, data frames and arrays into logs: checked columns in time order."""

from .clock import Clock
from .load import load, load_column
from .log import Log
from .options import InputOptions

__all__ = ["Clock", "InputOptions", "Log", "load", "load_column"]
