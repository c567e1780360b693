from collections.abc import Sequence
from typing import final

from .chart import Chart
from .model import Model

@final
class RunLength:
    def summary(self) -> tuple[float, float, float, str]: ...
    def cdf(self, observations: Sequence[float]) -> list[float]: ...
    def quantile(self, probabilities: Sequence[float]) -> list[float]: ...

def run_length(
    chart: Chart,
    actual: Model,
    change_at: float,
    initial_length: int,
    simulation: tuple[bool, int | None, int, int | None],
) -> RunLength: ...
