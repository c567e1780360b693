//! Sequential probability ratio tests.

mod complete;

use std::sync::{Mutex, MutexGuard, TryLockError};

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use queuewatch_core::sequential::{self as core, Autoregression, Decision};

use crate::model::Model;
use crate::support::{Numbers, OrRaise, detached, positions};

/// Locks the state of a `name`. While a batch has released the GIL, other threads get an error.
fn claim<'a, T>(state: &'a Mutex<T>, name: &str) -> PyResult<MutexGuard<'a, T>> {
    state.try_lock().or_else(|error| match error {
        TryLockError::Poisoned(poisoned) => Ok(poisoned.into_inner()),
        TryLockError::WouldBlock => Err(PyRuntimeError::new_err(format!(
            "this {name} is in use by another thread; give each thread its own {name}, or share one under a lock"
        ))),
    })
}

#[pyclass(frozen, module = "queuewatch._core.sequential")]
struct Test(Mutex<core::Test>);

impl Test {
    fn claim(&self) -> PyResult<MutexGuard<'_, core::Test>> {
        claim(&self.0, "test")
    }
}

fn name(decision: Decision) -> &'static str {
    match decision {
        Decision::Accept => "accept",
        Decision::Reject => "reject",
    }
}

type Column<'py, T> = Bound<'py, PyArray1<T>>;
type Decisions<'py> = (Column<'py, i64>, Column<'py, bool>, Column<'py, i64>, Option<Column<'py, f64>>);

#[pymethods]
impl Test {
    fn update(&self, value: f64) -> PyResult<Option<&'static str>> {
        Ok(self.claim()?.update(value).or_raise()?.map(name))
    }

    fn update_many<'py>(&self, values: &Bound<'py, PyAny>, trace: bool) -> PyResult<Decisions<'py>> {
        let (py, numbers) = (values.py(), Numbers::read("values", values)?);
        let (values, test) = (numbers.values(), &mut *self.claim()?);
        let found = detached(py, |control| test.update_many(values, trace, control))?;
        Ok((
            positions(py, found.positions),
            PyArray1::from_vec(py, found.rejected),
            positions(py, found.sample_numbers),
            found.statistic.map(|statistic| PyArray1::from_vec(py, statistic)),
        ))
    }

    fn reset(&self) -> PyResult<()> {
        self.claim().map(|mut test| test.reset())
    }

    /// The statistic, the observations in the present test, the last decision and the values skipped.
    fn status(&self) -> PyResult<(f64, u64, Option<&'static str>, u64)> {
        let test = self.claim()?;
        Ok((test.statistic(), test.observations(), test.decision().map(name), test.skipped()))
    }

    fn bounds(&self) -> PyResult<(f64, f64)> {
        self.claim().map(|test| (test.wald().accept, test.wald().reject))
    }

    fn lines(&self) -> PyResult<(f64, f64, f64)> {
        self.claim().map(|test| test.lines())
    }

    fn state(&self) -> PyResult<String> {
        self.claim().map(|test| test.state())
    }

    fn restore(&self, state: &str) -> PyResult<()> {
        self.claim()?.restore(state).or_raise()
    }
}

#[pyclass(frozen, module = "queuewatch._core.sequential")]
struct AutoregressiveDesign(core::AutoregressiveDesign);

#[pymethods]
impl AutoregressiveDesign {
    #[new]
    fn new(mean0: f64, mean1: f64, phi: f64, sigma: f64, alpha: f64, beta: f64) -> PyResult<Self> {
        let baseline = Autoregression { mean: mean0, phi, sigma };
        core::AutoregressiveDesign::new(baseline, mean1, alpha, beta).map(Self).or_raise()
    }

    fn test(&self, initial_value: Option<f64>, skip: bool) -> PyResult<Test> {
        self.0.test(initial_value, skip).map(Mutex::new).map(Test).or_raise()
    }

    /// The chance to accept, and the sample number, at each mean.
    fn performance(&self, means: Vec<f64>) -> PyResult<Vec<(f64, f64)>> {
        let one = |mean| self.0.performance(mean).map(|found| (found.acceptance, found.sample_number));
        means.into_iter().map(one).collect::<Result<_, _>>().or_raise()
    }
}

#[pyclass(frozen, module = "queuewatch._core.sequential")]
struct ArrivalsDesign(core::ArrivalsDesign);

#[pymethods]
impl ArrivalsDesign {
    #[new]
    fn new(baseline: &Model, shifted: f64, alpha: f64, beta: f64) -> PyResult<Self> {
        core::ArrivalsDesign::new(baseline.as_queue()?, shifted, alpha, beta).map(Self).or_raise()
    }

    fn test(&self, initial_length: Option<u64>, skip: bool) -> PyResult<Test> {
        self.0.test(initial_length, skip).map(Mutex::new).map(Test).or_raise()
    }

    /// The chance to accept, and the sample number.
    fn performance(&self, py: Python<'_>, actual: &Model) -> PyResult<(f64, f64)> {
        let queue = actual.as_queue()?;
        let found = detached(py, |control| self.0.performance(queue, control))?;
        Ok((found.acceptance, found.sample_number))
    }
}

#[pyfunction]
fn fit(py: Python<'_>, values: PyReadonlyArray1<f64>) -> PyResult<(f64, f64, f64)> {
    let values = values.as_slice()?;
    detached(py, |_| Autoregression::fit(values)).map(|found| (found.mean, found.phi, found.sigma))
}

#[pyfunction]
fn of_queue(py: Python<'_>, queue: &Model) -> PyResult<(f64, f64, f64)> {
    let queue = queue.as_queue()?;
    let found = detached(py, |control| Autoregression::of_queue(queue, control))?;
    Ok((found.mean, found.phi, found.sigma))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Test>()?;
    module.add_class::<complete::CompleteSampling>()?;
    module.add_class::<AutoregressiveDesign>()?;
    module.add_class::<ArrivalsDesign>()?;
    module.add_function(wrap_pyfunction!(fit, module)?)?;
    module.add_function(wrap_pyfunction!(of_queue, module)?)
}
