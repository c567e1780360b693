"""How long charts run before they alarm, one by one and side by side."""

from .solve import Question, RunLength, run_length

__all__ = ["Question", "RunLength", "run_length"]
