//! What is left of a sample once the two levels of one split are taken out.

use super::Stretch::{After, Before};
use super::sample::{CHECK_EVERY, Sample};
use crate::model::Family;
use crate::{Control, Result};

/// Fewer terms than this say too little about their spread.
const LEAST_TERMS: usize = 16;

/// A standard law is kept while its variance lies within this many standard errors of the data's.
const STANDARD_ERRORS: f64 = 3.0;

pub(super) struct Residuals {
    family: Family,
    terms: usize,
    /// The sum of the squared Pearson residuals.
    squares: f64,
    /// The sum of the products of neighbours.
    products: f64,
    /// How fast the expected `squares` grows with the dispersion of counts.
    sensitivity: f64,
    /// The terms in stretches that are not all zero.
    informative: usize,
}

impl Residuals {
    pub fn new(sample: &Sample, family: Family, split: usize, control: &Control) -> Result<Self> {
        let terms = sample.len();
        let mut found = Self { family, terms, squares: 0.0, products: 0.0, sensitivity: 0.0, informative: 0 };
        for (stretch, range) in [(Before, 0..split), (After, split..terms)] {
            let mean = sample.mean(stretch, split);
            let variance = family.variance(mean);
            if !(variance > 1e-300) {
                continue;
            }
            let (mut squares, mut products, mut previous) = (0.0, 0.0, 0.0);
            for index in range.clone() {
                if index % CHECK_EVERY == 0 {
                    control.check()?;
                }
                let (value, exposure) = sample.term(stretch, index);
                let mut residual = value - mean * exposure;
                if exposure != 1.0 {
                    residual = if exposure > 0.0 { residual / exposure.sqrt() } else { 0.0 };
                }
                squares += residual * residual;
                products += residual * previous;
                previous = residual;
            }
            found.squares += squares / variance;
            found.products += products / variance;
            found.sensitivity += range.len() as f64 * mean * mean / variance;
            found.informative += range.len();
        }
        Ok(found)
    }

    /// The correlation of neighbours. It is 0 where the residuals are only rounding errors.
    pub fn correlation(&self) -> f64 {
        if self.squares > 1e-12 * self.terms as f64 { self.products / self.squares } else { 0.0 }
    }

    /// The family with the spread that the data show, if they plainly contradict the assumed one.
    pub fn better_family(&self) -> Option<Family> {
        if self.informative < LEAST_TERMS {
            return None;
        }
        let freedom = (self.informative - 2) as f64;
        let ratio = self.squares / freedom;
        let (noise, better) = match self.family {
            Family::Gamma { shape } => {
                (1.0 / shape, Family::Gamma { shape: (shape / ratio).clamp(1e-4, 1e6) })
            }
            Family::Count { dispersion } => {
                let step = (ratio - 1.0) * self.informative as f64 / self.sensitivity;
                (dispersion, Family::Count { dispersion: (dispersion + step).max(0.0) })
            }
        };
        let standard_error = (2.0 * (1.0 + noise) / freedom).sqrt();
        (ratio.ln().abs() > STANDARD_ERRORS * standard_error && better != self.family).then_some(better)
    }
}
