//! Run lengths from a chart's hazard: its chance to alarm at each observation, given no alarm before.
//!
//! The hazard settles to a constant once the chart has forgotten its start. So a short recursion gives the
//! whole distribution, and a mean of 1e12 costs no more than one of 100. Nothing is subtracted on the way,
//! which keeps tiny hazards accurate.

use std::sync::{Arc, OnceLock};

use super::{Distribution, Method, RunLength};
use crate::error::probability;
use crate::{Control, Error, Result, ensure};

/// The most observations that a recursion follows while it waits for the hazard to settle.
const MAX_STEPS: usize = 20_000_000;

/// The distribution of a chart's state, given that it has not alarmed, carried forward in time.
pub trait Evolution {
    /// Moves on by one observation, from the actual law if `changed` and else from the baseline, and
    /// returns the chance that it raises an alarm.
    fn advance(&mut self, changed: bool) -> f64;

    /// The hazard settles to a cycle of this many observations.
    fn period(&self) -> usize {
        1
    }

    /// The observations, under the same choice of law, after which a hazard that is still zero stays so.
    /// The hazard does not count as settled before it is positive.
    fn reach(&self, changed: bool) -> usize;
}

/// The hazard at each observation. The last `period` of them repeat for ever.
#[derive(Debug, Clone, PartialEq)]
pub struct Hazards {
    hazards: Vec<f64>,
    pub period: usize,
    /// `log_survival[n]` is the logarithm of the chance of no alarm in `n` observations.
    log_survival: Vec<f64>,
    /// The relative error in the mean that stopping the recursion may have left.
    pub tolerance: f64,
}

/// Follows `evolution` through `change_at` baseline observations, then on until its hazard has settled to
/// the relative `tolerance`.
pub fn evolve(
    evolution: &mut impl Evolution,
    change_at: f64,
    tolerance: f64,
    control: &Control,
) -> Result<Hazards> {
    evolve_within(evolution, change_at, f64::INFINITY, tolerance, control)
}

/// As [`evolve`], but the hazards may be wrong past `horizon` observations after the change.
pub(super) fn evolve_within(
    evolution: &mut impl Evolution,
    change_at: f64,
    horizon: f64,
    tolerance: f64,
    control: &Control,
) -> Result<Hazards> {
    let period = evolution.period();
    if change_at > 0.0 {
        let before = settle(evolution, false, change_at, tolerance, control)?;
        ensure!(
            before.iter().all(|&hazard| hazard < 1.0),
            "the chart always alarms before observation {change_at}, so no run reaches the change"
        );
        // A settled state repeats with the period, so only the place in the period is left to match.
        if change_at.is_finite() {
            for _ in 0..(change_at - before.len() as f64).rem_euclid(period as f64) as usize {
                evolution.advance(false);
            }
        }
    }
    Ok(Hazards::new(settle(evolution, true, horizon, tolerance, control)?, period, tolerance))
}

fn settle(
    evolution: &mut impl Evolution,
    changed: bool,
    most: f64,
    tolerance: f64,
    control: &Control,
) -> Result<Vec<f64>> {
    let (period, reach) = (evolution.period(), evolution.reach(changed));
    let mut hazards = Vec::new();
    let (mut survival, mut elapsed) = (1.0, 0.0);
    let (mut checkpoint, mut last_rate, mut calm) = (4, f64::NAN, 0);
    while (hazards.len() as f64) < most {
        let hazard = evolution.advance(changed);
        let hazard = if hazard < 1.0 { hazard.max(0.0) } else { 1.0 };
        hazards.push(hazard);
        elapsed += survival;
        survival *= 1.0 - hazard;
        if hazard == 1.0 {
            break;
        }
        if hazards.len() % 8 == 0 {
            control.check()?;
        }
        if hazards.len() < checkpoint * period {
            continue;
        }
        checkpoint += (checkpoint / 8).max(2);
        let rate = hazards[hazards.len() - period..].iter().sum::<f64>() / period as f64;
        // After the change, a drift matters only in proportion to the part of the mean that is still ahead.
        let ahead = if changed { (survival / (survival + elapsed * rate)).sqrt() } else { 1.0 };
        calm = if (rate - last_rate).abs() * ahead < tolerance * rate { calm + 1 } else { 0 };
        last_rate = rate;
        if calm >= 2 || (rate < 1e-290 && hazards.len() >= reach) {
            break;
        }
        if hazards.len() > MAX_STEPS {
            let message = format!("the chart's state had not settled after {MAX_STEPS} observations");
            return Err(Error::NoConvergence(message));
        }
    }
    Ok(hazards)
}

impl Hazards {
    /// The last `period` of `hazards` repeat for ever.
    pub fn new(hazards: Vec<f64>, period: usize, tolerance: f64) -> Self {
        let mut log_survival = vec![0.0];
        log_survival.extend(hazards.iter().scan(0.0, |total, hazard: &f64| {
            *total += (-hazard).ln_1p();
            Some(*total)
        }));
        Self { period: period.min(hazards.len()), hazards, log_survival, tolerance }
    }

    /// The hazard at the observation that follows `done` others.
    pub fn at(&self, done: usize) -> f64 {
        self.hazards.get(done).copied().unwrap_or_else(|| {
            let start = self.cycle_start();
            self.hazards[start + (done - start) % self.period]
        })
    }

    /// The observations up to the end of the first repeating period.
    pub fn steps(&self) -> usize {
        self.hazards.len()
    }

    fn cycle_start(&self) -> usize {
        self.hazards.len() - self.period
    }

    /// The logarithm of the chance to outlast one repeating period.
    fn cycle_log_survival(&self) -> f64 {
        self.hazards[self.cycle_start()..].iter().map(|hazard| (-hazard).ln_1p()).sum()
    }

    /// The mean and the standard deviation. Both are infinite if the run may never end.
    pub fn moments(&self) -> (f64, f64) {
        let (start, cycle) = (self.cycle_start(), self.cycle_log_survival());
        let (outlast, end) = (cycle.exp(), -cycle.exp_m1());
        if !(end > 1e-140) {
            return (f64::INFINITY, f64::INFINITY);
        }
        // E[N] sums P(N > n), and E[N²] sums (2n + 1) P(N > n).
        let (mut first, mut second) = (0.0, 0.0);
        for (n, log_survival) in self.log_survival[..self.hazards.len()].iter().enumerate() {
            let (repeats, lag) =
                if n < start { (1.0, 0.0) } else { (1.0 / end, self.period as f64 * outlast / end) };
            let survival = log_survival.exp() * repeats;
            first += survival;
            second += survival * (2.0 * (n as f64 + lag) + 1.0);
        }
        (first, (second - first * first).max(0.0).sqrt())
    }

    /// The run length with these hazards. `error` is what their own inexactness adds to that of the mean.
    pub fn into_run_length(self, method: Method, error: f64) -> RunLength {
        let (mean, std) = self.moments();
        RunLength { mean, std, error: error + self.tolerance * mean, method, distribution: Arc::new(self) }
    }

    fn log_survival_at(&self, observations: f64) -> f64 {
        if observations <= self.hazards.len() as f64 {
            return self.log_survival[observations as usize];
        }
        let (start, period) = (self.cycle_start(), self.period as f64);
        let beyond = observations - start as f64;
        let rest = if beyond.is_finite() { beyond % period } else { 0.0 };
        self.log_survival[start + rest as usize] + (beyond - rest) / period * self.cycle_log_survival()
    }
}

impl Distribution for Hazards {
    fn cdf(&self, observations: f64, _: &Control) -> Result<f64> {
        ensure!(!observations.is_nan(), "the number of observations must not be NaN");
        Ok(0.0 - self.log_survival_at(observations.floor().max(0.0)).exp_m1())
    }

    fn quantile(&self, chance: f64, control: &Control) -> Result<f64> {
        probability("a quantile's probability", chance)?;
        let (mut short, mut enough) = (0.0_f64, 1.0_f64);
        while enough.is_finite() && self.cdf(enough, control)? < chance {
            (short, enough) = (enough, 2.0 * enough);
        }
        loop {
            let middle = short.midpoint(enough).floor();
            if middle <= short || middle >= enough {
                return Ok(enough);
            }
            if self.cdf(middle, control)? < chance { short = middle } else { enough = middle }
        }
    }
}

/// Gives hazards that are right up to a horizon.
type Recursion = Box<dyn Fn(f64, &Control) -> Result<Hazards> + Send + Sync>;

/// Hazards that are computed when they are first needed, since many callers want only the mean, or the chance
/// of an early alarm.
pub(super) struct Deferred {
    recursion: Recursion,
    early: OnceLock<Hazards>,
    all: OnceLock<Hazards>,
}

impl Deferred {
    const EARLY: f64 = 128.0;

    pub fn new(recursion: impl Fn(f64, &Control) -> Result<Hazards> + Send + Sync + 'static) -> Self {
        Self { recursion: Box::new(recursion), early: OnceLock::new(), all: OnceLock::new() }
    }

    fn hazards(&self, observations: f64, control: &Control) -> Result<&Hazards> {
        let (kept, horizon) =
            if observations <= Self::EARLY { (&self.early, Self::EARLY) } else { (&self.all, f64::INFINITY) };
        if let Some(hazards) = self.all.get().or(kept.get()) {
            return Ok(hazards);
        }
        let hazards = (self.recursion)(horizon, control)?;
        Ok(kept.get_or_init(|| hazards))
    }
}

impl Distribution for Deferred {
    fn cdf(&self, observations: f64, control: &Control) -> Result<f64> {
        self.hazards(observations, control)?.cdf(observations, control)
    }

    fn quantile(&self, probability: f64, control: &Control) -> Result<f64> {
        self.hazards(f64::INFINITY, control)?.quantile(probability, control)
    }
}

/// The first two moments of a run length `N`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Moments {
    pub mean: f64,
    /// `E[N(N - 1)] / (2 mean²)`, which is about 1 for a geometric run length.
    pub pairs: f64,
}

impl Moments {
    pub const LEAK: f64 = 1e-6;

    /// `leaked` is the mean when each observation also ends the run with the chance `LEAK / mean`. That makes
    /// it a generating function, whose slope is the second moment.
    pub fn from_leak(mean: f64, leaked: f64) -> Self {
        Self { mean, pairs: (1.0 / leaked - 1.0 / mean) / (Self::LEAK / mean) }
    }

    pub fn new(mean: f64, std: f64) -> Self {
        Self { mean, pairs: (1.0 + (std / mean).powi(2) - 1.0 / mean) / 2.0 }
    }

    pub fn std(self) -> f64 {
        self.mean * (2.0 * self.pairs - 1.0 + 1.0 / self.mean).max(0.0).sqrt()
    }

    /// The first alarm of several charts, each of which is at its start whenever another alarms.
    pub fn of_first(charts: impl Iterator<Item = Self>) -> Self {
        let finite = charts.filter(|chart| chart.mean < 1e100);
        let (rate, pairs) = finite
            .fold((0.0, 1.0), |(rate, pairs), chart| (rate + 1.0 / chart.mean, pairs + chart.pairs - 1.0));
        Self { mean: 1.0 / rate, pairs }
    }
}
