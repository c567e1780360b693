"""The Bayesian estimate of one change in a finished series."""

from .estimate import LIKELIHOODS, ChangeEstimate, ChangePoint, Likelihood, Risks, change_point
from .estimate import _weigh as _weigh  # Pickles of format version 1 call it here.

__all__ = ["LIKELIHOODS", "ChangeEstimate", "ChangePoint", "Likelihood", "Risks", "change_point"]
