"""Arrivals that alternate between two rates: the model and its estimators."""

from .model import MMPP

__all__ = ["MMPP"]
