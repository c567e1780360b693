//! Elsner's iteration for the largest eigenvalue of an irreducible non-negative matrix.
//!
//! For a positive row `y`, the ratios `(yA)[j] / y[j]` bracket the eigenvalue. Each step shrinks the one
//! component whose ratio is least, which lifts that ratio and lowers all the others.

use super::{Perron, divide, range, widened};
use crate::error::within;
use crate::simd::{add_scaled, dot, sum, vectorized};
use crate::{Control, Error, Result, ensure};

/// The most rows of a matrix.
pub const MAX_ORDER: usize = 5_000;

/// The settings of the iteration.
#[derive(Debug, Clone, Copy)]
pub struct Elsner {
    /// The share of the bracket by which a step lifts the least ratio: the thesis's ξ.
    pub relaxation: f64,
    /// The width of the bracket to reach, relative to the eigenvalue.
    pub tolerance: f64,
    /// The most steps for each of the two vectors. By default, as many as take several seconds.
    pub max_steps: Option<usize>,
}

impl Default for Elsner {
    fn default() -> Self {
        Self { relaxation: 0.75, tolerance: 1e-12, max_steps: None }
    }
}

/// A matrix divided by `scale`. Its diagonal is kept apart, so that no step has to subtract it.
struct Split {
    diagonal: Vec<f64>,
    rest: Vec<f64>,
    scale: f64,
}

/// A left vector, its ratios, and the steps that found it.
struct Converged {
    vector: Vec<f64>,
    ratios: Vec<f64>,
    steps: usize,
}

impl Split {
    fn new(mut entries: Vec<f64>, order: usize) -> Result<Self> {
        ensure!((1..=MAX_ORDER).contains(&order), "the matrix must have 1 to {MAX_ORDER} rows, got {order}");
        ensure!(entries.len() == order * order, "the matrix must be square");
        for (position, &entry) in entries.iter().enumerate() {
            ensure!(
                (0.0..=1e300).contains(&entry),
                "the matrix must be non-negative and finite (at most 1e300), but its entry [{}, {}] is {entry:?}",
                position / order,
                position % order
            );
        }
        // A power of two, so that scaling rounds nothing.
        let scale = 2.0_f64.powi(range(&entries).1.max(1e-300).log2() as i32);
        let diagonal =
            (0..order).map(|row| std::mem::take(&mut entries[row * (order + 1)]) / scale).collect();
        let mut split = Self { diagonal, rest: entries, scale };
        let cut = split.unreached(|from, to| from * order + to).map(|state| (0, state));
        if let Some((from, to)) = cut.or_else(|| Some((split.unreached(|to, from| from * order + to)?, 0))) {
            let message =
                format!("the matrix is reducible: no path of positive entries leads from {from} to {to}");
            return Err(Error::Invalid(message));
        }
        divide(&mut split.rest, scale);
        Ok(split)
    }

    /// A state that no path joins to state 0. `link` gives the position of the entry between two states.
    fn unreached(&self, link: impl Fn(usize, usize) -> usize) -> Option<usize> {
        let (mut reached, mut unreached): (_, Vec<_>) = (vec![0], (1..self.diagonal.len()).collect());
        while let Some(state) = reached.pop() {
            reached.extend(unreached.extract_if(.., |other| self.rest[link(state, *other)] > 0.0));
        }
        unreached.first().copied()
    }

    fn transpose(&mut self, control: &Control) -> Result<()> {
        let order = self.diagonal.len();
        for row in 0..order {
            control.check()?;
            (0..row).for_each(|column| self.rest.swap(row * order + column, column * order + row));
        }
        Ok(())
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &[f64] {
        &self.rest[row * self.diagonal.len()..][..self.diagonal.len()]
    }
}

impl Elsner {
    /// `entries` holds the `order` rows of the matrix, one after the other.
    pub fn solve(&self, entries: Vec<f64>, order: usize, control: &Control) -> Result<Perron> {
        within("relaxation", self.relaxation, 0.01, 0.99)?;
        within("tolerance", self.tolerance, 1e-14, 0.1)?;
        let mut matrix = Split::new(entries, order)?;
        let left = self.converge(&matrix, "left", control)?;
        matrix.transpose(control)?;
        let mut right = self.converge(&matrix, "right", control)?.vector;
        let product = dot(&left.vector, &right);
        divide(&mut right, product);
        ensure!(right.iter().all(|value| value.is_finite()), "the eigenvectors span too many powers of ten");
        // This mean of the ratios is `uAv`, whose error is the product of the errors of the two vectors.
        let mean: f64 = left.ratios.iter().zip(&left.vector).zip(&right).map(|((s, u), v)| s * (u * v)).sum();
        let (low, high) = range(&left.ratios);
        Ok(Perron {
            eigenvalue: mean.max(low).min(high) * matrix.scale,
            bracket: widened((low * matrix.scale, high * matrix.scale)),
            left: left.vector,
            right,
            steps: left.steps,
        })
    }

    fn converge(&self, matrix: &Split, side: &str, control: &Control) -> Result<Converged> {
        let order = matrix.diagonal.len();
        let max_steps = self.max_steps.unwrap_or(2_000_000_000 / (order + 100));
        let mut found = Converged { vector: vec![1.0; order], ratios: vec![0.0; order], steps: 0 };
        let mut reached = (0.0, f64::INFINITY);
        loop {
            control.check()?;
            let (total, before) = (sum(&found.vector), found.steps);
            divide(&mut found.vector, total);
            let sound = range(&found.vector).0 > 1e-290;
            if sound {
                let end = max_steps.min(before + 16 * order + 256);
                reached = vectorized(
                    #[inline(always)]
                    || self.sweep(matrix, &mut found, end),
                );
            }
            if found.steps > before {
                continue;
            }
            if sound && self.is_narrow(reached) {
                return Ok(found);
            }
            let remedy = if sound { "Raise max_steps or tolerance" } else { "Its components underflow" };
            return Err(Error::NoConvergence(format!(
                "Elsner's iteration for the {side} vector did not converge in {before} steps: it reached the \
                 bracket [{:?}, {:?}]. {remedy}",
                reached.0 * matrix.scale,
                reached.1 * matrix.scale
            )));
        }
    }

    #[inline(always)]
    fn is_narrow(&self, (low, high): (f64, f64)) -> bool {
        high - low <= self.tolerance * low
    }

    /// Forms `yA` afresh and returns its bracket. Then steps on, updating `yA` in place, until step `end`,
    /// a narrow bracket, or so much cancellation that `yA` must be formed again.
    #[inline(always)]
    fn sweep(&self, matrix: &Split, found: &mut Converged, end: usize) -> (f64, f64) {
        let Converged { vector, ratios, steps } = found;
        let mut inflow = vec![0.0; vector.len()];
        for (row, &weight) in vector.iter().enumerate() {
            add_scaled(&mut inflow, weight, matrix.row(row));
        }
        let mut inverse: Vec<f64> = vector.iter().map(|weight| 1.0 / weight).collect();
        let (fresh, mut first) = (inverse.clone(), None);
        loop {
            let order = ratios.len();
            let (own, inflows, inverses) = (&matrix.diagonal[..order], &inflow[..order], &inverse[..order]);
            for (state, ratio) in ratios.iter_mut().enumerate() {
                *ratio = own[state] + inflows[state] * inverses[state];
            }
            let (low, high) = range(ratios);
            let bracket = *first.get_or_insert((low, high));
            if *steps >= end || self.is_narrow((low, high)) {
                return bracket;
            }
            let least = ratios.iter().position(|&ratio| ratio == low).unwrap_or(0);
            let (others, old) = (inflow[least] * inverse[least], vector[least]);
            vector[least] *= others / (others + self.relaxation * (high - low));
            inverse[least] = 1.0 / vector[least];
            add_scaled(&mut inflow, vector[least] - old, matrix.row(least));
            *steps += 1;
            if !(inverse[least] < 1e6 * fresh[least]) {
                return bracket;
            }
        }
    }
}
