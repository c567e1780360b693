"""From text to named columns. A new line format is a module here and an entry in `LINE_FORMATS`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain, islice

from ..._core.input import count_byte
from ..options import InputOptions, option
from ..sources.packed import check_whole
from ..table import Block, Table
from ..text import Text
from . import influx
from .access_log import AccessLog
from .asterisk import QueueLog
from .base import Found, Head, LineFormat
from .boxed import Boxed
from .delimited import Delimited, whole_records
from .json_document import open_document
from .json_lines import JsonLines, parse_record
from .logfmt import Logfmt
from .metric_answers import is_answer
from .patterns import Patterned
from .series import series_table
from .swf import Workload

#: In the order in which they are tried. Any text is delimited, if only as one column.
LINE_FORMATS: dict[str, type[LineFormat]] = {
    one.name: one for one in (JsonLines, Boxed, QueueLog, Workload, AccessLog, Patterned, Logfmt, Delimited)
}
_WHOLE_FORMATS = ("json", "influx")

_JSON = rb'\s*(?:(?://|#|```).*\n\s*)*(?:\{\s*["}]|\[\s*[{"\]]|\[\s*\[|\[[-+.,\de\s]*(?:\]\s*)?\Z)'
#: The first block is small, so that a dialect can look at it cheaply before the table is read.
_FIRST_BYTES = 1 << 20


def whole_format(head: Head, more: bool = False) -> str | None:
    """The name of the text's format, if it cannot be read line by line. `more` lines may follow the head."""
    given, start = head.options.format, head.text[:10_000]
    if given is not None:
        if given not in (names := (*LINE_FORMATS, *_WHOLE_FORMATS)):
            raise ValueError(f"{option('format', repr(given))} must be one of {', '.join(names)}")
        return given if given in _WHOLE_FORMATS else None
    if head.options.delimiter not in (None, ","):
        return None
    if influx.is_influx(start):
        return "influx"
    if not re.match(_JSON, start):
        return None
    opening = [
        line for line in head.leading(50) if line.strip() and not line.startswith((b"//", b"#", b"```"))
    ]
    if len(opening) == 1 and not more:
        return "json"
    # The first line of JSON Lines may be cut short, but a document's first line is not followed by records.
    records = [parse_record(line) for line in opening[:5] if line.startswith(b"{")]
    record = next(filter(None, records), None)
    if start.lstrip().startswith(b"["):
        return "json"
    return "json" if (is_answer(record) if record else len(opening) > 1) else None


def find_lines(head: Head) -> Found:
    """The line format of a text."""
    given = head.options.format
    if given is None and re.match(rb"\s*<(?:\?xml|!doctype|html|log\b)", head.text[:200], re.IGNORECASE):
        raise ValueError(
            "the file is XML or HTML, such as an XES log or an error page; export the data as CSV"
        )
    for name, kind in LINE_FORMATS.items():
        delimiter = head.options.delimiter
        is_its_own = delimiter is not None and delimiter in kind.delimiters
        if given is None and delimiter and not is_its_own and kind not in (JsonLines, Delimited):
            continue
        if given in (None, name) and (found := kind.find(head)):
            found.table.consumed |= {"delimiter"} if is_its_own and kind is not JsonLines else set()
            found.table.consumed |= {"encoding", "format"}
            if given is None:
                found.table.guesses.insert(0, (f"the format is {name}", option("format", "NAME")))
            return found
    raise ValueError(f"the lines do not have the shape that {option('format', str(given))} asks for")


def _check_code_page(content: bytes, text: Text) -> None:
    """In cp932, Big5 and GBK the second byte of a character may be a backslash, which breaks JSON."""
    if text.guessed and re.search(rb"[\x80-\xff]\\", content):
        raise ValueError(
            "the JSON is not in UTF-8, and some of its characters are misread as escapes; "
            f"give its code page, such as cp932, with {option('encoding', 'NAME')}"
        )


def _open_whole(name: str, blocks: Iterator[bytes], text: Text, head: Head) -> Table:
    pieces, size = [], 0
    for piece in blocks:
        pieces.append(piece)
        check_whole(size := size + len(piece))
    content = b"".join(pieces)
    pieces.clear()
    if name == "influx":
        table = series_table(influx.read(content), head.options, head.column)
        table.consumed.add("delimiter")
    else:
        try:
            table = open_document(content, head.options, head.column)
        except ValueError as error:
            if "not valid" in str(error):
                _check_code_page(content, text)
            raise
    table.consumed |= {"encoding", "format"}
    return table


def _open_lines(rest: Iterator[bytes], text: Text, head: Head) -> Table:
    found = find_lines(head)
    start = sum(len(line) + 1 for line in head.leading(found.skipped))
    cut = head.text.find(b"\n", start + _FIRST_BYTES) + 1 or len(head.text)

    def read(wanted: list[str]) -> Iterator[Block]:
        pieces: Iterator[bytes] = chain(
            (head.text[part] for part in (slice(start, cut), slice(cut, None))), rest
        )
        line = found.skipped + 1
        for piece in filter(None, whole_records(pieces) if isinstance(found.splitter, Delimited) else pieces):
            block = found.splitter.split(piece, line, wanted)
            line += len(block.lines) if isinstance(block.lines, range) else count_byte(piece, b"\n")
            if isinstance(found.splitter, JsonLines) and block.broken is not None and block.broken.any():
                _check_code_page(piece, text)
            yield block

    found.table.read = read
    return found.table


def open_text(text: Text, options: InputOptions, column: str | None) -> Table:
    blocks = text.blocks()
    first = b"".join(islice(blocks, 2))  # a last line without a line end is a block of its own
    if not first or first.isspace():
        raise ValueError("the file is empty")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", first[:1000])) > 5:
        raise ValueError(
            "the file is not CSV, JSON or other text, nor Parquet, a workbook, a database or an archive"
        )
    head = Head(first, options, column)
    if name := whole_format(head):
        table = _open_whole(name, chain([first], blocks), text, head)
    else:
        table = _open_lines(blocks, text, head)
    table.guessed_encoding = lambda: text.guessed
    return table
