//! The stretch of time that each count covers.

use serde::Serialize;

use crate::monitor::statistics::quantile;
use crate::rows::Row;

/// A step is odd if it differs from the usual one by more than this share, and so many odd steps mean missing
/// rows.
const ODD: f64 = 0.25;
const MANY_ODD: usize = 10;

/// The log-likelihood that uneven intervals must gain to be believed.
const UNEVEN_EVIDENCE: f64 = 3.0;

/// The weight of the latest count in the recent rate.
const RECENT: f64 = 0.2;

/// A step beyond this many times this quantile of the baseline's may be a hole in the log.
const LONG_STEP: (f64, f64) = (3.0, 0.95);

/// The count that tells how long a row's interval is.
fn count_of(row: &Row) -> f64 {
    [row.value, row.completions].into_iter().find(|count| !count.is_nan()).unwrap_or(0.0)
}

/// What a step of unusual length between two rows means.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Coverage {
    /// Rows are missing: every count covers the usual interval.
    Fixed,
    /// The baseline does not say, so each such count is read in the way that is less surprising.
    Unsure,
    /// A count covers the time since the row before.
    Before,
    /// A count covers the time until the next row.
    After,
}

#[derive(Debug, Clone, Serialize)]
pub struct Intervals {
    pub coverage: Coverage,
    pub usual: f64,
    /// A longer step may be a hole in the log even where intervals are uneven.
    pub longest: f64,
    pub recent_rate: f64,
}

/// The positive steps between rows.
pub fn steps(times: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    times.clone().zip(times.skip(1)).map(|(before, time)| time - before).filter(|&step| step > 0.0).collect()
}

impl Intervals {
    pub fn learn(rows: &[Row]) -> Self {
        let mut steps = steps(rows.iter().map(|row| row.time));
        let (usual, longest) = (quantile(&mut steps, 0.5), LONG_STEP.0 * quantile(&mut steps, LONG_STEP.1));
        let recent_rate = rows.iter().map(count_of).sum::<f64>() / (rows.len() as f64 * usual);
        let mut intervals = Self { coverage: Coverage::Unsure, usual, longest, recent_rate };
        if steps.iter().filter(|&&step| intervals.is_odd(step)).count() >= MANY_ODD {
            intervals.coverage = Coverage::Fixed;
        }
        // The Poisson log-likelihood that each uneven reading gains over equal intervals, in dispersions.
        let gain = |counted: usize| {
            let pairs = rows.windows(2).map(|pair| (count_of(&pair[counted]), pair[1].time - pair[0].time));
            let pairs: Vec<_> = pairs.filter(|&(_, step)| step > 0.0 && step <= longest).collect();
            let (total, span) = pairs.iter().fold((0.0, 0.0), |sum, pair| (sum.0 + pair.0, sum.1 + pair.1));
            let (rate, size) = (total / span, pairs.len() as f64);
            let misfit: f64 =
                pairs.iter().map(|(count, step)| (count - rate * step).powi(2) / (rate * step)).sum();
            let gain: f64 = pairs.iter().map(|(count, step)| count * (step * size / span).ln()).sum();
            gain / (misfit / size).max(1e-3)
        };
        let (before, after) = (gain(1), gain(0));
        if before.max(after) > UNEVEN_EVIDENCE {
            intervals.coverage = if after > before { Coverage::After } else { Coverage::Before };
        }
        intervals
    }

    fn is_odd(&self, step: f64) -> bool {
        step > 0.0 && (step / self.usual - 1.0).abs() > ODD
    }

    /// The time covered by a count next to a step of this length.
    pub fn span(&mut self, row: &Row, step: f64) -> f64 {
        let count = count_of(row);
        let surprise = |span: f64| self.recent_rate * span - count * span.ln();
        let likelier = || if surprise(step) < surprise(self.usual) { step } else { self.usual };
        let span = match self.coverage {
            Coverage::Unsure if self.is_odd(step) => likelier(),
            Coverage::Before | Coverage::After if step > self.longest => likelier(),
            Coverage::Before | Coverage::After if step > 1e-9 * self.usual => step,
            _ => self.usual,
        };
        self.recent_rate += RECENT * (count / span.max(1e-9 * self.usual) - self.recent_rate);
        span
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Steps of 10 and 20 in turn, with counts that follow the step before, or no step.
    fn learnt(count: fn(f64) -> f64) -> Intervals {
        let row = |at: u32| Row {
            value: count([20.0, 10.0][at as usize % 2]),
            ..Row::at(f64::from(at / 2 * 30 + at % 2 * 10))
        };
        Intervals::learn(&(0..100).map(row).collect::<Vec<_>>())
    }

    #[test]
    fn counts_show_whether_a_long_step_is_a_long_interval_or_a_missing_row() {
        let row = Row { value: 100.0, ..Row::at(0.0) };
        assert_eq!(learnt(|step| 5.0 * step).coverage, Coverage::Before);
        assert_eq!(learnt(|step| 5.0 * step).span(&row, 20.0), 20.0);
        assert_eq!(learnt(|_| 50.0).span(&row, 20.0), 10.0);
    }
}
