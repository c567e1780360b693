"""Events are joined into the jobs that they came from. All data here is simulated."""

import json

import numpy as np
import polars as pl
import pytest
import tool_exports as tools
from hypothesis import given, settings
from hypothesis import strategies as st
from test_formats import JOBS, assert_times, logs, read

from queuewatch._input import InputOptions, load
from queuewatch._input.dialects import evidence, joining
from queuewatch._input.lines import open_lines, resume_lines

HEADER = ["time", "job_id", "state"]
EVENTS = tools.events(JOBS, "queued", "running", "done")
NAN = float("nan")


def rows(log):
    return sorted(np.transpose([log.time, log.start, log.departure]).tolist(), key=lambda row: row[0])


@pytest.mark.parametrize("window", [50, 10**6])
@pytest.mark.parametrize(
    "order",
    [
        EVENTS,
        EVENTS[::-1],
        sorted(EVENTS, key=lambda event: event[1]),
        sorted(EVENTS, key=lambda event: ["queued", "running", "done"].index(event[2])),
        [EVENTS[at] for at in np.random.default_rng(0).permutation(len(EVENTS))],
    ],
    ids=["by time", "newest first", "by job", "by state", "shuffled"],
)
def test_the_order_of_the_rows_does_not_matter(order, window, monkeypatch):
    monkeypatch.setattr(joining, "_WINDOW_EVENTS", window)
    monkeypatch.setattr("queuewatch._input.text.BLOCK_BYTES", 2000)
    log = read(tools.table([HEADER, *order]))
    assert_times(log, *np.transpose(JOBS))


#: The events of one attempt as (offset, state), and the row that it must give.
ATTEMPTS = {
    "served": ([(0, "queued"), (1, "running"), (3, "failed")], (0, 1, 3)),
    "with signs of life": (
        [(0, "new"), (1, "pending"), (2, "active"), (3, "active"), (4, "done")],
        (0, 2, 4),
    ),
    "abandoned": ([(0, "queued"), (2, "cancelled")], (0, NAN, 2)),
    "deferred": ([(0, "added"), (1, "delayed"), (3, "waiting"), (4, "active"), (5, "completed")], (3, 4, 5)),
    "run when due": ([(0, "queued"), (1, "delayed"), (3, "active"), (5, "completed")], (3, 3, 5)),
    "ended twice": ([(0, "queued"), (1, "running"), (2, "failed"), (3, "dead")], (0, 1, 2)),
}
ENDINGS = {
    "waiting": ([(0, "queued")], (0, NAN, NAN)),
    "running": ([(0, "queued"), (1, "running")], (0, 1, NAN)),
}
LIVES = st.tuples(st.lists(st.sampled_from(list(ATTEMPTS)), max_size=3), st.sampled_from([None, *ENDINGS]))


@settings(max_examples=30)
@given(st.lists(LIVES, max_size=12), st.integers(1, 9), st.booleans())
def test_each_attempt_is_a_job(lives, chunk, newest_first):
    written, expected = [], []
    for job, (attempts, ending) in enumerate([(["served"], None), *lives]):
        for number, name in enumerate([*attempts, *filter(None, [ending])]):
            steps, row = (ATTEMPTS | ENDINGS)[name]
            begin = 1 + 10 * number + job / 64
            written += [(begin + offset, job, state) for offset, state in steps]
            expected.append([begin + offset for offset in row])
    expected.sort(key=lambda row: row[0])
    written.sort()
    options = {"job": "job_id", "event": "state"}
    log = read(tools.table([HEADER, *(written[::-1] if newest_first else written)]), **options)
    np.testing.assert_array_equal(rows(log), expected)

    lines = tools.table([HEADER, *written]).splitlines(keepends=True)
    table, splitter, skipped = open_lines(b"".join(lines), InputOptions(**options), ended=True)
    wanted, blocks = list(table.samples)[-3:], []
    for at in range(skipped, len(lines), chunk):
        blocks.append(splitter.split(b"".join(lines[at : at + chunk]), at + 1, wanted))
        splitter = resume_lines(json.loads(json.dumps(splitter.state())), InputOptions())
    frame = pl.concat(pl.DataFrame(block.columns) for block in [*blocks, splitter.flush(wanted)])
    np.testing.assert_array_equal(frame.cast(pl.Float64).sort(wanted[0]).to_numpy(), expected)


def test_a_retry_that_is_queued_before_the_attempt_ends():
    states = ["received", "started", "received", "retried", "started", "succeeded"]
    log = read(
        tools.table([HEADER, *((at, "a", f"task-{state}") for at, state in enumerate(states, 1))]),
        job="job_id",
    )
    assert rows(log) == [[1, 2, 4], [3, 5, 6]]


def test_a_retry_waits_from_its_own_eta():
    states = ["received", "started", "received", "retried", "started", "succeeded"]
    times, etas = [0, 1, 2, 2, 9, 11], [None, None, tools.at(tools.ORIGIN + 8), None, None, None]
    lines = [
        {"type": f"task-{state}", "uuid": "a", "timestamp": tools.ORIGIN + time, "eta": eta}
        for state, time, eta in zip(states, times, etas, strict=True)
    ]
    assert rows(read(tools.json_lines(lines), job="uuid")) == [[0, 1, 2], [8, 9, 11]]


def test_scheduled_is_an_arrival_where_nothing_else_is():
    log = read(tools.table([HEADER, *tools.events(JOBS, "scheduled", "running", "done")]))
    assert_times(log, *np.transpose(JOBS))


def test_a_start_without_an_arrival_is_kept_and_named():
    log = read(
        tools.table([HEADER, (ORIGIN := tools.ORIGIN, "x", "running"), (ORIGIN, "y", "done"), *EVENTS])
    )
    assert len(log) == len(JOBS) + 1
    assert "1 job of 131 started without being queued" in str(log.warnings)
    assert "1 end of a job" in str(log.warnings)


def test_the_queue_may_be_named_by_one_event_alone():
    written = [(*event, "ab"[event[1] % 2] if event[2] == "queued" else "") for event in EVENTS]
    for first, log in enumerate(logs(tools.table([[*HEADER, "queue"], *written]), by="queue")):
        assert_times(log, *np.transpose(JOBS[first::2]))


def test_a_frame_of_events():
    frame = pl.DataFrame(EVENTS, schema=HEADER, orient="row").with_columns(pl.from_epoch("time"))
    assert_times(load(frame)[0], *np.transpose(JOBS))


def test_a_row_for_each_job_with_its_last_state_is_not_joined():
    written = [(row[0], job, ["queued", "running", "done"][job % 3], job % 7) for job, row in enumerate(JOBS)]
    log = read(tools.table([[*HEADER, "customer_id"], *written]))
    assert (log.kind, len(log)) == ("arrivals", len(JOBS))


def test_a_job_with_all_its_times_in_each_state_is_not_counted_again():
    written = [
        (job, state, *(own if own <= time else "" for own in JOBS[job]), time) for time, job, state in EVENTS
    ]
    content = tools.table([["id", "status", *tools.NAMES, "updated_at"], *written])
    with pytest.raises(ValueError, match="would count several times"):
        read(content)
    assert_times(read(content, event="status", time="updated_at"), *np.transpose(JOBS))


def test_unknown_states_are_not_counted_as_arrivals():
    with pytest.raises(ValueError, match=r"'neu', 'läuft'.*--event state"):
        read(tools.table([HEADER, *tools.events(JOBS, "neu", "läuft", "fertig")]))
    log = read(tools.table([HEADER, *tools.events(JOBS, "queued", "wip", "done")]))
    assert "if one of 'wip' is, give --start" in str(log.warnings)


def test_events_that_show_only_late_are_not_counted_as_arrivals(monkeypatch):
    monkeypatch.setattr(evidence, "LOOKED_AT", 250)
    written = tools.events(jobs := tools.simulate(300), "queued", "running", "done")
    content = tools.table([HEADER, *sorted(written, key=lambda event: event[2])])
    with pytest.raises(ValueError, match="--job job_id"):
        read(content)
    assert_times(read(content, job="job_id"), *np.transpose(jobs))


def test_the_limit_on_open_jobs_refuses_a_file_and_is_told_in_a_stream(monkeypatch):
    monkeypatch.setattr(joining, "MAX_OPEN_JOBS", 100)
    content = tools.table([HEADER, *EVENTS, *((2e9, f"x{job}", "queued") for job in range(150))])
    with pytest.raises(ValueError, match="at most 100 jobs may be open"):
        read(content)
    table, splitter, _ = open_lines(content, InputOptions())
    block = splitter.split(content.partition(b"\n")[2], 2, list(table.samples))
    assert block.warnings == ["At most 100 jobs may be open, so the 60 oldest were forgotten."]
    assert len(splitter.state()["stage"]["open"]) == 90
