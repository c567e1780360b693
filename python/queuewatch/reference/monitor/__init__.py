"""The monitor's method, stage by stage.

`observations` and `jobs` turn rows into observations. For a fixed expectation, `fixed` scores them, `limits`
designs the CUSUM charts and `charts` runs them. `seasonal` has the Kalman filter, its tests for a step and
their limits, and `capacity` the plateaus of busy servers.
"""

from .charts import Side, episodes
from .fixed import long_run_variance, residuals
from .observations import (
    Observations,
    arrivals_per_service,
    busy_times,
    counts,
    first_come_services,
    gaps,
    seasonal_spans,
    values,
)

__all__ = [
    "Observations",
    "Side",
    "arrivals_per_service",
    "busy_times",
    "counts",
    "episodes",
    "first_come_services",
    "gaps",
    "long_run_variance",
    "residuals",
    "seasonal_spans",
    "values",
]
