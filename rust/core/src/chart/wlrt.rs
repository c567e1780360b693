//! The weighted likelihood ratio chart of Qi, Li, Zi and Wang (2017).

use super::kernel::{Kernel, Laned, Smoothed};
use super::{MAX_DURATION, Number, Observation, Rule, Side, Stretch, check_limit};
use crate::error::within;
use crate::model::{Family, Model};
use crate::run_length::grid::{self, End, Gridded, Walk};
use crate::run_length::{Calibration, Question, RunLength, Solvable};
use crate::{Control, Result, ensure};

/// The least smoothing. Its chart remembers some 100,000 observations.
pub const MIN_SMOOTHING: f64 = 1e-5;

/// Twice the divergence of an exponentially smoothed mean from the baseline's.
///
/// The divergence grows on both sides of the baseline, so a step compares the mean with two bounds and takes
/// no logarithm.
#[derive(Debug, Clone, PartialEq)]
pub struct Wlrt {
    family: Family,
    side: Side,
    limit: f64,
    settings: [f64; 4],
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

impl Gridded for Wlrt {
    fn walks(&self, question: &Question, fineness: f64) -> Option<Vec<Walk>> {
        let [smoothing, upper, lower, baseline] = self.settings;
        // Where no limit ends the grid, it reaches as far as the smoothed mean wanders under either law.
        let reach = |sign: f64| {
            [question.baseline, question.actual].map(|model| {
                let (mean, variance) = (model.mean(), model.variance());
                let jump = if sign > 0.0 { 14.0 * smoothing * variance / mean } else { 0.0 };
                mean + sign * (6.0 * (variance * smoothing / (2.0 - smoothing)).sqrt() + jump)
            })
        };
        let low = if lower > 0.0 {
            End::Alarm(lower)
        } else {
            End::Floor(reach(-1.0).into_iter().fold(baseline, f64::min).max(0.0))
        };
        let high = if upper.is_finite() {
            End::Alarm(upper)
        } else {
            End::Floor(reach(1.0).into_iter().fold(baseline, f64::max))
        };
        // Cells follow the spread of one step. Towards a lower limit they shrink with the mean itself, since
        // a run of zeros approaches that limit in ever smaller steps.
        let family = self.family;
        // Small counts with much smoothing leave the mean on a coarse, lumpy set of values.
        let lumpy = matches!(family, Family::Count { .. }) && family.variance(baseline) < 100.0;
        let fineness = fineness * if lumpy { (20.0 * smoothing).max(1.0) } else { 1.0 };
        let width = move |mean: f64| {
            let spread = if lower > 0.0 {
                family.variance(mean).sqrt().min(2.0 * mean)
            } else {
                family.variance(mean.max(baseline)).sqrt().min(4.0 * mean.max(baseline))
            };
            (smoothing * spread).min(upper - lower) / fineness
        };
        let walk =
            Walk::new((1.0 - smoothing, smoothing, 0.0), baseline, (low, high), width, 10.0 / smoothing)?;
        Some(vec![walk])
    }

    fn likely_limit(&self, _: &Question, arl0: f64) -> (f64, f64) {
        let smoothing = self.settings[0];
        let unit = 2.0 * smoothing / (2.0 - smoothing);
        (unit * (1.0 + 0.4 * smoothing * arl0).ln(), 1.0 / unit)
    }
}

impl Solvable for Wlrt {
    fn solve(&self, question: &Question, control: &Control) -> Result<Option<RunLength>> {
        grid::run_length(self, question, control)
    }

    fn solve_limit(&self, question: &Question, arl0: f64, control: &Control) -> Result<Option<Calibration>> {
        grid::calibrate(self, question, arl0, control)
    }
}
