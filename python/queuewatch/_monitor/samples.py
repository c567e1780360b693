"""A long sample of a model, from which the engine learns as it would from rows."""

from __future__ import annotations

import numpy as np

from .._checks import Floats
from .._mmpp import MMPP
from .._models import MG1, Counts, Durations
from .._models.simulate import simulate
from .settings import BaselineModel

_SIZE = 200_000
_SEED = 0

_ACCEPTED = {
    "events": "MM1 or MG1",
    "arrivals": "Durations (of the gaps), MMPP, MM1 or MG1",
    "lengths": "MM1 or MG1, such as MM1(0.7, 1) for a utilization of 0.7",
    "counts": "Counts",
    "latencies": "none; learn the baseline from rows",
    "depth": "none, since the depth depends on how it is polled",
}


def sample(
    model: BaselineModel, kind: str, roles: set[str], interval: float
) -> tuple[dict[str, Floats], list[float]]:
    """Columns like the log's, and the exact level of each signal. `interval` is the time between counts."""
    if isinstance(model, MG1) and kind in ("events", "arrivals", "lengths"):
        log = simulate(model, _SIZE, rng=_SEED)
        if kind == "lengths":
            columns = {"time": log.departure, "value": log.queue_length.astype(np.float64)}
            return columns, [model.utilization] if set(model.group_sizes) == {1} else []
        known = {"start": log.start, "departure": log.departure, "value": log.departure - log.start}
        columns = {"time": log.arrival, **{role: known[role] for role in known if role in roles}}
        return columns, [model.utilization / model.service.mean, model.service.mean]
    if isinstance(model, MMPP) and kind == "arrivals":
        return {"time": model.simulate(_SIZE, rng=_SEED)}, [model.mean_rate]
    rng = np.random.default_rng(_SEED)
    if isinstance(model, Durations) and kind == "arrivals":
        return {"time": rng.gamma(model.cv**-2, model.mean * model.cv**2, _SIZE).cumsum()}, [1 / model.mean]
    if isinstance(model, Counts) and kind == "counts":
        scale = model.variance / model.mean - 1
        means = rng.gamma(model.mean / scale, scale, _SIZE) if scale > 1e-9 else np.full(_SIZE, model.mean)
        columns = {
            "time": np.arange(_SIZE, dtype=np.float64) * interval,
            "value": rng.poisson(means).astype(np.float64),
        }
        return columns, [model.mean / interval]
    raise ValueError(
        f"{type(model).__name__} cannot be the baseline of {kind}; models that can: {_ACCEPTED[kind]}"
    )
