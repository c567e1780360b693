"""The base of results that hold arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _checks


class Result:
    """Keeps the arrays of a frozen dataclass read-only, also in its copies."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                _checks.frozen(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()
