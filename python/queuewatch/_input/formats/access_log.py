"""The access logs of nginx, Apache and Envoy: a time in brackets, a request in quotes, and then fields."""

from __future__ import annotations

import re
from dataclasses import dataclass

import polars as pl

from ..options import Hint, option
from ..table import listed
from .base import Found, Head, LineFormat
from .logfmt import keys_in, pairs, tokens_of

_TIME = r"\[[0-9]{2}(?:/[A-Za-z]{3}/[0-9]{4}[: ]|[0-9]{2}-[0-9]{2}-[0-9]{2}T)[^\]]+\]"
_REQUEST = r'"[A-Z]+ '
#: nginx writes seconds to three places and gunicorn to six, and nothing else in a line looks so.
_SECONDS = re.compile(r"\d{1,5}\.\d{3}(?:\d{3})?")
_REQUEST_TIME = re.compile("rt|request_time|req_time|reqtime|duration")
_WITH_UNIT = re.compile(r"[\d.]+(?:[mµu]?s)")
_TIME_NAMES = ("time_local", "time_iso8601", "timestamp")
_FROM_REQUEST = {"method": 0, "path": 1}


def _most(pattern: str | re.Pattern[str], cells: list[str]) -> bool:
    return 10 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > 8 * len(cells)


@dataclass
class AccessLog(LineFormat):
    name = "access"

    #: The position of each column among the fields after the time. Any other is written as key=value.
    places: dict[str, int]

    def fields(self, lines: pl.Series, wanted: list[str]) -> tuple[dict[str, pl.Series], pl.Series]:
        begins = lines.str.find(_TIME) + 1
        halves = pl.select(pl.lit(lines).str.slice(pl.lit(begins)).str.splitn("]", 2)).to_series().struct
        time, rest = halves[0], halves[1]
        columns = dict.fromkeys(("time", *_TIME_NAMES), time)
        if "client" in wanted:
            columns["client"] = lines.str.splitn(" ", 2).struct[0]
        if others := [name for name in wanted if name not in columns]:
            tokens = tokens_of(rest)
            keys = [name for name in others if name not in self.places]
            columns |= pairs(tokens, keys) if keys else {}
            for name in self.places.keys() & others:
                cells = tokens.list.get(self.places[name], null_on_oob=True).str.strip_chars('",')
                if name in _FROM_REQUEST:
                    cells = cells.str.split(" ").list.get(_FROM_REQUEST[name], null_on_oob=True)
                    cells = cells.str.splitn("?", 2).struct[0]
                columns[name] = cells
        return columns, begins.is_not_null()

    @classmethod
    def find(cls, head: Head) -> Found | None:
        if not head.mostly(rf'(?:[^{{"\[][^"]{{0,500}}? )?{_TIME} (?:\S+ ){{0,5}}{_REQUEST}'):
            return None
        after = [re.split(_TIME, line, maxsplit=1)[-1] for line in head.filled if re.search(_TIME, line)]
        tokens = tokens_of(pl.Series(after))
        rows = tokens.to_list()
        width = sorted(map(len, rows))[len(rows) // 2]
        fields = [[row[at] if at < len(row) else "" for row in rows] for at in range(width)]
        places, latency = _standard_places(fields, is_envoy=head.mostly(r"\[\d{4}-"))
        keys = [key for key in keys_in(tokens) if key not in (*places, "time", "client", *_TIME_NAMES)]
        free = {
            at: [cell.strip('"') for cell in cells]
            for at, cells in enumerate(fields)
            if at not in places.values() and not _most(r"\w+=.*", cells)
        }
        timed = [at for at in free if _most(_SECONDS, free[at]) or _most(_WITH_UNIT, free[at])]
        if key := next(filter(_REQUEST_TIME.fullmatch, keys), None):
            in_seconds = _most(_SECONDS, pairs(tokens, [key])[key].drop_nulls().to_list())
            latency = {key: Hint("latency", "s" if in_seconds else None)}
        elif timed and not latency:
            places["request_time"], latency = timed[0], {"request_time": Hint("latency", "s")}
        places |= {f"field{at + 1}": at for at in free if at not in places.values()}

        given = set(head.options.columns().values())
        time = next((name for name in _TIME_NAMES if name in given), "time")
        names = ["client"] * (not head.mostly(_TIME)) + [time, *places, *keys]
        hints = dict.fromkeys(names, Hint("ignore")) | {time: Hint("time")} | latency
        found = cls(places).found(head, names, "access log", hints)
        doubtful = [f"field{at + 1}" for at in free if _most(r"\d+", free[at])]
        if doubtful and not latency and not (head.options.latency or head.options.service):
            found.table.warnings.append(
                f"Watched arrivals alone. If one of {listed(doubtful)} is the time taken, as Apache's %D is, "
                f"give {option('latency', doubtful[-1])} and {option('service_unit', 'us')}."
            )
        return found


def _standard_places(fields: list[list[str]], is_envoy: bool) -> tuple[dict[str, int], dict[str, Hint]]:
    """The positions of the fields that every such log has, and the hint for a latency among them."""
    request = next((at for at, cells in enumerate(fields) if _most(f"{_REQUEST}.*", cells)), 0)
    places = {"request": request, "method": request, "path": request, "status": request + 1}
    if is_envoy:  # after some flags come the bytes received, the bytes sent and the duration
        for at in range(request + 2, len(fields) - 2):
            if all(_most(r"\d+", cells) for cells in fields[at : at + 3]):
                return places | {"duration": at + 2}, {"duration": Hint("latency", "ms")}
    places["size"] = request + 2
    if len(quoted := fields[request + 3 : request + 5]) == 2 and all(
        _most('".*"', cells) for cells in quoted
    ):
        places |= {"referer": request + 3, "user_agent": request + 4}
    return places, {}
