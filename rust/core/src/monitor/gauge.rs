//! What the baseline says about one signal: how to score an observation, and where the limits lie.

use serde::{Deserialize, Serialize};

use super::observe::{Measure, Observation};
use super::season::Profile;

/// Turns observations into scores whose tails are light, whatever the tails of the data.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Scorer {
    pub measure: Measure,
    /// The baseline's amount per span.
    pub level: f64,
    pub season: Option<Profile>,
    /// The mean size of an observation: its arrivals for gaps, else its span.
    pub size: f64,
    /// A weight is `gain * size / (1 + damping * size)`, for a size relative to the mean one.
    pub damping: f64,
    pub gain: f64,
    /// A score is `knee * ln(1 + ratio / knee)`: the ratio itself, until that nears the knee.
    pub knee: f64,
    /// The coefficient of the autoregression, for polled depth.
    pub memory: f64,
    /// The mean score in the baseline.
    pub center: f64,
}

/// An observation, set against the baseline.
#[derive(Debug, Clone, Copy)]
pub struct Scored {
    /// The span, stretched by the season.
    pub span: f64,
    /// The observation over its expected value. For gaps, it rises as the level falls.
    pub ratio: f64,
    pub weight: f64,
    pub score: f64,
}

impl Scorer {
    #[inline]
    pub fn span(&self, seen: &Observation) -> f64 {
        match &self.season {
            None => seen.span,
            Some(season) if self.measure == Measure::Gaps => season.integral(seen.local, seen.span),
            Some(season) => seen.span * season.factor(seen.local),
        }
    }

    /// The ratio and the size of an observation with this amount and stretched span.
    #[inline]
    pub fn ratio_and_size(&self, amount: f64, span: f64) -> (f64, f64) {
        let expected = span * self.level;
        let (ratio, size) = if self.measure == Measure::Gaps {
            (expected / amount, amount)
        } else {
            (amount / expected, span)
        };
        (ratio.min(1e12), (size / self.size).min(1e12))
    }

    #[inline]
    pub fn weight(&self, size: f64) -> f64 {
        self.gain * size / (1.0 + self.damping * size)
    }

    #[inline]
    pub fn bend(&self, ratio: f64) -> f64 {
        self.knee * (1.0 + ratio / self.knee).ln()
    }

    #[inline]
    pub fn score(&self, seen: &Observation) -> Scored {
        let span = self.span(seen);
        let (ratio, size) = self.ratio_and_size(seen.amount, span);
        Scored { span, ratio, weight: self.weight(size), score: self.bend(ratio) }
    }

    /// The weighted excess of a score over what the baseline and the score before it lead one to expect.
    /// `carried` holds that earlier excess.
    #[inline]
    pub fn residual(&self, scored: &Scored, carried: &mut f64) -> f64 {
        let excess = scored.weight * (scored.score - self.center);
        if self.memory == 0.0 {
            return excess;
        }
        (excess - self.memory * std::mem::replace(carried, excess)) / (1.0 - self.memory)
    }
}

/// The sign of the residuals that each side gathers.
pub const SIGNS: [f64; 2] = [1.0, -1.0];

/// The CUSUM for one direction.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Side {
    /// What is taken off each residual, per weight: half of the shift that the chart is made for.
    pub reference: f64,
    pub limit: f64,
    /// Inside a batch, the statistic must pass the limit by this much.
    pub slack: f64,
    /// The long-run variance of a residual once the level has shifted.
    pub shifted_variance: f64,
    /// The least reference of the test for a return to the baseline.
    pub least_reference: f64,
    /// The log-likelihood ratio for such a return that ends a new episode.
    pub return_evidence: f64,
}

/// The tests of the simple model: independent observations of the textbook law, at one level.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checks {
    pub observations: usize,
    /// The variance over that of exponential times, Poisson counts or an M/M/1 queue, where one applies.
    pub dispersion: Option<f64>,
    pub dispersion_passed: bool,
    /// The long-run variance of the scores over the variance of one.
    pub inflation: f64,
    /// The observations over which correlation shows; 1 if none does.
    pub correlation_length: usize,
    /// The likeliest change in the baseline, in standard errors, and the share of the baseline before it.
    pub change: f64,
    pub change_share: f64,
    pub change_passed: bool,
    /// The period of a cycle that no season accounts for.
    pub cycle: Option<f64>,
    /// The relative standard error of the level.
    pub level_error: f64,
    /// The factor of the change that the charts are made for.
    pub shift: f64,
    /// Whether the baseline's own swings set a limit.
    pub raised: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Gauge {
    pub scorer: Scorer,
    /// The level to report. Unlike the scorer's, it may be 0.
    pub level: f64,
    /// The observations in one step of the charts.
    pub batch: usize,
    pub sides: [Side; 2],
    /// The long-run variances, per weight, of a score and of a ratio.
    pub variance: f64,
    pub ratio_variance: f64,
    /// A gap of this ratio is an alarm by itself.
    pub outage: f64,
    pub checks: Checks,
}
