//! Mean run lengths that are too long for plain simulation, by importance sampling.
//!
//! A healthy path restarts at each alarm, so its long-run rate of alarms is one over the mean run length.
//! Branches leave that path under laws that make an alarm come soon. If `R` sums the likelihood ratios of those
//! laws over every earlier time of change, the mean of `1 / R` at the branches' alarms is exactly that rate:
//! write the chance of an alarm as the mean of `R / R`, and change the measure in each term above the line.
//! Since `R` is itself about the mean run length when a chart alarms, the cost hardly grows with the rarity.

mod mixture;
mod survey;
mod table;
mod tilts;

pub(crate) use table::Stream;

use super::ladder::LOWEST_LIMIT;
use super::{Source, Study};
use crate::chart::Rule;
use crate::random::{Generator, stream};
use crate::run_length::{Calibration, MAX_MEAN, Method, Options};
use crate::{Control, Error, Result};
use mixture::Mixture;
use survey::{Batch, Estimate, Plan, Survey, explore};

/// Alarms are first taken to build up within this many observations. That is raised by [`LONGER`] at a time
/// while the mildest tilts have more than [`SLOW_PART`] of the alarms.
const HORIZONS: (f64, f64) = (4e3, 2.56e5);
const LONGER: f64 = 8.0;
const SLOW_PART: f64 = 0.1;

/// The observations in the branches of a trial, and the fewest and the most in those of a first full survey, in
/// horizons. The healthy paths take a
/// quarter as many, which leaves their own start a small part of them.
const TRIAL_WORK: f64 = 100.0;
const FULL_WORK: (f64, f64) = (300.0, 2_000.0);

/// A survey with a larger standard error than `noisy` is made again, to reach `aim` within `most_work`.
struct Effort {
    noisy: f64,
    aim: f64,
    most_work: f64,
}

/// A few seconds go to a small error. Several times as much goes only to keep the stated error under a tenth.
const USUAL: Effort = Effort { noisy: 0.02, aim: 0.012, most_work: 6e7 };
const UTMOST: Effort = Effort { noisy: 0.034, aim: 0.025, most_work: 5e8 };

/// The stated error is this many standard errors, plus [`BIAS`] for the tables and the paths' start.
const STANDARD_ERRORS: f64 = 2.5;
const BIAS: f64 = 0.005;

/// With a larger stated error than this, a few runs carry the estimate, and its spread says too little.
const UNBOUNDED: f64 = 0.3;

/// A full survey covers the limits whose means the trial put within this factor of the target.
const MARGIN: f64 = 2.0;

/// A trial tells limits apart only if they differ by this factor.
const TRIAL_COARSENESS: f64 = 1.02;

/// A full survey is repeated if it was noisy or missed the target, but not more often than this.
const MAX_SURVEYS: usize = 8;

/// The healthy paths, each of which is a unit of work.
const PATHS: usize = 4;

#[derive(Clone, Copy)]
pub(super) enum Goal {
    /// The mean at the rule's own limit, which is at least about this.
    Mean(f64),
    /// The lowest limit whose mean reaches this.
    Limit(f64),
}

impl<R: Rule, S: Source> Study<'_, R, S> {
    /// The error is infinite where it cannot be bounded.
    pub(super) fn sample_rare(&self, goal: Goal) -> Result<Calibration> {
        let Self { ref fresh, options, control, .. } = *self;
        let explore = &|mixture: &Mixture, plan: &Plan, rng: &mut Generator| {
            explore(fresh, mixture, plan, rng, control)
        };
        let search = Search { explore, goal, own_limit: fresh.rule.limit(), options, control };
        let (Estimate { limit, mean, .. }, mut error) = search.run(self.stream)?;
        if fresh.previous > 0.0 {
            error += self.early_alarms(limit, mean)?;
        }
        let error = if error <= UNBOUNDED { error * mean } else { f64::INFINITY };
        Ok(Calibration { limit, arl0: mean, error, method: Method::ImportanceSampling })
    }

    /// A bound on the share of runs that a long queue at the start ends early. A few paths cannot show it.
    fn early_alarms(&self, limit: f64, mean: f64) -> Result<f64> {
        const RUNS: u32 = 400;
        let (mut fresh, mut rng, mut alarms) = (self.fresh.clone(), stream(self.options.seed, u64::MAX), 0.0);
        fresh.rule.set_limit(limit)?;
        for _ in 0..RUNS {
            alarms +=
                f64::from(fresh.clone().follow(self.baseline, HORIZONS.0 as u64, &mut rng, self.control)?.1);
        }
        let runs = f64::from(RUNS);
        Ok((alarms / runs + (-HORIZONS.0 / mean).exp_m1()).max(0.0) + 2.0 * (1.0 + alarms).sqrt() / runs)
    }
}

type Explore<'a> = &'a (dyn Fn(&Mixture, &Plan, &mut Generator) -> Result<Vec<Batch>> + Sync);

/// Trials that fit the mixture to a rule, and then a full survey.
struct Search<'a> {
    explore: Explore<'a>,
    goal: Goal,
    own_limit: f64,
    options: &'a Options,
    control: &'a Control<'a>,
}

/// The scales of the alarms, as far as they are known.
#[derive(Clone, Copy)]
struct Scales {
    rarity: f64,
    horizon: f64,
}

impl Search<'_> {
    /// The estimate, and its error as a share of it.
    fn run(&self, stream: Stream) -> Result<(Estimate, f64)> {
        let (form, tables) = stream.tables(self.control)?;
        let (Goal::Mean(rarity) | Goal::Limit(rarity)) = self.goal;
        let mut scales = Scales { rarity, horizon: HORIZONS.0 };
        let (mut mixture, trial, mut found) = loop {
            let mut mixture = Mixture::new(form, &tables, scales.rarity.ln(), scales.horizon);
            let trial = self.survey(&mut mixture, scales, TRIAL_WORK * scales.horizon, None)?;
            let found = self.read(&trial, &mixture);
            if slow_part(&mixture, &found) > SLOW_PART && mixture.is_complete && scales.horizon < HORIZONS.1 {
                scales.horizon *= LONGER;
            } else if found.mean > 10.0 * scales.rarity && scales.rarity < MAX_MEAN {
                scales.rarity = found.mean.min(1e4 * scales.rarity);
            } else {
                break (mixture, trial, found);
            }
        };
        let mut range = match self.goal {
            Goal::Mean(_) if found.mean > MAX_MEAN => return Ok((found, f64::INFINITY)),
            Goal::Mean(_) => (self.own_limit, self.own_limit),
            Goal::Limit(arl0) if found.mean > MAX_MEAN => return Err(no_limit(arl0)),
            Goal::Limit(arl0) => {
                let around = |target| trial.around(target, mixture.baseline());
                let lowest = around(arl0 / MARGIN).0.map_or(LOWEST_LIMIT, |limit| limit / TRIAL_COARSENESS);
                (lowest, around(arl0 * MARGIN).1.map_or(f64::MAX, |limit| limit * TRIAL_COARSENESS))
            }
        };
        // Sharing out the runs as the trial suggests halves the variance at least.
        let needed = TRIAL_WORK * (found.noise / USUAL.aim).powi(2) / 2.0;
        let mut work = (needed.max(FULL_WORK.0).min(FULL_WORK.1) * scales.horizon).min(USUAL.most_work);
        for _ in 0..MAX_SURVEYS {
            let survey = self.survey(&mut mixture, scales, work, Some((range, &found.parts)))?;
            let next = self.read(&survey, &mixture);
            if let Goal::Limit(arl0) = self.goal
                && (next.mean < arl0 || (next.limit == range.0 && range.0 > LOWEST_LIMIT))
            {
                range = if next.mean < arl0 { (range.0, 1.5 * range.1) } else { (range.0 / 1.5, range.1) };
                continue;
            }
            // For a chart that weighs every window, the alarms beyond the horizon are about half as many as
            // those of the mildest tilts. If those are many, there is no telling.
            let slow = slow_part(&mixture, &next);
            let is_covered = mixture.is_complete && slow < 2.0 * SLOW_PART;
            let Effort { noisy, aim, most_work } = if work < USUAL.most_work { USUAL } else { UTMOST };
            let is_worth_more = if work < USUAL.most_work { mixture.is_complete } else { is_covered };
            if next.noise > noisy && is_worth_more && work < most_work {
                (work, found) = ((work * (next.noise / aim).powi(2).max(4.0)).min(most_work), next);
                continue;
            }
            let error =
                if is_covered { STANDARD_ERRORS * next.noise + BIAS + slow / 2.0 } else { f64::INFINITY };
            return Ok((next, error));
        }
        Err(no_limit(rarity))
    }

    /// A trial, or a full survey of a range of limits, given each proposal's part in the alarms.
    fn survey(
        &self,
        mixture: &mut Mixture,
        scales: Scales,
        work: f64,
        full: Option<((f64, f64), &[f64])>,
    ) -> Result<Survey> {
        let branches = mixture.allocate(work, full.map(|full| full.1)).div_ceil(PATHS);
        let mut plan = Plan {
            range: full.map_or((self.own_limit, self.own_limit), |full| full.0),
            coarseness: 1.0,
            lead_in: scales.horizon as u64,
            gap: (work / (4 * PATHS * branches) as f64).ceil() as u64,
            branches,
            oldest: u64::MAX,
            most_odds: 1e3 * scales.rarity,
        };
        if let (None, Goal::Limit(arl0)) = (full, self.goal) {
            plan = Plan {
                range: (LOWEST_LIMIT, f64::MAX),
                coarseness: TRIAL_COARSENESS,
                oldest: 2 * arl0 as u64,
                ..plan
            };
        }
        let mixture = &*mixture;
        let paths = self.control.map(PATHS, self.options.threads, |path| {
            (self.explore)(mixture, &plan, &mut stream(self.options.seed, (branches * PATHS + path) as u64))
        })?;
        Ok(Survey::new(paths.into_iter().flatten().collect(), plan.range.0))
    }

    /// The estimate that meets the goal, or else comes nearest to it.
    fn read(&self, survey: &Survey, mixture: &Mixture) -> Estimate {
        let limit = match self.goal {
            Goal::Mean(_) => self.own_limit,
            Goal::Limit(arl0) => {
                let (short, enough) = survey.around(arl0, mixture.baseline());
                enough.or(short).expect("a survey holds its lowest limit")
            }
        };
        survey.at(limit, mixture.baseline())
    }
}

/// The part of the alarms that came under the mildest tilts.
fn slow_part(mixture: &Mixture, found: &Estimate) -> f64 {
    mixture.proposals.iter().zip(&found.parts).filter(|(law, _)| law.is_slowest).map(|(_, part)| part).sum()
}

fn no_limit(arl0: f64) -> Error {
    Error::Invalid(format!(
        "simulation finds no limit with a mean run length near {arl0:?}: the chart alarms more often than that, \
         or else all but never. Give the limit instead"
    ))
}
