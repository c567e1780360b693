"""Sharing out work through any `concurrent.futures.Executor`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, TypeVar

from ._core import Cancellation

if TYPE_CHECKING:
    from concurrent.futures import Executor

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

#: Tasks hold the GIL for part of their time, so further threads would only wait for it.
_MOST_THREADS = 8

#: The switch of each `gather` under way in this process. Tasks carry its key, which can be pickled.
_SWITCHES: dict[str, Cancellation] = {}


def _run(key: str, work: Callable[[_Task], _Result], task: _Task) -> _Result:
    switch = _SWITCHES.get(key)
    return work(task) if switch is None else switch.run(work, task)


def gather(
    executor: Executor | None, work: Callable[[_Task], _Result], tasks: Iterable[_Task]
) -> list[_Result]:
    """The result of each task, from the executor if there is one.

    An error or Ctrl-C cancels the tasks that wait, and stops those that run in threads of this process.
    """
    if executor is None:
        return [work(task) for task in tasks]
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor or None, got {executor!r}")
    # The random key also keeps Dask, which takes equal calls to have equal results, from answering with
    # what it found in a file that has changed since.
    key, futures = os.urandom(16).hex(), []
    switch = _SWITCHES[key] = Cancellation()
    try:
        for task in tasks:
            futures.append(executor.submit(_run, key, work, task))
        return [future.result() for future in futures]
    finally:
        switch.cancel()
        for future in futures:
            future.cancel()
        # A task that its thread has taken up, but not begun, must still find the switch.
        running = [future for future in futures if not future.done()]

        def forget(_: object = None) -> None:
            if all(future.done() for future in running):
                _SWITCHES.pop(key, None)

        for future in running:
            future.add_done_callback(forget)
        forget()


def gather_on_threads(work: Callable[[_Task], _Result], tasks: Sequence[_Task]) -> list[_Result]:
    """As `gather`, on the cores that this process may use. The threads end with the call."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (threads := min(cores, len(tasks), _MOST_THREADS)) < 2:
        return gather(None, work, tasks)
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        return gather(pool, work, tasks)
