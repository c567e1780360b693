//! The search for a whole limit.

use super::{Calibration, Method};
use crate::Result;

/// Whether `mean` is `arl0` or more. The margin lets a mean that was read off one chart give that chart again.
pub fn reaches(mean: f64, arl0: f64) -> bool {
    mean >= arl0 * (1.0 - 1e-9)
}

/// The smallest whole limit whose mean run length reaches `arl0`. `None` as soon as `mean` gives none.
///
/// The mean grows about exponentially, so the search interpolates its logarithm. That also keeps it from
/// trying limits far past the answer, which cost the most.
pub fn least_limit(
    arl0: f64,
    mut mean: impl FnMut(usize) -> Result<Option<f64>>,
) -> Result<Option<Calibration>> {
    let crossing = |(left, low): (usize, f64), (right, high): (usize, f64)| {
        left as f64 + (right - left) as f64 * (arl0 / low).ln() / (high / low).ln()
    };
    let (mut short, mut enough, mut limit) = (None, None, 0);
    for round in 0.. {
        let Some(found) = mean(limit)? else { return Ok(None) };
        let previous = short;
        *(if reaches(found, arl0) { &mut enough } else { &mut short }) = Some((limit, found));
        limit = match (short, enough) {
            (Some(low), None) => {
                let ahead = previous.map_or(0.0, |previous| 1.05 * crossing(previous, low));
                let most = 2 * limit + 1;
                if ahead > limit as f64 { (ahead.ceil() as usize).min(most) } else { most }
            }
            (Some(low), Some(high)) if high.0 > low.0 + 1 => {
                let guess =
                    if round % 4 == 3 { low.0.midpoint(high.0) } else { crossing(low, high) as usize };
                guess.clamp(low.0 + 1, high.0 - 1)
            }
            _ => break,
        };
    }
    Ok(enough.map(|(limit, arl0)| Calibration {
        limit: limit as f64,
        arl0,
        error: 1e-12 * arl0,
        method: Method::Exact,
    }))
}
