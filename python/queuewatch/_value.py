"""The bases of models and of results, both immutable."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from . import _checks
from ._saved import Savable, encode


def call_repr(name: str, settings: dict[str, Any]) -> str:
    """How a constructor call would look, with long arrays cut short."""

    def shown(value: Any) -> str:
        if isinstance(value, np.ndarray):
            return repr(value.tolist()) if value.size <= 8 else f"<{value.size:,} values>"
        return repr(value)

    return f"{name}({', '.join(f'{key}={shown(value)}' for key, value in settings.items())})"


class Value(Savable):
    """Compares, prints and saves by its settings."""

    #: Settings that the repr leaves out while they have these values.
    _defaults: ClassVar[dict[str, Any]] = {}

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and self._identity == other._identity)

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> str:
        return self.to_json()

    def __repr__(self) -> str:
        settings = {
            key: value
            for key, value in self._settings().items()
            if key not in self._defaults or encode(value) != self._defaults[key]
        }
        return call_repr(type(self).__name__, settings)


class Result:
    """Keeps the arrays of a frozen dataclass read-only, also in its copies."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                _checks.frozen(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()
