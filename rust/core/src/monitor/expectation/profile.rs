//! Forecasts the seasonal factor of each slot of a day from the other days.
//!
//! A day is its level, times its weekday's factor, times a shape. Weekdays lend each other their shapes and
//! factors as far as they look alike, and neighbouring slots as far as noise hides their difference.

use super::past::{LEAST_FACTOR, Past};
use crate::monitor::statistics::quantile;

/// Days count half after this many, so that the shape follows the time of year.
const HALF_LIFE: f64 = 28.0;

/// A slot is pulled in to this many standard deviations from the median of its weekday.
const CLIP: f64 = 2.0;

/// Unlike weekdays tend to be unlike in the same way, so their bias does not average out. It counts this much
/// more.
const SHARED_BIAS: f64 = 3.0;

/// A weekday keeps a feature of its own once its square passes this many variances.
const OWN_FEATURE: f64 = 9.0;

/// A wider window replaces a narrower one while they differ by less than this many standard errors.
const SMOOTHING: f64 = 0.6;
const HALF_WIDTHS: [usize; 5] = [1, 2, 4, 8, 16];

/// A half width is at most one part in this many of the day, so that a window never blurs night into day.
const WIDEST_PARTS: usize = 6;

/// The clip also allows this many counts, since a thin slot's median is often 0.
pub const SPARE_COUNTS: f64 = 2.0;

/// Values within this share of the middle weight share a median, so that two equal weights give their mean.
const MEDIAN_BAND: f64 = 0.3;

/// The most alike quarter of the pairs of weekdays shows how much shapes differ by chance. If that is more than
/// `MOST_CHANCE` times what the noise explains, they all differ.
const ALIKE_PAIRS: f64 = 0.25;
const MOST_CHANCE: f64 = 3.0;

/// How fast a weekday's help fades with its squared bias, in variances. At 4 the bias is beyond chance.
const FADING: f64 = 0.25;

/// The squared bias between a working day and the weekend, until both have been seen: they lend almost nothing.
const WEEKEND_BIAS: f64 = 10.0;

/// The levels of weeks and the factors of weekdays depend on each other, and settle in this many rounds.
const ROUNDS: usize = 3;

/// This quantile of the days' errors is their standard deviation. For normal errors it is 1.15 of them, and
/// errors about a median of few days are smaller.
const DEVIATION_QUANTILE: f64 = 0.75;

/// The variance of a slot's amount is `dispersion * mean + relative * mean²`.
#[derive(Debug, Clone, Copy)]
pub struct Noise {
    pub dispersion: f64,
    pub relative: f64,
}

/// A weighted mean of ratios, with what its standard error needs.
#[derive(Debug, Clone, Copy, Default)]
struct Estimate {
    amount: f64,
    exposure: f64,
    /// The sum of squared exposures.
    squares: f64,
}

impl Estimate {
    fn add(&mut self, other: &Estimate, weight: f64) {
        self.amount += weight * other.amount;
        self.exposure += weight * other.exposure;
        self.squares += weight * other.squares;
    }

    fn mean(&self) -> Option<f64> {
        (self.exposure > 0.0).then(|| self.amount / self.exposure)
    }

    fn variance(&self, mean: f64, noise: Noise) -> f64 {
        let least = 0.5 * noise.dispersion / self.exposure;
        (noise.dispersion * mean.max(least) + noise.relative * mean * mean * self.squares / self.exposure)
            / self.exposure
    }
}

struct Day {
    number: i64,
    weekday: usize,
    /// The day's amount over that of its shape, and the share of the shape that ordinary slots cover.
    level: f64,
    trust: f64,
    recency: f64,
}

/// The factors of `day`, whose mean over a week is 1. A slot of which nothing is known gets 0.
pub fn forecast(past: &Past, day: i64, noise: Noise) -> Vec<f32> {
    let grid = past.grid;
    if !grid.seasonal {
        return vec![1.0; grid.per_day];
    }
    let numbers = (past.days().start..=past.days().end).filter(|&other| other != day);
    let mut days: Vec<Day> = numbers
        .filter(|&number| past.day(number).iter().any(|slot| slot.span > 0.0))
        .map(|number| Day {
            number,
            weekday: grid.weekday_of(number),
            level: 1.0,
            trust: 1.0,
            recency: (-((day - number).abs() as f64) / HALF_LIFE).exp2(),
        })
        .collect();
    let mut overall = vec![Estimate::default(); grid.per_day];
    for (phase, slot) in days.iter().flat_map(|day| past.day(day.number).iter().enumerate()) {
        let estimate = Estimate { amount: slot.amount.into(), exposure: slot.span.into(), squares: 0.0 };
        overall[phase].add(&estimate, slot.weight.into());
    }
    let overall = normalised(overall.iter().map(Estimate::mean).collect());
    days.iter_mut().for_each(|day| day.measure(past, &overall));
    let shapes: Vec<Vec<Estimate>> = (0..grid.weekdays)
        .map(|weekday| weekday_shape(past, days.iter().filter(|day| day.weekday == weekday), noise))
        .collect();
    let weekday = grid.weekday_of(day);
    let shape = normalised(smoothed(&pooled(&shapes, weekday, noise), noise));
    let factor = weekday_factor(&days, weekday, grid.weekdays);
    shape.iter().map(|share| share.map_or(0.0, |share| (factor * share).max(LEAST_FACTOR)) as f32).collect()
}

fn normalised(mut shape: Vec<Option<f64>>) -> Vec<Option<f64>> {
    let mean = shape.iter().flatten().sum::<f64>() / shape.iter().flatten().count() as f64;
    shape.iter_mut().flatten().for_each(|share| *share = if mean > 0.0 { *share / mean } else { 1.0 });
    shape
}

impl Day {
    fn measure(&mut self, past: &Past, shape: &[Option<f64>]) {
        let (mut total, mut covered) = (Estimate::default(), 0.0);
        for (slot, share) in past.day(self.number).iter().zip(shape).filter(|(slot, _)| slot.span > 0.0) {
            let share = share.unwrap_or(0.0);
            let exposure = f64::from(slot.span) * share;
            total.add(&Estimate { amount: slot.amount.into(), exposure, squares: 0.0 }, slot.weight.into());
            covered += f64::from(slot.weight) * share;
        }
        self.level = total.mean().unwrap_or(0.0);
        self.trust = (covered / shape.iter().flatten().sum::<f64>()).powi(2).max(1e-6);
    }
}

/// The weighted median of (value, weight) pairs.
fn weighted_median(pairs: &mut [(f64, f64)]) -> f64 {
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let half = 0.5 * pairs.iter().map(|pair| pair.1).sum::<f64>();
    let (low, high) = ((1.0 - MEDIAN_BAND) * half, (1.0 + MEDIAN_BAND) * half);
    let (mut passed, mut total) = (0.0f64, 0.0);
    for &(value, weight) in pairs.iter() {
        total += value * ((passed + weight).min(high) - passed.max(low)).max(0.0);
        passed += weight;
    }
    if half > 0.0 { total / (high - low) } else { 0.0 }
}

/// The mean of each slot over its day's level, with outliers pulled in.
fn weekday_shape<'a>(past: &Past, days: impl Iterator<Item = &'a Day>, noise: Noise) -> Vec<Estimate> {
    let days: Vec<_> = days.filter(|day| day.level > 0.0).map(|day| (day, past.day(day.number))).collect();
    let mut ratios = Vec::new();
    let estimate = |phase: usize| {
        let seen = days.iter().filter_map(|(day, slots)| {
            let slot = slots.get(phase).filter(|slot| slot.span > 0.0)?;
            let weight = day.recency * f64::from(slot.weight);
            Some((f64::from(slot.amount), f64::from(slot.span) * day.level, weight))
        });
        ratios.clear();
        ratios.extend(seen.clone().map(|(amount, exposure, weight)| (amount / exposure, weight)));
        let (median, mut total) = (weighted_median(&mut ratios), Estimate::default());
        for (amount, exposure, weight) in seen {
            let mean = median * exposure;
            let deviation = (noise.dispersion * mean + noise.relative * mean * mean).sqrt();
            let reach = CLIP * (deviation + SPARE_COUNTS * noise.dispersion);
            let amount = amount.max(mean - reach).min(mean + reach);
            total.add(&Estimate { amount, exposure, squares: exposure * exposure }, weight);
        }
        total
    };
    (0..past.grid.per_day).map(estimate).collect()
}

/// The mean squared difference of two shapes over its variance: about 1 if they are alike.
fn unlikeness(one: &[Estimate], other: &[Estimate], noise: Noise) -> Option<f64> {
    // Hours, since a smooth difference hides in the noise of single slots.
    let size = (one.len() / 24).max(1);
    let sum = |slots: &[Estimate]| {
        slots.iter().fold(Estimate::default(), |mut total, slot| {
            total.add(slot, 1.0);
            total
        })
    };
    let (total, count) = one.chunks(size).zip(other.chunks(size)).fold((0.0, 0.0), |so_far, (one, other)| {
        let (one, other) = (sum(one), sum(other));
        let Some((a, b)) = one.mean().zip(other.mean()) else { return so_far };
        let mean = 0.5 * (a + b);
        let variance = one.variance(mean, noise) + other.variance(mean, noise);
        if mean > 0.0 { (so_far.0 + (a - b).powi(2) / variance, so_far.1 + 1.0) } else { so_far }
    });
    (count > 0.0).then(|| total / count)
}

/// One weekday's shape, with the help of those like it.
fn pooled(shapes: &[Vec<Estimate>], weekday: usize, noise: Noise) -> Vec<Estimate> {
    let own = &shapes[weekday];
    let pairs = (0..shapes.len()).flat_map(|one| (0..one).map(move |other| (one, other)));
    let mut all: Vec<f64> = pairs.filter_map(|(a, b)| unlikeness(&shapes[a], &shapes[b], noise)).collect();
    let chance = quantile(&mut all, ALIKE_PAIRS).clamp(1.0, MOST_CHANCE);
    let mut pool = vec![Estimate::default(); own.len()];
    for (other, shape) in shapes.iter().enumerate() {
        let bias = match unlikeness(own, shape, noise) {
            Some(unlike) => 2.0 * (unlike / chance - 1.0).max(0.0),
            None => prior_bias(weekday, other),
        };
        let weight = 1.0 / (1.0 + SHARED_BIAS * bias * (1.0 + FADING * bias));
        pool.iter_mut().zip(shape).for_each(|(total, slot)| total.add(slot, weight));
    }
    for (total, own) in pool.iter_mut().zip(own) {
        if let Some((shared, alone)) = total.mean().zip(own.mean()) {
            let squared = (alone - shared).powi(2) / (chance * own.variance(shared, noise));
            let kept = (1.0 - OWN_FEATURE / squared).max(0.0);
            total.amount += kept * (alone - shared) * total.exposure;
        }
    }
    pool
}

/// A weekday that has not been seen is taken to be like the other working days, or the other day of the
/// weekend.
fn prior_bias(weekday: usize, other: usize) -> f64 {
    if (weekday < 5) == (other < 5) { 0.0 } else { WEEKEND_BIAS }
}

/// Each slot's mean over the widest window that does not blur it (Lepski's method).
fn smoothed(shape: &[Estimate], noise: Noise) -> Vec<Option<f64>> {
    let size = shape.len();
    let at = |phase: usize| {
        let (mut window, mut reached) = (shape[phase], 0);
        let (mut best, mut low, mut high) = (window.mean(), f64::MIN, f64::MAX);
        for half in HALF_WIDTHS.into_iter().filter(|half| WIDEST_PARTS * half <= size) {
            if let Some(mean) = best {
                let error = SMOOTHING * window.variance(mean, noise).sqrt();
                (low, high) = (low.max(mean - error), high.min(mean + error));
            }
            for away in reached + 1..=half {
                window.add(&shape[(phase + away) % size], 1.0);
                window.add(&shape[(phase + size - away) % size], 1.0);
            }
            reached = half;
            match window.mean() {
                Some(mean) if mean < low || mean > high => break,
                mean => best = mean,
            }
        }
        best
    };
    (0..size).map(at).collect()
}

/// A weekday's level over the mean of all weekdays' levels.
fn weekday_factor(days: &[Day], weekday: usize, weekdays: usize) -> f64 {
    if weekdays == 1 {
        return 1.0;
    }
    // Each day is set against its week, which takes growth out. Square roots let a closed day have a factor
    // of 0.
    let (mut roots, mut pairs) = (vec![1.0f64; weekdays], Vec::new());
    let mut relative = vec![0.0; days.len()];
    let of = |weekday: usize| (0..days.len()).filter(move |&index| days[index].weekday == weekday);
    for _ in 0..ROUNDS {
        for (day, relative) in days.iter().zip(&mut relative) {
            let near = days.iter().filter(|other| (other.number - day.number).abs() <= 6);
            pairs.clear();
            pairs.extend(near.filter(|other| roots[other.weekday] > 0.0).map(|other| {
                (other.level.sqrt() / roots[other.weekday], other.trust * roots[other.weekday].powi(2))
            }));
            let week = weighted_median(&mut pairs);
            *relative = if week > 0.0 { day.level.sqrt() / week } else { 0.0 };
        }
        for (weekday, root) in roots.iter_mut().enumerate() {
            pairs.clear();
            pairs.extend(of(weekday).map(|index| (relative[index], days[index].trust)));
            *root = weighted_median(&mut pairs);
        }
    }
    let repeated = (0..days.len()).filter(|&index| of(days[index].weekday).count() > 1);
    let mut errors: Vec<f64> =
        repeated.map(|index| (relative[index] - roots[days[index].weekday]).abs()).collect();
    let deviation = quantile(&mut errors, DEVIATION_QUANTILE).max(1e-6);
    let means: Vec<(f64, f64)> = (0..weekdays)
        .map(|weekday| {
            let weight = |index: usize| days[index].trust * days[index].recency;
            let total: f64 = of(weekday).map(weight).sum();
            let error =
                |index: usize| (relative[index] - roots[weekday]).clamp(-CLIP * deviation, CLIP * deviation);
            let shift: f64 = of(weekday).map(|index| weight(index) * error(index)).sum();
            (roots[weekday] + shift / total.max(1e-12), total)
        })
        .collect();
    let factor = |weekday: usize| {
        let (own, known) = means[weekday];
        let (total, weights) =
            means.iter().enumerate().fold((0.0, 1e-300), |sum, (other, &(root, count))| {
                let bias = if known > 0.0 {
                    ((root - own) / deviation).powi(2) / (1.0 / known + 1.0 / count)
                } else {
                    prior_bias(weekday, other)
                };
                let weight = count * (-FADING * bias).exp();
                (sum.0 + weight * root, sum.1 + weight)
            });
        (total / weights).powi(2)
    };
    let seen: Vec<f64> = (0..weekdays).filter(|&other| means[other].1 > 0.0).map(factor).collect();
    let mean = seen.iter().sum::<f64>() / seen.len() as f64;
    if mean > 0.0 { factor(weekday) / mean } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::expectation::choice::{has_daily_cycle, has_weekly_cycle};
    use crate::monitor::expectation::past::{Grid, Slot};

    fn truth(slot: i64) -> f64 {
        let weekend = if slot / 24 % 7 < 5 { 1.0 } else { 0.4 };
        weekend * if (8..18).contains(&(slot % 24)) { 3.0 } else { 0.5 }
    }

    #[test]
    fn an_outage_in_the_past_is_not_learnt() {
        let mut past = Past::new(Grid::new(86_400.0, 7, true, Some((0.0, 3600.0))), 0);
        for slot in 0..28 * 24 {
            let amount = if (7 * 24 + 10..7 * 24 + 14).contains(&slot) { 0.0 } else { truth(slot) as f32 };
            past.push(Slot { amount, span: 1.0, factor: 0.0, weight: 1.0 });
        }
        let mean = (0..168).map(truth).sum::<f64>() / 168.0;
        for day in [28, 33] {
            let factors = forecast(&past, day, Noise { dispersion: 1e-3, relative: 1e-4 });
            for (slot, factor) in (24 * day..).zip(factors) {
                assert!((f64::from(factor) * mean / truth(slot) - 1.0).abs() < 0.05, "{slot}: {factor}");
            }
        }
        assert!(has_daily_cycle(&past, Slot::is_ordinary) && has_weekly_cycle(&past, Slot::is_ordinary));
    }
}
