"""What the text of a PromQL query says about its values. This is no parser: the server judges the query."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .._input.options import Hint

_STRING = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)"""
_TOKEN = re.compile(
    rf"""{_STRING} | \#.*
    | (?i:by|without|on|ignoring|group_left|group_right) \s* \( [^)]* \)
    | \[ (?P<window>[^\]]*) \]
    | \d[\w.]*
    | (?P<operator>[/@])
    | (?P<function>[A-Za-z_]\w*) (?= \s* (?: \( | (?i:by|without) \s* \( ) )
    | (?P<selector> (?=[A-Za-z_:{{]) (?P<name>[\w:]*) (?: \s* \{{ (?:{_STRING}|[^"'`}}])* \}} )? )""",
    re.VERBOSE,
)
_KEYWORDS = {"and", "or", "unless", "bool", "offset", "inf", "nan", "atan2", "group_left", "group_right"}
_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800, "y": 31_536_000}


def _seconds(window: str) -> float:
    parts = re.findall(r"(\d+)(ms|[smhdwy]|$)", window.partition(":")[0].strip())
    return sum(int(number) * _SECONDS[unit or "s"] for number, unit in parts)


@dataclass(frozen=True)
class Expression:
    """
    >>> found = Expression.read('sum by (queue) (rate(jobs_total{pool="a/b"}[1m30s]))')
    >>> found.selector, found.window, found.hint.measure, found.hint.name
    ('jobs_total{pool="a/b"}', 90, 'rate', 'jobs_total')
    """

    #: The first series selector. None if there is none, or if the query looks at other times than its own.
    selector: str | None
    #: The longest range in the query, in seconds.
    window: float
    hint: Hint

    @classmethod
    def read(cls, query: str) -> Expression:
        tokens = list(_TOKEN.finditer(query))
        words = {(token["function"] or token["operator"] or token["name"] or "").lower() for token in tokens}
        selectors = [one for one in tokens if one["selector"] and one["name"].lower() not in _KEYWORDS]
        name = (selectors[0]["name"] or None) if selectors else None
        averaged = "/" in words and (name or "").endswith("_sum")
        if "_seconds" in (name or "") and (averaged or words & {"histogram_quantile", "histogram_avg"}):
            hint = Hint(role="latency", unit="s", name=name)
        elif words & {"rate", "irate"}:
            hint = Hint(role="value", measure="rate", unit="s", name=name)
        else:
            hint = Hint(role="value", measure="count" if "increase" in words else None, name=name)
        return cls(
            selectors[0]["selector"] if selectors and not words & {"offset", "@"} else None,
            max((_seconds(token["window"]) for token in tokens if token["window"]), default=0),
            hint,
        )
