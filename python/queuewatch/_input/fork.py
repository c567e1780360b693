"""Reading in a forked child. Polars' threads do not survive a fork, and it would wait for them forever."""

from __future__ import annotations

import io
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, TypeVar

from .. import _forks
from .memory import library
from .source import binary_stream, is_file

_Result = TypeVar("_Result")


def _needs_no_polars(data: Any) -> bool:
    columns = [data]
    if isinstance(data, Mapping) or (library(data) == "pandas" and data.ndim == 2):
        columns = [column for _, column in data.items()]
    return all(not is_file(column) and library(column) != "polars" for column in columns)


def run_safely(read: Callable[..., _Result], data: Any, *arguments: Any) -> _Result:
    """`read(data, *arguments)`, in a fresh interpreter if Polars cannot run in this one."""
    if not _forks.polars_is_stranded or _needs_no_polars(data):
        return read(data, *arguments)
    import subprocess

    if is_file(data) and not (isinstance(data, str | os.PathLike) and os.path.isfile(data)):
        with ExitStack() as stack:
            data = io.BytesIO(binary_stream(data, stack).read())
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as fork; fork.serve()",
            *sys.path,
        ],
        input=pickle.dumps((read, data, arguments)),
        capture_output=True,
        check=False,
    )
    if done.returncode:
        raise OSError(
            f"the process that reads for a forked child failed: {done.stderr.decode(errors='replace')[-500:]}"
        )
    result: _Result | Exception = pickle.loads(done.stdout)
    if isinstance(result, Exception):
        raise result
    return result


def serve() -> None:
    """Answers one request of `run_safely`."""
    read, data, arguments = pickle.load(sys.stdin.buffer)
    try:
        result = read(data, *arguments)
    except Exception as error:
        result = error
    pickle.dump(result, sys.stdout.buffer, protocol=5)
