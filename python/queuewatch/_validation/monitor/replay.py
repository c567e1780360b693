"""The engine's state after any row of a log, by running it again."""

from __future__ import annotations

import base64
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._core.monitor import Engine
from ..._monitor.batch import columns_of
from ..._monitor.run import arrays
from ..._monitor.samples import sample

if TYPE_CHECKING:
    from ..._checks import Floats
    from ..._input import Log
    from ..._monitor.run import Run

State = dict[str, Any]


def _monitor(saved: str) -> State:
    state: State = json.loads(saved)["version 2"]
    return state


def unpacked(text: str, *shape: int) -> Floats:
    """A saved list of single-precision numbers."""
    return np.frombuffer(base64.b64decode(text), "<f4").astype(float).reshape(-1, *shape)


def channel_of(state: State, measure: str) -> State:
    channel: State = next(one for one in state["channels"]["all"] if one["fixed"]["measure"] == measure)
    return channel


class Replay:
    """`learnt` is the state after the `first` rows, which make the baseline, and `final` the run's own."""

    def __init__(self, run: Run, log: Log) -> None:
        saved = _monitor(run.engine.save())
        self.settings: State = saved["settings"]
        self.final: State = saved["stage"]["Watching"]
        self.baseline: State = self.final["baseline"]
        self.episodes: list[State] = sorted(
            run.ended + json.loads(run.engine.summary()[0])[0]["open"], key=lambda episode: episode["number"]
        )
        self.columns, self.total = columns_of(log), len(log)
        self.breaks = np.zeros(0, np.int64) if log.breaks is None else log.breaks
        #: A model's sample, and the exact levels of its first signals.
        self.sample: tuple[dict[str, Floats], list[float]] | None = None
        self._engine = Engine(json.dumps(self.settings))
        if run.settings.model is not None:
            self.sample = sample(run.settings.model, log.kind, set(self.columns), self.baseline["step"])
            self._engine.adopt(arrays(self.sample[0]), self.sample[1])
        self._feed(self.baseline["skipped"] + self.baseline["rows"])
        while self._engine.learning:
            self._feed(self._engine.rows + 1)
        self.first = self._engine.rows
        #: Saved engines to go back to: the first, and the latest few.
        self._kept = {self.first: self._engine.save()}
        self.learnt: State = _monitor(self._kept[self.first])["stage"]["Watching"]

    def _feed(self, rows: int) -> None:
        done = self._engine.rows
        if rows > done:
            breaks = self.breaks[(self.breaks >= done) & (self.breaks < rows)] - done
            part = {role: column[done:rows] for role, column in self.columns.items()}
            self._engine.extend(arrays(part), breaks.tolist())

    def after(self, rows: int) -> State:
        if rows >= self.total:
            return self.final
        if rows <= self.first:
            return self.learnt
        if rows < self._engine.rows:
            self._engine = Engine.load(self._kept[max(kept for kept in self._kept if kept <= rows)])
        self._feed(rows)
        saved = self._kept[rows] = self._engine.save()
        if len(self._kept) > 32:
            del self._kept[list(self._kept)[1]]
        state: State = _monitor(saved)["stage"]["Watching"]
        return state

    def last(self, holds: Callable[[int], bool], low: int, high: int) -> int:
        """The most rows, from `low` to `high`, after which something holds that fails only for good."""
        if holds(high):
            return high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if holds(middle) else (low, middle)
        return low

    def first_pool(self, rows: int) -> int:
        """The servers that the baseline's first rows imply, before later ones can prove them too few."""
        plain = {"baseline": {"Rows": rows}, "target": {"Rows": 1e6}, "season": "None", "exclude": []}
        engine, skipped = Engine(json.dumps(self.settings | plain)), self.baseline["skipped"]
        engine.extend(arrays({role: column[skipped:][:rows] for role, column in self.columns.items()}), [])
        return int(_monitor(engine.save())["stage"]["Watching"]["baseline"]["servers"])

    def local(self, times: Floats) -> Floats:
        changes = np.array(self.settings["calendar"]["offsets"] or [[0.0, 0.0]])
        return np.asarray(
            times + changes[np.maximum(np.searchsorted(changes[:, 0], times, "right") - 1, 0), 1]
        )
