"""Opens the user's data as a table. A file's content, not its name, says what it is."""

from __future__ import annotations

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from .. import _checks
from . import text
from .dialects import refine_table
from .memory import library, open_memory, sample
from .options import InputOptions, option
from .sources import packed
from .table import SAMPLE_ROWS, Block, NoRows, Table, first_line, refuse_unused

#: Enough to show the mark of any container; tar's is the furthest in.
_MARK_BYTES = 512
_FOREIGN = {
    rb"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    rb"Rar!\x1a": "a RAR archive; unpack it",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; pipe it in through `lz4 -dc`",
    rb"(?s).{8}DUCK": "a DuckDB database; export a table with COPY jobs TO 'jobs.parquet'",
    rb"PGDMP": "a PostgreSQL dump; export a table with `psql --csv`",
    rb"ARROW1|Obj\x01|ORC\x08": "Arrow, Avro or ORC; save it as Parquet or CSV",
    rb"%PDF-": "a PDF document; export the table as CSV",
}


def is_file(data: Any) -> bool:
    if isinstance(data, Table) or library(data):
        return False
    return isinstance(data, str | os.PathLike) or hasattr(data, "read")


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


def _head(stream: IO[bytes], size: int) -> bytes:
    """So many bytes, even if the stream gives little at a time."""
    head = bytearray()
    while len(head) < size and (piece := stream.read(size - len(head))):
        head += piece
    return bytes(head)


def _unpack(stream: Any, options: InputOptions) -> tuple[bytes, IO[bytes], list[str], set[str]]:
    """The first bytes within all containers, the rest, the containers' names and the options used."""
    head = _head(stream, _MARK_BYTES)
    layers: list[str] = []
    members: list[str] = []
    outermost = None
    while (codec := packed.codec_of(head)) or b"\0" in head:
        from .sources.archive import archive_of, open_member

        if not (kind := codec or archive_of(head)):
            break
        if len(layers) == packed.MAX_LAYERS:
            raise ValueError(f"archives and compression may be nested at most {packed.MAX_LAYERS} deep")
        if outermost is None:
            in_place = hasattr(stream, "seekable") and stream.seekable() and stream.tell() == len(head)
            stream = outermost = packed.Metered(
                stream if in_place else io.BytesIO(packed.read_whole(head, stream))
            )
        stream.seek(0)
        if codec:
            inner = packed.decompress(codec, stream)
        else:
            if kind == "zip" and layers:  # its index is at its end
                stream = io.BytesIO(packed.read_whole(b"", stream))
            wanted = (options.member or "").split("::")[len(members) :]
            if (found := open_member(kind, stream, wanted[0] or None if wanted else None)) is None:
                stream.seek(0)
                head = _head(stream, _MARK_BYTES)
                break
            members.append(found[0])
            kind, inner = f"{found[0]!r} of a {kind}", found[1]
        layers.append(kind)
        stream = packed.Metered(inner, outermost)
        head = _head(stream, _MARK_BYTES)
    return head, stream, layers, {"member"} if members else set()


def _open_parquet(content: bytes) -> Table:
    import polars as pl

    def read(wanted: list[str]) -> Iterator[Block]:
        frame = pl.read_parquet(content, columns=wanted)
        yield Block(frame.to_dict(), range(frame.height))

    samples = {column.name: sample(column) for column in pl.read_parquet(content, n_rows=SAMPLE_ROWS)}
    return Table(samples, read, format="Parquet")


def _open_file(data: Any, options: InputOptions, column: str | None, stack: ExitStack) -> Table:
    head, stream, layers, used = _unpack(binary_stream(data, stack), options)
    if head.startswith(b"PAR1"):
        table = _open_parquet(packed.read_whole(head, stream) if layers else head + stream.read())
    elif head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        _checks.extra("fastexcel", "cli")
        from .workbook import open_workbook

        table = open_workbook(packed.read_whole(head, stream), options, column)
        used.add("sheet")
    elif head.startswith(b"SQLite format 3\0"):
        from .sources.sqlite import open_sqlite

        path = Path(os.path.expanduser(data)) if isinstance(data, str | os.PathLike) and data != "-" else None
        in_place = path.resolve() if path and path.is_file() and not layers else None
        table = open_sqlite(in_place or packed.read_whole(head, stream), options, stack)
    else:
        from .formats import open_text

        for mark, what in _FOREIGN.items():
            if re.match(mark, head) and (b"\0" in head or not head.isascii()):
                raise ValueError(f"the file is {what}")
        head += _head(stream, text.BLOCK_BYTES - len(head))
        table = open_text(text.Text(head, stream, options.encoding), options, column)
        table.likely_rows = text.likely_lines(head, stream)
    if layers:
        table.format += f" ({', '.join(reversed(layers))})"
    if "member" in used and options.member is None:
        table.guesses.append(("the archive's only table is meant", option("member", "NAME")))
    table.consumed |= used
    return table


def _refined(table: Table, options: InputOptions, column: str | None) -> Table:
    table = refine_table(table, options) if column is None else table
    refuse_unused(table, options)
    return table


@contextmanager
def open_table(data: Any, options: InputOptions, column: str | None = None) -> Iterator[Table]:
    """The table in `data`, to be read within the context. `column` is a name to expect in its header."""
    if not is_file(data):
        yield _refined(data if isinstance(data, Table) else open_memory(data), options, column)
        return
    errors = _checks.extra("polars", "cli").exceptions
    _checks.extra("msgspec", "cli")
    with ExitStack() as stack:
        table = None
        try:
            table = _open_file(data, options, column, stack)
            yield _refined(table, options, column)
        except ValueError as error:
            if (
                table
                and table.guessed_encoding()
                and not str(error).isascii()
                and "encoding" not in str(error)
            ):
                remedy = f"The file is not UTF-8; if that is garbled, give {option('encoding', 'NAME')}"
                raise ValueError(f"{error}. {remedy}") from None
            if isinstance(error, NoRows):
                raise ValueError(str(error)) from None
            raise
        except MemoryError:
            raise ValueError(
                "the data does not fit in memory; export a shorter time, or fewer queues"
            ) from None
        except (EOFError, errors.PolarsError, errors.PanicException) as error:
            raise ValueError(f"the file is damaged or cut short: {first_line(error)}") from None
