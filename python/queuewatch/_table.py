"""The base of results that are tables."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _checks

if TYPE_CHECKING:
    import pandas
    import polars

_ROWS_SHOWN = 30


class Tabular:
    """Gives a result with named columns its data frames and its look in a notebook."""

    __slots__ = ()

    def _columns(self) -> dict[str, Any]:
        """Each column's name and values: arrays or lists, all of one length."""
        raise NotImplementedError

    def to_polars(self) -> polars.DataFrame:
        """The table as a Polars data frame."""
        frame: polars.DataFrame = _checks.extra("polars", "cli").DataFrame(self._columns(), strict=False)
        return frame

    def to_pandas(self) -> pandas.DataFrame:
        """The table as a pandas data frame."""
        try:
            import pandas
        except ModuleNotFoundError:
            raise ModuleNotFoundError("to_pandas needs pandas: pip install pandas", name="pandas") from None
        return pandas.DataFrame(self._columns())

    def _repr_html_(self) -> str:
        columns = self._columns()
        rows = len(next(iter(columns.values()), ()))
        head = "".join(f"<th>{escape(name)}</th>" for name in columns)
        body = "".join(
            "<tr>"
            + "".join(f"<td>{escape(_cell(values[row]))}</td>" for values in columns.values())
            + "</tr>"
            for row in range(min(rows, _ROWS_SHOWN))
        )
        shown = f"first {_ROWS_SHOWN} of " if rows > _ROWS_SHOWN else ""
        caption = f"{type(self).__name__}: {shown}{rows:,} row{'' if rows == 1 else 's'}"
        return (
            f"<table><caption>{caption}</caption><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:,.2f}" if 1e4 <= abs(float(value)) < 1e15 else f"{value:.5g}"
    return "" if value is None else str(value)
