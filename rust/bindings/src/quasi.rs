//! The quasi-stationary distribution, the profile curves and their monitor.

use numpy::{PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;
use queuewatch_core::chart::Intake;
use queuewatch_core::model::Kind;
use queuewatch_core::quasi::{self as core, Design, Elsner, Iteration, Outcome, ProfileMonitor, Settings};

use crate::chart::Chart;
use crate::detector::Rule;
use crate::model::Model;
use crate::run_length::RunLength;
use crate::support::{Numbers, OrRaise, detached, positions};

type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// The eigenvalue, the left and right vectors, the bracket and the steps.
type Perron<'py> = (f64, Array<'py, f64>, Array<'py, f64>, (f64, f64), usize);

fn perron(py: Python<'_>, found: core::Perron) -> Perron<'_> {
    let (left, right) = (PyArray1::from_vec(py, found.left), PyArray1::from_vec(py, found.right));
    (found.eigenvalue, left, right, found.bracket, found.steps)
}

#[pyfunction]
fn elsner<'py>(
    py: Python<'py>,
    entries: PyReadonlyArray1<f64>,
    order: usize,
    relaxation: f64,
    tolerance: f64,
    max_steps: Option<usize>,
) -> PyResult<Perron<'py>> {
    let (entries, settings) = (entries.as_slice()?, Elsner { relaxation, tolerance, max_steps });
    Ok(perron(py, detached(py, |control| settings.solve(entries.to_vec(), order, control))?))
}

#[pyfunction]
fn quasi_stationary_level(py: Python<'_>, baseline: &Model, epsilon: f64) -> PyResult<usize> {
    let queue = baseline.as_queue()?;
    detached(py, |control| core::quasi_stationary_level(queue, epsilon, control))
}

#[pyfunction]
fn steady_state_level(py: Python<'_>, baseline: &Model, epsilon: f64) -> PyResult<usize> {
    let queue = baseline.as_queue()?;
    detached(py, |control| core::steady_state_level(queue, epsilon, control))
}

/// Also gives the exit probability.
#[pyfunction]
fn quasi_stationary<'py>(
    py: Python<'py>,
    baseline: &Model,
    level: usize,
    elsner: bool,
) -> PyResult<(Perron<'py>, f64)> {
    let (queue, iteration) = (baseline.as_queue()?, if elsner { Iteration::Elsner } else { Iteration::Noda });
    let found = detached(py, |control| core::quasi_stationary(queue, level, iteration, control))?;
    Ok((perron(py, found.perron), found.exit_probability))
}

#[pyfunction]
fn activation(
    py: Python<'_>,
    baseline: &Model,
    level: usize,
    actual: &Model,
) -> PyResult<(RunLength, Option<(f64, f64)>)> {
    let (baseline, actual) = (baseline.as_queue()?, actual.as_queue()?);
    let found = detached(py, |control| core::activation(baseline, level, actual, control))?;
    Ok((RunLength(found.time), found.asymptote))
}

/// The curves one after the other, the masses, the mean excursion length and the truncated mass.
#[pyfunction]
fn profile_curves<'py>(
    py: Python<'py>,
    baseline: &Model,
    level: usize,
    coverages: PyReadonlyArray1<f64>,
    horizon: Option<usize>,
) -> PyResult<(Array<'py, i64>, Array<'py, f64>, f64, f64)> {
    let (queue, coverages) = (baseline.as_queue()?, coverages.as_slice()?);
    let found = detached(py, |control| core::profile_curves(queue, level, coverages, horizon, control))?;
    let (curves, masses) = (positions(py, found.curves.concat()), PyArray1::from_vec(py, found.masses));
    Ok((curves, masses, found.mean_excursion_length, found.truncated_mass))
}

/// The level, the coverage, the horizon, `j1` and `j2`, where they were given.
type Given = (Option<usize>, Option<f64>, Option<usize>, Option<usize>, Option<usize>);

/// The starts, ends, peaks and outcomes, and the step at each value. An open excursion has the outcome 5.
type Excursions<'py> = (Array<'py, i64>, Array<'py, i64>, Array<'py, i64>, Array<'py, u8>, Array<'py, u16>);

/// A monitor that sees no stream: it answers for the settings of a chart.
#[pyclass(frozen, module = "queuewatch._core.quasi")]
struct Monitor(ProfileMonitor);

#[pymethods]
impl Monitor {
    #[new]
    fn new(
        py: Python<'_>,
        baseline: &Model,
        given: Given,
        arl0: Option<f64>,
        initial_length: u64,
    ) -> PyResult<Self> {
        let (queue, (level, coverage, horizon, j1, j2)) = (baseline.as_queue()?, given);
        let settings = Settings { level, coverage, horizon, j1, j2, arl0, initial_length };
        detached(py, |control| Design::new(queue, &settings, control)).map(ProfileMonitor::new).map(Self)
    }

    fn rule(&self, baseline: &Model) -> Rule {
        Rule::new(self.0.clone(), &baseline.0)
    }

    /// The level, the coverage, the horizon, `j1` and `j2`.
    fn settings(&self) -> (usize, f64, usize, usize, usize) {
        let design = self.0.design();
        (design.level(), design.coverage(), design.curve().len(), design.classes().0, design.classes().1)
    }

    fn mean_run_length(&self, py: Python<'_>, baseline: &Model, initial_length: u64) -> PyResult<f64> {
        let queue = baseline.as_queue()?;
        detached(py, |control| self.0.design().mean_run_length(queue, initial_length, control))
    }

    fn curve<'py>(&self, py: Python<'py>) -> Array<'py, i64> {
        positions(py, self.0.design().curve().to_vec())
    }

    /// The five measures by step, the chance of each outcome, and the mean excursion length.
    fn performance<'py>(
        &self,
        py: Python<'py>,
        baseline: &Model,
        actual: &Model,
    ) -> PyResult<(Bound<'py, PyArray2<f64>>, [f64; 5], f64)> {
        let (baseline, actual) = (baseline.as_queue()?, actual.as_queue()?);
        let found = detached(py, |control| self.0.design().performance(baseline, actual, control))?;
        let rows =
            found.steps.iter().map(|m| vec![m.pending, m.pending_given_exit, m.returns, m.crosses, m.stays]);
        Ok((PyArray2::from_vec2(py, &rows.collect::<Vec<_>>())?, found.outcomes, found.mean_excursion_length))
    }

    fn excursions<'py>(
        &self,
        py: Python<'py>,
        lengths: &Bound<'py, PyAny>,
        initial_length: Option<u64>,
        skip: bool,
        repeats: bool,
    ) -> PyResult<Excursions<'py>> {
        let (numbers, intake) =
            (Numbers::read("lengths", lengths)?, Intake::new(Kind::Lengths, initial_length, skip));
        let (values, intake) = (numbers.values(), intake.or_raise()?);
        let (found, steps) = detached(py, |control| self.0.excursions(values, intake, repeats, control))?;
        let column = |read: fn(&core::Excursion) -> i64| PyArray1::from_iter(py, found.iter().map(read));
        let outcomes =
            found.iter().map(|e| e.outcome.map_or(Outcome::ALL.len() as u8, |outcome| outcome as u8));
        Ok((
            column(|e| e.start as i64),
            column(|e| e.end as i64),
            column(|e| e.peak as i64),
            PyArray1::from_iter(py, outcomes),
            PyArray1::from_vec(py, steps),
        ))
    }
}

/// The step of a monitor's excursion, and how its last observation ended one.
#[pyfunction]
fn place(py: Python<'_>, chart: &Chart) -> PyResult<(usize, Option<&'static str>)> {
    chart.with_rule(py, |rule: &ProfileMonitor| (rule.excursion_step(), rule.outcome().map(Outcome::name)))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_ORDER", core::MAX_ORDER)?;
    module.add("OUTCOMES", Outcome::ALL.map(Outcome::name))?;
    module.add_class::<Monitor>()?;
    module.add_function(wrap_pyfunction!(elsner, module)?)?;
    module.add_function(wrap_pyfunction!(quasi_stationary_level, module)?)?;
    module.add_function(wrap_pyfunction!(steady_state_level, module)?)?;
    module.add_function(wrap_pyfunction!(quasi_stationary, module)?)?;
    module.add_function(wrap_pyfunction!(activation, module)?)?;
    module.add_function(wrap_pyfunction!(profile_curves, module)?)?;
    module.add_function(wrap_pyfunction!(place, module)?)
}
