//! The two-state MMPP and its estimators.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use queuewatch_core::mmpp::{self as core, Algorithm, EmOptions, Events, Settings, Tuning};

use crate::support::{OrRaise, detached, positions};

type Floats<'py> = Bound<'py, PyArray1<f64>>;
type Integers<'py> = Bound<'py, PyArray1<i64>>;
type Pair = (f64, f64);

#[pyclass(frozen, module = "queuewatch._core.mmpp")]
pub struct Process(core::Mmpp);

#[pymethods]
impl Process {
    #[new]
    fn new(rates: [f64; 2], switching_rates: [f64; 2]) -> PyResult<Self> {
        core::Mmpp::new(rates, switching_rates).map(Self).or_raise()
    }

    fn mean_rate(&self) -> f64 {
        self.0.mean_rate()
    }

    fn time_shares(&self) -> Pair {
        self.0.time_shares().into()
    }

    fn gaps<'py>(&self, py: Python<'py>, events: usize, seed: u64) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(py, detached(py, |control| self.0.gaps(events, seed, control))?))
    }

    fn first_arrivals<'py>(&self, py: Python<'py>, events: usize, seed: u64) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(py, detached(py, |control| self.0.first_arrivals(events, seed, control))?))
    }

    fn arrivals_within<'py>(&self, py: Python<'py>, duration: f64, seed: u64) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(py, detached(py, |control| self.0.arrivals_within(duration, seed, control))?))
    }
}

/// The rates, the switching rates, the first state, the segments' bounds and events, and the number of ties.
type Fit<'py> = (Pair, Pair, usize, Floats<'py>, Integers<'py>, usize);

fn convert(py: Python<'_>, fit: core::Fit, ties: usize) -> Fit<'_> {
    let core::Path { first_state, bounds, events } = fit.path;
    let bounds = PyArray1::from_vec(py, bounds);
    (fit.rates.into(), fit.switching_rates.into(), first_state, bounds, positions(py, events), ties)
}

/// `events_per_regime`, `gap_difference`, `lag`, `drift` and the two limits.
type Given = (Option<f64>, Option<f64>, Option<usize>, Option<f64>, Option<[f64; 2]>);

/// The fit, and the lag, drift and limits that it used.
#[pyfunction]
fn fit_cusum<'py>(
    py: Python<'py>,
    times: PyReadonlyArray1<f64>,
    lagged: bool,
    given: Given,
) -> PyResult<(Fit<'py>, (usize, f64, Pair))> {
    let (events_per_regime, gap_difference, lag, drift, limits) = given;
    let tuning = Tuning { events_per_regime, gap_difference, lag, drift, limits };
    let (times, algorithm) = (times.as_slice()?, if lagged { Algorithm::Lagged } else { Algorithm::Mean });
    let (fit, settings, ties) = detached(py, |control| {
        let events = Events::new(times, control)?;
        let settings = tuning.settle(&events, control)?;
        Ok((core::fit_cusum(&events, algorithm, &settings, control)?, settings, events.ties()))
    })?;
    Ok((convert(py, fit, ties), (settings.lag, settings.drift, settings.limits.into())))
}

/// The log-likelihood, that of a Poisson process, the history, whether EM converged, the standard errors, and
/// the probability of state 0 at each event.
type Inference<'py> = (f64, f64, Floats<'py>, bool, Option<[f64; 4]>, Floats<'py>);

#[pyfunction]
fn fit_em<'py>(
    py: Python<'py>,
    times: PyReadonlyArray1<f64>,
    start: Option<&Process>,
    tolerance: f64,
    max_iterations: usize,
    accelerate: bool,
) -> PyResult<(Fit<'py>, Inference<'py>)> {
    let options = EmOptions { start: start.map(|start| start.0), tolerance, max_iterations, accelerate };
    let times = times.as_slice()?;
    let (found, ties) = detached(py, |control| {
        let events = Events::new(times, control)?;
        Ok((core::fit_em(&events, &options, control)?, events.ties()))
    })?;
    let inference = (
        found.log_likelihood,
        found.poisson_log_likelihood,
        PyArray1::from_vec(py, found.history),
        found.converged,
        found.standard_errors,
        PyArray1::from_vec(py, found.probabilities),
    );
    Ok((convert(py, found.fit, ties), inference))
}

#[pyclass(module = "queuewatch._core.mmpp")]
pub struct Lagged(core::Lagged);

#[pymethods]
impl Lagged {
    #[new]
    fn new(lag: usize, drift: f64, limits: [f64; 2]) -> PyResult<Self> {
        core::Lagged::new(Settings { lag, drift, limits }).map(Self).or_raise()
    }

    fn update(&mut self, time: f64) -> PyResult<bool> {
        Ok(self.0.update(time).or_raise()?.is_some())
    }

    /// The positions of the alarms, the times of their switches, and the states that begin.
    fn update_many<'py>(
        this: &Bound<'py, Self>,
        times: PyReadonlyArray1<f64>,
    ) -> PyResult<(Integers<'py>, Floats<'py>, Integers<'py>)> {
        // On a copy, so that no borrow is held while other threads run.
        let (py, times, mut detector) = (this.py(), times.as_slice()?, this.borrow().0.clone());
        let switches = detached(py, |control| detector.update_many(times, control))?;
        this.borrow_mut().0 = detector;
        Ok((
            positions(py, switches.iter().map(|(alarm, _)| *alarm).collect()),
            PyArray1::from_iter(py, switches.iter().map(|(_, switch)| switch.time)),
            positions(py, switches.iter().map(|(_, switch)| switch.state).collect()),
        ))
    }

    fn reset(&mut self) {
        self.0.reset();
    }

    fn statistics(&self) -> Pair {
        self.0.statistics().into()
    }

    /// Its time, and the state that began.
    fn last_switch(&self) -> Option<(f64, usize)> {
        self.0.last_switch().map(|switch| (switch.time, switch.state))
    }

    fn estimates(&self) -> Option<(Pair, Pair)> {
        self.0.estimates().map(|(rates, switching_rates)| (rates.into(), switching_rates.into()))
    }

    fn save(&self) -> String {
        self.0.save()
    }

    fn restore(&mut self, saved: &str) -> PyResult<()> {
        self.0.restore(saved).or_raise()
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Process>()?;
    module.add_class::<Lagged>()?;
    module.add_function(wrap_pyfunction!(fit_cusum, module)?)?;
    module.add_function(wrap_pyfunction!(fit_em, module)?)
}
