from collections.abc import Sequence
from typing import final

import numpy as np
from numpy.typing import NDArray

from .chart import Chart
from .model import Model

MAX_RUNS: int
SHARE: int

@final
class RunLength:
    def summary(self) -> tuple[float, float, float, str]: ...
    def cdf(self, observations: Sequence[float]) -> list[float]: ...
    def quantile(self, probabilities: Sequence[float]) -> list[float]: ...
    def lengths(self, runs: int) -> NDArray[np.uint32]: ...

def pool(lengths: NDArray[np.uint32]) -> RunLength: ...
def seed_after(seed: int, runs: int) -> int: ...
def run_length(
    chart: Chart,
    actual: Model,
    change_at: float,
    initial_length: int,
    simulation: tuple[bool, int | None, int, int | None],
) -> RunLength: ...
