"""Lets pickles name private modules that have moved since they were written."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

#: Where the classes of each former module are now.
MOVED = {
    "queuewatch._compare": "queuewatch._run_length.compare",
    "queuewatch._fleet": "queuewatch._charts.fleet",
    "queuewatch._mmpp.model": "queuewatch._models.mmpp",
    "queuewatch._monitor.results": "queuewatch._report.results",
    "queuewatch._service": "queuewatch._models.service",
    "queuewatch._simulate": "queuewatch._models.simulate",
}


class _FormerModules:
    """An import hook. It comes last, so it is asked only about modules that do not exist."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = vars(importlib.import_module(MOVED[module.__name__]))
        vars(module).update({name: value for name, value in present.items() if isinstance(value, type)})


sys.meta_path.append(_FormerModules())
