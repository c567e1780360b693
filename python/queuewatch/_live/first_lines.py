"""The first lines of a live log, which are read again as they grow, until they fill a file's sample."""

from __future__ import annotations

import time

from .._input.formats.records import KEY_RECORDS

#: Seconds for which the first lines wait for more, before their form is sought.
_WAIT = 0.3
#: A file's form rests on no more than its first two blocks, and of JSON on so many records.
_MOST_BYTES, _MOST_LINES = 2**23, KEY_RECORDS


class FirstLines:
    """A slow log must be watched from its first rows, but so few may hide a column, a title or a beat."""

    def __init__(self) -> None:
        self.text, self.count = b"", 0
        self._first_at: float | None = None
        #: How many lines there were when they were last read, and when they last showed a form.
        self._read = self._shown = 0

    @property
    def are_enough(self) -> bool:
        return self.count >= _MOST_LINES or len(self.text) > _MOST_BYTES

    @property
    def have_waited(self) -> bool:
        return self._first_at is not None and time.monotonic() - self._first_at > _WAIT

    @property
    def has_shown_form(self) -> bool:
        return self._shown > 0

    def add(self, text: bytes) -> None:
        if text:
            self.text, self.count = self.text + text, self.count + text.count(b"\n")
            self._first_at = self._first_at or time.monotonic()

    def are_due(self, ended: bool) -> bool:
        """Whether to read them again: with each new line until they show a form, and then as they double."""
        if self.count == self._read:
            return False
        if self._shown:
            return ended or self.are_enough or self.count >= 2 * self._shown
        return self.have_waited and not ended

    def note_reading(self, has_form: bool) -> None:
        self._read, self._shown = self.count, self.count * has_form
