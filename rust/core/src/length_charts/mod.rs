//! Charts on the queue lengths themselves: the nL and WZ charts of Qi et al. (2017).

mod block_law;
mod block_sum;
mod runs;

pub use block_sum::BlockSum;
pub use runs::Runs;

use crate::error::non_negative;
use crate::{Result, ensure};

/// The most observations in a block or a run.
pub const MAX_SPAN: usize = 10_000;

fn check_span(name: &str, span: usize) -> Result<usize> {
    ensure!((1..=MAX_SPAN).contains(&span), "{name} must lie between 1 and {MAX_SPAN}, got {span}");
    Ok(span)
}

fn check_limit(limit: f64) -> Result<f64> {
    non_negative("limit", limit)
}

/// Whether a saved number can be a sum of `count` queue lengths.
fn is_sum_of_lengths(value: f64, count: usize) -> bool {
    value >= 0.0 && value.fract() == 0.0 && value <= count as f64 * crate::chart::MAX_WHOLE
}

/// The whole limit that raises the same alarms, held far enough from overflow to add lengths to it.
fn whole_limit(limit: f64) -> usize {
    (limit as usize).min(usize::MAX / 4)
}
