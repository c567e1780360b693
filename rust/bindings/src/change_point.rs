//! The posterior of one change.

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use queuewatch_core::change_point::{self as core, Estimate, Likelihood, Loss, Stretch, Summary};
use queuewatch_core::model::Family;
use queuewatch_core::{Control, Result};

use crate::support::{Numbers, OrRaise, detached, read_only};

/// It keeps the arrays that it is given, which must not change afterwards.
#[pyclass(frozen, module = "queuewatch._core.change_point")]
pub struct Posterior {
    summary: Summary,
    x: Py<PyAny>,
    exposures: Option<Py<PyArray1<f64>>>,
    probabilities: Py<PyArray1<f64>>,
}

impl Posterior {
    fn new(x: &Bound<'_, PyAny>, likelihood: Likelihood, inflation: f64) -> PyResult<Self> {
        let numbers = Numbers::read("x", x)?;
        let values = numbers.values();
        // NumPy makes the array, since it asks the system for huge pages.
        let probabilities: Bound<PyArray1<f64>> =
            x.py().import("numpy")?.call_method1("empty", (values.len() + 1,))?.cast_into()?;
        let summary = {
            let mut places = probabilities.try_readwrite()?;
            let places = places.as_slice_mut()?;
            detached(x.py(), |control| {
                if matches!(likelihood, Likelihood::Counts { .. }) {
                    core::require_whole_counts(values)?;
                }
                Summary::new(values, &likelihood, inflation, places, control)
            })?
        };
        let probabilities = read_only(probabilities).unbind();
        Ok(Self { summary, x: x.clone().unbind(), exposures: None, probabilities })
    }

    /// Runs `work` on the whole posterior.
    fn with<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&core::Posterior, &Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        let numbers = Numbers::read("x", self.x.bind(py))?;
        let exposures = self.exposures.as_ref().map(|array| array.bind(py).try_readonly()).transpose()?;
        let exposures = exposures.as_ref().map(|array| array.as_slice()).transpose()?;
        let probabilities = self.probabilities.bind(py).try_readonly()?;
        let posterior = self.summary.posterior(numbers.values(), exposures, probabilities.as_slice()?);
        detached(py, |control| work(&posterior, control))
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
        let given = exposures.as_ref().map(|exposures| exposures.as_slice()).transpose()?;
        let posterior = Self::new(x, Likelihood::Counts { dispersion, exposures: given }, inflation)?;
        Ok(Self { exposures: exposures.map(|array| Bound::clone(&array).unbind()), ..posterior })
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
        self.probabilities.bind(py).clone()
    }

    /// The least and the greatest `tau` that was weighed.
    fn support(&self) -> (usize, usize) {
        (self.summary.support().start, self.summary.support().end - 1)
    }

    fn mode(&self) -> usize {
        self.summary.mode()
    }

    fn log_bayes_factor(&self) -> Option<f64> {
        self.summary.log_bayes_factor()
    }

    /// The coefficient of variation of durations, or the dispersion of anything else.
    fn spread(&self) -> f64 {
        match self.summary.family() {
            Family::Count { dispersion } => dispersion,
            Family::Gamma { shape } => shape.sqrt().recip(),
        }
    }

    fn correlation(&self, py: Python<'_>) -> PyResult<f64> {
        self.with(py, |posterior, control| posterior.correlation(control))
    }

    fn interval(&self, py: Python<'_>, coverage: f64) -> PyResult<(usize, usize)> {
        self.with(py, |posterior, _| posterior.interval(coverage))
    }

    fn level_interval(&self, py: Python<'_>, after: bool, coverage: f64) -> PyResult<(f64, f64)> {
        self.with(py, |posterior, control| posterior.level(stretch(after)).interval(coverage, control))
    }

    fn density<'py>(
        &self,
        py: Python<'py>,
        after: bool,
        levels: PyReadonlyArray1<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let levels = levels.as_slice()?;
        let densities =
            self.with(py, |posterior, control| posterior.level(stretch(after)).densities(levels, control))?;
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
        let estimates = self.with(py, |posterior, control| {
            let level = |stretch| posterior.estimate_level(stretch, loss, control);
            Ok([posterior.estimate_tau(loss, control)?, level(Stretch::Before)?, level(Stretch::After)?])
        })?;
        Ok(estimates.map(|Estimate { value, risk, dropped, dropped_probability }| {
            (value, risk, dropped, dropped_probability)
        }))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Posterior>()
}
