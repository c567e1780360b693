"""Simulated logs of a queue."""

from __future__ import annotations

from collections.abc import Mapping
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
from .service import Exponential, ServiceLaw, as_service

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result, Tabular):
    """One row per customer, in the order of arrival.

    Attributes:
        arrival: When each customer came.
        start: When service began; NaN for a customer who was never served.
        departure: When service ended, or the customer gave up; NaN for one who waits for ever.
        queue_length: Those whom each departure leaves behind, in service or waiting.
        change_at: The first customer of the changed model, or None.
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
        """Draws the queue length at each departure.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.
        """
        from .._plot.charts import simulation

        return simulation(self, ax)


def simulate(
    model: float | MG1 | MMPP,
    n: int,
    *,
    change_at: int | None = None,
    after: float | MG1 | MMPP | None = None,
    service: ServiceLaw | None = None,
    servers: int | Mapping[float, int] = 1,
    patience: float | ServiceLaw | None = None,
    rng: Seed = None,
) -> Simulation:
    """Simulates customers who are served in the order of their arrival, from an empty queue at time 0.

    Args:
        model: The arrivals of the whole queue and the service times of each server. A number is the
            utilization of the first servers, with Poisson arrivals and exponential services of mean 1.
        n: The number of customers.
        change_at: The first customer, counted from 0, whose gap and service time follow `after`.
        after: The model from then on, which may be overloaded. A number is `model` with the arrival rate that
            gives the first servers that utilization.
        service: The law of service times for an `MMPP`, which describes arrivals alone.
        servers: The number of servers, or each number by the time from which it holds, as in
            `{0: 8, 600: 0, 900: 8}`. A server that is taken away finishes its customer.
        patience: How long a customer waits before leaving unserved: a law, or the mean of an exponential one.
        rng: A seed, or anything else that `numpy.random.default_rng` takes.

    >>> log = simulate(0.5, 100_000, rng=1)
    >>> round(float(log.queue_length.mean()), 1)
    1.0
    >>> log = simulate(0.8, 100_000, servers={0: 8, 5000: 5}, patience=2.0, rng=1)
    >>> round(float(np.isnan(log.start[-50_000:]).mean()), 1)
    0.3
    """
    n = _checks.whole("n", n, 0, _native.MAX_CUSTOMERS)
    if (change_at is None) != (after is None):
        raise ValueError("change_at and after go together: give both, or neither")
    change_at = _checks.optional_whole("change_at", change_at, 0, n)
    schedule = _schedule(servers)
    first_servers = next((count for _, count in schedule if count), 1)
    first = _regime("model", model, None, first_servers)
    regimes = [(n if change_at is None else change_at, first)]
    if change_at is not None:
        like = first if isinstance(first, MG1) else None
        if like is None and not isinstance(after, MG1 | MMPP):
            raise TypeError(f"after must be an MMPP or a queue when the model is an MMPP, got {after!r}")
        regimes.append((n - change_at, _regime("after", after, like, first_servers)))
    if service is not None and all(isinstance(regime, MG1) for _, regime in regimes):
        raise ValueError("service is for MMPP arrivals; a queue has a service law of its own")

    pool = None if schedule == [(0, 1)] and patience is None else (schedule, _patience(patience))
    seed = _checks.seed(rng)
    columns = np.empty(n), np.empty(n), np.empty(n), np.empty(n, dtype=np.int64)
    spare = 1024  # arrivals past the last customer, who still count in the queue lengths
    while not _native.simulate(
        [
            (count, _source(regime, count + spare, service, seed ^ turn))
            for turn, (count, regime) in enumerate(regimes, 1)
        ],
        pool,
        seed,
        columns,
    ):
        spare *= 8
        if spare > _native.MAX_CUSTOMERS:
            raise ValueError(f"the queue grows past {spare // 8:,} customers, the limit for MMPP arrivals")
    return Simulation(*columns, change_at)


def _regime(name: str, value: object, like: MG1 | None, servers: int) -> MG1 | MMPP:
    if isinstance(value, MMPP):
        return value
    queue = as_queue(name, value, like)
    if isinstance(value, MG1) or servers == 1:
        return queue
    return as_queue(name, _checks.number(name, value) * servers, like)


def _schedule(servers: int | Mapping[float, int]) -> list[tuple[float, int]]:
    if not isinstance(servers, Mapping):
        return [(0.0, _checks.whole("servers", servers, 1, _native.MAX_CUSTOMERS))]
    return sorted(
        (_checks.number("a time in servers", time), _checks.whole("servers", count, 0, _native.MAX_CUSTOMERS))
        for time, count in servers.items()
    )


def _patience(patience: float | ServiceLaw | None) -> _native_model.Service | None:
    if patience is None:
        return None
    if isinstance(patience, ServiceLaw):
        return as_service("patience", patience)._law
    mean = _checks.number("patience", patience)
    try:
        return Exponential(mean)._law
    except ValueError as error:
        raise ValueError(f"patience: {error}") from None


def _source(
    regime: MG1 | MMPP, arrivals: int, service: ServiceLaw | None, seed: int
) -> _native_model.Model | tuple[Floats, _native_model.Service]:
    if isinstance(regime, MG1):
        return regime._model
    law = as_service("service, which MMPP arrivals need,", service)._law
    return regime._gaps(arrivals, seed), law
