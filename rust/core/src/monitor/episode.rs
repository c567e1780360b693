//! When an episode began, and the levels in it.

use serde::{Deserialize, Serialize};

use super::gauge::Gauge;
use super::history::{History, Mark};
use super::observe::Measure;
use super::spread::gamma_quantile;
use crate::Control;
use crate::change_point::{Likelihood, Posterior};
use crate::chart::Values;

/// Intervals hold the truth with a chance of 95%.
const TAIL: f64 = 0.025;
const NORMAL_QUANTILE: f64 = 1.96;

/// A row and its time.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Moment {
    pub row: u64,
    pub time: f64,
}

/// The state of a queue over a stretch of rows, as far as the log tells it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Load {
    pub utilization: Option<f64>,
    pub wait: Option<f64>,
}

/// One stretch in which a signal is away from its baseline.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Episode {
    /// Episodes are numbered from 0 in the order of their alarms.
    pub number: u64,
    pub measure: Measure,
    pub up: bool,
    pub change: Moment,
    pub change_interval: [Moment; 2],
    pub alarm: Moment,
    /// The estimated first row back at the baseline, and the row that made that certain.
    pub end: Option<[Moment; 2]>,
    pub before: f64,
    pub after: f64,
    pub after_interval: [f64; 2],
    /// The load in the baseline and in the episode.
    pub loads: [Load; 2],
}

/// What is kept of an episode while it is open.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Open {
    number: u64,
    side: usize,
    alarm: Moment,
    /// The first row at which the change is looked for.
    earliest: u64,
    /// The low end, the median and the high end of the change's posterior.
    change: [Mark; 3],
    /// The row at which the change is placed for the last time, until that is done.
    pub settles_at: Option<u64>,
    /// The likeliest end so far. `None` stands for the row to come.
    pub end: Option<Mark>,
}

/// One signal's part of the monitor, for the estimates to read.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub signal: usize,
    pub gauge: &'a Gauge,
    pub history: &'a History,
}

impl Open {
    /// `alarm` is the mark of the row that alarmed, and the change lies at row `floor` or later.
    pub fn new(number: u64, side: usize, onset: u64, floor: u64, alarm: &Mark, batch: usize) -> Self {
        let climb = alarm.row.saturating_sub(onset) + batch as u64;
        Self {
            number,
            side,
            alarm: Moment { row: alarm.row, time: alarm.times[1] },
            earliest: onset.saturating_sub(3 * climb + 50).max(floor).min(alarm.row),
            change: [*alarm; 3],
            settles_at: Some(alarm.row + 2 * climb + 50),
            end: None,
        }
    }

    /// Places the change by the posterior of the scores up to `until`. The baseline is their first term.
    pub fn place_change(&mut self, Context { signal, gauge, history }: Context, until: &Mark) {
        let mut marks = history.between(self.earliest, until.row);
        marks.push(*until);
        // A score's variance grows about as fast as its mean, as that of a count does.
        let dispersion = 1.2 * gauge.variance / gauge.scorer.center;
        let known = gauge.checks.observations as f64;
        let (mut counts, mut exposures, mut starts) =
            (vec![known * gauge.scorer.center / dispersion], vec![known], Vec::new());
        for pair in marks.windows(2) {
            let cell = pair[1].signals[signal].since(pair[0].signals[signal]);
            if cell.weight > 1e-9 {
                counts.push(cell.score / dispersion);
                exposures.push(cell.weight);
                starts.push((pair[0], pair[1].row - pair[0].row));
            }
        }
        let likelihood = Likelihood::Counts { dispersion: Some(0.0), exposures: Some(&exposures) };
        let Ok(posterior) = Posterior::new(Values::Floats(&counts), &likelihood, 1.0, &Control::default())
        else {
            return;
        };
        starts.retain(|(mark, _)| mark.row <= self.alarm.row);
        let masses: Vec<f64> = starts
            .iter()
            .zip(&posterior.probabilities()[1..])
            .map(|((_, rows), chance)| *rows as f64 * chance)
            .collect();
        let total: f64 = masses.iter().sum();
        // If a greater change has followed the alarm, the earlier estimate stands.
        if !(total > 1e-3) {
            return;
        }
        let [low, middle, high] = [TAIL, 0.5, 1.0 - TAIL].map(|share| {
            let mut passed = 0.0;
            let reaches = |mass: &f64| {
                passed += mass;
                passed >= share * total
            };
            masses.iter().position(reaches).unwrap_or(masses.len() - 1)
        });
        // Where the marks are thin, the change may lie anywhere up to the next one.
        let thin = |index: usize| usize::from(starts[index].1 > 1);
        let ends = [low.saturating_sub(thin(low)), middle, (high + thin(high)).min(starts.len() - 1)];
        self.change = ends.map(|index| starts[index].0);
    }

    pub fn change(&self) -> &Mark {
        &self.change[1]
    }

    /// The episode as the rows before `until` show it. No change is dated before row `first`.
    pub fn describe(&self, Context { signal, gauge, .. }: Context, until: &Mark, first: u64) -> Episode {
        let gaps = gauge.scorer.measure == Measure::Gaps;
        // The first changed gap begins at the row before the one that completes it.
        let moment = |mark: &Mark, back: bool| {
            let back = back && mark.row > first;
            Moment { row: mark.row - u64::from(back), time: mark.times[usize::from(!back)] }
        };
        let totals = self.change.map(|mark| until.signals[signal].since(mark.signals[signal]));
        let after = totals[1].level().unwrap_or(gauge.level);
        let error = gauge.ratio_variance / totals[1].weight.max(1e-9);
        let after_interval = if after > 0.0 {
            let counted = matches!(gauge.scorer.measure, Measure::Counts | Measure::ArrivalsPerService);
            let sampling = if counted { error * (gauge.scorer.level / after).max(1.0) } else { error };
            let [early, late] = [0, 2].map(|end| totals[end].level().unwrap_or(after) / after);
            let placing = ((early - late) / (2.0 * NORMAL_QUANTILE)).powi(2);
            let quantile = |z: f64| after * gamma_quantile((sampling + placing).min(2.0), z);
            [quantile(-NORMAL_QUANTILE), quantile(NORMAL_QUANTILE)]
        } else {
            [0.0, gauge.scorer.level * (-TAIL.ln() * error).min(1.0)]
        };
        Episode {
            number: self.number,
            measure: gauge.scorer.measure,
            up: (self.side == 0) != gaps,
            change: moment(&self.change[1], gaps),
            change_interval: [moment(&self.change[0], gaps), moment(&self.change[2], false)],
            alarm: self.alarm,
            end: None,
            before: gauge.level,
            after,
            after_interval,
            loads: Default::default(),
        }
    }
}
