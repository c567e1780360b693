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
    let widen = |(low, high): (f64, f64), (least, most): (f64, f64)| {
        (if least < low { least } else { low }, if most > high { most } else { high })
    };
    let (chunks, rest) = values.as_chunks::<8>();
    let (mut lows, mut highs) = ([f64::INFINITY; 8], [f64::NEG_INFINITY; 8]);
    for chunk in chunks {
        for lane in 0..8 {
            (lows[lane], highs[lane]) = widen((lows[lane], highs[lane]), (chunk[lane], chunk[lane]));
        }
    }
    let rest = rest.iter().map(|&value| (value, value));
    lows.into_iter().zip(highs).chain(rest).fold((f64::INFINITY, f64::NEG_INFINITY), widen)
}

fn divide(values: &mut [f64], divisor: f64) {
    values.iter_mut().for_each(|value| *value /= divisor);
}
