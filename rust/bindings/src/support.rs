//! What all bindings share: errors, long calls and arrays.

use std::io::{IsTerminal, Write, stderr};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use queuewatch_core::chart::Values;
use queuewatch_core::{Control, Error, Result};

use crate::cancel;

pyo3::create_exception!(queuewatch, ConvergenceError, PyRuntimeError, "An iteration ran out of steps.");

/// Turns the core's errors into Python's.
pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for Result<T> {
    #[inline]
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| match error {
            Error::Invalid(_) | Error::Observation { .. } => PyValueError::new_err(error.to_string()),
            Error::NoConvergence(message) => ConvergenceError::new_err(message),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        })
    }
}

/// Runs `work` without the GIL. Ctrl-C stops it, and on a terminal the progress that it reports shows as a
/// bar once it has run for a while.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce(&Control) -> Result<T> + Send) -> PyResult<T> {
    cancel::check()?;
    let (signal, bar) = (OnceLock::new(), ProgressBar::default());
    let poll = |progress: Option<f64>| {
        bar.show(progress);
        Python::attach(|py| py.check_signals().and_then(|()| cancel::check()))
            .map_err(|error| signal.set(error))
            .is_ok()
    };
    let outcome = py.detach(|| catch_unwind(AssertUnwindSafe(|| work(&Control::new(&poll)))));
    bar.clear();
    match (signal.into_inner(), outcome) {
        (Some(error), _) => Err(error),
        (None, Ok(result)) => result.or_raise(),
        (None, Err(_)) => {
            Err(PyRuntimeError::new_err("queuewatch failed internally; please report this call"))
        }
    }
}

/// As [`detached`], but keeps the GIL for fewer `values` than repay handing it over and back.
pub fn detached_if_long<T: Send>(
    py: Python<'_>,
    values: usize,
    work: impl FnOnce(&Control) -> Result<T> + Send,
) -> PyResult<T> {
    if values < 1024 { work(&Control::default()).or_raise() } else { detached(py, work) }
}

#[derive(Default)]
struct ProgressBar {
    first_report: OnceLock<Instant>,
    drawn: OnceLock<()>,
}

impl ProgressBar {
    const WIDTH: usize = 30;

    fn show(&self, progress: Option<f64>) {
        if let Some(fraction) = progress
            && self.first_report.get_or_init(Instant::now).elapsed() > Duration::from_millis(500)
            && stderr().is_terminal()
        {
            let fraction = fraction.clamp(0.0, 1.0);
            let filled = "#".repeat((fraction * Self::WIDTH as f64) as usize);
            let _ = write!(stderr(), "\r[{filled:<width$}] {:3.0}%", 100.0 * fraction, width = Self::WIDTH);
            self.drawn.get_or_init(|| ());
        }
    }

    fn clear(&self) {
        if self.drawn.get().is_some() {
            let _ = write!(stderr(), "\r{}\r", " ".repeat(Self::WIDTH + 7));
        }
    }
}

/// Any one-dimensional array-like of numbers. Contiguous float64 and int64 arrays are read in place.
pub enum Numbers<'py> {
    Floats(PyReadonlyArray1<'py, f64>),
    Integers(PyReadonlyArray1<'py, i64>),
}

impl<'py> Numbers<'py> {
    /// `name` is the argument's name, for errors.
    pub fn read(name: &str, object: &Bound<'py, PyAny>) -> PyResult<Self> {
        if let Some(numbers) = Self::in_place(object) {
            return Ok(numbers);
        }
        let array = object.py().import("queuewatch._checks")?.call_method1("numbers", (name, object))?;
        Self::in_place(&array).ok_or_else(|| PyValueError::new_err(format!("{name} is being written to")))
    }

    fn in_place(object: &Bound<'py, PyAny>) -> Option<Self> {
        if let Ok(array) = object.cast_exact::<PyArray1<i64>>() {
            return array.try_readonly().ok().filter(|array| array.as_slice().is_ok()).map(Self::Integers);
        }
        let array = object.cast_exact::<PyArray1<f64>>().ok()?;
        array.try_readonly().ok().filter(|array| array.as_slice().is_ok()).map(Self::Floats)
    }

    pub fn values(&self) -> Values<'_> {
        match self {
            Self::Floats(array) => Values::Floats(array.as_slice().unwrap_or_default()),
            Self::Integers(array) => Values::Integers(array.as_slice().unwrap_or_default()),
        }
    }
}

/// Positions as an int64 array.
pub fn positions(py: Python<'_>, positions: Vec<usize>) -> Bound<'_, PyArray1<i64>> {
    let positions: Vec<i64> = positions.into_iter().map(|position| position as i64).collect();
    // Copying a few is quicker than wrapping their buffer.
    if positions.len() < 64 {
        PyArray1::from_slice(py, &positions)
    } else {
        PyArray1::from_vec(py, positions)
    }
}

/// Marks a new array as read-only, for use in a result.
pub fn read_only<T: numpy::Element>(array: Bound<'_, PyArray1<T>>) -> Bound<'_, PyArray1<T>> {
    // SAFETY: the pointer is that of a live array. `make_nonwriteable` clears the same flag, but its borrow
    // tracking would cost more than a short scan.
    unsafe { (*array.as_array_ptr()).fields.flags &= !numpy::npyffi::NPY_ARRAY_WRITEABLE };
    array
}
