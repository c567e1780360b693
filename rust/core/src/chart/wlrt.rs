//! The weighted likelihood ratio chart of Qi, Li, Zi and Wang (2017).

use super::kernel::{Kernel, Laned, Smoothed};
use super::{MAX_DURATION, Number, Observation, Rule, Side, Stretch, check_limit};
use crate::error::within;
use crate::model::{Family, Model};
use crate::{Result, ensure};

/// The least smoothing. Its chart remembers some 100,000 observations.
pub const MIN_SMOOTHING: f64 = 1e-5;

/// Twice the divergence of an exponentially smoothed mean from the baseline's.
///
/// The divergence grows on both sides of the baseline, so a step compares the mean with two bounds and takes
/// no logarithm.
#[derive(Debug, Clone, PartialEq)]
pub struct Wlrt {
    pub(crate) family: Family,
    side: Side,
    limit: f64,
    /// Those of [`Smoothed`].
    pub(crate) settings: [f64; 4],
    state: [f64; 1],
}

impl Wlrt {
    /// A rule that never alarms until it is given a limit.
    pub fn new(baseline: &Model, smoothing: f64, side: Side) -> Result<Self> {
        let settings =
            [within("smoothing", smoothing, MIN_SMOOTHING, 1.0)?, f64::INFINITY, 0.0, baseline.mean()];
        Ok(Self {
            family: baseline.family(),
            side,
            limit: f64::INFINITY,
            settings,
            state: Smoothed::fresh(&settings),
        })
    }
}

impl Rule for Wlrt {
    type State = f64;

    #[inline(always)]
    fn step(&mut self, observation: Observation) -> bool {
        Smoothed::step(&self.settings, &mut self.state, observation.evidence)
    }

    fn step_many<T: Number>(&mut self, stretch: Stretch<T>) -> usize {
        stretch.run::<Smoothed, 4, 1>(&self.settings, &mut self.state)
    }

    #[inline(always)]
    fn restart(&mut self) {
        self.state = Smoothed::fresh(&self.settings);
    }

    fn statistic(&self) -> f64 {
        let ([.., baseline], [mean]) = (self.settings, self.state);
        let watched = if mean > baseline { self.side.watches_upper() } else { self.side.watches_lower() };
        if watched { 2.0 * self.family.divergence(baseline, mean) } else { 0.0 }
    }

    fn limit(&self) -> f64 {
        self.limit
    }

    fn set_limit(&mut self, limit: f64) -> Result<()> {
        self.limit = check_limit(limit)?;
        let [_, upper, lower, baseline] = &mut self.settings;
        if self.side.watches_upper() {
            *upper = self.family.mean_at(*baseline, limit / 2.0, true);
        }
        if self.side.watches_lower() {
            *lower = self.family.mean_at(*baseline, limit / 2.0, false);
        }
        Ok(())
    }

    fn estimate(&self) -> Option<f64> {
        Some(self.state[0])
    }

    fn state(&self) -> f64 {
        self.state[0]
    }

    fn restore(&mut self, mean: f64) -> Result<()> {
        ensure!(
            (0.0..=2.0 * MAX_DURATION).contains(&mean),
            "the saved smoothed mean {mean:?} is out of range"
        );
        self.state = [mean];
        Ok(())
    }
}

impl Laned<Smoothed, 4, 1> for Wlrt {
    fn parts(&self) -> Option<([f64; 4], [f64; 1])> {
        Some((self.settings, self.state))
    }

    fn set_state(&mut self, state: [f64; 1]) {
        self.state = state;
    }
}
