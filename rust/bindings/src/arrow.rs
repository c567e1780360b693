//! Borrows columns of text from Polars and lends them to it, through Arrow's C interfaces and without copies.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::zeroed;
use std::ptr::null;
use std::slice::from_raw_parts;

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyCapsule;

/// A view holds text of up to this many bytes itself, and points to longer text.
const INLINE: usize = 12;

/// The flag of a schema whose cells may be null.
const NULLABLE: i64 = 2;

/// Views count bytes in 31 bits.
pub const LONGEST_TEXT: usize = i32::MAX as usize;

#[repr(C)]
struct Schema {
    format: *const c_char,
    name_and_metadata: [*const c_char; 2],
    flags_and_children: [i64; 2],
    children_and_dictionary: [*mut c_void; 2],
    release: Option<unsafe extern "C" fn(*mut Schema)>,
    private_data: *mut c_void,
}

/// One chunk of the column, laid out as an `ArrowArray` of string views.
#[repr(C)]
pub struct Chunk {
    length: i64,
    null_count: i64,
    offset: i64,
    buffers_and_children: [i64; 2],
    buffers: *const *const u8,
    children_and_dictionary: [*mut c_void; 2],
    release: Option<unsafe extern "C" fn(*mut Chunk)>,
    private_data: *mut c_void,
}

#[repr(C)]
struct Stream {
    get_schema: unsafe extern "C" fn(*mut Stream, *mut Schema) -> c_int,
    get_next: unsafe extern "C" fn(*mut Stream, *mut Chunk) -> c_int,
}

// SAFETY: Arrow's buffers do not change while the chunk holds them, and `&Chunk` only reads.
unsafe impl Sync for Chunk {}

// SAFETY: Arrow lets any thread release a struct, and those that are made here own only `Send` values.
unsafe impl Send for Chunk {}
// SAFETY: as for `Chunk`.
unsafe impl Send for Schema {}

impl Drop for Chunk {
    fn drop(&mut self) {
        if let Some(release) = self.release {
            // SAFETY: the consumer releases each array once.
            unsafe { release(self) }
        }
    }
}

impl Chunk {
    pub fn size(&self) -> usize {
        self.length as usize
    }

    /// Each cell's bytes. A null has none.
    #[inline]
    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (self.offset as usize..self.offset as usize + self.size()).map(|at| {
            // SAFETY: `chunks` checked the format. Its buffers are the validity bits (or null), a view of
            // 16 bytes for each cell, and then the text that the views index. All live as long as `self`.
            unsafe {
                let (validity, view) = (*self.buffers, (*self.buffers.add(1)).add(16 * at));
                if !validity.is_null() && (*validity.add(at / 8) >> (at % 8)) & 1 == 0 {
                    return &[][..];
                }
                let [length, _, buffer, start] = view.cast::<[u32; 4]>().read_unaligned().map(|n| n as usize);
                let text =
                    if length <= INLINE { view.add(4) } else { (*self.buffers.add(2 + buffer)).add(start) };
                from_raw_parts(text, length)
            }
        })
    }
}

pub fn chunks(column: &Bound<'_, PyAny>) -> PyResult<Vec<Chunk>> {
    let capsule = column.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?.cast::<Stream>().as_ptr();
    let refusal = || PyTypeError::new_err("the column must be a Polars series of text");
    // SAFETY: a capsule of that name holds a live `ArrowArrayStream`, which it releases itself. Zeroed
    // structs are released ones, which the callbacks fill in. Arrays may outlive their stream.
    unsafe {
        let mut schema: Schema = zeroed();
        let failed = ((*stream).get_schema)(stream, &raw mut schema) != 0;
        let release = schema.release.filter(|_| !failed).ok_or_else(refusal)?;
        let has_views = CStr::from_ptr(schema.format) == c"vu";
        release(&raw mut schema);
        let mut chunks = Vec::new();
        loop {
            let mut chunk: Chunk = zeroed();
            if !has_views || ((*stream).get_next)(stream, &raw mut chunk) != 0 {
                return Err(refusal());
            } else if chunk.release.is_none() {
                return Ok(chunks);
            }
            chunks.push(chunk);
        }
    }
}

/// Cells that lie in one text. An empty cell is a null.
pub struct Views {
    views: Vec<u128>,
    nulls: Vec<usize>,
}

impl Views {
    pub fn with_capacity(cells: usize) -> Self {
        Self { views: Vec::with_capacity(cells), nulls: Vec::new() }
    }

    /// Adds the cells with these starts and ends.
    #[inline(always)]
    pub fn extend(&mut self, text: &[u8], cells: impl Iterator<Item = (usize, usize)>) {
        let first = self.views.len();
        self.views.extend(cells.enumerate().map(|(at, (start, end))| {
            if start == end {
                self.nulls.push(first + at);
            }
            view(text, start, end)
        }));
    }
}

#[inline(always)]
fn view(text: &[u8], start: usize, end: usize) -> u128 {
    let length = end - start;
    let head = text[start..]
        .first_chunk()
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|at| text.get(start + at).copied().unwrap_or(0)));
    let head = u128::from_le_bytes(head);
    let rest = if length <= INLINE {
        head & ((1 << (8 * length)) - 1)
    } else {
        u128::from(head as u32) | (start as u128) << 64
    };
    length as u128 | rest << 32
}

/// What an array that is lent out keeps alive.
struct Loan {
    text: PyBackedBytes,
    views: Vec<u128>,
    validity: Vec<u8>,
    text_size: i64,
    buffers: [*const u8; 4],
}

unsafe extern "C" fn release_schema(schema: *mut Schema) {
    // SAFETY: the consumer passes a live schema, which owns nothing.
    unsafe { (*schema).release = None }
}

unsafe extern "C" fn release_loan(chunk: *mut Chunk) {
    // SAFETY: the consumer passes a live array once, and `Lent` gave it a boxed `Loan`.
    unsafe {
        drop(Box::from_raw((*chunk).private_data.cast::<Loan>()));
        (*chunk).release = None;
    }
}

/// A column that `polars.Series` takes, once.
#[pyclass(module = "queuewatch._core.input")]
pub struct Lent(Option<(PyBackedBytes, Views)>);

impl Lent {
    /// The views must have been made from this text, and each must hold UTF-8.
    pub fn new(text: PyBackedBytes, views: Views) -> Self {
        Self(Some((text, views)))
    }
}

#[pymethods]
impl Lent {
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_array__<'py>(
        &mut self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<(Bound<'py, PyCapsule>, Bound<'py, PyCapsule>)> {
        drop(requested_schema); // the protocol lets a producer keep its own
        let (text, Views { views, nulls }) =
            self.0.take().ok_or_else(|| PyValueError::new_err("the column has been taken"))?;
        let mut validity = vec![u8::MAX; views.len().div_ceil(8)];
        nulls.iter().for_each(|at| validity[at / 8] &= !(1 << (at % 8)));
        let text_size = text.len() as i64;
        let loan = Box::leak(Box::new(Loan { text, views, validity, text_size, buffers: [null(); 4] }));
        loan.buffers = [
            loan.validity.as_ptr(),
            loan.views.as_ptr().cast(),
            loan.text.as_ptr(),
            (&raw const loan.text_size).cast(),
        ];
        // SAFETY: zeroed structs are released ones, with no children.
        let (mut schema, mut chunk): (Schema, Chunk) = unsafe { zeroed() };
        (schema.format, schema.name_and_metadata[0]) = (c"vu".as_ptr(), c"".as_ptr());
        schema.flags_and_children[0] = NULLABLE;
        schema.release = Some(release_schema);
        (chunk.length, chunk.null_count) = (loan.views.len() as i64, nulls.len() as i64);
        (chunk.buffers_and_children[0], chunk.buffers) = (loan.buffers.len() as i64, loan.buffers.as_ptr());
        chunk.private_data = (&raw mut *loan).cast();
        chunk.release = Some(release_loan);
        Ok((
            PyCapsule::new_with_value(py, schema, c"arrow_schema")?,
            PyCapsule::new_with_value(py, chunk, c"arrow_array")?,
        ))
    }
}
