"""Laws of service times."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

from .. import _checks
from .._checks import Floats
from .._core import model as _native
from .._value import Value

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class ServiceLaw(Value):
    """The law of a service time: the base of `Exponential`, `Erlang` and the rest."""

    _law: _native.Service

    @property
    def mean(self) -> float:
        return self._law.mean

    @property
    def variance(self) -> float:
        return self._law.variance

    @property
    def cv(self) -> float:
        """The standard deviation over the mean."""
        return math.sqrt(self.variance) / self.mean


def as_service(name: str, law: object) -> ServiceLaw:
    if not isinstance(law, ServiceLaw) or type(law) is ServiceLaw:
        raise TypeError(f"{name} must be a service law, such as Exponential(mean=1.0), got {law!r}")
    return law


class Exponential(ServiceLaw):
    """Exponential service times.

    Args:
        mean: The mean service time.
    """

    def __init__(self, mean: float) -> None:
        self._set(_law=_native.Service.exponential(_checks.number("mean", mean)))

    def _settings(self) -> dict[str, Any]:
        return {"mean": self.mean}


class Erlang(ServiceLaw):
    """A fixed `delay`, then `order` exponential phases, each of mean `scale`.

    Args:
        order: The number of phases.
        scale: The mean time of one phase.
        delay: The fixed time before the first phase.

    >>> Erlang(order=5, scale=0.6).mean
    3.0
    """

    order: int
    scale: float
    delay: float
    _defaults: ClassVar[dict[str, Any]] = {"delay": 0.0}

    def __init__(self, order: int, scale: float, delay: float = 0.0) -> None:
        self._set(
            order=_checks.whole("order", order, 1, 10**9),
            scale=_checks.number("scale", scale),
            delay=_checks.number("delay", delay),
        )
        self._set(_law=_native.Service.gamma(self.order, self.scale, self.delay))

    def _settings(self) -> dict[str, Any]:
        return {"order": self.order, "scale": self.scale, "delay": self.delay}


class Gamma(ServiceLaw):
    """Gamma service times, of mean `shape * scale`.

    Args:
        shape: One over the squared coefficient of variation.
        scale: The mean over the shape.
    """

    shape: float
    scale: float

    def __init__(self, shape: float, scale: float) -> None:
        self._set(shape=_checks.number("shape", shape), scale=_checks.number("scale", scale))
        self._set(_law=_native.Service.gamma(self.shape, self.scale, 0.0))

    def _settings(self) -> dict[str, Any]:
        return {"shape": self.shape, "scale": self.scale}


class Deterministic(ServiceLaw):
    """Every service takes the same time.

    Args:
        value: The service time.
    """

    value: float

    def __init__(self, value: float) -> None:
        self._set(value=_checks.number("value", value))
        self._set(_law=_native.Service.deterministic(self.value))

    def _settings(self) -> dict[str, Any]:
        return {"value": self.value}


class Empirical(ServiceLaw):
    """Each service takes one of `values`, in proportion to `weights` (equal ones by default).

    Args:
        values: The service times that occur, such as a sample of real ones.
        weights: The relative frequency of each.
    """

    values: Floats
    weights: Floats | None
    _defaults: ClassVar[dict[str, Any]] = {"weights": None}

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        self._set(
            values=_checks.frozen(_checks.floats("values", values).copy()),
            weights=None if weights is None else _checks.frozen(_checks.floats("weights", weights).copy()),
        )
        self._set(_law=_native.Service.empirical(self.values, self.weights))

    def _settings(self) -> dict[str, Any]:
        return {"values": self.values, "weights": self.weights}


class Mixture(ServiceLaw):
    """Each service follows one of several laws, given as `(weight, law)` pairs. Weights are relative.

    Args:
        components: The `(weight, law)` pairs.

    >>> round(Mixture([(0.95, Erlang(5, 0.6)), (0.05, Exponential(15))]).mean, 6)
    3.6
    """

    components: tuple[tuple[float, ServiceLaw], ...]

    def __init__(self, components: Iterable[tuple[float, ServiceLaw]]) -> None:
        _checks.check_size("components", components, 10**7)
        try:
            pairs = [(weight, law) for weight, law in components]
        except (TypeError, ValueError):
            raise TypeError(f"components must be (weight, law) pairs, got {components!r}") from None
        checked = [
            (_checks.number("a weight", weight), as_service("a component", law)) for weight, law in pairs
        ]
        self._set(
            components=tuple(checked),
            _law=_native.Service.mixture([(weight, law._law) for weight, law in checked]),
        )

    def _settings(self) -> dict[str, Any]:
        return {"components": list(self.components)}
