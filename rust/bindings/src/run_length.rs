//! Run lengths of any chart.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use queuewatch_core::run_length::{self as core, Options, Question, simulated};

use crate::chart::Chart;
use crate::model::Model;
use crate::support::{OrRaise, detached};

#[pyclass(frozen, module = "queuewatch._core.run_length")]
pub struct RunLength(pub core::RunLength);

#[pymethods]
impl RunLength {
    /// The mean, the standard deviation, the mean's error and the method's name.
    fn summary(&self) -> (f64, f64, f64, &'static str) {
        (self.0.mean, self.0.std, self.0.error, self.0.method.name())
    }

    fn cdf(&self, py: Python<'_>, observations: Vec<f64>) -> PyResult<Vec<f64>> {
        detached(py, |control| observations.iter().map(|&n| self.0.distribution.cdf(n, control)).collect())
    }

    fn quantile(&self, py: Python<'_>, probabilities: Vec<f64>) -> PyResult<Vec<f64>> {
        detached(py, |control| {
            probabilities.iter().map(|&p| self.0.distribution.quantile(p, control)).collect()
        })
    }

    /// The lengths of a simulation's `runs` runs, shortest first.
    fn lengths<'py>(&self, py: Python<'py>, runs: usize) -> PyResult<Bound<'py, PyArray1<u32>>> {
        let lengths = detached(py, |control| {
            let length = |rank| self.0.distribution.quantile((rank as f64 + 0.5) / runs as f64, control);
            (0..runs.min(simulated::MAX_RUNS)).map(|rank| length(rank).map(|length| length as u32)).collect()
        })?;
        Ok(PyArray1::from_vec(py, lengths))
    }
}

/// The run length that simulated lengths show.
#[pyfunction]
fn pool(lengths: PyReadonlyArray1<u32>) -> PyResult<RunLength> {
    simulated::pool(lengths.as_array().to_vec()).map(RunLength).or_raise()
}

#[pyfunction]
fn seed_after(seed: u64, runs: usize) -> u64 {
    simulated::seed_after(seed, runs)
}

/// Whether to simulate in any case, the runs, the seed and the threads.
pub type Simulation = (bool, Option<usize>, u64, Option<usize>);

pub fn options((simulate, runs, seed, threads): Simulation) -> Options {
    Options { simulate, runs, seed, threads }
}

#[pyfunction]
fn run_length(
    py: Python<'_>,
    chart: &Chart,
    actual: &Model,
    change_at: f64,
    initial_length: u64,
    simulation: Simulation,
) -> PyResult<RunLength> {
    let (rule, limit, baseline) = chart.with_engine(py, |engine| {
        Ok((engine.rule.clone(), engine.detector.limit(), engine.baseline.clone()))
    })?;
    let question = Question { baseline: &baseline, actual: &actual.0, change_at, initial_length };
    detached(py, |control| rule.run_length(limit, &question, &options(simulation), control)).map(RunLength)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_RUNS", simulated::MAX_RUNS)?;
    module.add("SHARE", simulated::SHARE)?;
    module.add_class::<RunLength>()?;
    module.add_function(wrap_pyfunction!(pool, module)?)?;
    module.add_function(wrap_pyfunction!(seed_after, module)?)?;
    module.add_function(wrap_pyfunction!(run_length, module)?)
}
