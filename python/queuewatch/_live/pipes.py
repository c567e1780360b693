"""The standard streams, read and written so that a signal is never kept waiting."""

from __future__ import annotations

import errno
import os
import select
import signal
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Queue
from threading import Thread

#: Seconds between looks at the clock and at signals while nothing happens.
TICK = 0.2

_STDIN, _STDOUT, _STDERR = 0, 1, 2
#: The most bytes read at once. Large reads are what makes a backlog quick.
_READ_BYTES = 1 << 22
#: A chunk costs milliseconds however short it is, so after one this short, lines gather for a tick.
_TRICKLE_BYTES = 1 << 14
#: The largest pipe that Linux gives an ordinary user.
_PIPE_BYTES = 1 << 20
#: A pipe that is ready takes this many bytes without blocking.
_WRITE_BYTES = getattr(select, "PIPE_BUF", 512)
#: How a closed pipe shows (EINVAL on Windows), and a terminal that has hung up (EIO).
_GONE = (errno.EPIPE, errno.ECONNRESET, errno.EINVAL, errno.EIO)
_ENDING_SIGNALS = ("SIGTERM", "SIGINT", "SIGHUP", "SIGBREAK")


def _ready(descriptor: int, seconds: float) -> bool:
    if sys.platform == "win32":  # select takes only sockets there
        return True
    wanted = ([descriptor], []) if descriptor == _STDIN else ([], [descriptor])
    return any(select.select(*wanted, [], seconds))


def _output_is_closed() -> bool:
    if sys.platform != "linux":  # elsewhere the next write shows it
        return False
    poll = select.poll()
    poll.register(_STDOUT, 0)
    return bool(poll.poll(0))


def _read_some(size: int) -> bytes:
    try:
        return os.read(_STDIN, size)
    except OSError as error:
        # EIO from a file is a fault of the disk, and no end of the input.
        if error.errno in _GONE and not stat.S_ISREG(os.fstat(_STDIN).st_mode):
            return b""
        raise


class Pipes:
    def __init__(self) -> None:
        if sys.stdout is None:
            raise ValueError("watch needs standard output, which is closed")
        #: The signal that asked for the end, if one has.
        self.signal: int | None = None
        #: Whether the input has come to its end.
        self.exhausted = False
        self._closed = self._muted = False
        self._pieces: Queue[bytes] | None = None

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        def note(number: int, _: object) -> None:
            self.signal = number

        numbers = [getattr(signal, name) for name in _ENDING_SIGNALS if hasattr(signal, name)]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
            numbers.remove(signal.SIGHUP)
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @property
    def stopping(self) -> bool:
        """Whether a signal or a closed output asks for the end."""
        return self.signal is not None or self._closed or _output_is_closed()

    def pause(self, seconds: float) -> None:
        time.sleep(max(0, min(seconds, TICK)))

    def chunks(self) -> Iterator[bytes]:
        """All the input that can be read at once, and nothing several times a second while nothing comes."""
        if sys.stdin is None:
            raise ValueError("watch needs standard input, which is closed")
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(_STDIN, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        stopping = False
        while not (stopping or self.exhausted):
            # What was sent before the end was asked for still counts.
            stopping = self.stopping
            pieces, size = [], 0
            while size < _READ_BYTES and not self.exhausted:
                piece = self._piece(_READ_BYTES - size, 0 if size or stopping else TICK)
                if piece is None:
                    break
                pieces.append(piece)
                size, self.exhausted = size + len(piece), not piece
            yield b"".join(pieces)
            if 0 < size < _TRICKLE_BYTES and not (stopping or self.exhausted):
                self.pause(TICK)

    def _piece(self, size: int, wait: float) -> bytes | None:
        """None if nothing comes in time."""
        return self._piece_by_thread(wait) if sys.platform == "win32" else _piece_if_ready(size, wait)

    def _piece_by_thread(self, wait: float) -> bytes | None:
        """Windows cannot wait for a pipe with a time-out."""
        if self._pieces is None:
            self._pieces = Queue(maxsize=4)
            Thread(target=_pump, args=(self._pieces,), daemon=True).start()
        try:
            return self._pieces.get(timeout=wait)
        except Empty:
            return None

    def _write(self, descriptor: int, data: bytes) -> bool:
        """False if the reader has gone, or is stuck when the end is asked for."""
        while data:
            if not _ready(descriptor, TICK):
                if self.signal is not None:
                    return False
                continue
            try:
                data = data[os.write(descriptor, data[:_WRITE_BYTES]) :]
            except OSError as error:
                if error.errno in _GONE:
                    return False
                raise
        return True

    def write(self, line: str) -> bool:
        """Writes a line to standard output at once, and says whether that worked."""
        self._closed = self._closed or not self._write(_STDOUT, f"{line}\n".encode())
        return not self._closed

    def say(self, message: str) -> None:
        """Writes to standard error, if anyone reads it."""
        data = f"queuewatch: {message}\n".encode(errors="backslashreplace")
        with suppress(OSError):
            self._muted = self._muted or not self._write(_STDERR, data)


def _piece_if_ready(size: int, wait: float) -> bytes | None:
    return _read_some(size) if _ready(_STDIN, wait) else None


def _pump(pieces: Queue[bytes]) -> None:
    try:
        while piece := _read_some(_PIPE_BYTES):
            pieces.put(piece)
    finally:
        pieces.put(b"")
