"""What columns mean, and which rows can be true. All data here is simulated."""

import inspect
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pandas as pd
import polars as pl
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from queuewatch._cli.options import File, with_input_options
from queuewatch._input import InputOptions, load, recognise

NAN = np.nan
STAMPS = np.datetime64("2024-03-14T09:00:00") + np.array([0, 10, 25])


def read(data, **options):
    (log,) = load(data, InputOptions(**options))
    return log


@pytest.mark.parametrize(
    ("header", "kind", "roles"),
    [
        ("ARRIVALTIME,Service Start,time_out", "events", "arrival start departure"),
        ("created_at,started_at,completed_at,queue_length", "events", "arrival start departure"),
        ("timestamp,end_time", "events", "arrival departure"),
        ("arrival (s),start (s),service_ms", "events", "arrival start service"),
        ("TIMESTAMP,tokens", "arrivals", "arrival"),
        ("departure,queueLength", "lengths", "time queue_length"),
        ("Queue length", "lengths", "queue_length"),
        ("time,arrivals", "counts", "time count"),
        ("interval_start,num_calls", "counts", "time count"),
        ("ts,backlog,host", "depth", "time depth"),
    ],
)
def test_a_bare_header_gives_the_roles(header, kind, roles):
    layout = recognise(header.split(","), InputOptions())
    assert (layout.kind, layout.columns) == (kind, dict(zip(roles.split(), header.split(","), strict=False)))


def test_a_named_column_decides_the_kind():
    data = {"arrival": [1, 2], "departure": [4, 3], "queue_length": [0, 1]}
    assert read(data).kind == "events"
    assert read(data, queue_length="queue_length").value.tolist() == [1, 0]
    for options, message in [
        ({"depth": "size"}, "no column 'size'.*'arrival'"),
        ({"count": "arrival", "queue_length": "departure"}, "only one"),
        ({"arrival": "arrival", "departure": "arrival"}, "both"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(data, **options)


@pytest.mark.parametrize(
    "data",
    [
        STAMPS,
        STAMPS.tolist(),
        list(STAMPS),
        STAMPS.astype(str),
        {"arrival": STAMPS[::-1]},
        np.rec.fromarrays([STAMPS], names="arrival"),
        [{"arrival": stamp} for stamp in STAMPS.tolist()],
        pd.Series(STAMPS),
        pd.DatetimeIndex(STAMPS),
        pd.DataFrame({"arrival": STAMPS.astype(str)}, index=[7, 3, 5]),
        pd.DataFrame({"user": list("abc")}, index=STAMPS),
        pl.Series(STAMPS.astype("M8[ms]")),
        pl.LazyFrame({"pickup": STAMPS.astype("M8[ns]"), "fare": [1, 2, 3]}),
    ],
    ids=range(13),
)
def test_containers(data):
    log = read(data)
    assert (log.kind, log.time.tolist(), log.time_of(2)) == ("arrivals", [0, 10, 25], "2024-03-14T09:00:25")


def test_the_users_arrays_are_neither_changed_nor_frozen():
    data = {"arrival": np.array([1.0, 2]), "start": np.array([1, NAN]), "departure": np.array([2.0, 3])}
    log = read(data)
    assert data["departure"].tolist() == [2, 3]
    assert all(array.flags.writeable for array in data.values())
    assert not log.time.flags.writeable


def test_arrays_need_numpy_alone():
    script = """
import sys
sys.modules["polars"] = None
import numpy as np
from queuewatch._input import InputOptions, load
times = np.arange(4).astype("M8[D]")
assert len(load({"arrival": times, "departure": times, "desk": list("abab")}, InputOptions(by="desk"))) == 2
assert load({"time": [1, 2.5], "count": [3, None]})[0].value.tolist() == [3]
load("log.csv")
"""
    assert (
        "'cli' extra" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


def test_customers_who_wait_or_give_up_stay_as_arrivals():
    log = read(
        {"arrival": [0, 1, 2, 3], "start": [0, None, 4, None], "departure": ["4", "2", "N/A", "abandoned"]}
    )
    np.testing.assert_array_equal([log.start, log.departure], [[0, NAN, 4, NAN], [4, 2, NAN, NAN]])
    assert log.warnings == []


def test_service_durations_stand_in_for_a_time():
    for service in (
        {"service_ms": [2000, 3000, 1500]},
        {"duration": ["0:00:02", "0:00:03", "0:00:01.5"]},
        {"service": np.array([2000, 3000, 1500], "m8[ms]")},
    ):
        assert read({"arrival": STAMPS, "start": STAMPS + 1, **service}).departure.tolist() == [3, 14, 27.5]
        assert read({"arrival": STAMPS, "departure": STAMPS + 5, **service}).start.tolist() == [3, 12, 28.5]
    log = read({"arrival": STAMPS, "departure": STAMPS + 5, "service": [5.4, 19, 1]})
    assert log.start.tolist() == [0, 29]
    assert "--service-unit" in log.warnings[0]
    assert log.warnings[1].endswith("longer than the whole stay: row 1.")
    assert read({"arrival": STAMPS, "service": ["web", "web", "mail"]}).columns == {"arrival": "arrival"}
    short = {"arrival": STAMPS, "start": STAMPS, "service": ["1:30"] * 3}
    assert read(short, service_unit="s").departure[0] == 90
    with pytest.raises(ValueError, match="--service-unit"):
        read(short)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2), st.integers(0, 2)), min_size=1))
def test_ties_are_ordered_whatever_the_order_of_the_rows(steps):
    rows = np.cumsum(steps, axis=1)
    log = read(dict(zip(("arrival", "start", "departure"), rows.T, strict=True)))
    assert np.transpose([log.time, log.start, log.departure]).tolist() == sorted(rows.tolist())


def test_lengths_start_afresh_after_a_gap():
    log = read({"queue_length": [3, 2, NAN, 0, 1, 0.5, 5, 1, 0]})
    assert (log.value.tolist(), log.breaks.tolist()) == ([3, 2, 0, 1, 5, 1, 0], [2, 4, 5])
    assert [warning.rpartition(": ")[2] for warning in log.warnings] == ["row 2.", "row 5.", "row 7."]


def test_lengths_that_fall_fast_are_polls():
    lengths = [0, 5] * 10
    assert read({"time": range(20), "queue_length": lengths}).kind == "depth"
    with pytest.raises(ValueError, match="--depth"):
        read({"queue_length": lengths})


def test_lone_columns():
    assert read([0, 1, 0, 2, 1, 0, 0, 1]).kind == "lengths"
    assert read({"anything": [1, 2.5, 7]}).kind == "arrivals"
    assert "no order" in read({"arrival": [5, 1, 7, 2]}).warnings[0]
    with pytest.raises(ValueError, match="not hold rising times"):
        read([5.5, 1, 7, 2])


def test_even_rows_beside_unknown_numbers_are_not_taken_for_arrivals():
    data = {"time": np.repeat(np.arange(30), 2), "rabbits": np.ones(60)}
    with pytest.raises(ValueError, match=r"--depth.*'rabbits'"):
        read(data)
    assert read(data, arrival="time").kind == "arrivals"
    assert "--by" in read(data, depth="rabbits").warnings[0]


@pytest.mark.parametrize("frame", [dict, pl.DataFrame, pd.DataFrame])
def test_each_queue_has_its_own_rows_and_warnings(frame):
    data = {
        "time": [3, 1, 2, 2, 1, 4],
        "count": [1, 2, -3, 4, 5, 6],
        "desk": ["b", "a", "a", "b ", "b", None],
    }
    b, a = load(frame(data), InputOptions(by="Desk"))
    assert (b.name, b.value.tolist(), a.name, a.value.tolist()) == ("b", [5, 4, 1], "a", [2])
    assert b.warnings == ["Left out 1 row where the queue has no name: row 5."]
    assert a.warnings == [*b.warnings, "Left out 1 row where 'count' is negative: row 2."]


def test_too_many_queues_are_refused():
    with pytest.raises(ValueError, match="at most 10,000 queues"):
        read({"arrival": range(10_001), "job": range(10_001)}, by="job")


VALUES = (
    st.floats()
    | st.integers()
    | st.integers(0, 9)
    | st.none()
    | st.sampled_from(["x", "09:00", 1.7e9, True, [1]])
)
COLUMNS = st.lists(VALUES, min_size=3, max_size=3) | st.lists(st.floats(), min_size=3, max_size=3) | VALUES
NAMES = st.sampled_from([field.name for field in fields(InputOptions)][:9])


@given(st.dictionaries(NAMES, COLUMNS, max_size=3) | COLUMNS.filter(lambda data: not isinstance(data, str)))
def test_any_data_gives_a_sound_log_or_a_clear_error(data):
    try:
        log = read(data)
    except (ValueError, TypeError) as error:
        assert "_input" in inspect.getinnerframes(error.__traceback__)[-1].filename  # noqa: PT017
        return
    assert len(log) > 0
    if log.time is not None:
        assert np.isfinite(log.time).all()
        assert (log.time[1:] >= log.time[:-1]).all()
        assert log.time_of(0) is not None
    assert log.departure is None or not (np.isinf(log.departure) | (log.departure < log.time)).any()
    assert log.value is None or (np.isfinite(log.value) & (log.value >= 0)).all()


@pytest.mark.parametrize(
    "options",
    [{"arrival": 3}, {"date_order": "dym"}, {"encoding": "hex"}, {"delimiter": "::"}, {"decimal": ";"}],
)
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        InputOptions(**options)


def test_commands_get_every_option():
    seen = []

    @with_input_options()
    def command(file: File, *, options: InputOptions):
        seen.append((file, options))

    app = typer.Typer()
    app.command()(command)
    CliRunner().invoke(app, ["-", "--queue-length", "q", "--delimiter", "tab"])
    assert seen == [("-", InputOptions(queue_length="q", delimiter="\t"))]
    assert {field.name for field in fields(InputOptions)} < inspect.signature(command).parameters.keys()


def test_departures_are_not_counted_as_arrivals():
    with pytest.raises(ValueError, match="--by event"):
        read({"time": [1, 2, 2.5], "event": ["enqueue", "done", "enqueue"]})
