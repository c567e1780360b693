//! The shape of a cycle: a few harmonics or a few steps, whichever fits better for its size.

use std::f64::consts::TAU;

use crate::monitor::signals::Observation;
use crate::monitor::statistics::{MEDIAN_SQUARE, quantile};
use crate::{Control, Result};

/// A bin is five minutes of a week or of a day. With this many arrivals in a day it is one minute, so that
/// the hours of opening are sharp.
const MAX_BINS: usize = 2016;
const DAILY_BINS: usize = 288;
const BUSY_BINS: (f64, usize) = (3000.0, 1440);

/// Noise is measured in the hours of a week or the half hours of a day, and on at least this many of them.
const NOISE_GROUPS: (usize, usize) = (168, 48);
const FEWEST_GROUPS: usize = 6;

/// The most harmonics, and the fastest: two hours in a week.
const MAX_HARMONICS: usize = 24;
const FASTEST: usize = 84;

/// The log-likelihood that the first harmonic must gain, and what each factor of e in its speed adds. Faster
/// ones are more numerous, and less likely.
const HARMONIC_PRICE: (f64, f64) = (2.5, 1.5);

/// The level in each bin of a cycle, as a factor of the mean level.
#[derive(Debug, Clone)]
pub struct Profile {
    pub period: f64,
    /// The local time at which a first bin begins.
    pub origin: f64,
    /// The sum of the factors before each bin, and then of all.
    pub sums: Vec<f64>,
    /// How many numbers were fitted.
    pub parameters: usize,
}

/// Amounts and spans by bin.
#[derive(Clone)]
struct Bins {
    amounts: Vec<f64>,
    spans: Vec<f64>,
}

/// Levels by bin, and the price of their parameters in log-likelihood.
struct Fit {
    levels: Vec<f64>,
    parameters: usize,
    price: f64,
}

impl Profile {
    /// `step` is the usual time between observations that are made at points in time, and `None` for gaps,
    /// which fill the time between them. `caution` multiplies the evidence that a feature needs.
    pub fn learn(
        observations: &[Observation],
        period: f64,
        step: Option<f64>,
        caution: f64,
        control: &Control,
    ) -> Result<Self> {
        let (first, last) = (observations[0], observations[observations.len() - 1]);
        let per_cycle = observations.len() as f64 * period / (last.time - first.time);
        let finest = match period {
            604_800.0 => MAX_BINS,
            _ if per_cycle > BUSY_BINS.0 && step.is_none() => BUSY_BINS.1,
            _ => DAILY_BINS,
        };
        let size = step.map_or(finest, |step| ((period / step).round() as usize).clamp(1, finest));
        let width = period / size as f64;
        // Regular polls fall in the middle of their bins, where jitter does not move them to another.
        let origin = if step.is_some() && size < finest { first.time - 0.5 * width } else { 0.0 };
        let mut profile = Self { period, origin, sums: vec![0.0; size + 1], parameters: 0 };

        // Odd and even cycles are kept apart at first: their differences measure the noise.
        let mut both = Bins { amounts: vec![0.0; 2 * size], spans: vec![0.0; 2 * size] };
        for seen in observations {
            let local = if step.is_some() { seen.time } else { seen.time - seen.span };
            let bin = (((local - origin).rem_euclid(2.0 * period) / width) as usize).min(2 * size - 1);
            both.amounts[bin] += seen.amount;
            both.spans[bin] += seen.span;
        }
        if step.is_none() {
            for (bin, span) in both.spans.iter_mut().enumerate() {
                let until = |local: f64| {
                    let within = local.rem_euclid(2.0 * period) - bin as f64 * width;
                    local.div_euclid(2.0 * period) * width + within.clamp(0.0, width)
                };
                *span = (until(last.time) - until(first.time - first.span)).max(1e-6 * width);
            }
        }
        let fold = |values: &[f64]| (0..size).map(|bin| values[bin] + values[bin + size]).collect();
        let bins = Bins { amounts: fold(&both.amounts), spans: fold(&both.spans) };
        let total: f64 = bins.amounts.iter().sum();
        let noise = caution * bins.dispersion(&both).max(1e-12 * total);

        let stepped = bins.steps(noise, control)?;
        let smooth = bins.harmonics(&stepped, noise, control)?;
        let merit = |fit: &Fit| bins.log_likelihood(&fit.levels) - fit.price;
        let best = if merit(&smooth) > merit(&stepped) { smooth } else { stepped };
        // The mean over one cycle, which is not the baseline's own mean if that ends partway through a cycle.
        let seen = || best.levels.iter().zip(&bins.spans).filter(|(_, span)| **span > 0.0);
        let mean = seen().map(|(level, _)| level).sum::<f64>() / seen().count() as f64;
        for (bin, level) in best.levels.iter().enumerate() {
            profile.sums[bin + 1] = profile.sums[bin] + (level / mean).max(1e-3);
        }
        profile.parameters = best.parameters;
        Ok(profile)
    }

    pub fn is_sound(&self) -> bool {
        self.sums.len() >= 2 && self.period > 0.0
    }

    /// The whole cycles before a time, its bin, and how far into the bin it lies.
    #[inline]
    fn place(&self, local: f64) -> (f64, usize, f64) {
        let size = self.sums.len() - 1;
        let turns = (local - self.origin) / self.period;
        let position = (turns - turns.floor()) * size as f64;
        let bin = (position as usize).min(size - 1);
        (turns.floor(), bin, position - bin as f64)
    }

    pub fn factor(&self, local: f64) -> f64 {
        let (_, bin, _) = self.place(local);
        self.sums[bin + 1] - self.sums[bin]
    }

    /// A span that ends at a local time, times its factor. A gap fills its span; other observations do not.
    #[inline(never)]
    pub fn stretch(&self, is_gap: bool, span: f64, local: f64) -> f64 {
        if is_gap { self.integral(local, span) } else { span * self.factor(local) }
    }

    /// The integral of the factor over the `span` that ends at `local`.
    fn integral(&self, local: f64, span: f64) -> f64 {
        let size = self.sums.len() - 1;
        let (from, to) = (self.place(local - span), self.place(local));
        let within =
            |(_, bin, part): (f64, usize, f64)| self.sums[bin] + part * (self.sums[bin + 1] - self.sums[bin]);
        let bins = (to.0 - from.0) * self.sums[size] + within(to) - within(from);
        (bins * self.period / size as f64).max(1e-3 * span)
    }
}

impl Bins {
    /// The variance of an amount over its mean: between odd and even cycles, or else between neighbours.
    fn dispersion(&self, both: &Bins) -> f64 {
        let size = self.amounts.len();
        let group = (size / if size == MAX_BINS { NOISE_GROUPS.0 } else { NOISE_GROUPS.1 }).max(1);
        let groups = || (0..size / group).map(|index| index * group..(index + 1) * group);
        let between_cycles = |bins: std::ops::Range<usize>| {
            let (mut excess, mut variance) = (0.0, 0.0);
            for bin in bins.filter(|&bin| self.spans[bin] > 0.0) {
                let share = both.spans[bin] / self.spans[bin];
                if (0.01..0.99).contains(&share) {
                    excess += both.amounts[bin] - share * self.amounts[bin];
                    variance += self.amounts[bin] * share * (1.0 - share);
                }
            }
            (variance > 0.0).then(|| excess * excess / variance)
        };
        let squares: Vec<f64> = groups().filter_map(between_cycles).collect();
        if squares.len() >= FEWEST_GROUPS.min(size) {
            return squares.iter().sum::<f64>() / squares.len() as f64;
        }
        let totals =
            groups().map(|bins| (self.amounts[bins.clone()].iter().sum(), self.spans[bins].iter().sum()));
        let totals: Vec<(f64, f64)> = totals.filter(|&(amount, span)| amount > 0.0 && span > 0.0).collect();
        let curvature = |three: &[(f64, f64)]| {
            let [a, b, c] = [0, 1, 2].map(|index| three[index].0 / three[index].1);
            (a - 2.0 * b + c).powi(2)
                / ((a + b + c) / 3.0 * (1.0 / three[0].1 + 4.0 / three[1].1 + 1.0 / three[2].1))
        };
        quantile(&mut totals.windows(3).map(curvature).collect::<Vec<_>>(), 0.5) / MEDIAN_SQUARE
    }

    fn log_likelihood(&self, levels: &[f64]) -> f64 {
        let term =
            |bin: usize| self.amounts[bin] * levels[bin].max(1e-300).ln() - self.spans[bin] * levels[bin];
        (0..levels.len()).map(term).sum()
    }

    /// The best step function, by dynamic programming.
    fn steps(&self, noise: f64, control: &Control) -> Result<Fit> {
        let size = self.amounts.len();
        let price = noise * (1.0 + (size as f64).ln());
        let (mut merits, mut pieces) = (vec![0.0], Vec::new());
        for end in 1..=size {
            control.check()?;
            let (mut amount, mut span, mut best) = (0.0, 0.0, (f64::NEG_INFINITY, 0, 0.0));
            for start in (0..end).rev() {
                amount += self.amounts[start];
                span += self.spans[start];
                let level = if span > 0.0 { amount / span } else { 0.0 };
                let merit = merits[start] - price + if level > 0.0 { amount * level.ln() } else { 0.0 };
                if merit > best.0 {
                    best = (merit, start, level);
                }
            }
            merits.push(best.0);
            pieces.push((best.1, best.2));
        }
        let (mut fit, mut end) = (Fit { levels: vec![0.0; size], parameters: 0, price: -price }, size);
        while end > 0 {
            let (start, level) = pieces[end - 1];
            fit.levels[start..end].fill(level);
            fit.parameters += if start > 0 { 2 } else { 0 };
            fit.price += price;
            end = start;
        }
        Ok(fit)
    }

    /// A log-linear fit to the hours that `stepped` finds open. The strongest harmonic is added while it
    /// pays.
    fn harmonics(&self, stepped: &Fit, noise: f64, control: &Control) -> Result<Fit> {
        let size = self.amounts.len();
        let open: Vec<usize> = (0..size).filter(|&bin| stepped.levels[bin] > 0.0).collect();
        let edges = stepped.levels.windows(2).filter(|pair| (pair[0] > 0.0) != (pair[1] > 0.0)).count();
        let mut fit = Fit {
            levels: vec![0.0; size],
            parameters: edges,
            price: edges as f64 * noise * (size as f64).ln(),
        };
        let mean = self.amounts.iter().sum::<f64>() / open.iter().map(|&bin| self.spans[bin]).sum::<f64>();
        open.iter().for_each(|&bin| fit.levels[bin] = mean);

        let waves: Vec<(f64, f64)> =
            (0..size).map(|bin| (TAU * bin as f64 / size as f64).sin_cos()).collect();
        let wave = |harmonic: usize, part: usize, bin: usize| {
            let (sine, cosine) = waves[harmonic * bin % size];
            [cosine, sine][part]
        };
        // The slope and the curvature of the log-likelihood along one wave.
        let derivatives = |levels: &[f64], harmonic, part| {
            open.iter().fold((0.0, 1e-9 * noise), |(slope, curvature), &bin| {
                let (height, expected) = (wave(harmonic, part, bin), levels[bin] * self.spans[bin]);
                (slope + height * (self.amounts[bin] - expected), curvature + height * height * expected)
            })
        };
        let price = |harmonic: usize| noise * (HARMONIC_PRICE.0 + HARMONIC_PRICE.1 * (harmonic as f64).ln());
        let mut chosen = vec![0];
        while chosen.len() <= MAX_HARMONICS {
            control.check()?;
            let profit = |harmonic| {
                let gain = |part| {
                    let (slope, curvature) = derivatives(&fit.levels, harmonic, part);
                    0.5 * slope * slope / curvature
                };
                (harmonic, gain(0) + gain(1) - price(harmonic))
            };
            let candidates =
                (1..size.div_ceil(2).min(FASTEST + 1)).filter(|harmonic| !chosen.contains(harmonic));
            let best = candidates.map(profit).max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((harmonic, _)) = best.filter(|best| best.1 > 0.0) else { break };
            chosen.push(harmonic);
            fit.parameters += 2;
            fit.price += price(harmonic);
            for _sweep in 0..8 {
                for (&harmonic, part) in chosen.iter().flat_map(|harmonic| [(harmonic, 0), (harmonic, 1)]) {
                    let (slope, curvature) = derivatives(&fit.levels, harmonic, part);
                    let change = (slope / curvature).clamp(-1.0, 1.0);
                    open.iter()
                        .for_each(|&bin| fit.levels[bin] *= (change * wave(harmonic, part, bin)).exp());
                }
            }
        }
        // Where nothing was observed, the waves are free to run wild.
        (0..size).filter(|&bin| self.spans[bin] == 0.0).for_each(|bin| fit.levels[bin] = stepped.levels[bin]);
        Ok(fit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::signals::Moment;

    #[test]
    fn a_profile_has_the_shape_of_its_counts_and_a_mean_of_one() {
        let shape = |time: f64| if time % 24.0 < 6.0 { 2.5 } else { 0.5 };
        let count = |hour: u32| {
            let (time, noise) = (f64::from(hour), f64::from(hour * hour % 7) - 2.0);
            Observation::single(100.0 * shape(time) + noise, Moment::default(), time)
        };
        let counts: Vec<_> = (0..240).map(count).collect();
        let profile = Profile::learn(&counts, 24.0, Some(1.0), 1.0, &Control::default()).unwrap();
        for time in [1000.0, 1010.0, 1015.0] {
            assert!((profile.factor(time) / shape(time) - 1.0).abs() < 0.05, "{time}");
        }
        assert!((profile.stretch(true, 48.0, 777.0) - 48.0).abs() < 1e-6);
    }
}
