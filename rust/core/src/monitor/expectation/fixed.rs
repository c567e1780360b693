//! An expectation that is learnt once: a level, perhaps a cycle, and scores with light tails.

use super::Expectation;
use super::season::Profile;
use super::terms::Terms;
use crate::monitor::arithmetic::{at_least, at_most, ln_of, sum_of};
use crate::monitor::signals::Measure;
use crate::simd::vectorized;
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

/// An expected amount is at least this, so that a ratio to it is a number.
const TINY: f64 = 1e-250;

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

/// The observations that are scored at once: enough to repay the choice of instructions, and few enough to stay
/// in the first cache.
pub const SCORED_TOGETHER: usize = 96;

/// Amounts and their stretched spans, and what [`Scored`] has for each.
pub struct ScoredMany {
    pub amounts: [f64; SCORED_TOGETHER],
    pub spans: [f64; SCORED_TOGETHER],
    pub ratios: [f64; SCORED_TOGETHER],
    pub weights: [f64; SCORED_TOGETHER],
    pub scores: [f64; SCORED_TOGETHER],
}

impl Default for ScoredMany {
    fn default() -> Self {
        let ones = [1.0; SCORED_TOGETHER];
        Self { amounts: ones, spans: ones, ratios: ones, weights: ones, scores: ones }
    }
}

impl ScoredMany {
    #[inline(always)]
    pub fn get(&self, at: usize) -> Scored {
        Scored { ratio: self.ratios[at], weight: self.weights[at], score: self.scores[at] }
    }
}

/// An even sample of a baseline's ratios and their weights, from which shapes are judged.
pub struct Sample {
    ratios: Vec<f64>,
    weights: Vec<f64>,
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

/// The weighted mean of a function of a sample's ratios, and the variance per weight about it.
fn moments(sample: &Sample, function: impl Fn(f64) -> f64) -> (f64, f64) {
    let (weights, mut values) = (&sample.weights, sample.ratios.clone());
    vectorized(
        #[inline(always)]
        move || {
            values.iter_mut().for_each(|value| *value = function(*value));
            let total = sum_of(weights, &values, |weight, _| weight);
            let mean = sum_of(weights, &values, |weight, value| weight * value) / total;
            (mean, sum_of(weights, &values, |weight, value| (weight * (value - mean)).powi(2)) / total)
        },
    )
}

fn score_moments(sample: &Sample, factor: f64, saturation: f64) -> (f64, f64) {
    moments(sample, move |ratio| saturation * ln_of(ratio * factor + saturation, saturation))
}

/// How fast the mean score moves with the logarithm of the level.
pub fn slope(sample: &Sample, saturation: f64) -> f64 {
    moments(sample, |ratio| ratio / (1.0 + ratio / saturation)).0.max(1e-9)
}

/// The overdispersion under which weighted ratios vary most alike, from ratios and their sizes.
fn overdispersion(sample: &Sample) -> f64 {
    let misfit = |overdispersion: f64| {
        let open = sample.ratios.iter().zip(&sample.weights).filter(|(_, size)| **size > SMALL_SIZE);
        let (count, squares, logs) = open.fold((0.0, 0.0, 0.0), |sum, (ratio, size)| {
            let weight = size / (1.0 + overdispersion * size);
            (sum.0 + 1.0, sum.1 + weight * (ratio - 1.0).powi(2), sum.2 + weight.ln())
        });
        count * f64::ln(squares) - logs
    };
    let tried = OVERDISPERSIONS.map(|value| (value, misfit(value)));
    tried.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |best| best.0)
}

impl Fixed {
    pub fn fit(measure: Measure, season: Option<Profile>, terms: &Terms) -> Result<(Self, Sample)> {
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
        let count = terms.len() as f64;
        let (amount, span) = (terms.amounts.sum() + terms.floor * count, terms.spans.sum());
        fixed.level = amount / span;
        ensure!(
            (1e-100..=1e100).contains(&fixed.level),
            "the baseline's level, {:e}, must lie between 1e-100 and 1e100; change the unit",
            fixed.level
        );
        let is_gap = measure == Measure::Gaps;
        fixed.size = if is_gap { amount } else { span } / count;
        let sizes = terms.sizes(measure);
        if !is_gap && sizes.constant().is_none() {
            // Until the overdispersion is known, a weight is a size.
            fixed.overdispersion = overdispersion(&fixed.sample(terms));
        }
        fixed.gain = count / sizes.total(0..terms.len(), |size| fixed.weight(size));
        let sample = fixed.sample(terms);

        let typical = 1.0 / moments(&sample, |ratio| f64::from(ratio > 0.0)).0.max(1.0 / count);
        let efficiency = |typicals: f64| {
            let saturation = typicals * typical;
            slope(&sample, saturation).powi(2) / score_moments(&sample, 1.0, saturation).1
        };
        fixed.saturation = typical
            * match measure {
                Measure::BusyTimes | Measure::BusyShares | Measure::Abandons | Measure::Impatience => {
                    NO_SATURATION
                }
                _ if measure.follows_backlog() => EARLY_SATURATION,
                _ if efficiency(EARLY_SATURATION) > EFFICIENCY_GAIN * efficiency(LATE_SATURATION) => {
                    EARLY_SATURATION
                }
                _ => LATE_SATURATION,
            };
        let mut total = 0.0;
        terms.score(&fixed, &mut |many, size| {
            total += sum_of(&many.weights[..size], &many.scores, |weight, score| weight * score);
        });
        fixed.center = total / count;
        if measure.follows_backlog() {
            let (mut lagged, mut squares, mut last) = (0.0, 0.0, 0.0);
            terms.residuals(&fixed, &mut |excesses| {
                lagged +=
                    last * excesses[0] + sum_of(excesses, &excesses[1..], |before, excess| before * excess);
                squares += sum_of(excesses, excesses, |excess, _| excess * excess);
                last = excesses[excesses.len() - 1];
            });
            fixed.autocorrelation = (lagged / f64::max(squares, 1e-12)).clamp(0.0, MOST_AUTOCORRELATION);
        }
        Ok((fixed, sample))
    }

    fn sample(&self, terms: &Terms) -> Sample {
        let is_gap = self.measure == Measure::Gaps;
        let score = |at| self.score(is_gap, terms.amounts.get(at) + terms.floor, terms.spans.get(at));
        let places = (0..terms.len()).step_by(terms.len() / SAMPLE + 1);
        let (ratios, weights) = places.map(score).map(|scored| (scored.ratio, scored.weight)).unzip();
        Sample { ratios, weights }
    }

    /// A span that ends at a local time, times its seasonal factor.
    #[inline(always)]
    pub fn stretch(&self, span: f64, local: f64) -> f64 {
        self.season.as_ref().map_or(span, |season| season.stretch(self.measure == Measure::Gaps, span, local))
    }

    #[inline(always)]
    fn weight(&self, size: f64) -> f64 {
        // Most observations have a size of 1, and then nothing need wait for a division.
        if size == self.size && self.overdispersion == 0.0 {
            return self.gain;
        }
        let size = at_most(size * self.size.recip(), HUGE);
        if self.overdispersion == 0.0 {
            self.gain * size
        } else {
            self.gain * size / (1.0 + self.overdispersion * size)
        }
    }

    /// The mean and the variance of a sample's scores, if its ratios were multiplied by a factor.
    pub fn score_moments(&self, sample: &Sample, factor: f64) -> (f64, f64) {
        score_moments(sample, factor, self.saturation)
    }

    /// The score of a ratio, from its two terms.
    #[inline(always)]
    pub fn saturate(&self, above: f64, below: f64) -> f64 {
        let below = self.saturation * below;
        self.saturation * ln_of(above + below, below)
    }

    /// Scores an amount on a stretched span.
    #[inline(always)]
    pub fn score(&self, is_gap: bool, amount: f64, span: f64) -> Scored {
        let expected = span * self.level;
        let (above, below, size) = if is_gap { (expected, amount, amount) } else { (amount, expected, span) };
        let below = at_least(below, TINY);
        let above = at_most(above, HUGE * below);
        Scored { ratio: above / below, weight: self.weight(size), score: self.saturate(above, below) }
    }

    /// Call it inside [`vectorized`].
    #[inline(always)]
    pub fn score_all(&self, is_gap: bool, many: &mut ScoredMany) {
        // A copy, which the compiler knows to lie apart from the arrays.
        let fixed = Self { season: None, ..*self };
        for at in 0..SCORED_TOGETHER {
            let Scored { ratio, weight, score } = fixed.score(is_gap, many.amounts[at], many.spans[at]);
            (many.ratios[at], many.weights[at], many.scores[at]) = (ratio, weight, score);
        }
    }

    /// The weighted excess of a score over what the baseline and the score before it lead one to expect.
    /// `carried` holds that earlier excess.
    #[inline(always)]
    pub fn residual(&self, scored: &Scored, carried: &mut f64) -> f64 {
        let excess = scored.weight * (scored.score - self.center);
        if self.autocorrelation == 0.0 { excess } else { self.unforeseen(excess, carried) }
    }

    #[inline(always)]
    fn unforeseen(&self, excess: f64, carried: &mut f64) -> f64 {
        (excess - self.autocorrelation * std::mem::replace(carried, excess))
            * (1.0 - self.autocorrelation).recip()
    }

    /// The variance over that of the textbook law.
    pub fn dispersion(&self, sample: &Sample) -> Option<f64> {
        let variance = moments(sample, |ratio| ratio).1;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exponential_services_have_the_textbook_dispersion_and_the_mean_score_of_their_law() {
        let quantile = |step: u32| -3.0 * ((f64::from(step) + 0.5) / 1e4).ln();
        let terms = Terms::singles((0..10_000).map(quantile).collect());
        let (fixed, sample) = Fixed::fit(Measure::Services, None, &terms).unwrap();
        assert!(
            (fixed.level / 3.0 - 1.0).abs() < 1e-3 && (fixed.dispersion(&sample).unwrap() - 1.0).abs() < 0.01
        );
        // 4 e^4 E1(4), from Abramowitz and Stegun's Table 5.1.
        assert!((fixed.saturation - LATE_SATURATION).abs() < 1e-9 && (fixed.center - 0.825383).abs() < 1e-3);
    }

    #[test]
    fn a_stream_gets_the_residuals_that_its_baseline_did() {
        let depths: Vec<f64> = (0..500).map(|step| 6.0 + 5.0 * (f64::from(step) / 7.0).sin()).collect();
        let (terms, mut residuals, mut carried) = (Terms::singles(depths.clone()), Vec::new(), 0.0);
        let (fixed, _) = Fixed::fit(Measure::Depths, None, &terms).unwrap();
        terms.residuals(&fixed, &mut |some| residuals.extend_from_slice(some));
        assert_eq!(residuals.len(), depths.len());
        assert!((fixed.autocorrelation - (1.0f64 / 7.0).cos()).abs() < 0.01);
        for (depth, residual) in depths.into_iter().zip(residuals) {
            assert!((fixed.residual(&fixed.score(false, depth, 1.0), &mut carried) - residual).abs() < 1e-9);
        }
    }
}
