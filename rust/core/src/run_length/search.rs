//! The search for the limit that gives a mean run length.

use super::{Calibration, MAX_MEAN, Method};
use crate::{Error, Result};

const LEAST_LIMIT: f64 = 1e-12;

/// A limit, and the mean run length that it gives.
#[derive(Debug, Clone, Copy)]
pub struct Found {
    pub limit: f64,
    pub mean: f64,
    /// The last slope of the mean's logarithm against the limit.
    pub slope: f64,
}

impl Found {
    /// The answer of an exact solver, whose means have this relative error.
    pub fn exact(self, tolerance: f64) -> Calibration {
        Calibration {
            limit: self.limit,
            arl0: self.mean,
            error: tolerance * self.mean,
            method: Method::Exact,
        }
    }
}

/// The least limit whose mean reaches `arl0`, from a guess at that limit and at [`Found::slope`].
/// A mean within the fraction `close` above `arl0` is good enough.
///
/// `mean_at` rises with the limit, and may jump. It gives `None` if it cannot answer, and so does the search.
pub fn least_limit(
    arl0: f64,
    guess: (f64, f64),
    close: f64,
    mut mean_at: impl FnMut(f64) -> Result<Option<f64>>,
) -> Result<Option<Found>> {
    let Some(mut found) = approach(arl0, guess, close, &mut mean_at)? else { return Ok(None) };
    if found.mean <= arl0 * (1.0 + close) || found.limit <= LEAST_LIMIT {
        return Ok(Some(found));
    }
    if found.mean > MAX_MEAN {
        return Err(Error::Invalid(format!(
            "no limit gives arl0={arl0:?}: the chart alarms more often than that, or else never"
        )));
    }
    // The mean jumps just below this limit. Stand clear of the jump, so that rounding cannot cross it.
    for clearance in [3e-2, 1e-2, 3e-3, 1e-3, 1e-4, 1e-5] {
        if mean_at(found.limit * (1.0 + clearance))?
            .is_some_and(|mean| mean < found.mean * (1.0 + close.max(1e-4)))
        {
            let limit = found.limit * (1.0 + clearance / 2.0);
            if let Some(mean) = mean_at(limit)?.filter(|&mean| mean >= arl0) {
                (found.limit, found.mean) = (limit, mean);
            }
            break;
        }
    }
    Ok(Some(found))
}

/// A limit whose mean is at most `close` above `arl0`, or else lies just past a jump over it.
pub fn approach(
    arl0: f64,
    (mut limit, mut slope): (f64, f64),
    close: f64,
    mut mean_at: impl FnMut(f64) -> Result<Option<f64>>,
) -> Result<Option<Found>> {
    let aim = arl0 * (1.0 + close / 2.0);
    let (mut short, mut enough) = (0.0, None::<Found>);
    let mut last: Option<(f64, f64)> = None;
    for _ in 0..200 {
        limit = limit.max(LEAST_LIMIT);
        let Some(mean) = mean_at(limit)? else { return Ok(None) };
        let miss = (mean / aim).ln();
        let mut stalled = !miss.is_finite();
        if let Some((last_limit, last_miss)) = last {
            let secant = (miss - last_miss) / (limit - last_limit);
            slope = if secant > 0.0 && secant.is_finite() { secant } else { slope / 2.0 };
            stalled |= !(miss.abs() < 0.7 * last_miss.abs());
        }
        last = Some((limit, miss));
        if mean >= arl0 {
            enough = Some(Found { limit, mean, slope });
        } else {
            short = limit;
        }
        let step = limit - miss / slope;
        limit = match enough {
            Some(found)
                if found.mean <= arl0 * (1.0 + close)
                    || found.limit <= LEAST_LIMIT
                    || found.limit - short < 5e-3 * close * found.limit =>
            {
                return Ok(Some(found));
            }
            Some(found) if step > short && step < found.limit && !stalled => step,
            Some(found) if short > 0.0 => (short * found.limit).sqrt(),
            Some(found) => found.limit * if found.limit < 1e-2 / slope { 1e-3 } else { 0.4 },
            None => step.min(3.0 * limit),
        };
    }
    Err(Error::NoConvergence(format!("found no limit for arl0={arl0:?}")))
}
