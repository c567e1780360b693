//! The posterior of one change.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use queuewatch_core::change_point::{self as core, Estimate, Likelihood, Loss, Stretch};
use queuewatch_core::model::Family;

use crate::support::{Numbers, OrRaise, detached};

#[pyclass(frozen, module = "queuewatch._core.change_point")]
pub struct Posterior(core::Posterior);

impl Posterior {
    fn new(x: &Bound<'_, PyAny>, likelihood: Likelihood, inflation: f64) -> PyResult<Self> {
        let numbers = Numbers::read("x", x)?;
        let values = numbers.values();
        detached(x.py(), |control| {
            if matches!(likelihood, Likelihood::Counts { .. }) {
                core::require_whole_counts(values)?;
            }
            core::Posterior::new(values, &likelihood, inflation, control).map(Self)
        })
    }
}

fn stretch(after: bool) -> Stretch {
    if after { Stretch::After } else { Stretch::Before }
}

#[pymethods]
impl Posterior {
    #[staticmethod]
    fn departures(
        x: &Bound<'_, PyAny>,
        dispersion: Option<f64>,
        initial_length: Option<u64>,
        inflation: f64,
    ) -> PyResult<Self> {
        Self::new(x, Likelihood::Departures { dispersion, initial_length }, inflation)
    }

    #[staticmethod]
    fn durations(x: &Bound<'_, PyAny>, cv: Option<f64>, inflation: f64) -> PyResult<Self> {
        let cv = cv.map(|cv| queuewatch_core::error::within("cv", cv, 1e-3, 100.0)).transpose().or_raise()?;
        Self::new(x, Likelihood::Durations { shape: cv.map(|cv| 1.0 / (cv * cv)) }, inflation)
    }

    #[staticmethod]
    fn counts(
        x: &Bound<'_, PyAny>,
        dispersion: Option<f64>,
        exposures: Option<PyReadonlyArray1<f64>>,
        inflation: f64,
    ) -> PyResult<Self> {
        let exposures = exposures.as_ref().map(|exposures| exposures.as_slice()).transpose()?;
        Self::new(x, Likelihood::Counts { dispersion, exposures }, inflation)
    }

    #[staticmethod]
    fn independent(
        x: &Bound<'_, PyAny>,
        prior: [f64; 2],
        allow_no_change: bool,
        inflation: f64,
    ) -> PyResult<Self> {
        Self::new(x, Likelihood::Independent { prior, allow_no_change }, inflation)
    }

    fn probabilities<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.0.probabilities())
    }

    /// The least and the greatest `tau` that was weighed.
    fn support(&self) -> (usize, usize) {
        (self.0.support().start, self.0.support().end - 1)
    }

    fn mode(&self) -> usize {
        self.0.mode()
    }

    fn log_bayes_factor(&self) -> Option<f64> {
        self.0.log_bayes_factor()
    }

    /// The coefficient of variation of durations, or the dispersion of anything else.
    fn spread(&self) -> f64 {
        match self.0.family() {
            Family::Count { dispersion } => dispersion,
            Family::Gamma { shape } => shape.sqrt().recip(),
        }
    }

    fn correlation(&self, py: Python<'_>) -> PyResult<f64> {
        detached(py, |control| self.0.correlation(control))
    }

    fn interval(&self, py: Python<'_>, coverage: f64) -> PyResult<(usize, usize)> {
        detached(py, |_| self.0.interval(coverage))
    }

    fn level_interval(&self, py: Python<'_>, after: bool, coverage: f64) -> PyResult<(f64, f64)> {
        detached(py, |control| self.0.level(stretch(after)).interval(coverage, control))
    }

    fn density<'py>(
        &self,
        py: Python<'py>,
        after: bool,
        levels: PyReadonlyArray1<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let levels = levels.as_slice()?;
        let densities = detached(py, |control| self.0.level(stretch(after)).densities(levels, control))?;
        Ok(PyArray1::from_vec(py, densities))
    }

    /// For `tau` and each level: the estimate, its risk, and the number and probability of the dropped splits.
    /// A `q` asks for the entropy loss.
    fn estimate(
        &self,
        py: Python<'_>,
        precautionary: bool,
        q: Option<f64>,
    ) -> PyResult<[(f64, f64, usize, f64); 3]> {
        let plain = if precautionary { Loss::Precautionary } else { Loss::Squared };
        let loss = q.map_or(plain, |q| Loss::Entropy { q });
        let estimates = detached(py, |control| {
            let level = |stretch| self.0.estimate_level(stretch, loss, control);
            Ok([self.0.estimate_tau(loss, control)?, level(Stretch::Before)?, level(Stretch::After)?])
        })?;
        Ok(estimates.map(|Estimate { value, risk, dropped, dropped_probability }| {
            (value, risk, dropped, dropped_probability)
        }))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Posterior>()
}
