"""Opens the user's data as a table. A file's content, not its name, says what it is."""

from __future__ import annotations

import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import IO, Any, cast

from .. import _checks
from . import text
from .memory import library, open_memory, sample
from .options import InputOptions
from .table import SAMPLE_ROWS, Block, Table, first_line

_GZIP = b"\x1f\x8b"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON = rb'\s*(?:(?://|#|```).*\n\s*)*(?:\{\s*["}]|\[\s*[{"\]]|\[[-+.,\de\s]*(?:\]\s*)?\Z)'


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike) or (
        not library(data) and not isinstance(data, Table) and hasattr(data, "read")
    )


def binary_stream(data: Any, stack: ExitStack) -> IO[bytes]:
    """The bytes of a path, of "-" or of a file object. Only what is opened here is closed with `stack`."""
    if isinstance(data, str) and data == "-":
        if sys.stdin is None:
            raise ValueError("standard input is closed")
        data = getattr(sys.stdin, "buffer", sys.stdin)
    if isinstance(data, str | os.PathLike):
        return stack.enter_context(open(os.path.expanduser(data), "rb"))
    if isinstance(data.read(0), str):
        return io.BytesIO(data.read().encode("utf-8-sig", "surrogateescape"))
    stream: IO[bytes] = data
    return stream


def _head(stream: IO[bytes]) -> bytes:
    """A first block, of full size even if the stream gives little at a time."""
    head = bytearray()
    while len(head) < text.BLOCK_BYTES and (piece := stream.read(text.BLOCK_BYTES - len(head))):
        head += piece
    return bytes(head)


def _open_parquet(content: bytes) -> Table:
    import polars as pl

    def read(wanted: list[str]) -> Iterator[Block]:
        frame = pl.read_parquet(content, columns=wanted)
        yield Block(frame.to_dict(), range(frame.height))

    return Table(
        {column.name: sample(column) for column in pl.read_parquet(content, n_rows=SAMPLE_ROWS)}, read
    )


def _open_file(stream: IO[bytes], options: InputOptions, column: str | None) -> Table:
    head = _head(stream)
    if head.startswith(_GZIP):
        stream = cast("IO[bytes]", gzip.open(io.BytesIO(head + stream.read())))  # noqa: SIM115
        head = _head(stream)
    if head.startswith(b"PAR1"):
        return _open_parquet(head + stream.read())
    if head.startswith(_WORKBOOKS):
        _checks.extra("fastexcel", "cli")
        from .workbook import open_workbook

        return open_workbook(head + stream.read(), options, column)

    from .delimited import open_delimited
    from .json_lines import open_json

    decoded = text.Text(head, stream, options.encoding)
    blocks = decoded.blocks()
    first = b"".join(islice(blocks, 2))  # a last line without a line end is a block of its own
    if not first or first.isspace():
        raise ValueError("the file is empty")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", first[:1000])) > 5:
        raise ValueError("the file is not CSV, TSV, JSON Lines, Parquet or xlsx, plain or gzipped")
    if re.match(_JSON, first[:10_000]):
        return open_json(first, blocks, decoded)
    return open_delimited(first, blocks, decoded, options, column)


@contextmanager
def open_table(data: Any, options: InputOptions, column: str | None = None) -> Iterator[Table]:
    """The table in `data`, to be read within the context. `column` is a name to expect in its header."""
    if not is_file(data):
        yield data if isinstance(data, Table) else open_memory(data)
        return
    errors = _checks.extra("polars", "cli").exceptions
    with ExitStack() as stack:
        stream = binary_stream(data, stack)
        try:
            yield _open_file(stream, options, column)
        except (EOFError, zlib.error, gzip.BadGzipFile, errors.PolarsError, errors.PanicException) as error:
            raise ValueError(f"the file is damaged or cut short: {first_line(error)}") from None
