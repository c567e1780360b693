//! The Markov chain of the queue lengths at departures.

use crate::model::{CountLaw, Queue};
use crate::simd::{WIDTH, add_scaled, dot, sum, vectorized};
use crate::{Control, Result};

/// The most multiplications that one recursion over queue lengths may be expected to take.
pub const MAX_WORK: f64 = 1e11;

/// The relative change at which the hazard of such a recursion counts as settled.
pub const TOLERANCE: f64 = 1e-10;

/// The lengths that [`Chain::carry`] fills at a time.
pub const LANES: usize = 32;

/// The transitions of one queue. A slice of masses always comes with the length of its first element.
#[derive(Debug, Clone)]
pub struct Chain {
    /// The arrivals during a service: the thesis's `a`.
    pub busy: CountLaw,
    /// The length after a service that ends an idle period: the thesis's `b`.
    pub idle: CountLaw,
    pub utilization: f64,
    /// The greatest common divisor of the group sizes. Lengths cycle through its remainders.
    pub period: usize,
    variance: f64,
    /// `busy`, with `LANES` zeros on either side.
    padded: Vec<f64>,
    /// The tail sums of `busy`, from the farthest to that of one arrival or more.
    tails: Vec<f64>,
}

impl Chain {
    pub fn new(queue: &Queue, control: &Control) -> Result<Self> {
        let busy = queue.arrivals(control)?;
        let (law, utilization) = (busy.probabilities(), queue.utilization());
        Ok(Self {
            idle: queue.arrivals_after_idle(&busy, control)?,
            utilization,
            period: queue.period(),
            variance: law.iter().enumerate().map(|(k, p)| p * (k as f64 - utilization).powi(2)).sum(),
            padded: [&[0.0; LANES], law, &[0.0; LANES]].concat(),
            tails: (1..law.len()).rev().map(|count| busy.at_least(count)).collect(),
            busy,
        })
    }

    /// How many values the arrivals during a service can take.
    pub fn support(&self) -> usize {
        self.busy.probabilities().len()
    }

    /// The chance that a queue shrinks at a departure.
    pub fn fall(&self) -> f64 {
        self.busy.at(0)
    }

    /// The least length that can follow `length`, and the law of what is added to it.
    pub fn row(&self, length: usize) -> (usize, &CountLaw) {
        if length == 0 { (0, &self.idle) } else { (length - 1, &self.busy) }
    }

    /// The chance that the length after `length` is above `top`.
    pub fn exit(&self, length: usize, top: usize) -> f64 {
        let (floor, law) = self.row(length);
        law.at_least((top + 1).saturating_sub(floor))
    }

    /// Moves the masses of `source`, which starts at the length `from`, on by one departure. Sets `target`,
    /// which starts at the length `to`, and returns the mass that lands above it.
    pub fn carry(&self, source: &[f64], from: usize, target: &mut [f64], to: usize) -> f64 {
        let (empty, source) = match source {
            [first, rest @ ..] if from == 0 => (*first, rest),
            _ => (0.0, source),
        };
        let (floor, end) = (from.saturating_sub(1), to + target.len());
        vectorized(
            #[inline(always)]
            || {
                let (blocks, rest) = target.as_chunks_mut::<LANES>();
                for (number, block) in blocks.iter_mut().enumerate() {
                    *block = self.block(source, floor, to + number * LANES);
                }
                if !rest.is_empty() {
                    rest.copy_from_slice(&self.block(source, floor, end - rest.len())[..rest.len()]);
                }
                if empty > 0.0 {
                    add_scaled(target, empty, self.idle.probabilities().get(to..).unwrap_or_default());
                }
                // Masses from `beyond` on cannot come down to the target, and those before `near` cannot
                // pass it.
                let beyond = end.saturating_sub(floor).min(source.len());
                let near = end.saturating_sub(floor + self.tails.len()).min(beyond);
                let skipped = (floor + near + self.tails.len()).saturating_sub(end).min(self.tails.len());
                empty * self.idle.at_least(end)
                    + dot(&source[near..beyond], &self.tails[skipped..])
                    + sum(&source[beyond..])
            },
        )
    }

    /// The next masses at `LANES` lengths from `start`. With no arrival, `source[0]` moves to `floor`.
    #[inline(always)]
    fn block(&self, source: &[f64], floor: usize, start: usize) -> [f64; LANES] {
        let mut sums = [0.0; LANES];
        let last = (start + LANES).saturating_sub(floor).min(source.len());
        let first = (start + 1).saturating_sub(floor + self.support()).min(last);
        if first < last {
            let (mut padded, source) =
                (&self.padded[start + LANES + 1 - floor - last..], &source[first..last]);
            let source = add_in_groups::<{ 4 * WIDTH }>(&mut sums, source, &mut padded);
            let source = add_in_groups::<{ 2 * WIDTH }>(&mut sums, source, &mut padded);
            for &mass in source.iter().rev() {
                let Some(law) = padded.first_chunk::<LANES>() else { break };
                padded = &padded[1..];
                for lane in 0..LANES {
                    sums[lane] += mass * law[lane];
                }
            }
        }
        sums
    }

    /// About the most departures that lengths confined to `0..=top` need to forget their start. It comes
    /// from the spectral gap of the diffusion with the same drift and variance.
    pub fn settling_steps(&self, top: usize) -> f64 {
        let (drift, width) = ((self.utilization - 1.0).abs(), top as f64 + 1.0);
        let gap = drift * drift / (2.0 * self.variance) + 5.0 * self.variance / (width * width);
        25.0 / gap.min(1.0) + 2.0 * (width / drift).min(width * width / self.variance)
    }

    /// A height that few excursions pass within this many steps.
    pub fn spread(&self, steps: usize) -> f64 {
        let steps = steps as f64;
        16.0 + 3.5 * (self.variance * steps).sqrt() + (self.utilization - 1.0).max(0.0) * steps
    }

    /// About the multiplications that [`Chain::carry`] takes for this many lengths.
    pub fn carry_work(&self, lengths: usize) -> f64 {
        (lengths + LANES) as f64 * (self.support().min(lengths) + LANES) as f64
    }
}

/// Adds the last masses of `source` to a block, `N` at a time, and returns those that are left. Masses a
/// vector apart share most of their loads from the law, and those unaligned loads cost more than the products.
#[inline(always)]
fn add_in_groups<'a, const N: usize>(
    sums: &mut [f64; LANES],
    source: &'a [f64],
    law: &mut &[f64],
) -> &'a [f64] {
    let (rest, groups) = source.as_rchunks::<N>();
    for masses in groups.iter().rev() {
        for offset in 0..WIDTH {
            let window = &law[offset..][..LANES + N - WIDTH];
            for vector in 0..N / WIDTH {
                let mass = masses[N - 1 - offset - vector * WIDTH];
                for lane in 0..LANES {
                    sums[lane] += mass * window[vector * WIDTH + lane];
                }
            }
            // Without this the compiler vectorises across offsets.
            std::hint::black_box(());
        }
        *law = &law[N..];
    }
    rest
}

/// Multiplies `masses` by `factor`. What would be too small to matter becomes zero, as arithmetic on
/// subnormal numbers is very slow.
#[inline(always)]
pub fn rescale(masses: &mut [f64], factor: f64) {
    for mass in masses {
        let scaled = *mass * factor;
        *mass = if scaled < 1e-250 { 0.0 } else { scaled };
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::Service;

    proptest! {
        #[test]
        fn carry_is_a_product_with_the_transition_matrix(
            source in prop::collection::vec(0.0..1.0, 0..90),
            from in prop_oneof![0..2_usize, 0..200_usize],
            to in 0..200_usize,
            size in 0..90_usize,
            rate in 0.001..0.5,
        ) {
            let queue = Queue::new(rate, Service::deterministic(1.0)?, &[(1, 0.8), (3, 0.2)])?;
            let chain = Chain::new(&queue, &Control::default())?;
            let mut expected = vec![0.0; size + 1];
            for (length, mass) in (from..).zip(&source) {
                let (floor, law) = chain.row(length);
                for (next, chance) in (floor..).zip(law.probabilities()).filter(|(next, _)| *next >= to) {
                    expected[(next - to).min(size)] += mass * chance;
                }
            }
            let mut found = vec![f64::NAN; size];
            let above = chain.carry(&source, from, &mut found, to);
            for (found, expected) in found.iter().chain([&above]).zip(&expected) {
                prop_assert!((found - expected).abs() <= 1e-13 * expected);
            }
        }
    }
}
