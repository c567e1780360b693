//! An upper bound on a window's log-likelihood ratio that needs no logarithm.

use std::sync::Arc;

use crate::model::Family;

/// Dropping these bits of a float leaves its exponent and three bits more: eight cells to an octave.
const DROPPED_BITS: u32 = 49;
const CELLS: usize = 128;

/// The divergence of a mean from the baseline, over their squared distance, falls as the mean rises, because
/// the variance of every family rises with it. Its value at the lower edge of a cell thus bounds the whole
/// cell, and within about a tenth.
#[derive(Debug, Clone)]
pub struct Ceiling {
    baseline: f64,
    first_cell: u64,
    curvatures: Arc<[f64; CELLS]>,
}

impl Ceiling {
    pub fn new(family: Family, baseline: f64) -> Self {
        let first_cell = (baseline.to_bits() >> DROPPED_BITS) - CELLS as u64 / 2;
        let curvature = |cell: usize| {
            let edge =
                if cell == 0 { 0.0 } else { f64::from_bits((first_cell + cell as u64) << DROPPED_BITS) };
            let distance = edge - baseline;
            let curvature = if distance.abs() < 0.01 * baseline {
                0.5 / family.variance(edge.min(baseline))
            } else {
                family.divergence(baseline, edge) / (distance * distance)
            };
            // The margin covers the rounding in a computed divergence.
            1.01 * curvature
        };
        Self { baseline, first_cell, curvatures: Arc::new(std::array::from_fn(curvature)) }
    }

    /// At least the log-likelihood ratio of `count` observations with this `sum`.
    #[inline(always)]
    pub fn of(&self, count: f64, sum: f64) -> f64 {
        let mean = sum / count;
        let cell = (mean.abs().to_bits() >> DROPPED_BITS).saturating_sub(self.first_cell);
        let distance = mean - self.baseline;
        distance * distance * count * self.curvatures[(cell as usize).min(CELLS - 1)]
    }
}
