//! The posterior probability of every split, in one pass.

use std::ops::Range;

use super::Stretch::{self, After, Before};
use super::conjugate::{Conjugate, Form, Point};
use super::elementary::decay;
use super::expansion::add_close_surprises;
use super::sample::{BLOCK, Sample, blocks};
use super::scheme::Scheme;
use super::series::CHECK_EVERY;
use crate::simd::{sum, vectorized};
use crate::{Control, Result, ensure};

#[derive(Debug, Clone)]
pub(super) struct Splits {
    /// The splits whose integrals exist.
    pub range: Range<usize>,
    pub most_probable: usize,
    pub log_bayes_factor: Option<f64>,
}

impl Splits {
    /// Weighs the splits from 1 to `last`, under a uniform prior, and writes the probability of each split from
    /// 0 to the number of terms.
    pub fn new(
        sample: &mut Sample,
        scheme: &Scheme,
        last: usize,
        probabilities: &mut [f64],
        control: &Control,
    ) -> Result<Self> {
        let terms = sample.len();
        let mut law = |stretch, split| scheme.law(stretch, sample.totals(stretch, split));
        let start = (1..=last).find(|&split| law(Before, split).a > 0.0).unwrap_or(last + 1);
        let end = (1..=last).rfind(|&split| law(After, split).a > 0.0).map_or(0, |split| split + 1);
        ensure!(
            start < end,
            "no split has a finite integral under this prior: the lengths before the change must sum to more \
             than c - 1, and those after it to more than c1 - 1. Use a prior with c and c1 below 1"
        );
        // Any point would do. One near the data keeps the terms small, and so their differences exact.
        let whole = law(Before, terms);
        let point = scheme.form.point(whole.mode());

        probabilities[..start].fill(0.0);
        probabilities[end..].fill(0.0);
        let (mut peak, mut most_probable, mut laws) = (f64::NEG_INFINITY, start, [[0.0; BLOCK]; 2]);
        for splits in blocks(start..end, control) {
            let splits = splits?;
            let weights = &mut probabilities[splits.clone()];
            let highest = vectorized(
                #[inline(always)]
                || {
                    weights.fill(0.0);
                    for stretch in [Before, After] {
                        let totals = sample.block_totals(stretch, splits.clone());
                        add_surprises(*scheme, stretch, totals, point, &mut laws, weights);
                    }
                    highest(weights)
                },
            );
            if highest > peak {
                (peak, most_probable) = (highest, splits.start);
            }
        }
        most_probable +=
            probabilities[most_probable..end].iter().position(|&weight| weight == peak).unwrap_or(0);
        let log_total = peak + normalize(&mut probabilities[start..end], peak, control)?.ln();
        ensure!(log_total.is_finite(), "the observations span too many orders of magnitude to be weighed");

        // Without a change the prior before it covers everything, so only the prior after it is left over.
        let log_bayes_factor = scheme.priors.iter().all(|prior| prior.0 > 0.0).then(|| {
            let prior = scheme.law(After, (0.0, 0.0));
            log_total - (last as f64).ln() - whole.surprise(point) - prior.surprise(point)
        });
        Ok(Self { range: start..end, most_probable, log_bayes_factor })
    }
}

/// Adds one stretch's log marginal likelihood to the weights of a block of splits. `a` and `b` are work space.
#[inline(always)]
fn add_surprises(
    scheme: Scheme,
    stretch: Stretch,
    (sums, exposures): (&[f64], &[f64]),
    point: Point,
    [a, b]: &mut [[f64; BLOCK]; 2],
    weights: &mut [f64],
) {
    let length = weights.len();
    let (a, b) = (&mut a[..length], &mut b[..length]);
    for ((a, b), (&sum, &exposure)) in a.iter_mut().zip(&mut *b).zip(sums.iter().zip(exposures)) {
        let law = scheme.law(stretch, (sum, exposure));
        (*a, *b) = (law.a, law.b);
    }
    let law = |index: usize| Conjugate { form: scheme.form, a: a[index], b: b[index] };
    if add_close_surprises(law(length / 2), a, b, point, weights) {
        return;
    }
    let surprises = &mut [0.0; BLOCK][..length];
    if scheme.form.is_beta() {
        large_surprises(Form::Beta, a, b, point, surprises);
    } else {
        large_surprises(Form::Gamma, a, b, point, surprises);
    }
    // The parameters are monotone in the split, so small ones show at an end of the block.
    if !(law(0).is_large() && law(length - 1).is_large()) {
        for index in (0..length).filter(|&index| !law(index).is_large()) {
            surprises[index] = law(index).surprise(point);
        }
    }
    for (weight, surprise) in weights.iter_mut().zip(&*surprises) {
        *weight += surprise;
    }
}

#[inline(always)]
fn large_surprises(form: Form, a: &[f64], b: &[f64], point: Point, surprises: &mut [f64]) {
    for ((surprise, &a), &b) in surprises.iter_mut().zip(a).zip(b) {
        *surprise = Conjugate { form, a, b }.large_surprise(point);
    }
}

#[inline(always)]
fn highest(values: &[f64]) -> f64 {
    let mut peaks = [f64::NEG_INFINITY; 8];
    let (chunks, rest) = values.as_chunks::<8>();
    for chunk in chunks {
        for (peak, &value) in peaks.iter_mut().zip(chunk) {
            *peak = if value > *peak { value } else { *peak };
        }
    }
    peaks.iter().chain(rest).copied().fold(f64::NEG_INFINITY, f64::max)
}

/// Turns log weights into probabilities, and returns the sum of the weights relative to the peak.
fn normalize(weights: &mut [f64], peak: f64, control: &Control) -> Result<f64> {
    let mut total = 0.0;
    for chunk in weights.chunks_mut(CHECK_EVERY) {
        control.check()?;
        total += vectorized(
            #[inline(always)]
            || {
                for weight in chunk.iter_mut() {
                    *weight = decay(*weight - peak).0;
                }
                sum(chunk)
            },
        );
    }
    let scale = 1.0 / total;
    weights.iter_mut().for_each(|weight| *weight *= scale);
    Ok(total)
}
