//! The limit of a CUSUM whose steps are known only through estimates of three moments.

use std::sync::LazyLock;

use crate::monitor::arithmetic::{at_least, at_most, exp_m1, ln, sum_of};
use crate::monitor::statistics::gamma_quantile;
use crate::simd::{WIDTH, vectorized};

/// Twice the mean overshoot of a random walk over a far boundary, in standard deviations (Siegmund, 1985).
const OVERSHOOT: f64 = 1.166;

/// The logarithm of the run length grows in step with the limit up to this height. With a long tail it then
/// grows as a power, which is fitted to simulated queues; the area under an excursion has a power of 1/2.
const BULK: f64 = 4.1;
const TAIL_POWER: f64 = 0.6;

/// The range of a limit and the first one to try, in standard deviations; and when the search for it stops.
const LIMITS: (f64, f64) = (0.1, 1e12);
const FIRST_TRY: f64 = 8.0;
const MOST_STEPS: usize = 30;
const TOLERANCE: f64 = 0.005;

/// One step of a CUSUM on a healthy stream, in units of its standard deviation.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    /// Minus the mean.
    pub drift: f64,
    pub skewness: f64,
    /// The standard error of `drift`.
    pub error: f64,
    /// The degrees of freedom of the standard deviation.
    pub freedom: f64,
    /// The relative change in a step's spread when the mean is one standard error higher. Times and counts
    /// that are larger also vary more.
    pub growth: f64,
    /// Whether large sums are likelier than the moments imply, as those of a queue's depth are.
    pub long_tailed: bool,
}

/// Half the skewness times the drift stays in this range, in which the formula for the exponent holds.
const SKEW_RANGE: (f64, f64) = (-0.25, 3.0);

/// The errors of the mean and of the variance are averaged over so many points on each side, so many standard
/// errors apart.
const MEAN_GRID: (i32, f64) = (10, 0.5);
const SCALE_GRID: (i32, f64) = (3, 1.2);

/// The points of both grids together, and a few of no weight that fill the last lanes.
const TRUTHS: usize = (((2 * MEAN_GRID.0 + 1) * (2 * SCALE_GRID.0 + 1)) as usize).next_multiple_of(WIDTH);

/// What a step may truly be, at each point of the grids.
struct Truths {
    weights: [f64; TRUTHS],
    scales: [f64; TRUTHS],
    drifts: [f64; TRUTHS],
    exponents: [f64; TRUTHS],
}

/// The positive root of the cumulant function of a step that has a shifted gamma law.
#[inline(always)]
fn exponent(drift: f64, skewness: f64) -> f64 {
    let skew_term = (0.5 * skewness * drift).clamp(SKEW_RANGE.0, SKEW_RANGE.1);
    let skewed = -exp_m1(-2.0 * skew_term / (1.0 + skew_term / 3.0)) * drift / skew_term;
    if (drift > 0.0) & (skew_term.abs() > 1e-6) { skewed } else { 2.0 * drift }
}

/// The mean number of steps to an alarm, by Siegmund's formula.
#[inline(always)]
fn run_length(limit: f64, drift: f64, exponent: f64, long_tailed: bool) -> f64 {
    let boundary = limit + OVERSHOOT;
    let mut height = exponent * boundary;
    if long_tailed {
        height = at_most(height, BULK * (1.0 + exp_m1(TAIL_POWER * ln(at_least(height / BULK, 1.0)))));
    }
    let mean = (exp_m1(height) - height) / (exponent * drift);
    if height.abs() < 1e-4 { boundary * boundary } else { mean }
}

/// Equally spaced points of the normal law, with their weights.
fn normal_grid((half, spacing): (i32, f64)) -> Vec<(f64, f64)> {
    let points = (-half..=half).map(|index| f64::from(index) * spacing);
    let total: f64 = points.clone().map(|z| (-0.5 * z * z).exp()).sum();
    points.map(|z| (z, (-0.5 * z * z).exp() / total)).collect()
}

/// The excess of a true mean that lies `z` standard errors above its estimate, in standard errors.
#[inline(always)]
pub fn true_excess(growth: f64, z: f64) -> f64 {
    if growth.abs() < 1e-9 { z } else { exp_m1((growth * z).clamp(-5.0, 5.0)) / growth }
}

impl Step {
    fn truths(&self) -> Truths {
        static GRIDS: LazyLock<[Vec<(f64, f64)>; 2]> =
            LazyLock::new(|| [SCALE_GRID, MEAN_GRID].map(normal_grid));
        let [scales, means] = &*GRIDS;
        let (mut weights, mut shrinks, mut errors) = ([0.0; TRUTHS], [1.0; TRUTHS], [0.0; TRUTHS]);
        for (first, &(z, weight)) in (0..).step_by(means.len()).zip(scales) {
            let shrink = gamma_quantile(2.0 / self.freedom, z).max(1e-4).sqrt();
            for (at, &(z, given)) in (first..).zip(means) {
                (weights[at], shrinks[at], errors[at]) = (weight * given, shrink, z / shrink);
            }
        }
        let (step, zeros) = (*self, [0.0; TRUTHS]);
        let mut truths = Truths { weights, scales: zeros, drifts: zeros, exponents: zeros };
        vectorized(
            #[inline(always)]
            || {
                for at in 0..TRUTHS {
                    let scale = shrinks[at] * (1.0 + exp_m1((-step.growth * errors[at]).clamp(-5.0, 5.0)));
                    let drift = scale * (step.drift - step.error * true_excess(step.growth, errors[at]));
                    (truths.scales[at], truths.drifts[at], truths.exponents[at]) =
                        (scale, drift, exponent(drift, step.skewness));
                }
            },
        );
        truths
    }

    /// The limit at which an alarm comes within `steps` with the given chance, on average over the errors of
    /// the estimated mean and variance. Alarms are `rest` steps further apart than the chart alone makes
    /// them.
    pub fn limit(&self, steps: f64, chance: f64, rest: f64) -> f64 {
        let (Truths { weights, scales, drifts, exponents }, long_tailed) = (self.truths(), self.long_tailed);
        let chance_at = |limit: f64| {
            vectorized(
                #[inline(always)]
                || {
                    let mut chances = [0.0; TRUTHS];
                    // Two short loops overlap their turns better than a long one.
                    for at in 0..TRUTHS {
                        let mean = run_length(limit * scales[at], drifts[at], exponents[at], long_tailed);
                        chances[at] = -steps / (mean + at_most(rest, mean));
                    }
                    chances.iter_mut().for_each(|chance| *chance = -exp_m1(*chance));
                    sum_of(&weights, &chances, |weight, chance| weight * chance)
                },
            )
        };
        // The logarithm of the chance is close to a straight line in the limit: bracket it, and then
        // interpolate.
        let at = |limit: f64| (limit, (chance_at(limit).max(f64::MIN_POSITIVE) / chance).ln());
        let mut high = at(FIRST_TRY);
        let mut low = if high.1 > 0.0 { high } else { at(LIMITS.0) };
        while high.1 > 0.0 && high.0 < LIMITS.1 {
            (low, high) = (high, at(3.0 * high.0));
        }
        for _ in 0..MOST_STEPS {
            if !(low.1 > 0.0 && high.1 < 0.0) {
                break;
            }
            let next = at(low.0 + (high.0 - low.0) * (low.1 / (low.1 - high.1)).clamp(0.05, 0.95));
            if next.1.abs() < TOLERANCE {
                return next.0;
            }
            if next.1 > 0.0 { low = next } else { high = next }
        }
        if low.1 > 0.0 { high.0 } else { low.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normal_steps_have_the_tabulated_run_lengths() {
        // One-sided CUSUM with k = 0.5: twice the two-sided 168 and 465 of every textbook.
        assert!((run_length(4.0, 0.5, exponent(0.5, 0.0), false) / 336.0 - 1.0).abs() < 0.01);
        assert!((run_length(5.0, 0.5, exponent(0.5, 0.0), false) / 930.0 - 1.0).abs() < 0.01);
    }

    #[test]
    fn uncertainty_about_the_baseline_raises_the_limit() {
        let known =
            Step { drift: 0.5, skewness: 0.0, error: 0.0, freedom: 1e12, growth: 0.0, long_tailed: false };
        let limit = |step: Step| step.limit(9.3, 0.01, 0.0);
        assert!((limit(known) - 5.0).abs() < 0.03);
        assert!(limit(Step { error: 0.1, ..known }) > 5.3);
        assert!(limit(Step { freedom: 30.0, ..known }) > 5.3);
    }
}
