"""Conversion of arguments, with errors that name them. The Rust core checks their ranges."""

from __future__ import annotations

import importlib
import math
from collections.abc import Iterator, Sequence, Sized
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

Floats: TypeAlias = "NDArray[np.float64]"
Integers: TypeAlias = "NDArray[np.int64]"
Pair: TypeAlias = tuple[float, float]
Seed: TypeAlias = "int | Sequence[int] | np.random.Generator | np.random.SeedSequence | None"

_Text = TypeVar("_Text", bound=str)
_Array = TypeVar("_Array", bound="NDArray[Any]")

#: The most elements in an array argument.
MAX_ELEMENTS = 2_000_000_000


def _shown(value: object) -> str:
    try:
        text = repr(value)
    except ValueError:  # an int with too many digits to print
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def number(name: str, value: Any) -> float:
    """`value` as a float. Text, booleans, complex numbers and arrays are refused."""
    if type(value) is float:
        return value
    refused = (str, bytes, bool, complex, np.bool_, np.complexfloating, np.datetime64, np.timedelta64)
    if not isinstance(value, refused) and getattr(value, "ndim", 0) == 0:
        try:
            return float(value)
        except OverflowError:
            return math.inf if value > 0 else -math.inf
        except (TypeError, ValueError):
            pass
    raise TypeError(f"{name} must be a number, got {_shown(value)}")


def whole(name: str, value: Any, low: int = 0, high: int = 2**53) -> int:
    """`value` as an int in a closed range. A float such as 1e6 is accepted if it is whole."""
    real = number(name, value)
    if not (real.is_integer() and low <= real <= high):
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, got {_shown(value)}")
    return int(real)


def optional_whole(name: str, value: Any, low: int = 0, high: int = 2**53) -> int | None:
    return None if value is None else whole(name, value, low, high)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {_shown(value)}")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[_Text]) -> _Text:
    if isinstance(value, str):
        for option in options:
            if value == option:
                return option
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {_shown(value)}")


def is_single(value: object) -> bool:
    """Whether `value` is one value rather than an array-like, without making an array of it."""
    return isinstance(value, str | bytes) or getattr(value, "ndim", hasattr(value, "__len__")) == 0


def check_size(name: str, values: object, most: int = MAX_ELEMENTS) -> None:
    """Refuses a collection of more than `most` values, before anything tries to copy it."""
    if not is_single(values) and isinstance(values, Sized):
        size = values.size if isinstance(values, np.ndarray) else len(values)
        if size > most:
            raise ValueError(f"{name} may hold at most {most:,} values, got {size:,}")


def any_array(name: str, values: Any) -> NDArray[Any]:
    """An array-like of any shape as an array. Masked values become NaN."""
    check_size(name, values)
    if isinstance(values, Iterator):
        raise TypeError(f"{name} must be an array or a list; collect the iterator first, as with list()")
    if isinstance(values, np.ndarray) and hasattr(values, "filled") and values.dtype.kind in "iuf":
        values = values.astype(np.float64).filled(np.nan)  # type: ignore[attr-defined]
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be an array, got nested sequences of unequal lengths") from None


def numbers(name: str, values: Any) -> Floats | Integers:
    """Any one-dimensional array-like as a contiguous int64 or float64 array. Missing values become NaN."""
    array = any_array(name, values)
    if array.ndim == 0:
        raise TypeError(f"{name} must be a one-dimensional array of numbers, got {_shown(values)}")
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    if array.dtype.kind == "O":
        missing = ("NoneType", "NAType")
        array = np.array(
            [
                math.nan if type(item).__name__ in missing else number(f"{name}[{position}]", item)
                for position, item in enumerate(array)
            ]
        )
    if array.dtype.kind not in "biuf":
        remedy = "; convert times to seconds first" if array.dtype.kind in "mM" else ""
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}{remedy}")
    with np.errstate(over="ignore"):
        return np.require(
            array, np.int64 if np.can_cast(array.dtype, np.int64) else np.float64, ["C", "A", "E"]
        )


def floats(name: str, values: Any) -> Floats:
    """Any one-dimensional array-like as a contiguous float64 array."""
    return numbers(name, values).astype(np.float64, copy=False)


def frozen(array: _Array) -> _Array:
    """Marks an array that the package owns as read-only, for use in a result."""
    array.flags.writeable = False
    return array


def seed(rng: Seed) -> int:
    """A seed for the core, from anything that `numpy.random.default_rng` takes."""
    check_size("rng", rng, 10_000)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be None, a non-negative integer or a numpy Generator, got {_shown(rng)}"
        ) from None
    return int(generator.integers(2**64, dtype=np.uint64))


def extra(module: str, name: str) -> ModuleType:
    """Imports a module that the extra called `name` installs, or says how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").startswith("queuewatch"):
            raise
        raise ModuleNotFoundError(
            f"this needs {error.name}, from queuewatch's {name!r} extra. "
            f'In a clone of queuewatch, run: pip install ".[{name}]"',
            name=error.name,
        ) from None


def pair(name: str, value: Any) -> Pair:
    """`value` as two floats."""
    values = floats(name, value)
    if len(values) != 2:
        raise ValueError(f"{name} must hold two numbers, got {len(values):,}")
    return float(values[0]), float(values[1])


def one_or_pair(name: str, value: Any) -> Pair:
    """`value` as two floats. One number stands for both."""
    return pair(name, value) if hasattr(value, "__len__") else (number(name, value),) * 2
