//! Stops long calls in other threads than the main one, which alone hears of Ctrl-C.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

thread_local! {
    /// The flag of the task that this thread is running.
    static CURRENT: RefCell<Option<Arc<AtomicBool>>> = const { RefCell::new(None) };
}

/// Fails if this thread's task has been cancelled. A `KeyboardInterrupt` would shut a Dask worker down.
pub fn check() -> PyResult<()> {
    let cancelled = CURRENT.with_borrow(|flag| flag.as_ref().is_some_and(|flag| flag.load(Relaxed)));
    if cancelled { Err(PyRuntimeError::new_err("the call was cancelled")) } else { Ok(()) }
}

/// One switch for a group of tasks.
#[pyclass(frozen, module = "queuewatch._core")]
#[derive(Default)]
pub struct Cancellation(Arc<AtomicBool>);

#[pymethods]
impl Cancellation {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    /// Calls `work(task)`. Once this is cancelled, the long calls in it fail.
    fn run<'py>(&self, work: &Bound<'py, PyAny>, task: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let outer = CURRENT.replace(Some(Arc::clone(&self.0)));
        let outcome = check().and_then(|()| work.call1((task,)));
        CURRENT.set(outer);
        outcome
    }
}
