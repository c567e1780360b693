//! The native base class of every chart.

use std::any::Any;
use std::sync::Arc;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use queuewatch_core::chart::{self as core, Detector};
use queuewatch_core::model::Model;

use crate::detector::{AnyRule, Rule};
use crate::exclusive::Exclusive;
use crate::scan::Scan;
use crate::support::{Numbers, OrRaise, detached_if_long};
use crate::update;

pub struct Engine {
    pub detector: Box<dyn Detector>,
    /// The same rule without its state or limit, for the solvers.
    pub rule: Arc<dyn AnyRule>,
    pub baseline: Model,
}

#[pyclass(frozen, subclass, module = "queuewatch._core.chart")]
pub struct Chart {
    engine: Exclusive<Option<Engine>>,
}

impl Chart {
    #[inline(always)]
    pub fn with_engine<T>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Engine) -> PyResult<T>,
    ) -> PyResult<T> {
        self.engine.lend(py, "chart", |engine| match engine {
            Some(engine) => work(engine),
            None => {
                Err(PyTypeError::new_err("this chart has no rule; make a WLRT, a CUSUM or another chart"))
            }
        })
    }

    /// `None`, with the chart as it was, if anything stands in the way.
    #[inline(always)]
    pub fn try_update(&self, py: Python<'_>, value: f64) -> Option<bool> {
        self.engine.try_lend(py, |engine| engine.as_mut()?.detector.update(value).ok()).flatten()
    }

    /// Reads what only one kind of rule has.
    pub fn with_rule<R: core::Rule, T>(&self, py: Python<'_>, read: impl FnOnce(&R) -> T) -> PyResult<T> {
        self.with_engine(py, |engine| {
            let chart = (&*engine.detector as &dyn Any).downcast_ref::<core::Chart<R>>();
            chart.map(|chart| read(chart.rule())).ok_or_else(|| PyTypeError::new_err("another kind of chart"))
        })
    }
}

#[pymethods]
impl Chart {
    #[new]
    #[pyo3(signature = (*_args, **_kwargs), text_signature = "(*args, **kwargs)")]
    fn new(_args: &Bound<'_, PyTuple>, _kwargs: Option<&Bound<'_, PyDict>>) -> Self {
        Self { engine: Exclusive::new(None) }
    }

    fn _install(
        &self,
        py: Python<'_>,
        rule: &Rule,
        limit: f64,
        initial_length: Option<u64>,
        skip: bool,
    ) -> PyResult<()> {
        let detector = rule.chart(limit, initial_length, skip)?;
        self.engine.lend(py, "chart", |engine| {
            *engine = Some(Engine { detector, rule: rule.rule.clone(), baseline: rule.baseline.clone() });
            Ok(())
        })
    }

    /// Takes one observation, `value`, and returns True on an alarm.
    #[pyo3(signature = (value, /))]
    pub fn update(&self, value: &Bound<'_, PyAny>) -> PyResult<bool> {
        let number = update::observation(value)?;
        self.with_engine(value.py(), |engine| engine.detector.update(number).or_raise())
    }

    /// Takes many `values`, with the same result as `update` on each. `trace` keeps each one's statistic.
    #[pyo3(signature = (values, *, trace = false))]
    fn update_many(&self, py: Python<'_>, values: &Bound<'_, PyAny>, trace: bool) -> PyResult<Scan> {
        let numbers = Numbers::read("values", values)?;
        let values = numbers.values();
        self.with_engine(py, |Engine { detector, .. }| {
            let scan =
                detached_if_long(py, values.len(), |control| detector.update_many(values, trace, control))?;
            Ok(Scan::new(py, scan, detector.limit()))
        })
    }

    /// Returns the chart to the state in which it was made.
    fn reset(&self, py: Python<'_>) -> PyResult<()> {
        self.with_engine(py, |engine| {
            engine.detector.reset();
            Ok(())
        })
    }

    /// The statistic after the last observation. After an alarm it is the value that raised it.
    #[getter]
    fn statistic(&self, py: Python<'_>) -> PyResult<f64> {
        self.with_engine(py, |engine| Ok(engine.detector.statistic()))
    }

    /// The chart alarms when its statistic is above this.
    #[getter]
    fn limit(&self, py: Python<'_>) -> PyResult<f64> {
        self.with_engine(py, |engine| Ok(engine.detector.limit()))
    }

    /// The present utilization or mean as the chart sees it, or None if it makes no estimate.
    #[getter]
    fn estimate(&self, py: Python<'_>) -> PyResult<Option<f64>> {
        self.with_engine(py, |engine| {
            Ok(engine.detector.estimate().map(|mean| engine.baseline.level_at(mean)))
        })
    }

    /// How many invalid observations `on_invalid="skip"` has skipped.
    #[getter]
    fn skipped(&self, py: Python<'_>) -> PyResult<u64> {
        self.with_engine(py, |engine| Ok(engine.detector.intake().skipped()))
    }

    fn _state(&self, py: Python<'_>) -> PyResult<String> {
        self.with_engine(py, |engine| Ok(engine.detector.state()))
    }

    fn _restore(&self, py: Python<'_>, state: &str) -> PyResult<()> {
        self.with_engine(py, |engine| engine.detector.restore(state).or_raise())
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Chart>()?;
    module.add_function(wrap_pyfunction!(update::specialize_update, module)?)?;
    module.add_class::<Rule>()?;
    module.add_class::<Scan>()
}
