//! The surprise of laws that lie close to one law, as a power series: no logarithm and no division.
//!
//! With `w = -d / x`, Stirling's series gives
//! `ln Γ(x + d) - ln Γ(x) - d ln x = Σ wᵏ (x / (k (k - 1)) + 1 / (2k) + 1 / (12x))`, from `k = 1`, where the
//! first of the three parts begins at `k = 2`. The bounds below keep what is left out under 1e-14.

use std::array::from_fn;

use super::conjugate::{Conjugate, Point};
use super::elementary::polynomial;

const ORDER: usize = 9;

/// The least `x`.
const LEAST: f64 = 4096.0;

/// The greatest size of `w`.
const REACH: f64 = 1.0 / 64.0;

/// The greatest `x w²`. Terms of this size cancel each other, so it also bounds the rounding.
const HEIGHT: f64 = 256.0;

/// The series above, about one `x`.
struct LogGamma {
    inverse: f64,
    coefficients: [f64; ORDER],
}

impl LogGamma {
    #[inline(always)]
    fn new(x: f64) -> Self {
        let inverse = 1.0 / x;
        let coefficients = from_fn(|index| {
            let k = index as f64 + 1.0;
            let leading = if index == 0 { 0.0 } else { 1.0 / (k * (k - 1.0)) };
            x * leading + (0.5 / k + inverse * (1.0 / 12.0))
        });
        Self { inverse, coefficients }
    }

    /// The sum for `d = -fall`.
    #[inline(always)]
    fn at(&self, fall: f64) -> f64 {
        let w = fall * self.inverse;
        w * polynomial(w, self.coefficients)
    }
}

/// Adds the surprise of each law `(a[i], b[i])` to `sums[i]`, if all lie close enough to `centre`, and returns
/// whether they do. Both parameters are monotone. Call it inside [`crate::simd::vectorized`].
#[inline(always)]
pub(super) fn add_close_surprises(
    centre: Conjugate,
    a: &[f64],
    b: &[f64],
    point: Point,
    sums: &mut [f64],
) -> bool {
    let is_beta = centre.form.is_beta();
    let is_close = |x: f64, others: &[f64], size: f64| {
        let w = f64::max((others[0] - x).abs(), (others[others.len() - 1] - x).abs()) / x;
        size >= LEAST && w <= REACH && size * w * w <= HEIGHT
    };
    if !(is_close(centre.a, a, centre.a) && is_close(centre.b, b, if is_beta { centre.b } else { centre.a }))
    {
        return false;
    }
    let (surprise, (log_a, log_b)) = (centre.large_surprise(point), centre.log_ratios(point));
    let (of_a, laws) = (LogGamma::new(centre.a), sums.iter_mut().zip(a.iter().zip(b)));
    if is_beta {
        let (of_b, of_both) = (LogGamma::new(centre.b), LogGamma::new(centre.a + centre.b));
        for (sum, (a, b)) in laws {
            let (fall_a, fall_b) = (centre.a - a, centre.b - b);
            let bend = of_a.at(fall_a) + of_b.at(fall_b) - of_both.at(fall_a + fall_b);
            *sum += surprise + (bend - (fall_a * log_a + fall_b * log_b));
        }
    } else {
        // -ln(1 - w) = w + w² (1/2 + w/3 + ...).
        let logarithm: [f64; ORDER] = from_fn(|index| 1.0 / (index as f64 + 2.0));
        let (inverse, slope) = (1.0 / centre.b, centre.slope(point));
        for (sum, (a, b)) in laws {
            let (fall_a, w) = (centre.a - a, (centre.b - b) * inverse);
            let bend = of_a.at(fall_a) + w * (a * w * polynomial(w, logarithm) - fall_a);
            *sum += surprise + (bend + (w * slope - fall_a * log_a));
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::conjugate::Form;
    use super::*;

    proptest! {
        #[test]
        fn the_series_matches_the_closed_form(
            is_beta: bool,
            powers in [12.0..40.0_f64, 12.0..40.0],
            shares in [-0.99..0.99_f64, -0.99..0.99],
            distance in -3.0..3.0_f64,
        ) {
            let form = if is_beta { Form::Beta } else { Form::Gamma };
            let centre = Conjugate { form, a: powers[0].exp2().round(), b: powers[1].exp2().round() };
            let reach = |size: f64| REACH.min((HEIGHT / size).sqrt());
            let a = centre.a * (1.0 + shares[0] * reach(centre.a));
            let b = centre.b * (1.0 + shares[1] * reach(if is_beta { centre.b } else { centre.a }));
            let point = form.point(centre.mode() + distance / centre.precision().sqrt());
            let mut found = [0.0];
            prop_assert!(add_close_surprises(centre, &[a], &[b], point, &mut found));
            // Each form rounds the product of a parameter and the point.
            let rounding = 2e-14 * centre.precision().sqrt();
            let expected = Conjugate { form, a, b }.surprise(point);
            prop_assert!((found[0] - expected).abs() < 1e-12 + rounding, "{found:?} {expected}");
        }
    }

    #[test]
    fn small_or_distant_laws_are_refused() {
        for (size, other) in [(100.0, 100.0), (1e4, 1.02e4), (1e12, 1.001e12)] {
            let centre = Conjugate { form: Form::Beta, a: size, b: size };
            let point = Form::Beta.point(0.0);
            assert!(!add_close_surprises(centre, &[size, other], &[size; 2], point, &mut [0.0; 2]));
            assert!(!add_close_surprises(centre, &[size; 2], &[other, size], point, &mut [0.0; 2]));
        }
    }
}
