//! The WLRT and CUSUM rules.

use pyo3::prelude::*;
use queuewatch_core::chart::{Cusum, MAX_DESIGNS, Wlrt};

use crate::chart::Chart;
use crate::detector::Rule;
use crate::model::Model;
use crate::support::OrRaise;

#[pyfunction]
fn wlrt(baseline: &Model, smoothing: f64, side: &str) -> PyResult<Rule> {
    let rule = Wlrt::new(&baseline.0, smoothing, side.parse().or_raise()?).or_raise()?;
    Ok(Rule::new(rule, &baseline.0))
}

#[pyfunction]
fn cusum(baseline: &Model, shifted: Vec<f64>, side: Option<&str>) -> PyResult<Rule> {
    let rule = Cusum::new(&baseline.0, &shifted, side.map(str::parse).transpose().or_raise()?).or_raise()?;
    Ok(Rule::new(rule, &baseline.0))
}

#[pyfunction]
fn cusum_age(py: Python<'_>, chart: &Chart) -> PyResult<u64> {
    chart.with_rule(py, Cusum::age)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_DESIGNS", MAX_DESIGNS)?;
    module.add_function(wrap_pyfunction!(wlrt, module)?)?;
    module.add_function(wrap_pyfunction!(cusum, module)?)?;
    module.add_function(wrap_pyfunction!(cusum_age, module)?)
}
