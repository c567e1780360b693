//! Maximum likelihood by EM (Rydén, 1996), accelerated by SQUAREM (Varadhan and Roland, 2008).
//!
//! The work is done with the mean gap as the unit of time, so no result depends on the caller's unit.

use std::array::from_fn;

use super::decode::decode;
use super::expectation::{Expectation, event_shares, expect};
use super::{Algorithm, Events, Fit, Mmpp, Settings, Tuning, fit_cusum};
use crate::error::non_negative;
use crate::{Control, Result, ensure};

/// The most iterations that may be asked for.
const MAX_ITERATIONS: usize = 1_000_000;

/// Every rate stays within this factor of the mean rate, and every gap above the mean gap over it.
const RANGE: f64 = 1e12;

/// Each start is given this many iterations before the best is chosen.
const TRIAL_ITERATIONS: usize = 2;

/// A gain over the Poisson log-likelihood that is no larger than this is no second state.
const NO_GAIN: f64 = 1e-6;

#[derive(Debug, Clone, Copy)]
pub struct EmOptions {
    /// By default, the best of the mean CUSUM's estimates at several limits.
    pub start: Option<Mmpp>,
    /// EM has converged when an iteration gains no more log-likelihood than this.
    pub tolerance: f64,
    pub max_iterations: usize,
    /// Whether an iteration is a SQUAREM cycle, or one EM step.
    pub accelerate: bool,
}

#[derive(Debug, Clone)]
pub struct EmFit {
    pub fit: Fit,
    /// Of the gaps, given an arrival at the first time in a process that has long been running.
    pub log_likelihood: f64,
    /// The same for the best Poisson process.
    pub poisson_log_likelihood: f64,
    /// The log-likelihood at the start and after each iteration.
    pub history: Vec<f64>,
    pub converged: bool,
    /// Of the two rates and the two switching rates. `None` if the observed information is not positive definite.
    pub standard_errors: Option<[f64; 4]>,
    /// The probability of state 0 at each event.
    pub probabilities: Vec<f64>,
}

pub fn fit_em(events: &Events, options: &EmOptions, control: &Control) -> Result<EmFit> {
    non_negative("tolerance", options.tolerance)?;
    let most = options.max_iterations;
    ensure!(most <= MAX_ITERATIONS, "max_iterations may be at most {MAX_ITERATIONS}, got {most}");
    let (unit, count) = (events.mean_gap(), events.gaps() as f64);
    let gaps: Vec<_> =
        events.times().windows(2).map(|ends| ((ends[1] - ends[0]) / unit).max(1.0 / RANGE)).collect();
    let starts = match options.start {
        Some(start) => vec![(start.rates, start.switching_rates)],
        None => starts(events, control)?,
    };
    let mut best: Option<Climb> = None;
    for (rates, switching_rates) in starts {
        let start =
            bounded([rates[0], rates[1], switching_rates[0], switching_rates[1]].map(|rate| rate * unit));
        let mut climb = Climb::new(start, &gaps, control)?;
        climb.run(options, most.min(TRIAL_ITERATIONS))?;
        if best.as_ref().is_none_or(|best| climb.here.log_likelihood > best.here.log_likelihood) {
            best = Some(climb);
        }
    }
    let mut climb = best.expect("there is always a start");
    climb.run(options, most)?;

    let Climb { mut model, mut history, converged, .. } = climb;
    let (shift, gain) = (count * unit.ln(), climb.here.log_likelihood + count);
    history.iter_mut().for_each(|value| *value -= shift);
    let poisson = -count - shift;
    let mut found = EmFit {
        fit: Fit::poisson(events),
        log_likelihood: poisson,
        poisson_log_likelihood: poisson,
        history,
        converged,
        standard_errors: None,
        probabilities: vec![1.0; gaps.len() + 1],
    };
    if gain > NO_GAIN || !converged {
        if model.rates[0] < model.rates[1] {
            model.rates.reverse();
            model.switching_rates.reverse();
        }
        expect(&model, &gaps, Some(&mut found.probabilities), control)?;
        found.log_likelihood = climb.here.log_likelihood - shift;
        found.standard_errors =
            standard_errors(&model, &gaps, control)?.map(|errors| errors.map(|e| e / unit));
        found.fit = Fit {
            rates: model.rates.map(|rate| rate / unit),
            switching_rates: model.switching_rates.map(|rate| rate / unit),
            path: decode(events, &model, &found.probabilities, control)?,
        };
    }
    Ok(found)
}

/// The mean CUSUM's rates and switching rates. Its limit grows from that of the shortest regimes, so that the
/// starts cover every time scale.
fn starts(events: &Events, control: &Control) -> Result<Vec<([f64; 2], [f64; 2])>> {
    let (unit, mut starts) = (events.mean_gap(), Vec::new());
    let mut settings = Tuning::default().settle(events, control)?;
    settings.limits = settings.limits.map(|limit| limit.min(4.0 * unit));
    loop {
        let Fit { rates, switching_rates, .. } = fit_cusum(events, Algorithm::Mean, &settings, control)?;
        if switching_rates == [0.0; 2] {
            break;
        }
        // A state that never ended would stay at a switching rate of zero for ever.
        starts.push((rates, switching_rates.map(|rate| rate.max(0.5 / (unit * events.gaps() as f64)))));
        settings = Settings { limits: settings.limits.map(|limit| 6.0 * limit), ..settings };
    }
    if starts.is_empty() {
        starts.push(([1.5 / unit, 0.5 / unit], [0.1 / unit; 2]));
    }
    Ok(starts)
}

fn parameters(model: &Mmpp) -> [f64; 4] {
    [model.rates[0], model.rates[1], model.switching_rates[0], model.switching_rates[1]]
}

fn bounded(parameters: [f64; 4]) -> Mmpp {
    let [first, second, leave_first, leave_second] = parameters.map(|rate| rate.clamp(1.0 / RANGE, RANGE));
    Mmpp { rates: [first, second], switching_rates: [leave_first, leave_second] }
}

/// The M-step. The law of the first state depends on the parameters, so the usual ratios are not quite the
/// maximum. Each round bounds that term by a tangent and raises the bound, which keeps EM monotone.
fn maximize(mut model: Mmpp, &Expectation { first, events, durations, exits, .. }: &Expectation) -> Mmpp {
    for _ in 0..16 {
        let (mut rates, mut switching) = (model.rates, model.switching_rates);
        let total = rates[0] * switching[1] + rates[1] * switching[0];
        rates = from_fn(|i| (events[i] + first[i]) / (durations[i] + switching[1 - i] / total));
        switching = from_fn(|i| (exits[i] + first[1 - i]) / (durations[i] + rates[1 - i] / total));
        model = bounded([rates[0], rates[1], switching[0], switching[1]]);
    }
    model
}

/// One run of EM.
struct Climb<'a> {
    gaps: &'a [f64],
    control: &'a Control<'a>,
    model: Mmpp,
    here: Expectation,
    history: Vec<f64>,
    converged: bool,
    /// The longest extrapolation that is trusted, in EM steps.
    reach: f64,
}

impl<'a> Climb<'a> {
    fn new(model: Mmpp, gaps: &'a [f64], control: &'a Control<'a>) -> Result<Self> {
        let here = expect(&model, gaps, None, control)?;
        Ok(Self {
            gaps,
            control,
            model,
            here,
            history: vec![here.log_likelihood],
            converged: false,
            reach: 4.0,
        })
    }

    fn run(&mut self, options: &EmOptions, iterations: usize) -> Result<()> {
        while !self.converged && self.history.len() <= iterations {
            let step = self.visit(maximize(self.model, &self.here))?;
            let (model, there) = if options.accelerate { self.extrapolate(step)? } else { step };
            let gain = there.log_likelihood - self.here.log_likelihood;
            self.converged = !(gain > options.tolerance);
            // Only rounding can make the gain negative.
            if gain >= 0.0 {
                (self.model, self.here) = (model, there);
                self.history.push(there.log_likelihood);
            }
        }
        Ok(())
    }

    fn visit(&self, model: Mmpp) -> Result<(Mmpp, Expectation)> {
        Ok((model, expect(&model, self.gaps, None, self.control)?))
    }

    /// Jumps along the curve of two EM steps, in log-parameters, and settles with a third. If that is worse
    /// than the first step, the second step stands.
    fn extrapolate(&mut self, (once, after_once): (Mmpp, Expectation)) -> Result<(Mmpp, Expectation)> {
        let twice = maximize(once, &after_once);
        let [zero, one, two] = [self.model, once, twice].map(|model| parameters(&model).map(f64::ln));
        let step: [f64; 4] = from_fn(|i| one[i] - zero[i]);
        let bend: [f64; 4] = from_fn(|i| two[i] - one[i] - step[i]);
        let norm = |vector: [f64; 4]| vector.iter().map(|x| x * x).sum::<f64>().sqrt();
        let length = (norm(step) / norm(bend).max(f64::MIN_POSITIVE)).clamp(1.0, self.reach);
        let jump = bounded(from_fn(|i| (zero[i] + 2.0 * length * step[i] + length * length * bend[i]).exp()));
        let settled = self.visit(maximize(jump, &self.visit(jump)?.1))?;
        if settled.1.log_likelihood >= after_once.log_likelihood {
            if length == self.reach {
                self.reach *= 4.0;
            }
            return Ok(settled);
        }
        self.reach = (length / 4.0).max(1.0);
        self.visit(twice)
    }
}

/// The gradient of the log-likelihood in the log-parameters, by Fisher's identity.
fn score(model: &Mmpp, gaps: &[f64], control: &Control) -> Result<[f64; 4]> {
    let Expectation { first, events, durations, exits, .. } = expect(model, gaps, None, control)?;
    let shares = event_shares(model);
    let rate = |i: usize| events[i] - model.rates[i] * durations[i] + (first[i] - shares[i]);
    let exit = |i: usize| exits[i] - model.switching_rates[i] * durations[i] + (first[1 - i] - shares[1 - i]);
    Ok([rate(0), rate(1), exit(0), exit(1)])
}

/// From the observed information, which is a central difference of the exact gradient.
fn standard_errors(model: &Mmpp, gaps: &[f64], control: &Control) -> Result<Option<[f64; 4]>> {
    const STEP: f64 = 1e-4;
    let centre = parameters(model);
    let mut information = [[0.0; 4]; 4];
    for (moved, row) in information.iter_mut().enumerate() {
        let at = |step: f64| {
            let model = bounded(from_fn(|i| if i == moved { centre[i] * step.exp() } else { centre[i] }));
            score(&model, gaps, control)
        };
        let (below, above) = (at(-STEP)?, at(STEP)?);
        *row = from_fn(|i| (below[i] - above[i]) / (2.0 * STEP));
    }
    // Gauss-Jordan inversion in place. The pivots of a positive definite matrix are all positive.
    for pivot in 0..4 {
        let size = std::mem::replace(&mut information[pivot][pivot], 1.0);
        if !(size > 1e-9) {
            return Ok(None);
        }
        let lead = information[pivot].map(|entry| entry / size);
        for row in &mut information {
            let factor = std::mem::take(&mut row[pivot]);
            *row = from_fn(|i| row[i] - factor * lead[i]);
        }
        information[pivot] = lead;
    }
    let errors: [f64; 4] = from_fn(|i| centre[i] * information[i][i].sqrt());
    Ok(errors.iter().all(|error| error.is_finite()).then_some(errors))
}
