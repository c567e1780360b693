"""The grammar of cells, against the standard library."""

import io
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from queuewatch._core.input import Grammar
from queuewatch._input import InputOptions, grammar, load
from queuewatch._input.times import Times

MOMENTS = st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1))


def nanoseconds(moment):
    return (moment - datetime(1970, 1, 1)) // timedelta(microseconds=1) * 1000


@given(
    st.floats(allow_nan=False, allow_infinity=False) | st.decimals(-(10**8), 10**8, places=6),
    st.sampled_from(".,"),
)
def test_numbers_are_read_as_python_reads_them(number, mark):
    tag, whole, real, _ = Grammar(mark).one(str(number).replace(".", mark))
    assert tag == grammar.NUMBER
    assert whole + real == pytest.approx(float(number), rel=0 if abs(number) < 5e8 else 3e-16, abs=0)


@given(st.decimals(10**9, 4 * 10**9, places=9))
def test_epoch_numbers_keep_each_digit(number):
    _, whole, real, _ = Grammar().one(str(number))
    assert whole + Decimal(round(real * 1e9)) / 10**9 == number


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        (
            "number",
            {
                "1.12 K": 1120,
                "2.5k": 2500,
                "1.2 Mil": 1.2e6,
                "3M": 3e6,
                "1,234 msgs": 1234,
                "\uff11\uff12": 12,
            },
        ),
        (
            "rate",
            {
                "0.77 req/s": 0.77,
                "1.2K req/s": 1200,
                "30 ops/m": 0.5,
                "90/min": 1.5,
                "4 rps": 4,
                "72 calls per hour": 0.02,
            },
        ),
        (
            "duration",
            {
                "812.4ms": 0.8124,
                "1h2m3.5s": 3723.5,
                "250\xb5s": 25e-5,
                "3 mins": 180,
                "PT1M30S": 90,
                "P1DT1H": 90_000,
            },
        ),
        ("duration", {"-0:00:02": -2, "12:34.5": 754.5, "-50ms": -0.05}),
        (
            "time_of_day",
            {"2-03:04:05": 183_845, "1.00:00:01": 86_401, "2 days, 0:00:01": 172_801, "100:00:00": 360_000},
        ),
    ],
)
def test_units_and_magnitudes(kind, cells):
    for text, expected in cells.items():
        scale = 1 if kind in ("number", "rate") else 1e9
        assert (grammar.look(text), grammar.rough(text)[1] / scale) == (kind, pytest.approx(expected)), text


@pytest.mark.parametrize(
    "text", ["12 kB/s", "5 MB", "80%", "1e999", "inf", "0x1", "1_0", "P1M", "2023-02-29", "1,23,4"]
)
def test_sizes_and_the_like_are_no_values(text):
    assert grammar.look(text) == "text"


@given(
    MOMENTS,
    st.sampled_from(
        [
            "%Y%m%d %H%M%S.%f",
            "%d %B %y, %I.%M.%S %p",
            "%a %b %d %H:%M:%S %Y",
            "%j/%Y %H:%M%z",
            "%m|%d|%Y 100%% %Hh",
            "%c",
        ]
    ),
)
def test_patterns_are_read_as_strptime_reads_them(moment, pattern):
    text = moment.replace(tzinfo=timezone(timedelta(hours=-3))).strftime(pattern)
    expected = datetime.strptime(text, pattern)
    _, whole, _, offset = Grammar(format=pattern).one(text)
    assert whole == nanoseconds(expected.replace(tzinfo=None))
    assert offset == (-180 if expected.tzinfo else grammar.NO_OFFSET)


@given(
    MOMENTS,
    st.sampled_from(["%a %b %e %H:%M:%S %Y", "[%d/%b/%Y:%H:%M:%S +0000]", "%b %d, %Y @ %H:%M:%S.000"]),
)
def test_the_dates_of_logs_need_no_pattern(moment, pattern):
    assert Grammar().one(moment.strftime(pattern))[1] == nanoseconds(moment.replace(microsecond=0))


@pytest.mark.parametrize(
    ("pattern", "cells"),
    [
        ("%F %T,%f", ["2024-03-14 09:30:05,000", "2024-03-14 09:30:05,379"]),
        ("%F %T%.3f", ["2024-03-14 09:30:05", "2024-03-14 09:30:05.379"]),
        ("%s.%f", ["1710408605", "1710408605.379"]),
    ],
)
def test_a_pattern_means_the_same_everywhere(pattern, cells):
    options, times = InputOptions(time_format=pattern), Times(InputOptions(time_format=pattern))
    [log] = load({"arrival": cells}, options)
    singly = [times.one("arrival", cell) for cell in cells]
    assert log.time.tolist() == singly == Times(options).many("arrival", cells).tolist() == [0, 0.379]
    assert log.time_of(1) == "2024-03-14T09:30:05.379"


def test_a_bad_pattern_is_named():
    with pytest.raises(ValueError, match=r"--time-format.*%Q"):
        load({"arrival": ["1"]}, InputOptions(time_format="%Q"))


@given(
    st.lists(st.none() | st.text("0123456789-:.,T +eKms/é", max_size=30) | MOMENTS.map(str), max_size=30),
    st.integers(0, 30),
)
def test_a_column_is_read_as_its_cells_are(cells, cut):
    chunked = pl.concat([pl.Series(part, dtype=pl.String) for part in (["x", *cells[:cut]], cells[cut:])])[1:]
    tags, *parts, offsets = Grammar().many(chunked)
    whole, real = ([0] * len(cells) if part is None else part for part in parts)
    offsets = np.where(tags >= grammar.TIME_OF_DAY, offsets, grammar.NO_OFFSET)
    assert list(zip(tags, whole, real, offsets, strict=True)) == [Grammar().one(cell or "") for cell in cells]


def test_only_text_is_borrowed_from_polars():
    with pytest.raises(TypeError, match="series of text"):
        Grammar().many(pl.Series([1, 2]))


def sheet(header, rows, formats, left=0, **settings):
    with xlsxwriter.Workbook(content := io.BytesIO(), settings) as book:
        page = book.add_worksheet()
        page.write_row(0, left, header)
        for at, row in enumerate(rows, 1):
            for column, (cell, form) in enumerate(zip(row, formats, strict=True), left):
                if str(cell).startswith("#"):
                    page.write_formula(at, column, "=1/0", None, cell)
                else:
                    page.write(at, column, cell, book.add_format({"num_format": form}))
    return io.BytesIO(content.getvalue())


DATES = [datetime(2024, 3, 14, hour) for hour in range(5)]
DATE = "yyyy-mm-dd hh:mm"


@pytest.mark.parametrize("date_1904", [False, True])
@pytest.mark.parametrize("last", [1.5, "n/a"])
def test_a_workbooks_durations_may_pass_a_day(date_1904, last):
    hours = [25, 26.5, 49, 1700]
    rows = zip(DATES, [*(one / 24 for one in hours), last], strict=True)
    [log] = load(sheet(["arrival", "service"], rows, [DATE, "[h]:mm:ss"], date_1904=date_1904))
    np.testing.assert_array_equal(log.service / 3600, [*hours, np.nan if last == "n/a" else 36])


@pytest.mark.parametrize(
    ("date_1904", "zero"), [(False, datetime(1899, 12, 30)), (True, datetime(1904, 1, 1))]
)
def test_plain_serial_numbers_follow_the_workbooks_calendar(date_1904, zero):
    serials = [(date - zero) / timedelta(days=1) for date in DATES]
    for cells in (serials, [*DATES[:3], *serials[3:]]):
        with xlsxwriter.Workbook(
            content := io.BytesIO(), {"date_1904": date_1904, "default_date_format": DATE}
        ) as book:
            book.add_worksheet().write_column(0, 0, ["arrival", *cells])
        [log] = load(io.BytesIO(content.getvalue()))
        assert [log.time_of(row) for row in range(5)] == [date.isoformat() for date in DATES]


@pytest.mark.parametrize("left", [0, 27])
def test_a_cell_with_an_error_is_reported(left):
    rows = zip(DATES, [DATES[1], "#DIV/0!", DATES[3], "#N/A", DATES[4]], strict=True)
    [log] = load(sheet(["arrival", "departure"], rows, [DATE, DATE], left))
    assert log.warnings == [
        "Left out 2 rows where 'departure' is not a time (such as 'error #DIV/0!'): rows 3, 5."
    ]


def test_a_workbooks_numbers_name_queues_as_they_are_shown():
    rows = zip(DATES, [1, 2, 2.5, 1, 2], strict=True)
    logs = load(sheet(["arrival", "desk"], rows, [DATE, "General"]), InputOptions(by="desk"))
    assert [log.name for log in logs] == ["1", "2", "2.5"]
