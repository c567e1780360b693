"""Jobs from any sufficient columns, and rows that must not make or hide a change. All data is simulated."""

from itertools import combinations

import numpy as np
import pytest

from queuewatch._input import InputOptions, load

SIZE, FIRST = 600, np.datetime64("2025-03-03T08:00:00", "ms")
RNG = np.random.default_rng(7)
ARRIVAL = np.cumsum([0, *RNG.integers(1, 40_000, SIZE - 1)])
WAIT, SERVICE = RNG.integers(0, 30_000, SIZE), RNG.integers(6000, 90_000, SIZE)
START, END = ARRIVAL + WAIT, ARRIVAL + WAIT + SERVICE
COLUMNS = {
    "enqueued_at": FIRST + ARRIVAL,
    "started_at": FIRST + START,
    "finished_at": FIRST + END,
    "wait_ms": WAIT,
    "Service time (s)": SERVICE / 1000,
    "latency": [f"{one}ms" for one in WAIT + SERVICE],
}
#: What each column says of the arrival, the start and the departure.
EQUATIONS = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 1, 0), (0, -1, 1), (-1, 0, 1)]
SUFFICIENT = [
    [list(COLUMNS)[at] for at in chosen]
    for size in (3, 4, 6)
    for chosen in combinations(range(6), size)
    if np.linalg.matrix_rank([EQUATIONS[at] for at in chosen]) == 3
]


def read(data, **options):
    (log,) = load(data, InputOptions(**options))
    return log


def jobs(arrival=ARRIVAL, start=START, end=END):
    return {"arrival": FIRST + arrival, "start": FIRST + start, "end": FIRST + end}


@pytest.mark.parametrize("names", SUFFICIENT, ids="+".join)
def test_any_sufficient_columns_give_the_three_times(names):
    log = read({name: COLUMNS[name] for name in names})
    times = np.array([log.time, log.start, log.departure])
    np.testing.assert_allclose(1000 * (times - log.time[0]), [ARRIVAL, START, END], atol=1e-4)
    assert (np.datetime64(log.time_of(0)), log.warnings) == (FIRST, [])


def test_fewer_columns_give_what_they_can():
    log = read({"finished_at": FIRST + END, "runtime_ms": SERVICE})
    np.testing.assert_allclose(1000 * log.service, SERVICE[np.argsort(START, kind="stable")])
    assert (log.kind, log.start, log.departure) == ("events", None, None)
    log = read({"enqueued_at": FIRST + ARRIVAL, "queue_time": WAIT / 1000})
    np.testing.assert_allclose(1000 * log.start, START)
    assert (log.kind, log.departure) == ("events", None)


@pytest.mark.parametrize("name", ["request_time", "duration", "http.response_time", "Took", "elapsed"])
def test_a_time_and_a_duration_are_a_latency(name):
    other = {"status": [200] * SIZE, "length": SERVICE, "retry_count": WAIT % 3}
    log = read({**other, name: SERVICE / 1000, "timestamp": FIRST + ARRIVAL})
    assert (log.kind, log.columns) == ("latencies", {"time": "timestamp", "latency": name})
    np.testing.assert_array_equal(log.value, SERVICE / 1000)


def test_a_status_or_a_size_is_no_time_and_no_count():
    status, epoch = np.where(WAIT % 9, 200, 404), 1_740_000_000 + ARRIVAL // 1000
    for data in (
        {"status": status, "length": SERVICE, "at": epoch},
        {0: status, 1: epoch},
        {0: epoch, 1: SERVICE},
    ):
        log = read(data)
        assert (log.kind, log.time_of(0)) == ("arrivals", epoch[0])


def test_gaps_add_up_in_each_queue():
    data = {"interarrival_ms": [500, 1000, 250, 2000], "service_s": [1, 2, 3, 4], "desk": list("abab")}
    a, b = load(data, InputOptions(by="desk"))
    assert (a.time.tolist(), b.time.tolist(), b.service.tolist()) == ([0.5, 0.75], [1, 3], [2, 4])
    assert read({"x": [3, 1, 2], "wait": [0, 1, 0]}, gap="x").start.tolist() == [3, 5, 6]


def test_a_caller_who_hangs_up_leaves_after_the_wait():
    data = {"arrival": [0, 1], "wait": [3, 4], "talk_time": [5, 0]}
    for outcome in ({"outcome": ["ANSWERED", "ABANDONED"]}, {"abandoned": [False, True]}):
        log = read(data | outcome)
        np.testing.assert_array_equal([log.start, log.departure], [[3, np.nan], [8, 5]])


@pytest.mark.parametrize("none", [np.nan, 0])
def test_a_wait_with_no_service_is_a_hang_up_unless_it_is_among_the_last(none):
    data, gone = {"arrival": FIRST + ARRIVAL, "wait_ms": WAIT}, np.arange(SIZE) % 5 == 0
    log = read(data | {"talk_time_ms": np.where(gone, none, SERVICE)})
    np.testing.assert_array_equal(np.isnan(log.start), gone)
    np.testing.assert_allclose(1000 * log.departure, np.where(gone, START, END))
    log = read(data | {"talk_time_ms": np.where(gone & (np.arange(SIZE) > 500), np.nan, SERVICE)})
    assert (np.isnan(log.start).sum(), np.isnan(log.departure).sum()) == (0, 19)


def test_a_schedulers_and_a_call_centres_spellings():
    data = {
        "Submit": ["2025-03-03T08:00:00"] * 2,
        "Start": ["2025-03-03T09:00:00", "Unknown"],
        "Elapsed": ["1-01:00:00", "00:00:00"],
    }
    np.testing.assert_array_equal(read(data).departure, [26 * 3600, np.nan])
    calls = {"date": [990131, 990131, 990201], "arrival": ["23:50:10", "23:55:01", "0:00:00"]}
    calls |= {"start": ["23:59:00", "0:00:00", "0:00:00"], "end": ["0:01:10", "0:00:00", "0:00:30"]}
    log = read(calls, date_order="ymd")
    np.testing.assert_array_equal([log.start, log.departure], [[530, np.nan, 590], [660, np.nan, 620]])
    assert log.time_of(2) == "1999-02-01T00:00:00"
    with pytest.raises(ValueError, match="--date-order"):
        read(calls)


@pytest.mark.parametrize(("first", "never"), [(1_740_000_000, 0), (1_740_000_000, -1), (50, -1)])
def test_a_placeholder_means_never(first, never):
    log = read({"arrival": [first, first + 1], "start": [first + 1, never], "end": [first + 2, never]})
    assert (len(log), np.isnan(log.start).tolist()) == (2, [False, True])


def test_a_scheduled_job_waits_from_when_it_is_due():
    nan = np.nan
    data = {"created": [1, 2, 3, 4, 5], "run_at": [nan, 10, 0.5, 9, 99], "started": [2, 11, 4, 8, nan]}
    log = read(data)
    assert (log.time.tolist(), log.start.tolist()) == ([1, 3, 8, 10], [2, 4, 8, 11])
    assert log.warnings == ["Passed over 1 row of jobs that are not due by the end of the log: row 4."]


def test_skew_is_kept_and_said():
    skew = 50 * (np.arange(SIZE) >= 400)
    log = read(jobs(start=ARRIVAL - skew, end=ARRIVAL + SERVICE - skew))
    np.testing.assert_allclose([log.start, log.departure], [ARRIVAL / 1000, (ARRIVAL + SERVICE) / 1000])
    assert "200 rows" in log.warnings[0]
    assert "skew" in log.warnings[0]
    assert log.caveat is None


def test_swapped_columns_are_not_skew():
    with pytest.raises(ValueError, match="departure is before the arrival"):
        read({"departure": FIRST + ARRIVAL, "arrival": FIRST + ARRIVAL + 800})


def test_rows_left_out_qualify_the_verdict_only_if_they_could_account_for_it():
    def spoilt(rows):
        return read(jobs(start=np.where(np.isin(np.arange(SIZE), rows), ARRIVAL - 60_000, START)))

    assert spoilt(range(0, SIZE, 100)).caveat is None
    log = spoilt(range(400, 420, 2))
    assert log.caveat.startswith(
        f"10 of 600 rows were left out, most densely from {log.clock.describe(ARRIVAL[400] / 1000)}"
    )
    np.testing.assert_array_equal(log.left_out, ARRIVAL[400:420:2] / 1000)


HOUR = 3_600_000


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("row", "slip"),
    [
        (300, (HOUR,) * 3),
        (590, (-HOUR,) * 3),
        (0, (-8760 * HOUR,) * 3),
        (599, (24 * HOUR,) * 3),
        (9, (0, 0, HOUR)),
        (9, (-HOUR, 0, 0)),
    ],
)
def test_one_mistyped_row_is_a_suspect(row, slip, step):
    times = np.array([ARRIVAL, START, END])
    times[:, row] += slip
    log = read(jobs(*times[:, ::step]))
    [warning] = log.warnings
    assert warning.endswith(f"suspect row: row {row if step == 1 else SIZE - 1 - row}.")
    assert len(log) == SIZE - 1


def test_pauses_freezes_and_disorder_are_no_suspects():
    pause = 5 * HOUR * (np.arange(SIZE) >= 300)
    frozen = HOUR * ((np.arange(SIZE) >= 300) & (np.arange(SIZE) < 310))
    long = ARRIVAL + RNG.lognormal(11, 1.3, SIZE).astype(int)
    for data, order in [
        (jobs(ARRIVAL + pause, START + pause, END + pause), ...),
        (jobs(end=END + frozen), ...),
        (jobs(), RNG.permutation(SIZE)),
        (jobs(start=ARRIVAL, end=long), np.argsort(long)),
    ]:
        assert read({name: times[order] for name, times in data.items()}).warnings == []


POLLS = {"time": FIRST + np.arange(SIZE) * 60_000, "depth": WAIT, "x": SERVICE}


@pytest.mark.parametrize(
    ("data", "options", "named"),
    [
        (POLLS, {"depth": "depth", "service": "x"}, "--service x"),
        (POLLS, {"depth": "depth", "time": "time", "start": "x"}, "--start x"),
        (POLLS, {"date": "x"}, "--date x"),
        (POLLS, {"service_unit": "ms"}, "--service-unit"),
        (POLLS, {"time_unit": "ms"}, "--time-unit"),
        (POLLS, {"measure": "rate"}, "--measure"),
        (COLUMNS, {"missing": "zero"}, "--missing"),
        (COLUMNS, {"arrival": "enqueued_at", "start": "started_at", "wait": "wait_ms"}, "--wait wait_ms"),
        (COLUMNS, {"arrival": "enqueued_at", "time": "started_at", "wait": "wait_ms"}, "--time started_at"),
    ],
)
def test_an_option_that_cannot_be_used_is_named(data, options, named):
    with pytest.raises(ValueError, match=f"{named}.*cannot be used"):
        read(data, **options)


def test_a_named_duration_beats_a_time_that_was_guessed():
    log = read(jobs() | {"cpu_ms": SERVICE // 2}, service="cpu_ms")
    np.testing.assert_allclose(log.departure - log.start, SERVICE // 2 / 1000)
    assert "had no effect" in read(jobs(), date_order="dmy").warnings[0]


def test_an_option_given_twice_is_refused(cli):
    run = cli("monitor", "-", "--arrival", "a", "--arrival", "b", input="a,b\n1,2\n")
    assert run.returncode == 2
    assert "--arrival is given more than once" in run.stderr


def test_the_reading_names_each_role_and_unit_and_the_span():
    log = read({"ts": [1_740_000_000_000, 1_740_000_060_000], "latency_us": [5, 7]})
    assert log.reading.endswith(
        ": 'ts' as time (milliseconds since 1970), 'latency_us' as latency (microseconds); "
        "2 rows from 2025-02-19 21:20:00Z to 2025-02-19 21:21:00Z."
    )
    assert ("'latency_us' holds microseconds", "--service-unit UNIT") in log.guesses
