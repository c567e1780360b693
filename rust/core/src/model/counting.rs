//! Laws on 0, 1, 2, ..., built by Panjer's recursion, with no numerical integration.

use crate::simd::{add_scaled, vectorized};
use crate::{Control, Result, ensure};

/// The most values that a law of counts may take.
pub const MAX_SUPPORT: usize = 4_000_000;

/// A law is listed until its terms fall below this fraction of the largest.
const NEGLIGIBLE: f64 = 1e-40;

/// The probabilities of a count, and its tail sums. Both keep their relative accuracy, however small.
#[derive(Debug, Clone, PartialEq)]
pub struct CountLaw {
    probabilities: Vec<f64>,
    tails: Vec<f64>,
}

impl CountLaw {
    /// Scales non-negative weights to sum to one.
    pub fn from_weights(mut weights: Vec<f64>) -> Self {
        let total: f64 = weights.iter().rev().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        while weights.len() > 2 && weights.last().is_some_and(|&last| last < NEGLIGIBLE) {
            weights.pop();
        }
        let mut tails = vec![0.0; weights.len() + 1];
        for count in (0..weights.len()).rev() {
            tails[count] = tails[count + 1] + weights[count];
        }
        Self { probabilities: weights, tails }
    }

    /// The Poisson law, or the negative binomial one with variance `mean + dispersion * mean²`.
    pub fn mixed_poisson(mean: f64, dispersion: f64, control: &Control) -> Result<Self> {
        compound(mean, dispersion, &[(1, 1.0)], control).map(Self::from_weights)
    }

    /// `P(X = k)` for `k = 0, 1, ...`. What is left out is of the order of 1e-40.
    pub fn probabilities(&self) -> &[f64] {
        &self.probabilities
    }

    /// `P(X = count)`.
    #[inline]
    pub fn at(&self, count: usize) -> f64 {
        self.probabilities.get(count).copied().unwrap_or(0.0)
    }

    /// `P(X >= count)`, summed from the far end.
    #[inline]
    pub fn at_least(&self, count: usize) -> f64 {
        self.tails.get(count).copied().unwrap_or(0.0)
    }

    /// The leading probabilities, leaving out a tail of at most `tail`.
    pub fn head(&self, tail: f64) -> &[f64] {
        &self.probabilities[..self.tails.partition_point(|&mass| mass > tail).max(1)]
    }
}

/// The law of the customers in a mixed Poisson number of groups. `groups` holds `(size, probability)`.
pub(super) fn compound(
    mean: f64,
    dispersion: f64,
    groups: &[(usize, f64)],
    control: &Control,
) -> Result<Vec<f64>> {
    let odds = dispersion * mean;
    let (a, b) = (odds / (1.0 + odds), (mean - odds) / (1.0 + odds));
    let largest = groups.iter().map(|group| group.0).max().unwrap_or(1);
    let customers = mean * groups.iter().map(|&(size, share)| size as f64 * share).sum::<f64>();
    let too_wide = "the number of arrivals in one service can pass";
    ensure!(customers + 90.0 * odds < MAX_SUPPORT as f64, "{too_wide} {MAX_SUPPORT}, which is the limit");
    // The recursion is linear, so it starts from 1 and is scaled at the end: P(0) itself may underflow.
    let mut weights = vec![1.0];
    let (mut peak, mut last_notable, mut first_kept) = (1.0_f64, 0, 0);
    for count in 1.. {
        if count as f64 > customers && count > last_notable + largest {
            break;
        }
        ensure!(count < MAX_SUPPORT, "{too_wide} {MAX_SUPPORT}, which is the limit");
        if count % 1024 == 0 {
            control.check()?;
        }
        let term = |&(size, share): &(usize, f64)| {
            (a + b * size as f64 / count as f64) * share * weights[count - size]
        };
        let weight: f64 = groups.iter().take_while(|group| group.0 <= count).map(term).sum();
        weights.push(weight);
        peak = peak.max(weight);
        if weight > NEGLIGIBLE * peak {
            last_notable = count;
        }
        if peak > 1e200 {
            weights[first_kept..].iter_mut().for_each(|weight| *weight /= peak);
            first_kept += weights[first_kept..].iter().take_while(|&&weight| weight == 0.0).count();
            peak = 1.0;
        }
    }
    weights.truncate(last_notable.max(1) + 1);
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    Ok(weights)
}

/// The law of the sum of two independent counts.
pub(super) fn convolve(left: &[f64], right: &[f64], control: &Control) -> Result<Vec<f64>> {
    let mut sum = vec![0.0; left.len() + right.len() - 1];
    for (shift, &weight) in left.iter().enumerate().filter(|&(_, &weight)| weight > 1e-100) {
        control.check()?;
        vectorized(
            #[inline(always)]
            || add_scaled(&mut sum[shift..], weight, right),
        );
    }
    Ok(sum)
}
