//! Mean run lengths that are too long to simulate.
//!
//! The limit of a likelihood chart is a log-likelihood ratio, up to a factor, so the logarithm of its mean run
//! length grows almost in a straight line with it.

use super::ladder::{Point, first_reaching};
use crate::run_length::{Calibration, Hazards, Method, RunLength};
use crate::{Result, ensure};

/// The line is fitted to mean run lengths from `SHORTEST` to `LONGEST`.
pub const LONGEST: f64 = 4e4;
const SHORTEST: f64 = 1.5e3;

/// How far the slope further on may lie from the fitted one, as a fraction of it.
const BEND: f64 = 0.03;

/// The limits at which the curve is read.
const READINGS: usize = 64;

/// A line through the logarithm of the mean run length against the limit.
pub struct Trend {
    /// The highest limit that was simulated, and the line's value there.
    limit: f64,
    log_mean: f64,
    slope: f64,
    /// The rise of the line over the simulated limits.
    span: f64,
    /// The variance of the logarithm of one simulated mean.
    noise: f64,
    /// The variance of the curve about the line, which is large where the statistic has atoms.
    roughness: f64,
}

impl Trend {
    pub fn fit(curve: &[Point], runs: usize) -> Result<Self> {
        let (low, high) = (first_reaching(curve, SHORTEST)?.limit, first_reaching(curve, LONGEST)?.limit);
        // Evenly spaced limits, measured from the middle, weigh each step of a staircase by its width.
        let (middle, width) = (low.midpoint(high), high - low);
        let readings: Vec<(f64, f64)> = (0..READINGS)
            .map(|reading| {
                let offset = width * ((reading as f64 + 0.5) / READINGS as f64 - 0.5);
                let place = curve.partition_point(|point| point.limit <= middle + offset);
                (offset, curve[place - 1].mean.ln())
            })
            .collect();
        let average = |term: &dyn Fn(f64, f64) -> f64| {
            readings.iter().map(|&(offset, log)| term(offset, log)).sum::<f64>() / READINGS as f64
        };
        let centre = average(&|_, log| log);
        let slope = average(&|offset, log| offset * (log - centre)) / average(&|offset, _| offset * offset);
        ensure!(
            slope * width > 1.0,
            "the run length is too long to simulate, and the chart's statistic takes too few values to \
             extrapolate it from shorter runs. Give the limit instead, or count over longer intervals"
        );
        Ok(Self {
            limit: high,
            log_mean: centre + slope * width / 2.0,
            slope,
            span: slope * width,
            noise: 1.0 / runs as f64,
            roughness: average(&|offset, log| (log - centre - slope * offset).powi(2)),
        })
    }

    /// The error of an extrapolated `mean`.
    fn error(&self, mean: f64) -> f64 {
        let distance = (mean.ln() - self.log_mean).max(0.0);
        let lever = distance / self.span;
        let noise = self.noise * (1.0 + 2.0 * lever * (1.0 + lever));
        // Steps of height s have a variance of s² / 12, and tilt the line by up to about s² / (2 span).
        let tilt = lever * 6.0 * self.roughness / self.span;
        mean * (noise + self.roughness + tilt * tilt + (BEND * distance).powi(2)).sqrt().exp_m1()
    }

    pub fn calibration(&self, arl0: f64) -> Calibration {
        let limit = self.limit + (arl0.ln() - self.log_mean) / self.slope;
        Calibration { limit, arl0, error: self.error(arl0), method: Method::Extrapolation }
    }

    /// So long a run has all but forgotten its start, which makes its length geometric.
    pub fn run_length(&self, limit: f64) -> RunLength {
        let mean = (self.log_mean + self.slope * (limit - self.limit)).exp().max(1.0);
        Hazards::new(vec![1.0 / mean], 1, 0.0).into_run_length(Method::Extrapolation, self.error(mean))
    }
}
