//! Simulation of a queue.

use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;
use queuewatch_core::simulate::{self as core, Log, Regime};

use crate::model::{Model, Service};
use crate::support::detached;

#[derive(FromPyObject)]
enum Source<'py> {
    Queue(PyRef<'py, Model>),
    Given(PyReadonlyArray1<'py, f64>, PyRef<'py, Service>),
}

/// Fills arrays that NumPy made, since it asks the system for huge pages.
#[pyfunction]
fn simulate(
    py: Python<'_>,
    sources: Vec<(usize, Source)>,
    seed: u64,
    mut arrival: PyReadwriteArray1<f64>,
    mut start: PyReadwriteArray1<f64>,
    mut departure: PyReadwriteArray1<f64>,
    mut queue_length: PyReadwriteArray1<i64>,
) -> PyResult<bool> {
    let mut regimes = Vec::new();
    for (count, source) in &sources {
        regimes.push(match source {
            Source::Queue(model) => (*count, Regime::Queue(model.as_queue()?)),
            Source::Given(gaps, service) => (*count, Regime::Given(gaps.as_slice()?, &service.0)),
        });
    }
    let mut log = Log {
        arrival: arrival.as_slice_mut()?,
        start: start.as_slice_mut()?,
        departure: departure.as_slice_mut()?,
        queue_length: queue_length.as_slice_mut()?,
    };
    detached(py, |control| core::simulate(&regimes, seed, &mut log, control))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_CUSTOMERS", core::MAX_CUSTOMERS)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)
}
