"""The simulated inputs behind the checkpoints in `fixtures/v2`, which must never change.

Run as a script, it saves those checkpoints. Do that only while the format is unreleased.
"""

import json
import lzma
import tempfile
from pathlib import Path

import numpy as np
from live_rig import closed_port
from test_watch import watch

from queuewatch._live import receivers

FIXTURES = Path(__file__).parent / "fixtures" / "v2"


def _events():
    """One worker's events. It stalls for 300 s at its 1,500th job."""
    rng, events, free = np.random.RandomState(1), [], 0.0
    for job, arrival in enumerate(1_750_000_000 + np.cumsum(rng.exponential(1, 3000))):
        start = max(arrival, free) + 300 * (job == 1500)
        free = start + rng.exponential(0.5)
        events += zip((arrival, start, free), ("queued", "started", "done"), [job] * 3, strict=True)
    return [
        json.dumps({"time": round(time, 4), "state": state, "job_id": job})
        for time, state, job in sorted(events)
    ]


def _counters():
    """Two running totals, of which one rises twice as fast from row 1,500 to 1,700."""
    means = np.full((2500, 2), 40)
    means[1500:1700, 0] = 80
    totals = np.random.RandomState(1).poisson(means).cumsum(axis=0)
    rows = (
        f"{1_750_000_000 + 60 * at},{name},{total}"
        for at, pair in enumerate(totals)
        for name, total in zip("ab", pair, strict=True)
    )
    return ["time,queue,jobs_total", *rows]


#: Each input, the line inside its incident at which it was saved, its options, and the incident's signal.
CASES = {
    "events": (_events, 4700, {}, "capacity"),
    "counters": (_counters, 3200, {"by": "queue"}, "arrival_rate"),
}

if __name__ == "__main__":
    for name, (lines, cut, options, _) in CASES.items():
        with tempfile.TemporaryDirectory() as folder, closed_port() as url:
            told = receivers.connect([url], [url], [], print)
            watch(lines()[:cut], state := Path(folder) / "state", receivers=told, **options)
            (FIXTURES / f"watch_{name}.state.xz").write_bytes(lzma.compress(state.read_bytes()))
