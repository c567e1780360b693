//! Jain's (1996) test on the mean of a Gaussian AR(1) series.

use super::{Feed, Performance, Test, Wald};
use crate::error::{MAX_MAGNITUDE, positive, within};
use crate::model::{CountLaw, Queue};
use crate::{Control, Result, ensure};

/// The series `x[n] - mean = phi * (x[n - 1] - mean) + shock`, where `sigma` is the shock's standard deviation.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Autoregression {
    pub mean: f64,
    pub phi: f64,
    pub sigma: f64,
}

fn bounded(name: &str, value: f64) -> Result<f64> {
    within(name, value, -MAX_MAGNITUDE, MAX_MAGNITUDE)
}

impl Autoregression {
    fn from_moments(mean: f64, variance: f64, phi: f64) -> Self {
        Self { mean, phi, sigma: (variance * (1.0 - phi) * (1.0 + phi)).sqrt() }
    }

    /// The Yule-Walker estimate, which is always stationary.
    pub fn fit(values: &[f64]) -> Result<Self> {
        ensure!(values.len() >= 3, "a fit needs at least 3 values, got {}", values.len());
        if let Some(position) = values.iter().position(|value| !(value.abs() <= MAX_MAGNITUDE)) {
            bounded(&format!("the value at position {position}"), values[position])?;
        }
        ensure!(values.iter().any(|&value| value != values[0]), "a fit needs values that are not all equal");
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        let products: f64 = values.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean)).sum();
        Ok(Self::from_moments(mean, squares / values.len() as f64, products / squares))
    }

    /// The series with the mean, the variance and the first autocorrelation of a queue's lengths at departures.
    pub fn of_queue(queue: &Queue, control: &Control) -> Result<Self> {
        let spread = |shares: &[f64], centre: f64| -> f64 {
            shares.iter().enumerate().map(|(value, share)| share * (value as f64 - centre).powi(2)).sum()
        };
        let mean = queue.mean_length()?;
        let variance = spread(&queue.steady_state(None, control)?, mean);
        let busy = queue.arrivals(control)?;
        let (idle, empty) = (queue.arrivals_after_idle(&busy, control)?, queue.idle_probability());
        // The mean square of one step in the length is 2 (1 - phi) times the variance.
        let square = |law: &CountLaw, departing: f64| spread(law.probabilities(), departing);
        let step = empty * square(&idle, 0.0) + (1.0 - empty) * square(&busy, 1.0);
        Ok(Self::from_moments(mean, variance, 1.0 - step / (2.0 * variance)))
    }
}

/// A test of the baseline's mean against a shifted one.
#[derive(Debug, Clone, Copy)]
pub struct AutoregressiveDesign {
    baseline: Autoregression,
    shifted: f64,
    wald: Wald,
}

impl AutoregressiveDesign {
    /// `alpha` is the chance to reject a true baseline, and `beta` that to accept it at the `shifted` mean.
    pub fn new(baseline: Autoregression, shifted: f64, alpha: f64, beta: f64) -> Result<Self> {
        let Autoregression { mean, phi, sigma } = baseline;
        let shift = bounded("mean1", shifted)? - bounded("mean0", mean)?;
        ensure!(phi.abs() < 1.0, "phi must lie strictly between -1 and 1, got {phi:?}");
        let distance = (shift * (1.0 - phi) / positive("sigma", sigma)?).abs();
        ensure!(
            (1.0 / MAX_MAGNITUDE..=MAX_MAGNITUDE).contains(&distance),
            "mean0 and mean1 must differ, by 1e-50 to 1e50 times sigma / (1 - phi); got {mean:?} and {shifted:?}"
        );
        let wald = Wald::new((shift * (1.0 - phi) / (sigma * sigma), 0.0), alpha, beta)?;
        Ok(Self { baseline, shifted, wald })
    }

    /// Without an `initial` value, the first one only sets the starting point.
    pub fn test(&self, initial: Option<f64>, skip_invalid: bool) -> Result<Test> {
        let previous = initial.map(|value| bounded("initial_value", value)).transpose()?;
        let (phi, middle) = (self.baseline.phi, self.baseline.mean.midpoint(self.shifted));
        Ok(Test::new(self.wald, Feed::Shocks { phi, middle, previous, skip_invalid, skipped: 0 }))
    }

    /// Wald's approximations at a true `mean`. They neglect the overshoot of the bounds.
    pub fn performance(&self, mean: f64) -> Result<Performance> {
        let Wald { weight, accept: b, reject: a, .. } = self.wald;
        let variance = (weight * self.baseline.sigma).powi(2);
        let middle = self.baseline.mean.midpoint(self.shifted);
        let h = 2.0 * (middle - bounded("mean", mean)?) / (self.shifted - self.baseline.mean);
        if (h * (a - b)).abs() < 0.5 {
            // Both formulas are 0 / 0 at h = 0. With e(x) = (exp(hx) - 1 - hx) / (hx)², nothing cancels.
            let e = |x: f64| (3..20).rev().fold(1.0, |sum, k| 1.0 + sum * h * x / f64::from(k)) / 2.0;
            let (above, below) = (a + h * a * a * e(a), b + h * b * b * e(b));
            let sample_number = -2.0 * a * b * (a * e(a) - b * e(b)) / ((above - below) * variance);
            return Ok(Performance { acceptance: above / (above - below), sample_number });
        }
        let ratio = (-h.abs() * a).exp_m1() / (-h.abs() * (a - b)).exp_m1();
        let acceptance = if h > 0.0 { ratio } else { ratio * (-h * b).exp() };
        let sample_number = (acceptance * b + (1.0 - acceptance) * a) / (-h * variance / 2.0);
        Ok(Performance { acceptance, sample_number })
    }
}
