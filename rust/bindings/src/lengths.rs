//! The charts on raw queue lengths.

use pyo3::prelude::*;
use queuewatch_core::length_charts::{BlockSum, Runs};

use crate::detector::Rule;
use crate::model::Model;
use crate::support::OrRaise;

#[pyfunction]
fn block_sum(baseline: &Model, size: usize) -> PyResult<Rule> {
    Ok(Rule::new(BlockSum::new(size).or_raise()?, &baseline.0))
}

#[pyfunction]
fn runs(baseline: &Model, length: usize) -> PyResult<Rule> {
    Ok(Rule::new(Runs::new(length).or_raise()?, &baseline.0))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(block_sum, module)?)?;
    module.add_function(wrap_pyfunction!(runs, module)?)
}
