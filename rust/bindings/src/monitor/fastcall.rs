//! Methods that read their arguments where Python has put them.
//!
//! For `**row`, Python builds one dict and PyO3 another, which takes longer than the monitor's own work. Even for
//! plain arguments, PyO3's way in takes a tenth of a call.

use std::ffi::CStr;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pyo3::exceptions::{PyRuntimeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};
use pyo3::{PyClass, ffi};

pub type Argument<'a, 'py> = Borrowed<'a, 'py, PyAny>;

/// The arguments of a call: those without names, and then the keywords.
pub struct Arguments<'a, 'py> {
    py: Python<'py>,
    method: &'static CStr,
    values: *const *mut ffi::PyObject,
    positional: usize,
    names: Option<Borrowed<'a, 'py, PyTuple>>,
}

impl<'a, 'py> Arguments<'a, 'py> {
    /// # Safety
    ///
    /// The call must have an argument at that place.
    #[inline(always)]
    unsafe fn value(&self, at: usize) -> Argument<'a, 'py> {
        // SAFETY: Python passes one live object for each argument, and keeps them for the whole call.
        unsafe { Borrowed::from_ptr(self.py, *self.values.add(at)) }
    }

    #[cold]
    fn refuse(&self, reason: &str) -> PyErr {
        PyTypeError::new_err(format!("{}() {reason}", self.method.to_string_lossy()))
    }

    #[inline(always)]
    pub fn require_keywords(&self) -> PyResult<()> {
        if self.positional == 0 { Ok(()) } else { Err(self.refuse("takes only keywords")) }
    }

    #[inline(always)]
    pub fn names(&self) -> Option<Borrowed<'a, 'py, PyTuple>> {
        self.names
    }

    /// # Safety
    ///
    /// The place must lie within [`Self::names`].
    #[inline(always)]
    pub unsafe fn keyword(&self, at: usize) -> Argument<'a, 'py> {
        // SAFETY: there is a value for each name, after those that have none.
        unsafe { self.value(self.positional + at) }
    }

    /// The name and the value of each keyword.
    pub fn keywords(&self) -> impl Iterator<Item = (Argument<'_, 'py>, Argument<'a, 'py>)> {
        let names = self.names.iter().flat_map(|names| names.iter_borrowed());
        // SAFETY: the place is that of a name.
        names.enumerate().map(|(at, name)| (name, unsafe { self.keyword(at) }))
    }

    /// The arguments of a method with two `parameters`, of which the second is None by default.
    #[inline(always)]
    pub fn one_or_two(
        &self,
        parameters: [&str; 2],
    ) -> PyResult<(Argument<'a, 'py>, Option<Argument<'a, 'py>>)> {
        // SAFETY: the place is below the number of arguments.
        let mut given = [0, 1].map(|at| (at < self.positional).then(|| unsafe { self.value(at) }));
        if self.names.is_some() || self.positional > given.len() {
            self.place_keywords(parameters, &mut given)?;
        }
        let first =
            given[0].ok_or_else(|| self.refuse(&format!("needs the argument '{}'", parameters[0])))?;
        Ok((first, given[1].filter(|second| !second.is_none())))
    }

    #[inline(never)]
    fn place_keywords(
        &self,
        parameters: [&str; 2],
        given: &mut [Option<Argument<'a, 'py>>; 2],
    ) -> PyResult<()> {
        if self.positional > given.len() {
            return Err(self.refuse(&format!("takes at most 2 arguments, and got {}", self.positional)));
        }
        for (name, value) in self.keywords() {
            let name: &str = name.extract()?;
            let Some(place) = parameters.iter().position(|&parameter| parameter == name) else {
                return Err(self.refuse(&format!("got an unexpected keyword argument '{name}'")));
            };
            if given[place].replace(value).is_some() {
                return Err(self.refuse(&format!("got multiple values for argument '{name}'")));
            }
        }
        Ok(())
    }
}

pub trait Method {
    type Class: PyClass;
    const NAME: &'static CStr;
    /// The signature, a line of `--`, a blank line and the docstring.
    const HELP: &'static CStr;

    /// PyO3 is not told of the GIL here, so a `Py` that is dropped is released only at its next call. Use `Bound`.
    fn call<'py>(slf: &Bound<'py, Self::Class>, given: &Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>>;
}

unsafe extern "C" fn enter<T: Method>(
    slf: *mut ffi::PyObject,
    values: *const *mut ffi::PyObject,
    positional: ffi::Py_ssize_t,
    names: *mut ffi::PyObject,
) -> *mut ffi::PyObject {
    let call = || {
        // SAFETY: Python calls a method with the GIL held, its descriptor checks the type of `slf`, and `names` is
        // a tuple or null.
        let (py, slf, names) = unsafe {
            let py = Python::assume_attached();
            let names = Borrowed::from_ptr_or_opt(py, names).map(|names| names.cast_unchecked());
            (py, Borrowed::from_ptr(py, slf).cast_unchecked::<T::Class>(), names)
        };
        let given = Arguments { py, method: T::NAME, values, positional: positional as usize, names };
        T::call(&slf, &given).map_or_else(raise, Bound::into_ptr)
    };
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| {
        raise(PyRuntimeError::new_err("queuewatch failed internally; please report this call"))
    })
}

#[cold]
fn raise(error: PyErr) -> *mut ffi::PyObject {
    Python::attach(|py| error.restore(py));
    std::ptr::null_mut()
}

/// Adds the method to its class.
pub fn add<T: Method>(py: Python<'_>) -> PyResult<()> {
    let class: Bound<'_, PyType> = py.get_type::<T::Class>();
    let definition = Box::leak(Box::new(ffi::PyMethodDef {
        ml_name: T::NAME.as_ptr(),
        ml_meth: ffi::PyMethodDefPointer { PyCFunctionFastWithKeywords: enter::<T> },
        ml_flags: ffi::METH_FASTCALL | ffi::METH_KEYWORDS,
        ml_doc: T::HELP.as_ptr(),
    }));
    // SAFETY: the definition lives for ever, and its flags match its function.
    let method =
        unsafe { Bound::from_owned_ptr_or_err(py, ffi::PyDescr_NewMethod(class.as_type_ptr(), definition))? };
    class.setattr(T::NAME.to_string_lossy(), method)
}
