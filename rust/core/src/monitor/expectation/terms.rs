//! A baseline's observations, as a fixed expectation scores them.
//!
//! Scores are worked out anew whenever they are needed. With SIMD that takes less time than finding memory for
//! them.

use std::borrow::Cow;

use super::fixed::{Fixed, SCORED_TOGETHER, ScoredMany};
use crate::monitor::series::Column;
use crate::monitor::signals::Measure;
use crate::simd::vectorized;

pub struct Terms<'a> {
    pub amounts: Cow<'a, Column>,
    /// Added to each amount.
    pub floor: f64,
    /// Stretched by the season.
    pub spans: Cow<'a, Column>,
}

impl Terms<'_> {
    pub fn len(&self) -> usize {
        self.amounts.len()
    }

    /// What the weights depend on. Gaps have no floor.
    pub fn sizes(&self, measure: Measure) -> &Column {
        if measure == Measure::Gaps { &self.amounts } else { &self.spans }
    }

    /// Gives out their scores, a few at a time, with their number.
    #[inline(never)]
    pub fn score(&self, fixed: &Fixed, take: &mut dyn FnMut(&ScoredMany, usize)) {
        let mut many = ScoredMany::default();
        let is_constant = self.amounts.constant().and(self.spans.constant()).is_some();
        for first in (0..self.len()).step_by(SCORED_TOGETHER) {
            let size = SCORED_TOGETHER.min(self.len() - first);
            if first == 0 || !is_constant {
                vectorized(
                    #[inline(always)]
                    || {
                        self.amounts.read(first, &mut many.amounts[..size]);
                        self.spans.read(first, &mut many.spans[..size]);
                        many.amounts.iter_mut().for_each(|amount| *amount += self.floor);
                        fixed.score_all(fixed.measure == Measure::Gaps, &mut many);
                    },
                );
            }
            take(&many, size);
        }
    }

    /// Gives out, a few at a time, each residual times `sign` less its weight times `reference`.
    pub fn steps(&self, fixed: &Fixed, sign: f64, reference: f64, take: &mut dyn FnMut(&[f64])) {
        // Each excess follows the one that it is foreseen from.
        let (mut excesses, mut steps) = ([0.0; SCORED_TOGETHER + 1], [0.0; SCORED_TOGETHER]);
        let (center, memory, gain) =
            (fixed.center, fixed.autocorrelation, (1.0 - fixed.autocorrelation).recip());
        self.score(fixed, &mut |many, size| {
            vectorized(
                #[inline(always)]
                || {
                    excesses[0] = excesses[SCORED_TOGETHER];
                    for at in 0..SCORED_TOGETHER {
                        excesses[at + 1] = many.weights[at] * (many.scores[at] - center);
                    }
                    for at in 0..SCORED_TOGETHER {
                        let residual = (excesses[at + 1] - memory * excesses[at]) * gain;
                        steps[at] = sign * residual - reference * many.weights[at];
                    }
                },
            );
            take(&steps[..size]);
        });
    }

    pub fn residuals(&self, fixed: &Fixed, take: &mut dyn FnMut(&[f64])) {
        self.steps(fixed, 1.0, 0.0, take);
    }

    /// Gives out, a few at a time, the weighted excess of each ratio over 1.
    pub fn excesses(&self, fixed: &Fixed, take: &mut dyn FnMut(&[f64])) {
        self.score(fixed, &mut |many, size| {
            let excesses: [f64; SCORED_TOGETHER] =
                std::array::from_fn(|at| many.weights[at] * (many.ratios[at] - 1.0));
            take(&excesses[..size]);
        });
    }
}

#[cfg(test)]
impl Terms<'_> {
    /// Amounts with a span of 1 each.
    pub fn singles(amounts: Vec<f64>) -> Self {
        Self {
            spans: Cow::Owned(vec![1.0; amounts.len()].into()),
            amounts: Cow::Owned(amounts.into()),
            floor: 0.0,
        }
    }
}
