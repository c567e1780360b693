//! The monitor's engine. Results cross as JSON text: they are small, nested and rare.

mod fastcall;
mod stream;

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use queuewatch_core::monitor::{self as core, Columns, Monitor, Summary};
use queuewatch_core::rows::Row;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::exclusive::Exclusive;
use crate::support::{OrRaise, detached, detached_if_long};

/// Times, starts, departures, values, completions and depths. Those that are given have one length.
type Arrays<'py> = [Option<PyReadonlyArray1<'py, f64>>; 6];

/// `breaks` is sorted.
fn by_column<'a>(arrays: &'a Arrays, breaks: &'a [usize]) -> PyResult<Columns<'a>> {
    let mut cells: [&[f64]; 6] = [&[]; 6];
    for (column, array) in cells.iter_mut().zip(arrays) {
        *column = array.as_ref().map(|array| array.as_slice()).transpose()?.unwrap_or_default();
    }
    Columns::new(cells, breaks).or_raise()
}

fn json(value: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(|error| PyValueError::new_err(error.to_string()))
}

fn parse<T: DeserializeOwned>(text: &str) -> PyResult<T> {
    serde_json::from_str(text).map_err(|error| PyValueError::new_err(error.to_string()))
}

#[inline]
fn events(monitor: &mut Monitor) -> PyResult<Option<String>> {
    monitor.has_events().then(|| json(&monitor.take_events())).transpose()
}

#[pyclass(module = "queuewatch._core.monitor", frozen)]
struct Engine(Exclusive<Monitor>);

impl Engine {
    #[inline]
    fn with<T>(&self, py: Python<'_>, work: impl FnOnce(&mut Monitor) -> PyResult<T>) -> PyResult<T> {
        self.0.lend(py, "monitor", work)
    }

    /// Does some work, and gives the episodes that it opened or ended.
    #[inline]
    fn feed(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Monitor) -> PyResult<()>,
    ) -> PyResult<Option<String>> {
        self.with(py, |monitor| work(monitor).and_then(|()| events(monitor)))
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(settings: &str) -> PyResult<Self> {
        Monitor::new(parse(settings)?).map(Exclusive::new).map(Self).or_raise()
    }

    #[staticmethod]
    fn load(state: &str) -> PyResult<Self> {
        Monitor::from_json(state).map(Exclusive::new).map(Self).or_raise()
    }

    #[staticmethod]
    fn load_version_1(state: &str, ended: &str, calendar: &str) -> PyResult<(Self, String)> {
        let (monitor, ended) = Monitor::from_version_1(state, ended, parse(calendar)?).or_raise()?;
        Ok((Self(Exclusive::new(monitor)), json(&ended)?))
    }

    fn save(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |monitor| monitor.to_json().or_raise())
    }

    fn set_calendar(&self, py: Python<'_>, calendar: &str) -> PyResult<()> {
        self.with(py, |monitor| parse(calendar).map(|calendar| monitor.set_calendar(calendar)))
    }

    fn adopt(&self, py: Python<'_>, sample: Arrays, levels: Vec<f64>) -> PyResult<()> {
        let sample = by_column(&sample, &[])?.to_rows();
        self.with(py, |monitor| detached(py, |control| monitor.adopt(&sample, &levels, control)))
    }

    fn push(&self, py: Python<'_>, cells: [f64; 6], after_break: bool) -> PyResult<Option<String>> {
        let [time, start, departure, value, completions, depth] = cells;
        let row = Row { time, start, departure, value, completions, depth, after_break };
        self.feed(py, |monitor| {
            detached_if_long(py, work_in(monitor, 1), |control| monitor.push(row, control))
        })
    }

    fn extend(&self, py: Python<'_>, columns: Arrays, breaks: Vec<usize>) -> PyResult<Option<String>> {
        let columns = by_column(&columns, &breaks)?;
        self.feed(py, |monitor| {
            detached_if_long(py, work_in(monitor, columns.rows()), |control| {
                monitor.extend_columns(&columns, control)
            })
        })
    }

    /// Extends each of several engines, and lets go of the GIL only once. If one fails, none has changed.
    #[staticmethod]
    fn extend_all(
        py: Python<'_>,
        work: Vec<(Bound<'_, Self>, Arrays, Vec<usize>)>,
    ) -> PyResult<Vec<Option<String>>> {
        let mut copies = Vec::new();
        for (engine, columns, breaks) in &work {
            copies.push((engine.get().with(py, |monitor| Ok(monitor.clone()))?, by_column(columns, breaks)?));
        }
        detached(py, |control| {
            copies.iter_mut().try_for_each(|(monitor, columns)| monitor.extend_columns(columns, control))
        })?;
        let keep = |((engine, ..), (extended, _)): (&(Bound<'_, Self>, _, _), _)| {
            engine.get().feed(py, |monitor| {
                *monitor = extended;
                Ok(())
            })
        };
        work.iter().zip(copies).map(keep).collect()
    }

    fn flush(&self, py: Python<'_>) -> PyResult<Option<String>> {
        self.feed(py, |monitor| detached(py, |control| monitor.flush(control)))
    }

    fn advance(&self, py: Python<'_>, time: f64) -> PyResult<Option<String>> {
        self.feed(py, |monitor| monitor.advance(time).or_raise())
    }

    #[getter]
    fn rows(&self, py: Python<'_>) -> PyResult<u64> {
        self.with(py, |monitor| Ok(monitor.rows()))
    }

    #[getter]
    fn learning(&self, py: Python<'_>) -> PyResult<bool> {
        self.with(py, |monitor| Ok(monitor.is_learning()))
    }

    fn statistics(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |monitor| json(&monitor.statistics()))
    }

    fn expected(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |monitor| json(&monitor.expected()))
    }

    /// The summary, which is null while learning, with the remarks; and its timelines, nine floats to a point.
    fn summary<'py>(&self, py: Python<'py>) -> PyResult<(String, Vec<Bound<'py, PyBytes>>)> {
        self.with(py, |monitor| {
            let summary = monitor.summary();
            let text = json(&(&summary, monitor.remarks()))?;
            let timelines = summary.map(Summary::timelines).unwrap_or_default();
            Ok((
                text,
                timelines.iter().map(|points| PyBytes::new(py, bytemuck::cast_slice(points))).collect(),
            ))
        })
    }
}

/// The work that a call may take, in rows. Setting a baseline's limits takes as long as this many, and any
/// row may complete it.
const LIMITS_WORK: usize = 2000;

fn work_in(monitor: &Monitor, rows: usize) -> usize {
    let limits = if rows > 1 { LIMITS_WORK } else { 0 };
    rows + if monitor.is_learning() { monitor.rows() as usize + limits } else { 0 }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("FALSE_EPISODE_CHANCE", core::FALSE_EPISODE_CHANCE)?;
    module.add("BASELINE_RANGE", core::BASELINE_RANGE)?;
    module.add("MAX_SERVERS", core::MAX_SERVERS)?;
    module.add("MAX_HELD", core::MAX_HELD)?;
    module.add("MAX_PRESENT", core::MAX_PRESENT)?;
    module.add("MAX_OPEN_JOBS", stream::MAX_OPEN_JOBS)?;
    stream::register(module)?;
    module.add_class::<Engine>()
}
