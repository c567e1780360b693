"""The JSON form of models and charts. Pickles of charts hold the same text."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from typing_extensions import Self

#: The newest that is read. Each class writes the oldest version that has its present form.
FORMAT_VERSION = 2

_S = TypeVar("_S", bound="Savable")


class Savable:
    """A public class that is rebuilt from the arguments of its constructor, and then from a state."""

    __slots__ = ()
    _format_version = 1

    def _settings(self) -> dict[str, Any]:
        """The keyword arguments that make this object again without any calibration."""
        raise NotImplementedError

    def _snapshot(self) -> Any:
        """Plain data for whatever the settings do not determine."""
        return None

    def _resume(self, snapshot: Any) -> None:
        """Takes what `_snapshot` gave, and raises ValueError if it cannot be true."""

    @classmethod
    def _rebuild(cls, settings: dict[str, Any], snapshot: Any) -> Self:
        instance = cls._construct(settings)
        instance._resume(snapshot)
        return instance

    @classmethod
    def _construct(cls, settings: dict[str, Any]) -> Self:
        """Bypasses the constructor of a user's subclass, whose arguments are unknown."""
        instance = cls.__new__(cls)
        _public_class(cls).__init__(instance, **settings)
        return instance

    def to_json(self) -> str:
        """The object as JSON text, for `queuewatch.from_json`."""
        document = {"format": "queuewatch", "version": self._format_version, **encode(self)}
        return json.dumps(document, allow_nan=False)

    def __reduce__(self) -> tuple[Any, ...]:
        import queuewatch

        if type(self).__module__.startswith("queuewatch."):
            return queuewatch.from_json, (self.to_json(),)
        return _subclass_from_json, (type(self), self.to_json()), _own_attributes(self)

    def __copy__(self) -> Self:
        return _subclass_from_json(type(self), self.to_json())


def _own_attributes(instance: Savable) -> dict[str, Any]:
    """What a user's subclass has added."""
    standard = getattr(from_json(instance.to_json()), "__dict__", {})
    return {name: value for name, value in getattr(instance, "__dict__", {}).items() if name not in standard}


def _public_class(cls: type[Savable]) -> type[Savable]:
    return next(base for base in cls.__mro__ if base.__module__.startswith("queuewatch."))


def encode(value: Any, *, state: bool = True) -> Any:
    """`value` as plain data. Without `state`, an object gives only its settings."""
    if isinstance(value, Savable):
        document = {"type": _public_class(type(value)).__name__, "settings": encode(value._settings())}
        snapshot = value._snapshot() if state else None
        return document if snapshot is None else {**document, "state": snapshot}
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def decode(value: Any, *, state: bool = True) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "type" not in value or "settings" not in value:
        return {key: decode(item) for key, item in value.items()}
    import queuewatch

    cls = getattr(queuewatch, value["type"]) if value["type"] in dir(queuewatch) else None
    if not (isinstance(cls, type) and issubclass(cls, Savable)):
        raise ValueError(f"{value['type']!r} is not a kind of object that queuewatch saves")
    settings = decode(value["settings"])
    return cls._rebuild(settings, value.get("state")) if state else cls._construct(settings)


def _subclass_from_json(cls: type[_S], text: str) -> _S:
    document = _parse(text)
    return cls._rebuild(decode(document["settings"]), document.get("state"))


def _parse(text: str | bytes) -> dict[str, Any]:
    if not isinstance(text, str | bytes):
        raise TypeError(f"from_json takes the text that to_json returned, got {type(text).__name__}")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the saved text is not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != "queuewatch":
        raise ValueError('the text was not saved by queuewatch: it has no "format": "queuewatch"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"the saved text is damaged: its format version is {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"the text has format version {version}, newer than this queuewatch reads ({FORMAT_VERSION}); "
            "upgrade queuewatch"
        )
    return document


def from_json(text: str | bytes) -> Any:
    """Rebuilds a model, or a chart in mid-stream, from its `to_json()`.

    Raises ValueError if the text is damaged or comes from a newer format version.

    Args:
        text: What `to_json` returned, in this release or an earlier one.
    """
    document = _parse(text)
    try:
        return decode({"type": document["type"], "settings": document["settings"], **document})
    except KeyError as error:
        raise ValueError(f"the saved text is damaged: {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        raise ValueError(f"the saved text is damaged: {error}") from None
