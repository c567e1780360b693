//! How a signal scatters about its profile on each time scale, and a Kalman filter that follows it.
//!
//! The logarithm of a slot's amount over its profile is the sum of noise, a swing that fades over hours, a
//! factor of the day and a level that drifts.

use std::ops::Range;

use super::past::{Grid, Past, Slot};
use super::profile::{Noise, SPARE_COUNTS};
use crate::monitor::statistics::{MEDIAN_SQUARE, quantile};

/// The hours in which a swing fades to 1/e: about the length of a shower, a rush or a news story.
const SWING_HOURS: f64 = 2.0;

/// The correlation of one day's factor with the next.
const DAY_MEMORY: f64 = 0.5;

/// The least variances. The noise is that of a change of 0.5%, and the level moves by 1% a week or by a share
/// of the days' variance, since a few weeks cannot show that it stands still.
const LEAST_NOISE: f64 = 2.5e-5;
const LEAST_DAY: f64 = 2e-4;
const LEAST_DRIFT: f64 = 1.5e-5;
const DRIFT_SHARE: f64 = 0.06;

/// The level moves by at most 12% a week. What is quicker belongs to the days, or is a change.
const MOST_DRIFT: f64 = 2e-3;

/// Errors beyond this many standard deviations move the filter no further, so that a spike is soon forgotten.
const CLIP: f64 = 2.5;

/// Slots that expect fewer counts than this are thin.
const THIN_COUNT: f64 = 15.0;

/// The scatter has a factor for each two hours of working days and of the weekend.
const PERIODS: usize = 12;

/// Each such factor is shrunk toward 1 as if by this many hours whose scatter is all proportional.
const PRIOR_HOURS: f64 = 3.0;

/// A fit moves such a factor by at most about a doubling, and keeps it within these, so that one odd week
/// makes no hour deaf or jumpy.
const PERIOD_STEP: f64 = 0.7;
const PERIOD_FACTORS: (f64, f64) = (0.2, 10.0);

/// An error is never quite a logarithm, so that an empty slot has a finite one.
const MOST_LOGARITHMIC: f64 = 0.98;

/// The level is as uncertain as its drift in this many days: as a filter follows it, and as a week's median.
pub const LEVEL_DOUBT_DAYS: f64 = 3.0;
const FIRST_DOUBT_DAYS: f64 = 7.0;

/// A fit starts from about 5% for each kind of scatter and 1% a day of drift. It ends at a factor of 7 for a
/// standard deviation, beyond which nothing could be seen anyway.
const FIRST_VARIANCE: f64 = 0.003;
const FIRST_DRIFT: f64 = 1e-4;
const MOST_VARIANCE: f64 = 4.0;

/// The least dispersion, as a multiple of the first guess. That of amounts that are no counts may be mostly
/// noise. Counts keep Poisson's, unless they are clearly more regular.
const LEAST_OF_AMOUNTS: f64 = 0.3;
const LEAST_OF_REGULAR_COUNTS: f64 = 1.5;

/// The dispersion is known far more sharply than the rest, so a fit moves it by this power of its step.
const DISPERSION_STEP: f64 = 0.25;

/// A fit repeats a step at most this often, and while the misfit falls by more than rounding would make it.
const MOST_MOVES: usize = 4;
const LEAST_GAIN: f64 = 0.05;

pub const SWING: usize = 0;
pub const DAY: usize = 1;
pub const LEVEL: usize = 2;

#[derive(Debug, Clone)]
pub struct Scatter {
    /// The variance of a slot's amount over its mean, as for counts.
    pub dispersion: f64,
    /// Thin counts cannot tell the dispersion from the noise, so it keeps above this.
    pub least_dispersion: f64,
    /// Variances of the logarithm: of a slot, of the swing, of a day's factor, and of the level's step in a
    /// day.
    pub noise: f64,
    pub swing: f64,
    pub day: f64,
    pub drift: f64,
    /// Multiplies the variances of the noise and of the swing's steps.
    pub periods: [[f64; PERIODS]; 2],
}

/// What a slot says, against the filter's forecast of it.
#[derive(Debug, Clone, Copy)]
pub struct Innovation {
    /// The error as a share of the forecast, in full and clipped.
    pub error: f64,
    pub clipped: f64,
    pub variance: f64,
    /// The forecast over the dispersion: the precision that counting alone would allow.
    pub count: f64,
    /// The forecast, and the ratio's change for a small change of the error.
    mean: f64,
    slope: f64,
    pub gain: [f64; 3],
}

#[derive(Debug, Clone, Copy)]
pub struct Filter {
    pub state: [f64; 3],
    pub covariance: [[f64; 3]; 3],
}

/// Whether a slot lies in the weekend, and its period of the day.
#[inline]
fn period_of(grid: &Grid, slot: i64) -> (usize, usize) {
    // Division is slow, and least so in 32 bits.
    let (per_day, in_week) =
        (grid.per_day as u32, slot.rem_euclid((grid.per_day * grid.weekdays) as i64) as u32);
    (usize::from(in_week >= 5 * per_day), (in_week % per_day * PERIODS as u32 / per_day) as usize)
}

/// The factors by which the state fades on entering a slot.
pub fn fading(grid: &Grid, slot: i64) -> [f64; 3] {
    // The Padé form of exp(-x), which is cheaper and stays positive for long slots.
    let x = 24.0 / (SWING_HOURS * grid.per_day as f64);
    [1.0 / (1.0 + x + 0.5 * x * x), if grid.phase_of(slot) == 0 { DAY_MEMORY } else { 1.0 }, 1.0]
}

impl Filter {
    /// Knows only the level, to within a variance of `doubt`.
    pub fn new(scatter: &Scatter, level: f64, doubt: f64) -> Self {
        let covariance = [[scatter.swing, 0.0, 0.0], [0.0, scatter.day, 0.0], [0.0, 0.0, doubt]];
        Self { state: [0.0, 0.0, level], covariance }
    }

    /// Moves on to a slot.
    #[inline]
    fn enter(&mut self, scatter: &Scatter, grid: &Grid, slot: i64, factor: f64) {
        let fade = fading(grid, slot);
        let steps = [
            scatter.swing * factor * (1.0 - fade[SWING].powi(2)),
            scatter.day * (1.0 - fade[DAY].powi(2)),
            scatter.daily_drift() / grid.per_day as f64,
        ];
        for (row, covariances) in self.covariance.iter_mut().enumerate() {
            self.state[row] *= fade[row];
            covariances.iter_mut().zip(fade).for_each(|(cell, other)| *cell *= fade[row] * other);
            covariances[row] += steps[row];
        }
    }

    /// The logarithm of the level that is forecast for the slot, swing and day included.
    pub fn forecast(&self) -> f64 {
        self.state.iter().sum::<f64>().clamp(-30.0, 30.0)
    }

    /// `None` for a slot without observations.
    #[inline]
    fn innovation(&self, scatter: &Scatter, factor: f64, slot: &Slot) -> Option<Innovation> {
        let mean = Some(slot.exposure() * self.forecast().exp()).filter(|&mean| mean > 0.0)?;
        let shared = self.covariance.map(|row| row.iter().sum::<f64>());
        let relative = scatter.noise * factor + shared.iter().sum::<f64>().max(0.0);
        let count = mean / scatter.dispersion;
        let variance = 1.0 / count + relative;
        // A logarithm where the scatter is proportional, and a plain difference where it is that of counting.
        let share = (1.0 - 1.0 / (count * variance)).clamp(1e-6, MOST_LOGARITHMIC);
        let slope = 1.0 + share * (f64::from(slot.amount) / mean - 1.0);
        // The root takes out the bias of the logarithm.
        let error = (slope * (1.0 + share * share * variance).sqrt()).ln() / share;
        let reach = CLIP * variance.sqrt();
        let clipped = error.clamp(-reach, reach + SPARE_COUNTS / count);
        Some(Innovation {
            error,
            clipped,
            variance,
            count,
            mean,
            slope,
            gain: shared.map(|cell| cell / variance),
        })
    }

    pub fn update(&mut self, innovation: &Innovation) {
        let Innovation { clipped, variance, gain, .. } = *innovation;
        for (row, covariances) in self.covariance.iter_mut().enumerate() {
            self.state[row] += gain[row] * clipped;
            covariances.iter_mut().zip(gain).for_each(|(cell, other)| *cell -= gain[row] * other * variance);
        }
    }

    /// Enters a slot and learns from it.
    pub fn take(&mut self, scatter: &Scatter, grid: &Grid, number: i64, slot: &Slot) -> Option<Innovation> {
        let factor = scatter.factor(grid, number);
        self.enter(scatter, grid, number, factor);
        self.innovation(scatter, factor, slot).inspect(|innovation| self.update(innovation))
    }

    /// A filter for the start of a range, with the median level of its first week.
    pub fn starting(scatter: &Scatter, past: &Past, slots: &Range<i64>) -> Self {
        let days = past.grid.day_of(slots.start)..=past.grid.day_of(slots.end - 1);
        let totals = days.map(|day| past.totals(past.slots_of(day))).filter(|total| total.0 > 0.0);
        let mut levels: Vec<f64> =
            totals.take(7).map(|(amount, exposure)| (amount / exposure).ln()).collect();
        Self::new(scatter, quantile(&mut levels, 0.5), scatter.day + FIRST_DOUBT_DAYS * scatter.daily_drift())
    }
}

impl Scatter {
    /// A first guess from the differences of neighbouring slots, which needs no profile.
    /// `poisson` is the dispersion that Poisson counts would have, if the amounts are counts.
    pub fn guess(past: &Past, poisson: Option<f64>) -> Self {
        let slots: Vec<&Slot> =
            past.numbered(past.range()).map(|(_, slot)| slot).filter(|slot| slot.span > 0.0).collect();
        let mut squares: Vec<f64> = slots
            .windows(3)
            .filter(|three| three.iter().any(|slot| slot.amount > 0.0))
            .map(|three| {
                let [a, b, c] = [0, 1, 2].map(|index| f64::from(three[index].amount / three[index].span));
                (a - 2.0 * b + c).powi(2) / (2.0 * (a + b + c) / f64::from(three[1].span))
            })
            .collect();
        let dispersion = (quantile(&mut squares, 0.5) / MEDIAN_SQUARE).clamp(1e-7, 1e6);
        let (noise, swing, day) = (FIRST_VARIANCE, FIRST_VARIANCE, FIRST_VARIANCE);
        let least_dispersion = poisson.map_or(LEAST_OF_AMOUNTS * dispersion, |poisson| {
            poisson.min(LEAST_OF_REGULAR_COUNTS * dispersion)
        });
        let dispersion = dispersion.max(least_dispersion);
        Self {
            dispersion,
            least_dispersion,
            noise,
            swing,
            day,
            drift: FIRST_DRIFT,
            periods: [[1.0; PERIODS]; 2],
        }
    }

    fn factor(&self, grid: &Grid, slot: i64) -> f64 {
        let (weekend, period) = period_of(grid, slot);
        self.periods[weekend][period]
    }

    pub fn daily_drift(&self) -> f64 {
        self.drift.max(DRIFT_SHARE * self.day).min(MOST_DRIFT)
    }

    /// How a slot scatters about its own day.
    pub fn within_day(&self) -> Noise {
        Noise { dispersion: self.dispersion, relative: self.noise + self.swing }
    }

    /// The variance of the mean ratio over so many slots with this expected amount, knowing only the level.
    pub fn of_mean(&self, grid: &Grid, slots: f64, expected: f64) -> f64 {
        let days = slots / grid.per_day as f64;
        self.dispersion / expected
            + self.noise / slots.max(1.0)
            + self.swing / (1.0 + 12.0 * days / SWING_HOURS)
            + self.day / (1.0 + 0.5 * days)
            + self.daily_drift() * (LEVEL_DOUBT_DAYS + days / 3.0)
    }

    fn filtered(&self, past: &Past, slots: &Range<i64>, mut visit: impl FnMut(i64, &Slot, &Innovation)) {
        let mut filter = Filter::starting(self, past, slots);
        for (number, slot) in past.numbered(slots.clone()) {
            let slot = if slot.is_ordinary() && slot.is_open() { *slot } else { Slot::default() };
            filter
                .take(self, &past.grid, number, &slot)
                .inspect(|innovation| visit(number, &slot, innovation));
        }
    }

    /// Minus twice a log-likelihood that is normal up to `CLIP` and has a power tail beyond.
    /// Amounts below `thin` are too discrete for the density of a logarithm, so they count by their plain
    /// errors.
    fn misfit(&self, past: &Past, slots: &Range<i64>, thin: f64) -> f64 {
        let mut total = 0.0;
        self.filtered(past, slots, |_, slot, seen| {
            let plain = (f64::from(slot.amount) / seen.mean - 1.0, 1.0);
            let (error, slope) = if slot.exposure() < thin { plain } else { (seen.error, seen.slope) };
            let squared = error * error / seen.variance;
            let bound = (CLIP + SPARE_COUNTS / (seen.count * seen.variance.sqrt())).powi(2);
            total += if squared < bound { squared } else { bound * (1.0 + 0.5 * (squared / bound).ln()) };
            total += (seen.variance * (seen.mean * slope).powi(2)).ln();
        });
        total
    }

    /// Improves the fit to one-step-ahead errors. Each of `steps` is a factor to try on each variance.
    pub fn fit(&mut self, past: &Past, slots: Range<i64>, steps: &[f64]) {
        type Part = (fn(&mut Scatter) -> &mut f64, f64, f64);
        let parts: [Part; 5] = [
            (|scatter| &mut scatter.swing, 1e-6, MOST_VARIANCE),
            (|scatter| &mut scatter.noise, LEAST_NOISE, MOST_VARIANCE),
            (|scatter| &mut scatter.dispersion, self.least_dispersion, 1e9),
            (|scatter| &mut scatter.day, LEAST_DAY, MOST_VARIANCE),
            (|scatter| &mut scatter.drift, LEAST_DRIFT, MOST_DRIFT),
        ];
        let thin = THIN_COUNT * self.dispersion / Filter::starting(self, past, &slots).forecast().exp();
        let mut best = self.misfit(past, &slots, thin);
        for &step in steps {
            for (index, (part, least, most)) in parts.into_iter().enumerate() {
                let step = if index == 2 { step.powf(DISPERSION_STEP) } else { step };
                for factor in [step, 1.0 / step] {
                    let before = best;
                    for _ in 0..MOST_MOVES {
                        let mut tried = self.clone();
                        *part(&mut tried) = (*part(&mut tried) * factor).clamp(least, most);
                        let misfit = tried.misfit(past, &slots, thin);
                        if !(misfit < best - LEAST_GAIN) {
                            break;
                        }
                        (*self, best) = (tried, misfit);
                    }
                    if best < before {
                        break;
                    }
                }
            }
        }
        self.fit_periods(past, &slots);
    }

    /// Nights and weekends often scatter more than working hours.
    fn fit_periods(&mut self, past: &Past, slots: &Range<i64>) {
        let prior = PRIOR_HOURS * past.grid.per_day as f64 / 24.0;
        let mut sums = [[(0.0, 0.0); PERIODS]; 2];
        self.filtered(past, slots, |number, _, innovation| {
            let (weekend, period) = period_of(&past.grid, number);
            let share = 1.0 - 1.0 / (innovation.count * innovation.variance);
            let (slope, information) = &mut sums[weekend][period];
            *slope += share * (innovation.clipped.powi(2) / innovation.variance - 1.0);
            *information += share * share;
        });
        for (factor, (slope, information)) in
            self.periods.iter_mut().flatten().zip(sums.into_iter().flatten())
        {
            let step =
                ((slope - prior * factor.ln()) / (information + prior)).clamp(-PERIOD_STEP, PERIOD_STEP);
            *factor = (*factor * step.exp()).clamp(PERIOD_FACTORS.0, PERIOD_FACTORS.1);
        }
    }
}

#[cfg(test)]
pub mod tests {
    use rand::RngExt;
    use rand_distr::{Poisson, StandardNormal};

    use super::*;
    use crate::monitor::expectation::past::tests::hourly;
    use crate::random::stream;

    /// The scatter of Poisson counts with this mean, and nothing else.
    pub fn counting(past: &Past, mean: f64) -> Scatter {
        let guess = Scatter::guess(past, None);
        Scatter { dispersion: 1.0 / mean, noise: 0.0, swing: 0.0, day: 0.0, drift: 0.0, ..guess }
    }

    /// Poisson counts over their `mean`, times a shape, on days whose logarithms scatter by `days`.
    pub fn simulated(seed: u64, length: i64, mean: f64, days: f64, shape: impl Fn(i64) -> f64) -> Past {
        let (mut rng, mut factor) = (stream(seed, 0), 1.0);
        hourly(length, |hour| {
            if hour % 24 == 0 {
                factor = (days * rng.sample::<f64, _>(StandardNormal)).exp();
            }
            Poisson::new(mean * factor * shape(hour)).map_or(0.0, |law| rng.sample::<f64, _>(law) / mean)
        })
    }

    #[test]
    fn a_level_that_stands_still_is_known_as_well_as_a_mean() {
        let past = simulated(1, 10, 400.0, 0.0, |_| 1.02);
        let scatter = counting(&past, 400.0);
        let mut filter = Filter::new(&scatter, 0.0, 1e-3);
        for (number, slot) in past.numbered(past.range()) {
            filter.take(&scatter, &past.grid, number, slot);
        }
        let (amount, exposure) = past.totals(past.range());
        assert!((filter.forecast() - (amount / exposure).ln()).abs() < 1e-3);
        assert!((filter.covariance[LEVEL][LEVEL] * (1e3 + 400.0 * amount) - 1.0).abs() < 0.02);
    }

    #[test]
    fn the_fit_finds_the_variances_that_made_the_data() {
        for (seed, days) in [(2, 0.05), (3, 0.2)] {
            let past = simulated(seed, 56, 200.0, days, |_| 1.0);
            let mut scatter = Scatter::guess(&past, Some(1.0 / 200.0));
            scatter.fit(&past, past.range(), &[4.0, 2.0, 1.4]);
            let within = 200.0 * (scatter.dispersion + scatter.noise + scatter.swing);
            // Independent days differ from their neighbours by twice as much as the model's do.
            let between = scatter.day * (1.0 - DAY_MEMORY) / (days * days);
            assert!((0.8..1.3).contains(&within) && (0.4..1.6).contains(&between), "{scatter:?}");
        }
    }
}
