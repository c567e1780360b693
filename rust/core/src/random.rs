//! Seeded random streams. Each unit of work takes its own, so a result does not depend on the threads.

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::simd::WIDTH;

pub type Generator = rand_xoshiro::Xoshiro256PlusPlus;

/// The stream numbered `unit` under `seed`.
pub fn stream(seed: u64, unit: u64) -> Generator {
    // Seeding walks a SplitMix64 sequence. Scrambling the unit first keeps those walks apart.
    let mut mixer = SplitMix64::seed_from_u64(unit);
    Generator::seed_from_u64(seed ^ mixer.next_u64())
}

/// Eight xoshiro256++ streams side by side. Their variates take only integer and basic floating-point
/// operations, so every processor gives the same ones. Draw them inside [`crate::simd::vectorized`].
pub struct Streams {
    words: [[u64; WIDTH]; 4],
}

impl Streams {
    pub fn new(source: &mut Generator) -> Self {
        let mut mixer = SplitMix64::seed_from_u64(source.next_u64());
        Self { words: [(); 4].map(|()| [(); WIDTH].map(|()| mixer.next_u64())) }
    }

    /// Fills `values` with what `convert` makes of random words.
    #[inline(always)]
    pub fn fill<T, const N: usize>(&mut self, values: &mut [T; N], convert: impl Fn(u64) -> T) {
        const { assert!(N.is_multiple_of(WIDTH)) };
        let [mut a, mut b, mut c, mut d] = self.words;
        for chunk in values.as_chunks_mut::<WIDTH>().0 {
            for lane in 0..WIDTH {
                let bits = a[lane].wrapping_add(d[lane]).rotate_left(23).wrapping_add(a[lane]);
                let shifted = b[lane] << 17;
                c[lane] ^= a[lane];
                d[lane] ^= b[lane];
                b[lane] ^= c[lane];
                a[lane] ^= d[lane];
                c[lane] ^= shifted;
                d[lane] = d[lane].rotate_left(45);
                chunk[lane] = convert(bits);
            }
        }
        self.words = [a, b, c, d];
    }

    /// Fills `values` with exponential variates of the given mean.
    #[inline(always)]
    pub fn exponentials<const N: usize>(&mut self, mean: f64, values: &mut [f64; N]) {
        self.fill(values, uniform);
        for value in values {
            *value = -mean * logarithm(*value);
        }
    }
}

/// A number in the open interval 0..1, by way of 1..2.
#[inline(always)]
fn uniform(bits: u64) -> f64 {
    f64::from_bits(bits >> 12 | 1.0_f64.to_bits()) - (1.0 - f64::EPSILON / 2.0)
}

/// The natural logarithm of a normal number, to 1e-13 of its value, in operations that vectorise.
#[inline(always)]
fn logarithm(value: f64) -> f64 {
    const MANTISSA: u64 = (1 << 52) - 1;
    const TWO_TO_52: f64 = (1_u64 << 52) as f64;
    // value = 2^exponent * fraction, with the fraction between 1/√2 and √2.
    let root = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    let bits = value.to_bits().wrapping_add(1.0_f64.to_bits() - root);
    let exponent = f64::from_bits(bits >> 52 | TWO_TO_52.to_bits()) - (TWO_TO_52 + 1023.0);
    let fraction = f64::from_bits((bits & MANTISSA).wrapping_add(root));
    // ln(fraction) = 2 atanh(ratio), by its series.
    let ratio = (fraction - 1.0) / (fraction + 1.0);
    let square = ratio * ratio;
    let fourth = square * square;
    let low = (2.0 + 2.0 / 3.0 * square) + (2.0 / 5.0 + 2.0 / 7.0 * square) * fourth;
    let high = (2.0 / 9.0 + 2.0 / 11.0 * square) + (2.0 / 13.0 + 2.0 / 15.0 * square) * fourth;
    exponent * std::f64::consts::LN_2 + ratio * (low + high * (fourth * fourth))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logarithm_agrees_with_the_library() {
        for step in 1..100_000 {
            for value in [f64::from(step) / 1e5, 1e-16 * f64::from(step), 1.0 - 1e-12 * f64::from(step)] {
                assert!((logarithm(value) / value.ln() - 1.0).abs() < 1e-13, "{value}");
            }
        }
    }

    #[test]
    fn each_lane_is_a_xoshiro_stream() {
        let mut streams = Streams::new(&mut stream(1, 0));
        let seed: Vec<u8> = streams.words.iter().flat_map(|word| word[3].to_le_bytes()).collect();
        let mut lane = Generator::from_seed(seed.try_into().unwrap());
        let mut values = [0.0; 64];
        streams.exponentials(1.0, &mut values);
        for value in values.iter().skip(3).step_by(WIDTH) {
            let uniform = ((lane.next_u64() >> 12) as f64 + 0.5) * f64::EPSILON;
            assert!((value + uniform.ln()).abs() < 1e-12);
        }
    }
}
