"""Chunks of a stream become the same lines, wherever they are cut."""

import codecs

import pytest

from queuewatch._live.lines import MAX_LINE, LineSplitter


def split(*chunks):
    splitter = LineSplitter(None)
    found = [splitter.split(chunk, at == len(chunks)) for at, chunk in enumerate(chunks, 1)]
    return b"".join(one.text for one in found).decode(), [line for one in found for line in one.overlong]


@pytest.mark.parametrize(
    ("mark", "encoding"), [(b"", "utf-8"), (codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le")]
)
def test_line_ends_and_characters_may_span_chunks(mark, encoding):
    data = mark + "time,größe\r\n1,2\r\r3,4".encode(encoding)
    for cut in range(2, len(data)):
        assert split(data[:cut], data[cut:]) == ("time,größe\n1,2\n\n3,4\n", [])


def test_an_endless_line_is_not_kept():
    splitter = LineSplitter(None)
    splitter.split(b"1\n", False)
    assert [splitter.split(b"x" * MAX_LINE, False).overlong for _ in range(4)] == [[], [2], [], []]
    assert splitter.held == ""
    lines = splitter.split(b"x\n3\n", False)
    assert (lines.first, lines.text) == (2, b"\n3\n")


def test_overlong_lines_within_one_chunk_are_left_empty():
    longest = "x" * MAX_LINE
    assert split(f"1\n{longest}y\n{longest}\n{longest}yz\n5".encode()) == (f"1\n\n{longest}\n\n5\n", [2, 4])


@pytest.mark.parametrize("size", [4, 301, 3 * MAX_LINE])
def test_the_hole_that_copytruncate_leaves_costs_no_row(size):
    hole = bytes(size)
    assert split(hole + b"1,2\n3,4\n") == split(hole, b"1,2\n3,4\n") == ("1,2\n3,4\n", [])
    assert split(b"1,2\n" + hole + b"3,4\n") == split(b"1,2\n", hole, hole, b"3,4\n") == ("1,2\n3,4\n", [])
