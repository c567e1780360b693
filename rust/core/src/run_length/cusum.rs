//! How a CUSUM chart is solved: by cycles, by busy periods or on grids, whichever applies first.

use super::grid::{self, End, Gridded, Walk};
use super::group_cycles::Effort;
use super::{Calibration, Question, RunLength, Solvable, busy_periods, cycles, group_cycles};
use crate::chart::{Cusum, Rule};
use crate::model::Model;
use crate::{Control, Result};

/// Cells at zero are wider than those at the limit by this share of their mean width.
const TAPER: f64 = 0.6;

impl Cusum {
    /// Whether each sum is zero whenever another alarms, so that they can be solved one by one.
    ///
    /// That holds for a lower and an upper design if any stretch that carries one sum past the limit takes at
    /// least as much from the other. Mirrored designs always pass.
    fn is_separable(&self) -> bool {
        match *self.designs() {
            [_] => true,
            [[low_slope, low_offset], [high_slope, high_offset]] => {
                let slack = 1.0 - 1e-9;
                high_slope > 0.0 && -low_slope >= slack * high_slope && high_offset >= -slack * low_offset
            }
            _ => false,
        }
    }
}

impl Gridded for Cusum {
    fn walks(&self, question: &Question, fineness: f64) -> Option<Vec<Walk>> {
        let (limit, spread) = (self.limit(), question.baseline.variance().sqrt());
        let walk = |&[slope, offset]: &[f64; 2]| {
            // A lower sum is walked as its negative, so that larger evidence always moves up.
            let (gain, drift) = (slope.abs(), offset.abs());
            let ends = if slope > 0.0 {
                (End::Floor(0.0), End::Alarm(limit))
            } else {
                (End::Alarm(-limit), End::Floor(0.0))
            };
            let width = (gain * spread).min(2.0 * drift).min(limit) / fineness;
            // The walk forgets its start by diffusing across its range, or sooner by drifting to an end.
            let settling = |model: &Model| {
                let (variance, speed) = (gain * gain * model.variance(), (gain * model.mean() - drift).abs());
                (2.0 * limit * limit / variance).min(24.0 * variance / (speed * speed) + 2.0 * limit / speed)
            };
            let before = if question.change_at > 0.0 { settling(question.baseline) } else { 0.0 };
            let memory = 10.0 + settling(question.actual).max(before);
            // Equal cells would blur a whole number's step by an amount that changes erratically with their width.
            let width = move |sum: f64| width * (1.0 + TAPER * (0.5 - sum.abs() / limit));
            Walk::new((1.0, gain, drift), 0.0, ends, width, memory)
        };
        self.designs().iter().map(walk).collect()
    }

    fn likely_limit(&self, question: &Question, arl0: f64) -> (f64, f64) {
        let [slope, offset] = self.designs()[0];
        let divergence = (offset - slope * question.baseline.mean()).min(0.3);
        let scaled = divergence * arl0;
        ((1.0 + scaled + (2.0 * scaled).sqrt()).ln(), 1.0 + 1.0 / scaled.sqrt())
    }
}

impl Solvable for Cusum {
    fn solve(&self, question: &Question, control: &Control) -> Result<Option<RunLength>> {
        if !self.is_separable() {
            return Ok(None);
        }
        let by_cycles = |effort| group_cycles::run_length(self, self.designs(), question, effort, control);
        if let Some(exact) = by_cycles(Effort::Quick)? {
            return Ok(Some(exact));
        }
        if let Some(swept) = busy_periods::run_length(self, self.designs(), question, control)? {
            return Ok(Some(swept));
        }
        if let Some(exact) = by_cycles(Effort::Patient)? {
            return Ok(Some(exact));
        }
        match cycles::run_length(self.designs(), self.limit(), question, control)? {
            None => grid::run_length(self, question, control),
            exact => Ok(exact),
        }
    }

    fn solve_limit(&self, question: &Question, arl0: f64, control: &Control) -> Result<Option<Calibration>> {
        if !self.is_separable() {
            return Ok(None);
        }
        let guess = self.likely_limit(question, arl0);
        let by_cycles =
            |guess, effort| group_cycles::calibrate(self.designs(), question, arl0, guess, effort, control);
        if let Some(exact) = by_cycles(guess, Effort::Quick)? {
            return Ok(Some(exact));
        }
        if let Some(swept) = busy_periods::calibrate(self.designs(), question, arl0, guess, control)? {
            return Ok(Some(swept));
        }
        if let Some(exact) = by_cycles(guess, Effort::Patient)? {
            return Ok(Some(exact));
        }
        // Those searches may have failed only for trying a limit far above the answer.
        let improve =
            |near: Calibration| Ok(by_cycles((near.limit, guess.1), Effort::Quick)?.unwrap_or(near));
        match cycles::calibrate(self.designs(), question, arl0, guess, control)? {
            None => grid::calibrate(self, question, arl0, control)?.map(improve).transpose(),
            exact => Ok(exact),
        }
    }
}
