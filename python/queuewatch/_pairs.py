"""Arguments that come in twos."""

from __future__ import annotations

from typing import Any, TypeAlias

from . import _checks

Pair: TypeAlias = tuple[float, float]


def pair(name: str, value: Any) -> Pair:
    """`value` as two floats."""
    values = _checks.floats(name, value)
    if len(values) != 2:
        raise ValueError(f"{name} must hold two numbers, got {len(values):,}")
    return float(values[0]), float(values[1])
