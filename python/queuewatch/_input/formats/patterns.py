"""Logs whose lines one regular expression reads. A new one is an entry in `_LOGS`."""

from __future__ import annotations

import re
from dataclasses import dataclass

import polars as pl

from ..options import Hint
from .base import Found, Head, LineFormat

_WORD = "[^ ]+"
_SECONDS = r"(?:-1|(?P<{}>[0-9.]+))"


@dataclass(frozen=True)
class _Log:
    #: With a named group for each column.
    pattern: str
    hints: dict[str, Hint]
    #: Where a log has other lines too: how any of its lines begins, and what only its rows have.
    mark: str | None = None
    row: str | None = None


_LOGS = {
    "HAProxy log": _Log(
        r"\[(?P<time>[0-9]{2}/[A-Za-z]{3}/[0-9:.]+)\] "
        rf"(?P<frontend>{_WORD}) (?P<backend>[^ /]+)/(?P<server>{_WORD}) "
        r"(?:-?[0-9]+/){2}(?:-?[0-9]+/-?[0-9]+/)?\+?(?P<total_time>[0-9]+) ",
        {"time": Hint("time"), "total_time": Hint("latency", "ms")},
        mark=r"[^{,]* haproxy\[\d+\]: |\S+:\d+ \[\d\d/",
        row=r"[0-9]/-?[0-9]+/[+-]?[0-9]",
    ),
    "AWS load balancer log": _Log(
        rf"^(?:[a-z0-9]+ )?(?P<time>[0-9-]{{10}}T[0-9:.]+Z) (?P<elb>{_WORD}) {_WORD}:[0-9]+ "
        rf"(?P<target>{_WORD}) "
        rf"-?[0-9.]+ {_SECONDS.format('target_processing_time')} -?[0-9.]+ (?P<elb_status_code>[0-9-]+) ",
        {"time": Hint("time"), "target_processing_time": Hint("latency", "s")},
    ),
    "Celery worker log": _Log(
        r"^\[(?P<time>[0-9-]{10} [0-9:,]+): [^\]]+\] Task (?P<name>[^ \[]+)\[(?P<task_id>[^\]]+)\] "
        r"(?P<event>[a-z]+)",
        {},
        mark=r"\[[\d :,-]+: [A-Z]+/(?:MainProcess|\w*PoolWorker)| *-{3,}[ *-]* celery@",
        row=r"Task [^ \[]+\[[^\]]+\] [a-z]",
    ),
    # Only the record of a job's end has all of its times.
    "PBS accounting log": _Log(
        r"^[0-9/]{10} [0-9:]{8};E;(?P<job>[^;]+);.*? queue=(?P<queue>[^ ]+) .*?qtime=(?P<qtime>[0-9]+) "
        r"etime=(?P<etime>[0-9]+) .*?start=(?P<start>[0-9]+) .*? end=(?P<end>[0-9]+)",
        {
            "qtime": Hint("arrival"),
            "etime": Hint("scheduled"),
            "start": Hint("start"),
            "end": Hint("departure"),
        },
        mark=r"[\d/]{10} [\d:]{8};[A-Za-z];",
        row=";E;",
    ),
}


@dataclass
class Patterned(LineFormat):
    name = "pattern"

    title: str

    def is_row(self, lines: pl.Series) -> pl.Series:
        log = _LOGS[self.title]
        return lines.str.contains(log.row) if log.row else super().is_row(lines)

    def fields(self, lines: pl.Series, wanted: list[str]) -> tuple[dict[str, pl.Series], pl.Series]:
        pattern = _LOGS[self.title].pattern
        return lines.str.extract_groups(pattern).struct.unnest().to_dict(), lines.str.contains(pattern)

    @classmethod
    def find(cls, head: Head) -> Found | None:
        for title, log in _LOGS.items():
            if head.mostly(log.mark or log.pattern) or (
                log.mark and re.match(log.mark, head.lines[0][:4000])
            ):
                names = list(re.compile(log.pattern).groupindex)
                hints = dict.fromkeys(names, Hint("ignore")) | log.hints if log.hints else {}
                return cls(title).found(head, names, title, hints)
        return None
