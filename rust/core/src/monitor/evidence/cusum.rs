//! The charts of a fixed expectation: two CUSUMs that open an episode, a third that ends it, and two more
//! that find a further change in it.

use super::SIGNS;
use super::calibration::{Design, Side};
use crate::monitor::expectation::fixed::{Fixed, Scored};
use crate::monitor::signals::Measure;

/// An older episode needs more evidence to end: this many times the logarithm of its age. Above 1, the chance
/// that a lasting change is ever split stays small, however long it lasts.
const RETURN_GROWTH: f64 = 1.5;

/// The charts for a further change look for one of 50% or more, and of twice the size of the first charts'.
/// With the same limits they then all but never raise a false alarm.
const FURTHER_SHIFT: f64 = 0.4;
const FURTHER_REFERENCES: f64 = 2.0;

/// They begin once the episode's level is known to this share of their reference value.
const LEVEL_KNOWN: f64 = 0.3;

/// Residuals and their weights, summed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sum {
    pub residual: f64,
    pub weight: f64,
}

impl Sum {
    #[inline]
    fn add(&mut self, other: Sum) {
        self.residual += other.residual;
        self.weight += other.weight;
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Cusum {
    pub statistic: f64,
    /// The observation after which it last left zero, and the sum since then.
    pub onset: u64,
    pub run: Sum,
}

impl Cusum {
    /// Moves to `reached`, or starts again. Arithmetic stands in for a branch, which would be guessed wrong
    /// half the time.
    #[inline(always)]
    fn step(&mut self, reached: f64, alive: bool, batch: Sum, index: u64) {
        let kept = f64::from_bits(u64::from(alive).wrapping_neg() & 1f64.to_bits());
        self.statistic = kept * reached;
        self.run = Sum {
            residual: kept * (self.run.residual + batch.residual),
            weight: kept * (self.run.weight + batch.weight),
        };
        self.onset = std::hint::select_unpredictable(alive, self.onset, index);
    }
}

/// The charts of an open episode.
#[derive(Debug, Clone, Default)]
pub struct Away {
    pub side: usize,
    /// The CUSUM for a return to the baseline.
    pub statistic: f64,
    pub reference: f64,
    pub limit: f64,
    /// The sum since the onset, and its weight at the alarm.
    pub run: Sum,
    pub weight_at_alarm: f64,
    /// The weighted ratios since the alarm: those that set the episode's level, and those still in question.
    pub settled: Sum,
    pub pending: Sum,
    pub further: [Cusum; 2],
}

impl Away {
    /// Aims the test halfway between the baseline and the episode so far, so that a small change holds too.
    fn aim(&mut self, side: &Side) {
        let shift = SIGNS[self.side] * self.run.residual / self.run.weight;
        self.reference = (0.5 * shift).max(side.least_reference).min(side.reference);
        let exponent = 2.0 * self.reference / side.shifted_variance;
        let age = (self.run.weight - self.weight_at_alarm) * exponent * self.reference;
        self.limit = (side.return_evidence + RETURN_GROWTH * (0.5 * age).ln_1p()) / exponent;
    }

    /// Scores an observation against the episode's own level. Returns the chart that has found a further
    /// change.
    fn follow(
        &mut self,
        fixed: &Fixed,
        design: &Design,
        scored: &Scored,
        residual: f64,
        index: u64,
    ) -> Option<Cusum> {
        let first = &design.sides[self.side];
        let reference = (FURTHER_REFERENCES * first.reference).max(0.5 * FURTHER_SHIFT * design.slope);
        let level = self.settled.residual / self.settled.weight;
        let thinning = fixed.thinning(level);
        let enough = fixed.ratio_variance * (design.slope / (LEVEL_KNOWN * reference)).powi(2);
        let is_known = level > 0.0 && self.settled.weight * thinning > enough.max(2.0);
        self.pending.add(Sum { residual: scored.weight * scored.ratio, weight: scored.weight });
        if is_known {
            let (weight, excess) =
                (scored.weight * thinning, fixed.saturate(scored.ratio / level) - fixed.center);
            for (chart, sign) in self.further.iter_mut().zip(SIGNS) {
                let reached = chart.statistic + weight * (sign * excess - reference);
                chart.step(reached, reached > 0.0, Sum { residual, weight: scored.weight }, index);
            }
        } else {
            self.further = [Cusum { onset: index, ..Cusum::default() }; 2];
        }
        let passed = |side: usize, share: f64| {
            self.further[side].statistic
                > share * (design.sides[side].limit + design.sides[side].batch_margin)
        };
        if !passed(0, 0.25) && !passed(1, 0.25) {
            self.settled.add(std::mem::take(&mut self.pending));
        }
        // A step toward the baseline is a change of its own only if the level then stays away.
        let back = self.further[1 - self.side];
        let stays_away = self.statistic == 0.0
            && back.run.weight > 4.0 * enough.max(2.0)
            && SIGNS[self.side] * back.run.residual - first.reference * back.run.weight > 2.0 * first.limit;
        if passed(self.side, 1.0) {
            Some(self.further[self.side])
        } else {
            (passed(1 - self.side, 1.0) && stays_away).then_some(back)
        }
    }
}

/// What one observation brought about.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    /// An episode opens on this side, and ends any open one. Its chart left zero after the observation
    /// `onset`.
    Change {
        side: usize,
        onset: u64,
    },
    Return,
}

#[derive(Debug, Clone, Default)]
pub struct Charts {
    pub carried: f64,
    pub batch: Sum,
    pub filled: usize,
    pub sides: [Cusum; 2],
    pub away: Option<Away>,
}

impl Charts {
    pub fn is_sound(&self) -> bool {
        self.away.as_ref().is_none_or(|away| away.side < 2)
    }

    /// A side's statistic, as a share of its limit.
    #[inline]
    pub fn statistic(&self, design: &Design, side: usize) -> f64 {
        self.sides[side].statistic / design.sides[side].limit
    }

    /// Whether the open episode, if it ends, ends no sooner than the next observation.
    #[inline]
    pub fn holds(&self) -> bool {
        self.filled == 0 && self.away.as_ref().is_some_and(|away| away.statistic == 0.0)
    }

    /// Whether a batch has just ended with no evidence of a rise.
    #[inline]
    pub fn is_at_rest(&self) -> bool {
        self.filled == 0 && self.sides[0].statistic == 0.0 && self.away.is_none()
    }

    /// Takes, from rest, so many more of the last observation, which lies below the mean. `next` is the one
    /// to come.
    pub fn pass_over(&mut self, fixed: &Fixed, design: &Design, scored: &Scored, count: u64, next: u64) {
        let (residual, left) =
            (fixed.residual(scored, &mut self.carried), count % design.batch.max(1) as u64);
        self.batch = Sum { residual: left as f64 * residual, weight: left as f64 * scored.weight };
        (self.filled, self.sides[0].onset) = (left as usize, next.saturating_sub(left + 1));
    }

    /// Opens an episode, with the sum since its onset.
    pub fn open(&mut self, design: &Design, side: usize, run: Sum, index: u64) {
        let mut away = Away { side, run, weight_at_alarm: run.weight, ..Away::default() };
        away.aim(&design.sides[side]);
        *self = Self { away: Some(away), ..self.fresh(index) };
    }

    pub fn fresh(&self, index: u64) -> Self {
        Self {
            carried: self.carried,
            sides: [Cusum { onset: index, ..Cusum::default() }; 2],
            ..Self::default()
        }
    }

    /// Takes the observation `index`.
    #[inline(always)]
    pub fn update(&mut self, fixed: &Fixed, design: &Design, scored: &Scored, index: u64) -> Option<Verdict> {
        let residual = fixed.residual(scored, &mut self.carried);
        let mut open_side = None;
        if let Some(away) = &mut self.away {
            open_side = Some(away.side);
            // A backlog keeps growing for as long as its cause lasts, which is no further change.
            let can_change = !fixed.measure.follows_backlog() && fixed.measure != Measure::Abandons;
            if can_change && let Some(chart) = away.follow(fixed, design, scored, residual, index) {
                let side = away.side;
                self.open(design, side, chart.run, index);
                return Some(Verdict::Change { side, onset: chart.onset });
            }
        }
        self.batch.add(Sum { residual, weight: scored.weight });
        self.filled += 1;
        let (batch, whole) = (self.batch, self.filled >= design.batch);
        let reached = [0, 1].map(|side| {
            self.sides[side].statistic + SIGNS[side] * batch.residual
                - design.sides[side].reference * batch.weight
        });
        let alarms = |&side: &usize| {
            let Side { limit, batch_margin, .. } = design.sides[side];
            reached[side] > (if whole { limit } else { limit + batch_margin }) && open_side != Some(side)
        };
        if let Some(side) = (0..2).find(alarms) {
            let Cusum { onset, mut run, .. } = self.sides[side];
            run.add(batch);
            self.open(design, side, run, index);
            return Some(Verdict::Change { side, onset });
        }
        if !whole {
            return None;
        }
        (self.batch, self.filled) = (Sum::default(), 0);
        for (side, chart) in self.sides.iter_mut().enumerate() {
            chart.step(reached[side], (reached[side] > 0.0) & (open_side != Some(side)), batch, index);
        }
        let away = self.away.as_mut()?;
        away.run.add(batch);
        away.statistic =
            (away.statistic + away.reference * batch.weight - SIGNS[away.side] * batch.residual).max(0.0);
        if away.statistic == 0.0 {
            away.aim(&design.sides[away.side]);
        }
        self.away.take_if(|away| away.statistic > away.limit).map(|_| Verdict::Return)
    }
}
