//! State that one thread at a time may use.

use std::cell::{Cell, UnsafeCell};

use pyo3::exceptions::{PyImportError, PyRuntimeError};
use pyo3::prelude::*;

/// Fails if there is no GIL. A free-threaded Python turns it on for good before it runs a module that
/// declares `gil_used`, unless `PYTHON_GIL=0` or `-X gil=0` forbids that.
pub fn require_gil(py: Python<'_>) -> PyResult<()> {
    // Before Python 3.13 there is no such function, and always a GIL.
    if let Some(is_enabled) = py.import("sys")?.getattr_opt("_is_gil_enabled")?
        && !is_enabled.call0()?.is_truthy()?
    {
        return Err(PyImportError::new_err(
            "queuewatch needs the GIL to guard its charts and monitors; run without PYTHON_GIL=0 or -X gil=0",
        ));
    }
    Ok(())
}

/// A lock that refuses rather than waits. The GIL guards its flag, so it costs no atomic operation.
pub struct Exclusive<T> {
    value: UnsafeCell<T>,
    busy: Cell<bool>,
}

// SAFETY: `busy` is only touched with the GIL held, and `value` only by the holder of `busy`. The
// module does not load without a GIL; see `require_gil`.
unsafe impl<T: Send> Sync for Exclusive<T> {}

impl<T> Exclusive<T> {
    pub fn new(value: T) -> Self {
        Self { value: UnsafeCell::new(value), busy: Cell::new(false) }
    }

    /// Lends out the value. While `work` has released the GIL, other threads get an error that names `what`.
    #[inline(always)]
    pub fn lend<U>(
        &self,
        py: Python<'_>,
        what: &str,
        work: impl FnOnce(&mut T) -> PyResult<U>,
    ) -> PyResult<U> {
        self.try_lend(py, work).unwrap_or_else(|| {
            Err(PyRuntimeError::new_err(format!(
                "this {what} is in use by another thread; give each thread its own, or share one under a lock"
            )))
        })
    }

    /// `None` if the value is in use.
    #[inline(always)]
    pub fn try_lend<U>(&self, _: Python<'_>, work: impl FnOnce(&mut T) -> U) -> Option<U> {
        struct Release<'a>(&'a Cell<bool>);
        impl Drop for Release<'_> {
            fn drop(&mut self) {
                self.0.set(false);
            }
        }
        if self.busy.replace(true) {
            return None;
        }
        let _release = Release(&self.busy);
        // SAFETY: this call set `busy`, so no other reference to the value exists until it is released.
        Some(work(unsafe { &mut *self.value.get() }))
    }
}
