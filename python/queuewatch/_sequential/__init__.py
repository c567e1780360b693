"""Sequential probability ratio tests."""

from .sprt import SPRT, AutoregressiveSPRT, DecisionLines, Decisions

__all__ = ["SPRT", "AutoregressiveSPRT", "DecisionLines", "Decisions"]
