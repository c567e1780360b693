//! The grammar of cells and the rules of rows.

use numpy::{Element, IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};
use queuewatch_core::cells::passes::{self, MENDED, Unit};
use queuewatch_core::cells::{self, Column, DateOrder, Format, NO_OFFSET};
use queuewatch_core::rows::{CLOCK_SKEW, Kind, Rule};

use crate::arrow::{self, Chunk, Lent, Views};
use crate::support::OrRaise;

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Parts<'py> = (Array<'py, u8>, Option<Array<'py, i64>>, Option<Array<'py, f64>>, Bound<'py, PyAny>);

fn unless_empty<T: Element>(py: Python<'_>, part: Vec<T>) -> Option<Array<'_, T>> {
    (!part.is_empty()).then(|| part.into_pyarray(py))
}

/// An array that `fill` writes without the GIL. NumPy asks for huge pages, which a `Vec` would not get.
fn filled<T: Element>(
    py: Python<'_>,
    size: usize,
    fill: impl Send + FnOnce(&mut [T]),
) -> PyResult<Array<'_, T>> {
    let array = PyArray1::zeros(py, size, false);
    let mut writable = array.readwrite();
    let places = writable.as_slice_mut()?;
    py.detach(|| fill(places));
    Ok(array)
}

fn slice_of<'a, T: Element>(part: &'a Option<PyReadonlyArray1<T>>) -> PyResult<Option<&'a [T]>> {
    Ok(part.as_ref().map(PyReadonlyArray1::as_slice).transpose()?)
}

fn rows_of(py: Python<'_>, rows: Vec<usize>) -> Array<'_, i64> {
    PyArray1::from_iter(py, rows.into_iter().map(|row| row as i64))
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
            py.detach(|| chunks.iter().for_each(|chunk| column.extend(&self.0, chunk.cells())));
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

/// Numbers the distinct texts of Polars series, in the order in which they first appear.
#[pyclass(module = "queuewatch._core.input")]
struct Labels(cells::Labels);

#[pymethods]
impl Labels {
    #[new]
    fn new() -> Self {
        Self(cells::Labels::default())
    }

    /// Each cell's number, and the texts that are new. A null is an empty text.
    fn number<'py>(&mut self, texts: &Bound<'py, PyAny>) -> PyResult<(Array<'py, u32>, Vec<String>)> {
        let (chunks, mut new) = (&arrow::chunks(texts)?, Vec::new());
        let numbers = filled(texts.py(), chunks.iter().map(Chunk::size).sum(), |numbers| {
            let mut places = numbers.iter_mut();
            for chunk in chunks {
                for (text, place) in chunk.cells().zip(&mut places) {
                    *place = self.0.number(text, &mut new);
                }
            }
        })?;
        Ok((numbers, new.into_iter().map(|text| String::from_utf8_lossy(text).into()).collect()))
    }
}

/// The columns at some positions, if every line is plain and has `width` fields, and none of the first of these
/// columns may be blank. They point into the text.
#[pyfunction]
fn plain_columns(
    text: &Bound<'_, PyBytes>,
    delimiter: char,
    width: usize,
    positions: Vec<usize>,
) -> Option<Vec<Lent>> {
    let (bytes, lead) = (text.as_bytes(), *positions.first()?);
    let split = || {
        let fits = cfg!(target_endian = "little") && bytes.len() <= arrow::LONGEST_TEXT;
        let is_there = positions.iter().all(|&position| position < width);
        (fits && is_there && delimiter.is_ascii() && !bytes.starts_with("\u{feff}".as_bytes()))
            .then_some(())?;
        let likely_lines = bytes.len() / (1 + bytes.iter().position(|&byte| byte == b'\n')?).max(16) * 9 / 8;
        let mut columns: Vec<_> = positions.iter().map(|_| Views::with_capacity(likely_lines)).collect();
        let mut is_filled = true;
        cells::plain_lines(bytes, delimiter as u8, width, &mut |lines| {
            is_filled &= lines.column(lead).all(|(start, end)| end > start && bytes[start] > b' ');
            for (column, &position) in columns.iter_mut().zip(&positions) {
                column.extend(bytes, lines.column(position));
            }
        })?;
        is_filled.then_some(columns)
    };
    Some(text.py().detach(split)?.into_iter().map(|views| Lent::new(text.clone().into(), views)).collect())
}

#[pyfunction]
fn count_byte(text: &[u8], byte: [u8; 1]) -> usize {
    cells::count_byte(text, byte[0])
}

#[pyfunction]
fn has_lone_return(text: &[u8]) -> bool {
    cells::has_lone_return(text)
}

#[pyfunction]
fn tag_floats<'py>(values: PyReadonlyArray1<'py, f64>) -> PyResult<Array<'py, u8>> {
    let (py, values) = (values.py(), values.as_slice()?);
    filled(py, values.len(), |tags| passes::tag_floats(values, tags))
}

/// The tags and the nanoseconds of counts of `scale` nanoseconds.
#[pyfunction]
fn tag_ticks<'py>(
    ticks: PyReadonlyArray1<'py, i64>,
    scale: i64,
    tag: u8,
) -> PyResult<(Array<'py, u8>, Array<'py, i64>)> {
    let (py, ticks) = (ticks.py(), ticks.as_slice()?);
    let tags = PyArray1::zeros(py, ticks.len(), false);
    let mut writable = tags.readwrite();
    let places = writable.as_slice_mut()?;
    let nanos = filled(py, ticks.len(), |nanos| passes::tag_ticks(ticks, scale, tag, nanos, places))?;
    Ok((tags, nanos))
}

/// Numbers in a unit as nanoseconds, and the rows of those that do not fit.
#[pyfunction]
fn to_nanos<'py>(
    py: Python<'py>,
    whole: Option<PyReadonlyArray1<i64>>,
    real: Option<PyReadonlyArray1<f64>>,
    size: usize,
    unit: (i64, i64, i64),
) -> PyResult<(Array<'py, i64>, Array<'py, i64>)> {
    let (whole, real) = (slice_of(&whole)?.unwrap_or_default(), slice_of(&real)?.unwrap_or_default());
    let ((scale, zero, grain), mut far) = (unit, Vec::new());
    let nanos = filled(py, size, |nanos| far = Unit { scale, zero, grain }.to_nanos(whole, real, nanos))?;
    Ok((nanos, rows_of(py, far)))
}

#[pyfunction]
fn to_seconds(mut stamps: PyReadwriteArray1<i64>, tags: PyReadonlyArray1<u8>, origin: i64) -> PyResult<()> {
    passes::to_seconds(stamps.as_slice_mut()?, tags.as_slice()?, origin);
    Ok(())
}

#[pyfunction]
fn jumps<'py>(times: PyReadonlyArray1<'py, f64>, far: f64) -> PyResult<Array<'py, i64>> {
    Ok(rows_of(times.py(), passes::jumps(times.as_slice()?, far)))
}

#[pyfunction]
fn largest<'py>(
    values: PyReadonlyArray1<'py, f64>,
    starts: Option<PyReadonlyArray1<f64>>,
    count: usize,
) -> PyResult<Array<'py, f64>> {
    Ok(passes::largest(values.as_slice()?, slice_of(&starts)?, count).into_pyarray(values.py()))
}

#[pyfunction]
fn queue_starts(queues: PyReadonlyArray1<i32>) -> PyResult<Vec<usize>> {
    Ok(passes::queue_starts(queues.as_slice()?))
}

/// Values in the order of their queues, given what `queue_starts` gave.
#[pyfunction]
fn grouped<'py>(
    queues: PyReadonlyArray1<'py, i32>,
    mut starts: Vec<usize>,
    values: PyReadonlyArray1<i64>,
) -> PyResult<Array<'py, i64>> {
    let (py, queues, values) = (queues.py(), queues.as_slice()?, values.as_slice()?);
    filled(py, starts.pop().unwrap_or(0), |places| passes::group(queues, &mut starts, values, places))
}

fn kind_named(kind: &str) -> PyResult<Kind> {
    serde_json::from_value(kind.into()).map_err(|error| PyValueError::new_err(error.to_string()))
}

#[pyfunction]
fn are_sound(
    py: Python<'_>,
    kind: &str,
    times: PyReadonlyArray1<f64>,
    columns: [Option<PyReadonlyArray1<f64>>; 5],
) -> PyResult<bool> {
    let (kind, times, mut slices) = (kind_named(kind)?, times.as_slice()?, [&[][..]; 5]);
    for (slice, column) in slices.iter_mut().zip(&columns) {
        *slice = slice_of(column)?.unwrap_or_default();
    }
    Ok(py.detach(|| passes::are_sound(kind, times, slices)))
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
    let (kind, times) = (kind_named(kind)?, times.as_slice()?);
    let mut slices: [&mut [f64]; 5] = Default::default();
    for (slice, column) in slices.iter_mut().zip(&mut columns) {
        if let Some(column) = column {
            *slice = column.as_slice_mut()?;
        }
    }
    filled(py, times.len(), |fates| passes::admit(kind, skew, times, slices, fates))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("REASONS", Rule::ALL.map(Rule::reason))?;
    module.add("MENDED", MENDED)?;
    module.add("CLOCK_SKEW", CLOCK_SKEW)?;
    module.add_class::<Grammar>()?;
    module.add_class::<Labels>()?;
    module.add_class::<Lent>()?;
    module.add_function(wrap_pyfunction!(plain_columns, module)?)?;
    module.add_function(wrap_pyfunction!(count_byte, module)?)?;
    module.add_function(wrap_pyfunction!(has_lone_return, module)?)?;
    module.add_function(wrap_pyfunction!(tag_floats, module)?)?;
    module.add_function(wrap_pyfunction!(tag_ticks, module)?)?;
    module.add_function(wrap_pyfunction!(to_nanos, module)?)?;
    module.add_function(wrap_pyfunction!(to_seconds, module)?)?;
    module.add_function(wrap_pyfunction!(jumps, module)?)?;
    module.add_function(wrap_pyfunction!(largest, module)?)?;
    module.add_function(wrap_pyfunction!(queue_starts, module)?)?;
    module.add_function(wrap_pyfunction!(are_sound, module)?)?;
    module.add_function(wrap_pyfunction!(grouped, module)?)?;
    module.add_function(wrap_pyfunction!(admit, module)?)
}
