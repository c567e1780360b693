"""Choices, limits and refusals of containers and formats. All data here is simulated."""

import gzip
import io
import json
import os
import re
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing

import numpy as np
import pytest
import tool_exports as tools
from test_formats import CONTENT, JOBS, assert_times, logs, read

from queuewatch._input import InputOptions, load

PLAIN = CONTENT["csv"]
PAIRS = tools.polls(JOBS)["mail"]
TWO_TABLES = tools.database(JOBS, "create table old (created_at); insert into old values ('2020-01-01')")


@pytest.mark.parametrize(
    ("content", "name", "choices", "choice"),
    [
        (
            tools.zipped({"a.csv": "time\n1\n", "logs/b.csv": PLAIN}),
            "member",
            "'a.csv', 'logs/b.csv'",
            "b.csv",
        ),
        (
            tools.tarred({"a.csv": b"time\n1\n", "b.csv": PLAIN}, "w:xz"),
            "member",
            "'a.csv', 'b.csv'",
            "b.csv",
        ),
        (TWO_TABLES, "table", "'jobs', 'old'", "JOBS"),
        (tools.document({"a": tools.records(JOBS[:2]), "b": tools.records(JOBS)}), "table", "'a', 'b'", "b"),
    ],
    ids=["zip", "tar", "sqlite", "json"],
)
def test_several_tables_are_listed(content, name, choices, choice, tmp_path):
    (path := tmp_path / "export").write_bytes(content)
    with pytest.raises(ValueError, match=f"{choices} with --{name}"):
        load(path)
    with pytest.raises(ValueError, match=f"--{name} 'absent'.*{choices}"):
        load(path, InputOptions(**{name: "absent"}))
    assert_times(load(path, InputOptions(**{name: choice}))[0], *np.transpose(JOBS))
    assert os.listdir(tmp_path) == ["export"]


@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_a_database_is_left_as_it_was(journal, tmp_path):
    (path := tmp_path / "jobs #1?.db").write_bytes(CONTENT["sqlite"])
    with closing(sqlite3.connect(path)) as base:
        base.execute(f"pragma journal_mode = {journal}")
    before = path.read_bytes()
    assert len(load(path)[0]) == len(JOBS)
    assert (os.listdir(tmp_path), path.read_bytes()) == ([path.name], before)
    with closing(sqlite3.connect(path)) as base:  # what an open writer has committed counts
        base.execute("delete from jobs where id > 100")
        base.commit()
        assert len(load(path)[0]) == 100


def test_text_in_a_database_that_is_not_utf8(tmp_path):
    (path := tmp_path / "jobs.db").write_bytes(CONTENT["sqlite"])
    with closing(sqlite3.connect(path)) as base:
        base.executescript("update jobs set started_at = cast(x'ff' as text) where id = 7")
    (log,) = load(path)
    assert len(log) == len(JOBS) - 1
    assert "row 7" in log.warnings[0]


def test_a_view_that_never_ends_is_stopped(tmp_path):
    view = "create view v as with n(t) as (select 1 union all select t + 1 from n) select max(t) from n"
    (path := tmp_path / "jobs.db").write_bytes(tools.database(JOBS, view))
    assert len(load(path)[0]) == len(JOBS)
    with pytest.raises(ValueError, match="too many steps"):
        load(path, InputOptions(table="v"))


@pytest.mark.parametrize(
    ("export", "options"),
    [
        ("csv", {"sheet": "a"}),
        ("gzip", {"member": "a"}),
        ("json lines", {"table": "a"}),
        ("json lines", {"delimiter": ";"}),
        ("prometheus", {"event": "q"}),
        ("csv", {"format": "swf"}),
        ("csv", {"format": "yaml"}),
        ("csv", {"job": "created_at"}),
    ],
)
def test_an_option_that_cannot_be_used_is_named(export, options):
    with pytest.raises(ValueError, match=f"--({'|'.join(options)}|event)"):
        logs(CONTENT[export], **options)


def test_a_formats_own_delimiter_may_be_given():
    for name in ("asterisk", "psql"):
        assert_times(read(CONTENT[name], delimiter="|"), *np.transpose(JOBS))


def nested(content, depth):
    return nested(gzip.compress(content), depth - 1) if depth else content


def statistics(label, unit, **values):
    points = [
        {"Timestamp": tools.at(t), "Unit": unit} | {k: v * n for k, n in values.items()} for t, v in PAIRS
    ]
    return tools.document({"Label": label, "Datapoints": points[::-1]})


REFUSALS = {
    "nested at most 4": nested(PLAIN, 5),
    "nested at most 64": b'{"a":' * 99 + b"1" + b"}" * 99,
    "at most 64 deep": b"[" * 100_000,
    "at most 10,000 series": tools.prometheus(({"q": str(n)}, PAIRS[:1]) for n in range(10_001)),
    "no archived file": tools.zipped({}),
    "damaged": CONTENT["xz"][:-40],
    "cut short": CONTENT["tar.gz"][:-400],
    "SQLite database cannot be read": CONTENT["sqlite"][:5000],
    "query_range": tools.document({"status": "success", "data": {"resultType": "vector", "result": []}}),
    "with an error: 'parse error'": b'{"status":"error","errorType":"bad_data","error":"parse error"}',
    "no samples": tools.prometheus([]),
    "--statistics Sum": statistics("NumberOfMessagesSent", "Count", Average=1),
    "'Percent'": statistics("CPUUtilization", "Percent", Average=1),
    "left rows or columns out": CONTENT["duckdb"].replace(b"\n\xe2\x94\x94", "\n│ · │ · │ · │\n└".encode()),
    "one field on each line": b"-[ RECORD 1 ]---\ncreated_at | 2024-06-01 00:00:00\n",
    "XML": b'<?xml version="1.0"?>\n<log xes.version="1.0">\n',
    "DuckDB": b"\1\2\3\4\5\6\7\0DUCK\0\0\0",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        logs(REFUSALS[message])


@pytest.mark.parametrize("every", [1, 50])
def test_json_in_a_code_page_with_backslashes(every):
    rows = [row | {"desk": "a" if at % every else "表"} for at, row in enumerate(tools.records(JOBS))]
    for text in (
        "\n".join(json.dumps(row, ensure_ascii=False) for row in rows),
        json.dumps(rows, ensure_ascii=False),
    ):
        with pytest.raises(ValueError, match=r"not in UTF-8.*cp932.*--encoding"):
            logs(text.encode("cp932"))
        assert logs(text.encode("cp932"), encoding="cp932", by="desk")[0].name == "表"


@pytest.mark.parametrize("form", ["{}\n{}\n", "[{}, {}]", "{}\nnot json\n{}\n"])
def test_json_numbers_keep_their_spelling(form):
    rows = [f'{{"arrival": 1717200000.0000000{digits}, "q": 2.0}}' for digits in (10, 20)]
    log = read(form.format(*rows).encode(), by="q")
    assert log.name == "2.0"
    assert log.time[1] - log.time[0] == pytest.approx(1e-8, rel=1e-6)


def test_the_statistic_that_suits_the_metric_is_read():
    values = [value for _, value in PAIRS]
    assert read(statistics("NumberOfMessagesSent", "Count", Average=1, Sum=5)).value.tolist() == [
        5 * v for v in values
    ]
    content = statistics("ApproximateNumberOfMessagesVisible", "Count", Sum=5, Average=1, Maximum=2)
    assert read(content).value.tolist() == values
    assert read(content, depth="Maximum", time="Timestamp").value.tolist() == [2 * v for v in values]


@pytest.mark.parametrize("labels", [{}, {"__name__": "sidekiq_queue_enqueued_jobs"}])
def test_a_gauge_is_told_from_counts_by_its_values(labels):
    counts = np.random.default_rng(0).poisson(20, 400)
    times, depths = tools.ORIGIN + 60 * np.arange(400), 200 + np.cumsum(counts - 20)
    for values, kind in ((depths, "depth"), (counts, "counts")):
        log = read(tools.prometheus([(labels, zip(times.tolist(), values, strict=True))]))
        assert (log.kind, log.value.tolist()) == (kind, values.tolist())


def test_a_label_that_mixes_series_is_refused():
    content = tools.prometheus(({"__name__": "jobs_total", "q": "a", "pod": pod}, PAIRS) for pod in "xy")
    with pytest.raises(ValueError, match="differ in 'pod'"):
        logs(content, by="q")


def test_a_job_that_slurm_still_runs_has_no_service_yet():
    rows = [[*row[:-1], "RUNNING"] if row[0] == "100_1" else row for row in tools.sacct(JOBS)]
    assert np.flatnonzero(np.isnan(read(tools.table(rows, "|")).departure)).tolist() == [1]


def test_a_workload_keeps_cancelled_jobs_and_drops_partial_runs():
    rest = "1 1 -1 1 -1 -1 -1"
    lines = ["; Version: 2.2", f"1 10 2 5 1 -1 -1 1 9 -1 1 {rest}", f"1 10 2 3 1 -1 -1 1 9 -1 2 {rest}"]
    log = read(
        tools.text([*lines, f"2 20 4 -1 1 -1 -1 1 9 -1 5 {rest}", f"3 30 -1 -1 1 -1 -1 1 9 -1 5 {rest}"])
    )
    found = np.array([log.time, log.start, log.departure]) - log.time[0]
    np.testing.assert_array_equal(found, [[0, 10, 20], [2, np.nan, np.nan], [7, 14, np.nan]])


def bomb(head, piece, megabytes):
    """Members of a gzip file may follow one another, so that a large one is quick to make."""
    return gzip.compress(head) + gzip.compress(piece * (2**22 // len(piece))) * (megabytes // 4)


CAPPED = """
import resource, sys
from queuewatch._input import load
resource.setrlimit(resource.RLIMIT_DATA, (1500 * 2**20,) * 2)
for path in sys.argv[1:]:
    try:
        load(path)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory")
def test_limits_hold_under_a_cap_on_memory(tmp_path):
    open_jobs = b"".join(b"2,%d,queued\n" % job for job in range(1_600_000))
    entry = tarfile.TarInfo("a")
    entry.size = 7 * 2**30
    files = [
        (bomb(b"arrival\n", b"1\n", 8000), "500 times"),
        (
            bomb(b"a,arrival,b\n", b"a queue,2024-06-01T00:00:00Z,and some words about it\n", 8000),
            "200 times",
        ),
        (bomb(b'[{"a":"', b"x", 8000), "500 times"),
        (tools.zipped({"a.gz": bomb(b"arrival\n", b"1\n", 8000)}), "500 times"),
        (bomb(entry.tobuf(), b"\0", 8000), "500 times"),
        (REFUSALS["at most 64 deep"], "64 deep"),
        (REFUSALS["at most 10,000 series"], "10,000 series"),
        (
            b"time,job,state\n"
            + b"".join(b"1,a%d,queued\n1,a%d,done\n" % (n, n) for n in range(3000))
            + open_jobs,
            "1,000,000 jobs may be open",
        ),
    ]
    for number, (content, _) in enumerate(files):
        (tmp_path / str(number)).write_bytes(content)
    command = [sys.executable, "-c", CAPPED, *sorted(tmp_path.iterdir())]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=300, env=os.environ | {"POLARS_MAX_THREADS": "1"}
    )
    assert done.returncode == 0, done.stderr
    for said, (_, message) in zip(done.stdout.splitlines(), files, strict=True):
        assert message in said


def test_inspect_shows_the_reading_and_keeps_text_as_text(cli, tmp_path):
    rows = [[*map(tools.at, row), "a\x1b[2Jb"] for row in JOBS]
    rows[3][0] = "soon"
    (path := tmp_path / "jobs.zip").write_bytes(
        tools.zipped({"j.csv": tools.table([[*tools.NAMES, "q"], *rows])})
    )
    shown = cli("inspect", path, "--by", "q").stdout
    assert "\x1b" not in shown
    for part in (
        "CSV",
        "'j.csv' of a zip",
        "129 jobs",
        "'started_at'",
        tools.at(JOBS[0][1])[:-1],
        "line 5",
        "--member",
    ):
        assert part in shown
    (queue,) = json.loads(cli("inspect", path, "--json", "--rows", 2).stdout)["queues"]
    assert [row["departure"][:19] for row in queue["first_rows"]] == [
        tools.at(row[2])[:19] for row in JOBS[:2]
    ]


@pytest.mark.parametrize("name", ["influx annotated", "influx saved again", "influxql"])
@pytest.mark.parametrize(
    ("slip", "lost", "warning"),
    [
        (lambda row: [row.replace(b"broker", b"Broker.")], 0, "Read 1 sample of 'Broker..depth mail' as mis"),
        (lambda row: [row.replace(b"mail", b"MAIL")], 0, "Read 1 sample of 'broker.depth MAIL' as mistyped"),
        (lambda row: [row.replace(b"broker", b"borker")], 1, "Left out 1 sample of 'borker.depth mail'"),
        (lambda row: [row, row.replace(b"mail", b"Mail")], 0, "Left out 1 sample of 'broker.depth Mail'"),
        (lambda row: [row, row.replace(b"broker", b"Total")], 0, "Left out 1 sample of 'Total.depth mail'"),
        (
            lambda row: [re.sub(rb"[-\d]+T00:20:00Z|\d{19}", b"", row)],
            1,
            "Left out 1 row where 'time' has no",
        ),
    ],
)
def test_a_stray_row_of_influxdb_makes_no_series(name, slip, lost, warning):
    jobs = tools.simulate(60)
    rows = tools.DEPTHS[name][0](jobs).split(b"\n")
    at = [at for at, row in enumerate(rows) if b"mail" in row][20]
    rows[at : at + 1] = slip(rows[at])
    mail, video = load(io.BytesIO(b"\n".join(rows)))
    expected = {queue: [value for _, value in pairs] for queue, pairs in tools.polls(jobs).items()}
    del expected["mail"][20 : 20 + lost]
    assert {log.name: log.value.tolist() for log in (mail, video)} == expected
    assert any(one.startswith(warning) for one in mail.warnings), mail.warnings
