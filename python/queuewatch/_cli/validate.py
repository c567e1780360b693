"""`queuewatch validate`: checks the installed build."""

import importlib
import json
import math
import pkgutil
from collections.abc import Iterator
from typing import Annotated

import typer

from .. import __version__, _core, _validation
from .._validation.compare import Check


def _checks() -> Iterator[Check]:
    for area in pkgutil.iter_modules(_validation.__path__):
        module = importlib.import_module(f"{_validation.__name__}.{area.name}")
        try:
            yield from getattr(module, "checks", tuple)()
        except Exception as error:  # a build that cannot finish a check has failed it
            yield Check(f"{area.name}: {error}", math.inf, 0)


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")] = False,
) -> None:
    """Check this build against the NumPy reference and the published tables. A failure exits with 1."""
    if not as_json:
        print(f"queuewatch {__version__}, SIMD path {_core.simd_path()}\n")
        print(f"{'':8}{'deviation':11}{'allowed':9}check")
    rows = []
    for name, deviation, tolerance in _checks():
        passed = bool(deviation <= tolerance)
        shown = deviation if math.isfinite(deviation) else None
        rows.append({"name": name, "deviation": shown, "tolerance": tolerance, "passed": passed})
        if not as_json:
            print(f"{'ok' if passed else 'FAILED':8}{deviation:<11.2g}{tolerance:<9.2g}{name}", flush=True)
    failures = sum(not row["passed"] for row in rows)
    if as_json:
        print(json.dumps({"version": __version__, "simd_path": _core.simd_path(), "checks": rows}, indent=2))
    else:
        print(
            f"\n{failures} of {len(rows)} checks failed." if failures else f"\nAll {len(rows)} checks passed."
        )
    if failures:
        raise typer.Exit(1)
