//! The base class of `Monitor`: rows and steps of plain numbers go straight to the engine, and all else to
//! Python.

use std::ffi::CStr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{SystemTime, UNIX_EPOCH};

use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use queuewatch_core::Control;
use queuewatch_core::monitor::Ticket;
use queuewatch_core::rows::Row;

use super::fastcall::{self, Arguments, Method};
use super::{Engine, events, json, parse};
use crate::exclusive::Exclusive;
use crate::support::OrRaise;

/// The most jobs that are followed at once. Past it, the oldest tenth is forgotten.
pub const MAX_OPEN_JOBS: usize = 1_000_000;

/// The numbers of the steps.
const ENQUEUED: u8 = 0;
const STARTED: u8 = 1;
const FINISHED: u8 = 2;
const ABANDONED: u8 = 3;

/// How plain numbers become the engine's.
struct Link {
    engine: Py<Engine>,
    /// A time is `(number - whole - rest) * scale`. `None` where numbers need Python's reading.
    clock: Option<(f64, f64, f64)>,
    /// Whether numbers are seconds since 1970, so that the present time is known.
    is_epoch: bool,
    /// Each column's name, its cell in a row, and whether a row needs it. The first three cells are times.
    columns: Vec<(Py<PyString>, usize, bool)>,
    /// The keywords of the last whole row, and for each its cell and whether a row needs it. A line of Python
    /// passes the same tuple of names every time.
    keywords: Option<Py<PyTuple>>,
    places: Vec<(usize, bool)>,
}

/// An exact float, or an integer that is one.
#[inline(always)]
fn plain(value: &Bound<'_, PyAny>) -> Option<f64> {
    value.cast_exact::<PyFloat>().map_or_else(|_| other_plain(value), |float| Some(float.value()))
}

#[inline(never)]
fn other_plain(value: &Bound<'_, PyAny>) -> Option<f64> {
    if let Ok(float) = value.cast::<PyFloat>() {
        return Some(float.value());
    }
    value
        .cast_exact::<PyInt>()
        .ok()?
        .extract::<i64>()
        .ok()
        .filter(|whole| whole.unsigned_abs() < 1 << 53)
        .map(|whole| whole as f64)
}

impl Link {
    #[inline]
    fn position(&self, number: f64) -> Option<f64> {
        self.clock.map(|(whole, rest, scale)| (number - whole - rest) * scale)
    }

    /// Fills in a row where it lies, since a copy would wait for each cell. `None` unless it is plain and whole.
    #[inline(always)]
    fn read(&mut self, given: &Arguments, row: &mut Row) -> Option<()> {
        let names = given.names()?;
        if !self.keywords.as_ref().is_some_and(|keywords| keywords.is(names)) {
            self.place(&names)?;
        }
        let Row { time, start, departure, value, completions, depth, .. } = row;
        let cells = [time, start, departure, value, completions, depth];
        for (at, &(cell, is_needed)) in self.places.iter().enumerate() {
            // SAFETY: there is a place for each of these very names.
            let value = unsafe { given.keyword(at) };
            if is_needed || !value.is_none() {
                *cells[cell] = if cell < 3 { self.position(plain(&value)?)? } else { plain(&value)? };
            }
        }
        Some(())
    }

    /// Finds the column of each keyword. `None` unless they make a whole row.
    #[inline(never)]
    fn place(&mut self, names: &Bound<'_, PyTuple>) -> Option<()> {
        let py = names.py();
        self.keywords.take().into_iter().for_each(|keywords| keywords.drop_ref(py));
        self.places.clear();
        for name in names.iter_borrowed() {
            // Names that were made as the program ran are not interned.
            let equal = || self.columns.iter().find(|column| name.eq(&column.0).unwrap_or(false));
            let &(_, cell, is_needed) =
                self.columns.iter().find(|column| column.0.is(name)).or_else(equal)?;
            self.places.push((cell, is_needed));
        }
        let needed = self.places.iter().filter(|place| place.1).count();
        let is_whole = needed > 0 && needed == self.columns.iter().filter(|column| column.2).count();
        is_whole.then(|| self.keywords = Some(names.clone().unbind()))
    }
}

#[pyclass(module = "queuewatch._core.monitor", frozen)]
struct OpenJob(Exclusive<Ticket>);

#[pyclass(module = "queuewatch._core.monitor", frozen, subclass)]
pub struct Stream {
    link: Exclusive<Option<Link>>,
    /// The open jobs, the oldest first.
    #[pyo3(get, name = "_jobs")]
    jobs: Py<PyDict>,
    /// The steps of jobs that were unknown, the steps that were repeated, and the jobs that were forgotten.
    ignored: [AtomicU64; 3],
}

#[inline(always)]
fn episodes<'py>(slf: &Bound<'py, Stream>, events: Option<String>) -> PyResult<Bound<'py, PyAny>> {
    match events {
        None => Ok(PyList::empty(slf.py()).into_any()),
        Some(events) => slf.call_method1(intern!(slf.py(), "_announce"), (events,)),
    }
}

impl Engine {
    fn forget(&self, py: Python<'_>, ticket: &Ticket) -> PyResult<()> {
        self.with(py, |monitor| {
            monitor.forget(ticket);
            Ok(())
        })
    }
}

impl Stream {
    #[inline]
    fn linked<T>(&self, py: Python<'_>, read: impl FnOnce(&mut Link) -> Option<T>) -> Option<T> {
        self.link.try_lend(py, |link| read(link.as_mut()?))?
    }

    #[inline(always)]
    fn step<'py>(
        slf: &Bound<'py, Self>,
        step: u8,
        given: &Arguments<'_, 'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, this, (job, time)) = (slf.py(), slf.get(), given.one_or_two(["job", "time"])?);
        let linked = this.linked(py, |link| {
            let number = match time {
                Some(time) => plain(&time)?,
                None => {
                    SystemTime::now().duration_since(UNIX_EPOCH).ok().filter(|_| link.is_epoch)?.as_secs_f64()
                }
            };
            Some((link.position(number)?, link.engine.bind(py).clone()))
        });
        match linked {
            Some((position, engine)) => episodes(slf, this.apply(engine.get(), step, &job, position)?),
            None => slf.call_method1(intern!(py, "_read_step"), (step, job, time)),
        }
    }

    /// Gives the engine a step of a job.
    #[inline(always)]
    fn apply(
        &self,
        engine: &Engine,
        step: u8,
        job: &Bound<'_, PyAny>,
        time: f64,
    ) -> PyResult<Option<String>> {
        let (py, mut saved_as) = (job.py(), None);
        let jobs = self.jobs.bind(py);
        let mut open = jobs.get_item(job)?;
        if step == ENQUEUED {
            if open.is_some() {
                return self.ignore(1);
            } else if jobs.len() >= MAX_OPEN_JOBS {
                self.forget_oldest(py, engine)?;
            }
            let (ticket, events) = engine.with(py, |monitor| {
                Ok((monitor.enqueue(time, &Control::default()).or_raise()?, events(monitor)?))
            })?;
            jobs.set_item(job, OpenJob(Exclusive::new(ticket)))?;
            return Ok(events);
        } else if open.is_none() {
            open = jobs.get_item(&*saved_as.insert(Self::saved_as(job)?))?;
        }
        let Some(open) = open else { return self.ignore(0) };
        let events =
            open.cast_exact::<OpenJob>()?.get().0.lend(py, "job", |ticket| match (step, ticket.start) {
                (STARTED, Some(_)) => self.ignore(1),
                (STARTED, None) => engine.feed(py, |monitor| monitor.start(ticket, time).or_raise()),
                (FINISHED, None) => engine.forget(py, ticket).and(self.ignore(0)),
                _ => engine.feed(py, |monitor| monitor.leave(ticket, time).or_raise()),
            })?;
        if step != STARTED {
            // Another thread may have ended the same job while this one was hashing it.
            jobs.del_item(saved_as.as_ref().unwrap_or(job)).ok();
        }
        Ok(events)
    }

    fn ignore(&self, kind: usize) -> PyResult<Option<String>> {
        self.ignored[kind].fetch_add(1, Relaxed);
        Ok(None)
    }

    /// A job that was saved is known by its `repr`, unless it is text or a whole number.
    #[cold]
    fn saved_as<'py>(job: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        Ok(PyTuple::new(job.py(), [PyString::new(job.py(), "queuewatch job"), job.repr()?])?.into_any())
    }

    #[cold]
    fn forget_oldest(&self, py: Python<'_>, engine: &Engine) -> PyResult<()> {
        let jobs = self.jobs.bind(py);
        for (job, open) in jobs.iter().take(MAX_OPEN_JOBS / 10).collect::<Vec<_>>() {
            let ticket = open.cast::<OpenJob>()?.get().0.lend(py, "job", |ticket| Ok(*ticket))?;
            engine.forget(py, &ticket)?;
            jobs.del_item(job)?;
            self.ignore(2)?;
        }
        Ok(())
    }
}

/// Declares the method of each step, with its number, its name and its help.
macro_rules! steps {
    ($($method:ident($step:expr, $name:literal, $help:literal);)*) => {$(
        struct $method;

        impl Method for $method {
            type Class = Stream;
            const NAME: &'static CStr = $name;
            const HELP: &'static CStr = $help;

            #[inline(always)]
            fn call<'py>(slf: &Bound<'py, Stream>, given: &Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
                Stream::step(slf, $step, given)
            }
        }
    )*};
}

steps! {
    Enqueued(ENQUEUED, c"enqueued", c"enqueued($self, /, job, time=None)
--

A `job`, which is any hashable, has joined the queue at a `time`; None means now. Returns episodes, as
`update` does. A job that is open already is counted, and does no harm.");

    Started(STARTED, c"started", c"started($self, /, job, time=None)
--

A worker has taken the `job` at a `time`; see `enqueued`. An unknown job is counted, and does no harm.");

    Finished(FINISHED, c"finished", c"finished($self, /, job, time=None)
--

The `job` is done at a `time`, well or badly; see `enqueued`.");

    Abandoned(ABANDONED, c"abandoned", c"abandoned($self, /, job, time=None)
--

The `job` has left unserved at a `time`; see `enqueued`. One that had started counts as finished.");
}

struct Update;

impl Method for Update {
    type Class = Stream;
    const NAME: &'static CStr = c"update";
    const HELP: &'static CStr = c"update($self, /, **row)
--

Takes one row, such as `update(arrival=3.2, start=3.5, departure=4.1)`, and returns the episodes that
it opened or ended.

A `row` has `arrival`, with any of `start`, `departure`, `service` and `wait`; or `time` and
`latency`; or `time` and any of `count`, `completions` and `depth`; or `queue_length`. Times are
numbers, datetimes or text. None stands for a start or departure that has not happened. An invalid row
raises ValueError and changes nothing.";

    #[inline(always)]
    fn call<'py>(slf: &Bound<'py, Stream>, given: &Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        given.require_keywords()?;
        let py = slf.py();
        let taken = slf.get().linked(py, |link| {
            let mut row = Row::at(0.0);
            link.read(given, &mut row)?;
            link.engine.get().0.try_lend(py, |monitor| {
                // Learning takes long, so Python's way does it, without the GIL.
                (!monitor.may_learn_at(row.time))
                    .then(|| monitor.push(row, &Control::default()).or_raise().and_then(|()| events(monitor)))
            })?
        });
        if let Some(events) = taken {
            return episodes(slf, events?);
        }
        let row = PyDict::new(py);
        given.keywords().try_for_each(|(name, value)| row.set_item(name, value))?;
        slf.call_method(intern!(py, "_read_row"), (), Some(&row))
    }
}

#[pymethods]
impl Stream {
    #[new]
    #[pyo3(signature = (*_arguments, **_options))]
    fn new(py: Python<'_>, _arguments: &Bound<'_, PyTuple>, _options: Option<&Bound<'_, PyDict>>) -> Self {
        Self { link: Exclusive::new(None), jobs: PyDict::new(py).unbind(), ignored: Default::default() }
    }

    #[pyo3(name = "_link")]
    fn set_link(
        &self,
        py: Python<'_>,
        engine: Py<Engine>,
        clock: Option<(f64, f64, f64)>,
        is_epoch: bool,
        columns: Vec<(String, usize, bool)>,
    ) -> PyResult<()> {
        let columns = columns
            .into_iter()
            .map(|(name, cell, needed)| (PyString::intern(py, &name).unbind(), cell.min(5), needed));
        let new =
            Link { engine, clock, is_epoch, columns: columns.collect(), keywords: None, places: Vec::new() };
        self.link.lend(py, "monitor", |link| Ok(link.replace(new))).map(drop)
    }

    #[pyo3(name = "_take_step")]
    fn take_step(
        &self,
        py: Python<'_>,
        step: u8,
        job: &Bound<'_, PyAny>,
        time: f64,
    ) -> PyResult<Option<String>> {
        let engine = self.linked(py, |link| Some(link.engine.clone_ref(py)));
        let engine = engine.ok_or_else(|| PyValueError::new_err("the monitor has not begun"))?;
        self.apply(engine.get(), step, job, time)
    }

    #[getter(_ignored)]
    fn ignored(&self) -> [u64; 3] {
        [0, 1, 2].map(|kind| self.ignored[kind].load(Relaxed))
    }

    /// The open jobs and their tickets, as they stand with the engine's state at one moment.
    #[pyo3(name = "_save_jobs")]
    fn save_jobs<'py>(
        &self,
        py: Python<'py>,
        engine: &Engine,
    ) -> PyResult<(String, Bound<'py, PyList>, String)> {
        let (state, jobs) = (engine.save(py)?, self.jobs.bind(py).copy()?);
        let ticket = |(_, open): (_, Bound<'_, PyAny>)| {
            open.cast::<OpenJob>()?.get().0.lend(py, "job", |ticket| Ok(*ticket))
        };
        Ok((state, jobs.keys(), json(&jobs.iter().map(ticket).collect::<PyResult<Vec<_>>>()?)?))
    }

    #[pyo3(name = "_load_jobs")]
    fn load_jobs(
        &self,
        py: Python<'_>,
        jobs: Vec<Bound<'_, PyAny>>,
        tickets: &str,
        ignored: [u64; 3],
    ) -> PyResult<()> {
        self.ignored.iter().zip(ignored).for_each(|(count, saved)| count.store(saved, Relaxed));
        let tickets: Vec<Ticket> = parse(tickets)?;
        jobs.into_iter()
            .zip(tickets)
            .try_for_each(|(job, ticket)| self.jobs.bind(py).set_item(job, OpenJob(Exclusive::new(ticket))))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    use fastcall::add;
    module.add_class::<Stream>()?;
    let methods = [add::<Update>, add::<Enqueued>, add::<Started>, add::<Finished>, add::<Abandoned>];
    methods.into_iter().try_for_each(|add| add(module.py()))
}
