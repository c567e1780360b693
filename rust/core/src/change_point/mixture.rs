//! The marginal law of one level: a mixture over the splits.

use super::conjugate::{Conjugate, Form};
use crate::{Control, Result, ensure};

/// A mixture with more components than this is thinned to at most twice as many.
const MAX_COMPONENTS: usize = 4096;

/// Splits with less probability than this are left out.
const NEGLIGIBLE: f64 = 1e-16;

/// Coordinates stay within this distance of 0, so that their exponentials are normal numbers.
const REACH: f64 = 600.0;

/// The posterior law of the level before or after the change.
#[derive(Debug, Clone)]
pub struct LevelLaw {
    form: Form,
    components: Vec<(f64, Conjugate)>,
}

impl LevelLaw {
    /// `probabilities[index]` is the weight of `law(index)`.
    pub(super) fn new(form: Form, probabilities: &[f64], mut law: impl FnMut(usize) -> Conjugate) -> Self {
        let notable = || probabilities.iter().copied().enumerate().filter(|&(_, weight)| weight > NEGLIGIBLE);
        if notable().count() <= MAX_COMPONENTS {
            return Self {
                form,
                components: notable().map(|(index, weight)| (weight, law(index))).collect(),
            };
        }
        // Neighbouring splits have nearly the same law, so a light run of them is merged into its centre.
        let mut components = Vec::new();
        let (mut mass, mut moment) = (0.0, 0.0);
        for (index, weight) in notable() {
            if mass > 0.0 && mass + weight > 1.0 / MAX_COMPONENTS as f64 {
                components.push((mass, law(f64::round(moment / mass) as usize)));
                (mass, moment) = (0.0, 0.0);
            }
            mass += weight;
            moment += weight * index as f64;
        }
        components.push((mass, law(f64::round(moment / mass) as usize)));
        Self { form, components }
    }

    /// The density at each level. It is 0 outside the open range of levels.
    pub fn densities(&self, levels: &[f64], control: &Control) -> Result<Vec<f64>> {
        let at = |(position, &level): (usize, &f64)| {
            ensure!(!level.is_nan(), "levels[{position}] must be a number, got NaN");
            control.check().map(|()| self.density(level))
        };
        levels.iter().enumerate().map(at).collect()
    }

    fn density(&self, level: f64) -> f64 {
        let Some((t, log_slope)) = self.form.coordinate(level).filter(|(t, _)| t.abs() <= REACH) else {
            return 0.0;
        };
        let point = self.form.point(t);
        let term = |&(weight, law): &(f64, Conjugate)| {
            if (t - law.mode()).abs() > REACH {
                0.0
            } else {
                weight * (log_slope - law.surprise(point)).exp()
            }
        };
        self.components.iter().map(term).sum()
    }

    /// The equal-tailed credible interval.
    pub fn interval(&self, coverage: f64, control: &Control) -> Result<(f64, f64)> {
        let tail = 0.5 * (1.0 - crate::error::probability("coverage", coverage)?);
        let (one, other) = (self.quantile(tail, control)?, self.quantile(1.0 - tail, control)?);
        let (one, other) = (self.form.level(one), self.form.level(other));
        Ok((one.min(other), one.max(other)))
    }

    /// A quantile of the coordinate, by Newton's method inside a shrinking bracket.
    fn quantile(&self, probability: f64, control: &Control) -> Result<f64> {
        let mean = |of: &dyn Fn(Conjugate) -> f64| -> f64 {
            self.components.iter().map(|&(weight, law)| weight * of(law)).sum()
        };
        let mut t = mean(&Conjugate::mode).clamp(-REACH, REACH);
        let width = mean(&Conjugate::precision).sqrt().recip().min(1.0);
        let (mut low, mut high, mut stride) = (-REACH, REACH, width);
        for _ in 0..200 {
            control.check()?;
            let point = self.form.point(t);
            let error = mean(&|law| law.cdf(point)) - probability;
            if error > 0.0 {
                high = t
            } else {
                low = t
            }
            let step = -error / mean(&|law| (-law.surprise(point)).exp());
            if step.abs() < 1e-6 * width {
                return Ok(t + step);
            }
            if high - low < 1e-9 * width {
                break;
            }
            let next = t + if step.abs() < stride { step } else { stride.copysign(-error) };
            t = if low < next && next < high { next } else { low.midpoint(high) };
            stride *= 2.0;
        }
        Ok(t)
    }
}
