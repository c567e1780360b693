//! The result of `update_many`. It is native so that a call on a few values stays cheap.

use numpy::{PyArray1, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use queuewatch_core::chart as core;

use crate::support::{positions, read_only};

type Parts = (Py<PyArray1<i64>>, Option<Py<PyArray1<f64>>>, f64);

/// What `update_many` found.
#[pyclass(frozen, get_all, module = "queuewatch")]
pub struct Scan {
    /// The positions, from 0, of the values that raised an alarm.
    alarms: Py<PyArray1<i64>>,
    /// The statistic after each value, or None without `trace=True`.
    statistic: Option<Py<PyArray1<f64>>>,
    /// The chart's limit.
    limit: f64,
}

impl Scan {
    pub fn new(py: Python<'_>, scan: core::Scan, limit: f64) -> Self {
        Self {
            alarms: read_only(positions(py, scan.alarms)).unbind(),
            statistic: scan.statistic.map(|statistic| read_only(PyArray1::from_vec(py, statistic)).unbind()),
            limit,
        }
    }
}

#[pymethods]
impl Scan {
    #[new]
    fn from_parts(alarms: Py<PyArray1<i64>>, statistic: Option<Py<PyArray1<f64>>>, limit: f64) -> Self {
        Self { alarms, statistic, limit }
    }

    fn __getnewargs__(&self, py: Python<'_>) -> Parts {
        (
            self.alarms.clone_ref(py),
            self.statistic.as_ref().map(|statistic| statistic.clone_ref(py)),
            self.limit,
        )
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let alarms = self.alarms.bind(py);
        let shown = if alarms.len() <= 8 {
            format!("{:?}", alarms.to_vec()?)
        } else {
            format!("<{} positions>", alarms.len())
        };
        let traced = self
            .statistic
            .as_ref()
            .map(|statistic| format!(", statistic=<{} values>", statistic.bind(py).len()));
        Ok(format!("Scan(alarms={shown}{})", traced.unwrap_or_default()))
    }

    /// Draws the statistic, the limit and the alarms on `ax` or new axes, and returns them. It needs `trace=True`.
    #[pyo3(signature = (ax = None))]
    fn plot<'py>(this: &Bound<'py, Self>, ax: Option<Bound<'py, PyAny>>) -> PyResult<Bound<'py, PyAny>> {
        this.py().import("queuewatch._plot.charts")?.call_method1("scan", (this, ax))
    }
}
