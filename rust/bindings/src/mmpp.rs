//! The two-state MMPP and its estimators.

use numpy::PyArray1;
use pyo3::prelude::*;
use queuewatch_core::mmpp as core;

use crate::support::{OrRaise, detached};

type Floats<'py> = Bound<'py, PyArray1<f64>>;

#[pyclass(frozen, module = "queuewatch._core.mmpp")]
pub struct Process(core::Mmpp);

#[pymethods]
impl Process {
    #[new]
    fn new(rates: [f64; 2], switching_rates: [f64; 2]) -> PyResult<Self> {
        core::Mmpp::new(rates, switching_rates).map(Self).or_raise()
    }

    fn mean_rate(&self) -> f64 {
        self.0.mean_rate()
    }

    fn time_shares(&self) -> (f64, f64) {
        self.0.time_shares().into()
    }

    fn gaps<'py>(&self, py: Python<'py>, events: usize, seed: u64) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(py, detached(py, |control| self.0.gaps(events, seed, control))?))
    }

    fn first_arrivals<'py>(&self, py: Python<'py>, events: usize, seed: u64) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(py, detached(py, |control| self.0.first_arrivals(events, seed, control))?))
    }

    fn arrivals_within<'py>(&self, py: Python<'py>, duration: f64, seed: u64) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(py, detached(py, |control| self.0.arrivals_within(duration, seed, control))?))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Process>()
}
