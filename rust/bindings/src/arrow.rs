//! Borrows a Polars column of text through Arrow's C stream interface, without copying it.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::zeroed;
use std::slice::from_raw_parts;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

/// A view holds text of up to this many bytes itself, and points to longer text.
const INLINE: usize = 12;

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
