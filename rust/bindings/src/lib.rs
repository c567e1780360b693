//! The `queuewatch._core` extension. It converts arguments, releases the GIL and maps errors; no more.

mod arrow;
mod cancel;
mod change_point;
mod chart;
mod detector;
mod exclusive;
mod fleet;
mod glr;
mod input;
mod lengths;
mod likelihood;
mod mmpp;
mod model;
mod monitor;
mod quasi;
mod run_length;
mod scan;
mod sequential;
mod simulate;
mod support;
mod update;

use pyo3::prelude::*;
use queuewatch_core::simd::Path;

use support::OrRaise;

/// The SIMD paths that this processor can run, slowest first.
#[pyfunction]
fn simd_paths() -> Vec<&'static str> {
    Path::available().into_iter().map(Path::name).collect()
}

/// The SIMD path in use.
#[pyfunction]
fn simd_path() -> &'static str {
    Path::current().name()
}

/// Makes the whole process use the named SIMD path.
#[pyfunction]
fn select_simd_path(name: &str) -> PyResult<()> {
    Path::select(name).or_raise()
}

type Register = fn(&Bound<'_, PyModule>) -> PyResult<()>;

const SUBMODULES: &[(&str, Register)] = &[
    ("change_point", change_point::register),
    ("chart", chart::register),
    ("fleet", fleet::register),
    ("glr", glr::register),
    ("input", input::register),
    ("lengths", lengths::register),
    ("likelihood", likelihood::register),
    ("mmpp", mmpp::register),
    ("model", model::register),
    ("monitor", monitor::register),
    ("quasi", quasi::register),
    ("run_length", run_length::register),
    ("sequential", sequential::register),
    ("simulate", simulate::register),
];

#[pymodule(gil_used = true)]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    exclusive::require_gil(py)?;
    // The first array loads NumPy's C interface, and panics if a Ctrl-C is pending, as after a long call.
    py.import("numpy")?;
    drop(numpy::PyArray1::<f64>::zeros(py, 0, false));
    module.add_class::<cancel::Cancellation>()?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("ConvergenceError", py.get_type::<support::ConvergenceError>())?;
    module.add_function(wrap_pyfunction!(simd_paths, module)?)?;
    module.add_function(wrap_pyfunction!(simd_path, module)?)?;
    module.add_function(wrap_pyfunction!(select_simd_path, module)?)?;
    let loaded = py.import("sys")?.getattr("modules")?;
    for (name, register) in SUBMODULES {
        let path = format!("queuewatch._core.{name}");
        let submodule = PyModule::new(py, &path)?;
        register(&submodule)?;
        module.add(*name, &submodule)?;
        loaded.set_item(path, submodule)?;
    }
    Ok(())
}
