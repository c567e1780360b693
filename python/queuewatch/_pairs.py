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


def one_or_pair(name: str, value: Any) -> Pair:
    """`value` as two floats. One number stands for both."""
    return pair(name, value) if hasattr(value, "__len__") else (_checks.number(name, value),) * 2
