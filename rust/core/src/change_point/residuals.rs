//! What is left of a sample once the two levels of one split are taken out.

use std::ops::Range;

use super::Stretch::{self, After, Before};
use super::sample::Sample;
use crate::model::Family;
use crate::simd::{dot, vectorized};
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
            let (squares, products) = vectorized(
                #[inline(always)]
                || sums_of_products(sample, stretch, range.clone(), mean, control),
            )?;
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

/// The sums of the squares, and of the products of neighbours, of one stretch's residuals per root exposure.
/// Each term comes from the totals of its own stretch.
#[inline(always)]
fn sums_of_products(
    sample: &Sample,
    stretch: Stretch,
    range: Range<usize>,
    mean: f64,
    control: &Control,
) -> Result<(f64, f64)> {
    const BLOCK: usize = 256;
    let (mut sums, mut exposures, mut residuals) = ([0.0; BLOCK + 1], [0.0; BLOCK + 1], [0.0; BLOCK + 1]);
    let (mut squares, mut products) = (0.0, 0.0);
    for (number, first) in range.clone().step_by(BLOCK).enumerate() {
        if number % 256 == 255 {
            control.check()?;
        }
        let length = (range.end - first).min(BLOCK);
        sample.copy_totals(stretch, first, &mut sums[..=length], &mut exposures[..=length]);
        residuals[0] = residuals[BLOCK];
        for index in 0..length {
            let exposure = f64::abs(exposures[index + 1] - exposures[index]);
            let residual = f64::abs(sums[index + 1] - sums[index]) - mean * exposure;
            residuals[index + 1] = if exposure > 0.0 { residual / exposure.sqrt() } else { 0.0 };
        }
        let block = &residuals[1..=length];
        squares += dot(block, block);
        products += dot(block, &residuals);
    }
    Ok((squares, products))
}
