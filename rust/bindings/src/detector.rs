//! A rule of any kind, on its way to being a chart.

use std::sync::Arc;

use pyo3::prelude::*;
use queuewatch_core::chart::{Chart, Detector};
use queuewatch_core::model::Model;
use queuewatch_core::run_length::{self, Calibration, Options, Question, RunLength, Solvable};
use queuewatch_core::{Control, Result};

use crate::support::OrRaise;

/// [`Solvable`] without its type.
pub trait AnyRule: Send + Sync {
    fn calibrate(
        &self,
        question: &Question,
        arl0: f64,
        runs: Option<usize>,
        control: &Control,
    ) -> Result<Calibration>;
    fn run_length(
        &self,
        limit: f64,
        question: &Question,
        options: &Options,
        control: &Control,
    ) -> Result<RunLength>;
    fn chart(
        &self,
        baseline: &Model,
        limit: f64,
        initial_length: Option<u64>,
        skip: bool,
    ) -> Result<Box<dyn Detector>>;
}

impl<R: Solvable> AnyRule for R {
    fn calibrate(
        &self,
        question: &Question,
        arl0: f64,
        runs: Option<usize>,
        control: &Control,
    ) -> Result<Calibration> {
        // The seed is fixed, so that equal settings always give the same limit.
        run_length::calibrate(self, question, arl0, &Options { runs, ..Options::default() }, control)
    }

    fn run_length(
        &self,
        limit: f64,
        question: &Question,
        options: &Options,
        control: &Control,
    ) -> Result<RunLength> {
        let mut rule = self.clone();
        rule.set_limit(limit)?;
        run_length::run_length(&rule, question, options, control)
    }

    fn chart(
        &self,
        baseline: &Model,
        limit: f64,
        initial_length: Option<u64>,
        skip: bool,
    ) -> Result<Box<dyn Detector>> {
        let mut chart = Chart::new(self.clone(), baseline, initial_length, skip)?;
        chart.set_limit(limit)?;
        Ok(Box::new(chart))
    }
}

/// A rule and its baseline, waiting for a limit. Each chart's binding is a function that returns one.
#[pyclass(frozen, module = "queuewatch._core.chart")]
pub struct Rule {
    pub rule: Arc<dyn AnyRule>,
    pub baseline: Model,
}

impl Rule {
    pub fn new(rule: impl Solvable, baseline: &Model) -> Self {
        Self { rule: Arc::new(rule), baseline: baseline.clone() }
    }

    pub fn chart(&self, limit: f64, initial_length: Option<u64>, skip: bool) -> PyResult<Box<dyn Detector>> {
        self.rule.chart(&self.baseline, limit, initial_length, skip).or_raise()
    }
}

#[pymethods]
impl Rule {
    /// The limit, the mean run length that it attains, that mean's error, and the method's name.
    /// `runs` sets the size of a plain simulation.
    #[pyo3(signature = (arl0, initial_length, runs = None))]
    fn calibrate(
        &self,
        py: Python<'_>,
        arl0: f64,
        initial_length: u64,
        runs: Option<usize>,
    ) -> PyResult<(f64, f64, f64, &'static str)> {
        let question = Question::healthy(&self.baseline, initial_length);
        let found =
            crate::support::detached(py, |control| self.rule.calibrate(&question, arl0, runs, control))?;
        Ok((found.limit, found.arl0, found.error, found.method.name()))
    }
}
