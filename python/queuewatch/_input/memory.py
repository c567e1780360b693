"""Data frames, dicts of arrays and lone arrays. NumPy's numbers and times need no other package."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._core.input import tag_floats, tag_ticks
from .._table import Tabular
from .cells import TEXTS_KEPT, Cells
from .grammar import BLANK, KINDS, NUMBER
from .options import UNITS
from .table import SAMPLE_ROWS, Block, Table, column_names, listed

if TYPE_CHECKING:
    import polars as pl
    from numpy.typing import NDArray

    from .table import Mask


def library(value: object) -> str:
    """The name of Polars or pandas, if an object's class, or one that it extends, comes from there."""
    packages = {base.__module__.partition(".")[0] for base in type(value).__mro__}
    return min(packages & {"polars", "pandas"}, default="")


def _is_missing(item: object) -> bool:
    if isinstance(item, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(np.isnan(item))
    return type(item).__name__ in ("NoneType", "NAType", "NaTType", "MaskedConstant")


def texts(values: Any) -> list[str]:
    """Any values as text, with "" for the missing ones."""
    return [
        "" if _is_missing(item) else item.decode(errors="replace") if isinstance(item, bytes) else str(item)
        for item in values
    ]


def sample(values: Any) -> list[str]:
    """The leading values as text."""
    head = values.head(SAMPLE_ROWS) if hasattr(values, "head") else values[:SAMPLE_ROWS]
    return texts(map(_duration_as_seconds, head))


def _duration_as_seconds(item: object) -> object:
    if isinstance(item, np.timedelta64):
        return None if np.isnat(item) else f"{item / np.timedelta64(1, 's')} s"
    return f"{item.total_seconds()} s" if isinstance(item, timedelta) else item


def _column(name: str, values: Any) -> Any:
    if library(values) and hasattr(values, "dtype") and getattr(values, "ndim", 1) == 1:
        if library(values) == "pandas" and not hasattr(values, "iloc"):
            import pandas

            return pandas.Series(values)
        return values
    if isinstance(values, range):
        return _checks.numbers(name, values)
    if isinstance(values, list | tuple):
        array = np.fromiter(values, dtype=object, count=len(values))
        shape = (len(array), *np.shape(array[0])) if len(array) else (0,)
    else:
        array = np.asanyarray(values)
        shape = array.shape
    if not shape:
        raise TypeError(f"{name} must be an array or a list, got {type(values).__name__}")
    if len(shape) > 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {shape}; give a dict of named columns")
    if len(array) > _checks.MAX_ELEMENTS:
        raise ValueError(f"{name} may hold at most {_checks.MAX_ELEMENTS:,} values, got {len(array):,}")
    return array


def _named_columns(data: Any) -> list[tuple[Any, Any]] | None:
    if isinstance(data, Tabular):
        data = data._columns()
    if isinstance(data, Mapping):
        return list(data.items())
    if library(data) == "polars":
        data = data.collect() if hasattr(data, "collect") else data
        return [(column.name, column) for column in (data if hasattr(data, "columns") else [data])]
    if library(data) == "pandas" and hasattr(data, "iloc"):
        columns = list(data.items()) if data.ndim == 2 else [(data.name, data)]
        # An index may hold the times, or be a copy of the one column.
        dated = data.index.dtype.kind == "M" and (data.ndim == 2 or data.dtype.kind != "M")
        if (dated or (data.index.name and data.ndim == 2)) and data.index.nlevels == 1:
            name = data.index.name or "timestamp"
            columns += [] if name in dict(columns) else [(name, data.index)]
        return [("value" if dated and name is None else name, values) for name, values in columns]
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    if isinstance(data, Sequence) and len(data[:1]) and isinstance(data[0], Mapping):
        if not all(isinstance(record, Mapping) for record in data):
            raise TypeError("data must not mix dicts with other values")
        keys = dict.fromkeys(key for record in data for key in record)
        return [(key, [record.get(key) for record in data]) for key in keys]
    if hasattr(data, "column_names"):  # an Arrow table
        return [(name, data[name]) for name in data.column_names]
    return None


def open_memory(data: Any) -> Table:
    pairs = _named_columns(data)
    if pairs is None:
        if not isinstance(data, list | tuple | range) and np.ndim(data) == 0:
            raise TypeError(
                f"data must be a path, a data frame, a dict of arrays or an array, got {type(data).__name__}"
            )
        pairs = [(None, data)]
    has_header = any(name and isinstance(name, str) for name, _ in pairs)
    names = column_names([name if has_header and name is not None else "" for name, _ in pairs])
    columns = {
        name: _column(f"column {name!r}" if has_header else "data", values)
        for name, (_, values) in zip(names, pairs, strict=True)
        if values is not None
    }

    def read(wanted: list[str]) -> Iterator[Block]:
        lengths = [len(columns[name]) for name in wanted]
        if len(set(lengths)) > 1:
            raise ValueError(f"the columns {listed(wanted)} must have one length, got {lengths}")
        yield Block({name: columns[name] for name in wanted}, range(lengths[0]))

    return Table({name: sample(values) for name, values in columns.items()}, read, has_header=has_header)


def _from_times(array: NDArray[Any]) -> Cells:
    code, unit = array.dtype.kind, np.datetime_data(array.dtype)[0]
    if unit not in ("s", "ms", "us"):
        unit = "s" if unit in ("Y", "M", "W", "D", "h", "m") else "ns"
    kind = "datetime" if code == "M" else "duration"
    ticks = np.require(array.astype(f"{code}8[{unit}]", copy=False).view(np.int64), requirements=["C", "A"])
    return Cells(kind, *tag_ticks(ticks, UNITS[unit], KINDS.index(kind)))


def _from_numbers(array: NDArray[Any]) -> Cells:
    if array.dtype.kind == "u" and array.max(initial=0) < 2**63:
        array = array.astype(np.int64)
    values: NDArray[Any] = _checks.numbers("data", array)
    if values.dtype.kind == "i":
        return Cells("number", np.full(len(values), NUMBER, np.uint8), values)
    return Cells("number", tag_floats(values), None, values)


def _from_array(array: NDArray[Any], blank: Mask | None = None) -> Cells | None:
    if array.dtype.kind not in "mMiuf":
        return None
    if blank is None and hasattr(array, "mask"):
        blank = np.ma.getmaskarray(array)  # type: ignore[no-untyped-call, unused-ignore]
    array = np.asarray(array)
    cells = _from_times(array) if array.dtype.kind in "mM" else _from_numbers(array)
    if blank is not None:
        cells.tags[blank] = BLANK
    if not cells.all_known:
        cells.texts = {row: str(array[row]) for row in np.flatnonzero(cells.unreadable)[:TEXTS_KEPT].tolist()}
    return cells


def _zoned(wall: NDArray[Any], utc: NDArray[Any]) -> Cells | None:
    cells = _from_array(wall)
    if cells is not None:
        cells.offsets = ((wall - utc).astype("m8[s]").view(np.int64) // 60).astype(np.int16)
    return cells


def _from_polars(series: pl.Series) -> Cells | None:
    import polars as pl

    if series.dtype == pl.String:
        return None
    if getattr(series.dtype, "time_zone", None):
        utc = series.dt.convert_time_zone("UTC")
        return _zoned(series.dt.replace_time_zone(None).to_numpy(), utc.dt.replace_time_zone(None).to_numpy())
    if series.dtype.is_integer() or series.dtype == pl.Time:
        whole = series.to_physical().cast(pl.Int64, strict=False)
        blank = series.is_null().to_numpy()
        kind = "time_of_day" if series.dtype == pl.Time else "number"
        return Cells.of(kind, whole.fill_null(0).to_numpy(), blank, whole.is_null().to_numpy() & ~blank)
    return _from_array(series.to_numpy()) if series.dtype.is_float() or series.dtype.is_temporal() else None


def _from_objects(items: NDArray[Any]) -> Cells | None:
    """Numbers, durations or NumPy times among missing values."""
    types = set(map(type, items))
    if types <= {int, float, np.int64, np.float64}:
        return _from_array(np.array(items.tolist()))
    if str in types:
        return None
    blank = np.fromiter(map(_is_missing, items), dtype=bool, count=len(items))
    present = items[~blank].tolist()
    if present and all(isinstance(item, timedelta) for item in present):
        values = np.array(present, dtype="m8[us]")
    elif all(
        isinstance(item, numbers.Real | np.datetime64) and not isinstance(item, bool) for item in present
    ):
        values = np.array(present)
    else:
        return None
    full = np.zeros(len(items), values.dtype)
    full[~blank] = values
    return _from_array(full, blank)


def typed_cells(values: Any) -> Cells | None:
    """The cells of a column that already holds numbers or times. None if it has to be read as text."""
    if library(values) == "polars":
        return _from_polars(values)
    if library(values) == "pandas":
        if getattr(values.dtype, "tz", None):
            return _zoned(values.dt.tz_localize(None).to_numpy(), values.dt.tz_convert(None).to_numpy())
        if values.dtype.kind in "iu" and values.hasnans:
            return _from_array(values.fillna(0).to_numpy(dtype=np.int64), values.isna().to_numpy())
        values = values.to_numpy()
    elif isinstance(values, list):
        values = np.fromiter(values, object, len(values))
    return _from_objects(values) if values.dtype.kind == "O" else _from_array(values)


def text_of(values: Any) -> Any:
    """A column as text that the grammar reads: a Polars series if it is one, and else a list."""
    if library(values) == "polars":
        import polars as pl

        if not (values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary)):
            return values if values.dtype == pl.String else values.cast(pl.String)
    items = values.tolist() if hasattr(values, "tolist") else list(values)
    return items if set(map(type, items)) <= {str} else texts(items)


def as_text(values: Any) -> pl.Series:
    """A column as a Polars series of text."""
    polars, text = _checks.extra("polars", "cli"), text_of(values)
    if isinstance(text, list):
        text = polars.Series(
            [one.encode(errors="replace").decode() or None for one in text], dtype=polars.String
        )
    series: pl.Series = text
    return series
