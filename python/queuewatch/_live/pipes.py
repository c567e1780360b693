"""The standard streams, read and written so that a signal is never kept waiting."""

from __future__ import annotations

import codecs
import io
import os
import select
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from .._input.text import marked_encoding

#: The most characters in a line. One batch holds no more, so only a line that spans batches can be too long.
MAX_LINE = 1 << 20

_TICK = 0.2
_STDIN, _STDOUT = 0, 1


def say(message: str) -> None:
    """Writes to standard error, if anyone reads it."""
    with suppress(OSError):
        os.write(2, f"queuewatch: {message}\n".encode(errors="backslashreplace"))


def _ready(descriptor: int, seconds: float) -> bool:
    if sys.platform == "win32":  # select takes only sockets there
        return seconds > 0
    wanted = ([descriptor], []) if descriptor == _STDIN else ([], [descriptor])
    return any(select.select(*wanted, [], seconds))


def _output_is_closed() -> bool:
    if sys.platform != "linux":  # elsewhere the next write shows it
        return False
    poll = select.poll()
    poll.register(_STDOUT, 0)
    return bool(poll.poll(0))


@dataclass
class Batch:
    """Whole lines, and the number of the first. An overlong line is left empty."""

    first: int
    lines: list[str] = field(default_factory=list)
    overlong: int | None = None


class _Splitter:
    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._dropping = False
        self.held = ""
        self.next_line = 1

    def split(self, data: bytes, final: bool) -> Batch:
        if self._decoder is None:
            if not data:
                return Batch(self.next_line)
            if data.startswith((b"\x1f\x8b", b"PAR1", b"PK\x03\x04")):
                raise ValueError(
                    "watch reads CSV or JSON Lines as text; unpack the input, or use `queuewatch monitor`"
                )
            encoding = marked_encoding(data[:400]) or self._encoding or "utf-8"
            self._decoder = io.IncrementalNewlineDecoder(
                codecs.getincrementaldecoder(encoding)("replace"), True
            )
        batch = Batch(self.next_line, (self.held + self._decoder.decode(data, final)).split("\n"))
        lines = batch.lines
        if not self._dropping and len(lines[0]) > MAX_LINE:
            self._dropping, batch.overlong = True, batch.first
        if self._dropping:
            lines[0], self._dropping = "", len(lines) == 1
        self.held = "" if final and lines[-1] else lines.pop()
        if lines and batch.first == 1:
            lines[0] = lines[0].removeprefix("\ufeff")
        self.next_line += len(lines)
        return batch


class Pipes:
    def __init__(self) -> None:
        if sys.stdin is None or sys.stdout is None:
            raise ValueError("watch needs standard input and standard output, and one of them is closed")
        #: The signal that asked for the end, if one has.
        self.signal: int | None = None
        #: Whether the input has come to its end.
        self.exhausted = False
        self._closed = False

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        def note(number: int, _: object) -> None:
            self.signal = number

        before = {number: signal.signal(number, note) for number in (signal.SIGTERM, signal.SIGINT)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _read(self, wait: float) -> bytes:
        data = bytearray()
        while len(data) < MAX_LINE and not self.exhausted and _ready(_STDIN, 0 if data else wait):
            piece = os.read(_STDIN, MAX_LINE - len(data))
            self.exhausted = not piece
            data += piece
        return bytes(data)

    def batches(self, encoding: str | None) -> Iterator[Batch]:
        """All that can be read at once, and an empty batch several times a second while nothing comes."""
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # a larger pipe makes for larger batches
                fcntl.fcntl(_STDIN, fcntl.F_SETPIPE_SZ, MAX_LINE)
        splitter, stopping = _Splitter(encoding), False
        while not (stopping or self.exhausted):
            # What was sent before the end was asked for still counts.
            stopping = self.signal is not None or self._closed or _output_is_closed()
            yield splitter.split(self._read(0 if stopping else _TICK), self.exhausted)
        if splitter.held:
            say(f"stopped before line {splitter.next_line}, of which only a part had come")

    def write(self, line: str) -> bool:
        """Writes a line at once. False if the reader has gone, or is stuck when the end is asked for."""
        data = f"{line}\n".encode()
        while data and not self._closed:
            if _ready(_STDOUT, _TICK):
                try:
                    data = data[os.write(_STDOUT, data) :]
                except ConnectionError:
                    self._closed = True
            else:
                self._closed = self.signal is not None
        return not data
