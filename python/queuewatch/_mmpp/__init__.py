"""Arrivals that alternate between two rates: the model and its estimators."""

from .._models.mmpp import MMPP
from .detector import LaggedCUSUM, Switches
from .fit import fit_mmpp
from .result import CusumSettings, MMPPFit, PoissonComparison, Segments, StandardErrors

__all__ = [
    "MMPP",
    "CusumSettings",
    "LaggedCUSUM",
    "MMPPFit",
    "PoissonComparison",
    "Segments",
    "StandardErrors",
    "Switches",
    "fit_mmpp",
]
