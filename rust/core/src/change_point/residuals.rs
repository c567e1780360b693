//! What is left of a sample once the two levels of one split are taken out.

use std::ops::Range;

use super::Stretch::{After, Before};
use super::sample::{BLOCK, Sample, blocks};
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
    pub fn new(sample: &mut Sample, family: Family, split: usize, control: &Control) -> Result<Self> {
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
                || sums_of_products(sample, range.clone(), mean, control),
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
#[inline(always)]
fn sums_of_products(
    sample: &Sample,
    range: Range<usize>,
    mean: f64,
    control: &Control,
) -> Result<(f64, f64)> {
    // The first place holds the last residual of the block before.
    let (mut residuals, mut squares, mut products) = ([0.0; BLOCK + 1], 0.0, 0.0);
    for terms in blocks(range, control) {
        let terms = terms?;
        let length = terms.len();
        let block = &mut residuals[1..=length];
        sample.copy_terms(terms.start, block);
        if let Some(exposures) = sample.given_exposures {
            for (term, exposure) in block.iter_mut().zip(&exposures[terms]) {
                *term = (*term - mean * exposure) / exposure.sqrt();
            }
        } else {
            for term in block {
                *term -= mean;
            }
        }
        let block = &residuals[1..=length];
        squares += dot(block, block);
        products += dot(block, &residuals);
        residuals[0] = residuals[length];
    }
    Ok((squares, products))
}
