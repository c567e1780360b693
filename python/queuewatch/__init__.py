"""Tell early, at a false-alarm rate you choose, that a queue's load has changed."""

import importlib as _importlib

from . import _forks, _moved  # noqa: F401  (they must see every fork, and every old pickle)

# Each name loads on first use, which keeps the import fast. Type checkers read `__init__.pyi`.
_NAMES = {
    "._change_point": "ChangeEstimate ChangePoint change_point",
    "._charts.base": "Calibration Chart",
    "._charts.complete": "CompleteSampling CompleteScan",
    "._charts.fleet": "Fleet FleetScan",
    "._charts.glr": "GLR Changes",
    "._charts.lengths": "BlockSum Runs",
    "._charts.likelihood": "CUSUM WLRT",
    "._core": "ConvergenceError",
    "._core.chart": "Scan",
    "._mmpp": (
        "MMPP CusumSettings LaggedCUSUM MMPPFit PoissonComparison Segments StandardErrors Switches fit_mmpp"
    ),
    "._models": "MG1 MM1 Counts Durations Model",
    "._models.service": "Deterministic Empirical Erlang Exponential Gamma Mixture ServiceLaw",
    "._models.simulate": "Simulation simulate",
    "._monitor": "Episode Monitor Report Reports monitor",
    "._quasi": (
        "Activation Excursions Performance Perron ProfileCurves ProfileMonitor QuasiStationary elsner "
        "profile_curves quasi_stationary steady_state_level"
    ),
    "._run_length": "RunLength run_length",
    "._run_length.compare": "Comparison compare",
    "._saved": "from_json",
    "._sequential": "SPRT AutoregressiveSPRT DecisionLines Decisions",
    "._validation.charts": "validate",
    "._validation.compare": "ValidationError",
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names.split()}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name == "reference":
        return _importlib.import_module(".reference", __name__)
    if name == "__version__":  # the extension loads NumPy
        return _importlib.import_module("._core", __name__).__version__
    if name not in _MODULES:
        raise AttributeError(f"module 'queuewatch' has no attribute {name!r}")
    found = globals()[name] = getattr(_importlib.import_module(_MODULES[name], __name__), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__", "reference"]
