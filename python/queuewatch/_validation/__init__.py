"""Checks of the Rust core against the NumPy reference and the published tables.

This module is the product's one way in, for `validate=True`. Each area loads on first use.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import change_point as change_point
    from . import charts as charts
    from . import mmpp as mmpp
    from . import monitor as monitor
    from . import quasi as quasi
    from . import run_length as run_length
    from . import sequential as sequential
else:

    def __getattr__(area):
        if area.startswith("_") or importlib.util.find_spec(f".{area}", __name__) is None:
            raise AttributeError(area)
        return importlib.import_module(f".{area}", __name__)
