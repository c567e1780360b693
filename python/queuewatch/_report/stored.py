"""Results as plain data and back, for `to_json` and pickles. The data name no module."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from .._input.clock import Clock


def store(value: Any) -> Any:
    """Anything that JSON would not give back as it was becomes {"kind": ..., "of": ...}."""
    if isinstance(value, Clock):
        return {"kind": "Clock", "of": value.to_dict()}
    if is_dataclass(value):
        parts = {item.name: store(getattr(value, item.name)) for item in fields(value)}
        return {"kind": type(value).__name__, "of": parts}
    if isinstance(value, np.ndarray):
        kind = "<i8" if value.dtype.kind == "i" else "<f8"
        return {"kind": kind, "of": base64.b64encode(value.astype(kind).tobytes()).decode()}
    if isinstance(value, dict):
        return {"kind": "dict", "of": {key: store(item) for key, item in value.items()}}
    if isinstance(value, tuple):
        return {"kind": "tuple", "of": [store(item) for item in value]}
    return [store(item) for item in value] if isinstance(value, list) else value


def restore(data: Any, classes: Mapping[str, type]) -> Any:
    """The inverse of `store`. Fields that the data lack get their defaults."""
    if not isinstance(data, dict):
        return [restore(item, classes) for item in data] if isinstance(data, list) else data
    kind, parts = data["kind"], data["of"]
    if kind == "Clock":
        return Clock.from_dict(parts)
    if kind in ("<i8", "<f8"):
        return np.frombuffer(base64.b64decode(parts), kind)
    if kind == "tuple":
        return tuple(restore(parts, classes))
    named = {key: restore(item, classes) for key, item in parts.items()}
    return named if kind == "dict" else classes[kind](**named)
