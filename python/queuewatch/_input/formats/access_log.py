"""The access logs of nginx, Apache and Envoy: a time in brackets, a request in quotes, and then fields."""

from __future__ import annotations

import re
from dataclasses import dataclass

import polars as pl

from ..options import Hint, option
from ..table import listed, match_column
from .base import Found, Head, LineFormat
from .logfmt import keys_in, pairs, tokens_of

_TIME = r"\[[0-9]{2}(?:/[A-Za-z]{3}/[0-9]{4}:|[0-9]{2}-[0-9]{2}-[0-9]{2}T)[^\]]+\]"
_REQUEST = r'"[A-Z]+ '
#: nginx writes seconds to the millisecond, and nothing else in a line looks so.
_SECONDS = re.compile(r"\d{1,5}\.\d{3}")
_REQUEST_TIME = re.compile("rt|request_time|req_time|reqtime|duration")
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
        columns = {"time": time}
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
        if not head.mostly(rf'(?:[^{{"\[][^"]{{0,500}}? )?{_TIME} (?:\S+ ){{0,4}}{_REQUEST}'):
            return None
        after = [re.split(_TIME, line, maxsplit=1)[-1] for line in head.filled if re.search(_TIME, line)]
        tokens = tokens_of(pl.Series(after))
        rows = tokens.to_list()
        width = sorted(map(len, rows))[len(rows) // 2]
        raw = [[row[at] if at < len(row) else "" for row in rows] for at in range(width)]
        request = next((at for at, cells in enumerate(raw) if _most(f"{_REQUEST}.*", cells)), 0)
        places = {"request": request, "method": request, "path": request, "status": request + 1}
        hints = {"time": Hint("time")}
        numbers = [at for at in range(request + 2, width) if _most(r'"?(?:\d+|-)"?', raw[at])]
        if head.mostly(_TIME):  # Envoy: bytes received, bytes sent, duration, upstream's time
            runs = [at for at in numbers if {at + 1, at + 2} <= {*numbers} and _most(r"\d+", raw[at])]
            if runs:
                places["duration"], hints["duration"] = runs[0] + 2, Hint("latency", "ms")
        else:
            places["size"] = request + 2
            if width > request + 4 and all(_most('".*"', raw[request + step]) for step in (3, 4)):
                places |= {"referer": request + 3, "user_agent": request + 4}
        keys = [key for key in keys_in(tokens) if key not in (*places, "time", "client")]
        keyed = next(filter(_REQUEST_TIME.fullmatch, keys), None)
        free = [at for at in range(width) if at not in places.values() and not _most(r"\w+=.*", raw[at])]
        timed = [at for at in free if _most(_SECONDS, [cell.strip('"') for cell in raw[at]])]
        if keyed:
            hints[keyed] = Hint(
                "latency", "s" if _most(rf".* {keyed}=\"?{_SECONDS.pattern}\b.*", after) else None
            )
        elif timed and len(hints) == 1:
            places["request_time"], hints["request_time"] = timed[0], Hint("latency", "s")
        places |= {f"field{at + 1}": at for at in free if at not in places.values()}
        names = ["client"] * ("size" in places) + ["time", *places, *keys]
        found = cls(places).found(head, names, "access log", dict.fromkeys(names, Hint("ignore")) | hints)
        doubtful = [
            name
            for name, at in places.items()
            if name.startswith("field") and at in numbers and _most(r'"?\d+"?', raw[at])
        ]
        given = [name for name in head.options.columns().values() if match_column(name, names) in doubtful]
        if doubtful and len(hints) == 1 and not given:
            found.table.warnings.append(
                f"Watched arrivals alone. If one of {listed(doubtful)} is the time taken, as Apache's %D is, "
                f"give {option('latency', doubtful[-1])} and {option('service_unit', 'us')}."
            )
        return found
