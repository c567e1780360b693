//! The likelihood of an MMPP, and what the hidden chain is expected to have done: EM's E-step.
//!
//! Over a gap `y` with no arrival, the chain moves by `exp(D y)` with `D = Q - Λ`. For two states that is
//! `exp(-r y) (e I + f K)`, where `-r` and `-r - Δ` are the eigenvalues of `D`, `K = D + (r + Δ) I`,
//! `e = exp(-Δ y)` and `f = (1 - e) / Δ`. No term is negative, and `exp(-r y)` is kept apart as a logarithm.
//!
//! The forward pass keeps one vector per block. The backward pass recomputes each block in the cache, so the
//! memory beyond the gaps is negligible.

use super::Mmpp;
use crate::change_point::elementary::decay;
use crate::simd::{WIDTH, Wide, WideWork, sum, vectorized, wide};
use crate::{Control, Result};

const BLOCK: usize = 128;

/// A vector is rescaled when its sum leaves the range from `1 / RESCALE_AT` to this.
const RESCALE_AT: f64 = 1e50;

type Vector = [f64; 2];
type Matrix = [Vector; 2];
type Lane = [f64; BLOCK];

/// Expectations given the arrivals. Index `i` is about state `i`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Expectation {
    pub log_likelihood: f64,
    /// The probability of each state at the first event.
    pub first: Vector,
    /// The later events.
    pub events: Vector,
    pub durations: Vector,
    pub exits: Vector,
}

/// The parts of `exp(D y)` that do not depend on `y`.
pub(super) struct Flow {
    rates: Vector,
    /// `r`
    slowest: f64,
    /// `Δ`
    separation: f64,
    /// `K`
    mixing: Matrix,
}

impl Flow {
    pub fn new(&Mmpp { rates, switching_rates: exits }: &Mmpp) -> Self {
        let totals = [rates[0] + exits[0], rates[1] + exits[1]];
        let half = 0.5 * (totals[0] - totals[1]);
        let root = (half * half + exits[0] * exits[1]).sqrt();
        let large = root + half.abs();
        let small = exits[0] * exits[1] / large;
        let diagonal = if half > 0.0 { [small, large] } else { [large, small] };
        let determinant = rates[0] * rates[1] + rates[0] * exits[1] + rates[1] * exits[0];
        Self {
            rates,
            slowest: determinant / (0.5 * (totals[0] + totals[1]) + root),
            separation: 2.0 * root,
            mixing: [[diagonal[0], exits[0]], [exits[1], diagonal[1]]],
        }
    }

    /// `e` and `f`.
    #[inline(always)]
    fn weights(&self, gap: f64) -> (f64, f64) {
        let (left, gone) = decay(-self.separation * gap);
        (left, gone * (1.0 / self.separation))
    }

    /// `e I + f K`
    #[inline(always)]
    fn combine(&self, (e, f): (f64, f64)) -> Matrix {
        let k = self.mixing;
        [[e + f * k[0][0], f * k[0][1]], [f * k[1][0], e + f * k[1][1]]]
    }

    /// `exp(D y)`, up to a factor that is exponential in `y`.
    pub fn over(&self, gap: f64) -> Matrix {
        self.combine(self.weights(gap))
    }
}

/// The probability of each state at an arrival, in the long run.
pub(super) fn event_shares(model: &Mmpp) -> Vector {
    normalized([model.rates[0] * model.switching_rates[1], model.rates[1] * model.switching_rates[0]])
}

/// The work space of one block. Matrices are stored by entry, row by row.
#[repr(align(64))]
struct Block {
    e: Lane,
    f: Lane,
    /// The step over each gap and the arrival that ends it.
    steps: [Lane; 4],
    /// The forward vector at the start of each gap, and the backward vector at its end.
    forward: [Lane; 2],
    backward: [Lane; 2],
    /// Their outer product, over the likelihood.
    outer: [Lane; 4],
    /// The integrals of `e e`, `e f` and `f f` over the two parts of each gap.
    integrals: [Lane; 3],
    /// The probability of each state at the end of each gap.
    states: [Lane; 2],
}

impl Block {
    fn new() -> Box<Self> {
        const EMPTY: Lane = [0.0; BLOCK];
        Box::new(Self {
            e: EMPTY,
            f: EMPTY,
            steps: [EMPTY; 4],
            forward: [EMPTY; 2],
            backward: [EMPTY; 2],
            outer: [EMPTY; 4],
            integrals: [EMPTY; 3],
            states: [EMPTY; 2],
        })
    }

    #[inline(always)]
    fn load(&mut self, flow: &Flow, gaps: &[f64]) {
        for (index, &gap) in gaps[..gaps.len().min(BLOCK)].iter().enumerate() {
            let weights = flow.weights(gap);
            (self.e[index], self.f[index]) = weights;
            let step = flow.combine(weights);
            for entry in 0..4 {
                self.steps[entry][index] = step[entry / 2][entry % 2] * flow.rates[entry % 2];
            }
        }
    }

    #[inline(always)]
    fn forward_step(&self, index: usize, [first, second]: Vector) -> Vector {
        let step = &self.steps;
        [first * step[0][index] + second * step[2][index], first * step[1][index] + second * step[3][index]]
    }

    #[inline(always)]
    fn backward_step(&self, index: usize, [first, second]: Vector) -> Vector {
        let step = &self.steps;
        [step[0][index] * first + step[1][index] * second, step[2][index] * first + step[3][index] * second]
    }

    /// Runs both recursions through the block at once, which hides the latency of each. Returns the backward
    /// vector at its start. Scales are dropped, since each gap is later divided by its own likelihood.
    #[inline(always)]
    fn sweep(&mut self, length: usize, mut forward: Vector, mut backward: Vector) -> Vector {
        let length = length.min(BLOCK);
        for (early, late) in (0..length).zip((0..length).rev()) {
            [self.forward[0][early], self.forward[1][early]] = forward;
            [self.backward[0][late], self.backward[1][late]] = backward;
            (forward, backward) = (self.forward_step(early, forward), self.backward_step(late, backward));
            if is_extreme(forward) || is_extreme(backward) {
                // Keeps this a branch: as a selection, the divisions would delay every step.
                std::hint::black_box(());
                (forward, backward) = (normalized(forward), normalized(backward));
            }
        }
        backward
    }

    #[inline(always)]
    fn weigh(&mut self, flow: &Flow, gaps: &[f64]) {
        let inverse = 1.0 / flow.separation;
        for (index, &gap) in gaps[..gaps.len().min(BLOCK)].iter().enumerate() {
            let forward = [self.forward[0][index], self.forward[1][index]];
            let backward = [self.backward[0][index], self.backward[1][index]];
            let next = self.forward_step(index, forward);
            let joint = [next[0] * backward[0], next[1] * backward[1]];
            let scale = 1.0 / (joint[0] + joint[1]);
            [self.states[0][index], self.states[1][index]] = [joint[0] * scale, joint[1] * scale];
            for entry in 0..4 {
                self.outer[entry][index] = forward[entry / 2] * scale * backward[entry % 2];
            }
            let (stay, f) = (gap * self.e[index], self.f[index]);
            self.integrals[0][index] = stay;
            self.integrals[1][index] = (f - stay) * inverse;
            self.integrals[2][index] = ((gap - f) - (f - stay)) * inverse * inverse;
        }
    }
}

/// Each of the three integrals times each entry of the outer product, then the probability of each state.
const TOTALS: usize = 3 * 4 + 2;

/// Adds a block to totals that stay in lanes, since summing across lanes costs more than the products do.
struct Tally<'a> {
    block: &'a Block,
    totals: &'a mut [[f64; WIDTH]; TOTALS],
}

impl WideWork for Tally<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Wide>(self) {
        let (block, mut sums) = (self.block, [V::splat(0.0); TOTALS]);
        for chunk in 0..BLOCK / WIDTH {
            for (index, sum) in sums[..12].iter_mut().enumerate() {
                *sum = *sum
                    + part::<V>(&block.integrals[index / 4], chunk) * part(&block.outer[index % 4], chunk);
            }
            sums[12] = sums[12] + part(&block.states[0], chunk);
            sums[13] = sums[13] + part(&block.states[1], chunk);
        }
        for (total, &sum) in self.totals.iter_mut().zip(&sums) {
            *total = (V::load(total) + sum).store();
        }
    }
}

#[inline(always)]
fn part<V: Wide>(lane: &Lane, chunk: usize) -> V {
    V::load(&lane.as_chunks().0[chunk])
}

#[inline(always)]
fn is_extreme([first, second]: Vector) -> bool {
    !(1.0 / RESCALE_AT..=RESCALE_AT).contains(&(first + second))
}

#[inline(always)]
fn normalized([first, second]: Vector) -> Vector {
    [first / (first + second), second / (first + second)]
}

/// The log-likelihood, and the forward vector at the start of each block.
fn forward_pass(
    flow: &Flow,
    mut forward: Vector,
    gaps: &[f64],
    block: &mut Block,
    control: &Control,
) -> Result<(f64, Vec<Vector>)> {
    let mut starts = Vec::with_capacity(gaps.len().div_ceil(BLOCK));
    // A compensated sum, so that the last small gains of EM show in a long series.
    let (mut total, mut lost) = (0.0, 0.0);
    for (number, gaps) in gaps.chunks(BLOCK).enumerate() {
        if number % 256 == 0 {
            control.check()?;
        }
        starts.push(forward);
        let (term, end) = vectorized(
            #[inline(always)]
            || {
                block.load(flow, gaps);
                let (mut term, mut vector) = (-flow.slowest * sum(gaps), forward);
                for index in 0..gaps.len().min(BLOCK) {
                    vector = block.forward_step(index, vector);
                    if is_extreme(vector) {
                        term += (vector[0] + vector[1]).ln();
                        vector = normalized(vector);
                    }
                }
                (term + (vector[0] + vector[1]).ln(), normalized(vector))
            },
        );
        forward = end;
        let next = total + (term - lost);
        (total, lost) = (next, (next - total) - (term - lost));
    }
    Ok((total, starts))
}

/// The E-step, for gaps with a mean near 1. It fills `probabilities`, if given, with the probability of state 0
/// at each event.
pub(super) fn expect(
    model: &Mmpp,
    gaps: &[f64],
    mut probabilities: Option<&mut [f64]>,
    control: &Control,
) -> Result<Expectation> {
    let (flow, shares, mut block) = (Flow::new(model), event_shares(model), Block::new());
    let (log_likelihood, starts) = forward_pass(&flow, shares, gaps, &mut block, control)?;
    let (mut backward, mut totals) = ([1.0; 2], [[0.0; WIDTH]; TOTALS]);
    for (number, gaps) in gaps.chunks(BLOCK).enumerate().rev() {
        if number % 256 == 0 {
            control.check()?;
        }
        let length = gaps.len();
        vectorized(
            #[inline(always)]
            || {
                block.load(&flow, gaps);
                backward = block.sweep(length, starts[number], backward);
                block.weigh(&flow, gaps);
            },
        );
        // Only the last block is short. It comes first, when the rest of the work space is still zero.
        wide(Tally { block: &block, totals: &mut totals });
        if let Some(probabilities) = &mut probabilities {
            probabilities[1 + number * BLOCK..][..length].copy_from_slice(&block.states[0][..length]);
        }
    }
    let first = normalized([shares[0] * backward[0], shares[1] * backward[1]]);
    if let Some(probabilities) = probabilities {
        probabilities[0] = first[0];
    }
    let totals = totals.map(|lanes| lanes.iter().sum::<f64>());
    let dwell =
        dwell(&flow, [0, 4, 8].map(|at| [[totals[at], totals[at + 1]], [totals[at + 2], totals[at + 3]]]));
    Ok(Expectation {
        log_likelihood,
        first,
        events: [totals[12], totals[13]],
        durations: [dwell[0][0], dwell[1][1]],
        exits: [model.switching_rates[0] * dwell[0][1], model.switching_rates[1] * dwell[1][0]],
    })
}

/// The integral over time of the forward vector's entry `i` times the backward vector's entry `j`, from the
/// outer products weighted by each of the three integrals.
fn dwell(flow: &Flow, sums: [Matrix; 3]) -> Matrix {
    let build = |entry: &dyn Fn(usize, usize) -> f64| [0, 1].map(|i| [0, 1].map(|j| entry(i, j)));
    let k = flow.mixing;
    let [plain, mixed, double] = sums.map(|sum| build(&|i, j| sum[i][j] * flow.rates[j]));
    let left = |m: Matrix| build(&|i, j| k[0][i] * m[0][j] + k[1][i] * m[1][j]);
    let right = |m: Matrix| build(&|i, j| m[i][0] * k[j][0] + m[i][1] * k[j][1]);
    let terms = [plain, left(mixed), right(mixed), left(right(double))];
    build(&|i, j| terms.iter().map(|term| term[i][j]).sum::<f64>().max(f64::MIN_POSITIVE))
}
