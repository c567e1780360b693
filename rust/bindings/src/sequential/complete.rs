//! Complete sampling.

use std::sync::{Mutex, MutexGuard};

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use queuewatch_core::sequential::complete::{self as core, Signal};

use super::{Column, claim};
use crate::model::Model;
use crate::run_length::{RunLength, Simulation, options};
use crate::support::{OrRaise, detached, positions};

#[pyclass(frozen, module = "queuewatch._core.sequential")]
pub struct CompleteSampling(Mutex<core::CompleteSampling>);

impl CompleteSampling {
    fn claim(&self) -> PyResult<MutexGuard<'_, core::CompleteSampling>> {
        claim(&self.0, "chart")
    }
}

/// The alarms, whether each is the service time's, whether its signal rose, and the two traces.
type Scan<'py> = (Column<'py, i64>, Column<'py, bool>, Column<'py, bool>, Option<[Column<'py, f64>; 2]>);

#[pymethods]
impl CompleteSampling {
    #[new]
    fn new(baseline: &Model, smoothing: f64, side: &str, skip: bool) -> PyResult<Self> {
        let chart =
            core::CompleteSampling::new(baseline.as_queue()?, smoothing, side.parse().or_raise()?, skip);
        chart.map(Mutex::new).map(Self).or_raise()
    }

    /// As `Rule.calibrate`, whose place it takes. Gaps and service times do not depend on the queue's length.
    fn calibrate(
        &self,
        py: Python<'_>,
        arl0: f64,
        _initial_length: u64,
    ) -> PyResult<(f64, f64, f64, &'static str)> {
        let chart = self.claim()?.clone();
        let found = detached(py, |control| chart.calibrate(arl0, control))?;
        Ok((found.limit, found.arl0, found.error, found.method.name()))
    }

    fn run_length(
        &self,
        py: Python<'_>,
        actual: &Model,
        change_at: f64,
        simulation: Simulation,
    ) -> PyResult<RunLength> {
        let (chart, actual) = (self.claim()?.clone(), actual.as_queue()?);
        detached(py, |control| chart.run_length(actual, change_at, &options(simulation), control))
            .map(RunLength)
    }

    fn set_limit(&self, limit: f64) -> PyResult<()> {
        self.claim()?.set_limit(limit).or_raise()
    }

    fn update(&self, gap: f64, service: f64) -> PyResult<bool> {
        self.claim()?.update(gap, service).or_raise()
    }

    fn update_many<'py>(
        &self,
        py: Python<'py>,
        gaps: PyReadonlyArray1<f64>,
        services: PyReadonlyArray1<f64>,
        trace: bool,
    ) -> PyResult<Scan<'py>> {
        let (gaps, services, chart) = (gaps.as_slice()?, services.as_slice()?, &mut *self.claim()?);
        let scan = detached(py, |control| chart.update_many(gaps, services, trace, control))?;
        Ok((
            positions(py, scan.alarms),
            PyArray1::from_iter(py, scan.causes.iter().map(|cause| cause.0 == Signal::ServiceTime)),
            PyArray1::from_iter(py, scan.causes.iter().map(|cause| cause.1)),
            scan.statistics.map(|traces| traces.map(|trace| PyArray1::from_vec(py, trace))),
        ))
    }

    fn reset(&self) -> PyResult<()> {
        self.claim().map(|mut chart| chart.reset())
    }

    /// The statistic, the smoothed gap and service time, and the customers skipped.
    fn status(&self) -> PyResult<(f64, f64, f64, u64)> {
        self.claim().map(|chart| (chart.statistic(), chart.means()[0], chart.means()[1], chart.skipped()))
    }

    /// After an alarm: whether it is the service time's, and whether its signal rose.
    fn cause(&self) -> PyResult<Option<(bool, bool)>> {
        Ok(self.claim()?.cause().map(|(signal, rose)| (signal == Signal::ServiceTime, rose)))
    }

    fn state(&self) -> PyResult<String> {
        self.claim().map(|chart| chart.state())
    }

    fn restore(&self, state: &str) -> PyResult<()> {
        self.claim()?.restore(state).or_raise()
    }
}
