//! The fast path of a log's time columns.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use queuewatch_core::stamps::Layout;

use crate::support::OrRaise;

type Read<'py> = (Bound<'py, PyArray1<i64>>, Bound<'py, PyArray1<bool>>);

/// The nanoseconds of cells that lie end to end in `text`, and which of them were read.
#[pyfunction]
fn read<'py>(
    py: Python<'py>,
    layout: &str,
    text: &[u8],
    lengths: PyReadonlyArray1<u32>,
) -> PyResult<Read<'py>> {
    let lengths = lengths.as_slice()?;
    let (times, read) = py.detach(|| Layout::new(layout).read_all(text, lengths)).or_raise()?;
    Ok((times.into_pyarray(py), read.into_pyarray(py)))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(read, module)?)
}
