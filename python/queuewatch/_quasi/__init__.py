"""The quasi-stationary monitor of Chandramouli (1988)."""

from .curves import ProfileCurves, profile_curves
from .distribution import Activation, QuasiStationary, quasi_stationary, steady_state_level
from .elsner import Perron, elsner
from .monitor import ProfileMonitor
from .tables import Excursions, Performance

__all__ = [
    "Activation",
    "Excursions",
    "Performance",
    "Perron",
    "ProfileCurves",
    "ProfileMonitor",
    "QuasiStationary",
    "elsner",
    "profile_curves",
    "quasi_stationary",
    "steady_state_level",
]
