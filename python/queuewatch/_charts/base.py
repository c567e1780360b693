"""What every chart shares in Python: the choice of its limit, its repr and its saved form."""

from __future__ import annotations

import json
import math
import warnings
from types import MethodDescriptorType
from typing import Any, Literal, NamedTuple, TypeAlias

from .. import _checks
from .._core import chart as _native
from .._core import run_length as _solver
from .._models import MG1, Model
from .._saved import Savable
from .._value import call_repr

Side: TypeAlias = Literal["upper", "lower", "both"]
OnInvalid: TypeAlias = Literal["raise", "skip"]

SIDES: tuple[Side, ...] = ("upper", "lower", "both")
DEFAULT_ARL0 = 370.0
_NEVER = 1e308
_MAX_CALIBRATIONS = 100_000

#: Whether to simulate in any case, and the runs, the seed and the threads of a simulation.
Simulating: TypeAlias = tuple[bool, int | None, int, int | None]


class Calibration(NamedTuple):
    """The mean run length of a healthy stream at a chart's limit, its error, and how it was found.

    `error` and `method` are as in `RunLength`.
    """

    arl0: float
    error: float
    method: str


_calibrations: dict[tuple[Any, ...], tuple[float, Calibration]] = {}


def _calibrate(
    rule: _native.Rule, settings: tuple[Any, ...], arl0: float, initial_length: int
) -> tuple[float, Calibration]:
    """The limit for `arl0`. Charts with equal `settings` share one calibration."""
    key = (*settings, arl0, initial_length)
    found = _calibrations.get(key)
    if found is None:
        limit, attained, error, method = rule.calibrate(arl0, initial_length)
        if len(_calibrations) >= _MAX_CALIBRATIONS:
            _calibrations.clear()
        found = _calibrations[key] = limit, Calibration(attained, error, method)
    return found


class Chart(_native.Chart, Savable):
    """The contract of every chart.

    `update` takes one observation and `update_many` an array; the two give the same bits. A chart restarts
    after an alarm. An invalid observation raises ValueError and leaves the chart as it was before the call,
    unless the chart was made with `on_invalid="skip"`. Charts pickle, copy and save in mid-stream.
    """

    _baseline: Model
    _design: dict[str, Any]
    _initial_length: int | None
    _on_invalid: OnInvalid
    _calibration: Calibration | None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if isinstance(cls.update, MethodDescriptorType):
            _native.specialize_update(cls)

    def _start(
        self,
        rule: _native.Rule,
        baseline: Model,
        design: dict[str, Any],
        *,
        arl0: float | None,
        limit: float | None,
        initial_length: int | None,
        on_invalid: OnInvalid,
    ) -> None:
        """Finishes a subclass's constructor. `design` holds its own arguments, checked and hashable."""
        self._baseline, self._design, self._calibration = baseline, design, None
        self._initial_length = _checks.optional_whole("initial_length", initial_length)
        self._on_invalid = _checks.choice("on_invalid", on_invalid, ("raise", "skip"))
        if initial_length is not None and not isinstance(baseline, MG1):
            raise ValueError(f"initial_length is for queue lengths, not for {baseline!r}")
        if limit is None:
            target = DEFAULT_ARL0 if arl0 is None else _checks.number("arl0", arl0)
            key = (type(self), baseline, *design.items())
            limit, self._calibration = _calibrate(rule, key, target, self._initial_length or 0)
            if math.isinf(self._calibration.error) and math.isfinite(self._calibration.arl0):
                warnings.warn(
                    f"the limit for arl0={target:g} comes from a simulation whose error cannot be bounded, "
                    "so false alarms may come more or less often than that. A WLRT, or a CUSUM with one "
                    "design value, usually has a solved limit",
                    stacklevel=3,
                )
        elif arl0 is not None:
            raise ValueError("give arl0 or limit, not both: each one determines the other")
        self._install(rule, _checks.number("limit", limit), self._initial_length, self._on_invalid == "skip")

    @property
    def baseline(self) -> Model:
        """The model of a healthy stream."""
        return self._baseline

    @property
    def calibration(self) -> Calibration:
        """`arl0`, with its error and the name of the method that found it."""
        if self._calibration is None:
            solved = self._run_length(self._baseline, 0.0, (False, None, _checks.seed(0), None))
            mean, _, error, method = solved.summary()
            self._calibration = Calibration(mean, error, method)
        return self._calibration

    @property
    def arl0(self) -> float:
        """The mean observations per false alarm that the limit attains."""
        return self.calibration.arl0

    def _run_length(self, actual: Model, change_at: float, simulation: Simulating) -> _solver.RunLength:
        return _solver.run_length(self, actual._model, change_at, self._initial_length or 0, simulation)

    def _settings(self) -> dict[str, Any]:
        return {
            "baseline": self._baseline,
            **self._design,
            "limit": self.limit,
            "initial_length": self._initial_length,
            "on_invalid": self._on_invalid,
        }

    def _design_key(self) -> tuple[Any, ...]:
        """Equal for charts that differ only in their state."""
        return type(self), *self._settings().values()

    def _snapshot(self) -> Any:
        return {**json.loads(self._state()), "calibration": self._saved_calibration()}

    def _resume(self, snapshot: Any) -> None:
        state = dict(snapshot)
        self._resume_calibration(state.pop("calibration"))
        self._restore(json.dumps(state))

    def _saved_calibration(self) -> Any:
        # JSON has no infinity, which is the arl0 of a chart that a healthy stream never trips.
        known = self._calibration
        return known and [min(known.arl0, _NEVER), min(known.error, _NEVER), known.method]

    def _resume_calibration(self, saved: Any) -> None:
        if saved is not None:
            arl0, error, method = saved
            arl0, error = (math.inf if x == _NEVER else _checks.number("arl0", x) for x in (arl0, error))
            self._calibration = Calibration(arl0, error, str(method))

    def __repr__(self) -> str:
        settings = self._settings()
        for name, default in (("initial_length", None), ("on_invalid", "raise")):
            if settings[name] == default:
                del settings[name]
        return call_repr(type(self).__name__, settings)
