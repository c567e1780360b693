//! A chart of any rule behind one object type.

use std::any::Any;

use pyo3::prelude::*;
use queuewatch_core::chart::{Chart, Scan, Values};
use queuewatch_core::model::Model;
use queuewatch_core::run_length::{self, Calibration, Options, Question, RunLength, Solvable};
use queuewatch_core::{Control, Result};

use crate::support::OrRaise;

/// [`Chart`] without its type parameter.
pub trait Detector: Any + Send + Sync {
    fn update(&mut self, value: f64) -> Result<bool>;
    fn update_many(&mut self, values: Values, trace: bool, control: &Control) -> Result<Scan>;
    fn reset(&mut self);
    fn statistic(&self) -> f64;
    fn limit(&self) -> f64;
    fn estimate(&self) -> Option<f64>;
    fn skipped(&self) -> u64;
    fn state(&self) -> String;
    fn restore(&mut self, state: &str) -> Result<()>;
    fn duplicate(&self) -> Box<dyn Detector>;
    fn run_length(&self, question: &Question, options: &Options, control: &Control) -> Result<RunLength>;
}

impl<R: Solvable> Detector for Chart<R> {
    fn update(&mut self, value: f64) -> Result<bool> {
        self.update(value)
    }

    fn update_many(&mut self, values: Values, trace: bool, control: &Control) -> Result<Scan> {
        self.update_many(values, trace, control)
    }

    fn reset(&mut self) {
        self.reset();
    }

    fn statistic(&self) -> f64 {
        self.rule().statistic()
    }

    fn limit(&self) -> f64 {
        self.rule().limit()
    }

    fn estimate(&self) -> Option<f64> {
        self.rule().estimate()
    }

    fn skipped(&self) -> u64 {
        self.skipped()
    }

    fn state(&self) -> String {
        self.state()
    }

    fn restore(&mut self, state: &str) -> Result<()> {
        self.restore(state)
    }

    fn duplicate(&self) -> Box<dyn Detector> {
        Box::new(self.clone())
    }

    fn run_length(&self, question: &Question, options: &Options, control: &Control) -> Result<RunLength> {
        run_length::run_length(self.rule(), question, options, control)
    }
}

/// [`Solvable`] without its type.
trait AnyRule: Send + Sync {
    fn calibrate(&self, question: &Question, arl0: f64, control: &Control) -> Result<Calibration>;
    fn chart(
        &self,
        baseline: &Model,
        limit: f64,
        initial_length: Option<u64>,
        skip: bool,
    ) -> Result<Box<dyn Detector>>;
}

impl<R: Solvable> AnyRule for R {
    fn calibrate(&self, question: &Question, arl0: f64, control: &Control) -> Result<Calibration> {
        // The seed is fixed, so that equal settings always give the same limit.
        run_length::calibrate(self, question, arl0, &Options::default(), control)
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
    rule: Box<dyn AnyRule>,
    pub baseline: Model,
}

impl Rule {
    pub fn new(rule: impl Solvable, baseline: &Model) -> Self {
        Self { rule: Box::new(rule), baseline: baseline.clone() }
    }

    pub fn chart(&self, limit: f64, initial_length: Option<u64>, skip: bool) -> PyResult<Box<dyn Detector>> {
        self.rule.chart(&self.baseline, limit, initial_length, skip).or_raise()
    }
}

#[pymethods]
impl Rule {
    /// The limit, the mean run length that it attains, that mean's error, and the method's name.
    fn calibrate(
        &self,
        py: Python<'_>,
        arl0: f64,
        initial_length: u64,
    ) -> PyResult<(f64, f64, f64, &'static str)> {
        let question = Question::healthy(&self.baseline, initial_length);
        let found = crate::support::detached(py, |control| self.rule.calibrate(&question, arl0, control))?;
        Ok((found.limit, found.arl0, found.error, found.method.name()))
    }
}
