//! The generalized likelihood ratio chart: the largest log-likelihood ratio over all change positions and all
//! new means. It is exact, by convex-hull pruning (Romano, Eckley, Fearnhead and Rigaill, 2023).

mod ceiling;
mod changes;
mod hull;

pub use changes::Changes;
pub use hull::MAX_CANDIDATES;

use serde::{Deserialize, Serialize};

use crate::chart::{MAX_DURATION, Observation, Rule, Side};
use crate::model::{Family, Model};
use crate::run_length::Solvable;
use crate::{Result, ensure};
use ceiling::Ceiling;
use hull::{Hull, Stretch};

/// The likeliest change.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Change {
    /// Its log-likelihood ratio.
    pub statistic: f64,
    /// The observations since the change, the latest included. Zero if nothing speaks for a change.
    pub observations: u64,
    /// The mean of the evidence since the change.
    pub mean: f64,
}

#[derive(Debug, Clone)]
pub struct Glr {
    family: Family,
    baseline: f64,
    side: Side,
    zero_floor: bool,
    limit: f64,
    ceiling: Ceiling,
    rises: Hull<true>,
    falls: Hull<false>,
    /// Under the zero floor, windows of zeros alone follow another formula, so they must not prune the rest.
    /// The last value above zero (if `held` is) and the `zeros` since then wait here, outside `falls`.
    held: f64,
    zeros: f64,
}

/// What a [`Glr`] remembers.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GlrState {
    rises: Vec<Stretch>,
    falls: Vec<Stretch>,
    held: f64,
    zeros: f64,
}

impl Glr {
    /// With `zero_floor`, m zeros in a row estimate the mean as 1 / (m + 1), as in Qi et al. (2017).
    /// The rule never alarms until it is given a limit.
    pub fn new(baseline: &Model, side: Side, zero_floor: bool) -> Result<Self> {
        let (family, mean) = (baseline.family(), baseline.mean());
        ensure!(
            !zero_floor || matches!(family, Family::Count { .. }),
            "zero_floor is for queue lengths and counts, not for durations"
        );
        Ok(Self {
            family,
            baseline: mean,
            side,
            zero_floor: zero_floor && side.watches_lower(),
            limit: f64::INFINITY,
            ceiling: Ceiling::new(family, mean),
            rises: Hull::new(mean),
            falls: Hull::new(mean),
            held: 0.0,
            zeros: 0.0,
        })
    }

    pub fn change(&self) -> Change {
        self.change_above(0.0, true, true)
    }

    /// The change positions that are kept.
    pub fn candidates(&self) -> usize {
        self.rises.stretches().len() + self.falls.stretches().len() + usize::from(self.held > 0.0)
    }

    /// The observations that wait outside `falls`, if they hold more than zeros.
    #[inline(always)]
    fn open(&self) -> Stretch {
        if self.held > 0.0 { Stretch { count: 1.0 + self.zeros, sum: self.held } } else { Stretch::default() }
    }

    /// The likeliest change on the chosen sides, if its ratio is above `bar`; else none, with `bar` as its ratio.
    #[inline(never)]
    fn change_above(&self, bar: f64, rises: bool, falls: bool) -> Change {
        let mut best = Change { statistic: bar, observations: 0, mean: self.baseline };
        let consider = |best: &mut Change, count: f64, mean: f64, ratio: f64| {
            if count * ratio > best.statistic {
                *best = Change { statistic: count * ratio, observations: count as u64, mean };
            }
            best.statistic
        };
        let judge = |best: &mut Change, window: Stretch| {
            consider(best, window.count, window.mean(), self.family.divergence(self.baseline, window.mean()))
        };
        if rises {
            self.rises.search(Stretch::default(), bar, &self.ceiling, |window| judge(&mut best, window));
        }
        if falls {
            self.falls.search(self.open(), best.statistic, &self.ceiling, |window| judge(&mut best, window));
            // Where the floored ratio is positive it grows with the zeros, so only all of them can be best.
            if self.zeros > 0.0 && self.ceiling.of(self.zeros, 0.0) > best.statistic {
                let floor = 1.0 / (self.zeros + 1.0);
                consider(&mut best, self.zeros, floor, -self.family.log_ratio(self.baseline, floor).1);
            }
        }
        best
    }

    /// Takes one value under the zero floor, and returns a ceiling on the ratio of every fall.
    fn hold(&mut self, evidence: f64) -> f64 {
        if evidence > 0.0 {
            if self.held > 0.0 {
                self.falls.push(Stretch { count: 1.0, sum: self.held }, &self.ceiling);
            }
            if self.zeros > 0.0 {
                self.falls.push(Stretch { count: self.zeros, sum: 0.0 }, &self.ceiling);
            }
            (self.held, self.zeros) = (evidence, 0.0);
        } else {
            self.zeros += 1.0;
        }
        // A window is some of the hull, then the held value, then the zeros; its ratio is at most theirs together.
        let held = if self.held < self.baseline { self.ceiling.of(1.0, self.held) } else { 0.0 };
        self.falls.ceiling() + held + self.zeros * self.ceiling.of(1.0, 0.0)
    }
}

impl Rule for Glr {
    type State = GlrState;

    #[inline(always)]
    fn step(&mut self, observation: Observation) -> bool {
        let latest = Stretch { count: 1.0, sum: observation.evidence };
        let rises = self.side.watches_upper() && self.rises.push(latest, &self.ceiling) > self.limit;
        let falls = if self.zero_floor {
            self.hold(observation.evidence) > self.limit
        } else {
            self.side.watches_lower() && self.falls.push(latest, &self.ceiling) > self.limit
        };
        (rises || falls) && self.change_above(self.limit, rises, falls).observations > 0
    }

    fn restart(&mut self) {
        self.rises.clear();
        self.falls.clear();
        (self.held, self.zeros) = (0.0, 0.0);
    }

    fn statistic(&self) -> f64 {
        self.change().statistic
    }

    fn limit(&self) -> f64 {
        self.limit
    }

    fn set_limit(&mut self, limit: f64) -> Result<()> {
        ensure!(limit > 0.0 && limit.is_finite(), "limit must be positive and finite, got {limit:?}");
        self.limit = limit;
        Ok(())
    }

    fn estimate(&self) -> Option<f64> {
        Some(self.change().mean)
    }

    fn state(&self) -> GlrState {
        let (rises, falls) = (self.rises.stretches(), self.falls.stretches());
        GlrState { rises, falls, held: self.held, zeros: self.zeros }
    }

    fn restore(&mut self, state: GlrState) -> Result<()> {
        let whole = |value: f64| (0.0..=1e40).contains(&value) && value.fract() == 0.0;
        let sound = |&Stretch { count, sum }: &Stretch| {
            let possible = match self.family {
                Family::Count { .. } => whole(sum),
                Family::Gamma { .. } => (0.0..=2.0 * count * MAX_DURATION).contains(&sum),
            };
            whole(count) && (1.0..=1e16).contains(&count) && possible
        };
        ensure!(
            state.rises.iter().chain(&state.falls).all(sound)
                && [state.held, state.zeros].iter().all(|&v| v == 0.0 || (self.zero_floor && whole(v)))
                && (self.side.watches_upper() || state.rises.is_empty())
                && (self.side.watches_lower() || state.falls.is_empty())
                && (!self.zero_floor || state.held > 0.0 || state.falls.is_empty()),
            "the saved state is not one that this GLR chart can reach"
        );
        self.rises.restore(&state.rises, &self.ceiling)?;
        self.falls.restore(&state.falls, &self.ceiling)?;
        (self.held, self.zeros) = (state.held, state.zeros);
        Ok(())
    }
}

/// The state is a whole hull, so run lengths are simulated.
impl Solvable for Glr {}
