//! Run lengths and limits by Monte Carlo, for any rule.
//!
//! Work is counted in observations, never in seconds, and is cut into units that each have their own random
//! stream. So a seed gives the same result on any number of threads.

mod ladder;
mod lanes;
mod rare;
mod runs;
mod sample;

pub(crate) use rare::Stream;
pub use sample::pool;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Calibration, Hazards, Method, Options, Question, RunLength};
use crate::chart::{Observation, Rule};
use crate::model::Sampler;
use crate::random::{Generator, stream};
use crate::{Control, Result, ensure};
use ladder::Ladder;
use rare::Goal;
use runs::Run;

/// The most runs in one simulation.
pub const MAX_RUNS: usize = 20_000_000;

/// The most observations that one simulation may be expected to take.
pub const MAX_OBSERVATIONS: f64 = 2e11;

/// A longer mean run length of a healthy stream is found by importance sampling, and taken as geometric.
pub const MAX_SIMULATED_ARL0: f64 = 1e5;

/// The limit for a larger `arl0` is found by importance sampling, which is then the quicker way to 1%.
const MAX_PLAIN_TARGET: f64 = 2e3;

/// A simulation may be cut after any multiple of this many runs; see [`seed_after`].
pub const SHARE: usize = 1024;

/// The observations that a simulation takes unless it is told otherwise: about a second of the slowest rule.
const BUDGET: f64 = 4e7;

/// The fewest and the most runs that the budget is spread over.
const DEFAULT_RUNS: (f64, f64) = (100.0, 100_000.0);

/// The observations in a unit of work, roughly.
const UNIT: f64 = 1e6;

/// A later change is simulated as one in the steady state.
const LATEST_CHANGE: f64 = 20_000.0;

/// The seed with which a simulation goes on after `runs` runs, a multiple of [`SHARE`]. The parts of a
/// simulation may thus run on separate machines, and [`pool`] to the same result.
pub fn seed_after(seed: u64, runs: usize) -> u64 {
    seed.wrapping_add((runs as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15))
}

/// A stream of random observations.
pub(crate) trait Source: Sync + Sized {
    /// The observation that follows the value `previous`.
    fn draw(&self, previous: f64, rng: &mut Generator) -> Observation;

    /// The lengths of a batch of fresh runs.
    fn runs<R: Rule>(&self, fresh: &Run<R>, batch: Batch, rng: &mut Generator) -> Result<Vec<u32>> {
        runs::in_turn(std::iter::repeat(fresh.clone()), self, batch, rng)
    }
}

/// How many runs to make, and the length past which one of them counts as endless.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    count: usize,
    longest: u64,
    control: &'a Control<'a>,
}

impl Source for Sampler {
    #[inline(always)]
    fn draw(&self, previous: f64, rng: &mut Generator) -> Observation {
        self.draw(previous, rng)
    }

    fn runs<R: Rule>(&self, fresh: &Run<R>, batch: Batch, rng: &mut Generator) -> Result<Vec<u32>> {
        lanes::lengths(fresh, self, batch, rng)
    }
}

/// A freshly started rule, and the streams that it is tried on.
pub(crate) struct Study<'a, R, S> {
    pub fresh: Run<R>,
    /// The law that `baseline` draws from.
    pub stream: Stream<'a>,
    pub baseline: &'a S,
    /// The stream after the change, or `None` if nothing changes.
    pub actual: Option<&'a S>,
    pub options: &'a Options,
    pub control: &'a Control<'a>,
}

pub(super) fn run_length<R: Rule>(
    rule: &R,
    question: &Question,
    options: &Options,
    control: &Control,
) -> Result<RunLength> {
    let baseline = &Sampler::new(question.baseline, control)?;
    let changes = question.actual != question.baseline;
    let actual = changes.then(|| Sampler::new(question.actual, control)).transpose()?;
    let study = Study::new(
        rule,
        question.initial_length,
        Stream::Observations(question.baseline),
        baseline,
        options,
        control,
    );
    Study { actual: actual.as_ref(), ..study }.run_length(question.change_at)
}

pub(super) fn calibrate<R: Rule>(
    rule: &R,
    question: &Question,
    arl0: f64,
    options: &Options,
    control: &Control,
) -> Result<Calibration> {
    let baseline = Sampler::new(question.baseline, control)?;
    let stream = Stream::Observations(question.baseline);
    Study::new(rule, question.initial_length, stream, &baseline, options, control).calibrate(arl0)
}

impl<'a, R: Rule, S: Source> Study<'a, R, S> {
    /// A study in which nothing changes.
    pub fn new(
        rule: &R,
        initial_length: u64,
        stream: Stream<'a>,
        baseline: &'a S,
        options: &'a Options,
        control: &'a Control<'a>,
    ) -> Self {
        let fresh = Run { rule: rule.clone(), previous: initial_length as f64 };
        Self { fresh, stream, baseline, actual: None, options, control }
    }

    pub fn run_length(&self, change_at: f64) -> Result<RunLength> {
        let asked = self.options.runs;
        let runs = asked.unwrap_or(2);
        ensure!((2..=MAX_RUNS).contains(&runs), "runs must lie between 2 and {MAX_RUNS}, got {runs}");
        let may_weigh = self.actual.is_none() && asked.is_none() && !self.options.simulate;
        let mean = self.rough_mean(if may_weigh { BUDGET / 8.0 } else { BUDGET })?;
        if may_weigh && mean > MAX_SIMULATED_ARL0 {
            // So long a run has all but forgotten its start, which makes its length geometric.
            let found = self.sample_rare(Goal::Mean(mean.min(10.0 * MAX_SIMULATED_ARL0)))?;
            return Ok(
                Hazards::new(vec![1.0 / found.arl0], 1, 0.0).into_run_length(found.method, found.error)
            );
        }
        ensure!(
            mean <= BUDGET / 4.0,
            "the chart would all but never alarm: its mean run length is past the limit of about {:e} \
             observations for a simulation. Lower the chart's limit, or check that it watches the side on \
             which the change lies",
            BUDGET / 4.0
        );
        let lead_in = lead_in(change_at, mean);
        let cost = mean + lead_in as f64;
        let runs = asked.unwrap_or((BUDGET / cost).clamp(DEFAULT_RUNS.0, DEFAULT_RUNS.1) as usize);
        ensure!(
            runs as f64 * cost <= MAX_OBSERVATIONS,
            "{runs} runs would take about {:.1e} observations, past the limit of {MAX_OBSERVATIONS:e}; \
             ask for fewer runs",
            runs as f64 * cost
        );
        self.lengths(runs, lead_in, mean).and_then(pool)
    }

    /// The mean run length from a few fresh runs, which take at most `budget` observations. It does not
    /// depend on the seed, so all parts of a simulation make the same plan.
    fn rough_mean(&self, budget: f64) -> Result<f64> {
        const UNITS: usize = 4;
        let source = self.actual.unwrap_or(self.baseline);
        let tallies = self.control.map(UNITS, self.options.threads, |unit| {
            let (mut rng, allowed) = (stream(0, u64::MAX - unit as u64), budget as u64 / UNITS as u64);
            let (mut observations, mut alarms) = (0, 0);
            while alarms < 16 && observations < allowed {
                let (taken, alarmed) =
                    self.fresh.clone().follow(source, allowed - observations, &mut rng, self.control)?;
                (observations, alarms) = (observations + taken, alarms + u64::from(alarmed));
            }
            Ok((observations, alarms))
        })?;
        let (observations, alarms) = tallies.iter().fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
        Ok(observations as f64 / alarms as f64)
    }

    /// The lengths of `runs` runs that have each come through `lead_in` baseline observations.
    fn lengths(&self, runs: usize, lead_in: u64, mean: f64) -> Result<Vec<u32>> {
        let fewest = if lead_in > 0 { runs::POPULATION } else { 1 };
        let size = ((UNIT / (mean + lead_in as f64)) as usize).next_power_of_two().clamp(fewest, SHARE);
        let longest = (1000.0 * mean).clamp(1e8, 4e9) as u64;
        let (source, done) = (self.actual.unwrap_or(self.baseline), AtomicUsize::new(0));
        let units = self.control.map(runs.div_ceil(size), self.options.threads, |unit| {
            let rng = &mut stream(seed_after(self.options.seed, unit * size), 0);
            let batch = Batch { count: size.min(runs - unit * size), longest, control: self.control };
            let lengths = if lead_in > 0 {
                let starts = runs::survivors(&self.fresh, self.baseline, lead_in, batch, rng)?;
                runs::in_turn(starts, source, batch, rng)
            } else {
                source.runs(&self.fresh, batch, rng)
            };
            self.control.report((done.fetch_add(batch.count, Relaxed) + batch.count) as f64 / runs as f64);
            lengths
        })?;
        Ok(units.concat())
    }

    pub fn calibrate(&self, arl0: f64) -> Result<Calibration> {
        if arl0 > MAX_PLAIN_TARGET {
            return self.sample_rare(Goal::Limit(arl0));
        }
        let runs = self.options.runs.unwrap_or((BUDGET / arl0).min(DEFAULT_RUNS.1 / 2.0) as usize);
        ensure!(
            (2..=MAX_RUNS / 10).contains(&runs) && runs as f64 * arl0 <= MAX_OBSERVATIONS,
            "{runs} runs are too few or too many to find a limit for arl0 = {arl0:?}"
        );
        // Most records of a path lie far below the limit. A few paths find a start that skips them.
        const SCOUTS: usize = 1000;
        let mut start = ladder::LOWEST_LIMIT;
        if runs > 10 * SCOUTS {
            let curve = Ladder::climb(self, start, SCOUTS, 0.8 * arl0)?.curve();
            start = curve.iter().rfind(|point| point.mean < 0.8 * arl0).map_or(start, |point| point.limit);
        }
        let ladder = Ladder::climb(self, start, runs, arl0)?;
        let point = ladder::first_reaching(&ladder.curve(), arl0)?;
        let error = ladder.standard_error(point);
        Ok(Calibration { limit: point.limit, arl0: point.mean, error, method: Method::Simulation })
    }
}

/// The baseline observations to simulate before a change. For the steady state, that is many times the
/// delay, which is about as far as the evidence that bears on the delay reaches back.
fn lead_in(change_at: f64, delay: f64) -> u64 {
    // Most block sizes divide this, so a rule that works in blocks keeps its place in the block.
    const STRIDE: f64 = 840.0;
    if change_at <= LATEST_CHANGE {
        return change_at as u64;
    }
    let phase = if change_at.is_finite() { change_at % STRIDE } else { 0.0 };
    (STRIDE * (8.0 * delay / STRIDE).clamp(2.0, LATEST_CHANGE / STRIDE).ceil() + phase) as u64
}
