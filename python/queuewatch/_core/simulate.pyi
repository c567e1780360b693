from collections.abc import Sequence

from .._checks import Floats, Integers
from .model import Model, Service

MAX_CUSTOMERS: int

def simulate(
    sources: Sequence[tuple[int, Model | tuple[Floats, Service]]],
    seed: int,
    arrival: Floats,
    start: Floats,
    departure: Floats,
    queue_length: Integers,
) -> bool: ...
