from collections.abc import Sequence

from .chart import Chart, Rule
from .model import Model

MAX_DESIGNS: int

def wlrt(baseline: Model, smoothing: float, side: str) -> Rule: ...
def cusum(baseline: Model, shifted: Sequence[float], side: str | None) -> Rule: ...
def cusum_age(chart: Chart) -> int: ...
