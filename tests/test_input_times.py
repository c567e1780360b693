"""Every way to write a time, against the standard library. All data here is simulated."""

import io
import json
from datetime import datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from queuewatch._input import Clock, InputOptions, load, text
from queuewatch._input.times import Times

SECONDS = np.cumsum([0, *np.random.default_rng(2).integers(1, 3000, 99)])
FIRST = datetime(2024, 3, 14, 9, 30, 5)
TIMES = [FIRST + timedelta(seconds=int(step)) for step in SECONDS]
EPOCH = int(FIRST.replace(tzinfo=timezone.utc).timestamp())


def read(lines, header="arrival", **options):
    (log,) = load(io.StringIO("\n".join([header, *map(str, lines)])), InputOptions(**options))
    return log


def one_by_one(lines, **options):
    times = Times(InputOptions(**options))
    return [times.one("arrival", line) for line in lines], times.clock


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y-%m-%d %H:%M:%S.%f0",
        "%Y/%m/%d %I:%M:%S %p",
        "%d/%m/%Y %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S\u202f%p",
        "%d-%b-%Y %H:%M:%S",
        "%d/%b/%Y:%H:%M:%S",
        "%a, %d %b %Y %H:%M:%S",
        "%B %d, %Y at %I:%M:%S%p",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
    ],
)
def test_dates_with_times(layout):
    lines = [moment.strftime(layout) for moment in TIMES]
    log = read(lines)
    assert log.time.tolist() == SECONDS.tolist()
    assert (log.time_of(-1), log.warnings) == (TIMES[-1].isoformat(), [])
    assert one_by_one(lines) == (SECONDS.tolist(), log.clock)


ZONES = st.none() | st.integers(-1439, 1439).map(lambda minutes: timezone(timedelta(minutes=minutes)))


@given(st.lists(st.datetimes(datetime(1700, 1, 1), datetime(2250, 1, 1)), min_size=1), ZONES)
def test_iso_times_agree_with_datetime(moments, zone):
    moments = sorted(
        moment.replace(tzinfo=zone)
        for moment in moments
        if moment.year != 1899 and moment.year not in (1900, 1904, 1969, 1970)
    )
    moments = moments or [FIRST]
    lines = [moment.isoformat() for moment in moments]
    log = read(lines)
    assert [datetime.fromisoformat(log.time_of(row)) for row in range(len(log))] == moments
    expected = [(moment - moments[0]).total_seconds() for moment in moments]
    np.testing.assert_allclose(log.time, expected, rtol=1e-15)
    np.testing.assert_allclose(one_by_one(lines)[0], expected, rtol=1e-15)


@pytest.mark.parametrize("digits", [6, 9])
@pytest.mark.parametrize(
    "wrong", ["2023-02-29T10:00:00", "2024-03-14T25:00:00", "3024-03-14T10:00:00", "1024-03-14T10:00:00"]
)
def test_impossible_times_are_left_out(wrong, digits):
    fraction = "." + "1" * digits
    log = read([FIRST.isoformat() + fraction, wrong + fraction, TIMES[1].isoformat() + fraction])
    assert len(log) == 2
    assert log.warnings[0].endswith("line 3.")
    with pytest.raises(ValueError, match="not a time"):
        one_by_one([wrong])


@pytest.mark.parametrize(
    "form", ["2024-03-14T09:30:05.12345678{}Z", "171040860512345678{}", "1710408605.12345678{}"]
)
def test_nanoseconds_keep_their_precision(form):
    lines = [form.format(digit) for digit in (1, 2, 9)]
    log = read(lines)
    assert log.time.tolist() == one_by_one(lines)[0] == [0, 1e-9, 8e-9]
    assert log.clock.origin == 1710408605123456781


def test_nanoseconds_among_missing_values():
    stamps = [1710408605123456781 + step for step in range(4)]
    data = {"arrival": stamps[:2], "departure": [stamps[3], None]}
    lines = io.StringIO("".join(json.dumps(row) + "\n" for row in pl.DataFrame(data).to_dicts()))
    for form in (data, pl.DataFrame(data), pd.DataFrame(data, dtype="Int64"), lines):
        (log,) = load(form)
        np.testing.assert_array_equal(log.departure, [3e-9, np.nan])
        assert log.time_of(1) == stamps[1]


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_epoch_numbers_are_clock_times_that_stay_numbers(scale):
    lines = [(EPOCH + int(step)) * scale for step in SECONDS]
    log = read(lines)
    assert log.time.tolist() == SECONDS.tolist()
    assert log.time_of(5) == log.clock.format(log.time[5]) == lines[5]
    assert log.clock.describe(0) == "2024-03-14 09:30:05Z"
    assert one_by_one(lines) == (SECONDS.tolist(), log.clock)
    assert not read(lines, time_unit="plain").clock.is_clock


def test_plain_numbers_keep_their_unit_unless_it_is_given():
    assert read([1.5, 4]).time.tolist() == one_by_one([1.5, 4])[0] == [1.5, 4]
    log = read([1.5, 4], time_unit="min")
    assert (log.time.tolist(), log.time_of(1)) == ([0, 150], 4)
    assert read([2**62 + 1, 2**62 + 4], time_unit="plain").time.tolist() == [0, 3]


def test_spreadsheet_numbers():
    lines = [f"{(moment - datetime(1899, 12, 30)) / timedelta(days=1):.10f}" for moment in TIMES]
    log = read(lines)
    assert log.time.tolist() == one_by_one(lines, time_unit="excel")[0] == SECONDS.tolist()
    assert log.time_of(0) == FIRST.isoformat()
    assert "--time-unit plain" in log.warnings[0]
    assert not read(40_000 + SECONDS // 20).clock.is_clock


def test_an_open_order_of_day_and_month_names_its_option():
    lines = ["01/02/2024 10:00", "01/03/2024 10:00"]
    for parse in (read, one_by_one):
        with pytest.raises(ValueError, match=r"01/02/2024.*--date-order"):
            parse(lines)
    assert read(lines, date_order="mdy").time_of(1) == "2024-01-03T10:00:00"
    assert read(lines, date_order="dmy").time_of(1) == "2024-03-01T10:00:00"
    assert read(["24/01/02 10:00"], date_order="ymd").time_of(0) == "2024-01-02T10:00:00"
    with pytest.raises(ValueError, match="some dates have the day first"):
        read(["13/01/2024", "01/14/2024"])


def test_a_late_date_settles_the_order(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 500)
    log = read(f"03/{day:02}/2024 {hour}:00" for day in range(3, 14) for hour in range(24))
    assert log.time.tolist() == list(range(0, 11 * 86_400, 3600))


@pytest.mark.parametrize("layout", ["%H:%M:%S", "%I:%M:%S %p"])
def test_times_of_day_pass_midnight(layout):
    lines = [moment.strftime(layout) for moment in TIMES]
    log = read(lines)
    assert log.time.tolist() == one_by_one(lines)[0] == read(lines[::-1]).time.tolist() == SECONDS.tolist()
    assert log.time_of(-1) == TIMES[-1].time().isoformat()
    assert log.clock.describe(log.time[-1]).endswith(f"on day {TIMES[-1].day - 13}")
    assert "new day" in log.warnings[0]


def test_times_of_day_in_other_orders():
    assert read(["23:59:58", "00:00:01", "23:59:59", "00:00:02"]).time.tolist() == [0, 1, 3, 4]
    assert read(["09:00", "12:00", "17:00", "09:00", "10:00"]).time[3] == 86_400
    shuffled = np.random.default_rng(3).permutation([f"{hour}:00" for hour in range(24)])
    assert read(shuffled).time.tolist() == list(range(0, 86_400, 3600))
    log = read(["23:00,23:30", "23:40,23:35", "23:50,00:10"], "arrival,departure")
    assert log.departure.tolist() == [1800, 4200]
    queues = load({"time": ["9:00", "17:00"] * 2, "desk": list("aabb")}, InputOptions(by="desk"))
    assert [log.time.tolist() for log in queues] == [[0, 28_800]] * 2


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("Date,Time", "%d/%m/%Y,%I:%M:%S %p"),
        ("arrival_time,arrival_date", "%H:%M:%S,%Y%m%d"),
        ("", "%Y-%m-%d,%H:%M:%S"),
    ],
)
def test_a_date_and_a_time_in_two_columns(header, layout):
    log = read([moment.strftime(layout) for moment in TIMES], header)
    assert (log.time.tolist(), log.time_of(0)) == (SECONDS.tolist(), FIRST.isoformat())


def test_dates_beside_other_columns():
    log = read(
        ["2024-03-14,23:50,2024-03-16,00:10"], "arrival date,arrival time,departure date,departure time"
    )
    assert log.departure.tolist() == [87_600]
    log = read(["2024-03-14,23,5", "2024-03-15,0,7"], "date,hour,arrivals")
    assert (log.kind, log.time_of(1), log.value.tolist()) == ("counts", "2024-03-15T00:00:00", [5, 7])


@pytest.mark.parametrize("dated", [False, True])
def test_times_of_day_in_a_workbook(dated):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time", "date"][: 1 + dated])
        for row, moment in enumerate(TIMES, 1):
            sheet.write_datetime(row, 0, moment.time(), book.add_format({"num_format": "h:mm:ss AM/PM"}))
            if dated:
                sheet.write_datetime(row, 1, moment.date(), book.add_format({"num_format": "d/m/yy"}))
    (log,) = load(io.BytesIO(content.getvalue()))
    assert (log.time.tolist(), log.time_of(0)) == (
        SECONDS.tolist(),
        FIRST.isoformat() if dated else "09:30:05",
    )


@pytest.mark.parametrize("layout", ["%d.%m.%Y %Hh%Mm%S.%f", "%Hh%Mm%S", "%H%M%S", "%Y day %j %H:%M:%S +0000"])
def test_a_given_format(layout):
    lines = [moment.strftime(layout) for moment in TIMES]
    layout = layout.replace("+0000", "%z")
    log = read(lines, time_format=layout)
    assert one_by_one(lines, time_format=layout) == (log.time.tolist(), log.clock)
    assert log.time.tolist() == SECONDS.tolist()


def test_offsets_follow_summer_time():
    first = datetime(2024, 10, 26, 22, tzinfo=timezone.utc)
    moments = [(first + timedelta(hours=hour)).astimezone(ZoneInfo("Europe/Warsaw")) for hour in range(6)]
    lines = [moment.isoformat() for moment in moments]
    frames = (pl.DataFrame({"arrival": moments}), pd.DataFrame({"arrival": moments}), {"arrival": moments})
    for log in (read(lines), read(lines[::-1]), *(load(frame)[0] for frame in frames)):
        assert log.time.tolist() == list(range(0, 6 * 3600, 3600))
        assert [log.time_of(row) for row in range(6)] == list(map(log.clock.format, log.time)) == lines
        assert (log.clock.time_of_day(log.time) / 3600).tolist() == [0, 1, 2, 2, 3, 4]
        assert log.clock.time_of_week(0) == 6 * 86_400
        assert log.clock.for_plot(log.time).tolist() == [moment.replace(tzinfo=None) for moment in moments]
        assert (
            Clock.from_dict(json.loads(json.dumps(log.clock.to_dict()))) == log.clock == one_by_one(lines)[1]
        )


def test_a_missing_offset_is_assumed_and_reported():
    log = read(["2024-03-14T10:00+0530,2024-03-14T10:01"], "arrival,departure")
    assert log.departure.tolist() == [60]
    assert "offset" in log.warnings[0]


def test_a_stream_continues_on_a_saved_clock():
    times, clock = one_by_one(["22:00", "23:30", "00:30"])
    resumed = Times(InputOptions())
    resumed.restore((clock, times[-1]))
    assert resumed.one("arrival", "01:00") == 3 * 3600
    with pytest.raises(ValueError, match="another kind"):
        resumed.one("arrival", "2024-03-14T10:00")


def test_times_of_day_as_objects():
    data = {"arrival": [time(9), time(9, 1)]}
    assert [load(form)[0].time_of(1) for form in (data, pl.DataFrame(data))] == ["09:01:00"] * 2


@pytest.mark.parametrize(
    "damage", [{"kind": "sundial"}, {"origin": 1.5}, {"unit": 0}, {"offsets": [[0]]}, {"offsets": 3}]
)
def test_a_damaged_clock_is_refused(damage):
    with pytest.raises(ValueError, match="damaged"):
        Clock.from_dict({**Clock().to_dict(), **damage})


def test_days_that_are_counted():
    assert read(["1,09:00", "3,10:00"], "day,time").time.tolist() == [0, 49 * 3600]
    lines = ["0 days 09:00:00", "2 days 10:00:00"]
    assert read(lines).time.tolist() == one_by_one(lines)[0] == [0, 49 * 3600]
