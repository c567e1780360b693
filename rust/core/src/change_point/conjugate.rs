//! The law of one stretch's level: a gamma or beta law, seen through a change of variable.
//!
//! Densities and quantiles use the coordinate `t`: the log of a gamma variable, or the logit of a beta one.
//! They are built on the deviance, not on differences of log-gamma values, so they stay accurate when the
//! parameters are huge.

use std::f64::consts::{SQRT_2, TAU};

use statrs::function::beta::checked_beta_reg;
use statrs::function::erf::erfc;
use statrs::function::gamma::{checked_gamma_lr, digamma, ln_gamma};

use super::elementary::{ln_quotient, polynomial};

/// From here on, Stirling's series is exact to rounding.
const LARGE: f64 = 16.0;

const HALF_LN_TAU: f64 = 0.918_938_533_204_672_8;

/// How a level follows from the conjugate variable.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// The level is gamma with shape `a` and rate `b`.
    Gamma,
    /// Its reciprocal is.
    InverseGamma,
    /// The level is beta.
    Beta,
    /// The level times `dispersion` is the odds of a beta variable.
    Odds { dispersion: f64 },
}

/// A value of the conjugate variable, and for a beta variable its complement.
#[derive(Debug, Clone, Copy)]
pub(super) struct Point(f64, f64);

impl Form {
    #[inline(always)]
    pub fn is_beta(self) -> bool {
        matches!(self, Self::Beta | Self::Odds { .. })
    }

    pub fn point(self, t: f64) -> Point {
        if self.is_beta() {
            Point(1.0 / (1.0 + (-t).exp()), 1.0 / (1.0 + t.exp()))
        } else {
            Point(t.exp(), 0.0)
        }
    }

    pub fn level(self, t: f64) -> f64 {
        match self {
            Self::Gamma => t.exp(),
            Self::InverseGamma => (-t).exp(),
            Self::Beta => self.point(t).0,
            Self::Odds { dispersion } => t.exp() / dispersion,
        }
    }

    /// The coordinate of a level, and the log of the size of its derivative. `None` outside the open range.
    pub fn coordinate(self, level: f64) -> Option<(f64, f64)> {
        let log = level.ln();
        let (t, log_slope) = match self {
            Self::Gamma => (log, -log),
            Self::InverseGamma => (-log, -log),
            Self::Beta => (log - (-level).ln_1p(), -log - (-level).ln_1p()),
            Self::Odds { dispersion } => (log + dispersion.ln(), -log),
        };
        t.is_finite().then_some((t, log_slope))
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Conjugate {
    pub form: Form,
    pub a: f64,
    pub b: f64,
}

impl Conjugate {
    /// The most probable `t`.
    pub fn mode(self) -> f64 {
        self.a.ln() - self.b.ln()
    }

    /// The curvature of the log density of `t` at its mode.
    #[inline(always)]
    pub fn precision(self) -> f64 {
        if self.form.is_beta() { self.a * (self.b / (self.a + self.b)) } else { self.a }
    }

    /// The derivative of the log density of `t`.
    #[inline(always)]
    pub fn slope(self, Point(p, q): Point) -> f64 {
        if self.form.is_beta() { self.a * q - self.b * p } else { self.a - self.b * p }
    }

    /// The log of each parameter over the value that would put the mode at the point. A gamma law's second is 0.
    #[inline(always)]
    pub fn log_ratios(self, point: Point) -> (f64, f64) {
        let (Self { a, b, .. }, Point(p, q), slope) = (self, point, self.slope(point));
        if self.form.is_beta() {
            (ln_quotient(a, (a + b) * p, slope), ln_quotient(b, (a + b) * q, -slope))
        } else {
            (ln_quotient(a, b * p, slope), 0.0)
        }
    }

    /// How far the log density of `t` lies below its peak. Rounding in the slope cancels to first order.
    #[inline(always)]
    fn deviance(self, point: Point) -> f64 {
        let (log_a, log_b) = self.log_ratios(point);
        self.a * log_a + if self.form.is_beta() { self.b * log_b } else { -self.slope(point) }
    }

    #[inline(always)]
    fn surprise_with<const SERIES: bool>(self, point: Point) -> f64 {
        let Self { a, b, form } = self;
        let (above, below) = if form.is_beta() { (a * b, a + b) } else { (a, 1.0) };
        let log_precision = ln_quotient(above, below, above - below);
        let rest = if form.is_beta() { remainder::<SERIES>(b) - remainder::<SERIES>(a + b) } else { 0.0 };
        self.deviance(point) + (HALF_LN_TAU - 0.5 * log_precision + remainder::<SERIES>(a) + rest)
    }

    /// Minus the log density of `t`. Up to terms that are linear in the data, this is also the log of the
    /// stretch's marginal likelihood.
    pub fn surprise(self, point: Point) -> f64 {
        self.surprise_with::<false>(point)
    }

    /// Whether [`Self::large_surprise`] holds.
    pub fn is_large(self) -> bool {
        self.a >= LARGE && (self.b >= LARGE || !self.form.is_beta())
    }

    /// [`Self::surprise`] in a form that vectorises.
    #[inline(always)]
    pub fn large_surprise(self, point: Point) -> f64 {
        self.surprise_with::<true>(point)
    }

    /// The probability that `t` lies below the point.
    pub fn cdf(self, point: Point) -> f64 {
        let (Self { a, b, form }, Point(p, q)) = (self, point);
        let gamma = |shape, x: f64| checked_gamma_lr(shape, x).unwrap_or(if x > 0.0 { 1.0 } else { 0.0 });
        // With one huge parameter a beta law is a gamma law, to the square of their ratio.
        let lopsided =
            |small: f64, huge: f64, odds| gamma(small, (huge + 0.5 * (small - 1.0)) * f64::ln_1p(odds));
        match form.is_beta() {
            false if a < 500.0 => gamma(a, b * p),
            true if a < 500.0 && b > 1e6 => lopsided(a, b, p / q),
            true if b < 500.0 && a > 1e6 => 1.0 - lopsided(b, a, q / p),
            true if a.min(b) < 500.0 && p <= q => checked_beta_reg(a, b, p).unwrap_or(0.0),
            true if a.min(b) < 500.0 => 1.0 - checked_beta_reg(b, a, q).unwrap_or(0.0),
            _ => self.saddlepoint_cdf(point),
        }
    }

    /// Lugannani and Rice's formula. Its error is below 1e-7 when the parameters are 500 or more.
    fn saddlepoint_cdf(self, point: Point) -> f64 {
        let root = self.precision().sqrt();
        let (deviance, score) = (self.deviance(point).max(0.0), -self.slope(point) / root);
        let signed = (2.0 * deviance).sqrt().copysign(score);
        let correction = if score.abs() > 1e-3 {
            1.0 / signed - 1.0 / score
        } else {
            let skew = if self.form.is_beta() { (self.b - self.a) / (self.a + self.b) } else { 1.0 };
            skew / (3.0 * root)
        };
        0.5 * erfc(-signed / SQRT_2) + (-deviance).exp() / TAU.sqrt() * correction
    }

    /// The mean and the variance of the level. The default priors make both finite.
    pub fn mean_and_variance(self) -> (f64, f64) {
        let Self { a, b, form } = self;
        let (mean, squared_cv) = match form {
            Form::Gamma => (a / b, 1.0 / a),
            Form::InverseGamma => (b / (a - 1.0), 1.0 / (a - 2.0)),
            Form::Beta => (a / (a + b), b / (a * (a + b + 1.0))),
            Form::Odds { dispersion } => {
                (a / (dispersion * (b - 1.0)), (a + b - 1.0) / (a * (b - 2.0).max(f64::EPSILON)))
            }
        };
        (mean, mean * mean * squared_cv)
    }

    /// Whether `E[level^power]` is finite.
    pub fn has_moment(self, power: f64) -> bool {
        match self.form {
            Form::Gamma | Form::Beta => self.a + power > 0.0,
            Form::InverseGamma => self.a - power > 0.0,
            Form::Odds { .. } => self.a + power > 0.0 && self.b - power > 0.0,
        }
    }

    /// `ln E[level^power]`, where that is finite.
    pub fn log_moment(self, power: f64) -> f64 {
        let Self { a, b, form } = self;
        match form {
            Form::Gamma => log_rising(a, power) - power * b.ln(),
            Form::InverseGamma => log_rising(a, -power) + power * b.ln(),
            Form::Beta => log_rising(a, power) - log_rising(a + b, power),
            Form::Odds { dispersion } => {
                log_rising(a, power) + log_rising(b, -power) - power * dispersion.ln()
            }
        }
    }

    /// `E[ln level]`.
    pub fn mean_log(self) -> f64 {
        let Self { a, b, form } = self;
        match form {
            Form::Gamma => digamma(a) - b.ln(),
            Form::InverseGamma => b.ln() - digamma(a),
            Form::Beta => digamma(a) - digamma(a + b),
            Form::Odds { dispersion } => digamma(a) - digamma(b) - dispersion.ln(),
        }
    }
}

/// `ln Γ(x)` less Stirling's formula. `SERIES` promises that `x` is large.
#[inline(always)]
fn remainder<const SERIES: bool>(x: f64) -> f64 {
    if SERIES || x >= LARGE {
        let inverse = 1.0 / x;
        inverse
            * polynomial(
                inverse * inverse,
                [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0],
            )
    } else {
        ln_gamma(x) - ((x - 0.5) * x.ln() - x + HALF_LN_TAU)
    }
}

/// `ln(Γ(x + step) / Γ(x))`.
fn log_rising(x: f64, step: f64) -> f64 {
    let remainders = remainder::<false>(x + step) - remainder::<false>(x);
    (x + step - 0.5) * (step / x).ln_1p() - step + step * x.ln() + remainders
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_branch_of_the_cdf_is_the_integral_of_the_density() {
        let sizes = [3.0, 40.0, 499.0, 501.0, 9e5, 2e6, 1e13];
        for form in [Form::Gamma, Form::Beta] {
            for (a, b) in sizes.into_iter().flat_map(|a| sizes.map(|b| (a, b))) {
                let law = Conjugate { form, a, b };
                let step = 1e-3 / law.precision().sqrt();
                let at = |index: f64| form.point(law.mode() + index * step);
                for (from, to) in [(-3000, 0), (0, 700), (700, 2500)] {
                    let area: f64 = (from..to).map(|i| (-law.surprise(at(f64::from(i) + 0.5))).exp()).sum();
                    let difference = law.cdf(at(to.into())) - law.cdf(at(from.into()));
                    assert!((area * step - difference).abs() < 3e-7, "{law:?}: {area} {difference}");
                }
            }
        }
    }
}
