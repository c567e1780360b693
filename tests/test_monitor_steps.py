"""A monitor that is told of the passing time, and of each job's steps as they happen."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from known_logs import BASELINE, CHANGE, MONDAY, kinds, pool

import queuewatch as qw

OPTIONS = {"baseline": BASELINE, "arl0": 1e6}
ONSET = MONDAY + CHANGE


def steps_of(log, name=int):
    """(time, method, job), in time order."""
    steps = []
    for job, times in enumerate(zip(*(times.tolist() for times in log.values()), strict=True)):
        methods = ("enqueued", "started", "abandoned" if np.isnan(times[1]) else "finished")
        steps += [
            (time, method, name(job)) for time, method in zip(times, methods, strict=True) if time == time
        ]
    return sorted(steps, key=lambda step: (step[0], step[1] == "started"))


def tell(watcher, steps):
    return [episode for time, method, job in steps for episode in getattr(watcher, method)(job, time)]


def test_advance_finds_a_silence_while_it_lasts():
    arrival, watcher = pool(1)["arrival"], qw.Monitor(**OPTIONS)
    assert watcher.advance(MONDAY) == []
    assert watcher.update_many(arrival=arrival) == []
    assert watcher.advance(arrival[-1] + 3) == []
    [silence] = watcher.advance(arrival[-1] + 60)
    assert (silence.signal, silence.direction, silence.silent) == ("arrival_rate", "down", True)
    assert silence.change_time == pytest.approx(arrival[-1], abs=5)
    assert watcher.advance(arrival[-1] + 600) == []
    [ended] = watcher.update_many(arrival=arrival[:2000] + 10_600)
    assert (ended.number, ended.outcome) == (silence.number, "recovered")


def test_advancing_between_rows_changes_no_alarm():
    arrival, watcher = pool(2, arrivals=1.5, back=9000)["arrival"], qw.Monitor(**OPTIONS)
    for time, following in zip(arrival.tolist(), [*arrival[1:].tolist(), arrival[-1]], strict=True):
        watcher.update(arrival=time)
        watcher.advance((time + following) / 2)
    [streamed], [whole] = watcher.report().episodes, qw.monitor({"arrival": arrival}, **OPTIONS).episodes
    assert (streamed.alarm_index, streamed.end_index) == (whole.alarm_index, whole.end_index)


def test_advance_is_no_evidence_in_a_table_of_counts():
    watcher = qw.Monitor(baseline=500)
    watcher.update_many(time=MONDAY + 60 * np.arange(800), count=np.random.default_rng(3).poisson(50, 800))
    assert watcher.advance(MONDAY + 86_400) == []


def test_advance_finds_a_stall_with_no_further_step():
    watcher = qw.Monitor(**OPTIONS, signals=["capacity"])
    assert tell(watcher, steps_of(pool(4, stall=1e9, until=CHANGE + 15))) == []
    [stall] = watcher.advance(ONSET + 300)
    assert (stall.signal, stall.direction) == ("capacity", "down")


@pytest.mark.parametrize(
    "incident",
    [
        {},
        {"arrivals": 1.7},
        {"service": 1.7},
        {"left": 5},
        {"stall": 300},
        {"hung": 3},
        {"lag": 15},
        {"load": 0.9, "patience": (60, 1)},
    ],
    ids=str,
)
def test_steps_give_the_episodes_of_the_same_jobs_as_rows(incident):
    log, watcher = pool(5, **incident), qw.Monitor(**OPTIONS)
    told = tell(watcher, steps_of(log))
    stepped, whole = watcher.report().episodes, qw.monitor(log, **OPTIONS).episodes
    assert kinds(stepped) == kinds(whole) == kinds(one for one in told if one.end_index is None)
    assert len(whole) == bool(incident)
    for ours, theirs in zip(stepped, whole, strict=True):
        assert ours.alarm_time == pytest.approx(theirs.alarm_time, abs=20)
        assert ours.after == pytest.approx(theirs.after, rel=0.05)
        assert ours.outcome == theirs.outcome
    assert watcher.observations == len(log["arrival"])
    assert watcher.open_jobs == np.isnan(log["departure"]).sum()


def test_threads_may_tell_steps_and_the_alarm_comes_once():
    """The threads shuffle up to six steps, which would hide a plateau, and does not hide a stall."""
    log, watcher = pool(6, stall=300), qw.Monitor(**OPTIONS)
    steps, barrier = steps_of(log), threading.Barrier(4, timeout=60)

    def work(number):
        told = []
        for first in range(0, len(steps), 6):
            told += tell(watcher, [step for step in steps[first : first + 6] if step[2] % 4 == number])
            barrier.wait()
        return told

    with ThreadPoolExecutor(4) as threads:
        told = [episode for found in threads.map(work, range(4)) for episode in found]
    assert kinds([one for one in told if one.end_index is None]).count(("capacity", "down")) == 1
    assert watcher.observations == len(log["arrival"])
    assert watcher.open_jobs == np.isnan(log["departure"]).sum()
    assert not any(watcher.ignored.values())


def test_unknown_and_repeated_steps_are_counted_and_change_nothing():
    steps, noisy = steps_of(pool(7, left=5)), []
    for index, (time, method, job) in enumerate(steps):
        noisy.append((time, method, job))
        if index % 100 == 0:
            noisy.append((time, "finished", "stranger") if method == "finished" else (time, method, job))
    unknown = sum(job == "stranger" for _, _, job in noisy)
    clean, watcher = qw.Monitor(**OPTIONS), qw.Monitor(**OPTIONS)
    assert tell(watcher, noisy) == tell(clean, steps) != []
    assert watcher.ignored == {
        "unknown": unknown,
        "repeated": len(noisy) - len(steps) - unknown,
        "forgotten": 0,
    }
    assert sum("Ignored" in warning for warning in watcher.report().warnings) == 2


@pytest.mark.parametrize(
    "name", [int, "job {}".format, lambda job: ("mail", job)], ids=["int", "str", "tuple"]
)
def test_open_jobs_are_saved(name):
    steps = steps_of(pool(8, left=5), name)
    unbroken, watcher, told = qw.Monitor(**OPTIONS), qw.Monitor(**OPTIONS), []
    for first in range(0, len(steps), 4100):
        told += tell(watcher, steps[first : first + 4100])
        before, watcher = watcher.open_jobs, qw.from_json(watcher.to_json())
        assert watcher.open_jobs == before
    assert told == tell(unbroken, steps) != []
    assert watcher.report().episodes == unbroken.report().episodes
    assert not any(watcher.ignored.values())


def test_a_bad_step_is_refused_and_changes_nothing():
    watcher = qw.Monitor(**OPTIONS)
    watcher.enqueued("a", MONDAY)
    before = watcher.to_json()
    with pytest.raises(ValueError, match="too large"):
        watcher.started("a", np.inf)
    with pytest.raises(TypeError, match="hashable"):
        watcher.enqueued([], MONDAY + 1)
    with pytest.raises(ValueError, match="either rows or the steps"):
        watcher.update(arrival=MONDAY + 1)
    assert watcher.to_json() == before


def test_a_step_takes_its_arguments_by_place_or_by_name():
    watcher = qw.Monitor()
    watcher.enqueued("a", 1.0), watcher.enqueued(time=2.0, job="b"), watcher.enqueued("c", time=3.0)
    assert (watcher.observations, watcher.open_jobs) == (3, 3)
    for arguments, keywords, message in [
        ((), {"time": 4.0}, "needs the argument 'job'"),
        (("d", 4.0, 5.0), {}, "at most 2 arguments"),
        (("d",), {"when": 4.0}, "unexpected keyword argument 'when'"),
        (("d",), {"job": "e"}, "multiple values for argument 'job'"),
    ]:
        with pytest.raises(TypeError, match=message):
            watcher.enqueued(*arguments, **keywords)
    assert watcher.open_jobs == 3
