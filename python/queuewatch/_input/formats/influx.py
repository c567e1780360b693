"""InfluxDB's CSV: Flux's tables, annotated or not, and the output of InfluxQL."""

from __future__ import annotations

import re

import polars as pl

from ..grammar import usual_look
from ..table import SAMPLE_ROWS
from .series import Answer, Series, check_count

_FLUX = rb",?result,table,|(?=(?:.*,)?_time[,\r\n])(?:.*,)?_value[,\r\n]"
_MARK = re.compile(
    rb"\s*(?:#(?:group|datatype|default),.*\n)*(?:%b|name,tags,time,|,?error,reference)" % _FLUX
)
#: A plain table may have the columns name and time too, but not times in nanoseconds.
_UNTAGGED = re.compile(rb"name,time,.*\n[^,\n]*,\d{19},")
_HEADER = re.compile(rb"\n(?=,?(?:result,table,|_[a-z]+,|error,reference)|name,(?:tags,)?time,)")
_BOOKKEEPING = ("", "result", "table", "_start", "_stop")


def is_influx(text: bytes) -> bool:
    return bool(_MARK.match(text) or _UNTAGGED.match(text))


def _tags(text: str) -> dict[str, str]:
    return dict(tag.partition("=")[::2] for tag in text.split(",") if tag)


def _series(frame: pl.DataFrame) -> list[Series]:
    """The series under one header."""
    if "error" in frame.columns[:2]:
        raise ValueError(f"InfluxDB answered with an error: {str(frame['error'].first())[:300]!r}")
    time = next((name for name in ("_time", "time") if name in frame.columns), None)
    if time is None:
        raise ValueError("the InfluxDB table has no column _time; keep it in the query")
    frame = frame.filter(pl.col(time).is_not_null())
    others = [name for name in frame.columns if name not in (*_BOOKKEEPING, time, "column_1")]
    fields = (
        ["_value"]
        if "_value" in others
        else [name for name in others if usual_look(frame[name].drop_nulls().head(SAMPLE_ROWS)) == "number"]
    )
    # InfluxQL gives the tags that it groups by in one cell, so any other text is a field.
    keys = ["name", "tags"] if "tags" in others else [name for name in others if name not in fields]
    frame = frame.with_columns(pl.lit("").alias("#"))
    check_count(frame.select("#", *keys).n_unique() * len(fields))
    series = []
    for (_, *values), rows in frame.partition_by("#", *keys, as_dict=True).items():
        labels = {key: str(value or "") for key, value in zip(keys, values, strict=True)}
        measurement = labels.pop("_measurement" if time == "_time" else "name", "")
        named = labels.pop("_field", "")
        labels |= _tags(labels.pop("tags", ""))
        for name in fields:
            own = named if name == "_value" else name
            metric = ".".join(filter(None, (measurement, own)))
            series.append(Series(metric, labels, rows[time], rows[name], aliases=(own, measurement, name)))
    return series


def read(content: bytes) -> Answer:
    series: list[Series] = []
    tables: dict[bytes, list[bytes]] = {}
    for part in _HEADER.split(content.lstrip()):
        header, _, rows = part.partition(b"\n")
        if not header.startswith(b"#"):
            tables.setdefault(header, []).append(rows)
    for header, parts in tables.items():
        frame = pl.read_csv(b"\n".join([header, *parts]), infer_schema=False, comment_prefix="#")
        check_count(len(series := series + _series(frame)))
    return Answer("InfluxDB CSV", series)
