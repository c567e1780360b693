"""The monitor against its reference."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..._models.simulate import simulate
from ..._monitor import monitor
from ..compare import Check, ValidationError, deviation
from . import capacity, fixed, seasonal
from .replay import Replay, channel_of
from .signals import signals_of

if TYPE_CHECKING:
    from ..._input import Log
    from ..._monitor.run import Run


def require_same(run: Run, log: Log) -> None:
    """Recomputes each signal's observations, expectation, limits and alarms."""
    replay = Replay(run, log)
    signals = signals_of(replay)
    for signal, share in zip(signals, fixed.budgets(replay, signals), strict=True):
        is_fixed = not fixed.is_tracked(channel_of(replay.learnt, signal.measure))
        if is_fixed and not fixed.has_hung(replay, signal, replay.first):
            fixed.require_same(replay, signal, share)
        if fixed.is_tracked(channel_of(replay.final, signal.measure)):
            seasonal.require_same(replay, signal, share)
        if signal.measure == "services" and replay.final["pool"]:
            capacity.require_same(replay, signal)


def checks() -> Iterator[Check]:
    log = simulate(0.6, 12_000, change_at=8000, after=0.8, rng=1)
    for name, data in (("an event log", log), ("queue lengths", {"queue_length": log.queue_length})):
        try:
            episodes = monitor(data, arl0=2000, validate=True).episodes
        except ValidationError:
            episodes = []
        yield Check(f"monitor: episodes in {name} equal the reference's", float(not episodes), 0)
    [episode] = monitor(log).episodes
    rate = (len(log) - 1 - episode.change_index) / (log.arrival[-1] - log.arrival[episode.change_index])
    yield Check(
        "monitor: an episode's level against the rate of its rows", deviation(episode.after, rate), 1e-9
    )
