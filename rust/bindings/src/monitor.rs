//! The monitor's engine. Results cross as JSON text: they are small, nested and rare.

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use queuewatch_core::Control;
use queuewatch_core::monitor::{self as core, Monitor, Row};
use serde::Serialize;

use crate::support::{OrRaise, detached};

/// Times, offsets, starts, departures and values. Those that are given have one length.
type Arrays<'py> = [Option<PyReadonlyArray1<'py, f64>>; 5];

/// The number of rows, and a reader of them. `breaks` is sorted.
fn rows<'a>(
    arrays: &'a Arrays,
    breaks: &'a [usize],
) -> PyResult<(usize, impl Fn(usize) -> Row + Send + Sync + 'a)> {
    let mut columns: [&[f64]; 5] = [&[]; 5];
    for (column, array) in columns.iter_mut().zip(arrays) {
        *column = array.as_ref().map(|array| array.as_slice()).transpose()?.unwrap_or_default();
    }
    let read = move |position: usize| {
        let cell = |column: usize, absent: f64| columns[column].get(position).copied().unwrap_or(absent);
        Row {
            time: cell(0, 0.0),
            offset: cell(1, 0.0),
            start: cell(2, f64::NAN),
            departure: cell(3, f64::NAN),
            value: cell(4, f64::NAN),
            after_break: breaks.binary_search(&position).is_ok(),
        }
    };
    Ok((columns.iter().map(|column| column.len()).max().unwrap_or(0), read))
}

fn json(value: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(value).map_err(|error| PyValueError::new_err(error.to_string()))
}

#[pyclass(module = "queuewatch._core.monitor")]
struct Engine(Monitor);

impl Engine {
    fn events(&mut self) -> PyResult<Option<String>> {
        let events = self.0.take_events();
        (!events.is_empty()).then(|| json(&events)).transpose()
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(settings: &str) -> PyResult<Self> {
        let settings =
            serde_json::from_str(settings).map_err(|error| PyValueError::new_err(error.to_string()))?;
        Monitor::new(settings).map(Self).or_raise()
    }

    #[staticmethod]
    fn load(state: &str) -> PyResult<Self> {
        Monitor::from_json(state).map(Self).or_raise()
    }

    fn save(&self) -> PyResult<String> {
        self.0.to_json().or_raise()
    }

    fn adopt(&mut self, py: Python<'_>, sample: Arrays, levels: Vec<f64>) -> PyResult<()> {
        let (count, row) = rows(&sample, &[])?;
        detached(py, |control| self.0.adopt(&(0..count).map(row).collect::<Vec<_>>(), &levels, control))
    }

    fn push(&mut self, py: Python<'_>, row: [f64; 5], after_break: bool) -> PyResult<Option<String>> {
        let [time, offset, start, departure, value] = row;
        let row = Row { time, offset, start, departure, value, after_break };
        if self.0.is_learning() {
            detached(py, |control| self.0.push(row, control))?;
        } else {
            self.0.push(row, &Control::default()).or_raise()?;
        }
        self.events()
    }

    fn extend(&mut self, py: Python<'_>, columns: Arrays, breaks: Vec<usize>) -> PyResult<Option<String>> {
        let (count, row) = rows(&columns, &breaks)?;
        detached(py, |control| self.0.extend(count, row, control))?;
        self.events()
    }

    fn flush(&mut self, py: Python<'_>) -> PyResult<Option<String>> {
        detached(py, |control| self.0.flush(control))?;
        self.events()
    }

    #[getter]
    fn rows(&self) -> u64 {
        self.0.rows()
    }

    #[getter]
    fn learning(&self) -> bool {
        self.0.is_learning()
    }

    fn statistics(&self) -> PyResult<String> {
        json(&self.0.statistics())
    }

    fn summary(&self) -> PyResult<String> {
        json(&self.0.summary())
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("FALSE_EPISODE_CHANCE", core::FALSE_EPISODE_CHANCE)?;
    module.add("BASELINE_RANGE", core::BASELINE_RANGE)?;
    module.add("MAX_SERVERS", core::MAX_SERVERS)?;
    module.add_class::<Engine>()
}
