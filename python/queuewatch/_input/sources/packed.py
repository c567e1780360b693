"""Compressed streams, and the limits on what any container may unpack to."""

from __future__ import annotations

import importlib
import io
import re
import sys
from typing import IO, Any

from ... import _checks

#: Past each unpacked size, the most that a file may have shrunk. Logs shrink 5 to 100 times; one line
#: repeated shrinks 300 times in gzip, and one byte 1,000 times.
MAX_RATIOS = {1 << 24: 500, 1 << 27: 200}
MAX_UNPACKED_BYTES = 1 << 38
#: For what cannot be read in pieces: a JSON document, a workbook, a database within an archive.
MAX_WHOLE_BYTES = 1 << 31
#: Room for a compressed file in a compressed tar in a zip.
MAX_LAYERS = 4

_PIECE_BYTES = 1 << 20
_CODECS = {
    "gzip": (rb"\x1f\x8b", "gzip"),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", "bz2"),
    "xz": (rb"\xfd7zXZ\x00", "lzma"),
    "zstd": (
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd",
    ),
}


def check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > MAX_UNPACKED_BYTES:
        raise ValueError(f"a file may unpack to at most {MAX_UNPACKED_BYTES:,} bytes")
    for size, ratio in MAX_RATIOS.items():
        if unpacked > max(size, ratio * packed):
            raise ValueError(
                f"the file unpacks to more than {ratio} times its size, which is the limit; "
                "if it is sound, unpack it and pipe it in"
            )


def check_whole(size: int) -> None:
    if size > MAX_WHOLE_BYTES:
        raise ValueError(
            f"this format is read into memory whole, so it may hold at most {MAX_WHOLE_BYTES:,} bytes"
        )


def read_whole(head: bytes, rest: IO[bytes]) -> bytes:
    content = io.BytesIO()
    content.write(head)
    while piece := rest.read(_PIECE_BYTES):
        content.write(piece)
        check_whole(content.tell())
    return content.getvalue()


class Metered(io.BufferedIOBase):
    """Counts the bytes that are read. Given the meter of the outermost file, it enforces the limits."""

    def __init__(self, stream: IO[bytes], outermost: Metered | None = None) -> None:
        self._stream, self._outermost = stream, outermost
        self.count = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._stream.tell()

    def read(self, size: int | None = -1) -> bytes:
        left = sys.maxsize if size is None or size < 0 else size
        pieces, total = [], 0
        while left and (piece := self._read(min(left, _PIECE_BYTES))):
            pieces.append(piece)
            left -= len(piece)
            check_whole(total := total + len(piece))
        return b"".join(pieces)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if self._outermost is None or whence != io.SEEK_SET:
            return self._stream.seek(offset, whence)
        # To seek in packed data is to unpack it, which must count.
        if offset < self.tell():
            self._stream.seek(0)
        while (left := offset - self.tell()) and self._read(min(left, _PIECE_BYTES)):
            pass
        return self.tell()

    def _read(self, size: int) -> bytes:
        try:
            piece = self._stream.read(size)
        except (ValueError, MemoryError):
            raise
        except Exception as error:  # each codec has errors of its own
            if self._outermost is None:
                raise
            raise ValueError(f"the file is damaged or cut short: {error}") from None
        self.count += len(piece)
        if self._outermost is not None:
            check_unpacked(self.count, self._outermost.count)
        return piece


def codec_of(head: bytes) -> str | None:
    return next((name for name, (mark, _) in _CODECS.items() if re.match(mark, head)), None)


def decompress(codec: str, stream: Any) -> IO[bytes]:
    name = _CODECS[codec][1]
    module = _checks.extra(name, "cli") if name.startswith("backports") else importlib.import_module(name)
    unpacked: IO[bytes] = module.open(stream)
    return unpacked
