//! The quasi-stationary monitor of Chandramouli (1988).
//!
//! A queue that has long stayed at or below a level has a [`QuasiStationary`] distribution. [`Profile`]
//! curves bound the excursions that leave from it, and the [`ProfileMonitor`] alarms at one that breaks out.

pub(crate) mod chain;
mod curves;
mod design;
mod distribution;
mod elsner;
mod factors;
mod level;
mod monitor;
mod noda;
mod performance;
pub(crate) mod region;

pub use curves::{COVERAGE_RANGE, MAX_HORIZON, Profile, profile_curves};
pub use design::{Design, Settings};
pub use distribution::{Activation, Iteration, QuasiStationary, activation, quasi_stationary};
pub use elsner::{Elsner, MAX_ORDER};
pub use factors::{MAX_LEVEL, MAX_TRANSITIONS};
pub use level::{quasi_stationary_level, steady_state_level};
pub use monitor::{Excursion, Outcome, ProfileMonitor};
pub use performance::{Measures, Performance};

/// The largest eigenvalue of an irreducible non-negative matrix, and its positive vectors.
#[derive(Debug, Clone, PartialEq)]
pub struct Perron {
    pub eigenvalue: f64,
    /// Sums to one.
    pub left: Vec<f64>,
    /// Its dot product with `left` is one.
    pub right: Vec<f64>,
    /// Bounds on the eigenvalue.
    pub bracket: (f64, f64),
    /// The steps that the iteration took to reach the bracket.
    pub steps: usize,
}

/// Computed bounds on a positive number, moved apart to allow for their own rounding.
fn widened((low, high): (f64, f64)) -> (f64, f64) {
    const ROUNDING: f64 = 32.0 * f64::EPSILON;
    (low * (1.0 - ROUNDING), high * (1.0 + ROUNDING))
}

/// The least and the greatest of some numbers.
#[inline(always)]
fn range(values: &[f64]) -> (f64, f64) {
    let (chunks, rest) = values.as_chunks::<8>();
    let (mut lows, mut highs) = ([f64::INFINITY; 8], [f64::NEG_INFINITY; 8]);
    for chunk in chunks {
        for lane in 0..8 {
            lows[lane] = lesser(chunk[lane], lows[lane]);
            highs[lane] = greater(chunk[lane], highs[lane]);
        }
    }
    let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
    for lane in 0..8 {
        (low, high) = (lesser(lows[lane], low), greater(highs[lane], high));
    }
    for &value in rest {
        (low, high) = (lesser(value, low), greater(value, high));
    }
    (low, high)
}

/// Unlike `f64::min`, this is one instruction.
#[inline(always)]
pub(crate) fn lesser(left: f64, right: f64) -> f64 {
    if left < right { left } else { right }
}

#[inline(always)]
fn greater(left: f64, right: f64) -> f64 {
    if left > right { left } else { right }
}

fn divide(values: &mut [f64], divisor: f64) {
    values.iter_mut().for_each(|value| *value /= divisor);
}
