//! Quantiles, tails, and the variance of long sums of correlated terms by overlapping batch means.

use std::sync::OnceLock;

use super::arithmetic::{at_least, at_most, ln_of, sum_of};
use crate::simd::vectorized;

/// A correlation counts when it passes this many standard errors. In a short series a positive one needs
/// fewer, since much could hide in its errors and cause false alarms.
const SIGNIFICANT: f64 = 2.7;
const SIGNIFICANT_IF_SHORT: f64 = 1.7;

/// A series of this many terms is short, and each factor of e beyond adds this many standard errors.
const SHORT_SERIES: (f64, f64) = (300.0, 0.3);

/// Overlapping batches have this share of the standard error of separate ones.
const OVERLAPPING: f64 = 0.85;

/// A slow rise over several sizes must pass this many times the errors that one step must.
const SLOW_RISE: f64 = 1.9;

/// The baseline holds at least this many batches, and a variance has at least this many degrees of freedom.
const FEWEST_BATCHES: usize = 24;
pub const LEAST_FREEDOM: f64 = 6.0;

/// Scores are near 1, so a variance below this comes of rounding alone.
pub const ROUNDING: f64 = 1e-18;

/// The likeliest change is looked for at about this many places.
const SPLITS: usize = 4096;

/// A change is not looked for in the first or the last part in this many. Taking it out leaves the variance
/// too small, by about this many degrees of freedom.
const EDGE: usize = 20;
const FITTED_FREEDOM: f64 = 8.0;

/// The median of the size of a standard normal, and of its square.
pub const MEDIAN_SIZE: f64 = 0.675;
pub const MEDIAN_SQUARE: f64 = 0.455;

/// The standard normal is below this nine times in ten, and within this 95 times in 100.
pub const NINE_IN_TEN: f64 = 1.28;
pub const WITHIN_95: f64 = 1.96;

/// A quantile, by selection. It is 0 for no values.
pub fn quantile(values: &mut [f64], probability: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() - 1) as f64 * probability) as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The quantile of a gamma law of mean 1 that matches the normal quantile `z` (Wilson and Hilferty).
pub fn gamma_quantile(variance: f64, z: f64) -> f64 {
    (1.0 - variance / 9.0 + z * variance.sqrt() / 3.0).max(0.0).powi(3)
}

/// The quantile of Student's t law.
pub fn student_quantile(probability: f64, freedom: f64) -> f64 {
    use statrs::distribution::{ContinuousCDF, StudentsT};
    StudentsT::new(0.0, 1.0, freedom.min(1e3)).map_or(3.0, |law| law.inverse_cdf(probability))
}

/// The largest values of a series, from which to tell one that is too large to be chance.
#[derive(Debug, Clone, Default)]
pub struct Tail {
    /// The largest first.
    pub largest: Vec<f64>,
    pub count: u64,
}

impl Tail {
    /// The values kept, and how many of the largest may be incidents, which count as the next one.
    const KEPT: usize = 40;
    const INCIDENTS: usize = 2;

    /// The weight, in values, of the extreme-value index that exponential values have near their top.
    const PRIOR: (f64, f64) = (4.0, 0.15);

    /// A full tail whose mean excess is at most this many times the exponential one is extended as that, and
    /// as no power.
    const LIGHT: f64 = 1.3;

    /// A heavier tail than this index, that of a law with no variance, is taken for incidents.
    const HEAVIEST: f64 = 0.5;

    /// A limit is at least this many times the largest value that is no incident.
    const ABOVE_SEEN: f64 = 1.5;

    /// Returns whether the value is among the largest.
    #[inline(always)]
    pub fn record(&mut self, value: f64) -> bool {
        self.count += 1;
        let is_large = self.largest.get(Self::KEPT - 1).is_none_or(|&least| value > least);
        if is_large {
            self.keep(value);
        }
        is_large
    }

    #[cold]
    fn keep(&mut self, value: f64) {
        self.largest.truncate(Self::KEPT - 1);
        self.largest.insert(self.largest.partition_point(|&other| other > value), value);
    }

    /// The value that a power tail passes once in a series `longer` times as long as this one (Weissman,
    /// 1978).
    pub fn limit(&self, longer: f64) -> f64 {
        let used = self.largest.len().min((self.count as usize / 4).max(Self::INCIDENTS + 1));
        let Some(&[.., start]) = self.largest.get(..used).filter(|_| used > Self::INCIDENTS) else {
            return 0.0;
        };
        let (most, start) = (self.largest[Self::INCIDENTS], start.max(f64::MIN_POSITIVE));
        let largest = &self.largest[..used];
        let log = |value: f64, _| ln_of(at_least(at_most(value, most), start), start);
        let logs = vectorized(
            #[inline(always)]
            || sum_of(largest, largest, log),
        );
        let index = (logs + Self::PRIOR.0 * Self::PRIOR.1) / (used as f64 + Self::PRIOR.0);
        let rarer = used as f64 * longer.max(1.0);
        let power = start * rarer.powf(index.min(Self::HEAVIEST));
        // An exponential law that reaches the start of the tail has this mean, and so this mean excess.
        let mean = Self::LIGHT * start / (self.count as f64 / used as f64).ln();
        let excess =
            self.largest[..used].iter().map(|value| value.min(most) - start).sum::<f64>() / used as f64;
        let is_light = used == Self::KEPT && excess <= mean;
        (if is_light { power.min(start + mean * rarer.ln()) } else { power }).max(Self::ABOVE_SEEN * most)
    }
}

/// The running sums of a series about its mean.
pub struct Sums {
    sums: Vec<f64>,
    /// The variance for each size that is a power of two, once it has been asked for.
    variances: [OnceLock<f64>; usize::BITS as usize],
}

impl Sums {
    /// `give` hands `count` terms, some at a time, to the function that it gets.
    pub fn new(count: usize, give: impl FnOnce(&mut dyn FnMut(&[f64]))) -> Self {
        Self::of(Vec::with_capacity(count + 1)).anew(give)
    }

    /// The same in the memory of these sums.
    pub fn anew(self, give: impl FnOnce(&mut dyn FnMut(&[f64]))) -> Self {
        let mut sums = self.sums;
        sums.clear();
        sums.push(0.0);
        give(&mut |terms| {
            let mut total = sums[sums.len() - 1];
            sums.extend(terms.iter().map(move |term| {
                total += term;
                total
            }));
        });
        let mean = sums[sums.len() - 1] / (sums.len() - 1) as f64;
        Self::less(sums, |terms| mean * terms)
    }

    /// Takes a function of the number of terms off each sum.
    fn less(mut sums: Vec<f64>, part: impl Fn(f64) -> f64) -> Self {
        vectorized(
            #[inline(always)]
            || sums.iter_mut().enumerate().for_each(|(terms, sum)| *sum -= part(f64::from(terms as i32))),
        );
        Self::of(sums)
    }

    fn of(sums: Vec<f64>) -> Self {
        Self { sums, variances: [const { OnceLock::new() }; usize::BITS as usize] }
    }

    pub fn terms(&self) -> usize {
        self.sums.len() - 1
    }

    /// The mean of a function of the sums over `size` terms.
    fn mean_of(&self, size: usize, function: impl Fn(f64) -> f64) -> f64 {
        let (stride, end) = ((size / 4).max(1), self.sums.len() - size);
        let (starts, ends) = (&self.sums[..end], &self.sums[size..]);
        if stride == 1 {
            let total = vectorized(
                #[inline(always)]
                || sum_of(starts, ends, |start, end| function(end - start)),
            );
            return total / end as f64;
        }
        // Several totals, so that no addition waits for the one before.
        let (mut totals, mut at) = ([0.0; 4], 0);
        while at + 3 * stride < end {
            for (lane, total) in totals.iter_mut().enumerate() {
                *total += function(ends[at + lane * stride] - starts[at + lane * stride]);
            }
            at += 4 * stride;
        }
        let rest = (at..end).step_by(stride).map(|at| function(ends[at] - starts[at]));
        rest.chain(totals).sum::<f64>() / end.div_ceil(stride) as f64
    }

    /// The variance of a sum of `size` terms, per term. `size` is a power of two.
    pub fn variance(&self, size: usize) -> f64 {
        debug_assert!(size.is_power_of_two());
        *self.variances[size.ilog2() as usize].get_or_init(|| {
            self.mean_of(size, |sum| sum * sum) / size as f64 / (1.0 - size as f64 / self.terms() as f64)
        })
    }

    /// The third cumulant of a sum of `size` terms, per term.
    pub fn third_cumulant(&self, size: usize) -> f64 {
        self.mean_of(size, |sum| sum * sum * sum) / size as f64
    }

    /// The variance per term of a long sum, if only neighbouring batches of `size` terms are correlated.
    pub fn long_run_variance(&self, size: usize) -> f64 {
        let single = self.variance(size);
        single.max(2.0 * self.variance(2 * size) - single)
    }

    /// The degrees of freedom of [`Sums::long_run_variance`].
    pub fn freedom(&self, size: usize) -> f64 {
        (self.terms() as f64 / (2.0 * size as f64)).max(LEAST_FREEDOM)
    }

    /// The shortest batch, a power of two, past which no correlation shows. `matters(size, variance)` says
    /// whether the search should go on to batches of that size.
    pub fn correlation_length(&self, matters: impl Fn(usize, f64) -> bool) -> usize {
        let (mut length, mut size, mut variance) = (1, 1, self.variance(1));
        let most = (self.terms() / FEWEST_BATCHES).max(2);
        let positive = (SIGNIFICANT_IF_SHORT + SHORT_SERIES.1 * (self.terms() as f64 / SHORT_SERIES.0).ln())
            .clamp(SIGNIFICANT_IF_SHORT, SIGNIFICANT);
        let mut explained = variance;
        let varies = variance > ROUNDING;
        while varies && size <= most && 4 * size <= self.terms() && matters(size, variance) {
            let doubled = self.variance(2 * size);
            let error =
                (size as f64 / self.terms() as f64).sqrt() * if size == 1 { 1.0 } else { OVERLAPPING };
            // Weak correlations may show only together, as a slow rise since the last length that was taken.
            let risen = doubled > explained * (1.0 + SLOW_RISE * positive * error);
            if risen
                || !(-SIGNIFICANT..=positive).contains(&((doubled / variance - 1.0) / error))
                    && variance > 0.0
            {
                length = if 2 * size <= most { 2 * size } else { size };
                explained = doubled.max(2.0 * doubled - variance);
            }
            (size, variance) = (2 * size, doubled);
        }
        length
    }

    /// The likeliest change of mean in the middle nine tenths: the terms before it, and the difference in
    /// standard errors. Those allow for the correlation that is left once the change is taken out, which
    /// it is from these sums.
    pub fn take_likeliest_change(&mut self) -> (usize, f64) {
        let terms = self.terms();
        let gain =
            |split: usize| self.sums[split].powi(2) * terms as f64 / (split as f64 * (terms - split) as f64);
        let edge = (terms / EDGE).max(2);
        let splits = (edge..=terms - edge).step_by(terms / SPLITS + 1);
        let split = splits.max_by(|&a, &b| gain(a).total_cmp(&gain(b))).unwrap_or(edge);
        let (gain, all) = (gain(split), terms as f64);
        let (peak, before, after) =
            (self.sums[split], (split as f64).recip(), ((terms - split) as f64).recip());
        let explained = |done: f64| peak * at_most(done * before, (all - done) * after);
        *self = Self::less(std::mem::take(&mut self.sums), explained);
        let length = self.correlation_length(|_, _| true);
        let variance = self.long_run_variance(length) * (1.0 + FITTED_FREEDOM / self.freedom(length));
        (split, (gain / variance.max(1e-12)).sqrt())
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::stream;

    #[test]
    fn an_autoregression_has_the_long_run_variance_of_its_closed_form() {
        for (memory, is_independent) in [(0.0, true), (0.8, false)] {
            let (mut random, mut level) = (stream(1, 0), 0.0);
            let sums = Sums::new(200_000, |take| {
                for _ in 0..200_000 {
                    level = memory * level + random.random::<f64>() - 0.5;
                    take(&[level]);
                }
            });
            let length = sums.correlation_length(|_, _| true);
            let exact = 1.0 / 12.0 / (1.0 - memory) / (1.0 - memory);
            assert!((sums.long_run_variance(length) / exact - 1.0).abs() < 0.1, "{memory}");
            assert_eq!(length == 1, is_independent);
        }
    }
}
