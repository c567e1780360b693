//! The charts of a fixed expectation: two CUSUMs that open an episode, a third that ends it, and two more
//! that find a further change in it.

use super::SIGNS;
use super::calibration::{Design, Side};
use crate::monitor::arithmetic::{at_least, at_most, ln};
use crate::monitor::expectation::fixed::{Fixed, Scored};

/// An older episode needs more evidence to end: this many times the logarithm of its age. Above 1, the chance
/// that a lasting change is ever split stays small, however long it lasts.
const RETURN_GROWTH: f64 = 1.5;

/// The charts for a further change look for one of 50% or more, and of twice the size of the first charts'.
/// With the same limits they then all but never raise a false alarm.
const FURTHER_SHIFT: f64 = 0.4;
const FURTHER_REFERENCES: f64 = 2.0;

/// They begin once the episode's level is known to this share of their reference value.
const LEVEL_KNOWN: f64 = 0.3;

/// That level is a plain mean for this many observations. After them it follows the scores, as the charts do,
/// so that one huge value does not move it.
const ROUGH_LEVEL: f64 = 30.0;

/// Observations are kept out of the level while a chart for a further change has this share of its limit.
const IN_QUESTION: f64 = 0.25;

/// A step toward the baseline stays away if it has lasted this many times as long as a level takes to know, and
/// would pass this many times the first limit.
const STAYS_AWAY: (f64, f64) = (4.0, 2.0);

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
        self.reference = at_most(at_least(0.5 * shift, side.least_reference), side.reference);
        let exponent = 2.0 * self.reference / side.shifted_variance;
        let age = (self.run.weight - self.weight_at_alarm) * exponent * self.reference;
        self.limit = (side.return_evidence + RETURN_GROWTH * ln(1.0 + 0.5 * age)) / exponent;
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
        let score = fixed.saturate(scored.ratio * self.settled.weight, self.settled.residual);
        let excess = if level > 0.0 { score - fixed.center } else { 0.0 };
        let is_rough = !(level > 0.0 && self.settled.weight * thinning > ROUGH_LEVEL);
        let ratio = if is_rough { scored.ratio } else { level + excess * (level / design.slope) };
        self.pending.add(Sum { residual: scored.weight * ratio, weight: scored.weight });
        if is_known {
            let weight = scored.weight * thinning;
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
        if !passed(0, IN_QUESTION) && !passed(1, IN_QUESTION) {
            self.settled.add(std::mem::take(&mut self.pending));
        }
        // A step toward the baseline is a change of its own only if the level then stays away.
        let back = self.further[1 - self.side];
        let stays_away = self.statistic == 0.0
            && back.run.weight > STAYS_AWAY.0 * enough.max(2.0)
            && SIGNS[self.side] * back.run.residual - first.reference * back.run.weight
                > STAYS_AWAY.1 * first.limit;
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
        if self.away.is_some() {
            return self.update_in_episode(fixed, design, *scored, residual, index);
        }
        let side = self.step(design, Sum { residual, weight: scored.weight }, None, index).err()?;
        Some(self.alarm(design, side, index))
    }

    /// Takes the observations from the number `first` outside an episode. Returns false if one would open, and
    /// is then of no further use.
    #[inline(always)]
    pub fn update_all(
        &mut self,
        fixed: &Fixed,
        design: &Design,
        all: impl Iterator<Item = Scored>,
        first: u64,
    ) -> bool {
        // A copy stays in registers.
        let mut charts = Self { away: None, ..*self };
        for (index, scored) in (first..).zip(all) {
            let residual = fixed.residual(&scored, &mut charts.carried);
            if charts.step(design, Sum { residual, weight: scored.weight }, None, index).is_err() {
                return false;
            }
        }
        (self.carried, self.batch, self.filled, self.sides) =
            (charts.carried, charts.batch, charts.filled, charts.sides);
        self.away.is_none()
    }

    #[inline(never)]
    fn update_in_episode(
        &mut self,
        fixed: &Fixed,
        design: &Design,
        scored: Scored,
        residual: f64,
        index: u64,
    ) -> Option<Verdict> {
        let away = self.away.as_mut()?;
        let side = away.side;
        // A backlog keeps growing for as long as its cause lasts, which is no further change.
        let can_change = !fixed.measure.follows_backlog() && !fixed.measure.is_harm();
        if can_change && let Some(chart) = away.follow(fixed, design, &scored, residual, index) {
            self.open(design, side, chart.run, index);
            return Some(Verdict::Change { side, onset: chart.onset });
        }
        let batch = match self.step(design, Sum { residual, weight: scored.weight }, Some(side), index) {
            Ok(batch) => batch?,
            Err(side) => return Some(self.alarm(design, side, index)),
        };
        let away = self.away.as_mut()?;
        away.run.add(batch);
        away.statistic =
            at_least(away.statistic + away.reference * batch.weight - SIGNS[side] * batch.residual, 0.0);
        if away.statistic == 0.0 {
            away.aim(&design.sides[side]);
        }
        self.away.take_if(|away| away.statistic > away.limit).map(|_| Verdict::Return)
    }

    /// Moves the charts that open an episode. Gives the batch if this term makes it whole, or else the side
    /// that has passed its limit.
    #[inline(always)]
    fn step(
        &mut self,
        design: &Design,
        term: Sum,
        open_side: Option<usize>,
        index: u64,
    ) -> Result<Option<Sum>, usize> {
        self.batch.add(term);
        self.filled += 1;
        let (batch, whole) = (self.batch, self.filled >= design.batch);
        let reach = |side: usize| {
            self.sides[side].statistic + SIGNS[side] * batch.residual
                - design.sides[side].reference * batch.weight
        };
        let reached = [reach(0), reach(1)];
        for (side, reached) in reached.into_iter().enumerate() {
            let Side { limit, batch_margin, .. } = design.sides[side];
            if reached > limit && (whole || reached > limit + batch_margin) && open_side != Some(side) {
                return Err(side);
            }
        }
        if !whole {
            return Ok(None);
        }
        (self.batch, self.filled) = (Sum::default(), 0);
        for (side, chart) in self.sides.iter_mut().enumerate() {
            chart.step(reached[side], (reached[side] > 0.0) & (open_side != Some(side)), batch, index);
        }
        Ok(Some(batch))
    }

    #[cold]
    fn alarm(&mut self, design: &Design, side: usize, index: u64) -> Verdict {
        let Cusum { onset, mut run, .. } = self.sides[side];
        run.add(self.batch);
        self.open(design, side, run, index);
        Verdict::Change { side, onset }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::evidence::calibration::tests::exponential_services;

    #[test]
    fn the_alarm_comes_when_pages_recursion_passes_the_limit_and_the_episode_ends_after_a_return() {
        let ((fixed, design), mut charts) = (exponential_services(10.0), Charts::default());
        let (mut page, mut due, mut verdicts) = (0f64, None, Vec::new());
        for index in 0..3000 {
            let scored = fixed.score(false, if (500..700).contains(&index) { 1.6 } else { 0.9 }, 1.0);
            page = (page + scored.score - fixed.center - design.sides[0].reference).max(0.0);
            due = due.or((page > design.sides[0].limit).then_some(index));
            verdicts.extend(charts.update(&fixed, &design, &scored, index).map(|verdict| (index, verdict)));
        }
        assert_eq!(verdicts[0], (due.unwrap(), Verdict::Change { side: 0, onset: 499 }));
        assert!(matches!(verdicts[1..], [(700..1200, Verdict::Return)]), "{verdicts:?}");
    }
}
