"""InfluxDB's CSV: Flux's tables, annotated or not, and the output of InfluxQL."""

from __future__ import annotations

import re
from dataclasses import replace

import polars as pl

from ..grammar import tidy, usual_look
from ..table import SAMPLE_ROWS, counted, folded, listed
from .series import Answer, Series, check_count

_MARK = re.compile(
    rb"(?:#(?:group|datatype|default),.*\n)*(?:,?result,table,.*_time|name,tags,time,|,?error,reference)"
    # A plain table may have the columns name and time too, but not times in nanoseconds.
    rb"|name,time,.*\n[^,\n]*,\d{19},"
)
_HEADER = re.compile(rb"\n(?=,?(?:result,table,|error,reference)|name,(?:tags,)?time,)")
_BOOKKEEPING = ("", "result", "table", "_start", "_stop")
_OWN = ("_time", "_value", "_field", "_measurement", "name", "tags", "time")


#: Every row spells out its series, so a slip of the hand, or a row of totals, makes a series of its own. One
#: with at most the first number of rows is taken for that, beside one with at least the second.
_STRAY_ROWS, _SERIES_ROWS = 3, 10


def is_influx(text: bytes) -> bool:
    return bool(_MARK.match(text))


def _tags(text: str) -> dict[str, str]:
    return dict(tag.partition("=")[::2] for tag in text.split(",") if tag)


def series_in(frame: pl.DataFrame) -> list[Series]:
    """The series under one header."""
    spellings = {name: folded(name) for name in frame.columns if folded(name) in (*_BOOKKEEPING, *_OWN)}
    frame = frame.rename(spellings).select(pl.all().str.strip_chars().replace("", None))
    if "error" in frame.columns[:2]:
        raise ValueError(f"InfluxDB answered with an error: {str(frame['error'].first())[:300]!r}")
    time = next((name for name in ("_time", "time") if name in frame.columns), None)
    if time is None:
        raise ValueError("the InfluxDB table has no column _time; keep it in the query")
    # Annotations and the header may come again.
    is_note = pl.any_horizontal(pl.all().is_in(["#group", "#datatype", "#default"])).fill_null(False)
    is_empty = pl.all_horizontal(pl.all().is_null())
    frame = frame.filter(~is_note & ~is_empty & pl.col(time).str.to_lowercase().ne_missing(time))
    others = [name for name in frame.columns if name not in (*_BOOKKEEPING, time) and frame[name].count()]
    fields = (
        ["_value"]
        if "_value" in others
        else [name for name in others if usual_look(frame[name].drop_nulls().head(SAMPLE_ROWS)) == "number"]
    )
    # InfluxQL gives the tags that it groups by in one cell, so any other text is a field.
    keys = (
        [name for name in ("name", "tags") if name in others]
        if "tags" in frame.columns
        else [name for name in others if name not in fields]
    )
    frame = frame.with_columns(pl.lit("").alias("#"))
    check_count(frame.select("#", *keys).n_unique() * len(fields))
    series = []
    for (_, *values), rows in frame.partition_by("#", *keys, as_dict=True).items():
        labels = {key: tidy(str(value or "")) for key, value in zip(keys, values, strict=True)}
        measurement = labels.pop("_measurement" if time == "_time" else "name", "")
        named = labels.pop("_field", "")
        labels |= _tags(labels.pop("tags", ""))
        for name in fields:
            own = named if name == "_value" else name
            metric = ".".join(filter(None, (measurement, own)))
            series.append(Series(metric, labels, rows[time], rows[name], aliases=(own, measurement, name)))
    return series


def _title(series: Series) -> str:
    return " ".join(filter(None, (series.metric, *series.labels.values())))


def _letters(series: Series) -> str:
    return re.sub(r"[\W_]", "", folded(_title(series)))


def answer_of(name: str, series: list[Series]) -> Answer:
    """The series without strays. A stray rejoins the one series that differs only in case and punctuation."""
    if max((len(one.times) for one in series), default=0) < _SERIES_ROWS:
        return Answer(name, series)
    kept, joined, left_out = [one for one in series if len(one.times) > _STRAY_ROWS], [], []
    places: dict[str, int | None] = {}
    for at, one in enumerate(kept):
        places[_letters(one)] = None if _letters(one) in places else at
    for stray in (one for one in series if len(one.times) <= _STRAY_ROWS):
        place = places.get(_letters(stray))
        if place is None or stray.times.is_in(kept[place].times.implode()).any():
            left_out.append(stray)
            continue
        own = kept[place]
        times, values = pl.concat([own.times, stray.times]), pl.concat([own.values, stray.values])
        kept[place] = replace(own, times=times, values=values)
        joined.append(stray)
    warnings = [
        f"{verb} {counted(sum(len(one.times) for one in strays), 'sample')} of "
        f"{listed(map(_title, strays))}{why}."
        for verb, strays, why in (
            ("Read", joined, " as mistyped, and as part of the series with the same letters"),
            ("Left out", left_out, ": too few for a series, and perhaps mistyped or a total"),
        )
        if strays
    ]
    return Answer(name, kept, warnings)


def read(content: bytes) -> Answer:
    series: list[Series] = []
    tables: dict[bytes, list[bytes]] = {}
    for part in _HEADER.split(content.lstrip()):
        header, _, rows = part.partition(b"\n")
        if not header.startswith(b"#"):
            tables.setdefault(header, []).append(rows)
    for header, parts in tables.items():
        frame = pl.read_csv(b"\n".join([header, *parts]), infer_schema=False, comment_prefix="#")
        check_count(len(series := series + series_in(frame)))
    return answer_of("InfluxDB CSV", series)
