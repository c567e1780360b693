"""Observations of any model, drawn in NumPy, and the criteria by which Qi et al. (2017) compare charts."""

from __future__ import annotations

import numpy as np

from .._checks import Floats
from .._models import MG1, Counts, Durations, Model


def draw(model: Model, previous: Floats, steps: int, rng: np.random.Generator) -> Floats:
    """A row of `steps` observations to follow each of the values `previous`, which only a queue remembers."""
    shape = (len(previous), steps)
    if isinstance(model, Durations):
        return rng.gamma(model.cv**-2, model.mean * model.cv**2, shape)
    if isinstance(model, Counts):
        excess = (model.variance - model.mean) / model.mean
        rates = rng.gamma(model.mean / excess, excess, shape) if excess > 0 else model.mean
        return np.asarray(rng.poisson(rates, shape), dtype=float)
    assert isinstance(model, MG1)
    law, weights = model.arrivals_per_service(), np.array(list(model.group_sizes.values()))
    lengths = rng.choice(len(law), shape, p=law).astype(float)
    # A service begins with those who were waiting, or else with the first group to arrive.
    first_groups = rng.choice(list(model.group_sizes), shape, p=weights / weights.sum())
    for step in range(steps):
        lengths[:, step] += np.where(previous > 0, previous, first_groups[:, step]) - 1
        previous = lengths[:, step]
    return lengths


def relative_mean_index(means: Floats) -> Floats:
    """For each column, how far its mean run length lies above the row's least, on average over the rows."""
    least = means.min(axis=1, keepdims=True)
    index: Floats = ((means - least) / least).sum(axis=0) / len(means)
    return index
