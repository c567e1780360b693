"""How `changepoint` and `regimes` word and print what they find."""

import json
from typing import Any

import numpy as np

from .._input import Clock

_UNITS = ((1.0, "second"), (60.0, "minute"), (3600.0, "hour"), (86_400.0, "day"), (31_557_600.0, "year"))


def figure(value: float) -> str:
    """Three significant digits, or all the whole ones."""
    if 1000 <= value < 1e12:
        return f"{value:,.0f}"
    return np.format_float_positional(value, 3, fractional=False, trim="-") if 1e-5 < value < 1000 else f"{value:.3g}"


def count_of(count: int, noun: str, plural: str = "s") -> str:
    return f"{count:,} {noun}{'' if count == 1 else plural}"


def rate_unit(clock: Clock, rate: float) -> tuple[float, str]:
    """The factor and the words of the shortest unit in which `rate` is 1 or more."""
    if not clock.is_clock:
        return 1.0, " per unit of time"
    seconds, name = next((unit for unit in _UNITS if rate * unit[0] >= 1), _UNITS[-1])
    return seconds, f" per {name}"


def duration(clock: Clock, length: float) -> str:
    """A length of time, in the longest unit of which it holds two."""
    if not clock.is_clock:
        return f"{figure(length)} units of time"
    seconds, name = next((unit for unit in reversed(_UNITS) if length >= 2 * unit[0]), _UNITS[0])
    return f"{figure(length / seconds)} {name}s"


def print_accounts(key: str, accounts: list[tuple[dict[str, Any], str]], warnings: list[str], as_json: bool) -> None:
    """Prints each finding's record or its words, and then the warnings."""
    if not accounts:
        raise ValueError(f"nothing could be estimated. {warnings[-1]}")
    if as_json:
        document = {key: [record for record, _ in accounts], "warnings": warnings}
        print(json.dumps(document, indent=2, allow_nan=False))
    else:
        print("\n\n".join([*(words for _, words in accounts), *(f"Warning: {warning}" for warning in warnings)]))
