//! When an episode of one signal began and ended.

use super::history::Mark;
use super::load::QueueMark;
use crate::monitor::signals::Moment;

/// Intervals hold the truth with a chance of 95%.
pub const TAIL: f64 = 0.025;

/// The change is looked for over this many times the climb to the alarm, and a few observations more. It is
/// placed for the last time after `SETTLING` climbs.
pub const LOOK_BACK: u64 = 3;
const SETTLING: u64 = 2;
pub const FEW: u64 = 50;

/// An end is placed as if the level had been within these multiples of normal. Halfway back from a huge change
/// is not back.
const ENDING_RATIOS: (f64, f64) = (0.25, 2.0);

/// The quasi-Poisson law by which a change is placed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Law {
    /// Whether it is that of scores per weight, or of amounts per span.
    pub of_scores: bool,
    /// The mean before the change, and the variance over the mean.
    pub mean: f64,
    pub dispersion: f64,
    pub rises: bool,
}

impl Law {
    /// The total and its exposure.
    pub fn totals(&self, totals: &Mark) -> (f64, f64) {
        if self.of_scores { (totals.score, totals.weight) } else { (totals.amount, totals.span) }
    }

    /// The logarithm of the likelihood of a change before these totals, with its size integrated out.
    fn evidence(&self, totals: &Mark) -> f64 {
        let (total, exposure) = self.totals(totals);
        let (seen, due) = (total / self.dispersion + 0.5, self.mean * exposure / self.dispersion + 0.5);
        let gain = if (seen > due) == self.rises { seen * (seen / due).ln() - seen + due } else { 0.0 };
        gain - 0.5 * seen.ln()
    }
}

/// What is kept of an episode while it is open.
#[derive(Debug, Clone, Default)]
pub struct Open {
    pub up: bool,
    /// The normal level.
    pub before: f64,
    /// Whether it began with a silence.
    pub silent: bool,
    /// The low end, the median and the high end of the change's posterior.
    pub change: [Mark; 3],
    /// The totals when its chart raised the alarm.
    pub found: Mark,
    pub law: Law,
    /// The marks at which the change may lie, until it is placed for the last time, at `settles_at`.
    pub candidates: Vec<Mark>,
    pub settles_at: u64,
    /// The likeliest end so far. `None` stands for the observation to come.
    pub end: Option<Mark>,
    /// Whether the evidence has been on its side since it was last judged.
    pub holds: bool,
    /// Its number and its alarm, once it is reported. Small and explained changes never are.
    pub shown: Option<(u64, Moment)>,
    /// The totals when a cause last explained it, and the time since which it has waited for one.
    pub explained: Option<Mark>,
    pub held_since: Option<f64>,
    /// The queue's totals at the change.
    pub queue: Option<QueueMark>,
    /// The time from which it may become the new normal.
    pub review_at: Option<f64>,
    /// Its level over normal as the servers are judged by it, and the row at which that is taken anew.
    pub heard: Option<(f64, u64)>,
}

impl Open {
    /// An episode whose change lies at one of the `candidates`, of which there is at least one.
    pub fn new(up: bool, before: f64, law: Law, candidates: Vec<Mark>, climb: u64, now: &Mark) -> Self {
        let (change, settles_at) =
            ([candidates[candidates.len() - 1]; 3], now.index + SETTLING * climb + FEW);
        let mut open = Self {
            up,
            before,
            change,
            found: *now,
            law,
            candidates,
            settles_at,
            holds: true,
            ..Self::default()
        };
        open.place(now);
        open
    }

    /// Places the change by its posterior, given the observations before `until`.
    pub fn place(&mut self, until: &Mark) {
        let marks = &self.candidates[..self.candidates.partition_point(|mark| mark.index < until.index)];
        let width =
            |at: usize| marks.get(at + 1).map_or(1, |next| next.index.saturating_sub(marks[at].index));
        let mut masses: Vec<f64> = marks.iter().map(|mark| self.law.evidence(&until.since(mark))).collect();
        let most = masses.iter().copied().fold(f64::MIN, f64::max);
        let mut total = 0.0;
        for (at, mass) in masses.iter_mut().enumerate() {
            total += width(at) as f64 * (*mass - most).exp();
            *mass = total;
        }
        if !(total > 0.0 && total.is_finite()) {
            return;
        }
        let last = marks.len() - 1;
        let [low, middle, high] = [TAIL, 0.5, 1.0 - TAIL]
            .map(|share| masses.partition_point(|&passed| passed < share * total).min(last));
        // Where the marks are thin, the change may lie anywhere up to the next one.
        let thin = |at: usize| usize::from(width(at) > 1);
        self.change =
            [low.saturating_sub(thin(low)), middle, (high + thin(high)).min(last)].map(|at| marks[at]);
        self.queue = None;
    }

    pub fn settle(&mut self, until: &Mark) {
        self.place(until);
        self.candidates = Vec::new();
    }

    /// Of these marks, the one from which the level is most like normal.
    pub fn likeliest_end(&self, marks: &[Mark]) -> Option<Mark> {
        let during = marks.first()?.since(&self.change[1]).level().unwrap_or(self.before);
        let (sign, ratio) = (if self.up { 1.0 } else { -1.0 }, during / self.before);
        let halfway = self.before
            * if self.up { ratio.clamp(1.0, ENDING_RATIOS.1) } else { ratio.clamp(ENDING_RATIOS.0, 1.0) }
                .sqrt();
        let excess = |mark: &&Mark| sign * (mark.amount - halfway * mark.span);
        let later = marks.iter().filter(|mark| mark.index > self.change[1].index);
        later.max_by(|a, b| excess(a).total_cmp(&excess(b))).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The totals of counts that are 100 a step, but 160 from step 40 to step 70.
    fn mark(index: u64) -> Mark {
        let (span, raised) = (index as f64, index.clamp(40, 70) as f64 - 40.0);
        Mark { index, row: index, time: span, amount: 100.0 * span + 60.0 * raised, span, ..Mark::default() }
    }

    #[test]
    fn a_clear_step_is_placed_exactly_and_a_noisy_one_within_an_interval() {
        let open = |dispersion| {
            let law = Law { of_scores: false, mean: 100.0, dispersion, rises: true };
            Open::new(true, 100.0, law, (0..60).map(mark).collect(), 5, &mark(60))
        };
        assert_eq!(open(1.0).change.map(|mark| mark.row), [40; 3]);
        let [early, _, late] = open(50.0).change.map(|mark| mark.row);
        assert!(early < 38 && late > 40, "{early} to {late}");
        let end = open(1.0).likeliest_end(&(65..90).map(mark).collect::<Vec<_>>());
        assert_eq!(end.map(|mark| mark.row), Some(70));
    }
}
