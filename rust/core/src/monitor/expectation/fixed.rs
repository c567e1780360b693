//! An expectation that is learnt once: a level, perhaps a cycle, and scores with light tails.

use super::Expectation;
use super::season::Profile;
use crate::monitor::signals::{Measure, Observation};
use crate::{Result, ensure};

/// Shapes are judged from at most this many observations.
const SAMPLE: usize = 20_000;

/// The saturation of a score, in typical ratios. A late one keeps the score close to the mean, and an early
/// one is taken where it is this much more efficient. Server time and busy shares are bounded, and need none.
const EARLY_SATURATION: f64 = 1.0;
const LATE_SATURATION: f64 = 4.0;
const NO_SATURATION: f64 = 100.0;
const EFFICIENCY_GAIN: f64 = 1.05;

/// The overdispersions that are tried: from Poisson counts to counts whose spread grows with their mean.
const OVERDISPERSIONS: [f64; 4] = [0.0, 0.5, 2.0, 8.0];

/// Observations below this share of the mean size say little about overdispersion.
const SMALL_SIZE: f64 = 0.2;

/// An autoregression closer to a random walk would blow its residuals up.
const MOST_AUTOCORRELATION: f64 = 0.995;

/// Ratios and sizes are cut off here, so that sums stay finite.
const HUGE: f64 = 1e12;

#[derive(Debug, Clone)]
pub struct Fixed {
    pub measure: Measure,
    /// The baseline's amount per span.
    pub level: f64,
    pub season: Option<Profile>,
    /// The mean size of an observation: its arrivals for gaps, else its span.
    pub size: f64,
    /// A weight is `gain * size / (1 + overdispersion * size)`, for a size relative to the mean one.
    pub overdispersion: f64,
    pub gain: f64,
    /// A score is `saturation * ln(1 + ratio / saturation)`: the ratio itself, until that nears the
    /// saturation.
    pub saturation: f64,
    /// The coefficient of the autoregression, for signals that follow the backlog.
    pub autocorrelation: f64,
    /// The mean score in the baseline.
    pub center: f64,
    /// The long-run variance of a ratio, per weight.
    pub ratio_variance: f64,
}

/// An observation, set against the baseline.
#[derive(Debug, Clone, Copy)]
pub struct Scored {
    /// The observation over its expected value. For gaps, it rises as the level falls.
    pub ratio: f64,
    pub weight: f64,
    pub score: f64,
}

impl Expectation for Fixed {
    fn level(&self) -> f64 {
        self.level
    }

    fn factor(&self, local: f64) -> f64 {
        self.season.as_ref().map_or(1.0, |season| season.factor(local))
    }

    fn variance(&self, span: f64, _: f64) -> f64 {
        self.ratio_variance * self.size / if self.measure == Measure::Gaps { span * self.level } else { span }
    }
}

pub fn sample<T>(values: &[T]) -> impl Iterator<Item = &T> + Clone {
    values.iter().step_by(values.len() / SAMPLE + 1)
}

/// The weighted mean of a function of the ratios, and the variance per weight about it.
pub fn moments(scored: &[Scored], function: impl Fn(f64) -> f64) -> (f64, f64) {
    let values: Vec<_> = sample(scored).map(|one| (one.weight, function(one.ratio))).collect();
    let total: f64 = values.iter().map(|(weight, _)| weight).sum();
    let mean = values.iter().map(|(weight, value)| weight * value).sum::<f64>() / total;
    (mean, values.iter().map(|(weight, value)| (weight * (value - mean)).powi(2)).sum::<f64>() / total)
}

/// How fast the mean score moves with the logarithm of the level.
pub fn slope(scored: &[Scored], saturation: f64) -> f64 {
    moments(scored, |ratio| ratio / (1.0 + ratio / saturation)).0.max(1e-9)
}

/// The overdispersion under which weighted ratios vary most alike.
fn overdispersion(scored: &[Scored]) -> f64 {
    let misfit = |overdispersion: f64| {
        let open = sample(scored).filter(|one| one.weight > SMALL_SIZE);
        let (count, squares, logs) = open.fold((0.0, 0.0, 0.0), |sum, one| {
            let weight = one.weight / (1.0 + overdispersion * one.weight);
            (sum.0 + 1.0, sum.1 + weight * (one.ratio - 1.0).powi(2), sum.2 + weight.ln())
        });
        count * f64::ln(squares) - logs
    };
    let tried = OVERDISPERSIONS.map(|value| (value, misfit(value)));
    tried.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |best| best.0)
}

impl Fixed {
    /// Fits the baseline, whose times are local, and scores it.
    pub fn fit(
        measure: Measure,
        season: Option<Profile>,
        observations: &[Observation],
    ) -> Result<(Self, Vec<Scored>)> {
        let mut fixed = Self {
            measure,
            level: 1.0,
            season,
            size: 1.0,
            overdispersion: 0.0,
            gain: 1.0,
            saturation: 1.0,
            autocorrelation: 0.0,
            center: 0.0,
            ratio_variance: 0.0,
        };
        let count = observations.len() as f64;
        let spans: Vec<f64> = observations.iter().map(|seen| fixed.stretch(seen.span, seen.time)).collect();
        let (amount, span): (f64, f64) =
            (observations.iter().map(|seen| seen.amount).sum(), spans.iter().sum());
        fixed.level = amount / span;
        ensure!(
            (1e-100..=1e100).contains(&fixed.level),
            "the baseline's level, {:e}, must lie between 1e-100 and 1e100; change the unit",
            fixed.level
        );
        fixed.size = if measure == Measure::Gaps { amount } else { span } / count;
        // Until the overdispersion is known, a weight is a size.
        let mut scored: Vec<Scored> =
            observations.iter().zip(spans).map(|(seen, span)| fixed.weigh(seen.amount, span)).collect();
        if measure != Measure::Gaps && scored.iter().any(|one| one.weight != scored[0].weight) {
            fixed.overdispersion = overdispersion(&scored);
        }
        fixed.gain = count / scored.iter().map(|one| fixed.weight(one.weight)).sum::<f64>();
        scored.iter_mut().for_each(|one| one.weight = fixed.weight(one.weight));

        let typical = 1.0 / moments(&scored, |ratio| f64::from(ratio > 0.0)).0.max(1.0 / count);
        let efficiency = |typicals: f64| {
            let saturation = typicals * typical;
            slope(&scored, saturation).powi(2)
                / moments(&scored, |ratio| saturation * (1.0 + ratio / saturation).ln()).1
        };
        fixed.saturation = typical
            * match measure {
                Measure::BusyTimes | Measure::BusyShares | Measure::Abandons => NO_SATURATION,
                _ if measure.follows_backlog() => EARLY_SATURATION,
                _ if efficiency(EARLY_SATURATION) > EFFICIENCY_GAIN * efficiency(LATE_SATURATION) => {
                    EARLY_SATURATION
                }
                _ => LATE_SATURATION,
            };
        scored.iter_mut().for_each(|one| one.score = fixed.saturate(one.ratio));
        fixed.center = scored.iter().map(|one| one.weight * one.score).sum::<f64>() / count;
        if measure.follows_backlog() {
            let excess = |one: &Scored| one.weight * (one.score - fixed.center);
            let lagged: f64 = scored.windows(2).map(|pair| excess(&pair[0]) * excess(&pair[1])).sum();
            let squares: f64 = scored.iter().map(|one| excess(one).powi(2)).sum();
            fixed.autocorrelation = (lagged / squares.max(1e-12)).clamp(0.0, MOST_AUTOCORRELATION);
        }
        Ok((fixed, scored))
    }

    /// A span that ends at a local time, times its seasonal factor.
    #[inline]
    pub fn stretch(&self, span: f64, local: f64) -> f64 {
        match &self.season {
            None => span,
            Some(season) if self.measure == Measure::Gaps => season.integral(local, span),
            Some(season) => span * season.factor(local),
        }
    }

    #[inline]
    fn weight(&self, size: f64) -> f64 {
        if self.overdispersion == 0.0 {
            self.gain * size
        } else {
            self.gain * size / (1.0 + self.overdispersion * size)
        }
    }

    /// The ratio and the weight of an amount on a stretched span.
    #[inline]
    fn weigh(&self, amount: f64, span: f64) -> Scored {
        let expected = span * self.level;
        let (ratio, size) = if self.measure == Measure::Gaps {
            (expected / amount, amount)
        } else {
            (amount / expected, span)
        };
        Scored { ratio: ratio.min(HUGE), weight: self.weight((size / self.size).min(HUGE)), score: 0.0 }
    }

    #[inline]
    pub fn saturate(&self, ratio: f64) -> f64 {
        if ratio == 0.0 { 0.0 } else { self.saturation * (1.0 + ratio / self.saturation).ln() }
    }

    #[inline]
    pub fn score(&self, amount: f64, span: f64) -> Scored {
        let weighed = self.weigh(amount, span);
        Scored { score: self.saturate(weighed.ratio), ..weighed }
    }

    /// The weighted excess of a score over what the baseline and the score before it lead one to expect.
    /// `carried` holds that earlier excess.
    #[inline]
    pub fn residual(&self, scored: &Scored, carried: &mut f64) -> f64 {
        let excess = scored.weight * (scored.score - self.center);
        if self.autocorrelation == 0.0 {
            return excess;
        }
        (excess - self.autocorrelation * std::mem::replace(carried, excess)) / (1.0 - self.autocorrelation)
    }

    /// The variance over that of the textbook law.
    pub fn dispersion(&self, scored: &[Scored]) -> Option<f64> {
        let variance = moments(scored, |ratio| ratio).1;
        match self.measure {
            Measure::Gaps => Some(variance * self.size),
            Measure::Services | Measure::BusyTimes => Some(variance),
            Measure::Counts | Measure::Completions => Some(variance * self.level * self.size),
            Measure::ArrivalsPerService => Some(variance * self.level / (1.0 + self.level)),
            _ => None,
        }
    }

    /// Takes a multiple of the level as normal. Fewer counts are noisier, so they weigh less.
    pub fn move_level(&mut self, factor: f64) {
        self.level *= factor;
        self.gain *= self.thinning(factor);
    }

    /// The factor by which weights shrink when the level is multiplied.
    #[inline]
    pub fn thinning(&self, factor: f64) -> f64 {
        let is_counted =
            matches!(self.measure, Measure::Counts | Measure::Completions | Measure::ArrivalsPerService);
        if is_counted { factor.min(1.0) } else { 1.0 }
    }
}
