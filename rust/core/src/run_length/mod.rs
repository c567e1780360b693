//! Run lengths, and the limits that give a chosen one.
//!
//! A rule that can be solved says so through [`Solvable`]. Every other rule is simulated.

mod both_sums;
mod busy_periods;
mod cusum;
mod cycles;
mod gamma_tails;
pub(crate) mod grid;
mod group_cycles;
mod hazard;
pub(crate) mod search;
pub mod simulated;
pub(crate) mod whole_search;
mod wlrt;

pub use hazard::{Evolution, Hazards, evolve};

use std::sync::Arc;

use crate::chart::Rule;
use crate::error::within;
use crate::model::Model;
use crate::{Control, Error, Result, ensure};

/// The range of mean run lengths that a limit can be found for.
pub const ARL0_RANGE: (f64, f64) = (2.0, 1e12);

/// A longer mean run length counts as one that never ends.
pub const MAX_MEAN: f64 = 1e18;

/// The relative error at which a solver stops refining.
const TOLERANCE: f64 = 7e-4;

/// With a larger relative error than this, simulation is the better way.
const USELESS: f64 = 0.02;

/// The circumstances of a run.
#[derive(Debug, Clone, Copy)]
pub struct Question<'a> {
    /// The law of the observations before the change.
    pub baseline: &'a Model,
    /// The law of the observations after it.
    pub actual: &'a Model,
    /// The observations before the change, or infinity for the steady state. Runs that end sooner are left
    /// out, and the run length counts from the change.
    pub change_at: f64,
    /// The length of a queue at the start.
    pub initial_length: u64,
}

impl<'a> Question<'a> {
    /// Nothing changes: the run ends in a false alarm.
    pub fn healthy(baseline: &'a Model, initial_length: u64) -> Self {
        Self { baseline, actual: baseline, change_at: 0.0, initial_length }
    }
}

/// How a run length was found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// A recursion over the chart's true states.
    Exact,
    /// A recursion over grids of states, refined until they agree.
    Grid,
    Simulation,
    /// Simulation under laws that make a rare alarm common, weighted back to the true one.
    ImportanceSampling,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Grid => "grid",
            Self::Simulation => "simulation",
            Self::ImportanceSampling => "importance sampling",
        }
    }
}

/// The distribution of a run length.
pub trait Distribution: Send + Sync {
    /// The chance of an alarm within `observations`.
    fn cdf(&self, observations: f64, control: &Control) -> Result<f64>;

    /// The fewest observations within which the chance of an alarm reaches `probability`.
    fn quantile(&self, probability: f64, control: &Control) -> Result<f64>;
}

/// The number of observations up to and including an alarm.
#[derive(Clone)]
pub struct RunLength {
    pub mean: f64,
    pub std: f64,
    /// How far `mean` may be off, which is infinite if that is unknown. For [`Method::Simulation`], its
    /// standard error.
    pub error: f64,
    pub method: Method,
    pub distribution: Arc<dyn Distribution>,
}

/// A limit, and the mean run length that it attains on a healthy stream.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Calibration {
    pub limit: f64,
    pub arl0: f64,
    pub error: f64,
    pub method: Method,
}

/// The deterministic solvers of a rule. `None` hands the question to simulation.
pub trait Solvable: Rule {
    fn solve(&self, _question: &Question, _control: &Control) -> Result<Option<RunLength>> {
        Ok(None)
    }

    /// The limit whose mean run length is `arl0`, or else the nearest above it.
    fn solve_limit(
        &self,
        _question: &Question,
        _arl0: f64,
        _control: &Control,
    ) -> Result<Option<Calibration>> {
        Ok(None)
    }
}

/// When and how to simulate.
#[derive(Debug, Clone, Copy, Default)]
pub struct Options {
    /// Simulate even where a deterministic solver exists.
    pub simulate: bool,
    /// The number of runs; by default, as many as about a second allows.
    pub runs: Option<usize>,
    pub seed: u64,
    pub threads: Option<usize>,
}

/// The run length of a freshly started `rule`.
pub fn run_length<R: Solvable>(
    rule: &R,
    question: &Question,
    options: &Options,
    control: &Control,
) -> Result<RunLength> {
    question.baseline.check_same_kind("actual", question.actual)?;
    let change_at = question.change_at;
    ensure!(
        change_at >= 0.0 && change_at.floor() == change_at,
        "change_at must be a whole number of observations, 0 or more, or infinity; got {change_at:?}"
    );
    let rule = restarted(rule);
    let solved = if options.simulate { None } else { rule.solve(question, control)? };
    if let Some(found) = solved {
        return if found.mean <= MAX_MEAN { Ok(found) } else { Err(never_ends()) };
    }
    let found = simulated::run_length(&rule, question, options, control)?;
    ensure!(
        found.mean <= MAX_MEAN,
        "simulation found next to no way to an alarm, so the run length cannot be bounded. The chart may all but \
         never alarm: lower its limit, or check that it watches the side on which the change lies"
    );
    Ok(found)
}

/// The limit at which `rule` gives one false alarm per `arl0` observations, or else the nearest rarer rate.
pub fn calibrate<R: Solvable>(
    rule: &R,
    question: &Question,
    arl0: f64,
    options: &Options,
    control: &Control,
) -> Result<Calibration> {
    within("arl0", arl0, ARL0_RANGE.0, ARL0_RANGE.1)?;
    let rule = restarted(rule);
    let solved = if options.simulate { None } else { rule.solve_limit(question, arl0, control)? };
    solved.map_or_else(|| simulated::calibrate(&rule, question, arl0, options, control), Ok)
}

fn restarted<R: Rule>(rule: &R) -> R {
    let mut rule = rule.clone();
    rule.restart();
    rule
}

/// The refusal of a run length past [`MAX_MEAN`].
pub fn never_ends() -> Error {
    Error::Invalid(format!(
        "the chart would all but never alarm: its mean run length is past the limit of {MAX_MEAN:e} observations. \
         Lower the chart's limit, or check that it watches the side on which the change lies"
    ))
}
