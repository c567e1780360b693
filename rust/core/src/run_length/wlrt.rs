//! How a WLRT chart is solved: on grids of its smoothed mean.

use super::grid::{self, End, Gridded, Walk};
use super::{Calibration, Question, RunLength, Solvable};
use crate::chart::Wlrt;
use crate::model::Family;
use crate::{Control, Result};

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
