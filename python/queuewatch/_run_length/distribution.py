"""The base of results that are the distribution of a run length."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .. import _checks
from .._checks import Floats

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._core.run_length import RunLength


class Distribution:
    _solved: RunLength

    @overload
    def cdf(self, n: float) -> float: ...  # type: ignore[overload-overlap, unused-ignore]
    @overload
    def cdf(self, n: ArrayLike) -> Floats: ...
    def cdf(self, n: Any) -> Any:
        """The chance that the run ends within `n` observations."""
        return _elementwise(self._solved.cdf, "n", n)

    @overload
    def quantile(self, p: float) -> int: ...  # type: ignore[overload-overlap, unused-ignore]
    @overload
    def quantile(self, p: ArrayLike) -> Floats: ...
    def quantile(self, p: Any) -> Any:
        """The fewest observations within which the chance that the run ends reaches `p`."""
        found = _elementwise(self._solved.quantile, "p", p)
        return found if isinstance(found, np.ndarray) else int(found)


def _elementwise(function: Callable[[list[float]], list[float]], name: str, values: Any) -> float | Floats:
    if _checks.is_single(values):
        return function([_checks.number(name, values)])[0]
    return np.array(function(_checks.floats(name, values).tolist()))
