//! The GLR chart.

use std::any::Any;

use numpy::PyArray1;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use queuewatch_core::chart as core;
use queuewatch_core::glr::Glr;

use crate::chart::Chart;
use crate::detector::Rule;
use crate::model::Model;
use crate::support::{Numbers, OrRaise, detached, positions};

#[pyfunction]
fn rule(baseline: &Model, side: &str, zero_floor: bool) -> PyResult<Rule> {
    let rule = Glr::new(&baseline.0, side.parse().or_raise()?, zero_floor).or_raise()?;
    Ok(Rule::new(rule, &baseline.0))
}

#[pyfunction]
fn since_change(py: Python<'_>, chart: &Chart) -> PyResult<u64> {
    chart.with_rule(py, |rule: &Glr| rule.change().observations)
}

#[pyfunction]
fn candidates(py: Python<'_>, chart: &Chart) -> PyResult<usize> {
    chart.with_rule(py, Glr::candidates)
}

type Column<'py, T> = Bound<'py, PyArray1<T>>;

/// The position of each alarm, that of its change, and the new level.
#[pyfunction]
fn find_changes<'py>(
    py: Python<'py>,
    chart: &Chart,
    values: &Bound<'py, PyAny>,
) -> PyResult<(Column<'py, i64>, Column<'py, i64>, Column<'py, f64>)> {
    let numbers = Numbers::read("values", values)?;
    let values = numbers.values();
    chart.with_engine(py, |engine| {
        let chart = (&mut *engine.detector as &mut dyn Any)
            .downcast_mut::<core::Chart<Glr>>()
            .ok_or_else(|| PyTypeError::new_err("another kind of chart"))?;
        let found = detached(py, |control| chart.find_changes(values, control))?;
        let levels = found.means.iter().map(|&mean| engine.baseline.level_at(mean));
        Ok((
            positions(py, found.alarms),
            PyArray1::from_vec(py, found.starts),
            PyArray1::from_iter(py, levels),
        ))
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(rule, module)?)?;
    module.add_function(wrap_pyfunction!(since_change, module)?)?;
    module.add_function(wrap_pyfunction!(candidates, module)?)?;
    module.add_function(wrap_pyfunction!(find_changes, module)?)
}
