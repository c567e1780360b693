//! The charts of one signal: two CUSUMs that open an episode, and a third that ends it.

use serde::{Deserialize, Serialize};

use super::gauge::{Gauge, SIGNS, Scored, Side};

/// An older episode needs more evidence to end: this many times the logarithm of its age. Above 1, the chance
/// that a lasting change is ever split stays small, however long it lasts.
const RETURN_GROWTH: f64 = 1.5;

/// Residuals and their weights, summed.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Sum {
    residual: f64,
    weight: f64,
}

impl Sum {
    #[inline]
    fn add(&mut self, other: Sum) {
        self.residual += other.residual;
        self.weight += other.weight;
    }
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Cusum {
    statistic: f64,
    /// The row after which it last left zero, and the sum since then.
    onset: u64,
    run: Sum,
}

/// The test for a return to the baseline.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Return {
    side: usize,
    statistic: f64,
    reference: f64,
    limit: f64,
    /// The sum since the onset, and its weight at the alarm.
    run: Sum,
    weight_at_alarm: f64,
}

impl Return {
    /// Aims the test halfway between the baseline and the episode so far, so that a small change holds too.
    fn aim(&mut self, side: &Side) {
        let shift = SIGNS[self.side] * self.run.residual / self.run.weight;
        self.reference = (0.5 * shift).max(side.least_reference).min(side.reference);
        let exponent = 2.0 * self.reference / side.shifted_variance;
        let age = (self.run.weight - self.weight_at_alarm) * exponent * self.reference;
        self.limit = (side.return_evidence + RETURN_GROWTH * (0.5 * age).ln_1p()) / exponent;
    }
}

/// What one observation brought about.
#[derive(Debug, Clone, Copy, Default)]
pub struct Outcome {
    /// The open episode is over.
    pub ended: bool,
    /// An episode opens on this side, and its chart left zero after this row.
    pub opened: Option<(usize, u64)>,
    /// If the episode ends, it ends no sooner than the next row.
    pub holds: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Track {
    carried: f64,
    batch: Sum,
    filled: usize,
    charts: [Cusum; 2],
    open: Option<Return>,
}

impl Track {
    pub fn starting_at(row: u64) -> Self {
        Self { charts: [Cusum { onset: row, ..Cusum::default() }; 2], ..Self::default() }
    }

    pub fn is_sound(&self) -> bool {
        self.open.as_ref().is_none_or(|open| open.side < 2)
    }

    /// The larger statistic, as a share of its limit. It stays at 1 while an episode is open.
    #[inline]
    pub fn statistic(&self, gauge: &Gauge) -> f64 {
        let share = |side: usize| self.charts[side].statistic / gauge.sides[side].limit;
        if self.open.is_some() { 1.0 } else { share(0).max(share(1)) }
    }

    #[inline(always)]
    pub fn update(&mut self, gauge: &Gauge, scored: &Scored, row: u64) -> Outcome {
        self.batch
            .add(Sum { residual: gauge.scorer.residual(scored, &mut self.carried), weight: scored.weight });
        self.filled += 1;
        let (batch, whole) = (self.batch, self.filled >= gauge.batch);
        let reach = |side: usize| {
            self.charts[side].statistic + SIGNS[side] * batch.residual
                - gauge.sides[side].reference * batch.weight
        };
        let reached = [reach(0), reach(1)];
        let open_side = self.open.as_ref().map(|open| open.side);
        let outage = scored.ratio * scored.weight > gauge.outage;
        let alarms = |side: usize| {
            let Side { limit, slack, .. } = gauge.sides[side];
            open_side != Some(side)
                && (reached[side] > if whole { limit } else { limit + slack } || (outage && side == 0))
        };
        let alarm = if alarms(0) { Some(0) } else { alarms(1).then_some(1) };
        let mut outcome = Outcome::default();
        if !whole && alarm.is_none() {
            return outcome;
        }
        (self.batch, self.filled) = (Sum::default(), 0);
        for (side, chart) in self.charts.iter_mut().enumerate() {
            // Arithmetic in place of a branch, which the processor would guess wrong half the time.
            let alive = (reached[side] > 0.0) & (open_side != Some(side)) | (alarm == Some(side));
            let kept = f64::from_bits(u64::from(alive).wrapping_neg() & 1f64.to_bits());
            chart.statistic = kept * reached[side];
            chart.run = Sum {
                residual: kept * (chart.run.residual + batch.residual),
                weight: kept * (chart.run.weight + batch.weight),
            };
            chart.onset = std::hint::select_unpredictable(alive, chart.onset, row);
        }
        if let Some(side) = alarm {
            let Cusum { onset, run, .. } = self.charts[side];
            let mut open =
                Return { side, statistic: 0.0, reference: 0.0, limit: 0.0, run, weight_at_alarm: run.weight };
            open.aim(&gauge.sides[side]);
            outcome = Outcome {
                ended: self.open.replace(open).is_some(),
                opened: Some((side, onset)),
                holds: true,
            };
            self.charts = [Cusum { onset: row, ..Cusum::default() }; 2];
        } else if let Some(open) = &mut self.open {
            open.run.add(batch);
            open.statistic =
                (open.statistic + open.reference * batch.weight - SIGNS[open.side] * batch.residual).max(0.0);
            if open.statistic == 0.0 {
                open.aim(&gauge.sides[open.side]);
                outcome.holds = true;
            } else if open.statistic > open.limit {
                (self.open, outcome.ended) = (None, true);
            }
        }
        outcome
    }
}
