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

/// `ln(above / below)` for positive, normal numbers, with one division. Where the two are close, it is as
/// accurate as the given `difference` between them.
#[inline(always)]
pub(super) fn ln_quotient(above: f64, below: f64, difference: f64) -> f64 {
    const ODD: [f64; 10] = [
        2.0 / 3.0,
        2.0 / 5.0,
        2.0 / 7.0,
        2.0 / 9.0,
        2.0 / 11.0,
        2.0 / 13.0,
        2.0 / 15.0,
        2.0 / 17.0,
        2.0 / 19.0,
        2.0 / 21.0,
    ];
    // A float's bits are nearly its logarithm, so `below * 2^power` lies within a factor of 1.51 of `above`.
    let shift = above.to_bits().wrapping_sub(below.to_bits()).wrapping_add(1 << 51) & (u64::MAX << 52);
    let power = f64::from_bits(SHIFTER.to_bits() | ((shift ^ (1 << 63)) >> 52)) - (SHIFTER + 2048.0);
    let scaled = f64::from_bits(below.to_bits().wrapping_add(shift));
    // ln(above / scaled) = 2 atanh(s).
    let s = (if shift == 0 { difference } else { above - scaled }) / (above + scaled);
    power * std::f64::consts::LN_2 + (2.0 * s + s * s * s * polynomial(s * s, ODD))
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
            prop_assert!((ln_quotient(x, 1.0, x - 1.0) - x.ln()).abs() <= 1e-15 * x.ln().abs());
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
