"""Time that passes without rows, and logs with a row for each event."""

import json
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from live_rig import Stub, Watch
from test_watch import posix, watch

import queuewatch as qw
from queuewatch._input import Clock
from queuewatch._input.dialects.attempts import ABANDON, ENQUEUE, FINISH, START
from queuewatch._input.dialects.states import DEFERRED, ENDED, QUEUED, REQUEUED, STARTED
from queuewatch._live import wall_clock
from queuewatch._live.steps import Sequencer
from queuewatch._live.wall_clock import WallClock

NOW = 1_750_000_000
EPOCH = Clock("epoch", NOW * 10**9)


class StoppedTime:
    now = 0.0

    def time(self):
        return NOW + self.now

    monotonic = time


@pytest.fixture
def present(monkeypatch):
    monkeypatch.setattr(wall_clock, "time", stopped := StoppedTime())
    return stopped


@pytest.mark.parametrize(
    ("mode", "newest", "clock", "position"),
    [
        ("auto", 0, EPOCH, 70),
        ("auto", -200, EPOCH, -130),  # a shipper that lags
        ("auto", 200, EPOCH, 70),  # a clock that leads
        ("auto", -3600, EPOCH, None),
        ("auto", 0, Clock(), None),
        ("auto", 0, Clock("time_of_day"), None),
        ("log", 0, EPOCH, None),
        ("wall", -3600, EPOCH, 70),
    ],
)
def test_the_position_after_100_idle_seconds(present, mode, newest, clock, position):
    wall = WallClock(mode, 30, None, None)
    wall.note(newest, clock)
    assert wall.position(clock) is None
    present.now = 100
    assert wall.position(clock) == position


def test_times_without_an_offset_are_live_in_their_zone(present):
    offset = datetime.fromtimestamp(NOW, ZoneInfo("Asia/Kathmandu")).utcoffset().total_seconds()
    clock, wall = Clock("datetime", int(NOW + offset) * 10**9), WallClock("auto", 30, "Asia/Kathmandu", None)
    wall.note(0, clock)
    present.now = 100
    assert wall.position(clock) == 70


def test_a_backlog_after_a_restart_is_no_silence(present):
    wall = WallClock("auto", 30, None, "UTC")
    for newest in (-5000, -4000):
        present.now += 10
        wall.note(newest, EPOCH)
        assert wall.position(EPOCH) == newest - 30


def arrivals(end):
    times = np.cumsum(np.random.default_rng(1).exponential(0.02, 3000))
    return ["arrival", *(f"{one:.4f}" for one in times - times[-1] + end)]


OPTIONS = "--baseline", 1000, "--lateness", "1s"


@posix
def test_a_live_log_that_falls_silent_raises_an_episode_that_a_restart_ends(tmp_path):
    with Watch(tmp_path, *OPTIONS, "--state", tmp_path / "state") as run:
        run.send(arrivals(silent := time.time()))
        [event] = run.wait_for(lambda: run.events, "the episode")
        assert run.end() == 0
    assert (event["event"], event["signal"], event["direction"]) == ("open", "arrival_rate", "down")
    assert event["change_time"] == pytest.approx(silent, abs=1)
    ending = watch(arrivals(time.time() + 61), tmp_path / "state", settings={})[0]
    assert (ending["event"], ending["number"]) == ("end", event["number"])


@posix
def test_a_queue_that_died_while_watch_was_down_is_found(tmp_path):
    options = *OPTIONS, "--state", (state := tmp_path / "state")
    with Watch(tmp_path, *options, "--lateness", "1h") as run:
        run.send(arrivals(time.time()))
        run.wait_for(lambda: state.exists() and '"live_zone": "UTC"' in state.read_text(), "a checkpoint")
    with Watch(tmp_path, *options) as run:
        assert run.wait_for(lambda: run.events, "the episode")[0]["direction"] == "down"


@posix
def test_an_old_log_that_pauses_is_a_replay_and_says_so(tmp_path):
    with Watch(tmp_path, *OPTIONS) as run:
        run.send(arrivals(time.time() - 86_400))
        run.said("taken for a replay")
        assert (run.end(), run.events) == (0, [])


@posix
def test_a_table_that_stops_is_a_source_that_is_down_and_no_episode(tmp_path):
    counts = np.random.default_rng(1).poisson(50, 1200)
    with Stub() as hook, Watch(tmp_path, *OPTIONS, "--webhook", hook.url) as run:
        now = round(time.time())
        run.send(["time,count", *(f"{now - (1200 - at) / 2},{count}" for at, count in enumerate(counts, 1))])
        run.wait_for(lambda: hook.events, "news of the source")
        run.send([f"{now + 10},50"])
        run.wait_for(lambda: hook.events[1:], "its return")
    assert ([event["event"] for event in hook.events[:2]], run.events) == (["source_down", "source_up"], [])


@pytest.mark.parametrize(
    ("events", "steps"),
    [
        ([(1, QUEUED), (2, QUEUED), (3, STARTED), (4, STARTED), (5, ENDED), (6, ENDED)], "E1 S3 F5"),
        ([(3, STARTED), (5, ENDED), (1, QUEUED)], "E1 S3 F5"),
        ([(1, QUEUED), (2, STARTED), (3, QUEUED), (4, ENDED)], "E1 S2 F4"),
        ([(1, QUEUED), (2, STARTED), (3, ENDED), (4, QUEUED)], "E1 S2 F3"),
        ([(1, QUEUED), (2, ENDED)], "E1 A2"),
        ([(1, DEFERRED), (7, STARTED), (8, ENDED)], "E7 S7 F8"),
        ([(1, STARTED), (2, DEFERRED), (3, ENDED), (9, STARTED)], "E1 S1 F3 E9 S9"),
        ([(1, STARTED), (2, REQUEUED), (3, STARTED)], "E1 S1 F2 E2 S3"),
    ],
)
def test_untidy_events_give_each_attempt_one_of_each_step(events, steps):
    sequencer = Sequencer()
    found = [step for time, phase in events for step in sequencer.add(time, phase, "job", "", 10)]
    letters = {ENQUEUE: "E", START: "S", FINISH: "F", ABANDON: "A"}
    assert " ".join(f"{letters[step]}{time}" for _, step, _, time in [*found, *sequencer.release()]) == steps


def celery_events(stall):
    """The events of one simulated worker as Celery has them, each up to a second late, and its jobs."""
    rng = np.random.default_rng(1)
    jobs, events, free = [], [], 0.0
    for job, arrival in enumerate(NOW + np.cumsum(rng.exponential(1, 3000))):
        start = max(arrival, free)
        free = start + rng.exponential(0.6)
        jobs.append([round(one, 4) for one in (arrival, start, free)])
        for kind, when in list(zip(("sent", "started", "succeeded"), jobs[-1], strict=True))[
            : 1 if job >= stall else 3
        ]:
            queue = "mail" if kind == "sent" else None
            events.append({"timestamp": when, "type": f"task-{kind}", "uuid": f"t{job}", "queue": queue})
    events.sort(key=lambda event: event["timestamp"] + rng.random())
    return list(map(json.dumps, events)), jobs


def test_a_stall_shows_in_a_log_of_events_though_no_job_ends(tmp_path):
    lines, jobs = celery_events(stall=2500)
    [event] = whole = watch(lines, by="queue")
    assert (event["queue"], event["signal"], event["direction"]) == ("mail", "capacity", "down")

    alone, calls = qw.Monitor(baseline=1000, arl0=1e5), []
    for job, times in enumerate(jobs):
        calls += list(zip(times, (alone.enqueued, alone.started, alone.finished), [job] * 3, strict=True))[
            : 1 if job >= 2500 else 3
        ]
    [episode] = [
        one for when, call, job in sorted(calls, key=lambda call: call[0]) for one in call(job, when)
    ]
    assert event["alarm_time"] == pytest.approx(episode.alarm_time, abs=1e-3)

    wrong = [json.dumps({"timestamp": when, "type": "task-sent", "uuid": "x"}) for when in (2 * NOW, "soon")]
    assert watch([*lines[:4000], *wrong, *lines[4000:]], size=700, by="queue") == whole
    for name, rest in {"on": lines[5000:], "over": lines}.items():
        assert watch(lines[:5000], tmp_path / name, by="queue") + watch(rest, tmp_path / name) == whole
