from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats, Integers

REASONS: list[str]
MENDED: int
CLOCK_SKEW: float

@final
class Grammar:
    def __new__(
        cls,
        decimal: str | None = None,
        order: str | None = None,
        compact_dates: bool = False,
        format: str | None = None,
    ) -> Grammar: ...
    def one(self, text: str) -> tuple[int, int, float, int]: ...
    def many(
        self, texts: Any
    ) -> tuple[NDArray[np.uint8], Integers | None, Floats | None, NDArray[np.int16] | int]: ...

def admit(kind: str, skew: float, times: Floats, columns: list[Floats | None]) -> NDArray[np.uint8]: ...
def to_seconds(stamps: Integers, tags: NDArray[np.uint8], origin: int) -> None: ...
def grouped(queues: NDArray[np.int32], starts: list[int], values: Integers) -> Integers: ...

@final
class Lent:
    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]: ...

def plain_columns(text: bytes, delimiter: str, width: int, positions: list[int]) -> list[Lent] | None: ...
