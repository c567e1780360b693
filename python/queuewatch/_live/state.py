"""The state file: JSON with a format version and a checksum, replaced in one step."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

FORMAT = "queuewatch watch"
VERSION = 1


def _checksum(state: Any) -> int:
    return zlib.crc32(json.dumps(state, sort_keys=True).encode())


class StateFile:
    def __init__(self, name: str) -> None:
        self._name, self._path = name, Path(os.path.realpath(name))
        #: Whether the last checkpoint failed.
        self.failing = False
        if self._path.exists() and not self._path.is_file():
            raise self.refusal("is not a regular file")
        try:
            tempfile.TemporaryFile(dir=self._path.parent).close()
        except OSError as error:
            raise self.refusal(f"cannot be written: {error.strerror}") from None

    def refusal(self, problem: str) -> ValueError:
        return ValueError(f"the state file {self._name!r} {problem}")

    def damaged(self, cause: object) -> ValueError:
        return self.refusal(f"is damaged: {cause}. It is left as it is; to start afresh, remove it")

    def read(self) -> dict[str, Any] | None:
        """The saved state, or None if there is no file yet."""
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
        if not isinstance(state, dict) or document.get("checksum") != _checksum(state):
            raise self.damaged("it does not match its checksum")
        return state

    def write(self, state: dict[str, Any]) -> None:
        text = json.dumps(
            {"format": FORMAT, "version": VERSION, "checksum": _checksum(state), "state": state}
        )
        descriptor, draft = tempfile.mkstemp(".tmp", f".{self._path.name}.", self._path.parent)
        try:
            with open(descriptor, "w", encoding="ascii") as file:
                file.write(text + "\n")
                file.flush()
                os.fsync(descriptor)
            with suppress(FileNotFoundError):
                shutil.copymode(self._path, draft)
            os.replace(draft, self._path)
        except OSError:
            os.unlink(draft)
            raise
