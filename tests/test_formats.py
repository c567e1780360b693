"""Each tool's export gives the rows that were simulated, as a file and, line by line, as a stream."""

import io
import json

import numpy as np
import pytest
import tool_exports as tools
from hypothesis import given, settings
from hypothesis import strategies as st

from queuewatch._input import InputOptions, load, text
from queuewatch._input.lines import open_lines, resume_lines
from queuewatch._input.source import open_table

JOBS = tools.simulate(130)
EXPORTS = tools.JOBS | tools.LATENCIES | tools.ARRIVALS | tools.DEPTHS
CONTENT = {name: write(JOBS) for name, (write, _) in EXPORTS.items()}
WHOLE = {
    "jq without -c",
    "wrapper",
    "wrapper on one line",
    "gitlab",
    "kubernetes",
    "bullmq",
    *tools.DEPTHS,
} - {"grafana"}
TEXTS = [name for name, content in CONTENT.items() if b"\0" not in content and content[:1] not in b"B\x1f("]
LINES = [name for name in TEXTS if name not in WHOLE]


def logs(content, **options):
    return load(io.BytesIO(content), InputOptions(**options))


def read(content, **options):
    (log,) = logs(content, **options)
    return log


def assert_times(log, *columns):
    """The log's clock begins at the first time, and its columns are these, in seconds from there."""
    first = columns[0][0]
    assert str(log.time_of(0))[:10] in (tools.at(first)[:10], str(first))
    for own, expected in zip((log.time, log.start, log.departure), columns, strict=False):
        np.testing.assert_array_equal(own - log.time[0], np.subtract(expected, first))


@pytest.fixture(params=[3001, text.BLOCK_BYTES], ids=["in blocks", "whole"])
def blocks(request, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", request.param)


@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize("name", tools.JOBS)
def test_jobs(name):
    log = read(CONTENT[name], **EXPORTS[name][1])
    assert log.kind == "events"
    assert_times(log, *np.transpose(JOBS))
    assert not any("Left out" in warning for warning in log.warnings)


@pytest.mark.parametrize("name", tools.LATENCIES)
def test_latencies(name):
    log = read(CONTENT[name], **EXPORTS[name][1])
    assert (log.kind, log.warnings) == ("latencies", [])
    assert_times(log, [row[0] for row in JOBS])
    np.testing.assert_allclose(log.value, [(end - start) / 8 for _, start, end in JOBS])


@pytest.mark.parametrize("name", tools.ARRIVALS)
def test_a_status_or_a_size_is_never_a_count(name):
    log = read(CONTENT[name])
    assert log.kind == "arrivals"
    assert_times(log, [row[0] for row in JOBS])


@pytest.mark.parametrize("name", tools.DEPTHS)
def test_each_series_is_a_queue(name):
    found = logs(CONTENT[name], **EXPORTS[name][1])
    for log, (queue, pairs) in zip(found, tools.polls(JOBS).items(), strict=True):
        assert (log.kind, queue in log.name, log.warnings) == ("depth", True, [])
        assert_times(log, [time for time, _ in pairs])
        assert log.value.tolist() == [value for _, value in pairs]


def rows_of(blocks, wanted):
    cells = (
        zip(block.lines, *(block.columns[name] for name in wanted), strict=True) for block in blocks if block
    )
    return sorted((row for rows in cells for row in rows), key=str)


@pytest.mark.parametrize("name", LINES)
def test_a_stream_gives_the_rows_of_the_file(name):
    """The lines come in random pieces, and the splitter is saved and resumed after each."""
    lines, options = CONTENT[name].splitlines(keepends=True), InputOptions(**EXPORTS[name][1])
    with open_table(io.BytesIO(CONTENT[name]), options) as whole:
        wanted = list(whole.samples)
        expected = rows_of(whole.read(wanted), wanted)
    heads = (open_lines(b"".join(lines[:count]), options) for count in range(1, len(lines)))
    table, splitter, at = next(filter(None, heads))
    assert list(table.samples) == wanted
    assert table.hints == whole.hints
    rng, blocks = np.random.default_rng(0), []
    while at < len(lines):
        size = int(rng.choice([1, 2, 90]))
        blocks.append(splitter.split(b"".join(lines[at : at + size]), at + 1, wanted))
        splitter, at = resume_lines(json.loads(json.dumps(splitter.state())), options), at + size
    assert rows_of([*blocks, splitter.flush(wanted)], wanted) == expected


@pytest.mark.parametrize("name", ["prometheus", "gitlab", "wrapper", "influx annotated", "cloudwatch"])
def test_a_stream_refuses_a_document(name):
    with pytest.raises(ValueError, match="queuewatch monitor"):
        open_lines(CONTENT[name] + b"\n", InputOptions())


PIECES = [
    *(bytes([byte]) for byte in b'\n\n,;|"\\{}[]:=.- -019\0\xff'),
    b"null",
    b"1e999",
    "│─é".encode(),
    b"\n\n",
]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.sampled_from([b"", *PIECES])), max_size=6)
SMALL = {name: write(JOBS[:12]) for name, (write, _) in EXPORTS.items()}


@settings(max_examples=400)
@given(st.sampled_from(list(EXPORTS)), EDITS, st.booleans())
def test_any_damage_gives_ordered_logs_or_a_value_error(name, edits, cut):
    content = SMALL[name]
    for place, removed, piece in edits:
        at = int(place * len(content))
        content = content[:at] + piece + content[at + removed :]
    try:
        found = logs(content[: len(content) // 2] if cut else content, **EXPORTS[name][1])
    except ValueError as error:
        assert type(error) is ValueError  # noqa: PT017
    else:
        assert all(log.time is None or (np.diff(log.time) >= 0).all() for log in found)
