"""A stream's header may come again, as after a log rotation, and a resumed stream may have none."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Iterator
from typing import Any

from .grammar import look
from .layout import recognise
from .options import InputOptions
from .table import column_names, listed

_DELIMITERS = ",\t;|"


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        return next(
            csv.reader(
                [line.removeprefix("\ufeff").removeprefix("# ")], delimiter=delimiter, skipinitialspace=True
            ),
            [],
        )
    except csv.Error:
        return []


class Headings:
    """`form` is the state of the lines' splitter, and `wanted` the columns in use."""

    def __init__(self, form: dict[str, Any], wanted: list[str]) -> None:
        self.form = form
        self._wanted = set(form.get("names", ()) if "stage" in form else wanted)
        named = [name for name in self._wanted if not name.isdecimal()]
        self._longest = max(named, key=len, default="").encode()
        self._field = re.compile(re.escape(self._longest) + rb'(?=[,\t;|" \r\n])')

    def _under(self, line: str) -> dict[str, Any] | None:
        """The form of the lines that follow, if this line is a header with the columns in use."""
        for delimiter in self.form.get("delimiter", "") + _DELIMITERS if self._longest else "":
            if self._wanted <= set(names := column_names(_fields(line, delimiter))):
                return {"format": "csv", "delimiter": delimiter, "names": names}
        return None

    def pieces(self, text: bytes, line: int) -> Iterator[tuple[bytes, int, dict[str, Any] | None]]:
        """The text between headers, each piece with its first line, and with its form if that is new."""
        start, new = 0, None
        # A search for one byte is far quicker than for a word, and rows of numbers have no letters.
        may_have = self.form["format"] == "csv" and all(letter in text for letter in self._longest)
        if may_have and self._longest and self._longest in text:
            for match in self._field.finditer(text):
                begin, end = text.rfind(b"\n", 0, match.start()) + 1, text.find(b"\n", match.start()) + 1
                if begin >= start and (form := self._under(text[begin:end].decode().rstrip("\r\n"))):
                    yield text[start:begin], line, new
                    new = None if form.items() <= self.form.items() else form
                    self.form, line, start = self.form | form, line + text.count(b"\n", start, end), end
        yield text[start:], line, new

    def resumed_by(self, head: bytes, options: InputOptions) -> dict[str, Any]:
        """The form of a new input that begins with these lines. Refuses one that has other columns."""
        if self.form["format"] not in ("csv", "jsonl") or "stage" in self.form:
            return self.form
        line = head[: head.index(b"\n")].decode().rstrip("\r")
        try:
            keys = list(json.loads(line).keys())
        except (ValueError, AttributeError, RecursionError):
            keys = []
        if keys and self._wanted <= set(keys) and self.form["format"] == "csv":
            self.form = {"format": "jsonl"}
        elif not keys and (form := self._under(line)):
            self.form = form
        elif names := keys or max((_fields(line, delimiter) for delimiter in _DELIMITERS), key=len):
            try:
                layout = recognise(names, options) if all(look(name) == "text" for name in names) else None
            except ValueError:
                layout = None
            is_nested = any("." in name for name in self._wanted)
            if layout and not layout.lone and not (keys and (is_nested or self._wanted & set(keys))):
                raise ValueError(
                    f"the input has the columns {listed(layout.columns.values())}, and the state file was "
                    f"made from {listed(sorted(self._wanted))}; to start afresh, name another state file"
                )
        return self.form
