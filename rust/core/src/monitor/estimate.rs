//! What a signal's totals say: the levels in an episode, and what the monitor could have seen.

use serde::Serialize;

use super::channel::{Channel, Notes};
use super::episodes::history::Mark;
use super::episodes::locate::{Open, TAIL};
use super::episodes::{Episode, Outlook};
use super::evidence::calibration::Checks;
use super::expectation::Expectation;

use super::signals::{Measure, Moment};
use super::statistics::{LEAST_FREEDOM, NINE_IN_TEN, gamma_quantile, student_quantile};
use super::timeline::{Reading, band};

/// A level has held if its last day lies within this factor of its mean, and is more than this share of
/// normal.
const HELD: f64 = 1.4;
const LEAST_NORMAL: f64 = 0.05;

/// A change passes `min_change` when it does so by this many standard errors, since it is looked at again and
/// again.
const PASSES: f64 = 2.5;

/// An effect has outlasted its cause when it is still this many standard errors beyond half of its chart's
/// shift.
const OUTLASTS: f64 = 5.0;

/// Busy periods that come by chance are seldom longer than half of this many jobs.
const PERSISTS: u64 = 2000;

/// An episode's level is a little more uncertain than the sum of its parts, since it was picked out by its
/// charts.
const SELECTED_VARIANCE: f64 = 1.1;

/// A level that is nearly all floor counts as this share of it, so that a rise can be stated as a share.
const LEAST_ABOVE_FLOOR: f64 = 0.1;

/// One signal's present state, for a report.
#[derive(Debug, Clone, Serialize)]
pub struct SignalSummary<'a> {
    pub measure: Measure,
    pub notes: &'a Notes,
    pub checks: &'a Checks,
    pub autocorrelation: f64,
    /// The period of the fixed expectation's cycle.
    pub period: Option<f64>,
    pub tracking: Option<Tracking>,
    /// The shortest silence that is found at the mean rate.
    pub least_outage: Option<f64>,
    /// The smallest lasting rise that is found nine times in ten, as a share, and the time or the rows that
    /// it takes.
    pub least_change: f64,
    pub horizon: f64,
    #[serde(skip)]
    pub timeline: Vec<Reading>,
}

/// What a tracker knows.
#[derive(Debug, Clone, Serialize)]
pub struct Tracking {
    /// Whether there is a daily and a weekly cycle, and the length of a day.
    pub cycles: [bool; 2],
    pub day: f64,
    /// The growth in a week, as a share, if it is beyond chance.
    pub trend: Option<f64>,
    /// The standard deviation of a day's level, as a share.
    pub day_scatter: f64,
    /// The days of history that the limits rest on.
    pub days: usize,
}

impl Channel {
    /// The variance of the level over these totals, as a share of it, squared.
    fn variance_of(&self, totals: &Mark, level: f64) -> f64 {
        if self.tracked().is_some() || totals.weight == 0.0 {
            return self.expectation().variance(totals.span.max(f64::MIN_POSITIVE), totals.time);
        }
        self.fixed.ratio_variance / totals.weight / self.fixed.thinning(level / self.fixed.level).max(1e-9)
    }

    /// The level since a mark, over normal.
    pub fn ratio_since(&self, open: &Open, mark: &Mark) -> f64 {
        self.now.since(mark).level().map_or(1.0, |level| level / open.before)
    }

    /// Whether the open episode is larger than a share of the normal level, beyond doubt.
    pub fn passes(&self, open: &Open, until: &Mark, share: f64) -> bool {
        let totals = until.since(&open.change[1]);
        let Some(level) = totals.level() else { return false };
        // What happened is in question here, not what is normal, so slow swings add no doubt.
        let variance =
            self.tracked().map_or(self.variance_of(&totals, level), |days| days.noise(totals.amount));
        let error = if open.silent { 1.0 } else { (PASSES * variance.sqrt()).exp() };
        let normal = open.before - self.floor;
        if open.up {
            level / error - self.floor >= normal * (1.0 + share)
        } else {
            level * error - self.floor <= normal * (1.0 - share)
        }
    }

    /// Whether the open episode shows by itself in what came after a mark.
    pub fn outlasts(&self, open: &Open, mark: &Mark) -> bool {
        let totals = self.now.since(mark);
        let change = self.ratio_since(open, mark).ln() * if open.up { 1.0 } else { -1.0 };
        change
            > 0.5 * self.design.checks.shift.ln() + OUTLASTS * self.variance_of(&totals, open.before).sqrt()
    }

    /// Whether the open episode has lasted long after its alarm, and shows by itself in the later half of
    /// that time.
    pub fn persists(&self, open: &Open) -> bool {
        let middle = open.found.index.midpoint(self.now.index);
        self.now.index >= open.found.index + PERSISTS
            && self
                .history
                .earliest(|mark| mark.index >= middle)
                .is_some_and(|mark| self.outlasts(open, &mark))
    }

    /// Whether the open episode's level has stayed put since a time, and is no outage.
    pub fn has_held(&self, open: &Open, since: f64) -> bool {
        let recent =
            self.history.earliest(|mark| mark.time >= since).map(|mark| self.ratio_since(open, &mark));
        let whole = self.ratio_since(open, &open.change[1]);
        recent
            .is_some_and(|recent| recent.min(whole) > LEAST_NORMAL && (recent / whole).ln().abs() < HELD.ln())
    }

    /// The episode as the observations before `until` show it, without its load.
    pub fn describe(&self, open: &Open, until: &Mark, (number, alarm): (u64, Moment)) -> Episode {
        let totals = open.change.map(|mark| until.since(&mark));
        let after = totals[1].level().unwrap_or(open.before);
        let sampling = SELECTED_VARIANCE * self.variance_of(&totals[1], after);
        let interval = if after > 0.0 {
            let Checks { observations, correlation_length, .. } = self.design.checks;
            let z = student_quantile(
                1.0 - TAIL,
                (observations as f64 / (2 * correlation_length) as f64).max(LEAST_FREEDOM),
            );
            let [early, late] = [0, 2].map(|end| totals[end].level().unwrap_or(after) / after);
            let placing = ((early - late) / (2.0 * z)).powi(2);
            // A profile's errors do not average out in part of a cycle.
            let profile =
                self.fixed.season.as_ref().filter(|_| self.tracked().is_none()).map_or(0.0, |season| {
                    self.design.checks.level_error.powi(2)
                        * (season.period / totals[1].time).min(1.0).powi(2)
                        * season.parameters as f64
                });
            [-z, z].map(|z| after * gamma_quantile((sampling + placing + profile).min(2.0), z))
        } else {
            [0.0, open.before * (-TAIL.ln() * self.variance_of(&totals[1], open.before)).min(1.0)]
        };
        let less = |level: f64| (level - self.floor).max(0.0);
        let is_learnt_level =
            self.tracked().is_none() && self.notes.level < 0.99 * less(open.before) && self.is_seeded;
        let [early, change, late] = open.change.map(|mark| mark.moment());
        // Jobs may be served in any order, so rows need not rise with observations.
        let early = if early.row > change.row { change } else { early };
        let late = if late.row < change.row { change } else { late };
        Episode {
            number,
            signal: self.measure().signal(),
            up: open.up,
            change,
            change_interval: [early, late],
            alarm,
            end: None,
            outcome: None,
            before: if is_learnt_level { self.notes.level } else { less(open.before) },
            after: less(after),
            after_interval: interval.map(less),
            silent: open.silent,
            loads: Default::default(),
            outlook: Outlook::default(),
        }
    }

    /// The level that is normal now, and the range of 95% of the timeline's cells about it.
    pub fn expected(&self, local: f64) -> [f64; 3] {
        let (expectation, width) = (self.expectation(), self.timeline.width);
        let (level, factor) = (expectation.level(), expectation.factor(local));
        let variance = expectation.variance(self.cell_span * factor, width);
        let [low, high] = band(level * factor, variance);
        let level = if self.is_seeded { self.notes.level + self.floor } else { level };
        [level * factor, low.min(level * factor), high].map(|level| (level - self.floor).max(0.0))
    }

    /// The long-run variance of an observation over its squared mean: 1 for Poisson arrivals or exponential
    /// service.
    pub fn variability(&self) -> f64 {
        match self.tracked() {
            Some(days) => {
                days.noise(days.level()) * if self.measure().is_rate() { days.level() } else { 1.0 }
            }
            None => self.fixed.ratio_variance * self.fixed.size,
        }
    }

    /// `horizon` is the time within which a change should be found.
    pub fn summary(&self, horizon: f64, min_change: Option<f64>, needs_proof: bool) -> SignalSummary<'_> {
        let (expectation, tracked) = (self.expectation(), self.tracked());
        let tracker = tracked.and_then(|days| Some((days, days.tracker.as_ref()?)));
        let (shift, horizon) = match tracker {
            Some((days, tracker)) => {
                (tracker.scales.least_shift(&days.past, &tracker.scatter), days.horizon())
            }
            None => (self.design.least_shift(self.side(true), horizon * self.pace), horizon),
        };
        let level = expectation.level();
        // The proof has half of the horizon.
        let error = expectation.variance(0.5 * horizon * self.pace, 0.5 * horizon).sqrt();
        let proof = 0.5 * self.design.checks.shift.ln() + (OUTLASTS + NINE_IN_TEN) * error;
        let change = if needs_proof { shift.max(proof) } else { shift }.min(20.0).exp_m1() * level
            / (level - self.floor).max(LEAST_ABOVE_FLOOR * level);
        // Fewer jobs are due on a day that is two standard deviations below normal.
        let slack_day = tracker
            .map_or(1.0, |(_, tracker)| (2.0 * (tracker.scatter.day + tracker.scatter.swing).sqrt()).exp());
        let outage = self
            .silence
            .as_ref()
            .filter(|_| self.watched[1] && self.notes.level > 0.0)
            .map(|silence| silence.limit / level * slack_day);
        SignalSummary {
            measure: self.measure(),
            notes: &self.notes,
            checks: &self.design.checks,
            autocorrelation: self.fixed.autocorrelation,
            period: self.fixed.season.as_ref().map(|season| season.period),
            tracking: tracker.map(|(days, tracker)| Tracking {
                cycles: days.cycles(),
                day: days.past.grid.day(),
                trend: days.past.trend(),
                day_scatter: (tracker.scatter.day + tracker.scatter.swing / 7.0).sqrt(),
                days: tracker.days(),
            }),
            least_outage: outage.map(|time| {
                if self.beat > 0.0 { (time / self.beat + 1.0).floor() * self.beat } else { time }
            }),
            least_change: change + min_change.unwrap_or(0.0),
            horizon,
            timeline: self
                .timeline
                .readings(self.floor, |expected, time| expectation.variance(expected / level, time)),
        }
    }
}
