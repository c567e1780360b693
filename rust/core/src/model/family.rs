//! One-parameter exponential families, indexed by their mean.

/// A family whose log-likelihood ratio is linear in the observation.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Family {
    /// Negative binomial with variance `mean + dispersion * mean²`: Poisson at 0, geometric at 1.
    Count {
        dispersion: f64,
    },
    Gamma {
        shape: f64,
    },
}

impl Family {
    pub fn variance(self, mean: f64) -> f64 {
        match self {
            Self::Count { dispersion } => mean + dispersion * mean * mean,
            Self::Gamma { shape } => mean * mean / shape,
        }
    }

    /// `(slope, offset)` such that `slope * x - offset` is the log-likelihood ratio of `shifted` to
    /// `baseline` for one observation `x`.
    #[inline]
    pub fn log_ratio(self, baseline: f64, shifted: f64) -> (f64, f64) {
        let log_means = log_quotient(shifted, baseline, shifted - baseline);
        match self {
            Self::Count { dispersion: 0.0 } => (log_means, shifted - baseline),
            Self::Count { dispersion } => {
                let (above, below) = (1.0 + dispersion * shifted, 1.0 + dispersion * baseline);
                let log_scales = log_quotient(above, below, dispersion * (shifted - baseline));
                (log_means - log_scales, log_scales / dispersion)
            }
            Self::Gamma { shape } => (shape * ((shifted - baseline) / shifted) / baseline, shape * log_means),
        }
    }

    /// The Kullback-Leibler divergence of `mean` from `baseline`: the log-likelihood ratio per observation
    /// of a sample with that mean, at its maximum.
    #[inline]
    pub fn divergence(self, baseline: f64, mean: f64) -> f64 {
        if mean <= 0.0 {
            return match self {
                Self::Count { dispersion: 0.0 } => baseline,
                Self::Count { dispersion } => (dispersion * baseline).ln_1p() / dispersion,
                Self::Gamma { .. } => f64::INFINITY,
            };
        }
        let (slope, offset) = self.log_ratio(baseline, mean);
        (slope * mean - offset).max(0.0)
    }

    /// The mean above `baseline` (below it, unless `upper`) whose divergence is `divergence`.
    /// Zero if no lower mean diverges that far.
    pub fn mean_at(self, baseline: f64, divergence: f64, upper: bool) -> f64 {
        let beyond = |mean: f64| self.divergence(baseline, mean) > divergence;
        let outer = if upper { 1e200 } else { 0.0_f64 };
        if !beyond(outer) {
            return outer;
        }
        // Non-negative floats are ordered as their bits are, so this ends on two neighbours.
        let (mut inner, mut outer) = (baseline.to_bits(), outer.to_bits());
        while inner.abs_diff(outer) > 1 {
            let middle = inner.midpoint(outer);
            if beyond(f64::from_bits(middle)) { outer = middle } else { inner = middle }
        }
        f64::from_bits(inner)
    }
}

/// `ln(above / below)`, accurate when the two are close, given their difference.
#[inline]
fn log_quotient(above: f64, below: f64, difference: f64) -> f64 {
    if difference.abs() < 0.5 * below { (difference / below).ln_1p() } else { (above / below).ln() }
}
