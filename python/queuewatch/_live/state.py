"""The state file: JSON with a format version and a checksum, replaced in one step, by one process."""

from __future__ import annotations

import errno
import json
import os
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from .saved import VERSION, Checkpoint, SavedQueue, checkpoint_of

FORMAT = "queuewatch watch"


def _canonical(state: Any) -> bytes:
    return json.dumps(state, sort_keys=True, default=vars).encode()


def _pieces(checkpoint: Checkpoint, queues: Iterable[tuple[str, SavedQueue]]) -> Iterator[bytes]:
    """Together they are the canonical form."""
    yield _canonical({key: value for key, value in vars(checkpoint).items() if key < "queues"})[:-1]
    yield b', "queues": {'
    for number, (name, queue) in enumerate(queues):
        yield b", " * bool(number) + _canonical({name: queue})[1:-1]
    yield b"}, " + _canonical({key: value for key, value in vars(checkpoint).items() if key > "queues"})[1:]


def _try_lock(descriptor: int) -> bool:
    """The system releases the lock when the process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _sync_directory(path: Path) -> None:
    """Without this, a power cut can undo a rename."""
    if sys.platform == "win32":  # a directory cannot be opened there
        return
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):  # not every directory allows it
            raise


class StateFile:
    """Belongs to this process within a `with` block."""

    def __init__(self, name: str) -> None:
        self._name, self._path = name, Path(os.path.realpath(name))
        if self._path.exists() and not self._path.is_file():
            raise self.refusal("is not a regular file")
        # The file itself cannot carry the lock, since each checkpoint replaces it.
        self._lock, self._draft = (
            self._path.with_name(f".{self._path.name}.{end}") for end in ("lock", "tmp")
        )

    def __enter__(self) -> StateFile:
        try:
            while not self._acquire():
                pass
            # A draft that a kill has left goes, and making one shows that checkpoints can be written.
            os.close(self._new_draft())
            self._draft.unlink()
        except OSError as error:
            raise self.refusal(f"cannot be written: {error.strerror}") from None
        return self

    def _acquire(self) -> bool:
        """False if the lock's last holder removed its file between our opening and our locking."""
        self._descriptor = os.open(self._lock, os.O_RDWR | os.O_CREAT, 0o666)
        if not _try_lock(self._descriptor):
            os.close(self._descriptor)
            raise self.refusal("is in use by another `queuewatch watch`; stop that, or name another file")
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(self._descriptor), self._lock.stat()):
                return True
        os.close(self._descriptor)
        return False

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # Windows keeps a file that is open, which does no harm
            self._lock.unlink()
        os.close(self._descriptor)

    def _new_draft(self) -> int:
        self._draft.unlink(missing_ok=True)
        return os.open(self._draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o600)

    def refusal(self, problem: str) -> ValueError:
        return ValueError(f"the state file {self._name!r} {problem}")

    def damaged(self, cause: object) -> ValueError:
        return self.refusal(f"is damaged: {cause}. It is left as it is; to start afresh, remove it")

    def read(self) -> Checkpoint | None:
        """None if there is no file yet."""
        try:
            with self._path.open("rb") as file:
                document = json.loads(file.read()) if file.peek(1).lstrip().startswith(b"{") else {}
        except FileNotFoundError:
            return None
        except (ValueError, RecursionError):
            raise self.damaged("it is not valid JSON") from None
        if document.get("format") != FORMAT:
            raise self.damaged("it is not a checkpoint of `queuewatch watch`")
        version, state = document.get("version"), document.get("state")
        if type(version) is not int or version < 1:
            raise self.damaged("it has no format version")
        if version > VERSION:
            raise self.refusal(
                f"has format version {version}, newer than this queuewatch reads ({VERSION}); "
                "upgrade queuewatch"
            )
        if not isinstance(state, dict) or document.get("checksum") != zlib.crc32(_canonical(state)):
            raise self.damaged("it does not match its checksum")
        try:
            return checkpoint_of(version, state)
        except (TypeError, LookupError, AttributeError) as error:
            raise self.damaged(f"it is not of format version {version} ({error})") from None

    def write(self, checkpoint: Checkpoint, queues: Iterable[tuple[str, SavedQueue]]) -> None:
        """`queues`, in the order of their names, stand for those of `checkpoint`. They are saved in turn."""
        descriptor, checksum = self._new_draft(), 0
        try:
            with open(descriptor, "wb") as file:
                file.write(f'{{"format": "{FORMAT}", "version": {VERSION}, "state": '.encode())
                for piece in _pieces(checkpoint, queues):
                    file.write(piece)
                    checksum = zlib.crc32(piece, checksum)
                file.write(f', "checksum": {checksum}}}\n'.encode())
                file.flush()
                os.fsync(descriptor)
            with suppress(FileNotFoundError):
                shutil.copymode(self._path, self._draft)
            os.replace(self._draft, self._path)
        except OSError:
            self._draft.unlink()
            raise
        _sync_directory(self._path.parent)
