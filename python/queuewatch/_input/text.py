"""Bytes in any encoding, with any line ends, as blocks of whole UTF-8 lines."""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Iterator
from typing import IO

from .._core.input import count_byte, has_lone_return
from .options import option

BLOCK_BYTES = 1 << 22
MAX_LINE_BYTES = 1 << 30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if 4 * head[start:400:2].count(0) > len(head[:400]) and 0 not in head[1 - start : 40 : 2]:
            return encoding
    return None


def _is_plain_file(stream: IO[bytes]) -> bool:
    return type(stream) is io.BufferedReader and type(stream.raw) is io.FileIO and stream.seekable()


def likely_lines(head: bytes, rest: IO[bytes]) -> int:
    """The lines of a plain file, if all are like those of its head. 0 for any other stream."""
    size = os.fstat(rest.fileno()).st_size if head and _is_plain_file(rest) else 0
    return size and size * count_byte(head, b"\n") // len(head)


def _as_cp1252(escaped: re.Match[str]) -> str:
    raw = escaped[0].encode("utf-8", "surrogateescape")
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in raw)


class Text:
    """Reads a stream once. Bytes that are not UTF-8 count as Windows-1252 unless an encoding is given.

    That cannot change a number or a time, which are ASCII in every legacy code page.
    """

    def __init__(self, head: bytes, rest: IO[bytes], encoding: str | None) -> None:
        self._head, self._rest = head, rest
        self._encoding = None if head.startswith(codecs.BOM_UTF8) else marked_encoding(head) or encoding
        self.guessed = False

    def blocks(self) -> Iterator[bytes]:
        held = bytearray()
        for position, piece in enumerate(self._pieces()):
            piece = piece if position else piece.removeprefix(codecs.BOM_UTF8)
            # A carriage return at the very end may be half of a line end.
            end = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
            if end:
                yield self._clean(b"".join((held, memoryview(piece)[:end])) if held else piece[:end])
                held.clear()
            held += piece[end:]
            if len(held) > MAX_LINE_BYTES:
                raise ValueError(f"a line may hold at most {MAX_LINE_BYTES:,} bytes")
        if last := bytes(held).rstrip(b"\x1a"):  # DOS marks the end of a file so
            yield self._clean(last + b"\n")

    def _pieces(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._encoding)() if self._encoding else None
        piece = self._head
        try:
            while piece:
                yield decoder.decode(piece).encode() if decoder else piece
                piece = self._rest.read(self._next_size())
            if decoder:
                decoder.decode(b"", True)
        except UnicodeError as error:
            raise ValueError(
                f"the text is not valid {self._encoding} ({error}); check {option('encoding', 'NAME')}"
            ) from None

    def _next_size(self) -> int:
        """In a plain file, a piece ends with a line if one is near, and so need not be copied."""
        if not _is_plain_file(file := self._rest):
            return BLOCK_BYTES
        start = file.tell()
        file.seek(start + BLOCK_BYTES)
        rest_of_line = file.readline(BLOCK_BYTES // 8)
        file.seek(start)
        return BLOCK_BYTES + len(rest_of_line)

    def _clean(self, block: bytes) -> bytes:
        if has_lone_return(block):
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not block.isascii():
            try:
                block.decode()
            except UnicodeDecodeError:
                self.guessed = True
                return re.sub("[\udc80-\udcff]+", _as_cp1252, block.decode(errors="surrogateescape")).encode()
        return block
