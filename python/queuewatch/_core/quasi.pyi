from typing import TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import Self

from .._checks import Floats, Integers
from .chart import Chart, Rule
from .model import Model
from .run_length import RunLength

_Perron: TypeAlias = tuple[float, Floats, Floats, tuple[float, float], int]

MAX_ORDER: int
OUTCOMES: list[str]

def elsner(
    entries: Floats, order: int, relaxation: float, tolerance: float, max_steps: int | None
) -> _Perron: ...
def quasi_stationary_level(baseline: Model, epsilon: float) -> int: ...
def steady_state_level(baseline: Model, epsilon: float) -> int: ...
def quasi_stationary(baseline: Model, level: int, elsner: bool) -> tuple[_Perron, float]: ...
def activation(
    baseline: Model, level: int, actual: Model
) -> tuple[RunLength, tuple[float, float] | None]: ...
def profile_curves(
    baseline: Model, level: int, coverages: Floats, horizon: int | None
) -> tuple[Integers, Floats, float, float]: ...
def place(chart: Chart) -> tuple[int, str | None]: ...

@final
class Monitor:
    def __new__(
        cls,
        baseline: Model,
        given: tuple[int | None, float | None, int | None, int | None, int | None],
        arl0: float | None,
        initial_length: int,
    ) -> Self: ...
    def rule(self, baseline: Model) -> Rule: ...
    def settings(self) -> tuple[int, float, int, int, int]: ...
    def mean_run_length(self, baseline: Model, initial_length: int) -> float: ...
    def curve(self) -> Integers: ...
    def performance(self, baseline: Model, actual: Model) -> tuple[Floats, list[float], float]: ...
    def excursions(
        self, lengths: ArrayLike, initial_length: int | None, skip: bool, repeats: bool
    ) -> tuple[Integers, Integers, Integers, NDArray[np.uint8], NDArray[np.uint16]]: ...
