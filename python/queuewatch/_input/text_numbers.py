"""Reads a column of text as numbers, with a decimal point or a decimal comma."""

from __future__ import annotations

import numpy as np
import polars as pl

from .cells import Cells
from .grammar import BLANK, number_pattern, thousands
from .options import option

#: From here on a number may be an epoch time, whose fraction a float would round.
_LARGE = 5e8


def tidied(text: pl.Series) -> pl.Series:
    """As `grammar.tidy`, for a column."""
    if (text.str.len_bytes() != text.str.len_chars()).any():
        text = text.str.normalize("NFKC")
    return text.str.strip_chars()


def with_failures(cells: Cells, text: pl.Series, failed: np.typing.NDArray[np.bool_]) -> Cells:
    """Sorts the cells that gave no value into the blank and the unreadable."""
    cells.blank, cells.unreadable = failed.copy(), failed.copy()
    if failed.any():
        left = tidied(text.filter(pl.Series(failed)))
        blank = left.str.contains(BLANK).fill_null(True)
        cells.blank[failed] = blank.to_numpy()
        cells.unreadable &= ~cells.blank
        cells.example = None if blank.all() else left.filter(~blank)[0]
    return cells


class NumberParser:
    """Reads the blocks of one column. The first block that shows a decimal mark settles it."""

    def __init__(self, name: str, mark: str | None, delimiter: str | None, whole: bool) -> None:
        self._name, self._mark, self._delimiter, self._whole = name, mark, delimiter, whole
        self.warnings: list[str] = []

    def parse(self, text: pl.Series) -> Cells:
        numbers = text.cast(pl.Int64, strict=False)
        plain = text
        if numbers.null_count() > text.null_count():
            numbers = text.cast(pl.Float64, strict=False)
            regular = numbers.null_count() == text.null_count()
            if regular and not self._whole and self._delimiter != ";":
                self._mark = self._mark or "."
            if not regular or self._mark != ".":
                plain = self._plain(tidied(text))
                numbers = plain.cast(pl.Float64, strict=False)
        values = numbers.fill_null(0).to_numpy()
        failed = numbers.is_null().to_numpy() | ~np.isfinite(values)
        cells = Cells("number", values, failed, failed)
        if values.dtype.kind == "f":
            cells.values = np.where(failed, 0.0, values)
            if _LARGE < np.abs(cells.values).max(initial=0) < 9e18:
                _keep_digits(cells, plain)
        return with_failures(cells, text, failed)

    def _plain(self, text: pl.Series) -> pl.Series:
        """Numbers as programs write them, and null for all else."""
        self._mark = self._mark or self._find_mark(text)
        mark = self._mark or "."
        plain = text.str.replace_all(thousands(mark), "").str.replace(mark, ".", literal=True)
        return pl.select(pl.when(text.str.contains(number_pattern(mark))).then(plain)).to_series()

    def _find_mark(self, text: pl.Series) -> str | None:
        point, comma = (text.str.contains(number_pattern(mark)) for mark in ".,")
        for_point, for_comma = (point & ~comma).sum(), (comma & ~point).sum()
        either = text.filter(point & comma)
        marked = either.filter(either.str.contains("[.,]"))
        if marked.is_empty() or max(for_point, for_comma) > len(marked) / 1000:
            return None if for_point == for_comma == 0 else "." if for_point >= for_comma else ","

        # Every mark has three digits after it, as in 1,234.
        example = marked[0]
        mark, other = ".," if "." in example else ",."
        if self._whole:
            return mark if len(marked) == len(either) and marked.str.ends_with("000").all() else other
        if (mark, self._delimiter) == (",", ";") or (mark == "." and self._delimiter != ";"):
            if len(marked) == len(either) or mark == ".":
                return mark
        elif len(marked) == len(either):
            self.warnings.append(
                f"Read {example!r} in {self._name!r} as a number with three decimals; "
                f"if the mark is between thousands, give {option('decimal', repr(other))}."
            )
            return mark
        raise ValueError(
            f"{example!r} in column {self._name!r} may have three decimals or a mark between thousands; "
            f"give the decimal mark with {option('decimal', 'MARK')}"
        )


def _keep_digits(cells: Cells, plain: pl.Series) -> None:
    """Splits numbers into a whole part and a fraction, from their digits where they have no exponent."""
    parts = plain.str.split_exact(".", 1).struct.unnest()
    whole = parts.to_series(0).cast(pl.Int64, strict=False)
    digits = parts.to_series(1).fill_null("")
    fraction = ("0." + digits + "0").cast(pl.Float64, strict=False)
    exact = ((whole > 0) & ~digits.str.contains("[eE]") & fraction.is_not_null()).fill_null(False).to_numpy()
    floor = np.floor(cells.values)
    cells.fraction = np.where(exact, fraction.fill_null(0).to_numpy(), cells.values - floor)
    cells.values = np.where(exact, whole.fill_null(0).to_numpy(), floor.astype(np.int64))
