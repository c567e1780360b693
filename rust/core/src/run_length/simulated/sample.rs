//! The run length that a sample of runs shows.

use std::sync::{Arc, OnceLock};

use super::MAX_RUNS;
use crate::error::probability;
use crate::run_length::{Distribution, Method, RunLength};
use crate::{Control, Result, ensure};

struct Sample {
    lengths: Vec<u32>,
    /// Most callers want only the mean, so the sort waits until it is needed.
    sorted: OnceLock<Vec<u32>>,
}

/// The run length that simulated `lengths` show. Their order makes no difference, to the last bit.
pub fn pool(lengths: Vec<u32>) -> Result<RunLength> {
    let runs = lengths.len();
    ensure!((2..=MAX_RUNS).contains(&runs), "runs must lie between 2 and {MAX_RUNS}, got {runs}");
    let (sum, squares) = lengths.iter().fold((0_u128, 0_u128), |(sum, squares), &length| {
        (sum + u128::from(length), squares + u128::from(u64::from(length).pow(2)))
    });
    let count = runs as f64;
    let std = ((runs as u128 * squares - sum * sum) as f64 / (count * (count - 1.0))).sqrt();
    Ok(RunLength {
        mean: sum as f64 / count,
        std,
        error: std / count.sqrt(),
        method: Method::Simulation,
        distribution: Arc::new(Sample { lengths, sorted: OnceLock::new() }),
    })
}

impl Sample {
    fn sorted(&self) -> &[u32] {
        self.sorted.get_or_init(|| {
            let mut sorted = self.lengths.clone();
            sorted.sort_unstable();
            sorted
        })
    }

    fn share(&self, runs: usize) -> f64 {
        runs as f64 / self.lengths.len() as f64
    }
}

impl Distribution for Sample {
    fn cdf(&self, observations: f64, _: &Control) -> Result<f64> {
        ensure!(!observations.is_nan(), "the number of observations must not be NaN");
        Ok(self.share(self.sorted().partition_point(|&length| f64::from(length) <= observations)))
    }

    fn quantile(&self, chance: f64, _: &Control) -> Result<f64> {
        // The product may round either way; the rank must agree with `cdf`.
        let near = (probability("a quantile's probability", chance)? * self.lengths.len() as f64) as usize;
        let rank = if self.share(near) >= chance { near } else { near + 1 };
        Ok(f64::from(self.sorted()[rank - 1]))
    }
}
