"""Simulated logs of a queue."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Floats, Integers, Seed
from .._core import model as _native_model
from .._core import simulate as _native
from .._table import Tabular
from .._value import Result
from .laws import MG1, as_queue
from .mmpp import MMPP
from .service import ServiceLaw, as_service

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result, Tabular):
    """One row per customer, in the order of arrival and of service.

    `queue_length` counts those whom each departure leaves behind. `change_at` is the first customer of the
    changed model, or None.
    """

    arrival: Floats
    start: Floats
    departure: Floats
    queue_length: Integers
    change_at: int | None

    def __len__(self) -> int:
        return len(self.arrival)

    def __repr__(self) -> str:
        change = "" if self.change_at is None else f", change_at={self.change_at:,}"
        return f"Simulation({len(self):,} customers{change})"

    def _columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("arrival", "start", "departure", "queue_length")}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the queue length at each departure."""
        from .._plot.charts import simulation

        return simulation(self, ax)


def simulate(
    model: float | MG1 | MMPP,
    n: int,
    *,
    change_at: int | None = None,
    after: float | MG1 | MMPP | None = None,
    service: ServiceLaw | None = None,
    rng: Seed = None,
) -> Simulation:
    """Simulates `n` customers of one server, from an empty queue at time 0.

    From customer `change_at` on, counted from 0, gaps and service times follow `after`, which may be
    overloaded. A number for `after` is `model` with the arrival rate that gives that utilization. An `MMPP`
    describes arrivals alone, so it needs `service`.

    >>> log = simulate(0.5, 100_000, rng=1)
    >>> round(float(log.queue_length.mean()), 1)
    1.0
    """
    n = _checks.whole("n", n, 0, _native.MAX_CUSTOMERS)
    if (change_at is None) != (after is None):
        raise ValueError("change_at and after go together: give both, or neither")
    change_at = _checks.optional_whole("change_at", change_at, 0, n)
    first = model if isinstance(model, MMPP) else as_queue("model", model)
    regimes = [(n if change_at is None else change_at, first)]
    if change_at is not None:
        like = first if isinstance(first, MG1) else None
        if like is None and not isinstance(after, MG1 | MMPP):
            raise TypeError(f"after must be an MMPP or a queue when the model is an MMPP, got {after!r}")
        regimes.append((n - change_at, after if isinstance(after, MMPP) else as_queue("after", after, like)))
    if service is not None and all(isinstance(regime, MG1) for _, regime in regimes):
        raise ValueError("service is for MMPP arrivals; a queue has a service law of its own")

    seed = _checks.seed(rng)
    columns = np.empty(n), np.empty(n), np.empty(n), np.empty(n, dtype=np.int64)
    spare = 1024  # arrivals past the last customer, who still count in the queue lengths
    while not _native.simulate(
        [
            (count, _source(regime, count + spare, service, seed ^ turn))
            for turn, (count, regime) in enumerate(regimes, 1)
        ],
        seed,
        *columns,
    ):
        spare *= 8
        if spare > _native.MAX_CUSTOMERS:
            raise ValueError(f"the queue grows past {spare // 8:,} customers, the limit for MMPP arrivals")
    return Simulation(*columns, change_at)


def _source(
    regime: MG1 | MMPP, arrivals: int, service: ServiceLaw | None, seed: int
) -> _native_model.Model | tuple[Floats, _native_model.Service]:
    if isinstance(regime, MG1):
        return regime._model
    law = as_service("service, which MMPP arrivals need,", service)._law
    return regime._gaps(arrivals, seed), law
