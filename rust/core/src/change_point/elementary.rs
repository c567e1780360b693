//! The logarithm and the exponential without branches or calls, so that loops over them vectorise.

const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// Adding this leaves a small number's nearest whole number in the low bits.
const SHIFTER: f64 = (3_u64 << 51) as f64;

/// Lowest order first. The even and the odd terms are summed apart, which halves the latency.
#[inline(always)]
pub(super) fn polynomial<const N: usize>(x: f64, coefficients: [f64; N]) -> f64 {
    let (square, mut sums) = (x * x, [0.0; 2]);
    for order in (0..N).rev() {
        sums[order % 2] =
            if order + 2 < N { sums[order % 2] * square + coefficients[order] } else { coefficients[order] };
    }
    sums[0] + x * sums[1]
}

/// `ln(x)` for a positive, normal `x`.
#[inline(always)]
pub(super) fn ln(x: f64) -> f64 {
    // x = 2^power * mantissa, with the mantissa between 1/√2 and √2.
    let (one, root) = (1.0_f64.to_bits(), std::f64::consts::FRAC_1_SQRT_2.to_bits());
    let moved = x.to_bits().wrapping_add(one - root);
    let power = f64::from_bits(SHIFTER.to_bits() | (moved >> 52)) - (SHIFTER + 1023.0);
    let mantissa = f64::from_bits((moved & ((1 << 52) - 1)).wrapping_add(root));
    // ln(mantissa) = 2 atanh(s).
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let odd = [
        2.0 / 3.0,
        2.0 / 5.0,
        2.0 / 7.0,
        2.0 / 9.0,
        2.0 / 11.0,
        2.0 / 13.0,
        2.0 / 15.0,
        2.0 / 17.0,
        2.0 / 19.0,
    ];
    power * LN_2_HIGH + (2.0 * s + (s * s * s * polynomial(s * s, odd) + power * LN_2_LOW))
}

/// `(exp(x), 1 - exp(x))` for `x <= 0`, each to its own relative accuracy. Below 1e-304, `exp(x)` is 0.
#[inline(always)]
pub(crate) fn decay(x: f64) -> (f64, f64) {
    const INVERSE_FACTORIALS: [f64; 13] = {
        let mut terms = [1.0; 13];
        let mut index = 1;
        while index < 13 {
            terms[index] = terms[index - 1] / (index + 1) as f64;
            index += 1;
        }
        terms
    };
    let vanishes = !(x > -700.0);
    let x = if vanishes { -700.0 } else { x };
    let shifted = x * std::f64::consts::LOG2_E + SHIFTER;
    let power = shifted - SHIFTER;
    let rest = (x - power * LN_2_HIGH) - power * LN_2_LOW;
    let scale = if vanishes { 0.0 } else { f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52) };
    let excess = rest * polynomial(rest, INVERSE_FACTORIALS);
    (scale * (1.0 + excess), (1.0 - scale) - scale * excess)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn ln_matches_the_standard_library(power in -700.0..700.0_f64, shrink in 0..40) {
            let x = (power / 2.0_f64.powi(shrink)).exp();
            prop_assert!((ln(x) - x.ln()).abs() <= 1e-15 * x.ln().abs());
        }

        #[test]
        fn decay_matches_the_standard_library(size in 0.0..699.0_f64, shrink in 0..60) {
            let x = -size / 2.0_f64.powi(shrink);
            let (left, gone) = decay(x);
            prop_assert!((left - x.exp()).abs() <= 1e-15 * x.exp());
            prop_assert!((gone + x.exp_m1()).abs() <= 1e-15 * gone);
        }
    }

    #[test]
    fn decay_ends_at_zero() {
        assert_eq!(decay(f64::NEG_INFINITY), (0.0, 1.0));
        assert_eq!(decay(0.0), (1.0, 0.0));
    }
}
