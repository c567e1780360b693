"""Chunks of a stream as whole lines of UTF-8."""

from __future__ import annotations

import codecs
import io
import re
from dataclasses import dataclass, field

from .._core.input import count_byte
from .._input.text import marked_encoding

#: The most characters in a line.
MAX_LINE = 1 << 20

_PACKED = (b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"SQLite format 3\0")
#: A writer that does not append goes on at its old offset after `copytruncate`, behind a hole of NULs.
_HOLE = re.compile(r"^\0+", re.MULTILINE)


@dataclass
class Lines:
    """Whole lines, and the number of the first. Overlong ones are left empty."""

    first: int
    text: bytes = b""
    overlong: list[int] = field(default_factory=list)


class LineSplitter:
    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._dropping = self._is_utf8 = False
        #: The start of a line whose end has not come.
        self.held = ""
        self.next_line = 1

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            if data.startswith(bytes(4)):  # no character of any encoding, so a hole
                data = data.lstrip(b"\0")
            if not data:
                return ""
            if data.startswith(_PACKED):
                raise ValueError("watch reads lines of text; unpack the input, or use `queuewatch monitor`")
            encoding = marked_encoding(data[:400]) or self._encoding or "utf-8"
            self._is_utf8 = codecs.lookup(encoding).name == "utf-8"
            decoder = codecs.getincrementaldecoder(encoding)("replace")
            self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        return self._decoder.decode(data, final)

    def split(self, data: bytes, final: bool) -> Lines:
        if not final and self._is_plain(data):
            whole = data.rfind(b"\n") + 1
            lines = Lines(self.next_line, b"".join((self.held.encode(), memoryview(data)[:whole])))
            self.held = data[whole:].decode()
        else:
            lines = self._split_text(self._decode(data, final), final)
        self.next_line += count_byte(lines.text, b"\n")
        return lines

    def _is_plain(self, data: bytes) -> bool:
        """Whether a chunk needs neither decoding nor mending, as most do not."""
        if (
            self._decoder is None
            or not self._is_utf8
            or self._dropping
            or self._decoder.getstate() != (b"", 0)
        ):
            return False
        # A line end in every stretch of half the limit leaves no room for an overlong line.
        half = MAX_LINE // 2
        short = len(self.held) < half and all(
            data.find(b"\n", at, at + half) >= 0 for at in range(0, len(data) or 1, half)
        )
        return short and data.isascii() and b"\r" not in data and b"\0" not in data

    def _split_text(self, text: str, final: bool) -> Lines:
        lines = Lines(self.next_line)
        if self._dropping:
            _, end, rest = text.partition("\n")
            text, self._dropping = end + rest, not end
        text = self.held + text
        if "\0" in text:
            text = _HOLE.sub("", text)
        if lines.first == 1:
            text = text.removeprefix("\ufeff")
        start = 0
        while len(text) - start > MAX_LINE:
            if (last := text.rfind("\n", start, start + MAX_LINE + 1)) >= 0:
                start = last + 1
                continue
            lines.overlong.append(lines.first + text.count("\n", 0, start))
            _, end, rest = text[start:].partition("\n")
            text, self._dropping = text[:start] + end + rest, not end
        if final and text and not text.endswith("\n"):
            text += "\n"
        whole = text.rfind("\n") + 1
        lines.text, self.held = text[:whole].encode(errors="replace"), text[whole:]
        return lines
