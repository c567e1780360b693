//! How a WLRT chart is solved: on grids of its smoothed mean.

use super::grid::{self, End, Gridded, Walk};
use super::{Calibration, Question, RunLength, Solvable};
use crate::chart::Wlrt;
use crate::model::Family;
use crate::{Control, Result};

/// Towards an upper limit, cells shrink by this share for each standard deviation of the smoothed mean. They
/// start from this factor at the baseline, and stay within these.
const TAPER: f64 = 0.2;
const TAPER_START: f64 = 1.2;
const TAPER_RANGE: (f64, f64) = (0.6, 2.0);

impl Wlrt {
    /// The width of the cell that begins at a mean. Cells follow the spread of one step, and are laid so that the
    /// error falls evenly from one grid to the next.
    fn cell_widths(&self, fineness: f64) -> impl Fn(f64) -> f64 {
        let (family, [smoothing, upper, lower, baseline]) = (self.family, self.settings);
        let deviation = family.variance(baseline).sqrt();
        // Small counts with much smoothing leave the mean on a coarse, lumpy set of values.
        let is_lumpy = matches!(family, Family::Count { .. }) && deviation < 10.0;
        let finer = if is_lumpy { (20.0 * smoothing).max(1.0) } else { 1.0 };
        let widest = (upper - lower) / (fineness * finer);
        // Where zeros are common, the mean run length has a step at each value that some number of them takes to
        // the lower limit. So each zero moves the mean down by a whole number of cells.
        let has_steps = is_lumpy && lower > 0.0 && baseline < 2.0 * deviation && smoothing <= 0.5;
        let cells_per_zero = fineness / 2.0 * (finer * (2.0 * baseline / deviation).max(1.0)).round();
        let growth = (-(-smoothing).ln_1p() / cells_per_zero).exp_m1();
        // Were a whole number's step the same number of cells everywhere, its blur would vary erratically with that.
        let wander = deviation * (smoothing / 2.0).sqrt();
        let taper = move |mean: f64| {
            (TAPER_START * (TAPER * (baseline - mean) / wander).exp()).clamp(TAPER_RANGE.0, TAPER_RANGE.1)
        };
        move |mean: f64| {
            if has_steps && mean * growth < widest {
                return mean * growth;
            }
            // Towards a lower limit cells shrink with the mean itself, which approaches it in ever smaller steps.
            let spread = if lower > 0.0 {
                family.variance(mean).sqrt().min(2.0 * mean)
            } else {
                let spread = family.variance(mean.max(baseline)).sqrt().min(4.0 * mean.max(baseline));
                if is_lumpy && upper.is_finite() { spread * taper(mean) } else { spread }
            };
            (smoothing * spread / (fineness * finer)).min(widest)
        }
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
        let width = self.cell_widths(fineness);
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
