"""Baselines: what a healthy stream of observations looks like."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

from .. import _checks
from .._checks import Floats
from .._core import model as _native
from .._value import Value, call_repr
from .service import Exponential, ServiceLaw, as_service

if TYPE_CHECKING:
    from typing_extensions import Self


class Model(Value):
    """The law of a stream of observations: the base of `MG1`, `Durations` and `Counts`."""

    _model: _native.Model

    def _at_level(self, level: float) -> Model:
        """The same model at another utilization or mean."""
        raise NotImplementedError


#: A plain number stands for an M/M/1 queue at that utilization.
Baseline: TypeAlias = "float | Model"


class MG1(Model):
    """One server with Poisson arrivals. Observations are the queue lengths that departures leave behind.

    Args:
        arrival_rate: Groups per unit of time. A group is one customer, unless `group_sizes` is given.
        service: The law of service times.
        group_sizes: The relative weight of each size of group.

    >>> from queuewatch import Erlang
    >>> line = MG1(arrival_rate=0.25, service=Erlang(order=5, scale=0.6))
    >>> line.utilization, round(line.mean_queue_length, 6)
    (0.75, 2.1)
    """

    arrival_rate: float
    service: ServiceLaw
    group_sizes: Mapping[int, float]

    def __init__(
        self, arrival_rate: float, service: ServiceLaw, group_sizes: Mapping[int, float] | None = None
    ) -> None:
        try:
            given = {1: 1.0} if group_sizes is None else dict(group_sizes)
        except (TypeError, ValueError):
            raise TypeError(
                f"group_sizes must map sizes to weights, as in {{1: 0.9, 5: 0.1}}, got {group_sizes!r}"
            ) from None
        groups = sorted(
            (_checks.whole("a group size", size, 1), _checks.number("the weight of a group size", weight))
            for size, weight in given.items()
        )
        self._set(
            arrival_rate=_checks.number("arrival_rate", arrival_rate),
            service=as_service("service", service),
            group_sizes=MappingProxyType(dict(groups)),
        )
        self._set(_model=_native.Model.queue(self.arrival_rate, self.service._law, groups))

    @property
    def utilization(self) -> float:
        """The work that arrives per unit of time. At 1 or more the queue grows without end."""
        return self._model.level

    @property
    def mean_queue_length(self) -> float:
        """The long-run mean of the queue length at departures."""
        return self._model.mean_length()

    def arrivals_per_service(self, *, after_idle: bool = False) -> Floats:
        """The probabilities of 0, 1, 2, ... arrivals during one service, down to about 1e-40.

        Args:
            after_idle: Also counts the rest of the group that ended an idle period.
        """
        return self._model.arrivals(_checks.flag("after_idle", after_idle))

    def steady_state(self, size: int | None = None) -> Floats:
        """The long-run probabilities of the lengths 0, 1, 2, ... at departures.

        Args:
            size: How many to give; by default enough to leave out less than 1e-12.
        """
        return self._model.steady_state(_checks.optional_whole("size", size, 1))

    def _at_level(self, level: float) -> MG1:
        _native.Model.mm1(level)
        return MG1(self.arrival_rate * level / self.utilization, self.service, self.group_sizes)

    def _settings(self) -> dict[str, Any]:
        groups = list(self.group_sizes.items())
        return {"arrival_rate": self.arrival_rate, "service": self.service, "group_sizes": groups}

    def __repr__(self) -> str:
        settings = self._settings()
        if "group_sizes" in settings and dict(settings.pop("group_sizes")) != {1: 1.0}:
            settings["group_sizes"] = dict(self.group_sizes)
        return call_repr(type(self).__name__, settings)


class MM1(MG1):
    """One server with Poisson arrivals and exponential service.

    Args:
        arrival_rate: Arrivals per unit of time.
        service_rate: One over the mean service time.

    >>> MM1(arrival_rate=1, service_rate=2).steady_state(3).round(6)
    array([0.5  , 0.25 , 0.125])
    """

    service_rate: float

    def __init__(self, arrival_rate: float, service_rate: float) -> None:
        rate = _checks.number("service_rate", service_rate)
        if not 1e-50 <= rate <= 1e50:
            raise ValueError(f"service_rate must be positive, between 1e-50 and 1e50, got {rate!r}")
        super().__init__(arrival_rate, Exponential(1 / rate))
        self._set(service_rate=rate)

    def _at_level(self, level: float) -> MM1:
        _native.Model.mm1(level)
        return MM1(level * self.service_rate, self.service_rate)

    def _settings(self) -> dict[str, Any]:
        return {"arrival_rate": self.arrival_rate, "service_rate": self.service_rate}


class Durations(Model):
    """Independent gamma times, such as gaps between arrivals or service times. `cv=1` is exponential.

    Args:
        mean: The mean time.
        cv: The standard deviation over the mean.
    """

    mean: float
    cv: float

    def __init__(self, mean: float, cv: float = 1.0) -> None:
        self._set(mean=_checks.number("mean", mean), cv=_checks.number("cv", cv))
        self._set(_model=_native.Model.durations(self.mean, self.cv))

    def _at_level(self, level: float) -> Self:
        return type(self)(level, self.cv)

    def _settings(self) -> dict[str, Any]:
        return {"mean": self.mean, "cv": self.cv}


class Counts(Model):
    """Independent counts per interval: Poisson, or negative binomial if `variance` is above the mean.

    Args:
        mean: The mean count in an interval.
        variance: The variance of a count; by default the mean.
    """

    mean: float
    variance: float

    def __init__(self, mean: float, variance: float | None = None) -> None:
        self._set(
            mean=_checks.number("mean", mean),
            variance=_checks.number("variance", mean if variance is None else variance),
        )
        self._set(_model=_native.Model.counts(self.mean, self.variance))

    def _at_level(self, level: float) -> Self:
        ratio = level / self.mean
        return type(self)(level, level + (self.variance - self.mean) * ratio * ratio)

    def _settings(self) -> dict[str, Any]:
        return {"mean": self.mean, "variance": self.variance}


def as_model(name: str, value: object, like: Model | None = None) -> Model:
    """`value` as a model. A number is an M/M/1 queue's utilization, or a new level for `like`."""
    if isinstance(value, Model) and type(value) is not Model:
        return value
    try:
        level = _checks.number(name, value)
    except TypeError:
        raise TypeError(
            f"{name} must be a number or a model such as MG1 or Durations, got {value!r}"
        ) from None
    try:
        return _unit_queue(level) if like is None else like._at_level(level)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def as_queue(name: str, value: object, like: MG1 | None = None) -> MG1:
    """As `as_model`, for methods that need a queue."""
    model = as_model(name, value, like)
    if not isinstance(model, MG1):
        raise TypeError(f"{name} must be a queue (a utilization, MM1 or MG1), got {model!r}")
    return model


@lru_cache(maxsize=1024)
def _unit_queue(utilization: float) -> MM1:
    _native.Model.mm1(utilization)  # so that an error speaks of the utilization
    return MM1(utilization, 1.0)
