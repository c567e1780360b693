"""The saved state of a `Monitor`: each format version, and the migration from each to the next."""

from __future__ import annotations

import json
import zlib
from typing import Any, TypedDict

from .. import _checks
from .._core.monitor import Engine
from .._input.clock import Clock
from .._saved import encode
from . import clocks
from .run import Run
from .settings import Settings
from .shapes import KINDS

VERSION = 2

#: Marks a job that is known by its `repr`. The compiled methods look for the same pair.
_SAVED_JOB = "queuewatch job"


class StateV1(TypedDict):
    kind: str
    clock: dict[str, Any] | None
    last_time: float
    after_break: bool
    #: JSON text, as the engine gave it.
    ended: str
    engine: str


class State(StateV1):
    in_steps: bool
    is_migrated: bool
    #: The open jobs, and the engine's tickets for them.
    jobs: list[str | int | list[str]]
    tickets: str
    ignored: list[int]


def job_name(job: Any) -> str | int | list[str]:
    """Text and whole numbers are saved as they are, and any other job as its `repr`."""
    if isinstance(job, tuple) and len(job) == 2 and job[0] == _SAVED_JOB:
        return [job[1]]
    return job if type(job) in (str, int) else [repr(job)]


def job_key(name: Any) -> Any:
    return (_SAVED_JOB, name[0]) if isinstance(name, list) else name


def _checksum(state: Any, settings: Settings) -> int:
    """Options that are not given play no part, so that new ones leave it as it is."""
    options = {name: value for name, value in encode(vars(settings)).items() if value is not None}
    rest = json.dumps([{**state, "engine": None}, options], sort_keys=True)
    return zlib.crc32(state["engine"].encode(), zlib.crc32(rest.encode()))


def _checksum_v1(state: Any, settings: Settings) -> int:
    names = ("baseline", "arl0", "false_alarm_every", "servers", "season")
    options = ", ".join(f"{name}={getattr(settings, name)!r}" for name in names)
    return zlib.crc32(json.dumps([state, f"Settings({options})"], sort_keys=True).encode())


def sealed(state: State, settings: Settings) -> dict[str, Any]:
    versioned = {"version": VERSION, **state}
    return {**versioned, "checksum": _checksum(versioned, settings)}


def _from_v1(old: StateV1, clock: Clock | None) -> tuple[State, Engine]:
    engine, ended = Engine.load_version_1(
        old["engine"], old["ended"], json.dumps(clocks.calendar(clock, None))
    )
    state: State = {
        **old,
        "ended": ended,
        "in_steps": False,
        "is_migrated": not engine.learning,
        "jobs": [],
        "tickets": "[]",
        "ignored": [0, 0, 0],
    }
    return state, engine


def opened(snapshot: Any, settings: Settings) -> tuple[State, Run]:
    """The state of any version, as the present one, and its run."""
    saved: Any = dict(snapshot)
    checksum, is_old = saved.pop("checksum"), "version" not in saved
    if checksum != (_checksum_v1 if is_old else _checksum)(saved, settings):
        raise ValueError("the monitor's state does not match its checksum")
    clock = Clock.from_dict(saved["clock"]) if saved["clock"] else None
    state, engine = _from_v1(saved, clock) if is_old else (saved, Engine.load(saved["engine"]))
    kind = _checks.choice("kind", state["kind"], KINDS)
    return state, Run(
        settings, kind, engine, clock, ended=json.loads(state["ended"]), is_migrated=state["is_migrated"]
    )
