from collections.abc import Sequence

from .._checks import Floats, Integers
from .model import Model, Service

MAX_CUSTOMERS: int

def simulate(
    sources: Sequence[tuple[int, Model | tuple[Floats, Service]]],
    pool: tuple[Sequence[tuple[float, int]], Service | None] | None,
    seed: int,
    columns: tuple[Floats, Floats, Floats, Integers],
) -> bool: ...
