//! The grammar of cells and the rules of rows.

use numpy::{Element, IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};
use queuewatch_core::cells::{self, Column, DateOrder, Format, NO_OFFSET, Tag};
use queuewatch_core::rows::{CLOCK_SKEW, Kind, Row, Rule};

use crate::arrow::{self, Chunk, Lent, Views};
use crate::support::OrRaise;

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Parts<'py> = (Array<'py, u8>, Option<Array<'py, i64>>, Option<Array<'py, f64>>, Bound<'py, PyAny>);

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
    fn one(&self, text: &Bound<'_, PyString>) -> (u8, i64, f64, i16) {
        let cell = self.0.read(text.to_string_lossy().as_bytes());
        (cell.tag as u8, cell.whole, cell.real, cell.offset)
    }

    /// The same four for a list or a Polars series of text, with None for a part that no cell has, and one
    /// offset if all times share it.
    fn many<'py>(&self, py: Python<'py>, texts: &Bound<'py, PyAny>) -> PyResult<Parts<'py>> {
        let mut column;
        if texts.is_instance_of::<PyList>() {
            let texts: Vec<Bound<'_, PyString>> = texts.extract()?;
            column = Column::new(texts.len());
            texts.iter().for_each(|text| column.push(&self.0, text.to_string_lossy().as_bytes()));
        } else {
            let chunks = &arrow::chunks(texts)?;
            column = Column::new(chunks.iter().map(Chunk::size).sum());
            py.detach(|| {
                for chunk in chunks {
                    for text in chunk.cells() {
                        column.push(&self.0, text);
                    }
                }
            });
        }
        let offsets = match unless_empty(py, column.offsets) {
            Some(offsets) => offsets.into_any(),
            None => column.offset.unwrap_or(NO_OFFSET).into_bound_py_any(py)?,
        };
        Ok((
            column.tags.into_pyarray(py),
            unless_empty(py, column.whole),
            unless_empty(py, column.real),
            offsets,
        ))
    }
}

/// The columns at some distinct positions, if every line is plain and has `width` fields, and none of the first
/// of these columns may be blank. They point into the text.
#[pyfunction]
fn plain_columns(
    text: &Bound<'_, PyBytes>,
    delimiter: char,
    width: usize,
    positions: Vec<usize>,
) -> Option<Vec<Lent>> {
    let (bytes, lead) = (text.as_bytes(), *positions.first()?);
    let mut places = vec![usize::MAX; width];
    for (place, &position) in positions.iter().enumerate() {
        *places.get_mut(position).filter(|taken| **taken == usize::MAX)? = place;
    }
    let split = || {
        let fits = cfg!(target_endian = "little") && bytes.len() <= arrow::LONGEST_TEXT;
        (fits && delimiter.is_ascii() && !str::from_utf8(bytes).ok()?.starts_with('\u{feff}'))
            .then_some(())?;
        let likely_lines = bytes.len() / (1 + bytes.iter().position(|&byte| byte == b'\n')?).max(16) * 9 / 8;
        let mut columns: Vec<_> = positions.iter().map(|_| Views::with_capacity(likely_lines)).collect();
        let mut is_filled = true;
        cells::plain_fields(bytes, delimiter as u8, width, |position, start, end| {
            if let Some(column) = columns.get_mut(places[position]) {
                is_filled &= position != lead || (end > start && bytes[start] > b' ');
                column.push(bytes, start, end);
            }
        })?;
        is_filled.then_some(columns)
    };
    Some(text.py().detach(split)?.into_iter().map(|views| Lent::new(text.clone().into(), views)).collect())
}

/// Turns nanoseconds into the bits of the seconds since `origin`, in place. Cells without a value get NaN.
#[pyfunction]
fn to_seconds(mut stamps: PyReadwriteArray1<i64>, tags: PyReadonlyArray1<u8>, origin: i64) -> PyResult<()> {
    for (stamp, &tag) in stamps.as_slice_mut()?.iter_mut().zip(tags.as_slice()?) {
        let since = stamp.checked_sub(origin).map_or(*stamp as f64 - origin as f64, |since| since as f64);
        *stamp = if tag > Tag::Text as u8 { since / 1e9 } else { f64::NAN }.to_bits() as i64;
    }
    Ok(())
}

/// Values in the order of their queues, and otherwise as they were. Those of a negative queue are dropped.
/// `starts` has the place of each queue's first value, and then the number of places.
#[pyfunction]
fn grouped<'py>(
    py: Python<'py>,
    queues: PyReadonlyArray1<i32>,
    mut starts: Vec<usize>,
    values: PyReadonlyArray1<i64>,
) -> PyResult<Array<'py, i64>> {
    let (queues, values) = (queues.as_slice()?, values.as_slice()?);
    // NumPy asks for huge pages, which makes the scattered writes several times as fast.
    let grouped = PyArray1::zeros(py, starts.pop().unwrap_or(0), false);
    let mut writable = grouped.readwrite();
    let places = writable.as_slice_mut()?;
    py.detach(|| {
        for (&queue, &value) in queues.iter().zip(values) {
            if let Some(next) = starts.get_mut(queue as usize)
                && let Some(place) = places.get_mut(*next)
            {
                (*place, *next) = (value, *next + 1);
            }
        }
    });
    Ok(grouped)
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
    module.add_class::<Lent>()?;
    module.add_function(wrap_pyfunction!(plain_columns, module)?)?;
    module.add_function(wrap_pyfunction!(to_seconds, module)?)?;
    module.add_function(wrap_pyfunction!(grouped, module)?)?;
    module.add_function(wrap_pyfunction!(admit, module)?)
}
