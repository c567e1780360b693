//! A method that takes any keywords, with no dict.
//!
//! For `**row`, Python builds one dict and PyO3 another, which takes longer than the monitor's own work.

use std::ffi::CStr;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pyo3::exceptions::{PyRuntimeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};
use pyo3::{PyClass, ffi};

/// The names and the values of a call's keywords.
pub struct Keywords<'a, 'py> {
    names: Option<Borrowed<'a, 'py, PyTuple>>,
    values: *const *mut ffi::PyObject,
}

impl<'a, 'py> Keywords<'a, 'py> {
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (Borrowed<'_, 'py, PyAny>, Borrowed<'a, 'py, PyAny>)> {
        let names = self.names.iter().flat_map(|names| names.iter_borrowed());
        // SAFETY: Python passes one live object for each name, and keeps them for the whole call.
        names
            .enumerate()
            .map(|(at, name)| (name, unsafe { Borrowed::from_ptr(name.py(), *self.values.add(at)) }))
    }
}

pub trait KeywordMethod: PyClass {
    const METHOD: &'static CStr;
    /// The signature, a line of `--`, a blank line and the docstring.
    const HELP: &'static CStr;

    fn call<'py>(slf: &Bound<'py, Self>, given: &Keywords<'_, 'py>) -> PyResult<Bound<'py, PyAny>>;
}

unsafe extern "C" fn enter<T: KeywordMethod>(
    slf: *mut ffi::PyObject,
    values: *const *mut ffi::PyObject,
    positional: ffi::Py_ssize_t,
    names: *mut ffi::PyObject,
) -> *mut ffi::PyObject {
    Python::attach(|py| {
        let call = || {
            if positional != 0 {
                return Err(PyTypeError::new_err(format!(
                    "{}() takes only keywords",
                    T::METHOD.to_string_lossy()
                )));
            }
            // SAFETY: a method descriptor checks the type of `slf`, and `names` is a tuple or null.
            let (slf, names) = unsafe {
                let names = Borrowed::from_ptr_or_opt(py, names).map(|names| names.cast_unchecked());
                (Borrowed::from_ptr(py, slf).cast_unchecked::<T>(), names)
            };
            T::call(&slf, &Keywords { names, values })
        };
        catch_unwind(AssertUnwindSafe(call))
            .unwrap_or_else(|_| {
                Err(PyRuntimeError::new_err("queuewatch failed internally; please report this call"))
            })
            .map_or_else(
                |error| {
                    error.restore(py);
                    std::ptr::null_mut()
                },
                Bound::into_ptr,
            )
    })
}

/// Adds the method to its class.
pub fn add<T: KeywordMethod>(py: Python<'_>) -> PyResult<()> {
    let class: Bound<'_, PyType> = py.get_type::<T>();
    let definition = Box::leak(Box::new(ffi::PyMethodDef {
        ml_name: T::METHOD.as_ptr(),
        ml_meth: ffi::PyMethodDefPointer { PyCFunctionFastWithKeywords: enter::<T> },
        ml_flags: ffi::METH_FASTCALL | ffi::METH_KEYWORDS,
        ml_doc: T::HELP.as_ptr(),
    }));
    // SAFETY: the definition lives for ever, and its flags match its function.
    let method =
        unsafe { Bound::from_owned_ptr_or_err(py, ffi::PyDescr_NewMethod(class.as_type_ptr(), definition))? };
    class.setattr(T::METHOD.to_string_lossy(), method)
}
