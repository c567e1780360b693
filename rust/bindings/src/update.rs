//! `Chart.update` as a bare C method.
//!
//! The work of one update is a few nanoseconds, far less than PyO3's wrapper around it. So the usual case
//! is handled here, and all else goes on to the wrapped method. Each chart class gets its own descriptor,
//! because the interpreter takes its fast path only for a method of the object's exact type.
//!
//! Nothing here may panic, since that would end the process. No step does: a rule checks its settings when it is
//! made and its state when that is restored, and takes only values that its intake has admitted.

use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::chart::Chart;

/// One observation as a float. `None` is a missing value, as it is in a list.
pub fn observation(value: &Bound<'_, PyAny>) -> PyResult<f64> {
    match value.extract() {
        Ok(number) => Ok(number),
        Err(_) if value.is_none() => Ok(f64::NAN),
        Err(error) if error.is_instance_of::<PyOverflowError>(value.py()) => Ok(f64::INFINITY),
        Err(_) => Err(PyTypeError::new_err(format!(
            "update takes one number, got {}; give an array to update_many",
            value.get_type().name()?
        ))),
    }
}

struct Definition(ffi::PyMethodDef);

// SAFETY: the definition is never written to.
unsafe impl Sync for Definition {}

static UPDATE: Definition = Definition(ffi::PyMethodDef {
    ml_name: c"update".as_ptr(),
    ml_meth: ffi::PyMethodDefPointer { PyCFunction: update },
    ml_flags: ffi::METH_O,
    ml_doc: c"update($self, value, /)\n--\n\nTakes one observation, `value`, and returns True on an alarm."
        .as_ptr(),
});

unsafe extern "C" fn update(this: *mut ffi::PyObject, value: *mut ffi::PyObject) -> *mut ffi::PyObject {
    // SAFETY: the interpreter calls this with the GIL held and two live objects, and its descriptor has
    // checked that `this` is an instance of a subclass of `Chart`.
    unsafe {
        let py = Python::assume_attached();
        let chart = Borrowed::from_ptr(py, this).cast_unchecked::<Chart>();
        let number = if ffi::PyLong_CheckExact(value) != 0 {
            ffi::PyLong_AsLongLongAndOverflow(value, &mut 0) as f64
        } else {
            ffi::PyFloat_AsDouble(value)
        };
        // Both conversions fail with -1, and no negative number is a valid observation.
        match (number >= 0.0).then(|| chart.get().try_update(py, number)).flatten() {
            Some(alarm) => ffi::Py_NewRef(if alarm { ffi::Py_True() } else { ffi::Py_False() }),
            None => wrapped_update(this, value),
        }
    }
}

/// # Safety
/// As for [`update`].
#[cold]
unsafe fn wrapped_update(this: *mut ffi::PyObject, value: *mut ffi::PyObject) -> *mut ffi::PyObject {
    Python::attach(|py| {
        drop(PyErr::take(py));
        // SAFETY: both pointers are live for the length of the call.
        let arguments = unsafe { (Borrowed::from_ptr(py, this), Borrowed::from_ptr(py, value)) };
        py.get_type::<Chart>().call_method1("update", arguments).map_or_else(
            |error| {
                error.restore(py);
                std::ptr::null_mut()
            },
            Bound::into_ptr,
        )
    })
}

/// Gives a subclass of `Chart` the bare method.
#[pyfunction]
pub fn specialize_update(cls: &Bound<'_, PyType>) -> PyResult<()> {
    if !cls.is_subclass_of::<Chart>()? {
        return Err(PyTypeError::new_err("only a chart has an update method"));
    }
    // SAFETY: the type is live, the definition is static, and Python does not write to it.
    let descriptor = unsafe {
        let pointer = ffi::PyDescr_NewMethod(cls.as_type_ptr(), (&raw const UPDATE.0).cast_mut());
        Bound::from_owned_ptr_or_err(cls.py(), pointer)?
    };
    cls.setattr("update", descriptor)
}
