"""Sharing out work through any `concurrent.futures.Executor`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Executor

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def gather(
    executor: Executor | None, work: Callable[[_Task], _Result], tasks: Iterable[_Task]
) -> list[_Result]:
    """The result of each task, from the executor if there is one. An error or Ctrl-C cancels the rest."""
    if executor is None:
        return [work(task) for task in tasks]
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor or None, got {executor!r}")
    futures = [executor.submit(work, task) for task in tasks]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()
