//! Service laws and baselines.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use queuewatch_core::model::{self as core, Queue};

use crate::support::{OrRaise, detached};

#[pyclass(frozen, module = "queuewatch._core.model")]
pub struct Service(pub core::Service);

#[pymethods]
impl Service {
    #[staticmethod]
    fn exponential(mean: f64) -> PyResult<Self> {
        core::Service::exponential(mean).map(Self).or_raise()
    }

    #[staticmethod]
    fn gamma(shape: f64, scale: f64, delay: f64) -> PyResult<Self> {
        core::Service::gamma(shape, scale, delay).map(Self).or_raise()
    }

    #[staticmethod]
    fn deterministic(value: f64) -> PyResult<Self> {
        core::Service::deterministic(value).map(Self).or_raise()
    }

    #[staticmethod]
    fn empirical(values: PyReadonlyArray1<f64>, weights: Option<PyReadonlyArray1<f64>>) -> PyResult<Self> {
        let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
        core::Service::empirical(values.as_slice()?, weights).map(Self).or_raise()
    }

    #[staticmethod]
    fn mixture(parts: Vec<(f64, PyRef<Self>)>) -> PyResult<Self> {
        let parts: Vec<_> = parts.iter().map(|(weight, law)| (*weight, law.0.clone())).collect();
        core::Service::mixture(&parts).map(Self).or_raise()
    }

    #[getter]
    fn mean(&self) -> f64 {
        self.0.mean()
    }

    #[getter]
    fn variance(&self) -> f64 {
        self.0.variance()
    }
}

#[pyclass(frozen, module = "queuewatch._core.model")]
pub struct Model(pub core::Model);

impl Model {
    /// The queue, for methods that have no meaning for durations or counts.
    pub fn as_queue(&self) -> PyResult<&Queue> {
        match &self.0 {
            core::Model::Queue(queue) => Ok(queue),
            other => Err(PyTypeError::new_err(format!(
                "this needs a queue (a utilization, MM1 or MG1), not a model of {}",
                other.kind().name()
            ))),
        }
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn queue(arrival_rate: f64, service: &Service, groups: Vec<(usize, f64)>) -> PyResult<Self> {
        Queue::new(arrival_rate, service.0.clone(), &groups).map(core::Model::Queue).map(Self).or_raise()
    }

    #[staticmethod]
    fn mm1(utilization: f64) -> PyResult<Self> {
        core::Model::mm1(utilization).map(Self).or_raise()
    }

    #[staticmethod]
    fn durations(mean: f64, cv: f64) -> PyResult<Self> {
        core::Model::durations(mean, cv).map(Self).or_raise()
    }

    #[staticmethod]
    fn counts(mean: f64, variance: f64) -> PyResult<Self> {
        core::Model::counts(mean, variance).map(Self).or_raise()
    }

    #[getter]
    fn level(&self) -> f64 {
        self.0.level()
    }

    fn check_same_kind(&self, name: &str, other: &Self) -> PyResult<()> {
        self.0.check_same_kind(name, &other.0).or_raise()
    }

    fn mean_length(&self) -> PyResult<f64> {
        self.as_queue()?.mean_length().or_raise()
    }

    fn arrivals<'py>(&self, py: Python<'py>, after_idle: bool) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let queue = self.as_queue()?;
        let law = detached(py, |control| {
            let busy = queue.arrivals(control)?;
            if after_idle { queue.arrivals_after_idle(&busy, control) } else { Ok(busy) }
        })?;
        Ok(PyArray1::from_slice(py, law.probabilities()))
    }

    fn steady_state<'py>(&self, py: Python<'py>, size: Option<usize>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let queue = self.as_queue()?;
        Ok(PyArray1::from_vec(py, detached(py, |control| queue.steady_state(size, control))?))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Service>()?;
    module.add_class::<Model>()
}
