//! The few operations that every observation pays for.

use std::f64::consts::{LN_2, LOG2_E};

use crate::simd::{WIDTH, sum_in_lanes};

/// `value.min(bound)` in one instruction. `bound` must not be NaN.
#[inline(always)]
pub fn at_most(value: f64, bound: f64) -> f64 {
    if value < bound { value } else { bound }
}

/// `value.max(bound)` in one instruction. `bound` must not be NaN.
#[inline(always)]
pub fn at_least(value: f64, bound: f64) -> f64 {
    if value > bound { value } else { bound }
}

/// A count as a float. By way of a signed number, that takes one instruction and not five.
#[inline(always)]
pub fn float(count: u64) -> f64 {
    count as i64 as f64
}

/// The logarithm of a quotient of 1 or more, to 9 digits. Unlike the system's it needs no call and no branch,
/// so loops over it are vectorised, and it gives the same bits on every platform. All that follows waits for it,
/// so it divides only once.
#[inline(always)]
pub fn ln_of(above: f64, below: f64) -> f64 {
    /// The bits of 2^52, below which a small whole number can be written and read off as a float.
    const WHOLE: u64 = 0x4330 << 48;
    // The bits of a float are nearly its logarithm, so this power of two is within 3/2 of the quotient.
    let exponent = above.to_bits().wrapping_sub(below.to_bits()).wrapping_add(1 << 51) >> 52;
    let below = f64::from_bits(below.to_bits().wrapping_add(exponent << 52));
    // What is left is 2 atanh z, and |z| is at most 0.2.
    let z = (above - below) / (above + below);
    let (z2, z4) = (z * z, z * z * (z * z));
    let pair = |odd: f64| 2.0 / odd + z2 * (2.0 / (odd + 2.0));
    let whole = (f64::from_bits(WHOLE | exponent) - f64::from_bits(WHOLE)) * LN_2;
    whole + z * pair(1.0) + z * z4 * (pair(5.0) + z4 * pair(9.0))
}

#[inline(always)]
pub fn ln(value: f64) -> f64 {
    ln_of(value, 1.0)
}

/// `e^value - 1` to 13 digits, in the same way. A value beyond 600 either way is taken as that, which keeps
/// what follows clear of the smallest floats: they are slow.
#[inline(always)]
pub fn exp_m1(value: f64) -> f64 {
    /// Adding this rounds a small number to a whole one, which then stands in the lowest bits.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    /// The factorials from 1 to 12.
    const FACTORIALS: [f64; 12] = [
        1.0,
        2.0,
        6.0,
        24.0,
        120.0,
        720.0,
        5040.0,
        40_320.0,
        362_880.0,
        3_628_800.0,
        39_916_800.0,
        479_001_600.0,
    ];
    let value = at_most(at_least(value, -600.0), 600.0);
    let rounded = value * LOG2_E + ROUNDER;
    let rest = value - (rounded - ROUNDER) * LN_2;
    // In pairs and fours, few products wait for one another.
    let (squared, fourth) = (rest * rest, rest * rest * (rest * rest));
    let pair = |first: usize| 1.0 / FACTORIALS[first] + rest * (1.0 / FACTORIALS[first + 1]);
    let four = |first: usize| pair(first) + squared * pair(first + 2);
    let series = four(0) + fourth * (four(4) + fourth * four(8));
    let power = f64::from_bits((rounded.to_bits() << 52).wrapping_add(1f64.to_bits()));
    power * (rest * series) + (power - 1.0)
}

/// The sum of a function of pairs, in the lanes of one vector, since many of the monitor's sums are short.
#[inline(always)]
pub fn sum_of(first: &[f64], second: &[f64], function: impl Fn(f64, f64) -> f64) -> f64 {
    sum_in_lanes::<WIDTH>(first, second, function)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_is_the_systems() {
        assert_eq!((exp_m1(0.0), exp_m1(-1e9)), (0.0, -1.0));
        for value in (-30_000..30_000).map(|step| 2e-11 * f64::from(2 * step + 1).powi(3) / 8.0) {
            assert!((exp_m1(value) / value.exp_m1() - 1.0).abs() < 1e-13, "{value}");
        }
    }

    #[test]
    fn the_logarithm_is_the_systems() {
        assert_eq!(ln(1.0), 0.0);
        for value in (1..200_000).map(|step| (1e-9 * f64::from(step).powi(2)).exp()) {
            for below in [1.0, 1.44e-90, 1.99, 3e70] {
                let above = value * below;
                assert!((ln_of(above, below) - value.ln()).abs() < 1e-9 * value.ln() + 1e-15, "{value}");
            }
        }
    }
}
