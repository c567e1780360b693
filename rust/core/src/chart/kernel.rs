//! The recursions of WLRT and CUSUM charts, written once for one lane or many.

use crate::simd::Lanes;

/// A recursion with `P` settings and `S` numbers of state.
pub trait Kernel<const P: usize, const S: usize> {
    /// The state after a restart.
    fn fresh<V: Lanes>(settings: &[V; P]) -> [V; S];

    /// Takes one piece of evidence, and returns the lanes that alarm.
    fn step<V: Lanes>(settings: &[V; P], state: &mut [V; S], evidence: V) -> V::Mask;
}

/// Settings: smoothing, the upper and lower bounds of the smoothed mean, and its start. State: that mean.
#[derive(Debug, Clone)]
pub struct Smoothed;

impl Kernel<4, 1> for Smoothed {
    #[inline(always)]
    fn fresh<V: Lanes>(&[.., start]: &[V; 4]) -> [V; 1] {
        [start]
    }

    #[inline(always)]
    fn step<V: Lanes>(&[smoothing, upper, lower, _]: &[V; 4], [mean]: &mut [V; 1], evidence: V) -> V::Mask {
        *mean = (V::splat(1.0) - smoothing) * *mean + smoothing * evidence;
        mean.above(upper) | lower.above(*mean)
    }
}

/// Settings: the limit, then a slope and an offset per design. State: per design, the sum and the number of
/// observations since it was last zero.
#[derive(Debug, Clone)]
pub struct Summed;

impl<const P: usize, const S: usize> Kernel<P, S> for Summed {
    #[inline(always)]
    fn fresh<V: Lanes>(_: &[V; P]) -> [V; S] {
        [V::splat(0.0); S]
    }

    #[inline(always)]
    fn step<V: Lanes>(settings: &[V; P], state: &mut [V; S], evidence: V) -> V::Mask {
        add_evidence(settings, state, evidence)
    }
}

/// The step of [`Summed`], for any number of designs.
#[inline(always)]
pub fn add_evidence<V: Lanes>(settings: &[V], state: &mut [V], evidence: V) -> V::Mask {
    let zero = V::splat(0.0);
    let mut largest = zero;
    for design in 0..state.len() / 2 {
        let (slope, offset) = (settings[1 + 2 * design], settings[2 + 2 * design]);
        let sum = (state[2 * design] + (slope * evidence - offset)).or_larger(zero);
        state[2 * design + 1] = V::select(sum.above(zero), state[2 * design + 1] + V::splat(1.0), zero);
        state[2 * design] = sum;
        largest = if design == 0 { sum } else { sum.or_larger(largest) };
    }
    largest.above(settings[0])
}

/// A rule whose step can be the kernel `K`.
pub trait Laned<K: Kernel<P, S>, const P: usize, const S: usize> {
    /// The kernel's settings and state, or `None` if this instance needs another kernel.
    fn parts(&self) -> Option<([f64; P], [f64; S])>;

    fn set_state(&mut self, state: [f64; S]);
}
