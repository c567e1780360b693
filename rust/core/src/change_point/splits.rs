//! The posterior probability of every split, in one pass.

use std::ops::Range;

use super::Stretch::{self, After, Before};
use super::conjugate::{Conjugate, Form, Point};
use super::elementary::decay;
use super::sample::{CHECK_EVERY, Sample};
use super::scheme::Scheme;
use crate::simd::{sum, vectorized};
use crate::{Control, Result, ensure};

const BLOCK: usize = 256;

#[derive(Debug, Clone)]
pub(super) struct Splits {
    /// The splits whose integrals exist.
    pub range: Range<usize>,
    /// Indexed by `tau`, from 0 to the number of observations.
    pub probabilities: Vec<f64>,
    pub most_probable: usize,
    pub log_bayes_factor: Option<f64>,
}

impl Splits {
    /// Weighs the splits from 1 to `last`, under a uniform prior.
    pub fn new(sample: &Sample, scheme: &Scheme, last: usize, control: &Control) -> Result<Self> {
        let law = |stretch, split| scheme.law(stretch, sample.totals(stretch, split));
        let start = (1..=last).find(|&split| law(Before, split).a > 0.0).unwrap_or(last + 1);
        let end = (1..=last).rfind(|&split| law(After, split).a > 0.0).map_or(0, |split| split + 1);
        ensure!(
            start < end,
            "no split has a finite integral under this prior: the lengths before the change must sum to more \
             than c - 1, and those after it to more than c1 - 1. Use a prior with c and c1 below 1"
        );
        // Any point would do. One near the data keeps the terms small, and so their differences exact.
        let whole = law(Before, sample.len());
        let point = scheme.form.point(whole.mode());

        let mut probabilities = vec![0.0; sample.offset + sample.len() + 1];
        let weights = &mut probabilities[sample.offset + start..sample.offset + end];
        let (mut peak, mut most_probable) = (f64::NEG_INFINITY, start);
        for (index, block) in weights.chunks_mut(BLOCK).enumerate() {
            if index % 64 == 63 {
                control.check()?;
            }
            let first = start + index * BLOCK;
            // A fresh page that is read before it is written would fault twice.
            std::hint::black_box(&mut *block).fill(0.0);
            for stretch in [Before, After] {
                add_surprises(sample, scheme, stretch, first, point, block);
            }
            let highest = highest(block);
            if highest > peak {
                (peak, most_probable) = (highest, first);
            }
        }
        most_probable +=
            weights[most_probable - start..].iter().position(|&weight| weight == peak).unwrap_or(0);
        let log_total = peak + normalize(weights, peak, control)?.ln();
        ensure!(log_total.is_finite(), "the observations span too many orders of magnitude to be weighed");

        // Without a change the prior before it covers everything, so only the prior after it is left over.
        let log_bayes_factor = scheme.priors.iter().all(|prior| prior.0 > 0.0).then(|| {
            let prior = scheme.law(After, (0.0, 0.0));
            log_total - (last as f64).ln() - whole.surprise(point) - prior.surprise(point)
        });
        Ok(Self { range: start..end, probabilities, most_probable, log_bayes_factor })
    }
}

/// Adds one stretch's log marginal likelihood to the weights of the splits from `first` on.
fn add_surprises(
    sample: &Sample,
    scheme: &Scheme,
    stretch: Stretch,
    first: usize,
    point: Point,
    weights: &mut [f64],
) {
    let (mut a, mut b, mut surprises) = ([0.0; BLOCK], [0.0; BLOCK], [0.0; BLOCK]);
    let (a, b, surprises) =
        (&mut a[..weights.len()], &mut b[..weights.len()], &mut surprises[..weights.len()]);
    vectorized(
        #[inline(always)]
        || {
            sample.copy_totals(stretch, first, a, b);
            let scheme = *scheme;
            for (a, b) in a.iter_mut().zip(&mut *b) {
                let law = scheme.law(stretch, (*a, *b));
                (*a, *b) = (law.a, law.b);
            }
            if scheme.form.is_beta() {
                large_surprises(Form::Beta, a, b, point, surprises);
            } else {
                large_surprises(Form::Gamma, a, b, point, surprises);
            }
        },
    );
    // The parameters are monotone in the split, so small ones show at an end of the block.
    let law = |index: usize| Conjugate { form: scheme.form, a: a[index], b: b[index] };
    if !(law(0).is_large() && law(a.len() - 1).is_large()) {
        for index in (0..a.len()).filter(|&index| !law(index).is_large()) {
            surprises[index] = law(index).surprise(point);
        }
    }
    weights.iter_mut().zip(&*surprises).for_each(|(weight, surprise)| *weight += surprise);
}

#[inline(always)]
fn large_surprises(form: Form, a: &[f64], b: &[f64], point: Point, surprises: &mut [f64]) {
    for ((surprise, &a), &b) in surprises.iter_mut().zip(a).zip(b) {
        *surprise = Conjugate { form, a, b }.large_surprise(point);
    }
}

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
