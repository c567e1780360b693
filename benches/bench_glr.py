"""The GLR chart against two implementations of the same pruning, on simulated Poisson counts."""

import sys
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from harness import Row, race

import queuewatch as qw

MEAN, LIMIT = 5.0, 20.0


def _counts(size: int) -> np.ndarray:
    """Healthy counts, but for a rise in the last 500."""
    return np.random.default_rng(1).poisson(np.where(np.arange(size) < size - 500, MEAN, 1.4 * MEAN))


def _batch() -> Row:
    focus_offline = import_module("focus_cpt").focus_offline
    counts = _counts(1_000_000).astype(float)
    alarms = {}

    def ours() -> None:
        alarms["ours"] = qw.GLR(qw.Counts(MEAN), side="upper", limit=LIMIT).update_many(counts).alarms[0]

    def theirs() -> None:
        found = focus_offline(
            counts, threshold=LIMIT, type="univariate_one_sided", family="poisson", theta0=np.array([MEAN])
        )
        alarms["theirs"] = found["detection_time"] - 1

    times = race(ours, rounds=5)[0], race(theirs, rounds=1)[0]
    assert alarms["ours"] == alarms["theirs"] >= len(counts) - 500, alarms
    return Row("`GLR.update_many`, 1e6 counts, one side", "focus-cpt", *times, items=len(counts))


def _stream() -> Row:
    peer = import_module("changepoint_online")
    counts = _counts(20_000).tolist()
    alarms = {}

    def ours() -> None:
        update = qw.GLR(qw.Counts(MEAN), limit=LIMIT).update
        for position, count in enumerate(counts):
            if update(count):
                alarms["ours"] = position
                return

    def theirs() -> None:
        detector = peer.Focus(peer.Poisson(lam=MEAN))
        for position, count in enumerate(counts):
            detector.update(count)
            if detector.statistic() > LIMIT:
                alarms["theirs"] = position
                return

    fast, slow = race(ours, theirs, rounds=3)
    assert alarms["ours"] == alarms["theirs"] >= len(counts) - 500, alarms
    return Row("`GLR.update`, both sides", "changepoint-online", fast, slow, items=alarms["ours"])


def rows() -> Iterator[Row]:
    for measure, module, remedy in (
        (_batch, "focus_cpt", "install Debian's libqhull-dev, then `pip install focus-cpt`"),
        (_stream, "changepoint_online", "`pip install changepoint-online`"),
    ):
        if find_spec(module):
            yield measure()
        else:
            print(f"SKIPPED the GLR row against {module}, which is absent: {remedy}", file=sys.stderr)
