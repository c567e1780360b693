//! Wald's sequential probability ratio tests between two levels of a queue, and complete sampling.

mod arrivals;
mod autoregressive;
pub mod complete;

pub use arrivals::{ArrivalsDesign, MAX_WORK};
pub use autoregressive::{Autoregression, AutoregressiveDesign};

use serde::{Deserialize, Serialize};

use crate::chart::{Intake, IntakeState, Number, Values};
use crate::error::{MAX_MAGNITUDE, probability};
use crate::{Control, Error, Result, ensure};

/// What a test decides about the baseline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decision {
    Accept,
    Reject,
}

/// How a test behaves at some true level.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Performance {
    /// The chance that it accepts the baseline: the operating characteristic.
    pub acceptance: f64,
    /// The mean observations up to its decision.
    pub sample_number: f64,
}

/// The log-likelihood ratio `weight * sum - offset * count`, and the bounds at which it decides.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Wald {
    weight: f64,
    offset: f64,
    pub accept: f64,
    pub reject: f64,
}

impl Wald {
    fn new((weight, offset): (f64, f64), alpha: f64, beta: f64) -> Result<Self> {
        let (alpha, beta) = (probability("alpha", alpha)?, probability("beta", beta)?);
        let (accept, reject) = (beta.ln() - (-alpha).ln_1p(), (-beta).ln_1p() - alpha.ln());
        ensure!(
            alpha + beta < 1.0 && accept < 0.0 && reject > 0.0,
            "alpha + beta must be below 1, got {alpha:?} + {beta:?}"
        );
        Ok(Self { weight, offset, accept, reject })
    }

    #[inline(always)]
    fn ratio(&self, count: f64, sum: f64) -> f64 {
        self.weight * sum - self.offset * count
    }

    #[inline(always)]
    fn decide(&self, count: f64, sum: f64) -> Option<Decision> {
        let ratio = self.ratio(count, sum);
        if ratio >= self.reject {
            Some(Decision::Reject)
        } else {
            (ratio <= self.accept).then_some(Decision::Accept)
        }
    }
}

/// Turns raw values into the independent terms that a test adds up.
#[derive(Debug, Clone, Copy)]
enum Feed {
    Arrivals(Intake),
    /// The terms are the shocks of an AR(1) series about the mean `middle`.
    Shocks {
        phi: f64,
        middle: f64,
        previous: Option<f64>,
        skip_invalid: bool,
        skipped: u64,
    },
}

impl Feed {
    #[inline(always)]
    fn admit<T: Number>(&mut self, value: T, position: usize) -> Result<Option<f64>> {
        match self {
            Self::Arrivals(intake) => Ok(intake.admit(value, position)?.map(|found| found.evidence)),
            Self::Shocks { phi, middle, previous, skip_invalid, skipped } => {
                let value = value.to_f64();
                if value.abs() <= MAX_MAGNITUDE {
                    return Ok(previous
                        .replace(value)
                        .map(|last| (value - *middle) - *phi * (last - *middle)));
                }
                if !*skip_invalid {
                    let reason = format!(
                        "values must be finite numbers, at most {MAX_MAGNITUDE:e} in size. Drop missing values, \
                         or pass on_invalid=\"skip\""
                    );
                    return Err(Error::Observation { position, value, reason });
                }
                // The value after a gap has no predecessor, so it only sets a new starting point.
                (*previous, *skipped) = (None, skipped.saturating_add(1));
                Ok(None)
            }
        }
    }
}

/// A test attached to a stream. It starts anew after each decision.
#[derive(Debug, Clone, Copy)]
pub struct Test {
    wald: Wald,
    feed: Feed,
    fresh: Feed,
    count: f64,
    sum: f64,
}

/// What [`Test::update_many`] decided.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Decisions {
    /// The position of the value that ended each test.
    pub positions: Vec<usize>,
    pub rejected: Vec<bool>,
    /// The observations that each test took.
    pub sample_numbers: Vec<usize>,
    /// The log-likelihood ratio after each value, if a trace was asked for.
    pub statistic: Option<Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    count: u64,
    sum: f64,
    feed: SavedFeed,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
enum SavedFeed {
    Arrivals(IntakeState),
    Shocks { previous: Option<f64>, skipped: u64 },
}

impl Test {
    fn new(wald: Wald, feed: Feed) -> Self {
        Self { wald, feed, fresh: feed, count: 0.0, sum: 0.0 }
    }

    pub fn wald(&self) -> Wald {
        self.wald
    }

    /// The log-likelihood ratio. After a decision it is the value that made it.
    pub fn statistic(&self) -> f64 {
        self.wald.ratio(self.count, self.sum) + 0.0
    }

    /// The observations in the present test.
    pub fn observations(&self) -> u64 {
        self.count as u64
    }

    /// What the last observation decided.
    pub fn decision(&self) -> Option<Decision> {
        self.wald.decide(self.count, self.sum)
    }

    /// How many invalid values were skipped.
    pub fn skipped(&self) -> u64 {
        match self.feed {
            Feed::Arrivals(intake) => intake.skipped(),
            Feed::Shocks { skipped, .. } => skipped,
        }
    }

    /// The slope of the decision lines for the running sum, and the intercepts of those that accept and reject.
    pub fn lines(&self) -> (f64, f64, f64) {
        let Wald { weight, offset, accept, reject } = self.wald;
        let slope = match self.feed {
            Feed::Arrivals(_) => offset / weight,
            Feed::Shocks { phi, middle, .. } => middle * (1.0 - phi),
        };
        (slope, accept / weight, reject / weight)
    }

    /// Returns the test to the state in which it was made.
    pub fn reset(&mut self) {
        *self = Self::new(self.wald, self.fresh);
    }

    /// Takes one value. An error leaves the test as it was.
    pub fn update(&mut self, value: f64) -> Result<Option<Decision>> {
        self.take(value, 0)
    }

    #[inline(always)]
    fn take<T: Number>(&mut self, value: T, position: usize) -> Result<Option<Decision>> {
        let Some(term) = self.feed.admit(value, position)? else { return Ok(None) };
        if self.decision().is_some() {
            (self.count, self.sum) = (0.0, 0.0);
        }
        (self.count, self.sum) = (self.count + 1.0, self.sum + term);
        Ok(self.decision())
    }

    /// Takes many values, with the same result as [`Test::update`] on each. An error leaves the test as it was
    /// before the call.
    pub fn update_many(&mut self, values: Values, trace: bool, control: &Control) -> Result<Decisions> {
        match values {
            Values::Floats(values) => self.scan(values, trace, control),
            Values::Integers(values) => self.scan(values, trace, control),
        }
    }

    fn scan<T: Number>(&mut self, values: &[T], trace: bool, control: &Control) -> Result<Decisions> {
        let mut test = *self;
        let mut found = Decisions { statistic: trace.then(Vec::new), ..Decisions::default() };
        for (position, &value) in values.iter().enumerate() {
            if (position + 1) % (1 << 18) == 0 {
                control.check()?;
            }
            if let Some(decision) = test.take(value, position)? {
                found.positions.push(position);
                found.rejected.push(decision == Decision::Reject);
                found.sample_numbers.push(test.count as usize);
            }
            if let Some(statistic) = &mut found.statistic {
                statistic.push(test.statistic());
            }
        }
        *self = test;
        Ok(found)
    }

    /// All that changes as observations arrive, as JSON.
    pub fn state(&self) -> String {
        let feed = match self.feed {
            Feed::Arrivals(intake) => SavedFeed::Arrivals(intake.state()),
            Feed::Shocks { previous, skipped, .. } => SavedFeed::Shocks { previous, skipped },
        };
        let saved = Saved { count: self.observations(), sum: self.sum, feed };
        serde_json::to_string(&saved).expect("states are plain data")
    }

    /// Continues from the [`Test::state`] of a test with the same settings.
    pub fn restore(&mut self, state: &str) -> Result<()> {
        let Saved { count, sum, feed: saved } = serde_json::from_str(state)
            .map_err(|error| Error::Invalid(format!("the saved state is damaged: {error}")))?;
        let mut feed = self.feed;
        let sound = match (&mut feed, saved) {
            (Feed::Arrivals(intake), SavedFeed::Arrivals(state)) => {
                intake.restore(state)?;
                sum >= 0.0 && sum.fract() == 0.0
            }
            (Feed::Shocks { previous, skipped, .. }, SavedFeed::Shocks { previous: last, skipped: lost }) => {
                (*previous, *skipped) = (last, lost);
                last.is_none_or(|last| last.abs() <= MAX_MAGNITUDE)
            }
            _ => false,
        };
        ensure!(
            sound && count < 1 << 53 && sum.abs() <= count as f64 * 4.0 * MAX_MAGNITUDE,
            "the saved state is not one that this test can reach"
        );
        *self = Self { feed, count: count as f64, sum, ..*self };
        Ok(())
    }
}
