//! The grammar of cells and the rules of rows.

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyList;
use queuewatch_core::cells::{self, Column, DateOrder, Format};
use queuewatch_core::rows::{CLOCK_SKEW, Kind, Row, Rule};

use crate::arrow::{self, Chunk};
use crate::support::OrRaise;

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Parts<'py> = (Array<'py, u8>, Option<Array<'py, i64>>, Option<Array<'py, f64>>, Option<Array<'py, i16>>);

/// What `admit` gives for a row that it mended. Rows that break a rule get 1 plus its place in `REASONS`.
const MENDED: u8 = u8::MAX;

fn unless_empty<T: Element>(py: Python<'_>, part: Vec<T>) -> Option<Array<'_, T>> {
    (!part.is_empty()).then(|| part.into_pyarray(py))
}

#[pyclass(frozen, module = "queuewatch._core.input")]
struct Grammar(cells::Grammar);

#[pymethods]
impl Grammar {
    #[new]
    #[pyo3(signature = (decimal = None, order = None, compact_dates = false, format = None))]
    fn new(
        decimal: Option<&str>,
        order: Option<&str>,
        compact_dates: bool,
        format: Option<&str>,
    ) -> PyResult<Self> {
        let order = order.map(|order| match order {
            "mdy" => DateOrder::Mdy,
            "ymd" => DateOrder::Ymd,
            _ => DateOrder::Dmy,
        });
        let format = format.map(Format::new).transpose().or_raise()?;
        Ok(Self(cells::Grammar { decimal_comma: decimal == Some(","), order, compact_dates, format }))
    }

    /// One cell's tag, whole part, real part and offset.
    fn one(&self, text: &Bound<'_, pyo3::types::PyString>) -> (u8, i64, f64, i16) {
        let cell = self.0.read(text.to_string_lossy().as_bytes());
        (cell.tag as u8, cell.whole, cell.real, cell.offset)
    }

    /// The same four for a list or a Polars series of text, with None for a part that no cell has.
    fn many<'py>(&self, py: Python<'py>, texts: &Bound<'py, PyAny>) -> PyResult<Parts<'py>> {
        let column = if texts.is_instance_of::<PyList>() {
            let texts: Vec<Bound<'_, pyo3::types::PyString>> = texts.extract()?;
            let texts: Vec<_> = texts.iter().map(|text| text.to_string_lossy()).collect();
            Column::read(&self.0, texts.len(), texts.iter().map(|text| text.as_bytes()))
        } else {
            let chunks = &arrow::chunks(texts)?;
            let size = chunks.iter().map(Chunk::size).sum();
            py.detach(|| Column::read(&self.0, size, chunks.iter().flat_map(Chunk::cells)))
        };
        let Column { tags, whole, real, offsets } = column;
        Ok((
            tags.into_pyarray(py),
            unless_empty(py, whole),
            unless_empty(py, real),
            unless_empty(py, offsets),
        ))
    }
}

/// Admits each row, and mends its start, departure, value, completions and depth in place.
#[pyfunction]
fn admit<'py>(
    py: Python<'py>,
    kind: &str,
    skew: f64,
    times: PyReadonlyArray1<f64>,
    mut columns: [Option<PyReadwriteArray1<f64>>; 5],
) -> PyResult<Array<'py, u8>> {
    let kind: Kind =
        serde_json::from_value(kind.into()).map_err(|error| PyValueError::new_err(error.to_string()))?;
    let times = times.as_slice()?;
    let mut slices: [&mut [f64]; 5] = Default::default();
    for (slice, column) in slices.iter_mut().zip(&mut columns) {
        if let Some(column) = column {
            *slice = column.as_slice_mut()?;
        }
    }
    let fate = |(at, &time): (usize, &f64)| {
        let [start, departure, value, completions, depth] =
            slices.each_ref().map(|slice| slice.get(at).copied().unwrap_or(f64::NAN));
        match (Row { time, start, departure, value, completions, depth, after_break: false })
            .admit_within(kind, skew)
        {
            Err(fault) => 1 + fault.rule as u8,
            Ok((row, mended)) => {
                for (slice, cell) in
                    slices.iter_mut().zip([row.start, row.departure, row.value, row.completions, row.depth])
                {
                    if let Some(place) = slice.get_mut(at) {
                        *place = cell;
                    }
                }
                if mended { MENDED } else { 0 }
            }
        }
    };
    Ok(py.detach(|| times.iter().enumerate().map(fate).collect::<Vec<u8>>()).into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("REASONS", Rule::ALL.map(Rule::reason))?;
    module.add("MENDED", MENDED)?;
    module.add("CLOCK_SKEW", CLOCK_SKEW)?;
    module.add_class::<Grammar>()?;
    module.add_function(wrap_pyfunction!(admit, module)?)
}
