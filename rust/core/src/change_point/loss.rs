//! Bayes estimates and their posterior risks.

use super::conjugate::Conjugate;
use super::series::CHECK_EVERY;
use crate::{Control, Result, ensure};

/// The largest size of the entropy loss's `q`.
const MAX_Q: f64 = 20.0;

/// The cost of the estimate `e` when the truth is `θ`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Loss {
    /// `(e - θ)²`
    Squared,
    /// `(e - θ)² / e`
    Precautionary,
    /// `(e/θ)^q - q ln(e/θ) - 1`
    Entropy { q: f64 },
}

/// The estimate with the least expected loss.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub value: f64,
    /// Its expected loss.
    pub risk: f64,
    /// The splits that were left out because their expected loss is infinite.
    pub dropped: usize,
    /// The posterior probability of those splits.
    pub dropped_probability: f64,
}

/// The law of an unknown, given one split.
pub(super) trait Unknown {
    fn mean_and_variance(&self) -> (f64, f64);
    fn has_moment(&self, power: f64) -> bool;
    /// `ln E[θ^power]` and `E[ln θ]`.
    fn logs(&self, power: f64) -> (f64, f64);
}

/// A split fixes `tau`.
impl Unknown for f64 {
    fn mean_and_variance(&self) -> (f64, f64) {
        (*self, 0.0)
    }

    fn has_moment(&self, _: f64) -> bool {
        true
    }

    fn logs(&self, power: f64) -> (f64, f64) {
        (power * self.ln(), self.ln())
    }
}

impl Unknown for Conjugate {
    fn mean_and_variance(&self) -> (f64, f64) {
        Conjugate::mean_and_variance(*self)
    }

    fn has_moment(&self, power: f64) -> bool {
        Conjugate::has_moment(*self, power)
    }

    fn logs(&self, power: f64) -> (f64, f64) {
        (self.log_moment(power), self.mean_log())
    }
}

impl Loss {
    /// `probabilities[index]` is the weight of `law(index)`, and `mode` is the index of the largest.
    pub(super) fn estimate<U: Unknown>(
        self,
        probabilities: &[f64],
        mode: usize,
        mut law: impl FnMut(usize) -> U,
        control: &Control,
    ) -> Result<Estimate> {
        if let Self::Entropy { q } = self {
            return entropy(q, probabilities, law, control);
        }
        let centre = law(mode).mean_and_variance().0;
        let (mut shift, mut spread) = (0.0, 0.0);
        for (index, &weight) in probabilities.iter().enumerate() {
            if index % CHECK_EVERY == 0 {
                control.check()?;
            }
            if weight > 0.0 {
                let (mean, variance) = law(index).mean_and_variance();
                shift += weight * (mean - centre);
                spread += weight * (variance + (mean - centre).powi(2));
            }
        }
        let (mean, variance) = (centre + shift, f64::max(spread - shift * shift, 0.0));
        let (value, risk) = if self == Self::Squared {
            (mean, variance)
        } else {
            let root = mean.hypot(variance.sqrt());
            (root, 2.0 * variance / (root + mean))
        };
        Ok(Estimate { value, risk, dropped: 0, dropped_probability: 0.0 })
    }
}

fn entropy<U: Unknown>(
    q: f64,
    probabilities: &[f64],
    mut law: impl FnMut(usize) -> U,
    control: &Control,
) -> Result<Estimate> {
    ensure!(
        (1e-4..=MAX_Q).contains(&q.abs()),
        "q must be a number other than 0, with a size from 1e-4 to {MAX_Q}, got {q:?}"
    );
    let (mut dropped, mut dropped_probability, mut kept) = (0, 0.0, 0.0);
    // The moment is `sum * exp(peak)`, which cannot overflow.
    let (mut peak, mut sum, mut mean_log) = (f64::NEG_INFINITY, 0.0, 0.0);
    for (index, &weight) in probabilities.iter().enumerate() {
        if index % CHECK_EVERY == 0 {
            control.check()?;
        }
        let law = law(index);
        if !law.has_moment(-q) {
            dropped += 1;
            dropped_probability += weight;
        } else if weight > 0.0 {
            let (log_moment, log) = law.logs(-q);
            let term = weight.ln() + log_moment;
            if term > peak {
                (sum, peak) = (sum * (peak - term).exp(), term);
            }
            sum += (term - peak).exp();
            mean_log += weight * log;
            kept += weight;
        }
    }
    ensure!(
        kept > 0.0,
        "the entropy loss with q = {q} has no finite integral: on one side of every probable split the data \
         are too few for E[level^-q] to exist. Use a q nearer 0, or another loss"
    );
    let log_moment = peak + sum.ln() - f64::ln(kept);
    let risk = f64::max(log_moment + q * mean_log / kept, 0.0);
    Ok(Estimate { value: (-log_moment / q).exp(), risk, dropped, dropped_probability })
}
