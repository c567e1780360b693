"""Notes whether this process was forked from one that had loaded Polars, whose threads a fork loses."""

import os
import sys

polars_is_stranded = False


def _note_fork() -> None:
    global polars_is_stranded
    polars_is_stranded = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
