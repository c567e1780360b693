"""Plain NumPy versions of every method, written from the formulas.

They share no code with the Rust core, and they are slow. Use them to read a method, or to check a result.
"""

import importlib as _importlib
import importlib.util as _util


def __getattr__(name: str) -> object:
    if name.startswith("_") or _util.find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _importlib.import_module(f"{__name__}.{name}")
