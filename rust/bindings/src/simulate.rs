//! Simulation of a queue.

use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;
use queuewatch_core::simulate::{self as core, Log, Pool, Regime};

use crate::model::{Model, Service};
use crate::support::detached;

#[derive(FromPyObject)]
enum Source<'py> {
    Queue(PyRef<'py, Model>),
    Given(PyReadonlyArray1<'py, f64>, PyRef<'py, Service>),
}

/// The schedule of servers, and the law of patience.
type Staff<'py> = (Vec<(f64, usize)>, Option<PyRef<'py, Service>>);

type Times<'py> = PyReadwriteArray1<'py, f64>;

/// Fills arrays that NumPy made, since it asks the system for huge pages.
#[pyfunction]
fn simulate(
    py: Python<'_>,
    sources: Vec<(usize, Source)>,
    pool: Option<Staff>,
    seed: u64,
    columns: (Times, Times, Times, PyReadwriteArray1<i64>),
) -> PyResult<bool> {
    let (mut arrival, mut start, mut departure, mut queue_length) = columns;
    let pool = pool.as_ref().map(|(servers, law)| Pool { servers, patience: law.as_ref().map(|law| &law.0) });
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
    detached(py, |control| match pool {
        None => core::simulate(&regimes, seed, &mut log, control),
        Some(pool) => core::simulate_pool(&regimes, pool, seed, &mut log, control).map(|()| true),
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_CUSTOMERS", core::MAX_CUSTOMERS)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)
}
