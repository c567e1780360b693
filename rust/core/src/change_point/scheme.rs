//! A likelihood with its priors: how the totals of a stretch become the law of its level.

use super::Stretch;
use super::conjugate::{Conjugate, Form};
use super::sample::Sample;
use crate::model::Family;
use crate::{Result, ensure};

/// A stretch helps to place the prior once its mean is as precise as that of this many exponential times.
const PLACING_SIZE: f64 = 8.0;

#[derive(Debug, Clone, Copy)]
pub(super) struct Scheme {
    pub form: Form,
    /// `(a, b)` of the prior before and after the change.
    pub priors: [(f64, f64); 2],
    /// What a unit of the sum, and a unit of exposure, add to their parameters.
    gains: (f64, f64),
}

impl Scheme {
    /// Geometric lengths under the quasi-priors `ρ^-c`.
    pub fn quasi(exponents: [f64; 2], inflation: f64) -> Self {
        let gain = 1.0 / inflation;
        Self { form: Form::Beta, priors: exponents.map(|c| (1.0 - c, 1.0)), gains: (gain, gain) }
    }

    /// A family under its default prior, which is proper, weighs about one observation, and scales with the
    /// data. Its light tails lie outside the levels that the data show, so a thousandfold change is not shrunk.
    pub fn standard(sample: &mut Sample, family: Family, inflation: f64) -> Result<Self> {
        let gain = 1.0 / inflation;
        let (sum, exposure) = sample.totals(Stretch::After, 0);
        let (form, prior, gains) = match family {
            Family::Gamma { shape } => {
                ensure!(
                    sum / exposure >= 1e-100,
                    "the durations are all zero, or their mean is below 1e-100"
                );
                let (low, _) = level_range(sample, inflation / shape);
                (Form::InverseGamma, (2.0, low.max(1e-100 * sum / exposure)), (gain * shape, gain * shape))
            }
            Family::Count { dispersion } => {
                let noise = inflation * dispersion * sample.len() as f64 / exposure;
                let (low, high) = level_range(sample, noise);
                let (low, high) = if sum > 0.0 { (low, high) } else { (0.0, 1.0 / exposure) };
                let high = high.max(1e-9 / exposure);
                if dispersion * high < 1e-12 {
                    (Form::Gamma, (1.0, 1.0 / high), (gain, gain))
                } else {
                    let prior = (1.0 + dispersion * low, 2.0 + 1.0 / (dispersion * high));
                    (Form::Odds { dispersion }, prior, (gain, gain / dispersion))
                }
            }
        };
        Ok(Self { form, priors: [prior; 2], gains })
    }

    /// The law of a stretch's level, given its sum and its exposure.
    #[inline(always)]
    pub fn law(&self, stretch: Stretch, (sum, exposure): (f64, f64)) -> Conjugate {
        let (sum, exposure) = (self.gains.0 * sum, self.gains.1 * exposure);
        let (a, b) = if matches!(self.form, Form::InverseGamma) { (exposure, sum) } else { (sum, exposure) };
        let prior = self.priors[stretch as usize];
        Conjugate { form: self.form, a: prior.0 + a, b: prior.1 + b }
    }
}

/// The least positive mean and the greatest mean among the whole sample and the stretches of doubling
/// length at its two ends. `noise` is the squared coefficient of variation that no level removes.
fn level_range(sample: &mut Sample, noise: f64) -> (f64, f64) {
    let whole = sample.mean(Stretch::After, 0);
    let (mut low, mut high) = (whole, whole);
    let terms = sample.len();
    let mut length = (PLACING_SIZE * noise.max(1.0)) as usize;
    while length < terms {
        for mean in [sample.mean(Stretch::Before, length), sample.mean(Stretch::After, terms - length)] {
            if mean > 0.0 {
                (low, high) = (low.min(mean), high.max(mean));
            }
        }
        length *= 2;
    }
    (low, high)
}
