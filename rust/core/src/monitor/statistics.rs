//! Quantiles, tails, and the variance of long sums of correlated terms by overlapping batch means.

/// A correlation counts when it passes this many standard errors. In a short series a positive one needs
/// fewer, since much could hide in its errors and cause false alarms.
const SIGNIFICANT: f64 = 2.7;
const SIGNIFICANT_IF_SHORT: f64 = 1.7;

/// The baseline holds at least this many batches.
const FEWEST_BATCHES: usize = 24;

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

    /// Returns whether the value is among the largest.
    #[inline]
    pub fn record(&mut self, value: f64) -> bool {
        self.count += 1;
        let is_large = self.largest.get(Self::KEPT - 1).is_none_or(|&least| value > least);
        if is_large {
            self.largest.truncate(Self::KEPT - 1);
            self.largest.insert(self.largest.partition_point(|&other| other > value), value);
        }
        is_large
    }

    /// The value that a power tail passes once in a series `longer` times as long as this one (Weissman,
    /// 1978).
    pub fn limit(&self, longer: f64) -> f64 {
        let used = self.largest.len().min((self.count as usize / 4).max(Self::INCIDENTS + 1));
        let Some(&[.., start]) = self.largest.get(..used).filter(|_| used > Self::INCIDENTS) else {
            return 0.0;
        };
        let (most, start) = (self.largest[Self::INCIDENTS], start.max(f64::MIN_POSITIVE));
        let logs: f64 =
            self.largest[..used].iter().map(|value| (value.min(most) / start).max(1.0).ln()).sum();
        let index = (logs + Self::PRIOR.0 * Self::PRIOR.1) / (used as f64 + Self::PRIOR.0);
        let rarer = used as f64 * longer.max(1.0);
        let power = start * rarer.powf(index.min(0.5));
        // An exponential law that reaches the start of the tail has this mean, and so this mean excess.
        let mean = Self::LIGHT * start / (self.count as f64 / used as f64).ln();
        let excess =
            self.largest[..used].iter().map(|value| value.min(most) - start).sum::<f64>() / used as f64;
        let is_light = used == Self::KEPT && excess <= mean;
        (if is_light { power.min(start + mean * rarer.ln()) } else { power }).max(1.5 * most)
    }
}

/// The running sums of a series about its mean.
pub struct Sums(Vec<f64>);

impl Sums {
    pub fn new(terms: impl Iterator<Item = f64>) -> Self {
        let mut total = 0.0;
        let running = terms.map(|term| {
            total += term;
            total
        });
        let mut sums: Vec<f64> = std::iter::once(0.0).chain(running).collect();
        let mean = total / (sums.len() - 1) as f64;
        sums.iter_mut().enumerate().for_each(|(terms, sum)| *sum -= mean * terms as f64);
        Self(sums)
    }

    pub fn terms(&self) -> usize {
        self.0.len() - 1
    }

    /// The mean of a function of the sums over `size` terms.
    fn mean_of(&self, size: usize, function: impl Fn(f64) -> f64) -> f64 {
        let (stride, end) = ((size / 4).max(1), self.0.len() - size);
        let (mut total, mut start) = (0.0, 0);
        while start < end {
            total += function(self.0[start + size] - self.0[start]);
            start += stride;
        }
        total / end.div_ceil(stride) as f64
    }

    /// The variance of a sum of `size` terms, per term.
    pub fn variance(&self, size: usize) -> f64 {
        self.mean_of(size, |sum| sum * sum) / size as f64 / (1.0 - size as f64 / self.terms() as f64)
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
        (self.terms() as f64 / (2.0 * size as f64)).max(6.0)
    }

    /// The shortest batch, a power of two, past which no correlation shows. `matters(size, variance)` says
    /// whether the search should go on to batches of that size.
    pub fn correlation_length(&self, matters: impl Fn(usize, f64) -> bool) -> usize {
        let (mut length, mut size, mut variance) = (1, 1, self.variance(1));
        let most = (self.terms() / FEWEST_BATCHES).max(2);
        let positive = (SIGNIFICANT_IF_SHORT + 0.3 * (self.terms() as f64 / 300.0).ln())
            .clamp(SIGNIFICANT_IF_SHORT, SIGNIFICANT);
        let mut explained = variance;
        while size <= most && 4 * size <= self.terms() && matters(size, variance) {
            let doubled = self.variance(2 * size);
            let error = (size as f64 / self.terms() as f64).sqrt() * if size == 1 { 1.0 } else { 0.85 };
            // Weak correlations may show only together, as a slow rise since the last length that was taken.
            let risen = doubled > explained * (1.0 + 1.9 * positive * error);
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
    /// standard errors. Those allow for the correlation that is left once the change is taken out.
    pub fn likeliest_change(&self) -> (usize, f64) {
        let terms = self.terms();
        let gain =
            |split: usize| self.0[split].powi(2) * terms as f64 / (split as f64 * (terms - split) as f64);
        let edge = (terms / 20).max(2);
        let splits = (edge..=terms - edge).step_by(terms / 4096 + 1);
        let split = splits.max_by(|&a, &b| gain(a).total_cmp(&gain(b))).unwrap_or(edge);
        let explained = |done: usize| {
            self.0[split] * (done as f64 / split as f64).min((terms - done) as f64 / (terms - split) as f64)
        };
        let rest = Self(self.0.iter().enumerate().map(|(done, sum)| sum - explained(done)).collect());
        let length = rest.correlation_length(|_, _| true);
        let variance = rest.long_run_variance(length) * (1.0 + 8.0 / rest.freedom(length));
        (split, (gain(split) / variance.max(1e-12)).sqrt())
    }
}
