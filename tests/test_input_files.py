"""A file as people save it gives the same log as a clean one. All data here is simulated."""

import gzip
import io
import json
import os
import signal
import sys
import warnings
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from queuewatch._core.input import plain_columns
from queuewatch._input import InputOptions, load, load_column, text
from queuewatch._input.formats.delimited import Delimited

ROWS = 120
RNG = np.random.default_rng(1)
MILLIS = np.cumsum([np.cumsum(RNG.integers(1, 9000, ROWS)), *RNG.integers(1, 4000, (2, ROWS))], axis=0).T
FIRST = datetime(2024, 3, 14, 9)
TIMES = [[FIRST + timedelta(milliseconds=int(step)) for step in row] for row in MILLIS]
HEADER = ["arrival", "start", "departure"]
CELLS = [[time.isoformat(timespec="milliseconds") for time in row] for row in TIMES]


def csv(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


CLEAN = csv([HEADER, *CELLS])
NAMED = csv([[*HEADER, "desk"], *([*row, "Zürich"] for row in CELLS)])
NUMBERS = [[f"{step / 100:,.2f}" for step in row] for row in MILLIS]
FRAME = pl.DataFrame(TIMES, schema=HEADER, orient="row")


def logs(content, **options):
    return load(
        io.BytesIO(content.encode() if isinstance(content, str) else content), InputOptions(**options)
    )


def read(content, **options):
    (log,) = logs(content, **options)
    return log


def workbook(rows, top=0, left=0, notes=False):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        if notes:
            book.add_worksheet("Notes").write(0, 0, "Exported on Thursday")
        sheet = book.add_worksheet("Log")
        for at, row in enumerate(rows):
            sheet.write_row(top + at, left, row)
    return content.getvalue()


def parquet(frame):
    frame.write_parquet(content := io.BytesIO())
    return content.getvalue()


def assert_is_the_log(log):
    assert log.kind == "events"
    np.testing.assert_array_equal(
        np.transpose([log.time, log.start, log.departure]), (MILLIS - MILLIS[0, 0]) / 1000
    )
    assert log.time_of(0) == CELLS[0][0]


RECORDS = [dict(zip(HEADER, row, strict=True)) for row in CELLS]
FORMS = {
    "clean": CLEAN,
    "tabs": csv([HEADER, *CELLS], "\t"),
    "semicolons and decimal commas": csv([HEADER, *CELLS], ";").replace(".", ","),
    "bars": csv([HEADER, *CELLS], "|"),
    "header in a comment": "# " + csv([HEADER, *CELLS], " "),
    "spaces": csv([HEADER, *CELLS], "  "),
    "declared delimiter": "sep=;\n" + csv([HEADER, *CELLS], ";"),
    "padded": csv([HEADER, *CELLS], " , "),
    "quoted": csv([[f'"{cell}"' for cell in row] for row in [HEADER, *CELLS]], ", "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{
        name: NAMED.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "shift-jis": NAMED.replace("Zürich", "表ソ").encode("shift-jis"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "capitals": CLEAN.upper(),
    "synonyms": csv([["Enqueued At", "serviceStart", "finished_at"], *CELLS]),
    "title": "Arrivals, by desk\nExported:,2024-03-15\n\n" + CLEAN,
    "empty rows": csv([[], HEADER, [], *CELLS[:50], [" "], ["", "", ""], *CELLS[50:], [], []]),
    "shuffled": csv([HEADER, *RNG.permutation(CELLS)]),
    "newest first": csv([HEADER, *CELLS[::-1]]),
    "columns reversed": csv(row[::-1] for row in [HEADER, *CELLS]),
    "line breaks in a field": NAMED.replace("Zürich", '"two\nlines, ""quoted"""'),
    "stray quotes": NAMED.replace("Zürich", '5" disk', 1).replace("Zürich", '"open', 1),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json lines with gaps": "\n\n".join(map(json.dumps, RECORDS)),
    "json array": json.dumps(RECORDS, indent=1),
    "parquet": parquet(FRAME),
    "xlsx": workbook([HEADER, *TIMES]),
    "xlsx with text": workbook([HEADER, *CELLS[:9], *TIMES[9:]]),
    "xlsx untidy": workbook(
        [["Counter 3"], [], HEADER, *TIMES[:9], [], *TIMES[9:]], top=2, left=1, notes=True
    ),
}


@pytest.fixture(params=[1501, text.BLOCK_BYTES], ids=["in blocks", "whole"])
def blocks(request, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", request.param)


@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_log(form):
    log = read(FORMS[form])
    assert_is_the_log(log)
    assert log.warnings == []


@pytest.mark.parametrize("content", [csv(CELLS), "A title\n\n" + csv(CELLS), workbook(TIMES)], ids=range(3))
def test_without_a_header_the_guess_is_stated(content):
    log = read(content)
    assert_is_the_log(log)
    assert "column 1 as arrival, column 2 as start, column 3 as departure" in log.warnings[0]


@pytest.mark.usefixtures("blocks")
def test_a_row_that_begins_like_compressed_data_is_text():
    assert_is_the_log(read(csv([["job", *HEADER], *(["x^2", *row] for row in CELLS)])))


def test_columns_are_chosen_by_number():
    log = read(csv(row[::-1] for row in CELLS), arrival="3", start="2", departure="1")
    assert_is_the_log(log)
    assert log.warnings == []


@pytest.mark.parametrize("header", [[HEADER], []], ids=["header", "bare"])
@pytest.mark.parametrize(
    ("delimiter", "marks"),
    [(",", ("", ".")), (";", ("", ",")), (";", (".", ",")), ("\t", ("\xa0", ",")), ("\t", ",.")],
)
def test_decimal_and_thousands_marks(header, delimiter, marks):
    table = str.maketrans({",": marks[0], ".": marks[1]})
    log = read(csv([*header, *([cell.translate(table) for cell in row] for row in NUMBERS)], delimiter))
    np.testing.assert_array_equal(np.transpose([log.time, log.start, log.departure]), MILLIS / 100)


def test_a_lone_column_with_decimal_commas():
    assert read("arrival\n0,5\n1,25\n3\n").time.tolist() == [0.5, 1.25, 3]
    assert read("0,500\n1,025\n").time.tolist() == [0.5, 1.025]


def test_three_digits_after_a_mark():
    assert read("time;count\n1;998\n2;1.034\n").value.tolist() == [998, 1034]
    assert read("time;count\n1;2,000\n2;3,000\n").value.tolist() == [2, 3]
    doubtful = "arrival;desk\n998;a\n1.034;a\n"
    with pytest.raises(ValueError, match=r"'1\.034'.*--decimal"):
        read(doubtful)
    assert read(doubtful, decimal=",").time.tolist() == [998, 1034]
    assert read(doubtful, decimal=".").time.tolist() == [1.034, 998]


def test_paths_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "log [1]*.xlsx"
    path.write_text(CLEAN)
    assert_is_the_log(load(path)[0])
    assert_is_the_log(load(io.StringIO(CLEAN))[0])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS["gzip"])))
    assert_is_the_log(load("-")[0])
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent.csv")


@pytest.mark.usefixtures("blocks")
def test_left_out_rows_are_given_by_their_lines():
    rows = [[*row, '"a\nb"' if at == 3 else "c"] for at, row in enumerate(CELLS)]
    rows[10][2] = rows[100][2] = "2024-03-14T08:00:00"
    rows[20][0] = "2024-02-30T09:00:00.000"
    rows[30][0] = ""
    rows[90] += ["", "surplus"]
    log = read(csv([["Title"], [], [*HEADER, "note"], *rows[:50], [], *rows[50:]]))
    assert len(log) == ROWS - 5
    assert log.warnings == [
        "Left out 1 row where the fields do not match the columns: line 96.",
        "Left out 1 row where 'arrival' is not a time (such as '2024-02-30T09:00:00.000'): line 25.",
        "Left out 1 row where 'arrival' has no value: line 35.",
        "Left out 2 rows where the departure is before the arrival: lines 15, 106.",
    ]


def test_rows_of_workbooks_and_lines_of_json():
    sheet = workbook([HEADER, *TIMES[:5], [], TIMES[5][::-1], *TIMES[6:]], top=2)
    assert read(sheet).warnings == ["Left out 1 row where the departure is before the arrival: row 10."]
    log = read('{"arrival": 1}\n\n{"arrival": 2\n{"arrival": 3.5}\n')
    assert log.time.tolist() == [1, 3.5]
    assert log.warnings[0].endswith("line 3.")


def test_a_sheet_is_chosen_by_name():
    assert_is_the_log(read(FORMS["xlsx untidy"], sheet="log"))
    with pytest.raises(ValueError, match="'Notes', 'Log'"):
        read(FORMS["xlsx untidy"], sheet="Data")


def test_a_guessed_code_page_is_reported_where_it_shows():
    content = NAMED.replace("Zürich", "Łódź").encode("cp1250")
    assert "--encoding" in read(content, by="desk").warnings[0]
    log = read(content, by="desk", encoding="cp1250")
    assert (log.name, log.warnings) == ("Łódź", [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b" \r\n", "empty"),
        (b"arrival,departure\n", "no rows"),
        (FORMS["gzip"][:200], "damaged"),
        (FORMS["parquet"][:-9], "damaged"),
        (FORMS["xlsx"][:999], "workbook cannot be read"),
        (FORMS["utf-16"][:-1], "--encoding"),
        (RNG.bytes(3000), "not CSV"),
        (b'[{"arrival": 1}', "not valid"),
        (b"arrival\nsoon\nlater\n", "'soon'.*line 2.*--time-format"),
        (csv([HEADER[::-1], *CELLS]), "departure is before the arrival in 120 of 120 rows"),
        (b"a,b\n1,2\n", "'a', 'b'.*--arrival"),
    ],
    ids=range(12),
)
def test_a_bad_file_gets_a_clear_error(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


PIECES = [
    *',,,;\t\n\n\n\r"{}[]:.- 019\0é',
    "arrival",
    "time",
    "count",
    "date",
    "2024-03-14",
    "09:30",
    "1e999",
    "NA",
]


@given(
    st.sampled_from([CLEAN[:400], FORMS["json lines"][:400], ""]),
    st.integers(0, 400),
    st.lists(st.sampled_from(PIECES)),
)
def test_any_text_gives_an_ordered_log_or_a_value_error(content, at, pieces):
    try:
        log = read(content[:at] + "".join(pieces) + content[at:])
    except ValueError as error:
        assert type(error) is ValueError  # noqa: PT017
    else:
        assert log.time is None or (np.isfinite(log.time).all() and (np.diff(log.time) >= 0).all())


def test_one_column_keeps_the_order_of_the_file():
    content = "Timings\nname;took\na;3,5\nb;?!\nc;1,25\n"
    for column in ("TOOK", None):
        with pytest.warns(UserWarning, match="line 4"):
            assert load_column(io.StringIO(content), column).tolist() == [3.5, 1.25]
    assert load_column(io.StringIO("3\n1\n2\n")).tolist() == [3, 1, 2]
    with pytest.raises(ValueError, match="--column"):
        load_column({"a": [1], "b": [2]})


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_reads_after_its_parent(tmp_path):
    (path := tmp_path / "log.csv").write_text(CLEAN)
    load(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        child = os.fork()
    if child == 0:
        status = 1
        try:
            signal.alarm(60)
            for data in (path, FRAME):
                assert_is_the_log(load(data)[0])
            with pytest.raises(ValueError, match="empty"):
                read("")
            status = 0
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize(
    ("name", "options", "kind", "rows", "first"),
    [
        ("llm_requests.csv", {}, "arrivals", 19_366, "2023-11-16T18:15:46.680590"),
        ("coal_disasters.csv", {}, "arrivals", 191, 1851.2026009582478),
        ("grill_arrivals.csv", {}, "arrivals", 1434, 190),
        ("load_balancer_counts.csv", {}, "counts", 4032, "2014-04-10T00:04:00"),
        ("office_queue_depth.csv", {"depth": "liczbaKlwKolejce"}, "depth", 2252, "2019-12-30T07:59:00"),
    ],
)
def test_public_data(real_data, name, options, kind, rows, first):
    (log,) = load(real_data(name), InputOptions(**options))
    assert (log.kind, len(log), log.time_of(0)) == (kind, rows, first)


@pytest.mark.parametrize(
    ("name", "message"),
    [("office_queue_depth.csv", "--depth.*liczbaKlwKolejce"), ("grill_services.csv", "rising times")],
)
def test_public_data_that_needs_a_word(real_data, name, message):
    with pytest.raises(ValueError, match=message):
        load(real_data(name))


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_plain_lines_give_the_cells_that_were_written(ending):
    rng = np.random.default_rng(1)
    rows = [
        [str(at), *("".join(rng.choice(list("a1 é語"), size)) for size in rng.integers(0, 20, 3))]
        for at in range(300)
    ]
    content = "".join(";".join(row) + ending for row in rows)
    assert plain_columns(content.encode(), ";", 4, [0]) is not None
    block = Delimited(";", list("abcd")).split(content.encode(), 2, ["a", "d", "b"])
    expected = dict(zip("abcd", zip(*rows, strict=True), strict=True))
    assert list(block.lines) == list(range(2, 302))
    for name, cells in block.columns.items():
        assert cells.equals(pl.Series([cell or None for cell in expected[name]]))
        assert cells.null_count() == expected[name].count("")


@pytest.mark.parametrize("line", [b"3", b"3,4,5", b'3,"4"', b",4", b" 3,4", b"", b"3,\xff"])
def test_other_lines_are_left_to_the_general_splitter(line):
    assert plain_columns(b"1,2\n%b\n5,6\n" % line, ",", 2, [0, 1]) is None
